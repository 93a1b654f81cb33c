"""The forms in which a cube is kept and shared: a zarr folder, a zip, a netCDF file, a URL."""

import json
import os
import socket
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import xarray as xr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, StorePath, WrapperStore, ZipStore

from sweeps.errors import InputError
from sweeps.store.files import store_path
from sweeps.store.metadata import no_cube, stored_layout

# The file that describes a group, in zarr's formats 3 and 2.
ROOT_FILES = {"zarr.json": 3, ".zgroup": 2}
NETCDF_SIGNATURES = (b"CDF", b"\x89HDF")
EXTRA = "the `formats` extra of sde-sweeps"


def is_url(source: object) -> bool:
    """Whether `source` is for fsspec to open."""
    return isinstance(source, str) and "://" in source


def open_source(source: str | os.PathLike[str], storage_options: Mapping[str, Any]) -> xr.Dataset:
    """The dataset at `source` as it is stored, without reading its values and without Dask."""
    where = str(source) if is_url(source) else store_path(source)
    try:
        if isinstance(where, str):
            return _open_url(where, dict(storage_options))
        if where.is_file():
            return _open_file(where, str(where))
        if (found := _open_zarr(LocalStore(where, read_only=True), str(where))) is None:
            raise no_cube(where)
        return found
    except InputError:
        raise
    except FileNotFoundError:
        raise no_cube(where) from None
    except ImportError as error:
        raise InputError(
            f"Cannot open {where} without a further package ({error}); {EXTRA} has those for "
            "netCDF-4 and HTTP."
        ) from error
    except Exception as error:  # Each file system and file format has errors of its own.
        raise InputError(
            f"Cannot read {where} as a cube ({type(error).__name__}: {error}). "
            "Check the address, or restore it from a copy."
        ) from error


def _open_url(url: str, options: dict[str, Any]) -> xr.Dataset:
    import fsspec

    system, path = fsspec.url_to_fs(url, **options)
    if "file" in system.protocol:
        return open_source(path, {})
    if any(system.isfile(f"{path.rstrip('/')}/{name}") for name in ROOT_FILES):
        store = FsspecStore.from_url(url, storage_options=options, read_only=True)
        if (found := _open_zarr(store, url)) is not None:
            return found
    # A single file is fetched whole, since both formats are read in many small steps.
    cache = fsspec.filesystem("simplecache", fs=system, skip_instance_cache=True)
    with cache.open(path) as file:
        return _open_file(Path(file.name), url)


def _open_file(path: Path, name: str) -> xr.Dataset:
    with path.open("rb") as file:
        signature = file.read(4)
    if signature.startswith(NETCDF_SIGNATURES):
        if signature == b"\x89HDF" and not {"h5netcdf", "netcdf4"} & {*xr.backends.list_engines()}:
            raise ImportError("netCDF4")
        return xr.open_dataset(path, cache=False)
    if not signature.startswith(b"PK"):
        raise InputError(
            f"{name} holds something other than a sweep's cube. "
            "Give a zarr folder, a zip of one, or a netCDF file."
        )
    found = _open_zarr(sync(ZipStore.open(path, mode="r")), name, _group_in_zip(path, name))
    assert found is not None
    return found


def _group_in_zip(path: Path, name: str) -> str:
    """People zip the folder as often as its contents."""
    with zipfile.ZipFile(path) as archive:
        members = [member.rpartition("/") for member in archive.namelist()]
    nodes = {folder + slash for folder, slash, file in members if file in ROOT_FILES}
    groups = sorted(n for n in nodes if not any(n != m and n.startswith(m) for m in nodes))
    if len(groups) != 1:
        listed = f" ({', '.join(groups)})" if groups else ""
        raise InputError(f"{name} holds {len(groups)} zarr stores{listed}; give a zip of one.")
    return groups[0]


def _open_zarr(store: Store, name: str, group: str = "") -> xr.Dataset | None:
    for file, version in ROOT_FILES.items():
        if (root := sync(store.get(group + file, default_buffer_prototype()))) is not None:
            consolidated = json.loads(root.to_bytes()).get("consolidated_metadata") or (
                version == 2 and sync(store.exists(f"{group}.zmetadata"))
            )
            watched: Any = StorePath(
                WatchedStore(store, name, group + file, root.to_bytes()), group
            )
            options = {"consolidated": bool(consolidated), "zarr_format": version}
            return xr.open_dataset(watched, engine="zarr", cache=False, backend_kwargs=options)
    return None


class WatchedStore(WrapperStore[Store]):
    """Raises unless the file `root_key` still holds `root`, or describes that cube extended.

    zarr reads a missing chunk as fill values, so a lazy cube would look empty wherever its folder
    is out of sight: on another machine, or once it has been moved.
    """

    def __init__(self, store: Store, name: str, root_key: str, root: bytes) -> None:
        super().__init__(store)
        self._name, self._root_key, self._root = name, root_key, root
        self._folder = store.root if isinstance(store, LocalStore) else None
        self._written = self._time_of("status")
        self._confirmed: object = None

    def _with_store(self, store: Store) -> Self:
        return type(self)(store, self._name, self._root_key, self._root)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_confirmed": None}

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        value = await self._store.get(key, prototype, byte_range)
        # A folder's root shows a change by its time. Elsewhere, a missing key is the only hint.
        state = self._time_of(self._root_key)
        if state != self._confirmed or (value is None and self._folder is None):
            await self._confirm()
            self._confirmed = state
        return value

    async def _confirm(self) -> None:
        found = await self._store.get(self._root_key, default_buffer_prototype())
        if found is None:
            problem = "is not there"
        elif not _continues(found.to_bytes(), self._root):
            problem = "is another cube than the one that was opened"
        elif self._time_of("status") < self._written:
            problem = "is an older copy of the cube that was opened"
        else:
            return
        raise InputError(
            f"On {socket.gethostname()}, {self._name} {problem}. If Dask's workers do not see "
            "that disk, read the cube where it is: call .compute(scheduler='threads'), or "
            "give the analysis no client. If it was moved or replaced, open it again."
        )

    def _time_of(self, key: str) -> int:
        """When a file or folder last changed; 0 if it is missing, or not on a disk."""
        try:
            return os.stat(Path(self._folder, key)).st_mtime_ns if self._folder else 0
        except OSError:
            return 0


def _continues(found: bytes, opened: bytes) -> bool:
    """Whether every position of the cube that was opened still means the same."""
    if found == opened:
        return True
    try:
        new, old = (stored_layout(json.loads(root)) for root in (found, opened))
        return old.extended(new, "") == new and _storage(found) == _storage(opened)
    except (ValueError, KeyError, TypeError):
        return False


def _storage(root: bytes) -> dict[str, Any]:
    return json.loads(root)["consolidated_metadata"]["metadata"]["status"] | {"shape": None}
