"""Propagators by inverting their Laplace transform, the resolvent, along a parabola.

With K the propagator made symmetric, ρ(s1 | s0) = K·R(s1)·e^((Γ1 - Γ0)/2). The resolvent is the
left solution at the lower point times the right one at the upper, over their Wronskian. On the
parabola the integrand is close to a Gaussian, so the midpoint rule converges geometrically.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.exact.mesh import (
    BLOCK,
    CENTRE,
    FIRST_CELL,
    GAMMA_AT,
    HALF,
    LENGTH,
    LOG_GROWTH,
    MARGIN,
    TERMS,
    Y_AT,
    Contour,
    Mesh,
    build_mesh,
)
from kernels.exact.solutions import (
    INVERSE_WRONSKIAN,
    PREVIOUS,
    TERM,
    contour_nodes,
    drift_integral,
    solve,
)
from kernels.jit import Floats, inlined, kernel, lean
from kernels.layout import Sde
from kernels.simd.complexes import PAIR, Pair, load_pair, plus_scaled, size, times
from kernels.simd.elementary import cos_sin, exp, load_from, log, store_from
from kernels.simd.lanes import WIDTH, lane_numbers, spread, total, where_less

# In units of 1/√t. These serve gaps from t/2 to t and jumps of up to seven standard deviations.
OFFSET = 3.2
PERIOD = 11.5
_FLOOR = math.exp(-MARGIN)


class Intervals(NamedTuple):
    """Transitions in s, sorted by their lower end, and what `invert` finds for each."""

    lower: Floats
    upper: Floats
    gap: Floats
    log_kernel: Floats
    error: Floats  # relative to e^log_kernel; 1 or more where that is only a bound
    gamma: Floats  # Γ(upper) - Γ(lower)
    log_scale: Floats


@kernel
def new_intervals(count: int) -> Intervals:
    rows = np.empty((7, count))
    return Intervals(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6])


@lean
def contour_for(gap: float, offset: float, steepness: float) -> Contour:
    """The contour for a gap, with `offset` and `steepness` in that gap's units."""
    unit = math.sqrt(gap)
    return Contour(offset / unit, 2.0 * math.pi / (PERIOD * unit), steepness * unit)


@lean
def _weights(contour: Contour, gap: float) -> Pair:
    """e^(λt) dλ/(πi) at the nodes, without the factor e^(offset² t/2)."""
    kappa = contour_nodes(contour)
    modulus = exp(-0.5 * gap * kappa[1] * kappa[1]) * (contour.spacing / math.pi)
    cosine, sine = cos_sin(kappa[1] * (contour.offset * gap / (2.0 * math.pi)))
    return times(kappa, (modulus * cosine, modulus * sine))


@inlined
def _aliasing(offset: float, period: float, steepness: float, jump: float) -> float:
    """The midpoint rule's error over the sum of the terms' sizes; all in units of the gap."""
    lead = max(0.0, period + offset - jump)
    shift = min(offset, lead)
    toward_poles = shift * (0.5 * shift - lead)
    away = -0.5 * max(0.0, period - offset + steepness) ** 2
    worst = max(toward_poles, away) + 2.0
    return math.exp(worst) if worst > -MARGIN else _FLOOR


@inlined
def _series_at(solutions: Floats, at: int, terms: int, xi: float) -> Pair:
    even, odd = (spread(0.0), spread(0.0)), (spread(0.0), spread(0.0))
    square = xi * xi
    if terms % 2:
        even = load_pair(solutions, at + TERM * (terms - 1))
    for pair in range(terms // 2 - 1, -1, -1):
        even = plus_scaled(load_pair(solutions, at + 2 * TERM * pair), square, even)
        odd = plus_scaled(load_pair(solutions, at + 2 * TERM * pair + TERM), square, odd)
    return plus_scaled(even, xi, odd)


@lean
def invert(sde: Sde, mesh: Mesh, intervals: Intervals, contour: Contour) -> None:
    """Fill in log K, its error and the change of Γ for every interval."""
    lower, upper, gap, log_kernel, error, gamma, log_scale = intervals
    cells, solutions = mesh
    begin, weighted_gap = np.int64(0), math.nan
    weights, unit, offset, period = (spread(0.0), spread(0.0)), 0.0, 0.0, 0.0
    while begin < len(lower):
        first, last, end = build_mesh(sde, cells, lower, upper, begin, contour)
        if first > last:
            for index in range(begin, end):
                log_kernel[index], error[index], gamma[index] = math.nan, math.inf, math.nan
            begin = end
            continue
        used = np.int64(FIRST_CELL)
        for index in range(begin, end):
            while upper[index] > cells[used, CENTRE] + cells[used, HALF] and used < last:
                used += 1
        doubt = solve(sde, mesh, first, last, used, contour) + _FLOOR
        # The last nodes stand in for those that the rule leaves out.
        doubt += where_less(lane_numbers(), WIDTH - 1.5, 0.0, 0.5)
        low = FIRST_CELL
        for index in range(begin, end):
            if gap[index] != weighted_gap:
                weighted_gap = gap[index]
                weights = _weights(contour, weighted_gap)
                unit = 1.0 / math.sqrt(weighted_gap)
                offset, period = contour.offset / unit, 2.0 * math.pi * unit / contour.spacing
            while lower[index] > cells[low, CENTRE] + cells[low, HALF] and low < last:
                low += 1
            xi_low = (lower[index] - cells[low, CENTRE]) / cells[low, HALF]
            term = times(
                weights, _series_at(solutions, BLOCK * low, int(cells[low, TERMS]), xi_low)
            )
            high = low
            while upper[index] > cells[high, CENTRE] + cells[high, HALF] and high < last:
                high += 1
                term = times(term, load_pair(solutions, BLOCK * high + PREVIOUS))
            xi_high = (upper[index] - cells[high, CENTRE]) / cells[high, HALF]
            right = _series_at(solutions, BLOCK * high + PAIR, int(cells[high, TERMS]), xi_high)
            term = times(times(term, right), load_pair(solutions, BLOCK * high + INVERSE_WRONSKIAN))

            distance = cells[high, Y_AT] + 0.5 * xi_high * cells[high, LENGTH]
            distance -= cells[low, Y_AT] + 0.5 * xi_low * cells[low, LENGTH]
            value = total(term[0])
            aliasing = _aliasing(offset, period, contour.steepness * unit, distance * unit)
            bound = total(size(term) * (doubt + aliasing))
            log_kernel[index] = max(value, bound)
            error[index] = bound / log_kernel[index]
            gamma_low = (
                cells[low, GAMMA_AT] - cells[high, GAMMA_AT] + drift_integral(cells[low], xi_low)
            )
            gamma_high = drift_integral(cells[high], xi_high)
            gamma[index] = gamma_high - gamma_low
            log_scale[index] = 0.5 * (gamma_low + gamma_high + offset * offset)
            log_scale[index] += cells[high, LOG_GROWTH] - cells[low, LOG_GROWTH]
        begin = end
    for start in range(0, len(lower), WIDTH):
        logarithm = log(load_from(log_kernel, start)) + load_from(log_scale, start)
        store_from(log_kernel, start, logarithm)
