"""The folder of results on measured series: its tables, its figures and its report."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweeps import plots
from sweeps.core.error_laws import NONE
from sweeps.core.likelihoods import Exact
from sweeps.estimate.candidates import CandidateSet
from sweeps.estimate.intervals import PROFILE_FITS
from sweeps.io.series.gathering import VARIABLE
from sweeps.plots.style import Image
from sweeps.present import tables
from sweeps.present.findings import cautions, findings, more_data, outcome, points_needed
from sweeps.present.folder import Files, OutFolder
from sweeps.present.page import PAGE_DPI, Section, render
from sweeps.verdicts.assessment import INDISTINGUISHABLE, NOT_COMPARED
from sweeps.verdicts.inspection import Inspection, has_states
from sweeps.verdicts.residuals import WARNING_LEVEL
from sweeps.verdicts.results import best_of, changed_by_error, notes_of

_MOST_SERIES_FIGURES = 12
# Beyond this a browser is slow to lay the table out.
_MOST_ROWS = 5000
_FILES = (
    *("summary.txt", "report.html", "fits.csv", "verdicts.csv", "with_error.csv", "smoothed.csv"),
    *("time_scales.csv", "likelihood_ratios.png", "diagram.png"),
    *("pooled_curve.csv", "pooled_curve.png", "downsample.csv", "downsample.png"),
)
_CAPTIONS = {
    "likelihood_ratios": "The lead of one model over the other, for each series.",
    "diagram": "Length against spacing. In the grey regions, models are hard to tell apart.",
    "pooled_curve": "The log-likelihood as series are added to the pool.",
    "downsample": "How often a model wins on shorter and sparser windows of the series.",
}
_LEVEL = 0.95
_DETAILED_SERIES = 6
_PROFILE_STEPS = 6
# Without --intervals, profiles are drawn only where their estimated cost is below this.
_PROFILE_SECONDS = 3.0
_LONGEST_TITLE = 60


def fit_folder(path: Path) -> OutFolder:
    return OutFolder(path, "fit", _FILES, numbered=r"series_\d+\.png")


def fit_summary(fits: xr.Dataset) -> str:
    """How the data were read, what the fits amount to, and the settings."""
    settings = [f"{name}: {value}" for name, value in _settings(fits)]
    return "\n".join(["", fits.notes, "", *findings(fits), "", *settings])


def fit_files(
    fits: xr.Dataset,
    *,
    curve: xr.Dataset | None,
    thinned: xr.Dataset | None,
    diagram: xr.Dataset | None,
    title: str,
) -> Files:
    """All but the summary. A figure that is both a file and on the page is drawn once."""
    yield "fits.csv", tables.fits_table(fits)
    yield "verdicts.csv", tables.verdicts_table(fits)
    if changed_by_error(fits).any():
        yield "with_error.csv", tables.errors_table(fits)
    if "mode" in fits.dims:
        yield "time_scales.csv", tables.modes_table(fits)
    if frames := _smoothed_tables(fits):
        yield "smoothed.csv", pd.concat(frames)

    @cache
    def series_figure(position: int) -> Image:
        return Image.of(plots.series_fit(fits.isel(series=[position])))

    fitted = fits["loglik"].count("candidate").values
    for i in np.argsort(-fitted, kind="stable")[:_MOST_SERIES_FIGURES]:
        if fitted[i]:
            yield f"series_{i + 1}.png", series_figure(i)
    figures = {}
    if (fitted > 1).sum() > 1:
        figures["likelihood_ratios"] = Image.of(plots.likelihood_ratios(fits))
    if fitted.any():
        figures["diagram"] = Image.of(plots.data_on_diagram(fits, diagram))
    for name, result in (("pooled_curve", curve), ("downsample", thinned)):
        if result is not None:
            yield f"{name}.csv", result.to_dataframe()
            figures[name] = Image.of(getattr(plots, name)(result))
    yield from ((f"{name}.png", image) for name, image in figures.items())
    overview = {_CAPTIONS[name]: image for name, image in figures.items()}
    html = render(
        "fit_page.html",
        name=title,
        outcome=outcome(fits) or ["No models were compared."],
        cautions=[
            *(n for n in fits.notes.splitlines() if n.startswith("Warning: ")),
            *cautions(fits),
        ],
        sections=list(_sections(fits, overview, series_figure)),
        most_rows=_MOST_ROWS,
    )
    yield "report.html", html


def _settings(fits: xr.Dataset) -> list[tuple[str, str]]:
    return [(name, str(value)) for name, value in fits.attrs.items() if name != "notes"]


def _smoothed_tables(fits: xr.Dataset) -> list[pd.DataFrame]:
    """For each series, a row per point: its value, and the hidden state under the best model."""
    candidates, frames = CandidateSet.from_json(fits.attrs["comparison"]), []
    if not (candidates.has_error or any(map(has_states, candidates.plainest))):
        return []
    for i in np.flatnonzero(fits["best"].values != ""):
        best = Inspection.of(fits.isel(series=i))
        if candidates.has_error or has_states(best.fit.candidate):
            hidden = best.hidden(fits.attrs.get("level", _LEVEL))
            frame = hidden.to_dataframe(["series", VARIABLE, "t"])
            frame = frame if "mode" in fits.dims else frame.droplevel(VARIABLE)
            frames.append(frame.assign(model=hidden.model, observation=hidden.observation))
    return frames


def _sections(
    fits: xr.Dataset, overview: dict[str, Image], series_figure: Callable[[int], Image]
) -> Iterator[Section]:
    """Every section of the report. `overview` has the figures of all series, by caption."""
    yield Section("How the data were read", fits.attrs["notes"].splitlines())
    order, count = _by_interest(fits), fits.sizes["series"]
    detailed = [i for i in order[:_DETAILED_SERIES] if fits["best"].values[i]]
    if count > 1:
        note = (
            f"The first {len(detailed)} have a section of their own below. For a page on another "
            "one, run again with --select NAME. fits.csv and verdicts.csv hold every number."
        )
        notes = [note] if len(detailed) < count else []
        yield Section("All series", notes, tables=[_all_series(fits.isel(series=order))])
    if advice := more_data(fits):
        yield Section("What more data would settle it", advice)
    for i in detailed:
        yield _one_series(fits.isel(series=[i]), partial(series_figure, i), alone=count == 1)
    if overview:
        yield Section("Overview", [], overview)
    settings = pd.DataFrame(_settings(fits), columns=["setting", "value"])
    yield Section("Settings", [], tables=[settings])


def _by_interest(fits: xr.Dataset) -> Any:
    """Positions of the series: those with a verdict first, and those with no fit last."""
    named = np.zeros(fits.sizes["series"], bool)
    if "verdict" in fits:
        named = ~np.isin(fits["verdict"].values, [INDISTINGUISHABLE, NOT_COMPARED])
    return np.lexsort((~named, -fits["loglik"].count("candidate").values))


def _all_series(fits: xr.Dataset) -> pd.DataFrame:
    table = tables.overview(fits)
    kept = [
        name for name in ("estimate", "stderr", "estimate_low", "estimate_high") if name in fits
    ]
    texts = tables.estimate_texts(xr.Dataset({name: best_of(fits, name) for name in kept}))
    columns = dict(zip(map(str, fits["parameter"].values), texts.T, strict=True))
    extra = {"τ": best_of(fits, "tau").values}
    if "verdict" in fits:
        extra["M needed"] = points_needed(fits)
    for label, values in (*columns.items(), *extra.items(), ("note", fits["note"].values)):
        table.insert(table.shape[1], label, values, allow_duplicates=True)
    margins = "profile-likelihood intervals" if "estimate_low" in fits else "standard errors"
    caption = (
        f"{table.attrs['caption']} Estimates are the best model's, with {margins}. "
        "M needed: roughly how many points would settle it, if the lead is real."
    )
    table = table.reset_index(allow_duplicates=True)
    table.attrs = {"caption": caption, "tall": True}
    return table


def _one_series(fits: xr.Dataset, data_figure: Callable[[], Image], alone: bool) -> Section:
    one, best = fits.isel(series=0), Inspection.of(fits)
    name, model = str(one["series"].item()), best.fit.name
    section = Section(name if len(name) <= _LONGEST_TITLE else name[:_LONGEST_TITLE] + "…", [])
    if not alone:
        (remarks,) = notes_of(fits)
        section.notes += [*outcome(fits), *(f"Note: {text}." for text in remarks)]
    level = fits.attrs.get("level", _LEVEL)
    models = CandidateSet.from_json(fits.attrs["comparison"]).models
    if is_forced := any(each.is_forced for each in models):
        caption = (
            "The data, and the moving level: the path that each model that changes with time would "
            "follow from the first point without noise. Only the others have a stationary density."
        )
        section.figures[caption] = data_figure()
    if changed_by_error(fits)[0]:
        section.figures |= _hidden_figure(best.hidden_with_error(one, level))
    elif not best.is_seen_whole:
        section.figures |= _hidden_figure(best.hidden(level))
    elif not is_forced:
        caption = "The data, taken as free of error, and the fitted stationary densities."
        section.figures[caption] = data_figure()
    table = tables.estimates_view(one)
    if profiles := _profiles(best, level, asked="estimate_low" in fits):
        caption = f"Profile likelihood of {model}, with its {100 * level:g}% intervals shaded."
        section.figures[caption] = Image.of(plots.profile(profiles), PAGE_DPI)
        if "estimate_low" not in fits:
            texts = dict(
                zip(profiles["parameter"].values, tables.estimate_texts(profiles), strict=True)
            )
            table[model] = [texts.get(row, text) for row, text in table[model].items()]
    if "estimate_low" not in fits:
        table.attrs["caption"] = (
            f"In brackets: {100 * level:g}% profile-likelihood intervals. "
            * bool(profiles)
            + "±: one standard error, which is too hopeful for a short series. "
            "--intervals gives profile-likelihood intervals for every model."
            + f" {tables.MODES_LEGEND}"
            * ("mode" in fits.dims)
        )
    section.tables.append(table.reset_index())
    section.tables[-1].attrs = table.attrs
    if math.isnan(p := one["residual_p"].item()):
        section.notes.append("There are too few points to check the residuals.")
    else:
        finding = "contradict" if p < WARNING_LEVEL else "agree with"
        caption = (
            f"The residuals {finding} {model} (p = {p:.2g}). "
            "By chance, 1 bar in 20 ends outside the grey band."
        )
        section.figures[caption] = Image.of(plots.residuals(fits), PAGE_DPI)
    return section


def _hidden_figure(hidden: xr.Dataset) -> dict[str, Image]:
    """By its caption. Of a pool it shows the longest series."""
    one = hidden.isel(series=int(hidden["measured"].count([VARIABLE, "t"]).argmax("series")))
    pooled = hidden.sizes["series"] > 1
    which = f" behind {one['series'].item()!r}, one of the pool," if pooled else ""
    error = "" if hidden.observation == NONE.name else f" with {hidden.observation} error"
    caption = (
        f"The hidden series{which} under {hidden.model}{error}. "
        "The band takes the estimates as true."
    )
    return {caption: Image.of(plots.smooth(one, one["measured"]), PAGE_DPI)}


def _profiles(best: Inspection, level: float, asked: bool) -> xr.Dataset | None:
    candidate = best.fit.candidate
    fits = PROFILE_FITS + 2 * _PROFILE_STEPS * candidate.n_parameters
    cheap = fits * candidate.seconds(best.fit.data.points) < _PROFILE_SECONDS
    possible = isinstance(candidate.likelihood, Exact) and candidate.n_parameters
    return best.profiles(level, _PROFILE_STEPS) if possible and (asked or cheap) else None
