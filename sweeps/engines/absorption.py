"""Whether a series that is seen through error may have been absorbed at an end of its domain.

The filter follows only the paths that are still alive, so it misjudges a series that may not be.
"""

import numpy as np
from numpy.typing import NDArray

from kernels.observation.layout import as_normal_error
from sweeps.core.error_laws import ErrorLaw
from sweeps.models import Model

Floats = NDArray[np.float64]

# A measurement within this many standard deviations of a state could have come from it.
_PLAUSIBLE = 4.0


def _could_come_from(law: ErrorLaw, x: float, y: Floats, sigma: float, scale: Floats) -> bool:
    """Whether any of the measurements y suits the state x."""
    # Logarithmic error gives NaN at x = 0, which no measurement suits.
    with np.errstate(divide="ignore", invalid="ignore"):
        distance, variance = as_normal_error(law.noise, y, scale, sigma, x)
    return bool((np.abs(distance) <= _PLAUSIBLE * np.sqrt(variance)).any())


def may_end_absorbed(
    model: Model, params: Floats, law: ErrorLaw, sigma: float, y: Floats, scale: Floats
) -> bool:
    """Whether the last measurement of any row of y suits an end that paths reach and stay at."""
    from kernels.simulation.profile import describe_ends

    if model.regulated and not model.absorbing:
        return False
    last = np.arange(len(y)), y.shape[1] - 1 - np.isnan(y)[:, ::-1].argmin(axis=1)
    for index, end in enumerate(model.domain):
        if np.isfinite(end) and _could_come_from(law, end, y[last], sigma, scale[last]):
            ends = describe_ends(model.kernel_form(), params)
            if ends.traps[index] and not np.isnan(ends.powers[index]):
                return True
    return False
