"""The quadratic model of a likelihood, in which a move d gains g·d - d·Hd/2.

A `system` is the matrix [H | g], along directions that are the rows of `axes`.
"""

import math

import numpy as np

from kernels.jit import Floats, kernel, lean

# Jacobi's method converges quadratically, so these sweeps diagonalise any small matrix to rounding.
_SWEEPS, _UNCOUPLED = 8, 1e-16
# A damped move need meet its radius only roughly, which takes far fewer iterations than these.
_ON_THE_RADIUS, _MOST_DAMPINGS = 1.01, 30
# Below this curvature a standard error spans more than 30 e-folds.
_FLAT_CURVATURE = 1e-3


@kernel
def shifted(point: Floats, direction: Floats, distance: float) -> Floats:
    result = np.empty(len(point))
    for index in range(len(point)):
        result[index] = point[index] + distance * direction[index]
    return result


@kernel
def moved(point: Floats, axes: Floats, move: Floats) -> Floats:
    for axis in range(len(axes)):
        point = shifted(point, axes[axis], move[axis])
    return point


@kernel
def copy_of(axes: Floats) -> Floats:
    result = np.empty(axes.shape)
    for axis in range(len(axes)):
        for index in range(axes.shape[1]):
            result[axis, index] = axes[axis, index]
    return result


@lean
def _rotate(matrix: Floats, first: int, second: int, cosine: float, sine: float) -> None:
    for column in range(matrix.shape[1]):
        upper, lower = matrix[first, column], matrix[second, column]
        matrix[first, column] = cosine * upper - sine * lower
        matrix[second, column] = sine * upper + cosine * lower


@lean
def diagonalise(system: Floats, axes: Floats) -> None:
    """Jacobi rotations of [Hessian | gradient], which the axes follow."""
    size = len(system)
    for _ in range(_SWEEPS):
        for first in range(size):
            for second in range(first + 1, size):
                coupling = system[first, second]
                if coupling * coupling <= _UNCOUPLED * abs(
                    system[first, first] * system[second, second]
                ):
                    continue
                angle = 0.5 * math.atan(
                    2.0 * coupling / (system[second, second] - system[first, first])
                )
                cosine, sine = math.cos(angle), math.sin(angle)
                _rotate(system, first, second, cosine, sine)
                _rotate(axes, first, second, cosine, sine)
                for row in range(size):
                    left, right = system[row, first], system[row, second]
                    system[row, first] = cosine * left - sine * right
                    system[row, second] = sine * left + cosine * right


@lean
def least_curvature(system: Floats) -> float:
    """Of a diagonal H."""
    least = math.inf
    for axis in range(len(system)):
        least = min(least, system[axis, axis])
    return least


@lean
def is_flat(system: Floats) -> bool:
    return least_curvature(system) < _FLAT_CURVATURE


@lean
def trust_step(system: Floats, radius: float, move: Floats) -> tuple[float, float, bool]:
    """The best move within `radius`: its gain, its length, and whether it is Newton's own.

    H must be diagonal. The move is d = g/(H + λ), with the least damping λ ≥ 0 that keeps it
    within the radius, found by Newton's method on 1/|d| (Moré and Sorensen, 1983).
    """
    size = len(system)
    damping = 0.0
    for axis in range(size):
        damping = max(damping, abs(system[axis, size]) / radius - system[axis, axis])
    gain, length = 0.0, 0.0
    for _ in range(_MOST_DAMPINGS):
        gain, length, slope = 0.0, 0.0, 0.0
        for axis in range(size):
            stiffness = max(system[axis, axis] + damping, 1e-300)
            move[axis] = system[axis, size] / stiffness
            gain += move[axis] * (system[axis, size] - 0.5 * system[axis, axis] * move[axis])
            length += move[axis] ** 2
            slope += move[axis] ** 2 / stiffness
        if math.sqrt(length) <= _ON_THE_RADIUS * radius:
            break
        damping += length / slope * (math.sqrt(length) / radius - 1.0)
    return gain, math.sqrt(length), damping == 0.0
