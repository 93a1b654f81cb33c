"""What to do about values that a model cannot take. Each flag named here must be safe to follow.

Leaving zeros out is not: they are a series' lowest values, and the rest then look like a process
that cannot reach zero.
"""

import numpy as np
import xarray as xr

from sweeps.estimate.candidates import CandidateSet
from sweeps.io.notation.numbers import is_fill, spelt
from sweeps.io.preparing import SHARES

# Error takes a positive signal below zero rarely, and not far: within this share of its points,
# and of its largest value.
_SLIGHT = 0.2


def has_only_normal_error(candidates: CandidateSet) -> bool:
    """Whether some model can take no counts, and no error that would explain a zero."""
    return any(not each.model.is_simple or each.exposure for each in candidates.plainest)


def advice(series: xr.DataArray, candidates: CandidateSet) -> str:
    """The remedy for these series' zeros or negative values, as sentences."""
    x = series.values[~np.isnan(series.values)]
    negative = x[x < 0]
    is_limited = has_only_normal_error(candidates)
    if negative.size:
        return _for_negatives(negative, x, is_limited)
    if not (x == 0).any():
        return "--shift moves the origin, or choose other models."
    if is_limited:
        return (
            "Choose a model that can reach zero, such as a linear one. --shift moves the origin "
            "instead, but the result then depends on its size."
        )
    if SHARES in series.attrs:
        return (
            "A share of zero is a count too low to be seen: give --depth total in place of "
            "--relative, which fits the counts, zeros included."
        )
    if (x % 1 == 0).all():
        return (
            "Zeros come from counting: give --observation auto, which allows for its error. "
            "Add --depth 1 to take the series without zeros as counts too; or, for reads, whose "
            "total varies from sample to sample, --depth total."
        )
    return "If the zeros come from rounding, give --observation auto, which allows for that error."


def _for_negatives(negative: np.ndarray, x: np.ndarray, is_limited: bool) -> str:
    marks = np.unique(negative)
    if negative.size < x.size and (all(map(is_fill, marks)) or [*marks] == [-1]):
        flags = " ".join(f"--missing {spelt(mark)}" for mark in marks)
        return f"If {' or '.join(map(spelt, marks))} marks a missing value, give {flags}."
    shift = (
        "--shift moves the origin, which then decides how multiplicative the noise is: "
        "give it only if you know the true zero."
    )
    if is_limited:
        return f"Choose a model that can be negative, such as a linear one. Otherwise {shift}"
    if negative.size < _SLIGHT * x.size and -negative.min() < _SLIGHT * x.max():
        return f"If error took the values below zero, give --observation auto. Otherwise {shift}"
    return shift
