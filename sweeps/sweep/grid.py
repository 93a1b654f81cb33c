"""A sweep laid over its cube, which may be larger: what it asks for, and what that costs."""

import logging
import math
from collections.abc import Callable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweeps.config import Sweep
from sweeps.config.schema import ModelTable
from sweeps.config.sweep import resolve
from sweeps.core.candidate import Candidate, Engine
from sweeps.errors import InputError
from sweeps.store.cube import Cube, Region
from sweeps.store.layout import Layout
from sweeps.store.metadata import read_root, stored_layout
from sweeps.sweep import description
from sweeps.sweep.parts import WHOLE, Part
from sweeps.sweep.tasks import Cell, Recipe

MOST_CUBE_CELLS = 10_000_000
# A change in τ that could show in a figure.
NOTABLE_CHANGE = 1e-3

log = logging.getLogger("sweeps")


def check_cube_size(layout: Layout, store: Path) -> None:
    """Refuse a cube that has grown beyond what the driver can hold a mask of."""
    if (cells := math.prod(layout.sizes[dim] for dim in layout.cell_dims)) > MOST_CUBE_CELLS:
        raise InputError(
            f"Extending {store} would give it {cells:,} cells, beyond the limit of "
            f"{MOST_CUBE_CELLS:,}; use another store."
        )


def _as_stored(sweep: Sweep, store: Path) -> Sweep:
    """The sweep in the store's own terms, where the two differ only in how they say it."""
    if (root := read_root(store)) is None or not sweep.config.models:
        return sweep
    layout, changes = stored_layout(root), dict[str, Any]()
    stored, tables = description.models_of(layout), dict(sweep.config.models)
    for model in sweep.models:
        old = stored.get(model.name, model)
        alike = (old.bounds, old.start, old.is_builtin) == (
            model.bounds,
            model.start,
            model.is_builtin,
        )
        if old != model and alike and old.same_process(model):
            tables[model.name] = ModelTable(**layout.settings["models"][model.name])
            changes["models"] = tables
    # Version 0.2 knew no quasi-stationary start for own models, and so fitted all conditionally.
    absorbing = any(c.model.absorbing and not c.model.is_builtin for c in sweep.candidates.values())
    if absorbing and layout.settings["initial"] == "conditional" != sweep.config.initial:
        log.warning("%s holds conditional fits, and gets more of that kind.", store)
        changes["initial"] = "conditional"
    return resolve(sweep.config.model_copy(update=changes)) if changes else sweep


