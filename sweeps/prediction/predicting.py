"""The predicted phase diagram, with labels."""

import numpy as np
import xarray as xr

from sweeps.config import ConfigLike, Sweep, load
from sweeps.dimensions import result_dim
from sweeps.inference.stationary import tau
from sweeps.prediction.cells import Labelled, refined, sweep_of
from sweeps.prediction.generator import Generator
from sweeps.prediction.outlook import Outlook
from sweeps.prediction.scope import check_scope, is_maximised, own_candidates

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
        Over any swept parameters and `(dt, M)`:

        - `p`: P(correct model), the mean over the generators, as in `distinguishability`.
        - `doubtful`, and the reason in `doubt`: where the approximation may fail.

        Also over `model`: `p_given_model`, and `information`, the expected log-likelihood ratio
        against the closest rival, apart from what either gains by fitting noise. Both are NaN for
        a generator that is not among the candidates. `tau`, `dt_over_tau` and the attribute
        `chance` are as in `distinguishability`.

    Raises
    ------
    InputError
        With the reason, where there is no prediction: for models with no stationary law, priors,
        or only likelihoods that are not maximised.

    Examples
    --------
    >>> grid = {"model": ["EN", "DE"], "dt": [0.01, 10], "M": 1000, "replicates": 1}
    >>> result = predict({"params": {"mu": 2, "k": 1, "D": 0.2}, "grid": grid})
    >>> result["p"].values.round(1).ravel().tolist()
    [0.8, 0.5]
    """
    sweep = sweep_of(config) if isinstance(config, Labelled) else load(config)
    return predict_sweep(sweep if resolution is None else refined(sweep, resolution))


def predict_sweep(sweep: Sweep) -> xr.Dataset:
    """`predict`, for a config that is already resolved."""
    check_scope(sweep)
    grid, axes, own = sweep.config.grid, sweep.cell_axes, own_candidates(sweep)
    shape = tuple(map(len, axes.values()))
    p, information = np.full((2, *shape), np.nan)
    doubt, taus = np.full(shape, "", dtype=object), np.empty(shape[:-2])
    outlooks: dict[tuple[object, ...], Outlook] = {}
    for index in np.ndindex(taus.shape):
        name, *values = (axis[at] for axis, at in zip(axes.values(), index, strict=False))
        swept = dict(zip(sweep.swept, values, strict=True))
        settings, model = sweep.params[name].items(), sweep.generators[name]
        params = {key: swept[key] if isinstance(each, list) else each for key, each in settings}
        taus[index] = tau(model, params)
        if name not in own:
            continue
        # Another generator's swept parameter leaves this one as it is.
        if (key := (name, *params.values())) not in outlooks:
            generator = Generator(model, params)
            outlooks = {key: Outlook(generator, sweep.candidates, own[name], sweep.config.initial)}
        unit = float(taus[index]) if grid.dt_unit == "tau" else 1.0
        for row, dt in enumerate(grid.dt):
            forecast = outlooks[key].forecast([dt * unit * gap for gap in grid.pattern], grid.M)
            p[*index, row], information[*index, row], doubt[*index, row] = forecast
    return _labelled(sweep, p, information, doubt, taus)


def _labelled(
    sweep: Sweep, p: np.ndarray, information: np.ndarray, doubt: np.ndarray, taus: np.ndarray
) -> xr.Dataset:
    coords = {result_dim(dim): values for dim, values in sweep.cell_axes.items()}
    dims, unit = list(coords), sweep.config.grid.dt_unit
    reason = np.take_along_axis(doubt, (doubt != "").argmax(axis=0)[None], axis=0)[0]
    variables = {
        "p": (dims[1:], np.nanmean(p, axis=0)),
        "p_given_model": (dims, p),
        "information": (dims, information),
        "doubtful": (dims[1:], reason != ""),
        "doubt": (dims[1:], reason),
        "tau": (dims[:-2], taus),
    }
    result = xr.Dataset(
        {name: (*each, {"long_name": _LONG_NAMES[name]}) for name, each in variables.items()},
        coords,
        {
            "chance": 1 / len(sweep.candidates),
            "candidates": sorted(sweep.candidates),
            "likelihoods": [name for name, each in sweep.likelihoods.items() if is_maximised(each)],
        },
    )
    ratio = result["dt"] if unit == "tau" else result["dt"] / result["tau"].max("model")
    result.coords["dt_over_tau"] = ratio.dims, ratio.values, {"long_name": "Δt/τ"}
    result["dt"].attrs["unit"] = unit
    return result.sortby(dims[1:])
