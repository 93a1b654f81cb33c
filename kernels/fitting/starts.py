"""Where a search begins."""

import math

import numpy as np

from kernels.fitting.closed_form import STATIONARY, SUMS, estimate_drift, estimate_noise, solved
from kernels.fitting.layout import HIGH, LAW_REQUIRED, LOW, START
from kernels.fitting.objective import INDEPENDENT, decoded, encoded, objective
from kernels.fitting.problem import Problem
from kernels.jit import Floats, kernel
from kernels.layout import COEFFICIENTS, DIFFUSION, DRIFT
from kernels.program import apply, bind, output, run
from kernels.simd.elementary import load_from, log
from kernels.simd.lanes import WIDTH, Lanes, total


@kernel
def _shape(problem: Problem, point: Floats, x: Lanes) -> tuple[Lanes, Lanes]:
    program = problem.sde.program
    bind(program, decoded(problem, point))
    run(program, COEFFICIENTS, x)
    diffusion = output(program, DIFFUSION)
    return 2.0 * output(program, DRIFT) / diffusion / diffusion, log(diffusion)


@kernel
def set_scales(problem: Problem, params: Floats) -> None:
    """Centre the coordinates with a unit on `params`, and scale them by their effect on the law."""
    problem.centre, problem.scale = np.empty(len(problem.unscaled)), np.ones(len(problem.unscaled))
    apply(problem.encode, problem.typical, params, problem.centre)
    sample = np.empty(WIDTH)
    for index in range(WIDTH):
        sample[index] = problem.scored[index * len(problem.scored) // WIDTH]
    x = load_from(sample, 0)
    width = total(abs(x - total(x) / WIDTH)) / WIDTH
    point = encoded(problem, params)
    slope, log_noise = _shape(problem, point, x)
    for index in range(len(point)):
        if not problem.unscaled[index]:
            continue
        problem.scale[index] = abs(problem.centre[index]) if problem.centre[index] else 1.0
        point[index] = 1e-3
        for _ in range(2):
            moved_slope, moved_noise = _shape(problem, point, x)
            change = total(width * abs(moved_slope - slope) + abs(moved_noise - log_noise)) / WIDTH
            if 0.0 < change < math.inf:
                problem.scale[index] *= 1e-3 / change
        point[index] = 0.0


@kernel
def _within_bounds(problem: Problem, params: Floats) -> Floats:
    """Move each parameter that is undefined or out of bounds to a value inside them."""
    for index in range(len(params)):
        low, high = problem.table[index, LOW], problem.table[index, HIGH]
        if not low < params[index] < high:
            mirrored = 2.0 * (low if params[index] <= low else high) - params[index]
            params[index] = mirrored if low < mirrored < high else problem.table[index, START]
    return params


@kernel
def starting_points(problem: Problem, which: int) -> Floats:
    """Two rows: the drift that keeps the data stationary, and the least-squares drift.

    The first is moved until the likelihood is defined there; the second may be NaN.
    """
    noisy = estimate_noise(problem)
    steady = solved(
        problem.solve_drift, estimate_drift(problem, noisy, np.int64(STATIONARY))[0], noisy
    )
    fitted = solved(problem.solve_drift, estimate_drift(problem, noisy, np.int64(SUMS))[0], noisy)
    steady = _within_bounds(problem, steady)
    set_scales(problem, steady)
    first, second = encoded(problem, steady), encoded(problem, fitted)
    points = np.empty((2, len(first)))
    for index in range(len(first)):
        points[0, index] = first[index] if abs(first[index]) < math.inf else 0.0
        points[1, index] = second[index]
    if which == INDEPENDENT and problem.options.law != LAW_REQUIRED:
        return points
    for attempt in range(16 * len(first)):
        if objective(problem, points[0], which, math.inf) > -math.inf:
            break
        index, size = attempt // 2 % len(first), 0.5 * 2.0 ** (attempt // (2 * len(first)))
        for each in range(len(first)):
            points[0, each] = first[each] if abs(first[each]) < math.inf else 0.0
        points[0, index] += size if attempt % 2 else -size
    return points
