"""Cells in s on which g and R are polynomials and the resolvent equation is mild."""

import math
from typing import NamedTuple

from kernels.chart import absorbs, depth_limit, first_kink, generator, grain, log_slopes, rounding
from kernels.jit import Floats, kernel, lean
from kernels.layout import Sde
from kernels.quadrature import integral, nodes, power_series, roughness
from kernels.simd.complexes import PAIR
from kernels.simd.lanes import WIDTH, lane, lane_numbers, largest, spread, sqrt, store

CAPACITY = 512
FIRST_CELL = 128
MAX_TERMS = 44
# The error of the condition at a mesh's end is damped by e^-MARGIN before it meets the data.
MARGIN = 26.0
# An end condition with this log error needs no damping, and could not get any where δ is tiny.
_EXACT_END = -23.0
_ENOUGH_CELLS = 48
# Where the drift sets their size, an interval of this many half cells will not fit.
_HOPELESS = 8.0 * CAPACITY
# Largest growth exponent of a solution over half a cell.
_PHASE = 2.6
_TOLERANCE = 1e-10

# A cell's row: coefficients of w·g, w²·R and Γ/ξ in ξ = (s - centre)/w, then these scalars.
G_SERIES, R_SERIES, GAMMA_SERIES = 0, WIDTH, 2 * WIDTH
CENTRE, HALF, G_DEGREE, R_DEGREE, LENGTH, TERMS, GAMMA_AT, Y_AT, LOG_GROWTH = range(48, 57)
ROW = 64
# A cell's solutions: the Taylor series of two, then pairs of lanes named in `solutions`.
SERIES_SIZE = 2 * PAIR * MAX_TERMS
BLOCK = SERIES_SIZE + 13 * PAIR


class Mesh(NamedTuple):
    """Work space: a row of `cells` and a block of `solutions` for each cell."""

    cells: Floats
    solutions: Floats


class Contour(NamedTuple):
    """Nodes κ = offset + i·spacing·(j + ½) of the parabola λ = κ²/2, for j up to 15.

    `steepness` is a lower bound on -d log G/dκ there, which the error estimate uses.
    """

    offset: float
    spacing: float
    steepness: float


@kernel
def mesh_in(work: Floats) -> Mesh:
    """A mesh laid over at least `CAPACITY·(ROW + BLOCK)` doubles."""
    return Mesh(work[: CAPACITY * ROW].reshape(CAPACITY, ROW), work[CAPACITY * ROW :])


@lean
def _exponent(g: float, weight: float, contour: Contour) -> float:
    # Nodes beyond the sixth weigh so little that they need not set the size of a cell.
    eigenvalue = 0.5 * (contour.offset**2 + (6.0 * contour.spacing) ** 2)
    return 0.5 * g + math.sqrt(0.25 * g * g + eigenvalue * weight)


@lean
def add_cell(
    sde: Sde, cell: Floats, edge: float, side: float, half: float, contour: Contour
) -> float:
    """Fit a cell beyond `edge`; return the half-width to try next, or NaN on failure."""
    if not half > 0:
        g, weight = generator(sde, spread(edge))
        half = 0.8 * _PHASE / _exponent(abs(lane(g, 0)), lane(weight, 0), contour)
    # Cells shrink as the digits of x run out, so that the last one ends near the limit.
    half = min(half, max(0.25, 0.25 * (depth_limit(sde, side) - side * edge)))
    wanted, end = half, edge + 2.0 * side * half
    kink = first_kink(sde, edge, end)
    half = half if kink == end else 0.5 * abs(kink - edge)
    for attempt in range(60):
        centre = edge + side * half
        g, weight = generator(sde, nodes(centre, half))
        g, weight = g * half, weight * (half * half)
        phase = _exponent(largest(abs(g)), largest(weight), contour)
        tolerance = _TOLERANCE + rounding(sde, centre + half) + rounding(sde, centre - half)
        floor = -largest(-weight)
        g_tolerance = tolerance + 4.0 * grain(sde, centre) / half * (largest(g) + largest(-g))
        smooth = roughness(g) < g_tolerance and roughness(weight) < tolerance * floor
        # A cusp never looks smooth, but in a cell this small it no longer matters.
        if phase < _PHASE and (smooth or (attempt > 12 and integral(g + weight) < math.inf)):
            series, g_degree = power_series(g, 0.2 * g_tolerance)
            store(cell, G_SERIES, series)
            store(cell, GAMMA_SERIES, series / (lane_numbers() + 1.0))
            series, r_degree = power_series(weight, 0.2 * tolerance * floor)
            store(cell, R_SERIES, series)
            cell[CENTRE], cell[HALF] = centre, half
            cell[G_DEGREE], cell[R_DEGREE] = g_degree, r_degree
            cell[LENGTH] = integral(sqrt(0.5 * weight))
            room = 1.0 if max(g_degree, r_degree) > 11 else 2.0
            return (
                wanted if kink != end and not attempt else half * min(room, 0.85 * _PHASE / phase)
            )
        half *= max(0.2, 0.85 * _PHASE / phase) if smooth else 0.5
    return math.nan


