"""Depths and error bars, as coordinates in the shape of the values."""

from typing import Any

import numpy as np
import xarray as xr

from sweeps.errors import InputError
from sweeps.io.options import flag
from sweeps.io.series.totals import totals
from sweeps.notes import with_notes, with_warnings

ROLES = ("depth", "error_bars")


def columns_among(depth: Any, error_bars: Any) -> dict[str, str]:
    """Those of the two that name a column. A depth that is a number is no column's position."""
    if isinstance(depth, str) and (depth == "total" or _is_float(depth)):
        depth = None
    if isinstance(error_bars, str) and _is_float(error_bars) and not error_bars.isdecimal():
        error_bars = None
    given = zip(ROLES, (depth, error_bars), strict=True)
    return {role: name for role, name in given if isinstance(name, str)}


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def with_precision(data: xr.DataArray, depth: Any, error_bars: Any) -> xr.DataArray:
    """`data` with the depths and error bars that were not read from columns, and all checked."""
    columns = columns_among(depth, error_bars)
    for role, given in zip(ROLES, (depth, error_bars), strict=True):
        if role == "depth" and isinstance(given, str) and given == "total":
            found = totals(data, "--depth total")
            data = data.copy(data=np.where(np.isnan(found.values), np.nan, data))
            data = data.assign_coords(depth=(data.dims, found.values))
            note = f"Took as the depth of each count {found.scope}.{found.remarks}"
            data = with_warnings(with_notes(data, [note]), found.warnings)
        elif given is not None and role not in columns:
            data = data.assign_coords({role: (data.dims, _spread(given, data, role))})
        if given is not None:
            data = _checked(data, role)
    return data


def _spread(given: Any, data: xr.DataArray, role: str) -> np.ndarray:
    try:
        if isinstance(given, xr.DataArray) and set(given.dims) <= set(data.dims):
            given = given.reindex_like(data).broadcast_like(data).transpose(*data.dims)
        return np.broadcast_to(np.asarray(given, dtype=float), data.shape).copy()
    except (TypeError, ValueError):
        raise InputError(
            f"{flag(role)} does not fit the {data.shape[0]:,} × {data.shape[1]:,} values. "
            "Give a column's name, a number, or one number per point."
        ) from None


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
