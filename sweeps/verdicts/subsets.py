"""Comparisons on parts of the data: thinned windows of one series, and a pool as it grows."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweeps.checks import Floats, check_count
from sweeps.confidence import wilson
from sweeps.core.data import Data
from sweeps.core.error_laws import Observation
from sweeps.core.likelihoods import LikelihoodLike
from sweeps.core.seeds import derive_seeds
from sweeps.errors import InputError
from sweeps.estimate.candidates import Candidates, CandidateSet
from sweeps.notes import some
from sweeps.sweep.mapping import Placement, run_all
from sweeps.verdicts.advice import advice
from sweeps.verdicts.bootstrap import lacking_variation
from sweeps.verdicts.measured import Measured, constant_covariates, each_sample

Positions = NDArray[np.int64]

_STRIDES = (1, 3, 10, 30)
_LENGTHS = (10, 30, 100, 300, 1000, 3000)
_LEAST_WINDOWS = 5
_WINDOWS, _STEPS = 200, 20


def downsample(
    candidates: Candidates,
    data: Any,
    *,
    strides: Sequence[int] | None = None,
    M: Sequence[int] | None = None,
    windows: int = _WINDOWS,
    likelihood: LikelihoodLike = "exact",
    initial: str = "stationary",
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    variables: Sequence[str] | None = None,
    covariates: Sequence[str] | Mapping[str, Any] | None = None,
    observation: Observation = None,
    exposure: float | str | None = None,
    seed: int = 0,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """The share of windows of one long series that each candidate wins, over (dt, M).

    A window takes every `stride`-th point until it has M. Windows do not overlap, and one with a
    missing point, or a constant covariate, is left out.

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
    fitting = likelihood, initial, fixed, priors, observation
    measured = Measured.read(
        candidates, data, options, fitting, False, exposure, variables, covariates
    )
    return compare_windows(measured, seed, placement, strides, M, windows)


def compare_windows(
    measured: Measured,
    seed: int,
    placement: Placement,
    strides: Sequence[int] | None = None,
    M: Sequence[int] | None = None,
    windows: int = _WINDOWS,
) -> xr.Dataset:
    """See `downsample`."""
    least = _LEAST_WINDOWS if strides is None and M is None else 1
    thinnings = _whole_numbers(_STRIDES if strides is None else strides, "strides", 1)
    lengths = _whole_numbers(_LENGTHS if M is None else M, "M", 3)
    windows = check_count("windows", windows, 1)
    candidates, (data, position, step) = measured.candidates, _on_even_grid(measured)

    cells, samples = [], []
    for (i, stride), (j, length) in product(enumerate(thinnings), enumerate(lengths)):
        rows = _windows(position, stride, length, windows)
        batches = _batches(data, rows, stride * step, candidates)
        if sum(map(len, batches)) >= min(least, windows):
            cells.append((i, j))
            samples.append(batches)
    if not samples:
        raise InputError(
            f"The series ({data.points:,} points) is too short or too broken for these "
            "windows. Give a longer one, or smaller M and strides."
        )
    work = partial(_shares, candidates=candidates, seed=check_count("seed", seed, 0))
    seconds = [sum(map(len, each)) * candidates.seconds(each[0][0]) for each in samples]
    wins = np.zeros((len(thinnings), len(lengths), len(candidates.names)))
    counts, ties = np.zeros((2, *wins.shape[:2]), dtype=int)
    outcomes = run_all(work, samples, seconds, placement, warm_up=measured.warm_up)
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
            "candidate": np.array(candidates.names, dtype=object),
        },
        attrs=measured.attrs,
    )
    return result.isel(dt=counts.any(axis=1), M=counts.any(axis=0)) if least > 1 else result


