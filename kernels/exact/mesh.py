"""A mesh: cells side by side, over the data and as far beyond as the boundary conditions need."""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import depth_limit
from kernels.exact.cell import Cell, edge_of, fit_cell
from kernels.exact.contour import Contour, heavy_lambda
from kernels.exact.ends import assess_end
from kernels.jit import Floats, inlined, lean
from kernels.layout import Sde
from kernels.simd.records import doubles_in, laid_over

# The cells of a work space. Data start at FIRST_CELL, and those before it hold the left margin.
CAPACITY, FIRST_CELL = 512, 128
MESH_DOUBLES = CAPACITY * doubles_in(Cell)
# The error of an end condition is damped to e^-MARGIN = 5e-12 before it meets the data.
MARGIN = 26.0
# An end condition with this log error, the cells' own 1e-10, needs no damping. It could not get
# any where the boundary's Bessel dimension is tiny.
_EXACT_END = -23.0
# After this many cells a mesh takes no more intervals, which keeps room for those that it has.
_ENOUGH_CELLS = 48
# Cells whose size the drift sets do not grow quickly. A reach of four full meshes is then given up.
_LONGEST_REACH = 4 * CAPACITY

Mesh = list[Cell]
mesh_in = laid_over(Cell)


class Span(NamedTuple):
    """What `build_mesh` covered."""

    first: int  # the outermost cells; first > last if it failed
    last: int
    last_with_data: int
    taken: int  # where the intervals that it took end


@inlined
def cell_at(mesh: Mesh, s: float, start: int, last: int) -> int:
    """The cell that holds s, looking from `start` to `last`."""
    index = start
    while index < last and s > edge_of(mesh[index], 1.0):
        index += 1
    return index


@lean
def extend_mesh(
    sde: Sde, mesh: Mesh, side: float, lower: Floats, upper: Floats, begin: int, contour: Contour
) -> tuple[int, float, int]:
    """Add cells to one side of lower[begin] until the end condition has no effect at the data.

    On the right, each interval that starts within the cells joins the data. Returns the outermost
    cell or -1 on failure, how far the data reach, and where the intervals taken end.
    """
    edge, h, taken = lower[begin], 0.0, begin + 1
    reach = edge if side < 0 else upper[begin]
    damping, log_r_at_data = 0.0, math.nan
    index = FIRST_CELL - (side < 0)
    while 0 <= index < CAPACITY:
        cell = mesh[index]
        h = fit_cell(sde, cell, edge, side, h, heavy_lambda(contour))
        if math.isnan(h):
            break
        if side * (reach - edge) > _LONGEST_REACH * 2.0 * max(h, cell.h) and abs(cell.g[0]) > 1.0:
            break
        edge += 2.0 * side * cell.h

        has_room = side > 0 and index - FIRST_CELL <= _ENOUGH_CELLS
        while has_room and taken < len(lower) and lower[taken] <= edge:
            if upper[taken] > reach:
                reach, damping, log_r_at_data = upper[taken], 0.0, math.nan
            taken += 1

        share_beyond = side * (edge - reach) / (2.0 * cell.h)
        if share_beyond > 0:
            ending = assess_end(sde, cell, side, contour)
            damping += ending.damping * min(1.0, share_beyond)
            if math.isnan(log_r_at_data):
                log_r_at_data = ending.log_r
            log_effect = ending.log_r + ending.log_error - damping - log_r_at_data
            is_negligible = log_effect < -MARGIN or ending.log_error < _EXACT_END
            if is_negligible or side * edge > depth_limit(sde, side):
                return index, reach, taken
        index += int(side)
    return -1, reach, taken


@lean
def build_mesh(
    sde: Sde, mesh: Mesh, lower: Floats, upper: Floats, begin: int, contour: Contour
) -> Span:
    """Cover the intervals from `begin` on, sorted by `lower`, until a void or enough cells."""
    first, _, taken = extend_mesh(sde, mesh, -1.0, lower, upper, begin, contour)
    if first < 0:
        return Span(1, 0, 0, taken)
    last, reach, taken = extend_mesh(sde, mesh, 1.0, lower, upper, begin, contour)
    return Span(first, last, cell_at(mesh, reach, np.int64(FIRST_CELL), last), taken)
