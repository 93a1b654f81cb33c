"""Moments and time scales of a tabulated stationary distribution.

For an observable u, which is x or y, with F(s) = ∫ˢ (u - mean) ρ ds, the correlation time is

    τ = ∫F² R/ρ ds / variance.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import from_chart, stretch
from kernels.jit import Floats, entry, inlined, lean
from kernels.layout import Sde
from kernels.program import bind
from kernels.quadrature import cumulative, integral
from kernels.simd.lanes import WIDTH, Lanes, lane, total, where_less
from kernels.stationary.cells import Cell, cells_in
from kernels.stationary.table import Stationary, tabulate_stationary

# Cells with less mass than this are not resolved; those with less than the second are the tails.
_UNRESOLVED, _TAIL = 1e-16, 1e-12
# Tails that hold less than this share of the variance and of τ leave them good to about 1e-6.
_NEGLIGIBLE_TAILS = 1e-7
# If the outermost cells hold this share of the variance, its integral is taken to diverge.
_DIVERGING = 1e-4


class Scales(NamedTuple):
    """Stationary moments and correlation times of x and of y; all NaN if there are none."""

    mean: float
    variance: float
    tau: float  # of y where x has no variance
    y_mean: float
    y_variance: float
    y_tau: float
    fastest: float  # a lower bound on both correlation times
    accurate: bool  # false if tails or troughs matter; `kernels.stationary.detail` then does better


@inlined
def _observable(sde: Sde, cell: Cell, of_y: bool) -> Lanes:
    return cell.y if of_y else from_chart(sde, cell.s)


@inlined
def _rough_mass(cell: Cell) -> float:
    return lane(cell.density, WIDTH // 2) * cell.half


@lean
def _moments(sde: Sde, table: Floats, of_y: bool) -> tuple[float, float, float, float]:
    """Mean, variance, τ, and the largest share of the last two that is due to the tails."""
    cells, last = cells_in(table), len(table) - 1
    mean, variance, outermost, area = 0.0, 0.0, 0.0, 0.0
    tail_variance, tail_area = 0.0, 0.0
    for index in range(len(table)):
        mean += total(cells[index].mass * _observable(sde, cells[index], of_y))
    # F is summed inward from each end, so that no tail is a difference of large numbers.
    for side in (-1, 1):
        inner_F = 0.0
        for count in range(len(table)):
            cell = cells[count if side < 0 else last - count]
            deviation = _observable(sde, cell, of_y) - mean
            if (total(deviation) > 0) != (side > 0):
                break
            cell_variance = total(cell.mass * deviation * deviation)
            inner_F += total(cell.mass * deviation)
            slope = deviation * cell.density * cell.half
            from_left = cumulative(slope)
            F = inner_F - (integral(slope) - from_left if side < 0 else from_left)
            cell_area = 0.0
            if _rough_mass(cell) > _UNRESOLVED:
                F_over_rho = where_less(0.0, cell.density, F / cell.density, 0.0)
                cell_area = total(cell.mass * F_over_rho * (F_over_rho * cell.R))
            variance, area = variance + cell_variance, area + cell_area
            if count == 0 and math.isinf(sde.low if side < 0 else sde.high):
                outermost += cell_variance
            if count == 0 or _rough_mass(cell) < _TAIL:
                tail_variance += cell_variance
                tail_area += cell_area
    if outermost > _DIVERGING * variance and not of_y:
        return mean, math.inf, math.nan, 1.0
    return mean, variance, area / variance, max(tail_variance / variance, tail_area / area)


@lean
def stationary_scales(sde: Sde, stationary: Stationary) -> Scales:
    """Quick, and good enough to choose steps and starts even where they are not `accurate`.

    No correlation time is below variance/⟨B²/2⟩, where B²/2 is J²/R for x, and ½ for y.
    """
    if len(stationary.cells) == 0:
        return Scales(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, True)
    mean, variance, tau, tail_share = _moments(sde, stationary.cells, np.bool_(False))
    y_mean, y_variance, y_tau, _ = _moments(sde, stationary.cells, np.bool_(True))
    noise, unresolved_noise = 0.0, 0.0
    for index in range(len(stationary.cells)):
        cell = cells_in(stationary.cells)[index]
        J = stretch(sde, from_chart(sde, cell.s))[0]
        share = total(cell.mass * J / cell.R * J)
        noise += share
        unresolved_noise += 0.0 if _rough_mass(cell) > _UNRESOLVED else share
    fastest = 2.0 * y_variance
    if math.isnan(tau):
        tau = y_tau
    elif unresolved_noise < 0.5 * noise:  # Otherwise B² has no mean.
        fastest = min(fastest, variance / noise)
    accurate = sde.absorbing or (tail_share < _NEGLIGIBLE_TAILS and not stationary.divided)
    return Scales(mean, variance, tau, y_mean, y_variance, y_tau, fastest, accurate)


@entry
def describe_stationary(sde: Sde, params: Floats) -> tuple[Stationary, Scales]:
    """The stationary distribution and its scales."""
    bind(sde.program, params)
    stationary = tabulate_stationary(sde, 0.0)
    return stationary, stationary_scales(sde, stationary)


@entry
def quick_correlation_times(sde: Sde, params: Floats) -> Floats:
    """τ for each row of parameters; NaN if not stationary, and 0 where it is not `accurate`."""
    times = np.empty(len(params))
    for row in range(len(params)):
        scales = describe_stationary(sde, params[row])[1]
        times[row] = scales.tau if scales.accurate else 0.0
    return times
