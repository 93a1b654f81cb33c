"""Fitting candidates to measured series, and judging whether the data can tell them apart."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweeps.errors import InputError
from sweeps.execution.mapping import Placement, run_all
from sweeps.inference.candidates import Candidates
from sweeps.inference.checks import check_count, gaps_between
from sweeps.inference.likelihoods import LikelihoodLike
from sweeps.measured.assessment import FAILED, Assessment, assess
from sweeps.measured.calibration import Calibration
from sweeps.measured.comparison import Comparison, Sample, outside_domain
from sweeps.measured.loading import load, poolable, pooled_sample
from sweeps.measured.residuals import WARNING_LEVEL
from sweeps.measured.results import failed, to_dataset
from sweeps.measured.series import each_series
from sweeps.notes import some
from sweeps.version import __version__

# Python's share of the work on one sample, with its standard errors and residuals.
_OVERHEAD_SECONDS = 0.01
# Matches the warnings of `_fit`, for callers that print the notes themselves.
NOTE_WARNING = "(?s)The .* see `note`"


def fit_measured(
    candidates: Candidates,
    data: Any,
    *,
    likelihood: LikelihoodLike = "exact",
    initial: str = "stationary",
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    pooled: bool = False,
    verdict: bool = True,
    significance: float = Calibration.significance,
    replicates: int = Calibration.replicates,
    verdict_points: int = Calibration.verdict_points,
    seed: int = 0,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Fit candidates to measured series and judge the result, as `sweeps fit` does.

    Parameters
    ----------
    candidates : list of model names or Models
    data : path, list of paths, pandas or xarray object, or array
    likelihood, initial, fixed, priors
        As in `compare`.
    pooled : bool
        Fit one set of parameters to all the series that every candidate can take.
    verdict : bool
        Calibrate each comparison by simulation, which takes most of the time.
    significance, replicates, verdict_points, seed
        As in `verdict`.
    client, workers, scheduler : optional
        Where to run. By default in this process, or on a local cluster if there is much to do.
    progress : bool
        Show a progress bar.
    **options
        Any option of `read_series` or `prepare`, such as `dt=0.5` or `relative=True`.

    Returns
    -------
    Dataset
        `estimate` and `stderr` over (series, candidate, parameter); `loglik`, `bic`, `status`,
        `tau` (in the unit of t) and `dt_over_tau` over (series, candidate); `points`, `dt`,
        `best`, `residual_p` and `note` over series; the variables of `verdict`; and the fitted
        data `x`. A pooled fit has the one series "pooled", and `x` over (member, t).
        The attribute `notes` says how the data were read and prepared.

    Warns
    -----
    UserWarning
        If the residuals of a series contradict its best candidate, or its fit raised an error.
    """
    comparison = Comparison.of(candidates, likelihood, initial, fixed, priors)
    calibration = Calibration(
        significance=significance, replicates=replicates, verdict_points=verdict_points
    )
    placement = Placement(client, workers, scheduler, progress)
    seed, series = check_count("seed", seed, 0), load(data, options)
    if pooled:
        series = poolable(series, comparison).rename(series="member")
    return _fit(series, comparison, calibration if verdict else None, seed, placement)


def verdict(
    fits: xr.Dataset,
    *,
    significance: float = Calibration.significance,
    replicates: int = Calibration.replicates,
    verdict_points: int = Calibration.verdict_points,
    seed: int = 0,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Say for each fitted series which candidate wins, or that the data cannot decide.

    Each fitted candidate is simulated at the series' own times and all are fitted again.
    The best is named only if the lead over every loser is too large to arise under that loser.

    Parameters
    ----------
    fits : Dataset
        From `fit_measured`, whole or with some series or candidates selected.
    significance : float
        The accepted probability of naming a wrong winner.
    replicates : int
        The most simulations per candidate. A clear case stops after a fifth to a third of them.
    verdict_points : int
        A longer series is simulated over this many points from its start, and is also put to a
        split likelihood ratio test, which uses all of it.
    seed : int
    client, workers, scheduler, progress
        As in `fit_measured`.

    Returns
    -------
    Dataset
        That of `fit_measured`, with `verdict` (a candidate's name, "indistinguishable" or
        "not compared"), `p_correct`, `p_correct_low`, `p_correct_high` and `verdict_points` over
        series, and `p_value`, `p_given_model` and `simulations` over (series, candidate).
    """
    if not isinstance(fits, xr.Dataset) or "comparison" not in fits.attrs or "x" not in fits:
        raise InputError("verdict takes the Dataset that fit_measured returns. Call that first.")
    calibration = Calibration(
        significance=significance, replicates=replicates, verdict_points=verdict_points
    )
    comparison = Comparison.from_json(fits.attrs["comparison"])
    comparison = comparison.among(np.isin(comparison.names, fits["candidate"].values))
    series = fits["x"].drop_vars("candidate", errors="ignore")
    if "member" in series.dims:
        series = series.drop_vars("series", errors="ignore")
    elif "series" not in series.dims:
        series = series.expand_dims("series").assign_coords(
            source=("series", [series["source"].item()])
        )
    placement = Placement(client, workers, scheduler, progress)
    return _fit(series, comparison, calibration, check_count("seed", seed, 0), placement)


def _fit(
    series: xr.DataArray,
    comparison: Comparison,
    calibration: Calibration | None,
    seed: int,
    placement: Placement,
) -> xr.Dataset:
    if "member" in series.dims:
        samples = {"pooled": pooled_sample(series)}
    else:
        samples = {name: Sample(x[None], gaps_between(t)) for name, t, x in each_series(series)}
    assessments = run_all(
        partial(assess, comparison=comparison, calibration=calibration, seed=seed),
        list(samples.values()),
        [_seconds(sample, comparison, calibration) for sample in samples.values()],
        placement,
        warm_up=comparison.warm_up,
        lost=lambda sample: Assessment({"points": sample.points}, [f"{FAILED}its worker died"]),
    )
    result = to_dataset(list(samples), assessments, comparison, calibration)
    result["x"] = series
    result.attrs = {
        "notes": series.attrs.get("notes", ""),
        "comparison": comparison.to_json(),
        "seed": seed,
        "version": __version__,
        **(asdict(calibration) if calibration else {}),
    }
    names = result["series"].values
    for affected, what in (
        (
            result["residual_p"].values < WARNING_LEVEL,
            "residuals contradict even the best candidate",
        ),
        (failed(result), "work failed"),
    ):
        if affected.any():
            warnings.warn(f"The {what} for {some(names[affected])}; see `note`.", stacklevel=3)
    return result


def _seconds(sample: Sample, comparison: Comparison, calibration: Calibration | None) -> float:
    able = comparison.among(
        np.array([not outside_domain(m, sample.x).any() for m in comparison.models])
    )
    seconds = _OVERHEAD_SECONDS + 2 * able.seconds(sample.points)
    if calibration is not None and len(able.candidates) > 1:
        simulations = 1.5 * calibration.stopping(0).least * len(able.candidates)
        seconds += simulations * able.seconds(min(sample.points, calibration.verdict_points))
    return seconds
