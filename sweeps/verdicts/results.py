"""The Dataset that holds the fits of measured series. Its variables are declared here, once."""

import json
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweeps.core.candidate import Candidate
from sweeps.core.comparison import MODES, Comparison, lowest
from sweeps.core.data import Data
from sweeps.core.fits import STATUS_ATTRIBUTES, Fits, Status
from sweeps.core.notes import Note
from sweeps.errors import InputError
from sweeps.estimate.candidates import CandidateSet
from sweeps.io.series.gathering import VARIABLE
from sweeps.verdicts.assessment import NOT_COMPARED, Assessment, Assessor
from sweeps.verdicts.measured import Measured, each_sample

_SERIES = ("series",)
_FIT = (*_SERIES, "candidate")
_PARAMETER = (*_FIT, "parameter")
_MODE = (*_FIT, "mode")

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
_MODES: _Variables = {
    "time_scale": (_MODE, np.nan, "time in which a mode of the drift decays; negative if it grows"),
    "period": (_MODE, np.nan, "period of that mode; infinite if it has no cycle"),
}
_MODE_INTERVALS: _Variables = {
    f"{name}_{end}": (_MODE, np.nan, f"{side} end of its interval")
    for name in MODES
    for end, side in (("low", "lower"), ("high", "upper"))
}
_LAWS: _Variables = {"observation": (_FIT, "", "law of the observation error")}
# A verdict tests each rival under all its laws, so their fits are kept.
_CHOSEN_LAWS: _Variables = {"n_parameters": (_FIT, 0, "free parameters")} | {
    f"law_{name}": (
        (*_FIT, "law", *dims[2:]),
        np.uint8(Status.SKIPPED) if name == "status" else fill,
        f"{meaning}, under each law",
    )
    for name, (dims, fill, meaning) in _FITS.items()
    if name in Fits._fields and name != "points"
}
# Of fits for which no law was given. All but the p-value describe the fit that the note quotes.
_ERROR_CHECKS: _Variables = {
    "error_model": (_SERIES, "", "model of the fit with observation error"),
    "error_law": (_SERIES, "", "its law"),
    "error_size": (_SERIES, np.nan, "its sigma_obs"),
    "error_estimate": ((*_SERIES, "parameter"), np.nan, "its estimates"),
    "error_tau": (_SERIES, np.nan, "its correlation time"),
    "error_gain": (_SERIES, np.nan, "by how much its BIC is lower than the best candidate's"),
    "error_p_value": (_SERIES, np.nan, "largest p-value of a rival, with error allowed for"),
}


def to_dataset(names: list[str], assessments: list[Assessment], assessor: Assessor) -> xr.Dataset:
    """The assessments of the named samples, labelled."""
    candidates = assessor.candidates
    labels = {"series": names, "candidate": candidates.names, "parameter": candidates.parameters}
    laws = list(dict.fromkeys(each.law.name for each in candidates.candidates))
    labels |= {"law": laws} if candidates.chooses_laws else {}
    result = xr.Dataset(coords={dim: np.array(labels[dim], dtype=object) for dim in labels})
    if modes := max(len(model.variables) * model.is_system for model in candidates.models):
        result.coords["mode"] = np.arange(modes)
    rows = [each.values | {"note": "; ".join(map(str, each.notes))} for each in assessments]
    variables = dict(_FITS)
    for wanted, group in (
        (assessor.calibration is not None, _VERDICTS),
        (assessor.level is not None, _INTERVALS),
        (modes, _MODES),
        (modes and assessor.level is not None, _MODE_INTERVALS),
        (candidates.has_error, _LAWS),
        (candidates.chooses_laws, _CHOSEN_LAWS),
        (candidates.observation is None, _ERROR_CHECKS),
    ):
        variables |= group if wanted else {}
    places = [
        (labels["candidate"].index(c.name), laws.index(c.law.name)) for c in candidates.candidates
    ]
    for name, (dims, fill, meaning) in variables.items():
        dtype = object if isinstance(fill, str) else np.asarray(fill).dtype
        values = np.full([result.sizes[dim] for dim in dims], fill, dtype=dtype)
        within: Any = tuple(zip(*places, strict=True)) if "law" in dims else ()
        for i, row in enumerate(rows):
            values[i, *within] = row.get(name, fill)
        result[name] = (dims, values, {"long_name": meaning})
    result["status"].attrs |= STATUS_ATTRIBUTES
    # The text is for people. Code reads these, which `notes_of` gives back.
    noted = {name: each.notes for name, each in zip(names, assessments, strict=True) if each.notes}
    result["note"].attrs["data"] = json.dumps(noted, default=vars)
    if not candidates.chooses_laws:
        result["n_parameters"] = ("candidate", [c.n_parameters for c in candidates.candidates])
    with np.errstate(divide="ignore"):
        result["dt_over_tau"] = (_FIT, result["dt"].values[:, None] / result["tau"].values)
    return result


