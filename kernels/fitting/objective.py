"""The log-likelihood of a series, as a function of parameters or of unconstrained coordinates."""

import math

import numpy as np

from kernels.bounds import from_line
from kernels.densities import call_density
from kernels.fitting import layout
from kernels.fitting.priors import log_prior
from kernels.fitting.problem import Problem
from kernels.jit import Floats, inlined, kernel, lean
from kernels.layout import ERROR, LOG_DENSITY, TOLERANCE, Settings
from kernels.observation.filters import call_filter
from kernels.observation.layout import LEAST_SIGMA, PLAN, REUSE
from kernels.program import apply, bind
from kernels.simd.arrays import dot, sum_of
from kernels.stationary.density import log_stationary
from kernels.transitions import Transitions

# Which likelihood: the chosen one, the Euler one, that of independent stationary draws, or the
# one with observation error.
FULL, EULER, INDEPENDENT, OBSERVED = np.arange(4)
# A filter's windows serve coordinates this close to those that they were made for.
_NEAR = 0.02
# The largest estimated error of a likelihood that is evaluated by the cheapest method alone.
_CHEAP_ERROR = 0.05
# The largest estimated error of a summary. It is that of a grid two degrees coarser, which is
# some ten times the true one.
_TRUSTED = 1e-3
# An evaluation left with this error has spent a density's whole budget, some tenths of a second.
# After so many, the rest of a search keeps to the cheapest method.
_UNRESOLVED, _MOST_UNRESOLVED = 1.0, 60

_from_line = inlined(from_line)


@kernel
def is_over_budget(problem: Problem) -> bool:
    return problem.unresolved > _MOST_UNRESOLVED


@kernel
def _evaluate(
    problem: Problem, moves: Transitions, results: Floats, which: int, floor: float
) -> None:
    """Fill in log ρ of each move. It may be rough if the sum is below `floor`."""
    options, (step, horizon) = problem.options, problem.resolution
    settings = Settings(
        floor, options.paths, step, horizon, options.ou_reference, problem.seed, False
    )
    density = problem.euler if which == EULER else problem.density
    call_density(density, (problem.sde, moves, settings, problem.work, results))


@kernel
def _sum_over(
    problem: Problem, moves: Transitions, results: Floats, which: int, floor: float
) -> float:
    """Σ log ρ."""
    cheap_only = which == FULL and (problem.cheap_only or is_over_budget(problem))
    _evaluate(problem, moves, results, which, math.inf if cheap_only else floor)
    if cheap_only and not sum_of(results[ERROR]) < _CHEAP_ERROR:
        return -math.inf
    value = sum_of(results[LOG_DENSITY])
    if which == FULL and problem.options.kind == layout.EXACT and not value < floor:
        problem.unresolved += not sum_of(results[ERROR]) < _UNRESOLVED
    return value


@kernel
def _recorded(problem: Problem, value: float, which: int, floor: float) -> float:
    problem.latest = (
        value if which == FULL and value > floor and not problem.cheap_only else math.nan
    )
    return value if abs(value) < math.inf else -math.inf


@kernel
def whole_posterior(problem: Problem, params: Floats, which: int, floor: float) -> float:
    """Log-likelihood plus log prior; -∞ where undefined. Values below `floor` may be rough."""
    sde, value = problem.sde, log_prior(problem.table, params)
    bind(sde.program, params)
    stationary = len(problem.scored) if which == INDEPENDENT else problem.start_count
    if stationary and which != EULER:
        value += sum_of(log_stationary(sde, problem.scored[:stationary], problem.hint))
    if which != INDEPENDENT and abs(value) < math.inf:
        value += _sum_over(problem, problem.moves, problem.results, which, floor - value)
    return _recorded(problem, value, which, floor)


@lean
def _unresolved(weights: Floats, errors: Floats) -> float:
    """What the nodes' errors may add to a sum, beyond those that any transition may have."""
    result = 0.0
    for node in range(len(weights)):
        if not errors[node] < TOLERANCE:
            result += abs(weights[node]) * errors[node]
    return result


