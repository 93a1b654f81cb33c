"""Solve u'' + g u' = λ R u on a mesh, for the sixteen λ of a contour at once.

Each cell gets two Taylor series. Sweeps from both ends then combine them into the solutions
that meet the left and the right boundary condition, each scaled to 1 at the cell's centre.
"""

import math

from kernels.exact.mesh import (
    BLOCK,
    FIRST_CELL,
    G_DEGREE,
    G_SERIES,
    GAMMA_AT,
    GAMMA_SERIES,
    HALF,
    LENGTH,
    LOG_GROWTH,
    MAX_TERMS,
    R_DEGREE,
    R_SERIES,
    SERIES_SIZE,
    TERMS,
    Y_AT,
    Contour,
    Mesh,
    edge_values,
    flux_slope,
)
from kernels.jit import Floats, inlined, lean
from kernels.layout import Sde
from kernels.simd.complexes import (
    PAIR,
    Pair,
    load_pair,
    over,
    plus_scaled,
    plus_times,
    root,
    scaled,
    size,
    store_pair,
    times,
)
from kernels.simd.elementary import exp
from kernels.simd.lanes import Lanes, item, lane, lane_numbers, largest, spread, where_less

TERM = 2 * PAIR
# Value and slope of both series at the left and right end; u'/u of the left and right solution;
# the left one at the previous centre, divided by e^LOG_GROWTH; and 1/Wronskian.
_ENDS = SERIES_SIZE
_RATIOS = _ENDS + 8 * PAIR
PREVIOUS = _RATIOS + 2 * PAIR
INVERSE_WRONSKIAN = PREVIOUS + PAIR
_TOLERANCE = 1e-12


@inlined
def contour_nodes(contour: Contour) -> Pair:
    return spread(contour.offset), (lane_numbers() + 0.5) * contour.spacing


@lean
def _expand(cell: Floats, block: Floats, eigenvalue: Pair, importance: Lanes) -> Lanes:
    """Write the series with (u, u') = (1, 0) and (0, 1); return the size of their last terms."""
    zero, one = (spread(0.0), spread(0.0)), (spread(1.0), spread(0.0))
    store_pair(block, 0, one)
    store_pair(block, PAIR, zero)
    store_pair(block, TERM, zero)
    store_pair(block, TERM + PAIR, one)
    g_degree, r_degree = int(cell[G_DEGREE]), int(cell[R_DEGREE])
    # Near a boundary the first series' tiny slope is the probability flux: keep its digits.
    emphasis = 1.0 / min(1.0, lane(size(eigenvalue), 0) * cell[R_SERIES])
    terms, previous, tail = 2, spread(1.0), spread(1.0)
    while terms < MAX_TERMS:
        n = terms - 2
        even, odd = zero, zero
        for j in range(min(n, r_degree), -1, -1):
            even = plus_scaled(even, item(cell, R_SERIES + j), load_pair(block, TERM * (n - j)))
            odd = plus_scaled(
                odd, item(cell, R_SERIES + j), load_pair(block, TERM * (n - j) + PAIR)
            )
        even, odd = times(eigenvalue, even), times(eigenvalue, odd)
        for j in range(min(n, g_degree), -1, -1):
            power = n - j + 1
            factor = -power * item(cell, G_SERIES + j)
            even = plus_scaled(even, factor, load_pair(block, TERM * power))
            odd = plus_scaled(odd, factor, load_pair(block, TERM * power + PAIR))
        factor = 1.0 / (terms * (terms - 1))
        even, odd = scaled(factor, even), scaled(factor, odd)
        store_pair(block, TERM * terms, even)
        store_pair(block, TERM * terms + PAIR, odd)
        terms += 1
        if terms > 12:
            latest = emphasis * size(even) + size(odd)
            tail, previous = latest + 0.2 * previous, latest
            if largest(tail * importance) < _TOLERANCE:
                break
    cell[TERMS] = terms
    return tail


@lean
def _sum_at_ends(block: Floats, terms: int) -> None:
    zero = spread(0.0), spread(0.0)
    for series in range(2):
        even, odd, even_slope, odd_slope = zero, zero, zero, zero
        for n in range(0, terms, 2):
            term = load_pair(block, TERM * n + PAIR * series)
            even, even_slope = plus_scaled(even, 1.0, term), plus_scaled(even_slope, 1.0 * n, term)
        for n in range(1, terms, 2):
            term = load_pair(block, TERM * n + PAIR * series)
            odd, odd_slope = plus_scaled(odd, 1.0, term), plus_scaled(odd_slope, 1.0 * n, term)
        for end in range(2):
            at, side = _ENDS + PAIR * (4 * end + 2 * series), 2.0 * end - 1.0
            store_pair(block, at, plus_scaled(even, side, odd))
            store_pair(block, at + PAIR, plus_scaled(odd_slope, side, even_slope))


