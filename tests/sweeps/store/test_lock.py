"""The lock, mostly on a file system whose `flock` fails as Lustre's and NFS's can."""

import errno
import fcntl
import json
import os
import signal
import subprocess
import sys
import time

import pytest

from sweeps.errors import InputError
from sweeps.store.files import beside, write_durably
from sweeps.store.lock import is_locked, locked, unlock
from tests.sweeps.sweep.support import command, environment

KILLED_RUN = """
import errno, fcntl, os, pathlib, signal, sys
from sweeps.store.lock import locked

def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock = flock
with locked(pathlib.Path(sys.argv[1])):
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def store(tmp_path):
    return tmp_path / "cube.zarr"


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def left_by_another_node(store, seconds_ago, has_flock=False):
    owner = {"host": "node7", "namespace": "", "pid": 4321, "started": 0.0, "token": "t"}
    beside(store, "lock").touch()
    beside(store, "owner").write_text(json.dumps(owner | {"has_flock": has_flock}))
    os.utime(beside(store, "owner"), (time.time() - seconds_ago,) * 2)


def test_a_living_run_keeps_others_out_without_flock(store, no_flock):
    with locked(store):
        assert is_locked(store)
        with pytest.raises(InputError, match=f"process {os.getpid()} on"), locked(store):
            pass
        with pytest.raises(InputError, match="Another run is writing"):
            unlock(store)
    assert is_locked(store) is False


def test_a_run_killed_on_this_machine_blocks_nothing(store, no_flock):
    killed = subprocess.run([sys.executable, "-c", KILLED_RUN, store], env=environment())
    assert killed.returncode == -signal.SIGKILL
    assert beside(store, "owner").exists()
    assert is_locked(store) is False
    with locked(store) as confirm:
        confirm()


def test_a_run_on_another_machine_is_unlocked_only_once_silent(store, no_flock):
    left_by_another_node(store, seconds_ago=1)
    with pytest.raises(InputError, match="Another run is writing"):
        unlock(store)
    left_by_another_node(store, seconds_ago=100)
    with pytest.raises(InputError, match=r"process 4321 on node7.*sweeps unlock"), locked(store):
        pass
    assert "process 4321 on node7" in command("unlock", store).stdout
    with locked(store) as confirm:
        confirm()


def test_a_displaced_run_stops_and_leaves_the_new_record(store, no_flock):
    with locked(store) as confirm:
        left_by_another_node(store, seconds_ago=0)
        with pytest.raises(InputError, match="lost its lock"):
            confirm()
    assert "node7" in beside(store, "owner").read_text()


def test_with_flock_a_run_killed_on_another_machine_blocks_nothing(store):
    left_by_another_node(store, seconds_ago=0, has_flock=True)
    with locked(store) as confirm:
        confirm()


def test_a_full_sync_is_asked_for_where_the_system_has_one(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, request: asked.append(request))
    write_durably(tmp_path / "chunk", b"data")
    assert asked == [51]
    assert (tmp_path / "chunk").read_bytes() == b"data"
