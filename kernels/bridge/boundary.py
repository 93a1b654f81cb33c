"""Bridges near an end of the domain at finite distance in y.

At a distance d from it the process is a Bessel process, with V ≈ (ν² - ¼)/2d². The trapezoid rule
fails for that term, but its average over each step is known exactly.
"""

import math

from kernels.chart import depth_limit, is_identity, log_slopes
from kernels.exact.bessel import log_scaled_bessel
from kernels.jit import lean
from kernels.lamperti import noise
from kernels.layout import EXPONENT, Sde
from kernels.program import scalar
from kernels.simd.elementary import log
from kernels.simd.lanes import Lanes, broadcast, lane, lane_numbers, where_less

# Between these dimensions the correction fades out, so that the likelihood stays smooth.
_FULL, _NONE = 8.0, 16.0
# Below the first δ, paths that bounce off the boundary carry the density, and these bridges miss
# them. Below the second V is attractive, so without the correction the weights have no bound.
_LEAST_CORRECTED, _LEAST_PLAIN = 1.0, 3.0
# δ is read at this depth of the chart, where only the leading powers of x are left.
_DEPTH = 150.0
# An end is infinitely far in y if log R falls more slowly than the first, or δ is above the second.
_LEVEL, _HUGE = 1e-6, 1e9
# A bridge between points this many √t from the boundary reaches it with a chance of e^-200.
_OUT_OF_REACH = 10.0


@lean
def boundary_dimension(sde: Sde, side: float) -> float:
    """δ at the left (side -1) or right end; infinite if the end is infinitely far in y.

    There the stationary density of s goes as d^δ, and R as d².
    """
    if is_identity(sde):
        return math.inf
    density_slope, R_slope = log_slopes(sde, broadcast(side * min(depth_limit(sde, side), _DEPTH)))
    delta = 2.0 * lane(density_slope, 0) / lane(R_slope, 0)
    return delta if -side * lane(R_slope, 0) > _LEVEL and delta < _HUGE else math.inf


@lean
def boundary_treatment(sde: Sde) -> tuple[float, float]:
    """ν and the strength of its correction; NaN where bridges near the boundary are of no use."""
    delta = min(boundary_dimension(sde, -1.0), boundary_dimension(sde, 1.0))
    if sde.absorbing:
        return 1.0 - 0.5 * delta, 1.0
    if delta < (_LEAST_CORRECTED if sde.power_noise else _LEAST_PLAIN):
        return math.nan, math.nan
    fade = min(1.0, max(0.0, (_NONE - delta) / (_NONE - _FULL)))
    return 0.5 * delta - 1.0, fade * fade * (3.0 - 2.0 * fade) if sde.power_noise else 0.0


@lean
def within_reach(sde: Sde, x0: float, x1: float, t: float) -> bool:
    """Whether a bridge might come near the boundary, as far as that can be told."""
    x = where_less(lane_numbers(), 0.5, x0, x1)
    d = x / ((1.0 - scalar(sde.program, EXPONENT)) * noise(sde, x))
    return not min(lane(d, 0) ** 2, lane(d, 1) ** 2) > _OUT_OF_REACH**2 * t


@lean
def step_correction(nu: float, d0: Lanes, d1: Lanes, dt: float) -> Lanes:
    """The exact log weight of the singular term from d₀ to d₁, less the trapezoid rule's.

    The exact weight is √(2πz)·e^(-z)·I_ν(z), with z = d₀d₁/dt.
    """
    # A path that has crossed is dropped anyway; it gets a z that is quick to evaluate.
    z = where_less(0.0, d0 * d1, d0 * d1 / dt, 100.0)
    trapezoid = -0.25 * (nu * nu - 0.25) * dt * (1.0 / (d0 * d0) + 1.0 / (d1 * d1))
    return log_scaled_bessel(nu, z) + 0.5 * log(2.0 * math.pi * z) - trapezoid
