"""What a sweep would take, worked out without running it or writing anything."""

import os
import shutil
import uuid
from dataclasses import dataclass

from dask.system import CPU_COUNT
from rich.filesize import decimal

from kernels.status import Status
from sweeps.config import ConfigLike, load
from sweeps.store.chunking import bytes_per_fit, count_files
from sweeps.store.files import store_path
from sweeps.sweep.backlog import Backlog
from sweeps.sweep.description import attributes_of
from sweeps.sweep.grid import Grid
from sweeps.sweep.jobs import job_script
from sweeps.sweep.pacing import Pace

MOST_REPLICATES = 10_000_000
MOST_FILES = 100_000


@dataclass(frozen=True)
class Plan:
    """The size of a sweep. With `[adaptive]`, the costs are upper bounds.

    Attributes
    ----------
    cells, series, fits : int
        Points of the grid; those times the replicates; those times likelihoods and candidates.
    pending : int
        Fits that the store does not hold yet. `tasks` and `core_hours` are for these.
    tasks : int
        About how many tasks they make, on `[cluster]` at its largest or else on this machine.
    core_hours : float
        A rough estimate of the processor time.
    bytes, files : int
        Size of the filled store before compression, and the most files that it takes.
    job_script : str or None
        What `[cluster]` submits.
    obstacle : str or None
        Why `run` would refuse the sweep: a limit of the store, or the free disk space.
    note : str
        Why the fits are conditional on the first point, if the config did not ask for that.
    """

    cells: int
    series: int
    fits: int
    pending: int
    tasks: int
    core_hours: float
    bytes: int
    files: int
    job_script: str | None
    obstacle: str | None
    note: str = ""


def plan(config: ConfigLike, *, store: str | os.PathLike[str] | None = None) -> Plan:
    """Check a config and estimate its cost, without running it or writing anything.

    Parameters
    ----------
    config : path or mapping
        As for `run`.
    store : path, optional
        Check the config against this store too, and count only the work that it lacks.

    Returns
    -------
    Plan
        `cells`, `series`, `fits`, `pending`, `tasks`, `core_hours`, `bytes`, `files`,
        `job_script`, `obstacle` and `note`.
    """
    sweep = load(config)
    grid = Grid(sweep, store_path(uuid.uuid4().hex if store is None else store))
    backlog, cluster = _backlog(grid), sweep.config.cluster
    threads = cluster.cores * cluster.max_jobs if cluster else CPU_COUNT
    return Plan(
        cells=sweep.cells,
        series=sweep.series,
        fits=sweep.fits,
        pending=backlog.fits,
        tasks=Pace(threads=threads).count_tasks(backlog.seconds, backlog.fits),
        core_hours=backlog.seconds / 3600,
        bytes=round(grid.cube.arrays["status"].size * bytes_per_fit(grid.layout)),
        files=count_files(grid.layout, grid.cube.chunks),
        job_script=job_script(cluster) if cluster else None,
        obstacle=find_obstacle(grid),
        note=sweep.note,
    )


def find_obstacle(grid: Grid) -> str | None:
    """Why the store could not take this sweep, if so."""
    layout, path = grid.layout, grid.cube.path
    if layout.replicates > MOST_REPLICATES:
        return (
            f"grid.replicates is {layout.replicates:,}, beyond the limit of {MOST_REPLICATES:,} "
            "per cell; give fewer."
        )
    if (files := count_files(layout, grid.cube.chunks)) > MOST_FILES:
        remedy = "use a new store, which gets larger chunks, or " if grid.cube.exists else ""
        return (
            f"The store would take {files:,} files, beyond the limit of {MOST_FILES:,}; "
            f"{remedy}split the grid between stores."
        )
    folder = next(folder for folder in (path, *path.parents) if folder.exists())
    free, each = shutil.disk_usage(folder).free, bytes_per_fit(layout)
    if grid.fits * each > free and (needed := _needed(grid) * each) > free:
        return (
            f"The results need {decimal(round(needed))}, but the disk of {folder} has "
            f"only {decimal(free)} free. Choose another store path, or a smaller grid."
        )
    return None


def _needed(grid: Grid) -> int:
    return _backlog(grid).fits if grid.cube.exists else grid.fits


def _backlog(grid: Grid) -> Backlog:
    config = grid.sweep.config
    # Under any other config than the one that skipped a fit, it may be needed.
    same = grid.cube.attributes.get("config") == attributes_of(grid.sweep, grid.layout)["config"]
    redo = [] if config.adaptive and same else [Status.SKIPPED]
    return Backlog(grid, grid.wanted, grid.replicates, redo)
