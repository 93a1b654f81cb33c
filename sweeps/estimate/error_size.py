"""The range and the prior of the error's size σ, from the arguments of a fit."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.fitting import layout
from sweeps.core.error_laws import SIGMA, ErrorLaw, check_sigma
from sweeps.core.priors import PriorLike, get_prior, kernel_row, support
from sweeps.errors import InputError

Floats = NDArray[np.float64]


class Size(NamedTuple):
    """What a fit may do with σ."""

    low: float
    high: float  # equal to `low` if σ is fixed
    table: Floats  # a row like those of `Plan.table`, with its prior

    @property
    def is_free(self) -> bool:
        return self.low < self.high


NO_ERROR = Size(0.0, 0.0, np.zeros((1, layout.PRIOR_SECOND + 1)))


def split_size(
    law: ErrorLaw, fixed: Mapping[str, float] | None, priors: Mapping[str, PriorLike] | None
) -> tuple[Any, Any, Size]:
    """The model's own fixed values and priors, and what those of σ allow it."""
    if not (
        law.has_sigma and isinstance(fixed or {}, Mapping) and isinstance(priors or {}, Mapping)
    ):
        return fixed, priors, NO_ERROR
    fixed, priors = dict(fixed or {}), dict(priors or {})
    low, high, table = 0.0, math.inf, NO_ERROR.table.copy()
    if SIGMA in fixed and SIGMA in priors:
        raise InputError(f"{SIGMA} is fixed and has a prior; give only one.")
    if SIGMA in fixed:
        low = high = check_sigma("fixed", fixed.pop(SIGMA))
    elif SIGMA in priors:
        prior = get_prior(priors.pop(SIGMA))
        low, high = max(0.0, support(prior)[0]), support(prior)[1]
        if not low < high:
            raise InputError(f"{prior!r} excludes every {SIGMA}. Give a prior on positive values.")
        table[0, layout.PRIOR :] = kernel_row(prior)
    return fixed, priors, Size(low, high, table)
