"""Take series as users hold them: arrays, pandas objects or DataArrays.

Unlike `read_series`, this looks for no layout and keeps the labels of the series as they are.
"""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweeps.checks import Floats, as_floats, check_number, gaps_between, per_point
from sweeps.core.data import PRECISIONS, Data
from sweeps.errors import InputError, ReadingWarning
from sweeps.io import times
from sweeps.io.alignment import (
    BY_POSITION,
    LABELLED,
    TIME_NAMES,
    aligned,
    is_list_of_series,
    per_source,
)
from sweeps.io.notation import words
from sweeps.io.options import ReadOptions
from sweeps.io.series.gathering import VARIABLE as VARIABLE
from sweeps.notes import some

IN_DAYS = "Times are in days, and rates are per day."


class Labels(NamedTuple):
    """How the series were arranged: the dimensions that were stacked, and their coordinates.

    `notes` has a sentence for each guess.
    """

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: dict[Hashable, Any]
    notes: tuple[str, ...] = ()
    order: Any = slice(None)  # what sorted the points by time
    origin: Any = None  # the day from which dates count


def as_data(
    x: Any,
    dt: float | None = None,
    t: Any = None,
    depth: Any = None,
    error_bars: Any = None,
    variables: Sequence[str] | None = None,
) -> tuple[Data, Labels]:
    """The series in an array, a pandas object or a DataArray. Times may repeat.

    Time is the last axis, the dimension `t` or `time`, or a pandas index. A system's `variables`
    are columns, or labels of the dimension `variable`.
    """
    if variables is not None:
        return _system_data(x, dt, t, (depth, error_bars), variables)
    if dt is not None and t is not None:
        raise InputError("Give the times either as dt or as t, not both.")
    if is_list_of_series(x):
        return _stacked(x, dt, t, depth, error_bars)
    notes: list[str] = []
    like, axis, dims, coords = _axes(x, notes)
    values = as_floats("x", like.values if isinstance(like, xr.DataArray) else like)
    if values.size == 0:
        raise InputError(f"x has shape {values.shape}; give at least one series with points in it.")
    count = values.shape[axis]
    if t is None:
        stamps = _own_times(like, axis, dt is not None, notes)
    else:
        stamps = times.as_times(_in_order_of(like, t))
    t, gaps, order = _time_axis(stamps, dt, count, isinstance(x, LABELLED), notes)

    def as_rows(array: Floats) -> Floats:
        return (array if axis == array.ndim - 1 else np.moveaxis(array, axis, -1)).reshape(
            -1, count
        )

    rows, precisions = as_rows(values), {}
    for name, given in zip(PRECISIONS, (stated_depth(depth), error_bars), strict=True):
        if not isinstance(given, int | float | None):
            labelled, keys = isinstance(given, LABELLED), t if stamps is None else stamps
            spread, by_position = aligned(name, given, like, axis, ~np.isnan(values), keys)
            notes += [f"{name} {BY_POSITION}."] * (by_position and labelled)
            given = as_rows(spread)
        if given is not None:
            precisions[name] = per_point(name, given, rows)[:, order]
    data = Data.of(rows[:, order], t=t, gaps=gaps, **precisions)
    shape = values.shape[:axis] + values.shape[axis + 1 : len(dims) + 1]
    origin = None if stamps is None or dt is not None else times.origin_of([stamps])
    return data, Labels(dims, shape, coords, tuple(notes), order, origin)


def _system_data(
    x: Any, dt: Any, t: Any, precisions: tuple[Any, ...], variables: Sequence[str]
) -> tuple[Data, Labels]:
    notes: list[str] = []
    x, *given = (as_table(each, notes) for each in (x, *precisions))
    labels = variable_labels(x)
    if len(variables) == 1 and (labels is None or variables[0] not in labels):
        return as_data(x, dt, t, *given)
    if labels is None:
        raise InputError(
            f"The model measures {', '.join(variables)}, but the data name no variables. Give a "
            f"DataFrame with those columns, or a DataArray with the dimensions {VARIABLE} and t."
        )
    check_columns(variables, labels)
    # What comes beside the values follows their own order, so the model's is applied last.
    kept, given = (
        [name for name in labels if name in variables],
        [_labelled_like(x, g) for g in given],
    )
    if isinstance(x, pd.DataFrame):
        others = (name for name in labels if name not in variables)
        column = next((name for name in others if words.TIME.fullmatch(str(name))), None)
        if t is None and column is not None and times.may_number_rows(x.index):
            x, given = _by_time(x, x, column), [_by_time(each, x, column) for each in given]
        x = x[kept]
    else:
        x = x if kept == labels else x.sel({VARIABLE: kept})
        x = (
            x.transpose(VARIABLE, ...)
            if x.dims[-1] == VARIABLE and not {*TIME_NAMES} & {*x.dims}
            else x
        )
    data, outer = as_data(x, dt, t, *given)
    axis = outer.dims.index(VARIABLE) if VARIABLE in outer.dims else 0
    rows = np.arange(len(data)).reshape(outer.shape).take([*map(kept.index, variables)], axis)
    dims, shape = (each[:axis] + each[axis + 1 :] for each in (outer.dims, outer.shape))
    coords = {name: own for name, own in outer.coords.items() if outer.dims[axis] not in own.dims}
    outer = outer._replace(dims=dims, shape=shape, coords=coords, notes=(*notes, *outer.notes))  # type: ignore[arg-type]
    return data[np.moveaxis(rows, axis, -1).ravel()].as_variables(len(variables)), outer


