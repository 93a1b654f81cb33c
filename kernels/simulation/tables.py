"""Tabulate a model in y, once for all the series that share its parameters."""

import math
from typing import NamedTuple

import numpy as np

from kernels.jit import Floats
from kernels.layout import JUMPS, Sde
from kernels.simulation.drift import STEP, even_table, graded_table
from kernels.simulation.guide import Guide, guide_to
from kernels.simulation.profile import Ends, Profile, Samples, describe_ends, sample_chart, trace
from kernels.simulation.reach import END_OF_CHART, TOO_MANY, cover
from kernels.simulation.wells import find_wells, slowest_time
from kernels.stationary.cells import columns
from kernels.stationary.scales import Scales, describe_stationary
from kernels.stationary.table import Stationary

# Rows of `Tables.chart`.
S, Y, SPEED, CDF = range(4)
# After this many correlation times the next point is a stationary draw, provided that it is also
# this many of the slowest time of all.
_HORIZON, _SLOWEST_HORIZON = 25.0, 10.0
# The bulk leaves out this probability at each end.
_OUTSIDE_BULK = 1e-9
# A table may end where the log density has fallen this far from a start.
_CONFINING_FALL = 10.0
# Outer cells are left out while they hold less than this, which no draw would meet.
_LEAST_MASS = 1e-15
# An even table must resolve the drift at all but this probability at each end.
_RARE = 1e-6
# The room beyond a start: a fall of the log density, or standard deviations of a free path up to
# the horizon, or lengths of the table, whichever is least. It gets at most so many cells.
_ROOM_FALL, _ROOM_DEVIATIONS, _ROOM_LENGTHS, _ROOM_CELLS = 20.0, 6.0, 8.0, 32
# Toward a visited end the distance falls by this many e-folds; a power law takes over from there.
_BOUNDARY_FOLDS = 15.0
# Two values of s that differ by less, in a log chart or as a share of the table, are the same.
_SAME_PLACE = 1e-6
# A tail toward a visited end is taken to fall at least at this rate in s, so that it has a mass.
_SLOWEST_TAIL = 1e-3
# B jumps where log(dy/ds) changes between two nodes by this, plus so many times its neighbours'.
_JUMP, _JUMP_CONTRAST = 1e-2, 100
# The relative differences of y that interpolation resolves: between nodes, and from a right end.
_NODE_RESOLUTION, _END_RESOLUTION = 1e-11, 1e-9
# If there is no τ, this many durations stand in for it, which leaves the drift to set the step.
_NONSTATIONARY_TAU = 100
REFLECTS = 0.0


class Tables(NamedTuple):
    """All that the stepper needs."""

    chart: Floats  # nodes of s, y, dy/ds and the stationary distribution function
    drift: Floats  # see `kernels.simulation.drift`
    nodes: Floats  # y at its rows; empty if they are the centres of equal cells
    bounds: tuple[float, float]  # of y; at a visited end, the boundary
    exits: tuple[float, float]  # a path's y once past them: ±∞, NaN if unknown; or REFLECTS
    dimensions: tuple[float, float]  # NaN at an end that is not visited
    powers: tuple[float, float]  # there, |d log(distance)/ds|
    horizon: float
    extinction: float
    bulk: tuple[float, float]
    wells: Floats  # see `kernels.simulation.wells`
    y_guide: Guide  # to the chart's rows
    cdf_guide: Guide


class UnsupportedNoiseError(ValueError):
    """The diffusion jumps, which a step in y cannot follow."""


def _edges_with_mass(stationary: Stationary) -> Floats:
    cells = columns(stationary.cells)
    first, last = np.flatnonzero(cells.mass.sum(axis=1) > _LEAST_MASS)[[0, -1]]
    kept = cells[first : last + 1]
    return np.append(kept.centre - kept.half, kept.centre[-1] + kept.half[-1])


