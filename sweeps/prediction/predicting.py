"""The predicted phase diagram, with labels."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweeps.config import ConfigLike, Sweep, load
from sweeps.config.sweep import truth_of
from sweeps.core.candidate import Candidate
from sweeps.core.groups import comparison_groups
from sweeps.core.likelihoods import Exact
from sweeps.dimensions import EXPOSURE, result_dim
from sweeps.estimate.simulation import tau
from sweeps.prediction.cells import Labelled, refined, sweep_of
from sweeps.prediction.generator import Generator
from sweeps.prediction.predictor import Predictor
from sweeps.prediction.scope import check_scope, check_series, correct_candidate

# One candidate, for one generator and dt, costs about as much as its fit to so many points.
_POINTS = 2**14
_LONG_NAMES = {
    "p": "predicted P(correct model)",
    "p_given_model": "predicted P(correct model | generator)",
    "information": "expected log-likelihood ratio against the closest rival",
    "doubtful": "the approximation may fail",
    "doubt": "why",
    "tau": "correlation time of the generator",
}


def predict(config: ConfigLike | Labelled, *, resolution: int | None = None) -> xr.Dataset:
    """The phase diagram, from the information that a series holds and without running the sweep.

    It is that of the `exact` likelihood. The config's seed and replicates play no part.

    Parameters
    ----------
    config : path, mapping or xarray object
        As for `run`. Or a cube, or a result of `distinguishability`, to predict its cells.
    resolution : int, optional
        Predict this many values of dt and of M over the grid's range, instead of its own.

    Returns
    -------
    xarray.Dataset
        Over any swept parameters, a swept `exposure`, and `(dt, M)`:

        - `p`: P(correct model), the mean over the generators, as in `distinguishability`.
        - `doubtful`, and the reason in `doubt`: where the approximation may fail.

        Also over `model`: `p_given_model`, and `information`, the expected log-likelihood ratio
        against the closest rival, apart from what either gains by fitting noise. Both are NaN for
        a generator that is not among the candidates. `tau`, `dt_over_tau` and the attribute
        `chance` are as in `distinguishability`. So is the dimension `likelihood`, which is there
        only if the candidates' error laws make several comparisons.

    Raises
    ------
    InputError
        With the reason, where there is no prediction: for models with no stationary distribution,
        priors, or only likelihoods that are not maximised.

    Examples
    --------
    >>> grid = {"model": ["EN", "DE"], "dt": [0.01, 10], "M": 1000, "replicates": 1}
    >>> result = predict({"params": {"mu": 2, "k": 1, "D": 0.2}, "grid": grid})
    >>> result["p"].values.round(1).ravel().tolist()
    [0.8, 0.5]
    """
    sweep = sweep_of(config) if isinstance(config, Labelled) else load(config)
    check_scope(sweep)
    return predict_sweep(sweep if resolution is None else refined(sweep, resolution))


def predict_sweep(sweep: Sweep) -> xr.Dataset:
    """`predict`, for a config that is already resolved, and whatever its likelihoods."""
    check_series(sweep)
    labels, candidates = list(sweep.candidates), list(sweep.candidates.values())
    models, laws = [each.model.name for each in candidates], [each.law.name for each in candidates]
    results = {
        f"{Exact.kind}{suffix}": _predict_comparison(
            sweep, {name: candidates[at] for name, at in members.items()}
        )
        for suffix, members in comparison_groups(models, labels, laws, sweep.law.name).items()
    }
    if len(results) == 1:
        return results.popitem()[1]
    likelihood = xr.DataArray(list(results), dims="likelihood", name="likelihood")
    varying = [name for name in _LONG_NAMES if name != "tau"]
    return xr.concat(results.values(), likelihood, data_vars=varying).transpose("model", ...)


def rough_seconds(sweep: Sweep) -> float:
    """What `predict_sweep` takes, within a factor of three."""
    schedules = math.prod(len(values) for dim, values in sweep.cell_axes.items() if dim != "M")
    fitted = (each.exposed(max(sweep.exposures)) for each in sweep.candidates.values())
    return schedules * sum(each.seconds(_POINTS) for each in fitted)


def predictor_of(
    sweep: Sweep,
    name: str,
    settings: Mapping[str, Any],
    candidates: Mapping[str, Candidate],
    exposure: float,
) -> Predictor | None:
    """That of a generator at one value of each setting; None if no candidate is its own."""
    if len(candidates) < 2 or (own := correct_candidate(name, candidates, sweep.law)) is None:
        return None
    observed = sweep.simulated[name].exposed(exposure)
    generator = Generator(observed, *truth_of(observed, settings))
    return Predictor(
        generator, {key: each.exposed(exposure) for key, each in candidates.items()}, own
    )


def _predict_comparison(sweep: Sweep, candidates: Mapping[str, Candidate]) -> xr.Dataset:
    grid, axes = sweep.config.grid, sweep.cell_axes
    shape = tuple(map(len, axes.values()))
    p, information = np.full((2, *shape), np.nan)
    doubt, taus = np.full(shape, "", dtype=object), np.empty(shape[:-2])
    predictors: dict[tuple[object, ...], Predictor | None] = {}
    for index in np.ndindex(taus.shape):
        name, *values = (axis[at] for axis, at in zip(axes.values(), index, strict=False))
        swept = dict(zip(sweep.swept, values, strict=True))
        given = sweep.params[name].items()
        settings = {key: swept[key] if isinstance(each, list) else each for key, each in given}
        model = sweep.generators[name]
        taus[index] = tau(model, {key: settings[key] for key in model.parameters})
        unit = float(taus[index]) if grid.dt_unit == "tau" else 1.0
        exposure = swept[EXPOSURE] if len(sweep.exposures) > 1 else sweep.exposures[0]
        # Another generator's swept parameter leaves this one as it is.
        if (key := (name, exposure, *settings.values())) not in predictors:
            predictors = {key: predictor_of(sweep, name, settings, candidates, exposure * unit)}
        if (predictor := predictors[key]) is None:
            continue
        for row, dt in enumerate(grid.dt):
            prediction = predictor.predict([dt * unit * gap for gap in grid.pattern], grid.M)
            p[*index, row], information[*index, row], doubt[*index, row] = prediction
    result = _labelled(sweep, p, information, doubt, taus)
    return result.assign_attrs(chance=1 / len(candidates), candidates=sorted(candidates))


def _labelled(
    sweep: Sweep, p: np.ndarray, information: np.ndarray, doubt: np.ndarray, taus: np.ndarray
) -> xr.Dataset:
    coords = {result_dim(dim, sweep.swept): values for dim, values in sweep.cell_axes.items()}
    dims, unit = list(coords), sweep.config.grid.dt_unit
    reason = np.take_along_axis(doubt, (doubt != "").argmax(axis=0)[None], axis=0)[0]
    variables = {
        "p": (dims[1:], xr.DataArray(p).mean("dim_0").values),
        "p_given_model": (dims, p),
        "information": (dims, information),
        "doubtful": (dims[1:], reason != ""),
        "doubt": (dims[1:], reason),
        "tau": (dims[:-2], taus),
    }
    result = xr.Dataset(
        {name: (*each, {"long_name": _LONG_NAMES[name]}) for name, each in variables.items()},
        coords,
    )
    ratio = result["dt"] if unit == "tau" else result["dt"] / result["tau"].max("model")
    result.coords["dt_over_tau"] = ratio.dims, ratio.values, {"long_name": "Δt/τ"}
    result["dt"].attrs["unit"] = unit
    return result.sortby(dims[1:])
