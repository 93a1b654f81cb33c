"""Reading one or several sources into one labelled array."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweeps.core.data import PRECISIONS
from sweeps.errors import InputError
from sweeps.io.alignment import MismatchError
from sweeps.io.layouts.arrays import array_block, as_array
from sweeps.io.layouts.blocks import Extract
from sweeps.io.layouts.extraction import extract
from sweeps.io.options import MERGING, ReadOptions, names, positive
from sweeps.io.series import anomalies
from sweeps.io.series.assembly import as_one_row, assemble, is_assembled
from sweeps.io.series.gathering import Sought
from sweeps.io.series.precision import Held, attach, column_names, may_label_result, with_precision
from sweeps.io.series.timing import arrange_times
from sweeps.io.series.totals import POSSIBLE_GROUPS
from sweeps.io.tables.files import read_file
from sweeps.io.tables.frames import frame_table
from sweeps.io.tables.table import Table
from sweeps.io.times import elapsed, index_doubt, origin_of, time_order
from sweeps.notes import counted, with_notes, with_warnings

_LABELLED = (str, PathLike, pd.Series, pd.DataFrame, xr.DataArray, xr.Dataset)


@dataclass
class _Source:
    title: str
    extract: Extract
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    held: Held | None = None


def read_series(
    data: Any,
    *,
    layout: str | None = None,
    time: str | int | Sequence[str | int] | None = None,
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
    time_format: str | None = None,
    samples: Any = None,
    within: str | int | Sequence[str] | None = None,
    depth: Any = None,
    error_bars: Any = None,
    keep_empty: bool = False,
) -> xr.DataArray:
    """Read measured series. Options are needed only where the data are ambiguous.

    Parameters
    ----------
    data : path, pandas or xarray object, array, or a list of paths or objects
        Files are text (gzipped or not), xlsx, Parquet or netCDF, up to 1e8 cells and 2 GB.
        A plain array holds one series per row and needs `dt`.
    layout : "wide", "long", "transposed" or "months", optional
        A column per series, a row per measurement, a row per series, or a row per year.
    time, value, series : column names, or positions counted from 1, optional
        The times (or their year, month, day …), the measurements, and the names of the series.
    dt : float or fraction such as "1/12", optional
        The step between rows. It replaces the times of the file, which must then be even.
    repeated : "even", "mean", "sum", "first", "last" or "keep", optional
        For repeated time stamps: restore even times that were rounded, merge the rows, or keep
        them as replicate measurements, which only an error law can fit.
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
    time_format : str, optional
        A `strptime` pattern, or "number", "serial", "unix", "hh:mm" or "mm:ss".
    samples : path, DataFrame, or mapping from names to times, optional
        Each sample's time and subject. `time`, `series` and `depth` may name its columns.
    within : column names, optional
        The hosts or sites, each of which has a total of its own.
    depth : column name or names, "total", number or array, optional
        The effort behind each count. "total" is the sum over the series of its sample.
    error_bars : column name or names, number or array, optional
        Each value's own standard error. Here and in `depth`, several names go with the columns
        of values in order. A pandas or xarray object is matched by its labels. A plain array has
        the order of the data, or for a file that of the result.
    keep_empty : bool
        Whether a row with a time and no value stays, as a missing point.

    Returns
    -------
    DataArray (series, t)
        NaN marks a missing point, and the coordinate `source` tells files apart. The attribute
        `notes` says how the data were read. For dates, `t` counts from the attribute `origin`.
        Many series that share no times get the dimensions (series, point), with `t` over both.
        The coordinates `depth`, `error_bars` and `group` (from `within`) are there if asked for.

    Warns
    -----
    ReadingWarning
        For each guess, and each value or time that looks wrong. These are among the notes too.
    """
    given = {r: v for r, v in zip(PRECISIONS, (depth, error_bars), strict=True) if v is not None}
    columns = {role: own for role in given if (own := column_names(role, given[role]))}
    sought = value if isinstance(value, Sought) else None
    options = ReadOptions(
        layout=layout,
        time=names(time),
        value=sought.value if sought else names(value),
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
        time_format=time_format,
        samples=samples,
        within=names(within),
        precisions=columns,
        keep_empty=keep_empty,
    )
    given |= dict.fromkeys(columns)  # None stands for what the blocks bring with them
    reordered, mismatches = False, dict[str, MismatchError]()
    if (
        samples is not None
        or options != ReadOptions(keep_empty=keep_empty)
        or not is_assembled(data)
    ):
        data, reordered, mismatches = _read(data, options, given, sought)
    elif "series" not in data.dims:
        data = as_one_row(data)
    for role, array in given.items():
        try:
            data = with_precision(data, role, array, reordered)
        except MismatchError as error:
            raise mismatches.get(role, error) from None
    return data


def _read(
    data: Any, options: ReadOptions, given: dict[str, Any], sought: Sought | None
) -> tuple[xr.DataArray, bool, dict[str, MismatchError]]:
    """The series, whether they had to be sorted, and the error of each array that did not fit.

    An array in `given` that fits the objects read goes into their blocks, and is replaced by None.
    """
    several = isinstance(data, list | tuple) and all(isinstance(d, _LABELLED) for d in data)
    items = list(data) if several else [data]
    if not items:
        raise InputError("No data were given. Give at least one file.")
    # An array of depths or error bars has the order of the data.
    by_place = any(value is not None for value in given.values())
    sources = [_read_source(item, options, sought, by_place) for item in items]
    held = [source.held for source in sources if source.held]
    mismatches, doubts = {}, []
    for role, value in given.items():
        is_array = isinstance(value, list | tuple) or np.ndim(value)
        if is_array and len(held) == len(sources) and options.bin is None:
            try:
                doubts += attach(role, value, held, options.repeated in MERGING)
                given[role] = None
            except MismatchError as error:
                if not may_label_result(value):
                    raise
                mismatches[role] = error
    times = [b.t for source in sources for b in source.extract.blocks if b.t is not None]
    reordered = any(time_order(t) is not None for t in times)
    result, warnings = _combine(sources, _prefixes(items), times, options)
    return with_warnings(result, warnings + doubts), reordered, mismatches


def _combine(
    sources: list[_Source], prefixes: list[str], times: list[Any], options: ReadOptions
) -> tuple[xr.DataArray, list[str]]:
    kinds = {t.dtype.kind if t.dtype.kind in "Mm" else "f" for t in times}
    if len(kinds) > 1 and options.dt is None:
        raise InputError("Some sources have dates and others plain times. Fit them separately.")
    origin = origin_of(times)
    unit = options.time_unit if kinds & {"M", "m"} and options.dt is None else None
    notes, warnings, blocks = [], [], []
    for source in sources:
        for block in source.extract.blocks:
            block.t = None if block.t is None else elapsed(block.t, origin, options.time_unit)
        settled, timing, doubts = arrange_times(source.extract, source.title, options, unit)
        doubts += anomalies.fill_values(settled) + anomalies.outlying_gap(settled, unit)
        notes.append(f"Read {source.title}: {'; '.join([*source.notes, *timing]) or 'as given'}.")
        warnings += [f"{source.title}: {each}" for each in dict.fromkeys(source.warnings + doubts)]
        blocks.append(settled)

    result = assemble(blocks, prefixes)
    t = result["t"].values
    span = f"t from {np.nanmin(t):.6g} to {np.nanmax(t):.6g}"
    if unit is not None:
        result.attrs["time_unit"] = unit
        span += f" {unit}"
        if origin is not None:
            result.attrs["origin"] = str(origin)
            span += f" since {origin}"
    if groups := dict.fromkeys(name for each in sources for name in each.extract.possible_groups):
        result.attrs[POSSIBLE_GROUPS] = "\n".join(groups)
    points = counted(int(result.count()), "point")
    result = with_notes(result, [*notes, f"Found {len(result):,} series, {points}, {span}."])
    return result, warnings


def _read_source(item: Any, options: ReadOptions, sought: Sought | None, by_place: bool) -> _Source:
    is_file = isinstance(item, str | PathLike)
    content = read_file(Path(item), options) if is_file else item
    if isinstance(item, pd.Series | pd.DataFrame):
        content = frame_table(item, options)
    if sought and isinstance(content, xr.Dataset):
        options = replace(options, value=sought.among(list(map(str, content.data_vars))))
    if isinstance(content, Table):
        if sought:
            value = sought.among([column.name for column in content.columns], by_place)
            beside = tuple(sought.covariates.values())
            content.options = replace(content.options, value=value, covariates=beside)
        source = _Source(content.source, extract(content), content.notes, content.warnings)
        blocks = source.extract.blocks
        if not is_file and all(block.places is not None for block in blocks):
            across = any(block.lines is None for block in blocks)
            source.held = Held(pd.DataFrame(item), int(across), blocks)
            # Beside a column of times, the index plays no part.
            by_index = all(b.t is None for b in blocks) or content.options.time == ("index",)
            if by_index and options.dt is not None and not across and (doubt := index_doubt(item)):
                source.warnings.append(doubt)
    else:
        values, axis, precisions = as_array(content, options)
        blocks = [array_block(values, axis, precisions, options)]
        title, notes = (str(Path(item)), ["netCDF"]) if is_file else ("the array", [])
        held = None if is_file else Held(values, axis, blocks)
        source = _Source(title, Extract(blocks), notes, held=held)
    if all(np.isnan(block.x).all() for block in blocks):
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
