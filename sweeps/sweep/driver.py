"""Running a sweep: check everything, take the store, and compute what it lacks."""

import math
import os
import warnings
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import cache
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from distributed import Client
from numpy.typing import NDArray

import sweeps.store
from kernels.status import Status
from sweeps.config import ConfigLike, Sweep, load
from sweeps.engines.compiling import compiling, parts_for
from sweeps.errors import InputError
from sweeps.progress import progress_bar
from sweeps.store.failures import failure_log
from sweeps.store.files import store_path
from sweeps.store.lock import locked
from sweeps.store.metadata import read_root
from sweeps.store.writer import Writer
from sweeps.sweep.backlog import Backlog
from sweeps.sweep.connection import configured_security, connect
from sweeps.sweep.description import versions
from sweeps.sweep.dispatch import Dispatcher, Pool, check_workers
from sweeps.sweep.filling import Filler
from sweeps.sweep.grid import Grid
from sweeps.sweep.jobqueue import batch_pool
from sweeps.sweep.jobs import check_cluster
from sweeps.sweep.mapping import Placement
from sweeps.sweep.pacing import Pace
from sweeps.sweep.parts import WHOLE, Part, parse_part
from sweeps.sweep.planning import find_obstacle
from sweeps.sweep.stopping import (
    RunError,
    disk_errors_explained,
    interrupt,
    signals_deferred,
    signals_handled,
)
from sweeps.sweep.template import stop_template

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Options(Placement):
    """How to run; see `run`. None of this changes a result."""

    retry_failed: bool = False
    task_seconds: float | None = None
    part: Part | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        seconds = self.task_seconds
        if seconds is not None and not (isinstance(seconds, Real) and 0 < seconds < math.inf):
            raise InputError(f"task_seconds is {seconds!r}; give a positive number.")


@dataclass(frozen=True)
class Tally:
    """Of the `fits` that a run was asked for, those it computed and those that stand as failed."""

    computed: int
    failed: int
    fits: int


def run(
    config: ConfigLike,
    *,
    store: str | os.PathLike[str],
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    task_seconds: float | None = None,
    progress: bool = True,
    part: str | tuple[int, int] | None = None,
) -> "xr.Dataset":
    """Run a sweep, computing only what the store lacks.

    The store is created, resumed or extended as needed. The results depend on the config
    alone, not on the workers, the batching or any interruption.

    Parameters
    ----------
    config : path or mapping
        A TOML file, or a mapping with the same keys. A mapping may also hold arrays, and
        `Model`, `Prior` and likelihood objects.
    store : path
        The folder of the cube. Only this process needs to see it.
    client : distributed.Client, optional
        Run on this client's workers, and leave it open.
    workers : int, optional
        Run on this many local processes.
    scheduler : str or path, optional
        Run on the Dask scheduler at this address, or in this scheduler file. Without any of the
        three, the config's `[cluster]` is started, or else a local process for each core.
    retry_failed : bool
        Compute again the fits whose status is FAILED.
    task_seconds : float, optional
        The longest a task should take. By default 2 seconds, and more beyond 100 threads.
    progress : bool
        Show a progress bar on standard error.
    part : str or pair of int, optional
        "I/N" or (I, N): compute only share I of N, counted from 1, and start no `[cluster]`.
        Give each part a store of its own, and `merge` them.

    Returns
    -------
    xarray.Dataset
        The whole cube, as from `open_cube`. If fits have failed, a RuntimeWarning says so.

    Raises
    ------
    InputError
        If the config is wrong or contradicts the store, or another run is writing to it.
    RuntimeError
        If the disk or the cluster fails. As after Ctrl-C, the same call resumes.
    """
    share = None if part is None else parse_part(part)
    options = Options(client, workers, scheduler, progress, retry_failed, task_seconds, share)
    path = store_path(store)
    tally = execute(load(config), path, options)
    if tally.failed:
        warnings.warn(
            f"{tally.failed:,} fits failed; the reasons are in {failure_log(path)}. "
            "Pass retry_failed=True to compute them again.",
            RuntimeWarning,
            stacklevel=2,
        )
    return sweeps.store.open_cube(path)


