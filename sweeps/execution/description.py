"""A sweep in the store's terms: its layout, its small variables and its provenance."""

import json
import platform
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.fingerprint import fingerprint
from sweeps import inference
from sweeps.config import Sweep
from sweeps.errors import InputError
from sweeps.models import Model, get_model
from sweeps.store.layout import SWEPT, Layout
from sweeps.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "distributed", "zarr")


def layout_of(sweep: Sweep) -> Layout:
    """The layout of a cube that holds this sweep and no more."""
    config, models = sweep.config, sweep.models
    axes = sweep.cell_axes | {
        "likelihood": sorted(sweep.likelihoods),
        "candidate": sorted(sweep.candidates),
        "parameter": sorted({name for model in models for name in model.parameters}),
    }
    settings = {
        "seed": config.seed,
        "initial": config.initial,
        "grid.dt_unit": config.grid.dt_unit,
        "grid.pattern": config.grid.pattern,
        "swept parameters": list(sweep.swept),
        # A built-in model is known by its name, so a release may respell its formulas.
        "models": {model.name: None if model.is_builtin else _table(model) for model in models},
        "params": {
            model: {key: SWEPT if isinstance(value, list) else value for key, value in own.items()}
            for model, own in sweep.params.items()
        },
        "candidates": {
            label: candidate.to_dict() | {"parameters": sorted(candidate.model.parameters)}
            for label, candidate in sweep.candidates.items()
        },
        "likelihoods": {label: each.to_dict() for label, each in sweep.likelihoods.items()},
    }
    if config.grid.x0 is not None:
        settings["grid.x0"] = config.grid.x0
    # Through JSON, so that it compares equal to what is read back.
    return Layout(axes, config.grid.replicates, json.loads(json.dumps(settings)))


def models_of(layout: Layout) -> dict[str, Model]:
    """Every model of a cube, also those that the present config no longer names."""
    return {
        name: Model(name, **table) if table else get_model(name)
        for name, table in layout.settings["models"].items()
    }


def params_at(layout: Layout, index: tuple[int, ...]) -> dict[str, float]:
    """The generator's parameters at a position along (model, swept parameters...)."""
    position = dict(zip(layout.swept, index[1:], strict=False))
    return {
        name: layout.axes[name][position[name]] if value == SWEPT else value
        for name, value in layout.settings["params"][layout.axes["model"][index[0]]].items()
    }


def descriptors_of(layout: Layout) -> dict[str, NDArray[Any]]:
    """The variables that describe generators and candidates."""
    models, axes = models_of(layout), layout.axes
    shape = tuple(layout.sizes[dim] for dim in ("model", *layout.swept))
    tau, truth = np.empty(shape), np.empty((*shape, len(axes["parameter"])))
    for index in np.ndindex(shape):
        params = params_at(layout, index)
        truth[index] = [params.get(name, np.nan) for name in axes["parameter"]]
        tau[index] = _tau(models[axes["model"][index[0]]], tuple(params.items()))
    candidates = [layout.settings["candidates"][label] for label in axes["candidate"]]
    return {
        "tau": tau,
        "truth": truth,
        "n_parameters": np.array([len(c["parameters"]) - len(c["fixed"]) for c in candidates]),
        "candidate_model": np.array([c["model"] for c in candidates], dtype=object),
    }


def attributes_of(sweep: Sweep, layout: Layout) -> dict[str, str]:
    """The root attributes for people. `config` can be handed back to `run`."""
    own = layout_of(sweep).settings
    config = sweep.config.model_dump(exclude={"cluster"}, exclude_none=True)
    config["grid"]["model"] = list(sweep.generators)
    config["models"] = {name: table for name, table in own["models"].items() if table}
    config["likelihoods"] = [{"name": name, **each} for name, each in own["likelihoods"].items()]
    config["candidates"] = [
        {"name": name, **{key: each[key] for key in ("model", "fixed", "priors")}}
        for name, each in own["candidates"].items()
    ]
    formulas = {name: _table(model) for name, model in sorted(models_of(layout).items())}
    return {"config": json.dumps(config), "models": json.dumps(formulas)}


@cache
def versions() -> dict[str, str]:
    """The software of this process."""
    own = {"sde-sweeps": __version__, "kernels": fingerprint(), "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def _table(model: Model) -> dict[str, Any]:
    return {key: value for key, value in model.to_dict().items() if key != "name"}


@lru_cache(maxsize=4096)
def _tau(model: Model, params: tuple[tuple[str, float], ...]) -> float:
    try:
        return inference.tau(model, dict(params))
    except InputError:  # no stationary law
        return np.nan
