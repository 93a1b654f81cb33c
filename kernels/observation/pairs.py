"""Carry a density across a gap pair by pair, for the few steps that the resolvent cannot serve."""

import math

import numpy as np

from kernels.chart import from_chart, generator, stretch
from kernels.densities import call_density
from kernels.jit import Floats, kernel
from kernels.layout import ERROR, LOG_DENSITY, Sde, Settings
from kernels.simd.elementary import load_from, log, store_from
from kernels.simd.lanes import WIDTH, lane, spread
from kernels.transitions import new_transitions

# Windows with more pairs than this are wide against one step, and only a band of pairs counts.
_ALL_PAIRS = 4096
# Its half-width, in standard deviations of a step, beyond the jump between the windows.
_BAND = 6.5
# Beyond this many pairs a step is left unresolved, which bounds the work.
_MOST_PAIRS = 400_000


@kernel
def _band(sde: Sde, gap: float, s0: Floats, s1: Floats) -> tuple[Floats, Floats]:
    """For each source, the range of s that it can reach."""
    lowest, highest = np.full(len(s0), -math.inf), np.full(len(s0), math.inf)
    if len(s0) * len(s1) > _ALL_PAIRS:
        jump = s1[len(s1) // 2] - s0[len(s0) // 2]
        for i in range(len(s0)):
            g, R = generator(sde, spread(s0[i]))
            drift, width = lane(g / R, 0) * gap, _BAND * math.sqrt(2.0 * gap / lane(R, 0))
            # In a logarithmic chart a wide step is far from Gaussian.
            if width < 1.0 or sde.low + sde.high != sde.low + sde.high:
                slack = max(-width, min(width, jump))
                lowest[i] = s0[i] + min(0.0, drift, slack) - width
                highest[i] = s0[i] + max(0.0, drift, slack) + width
    return lowest, highest


@kernel
def apply_pairs(
    sde: Sde,
    density: int,
    work: Floats,
    gap: float,
    s0: Floats,
    s1: Floats,
    forward: bool,
    u: Floats,
    sums: Floats,
    doubts: Floats,
) -> float:
    """Σ u ρ(s₁ | s₀), over s₀ if `forward` and else over s₁, and the error of each sum.

    Returns the logarithm of the factor taken out of them, or NaN.
    """
    lowest, highest = _band(sde, gap, s0, s1)
    most = min(_MOST_PAIRS, len(s0) * len(s1))
    source, target = np.empty(most, np.int64), np.empty(most, np.int64)
    x0, x1, count = np.empty(most), np.empty(most), 0
    spacing = s1[1] - s1[0] if len(s1) > 1 else 1.0
    for i in range(len(s0)):
        first = int(min(len(s1), max(0.0, (lowest[i] - s1[0]) / spacing)))
        for j in range(first, int(max(0.0, min(len(s1), (highest[i] - s1[0]) / spacing + 1.0)))):
            if count == most:
                return math.nan
            source[count], target[count], x0[count], x1[count] = i, j, s0[i], s1[j]
            count += 1
    if count == 0:
        return math.nan
    x0, x1, log_jacobian = x0[:count], x1[:count], np.empty(count)
    for start in range(0, count, WIDTH):
        after = from_chart(sde, load_from(x1, start))
        store_from(x0, start, from_chart(sde, load_from(x0, start)))
        store_from(x1, start, after)
        store_from(log_jacobian, start, log(stretch(sde, after)[0]))
    results, settings = np.zeros((3, count)), Settings(-math.inf, 0, 0.0, 0.0, False, np.uint64(0))
    moves = new_transitions(sde, x0, x1, np.full(count, gap))
    call_density(density, (sde, moves, settings, work, results))

    log_density, top = results[LOG_DENSITY], -math.inf
    for at in range(count):
        log_density[at] += log_jacobian[at]
        top = log_density[at] if log_density[at] > top else top
    for j in range(len(s1) if forward else len(s0)):
        sums[j], doubts[j] = 0.0, 0.0
    for at in range(count):
        i, j = (source[at], target[at]) if forward else (target[at], source[at])
        # A density that could not be evaluated lies far out in a tail.
        if log_density[at] > -math.inf:
            term = u[i] * math.exp(log_density[at] - top)
            sums[j] += term
            doubts[j] += term * min(1.0, results[ERROR, at])
    return top