def _by_time(table: Any, x: pd.DataFrame, column: str) -> Any:
    """x, or a table with its rows, with the times in that column of x in place of row numbers."""
    if not isinstance(table, pd.Series | pd.DataFrame) or not times.may_number_rows(table.index):
        return table
    if not table.index.equals(x.index):
        if not (table.index.is_unique and x.index.isin(table.index).all()):
            return table
        table = table.loc[x.index]
    return table.set_axis(pd.Index(x[column]))


def stated_depth(depth: Any) -> Any:
    """None for the default, a single 1, which every error law must accept."""
    is_single = np.isscalar(depth) or getattr(depth, "ndim", 1) == 0
    return None if is_single and depth == 1 else depth


def as_table(x: Any, notes: list[str]) -> Any:
    """A mapping or a Dataset of variables, or subjects' rows, as a DataFrame or a DataArray."""
    if isinstance(x, xr.Dataset):
        return x.to_dataarray(VARIABLE)
    if isinstance(x, pd.DataFrame) and x.index.nlevels > 1:
        if not x.index.is_unique:
            raise InputError("The index repeats a subject's time. Give each row once.")
        levels = [name or f"level_{at}" for at, name in enumerate(x.index.names)]
        time = next((name for name in levels if words.TIME.fullmatch(str(name))), levels[-1])
        if not words.TIME.fullmatch(str(time)):
            _warn(
                f"its index's level {time!r} was taken for the times. Name the right one t.", notes
            )
        table = x.select_dtypes("number").rename_axis(levels).to_xarray()
        return table.rename({time: "t"}).to_dataarray(VARIABLE)
    if not isinstance(x, Mapping):
        return x
    try:
        return pd.DataFrame(x)
    except ValueError:
        raise InputError("The variables differ in length. Give NaN for a missing point.") from None


def _labelled_like(x: Any, values: Any) -> Any:
    """A plain array in the shape of the whole table, before columns are left out of that."""
    if not isinstance(values, np.ndarray | list) or is_list_of_series(values):
        return values
    if (array := as_floats("error_bars", values)).shape != x.shape:
        return values
    if isinstance(x, xr.DataArray):
        return x.copy(data=array)
    return pd.DataFrame(array, x.index, x.columns)


def variable_labels(x: Any) -> list[Any] | None:
    """The names under which a container may hold a system's variables."""
    if isinstance(x, pd.DataFrame):
        return list(x.columns)
    has_them = isinstance(x, xr.DataArray) and VARIABLE in x.indexes
    return x[VARIABLE].values.tolist() if has_them else None


def check_columns(variables: Sequence[str], labels: Sequence[Any]) -> None:
    """Refuse data that lack a measured variable, or hold it twice."""
    for name in variables:
        if (count := list(labels).count(name)) != 1:
            remedy = (
                "Keep one" if count else "Name its column so, or list it as hidden in the model"
            )
            raise InputError(
                f"The variable {name!r} has {count or 'no'} column{'s' * bool(count)} among "
                f"{some(labels, 12)}. {remedy}."
            )


def _axes(x: Any, notes: list[str]) -> tuple[Any, int, tuple[Hashable, ...], dict[Hashable, Any]]:
    """The values with any labels, the axis of time, and the other dimensions and coordinates."""
    if isinstance(x, pd.Series):
        return x.to_frame(), 0, (), {}
    if isinstance(x, pd.DataFrame):
        return x, 0, ("series",), {**xr.Coordinates({"series": x.columns.to_numpy()}).variables}
    if not isinstance(x, xr.DataArray) or not x.ndim:
        x = as_floats("x", x)
        if x.ndim not in (1, 2):
            raise InputError(f"x has shape {x.shape}; give one series, or one in each row.")
        return x, x.ndim - 1, ("series",)[: x.ndim - 1], {}
    time = next((name for name in TIME_NAMES if name in x.dims), x.dims[-1])
    dims = tuple(dim for dim in x.dims if dim != time)
    if time not in TIME_NAMES and not words.TIME.fullmatch(str(time)):
        for dim in filter(words.TIME.fullmatch, map(str, dims)):
            _warn(f"time was taken to run along {time!r}. If it is {dim!r}, rename that t.", notes)
    coords = {name: each for name, each in x.coords.variables.items() if time not in each.dims}
    return x, x.dims.index(time), dims, coords


