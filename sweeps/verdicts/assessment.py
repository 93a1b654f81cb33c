"""Everything that is computed for one sample. This is what a task runs."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kernels.status import Status
from sweeps.confidence import wilson
from sweeps.core.comparison import winner_shares
from sweeps.core.error_laws import SIGMA
from sweeps.notes import counted
from sweeps.verdicts.calibration import Calibrated, Calibration, calibrate, exact_fits, row_seeds
from sweeps.verdicts.comparison import Comparison
from sweeps.verdicts.error_check import check_error
from sweeps.verdicts.fitted import Fitted, lowest_bic
from sweeps.verdicts.leads import chance_of_correct_choice, judge
from sweeps.verdicts.residuals import Residuals, check_residuals, quantile_residuals
from sweeps.verdicts.samples import Sample
from sweeps.verdicts.series import Floats

INDISTINGUISHABLE = "indistinguishable"
NOT_COMPARED = "not compared"
FAILED = "failed: "  # Begins the note of an error.
_LEAST_POINTS = 3
_CORRECT = ("p_correct", "p_correct_low", "p_correct_high")


@dataclass
class Assessment:
    """Values by the name of their variable in the result, and remarks for the user."""

    values: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def assess(
    sample: Sample,
    comparison: Comparison,
    calibration: Calibration | None,
    seed: int,
    level: float | None = None,
) -> Assessment:
    """Fit, check and judge, with intervals if they have a `level`.

    Whatever goes wrong is recorded, so that other samples go on.
    """
    result = Assessment({"points": sample.points})
    try:
        values = sample.x[~np.isnan(sample.x)]
        if values.size < _LEAST_POINTS or np.ptp(values) == 0:
            result.values["status"] = Status.DEGENERATE
            result.notes.append("too few points" if values.size < _LEAST_POINTS else "constant")
        else:
            _Assessor(result, sample, comparison, seed).run(calibration, level)
    except Exception as error:
        result.values.setdefault("status", Status.FAILED)
        result.notes.append(f"{FAILED}{type(error).__name__}: {error}")
    return result


class _Assessor:
    """The fits to one sample, and the steps that add to its `result`."""

    def __init__(
        self, result: Assessment, sample: Sample, comparison: Comparison, seed: int
    ) -> None:
        self.values, self.notes = result.values, result.notes
        self.sample, self.key = sample, sample.key(seed)
        self.table = comparison.fit_options(sample, row_seeds(self.key, sample))
        self.fitted = [lowest_bic(own) for own in self.table]
        self.comparison = replace(comparison, candidates=tuple(f.candidate for f in self.fitted))
        self._residuals: dict[tuple[str, str], Residuals] = {}

    def run(self, calibration: Calibration | None, level: float | None) -> None:
        comparison, sample = self.comparison, self.sample
        self._describe_fits(level)
        self.notes += _domain_notes(comparison, sample.x[~np.isnan(sample.x)])
        score, error = (column[0] for column in comparison.scores([f.fits for f in self.fitted]))
        able = np.isfinite(score)
        if not able.any():
            return
        winners = np.flatnonzero(winner_shares(score, error))
        weights = np.exp(score - score.max())
        self.values["probability"] = weights / weights.sum()
        self.values["best"] = " = ".join(comparison.names[i] for i in winners)
        best = int(np.argmax(score))
        (leader,) = self._exact(np.arange(len(score)) == best)
        residuals = self._check(leader)
        self.values["residual_p"] = residuals.p_value
        if residuals.contradict:
            self.notes.append(f"the residuals contradict {leader.name}: {residuals.fault}")
        self._note_zeros(leader)

        significance = None
        if calibration is not None and able.sum() > 1:
            test = self._test_leads if comparison.has_error else self._simulate_rivals
            named = test(calibration, able, best)
            self.values["verdict"] = leader.name if named else INDISTINGUISHABLE
            significance = calibration.significance if named else None
        if comparison.observation is None and (significance or residuals.hint_at_error):
            plain = self._exact(np.ones_like(able))
            check = check_error(
                comparison.exact(), sample, plain, leader, significance, self._fits_badly
            )
            self.values |= check.values | ({} if check.upheld else {"verdict": INDISTINGUISHABLE})
            self.notes += filter(None, [check.note])

    def _describe_fits(self, level: float | None) -> None:
        fitted, parameters, values = self.fitted, self.comparison.parameters, self.values

        def by_parameter(rows: list[Floats]) -> Floats:
            table = np.full((len(fitted), len(parameters)), np.nan)
            for into, each, row in zip(table, fitted, rows, strict=True):
                into[[parameters.index(name) for name in each.candidate.parameters]] = row
            return table

        for name in ("loglik", "loglik_error", "log_prior", "status"):
            values[name] = np.array([getattr(each.fits, name)[0] for each in fitted])
        for name in ("estimate", "finite_estimate", "stderr"):
            values[name] = by_parameter([getattr(each.fits, name)[0] for each in fitted])
        if self.comparison.chooses_laws and SIGMA in parameters:  # A law without a size has 0.
            size = values["estimate"][:, parameters.index(SIGMA)]
            size[np.isnan(size) & np.isfinite(values["loglik"])] = 0.0
        values["bic"], values["tau"] = [f.bic for f in fitted], [f.tau for f in fitted]
        values["observation"] = [each.candidate.law.name for each in fitted]
        values["n_parameters"] = [each.candidate.n_parameters for each in fitted]
        gaps = self.sample.transitions()[2]
        values["dt"] = np.median(gaps[gaps > 0]) if gaps.any() else math.nan
        if level is not None:
            ends = [self.comparison.peak(each, self.sample).intervals(level) for each in fitted]
            for side, name in enumerate(("estimate_low", "estimate_high")):
                values[name] = by_parameter([each[side] for each in ends])

    def _exact(self, chosen: Any) -> list[Fitted]:
        """Some of the fits, by the exact likelihood."""
        some = self.comparison.among(chosen)
        fits = [each.fits for each, keep in zip(self.fitted, chosen, strict=True) if keep]
        return list(map(Fitted, some.candidates, exact_fits(some, self.sample, fits)))

    def _check(self, fitted: Fitted) -> Residuals:
        label = fitted.name, fitted.candidate.law.name
        if label not in self._residuals and math.isfinite(fitted.loglik):
            ranks = quantile_residuals(
                fitted.candidate, fitted.params, self.sample, self.comparison.initial, self.key
            )
            self._residuals[label] = check_residuals(ranks)
        return self._residuals.get(label, Residuals())

    def _fits_badly(self, fitted: Fitted) -> bool:
        return self._check(fitted).contradict

    def _note_zeros(self, leader: Fitted) -> None:
        law, zeros = leader.candidate.law, int((self.sample.x == 0).sum())
        if zeros > 1 and not (law.is_none or law.counts or (self.sample.x < 0).any()):
            self.notes.append(
                f"exact zeros do not arise under {law.name} error. If the values are counts or "
                "their shares, fit the counts themselves, with --depth"
            )

    def _test_leads(self, calibration: Calibration, able: Any, best: int) -> bool:
        """The test under observation error. Says whether the best is named."""
        judgement = judge(self.table, self.sample, self.comparison.initial, self._fits_badly)
        p_values = {lead.rival.name: lead.p_value for lead in judgement.leads}
        self.values["p_value"] = [p_values.get(name, math.nan) for name in self.comparison.names]
        self.values["verdict_points"] = points = self.sample.points
        chances = chance_of_correct_choice(judgement.best, judgement.runner_up, points)
        self.values |= dict(zip(_CORRECT, chances, strict=True))
        decided = judgement.names(self.comparison.names[best], calibration.significance)
        if decided and judgement.weakest.own_p_value <= calibration.significance / 2:
            self._note_small_lead(best, "it would be if that were true")
        return decided

    def _note_small_lead(self, best: int, expected: str) -> None:
        self.notes.append(
            f"the lead of {self.comparison.names[best]} is smaller than {expected}: "
            "the truth may lie between the candidates"
        )

    def _simulate_rivals(self, calibration: Calibration, able: Any, best: int) -> bool:
        """The test without observation error. Says whether the best is named."""
        values, sample = self.values, self.sample
        fits = [each.fits for each, keep in zip(self.fitted, able, strict=True) if keep]
        calibrated = calibrate(self.comparison.among(able), sample, fits, calibration, self.key)
        for name, column in calibrated._asdict().items():
            values[name] = np.full(len(able), 0 if name == "simulations" else np.nan)
            values[name][able] = column
        values |= dict(zip(_CORRECT, _share_correct(calibrated), strict=True))
        values["verdict_points"] = min(sample.points, calibration.verdict_points)
        own_p_value, values["p_value"][best] = values["p_value"][best], np.nan
        decided = not (values["p_value"] > calibration.significance).any()
        whole = sample.points <= calibration.verdict_points
        if decided and whole and own_p_value <= calibration.significance / 2:
            self._note_small_lead(best, "its own simulations show")
        return decided


def _share_correct(calibrated: Calibrated) -> tuple[float, float, float]:
    """The mean of `p_given_model` over the candidates that were simulated, with its interval."""
    known = ~np.isnan(calibrated.p_given_model)
    if known.sum() < 2:
        return math.nan, math.nan, math.nan
    p = calibrated.p_given_model[known].mean()
    # The number of trials that a plain share with the same variance would have.
    trials = known.sum() ** 2 / np.sum(1 / np.maximum(calibrated.simulations[known], 1))
    return (p, *wilson(p * trials, trials))


def _domain_notes(comparison: Comparison, values: np.ndarray) -> list[str]:
    refusing: dict[str, list[str]] = {}
    for candidate, refused in zip(comparison.candidates, comparison.refused(values), strict=True):
        model, law, outside = candidate.model, candidate.law, values[refused]
        zeros = int((outside == 0).sum())
        low, high = model.domain if law.is_none else (0, math.inf)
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
            why += "" if law.is_none else f" under {law.name} error"
            refusing.setdefault(why, []).append(model.name)
    return [f"{', '.join(names)} cannot take its {why}" for why, names in refusing.items()]
