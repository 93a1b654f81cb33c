"""The likelihood of measured series at given parameters, and the hidden states behind them."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from sweeps.checks import check_number
from sweeps.core.constraints import INITIAL_CONDITIONS
from sweeps.core.error_laws import (
    Observation,
    check_measurements,
    checked_observation,
    get_law,
)
from sweeps.engines.filtering import States, filter_batch, is_accurate, scales_of
from sweeps.errors import InputError, unknown
from sweeps.io.containers import Series, as_series
from sweeps.models import Model, get_model

Floats = NDArray[np.float64]


def _checked(
    model: Model,
    data: tuple[Any, float | None, Any],
    error: tuple[str | None, Any, Any],
    initial: str,
) -> tuple[Series, Observation, str]:
    if initial not in INITIAL_CONDITIONS:
        raise unknown("initial condition", initial, INITIAL_CONDITIONS)
    law = get_law(error[0])
    series = as_series(*data, repeats=not law.is_none)
    depth, error_bars = (
        series.per_point("depth", error[1]),
        series.per_point("error_bars", error[2]),
    )
    check_measurements(law, series.rows)
    observation = checked_observation(law, series.rows, depth, error_bars)
    # As in a fit, a model that never has a stationary law is given its first point.
    lawless = not model.regulated and model.is_never_stationary(None)
    return series, observation, "conditional" if lawless else initial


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
    observation: str | None = None,
    depth: ArrayLike = 1,
    error_bars: ArrayLike | None = None,
    initial: str = "stationary",
) -> xr.DataArray:
    """The exact log-likelihood of each series at given parameters.

    Parameters
    ----------
    model : str or Model
    params : mapping of name to number
        With `sigma_obs` if the observation has a size.
    x, dt, t, observation, depth, error_bars, initial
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
    model, error = get_model(model), (observation, depth, error_bars)
    series, seen, initial = _checked(model, (x, dt, t), error, initial)
    loglik, doubt = filter_batch(model, params, series.rows, series.gaps, seen, initial)
    unresolved = np.isnan(loglik) | ~is_accurate(loglik, doubt)
    _warn(unresolved, "The log-likelihood")
    loglik[unresolved] = math.nan
    if loglik.size == 1:
        return xr.DataArray(xr.Variable((), loglik[0]), name="loglik")
    return xr.DataArray(loglik.reshape(series.shape), series.coords, series.dims, "loglik")


def smooth(
    model: str | Model,
    params: Mapping[str, float],
    x: ArrayLike,
    *,
    dt: float | None = None,
    t: ArrayLike | None = None,
    observation: str | None = None,
    depth: ArrayLike = 1,
    error_bars: ArrayLike | None = None,
    initial: str = "stationary",
    level: float = 0.95,
) -> xr.Dataset:
    """The hidden series, given all its measurements and the parameters.

    Parameters
    ----------
    model, params, x, dt, t, observation, depth, error_bars, initial
        As for `log_likelihood`.
    level : float
        The probability that the band holds the state, at each time.

    Returns
    -------
    Dataset
        `mean`, `low` and `high` over `t`, at missing points too, in the unit of x: for counts, that
        of counts over depth. A conditional start leaves them NaN before the first measurement.
    """
    if not 0 < check_number("level", level) < 1:
        raise InputError(f"level is {level!r}; give a probability between 0 and 1, such as 0.95.")
    model, error = get_model(model), (observation, depth, error_bars)
    series, seen, initial = _checked(model, (x, dt, t), error, initial)
    y, scale = series.rows, scales_of(seen, series.rows)
    results, unresolved = np.full((3, *y.shape), math.nan), np.zeros(len(y), bool)
    for row in np.flatnonzero(~np.isnan(y).all(axis=1)):
        own = Observation(seen.law, scale[row], None if error_bars is None else scale[row])
        states = States(model, params, y[row : row + 1], series.gaps, own, initial)
        low, high = (states.quantile(0.5 + side * level / 2) for side in (-1, 1))
        results[:, row] = np.concatenate([states.mean(), low, high])
        unresolved[row] = not states.resolved
    _warn(unresolved, "The hidden series")
    dims, shape = (*series.dims, "t"), (*series.shape, -1)
    variables = {
        name: (dims, values.reshape(shape))
        for name, values in zip(("mean", "low", "high"), results, strict=True)
    }
    attrs = {"model": model.name, "observation": seen.law.name, "level": level}
    return xr.Dataset(variables, {**series.coords, "t": series.times}, attrs)
