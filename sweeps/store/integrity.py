"""Whether a store is still what its `layout` says.

Other programs copy the attributes along while they sort, slice, join or convert the data. A run
that trusted them would put its labels on the wrong numbers.
"""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import zarr
from zarr.storage import LocalStore, StorePath

from sweeps.errors import InputError
from sweeps.store.layout import RESULTS, Layout
from sweeps.store.metadata import CHUNK_KEYS, METADATA_FILE, Json

# What decides how an array's files are read, besides its shape.
_STORAGE = ("data_type", "chunk_grid", "chunk_key_encoding", "codecs", "dimension_names")


def check_unaltered(store: Path, layout: Layout, arrays: Mapping[str, Json]) -> None:
    """InputError unless each position of these arrays means what `layout` says."""
    for alteration in _alterations(store, layout, arrays):
        raise InputError(
            f"{store} has been changed by another program: {alteration}. `open_cube` reads it, "
            "but a run cannot continue in it. Use the original store, or make one from this "
            f"with `sweeps merge {store} --store NEW.zarr`."
        )


def _alterations(store: Path, layout: Layout, metadata: Mapping[str, Json]) -> Iterator[str]:
    """Only the first counts: each check relies on those before it."""
    arrays = {name: _open(store, name, metadata[name]) for name in layout.variables}
    for name, variable in layout.variables.items():
        if tuple(metadata[name].get("dimension_names") or ()) != variable.dims:
            yield f"{name} is no longer over ({', '.join(variable.dims)})"
        for dim, size in zip(variable.dims, arrays[name].shape, strict=True):
            if size != layout.sizes[dim]:
                yield f"{name} has {size} values along {dim}, not {layout.sizes[dim]}"
    for dim, labels in {**layout.axes, "replicate": np.arange(layout.replicates)}.items():
        if _labels_differ(store / dim, arrays[dim], np.asarray(labels), metadata[dim]):
            yield f"the labels of {dim} are in another order, or have other values"
    for name, variable in RESULTS.items():
        array = arrays[name]
        same_fill = np.array_equal(array.fill_value, variable.fill, equal_nan=True)
        if array.dtype != variable.dtype or not same_fill or _is_scaled(array):
            yield f"{name} has another type or fill value"
        if array.shards or array.chunks != arrays["estimate"].chunks[: array.ndim]:
            yield "it has been rechunked"
        yield from _changes_behind_the_root(store, name, metadata[name])


def _labels_differ(folder: Path, array: zarr.Array, labels: np.ndarray, metadata: Json) -> bool:
    """Lost or damaged labels are no sign of a change, in an array that this package made."""
    is_ours = metadata["chunk_key_encoding"] == CHUNK_KEYS
    try:
        found = np.asarray(array[:])
    except (ValueError, RuntimeError):
        return not is_ours
    if "U" in (found.dtype.kind, labels.dtype.kind) or found.dtype.kind == "T":
        found, labels = found.astype(object), labels.astype(object)
    wrong = np.flatnonzero(found != labels)
    chunks = {array.metadata.encode_chunk_key((i,)) for i in np.unique(wrong // array.chunks[0])}
    return any(not is_ours or (folder / chunk).exists() for chunk in chunks)


def _is_scaled(array: zarr.Array) -> bool:
    return "scale_factor" in array.attrs or "add_offset" in array.attrs


def _changes_behind_the_root(store: Path, name: str, recorded: Json) -> Iterator[str]:
    """A program may change an array, and leave the root's copy of its metadata as it was."""
    try:
        own = json.loads((store / name / METADATA_FILE).read_bytes())
    except (OSError, ValueError):  # The next run writes it again.
        return
    growth = np.subtract(own["shape"], recorded["shape"]) if _same_storage(own, recorded) else None
    if growth is None or (growth < 0).any():
        yield f"{name} has been rewritten"
    elif name == "status":
        # An unfinished extension enlarges the arrays too, but puts no fit in the new part.
        status = _open(store, name, own)
        for axis in np.flatnonzero(growth):
            beyond = (*[slice(None)] * axis, slice(recorded["shape"][axis], None))
            if np.any(status[beyond]):
                yield f"fits have been appended along {own['dimension_names'][axis]}"


def _same_storage(own: Json, recorded: Json) -> bool:
    return all(own.get(key) == recorded.get(key) for key in _STORAGE)


def _open(store: Path, name: str, metadata: Json) -> zarr.Array:
    return zarr.Array.from_dict(StorePath(LocalStore(store, read_only=True), name), dict(metadata))
