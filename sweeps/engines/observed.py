"""The engine for one variable that is seen through error, whose likelihood a filter gives."""

import math
from dataclasses import replace

import numpy as np

from kernels.fitting import layout
from kernels.observation.layout import Windows
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate, States, Target
from sweeps.core.data import Data
from sweeps.core.fits import Fits, Status
from sweeps.core.likelihoods import Exact
from sweeps.engines.absorption import may_end_absorbed
from sweeps.engines.filtering import (
    Filter,
    FilteredStates,
    checked_process,
    is_accurate,
    is_gaussian,
)
from sweeps.engines.records import lay_out
from sweeps.engines.scalar import ScalarEngine
from sweeps.engines.search import Found, Search

# Parameters within this share of each other keep the filter's nodes, so differences are smooth.
_NEAR = 0.01


class FilterEngine(ScalarEngine):
    """Kalman's recursion where that is exact, and a lattice of states elsewhere."""

    def supports(self, candidate: Candidate) -> bool:
        is_exact = isinstance(candidate.likelihood, Exact)
        return super().supports(candidate) and not candidate.law.is_none and is_exact

    def bind(self, candidate: Candidate, data: Data) -> Target:
        return _Filtered(candidate, data)

    def seconds(self, candidate: Candidate, points: int, dt_over_tau: float) -> float:
        # Near independence, more peaks must be climbed.
        climbs = 2.0 if points < 100 or dt_over_tau > 0.7 else 1.0
        climbs *= 1.0 if candidate.law.has_sigma else 0.6
        return climbs * (len(candidate.model.parameters) / 3) ** 2 * (8e-3 + 6e-5 * points)

    def kernels(self, candidate: Candidate, simulated: bool) -> set[str]:
        parts = super().kernels(candidate, simulated)
        if simulated:
            return parts
        lattice = set() if is_gaussian(candidate.model, candidate.law) else {"lattice-filter"}
        return {*parts, "fit-under-error", *lattice}


class _Filtered(Target):
    def __init__(self, candidate: Candidate, data: Data) -> None:
        super().__init__(candidate, data)
        self._windows: list[tuple[Floats, Windows]] = []

    def terms(self, theta: Floats) -> Floats:
        refused = self.candidate.refused(self.data.values)
        data = replace(self.data, values=np.where(refused, math.nan, self.data.values))
        near = next((own for at, own in self._windows if np.allclose(theta, at, _NEAR, 0)), None)
        states = FilteredStates(self.candidate, theta, data, near)
        if near is None and states.windows is not None:
            self._windows.append((theta, states.windows))
        return np.where(refused, -math.inf, states.terms())

    def loglik(self, theta: Floats) -> float:
        candidate, data = self.candidate, self.data
        vector, sigma = checked_process(candidate, theta)
        exactly = sigma == 0 and not candidate.law.counts
        if (candidate.hidden if exactly else candidate).refused(data.values).any():
            return -math.inf
        if not data.points:
            return 0.0
        runner = Filter(candidate.model, candidate.law)
        loglik, error = runner.loglik(vector, sigma, lay_out(candidate, data).record)
        return loglik if is_accurate(loglik, error) else math.nan

    def states(self, theta: Floats) -> States:
        return FilteredStates(self.candidate, theta, self.data)

    def maximise(self) -> Fits:
        search = Search(self.candidate, self.data)
        with np.errstate(all="ignore"):
            return self._report(search, self._verified(search, search.run()))

    def _verified(self, search: Search, found: Found) -> Found:
        """With its log-likelihood computed on finer nodes, and a status that says what is amiss."""
        if not found.by_filter:
            return found
        if found.value == -math.inf:
            return Found(Status.UNSUPPORTED)
        model, law, status = self.candidate.model, self.candidate.law, found.status
        params, sigma = found.estimate[:-1].copy(), found.estimate[-1]
        record = search.laid.independent() if found.independent else search.record
        loglik, error = search.filter.loglik(params, sigma, record)
        if math.isnan(loglik):
            return Found(Status.UNSUPPORTED)
        if (
            search.setup.options.stationarity == layout.ALWAYS_STATIONARY
            and not search.tau(params) > 0
        ):
            status = Status.INADMISSIBLE
        absorbed = may_end_absorbed(model, params, law, sigma, self.data.y, law.scale(self.data))
        status = status if is_accurate(loglik, error) and not absorbed else Status.INACCURATE
        return found._replace(status=status, loglik=loglik, loglik_error=error)

    def _report(self, search: Search, found: Found) -> Fits:
        count = len(self.candidate.parameters.bounds)
        fits = Fits.without_result(found.status, self.data.points, count)
        if found.value > -math.inf:
            powers = (
                np.append(search.setup.plan.table[:, layout.TIME_POWER], 0.0) * found.independent
            )
            fits.finite_estimate[0] = found.estimate[:count]
            fits.estimate[0] = (found.estimate * math.inf**powers)[:count]
            fits.stderr[0] = np.where(powers == 0, found.stderr, math.nan)[:count]
            fits.loglik[0], fits.loglik_error[0] = found.loglik, found.loglik_error
            fits.log_prior[0] = found.log_prior
        return fits
