"""Transitions far out in the tails, where the inversion cancels: split them in time.

    K(s₀, s₁; t + t′) = ∫ K(s₀, s; t) K(s, s₁; t′) R ds.

On a grid this Chapman–Kolmogorov sum has only positive terms. The error of every short step is
carried along with it, and the number of steps grows until their sum is small.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import first_kink, generator, is_identity
from kernels.exact.contour import OFFSET, contour_for
from kernels.exact.grid import MOST_NODES, NEGLIGIBLE, ORIGIN, Grid, Requirements, lay_nodes
from kernels.exact.inversion import invert, new_intervals
from kernels.exact.mesh import Mesh
from kernels.jit import Floats, Ints, inlined, kernel, lean
from kernels.lamperti import integrals
from kernels.layout import Sde
from kernels.simd.lanes import lane, lane_numbers, where_less
from kernels.stationary.mode import find_mode

_MOST_STEPS = 8192
# The steps start so short that each takes less than this jump, well within the contour's 7.
_STEP_JUMP = 4.0
# The longest jump that the matrix keeps; it weighs e^-40.
_BAND = 9.0
# Nodes per width of the stationary peak, which is about the spacing of `grid`; and per unit of a
# log or logit chart, in which the model itself changes.
_PER_WIDTH, _PER_UNIT = 1.6, 3.0
# Work is counted in products of matrix entries. Laying a node, and inverting an entry, take about:
_NODE_WORK, _ENTRY_WORK = 300.0, 100.0
# The paths that a grid cuts off must weigh e^-18 = 2e-8 of the result, or it is made deeper, by at
# most this factor at a time, since a result from too shallow a grid is far too low.
_CUT_OFF, _DEEPER = 18.0, 5.0
# This stands for what underflows, and keeps slow subnormal numbers out.
_TINY = 1e-250


class _Band(NamedTuple):
    """The upper half of the matrix K of one step. Row i has the columns from i on."""

    starts: Ints  # of the rows
    K: Floats
    error: Floats


class _Vector(NamedTuple):
    value: Floats
    error: Floats


@kernel
def _new_vector(count: int) -> _Vector:
    vector = _Vector(np.empty(count), np.empty(count))
    for i in range(count):
        vector.value[i] = vector.error[i] = 0.0
    return vector


@kernel
def _with_target(grid: Grid, first: int, last: int, upper: float) -> tuple[Grid, int]:
    """The nodes in use, joined by `upper` as a node of no weight; and the index of that."""
    count, target = last - first + 2, 0
    while grid.s[first + target] <= upper:
        target += 1
    joined = Grid(np.empty(count), np.empty(count), np.empty(count))
    for i in range(count):
        node = first + i - (i >= target)
        joined.s[i], joined.weight[i], joined.y[i] = grid.s[node], grid.weight[node], grid.y[node]
    joined.s[target], joined.weight[target] = upper, 0.0
    return joined, target


@kernel
def _row_starts(y: Floats, step: float) -> Ints:
    starts = np.empty(len(y) + 1, np.int64)
    starts[0] = 0
    for i in range(len(y)):
        end = i
        while end < len(y) and y[end] - y[i] < _BAND * math.sqrt(step):
            end += 1
        starts[i + 1] = starts[i] + end - i
    return starts


@kernel
def _one_step(sde: Sde, mesh: Mesh, s: Floats, starts: Ints, step: float) -> _Band:
    intervals = new_intervals(starts[len(s)])
    for i in range(len(s)):
        for entry in range(starts[i], starts[i + 1]):
            intervals.lower[entry], intervals.upper[entry] = s[i], s[i + entry - starts[i]]
            intervals.gap[entry] = step
    invert(sde, mesh, intervals, contour_for(step, OFFSET))
    K, error = intervals.log_K, intervals.error
    for entry in range(len(K)):
        K[entry] = math.exp(K[entry])
        error[entry] *= K[entry]
    return _Band(starts, K, error)


@lean
def _multiply(band: _Band, f: _Vector, product: _Vector) -> float:
    """f ← K f, scaled to a peak of 1. Returns the scale's log. `product` is zero, and stays."""
    peak = 0.0
    for i in range(len(f.value)):
        value, error = f.value[i], f.error[i]
        row_value, row_error = product.value[i], product.error[i]
        for entry in range(band.starts[i], band.starts[i + 1]):
            j, K, K_error = i + entry - band.starts[i], band.K[entry], band.error[entry]
            row_value += K * f.value[j]
            row_error += K * f.error[j] + K_error * f.value[j]
            product.value[j] += K * value
            product.error[j] += K * error + K_error * value
        product.value[i], product.error[i] = row_value, row_error
        peak = max(peak, row_value)
    for i in range(len(f.value)):
        f.value[i], f.error[i] = product.value[i] / peak + _TINY, product.error[i] / peak + _TINY
        product.value[i] = product.error[i] = 0.0
    return math.log(peak)


