"""Solve u″ + g u′ = λRu on a mesh, for sixteen λ at once.

Each cell gets the Taylor series in ξ of two basic solutions, f₀ and f₁. Sweeps from both ends of
the mesh then combine them into u and v. Each goes the way its solution grows, so it is stable.

Each loop keeps a single running sum: with AVX2, a second one would not fit in the registers.
"""

import math
from typing import NamedTuple

from kernels.exact.cell import MAX_TERMS, Cell, Jet, Series, drift_integral
from kernels.exact.contour import Contour, importance, lambdas
from kernels.exact.ends import end_condition
from kernels.exact.mesh import FIRST_CELL, Mesh, Span
from kernels.jit import inlined, lean
from kernels.layout import Sde
from kernels.simd.complex_lanes import Complex, as_complex, size
from kernels.simd.lanes import Lanes, broadcast, lane, largest, where_less

# A series ends at terms this small, which leaves 1e-9 after the contour's cancellation of e^7.
_TOLERANCE = 1e-12
# Fewer terms might all be small only because a high power of g or R has not yet entered.
_LEAST_TERMS = 12
# The share of the last term but one in the estimate of the tail: the last may vanish by symmetry.
_CARRIED = 0.2


class Crossing(NamedTuple):
    """The solution f₀ + c·f₁ across one cell."""

    c: Complex
    entering: Complex  # its value where it enters
    leaving: Complex
    r: Complex  # where it leaves, with the slope in s


@inlined
def _next_term(cell: Cell, f: Series, lam: Complex, n: int) -> Complex:
    """fₙ₊₂, by (n + 2)(n + 1) fₙ₊₂ = λ Σⱼ Rⱼ fₙ₋ⱼ - Σⱼ gⱼ (n - j + 1) fₙ₋ⱼ₊₁."""
    value = as_complex(0.0)
    for j in range(min(n, cell.R_degree), -1, -1):
        value += cell.R[j] * f[n - j]
    value = lam * value
    for j in range(min(n, cell.g_degree), -1, -1):
        value -= cell.g[j] * (n - j + 1) * f[n - j + 1]
    return 1.0 / ((n + 2) * (n + 1)) * value


@inlined
def _alternate_sum(f: Series, first: int, terms: int, weighted: bool) -> Complex:
    """Σ fₙ, or if `weighted` Σ n fₙ, over every other n."""
    value = as_complex(0.0)
    for n in range(first, terms, 2):
        value += n * f[n] if weighted else f[n]
    return value


@lean
def _sum_at_edges(f: Series, terms: int, left: Jet, right: Jet) -> None:
    """Σ fₙ ξⁿ and Σ n fₙ ξⁿ⁻¹ at ξ = ∓1."""
    even, odd = _alternate_sum(f, 0, terms, False), _alternate_sum(f, 1, terms, False)
    left.value, right.value = even - odd, even + odd
    even, odd = _alternate_sum(f, 0, terms, True), _alternate_sum(f, 1, terms, True)
    left.slope, right.slope = odd - even, odd + even


@lean
def expand(cell: Cell, lam: Complex, counts: Lanes) -> Lanes:
    """Find f₀ and f₁, given how much an error `counts` at each λ. Returns their tails' size."""
    f0, f1 = cell.f0, cell.f1
    f0[0], f0[1] = as_complex(1.0), as_complex(0.0)
    f1[0], f1[1] = as_complex(0.0), as_complex(1.0)
    # Near a boundary the slope of f₀, about λR, is the probability flux: keep its digits.
    emphasis = 1.0 / min(1.0, lane(size(lam), 0) * cell.R[0])
    previous, tail = broadcast(1.0), broadcast(1.0)
    for n in range(2, MAX_TERMS):
        f0[n] = _next_term(cell, f0, lam, n - 2)
        f1[n], cell.terms = _next_term(cell, f1, lam, n - 2), n + 1
        if n >= _LEAST_TERMS:
            latest = emphasis * size(f0[n]) + size(f1[n])
            tail, previous = latest + _CARRIED * previous, latest
            if largest(tail * counts) < _TOLERANCE:
                break
    _sum_at_edges(f0, cell.terms, cell.left.f0, cell.right.f0)
    _sum_at_edges(f1, cell.terms, cell.left.f1, cell.right.f1)
    return tail


@lean
def cross(cell: Cell, side: float, r: Complex) -> Crossing:
    """Follow toward `side` the solution that enters an expanded cell with the slope r in s."""
    near, far = (cell.left, cell.right) if side > 0 else (cell.right, cell.left)
    r = cell.h * r
    c = -(near.f0.slope - r * near.f0.value) / (near.f1.slope - r * near.f1.value)
    entering = near.f0.value + c * near.f1.value
    leaving = far.f0.value + c * far.f1.value
    slope = far.f0.slope + c * far.f1.slope
    return Crossing(c, entering, leaving, slope / leaving * (1.0 / cell.h))


@inlined
def _sweep_u(sde: Sde, mesh: Mesh, span: Span, lam: Complex) -> None:
    r, handed, log_u = end_condition(sde, mesh[span.first], -1.0, lam), as_complex(1.0), 0.0
    for index in range(span.first, span.last_with_data + 1):
        cell = mesh[index]
        cell.c_u, entering, leaving, r = cross(cell, 1.0, r)
        if index >= FIRST_CELL:
            # Both are u at the shared edge: over u at this centre, and over u at the previous one.
            back = entering / handed
            magnitude = lane(size(back), 0)
            log_u -= math.log(magnitude)
            cell.log_u, cell.turn = log_u, back * (1.0 / magnitude)
        handed = leaving


@inlined
def _sweep_v(sde: Sde, mesh: Mesh, span: Span, lam: Complex) -> None:
    r = end_condition(sde, mesh[span.last], 1.0, lam)
    for index in range(span.last, FIRST_CELL - 1, -1):
        mesh[index].c_v, _, _, r = cross(mesh[index], -1.0, r)


@inlined
def _combine(cell: Cell) -> None:
    c_u, c_v = cell.c_u, cell.c_v
    cell.inverse_wronskian = cell.h / (c_u - c_v)
    for n in range(cell.terms):
        cell.u[n] = cell.f0[n] + c_u * cell.f1[n]
    for n in range(cell.terms):
        cell.v[n] = cell.f0[n] + c_v * cell.f1[n]


@lean
def solve(sde: Sde, mesh: Mesh, span: Span, contour: Contour) -> Lanes:
    """Complete the cells that hold data. Returns the series' relative error at each λ."""
    lam, counts, error = lambdas(contour), importance(), broadcast(0.0)
    for index in range(span.first, span.last + 1):
        tail = expand(mesh[index], lam, counts)
        error = where_less(tail, error, error, tail)
    _sweep_u(sde, mesh, span, lam)
    _sweep_v(sde, mesh, span, lam)
    Gamma, y = 0.0, 0.0  # at the cell's left edge
    for index in range(FIRST_CELL, span.last_with_data + 1):
        cell = mesh[index]
        _combine(cell)
        cell.Gamma, cell.y = Gamma - drift_integral(cell, -1.0), y + 0.5 * cell.length
        Gamma, y = cell.Gamma + drift_integral(cell, 1.0), y + cell.length
    return error


@inlined
def series_at(f: Series, terms: int, xi: float) -> Complex:
    """Σ fₙ ξⁿ, by Horner's rule."""
    value = f[terms - 1]
    for n in range(terms - 2, -1, -1):
        value = f[n] + xi * value
    return value
