"""Polynomials through the Chebyshev nodes uⱼ = cos(π(j + ½)/N) of [-1, 1], on product grids."""

import math

import numpy as np

from kernels.jit import Floats, inlined, kernel


@inlined
def unit_node(order: int, index: int) -> float:
    """uⱼ, where N is the order."""
    return math.cos(math.pi * (index + 0.5) / order)


@kernel
def transform(values: Floats, order: int, degrees: int, transposed: bool) -> Floats:
    """Apply Cₖⱼ = (2 - δₖ₀) Tₖ(uⱼ)/N, for k < `degrees`, along the slowest axis of a flat grid.

    C turns values at the nodes into coefficients, and its transpose turns moments into the nodes'
    weights. The axis comes out as the fastest, so a call for each goes through them all.
    """
    result, others = np.zeros(len(values)), len(values) // order
    for node in range(order):
        u = unit_node(order, node)
        current, previous = 1.0, u
        for degree in range(degrees):
            factor = (2.0 if degree else 1.0) * current / order
            source, target = (degree, node) if transposed else (node, degree)
            for other in range(others):
                result[other * order + target] += factor * values[source * others + other]
            current, previous = 2.0 * u * current - previous, current
    return result
