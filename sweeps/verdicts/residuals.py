"""Checking one fitted model against the data, whatever its rivals do."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import stats

from sweeps.checks import Floats
from sweeps.core.comparison import Fit
from sweeps.core.data import Data, Transitions
from sweeps.core.seeds import derive_seeds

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


def check_residuals(ranks: Sequence[Floats], variables: Sequence[str]) -> Residuals:
    """Test each variable's ranks for correlation, for bursts and for uniformity."""
    pairs = zip(variables, ranks, strict=True)
    found = {name: _check(own) for name, own in pairs if own.size >= LEAST_TRANSITIONS}
    if not found:
        return Residuals()
    worst = min(found, key=lambda name: found[name].p_value)
    return Residuals(
        min(1.0, len(found) * found[worst].p_value),
        f"for {worst}, " * (len(variables) > 1) + found[worst].fault,
        any(each.hint_at_error for each in found.values()),
    )


def _check(ranks: Floats) -> Residuals:
    tests = {
        "they are correlated in time (memory, measurement noise or a trend)": _ljung_box(ranks),
        "their size comes in bursts": _ljung_box(np.abs(ranks - 0.5)),
        "the steps have another distribution (jumps, outliers or rounding)": _neyman(ranks),
    }
    fault = min(tests, key=lambda name: tests[name])
    p_value = min(1.0, len(tests) * tests[fault])
    zigzag = lag_correlations(ranks)[0] * math.sqrt(ranks.size) < _HINT_Z
    return Residuals(p_value, fault, bool(zigzag or p_value < _HINT_LEVEL))


def key_of(data: Data, seed: int) -> list[int]:
    """What seeds a sample's draws: its values' order, which is the same under any name and unit."""
    order = np.argsort(data.values[data.present], kind="stable")
    return [seed, zlib.crc32(order.astype("<i8").tobytes())]


def quantile_residuals(fit: Fit, key: object) -> list[Floats]:
    """For each variable, where its points fall in their distributions given the points before.

    Under the model these are independent and uniform on (0, 1), at any dt.
    """
    if (ranks := fit.target.ranks(fit.theta)) is None:
        return [_simulated_ranks(fit, key)]
    return [own[~np.isnan(own)] for own in ranks.swapaxes(0, 1)]


def _simulated_ranks(fit: Fit, key: object) -> Floats:
    """Equal counts are ordered at random. Of measurements at one time, only the first is ranked."""
    candidate, law, data, theta = fit.candidate, fit.candidate.law, fit.data, fit.theta
    before, after, gaps = _ranked(data.transitions)
    seeds = derive_seeds(key, "residuals", replicates=np.arange(gaps.size * _DRAWS + 1))
    rng = np.random.default_rng(seeds[0])
    jitter = rng.random(gaps.size)
    x = np.repeat(data.values.flat[before], _DRAWS).reshape(-1, _DRAWS)
    if not law.is_none:
        states = fit.target.states(theta)
        if not states.resolved:
            return np.empty(0)
        for draw in x.T:
            draw[:] = states.quantile(rng.random(data.values.shape), smoothed=False).flat[before]
        x = np.clip(x, *np.nextafter(candidate.model.domain, candidate.model.domain[::-1]))
    hidden, own = candidate.hidden, theta[: len(candidate.model.parameters)]
    for gap in np.unique(gaps):
        chosen, step = gaps == gap, Data.of([math.nan, math.nan], gaps=[gap])
        drawn = hidden.simulate(
            own, step, seeds[1:].reshape(x.shape)[chosen].ravel(), x[chosen].ravel()
        )
        x[chosen] = drawn.y[:, 1].reshape(-1, _DRAWS)
    if not law.is_none:
        x = law.draw(rng, x, law.size(theta), law.scale(data).flat[after][:, None])
    y = data.values.flat[after][:, None]
    return ((x < y).sum(axis=1) + jitter * (1 + (x == y).sum(axis=1))) / (_DRAWS + 1)


def _ranked(transitions: Transitions) -> Transitions:
    """The first transitions, as many as are quick to simulate."""
    kept = np.flatnonzero(transitions.gaps > 0)[:_MOST_TRANSITIONS]
    firsts = np.sort(np.unique(transitions.gaps[kept], return_index=True)[1])
    if firsts.size > _MOST_DISTINCT_GAPS:
        kept = kept[: firsts[_MOST_DISTINCT_GAPS]]
    return Transitions._make(each[kept] for each in transitions)


def lag_correlations(values: Floats) -> Floats:
    """The autocorrelation at lags 1, 2, ..., as far as it is tested."""
    centred = values - values.mean()
    lags = range(1, min(_LAGS, values.size // 5) + 1)
    return np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)


def _ljung_box(values: Floats) -> float:
    """As in statsmodels, whose test takes hundreds of times as long on a long series."""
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
