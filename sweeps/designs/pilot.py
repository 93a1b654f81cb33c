"""Pilot data, and what a design takes from them: parameters, error, and a place to start."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from kernels.status import Status
from sweeps.core.error_laws import SIGMA
from sweeps.designs.truth import Truth
from sweeps.errors import InputError
from sweeps.estimate.candidates import Candidate
from sweeps.models import Model
from sweeps.notes import some
from sweeps.verdicts.comparison import Comparison
from sweeps.verdicts.fitting import NOTE_WARNING, fit_measured
from sweeps.verdicts.loading import load
from sweeps.verdicts.residuals import WARNING_LEVEL
from sweeps.verdicts.results import changed_by_error
from sweeps.verdicts.samples import EXTRAS

_USABLE = (Status.OK, Status.BOUNDARY, Status.NOT_CONVERGED, Status.INACCURATE)
# A relative standard error beyond which the design's numbers are only a guide.
_VAGUE = 0.25


@dataclass(frozen=True)
class Pilot:
    """One series, or several that are `pooled`."""

    series: xr.DataArray
    pooled: bool

    @classmethod
    def read(cls, data: Any, options: Mapping[str, Any], pooled: bool) -> Self:
        series = load(data, options)
        if series.sizes["series"] > 1 and not pooled:
            raise InputError(
                f"The pilot data hold {series.sizes['series']:,} series: "
                f"{some(series['series'].values)}. Choose one with --select NAME, or fit one set "
                "of parameters to all with --pooled."
            )
        return cls(series, pooled)

    @property
    def extras(self) -> dict[str, float]:
        """The median depth or error bar, if it has them."""
        series, present = self.series, np.isfinite(self.series.values)
        return {
            name: float(np.median(series[name].broadcast_like(series).values[present]))
            for name in EXTRAS
            if name in series.coords
        }

    def last_state(self, models: Iterable[Model]) -> float:
        """The median of the series' last values. Error can put some outside the models' domains."""
        lows, highs = np.transpose([model.domain for model in models])
        rows = (self.series / self.series.coords.get("depth", 1)).values
        inside = [row[(row > lows.max()) & (row < highs.min())] for row in rows]
        if not any(map(len, inside)):
            raise InputError(
                "No value of the pilot lies in every model's domain. Give x0, or --x0."
            )
        return float(np.median([row[-1] for row in inside if len(row)]))

    def best_law(self, comparison: Comparison) -> str:
        """That of the best fit, in a comparison that chooses laws."""
        fits = self._fit(comparison, comparison.variants)
        best = fits["bic"].fillna(np.inf).argmin("candidate")
        return str(fits["observation"].isel(candidate=best).item())

    def truth(self, comparison: Comparison) -> tuple[Truth, list[str]]:
        """Each model's own fit, and notes on how far to trust them."""
        fits = self._fit(comparison, comparison.candidates)
        truth, notes = {}, fits.attrs["notes"].splitlines()
        for name, candidate in zip(comparison.names, comparison.candidates, strict=True):
            fit = fits.sel(candidate=name, parameter=list(candidate.parameters))
            truth[name] = _estimates(candidate, fit)
            notes += _doubts(candidate, fit)
        notes += [
            f"Each point is planned with the pilot's median {name.replace('_bars', ' bar')}, "
            f"{value:.4g}."
            for name, value in self.extras.items()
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

    def _fit(self, comparison: Comparison, candidates: Iterable[Candidate]) -> xr.Dataset:
        fixed: dict[str, dict[str, Any]] = {name: {} for name in comparison.names}
        priors: dict[str, dict[str, Any]] = {name: {} for name in comparison.names}
        for each in candidates:
            # None keeps σ free, where error bars would fix it.
            fixed[each.model.name] |= ({SIGMA: None} if each.law.has_sigma else {}) | each.fixed
            priors[each.model.name] |= each.priors
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=NOTE_WARNING)  # They become notes.
            # Always by the exact likelihood: the others' estimates depend on the pilot's dt.
            return fit_measured(
                comparison.models,
                self.series,
                initial=comparison.initial,
                fixed=fixed,
                priors=priors,
                observation=comparison.observation,
                pooled=self.pooled,
                verdict=False,
                progress=False,
            ).isel(series=0)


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
    return dict(zip(candidate.parameters, fit["estimate"].values.tolist(), strict=True))


def _doubts(candidate: Candidate, fit: xr.Dataset) -> list[str]:
    name, status = candidate.model.name, Status(int(fit["status"]))
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.abs(fit["stderr"].values / fit["estimate"].values)
    errors = {
        parameter: error
        for parameter, error in zip(candidate.parameters, relative, strict=True)
        if parameter not in candidate.fixed and np.isfinite(error)
    }
    notes = [] if status == Status.OK else [f"Pilot fit of {name}: {status.meaning}."]
    if errors:
        text = ", ".join(f"{parameter} {error:.1%}" for parameter, error in errors.items())
        vague = " The design takes the estimates as true; try others within these errors."
        advice = vague if max(errors.values()) > _VAGUE else ""
        notes.append(f"Standard errors of {name} in the pilot: {text}.{advice}")
    return notes
