"""What a phase diagram shows, in a few sentences. They are ASCII, as a job's log may be."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweeps.analysis.cube import swept
from sweeps.analysis.slices import label, with_dims
from sweeps.notes import counted

# In units of τ: points further apart are all but independent, and in a shorter series x stays
# within a third of its range.
_SLOW, _BRIEF = 3.0, 0.35
# P this little above a guess, as a share of the way to certainty, is no better than one.
_NEAR_CHANCE = 0.2
# A smaller fall in P is not worth a sentence.
_FALL = 0.1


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
    for part in with_dims(result[["favoured"]], "likelihood")["favoured"].transpose(
        "likelihood", ...
    ):
        for name in result.attrs["candidates"]:
            if count := int((part == name).sum()):
                sentences.append(
                    f"In {counted(count, 'cell')} (hatched), {part['likelihood'].item()} favours "
                    f"{name} whichever model is true, so a win of {name} says little there."
                )
    return sentences
