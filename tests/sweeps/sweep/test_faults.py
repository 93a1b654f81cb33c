"""Each fault hits real processes, and the sweep must still end as an undisturbed one does."""

import json
import os
import resource
import shutil
import signal
import sys
from contextlib import contextmanager
from functools import partial

import psutil
import pytest
import xarray as xr

import sweeps
from sweeps import Status
from sweeps.store.summary import summarise
from sweeps.sweep import connect
from tests.sweeps.sweep.support import (
    HERE,
    PARAMS,
    ROOT,
    assert_same_cube,
    command,
    done,
    environment,
    finished,
    small,
    snapshot,
    started,
    wait_for,
    write_toml,
)

SMALL_TASKS = ("--task-seconds", 1e-9, "--no-progress")


@pytest.fixture
def held_run(config_file, store, tmp_path):
    """Starts a run, and yields once its worker is stuck on the last cells, those of M=5."""

    @contextmanager
    def start(*where):
        (tmp_path / "hold-5").touch()
        arguments = ("run", config_file, "--store", store, *(where or ("--workers", 1)))
        with started(*arguments, *SMALL_TASKS, env=environment(tmp_path)) as driver:
            wait_for(lambda: any(tmp_path.glob("held-*")) or driver.poll() is not None)
            assert driver.poll() is None, finished(driver).stderr
            yield driver, psutil.Process(int(next(tmp_path.glob("held-*")).name[5:]))

    return start


