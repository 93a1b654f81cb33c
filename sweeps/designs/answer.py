"""A design, in numbers and in words: what a search found, and the choice between schedules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.designs.goal import Goal, Trial
from sweeps.designs.schedules import EVEN, FEWEST_POINTS, Limits, Pattern, pattern_name, span
from sweeps.designs.search import CONFIRMING, Outcome, Search
from sweeps.designs.sweeping import Study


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
        which is NaN without a stationary distribution.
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
        """The question, the answer, and what became of the other schedules."""
        lines = [*self.notes, f"Goal: {self.goal}.", f"Limits: {self.limits}."]
        for name, params in self.params.items():
            values = ", ".join(f"{key} = {value:.4g}" for key, value in params.items())
            tau = self.tau[name]
            scale = "no stationary distribution" if math.isnan(tau) else f"τ = {tau:.3g}"
            lines.append(f"{name}: {values}; {scale}.")
        lines += ["", *(_success(self) if self.reached else _failure(self)), *_caveats(self)]
        if len(self.schedules) > 1:
            even, *uneven = self.schedules
            lines += ["", f"Even sampling: {_brief(even)}."]
            lines += [
                f"Pattern {pattern_name(each.pattern)} {_effect(each, even)}: {_brief(each)}."
                for each in uneven
            ]
        return "\n".join(lines)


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
        **_with_interval(trial),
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


def _with_interval(trial: Trial) -> dict[str, Any]:
    return dict(zip(("p", "p_low", "p_high"), (trial.p, *trial.interval()), strict=True))


def _row(stage: str, trial: Trial) -> dict[str, Any]:
    where = {"stage": stage, "dt": trial.dt, "M": trial.M, "replicates": trial.replicates}
    return where | _with_interval(trial) | {"failed": trial.failed, "inaccurate": trial.inaccurate}


def _success(design: Design) -> list[str]:
    return [
        f"Measure {_schedule(design)}.",
        f"There the goal needs M = {_needed(design)}; the advice is the upper end.",
        f"A fresh sweep with another seed confirms it: {_probability(design)}."
        if design.predicted is None
        else f"That comes from the prediction, and a sweep confirms it: {_probability(design)}.",
        *_by_model(design),
    ]


def _failure(design: Design) -> list[str]:
    limits = design.limits
    relax = ["more points"] if limits.max_M == design.M else []
    if design.dt * span(design.pattern, design.M + 1) * 1.02 > limits.max_duration:
        relax.append("a longer duration")
    if design.dt == limits.min_dt:
        relax.append("a shorter dt")
    if design.dt == limits.max_dt:
        relax.append("a longer dt")
    close = any(each.p_high >= design.goal.probability for each in design.schedules or [design])
    return [
        "Nothing within the limits could be shown to reach the goal, but it is too close to call; "
        "more replicates may settle it."
        if close
        else "Nothing within the limits will do.",
        f"The best design found is {_schedule(design)}.",
        f"A fresh sweep there gives {_probability(design)}.",
        *_by_model(design),
        f"Allow {' or '.join(relax or ['more points'])}, or ask for less.",
    ]


def _caveats(design: Design) -> list[str]:
    last = design.trials[design.trials["stage"] == CONFIRMING].iloc[-1]
    counts = {
        "could not be fitted, and count as misses": last["failed"],
        "had an inaccurate or unconverged fit": last["inaccurate"],
    }
    return [f"Of those series, {count:,} {what}." for what, count in counts.items() if count]


def _schedule(design: Design) -> str:
    gaps = "apart" if design.pattern == EVEN else f"in the pattern {pattern_name(design.pattern)}"
    return f"M = {design.M:,} points, dt = {design.dt:g} {gaps}, over a duration of {_time(design)}"


def _time(design: Design) -> str:
    return f"{design.duration:,.5g}" if design.duration < 1e4 else f"{design.duration:,.0f}"


def _needed(design: Design) -> str:
    return (
        f"{design.M_needed:,.0f} "
        f"(95% interval {design.M_needed_low:,.0f} to {design.M_needed_high:,.0f})"
    )


def _probability(design: Design) -> str:
    p, low, high = (_share(design, each) for each in (design.p, design.p_low, design.p_high))
    series = design.config["grid"]["replicates"] * len(design.params)
    return f"P = {p} ({low} to {high}) in {series:,} series"


def _by_model(design: Design) -> list[str]:
    each = [f"{_share(design, p)} if {name} is true" for name, p in design.p_given_model.items()]
    return [f"P is {', '.join(each)}."] if len(each) > 1 else []


def _share(design: Design, p: float) -> str:
    digits = max(3, 1 + math.ceil(-math.log10(1 - design.goal.probability) - 1e-9))
    return f"{p:.{digits}f}"


def _brief(design: Design) -> str:
    where = f"dt = {design.dt:g}, duration {_time(design)}"
    if design.reached:
        return f"needs M = {_needed(design)} at {where}"
    return f"misses the goal, with P = {_share(design, design.p)} at M = {design.M:,}, {where}"


def _effect(design: Design, even: Design) -> str:
    if design.beats(even):
        return "helps"
    return "is worse" if even.beats(design) else "makes no clear difference"
