"""A cube as an input to a merge, read by its labels."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweeps.errors import InputError
from sweeps.store.cube import Cube, DamagedChunk, Region
from sweeps.store.files import store_path
from sweeps.store.layout import RESULTS, Layout, layout_in
from sweeps.store.reader import open_as_stored
from sweeps.store.sources import is_url
from sweeps.store.writer import Writer

Positions = dict[str, NDArray[np.intp]]


class InputCube:
    """`labels` are those of its data, in their order; `layout` is that of the sweep behind it."""

    name: str
    layout: Layout
    attributes: dict[str, Any]
    labels: dict[str, pd.Index]
    path: Path | None = None

    def occupied(self) -> Iterator[Region]:
        """Regions of `status` that between them hold all its fits."""
        raise NotImplementedError

    def _read(self, name: str, where: tuple[Any, ...]) -> NDArray[Any]:
        raise NotImplementedError

    def read(self, name: str, positions: Positions) -> NDArray[Any]:
        """A variable at these positions along each of its dimensions."""
        where = tuple(_as_slice(positions[dim]) for dim in self.layout.variables[name].dims)
        try:
            return self._read(name, where)
        except InputError:
            raise
        except (ValueError, RuntimeError, OSError) as error:
            raise self.damaged(f"{name}: {error}") from error

    def damaged(self, how: object) -> InputError:
        """The error for fits that cannot be trusted."""
        return InputError(
            f"{self.name} is damaged ({how}). Run its command again, which repairs a store."
        )


def indexes_of(layout: Layout) -> dict[str, pd.Index]:
    """The labels along each dimension."""
    indexes = {dim: pd.Index(axis) for dim, axis in layout.axes.items()}
    return indexes | {"replicate": pd.RangeIndex(layout.replicates)}


def open_input(source: str | os.PathLike[str]) -> InputCube:
    """Anything that `open_cube` opens, if it has all results and its attributes."""
    if not is_url(source):
        with suppress(InputError):
            if (cube := Cube(store_path(source))).is_native:
                return _Store(cube)
    return _Copy(os.fspath(source), open_as_stored(source))


class _Store(InputCube):
    """As a run left it. Its files tell where the fits are, and a part has few of them."""

    def __init__(self, cube: Cube) -> None:
        self._cube, self.path, self.name = cube, cube.path, str(cube.path)
        self.layout, self.attributes = cube.layout, cube.attributes
        self.labels = indexes_of(cube.layout)

    def occupied(self) -> Iterator[Region]:
        checker = Writer(self._cube)
        for tile in self._cube.written_tiles():
            try:
                checker.check(tile)
            except DamagedChunk as damage:
                raise self.damaged(damage) from None
            yield tile

    def _read(self, name: str, where: tuple[Any, ...]) -> NDArray[Any]:
        return np.asarray(self._cube.arrays[name].oindex[where])


class _Copy(InputCube):
    """Packed, or saved by another program, which may have sorted, sliced or transposed it."""

    def __init__(self, name: str, cube: xr.Dataset) -> None:
        self.name, self.attributes = name, cube.attrs
        if (layout := layout_in(cube.attrs)) is None or "config" not in cube.attrs:
            raise self._unfit("it has lost the attributes that hold its seed and settings")
        self.layout, self.labels, self._cube = layout, {}, cube
        for dim, own in indexes_of(layout).items():
            if dim not in cube.coords:
                raise self._unfit(f"it has lost the labels of {dim}")
            self.labels[dim] = labels = pd.Index(cube[dim].values.ravel().tolist())
            if not labels.is_unique or not labels.isin(own).all():
                raise self._unfit(f"its {dim} has repeated labels, or some from another sweep")
        if len(self.labels["parameter"]) < layout.sizes["parameter"]:
            raise self._unfit("it lacks some parameters")
        for result, variable in RESULTS.items():
            if result not in cube:
                raise self._unfit(f"it has lost {result}")
            expected = {dim for dim in layout.variables[result].dims if cube[dim].ndim}
            if set(cube[result].dims) != expected:
                raise self._unfit(f"its {result} has other dimensions")
            stored = np.dtype(cube[result].encoding.get("dtype", cube[result].dtype))
            if variable.dtype == "float64" and (stored.kind, stored.itemsize) != ("f", 8):
                raise self._unfit(f"its {result} has been rounded")

    def occupied(self) -> Iterator[Region]:
        yield tuple(slice(None) for _ in self.layout.fit_dims)

    def _read(self, name: str, where: tuple[Any, ...]) -> NDArray[Any]:
        dims = self.layout.variables[name].dims
        indexers = dict(zip(dims, where, strict=True))
        if name not in self._cube or not set(self._cube[name].dims) <= set(dims):  # a dropped τ
            return np.array(np.nan)
        values = self._cube[name].variable.isel(indexers, missing_dims="ignore").set_dims(dims)
        return (values.fillna(0) if name == "status" else values).values

    def _unfit(self, reason: str) -> InputError:
        return InputError(f"{self.name} cannot be merged: {reason}. Give the original stores.")


def _as_slice(positions: NDArray[np.intp]) -> slice | NDArray[np.intp]:
    """zarr reads a slice much faster than a list."""
    in_a_row = (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if in_a_row else positions
