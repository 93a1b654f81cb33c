"""The prediction for the series of one generator, at any gaps and lengths."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from sweeps.core.candidate import Candidate
from sweeps.core.comparison import Fit
from sweeps.core.data import Data
from sweeps.errors import InputError
from sweeps.prediction.closest_fit import bounded_at_limit, closest_fit
from sweeps.prediction.doubts import Circumstances, doubts, have_like_drifts, may_differ_by_level
from sweeps.prediction.evidence import Evidence
from sweeps.prediction.exploration import at_one_level, explore, explored, pace
from sweeps.prediction.generator import Floats, Generator
from sweeps.prediction.histories import Histories
from sweeps.prediction.nodes import transition_nodes
from sweeps.prediction.sample import draw_sample, fit_to, sample_nodes
from sweeps.prediction.scope import NoPrediction
from sweeps.prediction.winner import chance_to_win

# Points this many τ apart are correlated by under 0.03, which seldom shows a rate.
_FORGOTTEN = 3.5
# A candidate is fitted to a series of this many τ, whose first point keeps its spread in bounds.
_DURATION = 60.0
# It starts from its fit to a grid of this many quantiles squared, with this correlation.
_QUANTILES, _CORRELATION = 12, 0.7
# That grid has light tails. If its fit is not stationary, they are made so much heavier.
_TAILS = (0.0, 0.1, 0.3)
# A long pattern's gaps are merged into this many lengths per decade.
_GAPS_PER_DECADE = 8
# Lengths taken at once, which bounds the memory.
_LENGTHS_AT_ONCE = 32


class Prediction(NamedTuple):
    """Over M."""

    p: Floats
    information: Floats  # against the closest rival
    doubt: NDArray[np.object_]


class _Schedule(NamedTuple):
    gaps: Floats
    shares: Floats
    evidence: Evidence
    circumstances: Circumstances


class Predictor:
    """`candidates[own]` is the one that ought to win."""

    def __init__(self, generator: Generator, candidates: Mapping[str, Candidate], own: str) -> None:
        self.generator, self.candidates = generator, dict(sorted(candidates.items()))
        self.own = list(self.candidates).index(own)
        everyone = generator.candidate, *candidates.values()
        self._has_levels = not any(c.model.is_system or c.exposure or c.law.parts for c in everyone)
        self._starts = self._start_all(self._fit_to_moves) if self._has_levels else []
        self._schedules: dict[tuple[float, ...], _Schedule] = {}

    def predict(self, pattern: Sequence[float], M: ArrayLike) -> Prediction:
        """For series of M points, whose gaps repeat `pattern`, in the model's time."""
        if (key := tuple(pattern)) not in self._schedules:
            self._schedules[key] = self._schedule(np.array(key))
        lengths = np.atleast_1d(np.asarray(M, dtype=float))
        parts = np.split(lengths, range(_LENGTHS_AT_ONCE, len(lengths), _LENGTHS_AT_ONCE))
        predictions = [self._predict(self._schedules[key], part) for part in parts]
        return Prediction(*map(np.concatenate, zip(*predictions, strict=True)))

    def _predict(self, schedule: _Schedule, M: Floats) -> Prediction:
        (gaps, shares, evidence, circumstances), candidates = schedule, [*self.candidates.values()]
        if self._has_levels:
            series = explore(self.generator, gaps, shares, M, circumstances.blur)
        else:
            series = at_one_level(self.generator, gaps, shares, M)
        outcome = chance_to_win(evidence, series, candidates, self.own)
        leeway = np.zeros(len(M))
        if not self._has_levels and may_differ_by_level(candidates):
            least = series._replace(windows=series.windows * explored(series.T)[:, None, None])
            leeway = abs(chance_to_win(evidence, least, candidates, self.own).p - outcome.p)
        rivals = np.delete(outcome.information, self.own, axis=1).min(axis=1)
        return Prediction(
            outcome.p,
            np.maximum(rivals - outcome.information[:, self.own], 0.0),
            doubts(circumstances, series, len(candidates), outcome.p, leeway),
        )

    def _schedule(self, pattern: Floats) -> _Schedule:
        generator, candidates = self.generator, list(self.candidates.values())
        gaps, which = _distinct(pattern)
        shares, starts = np.bincount(which) / len(which), self._starts
        if not self._has_levels:
            sample = draw_sample(generator, gaps[which])
            nodes = sample_nodes(generator, sample, which)
            starts = self._start_all(partial(fit_to, data=sample))
        elif all(each.law.is_none for each in (generator.candidate, *candidates)):
            nodes = transition_nodes(generator, gaps, shares)
        else:
            histories = Histories(generator, gaps, which)
            nodes = histories.nodes()
            starts = [
                start if self._is_exact(each) else histories.start(each, start)
                for each, start in zip(candidates, starts, strict=True)
            ]
        first = pace(generator, gaps, shares) / _DURATION
        weight = nodes.weight * np.append(nodes.levels, first)[nodes.row]
        fits = [
            closest_fit(each, nodes, weight, start, exact=self._is_exact(each))
            for each, start in zip(candidates, starts, strict=True)
        ]
        if not self._has_levels:
            fits = [
                fit if self._is_exact(each) else bounded_at_limit(each, nodes, weight, fit)
                for each, fit in zip(candidates, fits, strict=True)
            ]
        apart = gaps.min() - generator.candidate.exposure
        evidence = Evidence.of(nodes, fits, uncorrelated=apart > _FORGOTTEN * generator.tau)
        own, rivals = candidates[self.own], candidates[: self.own] + candidates[self.own + 1 :]
        circumstances = Circumstances(
            lost=nodes.lost,
            blur=nodes.blur,
            memory=nodes.memory,
            converged=all(each.converged for each in fits),
            period=len(pattern),
            has_levels=self._has_levels,
            like_drifts=have_like_drifts(candidates),
            like_noise=self._has_levels and any(own.model.same_noise(c.model) for c in rivals),
            true_law=own.law == generator.candidate.law or generator.is_error_free,
        )
        return _Schedule(gaps, shares, evidence, circumstances)

    def _is_exact(self, candidate: Candidate) -> bool:
        """Whether it is the generator, at the generator's parameters."""
        own, truth = self.generator.candidate, self.generator.truth
        same = candidate.law == own.law and candidate.model.same_process(own.model)
        return same and {**truth, **candidate.parameters.fixed} == truth

    def _start_all(self, fit: Callable[[Candidate], dict[str, float]]) -> list[dict[str, float]]:
        """For each candidate, parameters near its closest fit."""
        starts = []
        for label, each in self.candidates.items():
            starts.append(self.generator.truth if self._is_exact(each) else fit(each))
            if not starts[-1]:
                raise NoPrediction(
                    f"{label} cannot be fitted to typical series of {self.generator.model.name}",
                    "Check its domain and its start, or run the sweep",
                )
        return starts

    def _fit_to_moves(self, candidate: Candidate) -> dict[str, float]:
        """An ordinary fit, to typical hidden transitions; empty if there is none."""
        generator = self.generator
        quantiles = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        z0, noise = (each.ravel() for each in np.meshgrid(quantiles, quantiles))
        z1 = _CORRELATION * z0 + np.sqrt(1 - _CORRELATION**2) * noise
        z, hidden = np.column_stack([z0, z1]), replace(candidate.hidden, initial="stationary")
        gap = -np.log(_CORRELATION) * generator.tau
        for tails in _TAILS:
            x = generator.state(z + tails * z**3)[0]
            if len(x := x[~hidden.refused(x).any(axis=1)]):
                fit = Fit.of(hidden, Data.of(x, gaps=[gap]))
                params = hidden.process(fit.theta)
                with suppress(InputError):
                    if np.isfinite(fit.loglik) and hidden.model.is_stationary(params):
                        return params
        return {}


def _distinct(pattern: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """The lengths of the gaps, and which of them each gap of the pattern has."""
    classes = np.round(_GAPS_PER_DECADE * np.log10(pattern / pattern.min()))
    _, which, counts = np.unique(classes, return_inverse=True, return_counts=True)
    return np.bincount(which, pattern) / counts, which
