"""The likelihood of measured series at given parameters, and the hidden states behind them."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from sweeps.checks import Floats, check_number
from sweeps.core.candidate import Candidate, States, get_exposure
from sweeps.core.data import Data
from sweeps.core.error_laws import Observation, check_measurements, get_law
from sweeps.errors import InputError
from sweeps.estimate.candidates import CandidateSet, measured_by
from sweeps.estimate.simulation import by_variable
from sweeps.io.containers import Labels, as_data
from sweeps.io.covariates import with_covariates
from sweeps.models import Model, get_model


def _checked(
    model: Model,
    params: Mapping[str, float],
    data: Data,
    observation: Observation,
    exposure: float | str | None,
    initial: str,
) -> tuple[Candidate, Floats]:
    """The candidate and its θ. As in a fit, a model that is never stationary is conditional."""
    law = get_law(observation)
    free = dict.fromkeys(law.bounds)
    error = law.name, get_exposure(exposure, data.step), data.precisions
    alone = CandidateSet.of([model], "exact", initial, free, None, *error)
    check_measurements(law, data.values.reshape(len(data), -1))
    alone.check_times(data)
    candidate = alone.started([])[0].first
    return candidate, candidate.vector(params, law.defaults(data.precisions))


def _noted(labels: Labels) -> dict[str, Any]:
    return {"note": " ".join(labels.notes)} if labels.notes else {}


def band(states: States, level: float) -> dict[str, Floats]:
    """The hidden series, and the band that holds it with the probability `level`."""
    low, high = (states.quantile(0.5 + side * level / 2) for side in (-1, 1))
    return {"mean": states.mean(), "low": low, "high": high}


def _warn(wrong: NDArray[np.bool_], what: str) -> None:
    if wrong.any():
        warnings.warn(
            f"{what} could not be resolved for {np.count_nonzero(wrong)} of {wrong.size} series, "
            f"the first being series {np.argmax(wrong)}, and is NaN there. The parameters are "
            "probably far from the data: fit them first.",
            RuntimeWarning,
            stacklevel=3,
        )


def log_likelihood(
    model: str | Model,
    params: Mapping[str, float],
    x: ArrayLike,
    *,
    dt: float | None = None,
    t: ArrayLike | None = None,
    observation: Observation = None,
    exposure: float | str | None = None,
    depth: ArrayLike = 1,
    error_bars: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    initial: str = "stationary",
) -> xr.DataArray:
    """The exact log-likelihood of each series at given parameters.

    Parameters
    ----------
    model : str or Model
    params : mapping of name to number
        With `sigma_obs` if the observation has a size.
    x, dt, t, observation, exposure, depth, error_bars, covariates, initial
        As for `fit`, but without "auto".

    Returns
    -------
    DataArray
        Over the series; a single one gives a scalar. It is -inf for values that the model cannot
        produce, and NaN, with a warning, where it cannot be found to within 0.001.

    Examples
    --------
    >>> params = {"mu": 0, "k": 1, "D": 1, "sigma_obs": 0.5}
    >>> round(float(log_likelihood("OU", params, [0.1, 0.4], dt=1, observation="normal")), 4)
    -1.6258
    """
    data, labels = as_data(x, dt, t, depth, error_bars, measured_by([model := get_model(model)]))
    data = with_covariates(data, covariates, labels.order, labels.origin)
    candidate, theta = _checked(model, params, data, observation, exposure, initial)
    loglik = np.array([candidate.bind(data[row]).loglik(theta) for row in range(len(data))])
    _warn(np.isnan(loglik), "The log-likelihood")
    if loglik.size == 1:
        return xr.DataArray(xr.Variable((), loglik[0], _noted(labels)), name="loglik")
    return xr.DataArray(
        loglik.reshape(labels.shape), labels.coords, labels.dims, "loglik", _noted(labels)
    )


def smooth(
    model: str | Model,
    params: Mapping[str, float],
    x: ArrayLike,
    *,
    dt: float | None = None,
    t: ArrayLike | None = None,
    observation: Observation = None,
    exposure: float | str | None = None,
    depth: ArrayLike = 1,
    error_bars: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    initial: str = "stationary",
    level: float = 0.95,
) -> xr.Dataset:
    """The hidden series, given all its measurements and the parameters.

    Parameters
    ----------
    model, params, x, dt, t, observation, exposure, depth, error_bars, covariates, initial
        As for `log_likelihood`.
    level : float
        The probability that the band holds the state, at each time.

    Returns
    -------
    Dataset
        `mean`, `low` and `high` over `t`, at missing points too, in the unit of x: for counts, that
        of counts over depth. A conditional start leaves them NaN before the first measurement.
        A system has the dimension `variable`, with its hidden ones.
    """
    if not 0 < check_number("level", level) < 1:
        raise InputError(f"level is {level!r}; give a probability between 0 and 1, such as 0.95.")
    data, labels = as_data(x, dt, t, depth, error_bars, measured_by([model := get_model(model)]))
    data = with_covariates(data, covariates, labels.order, labels.origin)
    candidate, theta = _checked(model, params, data, observation, exposure, initial)
    shape = len(data), len(model.variables), len(data.t)
    results = {name: np.full(shape, math.nan) for name in ("mean", "low", "high")}
    unresolved = np.zeros(len(data), bool)
    for row in np.flatnonzero(data.present.any(axis=(1, 2))):
        states = candidate.bind(data[row]).states(theta)
        unresolved[row] = not states.resolved
        for name, values in band(states, level).items():
            results[name][row] = values[0]
    _warn(unresolved, "The hidden series")
    variables = {}
    for name, values in results.items():
        values, coords = by_variable(model, values)
        variables[name] = (
            (*labels.dims, *coords, "t"),
            values.reshape(labels.shape + values.shape[1:]),
        )
    attrs = {"model": candidate.name, "observation": candidate.law.name, "level": level}
    return xr.Dataset(variables, {**labels.coords, **coords, "t": data.t}, attrs | _noted(labels))
