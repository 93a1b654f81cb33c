"""The parameters that each model is simulated with: given, or fitted to pilot data."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kernels.status import Status
from sweeps.errors import InputError
from sweeps.inference.candidates import Candidate, by_candidate
from sweeps.inference.observation import SIGMA, split_params
from sweeps.measured.comparison import Comparison
from sweeps.measured.fitting import NOTE_WARNING, fit_measured
from sweeps.measured.loading import load
from sweeps.measured.residuals import WARNING_LEVEL
from sweeps.notes import some

Truth = dict[str, dict[str, float]]

_USABLE = (Status.OK, Status.BOUNDARY, Status.NOT_CONVERGED, Status.INACCURATE)
_VAGUE = 0.25


def given_truth(comparison: Comparison, params: Mapping[str, Any]) -> Truth:
    """Each model's parameters. One that is fixed in the fits need not be given again."""
    truth = {}
    law = comparison.candidates[0].law
    shares = by_candidate("params", params, comparison.models, law.has_sigma)
    for candidate, given in zip(comparison.candidates, shares, strict=True):
        own, sigma = split_params(law, candidate.fixed | given, "error_bars" in comparison.extras)
        values = [*candidate.model.check_params(own, stationary=False).tolist(), sigma]
        truth[candidate.model.name] = dict(zip(candidate.parameters, values, strict=False))
    return truth


def pilot_truth(
    comparison: Comparison, data: Any, pooled: bool, options: Mapping[str, Any]
) -> tuple[Truth, list[str]]:
    """Each model's own fit to the data, and notes on how far to trust them."""
    series = load(data, options)
    if series.sizes["series"] > 1 and not pooled:
        raise InputError(
            f"The pilot data hold {series.sizes['series']:,} series: "
            f"{some(series['series'].values)}. Choose one with --select NAME, or fit one set of "
            "parameters to all with --pooled."
        )
    by_name = dict(zip(comparison.names, comparison.candidates, strict=True))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=NOTE_WARNING)  # noted below
        # Always by the exact likelihood: the others' estimates depend on the pilot's dt.
        fits = fit_measured(
            comparison.models,
            series,
            initial=comparison.initial,
            fixed={name: _as_given(each) for name, each in by_name.items()},
            observation=comparison.observation,
            priors={name: each.priors for name, each in by_name.items()},
            pooled=pooled,
            verdict=False,
            progress=False,
        ).isel(series=0)
    truth, notes = {}, fits.attrs["notes"].splitlines()
    for name, candidate in by_name.items():
        fit = fits.sel(candidate=name, parameter=list(candidate.parameters))
        truth[name] = _estimates(candidate, fit)
        notes += _doubts(candidate, fit)
    if fits["residual_p"] < WARNING_LEVEL:
        notes.append(
            "The pilot's residuals contradict even the best of these models, so the design may "
            "not hold for the real system."
        )
    return truth, notes


def _as_given(candidate: Candidate) -> dict[str, Any]:
    """Its fixed parameters, with None for a free σ, which error bars would otherwise fix."""
    return ({SIGMA: None} if candidate.law.has_sigma else {}) | candidate.fixed


def _estimates(candidate: Candidate, fit: xr.Dataset) -> dict[str, float]:
    name, status = candidate.model.name, Status(int(fit["status"]))
    if status == Status.INDEPENDENT:
        raise InputError(
            f"The pilot's points are uncorrelated, so they give {name} no time scale to design "
            "for. Take a pilot with a shorter dt, fix the rate, or give params instead."
        )
    if status not in _USABLE:
        raise InputError(
            f"{name} cannot be fitted to the pilot data: {fit['note'].item() or status.meaning}. "
            "Check them with `sweeps fit`, or give params instead."
        )
    return dict(zip(candidate.parameters, fit["estimate"].values.tolist(), strict=True))


def _doubts(candidate: Candidate, fit: xr.Dataset) -> list[str]:
    name, status = candidate.model.name, Status(int(fit["status"]))
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.abs(fit["stderr"].values / fit["estimate"].values)
    errors = {
        parameter: error
        for parameter, error in zip(candidate.parameters, relative, strict=True)
        if parameter not in candidate.fixed and np.isfinite(error)
    }
    notes = [] if status == Status.OK else [f"Pilot fit of {name}: {status.meaning}."]
    if errors:
        text = ", ".join(f"{parameter} {error:.1%}" for parameter, error in errors.items())
        vague = " The design takes the estimates as true; try others within these errors."
        advice = vague if max(errors.values()) > _VAGUE else ""
        notes.append(f"Standard errors of {name} in the pilot: {text}.{advice}")
    return notes
