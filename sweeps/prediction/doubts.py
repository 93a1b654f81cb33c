"""Where the prediction's approximations may fail. The limits come from real sweeps."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sweeps.checks import Floats
from sweeps.core.candidate import Candidate
from sweeps.models import Model
from sweeps.prediction.exploration import Exploration, explored
from sweeps.prediction.generator import normal_density

_FEWEST_POINTS = 50
# In τ. A series that keeps to one level blurs the order of three candidates, but not that of two.
_BRIEF, _BRIEFEST = 10, 0.1
# In τ. A drift's shape shows only in the series' higher moments, which settle this slowly.
_SETTLED = 50
# A rate's information per point goes as (dt/τ)·T. Near this, it drowns in the scores' noise.
_FAINTEST = 3e-9
_MOST_LOST = 0.005
# In one generator's P. The leeway is a bound, and sweeps show under half of it.
_MOST_LEEWAY = 0.04
# Estimated correlations fall short by about this over √M standard errors, which favours a model
# with memory. That may move its own P by so much, and the mean over two generators by half of it.
_BIAS, _MOST_BIAS = 1.5, 0.06
_FEWEST_PERIODS, _FEWEST_MEMORIES = 3, 5


class Circumstances(NamedTuple):
    """What is known of one schedule, whatever the length of the series."""

    lost: float
    blur: float
    memory: int
    converged: bool
    period: int
    has_levels: bool
    like_drifts: bool
    like_noise: bool  # whether a rival has the same diffusion as the generator's own candidate
    true_law: bool  # whether the generator's own candidate takes its error law


def have_like_drifts(candidates: Iterable[Candidate]) -> bool:
    """Whether all are equally free in their drifts.

    What a drift gains by fitting the noise of a brief series is not χ², but it then cancels.
    """
    counts = set()
    for each in candidates:
        in_drift_only = _in_measured_drifts(each.model) - set(each.model.noise_parameters)
        if in_drift_only & set(each.parameters.fixed):
            return False
        counts.add(len(in_drift_only))
    return len(counts) == 1


def may_differ_by_level(candidates: Sequence[Candidate]) -> bool:
    """Whether what tells them apart may grow with the range that a series explores."""
    models = [each.model for each in candidates]
    if any(_names(model.equations.diffusions) & set(model.variables) for model in models):
        return True
    drifts = {frozenset(_in_measured_drifts(model)) for model in models}
    return len(drifts) > 1 or not have_like_drifts(candidates)


def _in_measured_drifts(model: Model) -> set[str]:
    return _names(model.equations.drifts[: len(model.measured)]) & set(model.parameters)


def _names(formulas: Iterable[str]) -> set[str]:
    return set(re.findall(r"\w+", " ".join(formulas)))


def doubts(
    circumstances: Circumstances, series: Exploration, candidates: int, p: Floats, leeway: Floats
) -> NDArray[np.object_]:
    """For each length, the first reason to doubt the prediction; empty if there is none.

    `leeway` is how far P may move by the part of the distribution that a series leaves out.
    """
    period = circumstances.period
    reasons: dict[str, Any] = {
        f"under {_FEWEST_POINTS} points": series.M < _FEWEST_POINTS,
        f"under {_BRIEF} correlation times, for drifts that are not equally free": (
            (series.T < _BRIEF) & (not circumstances.like_drifts)
        ),
        f"under {_BRIEF} correlation times, for fits that mistake the error": (
            (series.T < _BRIEF) & (not circumstances.true_law)
        ),
        f"under {_SETTLED} correlation times, for models that differ in their drift alone": (
            (series.T < _SETTLED) & circumstances.like_noise
        ),
        "the series explores too little of the distribution": leeway > _MOST_LEEWAY,
        "too few points for so close a comparison": (
            (normal_density(ndtri(p)) * _BIAS / np.sqrt(series.M) > _MOST_BIAS)
            & (not circumstances.has_levels)
        ),
        "too brief for the drifts to be resolved": series.T / series.M * series.T < _FAINTEST,
        "the series moves little beyond its observation error": (
            (_FEWEST_MEMORIES * circumstances.memory > series.M)
            | (explored(series.T) < circumstances.blur)
        ),
        f"under {_BRIEFEST} correlation times, for more than two candidates": (
            (series.T < _BRIEFEST) & (candidates > 2)
        ),
        "the propagator was not resolved": not circumstances.lost < _MOST_LOST,
        "a candidate's closest parameters were not found": not circumstances.converged,
        "the pattern of gaps hardly repeats": _FEWEST_PERIODS * period > series.M,
    }
    applies = [np.broadcast_to(each, series.M.shape) for each in reasons.values()]
    return np.select(applies, list(reasons), "").astype(object)
