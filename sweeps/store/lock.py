"""One writer for a store: `flock` where the file system has it, and a record of the owner.

The operating system ends a `flock` with its process. Without one, the record is the lock, and it
is taken over only from an owner known to be dead. Either way a run looks at the record before
each write, so one that has been displaced stops.
"""

import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from errno import EACCES, EAGAIN
from pathlib import Path

import psutil

from sweeps.errors import InputError
from sweeps.store.files import beside, patiently

# Long enough to outlast the probe of `sweeps status`.
LOCK_PATIENCE = 0.25
HEARTBEAT = 5.0
# Seconds without a heartbeat after which a user may declare a run dead.
SILENCE = 30.0
# A process's start time, as reported, moves with corrections of the clock.
START_TOLERANCE = 5.0


@dataclass(frozen=True)
class Owner:
    """A run. `namespace` tells apart containers that share a host's name but not its pids."""

    host: str
    namespace: str
    pid: int
    started: float
    has_flock: bool
    token: str

    @classmethod
    def this_process(cls, has_flock: bool) -> "Owner":
        started = psutil.Process().create_time()
        return cls(*_machine(), os.getpid(), started, has_flock, uuid.uuid4().hex)

    def is_alive(self) -> bool | None:
        """None where this machine cannot tell."""
        if (self.host, self.namespace) != _machine():
            return None
        try:
            process = psutil.Process(self.pid)
            same = abs(process.create_time() - self.started) < START_TOLERANCE
            return same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False
        except psutil.Error:
            return None


# Stands for a record that is being written, or that a crash cut short.
_UNKNOWN = Owner("an unknown machine", "", 0, 0.0, False, "unknown")


@contextmanager
def locked(store: Path) -> Iterator[Callable[[], None]]:
    """Be the store's only writer. Yields a function that raises if that has ceased to be so."""
    with ExitStack() as stack:
        try:
            store.parent.mkdir(parents=True, exist_ok=True)
            flock = stack.enter_context(_flock(store, LOCK_PATIENCE))
            if flock is False:
                raise _busy(store)
            me = Owner.this_process(has_flock=bool(flock))
            _claim(store, me)
        except OSError as error:
            raise InputError(
                f"Cannot write in {store.parent}: {error.strerror}. Choose another store path."
            ) from None
        stack.callback(_release, store, me)
        stack.enter_context(_heartbeat(store, me))

        def confirm() -> None:
            owner = _owner(store)
            if owner != me and not (owner is None and me.has_flock):
                raise InputError(
                    f"This run has lost its lock on {store}, to `sweeps unlock` or another run, "
                    "and has stopped writing. See `sweeps status`, and start one run only."
                )

        yield confirm


def is_locked(store: Path) -> bool | None:
    """Whether a run is writing to the store; None if that cannot be found out from here."""
    try:
        if not beside(store, "lock").exists():
            return False
        with _flock(store, 0) as flock:
            if flock is False:
                return True
        owner = _owner(store)
        if owner is None or _is_dead(owner, bool(flock)):
            return False
        return owner.is_alive() or _silence(store) < SILENCE or None
    except OSError:
        return None


def unlock(store: Path) -> Owner | None:
    """Remove the record of a run that shows no sign of life, and say whose it was."""
    if is_locked(store):
        raise _busy(store)
    try:
        owner = _owner(store)
        for file in store.parent.iterdir() if owner else ():
            if file.name.startswith(beside(store, "owner").name):
                file.unlink()
    except OSError as error:
        raise InputError(f"Cannot unlock {store}: {error.strerror}.") from None
    return owner


@contextmanager
def _flock(store: Path, patience: float) -> Iterator[bool | None]:
    """Yields whether the lock was got, or None on a system that has no such locks."""
    descriptor = os.open(beside(store, "lock"), os.O_RDWR | os.O_CREAT, 0o666)
    try:
        deadline = time.monotonic() + patience
        while (got := _try_flock(descriptor)) is False and time.monotonic() < deadline:
            time.sleep(patience / 10)
        yield got
    finally:
        os.close(descriptor)


def _try_flock(descriptor: int) -> bool | None:
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (EACCES, EAGAIN) else None
    return True


def _claim(store: Path, me: Owner) -> None:
    record = beside(store, "owner")
    if owner := _owner(store):
        if not _is_dead(owner, me.has_flock):
            raise _busy(store)
        if me.has_flock:
            record.unlink(missing_ok=True)
        else:
            _remove_dead(store, owner)
    try:
        file = record.open("x")
    except FileExistsError:
        raise _busy(store) from None
    try:
        with file:
            file.write(json.dumps(asdict(me)))
    except OSError:
        record.unlink()
        raise


def _is_dead(owner: Owner, we_have_flock: bool) -> bool:
    # Under flock nobody else is writing a record, so a broken one is a crash's.
    gave_up_flock = we_have_flock and (owner.has_flock or owner is _UNKNOWN)
    return gave_up_flock or owner.is_alive() is False


def _remove_dead(store: Path, owner: Owner) -> None:
    """Of two runs that find the same dead owner, one must not remove the other's new record."""
    turn = beside(store, "owner.replacing")
    try:
        turn.touch(exist_ok=False)
    except FileExistsError:
        raise _busy(store) from None
    try:
        if _owner(store) == owner:
            patiently(beside(store, "owner").unlink)
    finally:
        turn.unlink()


def _release(store: Path, me: Owner) -> None:
    with suppress(OSError):
        if _owner(store) == me:
            patiently(beside(store, "owner").unlink)


@contextmanager
def _heartbeat(store: Path, me: Owner) -> Iterator[None]:
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(HEARTBEAT):
            with suppress(OSError):
                if _owner(store) == me:
                    os.utime(beside(store, "owner"))

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _owner(store: Path) -> Owner | None:
    try:
        return Owner(**json.loads(beside(store, "owner").read_bytes()))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError):
        return _UNKNOWN


def _silence(store: Path) -> float:
    try:
        return max(0.0, time.time() - beside(store, "owner").stat().st_mtime)
    except FileNotFoundError:
        return 0.0


def _machine() -> tuple[str, str]:
    try:
        return socket.gethostname(), os.readlink("/proc/self/ns/pid")
    except OSError:
        return socket.gethostname(), ""


def _busy(store: Path) -> InputError:
    owner = _owner(store)
    who = f" (process {owner.pid} on {owner.host})" if owner and owner.pid else ""
    if owner is None or owner.is_alive() or (owner.has_flock and _silence(store) < SILENCE):
        return InputError(
            f"Another run is writing to {store}{who}. Wait for it or stop it; "
            "`sweeps status` shows how far it is."
        )
    return InputError(
        f"Another run is writing to {store}{who}, or was killed: it last gave a sign of life "
        f"{_silence(store):,.0f} s ago, and no file lock tells more. If it has ended, "
        f"`sweeps unlock {store}` frees the store after {SILENCE:.0f} s of silence."
    )
