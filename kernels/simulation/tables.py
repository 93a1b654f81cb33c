"""Tabulate a model in y, once for all the series that share its parameters."""

import math
from typing import NamedTuple

import numpy as np

from kernels import layout
from kernels.chart import depth_limit, from_chart, generator, is_identity, log_slopes, to_chart
from kernels.jit import Floats, entry
from kernels.layout import Sde
from kernels.program import bind, output, run
from kernels.simd.elementary import load_from, store_from
from kernels.simd.lanes import WIDTH
from kernels.stationary import cells as law_table
from kernels.stationary.scales import describe_law

# Rows of `Tables.chart` and columns of `Tables.drift`.
S, Y, SPEED, CDF = range(4)
VALUE, SLOPE, CURVATURE, STEP = range(4)
# An end of smaller dimension is visited, and gets exact Bessel steps.
_VISITED_DIMENSION = 24.0
_STEPS_PER_TAU = 14.0
_NODES_PER_CELL = 256
# After this many correlation times the next point is a stationary draw.
_HORIZON = 25.0


class Tables(NamedTuple):
    """y starts at 0 on the left and ends at `length`; at a visited end that is the boundary."""

    chart: Floats  # nodes of s, y, dy/ds and the stationary distribution function
    drift: Floats  # on equal cells of y: b without its Bessel terms, derivatives, and the time step
    length: float
    dimensions: tuple[float, float]  # NaN at an end that is not visited
    powers: tuple[float, float]  # there, |d log(distance)/ds|
    horizon: float
    extinction: float
    bulk: tuple[float, float]


@entry
def _sample_chart(
    sde: Sde, params: Floats, points: Floats, from_x: bool
) -> tuple[Floats, float, float]:
    """At each point: s, dy/ds, the slopes of log ρ and log R in s, and b with its derivatives."""
    bind(sde.program, params)
    rows = np.empty((7, len(points)))
    for start in range(0, len(points), WIDTH):
        s = to_chart(sde, load_from(points, start)) if from_x else load_from(points, start)
        store_from(rows[0], start, s)
        store_from(rows[1], start, 0.5 * generator(sde, s)[1])
        slope, weight_slope = log_slopes(sde, s)
        store_from(rows[2], start, slope)
        store_from(rows[3], start, weight_slope)
        run(sde.program, layout.DERIVATIVES, from_chart(sde, s))
        for order in range(3):
            store_from(rows[4 + order], start, output(sde.program, layout.LAMPERTI_DRIFT + order))
    return (
        rows,
        -depth_limit(sde, -1.0) if not is_identity(sde) else -math.inf,
        depth_limit(sde, 1.0),
    )


def _cell_edges(cells: Floats) -> tuple[Floats, Floats]:
    """The edges of the law's cells that carry mass, and log φ at its nodes."""
    mass = cells[:, law_table.MASS : law_table.MASS + WIDTH].sum(axis=1)
    first, last = np.flatnonzero(mass > 1e-15)[[0, -1]]
    kept = cells[first : last + 1]
    centres = 0.5 * (kept[:, law_table.S] + kept[:, law_table.S + WIDTH - 1])
    halves = kept[:, law_table.HALF]
    nodes, survival = (
        cells[:, at : at + WIDTH].ravel() for at in (law_table.S, law_table.SURVIVAL)
    )
    return np.append(centres - halves, centres[-1] + halves[-1]), np.array(
        [nodes, np.log(survival)]
    )


def _simpson(values: Floats, s: Floats) -> Floats:
    """The running integral at every other node, the others being midpoints."""
    pieces = (values[:-2:2] + 4 * values[1::2] + values[2::2]) * np.diff(s[::2]) / 6
    return np.append(0.0, np.cumsum(pieces))


def _extend(edges: Floats, side: int, reach: float) -> Floats:
    """Add cells, no wider than the last or than 1/16 of the way, until `reach` is covered."""
    edge = edges[0 if side < 0 else -1]
    if not side * (reach - edge) > 1e-6 * np.ptp(edges):
        return edges
    count = int(np.clip(abs(reach - edge) / np.diff(edges).min(), 1, 32))
    return np.sort(np.append(edges, np.linspace(edge, reach, count + 1)[1:]))