def execute(sweep: Sweep, store: Path, options: Options) -> Tally:
    """Bring the store up to `sweep`. Whatever can be refused is, before anything is written."""
    with signals_handled(interrupt), ExitStack() as stack:
        seen = read_root(store)
        finish_compiling = stack.enter_context(_compiling_for(sweep, options))
        grid = _checked_grid(sweep, store, options)
        start_pool = _prepare_pool(sweep, options, stack, finish_compiling)
        confirm_lock = stack.enter_context(locked(store))
        if read_root(store) != seen:  # Another run got in before the lock was ours.
            grid = _checked_grid(sweep, store, options)
        with disk_errors_explained(store):
            if not grid.cube.exists:
                grid.cube.record_versions(versions())
            grid.commit()
            return _fill(grid, Writer(grid.cube, confirm_lock), start_pool, options)


def _checked_grid(sweep: Sweep, store: Path, options: Options) -> Grid:
    grid = Grid(sweep, store, options.part or WHOLE)
    if obstacle := find_obstacle(grid):
        raise InputError(obstacle)
    return grid


def _compiling_for(sweep: Sweep, options: Options) -> AbstractContextManager[Callable[[], None]]:
    """For workers of our own. It begins early, since laying out the grid compiles τ meanwhile."""
    parts = parts_for(sweep.exposed(sweep.fitted.values()), sweep.exposed(sweep.simulated.values()))
    return compiling(() if options.is_remote else parts, progress=options.progress)


def _prepare_pool(
    sweep: Sweep, options: Options, stack: ExitStack, finish_compiling: Callable[[], None]
) -> Callable[[], Pool]:
    """Check the place to run. A cluster of our own starts only once there is work for it."""
    if options.is_remote:
        client = stack.enter_context(connect(options.client, scheduler=options.scheduler))
        check_workers(client)
        return lambda: Pool(client)
    # A part is a batch job itself.
    cluster = sweep.config.cluster if options.workers is None and not options.part else None
    if cluster:
        check_cluster(cluster)
        stop_template()
    else:
        configured_security()

    def start() -> Pool:
        finish_compiling()
        try:
            with signals_deferred():  # Dask cannot tidy up a cluster that is half started.
                if cluster:
                    return stack.enter_context(batch_pool(cluster))
                return Pool(stack.enter_context(connect(workers=options.workers)))
        except OSError as error:
            raise RunError(f"Cannot start the workers: {error}") from error

    return start


def _fill(grid: Grid, writer: Writer, start_pool: Callable[[], Pool], options: Options) -> Tally:
    cube = grid.cube
    for tile in grid.tiles(grid.wanted, grid.replicates):
        writer.verify(tile)

    @cache
    def filler() -> Filler:
        cube.record_versions(versions())
        return Filler(Dispatcher(start_pool(), Pace(options.task_seconds)), writer)

    # A skipped fit that is asked for is needed after all: the target precision has changed.
    redo = [Status.SKIPPED, *([Status.FAILED] if options.retry_failed else [])]
    computed, failed, repairs = 0, 0, None
    while repairs != writer.repairs:  # A chunk damaged during the run takes results with it.
        failed, repairs = 0, writer.repairs
        for wanted, replicates in _rounds(grid, writer):
            backlog = Backlog(grid, wanted, replicates, redo)
            failed += backlog.failed
            if backlog.fits:
                computed += backlog.fits
                title = (
                    "Sweep"
                    if replicates == grid.replicates
                    else f"To {replicates.stop:,} replicates"
                )
                running = filler()
                with progress_bar(backlog.seconds, title, enabled=options.progress) as advance:
                    failed += running.run(backlog, advance)
    return Tally(computed, failed, grid.fits)


def _rounds(grid: Grid, writer: Writer) -> Iterable[tuple[NDArray[np.bool_], range]]:
    if grid.sweep.config.adaptive is None:
        return [(grid.wanted, grid.replicates)]
    from sweeps.sweep.adaptive import rounds  # Late, as it loads xarray and the analysis.

    return rounds(grid, writer)
