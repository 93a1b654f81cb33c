"""The few numbers of a phase diagram that fit on a terminal."""

import numpy as np
import pandas as pd
import xarray as xr

from sweeps.analysis.cube import left_out, swept
from sweeps.analysis.slices import describe_tau, evenly, expect, slices, with_dims

_COLUMNS, _LENGTHS, _SWEPT = 6, 3, 3
_MARKS = {
    "biased": ("*", "One candidate is favoured whatever generated the series."),
    "doubtful": ("?", "The prediction is doubtful."),
}


def summary_table(result: xr.Dataset) -> pd.DataFrame:
    """A short table of P(correct model), as text to be printed.

    Parameters
    ----------
    result : xarray.Dataset
        From `distinguishability` or `predict`.

    Returns
    -------
    pandas.DataFrame
        A row for each likelihood and up to three values of M and of the swept parameters, and a
        column for up to six values of dt. `attrs["caption"]` gives the precision, τ, the meaning
        of the marks and what was left out.
    """
    expect(result, "p", "distinguishability")
    parameters = swept(result["p"])
    flag = "doubtful" if "doubtful" in result else "biased"
    mark, meaning = _MARKS[flag]
    cells = with_dims(result[["p", flag]], "likelihood", "dt", "M")
    by = [dim for dim in ("likelihood", "M") if dim in cells.dims]
    shown = cells.isel(dt=evenly(cells.sizes["dt"], _COLUMNS), M=evenly(cells.sizes["M"], _LENGTHS))
    headers = _headers(shown["dt"].values)
    rows, marked = [], False
    for _, part in slices(shown, parameters, _SWEPT):
        for _, line in slices(part, by):
            texts = map(_cell, line["p"].values, np.where(line[flag], mark, ""))
            names = {dim: line[dim].item() for dim in (*parameters, *by)}
            rows.append(names | dict(zip(headers, texts, strict=True)))
            marked |= bool(line[flag].any())
    table = pd.DataFrame(rows)

    notes = [_precision(result), _unit(result)]
    if marked:
        notes.append(f"{mark} {meaning}")
    if len(rows) * len(headers) < cells["p"].size:
        notes.append(f"{len(rows) * len(headers)} of {cells['p'].size} cells shown.")
    table.attrs["caption"] = " ".join(filter(None, [*notes, left_out(result)]))
    return table


def _cell(p: float, mark: str) -> str:
    return "-" if np.isnan(p) else f"{p:.2f}{mark}"


def _headers(dt: np.ndarray) -> list[str]:
    for digits in range(3, 18):
        headers = [f"dt={float(f'{value:.{digits}g}'):.{max(digits, 6)}g}" for value in dt]
        if len(set(headers)) == len(headers):
            break
    return headers


def _precision(result: xr.Dataset) -> str:
    if len(result.attrs["candidates"]) == 1:
        return "With one candidate there is nothing to tell apart; see the estimation errors."
    if "p_high" not in result:
        return f"A guess scores {result.attrs['chance']:.2f}."
    if result["p"].isnull().all():
        if result["used"].min() > 0:
            return "No generator is among the candidates; see the confusion matrix."
        return "No cell has finished series from every generator."
    width = float(np.maximum(result["p_high"] - result["p"], result["p"] - result["p_low"]).max())
    return (
        f"A guess scores {result.attrs['chance']:.2f}; "
        f"{100 * result.attrs['level']:g}% intervals are within +/-{width:.2g}."
    )


def _unit(result: xr.Dataset) -> str:
    # ASCII, because a job's log may not be UTF-8.
    if result["dt"].attrs.get("unit") == "tau":
        return "dt is in units of each generator's tau."
    notes = {describe_tau(part) for _, part in slices(result, swept(result["p"]), _SWEPT)}
    return f"{notes.pop().replace('τ', 'tau')}." if len(notes) == 1 and all(notes) else ""
