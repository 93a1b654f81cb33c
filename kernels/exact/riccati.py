"""Carry a solution of u'' + g u' = λRu along s, for sixteen λ, at a cost free of the noise's size.

Its slope w = u'/u obeys w' + w² + g w = λR. Where the two solutions part quickly, the w of the
growing one varies as slowly as g and R do, so one cell spans any number of e-folds of u.
Elsewhere the Taylor series of `solutions` take over.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import depth_limit, first_kink, generator, grain
from kernels.exact.mesh import FIRST_CELL, HALF, Contour, Mesh, add_cell, build_mesh
from kernels.exact.solutions import cross, end_condition
from kernels.jit import Floats, inlined, kernel, lean
from kernels.layout import Sde
from kernels.quadrature import at_edge, derivative, integral, nodes, roughness
from kernels.simd.complexes import PAIR, Pair, load_pair, over, root, scaled, size, times
from kernels.simd.elementary import log
from kernels.simd.lanes import WIDTH, Lanes, lane, largest, spread, where_less

# A cell is stiff if the solutions part by at least twice this exponent from its centre to its edge.
_STIFF = 8.0
# Pairs that `_stiff_cell` leaves: w where it enters and leaves, and ∫w ds; then the first's slack.
_ENTERING, _LEAVING, _INTEGRAL, _SLACK = range(0, 4 * PAIR, PAIR)
SCRATCH = 4 * PAIR
_MOST_CELLS = 400


class Passage(NamedTuple):
    """What a sweep finds. u has grown by `factor`·e^`exponent`."""

    slope: Pair
    factor: Pair
    exponent: Pair
    cells: int  # 0 if it failed


@inlined
def _parting_rate(sde: Sde, s: float, eigenvalue: Pair) -> float:
    """The least Re √(g²/4 + λR)."""
    g, weight = generator(sde, spread(s))
    return -largest(-root((0.25 * g * g + eigenvalue[0] * weight, eigenvalue[1] * weight))[0])


@lean
def _stiff_cell(
    sde: Sde, edge: float, side: float, half: float, eigenvalue: Pair, found: Floats
) -> bool:
    """Find the slowly varying w on a cell beyond `edge`, by correcting its defect; or fail."""
    g, weight = generator(sde, nodes(edge + side * half, side * half))
    g, weight, noise = g * (side * half), weight * (half * half), 8.0 * grain(sde, edge) / half
    for index in range(WIDTH):
        source = lane(eigenvalue[0], index) * weight, lane(eigenvalue[1], index) * weight
        parting = root((0.25 * g * g + source[0], source[1]))
        stiffness = -largest(-parting[0])
        if not stiffness > _STIFF:
            return False
        along = over(source, (parting[0] + 0.5 * g, parting[1]))
        w = (
            where_less(g, 0.0, parting[0] - 0.5 * g, along[0]),
            where_less(g, 0.0, parting[1], along[1]),
        )
        extent, change = largest(size(w)), math.inf
        slack = 1e-10 * stiffness + noise * extent
        if not roughness(w[0]) + roughness(w[1]) < min(slack, (1e-7 + noise) * extent):
            return False
        while change > 1e-11 + 1e-15 * extent:
            square = times(w, (w[0] + g, w[1]))
            defect = (
                derivative(w[0]) + square[0] - source[0],
                derivative(w[1]) + square[1] - source[1],
            )
            correction = over(defect, (2.0 * w[0] + g, 2.0 * w[1]))
            w = w[0] - correction[0], w[1] - correction[1]
            previous, change = change, largest(size(correction))
            if not change < 0.7 * previous:
                return False
        for part in range(2):
            at = WIDTH * part + index
            found[_ENTERING + at] = at_edge(w[part], -1.0) * side / half
            found[_LEAVING + at] = at_edge(w[part], 1.0) * side / half
            found[_INTEGRAL + at] = integral(w[part])
        found[_SLACK + index] = 30.0 * slack / half
    return True


@inlined
def _cell_contour(eigenvalue: Pair, crossing: float) -> Contour:
    """A contour whose cells also suit these λ, on a curve that crosses the real axis there."""
    crossing = max(crossing, 0.0)
    excess = max(0.0, largest(size(eigenvalue)) - crossing)
    return Contour(math.sqrt(2.0 * crossing), math.sqrt(2.0 * excess) / 6.0, 0.0)


@kernel
def arriving_slope(
    sde: Sde, mesh: Mesh, found: Floats, s: float, side: float, eigenvalue: Pair, crossing: float
) -> Pair:
    """w at s of the solution that meets the boundary condition behind it; NaN on failure.

    If the contour crosses among the poles, at a negative λ, only a stiff cell can give it.
    """
    half = 3.0 * _STIFF / _parting_rate(sde, s, eigenvalue)
    half = max(half, 1e3 * grain(sde, s))
    behind = s - 2.0 * side * half
    inside = -side * behind < depth_limit(sde, -side) and first_kink(sde, s, behind) == behind
    if inside and _stiff_cell(sde, behind, side, half, eigenvalue, found):
        return load_pair(found, _LEAVING)
    slope = spread(math.nan), spread(math.nan)
    if crossing > 0:
        point, contour = np.full(1, s), _cell_contour(eigenvalue, crossing)
        first, last, _ = build_mesh(sde, mesh.cells, point, point, np.int64(0), contour)
        if first <= last:
            outermost = first if side > 0 else last
            slope = end_condition(sde, mesh.cells[outermost], -side, eigenvalue)
            for index in range(outermost, FIRST_CELL - int(side < 0), int(side)):
                slope = cross(mesh.cells[index], mesh.solutions, side, eigenvalue, slope)[0]
    return slope


@lean
def carry(
    sde: Sde, mesh: Mesh, found: Floats, start: float, end: float, eigenvalue: Pair, slope: Pair
) -> Passage:
    """Follow the solution that has w = `slope` at `start`, as far as `end`."""
    side, contour = 1.0 if end >= start else -1.0, _cell_contour(eigenvalue, 0.0)
    zero: Lanes = spread(0.0)
    factor, exponent = (spread(1.0), zero), (zero, zero)
    edge, wide, narrow = start, math.inf, 0.0
    for count in range(1, _MOST_CELLS):
        if side * (end - edge) <= 2.0 * grain(sde, end):
            return Passage(slope, factor, exponent, count)
        room = 0.5 * abs(first_kink(sde, edge, end) - edge)
        least, half = _STIFF / _parting_rate(sde, edge, eigenvalue), min(wide, room)
        while half > least and not _stiff_cell(sde, edge, side, half, eigenvalue, found):
            half *= 0.5
        entering = load_pair(found, _ENTERING)
        mismatch = size((entering[0] - slope[0], entering[1] - slope[1]))
        if half > least and largest(mismatch - load_pair(found, _SLACK)[0]) < 0:
            slope, gained = load_pair(found, _LEAVING), load_pair(found, _INTEGRAL)
            exponent = exponent[0] + gained[0], exponent[1] + gained[1]
            wide, narrow = 2.0 * half, 0.0
        else:
            cell = mesh.cells[0]
            wanted = min(room, narrow if narrow else 0.25 * least if least > 0 else room)
            narrow = add_cell(sde, cell, edge, side, wanted, contour)
            if math.isnan(narrow):
                break
            slope, growth = cross(cell, mesh.solutions, side, eigenvalue, slope)
            factor, half, wide = times(factor, growth), cell[HALF], 2.0 * least
            exponent = exponent[0] + log(size(factor)), exponent[1]
            factor = factor[0] / size(factor), factor[1] / size(factor)
        edge += 2.0 * side * half
    return Passage(scaled(math.nan, slope), factor, exponent, 0)
