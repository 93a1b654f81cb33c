"""How often model selection picks the model that generated the series."""

from typing import Any

import numpy as np
import xarray as xr

from sweeps.analysis.cube import COUNTS
from sweeps.analysis.tally import tally
from sweeps.confidence import normal_quantile, wilson

# Strict enough that a diagram of a thousand fair cells seldom gets a false flag.
_BIAS_LEVEL = 0.99
_LONG_NAMES = {
    "p": "P(correct model)",
    "p_given_model": "P(correct model | generator)",
    "tied": "share of series with a tie for first place",
    "biased": "one candidate wins most often whatever the generator",
    "favoured": "that candidate",
    "share": "P(candidate chosen | generator)",
}


def distinguishability(cube: xr.Dataset, *, level: float = 0.95, client: Any = None) -> xr.Dataset:
    """The probability P that the generating model wins the comparison, in each cell.

    The candidate with the lowest BIC wins a series, and a tie is shared. The cube is read once,
    chunk by chunk, and may still be filling; the result is in memory.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube from `open_cube` or `run`, or a selection from one.
    level : float
        Coverage of the intervals.
    client : dask.distributed.Client, optional
        Read the cube on these workers, which must see the store. By default, on local threads.

    Returns
    -------
    xarray.Dataset
        Over `(likelihood, dt, M)` and any swept parameters:

        - `p`, `p_low`, `p_high`: the mean over the generators, with equal weights. NaN until
          each has a finished series. A generator that is not among the candidates has no part.
        - `biased`, `favoured`: whether one candidate wins more often than any other for every
          generator (each a sign test at 1%), and its label.

        Also over `model`: `p_given_model` with `_low` and `_high`; `tied`, the share of ties;
        and the counts of series `used`, `inaccurate`, `pending`, `failed` and `skipped`.
        `tau` is each generator's correlation time. The coordinate `dt_over_tau` divides by the
        longest of them, unless `dt` is in units of τ already; `trials` is the number of
        equally weighted series that `p` is worth. The attribute `chance` is P for a guess.
    """
    normal_quantile(level)
    return distinguishability_from(tally(cube, client), level)


def confusion(cube: xr.Dataset, *, level: float = 0.95, client: Any = None) -> xr.Dataset:
    """How often each candidate is chosen for the series of each generator.

    Parameters
    ----------
    cube, level, client
        As for `distinguishability`. The generators need not be among the candidates.

    Returns
    -------
    xarray.Dataset
        `share`, `share_low` and `share_high` over `(model, likelihood, dt, M, candidate)` and
        any swept parameters; the shares add up to 1 over `candidate`. `tied`, `tau` and the
        counts of series are as in `distinguishability`.
    """
    normal_quantile(level)
    return confusion_from(tally(cube, client), level)


def confusion_from(counts: xr.Dataset, level: float) -> xr.Dataset:
    """`confusion`, from the result of `tally`."""
    used = counts["used"].where(counts["used"] > 0)
    low, high = wilson(counts["wins"], used, level)
    shares = {"share": counts["wins"] / used, "share_low": low, "share_high": high}
    return _assemble(shares, counts, level)


def distinguishability_from(counts: xr.Dataset, level: float) -> xr.Dataset:
    """`distinguishability`, from the result of `tally`."""
    one_generator = "model" not in counts.dims
    every = counts.expand_dims("model") if one_generator else counts
    scored = every["correct"].any("candidate")
    used = every["used"].where((every["used"] > 0) & scored)
    successes = (every["wins"] * every["correct"]).sum("candidate")
    given = successes / used
    low, high = wilson(successes, used, level)

    def mean(values: xr.DataArray) -> xr.DataArray:
        return values.where(scored, 0.0).sum("model", skipna=False) / (generators or np.nan)

    # Newcombe's rule: the generators' distances to their own limits add in quadrature.
    generators = int(scored.sum())
    p = mean(given)
    favoured = _favoured(every.isel(model=scored.values), p)
    variables = {
        "p": p,
        "p_low": p - (mean((given - low) ** 2) / max(generators, 1)) ** 0.5,
        "p_high": p + (mean((high - given) ** 2) / max(generators, 1)) ** 0.5,
        "biased": favoured != "",
        "favoured": favoured,
    }
    for suffix, values in {"": given, "_low": low, "_high": high}.items():
        variables[f"p_given_model{suffix}"] = values.squeeze("model") if one_generator else values
    result = _assemble(variables, counts, level)
    return result.assign_coords(trials=(generators / mean(1 / used)).drop_attrs().variable)


def _favoured(counts: xr.Dataset, like: xr.DataArray) -> xr.DataArray:
    """The candidate that leads for every generator, by a sign test against the runner-up."""
    if int(counts["correct"].any("model").sum()) < 2:
        return xr.full_like(like, "", dtype=object)
    wins = counts["wins"].transpose("model", *like.dims, "candidate").values
    second, first = np.moveaxis(np.sort(wins, axis=-1)[..., -2:], -1, 0)
    clear = first - second > normal_quantile(_BIAS_LEVEL) * np.sqrt(first + second)
    leader = wins.argmax(axis=-1)
    everywhere = (clear & (leader == leader[0])).all(axis=0)
    labels = counts["candidate"].values.astype(object)
    return like.copy(data=np.where(everywhere, labels[leader[0]], "").astype(object))


def _assemble(variables: dict[str, xr.DataArray], counts: xr.Dataset, level: float) -> xr.Dataset:
    variables["tied"] = counts["ties"] / counts["used"].where(counts["used"] > 0)
    result = counts[[name for name in (*COUNTS, "tau") if name in counts]]
    for name, values in variables.items():
        result[name] = values
        result[name].attrs = {"long_name": _LONG_NAMES[name]} if name in _LONG_NAMES else {}
    result = result[[*variables, *(name for name in result.data_vars if name not in variables)]]
    origin = counts.attrs | {"candidates": [str(label) for label in counts["candidate"].values]}
    result.attrs = {"level": level, "chance": 1 / counts.sizes["candidate"], **origin}
    # P is handed on by itself, and its prediction needs to know what was swept.
    for name in {"p", "p_given_model"} & set(variables):
        result[name].attrs |= origin
    return result
