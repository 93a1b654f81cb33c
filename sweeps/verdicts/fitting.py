"""Fitting candidates to measured series, and judging whether the data can tell them apart."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweeps.checks import check_count
from sweeps.core.likelihoods import LikelihoodLike
from sweeps.errors import InputError
from sweeps.estimate.candidates import Candidates
from sweeps.estimate.intervals import PROFILE_FITS, check_intervals
from sweeps.notes import some
from sweeps.sweep.mapping import Placement, run_all
from sweeps.verdicts.assessment import FAILED, Assessment, assess
from sweeps.verdicts.calibration import Calibration
from sweeps.verdicts.comparison import Comparison
from sweeps.verdicts.residuals import WARNING_LEVEL
from sweeps.verdicts.results import changed_by_error, failed, to_dataset
from sweeps.verdicts.samples import Sample, each_sample
from sweeps.verdicts.setting import FitOptions, given_extras, set_up
from sweeps.version import __version__

# Python's share of the work on one sample, with its standard errors and residuals.
_OVERHEAD_SECONDS = 0.01
# A guess at the share of series that get as far as the check against error.
_SHARE_NAMED = 0.5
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
    observation: str | None = None,
    depth: Any = None,
    error_bars: Any = None,
    intervals: bool = False,
    level: float = 0.95,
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
    observation : str, optional
        The law of the measurement error, which may be "none"; or "auto", which gives each model
        its best law, and names one only if every rival is rejected under all of its laws.
        By default the fits allow for no error beyond what `depth` or `error_bars` state, but a
        model is named only if "auto" names it too, and `note` says where error matters.
    depth : "total", column, number or array, optional
        The values are counts, with a mean of depth · x.
    error_bars : column, number or array, optional
        Each point's own standard deviation.
    intervals : bool
        Also find profile-likelihood intervals, which cover with the probability `level`.
    verdict : bool
        Test each comparison, which takes most of the time.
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
        The attribute `notes` says how the data were read and prepared. Intervals add
        `estimate_low` and `estimate_high`, and an error law adds `observation`. Without
        `observation`, the variables `error_*` hold the fit with error that `note` quotes.

    Warns
    -----
    UserWarning
        If the residuals of a series contradict its best candidate, if measurement error changes
        its result, or if its fit raised an error.
    """
    calibration = Calibration(
        significance=significance, replicates=replicates, verdict_points=verdict_points
    )
    placement = Placement(client, workers, scheduler, progress)
    seed, options = check_count("seed", seed, 0), options | given_extras(depth, error_bars)
    fitting = FitOptions(likelihood, initial, fixed, priors, observation)
    series, comparison = set_up(candidates, data, options, fitting, pooled=pooled)
    if intervals:
        check_intervals(comparison.likelihood, level)
    tested = calibration if verdict else None
    return _fit(series, comparison, tested, seed, placement, level if intervals else None)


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

    The best is named only if its lead over every loser is too large to arise under that loser.
    Without observation error, each fitted candidate is simulated at the series' own times and all
    are fitted again. With it, the lead's distribution is taken from theory. If the
    fits were given no `observation`, a model must pass both tests.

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
    seed, level = check_count("seed", seed, 0), fits.attrs.get("level")
    return _fit(series, comparison, calibration, seed, placement, level)


def _fit(
    series: xr.DataArray,
    comparison: Comparison,
    calibration: Calibration | None,
    seed: int,
    placement: Placement,
    level: float | None,
) -> xr.Dataset:
    samples = each_sample(series)
    assessments = run_all(
        partial(assess, comparison=comparison, calibration=calibration, seed=seed, level=level),
        list(samples.values()),
        [_seconds(sample, comparison, calibration, level) for sample in samples.values()],
        placement,
        warm_up=comparison.warm_up,
        lost=lambda sample: Assessment({"points": sample.points}, [f"{FAILED}its worker died"]),
    )
    result = to_dataset(list(samples), assessments, comparison, calibration, level is not None)
    result["x"] = series
    result.attrs = {
        "notes": series.attrs.get("notes", ""),
        "comparison": comparison.to_json(),
        "seed": seed,
        "version": __version__,
        **(asdict(calibration) if calibration else {}),
        **({} if level is None else {"level": level}),
    }
    names = result["series"].values
    for affected, what in (
        (
            result["residual_p"].values < WARNING_LEVEL,
            "residuals contradict even the best candidate",
        ),
        (changed_by_error(result), "measurement error changes the result"),
        (failed(result), "work failed"),
    ):
        if affected.any():
            warnings.warn(f"The {what} for {some(names[affected])}; see `note`.", stacklevel=3)
    return result


def _seconds(
    sample: Sample, comparison: Comparison, calibration: Calibration | None, level: float | None
) -> float:
    able = comparison.among(np.array([not each.any() for each in comparison.refused(sample.x)]))
    if not able.candidates or not sample.points:
        return _OVERHEAD_SECONDS
    once = able.seconds(sample)
    seconds = _OVERHEAD_SECONDS + once * (2 if level is None else PROFILE_FITS)
    if calibration is None or len(able.candidates) < 2:
        return seconds
    if not comparison.has_error:
        simulations = 1.5 * calibration.stopping(0).least * len(able.candidates)
        seconds += simulations * once * min(1.0, calibration.verdict_points / sample.points)
    if comparison.observation is None:
        variants = (each for own in comparison.suited_to(sample) for each in own)
        seconds += _SHARE_NAMED * comparison.exact().seconds(sample, variants)
    return seconds
