"""A process that imports what workers need while the driver starts, and is then forked for each.

It is multiprocessing's fork server, of which a program has only one. So the command uses it, and
the library leaves it alone. This module is imported first, and must stay light.
"""

import os
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing import forkserver, resource_tracker

from sweeps.processes import same_imports

ONE_THREAD = {"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

_SERVER = vars(forkserver)["_forkserver"]
_process_ids: list[int] = []


def start_template() -> None:
    """Begin, without waiting. Where it cannot be had, each worker does its own imports."""
    if sys.platform != "linux" or _SERVER._forkserver_pid:  # Other systems object to forks.
        return
    with suppress(OSError), _environment(ONE_THREAD | same_imports()), ctrl_c_blocked():
        forkserver.set_forkserver_preload(["sweeps.sweep.preloaded"])
        forkserver.ensure_running()
        _process_ids.append(_SERVER._forkserver_pid)


def has_template() -> bool:
    """Whether workers can be forked."""
    return bool(_process_ids)


def stop_template() -> None:
    """By itself it would first finish its imports, and keep a caller's pipes open so long."""
    if _process_ids and _process_ids.pop() == _SERVER._forkserver_pid:
        os.kill(_SERVER._forkserver_pid, signal.SIGKILL)
        _SERVER._stop()


@contextmanager
def ctrl_c_blocked() -> Iterator[None]:
    """New processes inherit the blocked signal, so a terminal's Ctrl-C reaches the driver alone."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(changes)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)
