"""Trust-region Newton ascent. Differences are taken along the Hessian's own axes.

Steps then scale with each direction's standard error, however unequal those are.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.fitting.bhhh import bhhh_ascent
from kernels.fitting.layout import EXACT, SHORT
from kernels.fitting.objective import (
    EULER,
    FULL,
    INDEPENDENT,
    OBSERVED,
    decoded,
    objective,
    sigma_at,
)
from kernels.fitting.problem import Problem
from kernels.fitting.quadratic import (
    diagonalise,
    is_flat,
    least_curvature,
    moved,
    shifted,
    trust_step,
)
from kernels.jit import Floats, kernel, lean
from kernels.lamperti import noise
from kernels.layout import NUMERICAL
from kernels.observation.budget import is_expensive
from kernels.program import bind
from kernels.simd.arrays import sum_of
from kernels.simd.lanes import broadcast, lane

# How an ascent ends: at a peak; on a level ridge; next to where the likelihood is undefined; out of
# iterations or of progress; or on its way to a limit that is known already.
CONVERGED, FLAT, INFEASIBLE, UNFINISHED, ABANDONED = range(5)
_MAX_ITERATIONS = 150
# A climb ends when a move promises less than this; unfinished, if a longer one promises the second.
_GAIN, _GAIN_LEFT = 1e-6, 1e-3
# After a Newton step that promised less than this, and kept its promise to within this share, a
# thousandth of its gain is left.
_SMALL_GAIN, _AS_PROMISED = 4e-3, 0.02
# Unless the model is linear in its parameters, that takes this curvature: beside a bent ridge, a
# step can keep its promise just by returning to the crest.
_SHARP_CURVATURE = 10.0
# As the process's noise vanishes, the filter grows expensive without bound while log L levels off.
# Such a climb ends once less than this is promised. Levelling as D², it then has a curvature in
# log D of eight times that gain, so anything below twice as much is no peak.
_EXPENSIVE_GAIN, _EXPENSIVE_CURVATURE = 3e-3, 0.05
# The usual rules of a trust region: the share of its promise above which a move widens the region,
# that below which it shrinks it, and by how much.
_GOOD, _POOR, _SHRINKING = 0.7, 0.2, 0.35
# Difference steps: in standard errors, and at most in coordinates.
_STEP, _LONGEST_STEP = 0.03, 0.02
# A step over which the likelihood falls by 1 or more is shortened, up to so many times, to this
# many standard errors; or if the fall is too large to tell, by this factor.
_RETRIES, _RETRIED_STEP, _HUGE_FALL, _HUGE_FALL_FACTOR = 5, 0.1, 1e6, 0.05
# In coordinates, most of which are logarithms.
_LONGEST_MOVE = 2.5
# With less `relative_noise`, a first difference step may span many standard deviations of the data.
_WEAK_NOISE = 0.02
# A level ridge is not followed for less than this gain, unless it bends upward by more than the
# second figure. Far along it a formula loses its digits, and one evaluation can take seconds.
_RIDGE_GAIN, _RIDGE_BEND = 5e-5, 1e-5
# An ascent that gains less than this in so many iterations has stalled on a bent, level ridge.
_STALL_GAIN, _STALL_ITERATIONS = 5e-4, 15


class Peak(NamedTuple):
    """Where an ascent ended. Row i of `axes` is a direction of curvature `curvature[i]`."""

    point: Floats
    value: float
    outcome: int
    axes: Floats
    curvature: Floats


@kernel
def relative_noise(problem: Problem, params: Floats) -> float:
    """B·√gap/|x| at the longest gap, and at about the largest x."""
    bind(problem.sde.program, params)
    x = max(problem.moves.x0[0], problem.moves.x1[-1], problem.typical)
    return lane(noise(problem.sde, broadcast(x)), 0) * math.sqrt(problem.longest_gap) / abs(x)


@lean
def _step_for(curvature: float) -> float:
    return min(_LONGEST_STEP, _STEP / math.sqrt(abs(curvature)))


@kernel
def _differentiate(
    problem: Problem, which: int, point: Floats, value: float, axes: Floats, steps: Floats
) -> Floats:
    """[-Hessian | gradient] along the axes; NaN where undefined. Shortens overlong steps."""
    size = len(axes)
    system, ahead = np.zeros((size, size + 1)), np.empty(size)
    for axis in range(size):
        fall, behind = math.nan, math.nan
        for _ in range(_RETRIES):
            ahead[axis] = objective(
                problem, shifted(point, axes[axis], steps[axis]), which, -math.inf
            )
            behind = objective(problem, shifted(point, axes[axis], -steps[axis]), which, -math.inf)
            fall = 2.0 * value - ahead[axis] - behind
            if abs(fall) < 1.0:
                break
            moderate = abs(fall) < _HUGE_FALL
            steps[axis] *= _RETRIED_STEP / math.sqrt(abs(fall)) if moderate else _HUGE_FALL_FACTOR
        system[axis, axis] = fall / steps[axis] ** 2 if abs(fall) < 1.0 else math.nan
        system[axis, size] = (ahead[axis] - behind) / (2.0 * steps[axis])
        for other in range(axis):
            corner = shifted(shifted(point, axes[axis], steps[axis]), axes[other], steps[other])
            mixed = (
                ahead[axis] + ahead[other] - value - objective(problem, corner, which, -math.inf)
            )
            system[axis, other] = system[other, axis] = mixed / (steps[axis] * steps[other])
    return system


@kernel
def _first_axes(problem: Problem, point: Floats, held: int, which: int) -> tuple[Floats, Floats]:
    """The coordinates that may move, and a difference step along each."""
    axes, size = np.zeros((len(point), len(point))), 0
    for index in range(held, len(point)):
        if not problem.pinned >> index & 1:
            axes[size, index], size = 1.0, size + 1
    axes, steps = axes[:size], np.full(size, _step_for(float(len(problem.scored))))
    can_be_expensive = which in (FULL, OBSERVED) and problem.sde.form == NUMERICAL
    if can_be_expensive and relative_noise(problem, decoded(problem, point)) < _WEAK_NOISE:
        # Far out, one evaluation costs thousands. So the Euler likelihood shortens the steps first.
        _differentiate(problem, EULER, point, objective(problem, point, EULER, 0.0), axes, steps)
    return axes, steps


@kernel
def _has_scores(problem: Problem, which: int) -> bool:
    """Whether the likelihood is a smooth sum of enough terms for `bhhh_ascent`."""
    plain = which == FULL and problem.options.kind == EXACT and not problem.cheap_only
    return plain and len(problem.moves.gap) >= SHORT


@lean
def _is_finite(system: Floats) -> bool:
    finite = True
    for axis in range(len(system)):
        finite = finite and abs(sum_of(system[axis])) < math.inf
    return finite


@kernel
def ascend(
    problem: Problem,
    which: int,
    point: Floats,
    value: float,
    held: int,
    ceiling: float,
    plateau: float,
) -> Peak:
    """Climb from `point`, whose `value` is NaN if unknown, holding its first `held` coordinates.

    The climb is abandoned once coordinate 0 passes `ceiling`, or the observation error vanishes,
    with a value below `plateau`.
    """
    value = objective(problem, point, which, -math.inf) if math.isnan(value) else value
    axes, steps = _first_axes(problem, point, held, which)
    size, radius, earlier = len(axes), 1.0, -math.inf
    curvature, move = np.zeros(size), np.empty(size)
    if value == -math.inf:
        return Peak(point, value, INFEASIBLE, axes, curvature)
    aligned = False  # Differences are accurate only along the Hessian's own axes.
    if size and _has_scores(problem, which):
        point, value, rough = bhhh_ascent(problem, point, value, axes, steps, ceiling)
        aligned = not math.isnan(rough[0])
        for axis in range(size if aligned else 0):
            steps[axis] = _step_for(rough[axis])
    for iteration in range(_MAX_ITERATIONS):
        if iteration % _STALL_ITERATIONS == 0:
            if value - earlier < _STALL_GAIN:
                return Peak(point, value, FLAT, axes, curvature)
            earlier = value
        system = _differentiate(problem, which, point, value, axes, steps)
        if not _is_finite(system):
            return Peak(point, value, INFEASIBLE, axes, curvature)
        diagonalise(system, axes)
        flat = is_flat(system)
        on_ridge = flat and which in (FULL, INDEPENDENT) and least_curvature(system) > -_RIDGE_BEND
        for axis in range(size):
            curvature[axis], steps[axis] = system[axis, axis], _step_for(system[axis, axis])
        is_straight = problem.closed or least_curvature(system) > _SHARP_CURVATURE
        if on_ridge and trust_step(system, 1.0, move)[0] < _RIDGE_GAIN:
            return Peak(point, value, FLAT, axes, curvature)
        while True:
            gain, length, is_newton = trust_step(system, radius, move)
            trial = moved(point, axes, move)
            reached = objective(problem, trial, which, value)
            agreement = (reached - value) / gain
            if reached > value:
                point, value = trial, reached
            expensive = which == OBSERVED and is_expensive(problem.windows)
            if expensive and trust_step(system, 1.0, move)[0] < _EXPENSIVE_GAIN:
                outcome = FLAT if least_curvature(system) < _EXPENSIVE_CURVATURE else CONVERGED
                return Peak(point, value, outcome, axes, curvature)
            settled = is_newton and gain < _SMALL_GAIN and abs(agreement - 1.0) < _AS_PROMISED
            settled = settled and aligned and is_straight and not problem.full_precision
            if settled or not gain > _GAIN:
                outcome = FLAT if flat else CONVERGED
                if not settled and trust_step(system, 1.0, move)[0] > _GAIN_LEFT:
                    outcome = INFEASIBLE if reached == -math.inf else UNFINISHED
                return Peak(point, value, outcome, axes, curvature)
            if agreement > _GOOD:
                radius = min(_LONGEST_MOVE, max(radius, 2.0 * length))
            elif not agreement > _POOR:
                radius = _SHRINKING * length
            if agreement > 0.0:
                break
        aligned = True
        vanishing = which == OBSERVED and sigma_at(problem, point) < problem.climb.small_sigma
        if (point[0] > ceiling or vanishing) and value < plateau:
            return Peak(point, value, ABANDONED, axes, curvature)
    return Peak(point, value, UNFINISHED, axes, curvature)
