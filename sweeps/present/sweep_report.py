"""The report on a cube: its analyses as a page of figures and tables, and as CSV files."""

import json
import math
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweeps import analysis, plots
from sweeps.analysis.cube import GRID, left_out, swept
from sweeps.analysis.scaling import describe_window
from sweeps.analysis.selection import confusion_from, distinguishability_from
from sweeps.analysis.slices import evenly, label, slices, with_dims
from sweeps.analysis.tally import tally
from sweeps.confidence import normal_quantile
from sweeps.dimensions import spelled
from sweeps.errors import InputError
from sweeps.plots import style
from sweeps.plots.style import Image
from sweeps.prediction.cells import sweep_of
from sweeps.prediction.predicting import rough_seconds
from sweeps.present.folder import write_files
from sweeps.present.output import format_value, frame_of
from sweeps.present.page import PAGE_DPI, Section, render
from sweeps.store import open_cube
from sweeps.store.sources import is_url

_MOST_ROWS = 60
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


def report(
    cube: xr.Dataset | str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    level: float = 0.95,
) -> Path:
    """Write every analysis of a cube as one self-contained HTML page, and its tables as CSV.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, or whatever `open_cube` opens. It may still be filling.
    out : path, optional
        The folder for `report.html` and the CSV files; those of an earlier report are replaced.
        By default `NAME-report` beside the store `NAME.zarr`.
    level : float
        Coverage of the intervals.

    Returns
    -------
    pathlib.Path
        The page.
    """
    normal_quantile(level)
    store = None
    if not isinstance(cube, xr.Dataset):
        # The report of a URL goes into the working folder.
        store = Path(Path(cube).name if is_url(cube) else cube).expanduser().absolute()
        cube = open_cube(cube)
    folder = _folder(out, store)
    cube = with_dims(cube, *GRID)
    sections = list(_sections(cube, level))

    html = render(
        "page.html",
        name=store.name if store else "sweep",
        grid={dim: _extent(cube[dim]) for dim in cube["status"].dims},
        detail=_detail_note(cube),
        sections=sections,
        most_rows=_MOST_ROWS,
        level=f"{100 * level:g}%",
        format_version=cube.attrs.get("format_version", "unknown"),
        config=json.dumps(_attribute(cube, "config", {}), indent=2, ensure_ascii=False),
        models=pd.DataFrame(
            {"model": name} | {key: _formulas(model.get(key)) for key in ("drift", "diffusion")}
            for name, model in _attribute(cube, "models", {}).items()
        ),
        versions=pd.DataFrame(_attribute(cube, "versions", [])),
    )
    tables = [file for section in sections for file in section.files.items()]
    write_files(folder, [*tables, ("report.html", html)])
    return folder / "report.html"


def _folder(out: str | PathLike[str] | None, store: Path | None) -> Path:
    if out is None:
        if store is None:
            raise InputError("A cube in memory has no folder of its own; give out.")
        store = store.resolve() if store.name == ".." else store
        name = store.name.removesuffix(".zip").removesuffix(".nc").removesuffix(".zarr")
        return store.with_name(f"{name}-report")
    folder = Path(out).expanduser()
    if store is not None and folder.resolve().is_relative_to(store.resolve()):
        raise InputError(f"out is {out}, inside the store; give a folder outside it.")
    if folder.is_file() or folder.suffix.lower() == ".html":
        raise InputError(f"out is {out}, a file; give a folder for report.html and the CSV files.")
    return folder


def _extent(coordinate: xr.DataArray) -> str:
    if coordinate.name == "replicate":
        return f"{coordinate.size:,} per cell"
    values = coordinate.values.tolist()
    labels = [format_value(spelled(coordinate.name, each)) for each in values]
    unit = " (in units of τ)" if coordinate.attrs.get("unit") == "tau" else ""
    if len(values) <= 8 or coordinate.dtype.kind not in "iuf":
        return ", ".join(labels) + unit
    low, high = labels[np.argmin(values)], labels[np.argmax(values)]
    return f"{len(values)} values from {low} to {high}{unit}"


def _formulas(given: Any) -> Any:
    return "; ".join(map(": ".join, given.items())) if isinstance(given, dict) else given


def _attribute(cube: xr.Dataset, name: str, default: Any) -> Any:
    return json.loads(cube.attrs[name]) if name in cube.attrs else default


