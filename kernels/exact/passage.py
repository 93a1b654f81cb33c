"""One transition by a Laplace inversion along a contour of its own.

This serves long jumps, and a drift that carries the path over many standard deviations. With u the
solution that is regular behind s0, and v the one regular beyond s1, the transform of ρ(s1 | s0) is

    G(λ) = R(s1) · u(s0)/u(s1) / |u'/u - v'/v|(s1).

The contour λ = c + iθ - aθ² follows the steepest descent of e^(λt - ∫p dy)/(λ - λ₀)^m, where
p = √(2(V + λ)), V = g²/4R, and λ₀ is the rightmost pole that matters.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import first_kink, generator, grain
from kernels.exact.mesh import Mesh
from kernels.exact.riccati import SCRATCH, arriving_slope, carry
from kernels.exact.saddle import is_isolated
from kernels.jit import Floats, kernel, lean
from kernels.layout import Sde
from kernels.quadrature import WEIGHTS, nodes, roughness
from kernels.simd.complexes import over, scaled, size, times
from kernels.simd.elementary import cos_sin, exp
from kernels.simd.lanes import (
    WIDTH,
    lane,
    lane_numbers,
    largest,
    load,
    rint,
    spread,
    sqrt,
    store,
    total,
    where_less,
)

# m, which keeps the contour as far from the poles as the shared one of `inversion`.
_REPULSION = 5.0
# a·(c - λ₀). This much damps an early passage, and is too little to revive a Gaussian's tails.
_LEAST_BEND = 0.15
_MOST_PANELS, _MOST_BLOCKS, _MOST_CELLS = 200, 10, 2500
# The relative error of one value of G, apart from the rounding of its exponent.
_PRECISION = 2e-11
# A contour right of all poles cancels by e to the `loss`; beyond this nothing would be left.
_GREATEST_LOSS = 20.0


class _Plan(NamedTuple):
    crossing: float  # c
    bend: float  # a
    spacing: float  # of θ
    height: float  # ct - ∫p dy


@lean
def _sample(sde: Sde, lower: float, upper: float, gap: float, rows: Floats) -> int:
    """Fill rows with V and dy at the nodes of a rule for ∫dy/p; return their count, or -1."""
    edge, width, count = lower, upper - lower, 0
    for _ in range(4 * _MOST_PANELS):
        stop = first_kink(sde, edge, min(upper, edge + width))
        half = 0.5 * (stop - edge)
        g, weight = generator(sde, nodes(edge + half, half))
        potential, speed = 0.25 * g * g / weight, sqrt(0.5 * weight)
        slowness = speed / sqrt(potential + _REPULSION / gap)
        tolerance = 1e-6 + 8.0 * grain(sde, edge) / half
        if roughness(slowness) > tolerance * largest(slowness) and half > 1e-14 * (upper - lower):
            width = half
            continue
        store(rows[count], 0, potential)
        store(rows[count], WIDTH, speed * half * load(WEIGHTS, 0))
        edge, width, count = stop, 2.0 * width, count + 1
        if stop == upper:
            return count
        if count == _MOST_PANELS:
            break
    return -1


@lean
def _plan(rows: Floats, gap: float, pole: float) -> _Plan:
    """The contour through the saddle, where ∫dy/p + m/(λ - λ₀) is the gap."""
    excess = _REPULSION / gap
    action, variance, skewness, curvature = 0.0, 0.0, 0.0, 0.0
    # Newton's method climbs a convex function from the left, so it never overshoots.
    for _ in range(200):
        action, time, variance, skewness = 0.0, 0.0, 0.0, 0.0
        for index in range(len(rows)):
            square = 2.0 * (load(rows[index], 0) + pole + excess)
            times_at = load(rows[index], WIDTH) / sqrt(square)
            action, time = action + total(times_at * square), time + total(times_at)
            variance += total(times_at / square)
            skewness += 3.0 * total(times_at / square / square)
        late, curvature = time + _REPULSION / excess - gap, variance + _REPULSION / excess**2
        if not late > 0.05 * math.sqrt(curvature):
            break
        excess += late / curvature
    bend = max(skewness / (6.0 * variance), _LEAST_BEND / excess) if variance > 0 else 0.25 / excess
    return _Plan(pole + excess, bend, 0.35 / math.sqrt(curvature), (pole + excess) * gap - action)


@kernel
def _sum_along(
    sde: Sde, mesh: Mesh, s0: float, s1: float, gap: float, plan: _Plan, spacing: float
) -> tuple[float, float, float]:
    """log(ρ/R), and its errors from the spacing and from all else, by the trapezoid rule."""
    side, found = 1.0 if s1 >= s0 else -1.0, np.empty(SCRATCH)
    signs = 1.0 - 4.0 * abs(0.5 * lane_numbers() - rint(0.5 * lane_numbers()))
    value, alternating, rounded, last, level, cells = 0.0, 0.0, 0.0, math.inf, 0.0, 0
    for block in range(_MOST_BLOCKS):
        theta = (lane_numbers() + WIDTH * block) * spacing
        shift = -plan.bend * theta * theta
        eigenvalue = plan.crossing + shift, theta
        behind = arriving_slope(sde, mesh, found, s0, side, eigenvalue, plan.crossing)
        beyond = arriving_slope(sde, mesh, found, s1, -side, eigenvalue, plan.crossing)
        if math.isnan(total(behind[0] + beyond[0])):
            break
        passage = carry(sde, mesh, found, s0, s1, eigenvalue, behind)
        cells += passage.cells + 20
        if passage.cells == 0 or cells > _MOST_CELLS:
            break
        if block == 0:
            level = lane(passage.exponent[0], 0)
        modulus = exp(shift * gap - (passage.exponent[0] - level))
        modulus = where_less(theta, 0.5 * spacing, 0.5 * modulus, modulus)
        cosine, sine = cos_sin((theta * gap - passage.exponent[1]) * (0.5 / math.pi))
        wronskian = scaled(side, (passage.slope[0] - beyond[0], passage.slope[1] - beyond[1]))
        terms = times((modulus * cosine, modulus * sine), (spread(1.0), 2.0 * plan.bend * theta))
        terms = over(over(terms, passage.factor), wronskian)
        value, alternating = value + total(terms[0]), alternating + total(signs * terms[0])
        rounded += total(size(terms) * (_PRECISION + 1e-15 * size(passage.exponent)))
        last = total(where_less(lane_numbers(), WIDTH - 3.5, 0.0, size(terms)))
        if last < 1e-9 * abs(value) + 0.1 * rounded:
            break
    if not value > 0:
        return math.nan, math.inf, math.inf
    logarithm = math.log(value * spacing / math.pi) + plan.crossing * gap - level
    return logarithm, abs(alternating) / value, (rounded + 10.0 * last) / value


@kernel
def invert_alone(
    sde: Sde, mesh: Mesh, s0: float, s1: float, gap: float, tolerance: float
) -> tuple[float, float]:
    """log(ρ(s1 | s0)/R(s1)) and its error."""
    lower, upper = min(s0, s1), max(s0, s1)
    rows = np.empty((_MOST_PANELS, 2 * WIDTH))
    count = _sample(sde, lower, upper, gap, rows)
    best, best_error = math.nan, math.inf
    if count < 0:
        return best, best_error
    rows, lowest = rows[:count], math.inf
    for index in range(count):
        lowest = min(lowest, -largest(-load(rows[index], 0)))
    # A path that is slower than the drift has its saddle among the poles. They can be ignored if
    # the places that they stand for, where V is lower, are out of its reach.
    safe, free = _plan(rows, gap, 0.0), _plan(rows, gap, -lowest)
    loss = safe.height - free.height
    for attempt in range(2):
        if attempt == 0 and not loss < _GREATEST_LOSS:
            continue
        if attempt and not (loss > 3.0 and is_isolated(sde, lower, upper, safe.crossing, loss)):
            continue
        plan = free if attempt else safe
        for halvings in range(3):
            spacing = plan.spacing * 0.5**halvings
            value, aliasing, error = _sum_along(sde, mesh, s0, s1, gap, plan, spacing)
            # The estimate is of first order, so a large one bounds nothing.
            if aliasing + error < min(best_error, 0.1):
                best, best_error = value, aliasing + error
            if best_error < tolerance:
                return best, best_error
            if not error < aliasing:
                break
    return best, best_error
