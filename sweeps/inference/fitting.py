"""Fit one model, or compare several, with labelled results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sweeps.inference.batch import fit_batch
from sweeps.inference.candidates import Candidates, all_parameters, get_candidates
from sweeps.inference.initial import choose_initial
from sweeps.inference.likelihoods import LikelihoodLike, get_likelihood
from sweeps.inference.priors import PriorLike
from sweeps.inference.series import as_series
from sweeps.inference.stationary import correlation_times
from sweeps.inference.statuses import STATUS_ATTRIBUTES, Status
from sweeps.inference.winners import bic
from sweeps.models import Model, get_model


def fit(
    model: str | Model,
    x: ArrayLike,
    *,
    dt: float | None = None,
    t: ArrayLike | None = None,
    likelihood: LikelihoodLike = "exact",
    initial: str = "stationary",
    fixed: Mapping[str, float] | None = None,
    priors: Mapping[str, PriorLike] | None = None,
    pooled: bool = False,
) -> xr.Dataset:
    """Fit a model to one series or many, by maximum likelihood or, with priors, MAP.

    Parameters
    ----------
    model : str or Model
    x : array_like, shape (M,) or (series, M)
        NaN is a missing point. A DataArray keeps its other dimensions, and a DataFrame holds a
        series in each column. Their coordinate or index gives the times by default.
    dt : float, optional
        The sampling interval. Estimates are in its unit.
    t : array_like, shape (M,), optional
        Increasing times, instead of `dt`.
    likelihood : "exact", "bridge", "path_integral" or an object with options
    initial : "stationary" or "conditional"
        Whether the first point's density counts. It never does for "path_integral", nor for
        bridges with `refine=False`, nor for a model with no stationary law. The result's
        attribute `initial` says which was used, and `note` why, if it is not the one asked for.
    fixed : mapping of name to number, optional
    priors : mapping of name to Prior, optional
    pooled : bool
        Fit all series as independent runs of one process.

    Returns
    -------
    Dataset
        `estimate` and `stderr` over `parameter`; `loglik` and its Monte Carlo `loglik_error`;
        `log_prior`; `tau`; the number of `points`; and `status`, a `sweeps.Status`. Check it: with
        INDEPENDENT, rates are infinite and `tau` is 0.

    Examples
    --------
    >>> import sweeps
    >>> x = sweeps.simulate("DE", {"mu": 2, "k": 1, "D": 0.2}, dt=0.1, M=5000, seed=1)
    >>> round(float(sweeps.fit("DE", x[0]).estimate.sel(parameter="D")), 1)
    0.2
    """
    model, likelihood = get_model(model), get_likelihood(likelihood)
    rows, gaps, labels = as_series(x, dt, t)
    start = choose_initial([(model, fixed)], initial, [(rows, gaps)])
    fits = fit_batch(
        model,
        rows,
        gaps,
        likelihood,
        initial=start.initial,
        fixed=fixed,
        priors=priors,
        pooled=pooled,
    )
    labels = xr.DataArray(0) if pooled else labels
    times = correlation_times(model, fits.finite_estimate)
    variables = {
        "estimate": fits.estimate,
        "stderr": fits.stderr,
        "loglik": fits.loglik,
        "loglik_error": fits.loglik_error,
        "log_prior": fits.log_prior,
        "tau": np.where(fits.status == Status.INDEPENDENT, 0.0, times),
        "points": fits.points,
        "status": fits.status,
    }
    result = xr.Dataset(
        {
            name: (
                (*labels.dims, "parameter")[: labels.ndim + values.ndim - 1],
                values.reshape(labels.shape + values.shape[1:]),
            )
            for name, values in variables.items()
        },
        {**labels.coords, "parameter": list(model.parameters)},
        {"model": model.name, "likelihood": likelihood.kind, **start.attrs},
    )
    result["status"].attrs.update(STATUS_ATTRIBUTES)
    return result


def compare(
    candidates: Candidates,
    x: ArrayLike,
    *,
    dt: float | None = None,
    t: ArrayLike | None = None,
    likelihood: LikelihoodLike = "exact",
    initial: str = "stationary",
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    pooled: bool = False,
) -> xr.Dataset:
    """Fit several models to the same points.

    Parameters
    ----------
    candidates : sequence of str or Model
    x, dt, t, likelihood, initial, pooled
        As for `fit`. If any candidate has no stationary law, all are conditional.
    fixed, priors : mapping, optional
        By parameter, for every candidate that has it; or by candidate, as {"GG": {"theta": 0.5}}.

    Returns
    -------
    Dataset
        What `fit` returns, over `candidate`, and `n_parameters`, the free ones;
        `bic` = n_parameters·log(points) - 2(loglik + log_prior); and `probability`, which is
        proportional to exp(-bic/2) and zero for a model that could not be fitted.
    """
    chosen = get_candidates(candidates, likelihood, initial, fixed, priors)
    pairs = [(each.model, each.fixed) for each in chosen]
    start = choose_initial(pairs, initial, [as_series(x, dt, t)[:2]])
    shared: dict[str, Any] = {"likelihood": likelihood, "initial": start.initial, "pooled": pooled}
    fits = [
        fit(each.model, x, dt=dt, t=t, fixed=each.fixed, priors=each.priors, **shared).reindex(
            parameter=all_parameters(chosen)
        )
        for each in chosen
    ]
    names, free = [each.model.name for each in chosen], [each.n_parameters for each in chosen]
    result = xr.concat(
        fits, "candidate", data_vars="all", coords="minimal", compat="override", join="exact"
    )
    result = result.assign_coords(candidate=names).transpose(..., "candidate", "parameter")
    del result.attrs["model"]
    result.attrs.update(start.attrs)
    result["n_parameters"] = ("candidate", free)
    criterion = bic(
        result.loglik.values, free, np.maximum(result.points.values, 1), result.log_prior.values
    )
    result["bic"] = (result.loglik.dims, criterion)
    weight = np.exp(0.5 * (result.bic.min("candidate") - result.bic)).fillna(0.0)
    result["probability"] = (weight / weight.sum("candidate", skipna=False)).transpose(
        *result.loglik.dims
    )
    return result
