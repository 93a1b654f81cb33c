"""The series given to the analyses that need no cube."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweeps.checks import gaps_between
from sweeps.errors import InputError
from sweeps.io.containers import IN_DAYS, as_data


def rows_and_times(x: Any, dt: float | None, t: Any) -> tuple[NDArray, NDArray]:
    """`x` as replicates `(R, M)` of one process, NaN where missing, and times `(M,)` from 0."""
    data, (dims, shape, _, notes, *_) = as_data(x, dt, t)
    if IN_DAYS in notes:  # the results have no place to state that unit
        raise InputError("The times are dates; give t as numbers, or use sweeps.read_series.")
    rows, gaps = data.y, data.gaps
    if not gaps.all():
        gaps_between(data.t)  # refuses the repeats
    others = [dim for dim, size in zip(dims, shape, strict=True) if size > 1 and dim != "replicate"]
    if others and isinstance(x, xr.DataArray | pd.DataFrame):
        raise InputError(
            f"x holds several series along {others[0]!r}; select one, or give them as the rows of "
            "a plain array to pool them as runs of one process."
        )
    if np.isinf(rows).any() or np.isfinite(rows).sum(-1).max() < 3:
        raise InputError(
            "x needs at least 3 finite points, and NaN, not inf, where one is missing."
        )
    return rows, np.append(0.0, gaps.cumsum())
