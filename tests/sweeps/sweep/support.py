"""Small sweeps, and real driver processes to disturb."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import tomli_w

import sweeps
from sweeps.store.summary import summarise

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.2}
GRID = {"model": ["EN", "DE"], "dt": [0.1, 1.0], "M": [5, 20, 40], "replicates": 8}


def small(**changes):
    """A config of 192 quick fits. Keys of the grid may be given directly."""
    grid = {key: changes.pop(key) for key in [*GRID, "dt_unit", "pattern"] if key in changes}
    base = {"seed": 3, "candidates": ["EN", "DE"], "likelihoods": ["path_integral"]}
    return base | {"params": PARAMS, "grid": GRID | grid} | changes


def write_toml(path, config):
    path.write_text(tomli_w.dumps(config), "utf-8")
    return path


def assert_same_cube(found, expected):
    """Every label and every bit of every number."""
    assert set(found.variables) == set(expected.variables)
    for name, variable in expected.variables.items():
        assert found[name].dims == variable.dims, name
        np.testing.assert_array_equal(found[name].values, variable.values, err_msg=name)
        if variable.dtype.kind == "f":
            assert found[name].values.tobytes() == variable.values.tobytes(), name


def tls_settings(folder):
    """Dask's configuration for TLS, with one self-signed certificate for every role."""
    cert, key = str(folder / "my cert.pem"), str(folder / "my key.pem")
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    subprocess.run(
        [*request.split(), "-out", cert, "-keyout", key], check=True, capture_output=True
    )
    settings = {"distributed.comm.tls.ca-file": cert}
    for role in ("scheduler", "worker", "client"):
        settings[f"distributed.comm.tls.{role}.cert"] = cert
        settings[f"distributed.comm.tls.{role}.key"] = key
    return settings


def snapshot(folder):
    """Everything under `folder`, with the files' contents and times."""
    return {
        path: path.is_file() and (path.read_bytes(), path.stat().st_mtime_ns)
        for path in Path(folder).rglob("*")
    }


def done(store):
    """The number of fits on disk."""
    try:
        return int(summarise(store).counts[:, 1:].sum())
    except sweeps.InputError:
        return 0


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def environment(faults=None, **more):
    """For a child process. With `faults`, its workers obey the files in that folder."""
    path = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(path)} | more
    if faults:
        variables["DASK_DISTRIBUTED__WORKER__PRELOAD"] = json.dumps([str(HERE / "faults.py")])
        variables["SWEEPS_TEST_FAULTS"] = str(faults)
    return variables


@contextmanager
def started(*arguments, module="sweeps", env=None, cwd=None):
    """A command in a process group of its own, as a shell starts it. Nothing outlives this."""
    with subprocess.Popen(
        [sys.executable, *(["-m", module] if module else []), *map(str, arguments)],
        env=env or environment(),
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                parent = psutil.Process(process.pid)
                for each in [parent, *parent.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()


def finished(process):
    out, err = process.communicate(timeout=600)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def command(*arguments, **options):
    with started(*arguments, **options) as process:
        return finished(process)
