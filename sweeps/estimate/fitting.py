"""Fit one model, or compare several, with labelled results."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from sweeps.core.comparison import bic
from sweeps.core.error_laws import (
    SIGMA,
    ErrorLaw,
    Observation,
    check_law,
    check_measurements,
    checked_observation,
    get_law,
    is_auto,
    suitable_laws,
)
from sweeps.core.fits import STATUS_ATTRIBUTES, Status
from sweeps.core.likelihoods import LikelihoodLike, get_likelihood
from sweeps.core.priors import PriorLike
from sweeps.engines.compiling import parts_for, warm_up
from sweeps.engines.stationary import correlation_times
from sweeps.estimate.batch import Fits, fit_batch
from sweeps.estimate.candidates import (
    Candidate,
    Candidates,
    all_parameters,
    get_models,
    get_variants,
)
from sweeps.estimate.initial import choose_initial
from sweeps.estimate.intervals import Peak, check_intervals
from sweeps.io.containers import as_series
from sweeps.models import Model, get_model

Columns = dict[str, NDArray[Any]]

_ALL = slice(None)


class _Job:
    """The checked arguments of `fit` and `compare`."""

    def __init__(
        self,
        models: list[Model],
        data: tuple[Any, float | None, Any],
        likelihood: LikelihoodLike,
        initial: str,
        constraints: tuple[Any, Any],
        pooled: bool,
        error: tuple[str | None, Any, Any],
        level: float | None,
    ) -> None:
        observation, depth, error_bars = error
        self.likelihood, self.pooled, self.auto = (
            get_likelihood(likelihood),
            pooled,
            is_auto(observation),
        )
        self.level = level
        if level is not None:
            check_intervals(self.likelihood, level)
        self.series = series = as_series(*data, self.auto or not get_law(observation).is_none)
        y, gaps = series.rows, series.gaps
        depth = series.per_point("depth", depth)
        error_bars = series.per_point("error_bars", error_bars)
        laws = [[get_law(observation)] for _ in models if not self.auto]
        laws = laws or suitable_laws(models, y, depth, error_bars, repeats=not gaps.all())
        self.observations: dict[ErrorLaw, Observation] = {}
        for model, own in zip(models, laws, strict=True):
            for law in own:
                check_law(model, law)
                self.observations[law] = checked_observation(law, y, depth, error_bars)
            if len(own) == 1:
                check_measurements(own[0], y)
        self.variants = get_variants(
            models, laws, likelihood, initial, *constraints, error_bars is not None
        )
        self.parameters = all_parameters(each for own in self.variants for each in own)
        warm_up(parts_for(models, [self.likelihood], self.observations, simulate=False))
        pairs = [(own[0].model, own[0].fixed) for own in self.variants]
        levels = y / np.asarray(self.observations[laws[0][0]].depth)
        self.start = choose_initial(pairs, initial, [(levels, gaps)])

    def _fit(self, candidate: Candidate, rows: slice = _ALL) -> Fits:
        y = self.series.rows
        law, depth, bars = self.observations[candidate.law]

        def of_rows(values: Any) -> Any:
            return values if np.ndim(values) == 0 else np.asarray(values)[rows]

        return fit_batch(
            candidate.model,
            y[rows],
            self.series.gaps,
            self.likelihood,
            initial=self.start.initial,
            fixed=candidate.fixed,
            priors=candidate.priors,
            pooled=self.pooled,
            observation=Observation(law, of_rows(depth), of_rows(bars)),
        )

    def _columns(self, candidate: Candidate, fits: Fits) -> Columns:
        own = len(candidate.model.parameters)
        times = correlation_times(candidate.model, fits.finite_estimate[:, :own])
        estimate, stderr = np.full((2, len(times), len(self.parameters)), np.nan)
        if self.auto and SIGMA in self.parameters:
            estimate[np.isfinite(fits.loglik), self.parameters.index(SIGMA)] = 0.0
        at = [self.parameters.index(name) for name in candidate.parameters]
        estimate[:, at], stderr[:, at] = fits.estimate, fits.stderr
        free = np.full(len(times), candidate.n_parameters)
        return {
            "estimate": estimate,
            "stderr": stderr,
            "loglik": fits.loglik,
            "loglik_error": fits.loglik_error,
            "log_prior": fits.log_prior,
            "tau": np.where(fits.status == Status.INDEPENDENT, 0.0, times),
            "points": fits.points,
            "status": fits.status,
            "observation": np.full(len(times), candidate.law.name),
            "n_parameters": free,
            "bic": bic(fits.loglik, free, np.maximum(fits.points, 1), fits.log_prior),
        }

    def best(self, variants: list[Candidate]) -> Columns:
        """One model's results for each series, under the law with the lowest BIC."""
        fits = [self._fit(each) for each in variants]
        results = list(map(self._columns, variants, fits))
        columns, choice = results[0], np.zeros(len(fits[0].status), int)
        if len(results) > 1:
            choice = np.nan_to_num([each["bic"] for each in results], nan=np.inf).argmin(axis=0)
            chosen = choice, np.arange(len(choice))
            columns = {name: np.array([each[name] for each in results])[chosen] for name in columns}
        if self.level is None:
            return columns
        low, high = np.full((2, *columns["estimate"].shape), np.nan)
        for row, index in enumerate(choice):
            refit = partial(self._fit, rows=_ALL if self.pooled else slice(row, row + 1))
            peak = Peak(variants[index], fits[index], row, refit, self.series.gaps)
            at = row, [self.parameters.index(name) for name in variants[index].parameters]
            low[at], high[at] = peak.intervals(self.level)
        return columns | {"estimate_low": low, "estimate_high": high}

    def dataset(self, columns: Columns, coords: dict[str, Any], **attrs: Any) -> xr.Dataset:
        """Columns, which run over the series and then over `coords` and the parameters."""
        dims, shape = ((), ()) if self.pooled else (self.series.dims, self.series.shape)
        inner = (*coords, "parameter")
        variables = {
            name: (
                (*dims, *inner[: values.ndim - 1]),
                values.reshape(shape + values.shape[1:]),
                dict(STATUS_ATTRIBUTES) if name == "status" else {},
            )
            for name, values in columns.items()
            if self.auto or name != "observation"
        }
        labels = {} if self.pooled else self.series.coords
        law = self.variants[0][0].law
        if self.auto or not law.is_none:
            attrs["observation"] = "auto" if self.auto else law.name
        attrs |= {} if self.level is None else {"level": self.level}
        attrs |= {"likelihood": self.likelihood.kind, **self.start.attrs}
        named = {**coords, "parameter": self.parameters}
        if labels:
            return xr.Dataset(variables, {**labels, **named}, attrs)
        return xr.Dataset(variables, _indexed(*((dim, *named[dim]) for dim in named)), attrs)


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
    observation: str | None = None,
    depth: ArrayLike = 1,
    error_bars: ArrayLike | None = None,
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
    observation : str, optional
        The law of the measurement error: "none", "normal", "lognormal", "sqrt", "poisson" or
        "negative_binomial". Its size is the parameter `sigma_obs`, and times may then repeat.
        "auto" takes the law with the lowest BIC, among those that suit the data.
    depth : float or array_like
        For counts, the mean count over x, such as a sample's total: a number or one per point.
    error_bars : float or array_like, optional
        Each point's own standard deviation, under "normal" or "lognormal". They multiply
        `sigma_obs`, which is then 1 unless it has a prior or `fixed={"sigma_obs": None}` frees it.
    intervals : bool
        Also find profile-likelihood intervals, `estimate_low` and `estimate_high`, which cover with
        the probability `level`. A side on which the data set no limit ends at the bound.

    Returns
    -------
    Dataset
        `estimate` and `stderr` over `parameter`; `loglik` and its numerical `loglik_error`;
        `log_prior`; `tau`; the number of `points`; and `status`, a `sweeps.Status`. Check it: with
        INDEPENDENT, rates are infinite and `tau` is 0. With "auto", `observation` names the law.

    Examples
    --------
    >>> import sweeps
    >>> x = sweeps.simulate("DE", {"mu": 2, "k": 1, "D": 0.2}, dt=0.1, M=5000, seed=1)
    >>> round(float(sweeps.fit("DE", x[0]).estimate.sel(parameter="D")), 1)
    0.2
    """
    model, error = get_model(model), (observation, depth, error_bars)
    job = _Job(
        [model],
        (x, dt, t),
        likelihood,
        initial,
        (fixed, priors),
        pooled,
        error,
        level if intervals else None,
    )
    columns = job.best(job.variants[0])
    del columns["n_parameters"], columns["bic"]
    return job.dataset(columns, {}, model=model.name)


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
    observation: str | None = None,
    depth: ArrayLike = 1,
    error_bars: ArrayLike | None = None,
    intervals: bool = False,
    level: float = 0.95,
) -> xr.Dataset:
    """Fit several models to the same points.

    Parameters
    ----------
    candidates : sequence of str or Model
    x, dt, t, likelihood, initial, pooled, observation, depth, error_bars, intervals, level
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
    models, error = get_models(candidates), (observation, depth, error_bars)
    job = _Job(
        models,
        (x, dt, t),
        likelihood,
        initial,
        (fixed, priors),
        pooled,
        error,
        level if intervals else None,
    )
    fits = [job.best(variants) for variants in job.variants]
    columns = {name: np.stack([each[name] for each in fits], axis=1) for name in fits[0]}
    with np.errstate(invalid="ignore"):
        lowest = np.fmin.reduce(columns["bic"], axis=1, keepdims=True)
        weight = np.nan_to_num(np.exp(0.5 * (lowest - columns["bic"])))
        columns["probability"] = weight / weight.sum(axis=1, keepdims=True)
    result = job.dataset(columns, {"candidate": [model.name for model in models]})
    if not job.auto:
        result["n_parameters"] = ("candidate", columns["n_parameters"][0])
    return result
