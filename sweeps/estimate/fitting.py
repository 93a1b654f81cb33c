"""Fit one model, or compare several, with labelled results."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from sweeps.core.candidate import FULL, get_exposure
from sweeps.core.comparison import MODES, Comparison, best_fit
from sweeps.core.data import Data
from sweeps.core.error_laws import NONE, Observation
from sweeps.core.fits import STATUS_ATTRIBUTES
from sweeps.core.likelihoods import LikelihoodLike
from sweeps.core.parameters import PriorLike
from sweeps.engines.compiling import parts_for, warm_up
from sweeps.estimate.candidates import Candidates, CandidateSet, get_models, measured_by
from sweeps.estimate.intervals import check_intervals, interval_columns
from sweeps.io.containers import Labels, as_data
from sweeps.io.covariates import with_covariates
from sweeps.models import Model, get_model

# The variables that only a comparison has.
_COMPARED = ("n_parameters", "bic", "probability")
_REPORTED = ("estimate", "stderr", "loglik", "loglik_error", "log_prior", "tau", "points", "status")


def _fit_all(
    candidates: CandidateSet,
    data: Data,
    labels: Labels,
    pooled: bool,
    level: float | None,
    alone: bool,
) -> xr.Dataset:
    """The result of `compare`; or for a model `alone`, that of `fit`."""
    first = candidates.first
    if level is not None:
        check_intervals(first.likelihood, level)
    candidates.check_values(y := data.values.reshape(len(data), -1))
    candidates.check_times(data)
    y, notes = candidates.lift_zeros(y, pooled)
    data = replace(data, values=y.reshape(data.values.shape))
    warm_up(parts_for(candidates.candidates))
    candidates, remarks = candidates.started([data])
    comparison = candidates.compare(data, len(data) if pooled else 1)

    columns, auto = comparison.columns(), candidates.chooses_laws
    names = (*_REPORTED, *["observation"] * auto, *_COMPARED * (not alone))
    columns = {name: columns[name] for name in (*names, *MODES) if name in columns}
    columns |= {} if level is None else interval_columns(comparison, level)
    outer = Labels((), (), {}) if pooled else labels
    inner: dict[str, Any] = {} if alone else {"candidate": candidates.names}
    inner["parameter"], variables = candidates.parameters, {}
    for name, values in columns.items():
        shape = values.shape[1 + alone :]
        dims = [*inner][: len(shape)]
        if name.startswith(MODES):
            dims[-1] = "mode"
        flags = dict(STATUS_ATTRIBUTES) if name == "status" else {}
        variables[name] = (*outer.dims, *dims), values.reshape(outer.shape + shape), flags
    if not (alone or auto):
        variables["n_parameters"] = ("candidate",), columns["n_parameters"][0], {}
    attrs = {
        "model": first.name if alone else None,
        "observation": candidates.observation if candidates.has_error else None,
        "exposure": FULL if first.exposure == math.inf else first.exposure,
        "level": level,
        "likelihood": first.likelihood.kind,
        "initial": candidates.first.initial,
        "note": " ".join(map(str, [*labels.notes, *notes, *remarks, *_doubts(comparison)])),
    }
    coords = (
        outer.coords | inner if outer.coords else _indexed(*((dim, *inner[dim]) for dim in inner))
    )
    return xr.Dataset(variables, coords, {name: value for name, value in attrs.items() if value})


def _doubts(comparison: Comparison) -> list[str]:
    """Those on the fits of systems, each once, as sentences."""
    if not any(not each.model.is_simple or each.exposure for each in comparison.candidates):
        return []
    fits = (best_fit(own) for row in range(len(comparison)) for own in comparison.by_model(row))
    notes = {(n.code, n.values["model"]): n for each in fits for n in each.doubts()}
    return [f"{(text := str(note))[0].upper()}{text[1:]}." for note in notes.values()]


@lru_cache(maxsize=256)
def _indexed(*dimensions: tuple[str, ...]) -> xr.Coordinates:
    """Each is a name and its labels. Indexing them takes nearly as long as a short fit."""
    return xr.Coordinates({name: labels for name, *labels in dimensions})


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
    observation: Observation = None,
    exposure: float | str | None = None,
    depth: ArrayLike = 1,
    error_bars: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    intervals: bool = False,
    level: float = 0.95,
) -> xr.Dataset:
    """Fit a model to one series or many, by maximum likelihood or, with priors, MAP.

    Parameters
    ----------
    model : str or Model
    x : array_like, shape (M,) or (series, M)
        NaN is a missing point. A DataArray keeps its other dimensions, and a DataFrame holds a
        series in each column. Their coordinate or index gives the times by default.
        For a system, a DataFrame has a column per measured variable, and a DataArray the
        dimension `variable`.
    dt : float, optional
        The sampling interval. Estimates are in its unit.
    t : array_like, shape (M,), optional
        Increasing times, instead of `dt`.
    likelihood : "exact", "bridge", "path_integral" or an object with options
    initial : "stationary" or "conditional"
        Whether the first point's density counts. It never does for "path_integral", nor for
        bridges with `refine=False`, nor for a model with no stationary distribution. The
        result's attribute `initial` says which was used, and `note` why, if it was not asked for.
    fixed : mapping of name to number, optional
    priors : mapping of name to Prior, optional
    pooled : bool
        Fit all series as independent runs of one process.
    observation : str, optional
        The law of the measurement error: "none", "normal", "lognormal", "sqrt", "poisson" or
        "negative_binomial". Its size is the parameter `sigma_obs`, and times may then repeat.
        "auto" takes the law with the lowest BIC, among those that suit each series.
        A mapping gives each variable of a system its own law, and `sigma_obs_u` and so on.
    exposure : float or "full", optional
        Each point is the mean over this much time before it, or over the whole gap before it.
    depth : float or array_like
        For counts, the mean count over x, such as a sample's total: a number or one per point.
    error_bars : float or array_like, optional
        Each point's own standard deviation, under "normal" or "lognormal". They multiply
        `sigma_obs`, which is then 1 unless it has a prior or `fixed={"sigma_obs": None}` frees it.
    covariates : mapping of name to array_like, optional
        The model's outside drivers: at the data's times, or as series with times of their own.
        They are interpolated linearly.
    intervals : bool
        Also find profile-likelihood intervals, `estimate_low` and `estimate_high`, which cover with
        the probability `level`. A side on which the data set no limit ends at the bound.

    Returns
    -------
    Dataset
        `estimate` and `stderr` over `parameter`; `loglik` and its numerical `loglik_error`;
        `log_prior`; `tau`; the number of `points`; and `status`, a `sweeps.Status`. Check it: with
        INDEPENDENT, rates are infinite and `tau` is 0. With "auto", `observation` names the law.
        A system adds `time_scale` and `period` over `mode`, the eigenvalues of its drift from the
        slowest to the fastest; its `tau` is the first. `note` says what the data cannot separate.

    Examples
    --------
    >>> import sweeps
    >>> x = sweeps.simulate("DE", {"mu": 2, "k": 1, "D": 0.2}, dt=0.1, M=5000, seed=1)
    >>> round(float(sweeps.fit("DE", x[0]).estimate.sel(parameter="D")), 1)
    0.2
    """
    model = get_model(model)
    data, labels = as_data(x, dt, t, depth, error_bars, measured_by([model]))
    data = with_covariates(data, covariates, labels.order, labels.origin)
    error = _observed(observation, exposure, data)
    alone = CandidateSet.of([model], likelihood, initial, fixed, priors, *error)
    return _fit_all(alone, data, labels, pooled, level if intervals else None, alone=True)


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
    observation: Observation = None,
    exposure: float | str | None = None,
    depth: ArrayLike = 1,
    error_bars: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    intervals: bool = False,
    level: float = 0.95,
) -> xr.Dataset:
    """Fit several models to the same points.

    Parameters
    ----------
    candidates : sequence of str or Model
    x, dt, t, likelihood, initial, pooled, observation, exposure, depth, error_bars
        As for `fit`.
    covariates, intervals, level
        As for `fit`. If any candidate has no stationary distribution, all are conditional.
    fixed, priors : mapping, optional
        By parameter, for every candidate that has it; or by candidate, as {"GG": {"theta": 0.5}}.

    Returns
    -------
    Dataset
        What `fit` returns, over `candidate`, and `n_parameters`, the free ones;
        `bic` = n_parameters·log(points) - 2(loglik + log_prior); and `probability`, which is
        proportional to exp(-bic/2) and zero for a model that could not be fitted.
    """
    models = get_models(candidates)
    data, labels = as_data(x, dt, t, depth, error_bars, measured_by(models))
    data = with_covariates(data, covariates, labels.order, labels.origin)
    error = _observed(observation, exposure, data)
    compared = CandidateSet.of(models, likelihood, initial, fixed, priors, *error)
    return _fit_all(compared, data, labels, pooled, level if intervals else None, alone=False)


def _observed(observation: Observation, exposure: Any, data: Data) -> tuple[Any, float, Any]:
    """How the data were measured, as `CandidateSet.of` takes it."""
    law = NONE.name if observation is None else observation
    return law, 0.0 if exposure is None else get_exposure(exposure, data.step), data.precisions
