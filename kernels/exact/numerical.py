"""log ρ for any model: the cheapest method that meets the tolerance, with an error estimate.

All transitions are first inverted together (`inversion`). One that is left inaccurate goes to the
`saddle` point, then to a contour of its own (`passage`), then to `subdivision`. Each gives ρ/R in
s, and the density in x is that times R·ds/dx = 2J/B², where J = dx/ds.
"""

import math

import numpy as np

from kernels.chart import stretch, ulp
from kernels.exact.contour import OFFSET, contour_for
from kernels.exact.inversion import invert, new_intervals
from kernels.exact.mesh import Mesh, mesh_in
from kernels.exact.passage import invert_alone
from kernels.exact.saddle import saddle
from kernels.exact.subdivision import subdivide
from kernels.jit import Floats, Ints, inlined, kernel
from kernels.lamperti import integrals, noise
from kernels.layout import ERROR, LOG_DENSITY, TOLERANCE, Sde, Settings
from kernels.simd.arrays import load_from, store_from
from kernels.simd.elementary import log
from kernels.simd.lanes import WIDTH, sqrt
from kernels.transitions import Transitions

# The estimated error, over max(1, |log ρ|), below which no more expensive method is tried.
_AIM = 0.2 * TOLERANCE
# An inversion with a larger error than this may be only a bound, however large |log ρ| is.
_FIRST_ORDER = 1e-2
# A value with a larger error than this does not even give the size of |log ρ|.
_MEANINGLESS = 1e3
# A result whose error is below this share of max(1, |log ρ|) is trusted as an upper bound.
_BOUNDING = 0.1
_SADDLE, _OWN_CONTOUR, _SUBDIVISION = _FALLBACKS = tuple(range(3))
# The products of matrix entries that one call may spend on subdivision: about a tenth of a second.
_BUDGET = 6e7
# No log density is this much above that of a Brownian step, short of a singular boundary.
_HEADROOM = 10.0
# The relative error of Γ from `integrals`, which counts where Γ is huge.
_GAMMA_ROUNDING = 1e-14


@kernel
def _invert_together(
    sde: Sde, mesh: Mesh, moves: Transitions, members: Ints, log_factor: Floats, results: Floats
) -> None:
    """Some moves of similar gap, in the order of their lower ends."""
    intervals, longest = new_intervals(len(members)), 0.0
    for at in range(len(members)):
        s0, s1, t = moves.s0[members[at]], moves.s1[members[at]], moves.gap[members[at]]
        intervals.lower[at], intervals.upper[at], intervals.gap[at] = min(s0, s1), max(s0, s1), t
        longest = max(longest, t)
    invert(sde, mesh, intervals, contour_for(longest, OFFSET))
    for at in range(len(members)):
        i, error = members[at], intervals.error[at]
        Gamma = intervals.Gamma[at] if moves.s1[i] > moves.s0[i] else -intervals.Gamma[at]
        value = intervals.log_K[at] + 0.5 * Gamma + log_factor[i]
        results[LOG_DENSITY, i] = value
        results[ERROR, i] = error if error < 1.0 and not math.isnan(value) else math.inf


@kernel
def _fall_back(
    sde: Sde, work: Floats, method: int, s0: float, s1: float, t: float, aim: float, budget: float
) -> tuple[float, float, float]:
    """log(ρ/R) in s by one of the expensive methods, its error, and the budget that is left."""
    if method == _OWN_CONTOUR:
        value, error = invert_alone(sde, work, s0, s1, t, aim)
        return value, error, budget
    lower, upper = min(s0, s1), max(s0, s1)
    if method == _SADDLE:
        log_K, error = saddle(sde, work, lower, upper, t)
    else:
        log_K, error, budget = subdivide(sde, mesh_in(work), lower, upper, t, aim, budget)
    Gamma = integrals(sde, s0, s1)[0]
    return log_K + 0.5 * Gamma, error + _GAMMA_ROUNDING * abs(Gamma), budget


@inlined
def _aim(value: float, error: float) -> float:
    """The error to reach, for the least |log ρ| that a rough value allows."""
    return _AIM * max(1.0, abs(value) - error if error < _MEANINGLESS else 0.0)


@kernel
def _improve_inaccurate(
    sde: Sde,
    work: Floats,
    moves: Transitions,
    log_factor: Floats,
    highest: Floats,
    floor: float,
    results: Floats,
) -> None:
    """Improve what misses its aim, while the sum of the bounds `highest` is above `floor`."""
    log_rho, error = results[LOG_DENSITY], results[ERROR]
    ceiling, budget, all_met = 0.0, _BUDGET, True
    for i in range(len(highest)):
        ceiling += highest[i]
        all_met &= error[i] < _AIM
    if all_met:
        return
    for method in _FALLBACKS:
        for i in range(len(highest)):
            s0, s1, t, tried = moves.s0[i], moves.s1[i], moves.gap[i], math.inf
            aim = _aim(log_rho[i], error[i])
            # A result can show that the rough value made the aim too lax. The method then goes on.
            while aim < 0.5 * tried:
                if error[i] < (min(aim, _FIRST_ORDER) if method == _SADDLE else aim):
                    break
                if not ceiling >= floor or budget <= 0:
                    return
                value, new_error, budget = _fall_back(sde, work, method, s0, s1, t, aim, budget)
                value += log_factor[i]
                if not math.isnan(value) and (new_error < error[i] or math.isnan(log_rho[i])):
                    log_rho[i], error[i] = value, new_error
                    if value + new_error < highest[i] and new_error < _BOUNDING * max(
                        1.0, abs(value)
                    ):
                        ceiling += value + new_error - highest[i]
                        highest[i] = value + new_error
                tried, aim = aim, _aim(log_rho[i], error[i])


def numerical_density(
    sde: Sde, moves: Transitions, settings: Settings, work: Floats, results: Floats
) -> None:
    """A density (see `densities`). The expensive methods are skipped below `settings.floor`."""
    count = len(moves.gap)
    log_factor, sharpness, highest = np.empty(count), np.empty(count), np.empty(count)
    for start in range(0, count, WIDTH):
        x1, t = load_from(moves.x1, start), load_from(moves.gap, start)
        B = noise(sde, x1)
        dy_ds = stretch(sde, x1)[0] / B
        store_from(log_factor, start, log(2.0 * dy_ds / B))
        store_from(sharpness, start, dy_ds / sqrt(t))  # a step's standard deviations per unit of s

    if settings.resume:
        for i in range(count):  # The rounding of s is added again below.
            results[ERROR, i] -= ulp(sde, moves.s1[i]) * sharpness[i]
    else:
        begin = 0
        for end in moves.groups:
            _invert_together(sde, mesh_in(work), moves, moves.order[begin:end], log_factor, results)
            begin = end

    for i in range(count):
        # An unresolved inversion is still an upper bound. Failing that, there is 1/(B√t).
        highest[i] = results[LOG_DENSITY, i] + min(results[ERROR, i], 1.0)
        if math.isnan(highest[i]):
            highest[i] = log_factor[i] - math.log(2.0 * sharpness[i] * moves.gap[i]) + _HEADROOM
    _improve_inaccurate(sde, work, moves, log_factor, highest, settings.floor, results)
    for i in range(count):
        results[ERROR, i] += ulp(sde, moves.s1[i]) * sharpness[i]
