"""Follow one path of dy = b(y) dt + dW, with weak order 2 and steps h tied to its local time scale.

Far from any boundary a step is exact for the linearised drift, with a correction for its
curvature. Where a boundary is visited, an exact Bessel step is split from the rest of the drift.
y is ±∞ once a path has left the domain for good, and NaN if it could not be followed.
"""

import math
from typing import Any

import numpy as np

from kernels.jit import Floats, inlined, lean
from kernels.simd.words import rounded
from kernels.simulation.closed_form import FAR, noncentral_chi_square
from kernels.simulation.coordinates import quantile
from kernels.simulation.drift import CURVATURE, SLOPE, STEP, VALUE
from kernels.simulation.guide import bisect
from kernels.simulation.tables import REFLECTS, Tables
from kernels.simulation.wells import BARRIER, BOTTOM, LEFTWARD, RIGHTWARD

Real = Any  # a float or lanes

# A gap that needs more steps, about a second's work, is given up.
MOST_STEPS = 50_000_000
# One that would need more than the first of these hops between wells, and steps only through a
# stretch of the second at each end.
HOPPING_STEPS, _SETTLING_STEPS = 1e6, 5e3
# A smaller chance of dying out within a gap is neglected.
_SAFE = 1e-9
# On an even table only the sliver at the end of a gap gets this far, and its error is negligible.
_FAR_ON_EVEN_TABLE = 1.8e19


@inlined
def between(here: Real, following: Real, share: Real) -> Real:
    return here + rounded(share * (following - here))


@inlined
def _growth(z: Real) -> Real:
    """E(z) = (eᶻ - 1)/z for small z."""
    tail = 1 / 6 + rounded(z * (1 / 24 + rounded(z * (1 / 120))))
    return 1.0 + rounded(z * (1 / 2 + rounded(z * tail)))


@inlined
def linear_step(y: Real, b: Real, slope: Real, curvature: Real, h: Real, normal: Real) -> Real:
    """y + h·(b·E(b′h) + b″h/4) + √(h·E(2b′h))·normal."""
    velocity = rounded(b * _growth(slope * h)) + rounded(0.25 * h * curvature)
    return y + rounded(h * velocity) + rounded(math.sqrt(h * _growth(2.0 * (slope * h))) * normal)


@inlined
def visits_boundary(tables: Tables) -> bool:
    return not (math.isnan(tables.dimensions[0]) and math.isnan(tables.dimensions[1]))


@inlined
def _locate(tables: Tables, y: float) -> tuple[int, float]:
    """The row of the drift's table before y, and how far y lies toward the next."""
    nodes, count = tables.nodes, len(tables.drift)
    if len(nodes):
        cell = bisect(nodes, y, 0, len(nodes) - 1)
        return cell, min(1.0, max(0.0, (y - nodes[cell]) / (nodes[cell + 1] - nodes[cell])))
    position = y * (count / tables.bounds[1]) - 0.5
    cell = min(max(int(position), 0), count - 2)
    return cell, position - cell


@inlined
def _read(drift: Floats, cell: int, share: float, column: int) -> float:
    return between(drift[cell, column], drift[cell + 1, column], share)


@inlined
def _confine(tables: Tables, y: float) -> float:
    low, high = tables.bounds
    if low <= y <= high or not abs(y) < math.inf:
        return y
    beyond = tables.exits[0] if y < low else tables.exits[1]
    if beyond != REFLECTS:
        return beyond
    return min(high, 2.0 * low - y) if y < low else max(low, high - (y - high))


@inlined
def _flow(tables: Tables, y: float, time: float, far: float, strength: float) -> float:
    """The midpoint rule for the regular drift, plus the far boundary's strength/(y - far)."""
    middle = y
    for fraction in (0.5, 1.0):
        if not abs(middle) < math.inf:
            break
        cell, share = _locate(tables, middle)
        push = strength / (middle - far) if strength else 0.0
        velocity = _read(tables.drift, cell, share, VALUE) + push
        middle = _confine(tables, y + fraction * time * velocity)
    return middle