@kernel
def summarised_posterior(
    problem: Problem, params: Floats, which: int, floor: float
) -> tuple[float, float]:
    """`whole_posterior` as the summary gives it, and an estimate of how far that is off.

    Independent draws are summed on the same grid, so that they stay the exact limit of a high rate.
    """
    sde, summary, value = problem.sde, problem.summary, log_prior(problem.table, params)
    bind(sde.program, params)
    terms, error = summary.grid_results[LOG_DENSITY], 0.0
    if which == INDEPENDENT:
        terms = log_stationary(sde, summary.scored, problem.hint)
        ordinary = len(terms) - len(summary.weights)
        value, terms = value + sum_of(terms[:ordinary]), terms[ordinary:]
    elif which == FULL and problem.start_count:
        value += sum_of(log_stationary(sde, summary.scored[: problem.start_count], problem.hint))
    if not abs(value) < math.inf:
        return _recorded(problem, value, which, floor), 0.0
    if which != INDEPENDENT:
        # The corners of a grid hold no data, and are not worth the expensive methods.
        _evaluate(problem, summary.grid, summary.grid_results, which, math.inf)
        error = _unresolved(summary.weights, summary.grid_results[ERROR]) if which == FULL else 0.0
    value, error = value + dot(summary.weights, terms), error + abs(dot(summary.tail, terms))
    if which != INDEPENDENT and len(summary.rest.gap) and error < math.inf:
        lowest = floor - value - error
        value += _sum_over(problem, summary.rest, summary.rest_results, which, lowest)
    return _recorded(problem, value, which, floor), error


@kernel
def log_posterior(problem: Problem, params: Floats, which: int, floor: float) -> float:
    """`whole_posterior`; or on a summary about the least that it may be, to rank guesses by."""
    if not problem.summarised:
        return whole_posterior(problem, params, which, floor)
    value, error = summarised_posterior(problem, params, which, floor)
    return value - error if error < math.inf else -math.inf


@kernel
def _trusted_posterior(problem: Problem, params: Floats, which: int, floor: float) -> float:
    """On the summary. Once that fails where it matters, all is -∞, which ends the search."""
    if problem.summary_failed:
        return -math.inf
    value, error = summarised_posterior(problem, params, which, floor)
    if error < _TRUSTED or value + error < floor:
        return value
    if problem.cheap_only or not error < math.inf:
        # Parameters this extreme say nothing against the summary, unless they turn out to be good.
        value = whole_posterior(problem, params, which, floor)
        if problem.cheap_only or value <= floor:
            return value
    problem.summary_failed = True
    return -math.inf


@kernel
def decoded(problem: Problem, point: Floats) -> Floats:
    """The parameters at a point."""
    coordinates, params = np.empty(len(problem.unscaled)), np.empty(len(problem.table))
    for index in range(len(coordinates)):
        coordinates[index] = point[index]
        if problem.unscaled[index]:
            coordinates[index] = problem.centre[index] + problem.scale[index] * math.sinh(
                point[index]
            )
    apply(problem.decode, problem.typical, coordinates, params)
    return params


@kernel
def encoded(problem: Problem, params: Floats) -> Floats:
    """The point of some parameters; NaN if they are out of bounds."""
    point = np.empty(len(problem.unscaled))
    apply(problem.encode, problem.typical, params, point)
    for index in range(len(point)):
        if problem.unscaled[index]:
            point[index] = math.asinh((point[index] - problem.centre[index]) / problem.scale[index])
    return point


@kernel
def sigma_at(problem: Problem, point: Floats) -> float:
    """The size of the observation error. Its coordinate is a logarithm, or a logit."""
    low, high = problem.climb.low, problem.climb.high
    return low if low == high else _from_line(point[-1], low, high, math.exp)


@kernel
def filtered_posterior(problem: Problem, point: Floats, request: int, floor: float) -> float:
    """Log-likelihood with observation error plus log prior; -∞ where undefined or unresolved."""
    params, sigma = decoded(problem, point), sigma_at(problem, point)
    value = log_prior(problem.table, params) + log_prior(problem.sigma_table, np.full(1, sigma))
    if request != REUSE:
        for index in range(len(point)):
            problem.planned[index] = point[index]
    bind(problem.sde.program, params)
    data = problem.sde, problem.record, problem.windows, max(sigma, LEAST_SIGMA)
    value += call_filter(
        problem.filter,
        (*data, request, floor - value, problem.density, problem.work, problem.results),
    )
    return value if abs(value) < math.inf else -math.inf


@kernel
def _request_at(problem: Problem, point: Floats, floor: float) -> int:
    """Differences, which come with no floor, must all be taken on the same nodes."""
    distance = 0.0
    for index in range(len(point)):
        distance += (point[index] - problem.planned[index]) ** 2
    return REUSE if floor == -math.inf or distance < _NEAR**2 else PLAN


@kernel
def objective(problem: Problem, point: Floats, which: int, floor: float) -> float:
    """What a search climbs: log-likelihood plus log prior, as `whole_posterior` at a point."""
    if not abs(sum_of(point)) < math.inf:
        return -math.inf
    if which == OBSERVED:
        return filtered_posterior(problem, point, _request_at(problem, point, floor), floor)
    if problem.summarised:
        return _trusted_posterior(problem, decoded(problem, point), which, floor)
    return whole_posterior(problem, decoded(problem, point), which, floor)
