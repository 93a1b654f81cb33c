"""From whatever users hand in to the samples that are fitted."""

import inspect
from collections.abc import Mapping
from typing import Any

import xarray as xr

from sweeps.errors import unknown
from sweeps.io.preparing import prepare
from sweeps.io.sources import read_series


def load(data: Any, options: Mapping[str, Any]) -> xr.DataArray:
    """The series in `data`, with each option passed to `read_series` or to `prepare`."""
    reading, preparing = (list(inspect.signature(f).parameters)[1:] for f in (read_series, prepare))
    for name in options:
        if name not in reading + preparing:
            raise unknown("option", name, reading + preparing)
    series = read_series(data, **{k: v for k, v in options.items() if k in reading})
    return prepare(series, **{k: v for k, v in options.items() if k in preparing})
