"""One transition by a Laplace inversion along a contour of its own.

This serves long jumps, and a drift that carries the path over many standard deviations. For s₀ ≤ s₁
(otherwise u and v change places) the transform of ρ(s₁ | s₀)/R(s₁) is

    F(λ) = u(s₀)/u(s₁) / (u′/u - v′/v)(s₁).

The contour λ = c + iθ - aθ² follows the steepest descent of e^(λt - ∫p dy)/(λ - λ₀)^m. Here λ₀ is
the rightmost pole that matters, and p is as in `path`, with the leading part of V, g²/4R. Then

    ρ/R = (1/π) Re ∫₀^∞ e^(λt) F(λ) (1 + 2iaθ) dθ.
"""

import math
from typing import NamedTuple

from kernels.chart import first_kink, generator, ulp_roughness
from kernels.exact.mesh import Mesh, mesh_in
from kernels.exact.path import Path, is_isolated, loss_between, lowest_potential, moments, path_in
from kernels.exact.riccati import arriving_slope, carry
from kernels.jit import Floats, inlined, kernel, lean
from kernels.layout import Sde
from kernels.quadrature import WEIGHTS, nodes, roughness
from kernels.simd.complex_lanes import polar, size
from kernels.simd.elementary import exp
from kernels.simd.lanes import (
    WIDTH,
    lane,
    lane_numbers,
    largest,
    load,
    rint,
    sqrt,
    total,
    where_less,
)

# m. It keeps c at least m/t from the poles, as far as the shared contour's OFFSET²/2t.
_REPULSION = 5.0
# a·(c - λ₀) is at least the first: this much damps an early passage, and is too little to revive a
# Gaussian's tails. The second, for a path of no length, gives the parabola of `contour`.
_LEAST_BEND, _FREE_BEND = 0.15, 0.25
# The spacing of θ, in widths of the integrand's peak. Every other node alone then errs by e^-40 on
# a Gaussian, which leaves room for the poles. If that is not enough, it is halved.
_SPACING, _MOST_HALVINGS = 0.35, 2
# The plan need only be rough: the relative error of its quadrature, and how many standard
# deviations of the time of passage it may be off.
_PLAN_ROUGHNESS, _PLAN_LATENESS = 1e-6, 0.05
# A panel that is this share of the path is as narrow as rounding allows.
_NARROWEST = 1e-14
# These bound the work. Finding the two slopes at the ends counts as _END_CELLS cells.
_MOST_PANELS, _MOST_STEPS, _MOST_BLOCKS, _MOST_CELLS, _END_CELLS = 200, 200, 10, 2500, 20
# The relative error of one value of F, apart from the rounding of its exponent.
_PRECISION = 2e-11
# The sum ends when its last three terms are this share of it, or are lost in its rounding.
# Ten times those terms stand in for the rest.
_LAST_TERMS, _NEGLIGIBLE, _REST = 3, 1e-9, 10.0
# A contour to the right of all poles cancels by e^loss. Above the first of these, _PRECISION would
# leave under two digits. Below the second there is too little to gain by crossing among the poles.
_GREATEST_LOSS, _LEAST_LOSS = 20.0, 3.0
# The estimate of the error is of first order, so one above this bounds nothing.
_MEANINGFUL = 0.1


class _Plan(NamedTuple):
    c: float
    a: float
    spacing: float  # of θ


@inlined
def _sample(sde: Sde, lower: float, upper: float, t: float, path: Path) -> int:
    """Fill the path with panels that resolve ∫dy/p. Returns their number, or -1."""
    edge, width, panels = lower, upper - lower, 0
    for _ in range(4 * _MOST_PANELS):
        stop = first_kink(sde, edge, min(upper, edge + width))
        h = 0.5 * (stop - edge)
        g, R = generator(sde, nodes(edge + h, h))
        V, dy_ds = 0.25 * g * g / R, sqrt(0.5 * R)
        slowness = dy_ds / sqrt(V + _REPULSION / t)
        tolerance = _PLAN_ROUGHNESS + ulp_roughness(sde, edge, h)
        if roughness(slowness) > tolerance * largest(slowness) and h > _NARROWEST * (upper - lower):
            width = h
            continue
        path[panels].V, path[panels].dy = V, dy_ds * h * load(WEIGHTS, 0)
        edge, width, panels = stop, 2.0 * width, panels + 1
        if stop == upper:
            return panels
        if panels == _MOST_PANELS:
            break
    return -1


