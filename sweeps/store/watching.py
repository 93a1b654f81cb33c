"""A zarr store that knows its cube.

zarr reads a missing chunk as fill values, so a lazy cube would look empty wherever its folder is
out of sight: on another machine, or once it has been moved.
"""

import json
import os
import socket
from pathlib import Path
from typing import Any, Self

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import LocalStore, WrapperStore

from sweeps.errors import InputError
from sweeps.store.metadata import stored_layout


class WatchedStore(WrapperStore[Store]):
    """Raises unless the file `root_key` still holds `root`, or describes that cube extended."""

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
