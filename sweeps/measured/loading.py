"""From whatever users hand in to the samples that are fitted."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweeps.errors import InputError, unknown
from sweeps.inference.checks import gaps_between
from sweeps.measured.comparison import Comparison, Sample, outside_domain
from sweeps.measured.preparing import prepare
from sweeps.measured.series import shared_times
from sweeps.notes import some, with_notes
from sweeps.reading.sources import read_series


def load(data: Any, options: Mapping[str, Any]) -> xr.DataArray:
    """The series in `data`, with each option passed to `read_series` or to `prepare`."""
    reading, preparing = (list(inspect.signature(f).parameters)[1:] for f in (read_series, prepare))
    for name in options:
        if name not in reading + preparing:
            raise unknown("option", name, reading + preparing)
    series = read_series(data, **{k: v for k, v in options.items() if k in reading})
    return prepare(series, **{k: v for k, v in options.items() if k in preparing})


def poolable(data: xr.DataArray, comparison: Comparison) -> xr.DataArray:
    """The series that every candidate can take, so that all see the same points."""
    shared_times(data, "A pooled fit")
    refused = {
        model.name: outside_domain(model, data.values).any(axis=1) for model in comparison.models
    }
    outside = np.any(list(refused.values()), axis=0)
    short = (~np.isnan(data.values)).sum(axis=1) < 2
    refusing = ", ".join(name for name, rows in refused.items() if rows.any())
    if outside.all():
        raise InputError(
            f"Every series has values that {refusing} cannot take, such as zeros or negative "
            "values. Give --zeros missing or --shift, or choose other models."
        )
    if (outside | short).all():
        raise InputError("No series has two points to pool. Check how the data were read.")
    names = data["series"].values
    notes = [
        f"Left out of the pool {int(rows.sum()):,} series {why}: {some(names[rows])}."
        for rows, why in (
            (outside, f"with values that {refusing} cannot take, such as zeros"),
            (short & ~outside, "with fewer than two points"),
        )
        if rows.any()
    ]
    return with_notes(data.isel(series=~(outside | short)), notes)


def pooled_sample(data: xr.DataArray) -> Sample:
    """All series as one sample, without the times at which none was measured."""
    used = ~np.isnan(data.values).all(axis=0)
    return Sample(np.ascontiguousarray(data.values[:, used]), gaps_between(data["t"].values[used]))
