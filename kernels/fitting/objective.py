"""The log-likelihood of a series, as a function of parameters or of unconstrained coordinates."""

import math

import numpy as np

from kernels.densities import call_density
from kernels.fitting import layout
from kernels.fitting.problem import Problem
from kernels.jit import Floats, kernel, lean
from kernels.layout import ERROR, LOG_DENSITY, Settings
from kernels.observation.filters import call_filter
from kernels.observation.layout import LEAST_SIGMA, PLAN, REUSE
from kernels.program import apply, bind
from kernels.stationary.density import log_stationary

# Which likelihood: the chosen one, the Euler one, that of independent stationary draws, or the
# one with observation error.
FULL, EULER, INDEPENDENT, OBSERVED = np.arange(4)
# A filter's windows serve coordinates this close to those that they were made for.
_NEAR = 0.02
# The largest estimated error of a likelihood that is evaluated by the cheapest method alone.
_HASTY_ERROR = 0.05


@lean
def log_prior(table: Floats, params: Floats) -> float:
    result = 0.0
    for index in range(len(params)):
        kind, value = table[index, layout.PRIOR], params[index]
        first, second = table[index, layout.PRIOR_FIRST], table[index, layout.PRIOR_SECOND]
        if kind in (layout.NORMAL_PRIOR, layout.LOGNORMAL_PRIOR):
            if kind == layout.LOGNORMAL_PRIOR:
                value, first = math.log(value), math.log(first)
                result -= value
            result -= 0.5 * ((value - first) / second) ** 2 + math.log(
                math.sqrt(2 * math.pi) * second
            )
        elif kind == layout.GAMMA_PRIOR:
            result += first * math.log(second * value) - second * value
            result -= math.log(value) + math.lgamma(first)
        elif kind == layout.UNIFORM_PRIOR:
            result -= math.log(second - first)
    return result


@lean
def _sum(values: Floats) -> float:
    result = 0.0
    for index in range(len(values)):
        result += values[index]
    return result


@kernel
def log_posterior(problem: Problem, params: Floats, which: int, floor: float) -> float:
    """Log-likelihood plus log prior; -∞ where undefined. Values below `floor` may be rough."""
    sde, options = problem.sde, problem.options
    value = log_prior(problem.table, params)
    bind(sde.program, params)
    stationary = len(problem.scored) if which == INDEPENDENT else problem.start_count
    if stationary and which != EULER:
        value += _sum(log_stationary(sde, problem.scored[:stationary], problem.hint))
    if which != INDEPENDENT and abs(value) < math.inf:
        density = problem.euler if which == EULER else problem.density
        step, horizon = problem.resolution
        hasty = problem.hasty and which == FULL
        settings = Settings(
            math.inf if hasty else floor - value,
            options.paths,
            step,
            horizon,
            options.ou_reference,
            problem.seed,
        )
        call_density(density, (sde, problem.moves, settings, problem.work, problem.results))
        value += _sum(problem.results[LOG_DENSITY])
        if hasty and not _sum(problem.results[ERROR]) < _HASTY_ERROR:
            value = -math.inf
    problem.latest = value if which == FULL and value > floor and not problem.hasty else math.nan
    return value if abs(value) < math.inf else -math.inf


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
    if low == high:
        return low
    odds = math.exp(point[-1])
    return low + (odds if high == math.inf else (high - low) / (1.0 + 1.0 / odds))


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
    if not abs(_sum(point)) < math.inf:
        return -math.inf
    if which == OBSERVED:
        return filtered_posterior(problem, point, _request_at(problem, point, floor), floor)
    return log_posterior(problem, decoded(problem, point), which, floor)
