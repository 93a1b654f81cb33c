"""Moments and time scales of a tabulated stationary law."""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import from_chart, stretch
from kernels.jit import Floats, entry, inlined, lean
from kernels.layout import Sde
from kernels.program import bind
from kernels.quadrature import cumulative, integral
from kernels.simd.lanes import WIDTH, Lanes, load, total, where_less
from kernels.stationary.cells import DENSITY, HALF, MASS, WEIGHT, S, Y
from kernels.stationary.table import Law, tabulate_law

# Cells with less mass than this are not resolved; those with less than the second are the fringe.
_UNRESOLVED, _FRINGE = 1e-16, 1e-12


class Scales(NamedTuple):
    """Stationary moments and correlation times of x and of y; all NaN without a law."""

    mean: float
    variance: float
    tau: float  # of y where x has no variance
    y_mean: float
    y_variance: float
    y_tau: float
    fastest: float  # a lower bound on both correlation times
    settled: bool  # false if tails or troughs matter; `kernels.stationary.detail` then does better


@inlined
def _observable(sde: Sde, cell: Floats, lamperti: bool) -> Lanes:
    return load(cell, Y) if lamperti else from_chart(sde, load(cell, S))


@inlined
def _rough_mass(cell: Floats) -> float:
    return cell[DENSITY + WIDTH // 2] * cell[HALF]


@lean
def _moments(sde: Sde, cells: Floats, lamperti: bool) -> tuple[float, float, float, float]:
    """Mean, variance, ∫C dt, and the largest share of the last two that is due to the fringe.

    ∫C dt is ∫F²R/ρ ds over the variance, with F = ∫(x - mean)ρ ds.
    """
    mean, variance, outermost, area = 0.0, 0.0, 0.0, 0.0
    fringe_variance, fringe_area = 0.0, 0.0
    for index in range(len(cells)):
        mean += total(load(cells[index], MASS) * _observable(sde, cells[index], lamperti))
    # F is summed inward from each end, so that no tail is a difference of large numbers.
    for side in (-1, 1):
        flux = 0.0
        for count in range(len(cells)):
            cell = cells[count if side < 0 else len(cells) - 1 - count]
            deviation = _observable(sde, cell, lamperti) - mean
            if (total(deviation) > 0) != (side > 0):
                break
            share = total(load(cell, MASS) * deviation * deviation)
            variance += share
            if count == 0 and math.isinf(sde.low if side < 0 else sde.high):
                outermost += share
            density = load(cell, DENSITY)
            slope = deviation * density * cell[HALF]
            across = total(load(cell, MASS) * deviation)
            flux += across
            inner = cumulative(slope)
            at_nodes = flux - (integral(slope) - inner if side < 0 else inner)
            piece = 0.0
            if _rough_mass(cell) > _UNRESOLVED:
                ratio = where_less(0.0, density, at_nodes / density, 0.0)
                piece = total(load(cell, MASS) * ratio * (ratio * load(cell, WEIGHT)))
            area += piece
            if count == 0 or _rough_mass(cell) < _FRINGE:
                fringe_variance, fringe_area = fringe_variance + share, fringe_area + piece
    if outermost > 1e-4 * variance and not lamperti:
        return mean, math.inf, math.nan, 1.0
    return mean, variance, area / variance, max(fringe_variance / variance, fringe_area / area)


@lean
def law_scales(sde: Sde, law: Law) -> Scales:
    """Quick, and good enough to choose steps and starts even where they are not `settled`."""
    if len(law.cells) == 0:
        return Scales(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, True)
    mean, variance, tau, fringe = _moments(sde, law.cells, False)
    y_mean, y_variance, y_tau, _ = _moments(sde, law.cells, True)
    noise, unresolved_noise = 0.0, 0.0
    for index in range(len(law.cells)):
        cell = law.cells[index]
        jacobian = stretch(sde, from_chart(sde, load(cell, S)))[0]
        share = total(load(cell, MASS) * jacobian / load(cell, WEIGHT) * jacobian)
        noise += share
        unresolved_noise += 0.0 if _rough_mass(cell) > _UNRESOLVED else share
    fastest = 2.0 * y_variance
    if math.isnan(tau):
        tau = y_tau
    elif unresolved_noise < 0.5 * noise:  # Otherwise B² has no mean.
        fastest = min(fastest, variance / noise)
    settled = sde.absorbing or (fringe < 1e-7 and not law.divided)
    return Scales(mean, variance, tau, y_mean, y_variance, y_tau, fastest, settled)


@entry
def describe_law(sde: Sde, params: Floats) -> tuple[Law, Scales]:
    """The stationary law and its scales."""
    bind(sde.program, params)
    law = tabulate_law(sde, 0.0)
    return law, law_scales(sde, law)


@entry
def quick_correlation_times(sde: Sde, params: Floats) -> Floats:
    """τ for each row of parameters; NaN without a stationary law, and 0 where it is not settled."""
    times = np.empty(len(params))
    for row in range(len(params)):
        scales = describe_law(sde, params[row])[1]
        times[row] = scales.tau if scales.settled else 0.0
    return times
