"""The cache of compiled code. Whatever is wrong with it costs a recompile, and no more.

numba's own cache numbers its files through an index, so two machines that fill one folder can
take each other's code, and it trusts what it reads. Here a file is named after what it holds,
and carries a checksum.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from kernels.fingerprint import KERNELS, fingerprint, hash_sources

# numba's settings that change the code it makes, besides the processor.
_SETTINGS = ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")
_CHECKSUM_BYTES = 32

log = logging.getLogger(__name__)


class CompiledCache(NullCache):
    """What numba asks for a function's machine code before compiling it, and hands it to after."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        stored_sig, payload = recall(self._name(sig)) or (None, ())
        return CompileResult._rebuild(target_context, *payload) if stored_sig == sig else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Dynamic globals are addresses in this process; sources can change under a long one.
        if not cres.library.has_dynamic_globals and hash_sources(KERNELS) == fingerprint():
            keep(self._name(sig), (sig, cres._reduce()))

    def _name(self, sig: Any) -> str:
        function, code = self._function, self._function.__code__
        closure = serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()])
        key = (function.__module__, function.__qualname__, code.co_firstlineno, code.co_code)
        return f"{code.co_name.strip('<>')}-{_digest((key, closure, str(sig)))}.nbc"


def recall(name: str) -> Any:
    """What was kept under `name`; None if it is missing, unreadable or damaged."""
    if (directory := cache_directory()) is None:
        return None
    try:
        content = (directory / name).read_bytes()
    except OSError:
        return None
    checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return pickle.loads(data) if checksum == _checksum(directory / name, data) else None


def keep(name: str, value: Any) -> None:
    """Store `value` for later processes, if the disk allows."""
    if (directory := cache_directory()) is None:
        return
    data, partial = serialize.dumps(value), directory / f"{uuid.uuid4().hex}.partial"
    try:
        directory.mkdir(parents=True, exist_ok=True)  # It may be deleted at any time.
        partial.write_bytes(_checksum(directory / name, data) + data)
        partial.replace(directory / name)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        _warn_once(directory, error.strerror)


@cache
def cache_directory() -> Path | None:
    """The first cache with room, or None. Other sources, software or processors get another."""
    machine = cpu_target.target_context.codegen().magic_tuple()
    software = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    settings = [getattr(numba.config, name) for name in _SETTINGS]
    for root in _cache_roots():
        directory = root / f"{fingerprint()}-{_digest((machine, software, settings))}"
        try:
            directory.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=directory) as probe:
                probe.write(b"A full disk still takes empty files.")
        except OSError:
            continue
        return directory
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(os.path.expanduser(chosen)) / "sde-sweeps"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "sde-sweeps"
    if not hasattr(os, "getuid"):
        return
    try:
        private = Path(tempfile.gettempdir()) / f"sde-sweeps-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return
    # A cache holds code, so one that another user could write is not used.
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:
        yield private


def _digest(key: object) -> str:
    return hashlib.sha256(repr(key).encode()).hexdigest()[:16]


def _checksum(path: Path, data: bytes) -> bytes:
    """It covers the names too, so that a file is good only in its own place."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + data).digest()


@cache
def _warn_once(directory: Path, reason: str | None) -> None:
    log.warning(
        "Cannot add to the compile cache %s: %s. Results are unaffected, but each process "
        "compiles anew. Make room there, or set NUMBA_CACHE_DIR to another folder.",
        directory,
        reason,
    )
