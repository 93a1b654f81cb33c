"""Weights on a Chebyshev grid that stand in for a cloud of transitions.

A transition has the coordinates a = s0, b = s1 - s0 less its regression on s0, and c = log gap, in
which log ρ is smooth. On the cloud's box, scaled to [-1, 1]³, log ρ is thus close to its polynomial
through the nodes, and Σᵢ log ρ(i) ≈ Σⱼ wⱼ log ρ(node j) for any parameters. The weight wⱼ is the
sum over the cloud of node j's Lagrange polynomial, and follows from Σᵢ Tₖ(cᵢ) Tₗ(aᵢ) Tₘ(bᵢ).
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.chebyshev import transform, unit_node
from kernels.jit import Floats, inlined, kernel, lean
from kernels.simd.lanes import WIDTH, Lanes, broadcast, largest, load, store, total, where_less

# Transitions beyond this many standard deviations in a or b would stretch the box, so stay out.
_WIDEST = 5.5
# A gross outlier hides lesser ones, so they are sought up to this many times.
_TRIMMINGS = 4
# Transitions whose polynomials are held at once. They then stay in the processor's first cache.
_BLOCK = 128


class Cloud(NamedTuple):
    """Transitions, padded to whole vectors. `kept` is 1 for those that count, and 0 for others."""

    a: Floats
    b: Floats
    c: Floats
    kept: Floats


class Side(NamedTuple):
    """One side of a box, with an order of Chebyshev nodes along it."""

    centre: float
    half: float
    order: int


class Line(NamedTuple):
    """s1 - s0 = level + slope·(s0 - centre) + b."""

    centre: float
    level: float
    slope: float


@inlined
def _mean(values: Floats, kept: Floats) -> float:
    weighted, count = broadcast(0.0), broadcast(0.0)
    for at in range(0, len(values), WIDTH):
        weighted, count = weighted + load(kept, at) * load(values, at), count + load(kept, at)
    return total(weighted) / total(count)


@lean
def detrend(cloud: Cloud) -> Line:
    """Turn b from s1 - s0 into its residual, and drop the outliers."""
    line = Line(0.0, 0.0, 0.0)
    for _ in range(_TRIMMINGS):
        mean_a, mean_b = _mean(cloud.a, cloud.kept), _mean(cloud.b, cloud.kept)
        aa = ab = bb = count = broadcast(0.0)
        for at in range(0, len(cloud.a), WIDTH):
            kept = load(cloud.kept, at)
            a, b = kept * (load(cloud.a, at) - mean_a), kept * (load(cloud.b, at) - mean_b)
            aa, ab, bb, count = aa + a * a, ab + a * b, bb + b * b, count + kept
        slope = total(ab) / total(aa) if total(aa) > 0.0 else 0.0
        reach_a = _WIDEST * math.sqrt(total(aa) / total(count))
        reach_b = _WIDEST * math.sqrt((total(bb) - slope * total(ab)) / total(count))
        level = line.level + line.slope * (mean_a - line.centre) + mean_b
        line, left = Line(mean_a, level, line.slope + slope), broadcast(0.0)
        for at in range(0, len(cloud.a), WIDTH):
            a = load(cloud.a, at) - mean_a
            b = load(cloud.b, at) - mean_b - slope * a
            kept = where_less(reach_b, abs(b), 0.0, load(cloud.kept, at))
            kept = where_less(reach_a, abs(a), 0.0, kept)
            store(cloud.b, at, b)
            store(cloud.kept, at, kept)
            left += kept
        if total(left) == total(count):
            break
    return line


@lean
def side_of(values: Floats, kept: Floats, order: int) -> Side:
    low, high = broadcast(math.inf), broadcast(-math.inf)
    for at in range(0, len(values), WIDTH):
        value = where_less(0.0, load(kept, at), load(values, at), math.nan)
        low, high = where_less(value, low, value, low), where_less(high, value, value, high)
    lowest, highest = -largest(-low), largest(high)
    return Side(0.5 * (lowest + highest), 0.5 * (highest - lowest), order)


@kernel
def nodes_along(side: Side) -> Floats:
    nodes = np.empty(side.order)
    for index in range(side.order):
        nodes[index] = side.centre + side.half * unit_node(side.order, index)
    return nodes


@inlined
def _write_polynomials(table: Floats, at: int, side: Side, value: Lanes, kept: Lanes) -> None:
    """Row k of the table gets kept·Tₖ(u), by Tₖ₊₁ = 2u·Tₖ - Tₖ₋₁."""
    u = kept * (value - side.centre) * (1.0 / side.half if side.half > 0.0 else 0.0)
    current, previous = kept, u
    for degree in range(side.order):
        store(table, degree * _BLOCK + at, current)
        current, previous = 2.0 * u * current - previous, current


@kernel
def moments_of(cloud: Cloud, along_c: Side, along_a: Side, along_b: Side) -> Floats:
    """Σᵢ Tₖ(cᵢ) Tₗ(aᵢ) Tₘ(bᵢ), flat, with m running fastest. The order along b must be even."""
    moments = np.zeros(along_c.order * along_a.order * along_b.order)
    of_c, of_a = np.empty(along_c.order * _BLOCK), np.empty(along_a.order * _BLOCK)
    of_b, product = np.empty(along_b.order * _BLOCK), np.empty(_BLOCK)
    for first in range(0, len(cloud.a), _BLOCK):
        vectors, index = range(0, min(_BLOCK, len(cloud.a) - first), WIDTH), 0
        for at in vectors:
            kept = load(cloud.kept, first + at)
            _write_polynomials(of_c, at, along_c, load(cloud.c, first + at), kept)
            _write_polynomials(of_a, at, along_a, load(cloud.a, first + at), kept)
            _write_polynomials(of_b, at, along_b, load(cloud.b, first + at), kept)
        for c_row in range(0, len(of_c), _BLOCK):
            for a_row in range(0, len(of_a), _BLOCK):
                for at in vectors:
                    store(product, at, load(of_c, c_row + at) * load(of_a, a_row + at))
                for b_row in range(0, len(of_b), 2 * _BLOCK):
                    even = odd = broadcast(0.0)
                    for at in vectors:
                        even += load(product, at) * load(of_b, b_row + at)
                        odd += load(product, at) * load(of_b, b_row + _BLOCK + at)
                    moments[index] += total(even)
                    moments[index + 1] += total(odd)
                    index += 2
    return moments


@kernel
def weights_from(moments: Floats, orders: tuple[int, int, int], coarse: bool) -> Floats:
    """The nodes' weights, laid out as the moments. Coarse ones lack the highest degrees."""
    (in_c, in_a, in_b), transposed = orders, np.bool_(True)
    # The order along c is odd, so its last degree is even, and does not cancel over a cloud.
    weights = transform(moments, in_c, max(1, in_c - coarse), transposed)
    weights = transform(weights, in_a, in_a - 2 * coarse, transposed)
    return transform(weights, in_b, in_b - 2 * coarse, transposed)
