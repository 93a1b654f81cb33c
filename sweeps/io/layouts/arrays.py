"""Series from xarray and numpy objects, whose dimensions already say what is what."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweeps.checks import Floats, as_floats
from sweeps.core.data import PRECISIONS
from sweeps.errors import InputError, unknown
from sweeps.io.layouts.blocks import Block, paired
from sweeps.io.notation import words
from sweeps.io.notation.numbers import is_marked
from sweeps.io.options import ReadOptions, flag
from sweeps.io.tables.table import cell_text
from sweeps.io.times import as_times


def as_array(data: Any, options: ReadOptions) -> tuple[Any, int, dict[str, list[xr.DataArray]]]:
    """The values, the axis of time, and the variables of depths and error bars.

    A plain array has one series per row.
    """
    if options.samples is not None or options.within:
        raise InputError("--samples and --within are for tables. Give a file or a data frame.")
    named = dict(options.precisions)
    if isinstance(data, xr.Dataset):
        data = _along_time(data, options)
    elif "source" in getattr(data, "coords", ()):  # it was read earlier, and keeps what it has
        named = {role: (role,) for role in PRECISIONS if role in data.coords} | named
    precisions = {r: [_variable(data, name, flag(r)) for name in own] for r, own in named.items()}
    if isinstance(data, xr.Dataset):
        data = _measurements(data, options)
    try:
        if isinstance(data, xr.DataArray):
            data = data.copy(deep=False, data=as_floats("x", data))
        else:
            spelt = np.asarray(data).dtype.kind == "U"
            data = as_floats("x", np.asarray(data, dtype=float) if spelt else data)
        if data.ndim == 0:
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot read series from this {type(data).__name__}. Give a path, a pandas or xarray "
            "object, or an array of numbers with rows of equal length."
        ) from None
    labelled = xr.DataArray(data)
    return data, labelled.dims.index(_time_dimension(labelled, options)), precisions


def array_block(
    values: Any, axis: int, precisions: dict[str, list[xr.DataArray]], options: ReadOptions
) -> Block:
    """The series in what `as_array` gives."""
    data = xr.DataArray(values)
    time = data.dims[axis]
    if time not in data.coords and options.dt is None:
        raise InputError("The array has no times. Give dt=, or a DataArray with a coordinate t.")
    others = [dim for dim in data.dims if dim != time]
    labels = [[cell_text(label) for label in data[dim].values] for dim in others]
    names = [str(data.name or "x")]
    if others:
        names = [":".join(parts) for parts in pd.MultiIndex.from_product(labels)]

    def as_rows(array: Any) -> NDArray[Any]:
        return np.moveaxis(array, axis, -1).reshape(len(names), data.sizes[time])

    def numbers(array: Any) -> Floats:
        return np.where(is_marked(array, options.missing, "."), np.nan, array)

    x = numbers(as_rows(data.values))
    t = as_times(data[time].data) if time in data.coords else None
    if np.isinf(x).any():
        raise InputError("The array holds infinite values. Set them to NaN to mark them missing.")
    if t is not None and (t.dtype.kind not in "fiuMm" or not np.isfinite(t).all()):
        raise InputError(f"The coordinate {time!r} must hold numbers or dates, with none missing.")
    if len(set(names)) < len(names):
        raise InputError("Some series of the array share a name. Give each its own.")
    block = Block(names, t, x, places=as_rows(np.arange(data.size).reshape(data.shape)))
    # Several go with the variables of a Dataset, which are the first dimension of its values.
    stack = data if data.dims[0] == "variable" else data.expand_dims("_one")
    for role, own in precisions.items():
        if not all(set(each.dims) <= set(stack.dims[1:]) for each in own):
            raise InputError(f"{flag(role)} has the dimensions {own[0].dims}, unlike the values.")
        spread = [each.broadcast_like(stack[0]).transpose(*stack.dims[1:]).values for each in own]
        whole = paired(role, spread, stack.values).reshape(data.shape)
        block.precisions[role] = numbers(as_rows(whole.astype(float)))
    return block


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
    precisions = [name for own in options.precisions.values() for name in own]
    chosen = options.value or [
        name
        for name, variable in data.data_vars.items()
        if variable.dtype.kind in "fiu" and any(dim in times for dim in variable.dims)
        if name not in precisions and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if len({data[name].dims for name in chosen}) != 1:
        known = ", ".join(map(str, chosen or data.data_vars)) or "none"
        raise InputError(f"The variables ({known}) differ in shape. Choose with --value.")
    return data[list(chosen)].to_dataarray("variable")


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
