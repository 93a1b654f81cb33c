"""Distances and moves in y = ∫dx/B, the coordinate in which the noise has unit strength.

s, g, R and Γ are those of `kernels.chart`. A power noise is B = D·x^γ.
"""

import math

from kernels.chart import first_kink, generator, is_identity, rounding, to_chart, ulp_roughness
from kernels.jit import inlined, lean
from kernels.layout import EXPONENT, NOISE, NOISE_ONLY, Sde
from kernels.program import output, run, scalar
from kernels.quadrature import integral, nodes, roughness
from kernels.simd.elementary import exp, exprel, log
from kernels.simd.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    lane,
    lane_numbers,
    largest,
    sqrt,
    where_less,
)

# A Gauss rule's error is about the square of the error of interpolation.
_ROUGHNESS = 1e-6
# Panels tried, which bounds the work. Halving from the whole chart to one ulp takes about 500.
_MAX_PANELS = 1000
# Where a formula is singular no panel is smooth; one this much shorter than the rest will do.
_FINEST = 1e-9
# With γ this near 1, two terms of a logarithm's series are better than the logarithm.
_NEARLY_LINEAR = 1e-6


@lean
def integrals(sde: Sde, start: float, end: float) -> tuple[float, float]:
    """ΔΓ = ∫g ds and Δy = ∫√(R/2) ds, by adaptive quadrature; NaN if that does not end."""
    gamma, distance = 0.0, 0.0
    edge, width = start, end - start
    for _ in range(_MAX_PANELS):
        stop = first_kink(sde, edge, edge + width if abs(width) < abs(end - edge) else end)
        half = 0.5 * (stop - edge)
        centre = edge + half
        g, R = generator(sde, nodes(centre, half))
        speed = sqrt(0.5 * R)
        tolerance = _ROUGHNESS + rounding(sde, edge) + rounding(sde, stop)
        tolerance += ulp_roughness(sde, centre, abs(half))
        rough = roughness(g) * abs(half) > tolerance * (1.0 + integral(abs(g * half)))
        rough = rough or roughness(speed) > tolerance * integral(speed)
        if rough and abs(half) > _FINEST * min(abs(end - start), 1.0 / largest(abs(g))):
            width = half
            continue
        gamma += half * integral(g)
        distance += half * integral(speed)
        if stop == end:
            return gamma, distance
        edge, width = stop, 2.0 * width
    return math.nan, math.nan


@inlined
def noise(sde: Sde, x: Lanes) -> Lanes:
    """B(x)."""
    run(sde.program, NOISE_ONLY, x)
    return output(sde.program, NOISE)


@lean
def distances(sde: Sde, x0: Lanes, x1: Lanes) -> Lanes:
    """y(x1) - y(x0). For a power noise it is (x0/B(x0))·((x1/x0)^(1-γ) - 1)/(1 - γ)."""
    if sde.power_noise:
        if is_identity(sde):
            return (x1 - x0) / noise(sde, x0)
        growth = log(x1 / x0)
        return x0 / noise(sde, x0) * growth * exprel((1.0 - scalar(sde.program, EXPONENT)) * growth)
    s0, s1 = to_chart(sde, x0), to_chart(sde, x1)
    result = broadcast(0.0)
    for index in range(WIDTH):
        _, distance = integrals(sde, lane(s0, index), lane(s1, index))
        result = where_less(lane_numbers(), index - 0.5, result, distance)
    return result


@inlined
def power_move(x0: float, noise0: float, exponent: float, dy: Lanes) -> Lanes:
    """x0·(1 + (1 - γ)·dy·B(x0)/x0)^(1/(1-γ)): the x at distance dy; NaN beyond its end."""
    if exponent == 0.0:
        return x0 + noise0 * dy
    relative = dy * (noise0 / x0)
    base = 1.0 + (1.0 - exponent) * relative
    if exponent == 0.5:
        return where_less(0.0, base, x0 * base * base, math.nan)
    if abs(1.0 - exponent) < _NEARLY_LINEAR:
        return x0 * exp(relative * (1.5 - 0.5 * base))
    return x0 * exp(log(base) * (1.0 / (1.0 - exponent)))


@lean
def move(sde: Sde, x: Lanes, dy: Lanes) -> Lanes:
    """The x at a short distance dy, for any B: one Runge–Kutta step of dx/dy = B."""
    first = noise(sde, x)
    second = noise(sde, x + 0.5 * dy * first)
    third = noise(sde, x + 0.5 * dy * second)
    fourth = noise(sde, x + dy * third)
    return x + dy * (first + 2.0 * (second + third) + fourth) * (1 / 6)
