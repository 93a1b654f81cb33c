"""What each model's series are simulated with: its parameters, their error, and their start."""

import math
from collections.abc import Mapping
from typing import Any

from sweeps.checks import check_number
from sweeps.core.candidate import check_inside
from sweeps.core.error_laws import DEPTH, SIGMA
from sweeps.designs.pilot import Pilot, Truth
from sweeps.errors import InputError
from sweeps.estimate.candidates import CandidateSet, by_candidate


def given_truth(candidates: CandidateSet, params: Mapping[str, Any]) -> Truth:
    """Each model's parameters. One that is fixed in the fits need not be given again."""
    truth, law = {}, candidates.first.law
    shares = by_candidate("params", params, candidates.models, law.bounds)
    for candidate, given in zip(candidates.candidates, shares, strict=True):
        defaults = {**law.defaults(candidates.precisions), **candidate.parameters.fixed}
        truth[candidate.name] = candidate.parameters.named(candidate.vector(given, defaults))
    return truth


def planned_precision(name: str, value: Any) -> float:
    """The one depth or error bar of a design without a pilot. The command line gives text."""
    try:
        value = float(value) if isinstance(value, str) else value
    except ValueError:
        raise InputError(
            f"{name} is {value!r}, but there are no pilot data to read it from. Give one number."
        ) from None
    return check_number(name, value, positive=True)


def with_precisions(
    candidates: CandidateSet, truth: Truth, precisions: Mapping[str, float]
) -> tuple[CandidateSet, Truth]:
    """In the terms of a sweep, where a depth is a setting and an error bar scales σ."""
    law, bar = candidates.first.law, precisions.get("error_bars")
    if law.counts:
        truth = {name: own | {DEPTH: precisions.get(DEPTH, 1.0)} for name, own in truth.items()}
    if bar is None:
        return candidates, truth
    if any(SIGMA in each.parameters.priors for each in candidates.candidates):
        raise InputError(
            f"A design takes error bars or a prior on {SIGMA}, not both. "
            f"Leave out the bars, and give the error's size as {SIGMA}."
        )

    def in_bars(values: Mapping[str, float]) -> dict[str, float]:
        return {name: value * (bar if name == SIGMA else 1) for name, value in values.items()}

    scaled = candidates.changed(lambda each: each.fixing(in_bars(each.parameters.fixed)))
    return scaled, {name: in_bars(own) for name, own in truth.items()}


def starting_point(
    candidates: CandidateSet, truth: Truth, x0: float | None, pilot: Pilot | None
) -> tuple[float | None, list[str]]:
    """The first point of every series, or None for stationary draws; and a note that says so."""
    source = ""
    if x0 is None:
        nonstationary = [m.name for m in candidates.models if not m.is_stationary(truth[m.name])]
        if not nonstationary:
            return None, []
        if pilot is None:
            name = nonstationary[0]
            raise InputError(
                f"{name} has no stationary distribution at {truth[name]} to start series from. "
                "Give their first point as x0, or --x0."
            )
        x0, source = pilot.last_state(candidates.models), ", as the pilot ends"
    x0 = check_number("x0", x0)
    for model in candidates.models:
        check_inside(model, "x0", x0)
    return x0, [f"Series start at {x0:.4g}{source}, and every fit is conditional on that point."]


def time_scales(
    candidates: CandidateSet, truth: Truth, x0: float | None
) -> tuple[dict[str, float], list[float]]:
    """Each model's τ, NaN if it is not stationary; and the times to search around."""
    tau = dict.fromkeys(candidates.names, math.nan)
    for candidate in candidates.candidates:
        model, params = candidate.model, truth[candidate.name]
        if model.is_stationary(params):
            tau[model.name] = float(
                candidate.hidden.tau(candidate.hidden.parameters.vector(params)[None])[0]
            )
            if not 0 < tau[model.name] < math.inf:
                raise InputError(
                    f"{model.name} has no finite correlation time at {params}; "
                    "choose other parameters."
                )
    if x0 is None or not all(map(math.isnan, tau.values())):
        return tau, [time for time in tau.values() if time > 0]
    times = []
    for model in candidates.models:
        drift, noise = map(float, model.coefficients(truth[model.name], x0))
        # The noise changes x by its own size; the drift outruns the noise.
        both = [(x0 / noise) ** 2, (noise / drift) ** 2 if drift else 0.0]
        times.append(min((time for time in both if time > 0), default=1.0))
    return tau, times
