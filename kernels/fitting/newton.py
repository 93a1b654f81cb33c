"""Trust-region Newton ascent. Differences are taken along the Hessian's own axes.

Steps then scale with each direction's standard error, however unequal those are.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.fitting.objective import EULER, FULL, OBSERVED, decoded, objective, sigma_at
from kernels.fitting.problem import Problem
from kernels.jit import Floats, kernel, lean
from kernels.lamperti import noise
from kernels.layout import NUMERICAL
from kernels.program import bind
from kernels.simd.lanes import lane, spread

CONVERGED, FLAT, WALL, UNFINISHED, ABANDONED = range(5)
_MAX_ITERATIONS = 150
_GAIN = 1e-6
# Difference steps: in standard errors, and at most in coordinates.
_STEP, _LONGEST_STEP = 0.03, 0.02
_LONGEST_MOVE = 2.5
# With less `relative_noise`, a first difference step may span many standard deviations of the data.
_FAINT_NOISE = 0.02
# Below this curvature a standard error spans more than 30 e-folds.
_FLAT_CURVATURE = 1e-3
# An ascent that gains less than this in so many iterations is crawling along a bent, level ridge.
_CRAWL_GAIN, _CRAWL_ITERATIONS = 5e-4, 15


class Peak(NamedTuple):
    """Where an ascent ended. Row i of `axes` is a direction of curvature `curvature[i]`."""

    point: Floats
    value: float
    outcome: int
    axes: Floats
    curvature: Floats


@kernel
def shifted(point: Floats, direction: Floats, distance: float) -> Floats:
    result = np.empty(len(point))
    for index in range(len(point)):
        result[index] = point[index] + distance * direction[index]
    return result


@kernel
def relative_noise(problem: Problem, params: Floats) -> float:
    """B·√gap/|x| at the longest gap, and at about the largest x."""
    bind(problem.sde.program, params)
    x = max(problem.moves.x0[0], problem.moves.x1[-1], problem.typical)
    return lane(noise(problem.sde, spread(x)), 0) * math.sqrt(problem.longest_gap) / abs(x)


@lean
def _rotate(matrix: Floats, first: int, second: int, cosine: float, sine: float) -> None:
    for column in range(matrix.shape[1]):
        upper, lower = matrix[first, column], matrix[second, column]
        matrix[first, column] = cosine * upper - sine * lower
        matrix[second, column] = sine * upper + cosine * lower


@lean
def _diagonalise(system: Floats, axes: Floats) -> None:
    """Jacobi rotations of [Hessian | gradient], which the axes follow."""
    size = len(system)
    for _ in range(8):
        for first in range(size):
            for second in range(first + 1, size):
                coupling = system[first, second]
                if coupling * coupling <= 1e-16 * abs(
                    system[first, first] * system[second, second]
                ):
                    continue
                angle = 0.5 * math.atan(
                    2.0 * coupling / (system[second, second] - system[first, first])
                )
                cosine, sine = math.cos(angle), math.sin(angle)
                _rotate(system, first, second, cosine, sine)
                _rotate(axes, first, second, cosine, sine)
                for row in range(size):
                    left, right = system[row, first], system[row, second]
                    system[row, first] = cosine * left - sine * right
                    system[row, second] = sine * left + cosine * right


@kernel
def _differentiate(
    problem: Problem, which: int, point: Floats, value: float, axes: Floats, steps: Floats
) -> Floats:
    """[-Hessian | gradient] along the axes; NaN next to a wall. Shortens overlong steps."""
    size = len(axes)
    system, ahead = np.zeros((size, size + 1)), np.empty(size)
    for axis in range(size):
        fall, behind = math.nan, math.nan
        for _ in range(5):
            ahead[axis] = objective(
                problem, shifted(point, axes[axis], steps[axis]), which, -math.inf
            )
            behind = objective(problem, shifted(point, axes[axis], -steps[axis]), which, -math.inf)
            fall = 2.0 * value - ahead[axis] - behind
            if abs(fall) < 1.0:
                break
            steps[axis] *= 0.1 / math.sqrt(abs(fall)) if abs(fall) < 1e6 else 0.05
        system[axis, axis] = fall / steps[axis] ** 2 if abs(fall) < 1.0 else math.nan
        system[axis, size] = (ahead[axis] - behind) / (2.0 * steps[axis])
        for other in range(axis):
            corner = shifted(shifted(point, axes[axis], steps[axis]), axes[other], steps[other])
            twist = (
                ahead[axis] + ahead[other] - value - objective(problem, corner, which, -math.inf)
            )
            system[axis, other] = system[other, axis] = twist / (steps[axis] * steps[other])
    return system


@lean
def _trust_step(system: Floats, radius: float, move: Floats) -> tuple[float, float, bool]:
    """The best move within `radius`: its gain, its length, and whether it is Newton's own."""
    size = len(system)
    damping = 0.0
    for axis in range(size):
        damping = max(damping, abs(system[axis, size]) / radius - system[axis, axis])
    gain, length = 0.0, 0.0
    for _ in range(30):
        gain, length, slope = 0.0, 0.0, 0.0
        for axis in range(size):
            stiffness = max(system[axis, axis] + damping, 1e-300)
            move[axis] = system[axis, size] / stiffness
            gain += move[axis] * (system[axis, size] - 0.5 * system[axis, axis] * move[axis])
            length += move[axis] ** 2
            slope += move[axis] ** 2 / stiffness
        if math.sqrt(length) <= 1.01 * radius:
            break
        damping += length / slope * (math.sqrt(length) / radius - 1.0)
    return gain, math.sqrt(length), damping == 0.0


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

    The climb is abandoned once coordinate 0 passes `ceiling`, or the observation error fades,
    with a value below `plateau`.
    """
    moving, size = np.empty(len(point), np.int64), 0
    for index in range(held, len(point)):
        if not problem.pinned >> index & 1:
            moving[size], size = index, size + 1
    axes, curvature, move = np.zeros((size, len(point))), np.zeros(size), np.empty(size)
    steps = np.empty(size)
    for axis in range(size):
        axes[axis, moving[axis]] = 1.0
        steps[axis] = min(_LONGEST_STEP, _STEP / math.sqrt(len(problem.scored)))
    value, radius = objective(problem, point, which, -math.inf) if math.isnan(value) else value, 1.0
    if value == -math.inf:
        return Peak(point, value, WALL, axes, curvature)
    is_dear = which in (FULL, OBSERVED) and problem.sde.form == NUMERICAL
    if is_dear and relative_noise(problem, decoded(problem, point)) < _FAINT_NOISE:
        # Far out, one evaluation costs thousands. So the Euler likelihood shortens the steps first.
        _differentiate(problem, EULER, point, objective(problem, point, EULER, 0.0), axes, steps)
    earlier = -math.inf
    for iteration in range(_MAX_ITERATIONS):
        if iteration % _CRAWL_ITERATIONS == 0:
            if value - earlier < _CRAWL_GAIN:
                return Peak(point, value, FLAT, axes, curvature)
            earlier = value
        system = _differentiate(problem, which, point, value, axes, steps)
        for axis in range(size):
            for other in range(size + 1):
                if not abs(system[axis, other]) < math.inf:
                    return Peak(point, value, WALL, axes, curvature)
        _diagonalise(system, axes)
        flat = False
        for axis in range(size):
            curvature[axis] = system[axis, axis]
            steps[axis] = min(_LONGEST_STEP, _STEP / math.sqrt(abs(curvature[axis])))
            flat = flat or curvature[axis] < _FLAT_CURVATURE
        while True:
            gain, length, is_newton = _trust_step(system, radius, move)
            trial = point
            for axis in range(size):
                trial = shifted(trial, axes[axis], move[axis])
            reached = objective(problem, trial, which, value)
            agreement = (reached - value) / gain
            if reached > value:
                point, value = trial, reached
            # After a small Newton step that gained what it promised, a thousandth of that is left.
            settled = is_newton and gain < 4e-3 and abs(agreement - 1.0) < 0.02 and iteration > 0
            settled = settled and not problem.patient
            if settled or not gain > _GAIN:
                outcome = FLAT if flat else CONVERGED
                if not settled and _trust_step(system, 1.0, move)[0] > 1e-3:
                    outcome = WALL if reached == -math.inf else UNFINISHED
                return Peak(point, value, outcome, axes, curvature)
            if agreement > 0.7:
                radius = min(_LONGEST_MOVE, max(radius, 2.0 * length))
            elif not agreement > 0.2:
                radius = 0.35 * length
            if agreement > 0.0:
                break
        fading = which == OBSERVED and sigma_at(problem, point) < problem.climb.faint
        if (point[0] > ceiling or fading) and value < plateau:
            return Peak(point, value, ABANDONED, axes, curvature)
    return Peak(point, value, UNFINISHED, axes, curvature)
