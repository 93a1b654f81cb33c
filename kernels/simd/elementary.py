"""exp, log, sine and cosine of lanes, to a few units in the last place."""

import math

import numpy as np

from kernels.jit import Floats, inlined
from kernels.simd.lanes import (
    Lanes,
    binary_exponent,
    broadcast,
    power_of_two,
    rint,
    where_less,
)

_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
_EXPREL = np.array([1 / math.factorial(n + 1) for n in range(14)])
ARTANH = np.array([2 / (2 * n + 1) for n in range(10)])
SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(12)])
COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in range(12)])


@inlined
def polynomial(coefficients: Floats, x: Lanes) -> Lanes:
    """Σ coefficients[n] xⁿ for an even number of them, as two interleaved Horner chains."""
    square = x * x
    size = len(coefficients)
    even, odd = broadcast(coefficients[size - 2]), broadcast(coefficients[size - 1])
    for n in range(size // 2 - 2, -1, -1):
        even = even * square + coefficients[2 * n]
        odd = odd * square + coefficients[2 * n + 1]
    return even + x * odd


@inlined
def exp(x: Lanes) -> Lanes:
    """e to the x; zero below -708 and infinite above 709."""
    twos = rint(x * (1 / math.log(2)))
    rest = x - twos * _LOG2_HIGH - twos * _LOG2_LOW
    value = (1.0 + rest * polynomial(_EXPREL, rest)) * power_of_two(twos)
    return where_less(x, -708.0, 0.0, where_less(709.0, x, math.inf, value))


@inlined
def exprel(x: Lanes) -> Lanes:
    """(eˣ - 1)/x without cancellation."""
    return where_less(abs(x), 0.34, polynomial(_EXPREL, x), (exp(x) - 1.0) / x)


@inlined
def log(x: Lanes) -> Lanes:
    """The natural logarithm; numbers below the normal range count as zero."""
    twos = binary_exponent(x * math.sqrt(2))
    mantissa = x * power_of_two(-twos)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    value = twos * _LOG2_HIGH + (ratio * polynomial(ARTANH, ratio * ratio) + twos * _LOG2_LOW)
    value = where_less(6e307, x, math.inf, value)
    return where_less(x, 2.3e-308, where_less(x, 0.0, math.nan, -math.inf), value)


@inlined
def cos_sin(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Cosine and sine of 2π times `turns`."""
    half = (turns - rint(turns)) * math.pi
    sine = half * polynomial(SINE, half * half)
    cosine = polynomial(COSINE, half * half)
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine
