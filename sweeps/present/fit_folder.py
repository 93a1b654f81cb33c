"""Writing the fits of measured series to a folder, as a report, tables and figures."""

import os
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sweeps import plots
from sweeps.errors import InputError
from sweeps.plots.style import save
from sweeps.present import tables
from sweeps.present.findings import cautions, findings, outcome
from sweeps.present.fit_sections import LEVEL, fit_sections
from sweeps.present.output import check_out_folder, write_csv
from sweeps.present.rendering import render, write_page
from sweeps.verdicts.inspection import Inspection
from sweeps.verdicts.results import changed_by_error

_MOST_SERIES_FIGURES = 12
# Beyond this a browser is slow to lay the table out.
_MOST_ROWS = 5000
_SUMMARY = "summary.txt"
_SIGNATURE = "sweeps fit, version "
_OWN_FILE = re.compile(
    r"summary\.txt|report\.html|(fits|verdicts|with_error|smoothed|pooled_curve|downsample)\.csv"
    r"|(series_\d+|likelihood_ratios|diagram|pooled_curve|downsample)\.png"
)
_CAPTIONS = {
    "likelihood_ratios": "The lead of one model over the other, for each series.",
    "diagram": "Length against spacing. In the grey regions, models are hard to tell apart.",
    "pooled_curve": "The log-likelihood as series are added to the pool.",
    "downsample": "How often a model wins on shorter and sparser windows of the series.",
}


def check_folder(folder: Path, inputs: list[Path]) -> None:
    """Refuse a folder that cannot be written, or where results would replace other files."""
    check_out_folder(folder / _SUMMARY, _SIGNATURE, _own_files(folder), inputs)


def export(
    folder: Path,
    fits: xr.Dataset,
    *,
    curve: xr.Dataset | None,
    thinned: xr.Dataset | None,
    diagram: xr.Dataset | None,
    title: str,
) -> list[str]:
    """Write everything, in place of an earlier run's files, and return the files' names."""
    settings = [f"{name}: {value}" for name, value in fits.attrs.items() if name != "notes"]
    lines = [_SIGNATURE + fits.version, "", fits.notes, "", *findings(fits), "", *settings]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for stale in _own_files(folder):
            stale.unlink()
        (folder / _SUMMARY).write_text("\n".join(lines) + "\n", "utf-8", errors="replace")
    except OSError as error:
        raise InputError(
            f"Cannot write {folder}: {error.strerror}. Choose another --out."
        ) from None
    write_csv(tables.fits_table(fits), folder / "fits.csv")
    write_csv(tables.verdicts_table(fits), folder / "verdicts.csv")
    if changed_by_error(fits).any():
        write_csv(tables.errors_table(fits), folder / "with_error.csv")
    if "observation" in fits and (fits["best"] != "").any():
        write_csv(_smoothed_table(fits), folder / "smoothed.csv")

    fitted = fits["loglik"].count("candidate").values
    for i in np.argsort(-fitted, kind="stable")[:_MOST_SERIES_FIGURES]:
        if fitted[i]:
            save(plots.series_fit(fits.isel(series=[i])), folder / f"series_{i + 1}.png")
    figures = {}
    if (fitted > 1).sum() > 1:
        figures["likelihood_ratios"] = partial(plots.likelihood_ratios, fits)
    if fitted.any():
        figures["diagram"] = partial(plots.data_on_diagram, fits, diagram=diagram)
    for name, result in (("pooled_curve", curve), ("downsample", thinned)):
        if result is not None:
            write_csv(result.to_dataframe(), folder / f"{name}.csv")
            figures[name] = partial(getattr(plots, name), result)
    for name, draw in figures.items():
        save(draw(), folder / f"{name}.png")
    html = render(
        "fit_page.html",
        name=title,
        outcome=outcome(fits) or ["No models were compared."],
        cautions=[
            *(n for n in fits.notes.splitlines() if n.startswith("Warning: ")),
            *cautions(fits),
        ],
        sections=list(fit_sections(fits, {_CAPTIONS[name]: figures[name] for name in figures})),
        most_rows=_MOST_ROWS,
    )
    write_page(folder / "report.html", html)
    return [path.name for path in _own_files(folder)]


def _smoothed_table(fits: xr.Dataset) -> pd.DataFrame:
    """A row per point: its value, and the hidden state under the best model."""
    frames = []
    for i in np.flatnonzero(fits["best"].values != ""):
        hidden = Inspection.of(fits.isel(series=i)).hidden(fits.attrs.get("level", LEVEL))
        frame = hidden.to_dataframe(["series", "t"])
        frames.append(frame.assign(model=hidden.model, observation=hidden.observation))
    return pd.concat(frames)


def _own_files(folder: Path) -> list[Path]:
    paths = folder.iterdir() if os.access(folder, os.R_OK) and folder.is_dir() else ()
    return sorted(path for path in paths if _OWN_FILE.fullmatch(path.name))
