"""From a question to a design: check it, find the parameters, and search each schedule."""

import math
import os
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sweeps.checks import check_count
from sweeps.config.sweep import refuse_covariates
from sweeps.core.candidate import get_exposure
from sweeps.core.error_laws import Observation, get_law
from sweeps.core.likelihoods import LikelihoodLike
from sweeps.designs.answer import Design, design_of, recommend
from sweeps.designs.goal import Goal
from sweeps.designs.guided import Abandoned, Guide
from sweeps.designs.schedules import EVEN, Limits, Space, check_patterns
from sweeps.designs.search import Search
from sweeps.designs.sweeping import Study, Sweeper
from sweeps.designs.truth import (
    Pilot,
    given_truth,
    planned_precision,
    starting_point,
    time_scales,
    with_precisions,
)
from sweeps.engines.compiling import parts_for, warm_up
from sweeps.errors import InputError
from sweeps.estimate.candidates import Candidates, CandidateSet
from sweeps.progress import notice_if_slow
from sweeps.store.files import store_path
from sweeps.sweep.connection import check_placement, connect
from sweeps.sweep.stopping import signals_deferred
from sweeps.verdicts.measured import given_precisions
from sweeps.verdicts.variables import models_named, read_for

NOT_REACHED = "No design within the limits was found to reach the goal"


