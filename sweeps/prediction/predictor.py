"""The prediction for the series of one generator, at any gaps and lengths."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from sweeps.core.candidate import Candidate
from sweeps.core.comparison import Fit
from sweeps.core.data import Data
from sweeps.errors import InputError
from sweeps.prediction.closest_fit import closest_fit
from sweeps.prediction.doubts import Circumstances, doubts, have_like_drifts
from sweeps.prediction.evidence import Evidence
from sweeps.prediction.exploration import explore
from sweeps.prediction.generator import LEVEL_WEIGHTS, Floats, Generator
from sweeps.prediction.histories import Histories
from sweeps.prediction.nodes import transition_nodes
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

    def __init__(
        self, generator: Generator, candidates: Mapping[str, Candidate], own: str, initial: str
    ) -> None:
        self.generator, self.initial = generator, initial
        self.candidates = dict(sorted(candidates.items()))
        self.own = list(self.candidates).index(own)
        self._starts = [self._start(label, each) for label, each in self.candidates.items()]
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
        series = explore(
            self.generator, schedule.gaps, schedule.shares, M, schedule.circumstances.blur
        )
        counts = [each.n_parameters for each in self.candidates.values()]
        first = self.initial == "stationary"
        outcome = chance_to_win(schedule.evidence, series, counts, self.own, first=first)
        rivals = np.delete(outcome.information, self.own, axis=1).min(axis=1)
        return Prediction(
            outcome.p,
            np.maximum(rivals - outcome.information[:, self.own], 0.0),
            doubts(schedule.circumstances, series, len(counts)),
        )

    def _schedule(self, pattern: Floats) -> _Schedule:
        generator, candidates = self.generator, list(self.candidates.values())
        gaps, which = _distinct(pattern)
        shares, starts = np.bincount(which) / len(which), self._starts
        if all(each.law.is_none for each in (generator.candidate, *candidates)):
            nodes = transition_nodes(generator, gaps, shares)
        else:
            histories = Histories(generator, gaps, which)
            nodes = histories.nodes()
            starts = [
                start if self._is_exact(each) else histories.start(each, start)
                for each, start in zip(candidates, starts, strict=True)
            ]
        first = 2 * np.tanh(gaps / (2 * generator.tau)) @ shares / _DURATION
        weight = nodes.weight * np.append(LEVEL_WEIGHTS, first)[nodes.row]
        fits = [
            closest_fit(each, nodes, weight, start, exact=self._is_exact(each))
            for each, start in zip(candidates, starts, strict=True)
        ]
        evidence = Evidence.of(nodes, fits, uncorrelated=gaps.min() > _FORGOTTEN * generator.tau)
        own, rivals = candidates[self.own], candidates[: self.own] + candidates[self.own + 1 :]
        circumstances = Circumstances(
            lost=nodes.lost,
            blur=nodes.blur,
            memory=nodes.memory,
            converged=all(each.converged for each in fits),
            period=len(pattern),
            like_drifts=have_like_drifts(candidates),
            like_noise=any(own.model.same_noise(each.model) for each in rivals),
            true_law=own.law == generator.candidate.law or generator.is_error_free,
        )
        return _Schedule(gaps, shares, evidence, circumstances)

    def _is_exact(self, candidate: Candidate) -> bool:
        """Whether it is the generator, at the generator's parameters."""
        own, truth = self.generator.candidate, self.generator.truth
        same = candidate.law == own.law and candidate.model.same_process(own.model)
        return same and {**truth, **candidate.parameters.fixed} == truth

    def _start(self, label: str, candidate: Candidate) -> dict[str, float]:
        """Parameters near the closest fit: an ordinary fit, to typical hidden transitions."""
        generator = self.generator
        if self._is_exact(candidate):
            return generator.truth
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
        raise NoPrediction(
            f"{label} cannot be fitted to typical series of {generator.model.name}",
            "Check its domain and its start, or run the sweep",
        )


def _distinct(pattern: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """The lengths of the gaps, and which of them each gap of the pattern has."""
    classes = np.round(_GAPS_PER_DECADE * np.log10(pattern / pattern.min()))
    _, which, counts = np.unique(classes, return_inverse=True, return_counts=True)
    return np.bincount(which, pattern) / counts, which
