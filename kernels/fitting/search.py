"""Find the maximum of a series' likelihood, from as many starts as it takes to trust it.

The search goes through stages, each of which offers starts only if the best peak so far calls
for them. An ordinary fit of a model that is linear in its parameters ends after the first.

Far from the maximum one evaluation can cost thousands of ordinary ones. So the stages that
explore are `cheap_only`: they keep to where the cheapest method resolves the likelihood.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kernels.fitting.climb import climb_full
from kernels.fitting.grid_search import grid_search
from kernels.fitting.guesses import default_params
from kernels.fitting.layout import BRIDGE, EXPONENT, GUESSED, HIGH, LOW, PATH_INTEGRAL, ROLE, SHORT
from kernels.fitting.limit import lag_correlation
from kernels.fitting.newton import ABANDONED, CONVERGED, FLAT, UNFINISHED, Peak, ascend
from kernels.fitting.objective import EULER, INDEPENDENT, decoded, objective
from kernels.fitting.problem import Problem
from kernels.fitting.quadratic import shifted
from kernels.fitting.starts import count_role, linear_estimates, points_at, screen_guesses
from kernels.jit import Floats, kernel
from kernels.layout import NUMERICAL

(
    _ESTIMATED,  # the linear terms solved, and any exponents at their default
    _SPECIAL,  # the same with exponents held where the model turns into a simpler one
    _RELEASED,  # on from the best of those, so that the fit is at least as good as each
    _SCREENED,  # guesses, for parameters that cannot be solved for, or if all else failed
    _RESUMED,  # on from the best, with every method and in coordinates centred on it
    _GRID_SEARCH,  # along the guessed parameters without derivatives, if the likelihood seems rough
) = range(6)

# Where a power turns into a simpler function, the most common first.
_SPECIAL_EXPONENTS = (1.0, 0.0, 2.0, -1.0, 0.5)
# How far inside its bounds an exponent stays, for a climb to be able to move it; and the most that
# this may be of their distance.
_INSET, _INSET_SHARE = 0.03, 0.1
# A correlation of this many standard errors pins the rate down, and leaves one peak in an exponent.
_CLEAR_CORRELATION = 4.0
# Peaks whose heights differ by less are the same, and a new one must be higher by the second.
_SAME, _HIGHER = 2e-3, 1e-6
# A peak this close to the best may lead higher, and shows a rough likelihood.
_COMPETING = 1.0
# Any move of a coordinate that rounding cannot hide.
_PERTURBATION = 0.1
# A relative change of a parameter that is more than its coordinates' rounding.
_MOVED = 1e-3
# Guesses that must lead to the best peak before the rest are dropped.
_CONFIRMATIONS = 3
# A start is dropped this far below the best peak: in all, and for each transition.
_FAR_BELOW, _FAR_BELOW_EACH = 30.0, 0.25


class _Maximum(NamedTuple):
    """A peak, with what its point and its value depend on."""

    peak: Peak
    independent: bool
    params: Floats
    centre: Floats
    scale: Floats
    resolution: tuple[float, float]
    cheap_only: bool


@kernel
def is_euler(problem: Problem) -> bool:
    """Whether the estimates are those of the Euler likelihood."""
    return problem.options.kind == PATH_INTEGRAL or not problem.options.refine


@kernel
def _has_fallbacks(problem: Problem) -> bool:
    """Whether the likelihood has expensive methods, which `cheap_only` leaves out."""
    is_exact = not is_euler(problem) and problem.options.kind != BRIDGE
    return is_exact and problem.sde.form == NUMERICAL


@kernel
def _differ(first: Floats, second: Floats) -> bool:
    differ = False
    for index in range(len(first)):
        differ |= not abs(first[index] - second[index]) <= _MOVED * abs(first[index])
    return differ


@kernel
def _has_converged(maximum: _Maximum) -> bool:
    return maximum.peak.outcome in (CONVERGED, FLAT) and maximum.peak.value > -math.inf


@kernel
def _better(old: _Maximum, new: _Maximum) -> _Maximum:
    """The higher one; at equal heights, one whose climb has converged."""
    if old.peak.value == -math.inf and old.peak.outcome == ABANDONED:
        return new
    margin = -_HIGHER if _has_converged(new) and not _has_converged(old) else _HIGHER
    return new if new.peak.value > old.peak.value + margin else old


@kernel
def _bits_of(problem: Problem, point: Floats, role: int) -> int:
    """A bit for each coordinate that moves a parameter of this role."""
    bits, params = 0, decoded(problem, point)
    for coordinate in range(len(point)):
        perturbed = shifted(point, point, 0.0)
        perturbed[coordinate] += _PERTURBATION
        moved = decoded(problem, perturbed)
        for index in range(len(params)):
            if problem.table[index, ROLE] == role and moved[index] != params[index]:
                bits |= 1 << coordinate
    return bits


@kernel
def _special_cases(problem: Problem) -> list[Floats]:
    """The default parameters with the exponents at each special value that their bounds allow."""
    cases = []
    for exponent in _SPECIAL_EXPONENTS:
        params, allowed = default_params(problem), True
        for index in range(len(params)):
            if problem.table[index, ROLE] == EXPONENT:
                low, high = problem.table[index, LOW], problem.table[index, HIGH]
                inset = min(_INSET, _INSET_SHARE * (high - low))
                params[index] = min(max(exponent, low + inset), high - inset)
                allowed = allowed and low <= exponent <= high
        if allowed:
            cases.append(params)
    return cases


@kernel
def _after_grid_search(problem: Problem, best: _Maximum) -> Floats:
    """The parameters after a grid search along each guessed one in turn."""
    problem.centre, problem.scale = best.centre, best.scale
    point, value = best.peak.point, best.peak.value
    bits = _bits_of(problem, point, np.int64(GUESSED))
    for coordinate in range(len(point)):
        if bits >> coordinate & 1:
            point, value = grid_search(problem, point, value, coordinate)
    return decoded(problem, point)


@kernel
def _is_needed(
    problem: Problem, stage: int, best: _Maximum, special: _Maximum, agreed: bool
) -> bool:
    """Whether to enter a stage. `agreed` is false if guesses led to peaks of similar height."""
    guessed, euler = count_role(problem, GUESSED) > 0, is_euler(problem)
    # Bridges are too expensive, and too noisy, for peaks to be compared.
    thorough = (euler or problem.options.kind != BRIDGE) and len(problem.unscaled) > 0
    if stage == _ESTIMATED:
        return not guessed
    if stage == _SPECIAL:
        if guessed or euler or not thorough or count_role(problem, EXPONENT) == 0:
            return False
        count = len(problem.moves.gap)
        clear = count >= SHORT and lag_correlation(problem) * math.sqrt(count) > _CLEAR_CORRELATION
        # Far out on a ridge the likelihood is level, even if it has a peak further in.
        return best.independent or not (clear and best.peak.outcome == CONVERGED)
    if stage == _RELEASED:
        if special.cheap_only and special.peak.value > -math.inf and not _has_converged(special):
            return True
        return special.peak.value > best.peak.value + (
            _HIGHER if special.independent else -_COMPETING
        )
    if stage == _SCREENED:
        return guessed or (thorough and not _has_converged(best))
    if stage == _GRID_SEARCH:
        rough = guessed and not (agreed and _has_converged(best)) and best.peak.value > -math.inf
        return rough and thorough and not euler and not best.independent
    return best.cheap_only or (thorough and (guessed or best.peak.outcome == UNFINISHED))


@kernel
def _starts(
    problem: Problem, stage: int, best: _Maximum, special: _Maximum, screen: int
) -> list[Floats]:
    if stage == _SPECIAL:
        return _special_cases(problem)
    if stage == _SCREENED:
        return screen_guesses(problem, screen)
    if stage == _GRID_SEARCH:
        return [_after_grid_search(problem, best)]
    return [special.params if stage == _RELEASED else best.params]


@kernel
def _climb_euler(problem: Problem, points: Floats) -> Peak:
    """From the better of the two points."""
    first = objective(problem, points[0], EULER, 0.0)
    second = objective(problem, points[1], EULER, 0.0)
    point = points[1 if second > first else 0]
    return ascend(problem, EULER, point, max(first, second), np.int64(0), math.inf, -math.inf)


@kernel
def _climb(problem: Problem, stage: int, params: Floats, best: Peak, screen: int) -> _Maximum:
    """From one start of a stage, holding the parameters that the stage has set."""
    safe, other = linear_estimates(problem, params) if stage <= _SPECIAL else (params, params)
    points = points_at(problem, safe, other, screen)
    if stage == _ESTIMATED and _has_fallbacks(problem):
        # Estimates that had to be moved, to be in bounds or stationary, are no better than a guess.
        problem.cheap_only = _differ(decoded(problem, points[0]), safe)
    if stage in (_SPECIAL, _GRID_SEARCH):
        problem.pinned = _bits_of(problem, points[0], EXPONENT if stage == _SPECIAL else GUESSED)
    if is_euler(problem):
        peak, independent = _climb_euler(problem, points), False
    else:
        cutoff = best.value - _FAR_BELOW - _FAR_BELOW_EACH * len(problem.moves.gap)
        peak, independent = climb_full(problem, points, cutoff)
    problem.pinned = 0
    if stage == _GRID_SEARCH and not independent:
        # A climb with parameters held says nothing of their errors.
        peak = Peak(peak.point, peak.value, best.outcome, best.axes, best.curvature)
    found = decoded(problem, peak.point)
    return _Maximum(
        peak,
        independent,
        found,
        problem.centre,
        problem.scale,
        problem.resolution,
        problem.cheap_only,
    )


@kernel
def find_maximum(problem: Problem) -> tuple[Peak, bool]:
    """The peak, and whether it is the limit of independent points."""
    euler, default = is_euler(problem), default_params(problem)
    screen = EULER if euler else INDEPENDENT
    nowhere = Peak(default, -math.inf, ABANDONED, np.empty((0, 0)), default)
    no: Any = np.bool_(False)  # For a literal, numba would compile the callees once more.
    best = special = _Maximum(nowhere, no, default, default, default, (0.0, 0.0), no)
    needed = _CONFIRMATIONS if euler or problem.options.kind != BRIDGE else 1
    agreed: Any = np.bool_(True)
    for stage in range(_GRID_SEARCH + 1):
        if problem.summary_failed or not _is_needed(problem, stage, best, special, agreed):
            continue
        problem.cheap_only = _has_fallbacks(problem) and stage in (_SPECIAL, _SCREENED)
        problem.full_precision, confirmations = stage == _RESUMED, 0
        for params in _starts(problem, stage, best, special, screen):
            maximum = _climb(problem, stage, params, best.peak, screen)
            if stage == _SPECIAL:
                special = _better(special, maximum)
                continue
            gain = maximum.peak.value - best.peak.value
            best = maximum if best.cheap_only and stage == _RESUMED else _better(best, maximum)
            confirmations = 1 if gain > _SAME else confirmations + (gain > -_SAME)
            agreed = agreed and not (stage == _SCREENED and _SAME < abs(gain) < _COMPETING)
            if confirmations >= needed and _has_converged(best):
                break
    problem.cheap_only, problem.full_precision = False, False
    problem.centre, problem.scale, problem.resolution = best.centre, best.scale, best.resolution
    return best.peak, best.independent
