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
from sweeps.io.series.gathering import COVARIATE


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


def as_columns(
    data: Any, covariates: Mapping[str, Any]
) -> tuple[Any, dict[str, str], dict[str, Any]]:
    """The data, the covariates that are their columns, and the values of the others.

    Values that go with the data's rows join them, and so are sorted and merged as those are.
    """
    columns = {name: each for name, each in covariates.items() if isinstance(each, str)}
    given = {name: each for name, each in covariates.items() if name not in columns}
    own: Any = _with_stamps(data)[1]
    is_unsorted = own is not None and not own.is_monotonic_increasing
    for name, each in list(given.items()):
        values, stamps = _with_stamps(each)
        if isinstance(data, pd.Series | pd.DataFrame) and np.shape(values) == (len(data),):
            if stamps is None or stamps.equals(data.index):
                if times.may_number_rows(data.index) and not times.numbers_rows(data):
                    data = data.rename_axis("t")  # A second column would make them row numbers.
                table = data.to_frame(data.name or "x") if isinstance(data, pd.Series) else data
                data, columns[name] = table.assign(**{name: np.asarray(given.pop(name))}), name
        elif stamps is None and is_unsorted and np.shape(values)[-1:] == np.shape(own):
            given[name] = np.asarray(values)[..., times.time_order(times.as_times(own))]
    return data, columns, given


def attached(series: xr.DataArray, given: Mapping[str, Any]) -> xr.DataArray:
    """Series that were read, with these covariates as coordinates.

    A covariate's own times join those of the series, which have no point there.
    """
    if not given:
        return series
    if "t" not in series.dims:
        raise InputError("These series share no times. Give each covariate as a column instead.")
    t, attrs = series["t"].values, series.attrs
    like = Data(np.empty((len(series), 1, 0)), t, np.diff(t))
    clock = np.datetime64(attrs["origin"]) if "origin" in attrs else None, attrs.get("time_unit")
    found = {name: _read(name, each, like, slice(None), *clock) for name, each in given.items()}
    if len(more := np.setdiff1d(np.concatenate([each.t for each in found.values()]), t)):
        order = np.argsort(t := np.append(t, more), kind="stable")
        wider = series.drop_vars("t").pad(t=(0, len(more)), keep_attrs=True)
        series, t = wider.isel(t=order).assign_coords(t=t[order]), t[order]
    for name, (own, values) in found.items():
        spread = np.full((len(values), len(t)), np.nan)
        spread[:, np.searchsorted(t, own)] = values
        rows = ("t", spread[0]) if len(values) == 1 else (("series", "t"), spread)
        series = series.assign_coords({COVARIATE + name: rows})
    return series


def _with_stamps(given: Any) -> tuple[Any, pd.Index | None]:
    """With time last; and its own times, if it has any."""
    if isinstance(given, pd.Series) and not times.is_default(given.index):
        return given, given.index
    if isinstance(given, xr.DataArray) and given.ndim:
        time = next((each for each in TIME_NAMES if each in given.dims), given.dims[-1])
        return given.transpose(..., time), given.indexes.get(time)
    return given, None


def _read(
    name: str, given: Any, data: Data, order: Any, origin: Any, unit: str | None = None
) -> Covariate:
    what, (given, stamps) = f"The covariate {name}", _with_stamps(given)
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
    t = times.elapsed(t, origin, unit or "d")
    return Covariate(np.sort(t), values[:, np.argsort(t, kind="stable")])
