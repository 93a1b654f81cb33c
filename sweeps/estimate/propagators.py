"""Transition densities: deterministic, by bridges, and by a histogram; and the bridges' paths."""

import math
import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from kernels.layout import ERROR, LOG_DENSITY, SAMPLE_SIZE, TOLERANCE
from sweeps.checks import Floats, as_floats, check_count, check_number
from sweeps.core.likelihoods import (
    REFERENCES,
    Bridge,
    Exact,
    LikelihoodLike,
    get_likelihood,
)
from sweeps.core.seeds import derive_seeds, root_seed
from sweeps.engines.simulation import simulate_batch
from sweeps.engines.transitions import log_transitions, propagate_all
from sweeps.errors import InputError, unknown
from sweeps.models import Model, get_model


def log_propagator(
    model: str | Model,
    params: Mapping[str, float],
    x0: ArrayLike,
    x1: ArrayLike,
    dt: ArrayLike,
    *,
    likelihood: LikelihoodLike = "exact",
) -> Floats:
    """The log transition density log ρ(x1, dt | x0), per unit of x.

    Parameters
    ----------
    model : str or Model
    params : mapping of name to number
    x0, x1, dt : array_like
        Broadcast together. `dt` is in the model's time unit.
    likelihood : str or likelihood object
        "path_integral" gives the Euler density.

    Returns
    -------
    ndarray
        -inf where x1 is outside the domain. "exact" is within 1e-5·`max(1, |log ρ|)`; where it
        cannot be, it warns and gives NaN.

    Examples
    --------
    >>> log_propagator("EN", {"mu": 2, "k": 1, "D": 0.2}, 2.0, [1.9, 2.1], 0.5).shape
    (2,)
    """
    model, likelihood = get_model(model), get_likelihood(likelihood)
    values = log_transitions(
        model, model.check_params(params, stationary=False), x0, x1, dt, likelihood
    )
    if isinstance(likelihood, Exact) and (inaccurate := int(np.isnan(values).sum())):
        warnings.warn(
            f"{inaccurate} of {values.size} transitions lie too far in the tails of {model.name} "
            f"to be computed to {TOLERANCE:g}, and are NaN.",
            RuntimeWarning,
            stacklevel=2,
        )
    return values


def bridge_propagator(
    model: str | Model,
    params: Mapping[str, float],
    x0: ArrayLike,
    x1: ArrayLike,
    dt: ArrayLike,
    *,
    likelihood: LikelihoodLike = "bridge",
) -> xr.Dataset:
    """The bridge estimate of log ρ(x1, dt | x0), with its Monte Carlo error.

    Parameters
    ----------
    model, params, x0, x1, dt
        As for `log_propagator`.
    likelihood : Bridge, optional

    Returns
    -------
    Dataset
        `log_density`; its standard `error`, which leaves out the bias of the step; and `ess`, the
        effective number of paths. Do not trust the error where `ess` is below about ten.
        One-dimensional input gives the dimension `transition`.
    """
    model, likelihood = get_model(model), get_likelihood(likelihood)
    if not isinstance(likelihood, Bridge):
        raise InputError(f"The likelihood is {likelihood.kind!r}; give a sweeps.Bridge.")
    vector = model.check_params(params, stationary=False)
    results = propagate_all(model, vector, x0, x1, dt, likelihood)[0]
    dims = ["transition"] if results.ndim == 2 else [f"dim_{n}" for n in range(results.ndim - 1)]
    rows = {"log_density": LOG_DENSITY, "error": ERROR, "ess": SAMPLE_SIZE}
    given = {"x0": x0, "x1": x1, "dt": dt}
    return xr.Dataset(
        {name: (dims, results[row]) for name, row in rows.items()},
        {name: (dims, np.broadcast_to(each, results.shape[1:])) for name, each in given.items()},
    )


def histogram_propagator(
    model: str | Model,
    params: Mapping[str, float],
    x0: float,
    dt: float,
    *,
    paths: int = 100_000,
    bins: int | ArrayLike = 50,
    seed: int | None = None,
) -> xr.Dataset:
    """ρ(x, dt | x0) as a plain histogram of simulated end points, to compare bridges with.

    Parameters
    ----------
    model, params, x0, dt
        As for `log_propagator`, but single numbers.
    paths : int
    bins : int or array_like
        The number of bins, or their increasing edges.
    seed : int, optional

    Returns
    -------
    Dataset
        `density`, its standard `error` and the `count` over bin centres `x`, with their `width`.
    """
    indices = np.arange(check_count("paths", paths, 1))
    seeds = derive_seeds("histogram", root_seed(seed), replicates=indices)
    gaps = [check_number("dt", dt, positive=True)]
    ends = simulate_batch(model, params, gaps, seeds, x0=check_number("x0", x0))[:, 1]
    rule = as_floats("bins", bins) if np.ndim(bins) else check_count("bins", bins, 1)
    if isinstance(rule, np.ndarray) and not (
        rule.ndim == 1 and len(rule) > 1 and (np.diff(rule) > 0).all()
    ):
        raise InputError(f"bins is {bins!r}; give a count, or at least two increasing edges.")
    count, edges = np.histogram(ends, rule)
    width, share = np.diff(edges), count / paths
    return xr.Dataset(
        {
            "density": ("x", share / width),
            "error": ("x", np.sqrt(share * (1 - share) / paths) / width),
            "count": ("x", count),
        },
        {"x": edges[:-1] + width / 2, "width": ("x", width)},
    )


def bridge_paths(
    reference: str,
    x0: float,
    x1: float,
    dt: float,
    *,
    paths: int = 100,
    step: float | None = None,
    seed: int | None = None,
    mu: float = 0.0,
    k: float = 1.0,
    D: float = 1.0,
) -> xr.DataArray:
    """Exact samples of a process pinned at x0 at time 0 and at x1 at time dt.

    Parameters
    ----------
    reference : "wiener", "ou" or "geometric"
        dX = D dW, dX = k(mu - X) dt + D dW, or dX = D X dW with any linear drift.
    x0, x1, dt : float
    paths : int
    step : float, optional
        The longest time between points; by default dt/100. It adds no error.
    seed : int, optional
    mu, k, D : float
        The reference's parameters; only "ou" uses `mu` and `k`.

    Returns
    -------
    DataArray, dimensions (path, t)
    """
    from kernels.bridge.reference import sample_bridges

    if (reference := str(reference).lower()) not in REFERENCES:
        raise unknown("bridge reference", reference, REFERENCES)
    geometric = reference == "geometric"
    ends = np.array([check_number(*each, positive=geometric) for each in (("x0", x0), ("x1", x1))])
    dt, D = check_number("dt", dt, positive=True), check_number("D", D, positive=True)
    step = dt / 100 if step is None else check_number("step", step, positive=True)
    steps, paths = max(1, math.ceil(dt / step - 1e-9)), check_count("paths", paths, 1)
    centre, rate = 0.0, 0.0
    if reference == "ou":
        centre, rate = check_number("mu", mu), check_number("k", k, positive=True)
    y0, y1 = ((np.log(ends) if geometric else ends) - centre) / D
    key = derive_seeds("paths", root_seed(seed), replicates=[0])[0]
    x = centre + D * sample_bridges(rate, y0, y1, dt, steps, paths, key)
    x = np.exp(x) if geometric else x
    x[:, [0, -1]] = ends
    coords = {"path": np.arange(paths), "t": np.linspace(0, dt, steps + 1)}
    return xr.DataArray(x, dims=("path", "t"), coords=coords, name="x")
