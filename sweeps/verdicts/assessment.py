"""Everything that is computed for one sample. This is what a task runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from sweeps.confidence import wilson
from sweeps.core.comparison import Comparison, Fit, best_fit
from sweeps.core.data import Data
from sweeps.core.fits import Fits
from sweeps.core.notes import Note
from sweeps.estimate.candidates import CandidateSet
from sweeps.estimate.intervals import PROFILE_FITS, interval_columns
from sweeps.verdicts.advice import has_only_normal_error
from sweeps.verdicts.bootstrap import Calibrated, Calibration, calibrate, is_searched
from sweeps.verdicts.error_check import check_error
from sweeps.verdicts.leads import chance_of_correct_choice, judge
from sweeps.verdicts.residuals import Residuals, check_residuals, key_of, quantile_residuals

INDISTINGUISHABLE = "indistinguishable"
NOT_COMPARED = "not compared"
_LEAST_POINTS = 3
_CORRECT = ("p_correct", "p_correct_low", "p_correct_high")
# Python's share of the work on one sample, with its standard errors and residuals.
_OVERHEAD_SECONDS = 0.01
# A guess at the share of series that get as far as the check against error.
_SHARE_NAMED = 0.5


@dataclass
class Assessment:
    """Values by the name of their variable in the result, and remarks for the user."""

    values: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def fail(self, error: Exception, model: str = "") -> None:
        reason = f"{model and model + ': '}{type(error).__name__}: {error}"
        self.notes.append(Note("failed", reason=reason))


@dataclass(frozen=True)
class Assessor:
    """Fits and checks. With a `calibration` it judges, and with a `level` it finds intervals."""

    candidates: CandidateSet
    calibration: Calibration | None
    seed: int
    level: float | None = None

    def __call__(self, sample: Data | Comparison) -> Assessment:
        """Of data, or of the fits that they have. An error is recorded, so that others go on."""
        result, own = Assessment(), self.candidates.candidates
        try:
            if isinstance(sample, Data):
                result.values["points"] = sample.points
                sample = self.candidates.compare(
                    sample, len(sample), on_error=lambda at, error: result.fail(error, own[at].name)
                )
            self._describe(sample, result)
            self._judge(sample, result)
        except Exception as error:
            result.fail(error)
        return result

    @property
    def _simulates(self) -> bool:
        """Theory takes a series as long beside τ, and else finds far too many moving levels."""
        is_forced = any(model.is_forced for model in self.candidates.models)
        return is_forced or not self.candidates.has_error

    @property
    def _searches(self) -> bool:
        return any(map(is_searched, self.candidates.candidates))

    def seconds(self, data: Data) -> float:
        """The rough cost of assessing them."""
        refusing = self.candidates.refused(data.values).any(axis=(1, 2, 3))
        able = self.candidates.among(np.array(self.candidates.names)[~refusing])
        if not able.candidates or not data.points:
            return _OVERHEAD_SECONDS
        once, calibration = able.seconds(data), self.calibration
        seconds = _OVERHEAD_SECONDS + once * (2 if self.level is None else PROFILE_FITS)
        if calibration is None or len(able.names) < 2:
            return seconds
        simulations = 1.5 * calibration.fewest * len(able.names)
        simulations *= min(1.0, calibration.verdict_points / data.points)
        if self._simulates:
            seconds += simulations * once
        if able.observation is None:
            checks = _SHARE_NAMED * (1 + simulations * self._searches)
            seconds += checks * self.candidates.with_any_error.seconds(data)
        return seconds

    def _describe(self, comparison: Comparison, result: Assessment) -> None:
        data, columns = comparison.data, comparison.columns()
        columns |= {} if self.level is None else interval_columns(comparison, self.level)
        result.values |= {name: column[0] for name, column in columns.items()}
        if self.candidates.chooses_laws:
            result.values |= {
                f"law_{name}": comparison.by_candidate(name)[:, 0] for name in Fits._fields
            }
        gaps = data.transitions.gaps
        result.values["points"] = data.points
        result.values["dt"] = np.median(gaps[gaps > 0]) if gaps.any() else math.nan
        y = data.values[data.present]
        each = (own[~np.isnan(own)] for own in data.values.swapaxes(0, 1))
        if any(own.size >= _LEAST_POINTS and not np.ptp(own) for own in each):
            result.notes.append(Note("constant"))
        elif y.size < _LEAST_POINTS and np.isnan(comparison.bic).all():
            result.notes.append(Note("too_few_points"))
        else:
            result.notes += _refusals(self.candidates, data)

    def _judge(self, comparison: Comparison, result: Assessment) -> None:
        values, notes, calibration = result.values, result.notes, self.calibration
        able, key = np.isfinite(comparison.score[0]), key_of(comparison.data, self.seed)
        if not able.any():
            return
        table = comparison.by_model()
        fits, best = list(map(best_fit, table)), int(np.argmax(comparison.score[0]))
        values["best"] = " = ".join(np.array(comparison.names)[comparison.shares[0] > 0])

        @cache
        def residuals_of(fit: Fit) -> Residuals:
            if not math.isfinite(fit.loglik):
                return Residuals()
            return check_residuals(quantile_residuals(fit, key), fit.candidate.model.measured)

        def fits_badly(fit: Fit) -> bool:
            return residuals_of(fit).contradict

        def simulated_p_values(table: list[list[Fit]]) -> dict[str, float]:
            if calibration is None or not self._searches:
                return {}
            fitted = [own for own in table if math.isfinite(best_fit(own).loglik)]
            p_values = calibrate(fitted, calibration, key).p_value
            return {own[0].name: p for own, p in zip(fitted, p_values, strict=True)}

        notes += [note for at in np.flatnonzero(able) for note in fits[at].doubts()]
        leader = fits[best].exact
        residuals, law, y = residuals_of(leader), leader.candidate.law, leader.data.values
        values["residual_p"] = residuals.p_value
        if residuals.contradict:
            notes.append(Note("residuals", model=leader.name, fault=residuals.fault))
        may_count = not (law.is_none or law.counts or has_only_normal_error(self.candidates))
        if may_count and (y == 0).sum() > 1 and not (y < 0).any():
            notes.append(Note("exact_zeros", law=law.name))

        significance = None
        if calibration is not None and able.sum() > 1:
            unfitted = np.flatnonzero(comparison.unfitted[0])
            if by_theory := not self._simulates:
                small_lead = _test_leads(table, fits_badly, calibration, values)
            else:
                small_lead = _simulate_rivals(table, able, best, calibration, key, values)
            values["p_value"][unfitted] = 1.0
            notes += [
                Note("unfitted", model=fits[at].name, reason=fits[at].status.meaning)
                for at in unfitted
            ]
            named = not (values["p_value"] > calibration.significance).any()
            values["verdict"] = leader.name if named else INDISTINGUISHABLE
            significance = calibration.significance if named else None
            if named and small_lead:
                code = "small_lead" if by_theory else "small_simulated_lead"
                notes.append(Note(code, model=leader.name))
        if self.candidates.observation is None and (significance or residuals.hint_at_error):
            check = check_error(
                self.candidates, fits, leader, significance, fits_badly, simulated_p_values
            )
            values |= check.values | ({} if check.upheld else {"verdict": INDISTINGUISHABLE})
            notes += check.notes


def _test_leads(
    table: list[list[Fit]],
    fits_badly: Callable[[Fit], bool],
    calibration: Calibration,
    values: dict[str, Any],
) -> bool:
    """The test under observation error. Says whether the lead is too small for a true model."""
    judgement = judge(table, fits_badly)
    p_values = {lead.rival.name: lead.p_value for lead in judgement.leads}
    values["p_value"] = np.array([p_values.get(own[0].name, math.nan) for own in table])
    values["verdict_points"] = judgement.best.data.points
    chances = chance_of_correct_choice(judgement.best, judgement.runner_up)
    values |= dict(zip(_CORRECT, chances, strict=True))
    weakest = judgement.weakest
    return weakest.p_value < 1 and weakest.own_p_value <= calibration.significance / 2


def _simulate_rivals(
    table: list[list[Fit]],
    able: Any,
    best: int,
    calibration: Calibration,
    key: object,
    values: dict[str, Any],
) -> bool:
    """Likewise by simulation, among the models that are `able`."""
    calibrated = calibrate([table[at] for at in np.flatnonzero(able)], calibration, key)
    for name, column in calibrated._asdict().items():
        values[name] = np.full(len(able), 0 if name == "simulations" else np.nan)
        values[name][able] = column
    values |= dict(zip(_CORRECT, _share_correct(calibrated), strict=True))
    values["verdict_points"] = min(points := table[best][0].data.points, calibration.verdict_points)
    own_p_value, values["p_value"][best] = values["p_value"][best], np.nan
    return points <= calibration.verdict_points and own_p_value <= calibration.significance / 2


def _share_correct(calibrated: Calibrated) -> tuple[float, float, float]:
    """The mean of `p_given_model` over the candidates that were simulated, with its interval."""
    known = ~np.isnan(calibrated.p_given_model)
    if known.sum() < 2:
        return math.nan, math.nan, math.nan
    p = calibrated.p_given_model[known].mean()
    # The number of trials that a plain share with the same variance would have.
    trials = known.sum() ** 2 / np.sum(1 / np.maximum(calibrated.simulations[known], 1))
    return (p, *wilson(p * trials, trials))


def _refusals(candidates: CandidateSet, data: Data) -> list[Note]:
    """Which models cannot take which of the values. Those with one reason share a note."""
    refusing: dict[tuple[Any, ...], list[str]] = {}
    for candidate, whole in zip(candidates.plainest, candidates.refused(data.values), strict=True):
        model = candidate.model
        for at in np.flatnonzero(whole.any(axis=(0, 2))):
            y, variable = data.values[:, at][whole[:, at]], model.measured[at]
            law, zeros = candidate.law.of(variable)[0], int((y == 0).sum())
            others = y.size - zeros
            domain = model.domain_of(variable) if law.is_none and others else (0, math.inf)
            named = variable if len(model.measured) > 1 else ""
            reason = zeros, others, domain, "" if law.is_none else law.name, named
            refusing.setdefault(reason, []).append(candidate.name)
    keys = "zeros", "others", "domain", "law", "variable"
    return [
        Note("refused", models=models, **dict(zip(keys, reason, strict=True)))
        for reason, models in refusing.items()
    ]
