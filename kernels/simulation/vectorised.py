"""Follow sixteen paths at once, one in each lane, where all steps are linear and the table even.

Lanes never mix, and each does the arithmetic of `scheme`, so a path is the same to the bit.
"""

import math

import numpy as np

from kernels.jit import Floats, inlined, lean
from kernels.simd.lanes import Lanes, lane_numbers, load, store, where_less
from kernels.simd.words import lanes_less, look_up, rounded, truncated
from kernels.simulation.drift import CURVATURE, STEP, VALUE
from kernels.simulation.generator import State, normals
from kernels.simulation.scheme import (
    HOPPING_STEPS,
    MOST_STEPS,
    between,
    linear_step,
    visits_boundary,
)
from kernels.simulation.tables import Tables

# A step of all lanes takes about as long as this many steps of one path.
_FEWEST_PATHS = 3
# Steps add up to their gap only to rounding, so a gap this near the horizon may pass it.
_SHORT_OF_HORIZON = 0.999
_COLUMNS = STEP + 1


@lean
def longest_vectorised_gap(tables: Tables, paths: int) -> float:
    """Shorter gaps consist of linear steps alone. It is 0 where lanes do not serve."""
    if paths < _FEWEST_PATHS or len(tables.nodes) or visits_boundary(tables):
        return 0.0
    longest = _SHORT_OF_HORIZON * tables.horizon
    for row in range(len(tables.drift) if len(tables.wells) > 1 else 0):
        longest = min(longest, HOPPING_STEPS * tables.drift[row, STEP])
    return longest


@inlined
def _clipped(value: Lanes, low: float, high: float) -> Lanes:
    return where_less(low, value, where_less(value, high, value, high), low)


@inlined
def _reflected(y: Lanes, low: float, high: float) -> Lanes:
    if not lanes_less(y, low) | lanes_less(high, y):
        return y
    mirrored = where_less(y, low, 2.0 * low - y, where_less(high, y, high - (y - high), y))
    return _clipped(mirrored, low, high)


@inlined
def advance_lanes(
    rng: np.random.Generator,
    state: State,
    streams: State,
    tables: Tables,
    places: Floats,
    paths: int,
    gap: float,
) -> None:
    """Move the first `paths` of sixteen values of y through a gap. Lanes that are done wait."""
    drift, (low, high), count = tables.drift, tables.bounds, len(tables.drift)
    y, remaining = load(places, 0), where_less(lane_numbers(), paths, gap, 0.0)
    for _ in range(MOST_STEPS):
        if not lanes_less(0.0, remaining):
            store(places, 0, y)
            return
        normal = normals(rng, state, streams, remaining)
        position = rounded(y * (count / high)) - 0.5
        cell = truncated(_clipped(position, 0.0, count - 2.0))
        share, row = position - cell, cell * _COLUMNS
        b, slope = look_up(drift, row, VALUE)
        curvature, longest = look_up(drift, row, CURVATURE)
        next_b, next_slope = look_up(drift, row, _COLUMNS + VALUE)
        next_curvature, _ = look_up(drift, row, _COLUMNS + CURVATURE)
        b, slope = between(b, next_b, share), between(slope, next_slope, share)
        h = where_less(longest, remaining, longest, remaining)
        moved = linear_step(y, b, slope, between(curvature, next_curvature, share), h, normal)
        y = _reflected(where_less(0.0, remaining, moved, y), low, high)
        remaining = remaining - h
    store(places, 0, y * math.nan)
