"""Where a search begins."""

import math

import numpy as np

from kernels.fitting.closed_form import (
    STATIONARY,
    SUMS,
    estimate_drift,
    estimate_noise,
    matched_noise,
    noise_ratio,
    rescaled_noise,
    solved,
)
from kernels.fitting.guesses import default_params, extent_of, guess
from kernels.fitting.layout import (
    ALWAYS_STATIONARY,
    EXPONENT,
    GUESSED,
    HIGH,
    LOW,
    NEVER_STATIONARY,
    ROLE,
)
from kernels.fitting.objective import EULER, INDEPENDENT, decoded, encoded, log_posterior, objective
from kernels.fitting.problem import Problem
from kernels.jit import Floats, kernel
from kernels.layout import COEFFICIENTS, DIFFUSION, DRIFT
from kernels.program import apply, bind, output, run
from kernels.simd.arrays import load_from
from kernels.simd.elementary import log
from kernels.simd.lanes import WIDTH, Lanes, total

# A move of a coordinate that is small enough for a linear effect, and the tries at scaling it.
_PERTURBATION, _RESCALINGS = 1e-3, 8
# A sample that varies by less than this share of its values shows only rounding.
_CONSTANT = 1e-12
# Groups of guesses, and the guesses in each for every parameter that cannot be solved for, up to
# the last number of those.
_GROUPS, _DRAWS, _MOST_UNKNOWNS = 4, 10, 4
# Where the likelihood is undefined, each coordinate is moved both ways by this much, and then by
# twice as much, up to so many times: 64 e-folds at last.
_FIRST_SHIFT, _SHIFTS = 0.5, 8
# Steps that miss their drift by this many variances on average are expensive to evaluate.
_LARGE_MISFIT = 100.0


@kernel
def _shape(problem: Problem, point: Floats, x: Lanes) -> tuple[Lanes, Lanes]:
    """2A/B² and log B, which make up the log of the stationary density."""
    program = problem.sde.program
    bind(program, decoded(problem, point))
    run(program, COEFFICIENTS, x)
    A, B = output(program, DRIFT), output(program, DIFFUSION)
    return 2.0 * A / B / B, log(B)


