"""log ρ for any model: the cheapest method that meets the tolerance, with an error estimate."""

import math

import numpy as np

from kernels.chart import grain, stretch
from kernels.exact.inversion import OFFSET, contour_for, invert, new_intervals
from kernels.exact.mesh import Mesh, mesh_in
from kernels.exact.passage import invert_alone
from kernels.exact.saddle import saddle
from kernels.exact.subdivision import subdivide
from kernels.jit import Floats, kernel
from kernels.lamperti import integrals, noise
from kernels.layout import ERROR, LOG_DENSITY, TOLERANCE, Sde, Settings
from kernels.simd.elementary import load_from, log, store_from
from kernels.simd.lanes import WIDTH, sqrt
from kernels.transitions import Transitions

# The estimated error, over max(1, |log ρ|), below which no dearer method is tried.
_AIM = 0.2 * TOLERANCE
# Transitions inverted together; their results then stay in the processor's cache.
_CHUNK = 4096
# What is tried, in this order, where the shared contour cannot resolve a transition.
_SADDLE, _OWN_CONTOUR, _SUBDIVISION = range(3)
# The products of matrix entries that one call may spend on subdivision: about a tenth of a second.
_BUDGET = 6e7
# No log density is this much above that of a Brownian step, short of a singular boundary.
_HEADROOM = 10.0


@kernel
def _rescue(
    sde: Sde, mesh: Mesh, method: int, move: tuple[float, float, float], aim: float, budget: float
) -> tuple[float, float, float]:
    """log(ρ/R) in s for a move (s0, s1, gap), its error, and the budget that is left."""
    s0, s1, gap = move
    if method == _OWN_CONTOUR:
        value, error = invert_alone(sde, mesh, s0, s1, gap, aim)
        return value, error, budget
    lower, upper = min(s0, s1), max(s0, s1)
    gamma, distance = integrals(sde, s0, s1)
    if method == _SADDLE:
        value, error = saddle(sde, lower, upper, gap)
    else:
        jump = abs(distance) / math.sqrt(gap)
        value, error, budget = subdivide(sde, mesh, lower, upper, gap, jump, aim, budget)
    return value + 0.5 * gamma, error + 1e-14 * abs(gamma), budget


@kernel
def _invert_together(
    sde: Sde, mesh: Mesh, moves: Transitions, log_factor: Floats, results: Floats
) -> None:
    begin = 0
    for group_end in moves.groups:
        while begin < group_end:
            members = moves.order[begin : min(group_end, begin + _CHUNK)]
            begin += len(members)
            intervals = new_intervals(len(members))
            longest = 0.0
            for at in range(len(members)):
                s0, s1 = moves.s0[members[at]], moves.s1[members[at]]
                intervals.lower[at], intervals.upper[at] = min(s0, s1), max(s0, s1)
                intervals.gap[at] = moves.gap[members[at]]
                longest = max(longest, intervals.gap[at])
            invert(sde, mesh, intervals, contour_for(longest, OFFSET, 0.0))
            for at in range(len(members)):
                index = members[at]
                gamma = intervals.gamma[at] * (0.5 if moves.s1[index] > moves.s0[index] else -0.5)
                value = intervals.log_kernel[at] + gamma + log_factor[index]
                results[LOG_DENSITY, index] = value
                resolved = intervals.error[at] < 1.0 and not math.isnan(value)
                results[ERROR, index] = intervals.error[at] if resolved else math.inf


def numerical_density(
    sde: Sde, moves: Transitions, settings: Settings, work: Floats, results: Floats
) -> None:
    """A density (see `densities`). The dear methods are skipped below `settings.floor`."""
    count, mesh = len(moves.x0), mesh_in(work)
    log_density, error = results[LOG_DENSITY], results[ERROR]
    log_factor, sharpness, highest = np.empty(count), np.empty(count), np.empty(count)
    for start in range(0, count, WIDTH):
        x1 = load_from(moves.x1, start)
        diffusion = noise(sde, x1)
        speed = stretch(sde, x1)[0] / diffusion
        store_from(log_factor, start, log(2.0 * speed / diffusion))
        store_from(sharpness, start, speed / sqrt(load_from(moves.gap, start)))
    _invert_together(sde, mesh, moves, log_factor, results)

    # The sum cannot exceed `ceiling`: an unresolved inversion is still an upper bound.
    ceiling, budget = 0.0, _BUDGET
    for index in range(count):
        highest[index] = log_density[index] + min(error[index], 1.0)
        if math.isnan(highest[index]):
            step = 2.0 * sharpness[index] * moves.gap[index]
            highest[index] = log_factor[index] - math.log(step) + _HEADROOM
        ceiling += highest[index]
    for method in range(3):
        for index in range(count):
            rough = log_density[index]
            aim = _AIM * max(1.0, abs(rough) if error[index] < 1e3 else 0.0)
            if error[index] < (min(aim, 1e-2) if method == _SADDLE else aim):
                continue
            if not ceiling >= settings.floor or budget <= 0:
                break
            move = moves.s0[index], moves.s1[index], moves.gap[index]
            value, doubt, budget = _rescue(sde, mesh, method, move, aim, budget)
            value += log_factor[index]
            if not math.isnan(value) and (doubt < error[index] or math.isnan(rough)):
                log_density[index], error[index] = value, doubt
                if value + doubt < highest[index] and doubt < 0.1 * max(1.0, abs(value)):
                    ceiling += value + doubt - highest[index]
                    highest[index] = value + doubt
    # The rounding of s, in standard deviations of a step.
    for index in range(count):
        error[index] += grain(sde, moves.s1[index]) * sharpness[index]
