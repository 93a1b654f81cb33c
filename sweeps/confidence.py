"""Confidence intervals for shares."""

from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np

from sweeps.errors import InputError


def normal_quantile(level: float) -> float:
    """Half-width, in standard deviations, of a two-sided normal interval at `level`."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level is {level!r}; give a number between 0 and 1, such as 0.95.")
    return NormalDist().inv_cdf((1 + level) / 2)


def wilson(successes: Any, trials: Any, level: float = 0.95) -> tuple[Any, Any]:
    """Wilson's score interval `(low, high)` for a share; NaN where there are no trials.

    Takes numbers, arrays or DataArrays, which broadcast. `successes` may be fractional, as
    when ties are shared; the interval is then wider than it needs to be.
    """
    z2 = normal_quantile(level) ** 2
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.true_divide(successes, trials)
        centre = np.add(successes, z2 / 2) / np.add(trials, z2)
        half = np.sqrt(z2 * (share * (1 - share) * trials + z2 / 4)) / np.add(trials, z2)
    # Rounding must not push an end past the share itself when that is 0 or 1.
    low = np.minimum(np.maximum(centre - half, 0.0), share)
    high = np.maximum(np.minimum(centre + half, 1.0), share)
    return low, high
