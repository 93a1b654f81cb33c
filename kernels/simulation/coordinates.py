"""Read a model's tables: y from the chart s, s from y, and y from a cumulative probability.

Between two nodes y(s) and s(y) are cubics. Beyond the last, the distance in y from a visited
boundary is exponential in s.
"""

import math

from kernels.jit import Floats, inlined, lean
from kernels.simulation.guide import bisect, bracket
from kernels.simulation.tables import CDF, SPEED, S, Tables, Y

# s goes no further than this beyond the table, so that e^s stays a number.
_DEEPEST = 700.0
# The least dimension of a boundary, so that its reciprocal is finite.
_LEAST_DIMENSION = 1e-3


@inlined
def _cubic(u: Floats, f: Floats, node: int, slopes: tuple[float, float], at: float) -> float:
    """Hermite's cubic for f(u) from a node to the next, given df/du at both."""
    width, rise = u[node + 1] - u[node], f[node + 1] - f[node]
    left, right = width * slopes[0] - rise, width * slopes[1] - rise
    share = (at - u[node]) / width
    return f[node] + share * (rise + (1.0 - share) * ((1.0 - share) * left - share * right))


@lean
def _beyond_the_table(tables: Tables, at: float, side: float, to_y: bool) -> float:
    """y - boundary = (y₀ - boundary)·exp(-side·power·(s - s₀)), solved for y or for s."""
    end = int(side > 0)
    s0, y0 = tables.chart[S, -end], tables.chart[Y, -end]
    power, boundary = tables.powers[end], tables.bounds[end]
    if math.isnan(power) or y0 == boundary:
        return y0 if to_y else s0
    if to_y:
        return boundary + (y0 - boundary) * math.exp(-side * power * (at - s0))
    return s0 - side * max(math.log((at - boundary) / (y0 - boundary)) / power, -_DEEPEST)


@lean
def y_at(tables: Tables, at: float) -> float:
    s, y, speed = tables.chart[S], tables.chart[Y], tables.chart[SPEED]
    if not s[0] <= at <= s[-1]:
        return _beyond_the_table(tables, at, -1.0 if at < s[0] else 1.0, True)
    node = bisect(s, at, 0, len(s) - 1)
    return _cubic(s, y, node, (speed[node], speed[node + 1]), at)


@lean
def replace_y_by_s(tables: Tables, path: Floats) -> None:
    """Infinite values stay."""
    s, y, speed = tables.chart[S], tables.chart[Y], tables.chart[SPEED]
    for index in range(len(path)):
        at = path[index]
        if y[0] <= at <= y[-1]:
            node = bracket(y, tables.y_guide, at)
            path[index] = _cubic(y, s, node, (1.0 / speed[node], 1.0 / speed[node + 1]), at)
        elif not math.isinf(at):
            path[index] = _beyond_the_table(tables, at, -1.0 if at < y[0] else 1.0, False)


@inlined
def quantile(tables: Tables, level: float) -> float:
    """Beyond the table, the mass within a distance d of a boundary goes as d to its dimension."""
    cdf, y = tables.chart[CDF], tables.chart[Y]
    if level < cdf[0]:
        return y[0] * (level / cdf[0]) ** (1.0 / max(tables.dimensions[0], _LEAST_DIMENSION))
    if not level < cdf[-1]:
        share = ((1.0 - level) / (1.0 - cdf[-1])) ** (1.0 / tables.dimensions[1])
        return tables.bounds[1] - (tables.bounds[1] - y[-1]) * (share if share < 1.0 else 1.0)
    node = bracket(cdf, tables.cdf_guide, level)
    return y[node] + (y[node + 1] - y[node]) * (level - cdf[node]) / (cdf[node + 1] - cdf[node])
