"""What is still to be computed, cut into tasks as they are needed.

Only one chunk's statuses are in memory at a time, so the size of the sweep does not matter.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.status import Status
from sweeps.store.cube import DamagedChunk, Region
from sweeps.sweep.grid import Grid
from sweeps.sweep.tasks import Piece, Task

PIECE_OVERHEAD = 1e-3
NEARLY_FULL = 0.7


class Backlog:
    """The fits among `wanted` and `replicates` that are pending or have a status in `redo`.

    `fits` and `seconds` count what has not been taken yet. `failed` counts the failed fits
    that are left as they are.
    """

    def __init__(
        self, grid: Grid, wanted: NDArray[np.bool_], replicates: range, redo: Collection[Status]
    ) -> None:
        self._grid, self._wanted, self._replicates = grid, wanted, replicates
        self._undone = np.isin(np.arange(256), [Status.PENDING, *redo])
        self.fits, self.seconds, self.failed = 0, 0.0, 0
        cost_per_series = {}
        blocks = {_corner(tile): tile[:-2] for tile in grid.tiles(wanted, replicates)}
        for corner, block in blocks.items():
            fits, series, failed = self._count(block)
            self.failed += failed
            if series.any():
                seconds = (fits * grid.fit_seconds[block[:-1]]).sum()
                seconds += (series * grid.simulation_seconds[block[:-1]]).sum()
                self.fits += int(fits.sum())
                self.seconds += float(seconds)
                cost_per_series[corner] = seconds / series.sum()
        # Costliest first, so that the run does not end with one long task on one worker.
        order = sorted(cost_per_series, key=lambda corner: -round(cost_per_series[corner], 9))
        self._pieces = (piece for corner in order for piece in self._cut(blocks[corner]))
        self._started: tuple[Piece, float] | None = None

    def take(self, seconds: float, most_fits: int) -> Task | None:
        """The next task, of about this estimated cost; None when all is taken."""
        pieces: list[Piece] = []
        cost, fits = 0.0, 0
        while entry := self._started or next(self._pieces, None):
            piece, each = self._started = entry
            time_left = seconds - cost - len(pieces) * PIECE_OVERHEAD
            room = int(min(time_left / each, (most_fits - fits) / len(piece.slots)))
            # A piece that is split is written twice, which a task that is nearly full can spare.
            nearly_full = max(cost / seconds, fits / most_fits) > NEARLY_FULL
            if pieces and room < (len(piece.replicates) if nearly_full else 1):
                break
            now, later = piece.replicates[: max(room, 1)], piece.replicates[max(room, 1) :]
            self._started = (replace(piece, replicates=later), each) if later else None
            pieces.append(replace(piece, replicates=now))
            cost += each * len(now)
            fits += len(piece.slots) * len(now)
        self.seconds -= cost
        self.fits -= fits
        return Task(self._grid.recipe, pieces, cost) if pieces else None

    def _rows(self, block: Region) -> range:
        first, last = block[-1].start, block[-1].stop
        return range(max(first, self._replicates.start), min(last, self._replicates.stop))

    def _status(self, block: Region) -> NDArray[np.uint8] | None:
        """A block's statuses for all likelihoods and candidates; None if it has none on disk."""
        cube = self._grid.cube
        tiles = [tile for tile in cube.tiles(block) if cube.files("status", tile)]
        if not tiles:
            return None
        shape = (*(part.stop - part.start for part in block), *self._wanted.shape[-2:])
        status = np.zeros(shape, np.uint8)
        for tile in tiles:
            try:
                status[..., tile[-2], tile[-1]] = cube.read("status", tile)
            except DamagedChunk:  # A run has repaired it by now, and a plan counts it as pending.
                continue
        rows, first = self._rows(block), block[-1].start
        return status[..., rows.start - first : rows.stop - first, :, :]

    def _count(self, block: Region) -> tuple[Any, Any, int]:
        """Undone fits by (cell, slot), undone series by cell, and the failed fits left alone."""
        wanted, status = self._wanted[block[:-1]], self._status(block)
        if status is None:
            rows = len(self._rows(block))
            return wanted * rows, wanted.any(axis=(-2, -1)) * rows, 0
        wanted = wanted[..., None, :, :]
        undone = self._undone[status] & wanted
        failed = int(np.count_nonzero((status == Status.FAILED) & wanted & ~undone))
        if not undone.any():
            return np.zeros(0, np.int64), np.zeros(0, np.int64), failed
        return undone.sum(axis=-3), undone.any(axis=(-2, -1)).sum(axis=-1), failed

    def _cut(self, block: Region) -> Iterator[tuple[Piece, float]]:
        """A block's pieces, costliest cell first, each with its seconds per series."""
        grid, rows = self._grid, self._rows(block)
        wanted, status = self._wanted[block[:-1]], self._status(block)
        cost = (grid.fit_seconds[block[:-1]] * wanted).sum(axis=(-2, -1))
        for flat in np.argsort(-cost, axis=None, kind="stable")[: np.count_nonzero(cost)]:
            local = np.unravel_index(flat, cost.shape)
            index = tuple(int(i + part.start) for i, part in zip(local, block, strict=False))
            pending = np.ones((1, 1, 1), bool) if status is None else self._undone[status[local]]
            undone = pending & wanted[local]
            changes = np.flatnonzero((undone[1:] != undone[:-1]).any(axis=(1, 2))) + 1
            for start, stop in pairwise([0, *changes.tolist(), len(rows)]):
                if slots := [(int(a), int(b)) for a, b in np.argwhere(undone[start])]:
                    each = (
                        grid.simulation_seconds[index]
                        + grid.fit_seconds[index][undone[start]].sum()
                    )
                    yield Piece(grid.cell(index), rows[start:stop], slots), float(each)


def _corner(tile: Region) -> tuple[int, ...]:
    return tuple(part.start for part in tile[:-2])
