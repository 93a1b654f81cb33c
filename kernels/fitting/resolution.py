"""Time scales of a fit, and how finely its bridges resolve them."""

import math

from kernels.fitting.layout import BRIDGE, STEPS_PER_TAU
from kernels.fitting.problem import Problem
from kernels.jit import Floats, kernel
from kernels.layout import ERROR
from kernels.program import bind
from kernels.stationary.scales import stationary_scales
from kernels.stationary.table import tabulate_stationary

# A longer gap, in correlation times, has the propagator of this one, to 1e-6.
HORIZON = 15.0
# Steps along one bridge, which bounds the work where the rate runs away.
_MOST_STEPS = 2000.0
# A gap may be cut short only if the chance of dying out in it is below this.
_SAFE = 1e-9


@kernel
def time_scales(problem: Problem, params: Floats) -> tuple[float, float, float]:
    """The slowest and fastest correlation time, and the rate of extinction."""
    bind(problem.sde.program, params)
    stationary = tabulate_stationary(problem.sde, problem.hint)
    scales = stationary_scales(problem.sde, stationary)
    return max(scales.tau, scales.y_tau), scales.fastest, stationary.extinction


@kernel
def choose_resolution(problem: Problem, params: Floats) -> None:
    """Set the bridges' step and horizon. An ascent keeps them, as it needs a smooth likelihood."""
    step, horizon = problem.options.step, math.inf
    if problem.options.kind == BRIDGE and math.isnan(step):
        slowest, fastest, extinction = time_scales(problem, params)
        if extinction * problem.longest_gap < _SAFE:
            horizon = HORIZON * slowest
        longest = min(horizon, problem.longest_gap)
        step = max((fastest if fastest > 0 else longest) / STEPS_PER_TAU, longest / _MOST_STEPS)
    problem.resolution = step, horizon


@kernel
def monte_carlo_error(problem: Problem) -> float:
    """Of the latest evaluation of the full likelihood."""
    variance = 0.0
    if problem.options.kind == BRIDGE:
        for error in problem.results[ERROR]:
            variance += error * error
    return math.sqrt(variance)
