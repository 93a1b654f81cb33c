"""Opening a cube for analysis."""

import math
import os
import uuid
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweeps.errors import InputError
from sweeps.store.layout import DESCRIPTORS, FORMAT_VERSION, RESULTS, layout_in
from sweeps.store.metadata import other_format
from sweeps.store.sources import open_source

FITS_AT_ONCE = 2**19


def open_cube(
    path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Open a sweep's results, lazily and with every coordinate sorted.

    It is safe during a run: entries not yet computed have `status` 0. Open it again to see an
    extension made since. Computing it where its files are out of sight raises an InputError.

    Parameters
    ----------
    path : str or path
        The store, a zip of it, or a cube or selection that xarray saved as zarr or netCDF.
        Any of these may be an fsspec URL.
    storage_options : mapping, optional
        For the URL's file system, such as `{"anon": True}`.

    Returns
    -------
    xarray.Dataset
        `loglik`, `loglik_error`, `log_prior` and `status` over (model, swept parameters...,
        dt, M, replicate, likelihood, candidate); `estimate` over those and `parameter`; the
        generators' `tau` (in the models' time unit) and `truth`; the candidates'
        `n_parameters` and `candidate_model`, `n_variables` if they measure several, and
        `candidate_observation` if any has an error law. A swept `exposure` is infinite where it is
        "full". `dt.attrs["unit"]` is "time" or "tau".
    """
    stored = open_as_stored(path, storage_options)
    chunks = _task_chunks(stored)
    for name in DESCRIPTORS.keys() & stored.variables.keys():
        stored.variables[name].load()
    small = [name for name in stored.data_vars if name in DESCRIPTORS]
    # A fresh token, since the same store holds more each time that it is opened during a run.
    cube = stored.drop_vars(small).chunk(chunks, token=uuid.uuid4().hex)
    cube = cube.assign({name: stored[name].variable for name in small})
    if "candidate_model" in cube:
        cube["candidate_model"] = cube["candidate_model"].astype(object)
    layout, labels = layout_in(cube.attrs), cube["candidate"]
    tables = layout.settings["candidates"] if layout else {}
    has_laws = any("observation" in table for table in tables.values())
    if layout and has_laws and all(label in tables for label in labels.values.flat):
        laws = np.array([layout.law_of(label) for label in labels.values.flat], dtype=object)
        cube.coords["candidate_observation"] = labels.dims, laws.reshape(labels.shape)
    order = {
        dim: index.argsort(kind="stable")
        for dim, index in cube.indexes.items()
        if not index.is_monotonic_increasing
    }
    if order:
        # Sorting leaves uneven chunks, which zarr cannot save.
        cube = cube.isel(order)
        cube.update(cube.drop_vars(small).chunk(chunks).data_vars)
    for variable in cube.variables.values():
        # How the source was chunked and compressed would only stop a selection from being saved.
        variable.encoding = {k: v for k, v in variable.encoding.items() if k == "fill_value"}
    cube.set_close(stored.close)
    return cube


def open_as_stored(
    path: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """A cube in its order on disk, read only where it is indexed."""
    cube = open_source(path, storage_options or {})
    if (version := cube.attrs.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise other_format(path, version)
    if "candidate" not in cube.variables or not RESULTS.keys() & cube.variables.keys():
        raise InputError(
            f"{path} holds something other than a sweep's cube: it has no fits by candidate. "
            "Open other datasets with xarray."
        )
    return cube


def _task_chunks(cube: xr.Dataset) -> dict[Hashable, int]:
    """The replicates of several stored chunks: for one, Dask's task costs more than the reading."""
    fits = next(cube[name] for name in reversed(RESULTS) if name in cube)
    chunks = dict(fits.encoding.get("preferred_chunks", {}))
    if not chunks:  # One block in the file, whose last dimensions are the quickest to read.
        room = FITS_AT_ONCE
        for dim in reversed(fits.dims):
            chunks[dim] = max(1, min(fits.sizes[dim], room))
            room //= chunks[dim]
    elif "replicate" in chunks:
        chunks["replicate"] *= max(1, FITS_AT_ONCE // math.prod(chunks.values()))
    return chunks
