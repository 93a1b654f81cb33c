"""Lay cells outward from a peak of the stationary density, fine wherever it has mass.

The simulator's steps follow from these cells: changing their sizes changes every seed's series.
"""

import math
from typing import NamedTuple

from kernels.chart import (
    depth_limit,
    first_kink,
    generator,
    grain,
    is_identity,
    log_weight_error,
    rounding,
)
from kernels.jit import Floats, inlined, lean
from kernels.lamperti import integrals
from kernels.layout import JUMPS, NUMERICAL, REGULARITY, Sde
from kernels.program import scalar
from kernels.quadrature import NODES, cumulative, integral, nodes, roughness
from kernels.simd.elementary import exp, log
from kernels.simd.lanes import WIDTH, lane, largest, spread, sqrt, store
from kernels.stationary.mode import next_peak

# A cell's row: at each node s, y, R, the density, the probability, the survival factor φ and
# log(R e^Γ); then its half-width.
S, Y, WEIGHT, DENSITY, MASS, SURVIVAL, LOG_DENSITY, HALF = range(0, 8 * WIDTH, WIDTH)
# Falls of the log density: across one cell; beyond which cells may be coarse; and beyond which
# a barrier keeps the process from an absorbing end.
_SPAN, _NEGLIGIBLE, UNREACHED = 9.0, 36.0, 250.0
# A detailed table follows a tail until it nearly underflows, and a trough until τ must overflow.
_DEEPEST_TAIL, _DEEPEST_TROUGH = 600.0, 2200.0
# On the real line, a tail is a power law beyond this many widths of the peak.
_FAR = 1e45
# After so many further peaks in a row that hold no mass, the rest are taken to hold none either.
_IDLE_PEAKS = 8


class Flank(NamedTuple):
    """The cells on one side of the mode."""

    count: int  # 0 if the density cannot be normalised
    peak: float  # the highest log density
    summit: float  # an s near it
    cut_short: bool  # whether the tail goes on beyond the last cell
    divided: bool  # whether another peak lies beyond a stretch of negligible mass


@inlined
def _log_weight(sde: Sde, s: float) -> float:
    return math.log(lane(generator(sde, spread(s))[1], 0))


@lean
def _up_to_kink(sde: Sde, edge: float, side: float, half: float, width: float) -> float:
    """The half-width of a cell that ends at a jump, or at a corner that its nodes would miss."""
    end = edge + 2.0 * side * half
    kink = first_kink(sde, edge, end)
    hidden = abs(kink - edge - side * half) > NODES[WIDTH - 1] * half and half > 1e-2 * width
    if kink != end and (hidden or scalar(sde.program, REGULARITY) == JUMPS):
        return 0.5 * abs(kink - edge)
    return half