class Grid:
    """Opens the store without writing; InputError if the sweep contradicts it.

    `wanted` and `fit_seconds` are over the cube's (cells..., likelihood, candidate), and
    `simulation_seconds` over its cells. The costs are rough, and per series. `wanted` and
    `replicates` are those of `part`, and hold `fits` fits.
    """

    def __init__(self, sweep: Sweep, store: Path, part: Part = WHOLE) -> None:
        self.sweep = sweep = _as_stored(sweep, store)
        own = description.layout_of(sweep)
        self.axes = own.axes
        self.cube = Cube(store, own)
        self.layout = layout = self.cube.layout
        check_cube_size(layout, store)
        self._generators = description.generators_of(layout)
        self.descriptors = description.descriptors_of(layout)
        if sweep.config.grid.dt_unit == "tau":
            self._keep_stored_tau()
        dims = (*layout.cell_dims, "likelihood", "candidate")
        self.wanted = np.zeros([layout.sizes[dim] for dim in dims], bool)
        self.where = np.ix_(*(self._positions(dim) for dim in dims))
        self.wanted[self.where] = True
        self._is_whole = self.wanted.all() and own.replicates == layout.replicates
        self._check_tau()
        points, self.replicates = part.share(sweep)
        self.wanted[self.where] = points[..., None, None]
        self.fits = int(self.wanted.sum()) * len(self.replicates)
        self.recipe = self._recipe()
        self.simulation_seconds, self.fit_seconds = self._costs()

    def cell(self, index: tuple[int, ...]) -> Cell:
        """The cell at a position of the cube."""
        tau = float(self.descriptors["tau"][index[:-2]])
        return description.cell_at(self.layout, self._generators, index, tau)

    def tiles(self, wanted: NDArray[np.bool_], replicates: range) -> Iterator[Region]:
        """The cube's chunks that hold any of these fits."""
        every_cell = (slice(None),) * len(self.layout.cell_dims)
        for tile in self.cube.tiles((*every_cell, slice(replicates.start, replicates.stop))):
            if wanted[(*tile[:-3], *tile[-2:])].any():
                yield tile

    def commit(self) -> None:
        """Create or extend the store. A config that covers only part of it is not recorded."""
        record = self._is_whole or self.cube.grows
        attributes = description.attributes_of(self.sweep, self.layout) if record else {}
        self.cube.commit(self.descriptors, attributes)

    def _positions(self, dim: str) -> list[int]:
        position = {label: i for i, label in enumerate(self.layout.axes[dim])}
        return [position[label] for label in self.axes[dim]]

    def _keep_stored_tau(self) -> None:
        """Where τ is the unit of dt, another τ would give a cell's later series other intervals."""
        stored, computed = self.cube.stored_tau(), self.descriptors["tau"]
        if (changed := abs(stored / computed - 1) > NOTABLE_CHANGE).any():
            log.warning(
                "%s measures dt in τ = %g, where this version computes %g. It keeps its own; "
                "start a new store for the other.",
                *(self.cube.path, stored[changed][0], computed[changed][0]),
            )
        self.descriptors["tau"] = np.where(np.isnan(stored), computed, stored)

    def _check_tau(self) -> None:
        tau, grid = self.descriptors["tau"], self.sweep.config.grid
        if grid.x0 is not None and grid.dt_unit != "tau":
            return
        used = self.wanted.any(axis=(-4, -3, -2, -1))
        for index in map(tuple, np.argwhere(used & ~(np.isfinite(tau) & (tau > 0)))):
            raise InputError(
                f"{self.layout.axes['model'][index[0]]} has no finite correlation time at "
                f"{description.params_at(self.layout, index)}; choose other parameters."
            )

    def _recipe(self) -> Recipe:
        axes = self.layout.axes
        candidates = {
            (axes["likelihood"].index(name), axes["candidate"].index(label)): candidate
            for (name, label), candidate in self.sweep.fitted.items()
        }
        shape = (len(axes["likelihood"]), len(axes["candidate"]), len(axes["parameter"]))
        return Recipe(candidates, axes["parameter"], shape)

    def _costs(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        grid, axes = self.sweep.config.grid, self.layout.axes
        tau = np.nan_to_num(self.descriptors["tau"], nan=1.0, posinf=1.0)[..., None]
        unit = np.ones_like(tau) if grid.dt_unit == "tau" else tau
        ratio = np.array(axes["dt"]) * np.mean(grid.pattern) / unit
        # Asking once per octave of dt/τ keeps a million cells to a few hundred questions.
        octaves, octave = np.unique(np.round(np.log2(ratio)), return_inverse=True)
        octave = octave.reshape(ratio.shape)

        exposed = np.zeros(tau.shape, np.intp)
        for index in np.ndindex(tau.shape):
            exposed[index] = self.layout.exposure_at(index) > 0

        def table(cost: Callable[[Engine], Callable[..., float]], candidate: Candidate) -> Any:
            rows = [
                [[cost(each.engine)(each, M, 2**k) for M in axes["M"]] for k in octaves]
                for each in map(candidate.exposed, (0.0, max(self.sweep.exposures)))
            ]
            return np.maximum(rows, 1e-7)[exposed, octave]

        simulation, fitting = np.zeros(self.wanted.shape[:-2]), np.zeros(self.wanted.shape)
        for name in self.sweep.generators:
            position, generator = axes["model"].index(name), self._generators[name]
            simulation[position] = table(attrgetter("simulation_seconds"), generator)[position]
        for slot, candidate in self.recipe.candidates.items():
            fitting[..., *slot] = table(attrgetter("seconds"), candidate)
        return simulation, fitting