@kernel
def _spread_from(band: _Band, weight: Floats, node: int, steps: int) -> tuple[_Vector, float]:
    """K from a node to all the others over some steps, and the log of the scale left out."""
    f, product = _new_vector(len(weight)), _new_vector(len(weight))
    f.value[node], log_scale = 1.0, 0.0
    for done in range(steps):
        for i in range(len(weight) if done else 0):
            f.value[i] *= weight[i]
            f.error[i] *= weight[i]
        log_scale += _multiply(band, f, product)
    return f, log_scale


@kernel
def _chain(
    band: _Band, weight: Floats, origin: int, target: int, steps: int
) -> tuple[float, float]:
    """log K between two nodes and its error, from two halves that meet in the middle."""
    f, log_f = _spread_from(band, weight, origin, steps // 2)
    b, log_b = _spread_from(band, weight, target, steps // 2)
    value, error, alternating, sign = 0.0, 0.0, 0.0, 1.0
    for i in range(len(weight)):
        if i != target:
            term = weight[i] * f.value[i] * b.value[i]
            value, alternating, sign = value + term, alternating + sign * term, -sign
            error += weight[i] * (f.value[i] * b.error[i] + f.error[i] * b.value[i])
    # Every other node alone errs by `alternating`, and all of them by less than its cube.
    return math.log(value) + log_f + log_b, error / value + steps * abs(alternating / value) ** 3


@inlined
def _grid_scales(
    sde: Sde, lower: float, upper: float, t: float
) -> tuple[float, float, float, float]:
    """The jump; the grid's `density` and `excursion`; and a rough log K if drift made the jump."""
    Gamma, distance = integrals(sde, lower, upper)
    width = find_mode(sde, lower)[1]
    density = max(_PER_WIDTH / width if width > 0 else 0.0, 0.0 if is_identity(sde) else _PER_UNIT)
    g, R = generator(sde, where_less(lane_numbers(), 0.5, lower, upper))
    # Going a distance e and back costs 2e²/t. It can save at most V·t, with V about g²/4R.
    saving = 0.25 * t * max(lane(g * g / R, 0), lane(g * g / R, 1))
    excursion = math.sqrt(0.5 * t * (NEGLIGIBLE + saving))
    typical = -0.5 * abs(Gamma) - 0.25 * math.log(lane(R, 0) * lane(R, 1) * t**2)
    return distance / math.sqrt(t), density, excursion, typical


@kernel
def subdivide(
    sde: Sde, mesh: Mesh, lower: float, upper: float, t: float, tolerance: float, budget: float
) -> tuple[float, float, float]:
    """log K, its error, and what is left of the budget of work."""
    jump, density, excursion, typical = _grid_scales(sde, lower, upper, t)
    steps, depth = np.int64(2), NEGLIGIBLE
    while jump * jump >= _STEP_JUMP**2 * steps and steps <= _MOST_STEPS:
        steps *= 4
    room = Grid(np.empty(2 * MOST_NODES), np.empty(2 * MOST_NODES), np.empty(2 * MOST_NODES))
    best, best_error, previous = math.nan, math.inf, math.nan
    while steps <= _MOST_STEPS:
        required = Requirements(t / steps, density, depth, excursion)
        first, cut_left = lay_nodes(sde, room, -1.0, lower, upper, required)
        last, cut_right = lay_nodes(sde, room, 1.0, lower, upper, required)
        if min(first, last) < 0:
            return best, best_error, budget - _NODE_WORK * MOST_NODES
        grid, target = _with_target(room, first, last, upper)
        starts = _row_starts(grid.y, required.step)
        budget -= _NODE_WORK * (last - first)
        work = starts[len(grid.s)] * (steps + _ENTRY_WORK)
        if work > budget:
            break
        budget -= work
        band = _one_step(sde, mesh, grid.s, starts, required.step)
        value, error = _chain(band, grid.weight, ORIGIN - first, target, steps)

        # Paths beyond the grid weigh up to e^-depth of a typical one, which may be more than K.
        shortfall = typical - value
        if (cut_left or cut_right) and depth - shortfall < _CUT_OFF:
            depth = min(shortfall + NEGLIGIBLE, _DEEPER * depth)
            continue
        if first_kink(sde, room.s[first], room.s[last]) != room.s[last]:
            # Across a kink the sum is only of second order: compare it with the one before.
            error += 1.0 if math.isnan(previous) else abs(value - previous)
        if error < best_error:
            best, best_error = value, error
        if error < tolerance:
            break
        steps, previous = 4 * steps, value
    return best, best_error, budget