def _sections(cube: xr.Dataset, level: float) -> Iterator[Section]:
    """Every section of the report. One that the cube cannot support says why."""
    counts = tally(cube)
    result = distinguishability_from(counts, level)
    yield _diagram(result, json.loads(cube.attrs.get("config", "{}")).get("initial"))
    yield _generators(result)
    yield _confusion(confusion_from(counts, level))
    yield _level_curves(result)
    for regime in _COLLAPSES:
        yield _collapse(result, regime)
    yield _estimation(cube, level)


def _diagram(result: xr.Dataset, initial: str | None) -> Section:
    summary = analysis.summary_table(result)
    lengths = result.isel(M=evenly(result.sizes["M"], _MOST_LENGTHS))
    return Section(
        "Phase diagram",
        ["P is the chance that the generating model has the lowest BIC. Ties are shared."]
        + ["Every fit is conditional on the first point."] * (initial == "conditional"),
        {
            "P(correct model) in each cell.": Image.of(plots.phase_diagram(result), PAGE_DPI),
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
    try:
        curves = analysis.level_curves(result)
    except InputError as error:
        return _refused("Points needed", error, "level_curves.csv")
    return Section(
        "Points needed",
        ["The M at which P reaches a target, where that is within the grid."],
        {"Level curves, with intervals.": _by_likelihood(plots.level_curves, curves)},
        files={"level_curves.csv": _frame(curves, like="M_needed")},
    )


def _collapse(result: xr.Dataset, regime: str) -> Section:
    name = f"collapse_{regime}.csv"
    title, note = _COLLAPSES[regime]
    try:
        if regime == "information":
            _check_affordable(result["p"])
        fit = analysis.collapse(result["p"], regime, level=result.attrs["level"])
    except InputError as error:
        return _refused(title, error, name)
    frame = _frame(fit, like="refusal")
    table = frame.replace({"refusal": {"": None}}).dropna(axis="columns", how="all")
    section = Section(title, [note.format(describe_window(fit))], {}, [table], {name: frame})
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
    try:
        errors = analysis.estimation_error(cube, level=level)
    except InputError as error:
        return _refused("Estimation error", error, "estimation_error.csv", "best_dt.csv")
    note = (
        "Each generator is fitted by its own model. The best dt has the least median absolute "
        "error; unless it is bracketed, it lies at an end of the grid."
    )
    section = Section("Estimation error", [note, left_out(errors)])
    for name, part in slices(_one_value(errors).isel(M=-1), ["likelihood"]):
        for statistic in ("bias", "spread"):
            panels = plots.estimation_error(part, statistic=statistic)
            section.figures[f"{statistic.title()} with {name}."] = Image.of(panels, PAGE_DPI)
    best = _frame(errors, like="best_dt").dropna(subset="best_dt")
    section.tables.append(best[best["M"] == best["M"].max()])
    section.files = {"estimation_error.csv": _frame(errors, like="bias"), "best_dt.csv": best}
    return section


def _refused(title: str, error: InputError, *files: str) -> Section:
    """A section that only says why. Its files are left empty, so that no earlier report's stay."""
    return Section(title, [str(error)], files=dict.fromkeys(files, pd.DataFrame()))


def _by_likelihood(plot: Callable[..., Any], result: xr.Dataset) -> Image:
    """`plot` in a panel for each likelihood."""
    parts = list(slices(_one_value(result), ["likelihood"]))
    rows = math.ceil(len(parts) / _COLUMNS)
    panels = style.get_panels(None, rows, math.ceil(len(parts) / rows), size=(4.0, 3.5)).ravel()
    for spare in panels[len(parts) :]:
        spare.remove()
    for panel, (name, part) in zip(panels, parts, strict=False):
        plot(part, ax=panel)
        if style.plain(name) not in panel.get_title():
            panel.set_title(f"{style.plain(name)}\n{panel.get_title()}", fontsize=10)
    return Image.of(panels, PAGE_DPI)


def _one_value(result: xr.Dataset) -> xr.Dataset:
    """The slice at the first value of each swept parameter, which the detail figures show."""
    return result.isel(dict.fromkeys(swept(result), 0))


def _detail_note(cube: xr.Dataset) -> str:
    """Which values of the swept parameters the detail figures show."""
    values = [label(cube[dim].min()) for dim in swept(cube["status"])]
    if not values:
        return ""
    return f"Figures after the phase diagram show {', '.join(values)}; the CSV files hold all."


def _frame(result: xr.Dataset, *, like: str) -> pd.DataFrame:
    """A row for each entry of `result[like]`, with every variable over the same dimensions."""
    dims = result[like].dims
    names = [name for name in result.data_vars if set(result[name].dims) == set(dims)]
    return frame_of(result[names], dims)
