"""Lay cells outward from a peak of the stationary density, fine wherever it has mass.

The simulator's steps follow from these cells: changing their sizes changes every seed's series.
"""

import math
from typing import NamedTuple

from kernels.chart import (
    depth_limit,
    first_kink,
    generator,
    is_identity,
    log_weight_error,
    rounding,
    ulp_roughness,
)
from kernels.jit import Floats, inlined, lean
from kernels.lamperti import integrals
from kernels.layout import JUMPS, NUMERICAL, REGULARITY, Sde
from kernels.program import scalar
from kernels.quadrature import NODES, cumulative, integral, nodes, roughness
from kernels.simd.elementary import exp, log
from kernels.simd.lanes import WIDTH, Lanes, broadcast, lane, largest, sqrt
from kernels.stationary.cells import Cell, cells_in
from kernels.stationary.mode import next_peak

# The fall across one cell: sixteen nodes integrate such an exponential to rounding.
_SPAN = 9.0
# Beyond this fall from the highest peak the mass is below rounding, and cells may be coarse.
_NEGLIGIBLE = 36.0
# A barrier this high keeps the process from an absorbing end for longer than any series lasts.
UNREACHED = 250.0
# A detailed table follows a tail until it nearly underflows, and a trough until τ must overflow.
_DEEPEST_TAIL, _DEEPEST_TROUGH = 600.0, 2200.0
# Past the last peak, a flank ends after this many coarse cells, or at this fall.
_COARSE_CELLS, _LAST_FALL = 5, 3000.0
# On the real line, a tail is a power law beyond this many widths of the peak.
_FAR = 1e45
# After so many further peaks in a row that hold no mass, the rest are taken to hold none either.
_EMPTY_PEAKS = 8
# The roughness allowed in g: where there is mass; on the way to another peak, whose level it
# shifts; and in the last tail. The density itself may be rougher by the last factor.
_FINE, _BETWEEN_PEAKS, _ROUGH, _DENSITY_SLACK = 1e-8, 1e-5, 1e-3, 100.0
# Half-widths over the peak's width: one at which a singular g is accepted as it is, and one below
# which a corner is too slight to matter.
_NARROWEST, _SLIGHT_CORNER = 1e-6, 1e-2
# In a logarithmic chart the first cell, and each toward an absorbing end, is at most this wide.
_WIDEST_LOG_HALF = 2.0
# A failed cell shrinks by this factor, at most so many times. The next after a good one aims at
# this share of `_SPAN`.
_SHRINK, _MOST_FAILURES, _AIM = 0.6, 60, 0.75
# Formulas that fail on a cell this small beside its distance from the peak have overflowed.
_OVERFLOW_SHARE = 1e-3
# Toward an absorbing end the level tends to a constant: it has, once it is this flat this far out.
_FLAT_SPAN, _FLAT_DISTANCE = 1e-9, 20.0
# More rounding of x than this would show in the norm, so R is corrected for it.
_VISIBLE_ROUNDING = 1e-10
# A last edge may miss the chart's limit by this share of a cell.
_SLIVER = 1e-9


class Flank(NamedTuple):
    """The cells on one side of the mode."""

    cells: int  # 0 if the density cannot be normalised
    peak: float  # the highest level
    peak_at: float  # an s near it
    cut_short: bool  # whether the tail goes on beyond the last cell
    divided: bool  # whether another peak lies beyond a stretch of negligible mass


class _Trial(NamedTuple):
    """A cell that may be laid. Slopes are per half-width."""

    centre: float
    half: float
    R: Lanes
    gamma_slope: Lanes
    y_slope: Lanes
    level: Lanes
    gamma_change: float  # from left to right
    y_change: float
    top: float  # the highest level
    span: float  # and its fall to the lowest
    is_finite: bool


@inlined
def _log_R(sde: Sde, s: float) -> float:
    return math.log(lane(generator(sde, broadcast(s))[1], 0))


@lean
def _up_to_kink(sde: Sde, edge: float, side: float, half: float, width: float) -> float:
    """The half-width of a cell that ends at a jump, or at a corner that its nodes would miss."""
    end = edge + 2.0 * side * half
    kink = first_kink(sde, edge, end)
    hidden = abs(kink - edge - side * half) > NODES[WIDTH - 1] * half
    hidden = hidden and half > _SLIGHT_CORNER * width
    if kink != end and (hidden or scalar(sde.program, REGULARITY) == JUMPS):
        return 0.5 * abs(kink - edge)
    return half


@inlined
def _try_cell(sde: Sde, edge: float, side: float, half: float, gamma: float) -> _Trial:
    """The level Γ + log R on the cell beyond an edge where Γ is `gamma`."""
    centre = edge + side * half
    g, R = generator(sde, nodes(centre, half))
    gamma_slope, y_slope = g * half, sqrt(0.5 * R) * half
    gamma_change, y_change = integral(gamma_slope), integral(y_slope)
    level = gamma + cumulative(gamma_slope) - (gamma_change if side < 0 else 0.0) + log(R)
    top = largest(level)
    span = top + largest(-level)
    is_finite = abs(gamma_change + y_change + integral(level)) < math.inf
    return _Trial(
        centre, half, R, gamma_slope, y_slope, level, gamma_change, y_change, top, span, is_finite
    )


@inlined
def _is_smooth(trial: _Trial, tolerance: float, has_mass: bool) -> bool:
    """Whether the nodes resolve g, and the density too where it has mass."""
    if not roughness(trial.gamma_slope) < tolerance * (1.0 + abs(trial.gamma_change)):
        return False
    return not has_mass or roughness(exp(trial.level - trial.top)) < _DENSITY_SLACK * tolerance