@lean
def _plan(path: Path, panels: int, t: float, pole: float) -> _Plan:
    """The contour through the saddle, where ∫dy/p + m/(λ - λ₀) = t. `pole` is λ₀."""
    excess = _REPULSION / t  # λ - λ₀
    variance, skewness, curvature = 0.0, 0.0, 0.0
    # Newton's method descends a convex function from the left, so it never overshoots.
    for _ in range(_MOST_STEPS):
        _, time, variance, skewness = moments(path, panels, pole + excess)
        late, curvature = time + _REPULSION / excess - t, variance + _REPULSION / excess**2
        if not late > _PLAN_LATENESS * math.sqrt(curvature):
            break
        excess += late / curvature
    c, a = pole + excess, _FREE_BEND / excess
    if variance > 0:
        a = max(skewness / (6.0 * variance), _LEAST_BEND / excess)
    return _Plan(c, a, _SPACING / math.sqrt(curvature))


@kernel
def _sum_along(
    sde: Sde, mesh: Mesh, s0: float, s1: float, t: float, plan: _Plan, spacing: float
) -> tuple[float, float, float]:
    """log(ρ/R) by the trapezoid rule, in blocks of sixteen; its aliasing; and its other error."""
    side, c, a = 1.0 if s1 >= s0 else -1.0, plan.c, plan.a
    signs = 1.0 - 4.0 * abs(0.5 * lane_numbers() - rint(0.5 * lane_numbers()))  # 1, -1, 1, ...
    value, alternating, rounded, last, cells = 0.0, 0.0, 0.0, math.inf, 0
    level = 0.0  # log u(s₁)/u(s₀) at λ = c, which is taken out of all terms
    for block in range(_MOST_BLOCKS):
        theta = (lane_numbers() + WIDTH * block) * spacing
        shift = complex(-a * theta * theta, theta)
        lam = c + shift
        behind = arriving_slope(sde, mesh, s0, side, lam, c)
        beyond = arriving_slope(sde, mesh, s1, -side, lam, c)
        if math.isnan(total(behind.real + beyond.real)):
            break
        passage = carry(sde, mesh, s0, s1, lam, behind)
        cells += passage.cells + _END_CELLS
        if passage.cells == 0 or cells > _MOST_CELLS:
            break
        if block == 0:
            level = lane(passage.exponent.real, 0)

        exponent = shift * t - (passage.exponent - level)
        weight = where_less(theta, 0.5 * spacing, 0.5, 1.0) * complex(1.0, 2.0 * a * theta)
        terms = weight * polar(exp(exponent.real), exponent.imag * (0.5 / math.pi))
        terms = terms / passage.factor / (side * (passage.r - beyond))

        value, alternating = value + total(terms.real), alternating + total(signs * terms.real)
        rounded += total(size(terms) * (_PRECISION + 1e-15 * size(passage.exponent)))
        last = total(where_less(lane_numbers(), WIDTH - _LAST_TERMS - 0.5, 0.0, size(terms)))
        if last < _NEGLIGIBLE * abs(value) + rounded / _REST:
            break
    if not value > 0:
        return math.nan, math.inf, math.inf
    logarithm = math.log(value * spacing / math.pi) + c * t - level
    return logarithm, abs(alternating) / value, (rounded + _REST * last) / value


@kernel
def invert_alone(
    sde: Sde, work: Floats, s0: float, s1: float, t: float, tolerance: float
) -> tuple[float, float]:
    """log(ρ(s₁ | s₀)/R(s₁)) and its error."""
    lower, upper, path = min(s0, s1), max(s0, s1), path_in(work)
    best, best_error = math.nan, math.inf
    panels = _sample(sde, lower, upper, t, path)
    if panels < 0:
        return best, best_error
    # A path that is slower than the drift has its saddle among the poles. They can be ignored if
    # the places that they stand for, where V is lower, are out of its reach.
    safe = _plan(path, panels, t, 0.0)
    free = _plan(path, panels, t, -lowest_potential(path, panels))
    loss = loss_between(path, panels, t, free.c, safe.c)
    may_cross = loss > _LEAST_LOSS and is_isolated(sde, lower, upper, safe.c, loss)
    # The loss is the direct path's. Detours may well outweigh it, so the safe contour is the last
    # resort too.
    is_mild = loss < _GREATEST_LOSS
    for plan, suits in ((safe, is_mild), (free, may_cross), (safe, not is_mild)):
        for halvings in range(_MOST_HALVINGS + 1 if suits else 0):
            spacing = plan.spacing / (1 << halvings)
            value, aliasing, error = _sum_along(sde, mesh_in(work), s0, s1, t, plan, spacing)
            if aliasing + error < min(best_error, _MEANINGFUL):
                best, best_error = value, aliasing + error
            if best_error < tolerance:
                return best, best_error
            if not error < aliasing:
                break
    return best, best_error