@kernel
def set_scales(problem: Problem, params: Floats) -> None:
    """Centre the coordinates with a unit on `params`, and scale them by their effect on the model.

    A move of 1 then changes width·2A/B² and log B by about 1, on a sample of the data.
    """
    problem.centre, problem.scale = np.empty(len(problem.unscaled)), np.ones(len(problem.unscaled))
    apply(problem.encode, problem.typical, params, problem.centre)
    sample = np.empty(WIDTH)
    for index in range(WIDTH):
        sample[index] = problem.scored[index * len(problem.scored) // WIDTH]
    x = load_from(sample, 0)
    width = total(abs(x - total(x) / WIDTH)) / WIDTH
    if not width > _CONSTANT * abs(sample[0]):
        width = extent_of(problem).spread
    point = encoded(problem, params)
    slope, log_noise = _shape(problem, point, x)
    for index in range(len(point)):
        if not problem.unscaled[index]:
            continue
        problem.scale[index] = abs(problem.centre[index]) if problem.centre[index] else 1.0
        point[index] = _PERTURBATION
        for _ in range(_RESCALINGS):
            moved_slope, moved_noise = _shape(problem, point, x)
            change = total(width * abs(moved_slope - slope) + abs(moved_noise - log_noise)) / WIDTH
            if not 0.0 < change < math.inf:
                break
            problem.scale[index] *= _PERTURBATION / change
            if 0.5 < change / _PERTURBATION < 2.0:
                break
        point[index] = 0.0


@kernel
def _within_bounds(problem: Problem, params: Floats) -> Floats:
    """With each parameter that is undefined or out of bounds moved to a value inside them."""
    params = params.copy()
    for index in range(len(params)):
        low, high = problem.table[index, LOW], problem.table[index, HIGH]
        if not low < params[index] < high:
            params[index] = 2.0 * (low if params[index] <= low else high) - params[index]
        if not low < params[index] < high:
            params[index] = guess(problem, extent_of(problem), np.int64(0), np.bool_(True))[index]
    return params


@kernel
def linear_estimates(problem: Problem, params: Floats) -> tuple[Floats, Floats]:
    """With the linear terms solved: to keep the data stationary, and by least squares.

    Either may be out of bounds.
    """
    noisy = estimate_noise(problem, params)
    steady = estimate_drift(problem, noisy, np.int64(STATIONARY))[0]
    fitted = estimate_drift(problem, noisy, np.int64(SUMS))[0]
    safe = solved(problem.solve_drift, steady, noisy)
    if problem.noise_terms and not problem.has_rate:
        # A fixed rate can hold the path far tighter than the data. Too much noise is the safe side.
        ratio = noise_ratio(problem, safe, np.bool_(True))
        safe = rescaled_noise(problem, safe, ratio) if ratio > _LARGE_MISFIT else safe
    return safe, solved(problem.solve_drift, fitted, noisy)


@kernel
def count_role(problem: Problem, role: int) -> int:
    """How many parameters have this role."""
    count = 0
    for index in range(len(problem.table)):
        count += problem.table[index, ROLE] == role
    return count


@kernel
def screen_guesses(problem: Problem, which: int) -> list[Floats]:
    """Promising parameters, the best first, by two cheap likelihoods in turn.

    Guesses get their linear terms solved. Each group of them sends its best by the Euler
    likelihood, which suits short gaps, and its best by `which`.
    """
    which = int(EULER) if problem.options.stationarity == NEVER_STATIONARY else which
    extent, unknown = extent_of(problem), count_role(problem, GUESSED)
    draws = _DRAWS * min(max(1, unknown + count_role(problem, EXPONENT)), _MOST_UNKNOWNS)
    found = [default_params(problem) for _ in range(2 * _GROUPS)]
    scores = np.full(2 * _GROUPS, -math.inf)
    for draw in range(_GROUPS * draws):
        group = draw // draws
        raw = matched_noise(problem, guess(problem, extent, draw, group == 0))
        steady, fitted = linear_estimates(problem, raw)
        steady, fitted = _within_bounds(problem, steady), _within_bounds(problem, fitted)
        for params, side in ((fitted, 0), (raw, 0), (steady, 1), (raw, 1)):
            score = log_posterior(problem, params, which if side else EULER, -math.inf)
            if score > scores[2 * group + side]:
                found[2 * group + side], scores[2 * group + side] = params, score
    seeds = []
    for turn in range(2 * _GROUPS):
        best = turn % 2
        for index in range(best, 2 * _GROUPS, 2):
            best = index if scores[index] > scores[best] else best
        if scores[best] > -math.inf or turn == 0:
            seeds.append(found[best])
        scores[best] = -math.inf
    return seeds


@kernel
def points_at(problem: Problem, safe: Floats, other: Floats, which: int) -> Floats:
    """Centre the coordinates on `safe`, and give both as rows of points.

    The first is moved until the likelihood is defined there; the second may be NaN.
    """
    safe = _within_bounds(problem, safe)
    set_scales(problem, safe)
    first, second = encoded(problem, safe), encoded(problem, other)
    points = np.empty((2, len(first)))
    for index in range(len(first)):
        first[index] = first[index] if abs(first[index]) < math.inf else 0.0
        points[0, index], points[1, index] = first[index], second[index]
    if which == INDEPENDENT and problem.options.stationarity != ALWAYS_STATIONARY:
        return points
    for attempt in range(2 * _SHIFTS * len(first)):
        if objective(problem, points[0], which, math.inf) > -math.inf:
            break
        index = attempt // 2 % len(first)
        size = _FIRST_SHIFT * 2.0 ** (attempt // (2 * len(first)))
        for each in range(len(first)):
            points[0, each] = first[each]
        points[0, index] += size if attempt % 2 else -size
    return points