@lean
def march(sde: Sde, cells: Floats, mode: float, width: float, side: float, detailed: bool) -> Flank:
    """Fill `cells` from their middle outward, with all but the density and the probability."""
    middle, absorbing = len(cells) // 2, sde.absorbing and side < 0
    limit = side * mode + _FAR * width if is_identity(sde) else depth_limit(sde, side)
    edge, gamma, y = mode, 0.0, 0.0
    wanted = 2.0 * width if is_identity(sde) else min(2.0 * width, 2.0)
    peak, summit = _log_weight(sde, mode), mode
    # The peak last passed, and the next with its width and log density, once it has been sought.
    last, ahead, ahead_width, ahead_level = mode, math.nan, width, -math.inf
    sought, divided = sde.law != NUMERICAL or sde.absorbing, False
    count, coarse, failures, idle = 0, 0, 0, 0
    while count < middle and failures < 60:
        wanted = min(wanted, 0.5 * (limit - side * edge), 2.0 if absorbing else math.inf)
        half = _up_to_kink(sde, edge, side, wanted, width)
        centre, end = edge + side * half, edge + 2.0 * side * half
        g, weight = generator(sde, nodes(centre, half))
        g, speed = g * half, sqrt(0.5 * weight) * half
        across, length = integral(g), integral(speed)
        log_density = gamma + cumulative(g) - (across if side < 0 else 0.0) + log(weight)
        top = largest(log_density)
        span = top + largest(-log_density)
        usable = abs(across + length + integral(log_density)) < math.inf

        ceiling, depth = top, _DEEPEST_TAIL if detailed else _NEGLIGIBLE
        if not math.isnan(ahead):
            # The nodes may miss the next peak, or its flank.
            at_end = gamma + side * across + _log_weight(sde, end)
            ceiling = max(top, ahead_level if side * ahead < side * end else at_end)
            depth = _DEEPEST_TROUGH if detailed else depth
        matters = absorbing or ceiling + max(0.0, math.log(half / width)) > peak - depth
        if usable and not (matters or sought):
            sought = True
            ahead, ahead_width = next_peak(sde, last, edge, side)
            if math.isinf(ahead):
                return Flank(0, peak, summit, False, False)
            if not math.isnan(ahead):
                ahead_level = gamma + integrals(sde, edge, ahead)[0] + _log_weight(sde, ahead)
                idle = 0 if ahead_level > peak - depth else idle + 1
                ahead, divided = ahead if idle <= _IDLE_PEAKS else math.nan, True
                continue
        if detailed and usable and not matters and math.isnan(ahead):
            return Flank(count, peak, summit, False, divided)

        tolerance = 1e-8 if matters else 1e-3 if math.isnan(ahead) else 1e-5
        tolerance = max(tolerance, 8.0 * grain(sde, centre) / half) + rounding(sde, end)
        smooth = roughness(g) < tolerance * (1.0 + abs(across))
        if matters:
            smooth = smooth and roughness(exp(log_density - top)) < 100.0 * tolerance
        if not usable or (matters and span > _SPAN) or not (smooth or half < 1e-6 * width):
            if not usable and coarse > 0 and math.isnan(ahead):
                break
            if not usable and count > 0 and half < 1e-3 * abs(edge - last):
                # The formulas overflow, far out in a heavy tail.
                return Flank(count, peak, summit, True, divided)
            wanted = 0.6 * half
            failures += 1
            continue

        if rounding(sde, end) > 1e-10:
            error = log_weight_error(sde, nodes(centre, half))
            log_density, weight = log_density - error, weight * exp(-error)
        cell = cells[middle + count if side > 0 else middle - 1 - count]
        store(cell, S, nodes(centre, half))
        store(cell, Y, y + cumulative(speed) - (length if side < 0 else 0.0))
        store(cell, WEIGHT, weight)
        store(cell, LOG_DENSITY, log_density)
        store(cell, SURVIVAL, spread(1.0))
        cell[HALF] = half
        edge, gamma, y = end, gamma + side * across, y + side * length
        if top > peak:
            peak, summit = top, centre
        count, failures, coarse = count + 1, 0, 0 if matters else coarse + 1
        if side * edge > side * ahead:
            last, width, ahead, sought, coarse = ahead, ahead_width, math.nan, False, 0
        if side * edge >= limit - 1e-9 * half:
            return Flank(count, peak, summit, matters or not is_identity(sde), divided)
        if absorbing and (top < peak - UNREACHED or (span < 1e-9 and edge < mode - 20.0)):
            return Flank(count, peak, summit, False, divided)
        if coarse and sde.absorbing:
            return Flank(count - 1, peak, summit, False, divided)
        if sought and math.isnan(ahead) and (coarse > 5 or top - span < peak - 3000.0):
            return Flank(count, peak, summit, False, divided)
        if half == wanted:
            wanted *= min(2.0, 0.75 * _SPAN / span) if matters else 2.0
    complete = coarse > 0 and math.isnan(ahead)
    return Flank(count if complete else 0, peak, summit, False, divided)
