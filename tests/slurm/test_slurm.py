"""Sweeps through the real Slurm that `run.sh` starts."""

import json
import os
import re
import subprocess
import sys

import dask
import pytest

import sweeps
from tests.sweeps.sweep.support import (
    ROOT,
    assert_same_cube,
    command,
    done,
    environment,
    finished,
    small,
    started,
    tls_settings,
    wait_for,
    write_toml,
)

pytestmark = [
    pytest.mark.slurm,
    # These tests cancel jobs, which must never happen on somebody's own cluster.
    pytest.mark.skipif("SWEEPS_TEST_SLURM" not in os.environ, reason="run by tests/slurm/run.sh"),
]
SWEEP = small(likelihoods=["path_integral", "exact"])


def jobs(states="PENDING,RUNNING"):
    listing = ["squeue", "--noheader", "--format=%i", f"--states={states}"]
    return subprocess.check_output(listing, text=True).split()


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return sweeps.run(SWEEP, store=tmp_path_factory.mktemp("local") / "cube", workers=1).load()


@pytest.fixture
def arguments(tmp_path):
    def make(**changes):
        cluster = {
            "kind": "slurm",
            "cores": 2,
            "memory": "2GB",
            "walltime": "00:10:00",
            "max_jobs": 1,
            "interface": "lo",
            "log_directory": str(tmp_path / "logs"),
        }
        config = write_toml(tmp_path / "sweep.toml", SWEEP | {"cluster": cluster | changes})
        return "run", config, "--store", tmp_path / "cube.zarr", "--task-seconds", 1e-9

    yield make
    wait_for(lambda: not jobs(), seconds=30)


def test_a_cancelled_job_is_replaced(arguments, local, tmp_path):
    (tmp_path / "hold-5").touch()
    with started(*arguments(), env=environment(tmp_path)) as driver:
        wait_for(lambda: any(tmp_path.glob("held-*")) and done(tmp_path / "cube.zarr"))
        (first,) = jobs("RUNNING")
        subprocess.run(["scancel", first], check=True)
        wait_for(lambda: set(jobs("RUNNING")) - {first})
        assert done(tmp_path / "cube.zarr") < local["status"].size
        (tmp_path / "hold-5").unlink()
        result = finished(driver)
    assert result.returncode == 0, result.stderr
    assert_same_cube(sweeps.open_cube(tmp_path / "cube.zarr"), local)


def test_workers_retire_before_their_walltime_and_new_jobs_follow(arguments, local, tmp_path):
    (tmp_path / "hold-5").touch()
    options = arguments(walltime="00:01:00", cores=1, max_jobs=2)
    with started(*options, env=environment(tmp_path)) as driver:
        wait_for(lambda: len(jobs("RUNNING")) == 2)
        first = set(jobs("RUNNING"))
        wait_for(lambda: set(jobs("RUNNING")) - first)
        (tmp_path / "hold-5").unlink()
        result = finished(driver)
    assert result.returncode == 0, result.stderr
    assert not jobs("TIMEOUT")
    assert any("lifetime" in log.read_text() for log in (tmp_path / "logs").glob("*.err"))
    assert_same_cube(sweeps.open_cube(tmp_path / "cube.zarr"), local)


def test_a_job_that_the_queue_refuses_ends_the_run_with_the_reason(arguments):
    result = command(*arguments(queue="nowhere"))
    assert result.returncode == 1
    assert "invalid partition" in result.stderr.lower()
    assert "Traceback" not in result.stderr


def test_jobs_that_cannot_start_a_worker_end_the_run(arguments):
    result = command(*arguments(python="/no/such/python", max_jobs=3))
    assert result.returncode == 1
    assert "jobs ended before their worker connected" in result.stderr


def test_a_job_that_can_never_start_ends_the_run_with_the_reason(arguments):
    result = command(*arguments(cores=64))
    assert result.returncode == 1
    assert "will never start it, for the reason PartitionConfig" in result.stderr


def test_jobs_speak_tls_where_dask_requires_it(arguments, local, tmp_path):
    settings = tls_settings(tmp_path) | {"distributed.comm.require-encryption": True}
    (tmp_path / "dask.json").write_text(json.dumps(dask.config.set(settings, config={}).config))
    result = command(*arguments(), env=environment(DASK_CONFIG=str(tmp_path / "dask.json")))
    assert result.returncode == 0, result.stderr
    (log,) = (tmp_path / "logs").glob("*.err")
    assert "tls://127.0.0." in log.read_text()
    assert "tcp://" not in log.read_text()
    assert_same_cube(sweeps.open_cube(tmp_path / "cube.zarr"), local)


def test_the_documented_job_array_merges_to_the_cube_of_one_run(local, tmp_path):
    page = (ROOT / "docs" / "clusters.md").read_text("utf-8")
    (recipe,) = re.findall(r"```sh\n(array=.*?)```", page, re.DOTALL)
    write_toml(tmp_path / "sweep.toml", SWEEP)
    env = environment(PATH=f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}")
    subprocess.run(["bash", "-e", "-c", recipe], cwd=tmp_path, env=env, check=True)
    wait_for(lambda: not jobs())
    logs = "".join(log.read_text() for log in tmp_path.glob("slurm-*.out"))
    assert logs.count("Computed 96 of the part's 96 fits") == 4, logs
    assert_same_cube(sweeps.open_cube(tmp_path / "sweep.zarr"), local)
