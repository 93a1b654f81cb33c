"""How a sweep scales: planning, the driver's memory, files, resuming, writer and scheduler.

Run `make bench-scale`, on a quiet machine. It exits with 1 if a limit is missed.
"""

import argparse
import itertools
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import sweeps
from sweeps.config import load
from sweeps.store.writer import Patch, Writer
from sweeps.sweep import connect, tasks
from sweeps.sweep.backlog import Backlog
from sweeps.sweep.grid import Grid
from sweeps.sweep.pacing import MOST_FITS_PER_TASK, Pace

CELLS = 100


def config(series: int, **changes: Any) -> dict[str, Any]:
    """EN against DE on very short series, so that the machinery is what gets measured."""
    grid = {
        "model": ["EN", "DE"],
        "dt": {"log": [0.001, 0.1], "num": 10},
        "M": [5, 6, 7, 8, 10],
        "replicates": max(series // CELLS, 1),
    }
    return {
        "params": {"mu": 2, "k": 1, "D": 0.2},
        "likelihoods": ["path_integral"],
        "grid": grid | changes,
    }


def drive(series: int, store: Path) -> tuple[float, float]:
    """The seconds of a run, and the peak megabytes of this process: driver and scheduler."""
    began = time.perf_counter()
    sweeps.run(config(series), store=store, workers=2, progress=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - began, peak / (1e6 if sys.platform == "darwin" else 1e3)


def in_new_process(series: int, store: Path) -> tuple[float, float]:
    """As `drive`, but the seconds include starting Python."""
    began = time.perf_counter()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        _, peak = pool.submit(drive, series, store).result()
    return time.perf_counter() - began, peak


def command(series: int, folder: Path) -> float:
    """The seconds of the command line on the store `large.zarr`."""
    file = folder / "large.toml"
    file.write_text(tomli_w.dumps(config(series)))
    words = [sys.executable, "-m", "sweeps", "run", file, "--store", folder / "large.zarr"]
    began = time.perf_counter()
    subprocess.run(words, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def writer_rate(series: int, store: Path) -> float:
    """Fits a second that reach the disk, arriving out of order as from 1000 workers."""
    grid = Grid(load(config(series)), store)
    grid.commit()
    backlog = Backlog(grid, grid.wanted, range(grid.layout.replicates), [])
    writer, pace, random = Writer(grid.cube), Pace(threads=1000), np.random.default_rng(0)
    fits, seconds = backlog.fits, 0.0
    batches = list(iter(lambda: backlog.take(np.inf, MOST_FITS_PER_TASK), None))
    # Tasks' durations vary by 10%.
    finish = np.arange(len(batches)) + random.normal(0, 0.1 * pace.threads, len(batches))
    for count, number in enumerate(np.argsort(finish), 1):
        task = batches[number]
        assert task is not None
        patches = []
        for piece, values in zip(task.pieces, tasks.blank_outcome(task).values, strict=True):
            values["status"][:] = sweeps.Status.OK
            for name in ("loglik", "estimate"):
                random.random(out=values[name])
            patches.append(Patch(piece.cell.index, piece.replicates.start, values))
        began = time.perf_counter()
        writer.add(patches)
        writer.flush_if_due(pace.buffer_bytes if count < len(batches) else 0)
        seconds += time.perf_counter() - began
    return fits / seconds


def task_rate(count: int, folder: Path) -> float:
    """Tasks per second of the driver's own processor time, with one series to a task."""
    with connect(workers=2) as client:
        options = {"client": client, "task_seconds": 1e-9, "progress": False}
        sweeps.run(config(CELLS), store=folder / "warm.zarr", **options)
        began = time.process_time()
        sweeps.run(config(count), store=folder / "tasks.zarr", **options)
        return count / (time.process_time() - began)


def kernel_rate() -> float:
    """Fits a second of one worker on typical work: exact, M = 100, dt = 0.5."""
    sweep = load(config(20_000, dt=0.5, M=100) | {"likelihoods": ["exact"]})
    with tempfile.TemporaryDirectory() as folder:
        grid = Grid(sweep, Path(folder))
        task = Backlog(grid, grid.wanted, range(200), []).take(np.inf, 2**20)
    assert task is not None
    tasks.compute(replace(task, pieces=task.pieces[:1]))
    began = time.perf_counter()
    tasks.compute(task)
    return sweep.fits / (time.perf_counter() - began)


def fed(fitted: float, written: float, scheduled: float) -> int:
    """The most workers whose tasks and results take less than all of the driver's time."""
    for workers in itertools.count(1):
        pace = Pace(threads=workers)
        fits_per_task = min(pace.next_size(np.inf) * fitted, MOST_FITS_PER_TASK)
        if workers * fitted * (1 / written + 1 / (fits_per_task * scheduled)) > 1:
            break
    return workers - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=float, default=1e7, help="size of the largest real run")
    series = int(parser.parse_args().series)
    missed = []

    def report(what: str, value: float, unit: str = "", limit: float = np.inf) -> None:
        verdict = "" if limit == np.inf else f"{'within' if value < limit else 'MISSES'} {limit:g}"
        print(f"{what:52}{float(f'{value:.3g}'):>12,g} {unit:8}{verdict}", flush=True)
        if value >= limit:
            missed.append(what)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        in_new_process(CELLS, folder / "compile.zarr")
        _, small_peak = in_new_process(series // 10, folder / "small.zarr")
        seconds, peak = in_new_process(series, folder / "large.zarr")
        report(f"Run of {series:,} series", seconds, "s")
        report(f"Driver's peak memory at {series // 10:,} series", small_peak, "MB")
        report(f"Driver's peak memory at {series:,} series", peak, "MB", 1000)
        report("Ratio of the two", peak / small_peak, "", 1.25)
        report("Files and folders", len(list((folder / "large.zarr").rglob("*"))), "", 20_000)
        resumed, _ = in_new_process(series, folder / "large.zarr")
        report("Resuming it when complete, checksums included", resumed, "s", 10)

        report("The same by `sweeps run`, with table and figure", command(series, folder), "s", 10)

        began = time.perf_counter()
        sweeps.plan(config(100 * series))
        report(f"Planning {100 * series:,} series", time.perf_counter() - began, "s", 10)

        written = writer_rate(series, folder / "writer.zarr")
        scheduled = task_rate(min(series // 100, 3000), folder)
    fitted = kernel_rate()
    report("Writer", written, "fits/s")
    report("Scheduler and driver", scheduled, "tasks/s")
    report("One worker (exact, EN and DE, M = 100)", fitted, "fits/s")
    report("Such workers that one driver feeds (extrapolated)", fed(fitted, written, scheduled))
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
