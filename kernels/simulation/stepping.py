"""Simulate any model in y, with weak order 2 and steps tied to its local time scale.

Far from any boundary a step is exact for the linearised drift, with a correction for its
curvature. Where a boundary is visited, an exact Bessel step is split from the rest of the drift.
y is ±∞ once a path has left the domain for good, and NaN if it could not be followed.
"""

import math

import numpy as np

from kernels.chart import from_chart, to_chart
from kernels.jit import Floats, entry, inlined, kernel, lean
from kernels.layout import Sde
from kernels.simd.elementary import load_from, store_from
from kernels.simd.lanes import WIDTH, lane, spread, where_less
from kernels.simulation.closed_form import FAR, noncentral_chi_square
from kernels.simulation.drift import CURVATURE, SLOPE, STEP, VALUE
from kernels.simulation.generator import State, reseed
from kernels.simulation.tables import CDF, REFLECTS, SPEED, S, Tables, Y
from kernels.simulation.wells import BARRIER, BOTTOM, LEFTWARD, RIGHTWARD

# A gap that needs more steps, about a second's work, is given up.
MOST_STEPS = 50_000_000
# One that would need more than the first of these leaps between wells, and steps only through a
# stretch of the second at each end.
_LEAP_STEPS, _SETTLING_STEPS = 1e6, 5e3


@inlined
def _bracket(nodes: Floats, at: float) -> int:
    low, high = 0, len(nodes) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[middle] <= at else (low, middle)
    return low


@lean
def _convert(tables: Tables, at: float, to_y: bool) -> float:
    """y at s, or s at y: cubic between the nodes, and a power law beyond them."""
    chart, last = tables.chart, tables.chart.shape[1] - 1
    source, target = (chart[S], chart[Y]) if to_y else (chart[Y], chart[S])
    if not source[0] <= at <= source[last]:
        node, side = (0, -1.0) if at < source[0] else (last, 1.0)
        power, boundary = tables.powers[int(side > 0)], tables.bounds[int(side > 0)]
        margin = chart[Y, node] - boundary
        if math.isnan(power) or margin == 0.0:
            return target[node]
        if to_y:
            return boundary + margin * math.exp(-side * power * (at - source[node]))
        return target[node] - side * max(math.log((at - boundary) / margin) / power, -700.0)
    low = _bracket(source, at)
    width, rise = source[low + 1] - source[low], target[low + 1] - target[low]
    left = width * (chart[SPEED, low] if to_y else 1.0 / chart[SPEED, low]) - rise
    right = width * (chart[SPEED, low + 1] if to_y else 1.0 / chart[SPEED, low + 1]) - rise
    share = (at - source[low]) / width
    return target[low] + share * (rise + (1.0 - share) * ((1.0 - share) * left - share * right))


@lean
def _quantile(tables: Tables, level: float) -> float:
    cdf, y = tables.chart[CDF], tables.chart[Y]
    if level < cdf[0]:
        return y[0] * (level / cdf[0]) ** (1.0 / max(tables.dimensions[0], 1e-3))
    if level >= cdf[len(cdf) - 1]:
        share = ((1.0 - level) / (1.0 - cdf[len(cdf) - 1])) ** (1.0 / tables.dimensions[1])
        return tables.bounds[1] - (tables.bounds[1] - y[len(y) - 1]) * (
            share if share < 1.0 else 1.0
        )
    low = _bracket(cdf, level)
    return y[low] + (y[low + 1] - y[low]) * (level - cdf[low]) / (cdf[low + 1] - cdf[low])


@inlined
def _locate(tables: Tables, y: float) -> tuple[int, float]:
    """The row of the drift's table before y, and how far y lies toward the next."""
    nodes, count = tables.nodes, len(tables.drift)
    if len(nodes):
        cell = _bracket(nodes, y)
        return cell, min(1.0, max(0.0, (y - nodes[cell]) / (nodes[cell + 1] - nodes[cell])))
    position = y * (count / tables.bounds[1]) - 0.5
    cell = min(max(int(position), 0), count - 2)
    return cell, position - cell


@inlined
def _between(drift: Floats, cell: int, share: float, column: int) -> float:
    return drift[cell, column] + share * (drift[cell + 1, column] - drift[cell, column])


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
def _growth(z: float) -> float:
    """(e^z - 1)/z for small z."""
    return 1.0 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120))))


@lean
def _flow(tables: Tables, y: float, time: float, far: float, strength: float) -> float:
    """The midpoint rule for the regular drift, plus the Bessel term of the far boundary."""
    middle = y
    for fraction in (0.5, 1.0):
        if not abs(middle) < math.inf:
            break
        cell, share = _locate(tables, middle)
        velocity = _between(tables.drift, cell, share, VALUE) + (
            strength / (middle - far) if strength else 0.0
        )
        middle = _confine(tables, y + fraction * time * velocity)
    return middle


