"""A closer look at one fit in the result of `fit_measured`: its profiles, states and residuals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from sweeps.checks import Floats, check_count
from sweeps.confidence import normal_quantile
from sweeps.core.candidate import Candidate
from sweeps.core.comparison import Comparison, Fit, best_fit
from sweeps.core.data import Data
from sweeps.core.error_laws import SIGMA, get_law
from sweeps.errors import InputError, unknown
from sweeps.estimate.intervals import check_intervals, profiles_of
from sweeps.estimate.smoothing import band
from sweeps.io.series.gathering import COLUMN, VARIABLE
from sweeps.models import Model
from sweeps.verdicts.bootstrap import first_values
from sweeps.verdicts.residuals import key_of, quantile_residuals
from sweeps.verdicts.results import measured_in, stored_fits


def position_of(result: xr.Dataset, dim: str, name: str | None) -> int:
    """Where a name stands along a dimension; without one, the first place."""
    names = [str(label) for label in result[dim].values]
    if name is not None and name not in names:
        raise unknown(dim, name, names[:50])
    return 0 if name is None else names.index(name)


def has_states(candidate: Candidate) -> bool:
    """Whether its engine gives states, which may differ from the measurements."""
    return bool(candidate.model.is_system or candidate.exposure or not candidate.law.is_none)


def columns_of(series: xr.DataArray, model: Model) -> list[str]:
    """What the data call the model's measured variables."""
    return np.ravel(series.coords.get(COLUMN, model.measured)).tolist()


@dataclass(frozen=True)
class Inspection:
    """One candidate's fit to one series or to the pool, with its series' and columns' names."""

    fit: Fit
    names: Any
    columns: list[str]
    seed: int

    @classmethod
    def of(cls, fits: xr.Dataset, series: str | None = None, candidate: str | None = None) -> Self:
        """By default the first series, and its best candidate."""
        if isinstance(fits, xr.Dataset) and "series" in fits.dims:
            fits = fits.isel(series=position_of(fits, "series", series))
        measured = measured_in(fits)
        ((name, sample),) = stored_fits(fits, measured).items()
        if not isinstance(sample, Comparison):
            sample = measured.candidates.compare(sample, len(sample))
        by_name = {own[0].name: best_fit(own) for own in sample.by_model()}
        if candidate and candidate not in by_name:
            raise unknown("candidate", candidate, by_name)
        fit = by_name[candidate] if candidate else best_fit([*by_name.values()])
        if np.isnan(fit.loglik):
            raise InputError(f"{fit.name} has no fit to {name!r}. Choose another.")
        names = measured.series[measured.series.dims[0]].values
        columns = columns_of(measured.series, fit.candidate.model)
        return cls(fit, names, columns, fits.attrs["seed"])

    @property
    def is_seen_whole(self) -> bool:
        """Whether the measurements are the states: there is no error, blur, hidden one or hole."""
        candidate, present = self.fit.candidate, self.fit.data.present
        is_hidden = candidate.model.hidden or (present != present[:, :1]).any()
        return candidate.law.is_none and not (candidate.exposure or is_hidden)

    def paths(self, points: int) -> Iterator[tuple[Floats, Floats]]:
        """For each series, so many times across it, and the path over (variable, t) without noise.

        It sets out from the first point. Where the model is linear in log x, it is the median.
        """
        candidate, data = self.fit.candidate.hidden.exposed(0.0), self.fit.data
        for at, first in enumerate(first_values(data)):
            own = data[at].compact()
            t, gap = np.linspace(own.t[0], own.t[-1], points, retstep=True)
            values = np.pad(
                first[None, :, None], [(0, 0), (0, 0), (0, points - 1)], constant_values=np.nan
            )
            start = Data(values, t, np.full(points - 1, gap), covariates=own.covariates)
            states = candidate.bind(start).states(self.fit.theta[: len(candidate.model.parameters)])
            yield t, states.quantile(0.5)[0]

    def ranks(self) -> list[Floats]:
        """Each variable's residuals, as `fit_measured` drew them."""
        return quantile_residuals(self.fit, key_of(self.fit.data, self.seed))

    def hidden(self, level: float) -> xr.Dataset:
        """What `smooth` gives for each of its series, with their values as `measured`.

        It always has the dimension `variable`, and the data's own names along it.
        """
        return self._hidden(self.fit.candidate, self.fit.theta, level)

    def hidden_with_error(self, fits: xr.Dataset, level: float) -> xr.Dataset:
        """Likewise under the fit with error that the note quotes in `fits`, this series' result."""
        (plain,) = measured_in(fits).candidates.among([fits["error_model"].item()]).candidates
        candidate = plain.exact.under(get_law(fits["error_law"].item()))
        estimates = dict.fromkeys(candidate.law.bounds, np.nan)
        estimates |= fits["error_estimate"].to_series().to_dict()
        theta = candidate.parameters.vector(estimates | {SIGMA: fits["error_size"].item()})
        # Independent points put rates at ∞ and times at 0, and the result keeps no finite stand-in.
        # Nor does it keep a size for each variable.
        if not (np.isfinite(theta).all() and theta.all()):
            theta = Fit.of(candidate, self.fit.data).theta
        return self._hidden(candidate, theta, level)

    def _hidden(self, candidate: Candidate, theta: Floats, level: float) -> xr.Dataset:
        data = self.fit.data
        states = band(candidate.bind(data).states(theta), level)
        hidden = [f"{name} (hidden)" for name in candidate.model.hidden]
        unmeasured = (0, 0), (0, len(hidden)), (0, 0)
        measured = np.pad(data.on_state_scale().values, unmeasured, constant_values=np.nan)
        values = {"measured": measured} | states
        return xr.Dataset(
            {name: (("series", VARIABLE, "t"), each) for name, each in values.items()},
            {"series": self.names, VARIABLE: [*self.columns, *hidden], "t": data.t},
            {"model": candidate.name, "observation": candidate.law.name, "level": level},
        )

    def profiles(self, level: float, steps: int) -> xr.Dataset:
        """See `profile`."""
        check_intervals(self.fit.candidate.likelihood, level)
        z, profiles = normal_quantile(level), profiles_of(self.fit)
        if not profiles:
            raise InputError(f"{self.fit.name} has no free parameter, and so no profile.")
        ends = np.array([each.interval(z) for each in profiles.values()])
        curves = np.array([each.curve(z, steps) for each in profiles.values()])
        return xr.Dataset(
            {
                "value": (("parameter", "step"), curves[:, 0]),
                "loglik_drop": (("parameter", "step"), curves[:, 1]),
                "estimate": ("parameter", [each.estimate for each in profiles.values()]),
                "estimate_low": ("parameter", ends[:, 0]),
                "estimate_high": ("parameter", ends[:, 1]),
                "cut_off": ("parameter", [each.cut_off(z) for each in profiles.values()]),
            },
            {"parameter": list(profiles)},
            {"model": self.fit.name, "level": level},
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
        others are fitted again, over (parameter, step); `estimate`, `estimate_low`,
        `estimate_high` and `cut_off`, the drop at those ends, over parameter.
    """
    return Inspection.of(fits, series, candidate).profiles(level, check_count("steps", steps, 1))
