"""A closer look at one fit in the result of `fit_measured`: its profiles, states and residuals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from sweeps.checks import check_count
from sweeps.confidence import normal_quantile
from sweeps.errors import InputError, unknown
from sweeps.estimate.batch import Fits
from sweeps.estimate.intervals import Peak, check_intervals
from sweeps.verdicts.comparison import Comparison
from sweeps.verdicts.fitted import Fitted
from sweeps.verdicts.residuals import quantile_residuals
from sweeps.verdicts.samples import Sample, each_sample
from sweeps.verdicts.series import Floats


def position_of(result: xr.Dataset, dim: str, name: str | None) -> int:
    """Where a name stands along a dimension; without one, the first place."""
    names = [str(label) for label in result[dim].values]
    if name is not None and name not in names:
        raise unknown(dim, name, names[:50])
    return 0 if name is None else names.index(name)


@dataclass(frozen=True)
class Inspection:
    """One series, or the pool, as `data` and as `sample`, and one candidate's fit to it."""

    comparison: Comparison
    data: xr.DataArray
    sample: Sample
    fitted: Fitted
    seed: int

    @classmethod
    def of(cls, fits: xr.Dataset, series: str | None = None, candidate: str | None = None) -> Self:
        """By default the first series, and its best candidate."""
        if not isinstance(fits, xr.Dataset) or "comparison" not in fits.attrs or "x" not in fits:
            raise InputError("Give the Dataset that fit_measured returns. Call that first.")
        if "series" in fits.dims:
            fits = fits.isel(series=position_of(fits, "series", series))
        best = int(np.argmin(fits["bic"].fillna(np.inf).values))
        fit = fits.isel(candidate=position_of(fits, "candidate", candidate) if candidate else best)
        name = fit["candidate"].item()
        if fit["loglik"].isnull():
            raise InputError(f"{name} has no fit to {fit['series'].item()!r}. Choose another.")
        comparison = Comparison.from_json(fits.attrs["comparison"])
        law = (
            fit["observation"].item() if "observation" in fit else comparison.candidates[0].law.name
        )
        chosen = comparison.under(name, law)
        fit = fit.sel(parameter=list(chosen.parameters))
        rows = Fits(*(fit[field].values[None] for field in Fits._fields))
        data = fits["x"] if "member" in fits.dims else fits["x"].expand_dims("series")
        (sample,) = each_sample(data).values()
        return cls(comparison, data, sample, Fitted(chosen, rows), fits.attrs["seed"])

    def with_error(self, fit: xr.Dataset) -> Self:
        """The fit with error that the note quotes, from the result for this one series."""
        chosen = self.comparison.under(fit["error_model"].item(), fit["error_law"].item())
        comparison = self.comparison.exact()
        fitted = Fitted(chosen, comparison.fit_one(chosen, self.sample))
        return replace(self, comparison=comparison, fitted=fitted)

    @property
    def peak(self) -> Peak:
        return self.comparison.peak(self.fitted, self.sample)

    @property
    def times(self) -> Floats:
        """Those of the sample's columns."""
        return self.data["t"].values.ravel()[~np.isnan(self.data.values).all(axis=0)]

    def ranks(self) -> Floats:
        """The residuals, as `fit_measured` drew them."""
        fitted, sample = self.fitted, self.sample
        return quantile_residuals(
            fitted.candidate, fitted.params, sample, self.comparison.initial, sample.key(self.seed)
        )

    def hidden(self, level: float) -> xr.Dataset:
        """What `smooth` gives for each row of the sample, with its values as `measured`."""
        fitted, sample = self.fitted, self.sample
        states = sample.states(fitted.candidate, fitted.params, self.comparison.initial)
        low, high = (states.quantile(0.5 + side * level / 2) for side in (-1, 1))
        values = {
            "measured": sample.on_state_scale,
            "mean": states.mean(),
            "low": low,
            "high": high,
        }
        return xr.Dataset(
            {name: (("series", "t"), each) for name, each in values.items()},
            {"series": self.data[self.data.dims[0]].values, "t": self.times},
            {"model": fitted.name, "observation": fitted.candidate.law.name, "level": level},
        )

    def profiles(self, level: float, steps: int) -> xr.Dataset:
        """See `profile`."""
        check_intervals(self.comparison.likelihood, level)
        z, profiles = normal_quantile(level), self.peak.profiles()
        if not profiles:
            raise InputError(f"{self.fitted.name} has no free parameter, and so no profile.")
        ends = np.array([each.interval(z) for each in profiles.values()])
        curves = np.array([each.curve(z, steps) for each in profiles.values()])
        return xr.Dataset(
            {
                "value": (("parameter", "step"), curves[:, 0]),
                "loglik_drop": (("parameter", "step"), curves[:, 1]),
                "estimate": ("parameter", [each.estimate for each in profiles.values()]),
                "estimate_low": ("parameter", ends[:, 0]),
                "estimate_high": ("parameter", ends[:, 1]),
            },
            {"parameter": list(profiles)},
            {"model": self.fitted.name, "level": level},
        )


def profile(
    fits: xr.Dataset,
    series: str | None = None,
    candidate: str | None = None,
    *,
    level: float = 0.95,
    steps: int = 10,
) -> xr.Dataset:
    """The profile likelihood of each free parameter of one fit. `plots.profile` draws it.

    Parameters
    ----------
    fits : Dataset
        From `fit_measured`.
    series, candidate : str, optional
        By default the first series, and its best candidate.
    level : float
        The coverage of the intervals, which the curves span.
    steps : int
        Points on each side of the estimate.

    Returns
    -------
    Dataset
        `value` and `loglik_drop`, by how much log L falls if the parameter is held there and the
        others are fitted again, over (parameter, step); `estimate`, `estimate_low` and
        `estimate_high` over parameter.
    """
    return Inspection.of(fits, series, candidate).profiles(level, check_count("steps", steps, 1))
