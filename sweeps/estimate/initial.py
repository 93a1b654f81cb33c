"""Whether the first point of a series counts: one choice for all the models that are compared."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.core.candidate import Candidate
from sweeps.core.comparison import Fit
from sweeps.core.data import Data
from sweeps.core.likelihoods import Exact, PathIntegral
from sweeps.core.notes import Note
from sweeps.engines.stationary import log_stationary
from sweeps.models import Model

# Gains in log-likelihood from dropping the stationary start: one that rules it out, and one
# that is worth a note. Chance gives a random walk, the nearest thing to a stationary series that
# is not stationary, about 1, and the best of n of them log n more.
_DECISIVE, _NOTABLE = 10.0, 2.0
# A stationary distribution that gives a series' range less probability than this is out of reach.
_REMOTE = 1e-4
# That probability is summed over so many of the series' quantiles.
_QUANTILES = 16
# A system is fitted conditionally too if it starts or moves so many standard deviations out.
_FAR = 3.5
# Fewer points than this say nothing by the size of their steps.
_FEWEST_HALVED = 16
# Series examined for each model, among those whose rough estimates cast doubt on its start.
_SUSPECTS = 8


def choose_initial(
    candidates: Sequence[Candidate], data: Iterable[Data] = ()
) -> tuple[str, list[Note]]:
    """Conditional for all, if any model has no stationary distribution; else the start asked for.

    A formula that has one only for some parameters lacks it if the `data` plainly call for others,
    or for a distribution that lies far beyond them, as a growth curve may.
    """
    if (initial := candidates[0].initial) != "stationary":
        return initial, []
    hidden = [each.hidden for each in candidates]
    if forced := [each for each in hidden if each.model.is_forced]:
        return "conditional", [Note("forced", models=_names(forced))]
    if never := [each for each in hidden if each.model.is_never_stationary(each.parameters.fixed)]:
        return "conditional", [Note("not_stationary", models=_names(never), by_data=False)]
    hidden = [each for each in hidden if not each.model.regulated]
    series = [each.on_state_scale() for each in data] if hidden else []
    series = [each if each.gaps.all() else each[~each.repeats] for each in series]
    gains = [(each, _gain_from_conditional_start(each, series)) for each in hidden]
    if names := _names(each for each, gain in gains if gain > _DECISIVE):
        return "conditional", [Note("not_stationary", models=names, by_data=True)]
    names = _names(each for each, gain in gains if gain > _NOTABLE)
    return initial, [Note("doubtful_start", models=names)] if names else []


def _names(candidates: Iterable[Candidate]) -> list[str]:
    return list(dict.fromkeys(each.name for each in candidates))


def _reach(model: Model, theta: Floats, x: Floats) -> tuple[bool, bool]:
    """Whether the series x visits the bulk of the stationary distribution, and starts there."""
    points = np.sort(x)[np.linspace(0, len(x) - 1, _QUANTILES).astype(int)]
    density = np.exp(log_stationary(model, theta, np.append(points, x[0])))
    mass = 0.5 * (density[:-2] + density[1:-1]) @ np.diff(points)
    return mass > _REMOTE, density[-1] * np.ptp(points) > _REMOTE


def _suspects(candidate: Candidate, data: Data) -> Iterator[tuple[Fit, bool]]:
    """The fits whose series start far from their distribution, and whether each comes to it."""
    fits = candidate.fit(data)
    for row in np.flatnonzero(np.isfinite(fits.loglik)).tolist():
        theta, x = fits.finite_estimate[row], data.values[row][data.present[row]]
        if candidate.model.is_system:
            visits, starts = candidate.tau(theta[None])[0] < np.ptp(data.t), False
        else:
            visits, starts = _reach(candidate.model, theta, x)
        if not (visits and starts):
            yield Fit(candidate, data[row], fits.row(row)), visits


def _displacement(data: Data) -> float:
    """How far a series has moved, over how far a random walk with its steps would."""
    steps = (np.diff(own[~np.isnan(own)]) for own in data.values[0])
    return max(float(abs(each.sum()) / (np.linalg.norm(each) or 1.0)) for each in steps)


@np.errstate(all="ignore")
def _start_far(data: Data) -> NDArray[np.bool_]:
    """For each series, whether it drifts, swells or starts far out, by what its values show."""
    x, (before, after, _) = data.values, data.transitions
    first, rows = np.take_along_axis(x, data.present.argmax(axis=2)[..., None], 2), x.shape[:2]
    count = np.maximum(data.present.sum(axis=2), 1)
    offset = np.nan_to_num(x - first)
    mean = offset.sum(axis=2) / count
    is_out = mean**2 > _FAR**2 * ((offset**2).sum(axis=2) / count - mean**2)
    steps, own = x.flat[after] - x.flat[before], before // x.shape[2]
    for moves in (steps, np.sign(steps)):  # Growth leaves all but its last steps tiny.
        moved, squares = (np.bincount(own, each, count.size) for each in (moves, moves**2))
        is_out |= (moved**2 > _FAR**2 * squares).reshape(rows)
    # The steps of a growing or a fading oscillation are far larger in one half.
    rank = np.arange(len(own)) - np.searchsorted(own, own)
    is_late = 2 * rank >= count.flat[own] - 1
    early, late = np.bincount(2 * own + is_late, steps**2, 2 * count.size).reshape(-1, 2).T
    is_out |= (np.maximum(early / late, late / early) > _FAR**2 / 2).reshape(rows) & (
        count > _FEWEST_HALVED
    )
    return np.asarray(is_out.any(axis=1))


def _gain_from_conditional_start(candidate: Candidate, data: Sequence[Data]) -> float:
    """The most that a series' log L gains from it, less what chance would give.

    A series that comes to its distribution from afar never gains decisively, since that exists.
    """
    if candidate.model.is_system:
        found = [each[int(row)] for each in data for row in np.flatnonzero(_start_far(each))]
    else:
        rough = replace(candidate.exposed(0.0), initial="conditional", likelihood=PathIntegral())
        rough = rough.constrained(candidate.parameters.fixed, None)
        found = [fit.data for each in data if len(each) for fit, _ in _suspects(rough, each)]
    if not found:
        return 0.0
    held = replace(candidate, likelihood=Exact()).constrained(candidate.parameters.fixed, None)
    free = replace(held, initial="conditional")
    most = 0.0
    for series in sorted(found, key=_displacement, reverse=True)[:_SUSPECTS]:
        for fit, visits in _suspects(free, series):
            gain, stationary = math.inf, Fit.of(held, series)
            if not math.isnan(stationary.tau):
                loss = (
                    fit.loglik - Fit.of(free.fixing(free.process(stationary.theta)), series).loglik
                )
                gain = np.nan_to_num(loss, nan=gain) - math.log(sum(map(len, data)))
            most = max(most, min(gain, _DECISIVE) if visits else gain)
        if most > _DECISIVE:
            break
    return most
