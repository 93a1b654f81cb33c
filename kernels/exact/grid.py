"""The nodes on which `subdivision` sums over the places that a path can pass."""

import math
from typing import NamedTuple

from kernels.chart import absorbs, depth_limit, generator, is_identity, log_slopes
from kernels.jit import Floats, inlined, lean
from kernels.layout import Sde
from kernels.simd.lanes import broadcast, lane

# On each side of the transition's lower end, which is the node ORIGIN. This bounds the work.
ORIGIN = MOST_NODES = 3000
# Paths that weigh e^-30 = 1e-13 of a typical one are left out.
NEGLIGIBLE = 30.0
# In standard deviations of one step. On a product of two, the rule errs by e^(-π²/0.6²) = 1e-12.
_SPACING = 0.6
# Where R is this share of step·density², a step crosses all further nodes: that is the boundary.
_AT_BOUNDARY = 1e-9


class Grid(NamedTuple):
    s: Floats
    weight: Floats  # R ds
    y: Floats


class Requirements(NamedTuple):
    """What a grid must resolve, and how far it must reach."""

    step: float  # the duration of one
    density: float  # the least number of nodes per unit of s
    depth: float  # it ends where the log stationary density has fallen by this,
    excursion: float  # or at this distance in y from the transition


@lean
def _R_at(sde: Sde, s: float) -> float:
    return lane(generator(sde, broadcast(s))[1], 0)


@lean
def _pitch(sde: Sde, s: float, required: Requirements) -> float:
    """ds per node. It is smooth in s, which gives the trapezoid rule its geometric accuracy."""
    return 1.0 / math.sqrt(
        0.5 * _R_at(sde, s) / (required.step * _SPACING**2) + required.density**2
    )


@inlined
def _next_node(sde: Sde, s: float, side: float, pitch: float, required: Requirements) -> float:
    """One Runge–Kutta step of ds/dn = pitch."""
    second = _pitch(sde, s + 0.5 * side * pitch, required)
    third = _pitch(sde, s + 0.5 * side * second, required)
    fourth = _pitch(sde, s + side * third, required)
    return s + side * (pitch + 2.0 * (second + third) + fourth) / 6.0


@lean
def lay_nodes(
    sde: Sde, grid: Grid, side: float, lower: float, upper: float, required: Requirements
) -> tuple[int, bool]:
    """Fill one side of a grid. Returns its last node or -1, and whether `depth` ended it."""
    s, y, fall, excursion = lower, 0.0, 0.0, 0.0
    for count in range(MOST_NODES - 2):
        node, R, pitch = ORIGIN + int(side) * count, _R_at(sde, s), _pitch(sde, s, required)
        if not pitch > 0:
            break
        grid.s[node], grid.weight[node], grid.y[node] = s, R * pitch, y
        dy = pitch * math.sqrt(0.5 * R)
        if side < 0 or s > upper:
            decay = -side * lane(log_slopes(sde, broadcast(s))[0], 0) * pitch
            fall, excursion = max(0.0, fall + decay), excursion + dy
            if fall > required.depth or excursion > required.excursion:
                return node, fall > required.depth
            at_boundary = _AT_BOUNDARY * required.step * required.density**2 > R
            if (at_boundary and not is_identity(sde)) or side * s > depth_limit(sde, side):
                if decay > 0 and not absorbs(sde, side):
                    # The rest of the tail is a geometric series.
                    grid.weight[node] /= -math.expm1(-decay)
                return node, False
        s, y = _next_node(sde, s, side, pitch, required), y + side * dy
    return -1, False
