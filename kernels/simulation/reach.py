"""Cells in s that cover all that a path can reach in a given time.

A path gets from a to b within a time T with a probability of at most exp(λT - ∫w ds), for any
λ > 0, where w = √(g²/4 + λR) - g/2 is about the slope of log u for u'' + g u' = λRu.
"""

import math

import numpy as np

from kernels.chart import (
    depth_limit,
    first_kink,
    generator,
    is_identity,
    rounding,
    ulp,
    ulp_roughness,
)
from kernels.jit import Floats, entry, lean
from kernels.layout import Sde
from kernels.program import bind
from kernels.quadrature import WEIGHTS, integral, nodes, roughness
from kernels.simd.elementary import exp
from kernels.simd.lanes import WIDTH, Lanes, broadcast, lane, lane_numbers, largest, sqrt

# Why the cells end.
OUT_OF_REACH, END_OF_CHART, TOO_MANY = range(3)
# The most cells on one side, which bounds the work and the memory.
_CAPACITY = 20_000
# Minus the log of a probability that never occurs.
_NEVER = 60.0
# Coefficients beyond this have squares that overflow: the path has left the range of doubles.
_HUGE = 1e100
# An R below this is about to underflow.
_LEAST_R = 1e-300
# The sixteen λ start at 1/T and rise in this ratio, so that one is near the best.
_RATE_RATIO = 4.0
# Across a cell that is smooth to this tolerance, g may change by so many times its least size,
# and R by this factor.
_SMOOTH, _SMOOTH_CHANGE, _SMOOTH_RATIO = 1e-7, 4.0, 60.0
# Across any other, Γ must be this near a straight line, and R this near a constant.
_ROUGH_CHANGE, _ROUGH_RATIO = 0.05, 1.001
# The first half-width: on the real line a share of a free path's spread, but at least so many
# ulps; in a log chart, the third.
_FIRST_SHARE, _FIRST_ULPS, _FIRST_LOG_HALF = 1e-4, 1e4, 0.01
# At a singularity, a cell shrinks to this share of the last, or to so many ulps, and no further.
_FINEST_SHARE, _FINEST_ULPS = 1e-14, 1e3
# Formulas that fail on a cell this small beside its distance from the start have overflowed.
_OVERFLOW_SHARE = 1e-2
# A last edge may miss the chart's limit by this share of a cell.
_SLIVER = 1e-9


@lean
def _is_fine(sde: Sde, edge: float, end: float, g: Lanes, R: Lanes) -> bool:
    """Whether straight lines between a few hundred nodes would follow the drift."""
    half = 0.5 * abs(end - edge)
    change = (largest(g) + largest(-g)) * half
    ratio = largest(R) / -largest(-R)
    tolerance = _SMOOTH + rounding(sde, end) + ulp_roughness(sde, end, half)
    smooth = roughness(g) * half < tolerance * (1.0 + change + abs(integral(g)) * half)
    smooth = smooth and roughness(R) < tolerance * largest(R)
    if not smooth or first_kink(sde, edge, end) != end:
        return change < _ROUGH_CHANGE and ratio < _ROUGH_RATIO
    return change < _SMOOTH_CHANGE * (1.0 - largest(-abs(g)) * half) and ratio < _SMOOTH_RATIO


@lean
def _log_odds(outward: Lanes, R: Lanes, rates: Lanes) -> Lanes:
    """∫w over a cell of half-width 1, for each λ in `rates`."""
    result = broadcast(0.0)
    for node in range(WIDTH):
        pull, source = 0.5 * lane(outward, node), rates * lane(R, node)
        root = sqrt(pull * pull + source)
        result += WEIGHTS[node] * (source / (root + pull) if pull > 0 else root - pull)
    return result


@entry
def cover(
    sde: Sde, params: Floats, start: float, beyond: float, side: float, duration: float
) -> tuple[Floats, int]:
    """Edges from `start` to `beyond`, then as far as `duration` allows; and why they end."""
    bind(sde.program, params)
    edges, limit = np.empty(_CAPACITY), depth_limit(sde, side)
    edge, count = start, 1
    edges[0] = start
    rates = exp(lane_numbers() * math.log(_RATE_RATIO)) / duration
    log_odds = -duration * rates
    # Cells begin small and at most double, so that no feature near the start is overlooked.
    half = _FIRST_SHARE * math.sqrt(2.0 * duration / lane(generator(sde, broadcast(start))[1], 0))
    half = max(half, _FIRST_ULPS * ulp(sde, start)) if is_identity(sde) else _FIRST_LOG_HALF
    while count < _CAPACITY:
        if side * edge >= limit - _SLIVER * half:
            return edges[:count], END_OF_CHART
        half = min(half, 0.5 * (limit - side * edge))
        smallest = max(_FINEST_SHARE * half, _FINEST_ULPS * ulp(sde, edge))
        while True:
            end = edge + 2.0 * side * half
            g, R = generator(sde, nodes(edge + side * half, half))
            size = integral(abs(g) / sqrt(R)) * math.sqrt(duration)
            usable = size < _HUGE and largest(R) < math.inf and largest(-R) < -_LEAST_R
            if not usable and half < max(smallest, _OVERFLOW_SHARE * abs(edge - start)):
                return edges[:count], END_OF_CHART
            if usable and (half < smallest or _is_fine(sde, edge, end, g, R)):
                break
            half *= 0.5
        if side * edge >= side * beyond:
            log_odds += half * _log_odds(side * g, R, rates)
        edge, edges[count] = end, end
        count, half = count + 1, 2.0 * half
        if largest(log_odds) > _NEVER:
            return edges[:count], OUT_OF_REACH
    return edges[:count], TOO_MANY