def _own_times(like: Any, axis: int, stepped: bool, notes: list[str]) -> NDArray[Any] | None:
    """The times in an index or coordinate. If `stepped`, by dt, it may hold other labels."""
    if isinstance(like, xr.DataArray):
        coordinate = like.coords.variables.get(like.dims[axis])
        if coordinate is None:
            return None
        stamps = times.as_times(coordinate.data)
        return stamps if stamps.dtype.kind in "fiu" else _read_labels(stamps, "t", stepped, notes)
    if not isinstance(like, pd.DataFrame) or like.index.nlevels > 1:
        return None
    if stepped and times.index_doubt(like):
        # Sorting a table by its times shuffles the row numbers, and the rows are then in order.
        _warn(times.INDEX_GAPS, notes)
        return None
    if times.numbers_rows(like) and (stepped or isinstance(like.index, pd.RangeIndex)):
        return None
    return _read_labels(times.as_times(like.index), str(like.index.name or "index"), stepped, notes)


def _read_labels(stamps: Any, name: str, stepped: bool, notes: list[str]) -> Any:
    """Labels that spell dates, such as "2020-01-31" or 202001, as the reader takes them."""
    if stamps.dtype.kind in "Mm":
        return stamps
    # Arrays need none of the reader, so it is loaded only here.
    from sweeps.io.tables.table import Table, make_column

    column = make_column(name, 0, pd.Series(stamps, range(1, len(stamps) + 1)), ReadOptions())
    if column.kind not in ("number", "date", "clock"):
        return None if stepped else stamps
    table = Table("x", [column], ReadOptions())
    try:
        found = table.times(column)
    except InputError as error:
        if not stepped:
            raise InputError(f"{error} Or give the times as t, or use fit_measured.") from None
        _warn("its labels could not be read as times, so the rows were taken as they come.", notes)
        return None
    if column.kind == "number" and table.notes and not stepped:
        _warn("the times look like dates, but were taken as numbers. Convert any dates.", notes)
        return stamps
    for doubt in table.warnings:
        _warn(doubt, notes)
    return found


def _in_order_of(like: Any, t: Any) -> Any:
    """Times in a pandas series that has the rows of the values, in any order, follow those."""
    if isinstance(t, pd.Series) and isinstance(like, pd.DataFrame) and t.index.is_unique:
        alike = times.may_number_rows(t.index) == times.may_number_rows(like.index)
        if alike and len(t) == len(like) and t.index.isin(like.index).all():
            return t.reindex(like.index)
    return t


def _time_axis(
    stamps: NDArray[Any] | None, dt: float | None, count: int, labelled: bool, notes: list[str]
) -> tuple[Floats, Floats, Any]:
    """The times as increasing numbers, their gaps, and the index that puts points in that order."""
    if stamps is None and dt is None:
        raise InputError("The times are missing; give dt, t, or a DataArray with a coordinate t.")
    order = None
    if stamps is not None:
        if stamps.dtype.kind in "Mm":
            origin = times.origin_of([stamps])
            stamps = times.elapsed(stamps, origin, "d")
            if dt is None:
                notes += [IN_DAYS] + [f"They count from {origin}."] * (origin is not None)
        t = as_floats("t", stamps)
        if t.ndim == 1 and len(t) != count:
            raise InputError(
                f"t has {len(t)} times for series of {count} points; "
                "give one per point, with each series in a row."
            )
        if labelled and t.ndim == 1 and (order := times.time_order(t)) is not None:
            t = t[order]
            notes.append("The points were sorted by time.")
        if dt is None or not np.isfinite(t).all():
            gaps = gaps_between(t, repeats=True)
        elif times.even_times(t, shuffled=isinstance(order, np.ndarray)) is None:
            raise times.uneven(t, "x", "dt")
    if dt is not None:
        dt = check_number("dt", dt, positive=True)
        t, gaps = np.arange(count, dtype=np.float64) * dt, np.full(count - 1, dt)
    return t, gaps, slice(None) if order is None else order


def _stacked(items: Any, dt: Any, t: Any, *precisions: Any) -> tuple[Data, Labels]:
    """A list of labelled series, each in its own order, as the rows of an array."""
    if dt is None and t is None:
        raise InputError("The times are missing; give dt or t, or put the series in a DataFrame.")
    own = zip(items, *(per_source(given, len(items)) for given in precisions), strict=True)
    parts, labels = zip(*(as_data(x, dt, t, *given) for x, *given in own), strict=True)
    if len({part.t.size for part in parts}) > 1:
        raise InputError("The series in the list differ in length. Use sweeps.fit_measured.")
    names = parts[0].precisions
    rows = {name: np.concatenate([getattr(p, name) for p in parts]) for name in ("values", *names)}
    notes = dict.fromkeys(note for each in labels for note in each.notes)
    return replace(parts[0], **rows), Labels(("series",), (len(parts),), {}, tuple(notes))


def _warn(doubt: str, notes: list[str]) -> None:
    notes.append(f"Warning: x: {doubt}")
    warnings.warn(f"x: {doubt}", ReadingWarning, stacklevel=5)
