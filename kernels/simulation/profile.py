"""A model's drift in y, and its stationary density, on fine nodes within given cells of s."""

import math
from typing import NamedTuple

import numpy as np

from kernels import layout
from kernels.chart import (
    depth_limit,
    drains,
    from_chart,
    generator,
    is_identity,
    log_slopes,
    to_chart,
)
from kernels.jit import Floats, entry
from kernels.layout import Sde
from kernels.program import bind, output, run, scalar
from kernels.simd.elementary import load_from, store_from
from kernels.simd.lanes import WIDTH

# Rows of `sample_chart`; b and its two derivatives follow them.
S, SPEED_SQUARED, DENSITY_SLOPE, WEIGHT_SLOPE, DRIFT = range(5)
# An end of smaller dimension is visited, and gets exact Bessel steps.
_VISITED_DIMENSION = 24.0
_NODES_PER_CELL, _MOST_NODES = 256, 2**20


class Ends(NamedTuple):
    """The left and right end of the chart."""

    limits: Floats  # of s
    dimensions: Floats  # of the Bessel process there; NaN at an end that is not visited
    powers: Floats  # |d log(distance)/ds| there
    drains: tuple[bool, bool]
    regularity: int


class Profile(NamedTuple):
    """Values at the nodes."""

    s: Floats
    y: Floats
    speed: Floats  # dy/ds
    log_density: Floats  # of s, up to a constant
    regular: Floats  # b without the Bessel terms of visited ends, and its two derivatives
    bounds: tuple[float, float]  # y at the outermost nodes, or at a visited end the boundary


@entry
def _sample(sde: Sde, params: Floats, points: Floats, from_x: bool) -> Floats:
    bind(sde.program, params)
    rows = np.empty((DRIFT + 3, len(points)))
    for start in range(0, len(points), WIDTH):
        s = to_chart(sde, load_from(points, start)) if from_x else load_from(points, start)
        store_from(rows[S], start, s)
        store_from(rows[SPEED_SQUARED], start, 0.5 * generator(sde, s)[1])
        slope, weight_slope = log_slopes(sde, s)
        store_from(rows[DENSITY_SLOPE], start, slope)
        store_from(rows[WEIGHT_SLOPE], start, weight_slope)
        run(sde.program, layout.DERIVATIVES, from_chart(sde, s))
        for order in range(3):
            store_from(
                rows[DRIFT + order], start, output(sde.program, layout.LAMPERTI_DRIFT + order)
            )
    return rows


def sample_chart(sde: Sde, params: Floats, points: object, *, from_x: bool = False) -> Floats:
    """The rows above, at values of s or of x."""
    return _sample(sde, params, np.array(points, dtype=float), from_x)


@entry
def _facts(sde: Sde, params: Floats) -> tuple[float, float, bool, bool, float]:
    bind(sde.program, params)
    left, right = np.float64(-1.0), np.float64(1.0)
    return (
        -depth_limit(sde, left),
        depth_limit(sde, right),
        not is_identity(sde) and drains(sde, left),
        not is_identity(sde) and drains(sde, right),
        scalar(sde.program, layout.REGULARITY),
    )


def describe_ends(sde: Sde, params: Floats) -> Ends:
    low, high, *draining, regularity = _facts(sde, params)
    dimensions, powers = np.full((2, 2), math.nan)
    for end, side in enumerate((-1, 1) if math.isfinite(min(-sde.low, sde.high)) else ()):
        deep = np.clip(side * 150.0, low, high)
        rows = sample_chart(sde, params, [deep, deep - side])
        dimension, nearby = 2 * rows[DENSITY_SLOPE] / rows[WEIGHT_SLOPE]
        # Where the dimension falls without limit the path is swept out, and no Bessel step applies.
        steady = dimension > 0 or abs(dimension - nearby) < 1e-2 * (1 + abs(dimension))
        if -side * rows[WEIGHT_SLOPE, 0] > 1e-6 and dimension < _VISITED_DIMENSION and steady:
            powers[end] = 0.5 * abs(rows[WEIGHT_SLOPE, 0])
            dimensions[end] = 0.0 if draining[end] and dimension > -1e-4 else dimension
    return Ends(np.array([low, high]), dimensions, powers, tuple(draining), int(regularity))


def _simpson(values: Floats, s: Floats) -> Floats:
    """The integrals between every other node, the others being midpoints."""
    return (values[:-2:2] + 4 * values[1::2] + values[2::2]) * np.diff(s[::2]) / 6


def _running(pieces: Floats, origin: int) -> Floats:
    """The running sum that is 0 at node `origin`, and keeps its digits near there."""
    before = -np.cumsum(pieces[:origin][::-1])[::-1]
    return np.concatenate([before, [0.0], np.cumsum(pieces[origin:])])


def trace(sde: Sde, params: Floats, edges: Floats, ends: Ends, *, from_left: bool) -> Profile:
    """The profile within `edges`. y counts from the left, or else from where nodes are closest."""
    parts = 2 * min(_NODES_PER_CELL, _MOST_NODES // len(edges))
    fine = np.interp(np.arange((len(edges) - 1) * parts + 1) / parts, np.arange(len(edges)), edges)
    rows = sample_chart(sde, params, fine)
    speeds = np.sqrt(rows[SPEED_SQUARED])
    lengths, speed = _simpson(speeds, fine), speeds[::2]
    rises = np.nan_to_num(_simpson(rows[DENSITY_SLOPE], fine), posinf=0.0, neginf=0.0)
    margins = np.nan_to_num(speed[[0, -1]] / ends.powers)
    origin = 0 if from_left or margins[0] else int(np.argmin(lengths))
    y = margins[0] + _running(lengths, origin)
    bounds = float(y[0] - margins[0]), float(y[-1] + margins[1])
    level = _running(rises, 0 if from_left else int(np.argmin(np.abs(rises) / np.diff(fine[::2]))))
    regular = rows[DRIFT:, ::2].copy()
    for dimension, boundary in zip(ends.dimensions, bounds, strict=True):
        if not math.isnan(dimension):
            distance = y - boundary
            bessel = np.array([distance**-1, -(distance**-2), 2 * distance**-3])
            regular -= 0.5 * (dimension - 1) * bessel
    return Profile(fine[::2], y, speed, level, regular, bounds)
