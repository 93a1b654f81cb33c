"""How far a sweep is, read from its statuses alone and safe during a run."""

import os
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from kernels.status import Status
from sweeps.store.cube import Cube, DamagedChunk
from sweeps.store.failures import failure_reasons
from sweeps.store.files import store_path
from sweeps.store.layout import Layout
from sweeps.store.lock import is_locked


@dataclass(frozen=True)
class Summary:
    """`counts` is over (likelihood, status); fits in a damaged status chunk count as pending."""

    layout: Layout
    counts: NDArray[np.int64]
    damaged_chunks: int
    running: bool | None
    reasons: list[str]


def summarise(store: str | os.PathLike[str]) -> Summary:
    """Count the fits of each status."""
    cube = Cube(store_path(store))
    counts = np.zeros((cube.layout.sizes["likelihood"], len(Status)), np.int64)
    damaged = 0
    for tile in cube.tiles():
        try:
            status = cube.read("status", tile) if cube.files("status", tile) else None
        except DamagedChunk:
            status, damaged = None, damaged + 1
        if status is not None:
            for row, code in product(range(status.shape[-2]), range(1, status.max() + 1)):
                counts[tile[-2].start + row, code] += np.count_nonzero(status[..., row, :] == code)
    counts[:, Status.PENDING] = cube.arrays["status"].size // len(counts) - counts.sum(axis=1)
    reasons = failure_reasons(cube.path) if counts[:, Status.FAILED].any() else []
    return Summary(cube.layout, counts, damaged, is_locked(cube.path), reasons)
