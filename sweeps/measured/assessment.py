"""Everything that is computed for one sample. This is what a task runs."""

import math
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kernels.status import Status
from sweeps.inference.batch import Fits
from sweeps.inference.stationary import correlation_times
from sweeps.inference.winners import bic, winner_shares
from sweeps.measured.calibration import Calibration, calibrate, exact_fits, row_seeds
from sweeps.measured.comparison import Comparison, Sample, outside_domain
from sweeps.measured.residuals import WARNING_LEVEL, check_residuals
from sweeps.models import Model
from sweeps.notes import counted

INDISTINGUISHABLE = "indistinguishable"
NOT_COMPARED = "not compared"
FAILED = "failed: "  # Begins the note of an error.
_LEAST_POINTS = 3


@dataclass
class Assessment:
    """Values by the name of their variable in the result, and remarks for the user."""

    values: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def assess(
    sample: Sample, comparison: Comparison, calibration: Calibration | None, seed: int
) -> Assessment:
    """Fit, check and judge. Whatever goes wrong is recorded, so that other samples go on."""
    result = Assessment({"points": sample.points})
    try:
        _assess(result, sample, comparison, calibration, seed)
    except Exception as error:
        result.values.setdefault("status", Status.FAILED)
        result.notes.append(f"{FAILED}{type(error).__name__}: {error}")
    return result


def _assess(
    result: Assessment,
    sample: Sample,
    comparison: Comparison,
    calibration: Calibration | None,
    seed: int,
) -> None:
    values = sample.x[~np.isnan(sample.x)]
    if values.size < _LEAST_POINTS or np.ptp(values) == 0:
        result.values["status"] = Status.DEGENERATE
        result.notes.append("too few points" if values.size < _LEAST_POINTS else "constant")
        return
    # The order of the values seeds the draws: it is the same under any name and in any unit.
    key = [seed, zlib.crc32(np.argsort(values, kind="stable").astype("<i8").tobytes())]
    fits = comparison.fit(*sample, row_seeds(key, sample), pooled=True)
    result.values |= _describe_fits(comparison, fits, sample)
    result.notes += _domain_notes(comparison, values)
    score, error = (column[0] for column in comparison.scores(fits))
    able = np.isfinite(score)
    if not able.any():
        return

    winners = np.flatnonzero(winner_shares(score, error))
    weights = np.exp(score - score.max())
    result.values["probability"] = weights / weights.sum()
    result.values["best"] = " = ".join(comparison.names[i] for i in winners)
    best = int(np.argmax(score))
    alone = comparison.among(np.arange(len(score)) == best)
    (fit,) = exact_fits(alone, sample, [fits[best]])
    if np.isfinite(fit.loglik[0]):
        p_value, fault = check_residuals(
            alone.models[0], alone.candidates[0].params(fit), sample, key
        )
        result.values["residual_p"] = p_value
        if p_value < WARNING_LEVEL:
            result.notes.append(f"the residuals contradict {alone.names[0]}: {fault}")

    if calibration is None or able.sum() < 2:
        return
    able_fits = [fit for fit, keep in zip(fits, able, strict=True) if keep]
    calibrated = calibrate(comparison.among(able), sample, able_fits, calibration, key)
    for name, column in calibrated._asdict().items():
        result.values[name] = np.full(len(score), 0 if name == "simulations" else np.nan)
        result.values[name][able] = column
    own_p_value, result.values["p_value"][best] = result.values["p_value"][best], np.nan
    decided = not (result.values["p_value"] > calibration.significance).any()
    whole = sample.points <= calibration.verdict_points
    if decided and whole and own_p_value <= calibration.significance / 2:
        result.notes.append(
            f"the lead of {comparison.names[best]} is smaller than its own simulations show: "
            "the truth may lie between the candidates"
        )
    result.values["verdict"] = comparison.names[best] if decided else INDISTINGUISHABLE
    result.values["verdict_points"] = min(sample.points, calibration.verdict_points)


def _describe_fits(comparison: Comparison, fits: list[Fits], sample: Sample) -> dict[str, Any]:
    values: dict[str, Any] = {
        name: np.array([getattr(fit, name)[0] for fit in fits])
        for name in ("loglik", "loglik_error", "log_prior", "status")
    }
    parameters = comparison.parameters
    for name in ("estimate", "finite_estimate", "stderr"):
        values[name] = np.full((len(fits), len(parameters)), np.nan)
        for row, model, fit in zip(values[name], comparison.models, fits, strict=True):
            row[[parameters.index(p) for p in model.parameters]] = getattr(fit, name)[0]
    free = [candidate.n_parameters for candidate in comparison.candidates]
    values["bic"] = bic(values["loglik"], free, sample.points, values["log_prior"])
    values["tau"] = np.array(list(map(_correlation_time, comparison.models, fits)))
    gaps = sample.transitions()[2]
    values["dt"] = np.median(gaps) if gaps.size else math.nan
    return values


def _correlation_time(model: Model, fit: Fits) -> float:
    if fit.status[0] == Status.INDEPENDENT:
        return 0.0
    return float(correlation_times(model, fit.finite_estimate)[0])


def _domain_notes(comparison: Comparison, values: np.ndarray) -> list[str]:
    refusing: dict[str, list[str]] = {}
    for model in comparison.models:
        outside = values[outside_domain(model, values)]
        zeros = int((outside == 0).sum())
        low, high = model.domain
        rest = (
            "negative value"
            if (low, high) == (0, math.inf)
            else f"values outside ({low:g}, {high:g})"
        )
        found = [(zeros, "zero"), (outside.size - zeros, rest)]
        if outside.size:
            why = " and ".join(
                f"{n:,} {what}" if "(" in what else counted(n, what) for n, what in found if n
            )
            refusing.setdefault(why, []).append(model.name)
    return [f"{', '.join(names)} cannot take its {why}" for why, names in refusing.items()]
