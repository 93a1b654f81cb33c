"""The fits of measured series in sentences."""

import math
from collections import Counter
from operator import eq

import numpy as np
import xarray as xr
from scipy.special import ndtri

from kernels.status import Status
from sweeps.estimate.candidates import CandidateSet
from sweeps.models import Model
from sweeps.notes import some
from sweeps.verdicts.advice import advice, has_only_normal_error
from sweeps.verdicts.assessment import INDISTINGUISHABLE, NOT_COMPARED
from sweeps.verdicts.residuals import WARNING_LEVEL
from sweeps.verdicts.results import best_of, notes_of, times_measured, withheld

_DOUBTFUL = (
    Status.INDEPENDENT,
    Status.BOUNDARY,
    Status.INADMISSIBLE,
    Status.NOT_CONVERGED,
    Status.INACCURATE,
    Status.UNSUPPORTED,
)
_WARNINGS = (
    *("residuals", "small_lead", "small_simulated_lead", "exact_zeros", "unfitted", "failed"),
    *("inseparable", "aliased", "aliased_forcing"),
)
_MOST_QUOTED = 3
# More data are reckoned for this chance of a verdict.
_POWER = 0.8
# A p-value above this shows no lead that could be extrapolated.
_NO_LEAD = 0.4
# With fewer correlation times than this in a series, its length limits it more than its points.
_BRIEF = 3.0


def findings(fits: xr.Dataset) -> list[str]:
    """What the fits amount to, and everything about them that calls for care."""
    return [*outcome(fits), *cautions(fits)]


def outcome(fits: xr.Dataset) -> list[str]:
    """The verdict of one series, or a count of those of many."""
    compared = np.isfinite(fits["bic"].values).sum(axis=1) > 1
    if fits.sizes["series"] > 1:
        lines = [f"Lowest BIC: {_tally(fits['best'].values[compared])}."] if compared.any() else []
        if "verdict" in fits and fits.sizes["candidate"] > 1:
            verdicts = _tally(fits["verdict"].values)
            level = f"significance {fits.significance:g}{_condition(fits)}"
            lines.insert(0, f"Verdicts at {level}: {verdicts}.")
        if "series" in fits["n_parameters"].dims and (fitted := fits["best"].values != "").any():
            laws = best_of(fits, "observation").values[fitted]
            lines.append(f"Error law of the best model: {_tally(laws)}.")
        return lines
    one = fits.isel(series=0)
    if "verdict" not in fits or one["verdict"] == NOT_COMPARED:
        return [f"Lowest BIC: {one['best'].item()}."] if compared.any() else []
    reason = f"every other model is rejected at significance {fits.significance:g}"
    leader = f"the lowest BIC is that of {one['best'].item()}, but"
    if withheld(fits)[0]:
        reason = f"{leader} its lead does not hold once measurement error is allowed for"
    elif one["verdict"] == INDISTINGUISHABLE:
        standing = ", ".join(one["candidate"].values[one["p_value"].values > fits.significance])
        reason = f"{leader} {standing} cannot be rejected at significance {fits.significance:g}"
    lines = [f"Verdict: {one['verdict'].item()} ({reason}{_condition(fits)})."]
    if _only_wider_stand(fits)[0]:
        lines.append(
            f"The data do not call for more than {one['best'].item()}. A model that has it as a "
            "special case can hardly be rejected, however long the series."
        )
    if not withheld(fits)[0] and not math.isnan(one["p_correct"]):
        lines.append(
            f"Probability of a correct choice on {one['verdict_points'].item():,} such points: "
            f"{one['p_correct'].item():.2f} "
            f"({one['p_correct_low'].item():.2f} to {one['p_correct_high'].item():.2f})."
        )
    return lines


def _only_wider_stand(fits: xr.Dataset) -> np.ndarray:
    """For each series, whether all its unrejected rivals extend the leader."""
    models = {m.name: m for m in _candidates(fits).models} if "comparison" in fits.attrs else {}
    if all(model.is_simple for model in models.values()):
        return np.zeros(len(fits["p_value"]), bool)
    rivals = [models[name] for name in fits["candidate"].values]

    def extend(leader: str, standing: np.ndarray) -> bool:
        own = models.get(leader)
        wider = [own is not None and _extends(rival, own) for rival in rivals]
        return bool(standing.any() and np.array(wider)[standing].all())

    return np.array([*map(extend, fits["best"].values, fits["p_value"].values > fits.significance)])


def _extends(rival: Model, model: Model) -> bool:
    """Whether it is a system or forced, with the model's domain, all its parameters and more."""
    domains = [[each.domain_of(name) for name in each.measured] for each in (rival, model)]
    return not rival.is_simple and {*rival.parameters} > {*model.parameters} and eq(*domains)


def _candidates(fits: xr.Dataset) -> CandidateSet:
    return CandidateSet.from_json(fits.attrs["comparison"])


def _condition(fits: xr.Dataset) -> str:
    """What the verdict assumes of the error, if the user said."""
    candidates = _candidates(fits)
    if candidates.observation is None:
        return ""
    if candidates.chooses_laws:
        return ", with each model under its best error law"
    return (
        f", assuming {candidates.observation if candidates.has_error else 'no measurement'} error"
    )


