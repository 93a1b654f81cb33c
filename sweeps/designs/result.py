"""The design that a search found, and the choice between those of several schedules."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sweeps.designs.answer import Design
from sweeps.designs.goal import Trial
from sweeps.designs.schedules import FEWEST_POINTS
from sweeps.designs.search import CONFIRMING, Outcome, Search
from sweeps.designs.sweeping import Study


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
