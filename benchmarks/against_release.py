"""Race this checkout against a release, turn by turn. It takes about eight minutes.

The release is exported from git into build/. Commands are timed by the clock, so they need two
quiet cores; calls are timed by the CPU they use. It exits with 1 if the two disagree on a result.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

RELEASES = {"0.1": "b3fbb16", "0.2": "733ed14"}
CHECKOUT = Path(__file__).resolve().parents[1]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
# Of log-likelihoods, and of the last points of series.
SAME_FIT, SAME_SERIES = 1e-3, 1e-9


class Case(NamedTuple):
    """See `race_cases.prepare`."""

    task: str
    model: str
    spacing: str
    dt: float
    M: int
    series: int
    D: float = 0.2


CALLS = {
    "fits": [
        *(Case("fit", "EN", "even", dt, 100, 100) for dt in (0.01, 0.5, 5.0)),
        Case("fit singly", "EN", "even", 0.5, 100, 50),
        Case("fit", "EN", "even", 0.5, 1000, 20),
        *(Case("fit singly", "EN", "even", dt, 10_000, 4) for dt in (0.01, 0.5, 5.0)),
        Case("fit singly", "EN", "even", 0.5, 100_000, 1),
        Case("fit", "DE", "even", 0.5, 100, 300),
        Case("fit", "DE", "even", 0.5, 10_000, 10),
    ],
    "simulation": [
        *(Case("simulate", "EN", "even", dt, 1000, 256) for dt in (0.01, 0.5, 5.0)),
        Case("simulate", "EN", "even", 0.5, 100_000, 1),
        Case("simulate", "CKLS", "random", 0.5, 1000, 256),
    ],
    "error": [  # Version 0.1 has none of this.
        *(Case("fit under error", "OU", "even", 0.5, M, 10) for M in (100, 1000)),
        Case("fit under error", "OU", "random", 0.5, 10_000, 2),
        *(Case("fit under error", model, "even", 0.2, 100, 8, D=0.8) for model in ("EN", "DE")),
        Case("likelihood", "EN", "even", 0.5, 100, 100),
        Case("verdict", "EN", "even", 0.1, 300, 3, D=0.8),
    ],
    "others": [
        *(Case("fit", model, "even", 0.5, 100, 20) for model in ("CKLS", "theta-logistic")),
        Case("fit", "theta-logistic", "even", 0.1, 300, 20),
        *(Case("fit", model, "even", 0.5, 10_000, 2) for model in ("CKLS", "theta-logistic")),
        Case("fit", "EN", "even", 0.5, 10_000, 3, D=1.5),
        Case("fit", "EN", "random", 0.5, 100, 20),
        *(Case("fit", "EN", spacing, 0.5, 10_000, 2) for spacing in ("jittered", "random")),
    ],
}
FIRST_FIT = """
import sweeps
sweeps.fit("EN", [2.0, 2.2, 2.1, 1.8, 1.9, 2.3, 2.2], dt=0.5)
"""
SWEEP = """
seed = 1
likelihoods = ["exact"]
params = {{ mu = 2.0, k = 1.0, D = 0.2 }}
grid = {{ model = ["EN", "DE"], dt = {dt}, M = {M}, replicates = {replicates} }}
"""
# Preloaded into the workers, to note when each task is finished.
STOPWATCH = """
import time
from distributed import WorkerPlugin

class Stopwatch(WorkerPlugin):
    def setup(self, worker):
        self.worker = worker

    def transition(self, key, start, finish, **details):
        if (start, finish) == ("executing", "memory"):
            with open("finished", "a") as file:
                print(time.time(), file=file)

async def dask_setup(worker):
    await worker.plugin_add(Stopwatch(), name="stopwatch")
