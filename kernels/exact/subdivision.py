"""Transitions far out in the tails, where the inversion cancels: split them in time.

The Chapman–Kolmogorov sum over a grid has only positive terms. The error of every short step is
carried along with it, and the number of steps grows until their sum is small.
"""

import math

import numpy as np

from kernels.chart import absorbs, depth_limit, first_kink, generator, is_identity, log_slopes
from kernels.exact.inversion import OFFSET, contour_for, invert, new_intervals
from kernels.exact.mesh import Mesh
from kernels.jit import Floats, Ints, kernel, lean
from kernels.lamperti import integrals
from kernels.layout import Sde
from kernels.simd.lanes import lane, lane_numbers, spread, where_less
from kernels.stationary.mode import find_mode

_MAX_NODES, _MAX_STEPS = 3000, 8192
# Laying a node takes as long as this many products of matrix entries.
_NODE_WORK = 300.0
# In standard deviations of one step: the grid's spacing, and the longest jump kept.
_SPACING, _BAND = 0.6, 9.0
_NEGLIGIBLE = 30.0
_S, _WEIGHT, _Y = range(3)


@lean
def _pitch(sde: Sde, s: float, step: float, density: float) -> float:
    """ds per node. It is smooth in s, which gives the trapezoid rule its geometric accuracy."""
    weight = lane(generator(sde, spread(s))[1], 0)
    return 1.0 / math.sqrt(0.5 * weight / (step * _SPACING**2) + density**2)


@lean
def _lay_nodes(
    sde: Sde,
    grid: Floats,
    move: tuple[float, float, float],
    steps: int,
    density: float,
    depth: float,
) -> tuple[int, int, bool]:
    """Fill `grid` outward from its middle, which is the lower end of `move`.

    Returns the range used, and whether it ends because the log density has fallen by `depth`.
    """
    (lower, upper, gap), cut = move, False
    step, middle = gap / steps, _MAX_NODES
    g, weight = generator(sde, where_less(lane_numbers(), 0.5, lower, upper))
    gain = 0.25 * gap * max(lane(g * g / weight, 0), lane(g * g / weight, 1))
    first, last = middle, middle
    for side in (-1, 1):
        s, y, index = lower, 0.0, middle
        drop, excursion = 0.0, 0.0
        while True:
            weight_here = lane(generator(sde, spread(s))[1], 0)
            pitch = _pitch(sde, s, step, density)
            if not (pitch > 0 and abs(index - middle) < _MAX_NODES - 2):
                return 1, 0, cut
            grid[index, _S], grid[index, _WEIGHT], grid[index, _Y] = s, pitch * weight_here, y
            advance = pitch * math.sqrt(0.5 * weight_here)
            if side < 0 or s > upper:
                decay = -side * lane(log_slopes(sde, spread(s))[0], 0) * pitch
                drop, excursion = max(0.0, drop + decay), excursion + advance
                cut = cut or drop > depth
                if drop > depth or 2.0 * excursion**2 / gap > _NEGLIGIBLE + gain:
                    break
                at_boundary = weight_here < 1e-9 * step * density**2 and not is_identity(sde)
                if at_boundary or side * s > depth_limit(sde, float(side)):
                    if decay > 0 and not absorbs(sde, float(side)):
                        # The rest of the tail is a geometric series.
                        grid[index, _WEIGHT] /= -math.expm1(-decay)
                    break
            second = _pitch(sde, s + 0.5 * side * pitch, step, density)
            third = _pitch(sde, s + 0.5 * side * second, step, density)
            fourth = _pitch(sde, s + side * third, step, density)
            s += side * (pitch + 2.0 * (second + third) + fourth) / 6.0
            y += side * advance
            index += side
        first, last = min(first, index), max(last, index)
    return first, last, cut


@lean
def _advance(state: Floats, moved: Floats, weight: Floats, matrix: Floats, starts: Ints) -> float:
    """One step of the values (row 0) and their errors (row 1); returns the log of their scale."""
    for node in range(len(weight)):
        state[0, node] *= weight[node]
        state[1, node] *= weight[node]
        moved[0, node], moved[1, node] = 0.0, 0.0
    peak = 0.0
    for node in range(len(weight)):
        value, error = state[0, node], state[1, node]
        gathered, gathered_error = moved[0, node], moved[1, node]
        for entry in range(starts[node], starts[node + 1]):
            other = node + entry - starts[node]
            element, doubt = matrix[0, entry], matrix[1, entry]
            gathered += element * state[0, other]
            gathered_error += element * state[1, other] + doubt * state[0, other]
            moved[0, other] += element * value
            moved[1, other] += element * error + doubt * value
        moved[0, node], moved[1, node] = gathered, gathered_error
        peak = max(peak, gathered)
    for node in range(len(weight)):
        # The constant stands for what underflows, and keeps slow subnormal numbers out.
        state[0, node] = moved[0, node] / peak + 1e-250
        state[1, node] = moved[1, node] / peak + 1e-250
    return math.log(peak)


