"""A store as the driver sees it: opened with the layout it is to have, then committed to it."""

import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import StorePath

from sweeps.core.fits import STATUS_ATTRIBUTES
from sweeps.errors import InputError
from sweeps.store import metadata
from sweeps.store.chunking import choose_chunks
from sweeps.store.failures import failure_log
from sweeps.store.files import DurableStore, beside, patiently, sync_folder
from sweeps.store.integrity import check_unaltered
from sweeps.store.layout import FORMAT_VERSION, Layout

Region = tuple[slice, ...]


class DamagedChunk(Exception):
    """A chunk's file is cut short or fails its checksum."""


class Cube:
    """The arrays at `path`, extended in memory to hold `wanted`. Only `commit` changes shapes."""

    def __init__(self, path: Path, wanted: Layout | None = None) -> None:
        self.path = path
        root = metadata.read_root(path)
        self.exists = root is not None
        self._stored: Layout | None = None
        if root is None:
            if wanted is None:
                raise metadata.no_cube(path)
            self.layout = wanted
            self.attributes: dict[str, Any] = {"format_version": FORMAT_VERSION}
            self._metadata = metadata.new_arrays(wanted, choose_chunks(wanted))
            self.grows = True
        else:
            self._stored = stored = metadata.stored_layout(root)
            self.layout = stored.extended(wanted, path) if wanted else stored
            self.attributes = root["attributes"]
            self._metadata = metadata.stored_arrays(path, root)
            check_unaltered(path, stored, self._metadata)
            self._check_room_to_grow(stored)
            self.grows = self.layout.sizes != stored.sizes
        for name, variable in self.layout.variables.items():
            shape = [self.layout.sizes[dim] for dim in variable.dims]
            self._metadata[name] = self._metadata[name] | {"shape": shape}
        self.arrays = self._open_arrays(path)
        dims = self.layout.variables["estimate"].dims
        self.chunks = dict(zip(dims, self.arrays["estimate"].chunks, strict=True))

    def commit(
        self, descriptors: Mapping[str, NDArray[Any]], attributes: Mapping[str, str]
    ) -> None:
        """Create or extend the store. A crash leaves the old cube or the new one.

        Labels are only appended, and readers take shapes from the root metadata, which is
        written last. What an unfinished extension left behind is overwritten by the next.
        """
        self.attributes |= {**attributes, "layout": self.layout.to_json()}
        status = self._metadata["status"]  # An earlier release knew fewer codes.
        status["attributes"] = status.get("attributes", {}) | STATUS_ATTRIBUTES
        if self.exists:
            self._write_description(self.path, descriptors)
            return
        failure_log(self.path).unlink(missing_ok=True)  # That of an earlier cube at this path.
        staging = beside(self.path, "creating")
        shutil.rmtree(staging, ignore_errors=True)
        try:
            staging.mkdir()
            self._write_description(staging, descriptors)
            if self.path.is_dir():
                self.path.rmdir()
            patiently(lambda: staging.rename(self.path))
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        sync_folder(self.path.parent)
        self.exists = True

    def record_versions(self, versions: Mapping[str, str]) -> None:
        """Add to the list of software versions that computed entries."""
        known = json.loads(self.attributes.get("versions", "[]"))
        if versions not in known:
            self.attributes["versions"] = json.dumps([*known, versions])
            if self.exists:
                self._write_root(self.path)

    def tiles(self, region: Region = ()) -> Iterator[Region]:
        """The chunks of `status` that meet `region`, whose trailing dimensions may be left out."""
        cuts = []
        for axis, dim in enumerate(self.layout.fit_dims):
            size, step = self.layout.sizes[dim], self.chunks[dim]
            start, stop, _ = (region[axis] if axis < len(region) else slice(None)).indices(size)
            edges = range(start - start % step, stop, step)
            cuts.append([slice(edge, min(edge + step, size)) for edge in edges])
        return product(*cuts)

    def tiles_at(self, index: Iterable[int]) -> Iterator[Region]:
        """The chunks of `status` at a position along its leading dimensions."""
        return self.tiles(tuple(slice(i, i + 1) for i in index))

    @property
    def is_native(self) -> bool:
        """Whether this package created the store, so that a missing file is a lost one."""
        return self._metadata["status"]["chunk_key_encoding"] == metadata.CHUNK_KEYS

    def written_tiles(self) -> Iterator[Region]:
        """The tiles of a native store that have statuses on disk."""
        dims = self.layout.fit_dims
        keys = (file.name.split(".")[1:] for file in self.path.glob("status/c.*[0-9]"))
        for key in sorted(tuple(map(int, key)) for key in keys):
            yield from self.tiles_at(i * self.chunks[dim] for i, dim in zip(key, dims, strict=True))

    def files(self, name: str, tile: Region) -> list[Path]:
        """The chunk files that exist for a tile of the result `name`."""
        array = self.arrays[name]
        index = tuple(part.start // step for part, step in zip(tile, array.chunks, strict=False))
        rest = product(*map(range, array.cdata_shape[len(tile) :]))
        keys = (array.metadata.encode_chunk_key(index + more) for more in rest)
        return [path for key in keys if (path := self.path / name / key).exists()]

    def read(self, name: str, tile: Region) -> NDArray[Any]:
        """A tile of the result `name`; DamagedChunk if it cannot be decoded."""
        return (
            _decode(self.arrays[name], tile) if self.files(name, tile) else self.blank(name, tile)
        )

    def stored_tau(self) -> NDArray[np.float64]:
        """τ as it is on disk; NaN for the generators that are new, or if it is damaged."""
        tau = np.full(self.arrays["tau"].shape, np.nan)
        if self._stored:
            old = tuple(slice(self._stored.sizes[dim]) for dim in self.layout.variables["tau"].dims)
            with suppress(DamagedChunk):
                tau[old] = _decode(self.arrays["tau"], old)
        return tau

    def blank(self, name: str, tile: Region) -> NDArray[Any]:
        """A tile of the result `name` in which nothing is computed."""
        array = self.arrays[name]
        shape = (*(part.stop - part.start for part in tile), *array.shape[len(tile) :])
        return np.full(shape, array.fill_value, array.dtype)

    def _open_arrays(self, folder: Path) -> dict[str, zarr.Array]:
        store = DurableStore(folder)
        # Chunks of fill values are written too, so that a missing file always means a lost one.
        return {
            name: zarr.Array.from_dict(StorePath(store, name), self._metadata[name]).with_config(
                {"write_empty_chunks": True}
            )
            for name in self.layout.variables
        }

    def _check_room_to_grow(self, stored: Layout) -> None:
        """A variable that another program added would keep its old shape, and spoil the cube."""
        grown = {dim for dim, size in self.layout.sizes.items() if size != stored.sizes[dim]}
        for name in self._metadata.keys() - stored.variables.keys():
            if dims := grown & set(self._metadata[name].get("dimension_names") or ()):
                raise InputError(
                    f"{self.path} cannot grow along {min(dims)}, since another program has added "
                    f"the variable {name}. Make a store without it: "
                    f"`sweeps merge {self.path} --store NEW.zarr`."
                )

    def _write_description(self, folder: Path, descriptors: Mapping[str, NDArray[Any]]) -> None:
        labels = {**self.layout.axes, "replicate": np.arange(self.layout.replicates), **descriptors}
        for name, array in self._open_arrays(folder).items():
            metadata.write_metadata(folder / name, self._metadata[name])
            if name in labels:
                _write_if_different(folder / name, array, np.asarray(labels[name], array.dtype))
        self._write_root(folder)

    def _write_root(self, folder: Path) -> None:
        metadata.write_metadata(folder, metadata.group_metadata(self.attributes, self._metadata))


def checksum_holds(chunk: Path) -> bool:
    """Whether a chunk's file ends in the CRC-32C of the rest."""
    data = chunk.read_bytes()
    return len(data) > 4 and google_crc32c.value(data[:-4]) == int.from_bytes(data[-4:], "little")


def _decode(array: zarr.Array, region: Region) -> NDArray[Any]:
    try:
        return np.asarray(array[region])
    except (ValueError, RuntimeError) as error:
        raise DamagedChunk(f"{array.path}: {error}") from error


def _write_if_different(folder: Path, array: zarr.Array, values: NDArray[Any]) -> None:
    try:
        if np.array_equal(_decode(array, ()), values, equal_nan=values.dtype.kind == "f"):
            return
    except DamagedChunk:
        for chunk in folder.glob("c.*"):  # zarr may read a chunk in order to overwrite it.
            patiently(chunk.unlink)
    array[...] = values
    sync_folder(folder)