"""


class Side(NamedTuple):
    """A version of the package, and a folder in which to run it."""

    environment: dict[str, str]
    folder: Path

    def run(self, *arguments: str, **settings: str) -> float:
        """Seconds that a Python command takes."""
        began, environment = time.time(), self.environment | settings
        command, quiet = [sys.executable, *arguments], subprocess.DEVNULL
        subprocess.run(command, env=environment, cwd=self.folder, stdout=quiet, check=True)
        return time.time() - began

    def sweep(self, grid: dict[str, Any], **settings: str) -> tuple[float, Path]:
        """Seconds that `sweeps run` takes on two workers, and its cube."""
        store = Path(tempfile.mkdtemp(dir=self.folder), "cube.zarr")
        (self.folder / "sweep.toml").write_text(SWEEP.format(**grid))
        command = "-m", "sweeps", "run", "sweep.toml", "--store", str(store), "--workers=2"
        return self.run(*command, **settings), store


def exported(commit: str) -> Path:
    folder = CHECKOUT / "build" / commit
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def report(work: str, seconds: Any, difference: float | None = None) -> None:
    old, new = (f"{each:.3g} s" if each > 0.9 else f"{1e3 * each:.3g} ms" for each in seconds)
    differ = "" if difference is None else f"{difference:.0e}"
    print(f"| {work} | {old} | {new} | {seconds[0] / seconds[1]:.2f}× | {differ} |", flush=True)


def largest_difference(old: Any, new: Any) -> float:
    """NaN if only one of them has a result somewhere."""
    old, new = np.asarray(old), np.asarray(new)
    return float(np.where(np.isnan(old) & np.isnan(new), 0.0, np.abs(new - old)).max())


def race_calls(sides: list[Side], cases: list[Case], rounds: int = 4) -> bool:
    """Each keeps its best time for a series."""
    agree, command = True, [sys.executable, str(Path(__file__).with_name("race_cases.py"))]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        racers: list[Any] = [
            stack.enter_context(subprocess.Popen(command, env=environment, cwd=folder, **pipes))
            for environment, folder in sides
        ]
        for case in cases:
            best, results = np.full(2, np.inf), [None, None]
            for index, racer in [*enumerate(racers)] * rounds:
                print(json.dumps(case), file=racer.stdin, flush=True)
                seconds, results[index] = json.loads(racer.stdout.readline())
                best[index] = min(best[index], seconds / case.series)
            difference = largest_difference(*results)
            agree &= difference < (SAME_SERIES if case.task == "simulate" else SAME_FIT)
            work = f"{case.task} {case.model}, D = {case.D}, {case.spacing} dt = {case.dt:g}"
            report(f"{work}, {case.series} × {case.M} points", best, difference)
    return agree


def race_compiling(sides: list[Side]) -> bool:
    """Later races go on with the caches that this one fills."""
    for side in sides:
        side.environment["NUMBA_CACHE_DIR"] = str(side.folder / "cache")
    report("The first fit, compiling included", [side.run("-c", FIRST_FIT) for side in sides])
    return True


def race_start(sides: list[Side], rounds: int = 3) -> bool:
    """The first round may have to compile."""
    best = np.full(2, np.inf)
    for index, side in [*enumerate(sides)] * rounds:
        (side.folder / "stopwatch.py").write_text(STOPWATCH)
        (side.folder / "finished").unlink(missing_ok=True)
        preload, began = json.dumps([str(side.folder / "stopwatch.py")]), time.time()
        side.sweep(
            {"dt": 0.5, "M": 100, "replicates": 20}, DASK_DISTRIBUTED__WORKER__PRELOAD=preload
        )
        first = min(map(float, (side.folder / "finished").read_text().split()))
        best[index] = min(best[index], first - began)
    report("From the command to the first finished task", best)
    return True


def race_sweep(sides: list[Side], replicates: int) -> bool:
    for side in sides:
        side.sweep({"dt": 0.5, "M": 100, "replicates": 2})  # Compiles.
    grid = {"dt": [0.01, 0.5, 5.0], "M": [1000, 10_000], "replicates": replicates}
    seconds, stores = zip(*(side.sweep(grid) for side in sides), strict=True)
    cubes = (xr.open_zarr(store, consolidated=False) for store in stores)
    difference = largest_difference(*(cube["loglik"].values for cube in cubes))
    report(f"A whole sweep, {replicates} replicates", seconds, difference)
    return difference < SAME_FIT


def main() -> None:
    races: dict[str, Callable[[], bool]] = {
        "compiling": lambda: race_compiling(sides),
        **{name: lambda name=name: race_calls(sides, CALLS[name]) for name in CALLS},  # type: ignore[misc]
        "start": lambda: race_start(sides),
        "sweep": lambda: race_sweep(sides, options.replicates),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("races", nargs="*", help=f"any of {', '.join(races)}; by default all")
    parser.add_argument("--replicates", type=int, default=800, help="of the whole sweep")
    parser.add_argument("--release", type=Path, help="a folder that holds the release already")
    parser.add_argument("--version", choices=RELEASES, default="0.2", help="the release to export")
    options = parser.parse_args()
    if options.version == "0.1":
        del races["error"]
    if unknown := set(options.races) - set(races):
        parser.error(f"There is no race {unknown.pop()!r}. Choose from {', '.join(races)}.")

    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        sides = []
        release = options.release or exported(RELEASES[options.version])
        for root, folder in ((release, old), (CHECKOUT, new)):
            path = os.pathsep.join(filter(None, [str(root.resolve()), os.getenv("PYTHONPATH")]))
            sides.append(Side({**os.environ, **ONE_THREAD, "PYTHONPATH": path}, Path(folder)))
        print("| Work | Release | Now | Ratio | Largest difference |\n|---|---|---|---|---|")
        agreed = [race() for name, race in races.items() if name in (options.races or races)]
    sys.exit(not all(agreed))


if __name__ == "__main__":
    main()
