"""A model's drift in y, and its stationary density, on fine nodes within given cells of s.

y = ∫dx/B has the drift b. At a distance z from an end that lies at finite y, b nears the drift
(δ - 1)/2z of a Bessel process of dimension δ. What is left of b without that term is regular.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels import layout
from kernels.chart import (
    depth_limit,
    from_chart,
    generator,
    is_identity,
    log_slopes,
    to_chart,
    traps,
)
from kernels.jit import Floats, entry
from kernels.layout import Sde
from kernels.program import bind, output, run, scalar
from kernels.simd.arrays import load_from, store_from
from kernels.simd.lanes import WIDTH

# An end of smaller dimension is visited, and gets exact Bessel steps.
_VISITED_DIMENSION = 24.0
# δ is read at this |s|, where any formula has become its leading power.
_DEEP = 150.0
# There, an end lies at finite y if log R falls faster than this. δ is steady if it changes by less
# than the second over a unit of s. At an end that traps, a δ above the third is rounded from 0.
_LEAST_FALL, _STEADY, _ROUNDED_ZERO = 1e-6, 1e-2, -1e-4
# Straight lines between so many nodes follow a smooth cell to about 1e-5. The second bounds memory.
_NODES_PER_CELL, _MOST_NODES = 256, 2**20


class Samples(NamedTuple):
    """Values at given points. Slopes are in s."""

    s: Floats
    speed_squared: Floats  # (dy/ds)²
    density_slope: Floats  # of the log stationary density of s
    weight_slope: Floats  # of log R
    drift: Floats  # rows of b and of its two derivatives in y


class Ends(NamedTuple):
    """The left and right end of the chart."""

    limits: Floats  # of s
    dimensions: Floats  # of the Bessel process there; NaN at an end that is not visited
    powers: Floats  # |d log(distance)/ds| there
    traps: tuple[bool, bool]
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
def _sample(sde: Sde, params: Floats, points: Floats, from_x: bool, found: Samples) -> None:
    bind(sde.program, params)
    for start in range(0, len(points), WIDTH):
        s = to_chart(sde, load_from(points, start)) if from_x else load_from(points, start)
        density_slope, weight_slope = log_slopes(sde, s)
        store_from(found.s, start, s)
        store_from(found.speed_squared, start, 0.5 * generator(sde, s)[1])
        store_from(found.density_slope, start, density_slope)
        store_from(found.weight_slope, start, weight_slope)
        run(sde.program, layout.DERIVATIVES, from_chart(sde, s))
        for order in range(3):
            b = output(sde.program, layout.LAMPERTI_DRIFT + order)
            store_from(found.drift[order], start, b)


def sample_chart(sde: Sde, params: Floats, points: object, *, from_x: bool = False) -> Samples:
    """At values of s, or of x."""
    at = np.array(points, dtype=float)
    s, speed_squared, density_slope, weight_slope = np.empty((4, len(at)))
    found = Samples(s, speed_squared, density_slope, weight_slope, np.empty((3, len(at))))
    _sample(sde, params, at, from_x, found)
    return found


@entry
def _end_properties(sde: Sde, params: Floats) -> tuple[float, float, bool, bool, float]:
    bind(sde.program, params)
    left, right = np.float64(-1.0), np.float64(1.0)
    return (
        -depth_limit(sde, left),
        depth_limit(sde, right),
        not is_identity(sde) and traps(sde, left),
        not is_identity(sde) and traps(sde, right),
        scalar(sde.program, layout.REGULARITY),
    )


def describe_ends(sde: Sde, params: Floats) -> Ends:
    """Near a Bessel end, z goes as √R and the density of s as z^δ, which gives δ."""
    low, high, *trapping, regularity = _end_properties(sde, params)
    dimensions, powers = np.full((2, 2), math.nan)
    for end, side in enumerate((-1, 1) if math.isfinite(min(-sde.low, sde.high)) else ()):
        deep = np.clip(side * _DEEP, low, high)
        there = sample_chart(sde, params, [deep, deep - side])
        dimension, nearby = 2 * there.density_slope / there.weight_slope
        # Where the dimension falls without limit the path is swept out, and no Bessel step applies.
        steady = dimension > 0 or abs(dimension - nearby) < _STEADY * (1 + abs(dimension))
        if (
            -side * there.weight_slope[0] > _LEAST_FALL
            and dimension < _VISITED_DIMENSION
            and steady
        ):
            powers[end] = 0.5 * abs(there.weight_slope[0])
            dimensions[end] = 0.0 if trapping[end] and dimension > _ROUNDED_ZERO else dimension
    return Ends(np.array([low, high]), dimensions, powers, tuple(trapping), int(regularity))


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
    samples = sample_chart(sde, params, fine)
    speeds = np.sqrt(samples.speed_squared)
    lengths, speed = _simpson(speeds, fine), speeds[::2]
    rises = np.nan_to_num(_simpson(samples.density_slope, fine), posinf=0.0, neginf=0.0)
    margins = np.nan_to_num(speed[[0, -1]] / ends.powers)
    origin = 0 if from_left or margins[0] else int(np.argmin(lengths))
    y = margins[0] + _running(lengths, origin)
    bounds = float(y[0] - margins[0]), float(y[-1] + margins[1])
    level = _running(rises, 0 if from_left else int(np.argmin(np.abs(rises) / np.diff(fine[::2]))))
    regular = samples.drift[:, ::2].copy()
    for dimension, boundary in zip(ends.dimensions, bounds, strict=True):
        if not math.isnan(dimension):
            distance = y - boundary
            bessel = np.array([distance**-1, -(distance**-2), 2 * distance**-3])
            regular -= 0.5 * (dimension - 1) * bessel
    return Profile(fine[::2], y, speed, level, regular, bounds)