def build_tables(
    sde: Sde, params: Floats, start_range: tuple[float, ...], fineness: float
) -> Tables:
    """Tables that also cover starts in `start_range`. Steps are divided by `fineness`."""
    law, scales = describe_law(sde, params)
    edges, log_survival = _cell_edges(law.cells)
    bulk_width = np.diff(edges).min()
    starts, *limits = _sample_chart(sde, params, np.array(start_range or [math.nan]), True)
    dimensions, powers = [math.nan, math.nan], [math.nan, math.nan]
    for end, side in enumerate((-1, 1)):
        if start_range:
            # Leave room for a path to wander beyond its start.
            _, speed, slope = starts[:3, -end]
            room = min(20.0 / abs(slope), 6.0 * math.sqrt(_HORIZON * scales.y_tau / speed))
            reach = starts[0, -end] + side * min(room, 8.0 * max(bulk_width, np.ptp(edges)))
            if side * (starts[0, -end] - law.mode) > 0:
                edges = _extend(edges, side, float(np.clip(reach, *limits)))
        if math.isinf(limits[0]):
            continue
        deep = np.clip([side * 150.0], *limits)
        slope, weight_slope = _sample_chart(sde, params, deep, False)[0][2:4, 0]
        if -side * weight_slope > 1e-6 and 2 * slope / weight_slope < _VISITED_DIMENSION:
            powers[end] = 0.5 * abs(weight_slope)
            dimensions[end] = 0.0 if sde.absorbing else 2 * slope / weight_slope
            edges = _extend(
                edges, side, float(np.clip(law.mode + side * 15.0 / powers[end], *limits))
            )

    fine = np.interp(
        np.arange((len(edges) - 1) * 2 * _NODES_PER_CELL + 1) / (2 * _NODES_PER_CELL),
        np.arange(len(edges)),
        edges,
    )
    rows = _sample_chart(sde, params, fine, False)[0]
    s, speed = fine[::2], np.sqrt(rows[1])
    margins = np.nan_to_num(speed[[0, -1]] / powers)
    y = margins[0] + _simpson(speed, fine)
    length = y[-1] + margins[1]
    log_density = _simpson(rows[2], fine) + np.interp(s, *log_survival)
    density = np.exp(log_density - log_density.max())
    cdf = np.append(0.0, np.cumsum(0.5 * (density[1:] + density[:-1]) * np.diff(s)))
    tails = np.nan_to_num(density[[0, -1]] / np.multiply(dimensions, powers).clip(1e-3))
    cdf = (cdf + tails[0]) / (cdf[-1] + tails.sum())

    drift = _drift_table(y, rows[4:, ::2], length, dimensions, scales.fastest, fineness)
    distinct = np.append(True, np.diff(y) > 0)
    bulk = np.interp([1e-9, 1 - 1e-9], cdf, y)
    return Tables(
        np.ascontiguousarray(np.array([s, y, speed[::2], cdf])[:, distinct]),
        drift,
        float(length),
        (float(dimensions[0]), float(dimensions[1])),
        (float(powers[0]), float(powers[1])),
        _HORIZON * max(scales.tau, scales.y_tau),
        law.extinction,
        (float(bulk[0]), float(bulk[1])),
    )


def _drift_table(
    y: Floats,
    derivatives: Floats,
    length: float,
    dimensions: list[float],
    tau: float,
    fineness: float,
) -> Floats:
    count = int(np.clip(400 * length / math.sqrt(tau), 4096, 2**18))
    centres = (np.arange(count) + 0.5) * length / count
    regular = derivatives.copy()
    for dimension, distance in zip(dimensions, (y, y - length), strict=True):
        if not math.isnan(dimension):
            with np.errstate(all="ignore"):
                regular -= (
                    0.5
                    * (dimension - 1)
                    * np.array([distance**-1, -(distance**-2), 2 * distance**-3])
                )
    value, slope, curvature = (np.interp(centres, y, row) for row in np.nan_to_num(regular))
    visited = not all(map(math.isnan, dimensions))
    if visited:
        # Right at the boundary the subtraction leaves noise, which differences do not show.
        slope = np.gradient(value, centres)
        curvature = np.gradient(slope, centres)
    rates = [np.abs(slope), np.abs(curvature) ** (2 / 3), np.sqrt(np.abs(value * curvature))]
    rate = np.clip(np.max(rates, axis=0), 1 / tau, 1e3 / tau if visited else np.inf)
    reach = 1 / np.sqrt(rate * _STEPS_PER_TAU * (2 if visited else 1))
    # No step may carry a path into a region that needs much shorter ones.
    ramp = centres / 5
    reach = np.minimum.accumulate(reach - ramp) + ramp
    reach = np.minimum.accumulate((reach + ramp)[::-1])[::-1] - ramp
    return np.ascontiguousarray(np.array([value, slope, curvature, reach**2 / fineness]).T)