@kernel
def _walk(rng: np.random.Generator, tables: Tables, y: float, gap: float) -> float:
    """y after a gap, step by step until the path has forgotten its start."""
    drift, (low, high), (left, right) = tables.drift, tables.bounds, tables.dimensions
    remaining, settled = gap, 0.0
    # On an even table only the sliver at the end of a gap gets far, and its law does not matter.
    normal_from = FAR if len(tables.nodes) else 1.8e19
    for _ in range(MOST_STEPS):
        if not (remaining > 0.0 and abs(y) < math.inf):
            return y
        if (
            remaining > tables.horizon
            and tables.bulk[0] <= y <= tables.bulk[1]
            and tables.extinction * gap < 1e-9
        ):
            return _quantile(tables, rng.random())
        if settled > tables.horizon and tables.bulk[0] <= y <= tables.bulk[1]:
            survives = rng.random() < math.exp(-tables.extinction * remaining)
            return _quantile(tables, rng.random()) if survives else -math.inf
        cell, share = _locate(tables, y)
        step = min(remaining, drift[cell, STEP])
        remaining, settled = remaining - step, settled + step
        if math.isnan(left) and math.isnan(right):
            slope = _between(drift, cell, share, SLOPE) * step
            shift = _between(drift, cell, share, VALUE) * _growth(slope)
            shift += 0.25 * step * _between(drift, cell, share, CURVATURE)
            noise = math.sqrt(step * _growth(2.0 * slope)) * rng.standard_normal()
            y = _confine(tables, y + step * shift + noise)
            continue
        at_left = math.isnan(right) or (y - low < high - y and not math.isnan(left))
        near, far, dimension, other = (
            (low, high, left, right) if at_left else (high, low, right, left)
        )
        strength = 0.0 if math.isnan(other) else 0.5 * (other - 1.0)
        y = _flow(tables, y, 0.5 * step, far, strength)
        if not abs(y) < math.inf:
            return y
        centre = (y - near) ** 2 / step
        distance = math.sqrt(step * noncentral_chi_square(rng, dimension, centre, normal_from))
        if distance == 0.0 and dimension <= 0.0:
            return -math.inf if at_left else math.inf
        y = _confine(tables, low + distance if at_left else high - distance)
        y = _flow(tables, y, 0.5 * step, far, strength)
    return math.nan


@inlined
def _well_of(wells: Floats, y: float) -> int:
    well = 0
    while y > wells[well, BARRIER]:
        well += 1
    return well


@kernel
def _advance(rng: np.random.Generator, tables: Tables, y: float, gap: float) -> float:
    """y after a gap. Through most of a very long one, the path only hops from well to well."""
    wells = tables.wells
    if len(wells) < 2 or (gap > tables.horizon and tables.bulk[0] <= y <= tables.bulk[1]):
        return _walk(rng, tables, y, gap)
    step = tables.drift[_locate(tables, wells[_well_of(wells, y), BOTTOM])[0], STEP]
    if not gap > _LEAP_STEPS * step:
        return _walk(rng, tables, y, gap)
    settling = _SETTLING_STEPS * step
    well, remaining = _well_of(wells, _walk(rng, tables, y, settling)), gap - 2.0 * settling
    for _ in range(MOST_STEPS):
        bottom = wells[well, BOTTOM]
        if remaining > tables.horizon and tables.bulk[0] <= bottom <= tables.bulk[1]:
            return _quantile(tables, rng.random())
        rate = wells[well, LEFTWARD] + wells[well, RIGHTWARD]
        remaining -= rng.standard_exponential() / rate
        if not remaining > 0.0:
            return _walk(rng, tables, bottom, settling)
        well += 1 if rng.random() * rate < wells[well, RIGHTWARD] else -1
    return math.nan


@entry
def sample_by_steps(
    rng: np.random.Generator,
    state: State,
    sde: Sde,
    tables: Tables,
    gaps: Floats,
    seeds: State,
    x0: Floats,
) -> Floats:
    """Series of shape (seeds, gaps + 1); a NaN in x0 is a stationary start.

    A path that leaves the domain stays at that end. If one cannot be followed, there are no rows.
    """
    series = np.empty((len(seeds), len(gaps) + 1))
    lowest, highest = (
        max(np.nextafter(sde.low, math.inf), sde.low + 1e-300),
        np.nextafter(sde.high, -math.inf),
    )
    for row in range(len(seeds)):
        reseed(state, seeds[row])
        path, given = series[row], not math.isnan(x0[row])
        if given:
            y = _convert(tables, lane(to_chart(sde, spread(x0[row])), 0), True)
        else:
            y = _quantile(tables, rng.random())
        for column in range(len(path)):
            if column and not math.isinf(y):
                y = _advance(rng, tables, y, gaps[column - 1])
            if math.isnan(y):
                return series[:0]
            path[column] = y if math.isinf(y) else _convert(tables, y, False)
        for start in range(0, len(path), WIDTH):
            s = load_from(path, start)
            x = from_chart(sde, s)
            x = where_less(x, highest, where_less(lowest, x, x, lowest), highest)
            ends = where_less(s, 0.0, sde.low, sde.high)
            store_from(path, start, where_less(abs(s), math.inf, x, ends))
        if given:
            path[0] = x0[row]
    return series
