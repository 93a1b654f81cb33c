"""The fits of measured series as tables and sentences."""

from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from kernels.status import Status
from sweeps.measured.assessment import FAILED, INDISTINGUISHABLE, NOT_COMPARED
from sweeps.measured.residuals import WARNING_LEVEL
from sweeps.measured.results import best_of
from sweeps.notes import some

_PER_FIT = ("loglik", "loglik_error", "log_prior", "n_parameters", "bic", "probability", "tau")
_PER_TEST = ("dt_over_tau", "p_value", "p_given_model", "simulations")
_PER_SERIES = ("points", "dt", "best", "verdict", "p_correct", "p_correct_low", "p_correct_high")
_DOUBTFUL = (
    Status.INDEPENDENT,
    Status.BOUNDARY,
    Status.INADMISSIBLE,
    Status.NOT_CONVERGED,
    Status.INACCURATE,
    Status.UNSUPPORTED,
)


def fits_table(fits: xr.Dataset) -> pd.DataFrame:
    """A row per series and candidate, in full precision."""
    names = [name for name in ("status", *_PER_FIT, *_PER_TEST) if name in fits]
    table = fits[names].reset_coords(drop=True).to_dataframe(["series", "candidate"])
    table["status"] = [Status(code).name.lower() for code in table["status"]]
    for i, parameter in enumerate(fits["parameter"].values):
        # An own model may call a parameter tau.
        name = f"{parameter}_estimate" if parameter in names else str(parameter)
        table.insert(1 + 2 * i, name, fits["estimate"].values[..., i].ravel())
        table.insert(2 + 2 * i, f"{parameter}_stderr", fits["stderr"].values[..., i].ravel())
    return table


def verdicts_table(fits: xr.Dataset) -> pd.DataFrame:
    """A row per series, in full precision."""
    names = [
        name for name in (*_PER_SERIES, "verdict_points", "residual_p", "note") if name in fits
    ]
    table = fits[names].reset_coords(drop=True).to_dataframe()
    table.insert(2, "dt_over_tau", best_of(fits, "dt_over_tau").values)
    return table


def estimates_view(fits: xr.Dataset) -> pd.DataFrame:
    """One series' estimates with their errors, a column per candidate, for the terminal."""
    columns = {}
    for name in fits["candidate"].values:
        fit = fits.sel(candidate=name)
        rows = [
            (str(parameter), _with_error(estimate, error))
            for parameter, estimate, error in zip(
                fit["parameter"].values, fit["estimate"].values, fit["stderr"].values, strict=True
            )
        ]
        rows += [
            (label, _number(fit[variable].item(), style))
            for label, variable, style in (
                ("log L", "loglik", ".3f"),
                ("BIC", "bic", ".3f"),
                ("τ", "tau", ".4g"),
                ("Δt/τ", "dt_over_tau", ".3g"),
                ("p-value", "p_value", ".2g"),
                ("P(wins | true)", "p_given_model", ".2f"),
            )
            if variable in fit
        ]
        rows.append(("status", Status(fit["status"].item()).name.lower()))
        columns[str(name)] = [text for _, text in rows]
    return pd.DataFrame(columns, index=pd.Index([label for label, _ in rows], name=""))


def overview(fits: xr.Dataset) -> pd.DataFrame:
    """A row per series, for the terminal."""
    bic = np.sort(fits["bic"].values, axis=1)
    table = pd.DataFrame(
        {
            "M": fits["points"].values,
            "Δt/τ": [_number(v, ".2g") for v in best_of(fits, "dt_over_tau").values],
            "best": fits["best"].values,
        },
        index=pd.Index(fits["series"].values, name="series"),
    )
    if bic.shape[1] > 1:
        table["ΔBIC"] = [_number(v, ".1f") for v in bic[:, 1] - bic[:, 0]]
    if "verdict" in fits:
        table["P"] = [_number(v, ".2f") for v in fits["p_correct"].values]
        table["p-value"] = [_number(v, ".2g") for v in np.fmax.reduce(fits["p_value"].values, 1)]
        table["verdict"] = fits["verdict"].values
    contradicted = fits["residual_p"].values < WARNING_LEVEL
    table["best"] = [
        name + "!" * int(bad) for name, bad in zip(table["best"], contradicted, strict=True)
    ]
    table.attrs["caption"] = (
        "ΔBIC: lead over the runner-up. P: probability of a correct choice. p-value: the largest "
        "among the losers. !: the residuals contradict the best model."
    )
    return table


