"""The modified Bessel function I_ν(z) for ν > -1, as a logarithm that cannot overflow.

With the radius r = √(ν² + z²) and p = ν/r, Debye's expansion (NIST DLMF 10.41.3) is

    I_ν(z) = e^r · (z/(ν + r))^ν / √(2πr) · Σₖ Uₖ(p)/νᵏ.

For small r there is the ascending series, I_ν(z) = (z/2)^ν Σₙ (z²/4)ⁿ / (n! Γ(ν + n + 1)).
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from kernels.jit import Floats, inlined, lean
from kernels.simd.elementary import log
from kernels.simd.lanes import Lanes, broadcast, largest, sqrt, where_less

# From these radii on, this many terms of Debye's expansion are good to 1e-12.
DEBYE_RADIUS, _ORDERS = 24.0, 11
_FAR_RADIUS, _FAR_ORDERS = 150.0, 6
# The ascending series reaches the precision of doubles within 10 + 1.4z terms.
_LEAST_TERMS, _TERMS_PER_Z = 10, 1.4


def _debye_table() -> Floats:
    """Row k holds Uₖ(p)/pᵏ as a polynomial in p² (NIST DLMF 10.41.9)."""
    table = np.zeros((_ORDERS, _ORDERS))
    p, u = Polynomial([0.0, 1.0]), Polynomial([1.0])
    for order in range(_ORDERS):
        table[order, : order + 1] = u.coef[order::2]
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return table


_DEBYE = _debye_table()


@inlined
def log_debye_factor(nu: float, r: Lanes) -> Lanes:
    """log[Σₖ Uₖ(p)/νᵏ / √(2πr)], summed as Σₖ (Uₖ/pᵏ)/rᵏ so that ν may be 0."""
    inverse = 1.0 / r
    p_squared = nu * nu * inverse * inverse
    series = broadcast(0.0)
    for k in range((_FAR_ORDERS if -largest(-r) > _FAR_RADIUS else _ORDERS) - 1, -1, -1):
        term = broadcast(0.0)
        for power in range(k, -1, -1):
            term = term * p_squared + _DEBYE[k, power]
        series = series * inverse + term
    return log(series * sqrt(inverse * (0.5 / math.pi)))


@inlined
def log_ascending_series(nu: float, z: Lanes) -> Lanes:
    """log[I_ν(z) (2/z)^ν], for z below `DEBYE_RADIUS`."""
    quarter = 0.25 * z * z
    series = broadcast(1.0)
    for n in range(int(_LEAST_TERMS + _TERMS_PER_Z * largest(z)), 0, -1):
        series = 1.0 + series * (quarter * (1.0 / (n * (n + nu))))
    return log(series) - math.lgamma(nu + 1.0)


@lean
def log_scaled_bessel(nu: float, z: Lanes) -> Lanes:
    """log[I_ν(z) e^(-z)]. In Debye's form, r - z is ν²/(r + z)."""
    r = sqrt(nu * nu + z * z)
    result = broadcast(0.0)
    if not largest(r) < DEBYE_RADIUS:
        result = nu * nu / (r + z) + nu * log(z / (nu + r)) + log_debye_factor(nu, r)
    if -largest(-r) < DEBYE_RADIUS:
        series = log_ascending_series(nu, where_less(r, DEBYE_RADIUS, z, 0.0))
        result = where_less(r, DEBYE_RADIUS, series - z + nu * log(0.5 * z), result)
    return result
