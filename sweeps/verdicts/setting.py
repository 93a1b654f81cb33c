"""Matching measured series with a comparison: what they come with, and what it can take."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweeps.core.error_laws import (
    ErrorLaw,
    check_law,
    check_measurements,
    checked_observation,
    get_law,
    is_auto,
    suitable_laws,
)
from sweeps.core.likelihoods import LikelihoodLike
from sweeps.errors import InputError
from sweeps.estimate.candidates import Candidates, get_models
from sweeps.estimate.initial import choose_initial
from sweeps.models import Model
from sweeps.notes import counted, some, with_notes
from sweeps.verdicts.advice import advice
from sweeps.verdicts.comparison import Comparison, plainest_law
from sweeps.verdicts.loading import load
from sweeps.verdicts.samples import EXTRAS, each_sample, whole
from sweeps.verdicts.series import shared_times


class FitOptions(NamedTuple):
    """How the candidates are fitted, as the user gave it. `fit_measured` describes each."""

    likelihood: LikelihoodLike
    initial: str
    fixed: Mapping[str, Any] | None
    priors: Mapping[str, Any] | None
    observation: str | None


def set_up(
    candidates: Candidates,
    data: Any,
    options: Mapping[str, Any],
    fitting: FitOptions,
    *,
    pooled: bool = False,
) -> tuple[xr.DataArray, Comparison]:
    """The series and the comparison, checked against each other. A pool runs over `member`."""
    models = get_models(candidates)
    series = load(data, options)
    comparison = Comparison.of(models, *fitting, _extras(series))
    _check_values(series, comparison)
    _check_times(series, comparison)
    if pooled:
        series = poolable(series, comparison).rename(series="member")
    if comparison.chooses_laws and not comparison.extras:
        series = _with_lifted_zeros(series, models)
    start = choose_initial(
        [(each.model, each.fixed) for each in comparison.candidates],
        fitting.initial,
        ((s.on_state_scale, s.gaps) for s in each_sample(series).values() if s.gaps.size),
    )
    notes = filter(None, [_guess_note(comparison), start.note])
    return with_notes(series, notes), replace(comparison, initial=start.initial)


def _with_lifted_zeros(series: xr.DataArray, models: list[Model]) -> xr.DataArray:
    """The series with zeros that are no counts moved to the middle of what rounds to zero.

    At exactly 0 the density of a positive model with a continuous error can be made infinite, so
    the fits would have no maximum. A series' smallest positive value stands for its resolution.
    """
    x = series.values
    lifted = (x == 0) & (x > 0).any(axis=1, keepdims=True) & ~(x < 0).any(axis=1, keepdims=True)
    for row in np.flatnonzero(lifted.any(axis=1)):
        fitted_together = x if "member" in series.dims else x[row : row + 1]
        lifted[row] &= not suitable_laws(models, fitted_together)[0][0].counts
    if not lifted.any() or all(model.domain[0] != 0 for model in models):
        return series
    resolution = np.where(x > 0, x, np.inf).min(axis=1, keepdims=True)
    note = (
        f"Took {counted(int(lifted.sum()), 'zero')} as too small to be recorded: each stands at a "
        "quarter of its series' smallest positive value. For counts or their shares it is better "
        "to fit the counts, with --depth."
    )
    return with_notes(series.copy(data=np.where(lifted, resolution / 4, x)), [note])


def given_extras(depth: Any, error_bars: Any) -> dict[str, Any]:
    """Those of the two that were given, as options of `read_series`."""
    pairs = zip(EXTRAS, (depth, error_bars), strict=True)
    return {name: value for name, value in pairs if value is not None}


def admitting(
    models: list[Model], observation: str | None, series: xr.DataArray
) -> tuple[list[Model], xr.DataArray]:
    """Those of the usual models that the error law admits, and the series with a note of it."""
    unnamed = observation is None or is_auto(observation)
    law = plainest_law(_extras(series)) if unnamed else get_law(observation)
    if is_auto(observation):
        # One model that cannot count would make "auto" take counts for continuous values.
        law = next((each for each in _laws_for_positive(models, series) if each.counts), law)
    left_out = ", ".join(model.name for model in models if not law.admits(model))
    notes = [f"Left out {left_out}, since {law.name} error needs x > 0."] if left_out else []
    return [model for model in models if law.admits(model)], with_notes(series, notes)


def _laws_for_positive(models: list[Model], series: xr.DataArray) -> list[ErrorLaw]:
    sample, positive = whole(series), [model for model in models if model.domain[0] >= 0]
    return suitable_laws(positive, sample.x, sample.depth, sample.error_bars)[0]


def _extras(series: xr.DataArray) -> list[str]:
    return [name for name in EXTRAS if name in series.coords]


def _check_values(series: xr.DataArray, comparison: Comparison) -> None:
    """Refuse a law that does not go with the data. One series that it cannot give only fails."""
    sample, law = whole(series), comparison.candidates[0].law
    checked_observation(law, sample.x, sample.depth, sample.error_bars)
    if comparison.chooses_laws and not law.counts:
        return
    for model in comparison.models:
        check_law(model, law)
    wrong = law.impossible(sample.x).any(axis=1)
    if wrong.all() or (law.counts and wrong.any()):
        row = int(np.argmax(wrong))
        try:
            check_measurements(law, sample.x[row : row + 1])
        except InputError as error:
            raise InputError(f"In {some(series['series'].values[[row]])}: {error}") from None


def _check_times(series: xr.DataArray, comparison: Comparison) -> None:
    if comparison.has_error or not (np.diff(series["t"].values) == 0).any():
        return
    for name, sample in each_sample(series).items():
        if not sample.gaps.all():
            raise InputError(
                f"{name!r} has several measurements at one time, which only an error can explain. "
                "Give --observation auto or a law, or merge them with --repeated mean."
            )


def _guess_note(comparison: Comparison) -> str:
    if comparison.observation is not None or not comparison.has_error:
        return ""
    given = " and ".join(comparison.extras).replace("_", " ")
    law = comparison.candidates[0].law.name
    return f"Fitting with {law} error, for the {given}. --observation chooses another law."


def poolable(data: xr.DataArray, comparison: Comparison) -> xr.DataArray:
    """The series that every candidate can take, so that all see the same points."""
    shared_times(data, "A pooled fit")
    refused = {
        name: values.any(axis=1)
        for name, values in zip(comparison.names, comparison.refused(data.values), strict=True)
    }
    outside = np.any(list(refused.values()), axis=0)
    short = (~np.isnan(data.values)).sum(axis=1) < 2
    refusing = ", ".join(name for name, rows in refused.items() if rows.any())
    if outside.all():
        raise InputError(
            f"Every series has values that {refusing} cannot take, such as zeros or negative "
            f"values. {advice(data)}"
        )
    if (outside | short).all():
        raise InputError("No series has two points to pool. Check how the data were read.")
    names = data["series"].values
    notes = [
        f"Left out of the pool {int(rows.sum()):,} series {why}: {some(names[rows])}."
        for rows, why in (
            (outside, f"with values that {refusing} cannot take, such as zeros"),
            (short & ~outside, "with fewer than two points"),
        )
        if rows.any()
    ]
    notes += [advice(data.isel(series=outside))] if outside.any() else []
    return with_notes(data.isel(series=~(outside | short)), notes)
