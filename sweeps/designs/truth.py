"""What each model's series are simulated with: its parameters, and the size of their error."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sweeps.checks import check_number
from sweeps.core.error_laws import DEPTH, SIGMA, checked_observation, split_params
from sweeps.errors import InputError
from sweeps.estimate.candidates import by_candidate
from sweeps.verdicts.comparison import Comparison

Truth = dict[str, dict[str, float]]


def given_truth(comparison: Comparison, params: Mapping[str, Any]) -> Truth:
    """Each model's parameters. One that is fixed in the fits need not be given again."""
    truth = {}
    law = comparison.candidates[0].law
    shares = by_candidate("params", params, comparison.models, law.has_sigma)
    for candidate, given in zip(comparison.candidates, shares, strict=True):
        own, sigma = split_params(law, candidate.fixed | given, "error_bars" in comparison.extras)
        values = [*candidate.model.check_params(own, stationary=False).tolist(), sigma]
        truth[candidate.model.name] = dict(zip(candidate.parameters, values, strict=False))
    return truth


def planned_extra(name: str, value: Any) -> float:
    """The one depth or error bar of a design without a pilot. The command line gives text."""
    try:
        value = float(value) if isinstance(value, str) else value
    except ValueError:
        raise InputError(
            f"{name} is {value!r}, but there are no pilot data to read it from. Give one number."
        ) from None
    return check_number(name, value, positive=True)


def with_extras(
    comparison: Comparison, truth: Truth, extras: Mapping[str, float]
) -> tuple[Comparison, Truth]:
    """In the terms of a sweep, where a depth is a setting and an error bar scales σ."""
    law, bar = comparison.candidates[0].law, extras.get("error_bars")
    checked_observation(law, np.ones((1, 1)), extras.get(DEPTH), bar)
    if law.counts:
        truth = {name: own | {DEPTH: extras.get(DEPTH, 1.0)} for name, own in truth.items()}
    if bar is None:
        return comparison, truth
    if any(SIGMA in each.priors for each in comparison.candidates):
        raise InputError(
            f"A design takes error bars or a prior on {SIGMA}, not both. "
            f"Leave out the bars, and give the error's size as {SIGMA}."
        )

    def in_bars(values: Mapping[str, float]) -> dict[str, float]:
        return {name: value * (bar if name == SIGMA else 1) for name, value in values.items()}

    candidates = tuple(replace(each, fixed=in_bars(each.fixed)) for each in comparison.candidates)
    truth = {name: in_bars(own) for name, own in truth.items()}
    return replace(comparison, candidates=candidates), truth
