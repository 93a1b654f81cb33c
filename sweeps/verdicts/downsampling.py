"""How often each candidate wins on thinned windows of one long series."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweeps.checks import check_count
from sweeps.confidence import wilson
from sweeps.core.comparison import winner_shares
from sweeps.core.likelihoods import LikelihoodLike
from sweeps.errors import InputError
from sweeps.estimate.candidates import Candidates
from sweeps.notes import some
from sweeps.sweep.mapping import Placement, run_all
from sweeps.verdicts.advice import advice
from sweeps.verdicts.calibration import row_seeds
from sweeps.verdicts.comparison import Comparison, score_of
from sweeps.verdicts.samples import Sample, each_sample
from sweeps.verdicts.series import Floats, each_series
from sweeps.verdicts.setting import FitOptions, set_up

Positions = NDArray[np.int64]

_STRIDES = (1, 3, 10, 30)
_LENGTHS = (10, 30, 100, 300, 1000, 3000)
_LEAST_WINDOWS = 5


def downsample(
    candidates: Candidates,
    data: Any,
    *,
    strides: Sequence[int] | None = None,
    M: Sequence[int] | None = None,
    windows: int = 200,
    likelihood: LikelihoodLike = "exact",
    initial: str = "stationary",
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    observation: str | None = None,
    seed: int = 0,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """The share of windows of one long series that each candidate wins, over (dt, M).

    A window takes every `stride`-th point until it has M. Windows do not overlap, and one with a
    missing point is left out.

    Parameters
    ----------
    strides, M : lists of int, optional
        By default 1, 3, 10, 30 and 10, 30, ..., 3000, wherever the series holds five windows.
    windows : int
        The most windows per cell, spread evenly over the series.
    candidates, data, and the rest
        As in `fit_measured`. The data must hold one series, on an even grid of times.

    Returns
    -------
    Dataset
        `p`, `p_low` and `p_high` (a 95% Wilson interval) over (dt, M, candidate), and `windows`
        and `tied` over (dt, M). `dt` is in the unit of t. A cell without windows is NaN.
    """
    placement = Placement(client, workers, scheduler, progress)
    least = _LEAST_WINDOWS if strides is None and M is None else 1
    thinnings = _whole_numbers(_STRIDES if strides is None else strides, "strides", 1)
    lengths = _whole_numbers(_LENGTHS if M is None else M, "M", 3)
    windows = check_count("windows", windows, 1)
    fitting = FitOptions(likelihood, initial, fixed, priors, observation)
    series, comparison = set_up(candidates, data, options, fitting)
    sample, position, step = on_even_grid(series, comparison)

    cells, samples = [], []
    for (i, stride), (j, length) in product(enumerate(thinnings), enumerate(lengths)):
        rows = _windows(position, stride, length, windows)
        if len(rows) >= min(least, windows):
            cells.append((i, j))
            samples.append(sample.cut(itemgetter((0, rows)), np.full(length - 1, stride * step)))
    if not samples:
        raise InputError(
            f"The series ({int(series.count()):,} points) is too short or too broken for these "
            "windows. Give a longer one, or smaller M and strides."
        )
    work = partial(_shares, comparison=comparison, seed=check_count("seed", seed, 0))
    seconds = [len(each.x) * comparison.seconds(each.part(0, each.x.shape[1])) for each in samples]
    wins = np.zeros((len(thinnings), len(lengths), len(comparison.names)))
    counts, ties = np.zeros((2, *wins.shape[:2]), dtype=int)
    outcomes = run_all(work, samples, seconds, placement, warm_up=comparison.warm_up)
    for cell, shares in zip(cells, outcomes, strict=True):
        wins[cell], counts[cell] = shares.sum(axis=0), len(shares)
        ties[cell] = (shares.max(axis=1) < 1).sum()

    trials = np.where(counts > 0, counts, np.nan)
    low, high = wilson(wins, trials[..., None])
    dims = ("dt", "M", "candidate")
    result = xr.Dataset(
        {
            "p": (dims, wins / trials[..., None]),
            "p_low": (dims, low),
            "p_high": (dims, high),
            "windows": (dims[:2], counts),
            "tied": (dims[:2], ties / trials),
        },
        coords={
            "dt": step * np.array(thinnings),
            "stride": ("dt", thinnings),
            "M": lengths,
            "candidate": np.array(comparison.names, dtype=object),
        },
        attrs={"notes": series.attrs.get("notes", ""), "comparison": comparison.to_json()},
    )
    return result.isel(dt=counts.any(axis=1), M=counts.any(axis=0)) if least > 1 else result


def on_even_grid(series: xr.DataArray, comparison: Comparison) -> tuple[Sample, Positions, float]:
    """The one series in `series`, its point at each node of the grid or -1, and the grid's step."""
    if len(series) != 1:
        raise InputError(
            f"Downsampling takes one series, and there are {len(series):,}: "
            f"{some(series['series'].values)}. Choose one with --select."
        )
    (sample,), (_, t, x) = each_sample(series).values(), next(each_series(series))
    if x.size < 3:
        raise InputError(f"The series has {x.size} points, too few to downsample.")
    refused = zip(comparison.names, comparison.refused(x), strict=True)
    if refusing := [name for name, values in refused if values.any()]:
        raise InputError(
            f"{', '.join(refusing)} cannot take some values of the series, which runs from "
            f"{x.min():g} to {x.max():g}. {advice(series)}"
        )
    if not sample.gaps.all():
        raise InputError("Downsampling takes one measurement at each time. Give --repeated mean.")
    multiples = np.diff(t) / np.quantile(np.diff(t), 0.5, method="lower")
    whole = np.round(multiples)
    if np.abs(multiples - whole).max() > 0.01 or whole.min() < 1 or whole.sum() > 10 * x.size:
        raise InputError(
            "Downsampling needs evenly spaced times, of which some may be missing. "
            "If the times were only rounded, give --repeated even or --dt."
        )
    position = np.concatenate([[0], np.cumsum(whole)]).astype(np.int64)
    even = np.full(position[-1] + 1, -1)
    even[position] = np.arange(x.size)
    return sample, even, float((t[-1] - t[0]) / position[-1])


def _whole_numbers(values: Any, name: str, least: int) -> list[int]:
    array = np.atleast_1d(values)
    if array.dtype.kind not in "iu" or array.ndim > 1 or array.size == 0 or array.min() < least:
        raise InputError(f"{name} is {values!r}; give whole numbers of at least {least}.")
    return sorted(set(array.tolist()))


def _windows(position: Positions, stride: int, length: int, most: int) -> Positions:
    thinned = position[::stride]
    rows = thinned[: thinned.size // length * length].reshape(-1, length)
    rows = rows[(rows >= 0).all(axis=1)]
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]


def _shares(sample: Sample, comparison: Comparison, seed: int) -> Floats:
    """Each candidate's share of the win, for the windows that could be fitted."""
    seeds, scores, errors = row_seeds(seed, sample), [], []
    for own in comparison.options(sample):
        fits = [comparison.fit_one(each, sample, seeds, pooled=False) for each in own]
        scores.append(np.fmax.reduce(list(map(score_of, own, fits))))
        errors.append(np.nan_to_num([fit.loglik_error for fit in fits]).max(axis=0))
    fitted = ~np.isnan(scores).any(axis=0)
    shares = winner_shares(np.transpose(scores), np.transpose(errors))[fitted]
    return shares[~np.isnan(shares).any(axis=1)]
