"""The modified Bessel function I_ν for ν > -1, as a logarithm that cannot overflow."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from kernels.jit import Floats, inlined, lean
from kernels.simd.elementary import log
from kernels.simd.lanes import Lanes, largest, spread, sqrt, where_less

# From this √(ν² + z²) on, Debye's expansion is good to 1e-12.
DEBYE_RADIUS = 24.0
_ORDERS = 11


def _debye_table() -> Floats:
    """Row k holds u_k(p)/p^k as a polynomial in p² (NIST DLMF 10.41.9)."""
    table = np.zeros((_ORDERS, _ORDERS))
    p, u = Polynomial([0.0, 1.0]), Polynomial([1.0])
    for order in range(_ORDERS):
        table[order, : order + 1] = u.coef[order::2]
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return table


_DEBYE = _debye_table()


@inlined
def log_debye_factor(nu: float, radius: Lanes) -> Lanes:
    """log I_ν(z) less its leading terms r + ν·log(z/(ν + r)), where the radius r is √(ν² + z²)."""
    inverse = 1.0 / radius
    square = nu * nu * inverse * inverse
    series = spread(0.0)
    for order in range(5 if -largest(-radius) > 150.0 else _ORDERS - 1, -1, -1):
        term = spread(0.0)
        for power in range(order, -1, -1):
            term = term * square + _DEBYE[order, power]
        series = series * inverse + term
    return log(series * sqrt(inverse * (0.5 / math.pi)))


@inlined
def log_ascending_series(nu: float, z: Lanes) -> Lanes:
    """log[I_ν(z) (2/z)^ν], for z below `DEBYE_RADIUS`."""
    quarter = 0.25 * z * z
    series = spread(1.0)
    for index in range(int(10 + 1.4 * largest(z)), 0, -1):
        series = 1.0 + series * (quarter * (1.0 / (index * (index + nu))))
    return log(series) - math.lgamma(nu + 1.0)


@lean
def log_reduced_bessel(nu: float, z: Lanes, half_base: Lanes) -> Lanes:
    """log[I_ν(z) e^(-z) (2 half_base/z)^ν], which stays finite as z → 0."""
    radius = sqrt(nu * nu + z * z)
    result = spread(0.0)
    if not largest(radius) < DEBYE_RADIUS:
        result = nu * nu / (radius + z) + nu * log(2.0 * half_base / (nu + radius))
        result += log_debye_factor(nu, radius)
    if -largest(-radius) < DEBYE_RADIUS:
        series = log_ascending_series(nu, where_less(radius, DEBYE_RADIUS, z, 0.0))
        result = where_less(radius, DEBYE_RADIUS, series - z + nu * log(half_base), result)
    return result
