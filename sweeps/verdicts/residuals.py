"""Checking one fitted model against the data, whatever its rivals do."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import stats

from sweeps.core.error_laws import split_params
from sweeps.estimate.batch import derive_seeds, simulate_batch
from sweeps.estimate.candidates import Candidate
from sweeps.verdicts.samples import Sample
from sweeps.verdicts.series import Floats

WARNING_LEVEL = 0.01
_DRAWS = 31
LEAST_TRANSITIONS = 20
_MOST_TRANSITIONS = 20_000
_MOST_DISTINCT_GAPS = 500
_LAGS = 10
_ORDERS = 4
# Error makes neighbouring residuals anticorrelated. One that gains 2 in BIC does so by about
# three standard errors, or shows in the other tests; these milder signs leave room for chance.
_HINT_Z, _HINT_LEVEL = -1.5, 0.05


class Residuals(NamedTuple):
    """The p-value of three tests taken together, and the fault that the strongest points to."""

    p_value: float = math.nan
    fault: str = ""
    hint_at_error: bool = False

    @property
    def contradict(self) -> bool:
        return self.p_value < WARNING_LEVEL


def check_residuals(ranks: Floats) -> Residuals:
    """Test ranks for correlation, for bursts and for uniformity."""
    if ranks.size < LEAST_TRANSITIONS:
        return Residuals()
    tests = {
        "they are correlated in time (memory, measurement noise or a trend)": _ljung_box(ranks),
        "their size comes in bursts": _ljung_box(np.abs(ranks - 0.5)),
        "the steps have another distribution (jumps, outliers or rounding)": _neyman(ranks),
    }
    fault = min(tests, key=lambda name: tests[name])
    p_value = min(1.0, len(tests) * tests[fault])
    zigzag = lag_correlations(ranks)[0] * math.sqrt(ranks.size) < _HINT_Z
    return Residuals(p_value, fault, bool(zigzag or p_value < _HINT_LEVEL))


def quantile_residuals(
    candidate: Candidate, params: dict[str, float], sample: Sample, initial: str, key: object
) -> Floats:
    """Where each point falls among simulated ones, given the points before it.

    Under the model these are independent and uniform on (0, 1), at any dt. Equal counts are
    ordered at random. Of measurements at one time, only the first is ranked.
    """
    before, after, gaps = _checked_steps(sample)
    seeds = derive_seeds(key, "residuals", replicates=np.arange(gaps.size * _DRAWS + 1))
    rng = np.random.default_rng(seeds[0])
    jitter, (own, sigma) = rng.random(gaps.size), split_params(candidate.law, params)
    x = np.repeat(sample.x.flat[before], _DRAWS).reshape(-1, _DRAWS)
    if not candidate.law.is_none:
        states = sample.states(candidate, params, initial)
        if not states.resolved:
            return np.empty(0)
        for draw in x.T:
            draw[:] = states.quantile(rng.random(sample.x.shape), smoothed=False).flat[before]
        x = np.clip(x, *np.nextafter(candidate.model.domain, candidate.model.domain[::-1]))
    for gap in np.unique(gaps):
        chosen = gaps == gap
        own_seeds = seeds[1:].reshape(-1, _DRAWS)[chosen].ravel()
        drawn = simulate_batch(candidate.model, own, [gap], own_seeds, x0=x[chosen].ravel())
        x[chosen] = drawn[:, 1].reshape(-1, _DRAWS)
    if not candidate.law.is_none:
        scale = np.broadcast_to(sample.observation(candidate.law).scale, sample.x.shape)
        x = candidate.law.draw(rng, x, sigma, scale.flat[after][:, None])
    y = sample.x.flat[after][:, None]
    return ((x < y).sum(axis=1) + jitter * (1 + (x == y).sum(axis=1))) / (_DRAWS + 1)


def _checked_steps(sample: Sample) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """The flat positions of the two ends of the transitions that are ranked, and their gaps."""
    positions = np.where(
        np.isnan(sample.x), np.nan, np.arange(sample.x.size).reshape(sample.x.shape)
    )
    before, after, gaps = Sample(positions, sample.gaps).transitions()
    kept = np.flatnonzero(gaps > 0)[:_MOST_TRANSITIONS]
    firsts = np.sort(np.unique(gaps[kept], return_index=True)[1])
    if firsts.size > _MOST_DISTINCT_GAPS:
        kept = kept[: firsts[_MOST_DISTINCT_GAPS]]
    return before[kept].astype(int), after[kept].astype(int), gaps[kept]


def lag_correlations(values: Floats) -> Floats:
    """The autocorrelation at lags 1, 2, ..., as far as it is tested."""
    centred = values - values.mean()
    lags = range(1, min(_LAGS, values.size // 5) + 1)
    return np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)


def _ljung_box(values: Floats) -> float:
    size, correlation = values.size, lag_correlations(values)
    lags = np.arange(1, correlation.size + 1)
    return float(
        stats.chi2.sf(size * (size + 2) * np.sum(correlation**2 / (size - lags)), lags.size)
    )


def _neyman(ranks: Floats) -> float:
    """Neyman's smooth test of uniformity."""
    means = legendre.legvander(2 * ranks - 1, _ORDERS).mean(axis=0)[1:]
    statistic = ranks.size * np.sum((2 * np.arange(1, _ORDERS + 1) + 1) * means**2)
    return float(stats.chi2.sf(statistic, _ORDERS))
