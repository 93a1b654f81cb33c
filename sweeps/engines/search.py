"""Find the maximum of a likelihood with observation error.

It may lie at σ = 0, inside, or at an infinite rate, where the points are independent; the last
includes all error and no process. Each is climbed to, unless the data rule it out.
"""

import math
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from kernels.fitting import layout
from kernels.fitting.layout import Climb
from kernels.observation.layout import Record, new_windows
from kernels.status import Status
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate
from sweeps.core.data import Data
from sweeps.core.parameters import kernel_row
from sweeps.engines.filtering import Filter
from sweeps.engines.records import lay_out
from sweeps.engines.scalar import Setup
from sweeps.engines.stationary import correlation_times
from sweeps.engines.surrogate import Setting, Surrogate

# A simpler description stands unless another beats it by this much, which exceeds their noise.
_MARGIN = 1e-4
# Shares of the increments' variance. Below the first, a climb that trails the fit without error is
# on its way there. At the second, the slope of log L in σ² is read.
_FAINT, _SLIGHT = 0.03, 0.003
# Peaks of the stand-in that trail its best by more than this are not climbed from.
_HOPELESS = 3.0
# With less `Surrogate.evidence` than this, independent points may fit best.
_WEAK = 12.0
# A peak that stands less than this above a limit may have a rival elsewhere.
_CLOSE = 3.0
# In correlation times: the gap beyond which log L is level, and that of an infinite rate.
_LEVEL, _FORGOTTEN = 12.0, 60.0
# The correlation times, in typical gaps, at which a slight correlation is looked for.
_SLIGHT_TAUS = (0.3, 1.0, 4.0, 16.0)


class Found(NamedTuple):
    """A peak. Its estimates are finite, and end with σ."""

    status: Status
    loglik: float = math.nan
    log_prior: float = 0.0
    estimate: Any = None
    stderr: Any = None
    by_filter: bool = True
    independent: bool = False  # it lies at an infinite rate
    loglik_error: float = 0.0

    @property
    def value(self) -> float:
        return -math.inf if math.isnan(self.loglik) else self.loglik + self.log_prior


_NOTHING = Found(Status.PENDING)


def _better(simple: Found, other: Found) -> Found:
    return other if other.value > simple.value + _MARGIN else simple


class Search:
    """The fit of one series, or of several as runs of one process."""

    def __init__(self, candidate: Candidate, data: Data) -> None:
        self.candidate, self.data, self.setup = candidate, data, Setup.of(candidate)
        self.laid = lay_out(candidate, data)
        self.record, self.filter = self.laid.record, Filter(candidate.model, candidate.law)
        self.rough = self.laid.on_grid(self.record.rough)
        self.windows = new_windows(len(self.record.gap))
        self.has_limit = (
            self.setup.plan.has_rate and self.setup.options.stationarity != layout.NEVER_STATIONARY
        )
        # The kernels take σ apart from the model's parameters: its range, and a row for its prior.
        self.low, self.high, self.prior = 0.0, 0.0, np.zeros((1, self.setup.plan.table.shape[1]))
        own = candidate.parameters
        for name in candidate.law.bounds:
            self.low, self.high = own.free.get(name) or (own.fixed[name], own.fixed[name])
            if name in own.priors:
                self.prior[0, layout.PRIOR :] = kernel_row(own.priors[name])
        self.is_free = self.low < self.high

    def fit_exactly(self, x: Floats, gaps: Floats) -> Found:
        """The fit of values that have no error."""
        fits = self.setup.fit(x, gaps, np.zeros(1, np.uint64))
        status, loglik, log_prior = Status(int(fits.status[0])), fits.loglik[0], fits.log_prior[0]
        estimate, stderr = np.append(fits.finite_estimate, 0.0), np.append(fits.stderr, 0.0)
        independent = status == Status.INDEPENDENT
        return Found(
            status, loglik, log_prior, estimate, stderr, by_filter=False, independent=independent
        )

    def tau(self, params: Floats) -> float:
        return float(correlation_times(self.candidate.model, params[None])[0])

    def with_tau(self, params: Floats, tau: float) -> Floats:
        """The same stationary distribution, at the rate that gives this correlation time."""
        return params * (self.tau(params) / tau) ** self.setup.plan.table[:, layout.TIME_POWER]

    def height(self, params: Floats, sigma: float, floor: float) -> float:
        """log L plus the log prior. Below `floor` it may be rough."""
        log_prior = _log_prior(self.setup.plan.table, params) + _log_prior(self.prior, [sigma])
        loglik = self.filter.height(params, sigma, self.record, self.windows, floor - log_prior)
        return loglik + log_prior

    def climb(self, record: Record, start: Floats, climb: Climb) -> Found:
        from kernels.fitting.observed import climb_from

        data = self.rough, self.laid.gaps, self.filter.address, record, self.windows
        # Kalman's recursion is so cheap that its estimates may as well have all their digits.
        patient = self.filter.gaussian
        row = climb_from(*self.setup, *data, self.prior, np.array(start), climb, patient)
        estimate, stderr = row[layout.ESTIMATES :].reshape(2, -1)
        status = Status(int(row[layout.STATUS]))
        return Found(status, row[layout.LOGLIK], row[layout.LOG_PRIOR], estimate, stderr)

    def run(self) -> Found:
        """The highest peak."""
        if self.high == 0 and not self.candidate.law.counts and self.data.gaps.all():
            return self.fit_exactly(self.data.y, self.data.gaps)
        if not len(self.setup.plan.unscaled) and not self.is_free:
            estimate = np.append(self.setup.plan.table[:, layout.START], self.low)
            return Found(Status.OK, 0.0, 0.0, estimate, np.zeros_like(estimate))
        return _Ascents(self).best()

    def with_sigma_at_zero(self) -> "Search":
        """The same with σ held there. It shares the windows, and so the bound on the work."""
        held = copy(self)
        held.high, held.is_free, held.prior = 0.0, False, np.zeros_like(self.prior)
        return held


