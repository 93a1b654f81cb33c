"""The map between an open interval and the real line. Importing this compiles nothing.

    x = s,   low + eˢ,   high − e⁻ˢ,   or low + (high − low)/(1 + e⁻ˢ),

by which ends are finite. It frees a parameter of its bounds, and on a model's domain it is the
chart of `kernels.chart`. With their own `exp` or `log`, the functions serve sympy too.
"""

import math
from typing import Any

import numpy as np


def from_line(s: Any, low: float, high: float, exp: Any = np.exp) -> Any:
    """x at s."""
    if math.isinf(high):
        return s if math.isinf(low) else low + exp(s)
    return high - exp(-s) if math.isinf(low) else low + (high - low) / (1 + exp(-s))


def to_line(x: Any, low: float, high: float, log: Any = np.log) -> Any:
    """s at x."""
    if math.isinf(high):
        return x if math.isinf(low) else log(x - low)
    return -log(high - x) if math.isinf(low) else log((x - low) / (high - x))


def stretch(s: Any, low: float, high: float) -> Any:
    """dx/ds at s."""
    if math.isinf(high):
        return s * 0.0 + 1.0 if math.isinf(low) else np.exp(s)
    return np.exp(-s) if math.isinf(low) else (high - low) / (2 + 2 * np.cosh(s))
