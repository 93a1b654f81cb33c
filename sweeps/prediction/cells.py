"""Which cells to predict: those of a config, or those of a cube or of its results."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sweeps.checks import check_count
from sweeps.config import ConfigLike, Sweep, load
from sweeps.core.likelihoods import Exact
from sweeps.dimensions import prefixed
from sweeps.errors import InputError

Labelled = xr.Dataset | xr.DataArray


def sweep_of(data: Labelled, config: ConfigLike | None = None) -> Sweep:
    """The sweep behind `data`, cut down or extended to its cells."""
    if config is None and "config" not in data.attrs:
        raise InputError(
            "These results do not carry the config that made them. Give it as config=, or use "
            "distinguishability(cube) of a cube from open_cube."
        )
    sweep = load(json.loads(data.attrs["config"]) if config is None else config)

    def along(dim: str, otherwise: Any) -> list[Any]:
        found = data.coords.get(prefixed(dim, sweep.swept), data.coords.get(dim))
        return list(otherwise) if found is None else np.ravel(found).tolist()

    def chosen(dim: str, attribute: str, known: dict[str, Any]) -> dict[str, Any]:
        names = along(dim, data.attrs.get(attribute, known))
        if missing := [name for name in names if name not in known]:
            raise InputError(
                f"The config does not name the {dim} {missing[0]!r} of these results. "
                "Select the others, or give one that does as config=."
            )
        return {name: known[name] for name in names}

    grid = sweep.config.grid
    return replace(
        _with_axes(sweep, along("dt", grid.dt), along("M", grid.M)),
        generators=chosen("model", "generators", sweep.generators),
        candidates=chosen("candidate", "fitted", sweep.candidates),
        swept={name: along(name, values) for name, values in sweep.swept.items()},
    )


def for_likelihood(prediction: xr.Dataset, label: str) -> xr.Dataset:
    """The prediction for the comparison that a result's likelihood of this label stands for."""
    if "likelihood" not in prediction.dims:
        return prediction
    suffixes = [str(each).removeprefix(Exact.kind) for each in prediction["likelihood"].values]
    suffix = max((each for each in suffixes if label.endswith(each)), key=len, default=suffixes[0])
    return prediction.isel(likelihood=suffixes.index(suffix), drop=True)


def refined(sweep: Sweep, resolution: int) -> Sweep:
    """The sweep with so many values of dt and of M, evenly spaced in logarithms over its range."""
    count, grid = check_count("resolution", resolution, 2), sweep.config.grid
    dt = np.geomspace(min(grid.dt), max(grid.dt), count if len(grid.dt) > 1 else 1)
    M = np.geomspace(min(grid.M), max(grid.M), count).round().astype(int)
    return _with_axes(sweep, dt.tolist(), np.unique(M).tolist())


def _with_axes(sweep: Sweep, dt: list[float], M: list[int]) -> Sweep:
    grid = sweep.config.grid.model_copy(update={"dt": dt, "M": M})
    return replace(sweep, config=sweep.config.model_copy(update={"grid": grid}))
