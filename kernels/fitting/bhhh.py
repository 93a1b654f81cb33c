"""Get near the peak of a likelihood with a third of the evaluations that Newton's method takes.

With sᵢ the gradient of transition i's log ρ, Σ sᵢsᵢᵀ is close to the negative Hessian near the peak
(Berndt, Hall, Hall and Hausman, 1974). One forward difference along each axis gives every sᵢ. Where
the model is wrong the two differ, so the last move corrects the curvature along it (BFGS).
"""

import math

import numpy as np

from kernels.fitting.objective import FULL, objective
from kernels.fitting.problem import Problem
from kernels.fitting.quadratic import copy_of, diagonalise, is_flat, moved, shifted, trust_step
from kernels.jit import Floats, kernel, lean
from kernels.layout import LOG_DENSITY
from kernels.simd.arrays import dot

# Forward differences are this much shorter than central ones, since their error is of first order.
_SHORTER = 0.1
# After a move that promised less, a single Newton step nearly always ends the climb.
_NEAR = 0.015
# A curvature this much below that of the scores is more likely a bend in a ridge, and is ignored.
_LEAST_CORRECTION = 0.1
# A peak that is further off than these moves, of at most this length, is left to Newton's method.
_MOST_MOVES, _RADIUS = 8, 1.0


@kernel
def _read_terms(problem: Problem, terms: Floats) -> None:
    """log ρ of each transition in the latest evaluation; of a summary, the grid's come first."""
    first = problem.summary.grid_results if problem.summarised else problem.results
    count = first.shape[1]
    for index in range(count):
        terms[index] = first[LOG_DENSITY, index]
    if count < len(terms):
        rest = problem.summary.rest_results
        for index in range(count, len(terms)):
            terms[index] = rest[LOG_DENSITY, index - count]


@kernel
def _term_weights(problem: Problem) -> Floats:
    if not problem.summarised:
        return np.ones(len(problem.moves.gap))
    summary = problem.summary
    weights = np.ones(len(summary.weights) + len(summary.rest.gap))
    for node in range(len(summary.weights)):
        weights[node] = summary.weights[node]
    return weights


@kernel
def _scored_system(
    problem: Problem, point: Floats, value: float, axes: Floats, steps: Floats, weights: Floats
) -> Floats:
    """[Σ w s sᵀ | gradient] along the axes. The latest evaluation must have been at `point`."""
    size, count = len(axes), len(weights)
    system, scores, others = np.zeros((size, size + 1)), np.empty((size, count)), np.empty(size)
    here, weighted = np.empty(count), np.empty(count)
    _read_terms(problem, here)
    for axis in range(size):
        h, score = _SHORTER * steps[axis], scores[axis]
        ahead = objective(problem, shifted(point, axes[axis], h), FULL, -math.inf)
        _read_terms(problem, score)
        for index in range(count):
            score[index] = (score[index] - here[index]) * (1.0 / h)
            weighted[index] = weights[index] * score[index]
        system[axis, size] = (ahead - value) / h
        # The first point and the priors count as one more term.
        others[axis] = system[axis, size] - dot(weights, score)
        for other in range(axis + 1):
            product = dot(weighted, scores[other]) + others[axis] * others[other]
            system[axis, other] = system[other, axis] = product
    return system


@lean
def _correct(system: Floats, move: Floats, fall: Floats, spare: Floats) -> None:
    """H += yyᵀ/(y·d) - (Hd)(Hd)ᵀ/(d·Hd), where the gradient fell by y over the move d."""
    size = len(system)
    for axis in range(size):
        spare[axis] = dot(move, system[axis])
    observed, expected = dot(move, fall), dot(move, spare)
    if not observed > _LEAST_CORRECTION * expected > 0.0:
        return
    for axis in range(size):
        for other in range(size):
            system[axis, other] += fall[axis] * fall[other] / observed
            system[axis, other] -= spare[axis] * spare[other] / expected


@kernel
def bhhh_ascent(
    problem: Problem, point: Floats, value: float, axes: Floats, steps: Floats, ceiling: float
) -> tuple[Floats, float, Floats]:
    """A higher point, its value, and the curvatures along the axes, which are turned to suit it.

    The curvatures are NaN unless the peak is near. `steps` are those of central differences.
    """
    size, weights = len(axes), _term_weights(problem)
    move, fall, spare = np.zeros(size), np.zeros(size), np.empty(size)
    if value != problem.latest:
        value = objective(problem, point, FULL, -math.inf)
    for _ in range(_MOST_MOVES):
        system = _scored_system(problem, point, value, axes, steps, weights)
        for axis in range(size):
            fall[axis] -= system[axis, size]
        _correct(system, move, fall, spare)
        for axis in range(size):
            fall[axis] = system[axis, size]
        turned = copy_of(axes)
        diagonalise(system, turned)
        gain, _, is_newton = trust_step(system, _RADIUS, move)
        if is_flat(system):
            break
        trial = moved(point, turned, move)
        reached = objective(problem, trial, FULL, value)
        has_risen, change = reached > value, shifted(trial, point, -1.0)
        if has_risen:
            point, value = trial, reached
        if is_newton and gain < _NEAR:
            for axis in range(size):
                spare[axis] = system[axis, axis]
                for index in range(len(point)):
                    axes[axis, index] = turned[axis, index]
            return point, value, spare
        if not has_risen or point[0] > ceiling:
            break
        for axis in range(size):
            move[axis] = dot(axes[axis], change)
    return point, value, np.full(size, math.nan)
