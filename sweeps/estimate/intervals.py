"""Profile-likelihood intervals of a candidate's parameters, by fitting it with each held fixed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from kernels.status import Status
from sweeps.confidence import normal_quantile
from sweeps.core.constraints import check_constraints
from sweeps.core.error_laws import SIGMA
from sweeps.core.likelihoods import Exact, Likelihood
from sweeps.core.priors import log_density
from sweeps.engines.stationary import correlation_times
from sweeps.errors import InputError
from sweeps.estimate.batch import Fits, Floats
from sweeps.estimate.candidates import Candidate
from sweeps.estimate.error_size import split_size
from sweeps.estimate.profiles import Profile

# About how many fits the intervals of one candidate take.
PROFILE_FITS = 30
# After this many correlation times, a point's correlation with the last is under 1e-4.
_FORGOTTEN = 10.0
# A process with a correlation time of this many durations hardly relaxes within the series.
_FROZEN = 3.0


def check_intervals(likelihood: Likelihood, level: float) -> None:
    """Refuse a likelihood that has no profile."""
    normal_quantile(level)
    if not isinstance(likelihood, Exact):
        raise InputError(
            f"Intervals follow the profile of the exact likelihood, not of {likelihood.kind}. "
            "Use the likelihood exact, or ask for no intervals."
        )


@dataclass(frozen=True)
class Peak:
    """A candidate's fit to one series or pool, in row `row` of `fits`.

    `refit` fits another candidate to the same points, whose gaps are `gaps`.
    """

    candidate: Candidate
    fits: Fits
    row: int
    refit: Callable[[Candidate], Fits]
    gaps: Floats

    @property
    def height(self) -> float:
        return float(self.fits.loglik[self.row] + self.fits.log_prior[self.row])

    def intervals(self, level: float) -> tuple[Floats, Floats]:
        """The lower and the upper ends, for each parameter. A fixed one's are its value."""
        low, high = self.fits.estimate[self.row].copy(), self.fits.estimate[self.row].copy()
        for name, profile in self.profiles().items():
            index = self.candidate.parameters.index(name)
            low[index], high[index] = profile.interval(normal_quantile(level))
        return low, high

    def profiles(self) -> dict[str, Profile]:
        """The profile of each free parameter; none if the fit has no estimate."""
        if not math.isfinite(self.height):
            return {}
        candidate = self.candidate
        fixed, priors, size = split_size(candidate.law, candidate.fixed, candidate.priors)
        free = check_constraints(candidate.model, "conditional", fixed, priors).bounds
        free |= {SIGMA: (size.low, size.high)} if size.is_free else {}
        return {name: self._profile(name, bounds) for name, bounds in free.items()}

    def _profile(self, name: str, bounds: tuple[float, float]) -> Profile:
        candidate, model = self.candidate, self.candidate.model
        priors = {other: prior for other, prior in candidate.priors.items() if other != name}

        @cache
        def held(value: float) -> Fits:
            fixed = candidate.fixed | {name: value}
            return self.refit(replace(candidate, fixed=fixed, priors=priors))

        def drop(value: float) -> float:
            try:
                height = held(value).loglik[0] + held(value).log_prior[0]
            except InputError:  # With this value there is no such process.
                return math.inf
            if held(value).status[0] == Status.NOT_CONVERGED:
                return math.nan
            if name in candidate.priors:
                height += log_density(candidate.priors[name], value)
            return float(np.maximum(self.height - height, 0.0))

        def tau(value: float) -> float:
            own = held(value).finite_estimate[:, : len(model.parameters)]
            return float(correlation_times(model, own)[0])

        at = self.row, candidate.parameters.index(name)
        return Profile(
            drop,
            tau,
            resolved=(self.gaps[self.gaps > 0].min() / _FORGOTTEN, _FROZEN * self.gaps.sum()),
            estimate=float(self.fits.estimate[at]),
            start=float(self.fits.finite_estimate[at]),
            stderr=float(self.fits.stderr[at]),
            bounds=bounds,
            closed=name not in model.parameters,
        )
