"""One cube from several of the same seed and settings."""

import json
import os
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernels.status import Status
from sweeps.dimensions import EXPOSURE, spelled
from sweeps.errors import InputError
from sweeps.store import open_cube
from sweeps.store.cube import Cube, Region
from sweeps.store.failures import copy_failures
from sweeps.store.files import store_path
from sweeps.store.inputs import InputCube, Positions, indexes_of, open_input
from sweeps.store.layout import RESULTS, SWEPT, Layout
from sweeps.store.lock import locked
from sweeps.store.metadata import read_root
from sweeps.store.summary import summarise
from sweeps.store.writer import Arrays, Writer
from sweeps.sweep import description
from sweeps.sweep.grid import check_cube_size
from sweeps.sweep.stopping import disk_errors_explained

# Of two entries for one fit, the higher ranking stands. Two results must be the same.
_RESULT = 3
_RANK = np.full(256, _RESULT, np.uint8)
_RANK[[Status.PENDING, Status.FAILED, Status.SKIPPED]] = 0, 1, 2
# Between processors, τ differs in its last digits.
_SAME_TAU = 1e-6


def merge(stores: Iterable[str | os.PathLike[str]], *, store: str | os.PathLike[str]) -> xr.Dataset:
    """Gather the fits of several cubes in one, such as those of `run(..., part=)`.

    The result is the cube that one run would have made of the same fits, to the bit, and can be
    resumed and extended. The sources are only read.

    Parameters
    ----------
    stores : sequence of paths
        Cubes of one seed and the same settings, in any form that `open_cube` opens. Their grids
        may differ and overlap.
    store : path
        The cube to create, or to add to.

    Returns
    -------
    xarray.Dataset
        As from `open_cube`. If fits are pending or have failed, a RuntimeWarning says so.

    Raises
    ------
    InputError
        Before anything is written, if seeds or settings differ, if two cubes disagree about a
        fit, or if one is damaged.
    """
    path = store_path(store)
    merge_into(stores, path)
    if gaps := describe_gaps(path):
        warnings.warn(gaps, RuntimeWarning, stacklevel=2)
    return open_cube(path)


def merge_into(stores: Iterable[str | os.PathLike[str]], path: Path) -> None:
    """`merge`, without opening the result."""
    if isinstance(stores, str | os.PathLike) or not isinstance(stores, Iterable):
        raise InputError(f"stores is {stores!r}; give a list of paths.")
    sources = [open_input(each) for each in stores]
    if not sources:
        raise InputError("There are no stores to merge; give at least one.")
    seen = read_root(path)
    merger = _Merger(sources, path)
    with locked(path) as confirm_lock, disk_errors_explained(path):
        if read_root(path) != seen:  # A run got in before the lock was ours.
            merger = _Merger(sources, path)
        merger.write(Writer(merger.cube, confirm_lock))


def describe_gaps(path: Path) -> str:
    """What a merged cube still lacks; empty if nothing."""
    counts = summarise(path).counts.sum(axis=0)
    pending, failed = counts[Status.PENDING], counts[Status.FAILED]
    if not pending + failed:
        return ""
    return (
        f"Of {counts.sum():,} fits, {pending:,} are pending and {failed:,} have failed. "
        "Merge the missing parts into the same store, or finish it with `sweeps run`."
    )


