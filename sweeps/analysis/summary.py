"""A phase diagram in a short table and a few sentences. They are ASCII, as a job's log may be."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweeps.analysis.cube import left_out, swept
from sweeps.analysis.slices import describe_tau, evenly, expect, label, slices, with_dims
from sweeps.dimensions import spelled
from sweeps.notes import counted

_COLUMNS, _LENGTHS, _SWEPT = 6, 3, 3
_MARKS = {
    "biased": ("*", "One candidate is favoured whatever generated the series."),
    "doubtful": ("?", "The prediction is doubtful."),
}
# In units of τ: points further apart are all but independent, and in a shorter series x stays
# within a third of its range.
_SLOW, _BRIEF = 3.0, 0.35
# P this little above a guess, as a share of the way to certainty, is no better than one.
_NEAR_CHANCE = 0.2
# A smaller fall in P is not worth a sentence.
_FALL = 0.1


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
            names = {dim: spelled(dim, line[dim].item()) for dim in (*parameters, *by)}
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
    if result["dt"].attrs.get("unit") == "tau":
        return "dt is in units of each generator's tau."
    notes = {describe_tau(part) for _, part in slices(result, swept(result["p"]), _SWEPT)}
    return f"{notes.pop().replace('τ', 'tau')}." if len(notes) == 1 and all(notes) else ""


def blind_spots(cells: xr.Dataset) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Over (dt, M): where P is about a guess because sampling is too slow, or too brief."""
    chance = cells.attrs.get("chance", 0.5)
    guess = (cells["p"] < chance + _NEAR_CHANCE * (1 - chance)).values
    slow, brief = _regimes(cells)
    return guess & slow, guess & brief


def findings(result: xr.Dataset) -> list[str]:
    """For a result of `distinguishability` or `predict`; nothing if it has no P to speak of."""
    if result.attrs["chance"] == 1 or result["p"].isnull().all():
        return []
    result = with_dims(result, "dt", "M")
    p = result["p"].where(~result["biased"]) if "biased" in result else result["p"]
    return [*(_peak(result, p) if p.notnull().any() else []), *_biases(result)]


def _regimes(cells: xr.Dataset) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    ratio = np.reshape(cells.coords.get("dt_over_tau", np.nan * cells["dt"]).values, (-1, 1))
    duration = ratio * np.ravel(cells["M"])
    return np.broadcast_to(ratio >= _SLOW, duration.shape), duration <= _BRIEF


def _peak(result: xr.Dataset, p: xr.DataArray) -> list[str]:
    """The best cell, and what becomes of P at other dt."""
    # Of equal likelihoods the last, which by convention is the most exact.
    flat = p.size - 1 - int(np.nanargmax(p.values.ravel()[::-1]))
    at = dict(zip(p.dims, np.unravel_index(flat, p.shape), strict=True))
    best, chance = result.isel(at), result.attrs["chance"]
    top, dims = best["p"].item(), [dim for dim in ("likelihood", *swept(p)) if dim in p.dims]
    named = ", ".join(label(best[dim]) for dim in dims if p.sizes[dim] > 1)
    where = f"M = {best['M'].item():,} points, dt = {best['dt'].item():.3g} apart"
    where += f" ({named})" if named else ""
    if top < chance + _NEAR_CHANCE * (1 - chance):
        return [f"No cell does much better than a guess. The best has P = {top:.2f}, with {where}."]
    sentences = [f"The true model wins most often, with P = {top:.2f}, from {where}."]

    line = result.isel({dim: index for dim, index in at.items() if dim != "dt"}).sortby("dt")
    slow, brief = (regime[:, 0] for regime in _regimes(line))
    ends = (
        (0, brief, "faster", "the series ends before x has moved far enough to show the model"),
        (-1, slow, "slower", "each point has forgotten the last, so only their histogram counts"),
    )
    for end, regime, pace, why in ends:
        if regime[end] and (low := line["p"].values[end]) < top - _FALL:
            dt = line["dt"].values[end]
            sentences.append(f"Sampled {pace}, at dt = {dt:.3g}, P falls to {low:.2f}: {why}.")
    return sentences


def _biases(result: xr.Dataset) -> list[str]:
    if "favoured" not in result:
        return []
    sentences = []
    for part in with_dims(result["favoured"], "likelihood").transpose("likelihood", ...):
        for name in result.attrs["candidates"]:
            if count := int((part == name).sum()):
                sentences.append(
                    f"In {counted(count, 'cell')} (hatched), {part['likelihood'].item()} favours "
                    f"{name} whichever model is true, so a win of {name} says little there."
                )
    return sentences
