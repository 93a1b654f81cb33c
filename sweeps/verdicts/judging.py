"""Fitting candidates to measured series, and judging whether the data can tell them apart."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from sweeps.checks import check_count
from sweeps.core.comparison import MODES, Comparison
from sweeps.core.data import Data
from sweeps.core.error_laws import Observation
from sweeps.core.likelihoods import LikelihoodLike
from sweeps.core.notes import Note
from sweeps.estimate.candidates import Candidates
from sweeps.estimate.intervals import check_intervals
from sweeps.notes import some
from sweeps.sweep.mapping import Placement, run_all
from sweeps.verdicts.assessment import Assessment, Assessor
from sweeps.verdicts.bootstrap import Calibration
from sweeps.verdicts.measured import Measured, each_sample, given_precisions
from sweeps.verdicts.residuals import WARNING_LEVEL
from sweeps.verdicts.results import (
    changed_by_error,
    failed,
    measured_in,
    notes_of,
    stored_fits,
    to_dataset,
)
from sweeps.version import __version__

_INTERVALS = [f"{name}_{end}" for name in ("estimate", *MODES) for end in ("low", "high")]


def fit_measured(
    candidates: Candidates,
    data: Any,
    *,
    likelihood: LikelihoodLike = "exact",
    initial: str = "stationary",
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    pooled: bool = False,
    variables: Sequence[str] | None = None,
    covariates: Sequence[str] | Mapping[str, Any] | None = None,
    observation: Observation = None,
    exposure: float | str | None = None,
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
    likelihood, initial, fixed, priors, exposure
        As in `compare`.
    pooled : bool
        Fit one set of parameters to all the series that every candidate can take.
    variables : list of str, optional
        The columns, or series, that hold a system's variables. They are matched by name, and else
        by order. By default the system's own names are looked up. With them, a candidate may be
        "gompertz" or "linear", followed by "_unlinked", "_correlated" or both: see `community`.
    covariates : list of str, or mapping of name to values, optional
        The columns, or series, that hold the models' outside drivers; by default their namesakes.
        A mapping gives values, as in `fit`. Each name is then a suffix too: the level of "OU+rain"
        is mu + b_rain*rain. For positive values there is "Gompertz", whose logarithm is OU.
    observation : str or mapping by variable, optional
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
        `estimate_low` and `estimate_high`, and an error law adds `observation`. With "auto",
        the variables `law_*` hold the fits under every `law`. Without `observation`, the
        variables `error_*` hold the fit with error that `note` quotes. Systems add `time_scale`
        and `period` over `mode`, and several variables give `x` the dimension `variable`.
        A covariate is a coordinate of `x`, such as `covariate_rain`.

    Warns
    -----
    UserWarning
        If the residuals of a series contradict its best candidate, if measurement error changes
        its result, if its sampling aliases a model's period, or if its fit raised an error.
    """
    calibration = Calibration(significance, replicates, verdict_points)
    placement = Placement(client, workers, scheduler, progress)
    options |= given_precisions(depth, error_bars)
    fitting = likelihood, initial, fixed, priors, observation
    measured = Measured.read(
        candidates, data, options, fitting, pooled, exposure, variables, covariates
    )
    tested, coverage = calibration if verdict else None, level if intervals else None
    return _with_warnings(assess_all(measured, tested, seed, placement, coverage))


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
    are fitted again. With it, the lead's distribution is taken from theory, unless a
    candidate changes with time. If the fits were given no `observation`, a
    model must pass both tests.

    Parameters
    ----------
    fits : Dataset
        From `fit_measured`, whole or with some series or candidates selected. Its fits are kept.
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
    measured = measured_in(fits)
    calibration = Calibration(significance, replicates, verdict_points)
    placement = Placement(client, workers, scheduler, progress)
    samples, level = stored_fits(fits, measured), fits.attrs.get("level")
    whole = all(isinstance(each, Comparison) for each in samples.values())
    kept = [name for name in _INTERVALS if whole and name in fits]
    result = assess_all(measured, calibration, seed, placement, None if kept else level, samples)
    for name in kept:
        own, of = fits[name].reset_coords(drop=True), name.rpartition("_")[0]
        if of not in result:  # No system is among the selected candidates.
            continue
        result[name] = (
            own.reindex({dim: result[dim] for dim in own.dims})
            .variable.set_dims(result[of].sizes)
            .copy()
        )
    return _with_warnings(result.assign_attrs({"level": level} if kept else {}))


def assess_all(
    measured: Measured,
    calibration: Calibration | None,
    seed: int,
    placement: Placement,
    level: float | None = None,
    samples: Mapping[str, Data | Comparison] | None = None,
) -> xr.Dataset:
    """The result of `fit_measured`, without its warnings. `samples` may have their fits already."""
    assessor = Assessor(measured.candidates, calibration, check_count("seed", seed, 0), level)
    if level is not None:
        check_intervals(measured.candidates.first.likelihood, level)
    samples = samples or each_sample(measured.series)

    def data_of(sample: Data | Comparison) -> Data:
        return sample if isinstance(sample, Data) else sample.data

    died = Note("failed", reason="its worker died")
    assessments = run_all(
        assessor,
        list(samples.values()),
        [assessor.seconds(data_of(each)) for each in samples.values()],
        placement,
        warm_up=measured.warm_up,
        lost=lambda sample: Assessment({"points": data_of(sample).points}, [died]),
    )
    result = to_dataset(list(samples), assessments, assessor)
    result["x"] = measured.series
    settings = {
        "seed": assessor.seed,
        "version": __version__,
        **(asdict(calibration) if calibration else {}),
    }
    return result.assign_attrs(
        measured.attrs | settings | ({} if level is None else {"level": level})
    )


def _with_warnings(result: xr.Dataset) -> xr.Dataset:
    for affected, what in (
        (
            result["residual_p"].values < WARNING_LEVEL,
            "residuals contradict even the best candidate",
        ),
        (changed_by_error(result), "measurement error changes the result"),
        (np.array([*map(bool, notes_of(result, "aliased_forcing"))]), "sampling aliases a period"),
        (failed(result), "work failed"),
    ):
        if affected.any():
            names = some(result["series"].values[affected])
            warnings.warn(f"The {what} for {names}; see `note`.", stacklevel=3)
    return result