@inlined
def _bessel_step(rng: np.random.Generator, tables: Tables, y: float, h: float) -> float:
    """Half the flow, a Bessel process about the nearer visited boundary, and the other half."""
    (low, high), (left, right) = tables.bounds, tables.dimensions
    at_left = math.isnan(right) or (y - low < high - y and not math.isnan(left))
    near, far, dimension, other = (low, high, left, right) if at_left else (high, low, right, left)
    strength = 0.0 if math.isnan(other) else 0.5 * (other - 1.0)
    y = _flow(tables, y, 0.5 * h, far, strength)
    if not abs(y) < math.inf:
        return y
    normal_from = FAR if len(tables.nodes) else _FAR_ON_EVEN_TABLE
    square = h * noncentral_chi_square(rng, dimension, (y - near) ** 2 / h, normal_from)
    if square == 0.0 and dimension <= 0.0:
        return -math.inf if at_left else math.inf
    y = _confine(tables, low + math.sqrt(square) if at_left else high - math.sqrt(square))
    return _flow(tables, y, 0.5 * h, far, strength)


@inlined
def _in_bulk(tables: Tables, y: float) -> bool:
    return tables.bulk[0] <= y <= tables.bulk[1]


@inlined
def _decorrelates(tables: Tables, y: float, remaining: float, gap: float) -> bool:
    """Whether a path at y ends its gap as a stationary draw."""
    return remaining > tables.horizon and _in_bulk(tables, y) and tables.extinction * gap < _SAFE


@lean
def _integrate(rng: np.random.Generator, tables: Tables, y: float, gap: float) -> float:
    """y after a gap, step by step until the path has forgotten its start."""
    drift, remaining, elapsed = tables.drift, gap, 0.0
    for _ in range(MOST_STEPS):
        if not (remaining > 0.0 and abs(y) < math.inf):
            return y
        if _decorrelates(tables, y, remaining, gap):
            return quantile(tables, rng.random())
        if elapsed > tables.horizon and _in_bulk(tables, y):
            survives = rng.random() < math.exp(-tables.extinction * remaining)
            return quantile(tables, rng.random()) if survives else -math.inf
        cell, share = _locate(tables, y)
        h = min(remaining, drift[cell, STEP])
        remaining, elapsed = remaining - h, elapsed + h
        if visits_boundary(tables):
            y = _bessel_step(rng, tables, y, h)
        else:
            b, slope = _read(drift, cell, share, VALUE), _read(drift, cell, share, SLOPE)
            curvature = _read(drift, cell, share, CURVATURE)
            y = _confine(tables, linear_step(y, b, slope, curvature, h, rng.standard_normal()))
    return math.nan


@inlined
def _well_of(wells: Floats, y: float) -> int:
    well = 0
    while y > wells[well, BARRIER]:
        well += 1
    return well


@lean
def _integrate_or_hop(rng: np.random.Generator, tables: Tables, y: float, gap: float) -> float:
    """y after a gap. Through most of a very long one, the path only hops from well to well."""
    wells = tables.wells
    h = tables.drift[_locate(tables, wells[_well_of(wells, y), BOTTOM])[0], STEP]
    if not gap > HOPPING_STEPS * h:
        return _integrate(rng, tables, y, gap)
    settling = _SETTLING_STEPS * h
    well, remaining = _well_of(wells, _integrate(rng, tables, y, settling)), gap - 2.0 * settling
    for _ in range(MOST_STEPS):
        bottom = wells[well, BOTTOM]
        if remaining > tables.horizon and _in_bulk(tables, bottom):
            return quantile(tables, rng.random())
        rate = wells[well, LEFTWARD] + wells[well, RIGHTWARD]
        remaining -= rng.standard_exponential() / rate
        if not remaining > 0.0:
            return _integrate(rng, tables, bottom, settling)
        well += 1 if rng.random() * rate < wells[well, RIGHTWARD] else -1
    return math.nan


@inlined
def advance(rng: np.random.Generator, tables: Tables, y: float, gap: float) -> float:
    """y after a gap."""
    if math.isinf(y):
        return y
    if _decorrelates(tables, y, gap, gap):
        return quantile(tables, rng.random())
    if len(tables.wells) < 2:
        return _integrate(rng, tables, y, gap)
    return _integrate_or_hop(rng, tables, y, gap)
