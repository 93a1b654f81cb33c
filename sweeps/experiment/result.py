"""A design, and the choice between the designs of several schedules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.experiment.goal import Goal, Trial
from sweeps.experiment.schedules import FEWEST_POINTS, Limits, Pattern, pattern_name, span
from sweeps.experiment.search import CONFIRMING, Outcome, Search
from sweeps.experiment.sweeping import Study
from sweeps.experiment.wording import describe


@dataclass(frozen=True, eq=False)
class Design:
    """How to sample. `print` it for the answer in words. Times are in the models' unit.

    Attributes
    ----------
    reached : bool
        Whether the goal is met. If not, the rest describes the best design found in the limits.
    dt, M, pattern, duration
        Take M points. The gaps are `dt` times `pattern`, repeated, and add up to `duration`.
    times : ndarray, shape (M,)
        When to measure, from 0.
    M_needed, M_needed_low, M_needed_high : float
        The smallest M that meets the goal at this dt, with its 95% interval. `M` is the upper
        end, to be safe. NaN unless `reached`.
    p, p_low, p_high : float
        The probability of success in the confirmation, with its 95% interval.
    p_given_model : dict
        The same for each generating model; `p` is their mean.
    config : dict
        The confirming sweep. Give it another seed and pass it to `run` to check again.
    params, tau : dict
        Each model's parameters, as given or as fitted to the pilot, and its correlation time,
        which is NaN without a stationary law.
    trials : pandas.DataFrame
        Every design simulated for this schedule: `stage`, `dt`, `M`, `replicates`, `p`, `p_low`,
        `p_high`, and the counts of `failed` and `inaccurate` series.
    predicted : pandas.DataFrame or None
        `dt`, `M` and `p` of every design predicted for it; None if the search simulated instead.
    schedules : tuple of Design
        The design for each schedule, even sampling first. In those, this is empty.
    goal, limits, notes
        What was asked, and remarks on the pilot data and the search.
    """

    reached: bool
    dt: float
    M: int
    pattern: Pattern
    M_needed: float
    M_needed_low: float
    M_needed_high: float
    p: float
    p_low: float
    p_high: float
    p_given_model: dict[str, float]
    config: dict[str, Any] = field(repr=False)
    params: dict[str, dict[str, float]] = field(repr=False)
    tau: dict[str, float] = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    goal: Goal = field(repr=False)
    limits: Limits = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    schedules: tuple["Design", ...] = field(default=(), repr=False)
    predicted: pd.DataFrame | None = field(default=None, repr=False)

    @property
    def duration(self) -> float:
        return self.dt * span(self.pattern, self.M)

    @property
    def times(self) -> NDArray[np.float64]:
        return self.dt * np.concatenate([[0.0], np.cumsum(np.resize(self.pattern, self.M - 1))])

    def beats(self, other: "Design") -> bool:
        """Whether it is better beyond the noise: in M if both reach the goal, in P if neither."""
        if self.reached != other.reached:
            return self.reached
        return (
            self.M_needed_high < other.M_needed_low if self.reached else self.p_low > other.p_high
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each schedule."""
        designs = self.schedules or (self,)
        names = ("reached", "dt", "M", "duration", "M_needed", "M_needed_low", "M_needed_high")
        return pd.DataFrame(
            {
                name: [getattr(d, name) for d in designs]
                for name in (*names, "p", "p_low", "p_high")
            },
            index=pd.Index([pattern_name(each.pattern) for each in designs], name="schedule"),
        )

    def __str__(self) -> str:
        return describe(self)


def design_of(search: Search, outcome: Outcome, study: Study, tau: dict[str, float]) -> Design:
    """What the search of one schedule found."""
    trial, pattern = outcome.confirmation, search.space.pattern
    needed = [math.nan] * 3
    if (found := outcome.threshold) is not None:
        whole = np.ceil([found.M, found.low, trial.M])
        needed = np.clip(whole, FEWEST_POINTS, trial.M).tolist()
    shares = np.divide(trial.successes, trial.replicates).tolist()
    return Design(
        reached=found is not None,
        dt=trial.dt,
        M=trial.M,
        pattern=pattern,
        M_needed=needed[0],
        M_needed_low=needed[1],
        M_needed_high=needed[2],
        **_probability(trial),
        p_given_model=dict(zip(search.goal.models, shares, strict=True)),
        config=study.config(pattern, CONFIRMING, [trial.dt], trial.M, trial.replicates),
        params={name: dict(values) for name, values in study.params.items()},
        tau=tau,
        trials=pd.DataFrame([_row(key[0], each) for key, each in search.trials.items()]),
        goal=search.goal,
        limits=search.space.limits,
    )


def recommend(designs: Sequence[Design], notes: Sequence[str]) -> Design:
    """Even sampling, which comes first, unless another schedule is better beyond the noise."""
    even = designs[0]
    better = [each for each in designs if each.beats(even)]
    best = min(better, key=lambda each: (0, each.M) if each.reached else (1, -each.p), default=even)
    return replace(best, schedules=tuple(designs), notes=(*notes, *(best.notes or ())))


def _probability(trial: Trial) -> dict[str, Any]:
    return dict(zip(("p", "p_low", "p_high"), (trial.p, *trial.interval()), strict=True))


def _row(stage: str, trial: Trial) -> dict[str, Any]:
    where = {"stage": stage, "dt": trial.dt, "M": trial.M, "replicates": trial.replicates}
    return where | _probability(trial) | {"failed": trial.failed, "inaccurate": trial.inaccurate}
