"""Sums over arrays, sixteen terms at a time and in one fixed order."""

from kernels.jit import Floats, lean
from kernels.simd.lanes import WIDTH, load, spread, total


@lean
def sum_of(values: Floats) -> float:
    whole, partial = len(values) - len(values) % WIDTH, spread(0.0)
    for at in range(0, whole, WIDTH):
        partial += load(values, at)
    result = total(partial)
    for at in range(whole, len(values)):
        result += values[at]
    return result


@lean
def dot(first: Floats, second: Floats) -> float:
    whole, partial = len(first) - len(first) % WIDTH, spread(0.0)
    for at in range(0, whole, WIDTH):
        partial += load(first, at) * load(second, at)
    result = total(partial)
    for at in range(whole, len(first)):
        result += first[at] * second[at]
    return result
