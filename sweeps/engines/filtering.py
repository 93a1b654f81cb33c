"""Run the filters at given parameters, on plain arrays."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from kernels.bounds import from_line
from kernels.observation import layout
from kernels.observation.layout import Record, Windows, new_windows
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate
from sweeps.core.data import Data
from sweeps.core.error_laws import ErrorLaw
from sweeps.engines.records import lay_out
from sweeps.models import Model


def is_gaussian(model: Model, law: ErrorLaw) -> bool:
    """Whether Kalman's recursion is exact: the model is Gaussian where the error is normal."""
    domain = (0.0 if law.logarithmic else -math.inf, math.inf)
    if law.counts or law.root or model.domain != domain:
        return False
    return model.is_gaussian_in_chart


class Filter:
    """The filter of one model and law, for this thread to use."""

    def __init__(self, model: Model, law: ErrorLaw) -> None:
        from kernels.densities import density_for, work_space
        from kernels.observation.filters import filter_for, run_filter

        self.sde, self.gaussian = model.kernel_form(), is_gaussian(model, law)
        self.address, self._run = filter_for(self.gaussian), run_filter
        self._tools = self.address, density_for("exact", self.sde), work_space(), self.sde

    def ask(
        self,
        vector: Floats,
        sigma: float,
        record: Record,
        windows: Windows,
        request: int,
        out: Floats,
        floor: float = -math.inf,
    ) -> float:
        return self._run(*self._tools, vector, sigma, record, windows, request, floor, out)

    def loglik(self, vector: Floats, sigma: float, record: Record) -> tuple[float, float]:
        """log L, or NaN if it cannot be resolved, and its estimated error."""
        out, windows = np.zeros((layout.STATE_ROWS, 1)), new_windows(len(record.gap))
        return self.ask(vector, sigma, record, windows, layout.CHECK, out), float(out[0, 0])

    def height(
        self, vector: Floats, sigma: float, record: Record, windows: Windows, floor: float
    ) -> float:
        """log L without a check, or -∞. Below `floor` it may be rough."""
        out = np.zeros((layout.STATE_ROWS, 1))
        value = self.ask(vector, sigma, record, windows, layout.PLAN, out, floor)
        return -math.inf if math.isnan(value) else value


def is_accurate(loglik: ArrayLike, error: ArrayLike) -> Any:
    """Whether an error is within the promise, which allows for the rounding of a long sum."""
    return np.less_equal(error, layout.TOLERANCE + 1e-7 * np.abs(loglik))


def checked_process(candidate: Candidate, theta: Floats) -> tuple[Floats, float]:
    """The model's parameters, if they suit the candidate's start; and σ."""
    params, stationary = candidate.process(theta), candidate.initial == "stationary"
    return candidate.model.check_params(params, stationary=stationary), candidate.law.size(theta)


class FilteredStates:
    """The hidden states behind some data, at every one of their times.

    The `windows` of the same data at nearly the same parameters save planning new ones.
    """

    def __init__(
        self, candidate: Candidate, theta: Floats, data: Data, windows: Windows | None = None
    ) -> None:
        model, runner = candidate.model, Filter(candidate.model, candidate.law)
        vector, sigma = checked_process(candidate, theta)
        laid = lay_out(candidate, data, with_missing=True)
        self._laid, self._present, self._domain = laid, data.present, model.domain
        record, times = laid.record, len(laid.record.gap)
        planned, windows = windows is not None, windows or new_windows(times)
        value, out = 0.0, np.full((layout.STATE_ROWS, times), math.nan)
        if not runner.gaussian:
            if not planned:
                value = runner.ask(vector, sigma, record, windows, layout.WIDEN, out)
            out = np.full((layout.STATE_ROWS, max(times, windows.length.sum())), math.nan)
        if not math.isnan(value):
            value = runner.ask(vector, sigma, record, windows, layout.STATES, out)
        self.resolved, self._out = not math.isnan(value), out
        self.windows = windows if self.resolved and not runner.gaussian else None

    def _on_points(self, values: Floats) -> Floats:
        return self._laid.on_grid(values)[:, None, self._laid.time_of]

    def terms(self) -> Floats:
        """log p(yᵢ | earlier ones), which sum to log L. Measurements at one time share theirs."""
        record = self._laid.record
        terms = self._out[layout.TERM, : len(record.gap)].copy()
        terms[record.origin == layout.FLAT] -= terms[record.origin == layout.NORMALISER]
        shares = terms / np.maximum(1, np.diff(record.first))
        return np.where(self._present, self._on_points(shares), math.nan)

    def mean(self) -> Floats:
        if self.windows is None:
            m, P = self._out[[layout.SMOOTHED_MEAN, layout.SMOOTHED_VARIANCE]]
            return self._on_points(np.exp(m + 0.5 * P) if self._domain[0] == 0 else m)
        weighted = self._out[layout.SMOOTHED] * from_line(self._out[layout.NODE], *self._domain)
        count = self.windows.length
        return self._on_points(np.add.reduceat(weighted, np.cumsum(count) - count))

    def quantile(self, level: float | Floats, smoothed: bool = True) -> Floats:
        levels = np.empty(self._laid.kept.shape)
        levels[:, None, self._laid.time_of] = level
        z = np.zeros(len(self._laid.record.gap))
        z[: np.count_nonzero(self._laid.kept)] = ndtri(levels[self._laid.kept])
        if self.windows is None:
            at = layout.SMOOTHED_MEAN if smoothed else layout.FILTERED_MEAN
            s = self._out[at, : len(z)] + z * np.sqrt(self._out[at + 1, : len(z)])
        else:
            p = self._out[layout.SMOOTHED if smoothed else layout.FILTERED]
            s = _lattice_quantile(self.windows, self._out[layout.NODE], p, z)
        return self._on_points(from_line(s, *self._domain))


def _lattice_quantile(windows: Windows, s: Floats, p: Floats, z: Floats) -> Floats:
    """The s at the normal score z of each window, interpolated in normal scores.

    Midway after node j, the cumulative probability is Σ p up to j, plus (pⱼ₊₁ - pⱼ)/24.
    """
    count, h = windows.length, windows.spacing
    begin, time = np.cumsum(count) - count, np.repeat(np.arange(len(count)), count)
    summed = np.cumsum(p)
    cumulative = summed - (summed - p)[begin][time] + np.diff(p, append=0.0) / 24
    cumulative[begin + count - 1] = 1.0
    score = ndtri(np.clip(cumulative, 1e-10, 1 - 1e-10))
    below = np.add.reduceat(cumulative < ndtr(z)[time], begin, dtype=int)
    after = begin + np.minimum(np.maximum(below, 1), count - 1)
    before = np.maximum(after - 1, begin)
    rise = np.maximum(score[after] - score[before], 1e-12)
    found = s[before] + h * (0.5 + np.clip((z - score[before]) / rise, -1.0, 1.0))
    for bit, end, inward in ((1, begin, 1), (2, begin + count - 1, -1)):
        # An end node that stands for a tail has its mass spread over an exponential.
        share = ndtr(inward * z) / np.maximum(p[end], np.finfo(float).tiny)
        inside = np.flatnonzero((windows.tails & bit > 0) & (share < 1))
        at = end[inside]
        falls = np.log(share[inside]) / np.log(p[at + 2 * inward] / p[at + inward])
        found[inside] = s[at] + inward * h[inside] * (0.5 + falls)
    return np.where(count == 1, s[begin] + z * h / math.sqrt(2 * math.pi), found)
