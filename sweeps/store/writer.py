"""Writing results. `status` alone says what is done, so it reaches the disk after the values."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.status import FITTED, Status
from sweeps.store.cube import Cube, DamagedChunk, Region, checksum_holds
from sweeps.store.files import patiently, sync_folder
from sweeps.store.layout import RESULTS

SHORTEST_INTERVAL = 2.0
LONGEST_INTERVAL = 30.0
# Tiles share no file, so one can be compressed while another waits for the disk.
TILES_AT_ONCE = 8

log = logging.getLogger("sweeps")
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Patch:
    """Results for consecutive replicates of one cell, within one chunk.

    `values` holds each result over (replicate, likelihood, candidate), and `estimate` over
    parameter too, in the cube's order. Entries whose status is PENDING are not written.
    """

    cell: tuple[int, ...]
    start: int
    values: Arrays


class Writer:
    """Collects patches, and writes each chunk that they touch once per flush.

    `confirm_lock` is called before each change on disk, and raises to prevent it.
    """

    def __init__(self, cube: Cube, confirm_lock: Callable[[], None] = lambda: None) -> None:
        self.cube, self._confirm_lock = cube, confirm_lock
        self.repairs = 0
        self._patches: list[Patch] = []
        self._bytes = 0
        self._due = time.monotonic() + SHORTEST_INTERVAL
        axes, layout = cube.layout.axes, cube.layout
        self._applies = {
            name: np.array(
                [
                    [layout.applies(name, a, b) for b in axes["candidate"]]
                    for a in axes["likelihood"]
                ]
            )
            for name in RESULTS
        }
        fitted = [layout.settings["candidates"][label]["parameters"] for label in axes["candidate"]]
        self._has_parameter = np.array([np.isin(axes["parameter"], names) for names in fitted])

    def add(self, patches: Iterable[Patch]) -> None:
        """Keep `patches` for the next flush."""
        for patch in patches:
            self._patches.append(patch)
            self._bytes += sum(values.nbytes for values in patch.values.values())

    def flush_if_due(self, most_bytes: int) -> None:
        """Flush every few seconds; less often on a slow disk, sooner if much has arrived."""
        if self._patches and (time.monotonic() > self._due or self._bytes > most_bytes):
            self.flush()

    def flush(self) -> None:
        """Put every patch on disk."""
        began = time.monotonic()
        steps = [self.cube.chunks[dim] for dim in self.cube.layout.fit_dims[:-2]]
        groups = defaultdict(list)
        for patch in self._patches:
            index = (*patch.cell, patch.start)
            groups[tuple(i - i % step for i, step in zip(index, steps, strict=True))].append(patch)
        with ThreadPoolExecutor(TILES_AT_ONCE) as pool:
            writes = [
                pool.submit(self._write_tile, tile, patches)
                for corner, patches in groups.items()
                for tile in self.cube.tiles_at(corner)
            ]
        for write in writes:
            write.result()
        self._patches, self._bytes = [], 0
        now = time.monotonic()
        self._due = now + min(max(SHORTEST_INTERVAL, 4 * (now - began)), LONGEST_INTERVAL)

    def verify(self, tile: Region) -> None:
        """Repair a tile if need be."""
        try:
            self.check(tile)
        except DamagedChunk as damage:
            self._reset(tile, damage)

    def check(self, tile: Region) -> None:
        """DamagedChunk if a tile is. One with all its files and checksums is not decoded."""
        files = {name: self.cube.files(name, tile) for name in RESULTS}
        if not any(files.values()):
            return
        complete = all(
            len(files[name]) == math.prod(self.cube.arrays[name].cdata_shape[len(tile) :])
            for name in self._kept(tile)
        )
        if not (complete and all(map(checksum_holds, chain(*files.values())))):
            self._read_whole(tile)

    def read_checked(self, tile: Region, names: Iterable[str] = RESULTS) -> Arrays:
        """A tile's results. If any of its chunks is damaged or lost, all become pending."""
        try:
            return self._read_whole(tile, names)
        except DamagedChunk as damage:
            self._reset(tile, damage)
        return self._read_whole(tile, names)

    def replace(self, tile: Region, arrays: Arrays) -> None:
        """Write a whole tile, unless the store has these statuses already."""
        if not np.array_equal(arrays["status"], self.read_checked(tile)["status"]):
            self._write_results(tile, arrays)

    def mark_skipped(self, cells: NDArray[np.bool_], start: int, stop: int) -> None:
        """Mark as not needed what is pending of these replicates, where `cells` is true.

        `cells` has the dimensions of `status` without `replicate`.
        """
        every_cell = (slice(None),) * (cells.ndim - 2)
        for tile in self.cube.tiles((*every_cell, slice(start, stop))):
            *cell, replicates, likelihoods, candidates = tile
            chosen = cells[(*cell, None, likelihoods, candidates)]
            if not chosen.any():
                continue
            replicate = np.arange(replicates.start, replicates.stop)[:, None, None]
            status = self.read_checked(tile)["status"]
            chosen = chosen & (status == Status.PENDING) & (start <= replicate) & (replicate < stop)
            if chosen.any():
                status[chosen] = Status.SKIPPED
                self._write("status", tile, status)

    def _write_tile(self, tile: Region, patches: list[Patch]) -> None:
        fits = (slice(None), *tile[-2:])
        patches = [patch for patch in patches if patch.values["status"][fits].any()]
        if not patches:
            return
        arrays = self.read_checked(tile, self._kept(tile))
        for patch in patches:
            new = patch.values["status"][fits] != Status.PENDING
            all_new = new.all()  # The usual case, and ten times as quick to copy.
            index = zip((*patch.cell, patch.start), tile, strict=False)
            *cell, row = (i - part.start for i, part in index)
            for name, values in arrays.items():
                where = True if all_new else new[..., None] if name == "estimate" else new
                rows = values[(*cell, slice(row, row + len(new)))]
                np.copyto(rows, patch.values[name][fits], where=where)
        self._write_results(tile, arrays)

    def _write_results(self, tile: Region, arrays: Arrays) -> None:
        for name in self._kept(tile):
            self._write(name, tile, arrays[name])

    def _kept(self, tile: Region) -> list[str]:
        """The results that have files for this tile, with `status` last."""
        return [name for name in RESULTS if self._applies[name][tile[-2:]].any()]

    def _write(self, name: str, tile: Region, values: NDArray[Any]) -> None:
        self._confirm_lock()
        self.cube.arrays[name][tile] = values
        for folder in {file.parent for file in self.cube.files(name, tile)}:
            sync_folder(folder)

    def _reset(self, tile: Region, damage: DamagedChunk) -> None:
        log.warning("A chunk is damaged (%s). Its entries will be computed again.", damage)
        self._confirm_lock()
        self.repairs += 1
        for name in reversed(RESULTS):  # status first
            for file in self.cube.files(name, tile):
                patiently(file.unlink)
                sync_folder(file.parent)

    def _read_whole(self, tile: Region, names: Iterable[str] = RESULTS) -> Arrays:
        """zarr reads a lost file as fill values, so compare with what `status` promises."""
        arrays = {name: self.cube.read(name, tile) for name in names}
        status = arrays["status"]
        scored = np.isin(status, FITTED)
        for name, applies in self._applies.items():
            if not self.cube.files(name, tile) and (scored & applies[tile[-2:]]).any():
                raise DamagedChunk(f"{name}: a file is missing")
        # Parameters appended later have files of their own.
        if self.cube.arrays["estimate"].cdata_shape[-1] > 1:
            lost = np.isnan(arrays["estimate"]) & self._has_parameter[tile[-1]]
            if (lost.any(axis=-1) & (status == Status.OK)).any():
                raise DamagedChunk("estimate: a file is missing")
        return arrays
