"""Find the maximum of a series' likelihood, from as many starts as it takes to trust it.

The search goes through stages, each of which offers starts only if the best peak so far calls
for them. An ordinary fit of a model that is linear in its parameters ends after the first.

Far from the maximum one evaluation can cost thousands of ordinary ones. So the stages that
explore are hasty: they keep to where the cheapest method resolves the likelihood.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kernels.fitting.climb import climb_full
from kernels.fitting.guesses import default_params
from kernels.fitting.layout import BRIDGE, EXPONENT, GUESSED, HIGH, LOW, PATH_INTEGRAL, ROLE, SHORT
from kernels.fitting.limit import lag_correlation
from kernels.fitting.newton import ABANDONED, CONVERGED, FLAT, UNFINISHED, Peak, ascend
from kernels.fitting.objective import EULER, INDEPENDENT, decoded, objective
from kernels.fitting.problem import Problem
from kernels.fitting.quadratic import shifted
from kernels.fitting.rake import rake
from kernels.fitting.starts import count_role, linear_estimates, points_at, scout
from kernels.jit import Floats, kernel
from kernels.layout import NUMERICAL

(
    _ESTIMATED,  # the linear terms solved, and any exponents at their default
    _SPECIAL,  # the same with exponents held where the model turns into a simpler one
    _RELEASED,  # on from the best of those, so that the fit is at least as good as each
    _SCOUTED,  # guesses, for parameters that cannot be solved for, or if all else failed
    _RESUMED,  # on from the best, without haste and in coordinates centred on it
    _RAKED,  # along the guessed parameters without derivatives, if the likelihood seems rough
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
# A peak this close to the best is a rival: it may lead higher, and shows a rough likelihood.
_RIVAL = 1.0
# Any move of a coordinate that rounding cannot hide.
_NUDGE = 0.1
# A relative change of a parameter that is more than its coordinates' rounding.
_MOVED = 1e-3
# Guesses that must lead to the best peak before the rest are dropped.
_CONFIRMATIONS = 3
# A start is hopeless this far below the best peak: in all, and for each transition.
_HOPELESS, _HOPELESS_EACH = 30.0, 0.25


class _Summit(NamedTuple):
    """A peak, with what its point and its value depend on."""

    peak: Peak
    independent: bool
    params: Floats
    centre: Floats
    scale: Floats
    resolution: tuple[float, float]
    hasty: bool


@kernel
def is_euler(problem: Problem) -> bool:
    """Whether the estimates are those of the Euler likelihood."""
    return problem.options.kind == PATH_INTEGRAL or not problem.options.refine


@kernel
def _can_be_dear(problem: Problem) -> bool:
    """Whether the likelihood has dear methods, which haste leaves out."""
    is_exact = not is_euler(problem) and problem.options.kind != BRIDGE
    return is_exact and problem.sde.form == NUMERICAL


@kernel
def _differ(first: Floats, second: Floats) -> bool:
    differ = False
    for index in range(len(first)):
        differ |= not abs(first[index] - second[index]) <= _MOVED * abs(first[index])
    return differ


@kernel
def _is_sound(summit: _Summit) -> bool:
    return summit.peak.outcome in (CONVERGED, FLAT) and summit.peak.value > -math.inf


@kernel
def _better(old: _Summit, new: _Summit) -> _Summit:
    """The higher one; at equal heights, one whose climb has converged."""
    if old.peak.value == -math.inf and old.peak.outcome == ABANDONED:
        return new
    margin = -_HIGHER if _is_sound(new) and not _is_sound(old) else _HIGHER
    return new if new.peak.value > old.peak.value + margin else old


@kernel
def _bits_of(problem: Problem, point: Floats, role: int) -> int:
    """A bit for each coordinate that moves a parameter of this role."""
    bits, params = 0, decoded(problem, point)
    for coordinate in range(len(point)):
        nudged = shifted(point, point, 0.0)
        nudged[coordinate] += _NUDGE
        moved = decoded(problem, nudged)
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
def _raked(problem: Problem, best: _Summit) -> Floats:
    """The parameters after raking each guessed one in turn."""
    problem.centre, problem.scale = best.centre, best.scale
    point, value = best.peak.point, best.peak.value
    bits = _bits_of(problem, point, np.int64(GUESSED))
    for coordinate in range(len(point)):
        if bits >> coordinate & 1:
            point, value = rake(problem, point, value, coordinate)
    return decoded(problem, point)


@kernel
def _is_needed(problem: Problem, stage: int, best: _Summit, special: _Summit, agreed: bool) -> bool:
    """Whether to enter a stage. `agreed` is false if guesses led to peaks of similar height."""
    guessed, euler = count_role(problem, GUESSED) > 0, is_euler(problem)
    # Bridges are too dear, and too noisy, for peaks to be compared.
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
        if special.hasty and special.peak.value > -math.inf and not _is_sound(special):
            return True
        return special.peak.value > best.peak.value + (_HIGHER if special.independent else -_RIVAL)
    if stage == _SCOUTED:
        return guessed or (thorough and not _is_sound(best))
    if stage == _RAKED:
        rough = guessed and not (agreed and _is_sound(best)) and best.peak.value > -math.inf
        return rough and thorough and not euler and not best.independent
    return best.hasty or (thorough and (guessed or best.peak.outcome == UNFINISHED))


@kernel
def _starts(
    problem: Problem, stage: int, best: _Summit, special: _Summit, screen: int
) -> list[Floats]:
    if stage == _SPECIAL:
        return _special_cases(problem)
    if stage == _SCOUTED:
        return scout(problem, screen)
    if stage == _RAKED:
        return [_raked(problem, best)]
    return [special.params if stage == _RELEASED else best.params]


@kernel
def _climb_euler(problem: Problem, points: Floats) -> Peak:
    """From the better of the two points."""
    first = objective(problem, points[0], EULER, 0.0)
    second = objective(problem, points[1], EULER, 0.0)
    point = points[1 if second > first else 0]
    return ascend(problem, EULER, point, max(first, second), np.int64(0), math.inf, -math.inf)


@kernel
def _climb(problem: Problem, stage: int, params: Floats, best: Peak, screen: int) -> _Summit:
    """From one start of a stage, holding the parameters that the stage has set."""
    safe, other = linear_estimates(problem, params) if stage <= _SPECIAL else (params, params)
    points = points_at(problem, safe, other, screen)
    if stage == _ESTIMATED and _can_be_dear(problem):
        # Estimates that had to be moved, into their bounds or to a law, are no better than a guess.
        problem.hasty = _differ(decoded(problem, points[0]), safe)
    if stage in (_SPECIAL, _RAKED):
        problem.pinned = _bits_of(problem, points[0], EXPONENT if stage == _SPECIAL else GUESSED)
    if is_euler(problem):
        peak, independent = _climb_euler(problem, points), False
    else:
        bar = best.value - _HOPELESS - _HOPELESS_EACH * len(problem.moves.gap)
        peak, independent = climb_full(problem, points, bar)
    problem.pinned = 0
    if stage == _RAKED and not independent:
        # A climb with parameters held says nothing of their errors.
        peak = Peak(peak.point, peak.value, best.outcome, best.axes, best.curvature)
    found = decoded(problem, peak.point)
    return _Summit(
        peak, independent, found, problem.centre, problem.scale, problem.resolution, problem.hasty
    )


@kernel
def find_maximum(problem: Problem) -> tuple[Peak, bool]:
    """The peak, and whether it is the limit of independent points."""
    euler, default = is_euler(problem), default_params(problem)
    screen = EULER if euler else INDEPENDENT
    nowhere = Peak(default, -math.inf, ABANDONED, np.empty((0, 0)), default)
    no: Any = np.bool_(False)  # For a literal, numba would compile the callees once more.
    best = special = _Summit(nowhere, no, default, default, default, (0.0, 0.0), no)
    needed = _CONFIRMATIONS if euler or problem.options.kind != BRIDGE else 1
    agreed: Any = np.bool_(True)
    for stage in range(_RAKED + 1):
        if problem.strained or not _is_needed(problem, stage, best, special, agreed):
            continue
        problem.hasty = _can_be_dear(problem) and stage in (_SPECIAL, _SCOUTED)
        problem.patient, confirmations = stage == _RESUMED, 0
        for params in _starts(problem, stage, best, special, screen):
            summit = _climb(problem, stage, params, best.peak, screen)
            if stage == _SPECIAL:
                special = _better(special, summit)
                continue
            gain = summit.peak.value - best.peak.value
            best = summit if best.hasty and stage == _RESUMED else _better(best, summit)
            confirmations = 1 if gain > _SAME else confirmations + (gain > -_SAME)
            agreed = agreed and not (stage == _SCOUTED and _SAME < abs(gain) < _RIVAL)
            if confirmations >= needed and _is_sound(best):
                break
    problem.hasty, problem.patient = False, False
    problem.centre, problem.scale, problem.resolution = best.centre, best.scale, best.resolution
    return best.peak, best.independent