def _on_even_grid(measured: Measured) -> tuple[Data, Positions, float]:
    """The one series, its point at each node of the grid or -1, and the grid's step."""
    series, candidates = measured
    if len(series) != 1:
        raise InputError(
            f"Downsampling takes one series, and there are {len(series):,}: "
            f"{some(series[series.dims[0]].values)}. Choose one with --select."
        )
    (data,) = each_sample(series).values()
    t, x = data.t, data.values[data.present]
    if t.size < 3:
        raise InputError(f"The series has {x.size} points, too few to downsample.")
    refused = zip(candidates.names, candidates.refused(data.values), strict=True)
    if refusing := [name for name, values in refused if values.any()]:
        raise InputError(
            f"{', '.join(refusing)} cannot take some values of the series, which runs from "
            f"{x.min():g} to {x.max():g}. {advice(series, candidates)}"
        )
    if not data.gaps.all():
        raise InputError("Downsampling takes one measurement at each time. Give --repeated mean.")
    if candidates.first.exposure == math.inf:
        raise InputError("Downsampling takes exposures of one length. Give --exposure a number.")
    multiples = np.diff(t) / np.quantile(np.diff(t), 0.5, method="lower")
    whole = np.round(multiples)
    if np.abs(multiples - whole).max() > 0.01 or whole.min() < 1 or whole.sum() > 10 * t.size:
        raise InputError(
            "Downsampling needs evenly spaced times, of which some may be missing. "
            "If the times were only rounded, give --repeated even or --dt."
        )
    position = np.concatenate([[0], np.cumsum(whole)]).astype(np.int64)
    even = np.full(position[-1] + 1, -1)
    even[position] = np.where(data.present[0].all(axis=0), np.arange(t.size), -1)
    return data, even, float((t[-1] - t[0]) / position[-1])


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


def _batches(data: Data, rows: Positions, gap: float, candidates: CandidateSet) -> list[Data]:
    """The windows at these rows: all together, unless a model needs each one's own times."""
    gaps = np.full(rows.shape[1] - 1, gap)
    if not any(model.is_forced for model in candidates.models):
        return [data.cut(partial(_rows, rows), np.append(0, gaps.cumsum()), gaps)]
    alone = (data.cut(partial(_rows, row[None]), data.t[row], gaps) for row in rows)
    return [each for each in alone if not constant_covariates(each, candidates.models)]


def _rows(rows: Positions, values: Floats) -> Floats:
    return values[0][:, rows].swapaxes(0, 1)


def _shares(batches: list[Data], candidates: CandidateSet, seed: int) -> Floats:
    """Each model's share of the win, for the windows that any could be fitted to."""
    seeds = derive_seeds(seed, "observed", replicates=np.arange(sum(map(len, batches))))
    pairs = zip(batches, np.split(seeds, len(batches)), strict=True)
    shares = np.concatenate([candidates.compare(data, seeds=own).shares for data, own in pairs])
    return shares[~np.isnan(shares).any(axis=1)]


def pooled_curve(
    candidates: Candidates,
    data: Any,
    *,
    steps: int = _STEPS,
    likelihood: LikelihoodLike = "exact",
    initial: str = "stationary",
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    variables: Sequence[str] | None = None,
    covariates: Sequence[str] | Mapping[str, Any] | None = None,
    observation: Observation = None,
    exposure: float | str | None = None,
    seed: int = 0,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """The pooled log-likelihood against the number of series, refitted as they are added in order.

    Parameters
    ----------
    steps : int
        How many pool sizes to fit, evenly spaced up to all the series that every candidate takes.
    candidates, data, and the rest
        As in `fit_measured`.

    Returns
    -------
    Dataset
        `loglik`, `bic` and `status` over (members, candidate), and `points` over members.
    """
    check_count("seed", seed, 0)
    placement = Placement(client, workers, scheduler, progress)
    fitting = likelihood, initial, fixed, priors, observation
    measured = Measured.read(
        candidates, data, options, fitting, True, exposure, variables, covariates
    )
    return compare_pools(measured, placement, check_count("steps", steps, 1))


def compare_pools(measured: Measured, placement: Placement, steps: int = _STEPS) -> xr.Dataset:
    """See `pooled_curve`."""
    (data,), candidates = each_sample(measured.series).values(), measured.candidates
    steps = min(steps, len(data))
    sizes = np.arange(1, steps + 1) * len(data) // steps
    pools = [data[:size].compact() for size in sizes]
    work, seconds = partial(_fit_pool, candidates=candidates), list(map(candidates.seconds, pools))
    rows = run_all(work, pools, seconds, placement, warm_up=measured.warm_up)
    variables = {name: (("members", "candidate"), [row[name] for row in rows]) for name in rows[0]}
    return xr.Dataset(
        variables | {"points": ("members", [each.points for each in pools])},
        {"members": sizes, "candidate": np.array(candidates.names, dtype=object)},
        measured.attrs,
    )


def _fit_pool(data: Data, candidates: CandidateSet) -> dict[str, Any]:
    columns = candidates.compare(data, len(data), on_error=lacking_variation).columns()
    return {name: columns[name][0] for name in ("loglik", "bic", "status")}
