"""The M at which P reaches the goal, with its interval, from trials at nearby M."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sweeps.confidence import normal_quantile
from sweeps.designs.goal import Goal, Trial

_REACH = 8.0
_WINDOW = 3.0
_EXPONENTS = np.geomspace(0.01, 4, 60)
# Information usually adds up, giving an exponent of 1/2. This weak pull towards it matters
# only while the trials say nothing about the slope.
_PENALTY = 0.5 * (np.log(_EXPONENTS / 0.5) / 1.5) ** 2


class Threshold(NamedTuple):
    """Near M, the goal's strength grows as a power. `low` is 0 and `high` inf where unbounded."""

    M: float
    low: float
    high: float
    exponent: float


def find_threshold(goal: Goal, trials: Sequence[Trial]) -> Threshold:
    """Fit a power law to the trials' strengths. It holds only locally, so far ones are dropped."""
    rough = _fit(goal, trials)
    distance = [abs(math.log(trial.M / rough.M)) for trial in trials]
    window = max(math.log(_WINDOW), sorted(distance)[:3][-1])
    near = [trial for trial, far in zip(trials, distance, strict=True) if far <= window]
    return rough if len(near) == len(trials) else _fit(goal, near)


def _fit(goal: Goal, trials: Sequence[Trial]) -> Threshold:
    """Binomial likelihood on a grid, which cannot fail to converge; a 95% profile interval."""
    M, series, p = np.array([(trial.M, trial.series, trial.p) for trial in trials]).T
    crossings = np.geomspace(M.min() / _REACH, M.max() * _REACH, 600)
    growth = (M / crossings[:, None, None]) ** _EXPONENTS[:, None]
    expected = np.clip(goal.p_at(goal.strength(goal.probability) * growth), 1e-9, 1 - 1e-9)
    loglik = (series * (xlogy(p, expected) + xlogy(1 - p, 1 - expected))).sum(-1) - _PENALTY
    profile = loglik.max(axis=1)
    best = profile.argmax()
    inside = np.flatnonzero(profile >= profile[best] - normal_quantile(0.95) ** 2 / 2)
    ends = np.concatenate([[0.0], crossings, [math.inf]])
    return Threshold(
        float(crossings[best]),
        float(ends[inside[0]]),
        float(ends[inside[-1] + 2]),
        float(_EXPONENTS[loglik[best].argmax()]),
    )
