"""Adaptive replicates: a cell stops once P(correct model) is known well enough.

Cells are judged at fixed counts of replicates, on the replicates before that count alone. So
where one stops depends neither on timing, nor on interruptions, nor on the maximum.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from kernels.status import Status
from sweeps.analysis import distinguishability
from sweeps.store import open_cube
from sweeps.store.writer import Writer
from sweeps.sweep.grid import Grid

GROWTH = 1.5


def rounds(grid: Grid, writer: Writer) -> Iterator[tuple[NDArray[np.bool_], range]]:
    """The fits and the replicates of each round. The caller computes one before the next."""
    adaptive, most = grid.sweep.config.adaptive, grid.sweep.config.grid.replicates
    assert adaptive is not None
    active, done, count = grid.wanted, 0, adaptive.min_replicates
    while active.any():
        yield active, range(done, min(count, most))
        if count >= most:
            return
        precise, failed = _judge(grid, count, adaptive.precision)
        # Judging a cell without its failed fits could stop it elsewhere than a clean run would.
        writer.mark_skipped(active & precise & ~failed, count, most)
        active = active & ~precise & ~failed
        done, count = count, math.ceil(count * GROWTH)


def _judge(grid: Grid, count: int, precision: float) -> list[NDArray[np.bool_]]:
    """Where the interval is narrow enough, and where a fit failed; shaped like `grid.wanted`."""
    labels = {dim: axis for dim, axis in grid.axes.items() if dim != "parameter"}
    cube = open_cube(grid.cube.path).sel(labels).isel(replicate=slice(count))
    result = distinguishability(cube)
    low, p, high = result["p_low"], result["p"], result["p_high"]
    precise = (high - p <= precision) & (p - low <= precision)
    # A comparison can have no P, as when it ignores the error in counts that include zeros.
    precise |= p.isnull() & ~p["likelihood"].isin(labels["likelihood"])
    failed = (cube["status"] == Status.FAILED).any(["model", "replicate", "candidate"])
    masks = []
    for flags in (precise, failed.compute(scheduler="threads")):
        mask = np.zeros_like(grid.wanted)
        values = flags.transpose(..., "dt", "M", "likelihood").values
        # The analysis repeats the likelihoods for each comparison; a cell stops for all at once.
        values = values.reshape(*values.shape[:-1], -1, len(labels["likelihood"]))
        mask[grid.where] = values[None, ..., None].all(axis=-3)
        masks.append(mask)
    return masks
