"""The observation error of a planned experiment, in the terms of a sweep."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sweeps.errors import InputError
from sweeps.experiment.truth import Truth
from sweeps.inference.checks import check_number
from sweeps.inference.observation import DEPTH, SIGMA, checked_observation
from sweeps.measured.comparison import Comparison
from sweeps.measured.loading import load


def plan_error(
    comparison: Comparison, truth: Truth, extras: Mapping[str, Any], data: Any, options: Any
) -> tuple[Comparison, Truth, list[str]]:
    """The comparison and the generators' settings, with one depth or error bar for all points.

    `extras` holds the depth or the error bars as given. Of a pilot's, the typical one is taken.
    """
    law, notes = comparison.candidates[0].law, []
    if data is None:
        typical = {name: _number(name, value) for name, value in extras.items()}
    else:
        series = load(data, options)
        present = np.isfinite(series.values)
        typical = {
            name: float(np.median(series[name].broadcast_like(series).values[present]))
            for name in ("depth", "error_bars")
            if name in series.coords
        }
        notes = [
            f"Each point is planned with the pilot's median {name.replace('_bars', ' bar')}, "
            f"{value:.4g}."
            for name, value in typical.items()
        ]
    bar = typical.get("error_bars")
    checked_observation(law, np.ones((1, 1)), typical.get("depth"), bar)
    if law.counts:
        truth = {name: own | {DEPTH: typical.get("depth", 1.0)} for name, own in truth.items()}
    if bar is None:
        return comparison, truth, notes
    if any(SIGMA in each.priors for each in comparison.candidates):
        raise InputError(
            f"A design takes error bars or a prior on {SIGMA}, not both. "
            f"Leave out the bars, and give the error's size as {SIGMA}."
        )

    def in_bars(values: Mapping[str, float]) -> dict[str, float]:
        return {name: value * (bar if name == SIGMA else 1) for name, value in values.items()}

    candidates = tuple(replace(each, fixed=in_bars(each.fixed)) for each in comparison.candidates)
    truth = {name: in_bars(own) for name, own in truth.items()}
    return replace(comparison, candidates=candidates), truth, notes


def _number(name: str, value: Any) -> float:
    try:
        value = float(value) if isinstance(value, str) else value
    except ValueError:
        raise InputError(
            f"{name} is {value!r}, but there are no pilot data to read it from. Give one number."
        ) from None
    return check_number(name, value, positive=True)
