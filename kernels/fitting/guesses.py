"""Parameters guessed from their units, so that they follow the data's location, scale and times.

A parameter in units of xᵃ·timeᵇ is guessed as ±Lᵃ·Tᵇ. L is a place in the data's range, or near
their spread or their size; T is near their correlation time. Draws are numbered, and fill these
choices evenly.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.fitting.layout import FIXED, GIVEN, HIGH, LOW, ROLE, START
from kernels.fitting.problem import Problem
from kernels.jit import Floats, kernel, lean
from kernels.program import bind, scalar

# Multiples of the roots of primes, modulo 1, fill a cube evenly.
_STRIDES = np.sqrt(np.array([2.0, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61]))
# The kinds of L, which are equally frequent, and their number.
_IN_RANGE, _NEAR_SPREAD, _ON_SERIES, _NEAR_SIZE, _KINDS = range(5)
# A magnitude is guessed within this many e-folds of its scale.
_FOLDS = 2.0
# Places reach beyond the data by this share of their range.
_MARGIN = 0.15
# A parameter with two bounds keeps this share of their distance from each, so that it can move.
_INSET = 0.02


class Extent(NamedTuple):
    """The scales of a series."""

    lowest: float
    highest: float
    spread: float
    size: float
    time: float


@kernel
def extent_of(problem: Problem) -> Extent:
    """The time is T = 2·variance·Σgap/Σ(Δx)², which is τ for a densely sampled OU process."""
    x0, x1, gap = problem.moves.x0, problem.moves.x1, problem.moves.gap
    lowest, highest, mean, size = math.inf, -math.inf, 0.0, 0.0
    for index in range(len(gap)):
        lowest, highest = min(lowest, x0[index], x1[index]), max(highest, x0[index], x1[index])
        mean += 0.5 * (x0[index] + x1[index]) / len(gap)
        size += 0.5 * (abs(x0[index]) + abs(x1[index])) / len(gap)
    variance, jumps, duration = 0.0, 0.0, 0.0
    for index in range(len(gap)):
        variance += 0.5 * ((x0[index] - mean) ** 2 + (x1[index] - mean) ** 2) / len(gap)
        jumps, duration = jumps + (x1[index] - x0[index]) ** 2, duration + gap[index]
    return Extent(lowest, highest, math.sqrt(variance), size, 2.0 * variance * duration / jumps)


@lean
def _uniform(draw: int, dimension: int) -> float:
    return (0.5 + draw * _STRIDES[dimension % len(_STRIDES)]) % 1.0


@lean
def _factor(u: float) -> float:
    return math.exp(_FOLDS * (2.0 * u - 1.0))


@kernel
def _length(problem: Problem, extent: Extent, u: float) -> tuple[float, bool]:
    """L, and whether it is a place, which has a sign of its own."""
    kind, u = int(_KINDS * u), _KINDS * u % 1.0
    if kind == _IN_RANGE:
        share = (1.0 + 2.0 * _MARGIN) * u - _MARGIN
        return extent.lowest + share * (extent.highest - extent.lowest), True
    if kind == _ON_SERIES:
        index = int(u * len(problem.moves.gap))
        return 0.5 * (problem.moves.x0[index] + problem.moves.x1[index]), True
    return (extent.spread if kind == _NEAR_SPREAD else extent.size) * _factor(u), False


@kernel
def _value(problem: Problem, extent: Extent, draw: int, index: int) -> float:
    """One parameter, with the powers of its unit as `problem.basis` is bound."""
    # The powers follow f₀, and two outputs for each linear term (see `Plan`).
    at = 1 + 2 * (problem.drift_terms + problem.noise_terms + index)
    a, b = scalar(problem.basis, at), scalar(problem.basis, at + 1)
    low, high = problem.table[index, LOW], problem.table[index, HIGH]
    u, v = _uniform(draw, 2 * index), _uniform(draw, 2 * index + 1)
    sign = -1.0 if 2.0 * v % 1.0 > 0.5 else 1.0
    if a == 0.0:
        value = sign * _factor(u) * extent.time**b
    else:
        length, is_place = _length(problem, extent, u)
        value = sign * abs(length) ** a * (extent.time * _factor(v)) ** b
        value = length if is_place and a == 1.0 and b == 0.0 else value
    if high - low < math.inf and (a == b == 0.0 or not low < value < high):
        return low + (high - low) * (_INSET + (1.0 - 2.0 * _INSET) * u)
    if low < value < high:
        return value
    return low + abs(value) if low > -math.inf else high - abs(value)


@kernel
def default_params(problem: Problem) -> Floats:
    """Fixed values and given starts; for the rest, any value within their bounds."""
    params = np.empty(len(problem.table))
    for index in range(len(params)):
        params[index] = problem.table[index, START]
    return params


@kernel
def guess(problem: Problem, extent: Extent, draw: int, keep_given: bool) -> Floats:
    """A value for every free parameter, within its bounds."""
    params = default_params(problem)
    # Twice, since a unit may depend on an exponent.
    for _ in range(2):
        bind(problem.basis, params)
        for index in range(len(params)):
            kept = keep_given and problem.table[index, GIVEN]
            if problem.table[index, ROLE] != FIXED and not kept:
                params[index] = _value(problem, extent, draw, index)
    return params
