"""What a report holds: the analyses of a cube, as figures and tables."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweeps import analysis, plots
from sweeps.analysis.cube import left_out, swept
from sweeps.analysis.scaling import describe_window
from sweeps.analysis.selection import confusion_from, distinguishability_from
from sweeps.analysis.slices import evenly, label, slices
from sweeps.analysis.tally import tally
from sweeps.errors import InputError
from sweeps.plots import style
from sweeps.prediction.cells import sweep_of
from sweeps.prediction.predicting import rough_seconds

_COLUMNS = 3
_MOST_LENGTHS = 5
_MOST_SECONDS = 90  # for the prediction
_COLLAPSES = {
    "information": (
        "Collapse by information",
        "Every cell against the information I that it is predicted to hold, and the curve "
        "P = Φ(√(I/2)), stretched to start from a guess. Nothing is fitted. Open symbols have a "
        "doubtful prediction, and a likelihood that wastes information falls below the curve.",
    ),
    "short": ("Short-time collapse", "The curve P = f(M^λ Δt), fitted where {}."),
    "long": (
        "Long-time collapse",
        "The curve 1 − P = A exp(−√(M/M₀)), whatever Δt, fitted where {}.",
    ),
}


@dataclass
class Section:
    """One heading of the page. `figures` maps a caption to the function that draws it."""

    title: str
    notes: list[str]
    figures: dict[str, Callable[[], Any]] = field(default_factory=dict)
    tables: list[pd.DataFrame] = field(default_factory=list)
    files: dict[str, pd.DataFrame] = field(default_factory=dict)


def sections(cube: xr.Dataset, level: float) -> Iterator[Section]:
    """Every section of the report. One that the cube cannot support says why."""
    counts = tally(cube)
    result = distinguishability_from(counts, level)
    yield _diagram(result, json.loads(cube.attrs.get("config", "{}")).get("initial"))
    yield _generators(result)
    yield _confusion(confusion_from(counts, level))
    yield _level_curves(result)
    yield _collapse(result, "information")
    yield _collapse(result, "short")
    yield _collapse(result, "long")
    yield _estimation(cube, level)


def _diagram(result: xr.Dataset, initial: str | None) -> Section:
    summary = analysis.summary_table(result)
    lengths = result.isel(M=evenly(result.sizes["M"], _MOST_LENGTHS))
    return Section(
        "Phase diagram",
        ["P is the chance that the generating model has the lowest BIC. Ties are shared."]
        + ["Every fit is conditional on the first point."] * (initial == "conditional"),
        {
            "P(correct model) in each cell.": lambda: plots.phase_diagram(result),
            "Cuts at fixed M, with intervals.": _by_likelihood(plots.distinguishability, lengths),
        },
        [summary],
        {"distinguishability.csv": _frame(result, like="p")},
    )


def _generators(result: xr.Dataset) -> Section:
    return Section(
        "Each generator",
        ["Curves that split about the level of a guess show a likelihood that favours one model."],
        {"P for each generator.": _by_likelihood(plots.p_given_model, result.isel(M=-1))},
        files={"generators.csv": _frame(result, like="p_given_model")},
    )


def _confusion(matrix: xr.Dataset) -> Section:
    part = _one_value(matrix).isel(M=-1)
    nearest, caption = part.sizes["dt"] // 2, "The choices at the largest M and the middle Δt."
    if "dt_over_tau" in part.coords:
        nearest = int(np.abs(np.log(part["dt_over_tau"].values / 0.1)).argmin())
        caption = "The choices at the largest M and the Δt nearest to 0.1 τ."
    return Section(
        "Confusion",
        ["How often each candidate is chosen for the series of each generator."],
        {caption: _by_likelihood(plots.confusion, part.isel(dt=nearest))},
        files={"confusion.csv": _frame(matrix, like="share")},
    )


def _level_curves(result: xr.Dataset) -> Section:
    section = Section("Points needed", [], files={"level_curves.csv": pd.DataFrame()})
    try:
        curves = analysis.level_curves(result)
    except InputError as error:
        section.notes.append(str(error))
        return section
    section.notes.append("The M at which P reaches a target, where that is within the grid.")
    section.figures["Level curves, with intervals."] = _by_likelihood(plots.level_curves, curves)
    section.files["level_curves.csv"] = _frame(curves, like="M_needed")
    return section


def _collapse(result: xr.Dataset, regime: str) -> Section:
    name = f"collapse_{regime}.csv"
    title, note = _COLLAPSES[regime]
    section = Section(title, [], files={name: pd.DataFrame()})
    try:
        if regime == "information":
            _check_affordable(result["p"])
        fit = analysis.collapse(result["p"], regime, level=result.attrs["level"])
    except InputError as error:
        section.notes.append(str(error))
        return section
    section.notes.append(note.format(describe_window(fit)))
    section.files[name] = _frame(fit, like="refusal")
    table = section.files[name].replace({"refusal": {"": None}}).dropna(axis="columns", how="all")
    section.tables.append(table)
    shown = _one_value(fit)
    shown = shown.isel(likelihood=(shown["refusal"] == "").values)
    if shown.sizes["likelihood"]:
        section.figures["The cells in the window."] = _by_likelihood(plots.collapse, shown)
    return section


def _check_affordable(p: xr.DataArray) -> None:
    if (seconds := rough_seconds(sweep_of(p))) > _MOST_SECONDS:
        raise InputError(
            f"Left out, since predicting these cells takes about {seconds / 60:.0f} minutes. "
            'Call sweeps.collapse(p, regime="information"), on a selection if need be.'
        )


def _estimation(cube: xr.Dataset, level: float) -> Section:
    empty = {"estimation_error.csv": pd.DataFrame(), "best_dt.csv": pd.DataFrame()}
    section = Section("Estimation error", [], files=empty)
    try:
        errors = analysis.estimation_error(cube, level=level)
    except InputError as error:
        section.notes.append(str(error))
        return section
    section.notes += [
        "Each generator is fitted by its own model. The best dt has the least median absolute "
        "error; unless it is bracketed, it lies at an end of the grid.",
        left_out(errors),
    ]
    for name, part in slices(_one_value(errors).isel(M=-1), ["likelihood"]):
        section.figures[f"Bias with {name}."] = partial(plots.estimation_error, part)
        section.figures[f"Spread with {name}."] = partial(
            plots.estimation_error, part, statistic="spread"
        )
    best = _frame(errors, like="best_dt").dropna(subset="best_dt")
    section.tables.append(best[best["M"] == best["M"].max()])
    section.files = {"estimation_error.csv": _frame(errors, like="bias"), "best_dt.csv": best}
    return section


def _by_likelihood(plot: Callable[..., Any], result: xr.Dataset) -> Callable[[], Any]:
    """A function that draws `plot` in a panel for each likelihood."""

    def draw() -> Any:
        parts = list(slices(_one_value(result), ["likelihood"]))
        rows = math.ceil(len(parts) / _COLUMNS)
        panels = style.get_panels(None, rows, math.ceil(len(parts) / rows), size=(4.0, 3.5)).ravel()
        for spare in panels[len(parts) :]:
            spare.remove()
        for panel, (name, part) in zip(panels, parts, strict=False):
            plot(part, ax=panel)
            if style.plain(name) not in panel.get_title():
                panel.set_title(f"{style.plain(name)}\n{panel.get_title()}", fontsize=10)
        return panels

    return draw


def _one_value(result: xr.Dataset) -> xr.Dataset:
    """The slice at the first value of each swept parameter, which the detail figures show."""
    return result.isel(dict.fromkeys(swept(result), 0))


def detail_note(cube: xr.Dataset) -> str:
    """Which values of the swept parameters the detail figures show."""
    values = [label(cube[dim].min()) for dim in swept(cube["status"])]
    if not values:
        return ""
    return f"Figures after the phase diagram show {', '.join(values)}; the CSV files hold all."


def _frame(result: xr.Dataset, *, like: str) -> pd.DataFrame:
    """A row for each entry of `result[like]`, with every variable over the same dimensions."""
    dims = result[like].dims
    names = [name for name in result.data_vars if set(result[name].dims) == set(dims)]
    return result[names].to_dataframe(dims).reset_index()