def findings(fits: xr.Dataset) -> list[str]:
    """What the fits amount to, and everything about them that calls for care."""
    return [*_outcome(fits), *_cautions(fits)]


def _outcome(fits: xr.Dataset) -> list[str]:
    compared = np.isfinite(fits["bic"].values).sum(axis=1) > 1
    if fits.sizes["series"] > 1:
        lines = [f"Lowest BIC: {_tally(fits['best'].values[compared])}."] if compared.any() else []
        if "verdict" in fits and fits.sizes["candidate"] > 1:
            lines.append(
                f"Verdicts at significance {fits.significance:g}: {_tally(fits['verdict'].values)}."
            )
        return lines
    one = fits.isel(series=0)
    if "verdict" not in fits or one["verdict"] == NOT_COMPARED:
        return [f"Lowest BIC: {one['best'].item()}."] if compared.any() else []
    standing = ", ".join(one["candidate"].values[one["p_value"].values > fits.significance])
    reason = "every other model is rejected"
    if one["verdict"] == INDISTINGUISHABLE:
        reason = (
            f"the lowest BIC is that of {one['best'].item()}, but {standing} cannot be rejected"
        )
    return [
        f"Verdict: {one['verdict'].item()} ({reason} at significance {fits.significance:g}).",
        f"Probability of a correct choice on {one['verdict_points'].item():,} such points: "
        f"{one['p_correct'].item():.2f} "
        f"({one['p_correct_low'].item():.2f} to {one['p_correct_high'].item():.2f}).",
    ]


def _cautions(fits: xr.Dataset) -> list[str]:
    names, status = fits["series"].values, fits["status"].values
    lines = []

    def which(rows: np.ndarray) -> str:
        listed = some(names[rows], 3)
        return listed if rows.sum() <= 3 else f"{rows.sum():,} series ({listed})"

    def notes(word: str) -> list[str]:
        return [next((p for p in n.split("; ") if word in p), "") for n in fits["note"].values]

    if (rows := (status == Status.DEGENERATE).any(axis=1)).any():
        lines.append(f"Constant, or too few points: {which(rows)}.")
    refusals = notes("cannot take")
    for word, remedy in (
        ("zero", "--zeros missing skips those points, and --zeros drop those series"),
        ("value", "--shift moves the origin"),
    ):
        rows = np.array([word in text.partition("cannot take")[2] for text in refusals])
        if rows.any():
            first = int(np.argmax(rows))
            example = "" if len(names) == 1 else f"in {names[first]!r}, "
            lines.append(
                f"Not every model can be fitted to {which(rows)}: {example}"
                f"{refusals[first]}. {remedy}."
            )
    # Remarks on the one model left for a series would drown those on the comparisons.
    fitted = fits["loglik"].count("candidate").values
    relevant = fitted >= min(fitted.max(), 2)
    for code in _DOUBTFUL:
        if (rows := (status == code).any(axis=1) & relevant).any():
            lines.append(f"Status {code.name.lower()} in {which(rows)}: {code.meaning}.")
    if "verdict" in fits:
        cut = (fits["verdict_points"] < fits["points"]) & (fits["verdict"] == INDISTINGUISHABLE)
        if cut.any():
            lines.append(
                f"Only {fits.attrs['verdict_points']:,} points were simulated for "
                f"{which(cut.values)}. A larger --verdict-points takes longer, and may decide."
            )
    for word, shown in (("the residuals", relevant), ("the lead of", relevant), (FAILED, True)):
        texts = np.where(shown, notes(word), "")
        for text, _ in Counter(texts[texts != ""]).most_common(6):
            lines.append(f"Warning: for {which(texts == text)}, {text}.")
    return lines


def _tally(values: np.ndarray) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in Counter(values).most_common())


def _number(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style)


def _with_error(estimate: float, error: float) -> str:
    text = _number(estimate, "#.4g").rstrip(".")
    return f"{text} ± {error:.2g}" if np.isfinite(error) and error > 0 else text
