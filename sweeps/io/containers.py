"""Take series as users hold them: arrays, pandas objects or DataArrays."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweeps.checks import as_floats, check_number, gaps_between, per_point
from sweeps.core.data import Data
from sweeps.errors import InputError

_TIME_NAMES = ("t", "time")


class Series(NamedTuple):
    """Rows of values, and the labels of the dimensions that were stacked to make them."""

    rows: NDArray[np.float64]
    gaps: NDArray[np.float64]
    times: NDArray[np.float64]
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    source: xr.DataArray | None  # with time last; None for a plain array

    @property
    def coords(self) -> dict[Hashable, Any]:
        """Those that do not run along time."""
        if self.source is None:
            return {}
        time = self.source.dims[-1]
        coords = self.source.coords.variables
        return {name: each for name, each in coords.items() if time not in each.dims}

    def per_point(self, name: str, values: Any) -> Any:
        """Depths or error bars, given as the series were, arranged as the rows are."""
        if isinstance(values, pd.DataFrame):
            return as_floats(name, values).T
        if not isinstance(values, xr.DataArray) or self.source is None:
            return values
        try:
            source, own = xr.align(self.source, values, join="exact")
            spread = own.broadcast_like(source).transpose(*source.dims)
        except ValueError:
            raise InputError(
                f"{name} has the dimensions {dict(values.sizes)}, which do not match those of the "
                f"series, {dict(self.source.sizes)}, or their labels. Give one for each point."
            ) from None
        return spread.values.reshape(self.rows.shape)


def as_series(x: Any, dt: float | None, t: Any, repeats: bool = False) -> Series:
    """Check the series and their times. Time is the last axis, or the dimension `t` or `time`.

    `repeats` allows several measurements at one time.
    """
    if dt is not None and t is not None:
        raise InputError("Give the times either as dt or as t, not both.")
    if isinstance(x, pd.DataFrame | pd.Series):
        # pandas keeps time along the index, unlike an array.
        coords = {} if isinstance(x.index, pd.RangeIndex) else {"t": x.index.to_numpy()}
        if x.ndim == 2:
            coords["series"] = x.columns.to_numpy()
        x = xr.DataArray(as_floats("x", x), coords, ("t", "series")[: x.ndim])
    source = None
    if isinstance(x, xr.DataArray) and x.ndim:
        time = next((name for name in _TIME_NAMES if name in x.dims), x.dims[-1])
        source = x if x.dims[-1] == time else x.transpose(..., time)
        x, dims = as_floats("x", source.values), source.dims[:-1]
        if dt is None and t is None and time in source.coords:
            t = source.coords.variables[time].values
    else:
        x = as_floats("x", x)
        if x.ndim not in (1, 2):
            raise InputError(f"x has shape {x.shape}; give one series, or one in each row.")
        dims = ("series",)[: x.ndim - 1]
    if x.size == 0:
        raise InputError(f"x has shape {x.shape}; give at least one series with points in it.")
    count = x.shape[-1]
    if dt is not None:
        dt = check_number("dt", dt, positive=True)
        gaps, t = np.full(count - 1, dt), dt * np.arange(count)
    elif t is None:
        raise InputError("The times are missing; give dt, t, or a DataArray with a coordinate t.")
    else:
        if np.asarray(t).dtype.kind in "mM":
            raise InputError("The times are dates; give t as numbers, or use sweeps.fit_measured.")
        gaps = gaps_between(t, repeats)
        if len(gaps) != count - 1:
            raise InputError(
                f"t has {len(gaps) + 1} times for series of {count} points; "
                "give one per point, with each series in a row."
            )
    return Series(x.reshape(-1, count), gaps, as_floats("t", t), dims, x.shape[:-1], source)


class Labels(NamedTuple):
    """How the series were arranged: the dimensions that were stacked, and their coordinates.

    `notes` has a sentence for each guess.
    """

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: dict[Hashable, Any]
    notes: tuple[str, ...] = ()


def as_data(
    x: Any, dt: float | None = None, t: Any = None, depth: Any = None, error_bars: Any = None
) -> tuple[Data, Labels]:
    """The series in an array, a pandas object or a DataArray. Times may repeat."""
    series = as_series(x, dt, t, repeats=True)
    depth = None if np.ndim(depth) == 0 and depth == 1 else depth
    precisions = {
        name: per_point(name, series.per_point(name, given), series.rows)
        for name, given in (("depth", depth), ("error_bars", error_bars))
        if given is not None
    }
    data = Data.of(series.rows, t=series.times, gaps=series.gaps, **precisions)
    return data, Labels(series.dims, series.shape, series.coords)