@inlined
def _lay(sde: Sde, cell: Cell, trial: _Trial, side: float, y: float) -> None:
    """Fill all but the density and the mass. `y` is that of the edge nearer the mode."""
    cell.centre, cell.half, cell.s = trial.centre, trial.half, nodes(trial.centre, trial.half)
    cell.y = y + cumulative(trial.y_slope) - (trial.y_change if side < 0 else 0.0)
    cell.R, cell.log_density, cell.survival = trial.R, trial.level, broadcast(1.0)
    if rounding(sde, trial.centre + side * trial.half) > _VISIBLE_ROUNDING:
        error = log_weight_error(sde, cell.s)
        cell.R, cell.log_density = trial.R * exp(-error), trial.level - error


@lean
def march(sde: Sde, table: Floats, mode: float, width: float, side: float, detailed: bool) -> Flank:
    """Fill the table from its middle outward, past every peak that holds mass.

    Each turn tries a cell; where the mass has run out, looks for another peak; shrinks the cell if
    it is too rough, or else lays it; and sees whether the flank has ended.
    """
    middle, absorbing = len(table) // 2, sde.absorbing and side < 0
    limit = side * mode + _FAR * width if is_identity(sde) else depth_limit(sde, side)
    edge, gamma, y = mode, 0.0, 0.0
    wanted = 2.0 * width if is_identity(sde) else min(2.0 * width, _WIDEST_LOG_HALF)
    peak, peak_at = _log_R(sde, mode), mode
    # The peak last passed, and the next with its width and level, once it has been sought.
    last, ahead, ahead_width, ahead_level = mode, math.nan, width, -math.inf
    sought, divided = sde.distribution != NUMERICAL or sde.absorbing, False
    count, coarse, failures, empty = 0, 0, 0, 0
    while count < middle and failures < _MOST_FAILURES:
        wanted = min(wanted, 0.5 * (limit - side * edge), _WIDEST_LOG_HALF if absorbing else wanted)
        half = _up_to_kink(sde, edge, side, wanted, width)
        trial, end = _try_cell(sde, edge, side, half, gamma), edge + 2.0 * side * half

        is_last = math.isnan(ahead)
        ceiling, depth = trial.top, _DEEPEST_TAIL if detailed else _NEGLIGIBLE
        if not is_last:
            # The nodes may miss the next peak, or its flank.
            at_end = gamma + side * trial.gamma_change + _log_R(sde, end)
            ceiling = max(trial.top, ahead_level if side * ahead < side * end else at_end)
            depth = _DEEPEST_TROUGH if detailed else depth
        has_mass = absorbing or ceiling + max(0.0, math.log(half / width)) > peak - depth
        if trial.is_finite and not (has_mass or sought):
            sought = True
            ahead, ahead_width = next_peak(sde, last, edge, side)
            if math.isinf(ahead):
                return Flank(0, peak, peak_at, False, False)
            if not math.isnan(ahead):
                ahead_level = gamma + integrals(sde, edge, ahead)[0] + _log_R(sde, ahead)
                empty = 0 if ahead_level > peak - depth else empty + 1
                ahead, divided = ahead if empty <= _EMPTY_PEAKS else math.nan, True
                continue
        if detailed and trial.is_finite and is_last and not has_mass:
            return Flank(count, peak, peak_at, False, divided)

        tolerance = _FINE if has_mass else _ROUGH if is_last else _BETWEEN_PEAKS
        tolerance = max(tolerance, ulp_roughness(sde, trial.centre, half)) + rounding(sde, end)
        smooth = _is_smooth(trial, tolerance, has_mass) or half < _NARROWEST * width
        if not (trial.is_finite and smooth) or (has_mass and trial.span > _SPAN):
            if not trial.is_finite and coarse > 0 and is_last:
                break
            if not trial.is_finite and count > 0 and half < _OVERFLOW_SHARE * abs(edge - last):
                return Flank(count, peak, peak_at, True, divided)
            wanted, failures = _SHRINK * half, failures + 1
            continue

        cell = cells_in(table)[middle + count if side > 0 else middle - 1 - count]
        _lay(sde, cell, trial, side, y)
        edge, gamma, y = end, gamma + side * trial.gamma_change, y + side * trial.y_change
        if trial.top > peak:
            peak, peak_at = trial.top, trial.centre
        count, failures, coarse = count + 1, 0, 0 if has_mass else coarse + 1
        if side * edge > side * ahead:
            last, width, ahead, sought, coarse = ahead, ahead_width, math.nan, False, 0

        if side * edge >= limit - _SLIVER * half:
            return Flank(count, peak, peak_at, has_mass or not is_identity(sde), divided)
        is_flat = trial.span < _FLAT_SPAN and edge < mode - _FLAT_DISTANCE
        if absorbing and (is_flat or trial.top < peak - UNREACHED):
            return Flank(count, peak, peak_at, False, divided)
        if coarse and sde.absorbing:
            return Flank(count - 1, peak, peak_at, False, divided)
        has_ended = coarse > _COARSE_CELLS or trial.top - trial.span < peak - _LAST_FALL
        if has_ended and sought and math.isnan(ahead):
            return Flank(count, peak, peak_at, False, divided)
        if half == wanted:
            wanted *= min(2.0, _AIM * _SPAN / trial.span) if has_mass else 2.0
    complete = coarse > 0 and math.isnan(ahead)
    return Flank(count if complete else 0, peak, peak_at, False, divided)