def _extend(edges: Floats, side: int, reach: float) -> Floats:
    """Add cells, no wider than the narrowest if there are enough, until `reach` is covered."""
    edge = edges[0 if side < 0 else -1]
    if not side * (reach - edge) > _SAME_PLACE * np.ptp(edges):
        return edges
    count = int(np.clip(abs(reach - edge) / np.diff(edges).min(), 1, _ROOM_CELLS))
    return np.sort(np.append(edges, np.linspace(edge, reach, count + 1)[1:]))


def _stationary_edges(
    stationary: Stationary, scales: Scales, starts: Samples, ends: Ends
) -> Floats:
    """The stationary cells, with room for a path to go beyond its start, and visited ends."""
    edges = _edges_with_mass(stationary)
    for end, side in enumerate((-1, 1)):
        if starts.s.size and side * (starts.s[-end] - stationary.mode) > 0:
            room = min(
                _ROOM_FALL / abs(starts.density_slope[-end]),
                _ROOM_DEVIATIONS * math.sqrt(_HORIZON * scales.y_tau / starts.speed_squared[-end]),
                _ROOM_LENGTHS * np.ptp(edges),
            )
            reach = starts.s[-end] + side * room
            edges = _extend(edges, side, float(np.clip(reach, *ends.limits)))
        if not math.isnan(ends.powers[end]):
            reach = stationary.mode + side * _BOUNDARY_FOLDS / ends.powers[end]
            edges = _extend(edges, side, float(np.clip(reach, *ends.limits)))
    return edges


def _confines(profile: Profile, starts: Floats, ends: Ends) -> bool:
    """Whether a barrier of low density, or a true end, lies beyond the outermost starts."""
    for end in (0, -1) if starts.size else ():
        beyond = profile.s >= starts[-1] if end else profile.s <= starts[0]
        at_start = np.interp(starts[end], profile.s, profile.log_density)
        fall = profile.log_density[beyond].max(initial=at_start) - profile.log_density[end]
        at_limit = abs(profile.s[end] - ends.limits[end]) < _SAME_PLACE
        is_end = at_limit or not math.isnan(ends.powers[end])
        if not (fall > _CONFINING_FALL or (is_end and beyond.any())):
            return False
    return True


def _distribution(profile: Profile, stationary: Stationary, ends: Ends) -> Floats:
    """The stationary distribution function at the nodes, with the tails beyond visited ends."""
    if not len(stationary.cells):
        return np.full(len(profile.s), math.nan)
    cells = columns(stationary.cells)
    nodes, survival = cells.s.ravel(), cells.survival.ravel()
    log_density = profile.log_density + np.interp(profile.s, nodes, np.log(survival))
    density = np.exp(log_density - log_density.max())
    cdf = np.append(0.0, np.cumsum(0.5 * (density[1:] + density[:-1]) * np.diff(profile.s)))
    tails = np.nan_to_num(density[[0, -1]] / (ends.dimensions * ends.powers).clip(_SLOWEST_TAIL))
    return (cdf + tails[0]) / (cdf[-1] + tails.sum())


