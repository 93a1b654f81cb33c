"""What series are simulated with: parameters, error and start, as given or from pilot data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from kernels.status import FITTED
from sweeps.checks import check_number
from sweeps.config.sweep import start_of
from sweeps.core.candidate import Candidate
from sweeps.core.comparison import lowest
from sweeps.core.error_laws import DEPTH, SIGMA
from sweeps.core.fits import Status
from sweeps.errors import InputError
from sweeps.estimate.candidates import CandidateSet, by_candidate
from sweeps.models import Model
from sweeps.notes import some
from sweeps.sweep.mapping import Placement
from sweeps.verdicts.judging import assess_all
from sweeps.verdicts.measured import Measured, exposure_of, precisions_of
from sweeps.verdicts.residuals import WARNING_LEVEL
from sweeps.verdicts.results import changed_by_error

Truth = dict[str, dict[str, float]]
Start = float | dict[str, float] | None

_USABLE = set(FITTED) - {Status.INDEPENDENT, Status.INADMISSIBLE}
# A relative standard error beyond which the design's numbers are only a guide.
_VAGUE = 0.25


@dataclass(frozen=True)
class Pilot:
    """One series, or several that are `pooled`."""

    series: xr.DataArray
    pooled: bool

    @classmethod
    def of(cls, series: xr.DataArray, pooled: bool) -> Self:
        if series.sizes["series"] > 1 and not pooled:
            raise InputError(
                f"The pilot data hold {series.sizes['series']:,} series: "
                f"{some(series['series'].values)}. Choose one with --select NAME, or fit one set "
                "of parameters to all with --pooled."
            )
        return cls(series, pooled)

    @property
    def precisions(self) -> dict[str, float]:
        """The median depth or error bar, if it has them."""
        series, present = self.series, np.isfinite(self.series.values)
        return {
            name: float(np.median(series[name].broadcast_like(series).values[present]))
            for name in precisions_of(series)
        }

    def last_state(self, models: Sequence[Model]) -> Start:
        """The median of the series' last values. Error can put some outside the models' domains."""
        values, state = (self.series / self.series.coords.get("depth", 1)).values, {}
        for at, rows in enumerate(values.reshape(len(values), -1, values.shape[-1]).swapaxes(0, 1)):
            lows, highs = np.transpose([model.domain_of(model.measured[at]) for model in models])
            inside = [row[(row > lows.max()) & (row < highs.min())] for row in rows]
            if not any(map(len, inside)):
                raise InputError(
                    "No value of the pilot lies in every model's domain. Give x0, or --x0."
                )
            state[models[0].measured[at]] = float(np.median([r[-1] for r in inside if len(r)]))
        return state if len(state) > 1 else state.popitem()[1]

    def best_law(self, candidates: CandidateSet) -> str:
        """That of the best fit, among candidates that choose their laws."""
        fits = self._fit(candidates)
        return str(fits["observation"].values[lowest(fits["bic"].values)])

    def truth(self, candidates: CandidateSet) -> tuple[Truth, list[str]]:
        """Each model's own fit, and notes on how far to trust them."""
        fits = self._fit(candidates)
        truth, notes = {}, fits.attrs["notes"].splitlines()
        for name, candidate in zip(candidates.names, candidates.candidates, strict=True):
            fit = fits.sel(candidate=name, parameter=candidate.parameters.names)
            truth[name] = _estimates(candidate, fit)
            notes += _doubts(candidate, fit)
        notes += [
            f"Each point is planned with the pilot's median {name.replace('_bars', ' bar')}, "
            f"{value:.4g}."
            for name, value in self.precisions.items()
        ]
        if changed_by_error(fits.expand_dims("series")).any():
            notes.append(
                f"The pilot is fitted clearly better with {fits['error_law'].item()} measurement "
                "error. This design leaves that out, so it promises too much. Give --observation "
                f"{fits['error_law'].item()}."
            )
        elif fits["residual_p"] < WARNING_LEVEL:
            notes.append(
                "The pilot's residuals contradict even the best of these models, so the design "
                "may not hold for the real system."
            )
        return truth, notes

    def _fit(self, candidates: CandidateSet) -> xr.Dataset:
        """Always by the exact likelihood: the others' estimates depend on the pilot's dt."""
        exposure = exposure_of(self.series, candidates.first.exposure or None)
        exact = candidates.changed(lambda each: each.exact.exposed(exposure))
        measured = Measured.of(self.series, exact, self.pooled)
        return assess_all(measured, None, 0, Placement(progress=False)).isel(series=0)


