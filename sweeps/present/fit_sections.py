"""What the report on measured series holds."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweeps import plots
from sweeps.core.likelihoods import Exact
from sweeps.estimate.intervals import PROFILE_FITS
from sweeps.present import tables
from sweeps.present.findings import more_data, outcome, points_needed
from sweeps.present.sections import Section
from sweeps.verdicts.assessment import INDISTINGUISHABLE, NOT_COMPARED
from sweeps.verdicts.inspection import Inspection
from sweeps.verdicts.residuals import WARNING_LEVEL
from sweeps.verdicts.results import best_of, changed_by_error, notes_of

LEVEL = 0.95
_DETAILED_SERIES = 6
_PROFILE_STEPS = 6
# Without --intervals, profiles are drawn only where their estimated cost is below this.
_PROFILE_SECONDS = 3.0
_LONGEST_TITLE = 60


def fit_sections(fits: xr.Dataset, figures: dict[str, Any]) -> Iterator[Section]:
    """Every section of the report. `figures` are those that concern all series, by caption."""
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
        yield _one_series(fits.isel(series=[i]), alone=count == 1)
    if figures:
        yield Section("Overview", [], figures)
    settings = [(name, str(value)) for name, value in fits.attrs.items() if name != "notes"]
    yield Section("Settings", [], tables=[pd.DataFrame(settings, columns=["setting", "value"])])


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


def _one_series(fits: xr.Dataset, alone: bool) -> Section:
    one, best = fits.isel(series=0), Inspection.of(fits)
    name, model = str(one["series"].item()), best.fit.name
    section = Section(name if len(name) <= _LONGEST_TITLE else name[:_LONGEST_TITLE] + "…", [])
    if not alone:
        (remarks,) = notes_of(fits)
        section.notes += [*outcome(fits), *(f"Note: {text}." for text in remarks)]
    level = fits.attrs.get("level", LEVEL)
    section.figures |= _data_figure(fits, best, level)
    table = tables.estimates_view(one)
    if profiles := _profiles(best, level, asked="estimate_low" in fits):
        caption = f"Profile likelihood of {model}, with its {100 * level:g}% intervals shaded."
        section.figures[caption] = partial(plots.profile, profiles)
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
        section.figures[caption] = partial(plots.residuals, fits)
    return section


def _data_figure(fits: xr.Dataset, best: Inspection, level: float) -> dict[str, Any]:
    """The hidden series if a fit has one that differs from the data; else the data."""
    if changed_by_error(fits)[0]:
        best = best.with_error(fits.isel(series=0))
    candidate, pooled = best.fit.candidate, len(best.fit.data) > 1
    if candidate.law.is_none:
        caption = "The data, taken as free of error, and the fitted stationary densities."
        return {caption: partial(plots.series_fit, fits)}
    hidden = best.hidden(level)
    hidden = hidden.isel(series=int(hidden["measured"].count("t").argmax("series")))
    which = f" behind {hidden['series'].item()!r}, one of the pool," if pooled else ""
    caption = (
        f"The hidden series{which} under {best.fit.name} with {candidate.law.name} error. "
        "The band takes the estimates as true."
    )
    return {caption: partial(plots.smooth, hidden, hidden["measured"])}


def _profiles(best: Inspection, level: float, asked: bool) -> xr.Dataset | None:
    candidate = best.fit.candidate
    fits = PROFILE_FITS + 2 * _PROFILE_STEPS * candidate.n_parameters
    cheap = fits * candidate.seconds(best.fit.data.points) < _PROFILE_SECONDS
    possible = isinstance(candidate.likelihood, Exact) and candidate.n_parameters
    return best.profiles(level, _PROFILE_STEPS) if possible and (asked or cheap) else None
