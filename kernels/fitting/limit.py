"""The limit of an infinite rate, where a series is a sample of independent stationary draws."""

import math
from typing import NamedTuple

import numpy as np

from kernels.fitting.layout import BRIDGE
from kernels.fitting.newton import Peak, ascend
from kernels.fitting.objective import INDEPENDENT, decoded
from kernels.fitting.problem import Problem
from kernels.fitting.quadratic import shifted
from kernels.fitting.resolution import HORIZON, time_scales
from kernels.jit import Floats, kernel

# After this many correlation times a point is independent of the last, to rounding.
_DECORRELATED = 60.0
# After this many, a correlation of 6e-6 is left, and the likelihood is level in the rate. The noise
# of bridges hides what is left after the second.
_LEVEL, _LEVEL_FOR_BRIDGES = 12.0, 6.0


class Limit(NamedTuple):
    """The best independent fit, at a rate so high that it might as well be infinite."""

    peak: Peak
    unit: float  # the log rate at which a typical gap lasts one correlation time
    ceiling: float  # the log rate beyond which the likelihood is level


@kernel
def at_rate(point: Floats, log_rate: float) -> Floats:
    """The point with the same stationary distribution at another rate."""
    moved = shifted(point, point, 0.0)
    moved[0] = log_rate
    return moved


@kernel
def lag_correlation(problem: Problem) -> float:
    """Of consecutive points in the chart: 1 - Σ(s1 - s0)²/Σ((s0 - mean)² + (s1 - mean)²)."""
    s0, s1 = problem.moves.s0, problem.moves.s1
    jumps, spread = 0.0, 0.0
    for index in range(len(s0)):
        jumps += (s1[index] - s0[index]) ** 2
        spread += (s0[index] - problem.hint) ** 2 + (s1[index] - problem.hint) ** 2
    return 1.0 - jumps / spread


@kernel
def fit_limit(problem: Problem, start: Floats) -> Limit:
    """The value is NaN or -∞ if no stationary distribution was found."""
    found = ascend(problem, INDEPENDENT, start, math.nan, np.int64(1), math.inf, -math.inf)
    slowest, fastest, extinction = time_scales(problem, decoded(problem, found.point))
    shortest, log_typical = problem.shortest_gap, problem.log_typical_gap
    level = _LEVEL_FOR_BRIDGES * fastest if problem.options.kind == BRIDGE else _LEVEL * slowest
    # An absorbing model cannot forget a point without some risk of dying out.
    value = found.value - HORIZON * slowest * extinction * len(problem.scored)
    log_rate = found.point[0]
    fast = at_rate(found.point, log_rate + math.log(_DECORRELATED * slowest / shortest))
    return Limit(
        Peak(fast, value, found.outcome, found.axes, found.curvature),
        log_rate + math.log(fastest) - log_typical,
        log_rate + math.log(level / shortest),
    )