@lean
def edge_values(sde: Sde, cell: Floats, side: float) -> tuple[float, float, float]:
    """w·g, w²·R and d log R/dξ at one end of a cell."""
    g, weight, slope = 0.0, 0.0, 0.0
    for power in range(int(cell[G_DEGREE]), -1, -1):
        g = g * side + cell[G_SERIES + power]
    for power in range(int(cell[R_DEGREE]), -1, -1):
        slope = slope * side + weight
        weight = weight * side + cell[R_SERIES + power]
    edge = cell[CENTRE] + side * cell[HALF]
    if rounding(sde, edge) > _TOLERANCE or abs(g + slope / weight) < 0.1 * abs(g):
        # The polynomial's slope has too few digits: x is rounded, or g is about to cancel it.
        return g, weight, cell[HALF] * lane(log_slopes(sde, spread(edge))[1], 0)
    return g, weight, slope / weight


@lean
def flux_slope(sde: Sde, slope: float, side: float) -> float:
    """What a condition of no flux adds to g at an end: d log R/dξ, where R falls outward."""
    return slope if side * slope < -1e-12 and not absorbs(sde, side) else 0.0


@lean
def _end_error(sde: Sde, cell: Floats, side: float, contour: Contour) -> tuple[float, float, float]:
    """Judge a cell as the last: log |u'/u|, the damping across it, and log error of u'/u.

    The end condition is exact for a power-law boundary, so it improves as R vanishes.
    """
    g, weight, slope = edge_values(sde, cell, side)
    inner_g, _, inner_slope = edge_values(sde, cell, -side)
    added = flux_slope(sde, slope, side)
    inward, middle_inward = -side * (g + added), -side * (cell[G_SERIES] + added)
    damping = math.inf
    for node in (0.5, 7.5):
        real = 0.25 * middle_inward**2
        real += 0.5 * (contour.offset**2 - (node * contour.spacing) ** 2) * cell[R_SERIES]
        imaginary = contour.offset * node * contour.spacing * cell[R_SERIES]
        local = math.sqrt(0.5 * (math.sqrt(real * real + imaginary * imaginary) + real))
        damping = min(damping, 2.0 * (side * added + 2.0 * local))
    source = 0.5 * contour.offset**2 * weight
    root = math.sqrt(0.25 * inward * inward + source)
    ratio = source / (root + 0.5 * inward) if inward > 0 else root - 0.5 * inward
    error = 8.0 * source / inward**2 + abs((g + slope - inner_g - inner_slope) / inward)
    trusted = side * slope < 1e-9 and inward > 0 and error < 1.0
    return math.log(ratio / cell[HALF]), damping, math.log(error + 1e-300) if trusted else 0.0


@lean
def build_mesh(
    sde: Sde, cells: Floats, lower: Floats, upper: Floats, begin: int, contour: Contour
) -> tuple[int, int, int]:
    """Cover the intervals from `begin` on, sorted by `lower`, until a void or enough cells.

    Returns the first and last cell and the end of the intervals taken. On failure, first > last.
    """
    first, last, taken = FIRST_CELL, FIRST_CELL - 1, begin + 1
    for side in (-1.0, 1.0):
        edge, half = lower[begin], 0.0
        reach = edge if side < 0 else upper[begin]
        damping, reference = 0.0, math.nan
        while True:
            if side < 0:
                first -= 1
            else:
                last += 1
            if first < 0 or last == CAPACITY:
                return 1, 0, taken
            cell = cells[first if side < 0 else last]
            half = add_cell(sde, cell, edge, side, half, contour)
            if math.isnan(half):
                return 1, 0, taken
            if (reach - edge) * side > _HOPELESS * max(half, cell[HALF]) and cell[
                G_SERIES
            ] ** 2 > 1.0:
                return 1, 0, taken
            edge += 2.0 * side * cell[HALF]
            while side > 0 and taken < len(lower) and lower[taken] <= edge:
                if last - FIRST_CELL > _ENOUGH_CELLS:
                    break
                if upper[taken] > reach:
                    reach, damping, reference = upper[taken], 0.0, math.nan
                taken += 1
            beyond = side * (edge - reach) / (2.0 * cell[HALF])
            if beyond <= 0:
                continue
            log_ratio, across, log_error = _end_error(sde, cell, side, contour)
            damping += across * min(1.0, beyond)
            if math.isnan(reference):
                reference = log_ratio
            if log_ratio - reference + log_error - damping < -MARGIN or log_error < _EXACT_END:
                break
            if side * edge > depth_limit(sde, side):
                break
    return first, last, taken
