"""Sixteen bridges and their mirror images about the mean path, a stretch of steps at a time.

Each stage runs over the whole stretch before the next begins, which keeps the pipelines full.
"""

from typing import Annotated, NamedTuple

import numpy as np

from kernels.bridge.normals import normal_pair
from kernels.bridge.reference import Step
from kernels.jit import inlined, lean
from kernels.lamperti import move, power_move
from kernels.layout import EXPONENT, POTENTIAL, POTENTIAL_ONLY, Sde
from kernels.opcodes import DEPTH
from kernels.program import output, run, run_staged, scalar, stage, staged_output
from kernels.quadrature import nodes, power_series, roughness
from kernels.simd.elementary import exp
from kernels.simd.lanes import WIDTH, Lanes, broadcast, lane, lane_numbers, largest, where_less
from kernels.simd.records import fill, laid_over, record

# The steps of a stretch. With their images they fill the program's slots.
STRETCH = DEPTH // 2
# In the log weight of one step, far below any Monte Carlo error; dropped powers may take a tenth.
_INTERPOLATION_ERROR, _DROPPED = 1e-10, 0.1
# For fewer steps than this, making a polynomial takes longer than it saves.
_LEAST_INTERPOLATED = 3

Mirrored = Annotated[list[Lanes], 2]  # for the paths, and for their images


class Bridge(NamedTuple):
    """One transition."""

    x0: float
    B0: float  # B(x₀)
    y0: float
    y1: float
    dt: float
    kappa: float
    nu: float
    correction: float  # its strength, from 0 to 1 (see `boundary`)
    curvature: tuple[float, float]  # W″/2 is about curvature[0] + curvature[1]·y


@record
class Point:
    """The paths at one time."""

    mean: float  # of y over all bridges
    variance: float
    normal: Lanes  # that led here
    y: Mirrored
    V: Mirrored


@record
class Paths:
    points: Annotated[list[Point], STRETCH + 1]  # the first is the last of the stretch before
    x: Mirrored  # at the latest point; only kept if B is no power of x
    log_weight: Mirrored
    powers: Annotated[list[float], WIDTH]  # of the polynomial for V


paths_in = laid_over(Paths)


@inlined
def draw(
    paths: Paths,
    bridge: Bridge,
    steps: list[Step],
    first: int,
    count: int,
    key: np.uint64,
    counter: int,
) -> None:
    """Take `count` steps from the first point, with the rule's steps from `first` on."""
    points = paths.points
    for n in range(0, count, 2):
        points[n + 1].normal, points[n + 2].normal = normal_pair(key, counter + first + n)
    y, image, mean, variance = points[0].y[0], points[0].y[1], points[0].mean, points[0].variance
    for n in range(count):
        step, point = steps[first + n], points[n + 1]
        pull, shock = step.pull * bridge.y1, step.sd * point.normal
        y, image = step.keep * y + (pull + shock), step.keep * image + (pull - shock)
        mean, variance = step.keep * mean + pull, step.keep**2 * variance + step.sd**2
        point.y[0], point.y[1], point.mean, point.variance = y, image, mean, variance


@inlined
def _stage_geometric(sde: Sde, paths: Paths, bridge: Bridge, count: int) -> None:
    """B = Dx, so x = x₀·e^(D(y - y₀)). A path times its image depends only on the mean."""
    D, means = bridge.B0 / bridge.x0, broadcast(bridge.y0)
    for n in range(count):
        means = where_less(lane_numbers(), n - 0.5, means, paths.points[n + 1].mean)
    products = bridge.x0 * exp(2.0 * D * (means - bridge.y0))
    for n in range(count):
        growth = exp(D * (paths.points[n + 1].y[0] - bridge.y0))
        stage(sde.program, 2 * n, bridge.x0 * growth)
        stage(sde.program, 2 * n + 1, lane(products, n) / growth)


@inlined
def _stage_power(sde: Sde, paths: Paths, bridge: Bridge, count: int) -> None:
    exponent = scalar(sde.program, EXPONENT)
    for slot in range(2 * count):
        dy = paths.points[slot // 2 + 1].y[slot % 2] - bridge.y0
        stage(sde.program, slot, power_move(bridge.x0, bridge.B0, exponent, dy))


@inlined
def _stage_any(sde: Sde, paths: Paths, count: int) -> None:
    """x follows y step by step."""
    for slot in range(2 * count):
        n, mirror = slot // 2, slot % 2
        dy = paths.points[n + 1].y[mirror] - paths.points[n].y[mirror]
        paths.x[mirror] = move(sde, paths.x[mirror], dy)
        stage(sde.program, slot, paths.x[mirror])


@lean
def _interpolate_potential(sde: Sde, paths: Paths, bridge: Bridge, count: int) -> bool:
    """V from one polynomial over the range of y; false if none is close enough.

    With a general power of x as B, that spares two logarithms and two exponentials a point.
    """
    lowest = highest = paths.points[1].y[0]
    for n in range(1, count + 1):
        for mirror in range(2):
            y = paths.points[n].y[mirror]
            lowest, highest = where_less(y, lowest, y, lowest), where_less(highest, y, y, highest)
    low, high = -largest(-lowest), largest(highest)
    centre, h = 0.5 * (high + low), 0.5 * (high - low)
    x = power_move(
        bridge.x0, bridge.B0, scalar(sde.program, EXPONENT), nodes(centre, h) - bridge.y0
    )
    run(sde.program, POTENTIAL_ONLY, x)
    V = output(sde.program, POTENTIAL)
    if not (h > 0 and roughness(V) * bridge.dt < _INTERPOLATION_ERROR):
        return False
    powers, degree = power_series(V, _DROPPED * _INTERPOLATION_ERROR / bridge.dt)
    fill(paths.powers, powers)
    for n in range(1, count + 1):
        point, V, image_V = paths.points[n], broadcast(0.0), broadcast(0.0)
        xi, image_xi = (point.y[0] - centre) * (1.0 / h), (point.y[1] - centre) * (1.0 / h)
        for power in range(degree, -1, -1):
            V, image_V = V * xi + paths.powers[power], image_V * image_xi + paths.powers[power]
        point.V[0], point.V[1] = V, image_V
    return True


@inlined
def find_potentials(sde: Sde, paths: Paths, bridge: Bridge, count: int) -> None:
    """V at the `count` points after the first."""
    exponent = scalar(sde.program, EXPONENT)
    if exponent == 1.0:
        _stage_geometric(sde, paths, bridge, count)
    elif sde.power_noise:
        is_expensive = exponent != 0.0 and exponent != 0.5 and count >= _LEAST_INTERPOLATED
        if is_expensive and _interpolate_potential(sde, paths, bridge, count):
            return
        _stage_power(sde, paths, bridge, count)
    else:
        _stage_any(sde, paths, count)
    run_staged(sde.program, POTENTIAL_ONLY, 2 * count)
    for n in range(count):
        for mirror in range(2):
            paths.points[n + 1].V[mirror] = staged_output(sde.program, POTENTIAL, 2 * n + mirror)
