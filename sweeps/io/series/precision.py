"""Depths and error bars, as coordinates in the shape of the values."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweeps.checks import Floats, as_floats
from sweeps.errors import InputError
from sweeps.io.alignment import BY_POSITION, LABELLED, aligned, is_list_of_series, per_source
from sweeps.io.layouts.blocks import Block
from sweeps.io.options import flag
from sweeps.io.series.totals import totals
from sweeps.io.times import as_times, elapsed, is_default, may_number_rows
from sweeps.notes import with_notes, with_warnings


class Held(NamedTuple):
    """An object in memory, its axis of time, and the blocks that were read from it, unsorted."""

    values: Any
    axis: int
    blocks: list[Block]


def column_names(role: str, given: Any) -> tuple[str, ...]:
    """The columns that `given` names, if any. A depth that is a number is no column's position."""
    names = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str) for name in names):
        return ()
    if role == "depth":
        others = [name for name in names if name == "total" or _is_float(name)]
    else:
        others = [name for name in names if _is_float(name) and not name.isdecimal()]
    if others and names is given:
        raise InputError(
            f"{flag(role)} is a list with {others[0]!r}, which names no column. Give that alone, "
            "or give a column for each --value."
        )
    return () if others else tuple(names)


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def attach(role: str, given: Any, sources: list[Held], merging: bool) -> list[str]:
    """Put an array in the blocks, where it follows its points, and give any warnings.

    A MismatchError leaves the blocks as they were.
    """
    parts = per_source(given, len(sources)) if len(sources) > 1 else [given]
    found = [_per_block(role, *each, merging) for each in zip(parts, sources, strict=True)]
    for source, (arrays, _) in zip(sources, found, strict=True):
        for block, array in zip(source.blocks, arrays, strict=True):
            block.precisions[role] = array
    return [f"{flag(role)} {BY_POSITION}."] * any(guessed for _, guessed in found)


def _per_block(role: str, given: Any, source: Held, merging: bool) -> tuple[list[Floats], bool]:
    like, axis, blocks = source
    places = [block.places for block in blocks if block.places is not None]
    measured = np.zeros(like.shape, bool)
    for block, own in zip(blocks, places, strict=True):
        measured.flat[own] = ~np.isnan(block.x)
    part = like
    columns: Any = slice(None)
    if not isinstance(given, LABELLED) and not is_list_of_series(given):
        given = as_floats(flag(role), given)
    if isinstance(like, pd.DataFrame) and (
        type(given) is not np.ndarray or given.shape != like.shape
    ):
        # Columns of times and names need no numbers.
        columns = pd.unique(np.concatenate([own.ravel() for own in places]) % like.shape[1])
        part = like.iloc[:, columns]
    times = None
    if blocks[0].t is not None:
        at = [np.unravel_index(own[0], like.shape)[axis] for own in places]
        found = pd.concat([pd.Series(b.t, own) for b, own in zip(blocks, at, strict=True)])
        if found.index.is_unique:  # which it is not where a row holds the months of a year
            times = found.reindex(np.arange(like.shape[axis])[columns if axis else ...]).to_numpy()
    spread, guessed = aligned(flag(role), given, part, axis, measured[..., columns], times, merging)
    whole = np.full(like.shape, np.nan)
    whole[..., columns] = spread
    return [whole.flat[own] for own in places], guessed and not isinstance(given, np.ndarray)


def may_label_result(given: Any) -> bool:
    """Whether numbers that do not fit the input may be meant for the result. Row labels are not."""
    items = given if is_list_of_series(given) else [given]
    indexes = [each.index for each in items if isinstance(each, pd.Series | pd.DataFrame)]
    return all(is_default(index) or not may_number_rows(index) for index in indexes)


def with_precision(data: xr.DataArray, role: str, given: Any, reordered: bool) -> xr.DataArray:
    """`data` with its depths or error bars checked, which are `given` unless it has them."""
    if role == "depth" and isinstance(given, str) and given == "total":
        found = totals(data, "--depth total")
        data = data.copy(data=np.where(np.isnan(found.values), np.nan, data))
        data = data.assign_coords(depth=(data.dims, found.values))
        note = f"Took as the depth of each count {found.scope}.{found.remarks}"
        data = with_warnings(with_notes(data, [note]), found.warnings)
    elif given is not None:
        given = float(given) if isinstance(given, str) else given
        t = pd.Index(data["t"].values, name="t") if "t" in data.dims else None
        like = pd.DataFrame(data.values, pd.Index(data["series"].values, name="series"), t)
        spread, by_position = aligned(
            flag(role), _in_times_of(given, data), like, 1, ~np.isnan(data.values)
        )
        data = data.assign_coords({role: (data.dims, spread.copy())})
        doubt = (
            f"the rows were sorted by time, but {flag(role)} was taken in the order of the result. "
            "If it is in the order of the rows, name its column, or label it with the times."
        )
        data = with_warnings(data, [doubt] * (by_position and reordered))
    return _checked(data, role)


def _in_times_of(given: Any, data: xr.DataArray) -> Any:
    """`given` with any dates or durations among its labels turned into the times of `data`."""

    def numbers(index: pd.Index) -> Any:
        t, origin = as_times(index), data.attrs.get("origin")
        if t.dtype.kind != ("M" if origin else "m"):
            return index
        return elapsed(t, np.datetime64(origin), data.attrs["time_unit"])

    if is_list_of_series(given):
        return [_in_times_of(each, data) for each in given]
    if "time_unit" not in data.attrs or not isinstance(given, LABELLED):
        return given
    if isinstance(given, xr.DataArray):
        return given.assign_coords({dim: numbers(own) for dim, own in given.indexes.items()})
    for axis, index in enumerate(given.axes):
        given = given.set_axis(numbers(index), axis=axis)
    return given


def _checked(data: xr.DataArray, role: str) -> xr.DataArray:
    values = data[role].values
    if role == "depth" and (unsampled := (values == 0) & (data.values == 0)).any():
        data = data.copy(data=np.where(unsampled, np.nan, data))
        data = with_notes(
            data, [f"Left out {unsampled.sum():,} of the counts, whose depth is zero."]
        )
    bad = ~np.isnan(data.values) & ~((values > 0) & np.isfinite(values))
    if bad.any():
        row, point = np.argwhere(bad)[0]
        raise InputError(
            f"{flag(role)} is {values[row, point]:g} for {str(data['series'].values[row])!r} at "
            f"t = {np.broadcast_to(data['t'].values, data.shape)[row, point]:g}. "
            "Give a positive number for every measured value."
        )
    return data
