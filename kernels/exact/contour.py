"""Invert a Laplace transform F(λ) along the parabola λ = κ²/2, with κ = offset + iθ.

The midpoint rule, with a node θⱼ = (j + ½)·spacing in each lane, gives

    f(t) = e^(offset² t/2) · Re Σⱼ wⱼ F(λⱼ),    wⱼ = (spacing/π) · κⱼ · e^((κⱼ² - offset²) t/2).

Over a distance d in y, F falls as e^(-κd). So the integrand is close to a Gaussian in θ, and the
rule converges geometrically.
"""

import math
from typing import NamedTuple

from kernels.jit import inlined, lean
from kernels.simd.complex_lanes import Complex, polar
from kernels.simd.elementary import exp
from kernels.simd.lanes import WIDTH, Lanes, lane_numbers, where_less

# offset·√t. For a jump d the terms exceed their sum by e^((d - OFFSET)²/2), which is at most e^7.2
# for d from 0 to 7.
OFFSET = 3.2
# 2π/(spacing·√t). This balances the aliasing, e^-20 at a jump of 7, against the nodes that are left
# out, e^-20 for the shortest gap that shares the contour.
PERIOD = 11.5
# Beyond this θ/spacing the Gaussian is below 0.5% of its peak, so those nodes need not be mild.
LAST_HEAVY = 6.0
# |wⱼ| falls about as e^(-_FALL·j²) for the shortest gap that shares the contour.
_FALL = 0.09
# The aliasing is derived for a flat potential. This is the log of its allowance for any other.
_ALLOWANCE = 2.0


class Contour(NamedTuple):
    offset: float
    spacing: float


@inlined
def contour_for(t: float, offset: float) -> Contour:
    """The contour for gaps from about t/2 to t, with `offset` in units of 1/√t."""
    return Contour(offset / math.sqrt(t), 2.0 * math.pi / (PERIOD * math.sqrt(t)))


@inlined
def _kappas(contour: Contour) -> Complex:
    return complex(contour.offset, (lane_numbers() + 0.5) * contour.spacing)


@inlined
def lambdas(contour: Contour) -> Complex:
    kappa = _kappas(contour)
    return 0.5 * (kappa * kappa)


@inlined
def heavy_lambda(contour: Contour) -> float:
    """The largest |λ| among the nodes that carry the sum."""
    return 0.5 * (contour.offset**2 + (LAST_HEAVY * contour.spacing) ** 2)


@lean
def weights(contour: Contour, t: float) -> Complex:
    """w, with (κ² - offset²)/2 = -θ²/2 + i·offset·θ."""
    kappa = _kappas(contour)
    theta = kappa.imag
    modulus = exp(-0.5 * t * theta * theta) * (contour.spacing / math.pi)
    return kappa * polar(modulus, theta * (contour.offset * t / (2.0 * math.pi)))


@inlined
def importance() -> Lanes:
    """Roughly how much an error at each node counts."""
    return exp(-_FALL * lane_numbers() * lane_numbers())


@inlined
def left_out() -> Lanes:
    """A relative error of each term, by which half of the last stands in for all later ones."""
    return where_less(lane_numbers(), WIDTH - 1.5, 0.0, 0.5)


@inlined
def log_aliasing(offset: float, period: float, jump: float) -> float:
    """log of the rule's error over the sum of its terms' sizes, in units in which t is 1.

    The error is the integrand's Fourier transform at ±period. Moving the contour by σ bounds the
    two by exp(σ²/2 - σ·(period ± (offset - jump))). The poles stop a move to the left at offset.
    """
    lead = max(0.0, period + offset - jump)
    sigma = min(offset, lead)
    leftward = sigma * (0.5 * sigma - lead)
    # The jump is left out here, since the drift may have made it.
    rightward = -0.5 * max(0.0, period - offset) ** 2
    return max(leftward, rightward) + _ALLOWANCE
