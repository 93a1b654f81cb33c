"""Carry a solution of u″ + g u′ = λRu along s, for sixteen λ, at a cost free of the noise's size.

Its slope obeys Riccati's equation, r′ + r² + g r = λR. The two solutions part at twice the rate
q = √(g²/4 + λR). Where that is fast, the growing one has r ≈ q - g/2, which varies as slowly as g
and R do, so one stiff cell spans any number of e-folds of u. Elsewhere Taylor series take over.

That includes the last stretch before a boundary that is reached and reflects. There u is not the
growing solution, and the small slope of v is all that tells it from u.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import depth_limit, first_kink, generator, ulp, ulp_roughness
from kernels.exact.cell import TOLERANCE, fit_cell
from kernels.exact.contour import LAST_HEAVY, Contour
from kernels.exact.ends import end_condition
from kernels.exact.mesh import FIRST_CELL, MARGIN, Mesh, extend_mesh
from kernels.exact.solutions import cross, expand
from kernels.jit import inlined, kernel, lean
from kernels.layout import Sde
from kernels.quadrature import at_edge, derivative, integral, nodes, roughness
from kernels.simd.complex_lanes import Complex, as_complex, root, size
from kernels.simd.elementary import exp, log
from kernels.simd.lanes import WIDTH, Lanes, broadcast, lane, lane_numbers, largest, where_less

# A cell is stiff if Re q·h exceeds this. Then the other solution dies by e^-32 across it.
_STIFF = 8.0
# The first guess of r must be this smooth relative to its size, as well as to q.
_ROUGHNESS = 1e-7
# Corrections of r stop below this, plus the rounding of r: a tenth of a cell's tolerance.
_CONVERGED = 0.1 * TOLERANCE
# The corrections are an asymptotic series. One that falls by less than this has begun to diverge.
_CONVERGING = 0.7
# The solution that is carried is the slow one if their r agree within this many tolerances.
_MATCH = 30.0
# A cell that only has to find r is made this much stiffer, since q may fall across it, and at least
# this many ulps of s wide, so that its nodes differ.
_STIFFER, _LEAST_ULPS = 3.0, 1e3
# This bounds the work of one passage.
_MOST_CELLS = 400


class Passage(NamedTuple):
    """What `carry` finds. u has grown by factor·e^exponent."""

    r: Complex
    factor: Complex
    exponent: Complex
    cells: int  # 0 if it failed


class _Stiff(NamedTuple):
    """The slow solution across a stiff cell, with slopes in s."""

    h: float  # 0 if there is none
    entering: Complex  # r
    leaving: Complex
    exponent: Complex  # ∫r ds
    parting: Lanes  # 2 Re ∫q ds: the exponent by which it outgrows the other solution
    slack: Lanes  # how far another r may be from `entering`, and be the same solution


@lean
def _least_rate(sde: Sde, s: float, lam: Complex) -> float:
    """The least Re q among the λ."""
    g, R = generator(sde, broadcast(s))
    return -largest(-root(0.25 * g * g + lam * R).real)


@inlined
def _slow_solution(g: Lanes, source: Complex, noise: float) -> tuple[Complex, float]:
    """r at a cell's nodes for one λ, where `source` is λR; and its tolerance, NaN on failure.

    It starts from q - g/2. Each correction is the equation's defect over 2r + g.
    """
    q = root(0.25 * g * g + source)
    uphill, downhill = q - 0.5 * g, source / (q + 0.5 * g)  # equal, but one of them cancels
    r = complex(
        where_less(g, 0.0, uphill.real, downhill.real),
        where_less(g, 0.0, uphill.imag, downhill.imag),
    )
    stiffness, extent = -largest(-q.real), largest(size(r))
    tolerance = TOLERANCE * stiffness + noise * extent
    smooth = roughness(r.real) + roughness(r.imag) < min(tolerance, (_ROUGHNESS + noise) * extent)
    if not (stiffness > _STIFF and smooth):
        return r, math.nan
    change = math.inf
    while change > _CONVERGED + 1e-15 * extent:
        defect = complex(derivative(r.real), derivative(r.imag)) + r * (r + g) - source
        correction = defect / (2.0 * r + g)
        r -= correction
        previous, change = change, largest(size(correction))
        if not change < _CONVERGING * previous:
            return r, math.nan
    return r, tolerance


@inlined
def _from_lane(index: int, z: Complex, real: float, imag: float) -> Complex:
    """z, with a new value from this lane on."""
    return complex(
        where_less(lane_numbers(), index - 0.5, z.real, real),
        where_less(lane_numbers(), index - 0.5, z.imag, imag),
    )


@lean
def _stiff_cell(sde: Sde, edge: float, side: float, h: float, lam: Complex) -> _Stiff:
    """Try a cell beyond `edge`, with ξ toward `side`. Its nodes take the lanes, one λ at a time."""
    g, R = generator(sde, nodes(edge + side * h, side * h))
    g, R, noise = g * (side * h), R * (h * h), ulp_roughness(sde, edge, h)
    entering = leaving = exponent = as_complex(math.nan)
    slack = broadcast(math.nan)
    for j in range(WIDTH):
        source = complex(lane(lam.real, j) * R, lane(lam.imag, j) * R)
        r, tolerance = _slow_solution(g, source, noise)
        if math.isnan(tolerance):
            return _Stiff(0.0, entering, leaving, exponent, slack, slack)
        entering = _from_lane(j, entering, at_edge(r.real, -1.0), at_edge(r.imag, -1.0))
        leaving = _from_lane(j, leaving, at_edge(r.real, 1.0), at_edge(r.imag, 1.0))
        exponent = _from_lane(j, exponent, integral(r.real), integral(r.imag))
        slack = where_less(lane_numbers(), j - 0.5, slack, _MATCH * tolerance / h)
    parting = 2.0 * exponent.real + integral(g)
    return _Stiff(h, entering * (side / h), leaving * (side / h), exponent, parting, slack)


@inlined
def _widest_stiff_cell(
    sde: Sde, edge: float, side: float, h: float, least: float, lam: Complex
) -> _Stiff:
    while h > least:
        stiff = _stiff_cell(sde, edge, side, h, lam)
        if stiff.h:
            return stiff
        h *= 0.5
    nothing = as_complex(math.nan)
    return _Stiff(0.0, nothing, nothing, nothing, nothing.real, nothing.real)


@inlined
def _is_dominant(sde: Sde, stiff: _Stiff, edge: float, side: float, lam: Complex) -> bool:
    """Whether any solution that enters at `edge` from a boundary leaves as the slow one.

    If the drift points back, a solution with no flux holds only about λR/g² of the growing one.
    """
    g, R = generator(sde, broadcast(edge))
    share = size(lam) * R / (g * g)
    log_share = where_less(side * g, 0.0, where_less(share, 1.0, log(share), 0.0), 0.0)
    return largest(MARGIN - stiff.parting - log_share) < 0


@inlined
def _continues(stiff: _Stiff, r: Complex) -> bool:
    """Whether the solution that enters with r is the slow one, however small its slope leaves."""
    mismatch = size(stiff.entering - r)
    left_over = mismatch * exp(-stiff.parting)
    return largest(mismatch - stiff.slack) < 0 and (
        largest(left_over - TOLERANCE * size(stiff.leaving)) <= 0
    )


@kernel
def _slope_from_mesh(
    sde: Sde, mesh: Mesh, s: float, side: float, lam: Complex, crossing: float
) -> Complex:
    """`arriving_slope` by Taylor series, from as far behind s as the end condition needs."""
    # A parabola with the same crossing, whose heavy nodes reach as far as these λ.
    excess = max(0.0, largest(size(lam)) - crossing)
    contour = Contour(math.sqrt(2.0 * crossing), math.sqrt(2.0 * excess) / LAST_HEAVY)
    point = np.empty(1)
    point[0] = s
    outermost = extend_mesh(sde, mesh, -side, point, point, np.int64(0), contour)[0]
    if outermost < 0:
        return as_complex(math.nan)
    r = end_condition(sde, mesh[outermost], -side, lam)
    for index in range(outermost, FIRST_CELL - (side < 0), int(side)):
        expand(mesh[index], lam, broadcast(1.0))
        r = cross(mesh[index], side, r).r
    return r


@kernel
def arriving_slope(
    sde: Sde, mesh: Mesh, s: float, side: float, lam: Complex, crossing: float
) -> Complex:
    """r at s of the solution that grows toward `side` from the boundary behind; NaN on failure.

    The λ lie on a curve with this `crossing` of the real axis. If that is among the poles, at a
    negative λ, only a stiff cell can give r.
    """
    h = max(_STIFFER * _STIFF / _least_rate(sde, s, lam), _LEAST_ULPS * ulp(sde, s))
    behind = s - 2.0 * side * h
    if -side * behind < depth_limit(sde, -side) and first_kink(sde, s, behind) == behind:
        stiff = _stiff_cell(sde, behind, side, h, lam)
        if stiff.h and _is_dominant(sde, stiff, behind, side, lam):
            return stiff.leaving
    if crossing > 0:
        return _slope_from_mesh(sde, mesh, s, side, lam, crossing)
    return as_complex(math.nan)


@lean
def carry(sde: Sde, mesh: Mesh, start: float, end: float, lam: Complex, r: Complex) -> Passage:
    """Follow the solution that has the slope r at `start`, as far as `end`."""
    side, edge, cell = 1.0 if end >= start else -1.0, start, mesh[0]
    factor, exponent = as_complex(1.0), as_complex(0.0)
    stiff_h, taylor_h = math.inf, 0.0  # what to try next, for each kind of cell
    for count in range(1, _MOST_CELLS):
        if side * (end - edge) <= 2.0 * ulp(sde, end):
            return Passage(r, factor, exponent, count)
        room = 0.5 * abs(first_kink(sde, edge, end) - edge)
        least = _STIFF / _least_rate(sde, edge, lam)
        stiff = _widest_stiff_cell(sde, edge, side, min(stiff_h, room), least, lam)
        if stiff.h and _continues(stiff, r):
            r, exponent = stiff.leaving, exponent + stiff.exponent
            h, stiff_h, taylor_h = stiff.h, 2.0 * stiff.h, 0.0
        else:
            # A quarter of the least stiff cell has a phase of 2, which suits a Taylor series.
            wanted = min(room, taylor_h if taylor_h else 0.25 * least if least > 0 else room)
            taylor_h = fit_cell(sde, cell, edge, side, wanted, largest(size(lam)))
            if math.isnan(taylor_h):
                break
            expand(cell, lam, broadcast(1.0))
            _, entering, leaving, r = cross(cell, side, r)
            factor *= leaving / entering
            factor, exponent = factor / size(factor), exponent + log(size(factor))
            h, stiff_h = cell.h, 2.0 * least
        edge += 2.0 * side * h
    return Passage(as_complex(math.nan), factor, exponent, 0)
