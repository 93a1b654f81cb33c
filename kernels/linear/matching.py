"""The parameters at which a linear system has given coefficients, as nearly as it can."""

import math

import numpy as np

from kernels.cholesky import factor, solve
from kernels.jit import Floats, Ints, entry, kernel
from kernels.linear.layout import Linear
from kernels.program import bind, scalar

# A start need not come closer than this, in the sum of squared ratios.
_CLOSE = 1e-4
_MOST_STEPS, _HALVINGS = 60, 12
# Keeps parameters that act alike from moving far apart.
_DAMPING = 1e-10
# A step beyond a bound instead leaves this share of the way to it.
_LEFT = 0.1


@kernel
def _residuals(
    model: Linear, theta: Floats, places: Ints, target: Floats, weights: Floats, root: bool
) -> tuple[float, Floats]:
    """The sum of their squares, and a row for each: itself, and then its derivatives."""
    table = np.zeros((2 * model.variables * (model.variables + 1), 1 + model.parameters))
    bind(model.program, theta[: model.parameters])
    for output in range(len(model.place)):
        table[model.place[output], 1 + model.parameter[output]] = scalar(model.program, output)
    rows, squares = np.zeros((len(places), table.shape[1])), 0.0
    for j in range(len(places)):
        own, slope = table[places[j]], 1.0
        if root:
            own[0] = math.sqrt(own[0])
            slope = 0.5 / own[0]
        for i in range(len(places)):
            if weights[i, j] != 0.0:
                rows[i, 0] += weights[i, j] * (own[0] - target[j])
                for column in range(1, len(own)):
                    rows[i, column] += weights[i, j] * slope * own[column]
    for i in range(len(places)):
        squares += rows[i, 0] ** 2
    return squares, rows


@entry
def match(
    model: Linear,
    theta: Floats,
    which: Ints,
    bounds: Floats,
    places: Ints,
    target: Floats,
    weights: Floats,
    root: bool,
) -> float:
    """Gauss–Newton on weights·(the coefficients at `places`, or their roots, − target).

    It moves theta[which], and keeps it within the rows (low, high) of `bounds`. Returns the
    sum of squares that is left.
    """
    size = len(which)
    squares, rows = _residuals(model, theta, places, target, weights, root)
    old = np.empty(size)
    for _ in range(_MOST_STEPS):
        step, normal = np.zeros(size), np.zeros((size, size))
        for row in rows:
            for i in range(size):
                if row[1 + which[i]] != 0.0:
                    step[i] -= row[0] * row[1 + which[i]]
                    for j in range(i + 1):
                        normal[i, j] += row[1 + which[i]] * row[1 + which[j]]
        for i in range(size):
            old[i], normal[i, i] = theta[which[i]], normal[i, i] * (1.0 + _DAMPING)
        if squares < _CLOSE or not factor(normal, normal):
            break
        solve(normal, step)
        before = squares
        for halving in range(_HALVINGS + 1):
            for i in range(size):
                low, high = bounds[which[i], 0], bounds[which[i], 1]
                new = old[i] + (step[i] * 0.5**halving if halving < _HALVINGS else 0.0)
                end = min(max(new, low), high)
                theta[which[i]] = new if low < new < high else end + _LEFT * (old[i] - end)
            squares, rows = _residuals(model, theta, places, target, weights, root)
            if squares < before:
                break
        if not squares < 0.99 * before:
            break
    return squares
