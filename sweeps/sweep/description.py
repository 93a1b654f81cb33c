"""A sweep in the store's terms: its layout, its small variables and its provenance."""

import json
import platform
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.fingerprint import fingerprint
from sweeps.config import Sweep
from sweeps.config.sweep import start_of, truth_of
from sweeps.core.candidate import Candidate
from sweeps.dimensions import EXPOSURE
from sweeps.engines.registry import candidate_of
from sweeps.models import Model, get_model
from sweeps.store.layout import SWEPT, Layout
from sweeps.sweep.code_version import package_fingerprint
from sweeps.sweep.tasks import Cell
from sweeps.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "distributed", "zarr")


def layout_of(sweep: Sweep) -> Layout:
    """The layout of a cube that holds this sweep and no more."""
    config, models = sweep.config, sweep.models
    names = {name for model in models for name in (*model.bounds, *sweep.law.bounds)}
    names |= {name for each in sweep.candidates.values() for name in each.parameters.names}
    axes = sweep.cell_axes | {
        "likelihood": sorted(sweep.likelihoods),
        "candidate": sorted(sweep.candidates),
        "parameter": sorted(names),
    }
    settings: dict[str, Any] = {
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
            label: candidate.to_dict() | {"parameters": sorted(candidate.parameters.names)}
            for label, candidate in sweep.candidates.items()
        },
        "likelihoods": {label: each.to_dict() for label, each in sweep.likelihoods.items()},
    }
    if config.grid.x0 is not None:
        settings["grid.x0"] = config.grid.x0
    if not sweep.law.is_none:
        settings["observation"] = sweep.law.name
    if isinstance(config.exposure, list):
        settings[EXPOSURE] = SWEPT
    elif config.exposure:
        settings[EXPOSURE] = config.exposure
    if len(models[0].measured) > 1:
        settings["variables"] = models[0].measured
    # Through JSON, so that it compares equal to what is read back.
    return Layout(axes, config.grid.replicates, json.loads(json.dumps(settings)))


def models_of(layout: Layout) -> dict[str, Model]:
    """Every model of a cube, also those that the present config no longer names."""
    return {
        name: Model(name, **table) if table else get_model(name)
        for name, table in layout.settings["models"].items()
    }


def generators_of(layout: Layout) -> dict[str, Candidate]:
    """Those of a cube, as they are observed."""
    models = models_of(layout)
    return {name: candidate_of(models[name], layout.observation) for name in layout.axes["model"]}


def params_at(layout: Layout, index: tuple[int, ...]) -> dict[str, float]:
    """The generator's parameters, and its error's, at a position along (model, swept...)."""
    position = dict(zip(layout.swept, index[1:], strict=False))
    return {
        name: layout.axes[name][position[name]] if value == SWEPT else value
        for name, value in layout.settings["params"][layout.axes["model"][index[0]]].items()
    }


def cell_at(
    layout: Layout, generators: dict[str, Candidate], index: tuple[int, ...], tau: float
) -> Cell:
    """The cell at a position of the cube. It needs no config, so a cube alone gives its series."""
    axes, settings = layout.axes, layout.settings
    generator = generators[axes["model"][index[0]]]
    unit = tau if settings["grid.dt_unit"] == "tau" else 1.0
    return Cell(
        index,
        generator.exposed(layout.exposure_at(index) * unit),
        *truth_of(generator, params_at(layout, index)),
        dt=axes["dt"][index[-2]],
        time_unit=unit,
        M=axes["M"][index[-1]],
        seed=settings["seed"],
        pattern=settings["grid.pattern"],
        x0=start_of(generator.model, settings.get("grid.x0")),
    )


def tau_at(layout: Layout, generators: dict[str, Candidate], index: tuple[int, ...]) -> float:
    """The correlation time at a position along (model, swept parameters...)."""
    generator, params = generators[layout.axes["model"][index[0]]], params_at(layout, index)
    return _tau(generator.hidden, tuple(params[name] for name in generator.model.parameters))


def descriptors_of(layout: Layout, known_tau: ArrayLike = np.nan) -> dict[str, NDArray[Any]]:
    """The variables that describe generators and candidates. τ is computed where not known."""
    generators, axes = generators_of(layout), layout.axes
    shape = tuple(layout.sizes[dim] for dim in ("model", *layout.swept))
    tau, truth = np.full(shape, known_tau), np.empty((*shape, len(axes["parameter"])))
    for index in np.ndindex(shape):
        params = params_at(layout, index)
        truth[index] = [params.get(name, np.nan) for name in axes["parameter"]]
        if np.isnan(tau[index]):
            tau[index] = tau_at(layout, generators, index)
    return {"tau": tau, "truth": truth, **layout.candidate_descriptors}


def attributes_of(sweep: Sweep, layout: Layout) -> dict[str, str]:
    """The root attributes for people. `config` can be handed back to `run`."""
    own = layout_of(sweep).settings
    config = sweep.config.model_dump(exclude={"cluster"}, exclude_none=True)
    config["grid"]["model"] = list(sweep.generators)
    config["models"] = {name: table for name, table in own["models"].items() if table}
    config["likelihoods"] = [{"name": name, **each} for name, each in own["likelihoods"].items()]
    config["candidates"] = [
        {"name": name, **{key: each[key] for key in ("model", "fixed", "priors")}}
        | ({"observation": layout.law_of(name)} if sweep.laws != {sweep.law} else {})
        for name, each in own["candidates"].items()
    ]
    return {"config": json.dumps(config), "models": formulas_of(layout)}


def formulas_of(layout: Layout) -> str:
    """The root attribute `models`."""
    return json.dumps({name: _table(model) for name, model in sorted(models_of(layout).items())})


@cache
def versions() -> dict[str, str]:
    """The software of this process. It is recorded, and never keeps a cube from resuming."""
    own = {"sde-sweeps": __version__, "kernels": fingerprint(), "sweeps": package_fingerprint()}
    libraries = {name: version(name) for name in _LIBRARIES}
    return own | {"python": platform.python_version()} | libraries


def _table(model: Model) -> dict[str, Any]:
    return {key: value for key, value in model.to_dict().items() if key != "name"}


@lru_cache(maxsize=4096)
def _tau(generator: Candidate, theta: tuple[float, ...]) -> float:
    return float(generator.tau(np.array([theta], dtype=float))[0])
