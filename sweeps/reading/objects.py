"""pandas, xarray and numpy objects as tables, or directly as series."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweeps.errors import InputError, unknown
from sweeps.reading.layouts import Block
from sweeps.reading.options import ReadOptions
from sweeps.reading.table import Table, cell_text, make_column


def frame_table(data: pd.Series | pd.DataFrame, options: ReadOptions) -> Table:
    """A frame as a table. An index other than the row numbers is a column like the rest."""
    source = f"the {type(data).__name__}"
    if isinstance(data, pd.Series):
        data = data.to_frame("x" if data.name is None else data.name)
    if data.empty:
        raise InputError(f"There are no values in {source}. Give at least one series.")
    index = data.index
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    # Unnamed whole numbers are what filtering and sorting leave of the row numbers.
    unnamed = index.nlevels == 1 and index.name is None
    if unnamed and index.dtype.kind in "iu":
        counts_rows = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
        if counts_rows or data.shape[1] > 1:
            levels = []
    if unnamed and levels and index.dtype.kind in "iuf" and options.time is None:
        options = replace(options, time="index")
    named: list[tuple[Any, Any]] = [(level.name or "index", level) for level in levels]
    named += list(data.items())
    lines = pd.RangeIndex(1, len(data) + 1)
    columns = []
    for position, (name, values) in enumerate(named):
        cells = pd.Series(values.array, index=lines)
        if isinstance(cells.dtype, pd.PeriodDtype):
            cells = cells.dt.to_timestamp()
        elif isinstance(cells.dtype, pd.CategoricalDtype):
            cells = cells.astype(object)
        label = ":".join(map(cell_text, name)) if isinstance(name, tuple) else cell_text(name)
        columns.append(make_column(label, position, cells, options))
    if isinstance(data.columns, pd.RangeIndex) and options.layout is None:
        options = replace(options, layout="long" if options.series else "wide")
    return Table(source, columns, options, options.decimal or ".")


def array_block(data: Any, options: ReadOptions) -> Block:
    """The series in a DataArray or Dataset, or in a plain array with one series per row."""
    if isinstance(data, xr.Dataset):
        for name in options.value:
            if name not in data.data_vars:
                raise unknown("variable", name, map(str, data.data_vars))
        chosen = data[list(options.value)] if options.value else data
        if len({variable.dims for variable in chosen.data_vars.values()}) != 1:
            raise InputError("The Dataset's variables differ in shape. Choose with value=.")
        data = chosen.to_dataarray("variable")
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
    x = data.transpose(*others, time).values.astype(float).reshape(len(names), data.sizes[time])
    t = data[time].values if time in data.coords else None
    if np.isinf(x).any():
        raise InputError("The array holds infinite values. Set them to NaN to mark them missing.")
    if t is not None and (t.dtype.kind not in "fiuMm" or not np.isfinite(t).all()):
        raise InputError(f"The coordinate {time!r} must hold numbers or dates, with none missing.")
    if len(set(names)) < len(names):
        raise InputError("Some series of the array share a name. Give each its own.")
    return Block(names, t, x)


def _time_dimension(data: xr.DataArray, options: ReadOptions) -> Any:
    if options.time is not None:
        if options.time not in data.dims:
            raise unknown("time dimension", options.time, map(str, data.dims))
        return options.time
    for dim in data.dims:
        if str(dim).lower() in ("t", "time") or data[dim].dtype.kind in "Mm":
            return dim
    if data.ndim > 1 and data.dims[-1] != f"dim_{data.ndim - 1}":
        raise InputError(f"The time may be any of the dimensions {data.dims}. Choose with time=.")
    return data.dims[-1]
