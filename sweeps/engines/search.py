"""Find the maximum of a likelihood with observation error.

It may lie at σ = 0, inside, or at an infinite rate, where the points are independent; the last
includes all error and no process. Each is climbed to, unless the data rule it out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.fitting import layout
from kernels.fitting.layout import Climb, Options, Plan
from kernels.layout import Sde
from kernels.observation.layout import Record, new_windows
from kernels.status import Status
from sweeps.core.error_laws import ErrorLaw
from sweeps.engines.filtering import Filter
from sweeps.engines.records import lay_out
from sweeps.engines.stationary import correlation_times
from sweeps.engines.surrogate import Setting, Surrogate
from sweeps.estimate.error_size import NO_ERROR, Size
from sweeps.models import Model

Floats = NDArray[np.float64]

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


class Setup(NamedTuple):
    """What the fitting kernels take besides the data."""

    density: int
    euler: int
    work: Floats
    sde: Sde
    plan: Plan
    options: Options


class Found(NamedTuple):
    """A peak. Its estimates are finite, and end with σ."""

    status: Status
    loglik: float = math.nan
    log_prior: float = 0.0
    estimate: Any = None
    stderr: Any = None
    by_filter: bool = True

    @property
    def value(self) -> float:
        return -math.inf if math.isnan(self.loglik) else self.loglik + self.log_prior


_NOTHING = Found(Status.PENDING)


def _better(simple: Found, other: Found) -> Found:
    return other if other.value > simple.value + _MARGIN else simple


class Search:
    """The fit of one series, or of several as runs of one process."""

    def __init__(
        self, model: Model, law: ErrorLaw, setup: Setup, y: Floats, scale: Floats, gaps: Floats
    ) -> None:
        self.model, self.law, self.setup, self.y, self.gaps = model, law, setup, y, gaps
        self.scale = scale
        self.laid = lay_out(law, model.domain, y, scale, gaps, setup.options.stationary_start)
        self.record, self.filter = self.laid.record, Filter(model, law)
        self.rough = self.laid.on_grid(self.record.rough)
        self.windows = new_windows(len(self.record.gap))
        self.has_limit = setup.plan.has_rate and setup.options.law != layout.LAW_ABSENT

    def fit_exactly(self, x: Floats, gaps: Floats) -> Found:
        """The fit of values that have no error."""
        from kernels.fitting.batch import fit_rows

        row = fit_rows(*self.setup, x, gaps, np.zeros(1, np.uint64))[0]
        _, stderr, finite = row[layout.ESTIMATES :].reshape(3, -1)
        results = np.append(finite, 0.0), np.append(stderr, 0.0), False
        return Found(
            Status(int(row[layout.STATUS])), row[layout.LOGLIK], row[layout.LOG_PRIOR], *results
        )

    def tau(self, params: Floats) -> float:
        return float(correlation_times(self.model, params[None])[0])

    def with_tau(self, params: Floats, tau: float) -> Floats:
        """The same stationary law, at the rate that gives this correlation time."""
        return params * (self.tau(params) / tau) ** self.setup.plan.table[:, layout.TIME_POWER]

    def height(self, params: Floats, sigma: float, size: Size, floor: float) -> float:
        """log L plus the log prior. Below `floor` it may be rough."""
        log_prior = _log_prior(self.setup.plan.table, params) + _log_prior(size.table, [sigma])
        loglik = self.filter.height(params, sigma, self.record, self.windows, floor - log_prior)
        return loglik + log_prior

    def climb(self, record: Record, start: Floats, size: Size, climb: Climb) -> Found:
        from kernels.fitting.observed import climb_from

        data = self.rough, self.laid.gaps, self.filter.address, record, self.windows
        # Kalman's recursion is so cheap that its estimates may as well have all their digits.
        patient = self.filter.gaussian
        row = climb_from(*self.setup, *data, size.table, np.array(start), climb, patient)
        estimate, stderr = row[layout.ESTIMATES :].reshape(2, -1)
        status = Status(int(row[layout.STATUS]))
        return Found(status, row[layout.LOGLIK], row[layout.LOG_PRIOR], estimate, stderr)

    def run(self, size: Size) -> Found:
        if size.high == 0 and not self.law.counts and self.gaps.all():
            return self.fit_exactly(self.y, self.gaps)
        if not len(self.setup.plan.unscaled) and not size.is_free:
            estimate = np.append(self.setup.plan.table[:, layout.START], size.low)
            return Found(Status.OK, 0.0, 0.0, estimate, np.zeros_like(estimate))
        return _Ascents(self, size).best()


class _Ascents:
    """The climbs of one search, each of which knows the best that was found before it."""

    def __init__(self, search: Search, size: Size) -> None:
        self.search, self.size = search, size
        sigma = math.nan if size.is_free else size.low
        self.surrogate = Surrogate(search.setup.sde, search.record, sigma)
        self.zero, self.limit, self.inside = _NOTHING, _NOTHING, _NOTHING

    def best(self) -> Found:
        search, surrogate = self.search, self.surrogate
        self.zero = self._without_error()
        is_weak = search.has_limit and surrogate.evidence < _WEAK
        if is_weak:
            self._climb_limit()
        self._climb_from_surrogate()
        if self.size.is_free and not self.inside.value > self.zero.value:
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
            height = self.search.height(between, size, self.size, peak.value)
            if not previous < height < peak.value:
                return False
            previous = height
        return True

    def _is_fast(self, found: Found) -> bool:
        if found.estimate is None or found.value == -math.inf:
            return True
        return self.search.tau(found.estimate[:-1]) < 0.5 * self.surrogate.gap

    def _without_error(self) -> Found:
        search, size = self.search, self.size
        log_prior = _log_prior(size.table, [0.0])
        repeats = not search.law.counts and not search.gaps.all()
        if not size.is_free or size.low > 0 or repeats or not math.isfinite(log_prior):
            return _NOTHING
        found = search.run(NO_ERROR)
        return found._replace(log_prior=found.log_prior + log_prior)

    def _start(self, setting: Setting) -> tuple[Floats | None, float]:
        search, size = self.search, self.size
        fitted = search.fit_exactly(
            search.laid.on_grid(self.surrogate.path(setting)), search.laid.gaps
        )
        sigma = math.sqrt(setting.square)
        if not size.low < sigma < size.high:
            sigma = min(size.low + 0.5 * (size.high - size.low), 2 * size.low or math.inf)
        return (fitted.estimate[:-1] if fitted.value > -math.inf else None), sigma

    def _climb_inside(self, start: Floats | None, sigma: float, shortest_tau: float = 0.5) -> None:
        search, size, gap = self.search, self.size, self.surrogate.gap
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
        climb = Climb(sigma, size.low, size.high, 0, plateau, faint, headroom)
        self.inside = _better(self.inside, search.climb(search.record, start, size, climb))

    def _climb_limit(self) -> None:
        search, size, surrogate = self.search, self.size, self.surrogate
        faint = float(surrogate.sigma_for(_FAINT)) if self.zero.value > -math.inf else 0.0
        for share in (0.3, 0.9) if size.is_free else (0.0,):
            start, sigma = self._start(surrogate.independent(share))
            if start is None or not search.tau(start) > 0:
                continue
            climb = Climb(sigma, size.low, size.high, 1, self.zero.value, faint, math.inf)
            found = search.climb(search.laid.independent(), start, size, climb)
            if found.status in (Status.OK, Status.BOUNDARY):
                fast = search.with_tau(found.estimate[:-1], search.laid.gaps.min() / _FORGOTTEN)
                estimate = np.append(fast, found.estimate[-1])
                found = found._replace(status=Status.INDEPENDENT, estimate=estimate)
                self.limit = _better(self.limit, found)

    def _leave_zero(self) -> None:
        """Climb from σ = 0 if log L rises there; else its fall gives σ a standard error."""
        zero, sigma = self.zero, float(self.surrogate.sigma_for(_SLIGHT))
        if zero.value == -math.inf or not sigma < self.size.high:
            return
        params = zero.estimate[:-1]
        fall = zero.value - self.search.height(params, sigma, self.size, zero.value)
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
        heights = [search.height(start, sigma, self.size, limit.value) for start in starts]
        if max(heights) > limit.value + 0.1 * _MARGIN:
            self._climb_inside(starts[int(np.argmax(heights))], sigma, 0.0)


def _log_prior(table: Floats, values: Any) -> float:
    from kernels.fitting.observed import prior_density

    if not table[:, layout.PRIOR].any():
        return 0.0
    return prior_density(table, np.array(values, dtype=float))
