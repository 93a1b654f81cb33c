"""The Dataset that holds the fits of measured series. Its variables are declared here, once."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kernels.status import Status
from sweeps.core.fits import STATUS_ATTRIBUTES
from sweeps.verdicts.assessment import FAILED, NOT_COMPARED, Assessment
from sweeps.verdicts.calibration import Calibration
from sweeps.verdicts.comparison import Comparison

_SERIES = ("series",)
_FIT = (*_SERIES, "candidate")
_PARAMETER = (*_FIT, "parameter")

# name: (dimensions, value where there is none, meaning)
_Variables = dict[str, tuple[tuple[str, ...], Any, str]]
_FITS: _Variables = {
    "estimate": (_PARAMETER, np.nan, "fitted value"),
    "finite_estimate": (_PARAMETER, np.nan, "the estimate, with an infinite rate made finite"),
    "stderr": (_PARAMETER, np.nan, "standard error"),
    "loglik": (_FIT, np.nan, "log-likelihood at the estimate"),
    "loglik_error": (_FIT, np.nan, "Monte Carlo error of loglik"),
    "log_prior": (_FIT, np.nan, "log prior density at the estimate"),
    "bic": (_FIT, np.nan, "prior-weighted Bayesian information criterion"),
    "probability": (_FIT, np.nan, "model probability from BIC, not calibrated"),
    "status": (_FIT, np.uint8(Status.FAILED), "outcome of the fit"),
    "tau": (_FIT, np.nan, "correlation time at the estimate"),
    "points": (_SERIES, 0, "number of points"),
    "dt": (_SERIES, np.nan, "median gap"),
    "best": (_SERIES, "", "candidates with the lowest BIC"),
    "residual_p": (_SERIES, np.nan, "p-value of the best candidate's residuals"),
    "note": (_SERIES, "", "remarks"),
}
_VERDICTS: _Variables = {
    "verdict": (_SERIES, NOT_COMPARED, "the winner, if every loser is rejected"),
    "p_value": (_FIT, np.nan, "probability under this loser of trailing as far as observed"),
    "p_given_model": (_FIT, np.nan, "share of its own simulations that the candidate wins"),
    "simulations": (_FIT, 0, "series simulated from the candidate"),
    "verdict_points": (_SERIES, 0, "points in each simulation"),
    "p_correct": (_SERIES, np.nan, "probability of a correct choice by BIC"),
    "p_correct_low": (_SERIES, np.nan, "lower end of its 95% interval"),
    "p_correct_high": (_SERIES, np.nan, "upper end of its 95% interval"),
}
_INTERVALS: _Variables = {
    "estimate_low": (_PARAMETER, np.nan, "lower end of the profile-likelihood interval"),
    "estimate_high": (_PARAMETER, np.nan, "upper end of the profile-likelihood interval"),
}
_LAWS: _Variables = {"observation": (_FIT, "", "law of the observation error")}
_CHOSEN_LAWS: _Variables = {"n_parameters": (_FIT, 0, "free parameters")}
# Of fits for which no law was given. All but the p-value describe the fit that the note quotes.
ERROR_CHECKS: _Variables = {
    "error_model": (_SERIES, "", "model of the fit with observation error"),
    "error_law": (_SERIES, "", "its law"),
    "error_size": (_SERIES, np.nan, "its sigma_obs"),
    "error_estimate": ((*_SERIES, "parameter"), np.nan, "its estimates"),
    "error_tau": (_SERIES, np.nan, "its correlation time"),
    "error_gain": (_SERIES, np.nan, "by how much its BIC is lower than the best candidate's"),
    "error_p_value": (_SERIES, np.nan, "largest p-value of a rival, with error allowed for"),
}


def to_dataset(
    names: list[str],
    assessments: list[Assessment],
    comparison: Comparison,
    calibration: Calibration | None,
    intervals: bool,
) -> xr.Dataset:
    """The assessments of the named samples, labelled."""
    labels = {"series": names, "candidate": comparison.names, "parameter": comparison.parameters}
    result = xr.Dataset(coords={dim: np.array(labels[dim], dtype=object) for dim in labels})
    rows = [a.values | {"note": "; ".join(a.notes)} for a in assessments]
    variables = dict(_FITS)
    for wanted, group in (
        (calibration is not None, _VERDICTS),
        (intervals, _INTERVALS),
        (comparison.has_error, _LAWS),
        (comparison.chooses_laws, _CHOSEN_LAWS),
        (comparison.observation is None, ERROR_CHECKS),
    ):
        variables |= group if wanted else {}
    for name, (dims, fill, meaning) in variables.items():
        dtype = object if isinstance(fill, str) else np.asarray(fill).dtype
        values = np.full([result.sizes[dim] for dim in dims], fill, dtype=dtype)
        for i, row in enumerate(rows):
            values[i] = row.get(name, fill)
        result[name] = (dims, values, {"long_name": meaning})
    result["status"].attrs |= STATUS_ATTRIBUTES
    if not comparison.chooses_laws:
        result["n_parameters"] = ("candidate", [c.n_parameters for c in comparison.candidates])
    with np.errstate(divide="ignore"):
        result["dt_over_tau"] = (_FIT, result["dt"].values[:, None] / result["tau"].values)
    return result


def failed(fits: xr.Dataset) -> NDArray[np.bool_]:
    """For each series, whether its work raised an error."""
    return np.array([FAILED in note for note in fits["note"].values])


def changed_by_error(fits: xr.Dataset) -> NDArray[np.bool_]:
    """For each series, whether its note quotes a fit with error that the user did not ask for."""
    if "error_law" not in fits:
        return np.zeros(fits.sizes["series"], bool)
    return fits["error_law"].values != ""


def withheld(fits: xr.Dataset) -> NDArray[np.bool_]:
    """For each series, whether a model would have been named but for observation error."""
    if "error_p_value" not in fits or "verdict" not in fits:
        return np.zeros(fits.sizes["series"], bool)
    return fits["error_p_value"].values > fits.significance


def best_of(fits: xr.Dataset, name: str) -> xr.DataArray:
    """A variable at each series' best candidate; NaN where there is none."""
    position = fits["bic"].fillna(np.inf).argmin("candidate")
    return fits[name].isel(candidate=position).where(fits["best"] != "").drop_vars("candidate")