class _Ascents:
    """The climbs of one search, each of which knows the best that was found before it."""

    def __init__(self, search: Search) -> None:
        self.search = search
        sigma = math.nan if search.is_free else search.low
        self.surrogate = Surrogate(search.setup.sde, search.record, sigma)
        self.zero, self.limit, self.inside = _NOTHING, _NOTHING, _NOTHING

    def best(self) -> Found:
        search, surrogate = self.search, self.surrogate
        self.zero = self._without_error()
        is_weak = search.has_limit and surrogate.evidence < _WEAK
        if is_weak:
            self._climb_limit()
        self._climb_from_surrogate()
        if self.search.is_free and not self.inside.value > self.zero.value:
            self._leave_zero()
        if search.has_limit and not is_weak and self._is_fast(_better(self.zero, self.inside)):
            self._climb_limit()
        if self.limit.value > self.inside.value - _CLOSE:
            self._leave_limit()
        return _better(_better(self.zero, self.limit), self.inside)

    def _climb_from_surrogate(self) -> None:
        """From each peak of its profile; and from the profile's ends, unless they are hopeless or
        rise straight to a known peak. The stand-in is blind to skewness, which may favour them."""
        heights, settings = self.surrogate.profile()
        padded = np.pad(heights, 1, constant_values=-math.inf)
        peaks = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
        order = sorted(peaks.tolist(), key=lambda at: -heights[at])
        ends = [len(heights) - 2, len(heights) // 2 - 1, 1]
        tried: list[int] = []
        for at in order + ends:
            failed = bool(tried) and self.inside.status not in (Status.OK, Status.PENDING)
            hopeless = heights[at] < heights.max() - _HOPELESS and not failed
            if hopeless or any(abs(at - other) < 2 for other in tried):
                continue
            start, sigma = self._start(settings[at])
            if not (tried and self._leads_to_known(start, sigma)):
                self._climb_inside(start, sigma)
            tried.append(at)

    def _leads_to_known(self, start: Floats | None, sigma: float) -> bool:
        """Whether log L rises all the way from a start to the best peak so far."""
        peak = _better(self.zero, self.inside)
        if start is None or peak.status != Status.OK:
            return False
        params, previous = peak.estimate[:-1], -math.inf
        for share in (0.0, 0.35, 0.7):
            geometric = start * (params / start) ** share
            between = np.where(params * start > 0, geometric, start + share * (params - start))
            size = math.sqrt(sigma**2 + share * (peak.estimate[-1] ** 2 - sigma**2))
            height = self.search.height(between, size, peak.value)
            if not previous < height < peak.value:
                return False
            previous = height
        return True

    def _is_fast(self, found: Found) -> bool:
        if found.estimate is None or found.value == -math.inf:
            return True
        return self.search.tau(found.estimate[:-1]) < 0.5 * self.surrogate.gap

    def _without_error(self) -> Found:
        search = self.search
        log_prior = _log_prior(search.prior, [0.0])
        repeats = not search.candidate.law.counts and not search.data.gaps.all()
        if not search.is_free or search.low > 0 or repeats or not math.isfinite(log_prior):
            return _NOTHING
        found = search.with_sigma_at_zero().run()
        return found._replace(log_prior=found.log_prior + log_prior)

    def _start(self, setting: Setting) -> tuple[Floats | None, float]:
        search = self.search
        fitted = search.fit_exactly(
            search.laid.on_grid(self.surrogate.path(setting)), search.laid.gaps
        )
        sigma = math.sqrt(setting.square)
        if not search.low < sigma < search.high:
            sigma = min(search.low + 0.5 * (search.high - search.low), 2 * search.low or math.inf)
        return (fitted.estimate[:-1] if fitted.value > -math.inf else None), sigma

    def _climb_inside(self, start: Floats | None, sigma: float, shortest_tau: float = 0.5) -> None:
        search, gap = self.search, self.surrogate.gap
        if start is None:
            return
        headroom, tau = math.inf, search.tau(start) if search.has_limit else math.nan
        if tau < shortest_tau * gap:
            start, tau = search.with_tau(start, shortest_tau * gap), shortest_tau * gap
        if tau > 0:
            headroom = math.log(_LEVEL * tau / search.laid.gaps.min())
        has_zero = self.zero.value > -math.inf
        faint = float(self.surrogate.sigma_for(_FAINT)) if has_zero else 0.0
        plateau = max(self.zero.value, self.limit.value)
        climb = Climb(sigma, search.low, search.high, 0, plateau, faint, headroom)
        self.inside = _better(self.inside, search.climb(search.record, start, climb))

    def _climb_limit(self) -> None:
        search, surrogate = self.search, self.surrogate
        faint = float(surrogate.sigma_for(_FAINT)) if self.zero.value > -math.inf else 0.0
        for share in (0.3, 0.9) if search.is_free else (0.0,):
            start, sigma = self._start(surrogate.independent(share))
            if start is None or not search.tau(start) > 0:
                continue
            climb = Climb(sigma, search.low, search.high, 1, self.zero.value, faint, math.inf)
            found = search.climb(search.laid.independent(), start, climb)
            if found.status in (Status.OK, Status.BOUNDARY):
                fast = search.with_tau(found.estimate[:-1], search.laid.gaps.min() / _FORGOTTEN)
                estimate = np.append(fast, found.estimate[-1])
                found = found._replace(
                    status=Status.INDEPENDENT, estimate=estimate, independent=True
                )
                self.limit = _better(self.limit, found)

    def _leave_zero(self) -> None:
        """Climb from σ = 0 if log L rises there; else its fall gives σ a standard error."""
        zero, sigma = self.zero, float(self.surrogate.sigma_for(_SLIGHT))
        if zero.value == -math.inf or not sigma < self.search.high:
            return
        params = zero.estimate[:-1]
        fall = zero.value - self.search.height(params, sigma, zero.value)
        if fall < 0 and zero.status != Status.INDEPENDENT:
            self._climb_inside(params, sigma, 0.0)
        stderr = sigma / math.sqrt(2 * fall) if 0 < fall < math.inf else math.nan
        self.zero = zero._replace(stderr=np.append(zero.stderr[:-1], stderr))

    def _leave_limit(self) -> None:
        """Climb from the limit at any finite rate that beats it."""
        search, limit = self.search, self.limit
        if limit.value == -math.inf:
            return
        params, sigma = limit.estimate[:-1], limit.estimate[-1]
        starts = [search.with_tau(params, tau * self.surrogate.gap) for tau in _SLIGHT_TAUS]
        heights = [search.height(start, sigma, limit.value) for start in starts]
        if max(heights) > limit.value + 0.1 * _MARGIN:
            self._climb_inside(starts[int(np.argmax(heights))], sigma, 0.0)


def _log_prior(table: Floats, values: Any) -> float:
    from kernels.fitting.observed import prior_density

    if not table[:, layout.PRIOR].any():
        return 0.0
    return prior_density(table, np.array(values, dtype=float))