def _graded_profile(
    sde: Sde, params: Floats, known: Floats, ends: Ends, duration: float
) -> tuple[Profile, list[int]]:
    """The profile as far as paths from within the `known` edges get, and why it ends there."""
    hull = np.where(np.isnan(ends.powers), [known.min(), known.max()], ends.limits)
    start = float(np.sort(known)[len(known) // 2])
    (left, left_reason), (right, right_reason) = (
        cover(sde, params, start, beyond, side, duration)
        for beyond, side in zip(hull, (-1.0, 1.0), strict=True)
    )
    edges = np.unique(np.concatenate([left, known, right]))
    profile = trace(sde, params, edges, ends, from_left=False)
    changes = np.abs(np.diff(np.log(profile.speed)))
    jumps = changes[1:-1] > _JUMP + _JUMP_CONTRAST * (changes[:-2] + changes[2:])
    if ends.regularity == JUMPS and jumps.any():
        raise UnsupportedNoiseError
    # Nodes that y cannot tell apart are dropped; `coordinates` continues the chart beyond them.
    digits = np.floor(np.log(np.abs(profile.y) + 1e-300) / _NODE_RESOLUTION)
    kept = np.append(True, (np.diff(digits) != 0) | (np.diff(np.sign(profile.y)) != 0))
    if not math.isnan(ends.powers[1]):
        kept &= profile.bounds[1] - profile.y > _END_RESOLUTION * abs(profile.bounds[1])
    kept &= np.isfinite(profile.y)
    s, y, speed, level, regular = (each[..., kept] for each in profile[:-1])
    bounds = np.where(np.isnan(ends.powers), y[[0, -1]], profile.bounds)
    return Profile(s, y, speed, level, regular, _pair(bounds)), [left_reason, right_reason]


def _pair(values: Floats | list[float]) -> tuple[float, float]:
    return float(values[0]), float(values[1])


def build_tables(
    sde: Sde, params: Floats, start_range: tuple[float, ...], fineness: float, duration: float = 1.0
) -> Tables:
    """Tables for paths that start in `start_range`, or from a stationary draw if that is empty.

    Steps are divided by `fineness`. The series' `duration` matters where nothing confines them.
    """
    with np.errstate(all="ignore"):
        stationary, scales = describe_stationary(sde, params)
        ends, is_stationary = describe_ends(sde, params), len(stationary.cells) > 0
        starts = sample_chart(sde, params, start_range, from_x=True)
        drift, nodes, exits = None, np.empty(0), [REFLECTS, REFLECTS]
        if is_stationary:
            edges = _stationary_edges(stationary, scales, starts, ends)
            profile = trace(sde, params, edges, ends, from_left=True)
            cdf = _distribution(profile, stationary, ends)
            visited = np.append(np.interp([_RARE, 1 - _RARE], cdf, profile.s), starts.s)
            used = (profile.s >= visited.min()) & (profile.s <= visited.max())
            if _confines(profile, starts.s, ends):
                drift = even_table(profile, ends, scales.fastest, used)
        if drift is None:
            known = np.append(_edges_with_mass(stationary) if is_stationary else [], starts.s)
            span = duration if starts.s.size else scales.fastest
            profile, reasons = _graded_profile(sde, params, known, ends, span)
            cdf = _distribution(profile, stationary, ends)
            nodes, drift = graded_table(
                profile, ends, scales.fastest if is_stationary else _NONSTATIONARY_TAU * duration
            )
            for end, side in enumerate((-1, 1)):
                if reasons[end] == TOO_MANY:
                    exits[end] = math.nan
                elif (
                    reasons[end] == END_OF_CHART
                    and not is_stationary
                    and math.isnan(ends.powers[end])
                ):
                    exits[end] = side * math.inf
        drift[:, STEP] /= fineness

        horizon = math.inf
        if is_stationary:
            horizon = _HORIZON * max(scales.tau, scales.y_tau)
        if is_stationary and not sde.absorbing:
            horizon = max(horizon, _SLOWEST_HORIZON * slowest_time(profile, cdf, _OUTSIDE_BULK))
        distinct = np.append(True, np.diff(profile.y) > 0)
        return Tables(
            np.ascontiguousarray(np.array([profile.s, profile.y, profile.speed, cdf])[:, distinct]),
            drift,
            np.ascontiguousarray(nodes),
            profile.bounds,
            _pair(exits),
            _pair(ends.dimensions),
            _pair(ends.powers),
            horizon,
            stationary.extinction if is_stationary else 0.0,
            _pair(np.interp([_OUTSIDE_BULK, 1 - _OUTSIDE_BULK], cdf, profile.y)),
            find_wells(profile) if is_stationary and not sde.absorbing else np.empty((0, 4)),
            guide_to(profile.y[distinct]),
            guide_to(cdf[distinct]),
        )