def _estimates(candidate: Candidate, fit: xr.Dataset) -> dict[str, float]:
    name, status = candidate.model.name, Status(int(fit["status"]))
    if status == Status.INDEPENDENT:
        raise InputError(
            f"The pilot's points are uncorrelated, so they give {name} no time scale to design "
            "for. Take a pilot with a shorter dt, fix the rate, or give params instead."
        )
    if status not in _USABLE:
        raise InputError(
            f"{name} cannot be fitted to the pilot data: {fit['note'].item() or status.meaning}. "
            "Check them with `sweeps fit`, or give params instead."
        )
    return dict(zip(candidate.parameters.names, fit["estimate"].values.tolist(), strict=True))


def _doubts(candidate: Candidate, fit: xr.Dataset) -> list[str]:
    name, status = candidate.model.name, Status(int(fit["status"]))
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.abs(fit["stderr"].values / fit["estimate"].values)
    errors = {
        parameter: error
        for parameter, error in zip(candidate.parameters.names, relative, strict=True)
        if parameter in candidate.parameters.free and np.isfinite(error)
    }
    notes = [] if status == Status.OK else [f"Pilot fit of {name}: {status.meaning}."]
    if errors:
        text = ", ".join(f"{parameter} {error:.1%}" for parameter, error in errors.items())
        vague = " The design takes the estimates as true; try others within these errors."
        advice = vague if max(errors.values()) > _VAGUE else ""
        notes.append(f"Standard errors of {name} in the pilot: {text}.{advice}")
    return notes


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
    if any(law.bounds.keys() & each.parameters.priors for each in candidates.candidates):
        raise InputError(
            f"A design takes error bars or a prior on {SIGMA}, not both. "
            f"Leave out the bars, and give the error's size as {SIGMA}."
        )

    def in_bars(values: Mapping[str, float]) -> dict[str, float]:
        return {name: value * (bar if name in law.bounds else 1) for name, value in values.items()}

    scaled = candidates.changed(lambda each: each.fixing(in_bars(each.parameters.fixed)))
    return scaled, {name: in_bars(own) for name, own in truth.items()}


def starting_point(
    candidates: CandidateSet, truth: Truth, x0: Any, pilot: Pilot | None
) -> tuple[Start, list[str]]:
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
    if isinstance(x0, Mapping):
        x0 = {name: check_number(f"{name} in x0", value) for name, value in x0.items()}
        point = ", ".join(f"{name} = {value:.4g}" for name, value in x0.items())
    else:
        point = f"{(x0 := check_number('x0', x0)):.4g}"
    for model in candidates.models:
        start_of(model, x0, "x0")
    return x0, [f"Series start at {point}{source}, and every fit is conditional on that point."]


def time_scales(
    candidates: CandidateSet, truth: Truth, x0: Start
) -> tuple[dict[str, float], list[float]]:
    """Each model's τ, NaN if it is not stationary; and the times to search around."""
    tau, modes = dict.fromkeys(candidates.names, math.nan), []
    for candidate in candidates.candidates:
        model, params = candidate.model, truth[candidate.name]
        theta = candidate.hidden.parameters.vector(params)
        modes += [1 / abs(rate) for rate in candidate.hidden.rates(theta[None])[0].tolist() if rate]
        if model.is_stationary(params):
            tau[model.name] = float(candidate.hidden.tau(theta[None])[0])
            if not 0 < tau[model.name] < math.inf:
                raise InputError(
                    f"{model.name} has no finite correlation time at {params}; "
                    "choose other parameters."
                )
    if times := [time for time in (*tau.values(), *modes) if time > 0]:
        return tau, times
    for model in (each for each in candidates.models if not each.is_system):
        x = np.asarray(start_of(model, x0)).item()
        drift, noise = map(float, model.coefficients(truth[model.name], x))
        # The noise changes x by its own size; the drift outruns the noise.
        both = [(x / noise) ** 2, (noise / drift) ** 2 if drift else 0.0]
        times.append(min((time for time in both if time > 0), default=1.0))
    return tau, times or [1.0]
