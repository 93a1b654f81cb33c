"""K for many transitions at once, by inverting its Laplace transform along a shared contour.

For s₀ ≤ s₁ that transform, the resolvent, is

    u(s₀) v(s₁) e^((Γ₀ + Γ₁)/2) / (e^Γ (u′v - uv′)).

The denominator is the same at every s. It is taken at the centre of the cell that holds s₁.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.exact.cell import drift_integral
from kernels.exact.contour import Contour, left_out, log_aliasing, weights
from kernels.exact.mesh import FIRST_CELL, MARGIN, Mesh, Span, build_mesh, cell_at
from kernels.exact.solutions import series_at, solve
from kernels.jit import Floats, inlined, kernel, lean
from kernels.layout import Sde
from kernels.simd.arrays import load_from, store_from
from kernels.simd.complex_lanes import as_complex, size
from kernels.simd.elementary import log
from kernels.simd.lanes import WIDTH, Lanes, total

# The relative error that the mesh's ends leave in every term.
_END_ERROR = math.exp(-MARGIN)


class Intervals(NamedTuple):
    """Transitions in s, sorted by their lower end, and what `invert` finds for each."""

    lower: Floats
    upper: Floats
    gap: Floats
    log_K: Floats
    error: Floats  # relative to K; 1 or more where K is only a bound
    Gamma: Floats  # Γ(upper) - Γ(lower)
    mantissa: Floats  # a factor of K, whose logarithm joins log_K at the end, a vector at a time


@kernel
def new_intervals(count: int) -> Intervals:
    rows = np.empty((7, count))
    return Intervals(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6])


@inlined
def _invert_on_mesh(
    mesh: Mesh, span: Span, intervals: Intervals, begin: int, contour: Contour, term_error: Lanes
) -> None:
    """The intervals from `begin` that a solved mesh covers. `term_error` is each term's error."""
    t, w, unit, offset, period = math.nan, as_complex(0.0), 0.0, 0.0, 0.0
    low = np.int64(FIRST_CELL)
    for i in range(begin, span.taken):
        if intervals.gap[i] != t:
            t = intervals.gap[i]
            w, unit = weights(contour, t), 1.0 / math.sqrt(t)
            offset, period = contour.offset / unit, 2.0 * math.pi * unit / contour.spacing
        s0, s1 = intervals.lower[i], intervals.upper[i]
        low = cell_at(mesh, s0, low, span.last)
        high = cell_at(mesh, s1, low, span.last)
        cell0, cell1 = mesh[low], mesh[high]
        xi0, xi1 = (s0 - cell0.centre) / cell0.h, (s1 - cell1.centre) / cell1.h

        terms = w * series_at(cell0.u, cell0.terms, xi0)
        for index in range(low + 1, high + 1):
            terms *= mesh[index].turn
        terms = terms * series_at(cell1.v, cell1.terms, xi1) * cell1.inverse_wronskian

        y0, y1 = cell0.y + 0.5 * xi0 * cell0.length, cell1.y + 0.5 * xi1 * cell1.length
        exponent = log_aliasing(offset, period, (y1 - y0) * unit)
        aliasing = math.exp(exponent) if exponent > -MARGIN else _END_ERROR
        bound = total(size(terms) * (term_error + aliasing))
        mantissa = max(total(terms.real), bound)

        Gamma0 = cell0.Gamma - cell1.Gamma + drift_integral(cell0, xi0)
        Gamma1 = drift_integral(cell1, xi1)
        intervals.log_K[i] = 0.5 * (Gamma0 + Gamma1 + offset * offset) + (cell0.log_u - cell1.log_u)
        intervals.mantissa[i], intervals.error[i] = mantissa, bound / mantissa
        intervals.Gamma[i] = Gamma1 - Gamma0


@lean
def invert(sde: Sde, mesh: Mesh, intervals: Intervals, contour: Contour) -> None:
    """Fill in log K, its error and the change of Γ for every interval, one mesh after another."""
    begin, count = np.int64(0), len(intervals.gap)
    while begin < count:
        span = build_mesh(sde, mesh, intervals.lower, intervals.upper, begin, contour)
        if span.first <= span.last:
            term_error = solve(sde, mesh, span, contour) + _END_ERROR + left_out()
            _invert_on_mesh(mesh, span, intervals, begin, contour, term_error)
        else:
            for i in range(begin, span.taken):
                intervals.log_K[i] = intervals.mantissa[i] = intervals.Gamma[i] = math.nan
                intervals.error[i] = math.inf
        begin = span.taken
    for start in range(0, count, WIDTH):
        log_K = load_from(intervals.log_K, start) + log(load_from(intervals.mantissa, start))
        store_from(intervals.log_K, start, log_K)
