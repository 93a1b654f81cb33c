"""Reading one or several sources into one labelled array."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweeps.errors import InputError
from sweeps.notes import counted, with_notes
from sweeps.reading.files import read_file
from sweeps.reading.layouts import Block, extract
from sweeps.reading.objects import array_block, frame_table
from sweeps.reading.options import ReadOptions, check_size, names, positive
from sweeps.reading.timing import elapsed, settle_times

_LABELLED = (str, PathLike, pd.Series, pd.DataFrame, xr.DataArray, xr.Dataset)
# Past this size, a table of series by times is given up if it would be nearly empty.
_SPARSE_CELLS = 20_000_000


@dataclass
class _Source:
    title: str
    blocks: list[Block]
    notes: list[str]


def read_series(
    data: Any,
    *,
    layout: str | None = None,
    time: str | int | None = None,
    value: str | int | Sequence[str] | None = None,
    series: str | int | Sequence[str] | None = None,
    dt: float | str | None = None,
    repeated: str | None = None,
    bin: float | str | None = None,
    date_order: str | None = None,
    time_unit: str = "d",
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    missing: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> xr.DataArray:
    """Read measured series. Options are needed only where the data are ambiguous.

    Parameters
    ----------
    data : path, pandas or xarray object, array, or a list of paths or objects
        Files are delimited text (gzipped or not) or xlsx, up to 1e8 cells and 2 GB.
        A plain array holds one series per row and needs `dt`.
    layout : "wide", "long" or "transposed", optional
        A column per series, a row per measurement, or a row per series.
    time, value, series : column names, or positions counted from 1, optional
        The times, the measurements, and the columns that name the series.
    dt : float or fraction such as "1/12", optional
        The step between rows. It replaces the times of the file, which must then be even.
    repeated : "even", "mean", "sum", "first" or "last", optional
        For repeated time stamps: restore even times that were rounded, or merge the rows.
    bin : float or text such as "6h", optional
        Each row is an event: count them (or sum `value`) in bins of this width.
    date_order : "dmy", "mdy" or "ymd", optional
        How to read a date such as 01/02/03.
    time_unit : "ms", "s", "min", "h", "d", "w" or "y"
        The unit into which dates and clock times are converted.
    header : bool, optional
        Whether the table's first row names its columns.
    delimiter, decimal, encoding : str, optional
        What separates cells, the decimal mark, and the text encoding.
    missing : str or list of str, optional
        Further marks of a missing value, such as "-999".
    sheet : str or int, optional
        The sheet of a workbook, by name or position.

    Returns
    -------
    DataArray (series, t)
        NaN marks a missing point, and the coordinate `source` tells files apart. The attribute
        `notes` says how the data were read. For dates, `t` counts from the attribute `origin`.
        Many series that share no times get the dimensions (series, point), with `t` over both.
    """
    options = ReadOptions(
        layout=layout,
        time=time,
        value=names(value),
        series=names(series),
        dt=None if dt is None else positive(dt, "--dt"),
        repeated=repeated,
        bin=bin,
        date_order=date_order,
        time_unit=time_unit,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        missing=names(missing),
        sheet=sheet,
        encoding=encoding,
    )
    if isinstance(data, xr.DataArray) and options == ReadOptions() and _already_read(data):
        return data if "series" in data.dims else _as_one_row(data)
    several = isinstance(data, list | tuple) and all(isinstance(d, _LABELLED) for d in data)
    items = list(data) if several else [data]
    if not items:
        raise InputError("No data were given. Give at least one file.")
    sources = [_read_source(item, options) for item in items]

    times = [block.t for source in sources for block in source.blocks if block.t is not None]
    kinds = {t.dtype.kind if t.dtype.kind in "Mm" else "f" for t in times}
    if len(kinds) > 1 and options.dt is None:
        raise InputError("Some sources have dates and others plain times. Fit them separately.")
    dates = [t.min() for t in times if t.dtype.kind == "M" and t.size]
    origin = min(dates).astype("datetime64[D]") if dates else None
    unit = time_unit if kinds & {"M", "m"} and options.dt is None else None
    notes = []
    for source in sources:
        for block in source.blocks:
            block.t = None if block.t is None else elapsed(block.t, origin, time_unit)
        source.blocks, timing = settle_times(source.blocks, source.title, options, unit)
        notes.append(f"Read {source.title}: {'; '.join([*source.notes, *timing]) or 'as given'}.")

    result = _assemble(sources, _prefixes(items))
    t = result["t"].values
    span = f"t from {np.nanmin(t):.6g} to {np.nanmax(t):.6g}"
    if unit is not None:
        result.attrs["time_unit"] = unit
        span += f" {unit}"
        if origin is not None:
            result.attrs["origin"] = str(origin)
            span += f" since {origin}"
    points = counted(int(result.count()), "point")
    return with_notes(result, [*notes, f"Found {len(result):,} series, {points}, {span}."])


def _already_read(data: xr.DataArray) -> bool:
    """Whether an array was read earlier and still has the form it was given."""
    if not {"series", "source", "t"} <= set(data.coords):
        return False
    dims = [dim for dim in data.dims if dim != "series"]
    if dims not in (["t"], ["point"]) or data.dims[-1] == "series" or data.size == 0:
        return False
    return not (np.diff(data["t"].values) <= 0).any() and not np.isinf(data.values).any()


def _as_one_row(data: xr.DataArray) -> xr.DataArray:
    row = data.expand_dims("series")
    return row.assign_coords(source=("series", [data["source"].item()]))


def _read_source(item: Any, options: ReadOptions) -> _Source:
    if isinstance(item, str | PathLike):
        table = read_file(Path(item), options)
    elif isinstance(item, pd.Series | pd.DataFrame):
        table = frame_table(item, options)
    else:
        table = None
    if table is None:
        source = _Source("the array", [array_block(item, options)], [])
    else:
        source = _Source(table.source, extract(table), table.notes)
    if all(np.isnan(block.x).all() for block in source.blocks):
        raise InputError(f"There are no values in {source.title}. Give at least one series.")
    return source


def _prefixes(items: list[Any]) -> list[str]:
    """The shortest names that tell the sources apart."""
    paths = [Path(item) for item in items if isinstance(item, str | PathLike)]
    if len(paths) < len(items):
        return [str(i + 1) for i in range(len(items))]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("The same file is given twice. Give each once.")
    stems = [path.stem for path in paths]
    return stems if len(set(stems)) == len(stems) else [str(path) for path in paths]


def _assemble(sources: list[_Source], prefixes: list[str]) -> xr.DataArray:
    labels, origins, blocks = [], [], []
    for source, prefix in zip(sources, prefixes, strict=True):
        own = [name for block in source.blocks for name in block.names]
        if len(sources) > 1:
            own = [prefix] if len(own) == 1 else [f"{prefix}:{name}" for name in own]
        labels += own
        origins += [prefix] * len(own)
        blocks += source.blocks
    times = [np.asarray(block.t) for block in blocks]
    t = times[0] if len(times) == 1 else np.unique(np.concatenate(times))
    longest = max(map(len, times))
    sparse = len(labels) * t.size > _SPARSE_CELLS and t.size > 4 * longest
    shape = (len(labels), longest if sparse else t.size)
    check_size("The table of series by times", cells=shape[0] * shape[1])
    x = np.full(shape, np.nan)
    own_times = np.full(shape if sparse else 0, np.nan)
    row = 0
    for block, block_times in zip(blocks, times, strict=True):
        rows = slice(row, row := row + len(block.names))
        if sparse:
            x[rows, : block_times.size] = block.x
            own_times[rows, : block_times.size] = block_times
        else:
            x[rows, np.searchsorted(t, block_times)] = block.x
    dims = ("series", "point" if sparse else "t")
    coords = {
        "series": np.array(labels, dtype=object),
        "source": ("series", np.array(origins, dtype=object)),
        "t": (dims, own_times) if sparse else t,
    }
    return xr.DataArray(x, dims=dims, coords=coords, name="x")