@pytest.fixture
def resumes(compute, store, undisturbed):
    def check():
        missing = 192 - done(store)
        assert compute(small()) == missing
        assert_same_cube(sweeps.open_cube(store), undisturbed)

    return check


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_second_run_is_refused_until_the_first_is_killed(held_run, compute, store, resumes):
    with held_run() as (driver, worker):
        wait_for(lambda: done(store))
        assert "running" in command("status", store).stdout.splitlines()[0].split(", ")
        with pytest.raises(sweeps.InputError, match="Another run is writing"):
            compute(small(replicates=9))
        driver.kill()
        wait_for(lambda: gone(worker))
    assert 0 < done(store) < 192
    resumes()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_flushes_and_says_how_to_resume(held_run, store, resumes, number):
    with held_run() as (driver, worker):
        # A terminal sends Ctrl-C to the workers too.
        (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
        result = finished(driver)
        wait_for(lambda: gone(worker))
    assert result.returncode == 128 + number
    assert result.stderr.count("\n") == 1
    assert "run the same command again" in result.stderr
    # All but the three tasks under way, of a series each, had come back.
    assert 128 - 6 <= done(store) < 192
    resumes()


def test_a_killed_worker_is_replaced(held_run, store, tmp_path, undisturbed):
    with held_run() as (driver, worker):
        worker.kill()
        (tmp_path / "hold-5").unlink()
        assert finished(driver).returncode == 0
    assert_same_cube(sweeps.open_cube(store), undisturbed)


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_failed_write_loses_nothing_that_was_written(held_run, store, tmp_path, resumes):
    with held_run() as (driver, _):
        wait_for(lambda: done(store))
        written = done(store)
        # Enough for loglik, which is written first, but not for estimate.
        room = next(store.glob("estimate/c.*[0-9]")).stat().st_size
        resource.prlimit(driver.pid, resource.RLIMIT_FSIZE, (room, room))
        (tmp_path / "hold-5").unlink()
        result = finished(driver)
    assert result.returncode == 1
    assert "Cannot write" in result.stderr
    assert "Traceback" not in result.stderr
    assert written <= done(store) < 192
    assert not list(store.rglob("*.partial"))
    resumes()


@pytest.mark.parametrize(
    "start",
    [None, pytest.param({"dt": 1.0, "candidates": "EN", "replicates": 3}, marks=pytest.mark.slow)],
)
def test_sigkill_before_any_change_on_disk(
    client, compute, config_file, tmp_path, undisturbed, start
):
    folder, origin = tmp_path / "stores", []
    folder.mkdir()
    if start:
        origin = [tmp_path / "start.zarr"]
        compute(small(**start), store=origin[0])
    arguments = (config_file, folder, client.scheduler.address, *origin)
    result = command(HERE / "killed_runs.py", *arguments, module=None)
    assert result.returncode == 0, result.stderr
    runs = len(list(folder.glob(".*.lock")))
    assert runs > 15
    for store in (folder / f"{number}.zarr" for number in range(1, runs + 1)):
        finished_fits = 0
        if store.exists():
            finished_fits = (xr.open_zarr(store, chunks=None).load()["status"] > 0).sum()
        assert finished_fits >= (18 if start else 0)
        assert compute(small(), store=store) == 192 - finished_fits
        assert_same_cube(sweeps.open_cube(store), undisturbed)
    assert not list(folder.glob(".*.creating"))


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "emptied": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "flipped": flip_a_bit,
    "deleted": os.remove,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_is_found_and_only_it_recomputed(compute, store, damage):
    likelihoods = [{"kind": "bridge", "refine": False}]
    config = small(likelihoods=likelihoods, M=[5, 20], replicates=2)
    compute(small(likelihoods=likelihoods, M=20, replicates=2))
    compute(config)
    expected = sweeps.open_cube(store).load()
    for name in ("status", "loglik", "estimate", "loglik_error", "dt", "model", "tau"):
        DAMAGE[damage](min(store.glob(f"{name}/c.*")))
        assert compute(config) == (16 if "replicate" in expected[name].dims else 0), name
        assert_same_cube(sweeps.open_cube(store), expected)


def test_a_chunk_damaged_during_the_run_is_recomputed(held_run, store, tmp_path, undisturbed):
    with held_run() as (driver, _):
        wait_for(lambda: done(store) == 128)
        flip_a_bit(next(store.glob("loglik/c.*")))
        (tmp_path / "hold-5").unlink()
        result = finished(driver)
    assert result.returncode == 0
    assert "damaged" in result.stderr
    assert_same_cube(sweeps.open_cube(store), undisturbed)


def test_a_task_that_raises_is_shown_recorded_and_retried(
    held_run, client, config_file, store, tmp_path, undisturbed
):
    (tmp_path / "raise-40").touch()
    with held_run() as (driver, _):
        assert "ArithmeticError: planted [/trouble]" in driver.stderr.readline()
        (tmp_path / "hold-5").unlink()
        result = finished(driver)
    assert result.returncode == 1
    assert "64 fits failed" in result.stderr
    cube = sweeps.open_cube(store)
    assert (cube["status"].sel(M=40) == Status.FAILED).all()
    assert_same_cube(cube.sel(M=[5, 20]), undisturbed.sel(M=[5, 20]))
    assert summarise(store).reasons == ["ArithmeticError: planted [/trouble]"]
    record = json.loads((tmp_path / "cube.zarr.failures.jsonl").read_text().splitlines()[0])
    assert record["M"] == 40
    assert "faults.py" in record["traceback"]

    with pytest.warns(RuntimeWarning, match="64 fits failed"):
        sweeps.run(config_file, store=store, client=client)
    address = client.scheduler.address
    result = command("run", config_file, "--store", store, "--scheduler", address, "--retry-failed")
    assert (result.returncode, result.stdout.split()[:2]) == (0, ["Computed", "64"])
    assert_same_cube(sweeps.open_cube(store), undisturbed)


@pytest.mark.slow
def test_a_task_that_kills_every_worker_is_recorded(compute, store, tmp_path, fresh):
    config = small(model="EN", dt=1.0, M=[5, 20], replicates=1)
    (tmp_path / "die-5").touch()
    arguments = (write_toml(tmp_path / "sweep.toml", config), "--store", store, "--workers", 1)
    env = environment(tmp_path, DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT="2s")
    result = command("run", *arguments, *SMALL_TASKS, env=env)
    assert result.returncode == 1
    assert "every worker that ran this task died" in result.stderr
    compute(config, retry_failed=True)
    assert_same_cube(sweeps.open_cube(store), fresh(config))


@contextmanager
def own_scheduler(folder):
    file = folder / "scheduler.json"
    loopback = ("--host", "127.0.0.1", "--port", 0, "--dashboard-address", "127.0.0.1:0")
    arguments = (*loopback, "--no-dashboard", "--scheduler-file", file)
    with started(*arguments, module="distributed.cli.dask_scheduler") as scheduler:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        yield scheduler, file


def worker_of(file, env, cwd):
    loopback = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
    arguments = ("--scheduler-file", file, "--nthreads", 1, "--no-nanny", *loopback)
    return started(*arguments, module="distributed.cli.dask_worker", env=env, cwd=cwd)


@pytest.mark.parametrize(
    ("edit", "code", "message"),
    [
        ("# edited", 2, "A worker runs other code"),
        ("import not_installed", 1, "No module named 'not_installed'"),
    ],
)
def test_workers_with_other_kernels_are_refused(config_file, store, tmp_path, edit, code, message):
    other = tmp_path / "other"
    shutil.copytree(ROOT / "kernels", other / "kernels")
    with (other / "kernels" / "status.py").open("a") as source:
        print(edit, file=source)
    with (
        own_scheduler(tmp_path) as (_, file),
        started("run", config_file, "--store", store, "--scheduler", file) as driver,
    ):
        wait_for(store.exists)
        with worker_of(file, environment(), cwd=other):
            joined_late = finished(driver)
            before = snapshot(store)
            with pytest.raises(sweeps.InputError, match="A worker runs other code"):
                sweeps.run(small(replicates=9), store=store, scheduler=file)
    assert joined_late.returncode == code
    assert message in joined_late.stderr
    assert done(store) == 0
    assert snapshot(store) == before


def test_sweeps_fits_and_designs_refuse_a_worker_with_other_seeds(store, tmp_path):
    other = tmp_path / "other"
    shutil.copytree(ROOT / "sweeps", other / "sweeps")
    seeds = other / "sweeps" / "core" / "seeds.py"
    seeds.write_text(seeds.read_text().replace("0x9E3779B97F4A7C15", "0x9E3779B97F4A7C17"))
    x = sweeps.simulate("EN", PARAMS, dt=0.1, M=30, seed=1).values[0]
    with (
        own_scheduler(tmp_path) as (_, file),
        worker_of(file, environment(), cwd=other),
        connect(scheduler=file) as client,
    ):
        client.wait_for_workers(1)
        for work in (
            partial(sweeps.run, small(), store=store),
            partial(sweeps.fit_measured, ["EN", "DE"], x, dt=0.1),
            partial(sweeps.design, ["EN", "DE"], PARAMS),
        ):
            with pytest.raises(sweeps.InputError, match="A worker runs other code"):
                work(client=client)
    assert not store.exists()


def test_a_lost_scheduler_ends_the_run_with_its_work_saved(held_run, store, tmp_path, resumes):
    with (
        own_scheduler(tmp_path) as (scheduler, file),
        worker_of(file, environment(tmp_path), cwd=tmp_path),
        held_run("--scheduler", file) as (driver, _),
    ):
        scheduler.kill()
        result = finished(driver)
    assert result.returncode == 1
    assert "run the same command again" in result.stderr
    assert done(store) > 0
    resumes()