@lean
def end_condition(sde: Sde, cell: Floats, side: float, eigenvalue: Pair) -> Pair:
    """du/ds over u at a mesh's end: no flux, or for an absorbing end the solution that vanishes."""
    g, weight, slope = edge_values(sde, cell, side)
    inward = -side * (g + flux_slope(sde, slope, side))
    source = scaled(weight, eigenvalue)
    radical = root((source[0] + 0.25 * inward * inward, source[1]))
    ratio = radical[0] + 0.5 * abs(inward), radical[1]
    return scaled(-side / cell[HALF], over(source, ratio) if inward > 0 else ratio)


@inlined
def _through(cell: Floats, block: Floats, end: int, ratio: Pair) -> tuple[Pair, Pair, Pair, Pair]:
    """For u = f + c·g with u'/u = `ratio` at one end: c, u there, and u and u'/u at the other."""
    near, far = _ENDS + 4 * PAIR * end, _ENDS + 4 * PAIR * (1 - end)
    f, g, r = load_pair(block, near), load_pair(block, near + 2 * PAIR), scaled(-cell[HALF], ratio)
    f_slope, g_slope = load_pair(block, near + PAIR), load_pair(block, near + 3 * PAIR)
    c = scaled(-1.0, over(plus_times(f_slope, r, f), plus_times(g_slope, r, g)))
    value = plus_times(load_pair(block, far), c, load_pair(block, far + 2 * PAIR))
    slope = plus_times(load_pair(block, far + PAIR), c, load_pair(block, far + 3 * PAIR))
    return c, plus_times(f, c, g), value, scaled(1.0 / cell[HALF], over(slope, value))


@lean
def cross(
    cell: Floats, block: Floats, side: float, eigenvalue: Pair, ratio: Pair
) -> tuple[Pair, Pair]:
    """Carry u'/u across one cell toward `side`; also return the factor by which u grows."""
    _expand(cell, block, eigenvalue, spread(1.0))
    _sum_at_ends(block, int(cell[TERMS]))
    _, entering, value, ratio = _through(cell, block, int(side < 0), ratio)
    return ratio, over(value, entering)


@lean
def _sweep(mesh: Mesh, first: int, last: int, end: int, ratio: Pair) -> None:
    """Carry u'/u inward from the left (end 0) or right (end 1), across these cells."""
    handed = spread(1.0), spread(0.0)
    for count in range(last - first + 1):
        index = last - count if end else first + count
        cell, block = mesh.cells[index], mesh.solutions[BLOCK * index :]
        mix, entering, value, ratio = _through(cell, block, end, ratio)
        store_pair(block, _RATIOS + PAIR * end, mix)
        if end == 0:
            previous = over(entering, handed)
            magnitude = lane(size(previous), 0)
            store_pair(block, PREVIOUS, scaled(1.0 / magnitude, previous))
            cell[LOG_GROWTH] = math.log(magnitude)
            handed = value


@inlined
def drift_integral(cell: Floats, xi: float) -> float:
    """Γ at ξ, less Γ at the cell's centre."""
    result = 0.0
    for power in range(int(cell[G_DEGREE]), -1, -1):
        result = (result + item(cell, GAMMA_SERIES + power)) * xi
    return result


@lean
def solve(sde: Sde, mesh: Mesh, first: int, last: int, used: int, contour: Contour) -> Lanes:
    """Leave the left and right solutions in the cells with data, from `FIRST_CELL` to `used`.

    Returns their truncation error for each λ.
    """
    kappa = contour_nodes(contour)
    eigenvalue = scaled(0.5, times(kappa, kappa))
    importance = exp(-0.09 * lane_numbers() * lane_numbers())
    truncation = spread(0.0)
    for index in range(first, last + 1):
        block = mesh.solutions[BLOCK * index :]
        tail = _expand(mesh.cells[index], block, eigenvalue, importance)
        truncation = where_less(tail, truncation, truncation, tail)
        _sum_at_ends(block, int(mesh.cells[index, TERMS]))
    for end in range(2):
        cell = mesh.cells[last if end else first]
        ratio = end_condition(sde, cell, 2.0 * end - 1.0, eigenvalue)
        _sweep(mesh, FIRST_CELL if end else first, last if end else used, end, ratio)

    gamma, y, log_growth = 0.0, 0.0, 0.0
    for index in range(FIRST_CELL, used + 1):
        cell, block = mesh.cells[index], mesh.solutions[BLOCK * index :]
        cell[GAMMA_AT] = gamma - drift_integral(cell, -1.0)
        gamma = cell[GAMMA_AT] + drift_integral(cell, 1.0)
        cell[Y_AT] = y + 0.5 * cell[LENGTH]
        y += cell[LENGTH]
        log_growth += cell[LOG_GROWTH]
        cell[LOG_GROWTH] = log_growth
        left, right = load_pair(block, _RATIOS), load_pair(block, _RATIOS + PAIR)
        half = spread(cell[HALF]), spread(0.0)
        store_pair(block, INVERSE_WRONSKIAN, over(half, plus_scaled(left, -1.0, right)))
        for n in range(int(cell[TERMS])):
            even, odd = load_pair(block, TERM * n), load_pair(block, TERM * n + PAIR)
            store_pair(block, TERM * n, plus_times(even, left, odd))
            store_pair(block, TERM * n + PAIR, plus_times(even, right, odd))
    return truncation