def design(
    models: Candidates,
    params: Mapping[str, Any] | None = None,
    *,
    data: Any = None,
    variables: str | Sequence[str] | None = None,
    x0: float | Mapping[str, float] | None = None,
    probability: float = 0.95,
    error: float | None = None,
    parameters: str | Sequence[str] | None = None,
    max_M: int = 100_000,
    max_duration: float | None = None,
    min_dt: float | None = None,
    max_dt: float | None = None,
    patterns: Sequence[Sequence[float]] | None = None,
    bursts: bool = False,
    predict: bool = True,
    likelihood: LikelihoodLike = "exact",
    initial: str = "stationary",
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    observation: Observation = None,
    exposure: float | str | None = None,
    depth: Any = None,
    error_bars: Any = None,
    pooled: bool = False,
    replicates: int | None = None,
    seed: int = 0,
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> Design:
    """Find the dt and the smallest M that reach a goal, and confirm them by a fresh sweep.

    The goal is to tell `models` apart or, if `error` is given, to estimate their parameters.
    Times are in the unit of the parameters, or of the pilot data.

    Parameters
    ----------
    models : model name or Model, or a list of them
        Each is taken to be the true one equally often.
    params : mapping, optional
        Their true parameters, by name or by model, as {"mu": 2, "k": 1, "DE": {"D": 0.3}, ...}.
    data : path, pandas or xarray object, or array, optional
        Pilot data, instead of `params`. Each model gets the parameters that fit them best.
    variables : list of str, optional
        The pilot's columns that are the variables of a system, as in `fit_measured`.
    x0 : float, or mapping by variable, optional
        Where the series start, and fits are then conditional on it. A model with no stationary
        distribution needs it; with pilot data it is by default their last value.
    probability : float
        How often the experiment must succeed.
    error : float, optional
        Success is that every one of `parameters` lies within this fraction of its true value.
        Without it, success is that the true model has the lowest BIC.
    parameters : list of str, optional
        Those to estimate. By default all that are not fixed.
    max_M, max_duration, min_dt, max_dt
        Limits on the number of points, the time from first to last, and the shortest gap.
    patterns : list of lists of float, optional
        Uneven schedules to compare with even sampling: [1, 1, 1, 50] is bursts of four points.
    bursts : bool
        Also compare pairs 30 dt apart, and bursts of ten points 100 dt apart.
    predict : bool
        To tell models apart, take dt and M from `sweeps.predict`, and simulate only to confirm
        them. If false, or where the prediction fails or does not apply, search by simulation.
    likelihood, initial, fixed, priors
        How the experiment will be analysed; as in `compare`.
    observation : str, or mapping by variable, optional
        The law of the measurements' error, which the fits allow for. Its size is the parameter
        `sigma_obs`, given in `params` or fitted to the pilot. "auto" takes the law of the best fit
        to the pilot.
    exposure : float or "full", optional
        Each point is the mean over this much time before it, or over its whole gap; in the pilot
        too. No gap is then shorter than that time.
    depth, error_bars : float, optional
        Those of every point. With pilot data they are as in `fit_measured`, and the experiment is
        planned with their median.
    pooled : bool
        Fit one set of parameters to all series of the pilot data.
    replicates : int, optional
        Series for each model in the confirmation; the search scales with it. By default 1500 in
        all, and more for a probability above 0.95. Four times as many halve the intervals.
    seed : int
    store : path, optional
        A folder that keeps the sweeps, to resume from or to reuse for other goals and limits.
    client, workers, scheduler, progress
        As in `run`.
    **options
        For the pilot data: any option of `read_series` or `prepare`, such as `dt=0.5`.

    Returns
    -------
    Design
        `reached`, `dt`, `M`, `pattern`, `duration` and `times` (M,); `M_needed` and `p`, each
        with `_low` and `_high`; `schedules`, `trials` and `config`. Print it, or draw it with
        `sweeps.plots.design`.

    Warns
    -----
    UserWarning
        If the goal is not reached. The result is then the best design found.
    """
    _check_source(params, data, [*options, *(["pooled"] if pooled else [])])
    models = models_named(models, variables)
    refuse_covariates(models)
    precisions = given_precisions(depth, error_bars)
    pilot = None
    if data is not None:
        series = read_for(models, data, options | precisions, variables, exposure=exposure)
        pilot = Pilot.of(series, pooled)
        precisions = pilot.precisions
    else:
        precisions = {key: planned_precision(key, value) for key, value in precisions.items()}
        get_law(observation)  # Refuses "auto", which needs data to choose by.
    compared = partial(
        CandidateSet.of, models, likelihood, initial, fixed, priors, precisions=precisions
    )
    exposure = get_exposure(exposure)
    candidates = compared(observation, exposure)
    goal = Goal.of(candidates, probability, error, parameters)
    replicates, seed = goal.replicates(replicates), check_count("seed", seed, 0)
    limits = Limits.of(max_M, max_duration=max_duration, min_dt=min_dt, max_dt=max_dt)
    limits = limits.allowing(exposure)
    schedules = check_patterns(patterns, bursts)
    for pattern in schedules:
        limits.most_points(pattern)
    check_placement(client, workers, scheduler)
    folder = None if store is None else _check_store(store)

    with notice_if_slow("Preparing the models; a first run compiles kernels.", enabled=progress):
        notes = []
        if pilot and candidates.chooses_laws:
            candidates = compared(pilot.best_law(candidates), exposure)
            notes = [f"The error law that fits the pilot best is {candidates.observation}."]
        study = _set_up(candidates, params if pilot is None else pilot, precisions, x0, seed)
        goal.check_truth(study.params)
        study.sweep(EVEN)
        tau, scales = time_scales(candidates, study.hidden, study.x0)
    if client is None and scheduler is None:
        warm_up(parts_for(candidates.candidates, candidates.candidates), progress=progress)

    designs = []
    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sweeps-")))
        with signals_deferred():  # Dask cannot tidy up a cluster that is half started.
            client = stack.enter_context(connect(client, workers=workers, scheduler=scheduler))
        for pattern in schedules:
            sweeper = Sweeper(study, goal, pattern, folder, client, progress)
            search = Search(goal, Space(pattern, limits, scales), replicates, sweeper)
            designs.append(_find(search, study, tau, predict and goal.error is None))
    result = recommend(designs, [*notes, *study.notes])
    if not result.reached:
        warnings.warn(f"{NOT_REACHED}; the result is the best one found.", stacklevel=2)
    return result


def _set_up(
    candidates: CandidateSet,
    source: Any,
    precisions: Mapping[str, float],
    x0: Any,
    seed: int,
) -> Study:
    """What is simulated. `source` is a pilot, or the parameters as given."""
    pilot = source if isinstance(source, Pilot) else None
    truth, notes = pilot.truth(candidates) if pilot else (given_truth(candidates, source), [])
    study = Study(*with_precisions(candidates, truth, precisions), seed)
    x0, start_notes = starting_point(candidates, study.hidden, x0, pilot)
    if any(model.is_forced for model in candidates.models):
        notes.append("t is 0 at the first point, and every fit is conditional on that point.")
        if pilot and (first := float(pilot.series["t"].min())):
            notes.append(
                f"The pilot begins at t = {first:g}, and its estimates count from its own t = 0. "
                "If a step's time or a phase matters, shift the pilot's times to begin at 0."
            )
    if not study.law.is_none:
        notes.append(f"Every point has {study.law.name} error, and the fits allow for it.")
    if exposure := candidates.first.exposure:
        time = "its whole gap" if exposure == math.inf else f"an exposure of {exposure:g}"
        notes.append(f"Every point is the mean over {time}, and the fits allow for it.")
    return replace(study, x0=x0, notes=(*notes, *start_notes))


def _find(search: Search, study: Study, tau: dict[str, float], guided: bool) -> Design:
    """The design for one schedule: by the prediction if that serves, else by the search."""
    if not guided:
        return design_of(search, search.run(), study, tau)
    try:
        guide = Guide(search, study.predictor(search.space.pattern))
        outcome = guide.run()
    except Abandoned as reason:
        note = f"The search simulated every step, without the prediction: {reason}."
        return replace(design_of(search, search.run(), study, tau), notes=(note,))
    rows = [(dt, M, p) for (dt, M), p in sorted(guide.predictions.items())]
    predicted = pd.DataFrame(rows, columns=["dt", "M", "p"])
    return replace(design_of(search, outcome, study, tau), predicted=predicted)


def _check_source(params: object, data: object, pilot_options: list[str]) -> None:
    if (params is None) == (data is None):
        raise InputError(
            "A design starts from the models' params or from pilot data; give one of the two."
        )
    if data is None and pilot_options:
        raise InputError(
            f"{pilot_options[0]} is not an option of a design from params. Check the name; "
            "the limits are max_M, max_duration, min_dt and max_dt."
        )


def _check_store(store: str | os.PathLike[str]) -> Path:
    folder = store_path(store)
    if folder.is_file() or (folder / "zarr.json").exists():
        raise InputError(f"store {folder} is a file or a cube; give a folder for the design's own.")
    return folder
