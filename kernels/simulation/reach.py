"""Cells in s that cover all that a path can reach in a given time.

A path gets from a to b within a time T with a probability of at most exp(λT - ∫w ds), for any
λ > 0, where w = √(g²/4 + λR) - g/2 is about the slope of log u for u'' + g u' = λRu.
"""

import math

import numpy as np

from kernels.chart import depth_limit, first_kink, generator, grain, is_identity, rounding
from kernels.jit import Floats, entry, lean
from kernels.layout import Sde
from kernels.program import bind
from kernels.quadrature import WEIGHTS, integral, nodes, roughness
from kernels.simd.elementary import exp
from kernels.simd.lanes import WIDTH, Lanes, lane, lane_numbers, largest, spread, sqrt

# Why the cells end.
OUT_OF_REACH, END_OF_CHART, TOO_MANY = range(3)
_CAPACITY = 20_000
# Minus the log of a probability that never occurs.
_NEVER = 60.0
# Coefficients beyond this have squares that overflow: the path has left the range of doubles.
_HUGE = 1e100


@lean
def _is_fine(sde: Sde, edge: float, end: float, g: Lanes, weight: Lanes) -> bool:
    """Whether straight lines between a few hundred nodes would follow the drift."""
    half = 0.5 * abs(end - edge)
    change = (largest(g) + largest(-g)) * half
    ratio = largest(weight) / -largest(-weight)
    tolerance = 1e-7 + rounding(sde, end) + 8.0 * grain(sde, end) / half
    smooth = roughness(g) * half < tolerance * (1.0 + change + abs(integral(g)) * half)
    smooth = smooth and roughness(weight) < tolerance * largest(weight)
    if not smooth or first_kink(sde, edge, end) != end:
        return change < 0.05 and ratio < 1.001
    return change < 4.0 * (1.0 - largest(-abs(g)) * half) and ratio < 60.0


@lean
def _log_odds(outward: Lanes, weight: Lanes, rates: Lanes) -> Lanes:
    """∫w over a cell of half-width 1, for each λ in `rates`."""
    result = spread(0.0)
    for node in range(WIDTH):
        pull, source = 0.5 * lane(outward, node), rates * lane(weight, node)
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
    rates = exp(lane_numbers() * math.log(4.0)) / duration
    log_odds = -duration * rates
    # Cells begin small and at most double, so that no feature near the start is overlooked.
    half = 1e-4 * math.sqrt(2.0 * duration / lane(generator(sde, spread(start))[1], 0))
    half = max(half, 1e4 * grain(sde, start)) if is_identity(sde) else 0.01
    while count < _CAPACITY:
        if side * edge >= limit - 1e-9 * half:
            return edges[:count], END_OF_CHART
        half = min(half, 0.5 * (limit - side * edge))
        smallest = max(1e-14 * half, 1e3 * grain(sde, edge))
        while True:
            end = edge + 2.0 * side * half
            g, weight = generator(sde, nodes(edge + side * half, half))
            size = integral(abs(g) / sqrt(weight)) * math.sqrt(duration)
            usable = size < _HUGE and largest(weight) < math.inf and largest(-weight) < -1e-300
            if not usable and half < max(smallest, 1e-2 * abs(edge - start)):
                return edges[:count], END_OF_CHART
            if usable and (half < smallest or _is_fine(sde, edge, end, g, weight)):
                break
            half *= 0.5
        if side * edge >= side * beyond:
            log_odds += half * _log_odds(side * g, weight, rates)
        edge, edges[count] = end, end
        count, half = count + 1, 2.0 * half
        if largest(log_odds) > _NEVER:
            return edges[:count], OUT_OF_REACH
    return edges[:count], TOO_MANY
