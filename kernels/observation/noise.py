"""The density g of the measurements at one time, for each family in `layout.Noise`."""

import math

from kernels.jit import inlined, lean
from kernels.observation.layout import Noise, Record, as_normal_error
from kernels.simd.elementary import log
from kernels.simd.lanes import Lanes, broadcast, where_less

LOG_ROOT_TAU = 0.5 * math.log(2.0 * math.pi)
# From this r on, Stirling's series gives log Γ(y + r) - log Γ(r) to 1e-12, and lgamma loses more.
_STIRLING = 1000.0
# A smaller σ² changes no count's probability within rounding.
_POISSON = 1e-30

_as_normal_error = inlined(as_normal_error)


@inlined
def _log1p(z: Lanes) -> Lanes:
    rounded = 1.0 + z
    return where_less(z, 1e-10, z - 0.5 * z * z, log(rounded) * (z / (rounded - 1.0)))


@lean
def _log_rising(y: float, r: float) -> float:
    """log[Γ(y + r)/(Γ(r) rʸ)]."""
    if r < _STIRLING:
        return math.lgamma(y + r) - math.lgamma(r) - y * math.log(r)
    return (y + r - 0.5) * math.log1p(y / r) - y - y / (12.0 * r * (y + r))


@lean
def _log_count(y: float, m: Lanes, log_m: Lanes, sigma: float) -> Lanes:
    """g = Γ(y + r)/(Γ(r) y!) (m/r)ʸ (1 + m/r)^-(y + r) with r = 1/σ²; Poisson's as r → ∞."""
    value = y * log_m - math.lgamma(y + 1.0)
    if sigma * sigma < _POISSON:
        return value - m
    r = 1.0 / (sigma * sigma)
    return value + _log_rising(y, r) - (y + r) * _log1p(m * (sigma * sigma))


@lean
def log_noise(record: Record, time: int, sigma: float, x: Lanes, log_x: Lanes) -> Lanes:
    """Σ log g(y | x) over the measurements at a time. Plain normal error ignores `log_x`."""
    noise, value = record.noise, broadcast(0.0)
    for index in range(record.first[time], record.first[time + 1]):
        y, c = record.y[index], record.scale[index]
        if noise.counts:
            value += _log_count(y, c * x, math.log(c) + log_x, sigma)
            continue
        inverse = 1.0 / (sigma * c)
        value += math.log(inverse) - LOG_ROOT_TAU
        if noise.logarithmic:
            # The same logarithm as that of x, so that x = y leaves no residual however small σ is.
            log_y = log(broadcast(y))
            z = (log_y - log_x) * inverse
            value -= 0.5 * z * z + log_y
        else:
            z = (y - x) * inverse
            value -= 0.5 * (z * z / x + log_x) if noise.root else 0.5 * z * z
    return value


@inlined
def needs_logarithm(noise: Noise) -> bool:
    return noise.counts or noise.logarithmic or noise.root


@lean
def residual(record: Record, time: int, sigma: float, x: float) -> tuple[float, float]:
    """The measurements at a time as one normal one near x: its distance from x, and its variance.

    Without measurements these are 0 and ∞.
    """
    noise, pull, precision = record.noise, 0.0, 0.0
    for index in range(record.first[time], record.first[time + 1]):
        y, c = record.y[index], record.scale[index]
        distance, variance = _as_normal_error(noise, y, c, sigma, x)
        pull, precision = pull + distance / variance, precision + 1.0 / variance
    return (pull / precision if precision > 0 else 0.0), 1.0 / precision
