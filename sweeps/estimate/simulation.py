"""A model at given parameters: its labelled series, and its correlation time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sweeps.checks import Floats, as_floats, check_count, check_number, gaps_between, per_point
from sweeps.core.candidate import first_state, get_exposure
from sweeps.core.data import Data
from sweeps.core.error_laws import Observation, check_precisions
from sweeps.core.seeds import derive_seeds, root_seed
from sweeps.engines.registry import candidate_of
from sweeps.errors import InputError
from sweeps.io.alignment import LABELLED
from sweeps.io.containers import VARIABLE, as_data, stated_depth
from sweeps.io.covariates import with_covariates
from sweeps.models import Model


def simulate(
    model: str | Model,
    params: Mapping[str, float],
    *,
    dt: float | None = None,
    M: int | None = None,
    t: ArrayLike | None = None,
    replicates: int = 1,
    seed: int | None = None,
    x0: ArrayLike | Mapping[str, ArrayLike] | None = None,
    observation: Observation = None,
    exposure: float | str | None = None,
    depth: ArrayLike = 1,
    error_bars: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
) -> xr.DataArray:
    """Simulate series of a model.

    Parameters
    ----------
    model : str or Model
    params : mapping of name to number
    dt, M : float, int
        The sampling interval, in the model's time unit, and the number of points.
    t : array_like, shape (M,)
        Increasing times, instead of `dt` and `M`.
    replicates : int
        Independent series. A larger number only adds series to those of a smaller one.
    seed : int, optional
        By default a fresh one, which the result's attributes record.
    x0 : float or array_like of shape (replicates,), optional
        The first point. By default a draw from the stationary distribution, if there is one;
        for a model that depends on time, from the one that it would have if time stood still.
        For a system, a mapping by variable; those that it leaves out are drawn given the others.
    observation, exposure, depth, error_bars, covariates
        As for `fit`, with `sigma_obs` among the `params`. The hidden series is the one that the
        same seed gives without error. Times may then repeat.

    Returns
    -------
    DataArray, dimensions (replicate, t)
        A system has (replicate, variable, t), with its hidden variables, which get no error.
        A series that is absorbed stays at that end of the domain, as CP does at 0. One that
        explodes or overflows stays infinite.

    Examples
    --------
    >>> simulate("EN", {"mu": 2, "k": 1, "D": 0.2}, dt=0.1, M=50, replicates=3, seed=1).shape
    (3, 50)
    """
    candidate = candidate_of(model, observation, exposure=get_exposure(exposure))
    model, law, seed = candidate.model, candidate.law, root_seed(seed)
    if (t is None) == (dt is None) or (t is None) == (M is None):
        raise InputError("Give the times either as dt and M, or as t.")
    if t is None:
        dt, M = check_number("dt", dt, positive=True), check_count("M", M, 1)
        times, gaps = dt * np.arange(M), np.full(M - 1, dt)
    else:
        times, gaps = as_floats("t", t), gaps_between(t, repeats=not law.is_none)
        check_count("The number of times", len(times), 1)
    indices = np.arange(check_count("replicates", replicates, 1))
    start = first_state(model, "x0", x0, len(indices))
    seeds = derive_seeds("simulate", seed, replicates=indices)
    given: dict[str, Any] = {"depth": stated_depth(depth), "error_bars": error_bars}
    blank = np.broadcast_to(0.0, (len(seeds), len(times)))
    if model.is_system and any(each is not None for each in given.values()):
        # They are laid out as the result is, without its hidden variables.
        own = [name for name in model.variables if name in model.measured]
        coords: dict[str, Any] = {"replicate": indices, VARIABLE: own, "t": times}
        shaped = xr.DataArray(np.zeros([*map(len, coords.values())]), coords)
        spread: dict[str, Any] = {
            key: np.broadcast_to(each, shaped.shape) if _is_one_replicate(each, shaped) else each
            for key, each in given.items()
        }
        like = as_data(shaped, variables=model.measured, **spread)[0]
        like = replace(like, gaps=gaps)
    else:
        precisions = {
            key: per_point(key, each, blank) for key, each in given.items() if each is not None
        }
        like = Data.of(blank, t=times, gaps=gaps, **precisions)
    check_precisions(law, like.precisions)
    theta = candidate.vector(params, law.defaults(like.precisions))
    like = with_covariates(like, covariates)
    values = candidate.engine.simulate(candidate, theta, like, seeds, start)
    values, variables = by_variable(model, values)
    return xr.DataArray(
        values,
        dims=("replicate", *variables, "t"),
        coords={"replicate": indices, **variables, "t": times},
        name="x",
        attrs={"model": candidate.name, "seed": seed}
        | ({} if law.is_none else {"observation": law.name}),
    )


def _is_one_replicate(values: Any, shaped: xr.DataArray) -> bool:
    """Whether these are a plain array over (variable, t)."""
    return not isinstance(values, LABELLED) and np.shape(values) == shaped.shape[1:]


def by_variable(model: Model, values: Floats) -> tuple[Floats, dict[str, list[str]]]:
    """An engine's values over (..., variable, t) as users get them, and a system's coordinate."""
    if not model.is_system:
        return values[..., 0, :], {}
    own = model.equations.variables[: values.shape[-2]]
    names = [name for name in model.variables if name in own]
    return values[..., [*map(own.index, names)], :], {VARIABLE: names}


def tau(model: str | Model, params: Mapping[str, float]) -> float:
    """The correlation time: the integral of the stationary autocorrelation of x.

    Parameters
    ----------
    model : str or Model
    params : mapping of name to number

    Returns
    -------
    float
        τ in the model's time unit. Where x has no variance, that of y = ∫dx/B instead.
        It is infinite if a heavy tail makes the integral diverge, or a barrier makes it overflow.
        For a system it is the slowest time scale of the drift.

    Examples
    --------
    >>> round(tau("EN", {"mu": 2, "k": 1, "D": 0.2}), 6)
    0.505051
    """
    candidate = candidate_of(model)
    return float(candidate.tau(candidate.model.check_params(params)[None])[0])