class _Merger:
    """Checks everything as it is made, so that a refusal comes before the first write."""

    def __init__(self, sources: list[InputCube], path: Path) -> None:
        exists = read_root(path) is not None
        self.sources = [open_input(path), *sources] if exists else sources
        layout = _union(self.sources)
        check_cube_size(layout, path)
        self.cube = Cube(path, layout)
        self.labels = indexes_of(self.cube.layout)
        self.tau = self._known_tau()
        self.contributors = self._contributors()
        for corner in self.contributors:
            self._gather(corner)

    def write(self, writer: Writer) -> None:
        cube = self.cube
        cube.commit(description.descriptors_of(cube.layout, self.tau), self._attributes())
        has_failed = False
        for corner in self.contributors:
            tile, arrays = self._gather(corner)
            writer.replace(tile, arrays)
            has_failed |= bool((arrays["status"] == Status.FAILED).any())
        if has_failed:
            copy_failures([source.path for source in self.sources if source.path], cube.path)

    def _contributors(self) -> dict[tuple[int, ...], dict[InputCube, None]]:
        """For each chunk of the new cube, by its first corner, the sources with fits for it."""
        contributors: dict[tuple[int, ...], dict[InputCube, None]] = defaultdict(dict)
        for source in self.sources:
            for region in source.occupied():
                edges = []
                for dim, part in zip(self.cube.layout.fit_dims, region, strict=True):
                    positions = self.labels[dim].get_indexer(source.labels[dim][part])
                    edges.append(np.unique(positions - positions % self.cube.chunks[dim]).tolist())
                for corner in product(*edges):
                    contributors[corner][source] = None
        return contributors

    def _overlap(self, source: InputCube, tile: Region) -> tuple[Positions, Positions]:
        """The labels that a source shares with a tile: their positions in the one and the other."""
        parts = dict(zip(self.cube.layout.fit_dims, tile, strict=False))
        theirs, ours = {}, {}
        for dim, labels in self.labels.items():
            found = source.labels[dim].get_indexer(labels[parts.get(dim, slice(None))])
            ours[dim] = np.flatnonzero(found >= 0)
            theirs[dim] = found[ours[dim]]
        return theirs, ours

    def _gather(self, corner: tuple[int, ...]) -> tuple[Region, Arrays]:
        """A chunk of the new cube."""
        (tile,) = self.cube.tiles_at(corner)
        arrays = {name: self.cube.blank(name, tile) for name in RESULTS}
        contributors = list(self.contributors[corner])
        origin = np.zeros(arrays["status"].shape, np.intp)
        for number, source in enumerate(contributors):
            given = self._fits_of(source, tile)
            rank, standing = _RANK[given["status"]], _RANK[arrays["status"]]
            if (twice := (rank == _RESULT) & (standing == _RESULT)).any():
                for clash in np.argwhere(twice & _differ(given, arrays))[:1]:
                    raise self._disagreement(contributors[origin[*clash]], source, clash + corner)
            better = rank > standing
            origin[better] = number
            for name, values in arrays.items():
                values[better] = given[name][better]
        return tile, arrays

    def _fits_of(self, source: InputCube, tile: Region) -> Arrays:
        theirs, ours = self._overlap(source, tile)
        given = {}
        for name in reversed(RESULTS):  # status first: a part that is running writes it last
            dims = self.cube.layout.variables[name].dims
            given[name] = self.cube.blank(name, tile)
            given[name][np.ix_(*(ours[dim] for dim in dims))] = source.read(name, theirs)
        lacking = np.isnan(given["loglik"]) | np.isnan(given["estimate"]).all(axis=-1)
        if (lacking & (given["status"] == Status.OK)).any():
            raise source.damaged("finished fits have no values")
        return given

    def _known_tau(self) -> NDArray[np.float64]:
        layout = self.cube.layout
        dims = layout.variables["tau"].dims
        tau = np.full([layout.sizes[dim] for dim in dims], np.nan)
        for source in self.sources:
            theirs, ours = self._overlap(source, (*[slice(None)] * (len(dims) + 2), slice(1)))
            where = np.ix_(*(ours[dim] for dim in dims))
            given, known = source.read("tau", theirs), tau[where]
            if (
                layout.settings["grid.dt_unit"] == "tau"
                and (abs(given / known - 1) > _SAME_TAU).any()
            ):
                raise InputError(
                    f"{source.name} measures dt in another τ than the stores before it, so their "
                    "intervals differ. Compute them with one version of sde-sweeps."
                )
            tau[where] = np.where(np.isnan(known), given, known)
        return tau

    def _attributes(self) -> dict[str, str]:
        configs = [json.loads(source.attributes["config"]) for source in self.sources]
        lists = (json.loads(source.attributes.get("versions", "[]")) for source in self.sources)
        versions = {json.dumps(each): each for listed in lists for each in listed}
        return {
            "versions": json.dumps(list(versions.values())),
            "config": json.dumps(_joint_config(configs, self.cube.layout)),
            "models": description.formulas_of(self.cube.layout),
        }

    def _disagreement(
        self, first: InputCube, second: InputCube, index: NDArray[np.intp]
    ) -> InputError:
        dims = self.cube.layout.fit_dims
        fit = ", ".join(f"{d}={self.labels[d][i]}" for d, i in zip(dims, index, strict=True))
        return InputError(
            f"{first.name} and {second.name} disagree about the fit at {fit}. They come from "
            "different code or kinds of processor, or one was edited. Leave one of them out."
        )


def _union(sources: list[InputCube]) -> Layout:
    """All their labels, sorted as those of a new run are."""
    layout = sources[0].layout
    for source in sources[1:]:
        if differences := layout.differences(source.layout, "the stores before it", "it"):
            raise InputError(
                f"{source.name} is from another sweep than {sources[0].name}: {differences}. "
                "Merge only cubes of one seed and the same settings."
            )
        layout = layout.extended(source.layout, source.name)
    return replace(layout, axes={dim: sorted(axis) for dim, axis in layout.axes.items()})


def _joint_config(configs: list[dict[str, Any]], layout: Layout) -> dict[str, Any]:
    """The config of a run that covers the merged cube; for parts, the one that they share."""
    last, axes, settings = configs[-1], layout.axes, layout.settings
    if all(config == last for config in configs):
        return last
    joint = dict(last)
    for key in ("candidates", "likelihoods"):
        joint[key] = list(
            {each["name"]: each for config in configs for each in config[key]}.values()
        )
    joint["models"] = {name: table for name, table in settings["models"].items() if table}
    grid = {dim: sorted(axes[dim]) for dim in ("model", "dt", "M")}
    joint["grid"] = last["grid"] | grid | {"replicates": layout.replicates}
    joint["params"] = {
        model: {key: sorted(axes[key]) if value == SWEPT else value for key, value in own.items()}
        for model, own in settings["params"].items()
    }
    if settings.get(EXPOSURE) == SWEPT:
        joint[EXPOSURE] = [spelled(EXPOSURE, each) for each in sorted(axes[EXPOSURE])]
    return joint


def _differ(a: Arrays, b: Arrays) -> NDArray[np.bool_]:
    """Over the fits: whether any of their values does."""
    differ: Any = False
    for name in RESULTS:
        unequal = (a[name] != b[name]) & ~(np.isnan(a[name]) & np.isnan(b[name]))
        differ = differ | (unequal.any(axis=-1) if name == "estimate" else unequal)
    return differ
