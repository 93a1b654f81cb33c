"""Simulate labelled series."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sweeps.checks import as_floats, check_count, check_number, gaps_between, per_point
from sweeps.core.data import Data
from sweeps.core.error_laws import check_precisions
from sweeps.core.seeds import derive_seeds, root_seed
from sweeps.engines.registry import candidate_of
from sweeps.errors import InputError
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
    x0: ArrayLike | None = None,
    observation: str | None = None,
    depth: ArrayLike = 1,
    error_bars: ArrayLike | None = None,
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
        The first point. By default a draw from the stationary distribution, if there is one.
    observation, depth, error_bars
        As for `fit`, with `sigma_obs` among the `params`. The hidden series is the one that the
        same seed gives without error. Times may then repeat.

    Returns
    -------
    DataArray, dimensions (replicate, t)
        A series that is absorbed stays at that end of the domain, as CP does at 0. One that
        explodes or overflows stays infinite.

    Examples
    --------
    >>> simulate("EN", {"mu": 2, "k": 1, "D": 0.2}, dt=0.1, M=50, replicates=3, seed=1).shape
    (3, 50)
    """
    candidate, seed = candidate_of(model, observation), root_seed(seed)
    law = candidate.law
    if (t is None) == (dt is None) or (t is None) == (M is None):
        raise InputError("Give the times either as dt and M, or as t.")
    if t is None:
        dt, M = check_number("dt", dt, positive=True), check_count("M", M, 1)
        times, gaps = dt * np.arange(M), np.full(M - 1, dt)
    else:
        times, gaps = as_floats("t", t), gaps_between(t, repeats=not law.is_none)
        check_count("The number of times", len(times), 1)
    indices = np.arange(check_count("replicates", replicates, 1))
    if x0 is not None and np.shape(x0) not in ((), indices.shape):
        raise InputError(f"x0 has shape {np.shape(x0)}; give one number, or one per replicate.")
    seeds = derive_seeds("simulate", seed, replicates=indices)
    is_plain = depth is None or (np.ndim(depth) == 0 and depth == 1)
    given = {"depth": None if is_plain else depth, "error_bars": error_bars}
    blank = np.broadcast_to(0.0, (len(seeds), len(times)))
    precisions = {
        key: per_point(key, each, blank) for key, each in given.items() if each is not None
    }
    check_precisions(law, precisions)
    theta = candidate.vector(params, law.defaults(precisions))
    series = candidate.simulate(theta, Data.of(blank, t=times, gaps=gaps, **precisions), seeds, x0)
    return xr.DataArray(
        series.y,
        dims=("replicate", "t"),
        coords={"replicate": indices, "t": times},
        name="x",
        attrs={"model": candidate.name, "seed": seed}
        | ({} if law.is_none else {"observation": law.name}),
    )
