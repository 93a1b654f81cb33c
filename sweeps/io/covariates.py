"""Outside drivers, as users hold them, on the time axis of their data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweeps.checks import as_floats
from sweeps.core.data import Covariate, Data
from sweeps.errors import InputError
from sweeps.io import times
from sweeps.io.alignment import TIME_NAMES


def with_covariates(data: Data, given: Any, order: Any = slice(None), origin: Any = None) -> Data:
    """`order` sorted the data's points by time, and their dates count from `origin`.

    Values without times of their own are at the data's times, in the order that those were given.
    """
    if given is None:
        return data
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(f'covariates is {given!r:.60}; give a mapping such as {{"rain": values}}.')
    found = {str(name): _read(str(name), given[name], data, order, origin) for name in given}
    return replace(data, covariates=found)


def _read(name: str, given: Any, data: Data, order: Any, origin: Any) -> Covariate:
    what, stamps = f"The covariate {name}", None
    if isinstance(given, pd.Series) and not times.is_default(given.index):
        stamps = given.index
    elif isinstance(given, xr.DataArray) and given.ndim:
        time = next((each for each in TIME_NAMES if each in given.dims), given.dims[-1])
        given, stamps = given.transpose(..., time), given.indexes.get(time)
    values = np.atleast_2d(as_floats(what, getattr(given, "values", given)))
    values = values.reshape(-1, values.shape[-1])
    if stamps is None and values.shape[1] != len(data.t):
        raise InputError(
            f"{what} has {values.shape[1]} values for {len(data.t)} times. Give one for each, or a "
            "pandas Series whose index holds its own times."
        )
    if len(values) not in (1, len(data)):
        raise InputError(f"{what} has {len(values)} rows; give one, or one for each series.")
    if np.isinf(values).any():
        raise InputError(f"{what} has an infinite value. Make it missing (NaN).")
    if stamps is None:
        return Covariate(data.t, values[:, order])
    t = times.as_times(stamps)
    if (t.dtype.kind == "M") != (origin is not None) or t.dtype.kind not in "Mmfiu":
        kind = "dates" if origin is not None else "numbers"
        raise InputError(
            f"The data's times are {kind}, but those of {name} are not. Give both alike."
        )
    t = times.elapsed(t, origin, "d")
    return Covariate(np.sort(t), values[:, np.argsort(t, kind="stable")])
