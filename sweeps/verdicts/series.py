"""The labelled array that holds measured series, and ways to take it apart.

Its dimensions are (series, t), with NaN for a missing point. Many series that share no times
would leave that table nearly empty; they get (series, point), with a two-dimensional `t`.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweeps.errors import InputError

Floats = NDArray[np.float64]


def each_series(data: xr.DataArray) -> Iterator[tuple[str, Floats, Floats]]:
    """The name, times and values of every series, without its missing points."""
    times = np.broadcast_to(data["t"].values, data.shape)
    for name, t, x in zip(data["series"].values, times, data.values, strict=True):
        present = ~np.isnan(x)
        yield str(name), t[present], x[present]


def shared_times(data: xr.DataArray, purpose: str) -> Floats:
    """The times of series that lie on one grid, as `purpose` requires."""
    if "t" not in data.dims:
        raise InputError(
            f"{purpose} needs series measured at common times, and these share almost none. "
            "Round the times to a common grid, or give fewer series."
        )
    return data["t"].values
