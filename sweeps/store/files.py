"""A store in the file system: its path, and writes that survive a power cut."""

import asyncio
import errno
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from sweeps.errors import InputError

# Ten seconds in all, and quick at first: most readers hold a file for a moment.
PAUSES = (0.01, 0.02, 0.05, 0.1, 0.3, *[0.5] * 19)


def store_path(store: str | os.PathLike[str]) -> Path:
    """The one spelling of a store's path, so that every way to it meets the same lock."""
    if not isinstance(store, str | os.PathLike) or not os.fspath(store) or "://" in str(store):
        raise InputError(f"store is {store!r}; give a path on this machine, such as cube.zarr.")
    path = Path(os.path.realpath(os.path.expanduser(store)))
    if not path.name:
        raise InputError(f"store is {store!r}; give a path such as cube.zarr.")
    return path


def beside(store: Path, purpose: str) -> Path:
    """A hidden file next to the store. Inside it, zarr would warn of a stranger."""
    return store.with_name(f".{store.name}.{purpose}")


def patiently(change: Callable[[], object]) -> None:
    """Rename or delete a file. Windows refuses to while a reader or a virus scanner has it open."""
    for pause in PAUSES:
        with suppress(PermissionError):
            change()
            return
        time.sleep(pause)
    change()


def write_durably(path: Path, content: bytes | memoryview) -> None:
    """Replace `path` in one step, and only with content that has reached the disk."""
    # One name serves, as there is one writer; the next attempt reuses what a crash left.
    partial = path.with_name(f"{path.name}.partial")
    path.parent.mkdir(exist_ok=True)
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            _sync(file.fileno())
        patiently(lambda: os.replace(partial, path))
    except OSError:
        with suppress(OSError):
            partial.unlink()
        raise


def sync_folder(folder: Path) -> None:
    """Make the renames in `folder` permanent, where the system has a way to."""
    if os.name != "posix":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        _sync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def _sync(descriptor: int) -> None:
    if sys.platform != "win32":
        import fcntl

        # On macOS, fsync leaves the data in the drive's cache. Network disks lack the remedy.
        if hasattr(fcntl, "F_FULLFSYNC"):
            with suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
                return
    os.fsync(descriptor)


class DurableStore(LocalStore):
    """zarr renames without syncing, so a power cut could empty a chunk of finished work."""

    async def set(self, key: str, value: Buffer) -> None:
        for folder in Path(key).parents[-2::-1]:  # A copy made by xarray nests its chunks.
            (self.root / folder).mkdir(exist_ok=True)
        await asyncio.to_thread(write_durably, self.root / key, value.as_numpy_array().data)
