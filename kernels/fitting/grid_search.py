"""A search along one coordinate that needs no derivatives.

Where a formula has a kink, the likelihood has a cusp wherever the kink passes a point of the
series, and Newton's method stops at whichever is nearest.
"""

import math

import numpy as np

from kernels.fitting.objective import FULL, objective
from kernels.fitting.problem import Problem
from kernels.fitting.quadratic import shifted
from kernels.jit import Floats, kernel

# Points in each pass. Four passes then narrow the first stretch about 1e4-fold.
_POINTS = 48
# Each pass keeps the stretch that is within this much of the best value.
_DEPTHS = (0.3, 0.05, 0.01, 0.0)
# The first pass reaches to where log L has fallen by this much, doubling between these reaches.
_FALL, _SHORTEST_REACH, _LONGEST_REACH = 2.0, 1e-6, 2.0


@kernel
def grid_search(
    problem: Problem, point: Floats, value: float, coordinate: int
) -> tuple[Floats, float]:
    """The best point, and its value, on ever finer grids along a coordinate through `point`."""
    axis, values = np.zeros(len(point)), np.empty(_POINTS)
    axis[coordinate] = 1.0
    ends = np.empty(2)
    for side in range(2):
        ends[side] = _SHORTEST_REACH if side else -_SHORTEST_REACH
        while abs(ends[side]) < _LONGEST_REACH:
            ends[side] *= 2.0
            floor = value - _FALL
            if objective(problem, shifted(point, axis, ends[side]), FULL, floor) < floor:
                break
    low, high, best = ends[0], ends[1], 0.0
    for depth in _DEPTHS:
        first, spacing = low, (high - low) / (_POINTS - 1)
        for index in range(_POINTS):
            offset = first + index * spacing
            values[index] = objective(problem, shifted(point, axis, offset), FULL, value - depth)
            if value < values[index] < math.inf:
                best, value = offset, values[index]
        low, high = best - spacing, best + spacing
        for index in range(_POINTS):
            if values[index] > value - depth:
                low = min(low, first + (index - 1) * spacing)
                high = max(high, first + (index + 1) * spacing)
    return shifted(point, axis, best), value