@kernel
def _chain(
    sde: Sde,
    mesh: Mesh,
    grid: Floats,
    origin: int,
    upper: float,
    step: float,
    steps: int,
    budget: float,
) -> tuple[float, float, float]:
    """log K and its error over `steps` steps from node `origin` to `upper`, and the work done."""
    # The upper end joins the grid as a node of no weight.
    count, target = len(grid) + 1, 0
    while grid[target, _S] <= upper:
        target += 1
    s, weight, y = np.empty(count), np.empty(count), np.empty(count)
    for node in range(count):
        source = node if node < target else node - 1
        s[node], weight[node], y[node] = grid[source, _S], grid[source, _WEIGHT], grid[source, _Y]
    s[target], weight[target] = upper, 0.0
    starts = np.zeros(count + 1, np.int64)
    for node in range(count):
        reach = node
        while reach < count and y[reach] - y[node] < _BAND * math.sqrt(step):
            reach += 1
        starts[node + 1] = starts[node] + reach - node
    work = starts[count] * (steps + 100.0)
    if work > budget:
        return math.nan, math.inf, 0.0
    intervals = new_intervals(starts[count])
    for node in range(count):
        for entry in range(starts[node], starts[node + 1]):
            intervals.lower[entry], intervals.gap[entry] = s[node], step
            intervals.upper[entry] = s[node + entry - starts[node]]
    invert(sde, mesh, intervals, contour_for(step, OFFSET, 0.0))
    matrix = np.empty((2, starts[count]))
    for entry in range(starts[count]):
        matrix[0, entry] = math.exp(intervals.log_kernel[entry])
        matrix[1, entry] = matrix[0, entry] * intervals.error[entry]

    halves, moved = np.zeros((2, 2, count)), np.empty((2, count))
    unit_weight = np.ones(count)
    log_scale = 0.0
    for end in range(2):
        halves[end, 0, target if end else origin] = 1.0
        for done in range(steps // 2):
            log_scale += _advance(
                halves[end], moved, weight if done else unit_weight, matrix, starts
            )
    value, error, alternating, sign = 0.0, 0.0, 0.0, 1.0
    for node in range(count):
        if node != target:
            term = weight[node] * halves[0, 0, node] * halves[1, 0, node]
            value, alternating, sign = value + term, alternating + sign * term, -sign
            error += weight[node] * halves[0, 0, node] * halves[1, 1, node]
            error += weight[node] * halves[0, 1, node] * halves[1, 0, node]
    # Every other node alone errs by `alternating`, and all of them by less than its cube.
    error = error / value + steps * abs(alternating / value) ** 3
    return math.log(value) + log_scale, error, work


@kernel
def subdivide(
    sde: Sde,
    mesh: Mesh,
    lower: float,
    upper: float,
    gap: float,
    jump: float,
    tolerance: float,
    budget: float,
) -> tuple[float, float, float]:
    """log K and its error, for a jump of `jump` standard deviations, and the budget left."""
    width = find_mode(sde, lower)[1]
    density = 1.6 / width if width > 0 else 0.0
    if not is_identity(sde):
        density = max(density, 3.0)
    grid = np.empty((2 * _MAX_NODES, 3))
    best, best_error, previous = math.nan, math.inf, math.nan
    steps, depth = np.int64(2), _NEGLIGIBLE
    while jump * jump >= 16.0 * steps and steps <= _MAX_STEPS:
        steps *= 4
    weight = generator(sde, where_less(lane_numbers(), 0.5, lower, upper))[1]
    # log K of a path that follows the drift, roughly.
    typical = -0.5 * abs(integrals(sde, lower, upper)[0])
    typical -= 0.25 * math.log(lane(weight, 0) * lane(weight, 1) * gap**2)
    while steps <= _MAX_STEPS:
        first, last, cut = _lay_nodes(sde, grid, (lower, upper, gap), steps, density, depth)
        budget -= _NODE_WORK * (last - first if first <= last else _MAX_NODES)
        if first > last:
            break
        used, origin = grid[first : last + 1], _MAX_NODES - first
        value, error, work = _chain(sde, mesh, used, origin, upper, gap / steps, steps, budget)
        budget -= work
        # Paths beyond the grid weigh up to e^-depth of a typical one, which may be more than K.
        shortfall = typical - value
        if cut and shortfall > depth - 0.6 * _NEGLIGIBLE:
            depth = min(shortfall + _NEGLIGIBLE, 5.0 * depth)
            continue
        if first_kink(sde, used[0, _S], used[-1, _S]) != used[-1, _S]:
            # Across a kink the sum is only of second order: compare it with the one before.
            error += 1.0 if math.isnan(previous) else abs(value - previous)
        if error < best_error:
            best, best_error = value, error
        if error < tolerance or work == 0:
            break
        steps, previous = 4 * steps, value
    return best, best_error, budget
