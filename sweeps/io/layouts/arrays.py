"""Series from xarray and numpy objects, whose dimensions already say what is what."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweeps.errors import InputError, unknown
from sweeps.io.layouts.blocks import Block
from sweeps.io.notation import words
from sweeps.io.notation.numbers import is_marked
from sweeps.io.options import ReadOptions, flag
from sweeps.io.tables.table import cell_text


def array_block(data: Any, options: ReadOptions) -> Block:
    """The series in a DataArray or Dataset, or in a plain array with one series per row."""
    if options.samples is not None or options.within:
        raise InputError("--samples and --within are for tables. Give a file or a data frame.")
    if isinstance(data, xr.Dataset):
        data = _along_time(data, options)
    precisions = {
        role: _variable(data, name, flag(role)) for role, name in options.precisions.items()
    }
    if isinstance(data, xr.Dataset):
        data = _measurements(data, options)
    try:
        if not isinstance(data, xr.DataArray):
            data = xr.DataArray(np.ma.filled(np.ma.asarray(data, dtype=float), np.nan))
        if data.dtype.kind not in "fiu" or data.ndim == 0:
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot read series from this {type(data).__name__}. Give a path, a pandas or xarray "
            "object, or an array of numbers with rows of equal length."
        ) from None
    time = _time_dimension(data, options)
    if time not in data.coords and options.dt is None:
        raise InputError("The array has no times. Give dt=, or a DataArray with a coordinate t.")
    others = [dim for dim in data.dims if dim != time]
    labels = [[cell_text(label) for label in data[dim].values] for dim in others]
    names = [str(data.name or "x")]
    if others:
        names = [":".join(parts) for parts in pd.MultiIndex.from_product(labels)]

    def as_rows(values: xr.DataArray) -> NDArray[np.float64]:
        ordered = values.broadcast_like(data).transpose(*others, time)
        rows = ordered.values.astype(float).reshape(len(names), data.sizes[time])
        return np.where(is_marked(rows, options.missing, "."), np.nan, rows)

    x = as_rows(data)
    t = _without_calendar(data[time].values) if time in data.coords else None
    if np.isinf(x).any():
        raise InputError("The array holds infinite values. Set them to NaN to mark them missing.")
    if t is not None and (t.dtype.kind not in "fiuMm" or not np.isfinite(t).all()):
        raise InputError(f"The coordinate {time!r} must hold numbers or dates, with none missing.")
    if len(set(names)) < len(names):
        raise InputError("Some series of the array share a name. Give each its own.")
    for role, values in precisions.items():
        if not set(values.dims) <= set(data.dims):
            raise InputError(f"{flag(role)} has the dimensions {values.dims}, unlike the values.")
    return Block(names, t, x, {role: as_rows(values) for role, values in precisions.items()})


def _along_time(data: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """Records of stations and buoys keep their times in a variable, over a dimension of rows."""
    names = options.time or [name for name in data.variables if _is_time(data[name])]
    found = [name for name in names if name in data.variables and data[name].ndim == 1]
    if len(found) != 1 or found[0] in data.dims:
        return data
    return data.swap_dims({data[found[0]].dims[0]: found[0]})


def _variable(data: Any, name: str, flag: str) -> xr.DataArray:
    known = data.variables if isinstance(data, xr.Dataset) else getattr(data, "coords", {})
    if name not in known:
        raise unknown(f"{flag} variable", name, map(str, known))
    return data[name]


def _measurements(data: xr.Dataset, options: ReadOptions) -> xr.DataArray:
    for name in options.value:
        if name not in data.data_vars:
            raise unknown("variable", name, map(str, data.data_vars))
    times = options.time or [dim for dim in data.dims if _is_time(data[dim])] or [*data.dims]
    chosen = options.value or [
        name
        for name, variable in data.data_vars.items()
        if variable.dtype.kind in "fiu" and any(dim in times for dim in variable.dims)
        if name not in options.precisions.values() and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if len({data[name].dims for name in chosen}) != 1:
        known = ", ".join(map(str, chosen or data.data_vars)) or "none"
        raise InputError(f"The variables ({known}) differ in shape. Choose with --value.")
    return data[list(chosen)].to_dataarray("variable")


def _without_calendar(t: NDArray[Any]) -> NDArray[Any]:
    """Dates of a climate model's own calendar, such as one of 360 days, as time since the first."""
    if t.size and hasattr(t[0], "calendar"):
        return (t - t.min()).astype("timedelta64[us]")
    return t


def _is_time(coordinate: xr.DataArray) -> bool:
    dated = coordinate.dtype.kind in "Mm" or " since " in str(coordinate.attrs.get("units"))
    return dated or str(coordinate.name).lower() in ("t", "time")


def _time_dimension(data: xr.DataArray, options: ReadOptions) -> Any:
    if options.time:
        if len(options.time) > 1 or options.time[0] not in data.dims:
            raise unknown("time dimension", " ".join(options.time), map(str, data.dims))
        return options.time[0]
    for dim in data.dims:
        if _is_time(data[dim]):
            return dim
    if len(named := [dim for dim in data.dims if words.TIME.fullmatch(str(dim))]) == 1:
        return named[0]
    if data.ndim > 1 and data.dims[-1] != f"dim_{data.ndim - 1}":
        raise InputError(f"The time may be any of the dimensions {data.dims}. Choose with --time.")
    return data.dims[-1]