def measured_in(fits: xr.Dataset) -> Measured:
    """What a result was fitted to and with. Some of its series or candidates may be selected."""
    if not isinstance(fits, xr.Dataset) or "comparison" not in fits.attrs or "x" not in fits:
        raise InputError("Give the Dataset that fit_measured returns. Call that first.")
    candidates = CandidateSet.from_json(fits.attrs["comparison"])
    series = fits["x"].drop_vars(["candidate", "parameter", "law", "mode"], errors="ignore")
    if "member" in series.dims:
        series = series.drop_vars("series", errors="ignore")
    elif "series" not in series.dims:
        source = ("series", [series["source"].item()])
        series = series.expand_dims("series").assign_coords(source=source)
    return Measured(series, candidates.among(fits["candidate"].values.ravel().tolist()))


def stored_fits(fits: xr.Dataset, measured: Measured) -> dict[str, Data | Comparison]:
    """Each sample's fits; or its data, where the result does not hold a fit to just those."""
    samples = each_sample(measured.series)
    found: dict[str, Data | Comparison] = dict(samples)
    candidates, prefix = measured.candidates, "law_" * measured.candidates.chooses_laws

    def of(candidate: Candidate) -> Fits:
        labels = {"candidate": candidate.name, "law": candidate.law.name}
        own = fits.sel({dim: label for dim, label in labels.items() if dim in fits.dims})
        own = own.sel(parameter=candidate.parameters.names)
        arrays = (own[name if name == "points" else prefix + name] for name in Fits._fields)
        return Fits(
            *(each.values if "series" in each.dims else each.values[None] for each in arrays)
        )

    try:
        stored = list(map(of, candidates.candidates))
    except (KeyError, ValueError):  # Parts were left out, or it has only each model's best law.
        return found
    for row, (name, data) in enumerate(samples.items()):
        own = [each.row(row) for each in stored]
        if own[0].points[0] == data.points and all(each.status[0] != Status.FAILED for each in own):
            found[name] = Comparison(data, candidates.candidates, own)
    return found


def notes_of(fits: xr.Dataset, *codes: str) -> list[list[Note]]:
    """For each series, its notes: all of them, or those with these codes."""
    noted = json.loads(fits["note"].attrs["data"])
    return [
        [
            Note(n["code"], **n["values"])
            for n in noted.get(name, ())
            if n["code"] in codes or not codes
        ]
        for name in fits["series"].values
    ]


def failed(fits: xr.Dataset) -> NDArray[np.bool_]:
    """For each series, whether its work raised an error."""
    return np.array([bool(own) for own in notes_of(fits, "failed")])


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


def times_measured(fits: xr.Dataset) -> NDArray[np.int64]:
    """For each series, its M: the number of points that a variable has on average."""
    return fits["points"].values // fits.sizes.get(VARIABLE, 1)


def best_of(fits: xr.Dataset, name: str) -> xr.DataArray:
    """A variable at each series' best candidate; NaN where there is none."""
    position = xr.apply_ufunc(lowest, fits["bic"], input_core_dims=[["candidate"]])
    return fits[name].isel(candidate=position).where(fits["best"] != "").drop_vars("candidate")