def points_needed(fits: xr.Dataset) -> np.ndarray:
    """For each undecided series, roughly how many points would name its leader; else NaN.

    The normal score z of the largest p-value grows as √M, if the lead is real and keeps its pace.
    A lucky lead cannot: a true model's z is about 2Φ⁻¹(P), for a probability P of a correct choice.
    """
    p = np.fmax.reduce(fits["p_value"].values, axis=1)
    p = np.fmax(p, fits["error_p_value"].values) if "error_p_value" in fits else p
    z = np.fmin(-ndtri(p), 2 * ndtri(fits["p_correct_high"].values))
    usable = (fits["verdict"].values == INDISTINGUISHABLE) & (z > -ndtri(_NO_LEAD))
    z = np.where(usable & ~_only_wider_stand(fits), z, np.nan)
    points = fits["verdict_points"].values * ((ndtri(_POWER) - ndtri(fits.significance)) / z) ** 2
    return np.array([float(f"{each:.2g}") for each in points])


def more_data(fits: xr.Dataset) -> list[str]:
    """What would settle the series that have no verdict."""
    if "verdict" not in fits:
        return []
    if not (rows := (fits["verdict"].values == INDISTINGUISHABLE) & ~_only_wider_stand(fits)).any():
        return []
    fits = fits.isel(series=rows)
    needed, ratio = points_needed(fits), best_of(fits, "dt_over_tau").values
    leading = ~np.isnan(needed)

    def where(chosen: np.ndarray) -> str:
        return "" if len(rows) == 1 else f" ({chosen.sum():,} of {chosen.size:,} undecided series)"

    settle = "Measure some samples twice, give their error bars or depth,"
    if has_only_normal_error(_candidates(fits)):
        settle = "Give the points' error bars,"
    counting = " (all variables together)" * (fits.sizes.get("variable", 1) > 1)
    lines = []
    if leading.any():
        lines.append(
            f"If the lead is real and keeps its pace{where(leading)}, about "
            f"{np.median(needed[leading]):,.0f} points{counting} at this spacing would settle it"
            f"{' at the median' if leading.sum() > 1 else ''}. That is a rough guide."
        )
    for chosen, remedy in (
        (~leading, "There is no lead from which to reckon the number of points{}"),
        (
            withheld(fits),
            f"Measurement error is what leaves it open{{}}. {settle} or name the error's law with "
            "--observation",
        ),
        (
            ratio > 1,
            "The points are further apart than τ{}, which hides the dynamics: sample faster",
        ),
        (
            ratio * times_measured(fits) < _BRIEF,
            "The series spans only a few τ{}: let it run longer",
        ),
    ):
        if chosen.any():
            lines.append(remedy.format(where(chosen)) + ".")
    return [*lines, "With these data as its pilot, sweeps design finds the best Δt and M."]


def cautions(fits: xr.Dataset) -> list[str]:
    """Everything about the fits that calls for care."""
    names, status = fits["series"].values, fits["status"].values
    lines = []

    def which(rows: np.ndarray) -> str:
        listed = some(names[rows], 3)
        return listed if rows.sum() <= 3 else f"{rows.sum():,} series ({listed})"

    def texts(code: str) -> np.ndarray:
        return np.array(["; ".join(map(str, own)) for own in notes_of(fits, code)])

    constant = texts("constant") != ""
    if (rows := (status == Status.DEGENERATE).any(axis=1) | constant).any():
        lines.append(f"Constant, or too few points: {which(rows)}.")
    refusals = texts("refused")
    refused = refusals != ""
    beyond = np.array([any(n.values["others"] for n in own) for own in notes_of(fits, "refused")])
    for rows in (refused & ~beyond, beyond):
        if rows.any():
            first = int(np.argmax(rows))
            example = "" if rows.sum() == 1 else f"in {names[first]!r}, "
            lines.append(
                f"Not every model can be fitted to {which(rows)}: {example}"
                f"{refusals[first]}. {advice(fits.isel(series=rows)['x'], _candidates(fits))}"
            )
    # Remarks on the one model left for a series would drown those on the comparisons.
    fitted = fits["loglik"].count("candidate").values
    relevant = fitted >= min(fitted.max(), 2)
    for code in _DOUBTFUL:
        if (rows := (status == code).any(axis=1) & relevant).any():
            lines.append(f"Status {code.name.lower()} in {which(rows)}: {code.meaning}.")
    if "verdict" in fits:
        cut = (fits["verdict_points"] < fits["points"]) & (fits["verdict"] == INDISTINGUISHABLE)
        if (cut := cut & ~_only_wider_stand(fits)).any():
            lines.append(
                f"Only {fits.attrs['verdict_points']:,} points were simulated for "
                f"{which(cut.values)}. A larger --verdict-points takes longer, and may decide."
            )
    for kind, what in (
        ("withheld", "no model is named only because of possible measurement error"),
        ("error_improves", "measurement error clearly improves the fit"),
    ):
        found = texts(kind)
        rows = (found != "") & relevant
        if rows.sum() > _MOST_QUOTED:
            lines.append(f"Warning: for {which(rows)}, {what}. For example:")
        quoted = np.flatnonzero(rows)[: 1 if rows.sum() > _MOST_QUOTED else None]
        lines += [f"Warning: for {names[i]!r}, {found[i]}." for i in quoted]
    for kind in _WARNINGS:
        found = np.where(relevant | (kind == "failed"), texts(kind), "")
        for text, _ in Counter(found[found != ""]).most_common(6):
            lines.append(f"Warning: for {which(found == text)}, {text}.")
    checked, contradicted = fits["residual_p"].count(), (fits["residual_p"] < WARNING_LEVEL).sum()
    if contradicted and (by_chance := round(WARNING_LEVEL * checked.item())):
        lines.append(
            f"The residuals of {contradicted.item():,} series contradict their best model, and "
            f"chance alone would give about {by_chance:,}."
        )
    return lines


def _tally(values: np.ndarray) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in Counter(values).most_common())
