"""The nodes under observation error.

The next measurement then depends on all earlier ones, which no rule of quadrature can span. The
nodes are instead the points of one fixed sample of short histories, and the filter gives their
densities. The same sample serves every length of series.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import spearmanr

from kernels.observation.layout import Windows
from sweeps.core.error_laws import SIGMA, ErrorLaw, Observation
from sweeps.engines.filtering import States
from sweeps.estimate.batch import derive_seeds, fit_batch, observe_batch, simulate_batch
from sweeps.estimate.candidates import Candidate
from sweeps.models import Model
from sweeps.prediction.generator import LEVEL_STEP, LEVELS, Floats, Generator
from sweeps.prediction.nodes import FIRST, ROWS, Nodes, log_stationary, log_transition

# The sample's size gives the information to about 5%, and so P to about 0.006.
_POINTS, _FEWEST_HISTORIES = 2**14, 64
# A history's points are kept after this many memories of the filter, and for this many more.
_SETTLING, _KEPT, _FEWEST_KEPT = 2, 6, 24
# A longer memory is cut short; series must then be several times as long to go undoubted.
_LONGEST_MEMORY = 100
# Levels further out than this have too few points of their own, and borrow those at it.
_LAST_LEVEL = 2.5
_PROBES, _PROBE_SIGMA = 2000, 0.1
# Parameters within this share of each other keep the filter's nodes, so differences are smooth.
_NEAR = 0.01


class Histories:
    """Measured series from quantiles of the stationary law. Gap i is `gaps[which[i]]`, in turn."""

    def __init__(self, generator: Generator, gaps: Floats, which: NDArray[np.intp]) -> None:
        self.generator, self.depth = generator, np.asarray(generator.observation.depth, dtype=float)
        self._plans: dict[tuple[Model, ErrorLaw], list[tuple[list[float], Windows]]] = {}
        self._probes = _quantiles(generator, _PROBES)[None]
        self._measured = self._observe(generator.observation, generator.sigma, self._probes)
        self.memory = self._memory(gaps[which].min())
        self.lag = _SETTLING * self.memory
        kept = min(len(which), _POINTS // _FEWEST_HISTORIES)
        kept *= math.ceil(max(_KEPT * self.memory, _FEWEST_KEPT) / kept)
        self.which = np.resize(which, self.lag + kept - 1)
        self.gaps, count = gaps[self.which], max(_POINTS // kept, _FEWEST_HISTORIES)
        seeds = derive_seeds("histories", replicates=np.arange(count))
        x0 = _quantiles(generator, count)
        self.x = simulate_batch(generator.model, generator.params, self.gaps, seeds, x0=x0)
        self.y = observe_batch(generator.observation, generator.sigma, self.x, seeds)

    def nodes(self) -> Nodes:
        """Each settled point, at the level that the state had before the filter's memory began.

        A later state would give the point's error away.
        """
        count, length = self.x.shape
        z = self.generator.score(self.x)
        before = np.clip(z[:, : -self.lag], -_LAST_LEVEL, _LAST_LEVEL)
        points = np.arange(count * length).reshape(count, length)
        nearest = np.round(before / LEVEL_STEP) * LEVEL_STEP
        filled = np.unique(nearest)
        rows = [
            points[:, self.lag :][nearest == filled[np.abs(filled - level).argmin()]]
            for level in LEVELS
        ]
        index = np.concatenate([*rows, points[:, 0]])
        sizes = [*map(len, rows), count]
        row = np.repeat(np.arange(ROWS), sizes)
        gap = np.where(row == FIRST, 0, self.which[index % length - 1])

        def log_density(candidate: Candidate, params: Mapping[str, float]) -> Floats:
            return self._terms(candidate, params).ravel()[index]

        truth = log_density(self.generator.as_candidate, self.generator.as_candidate.fixed)
        drift = np.mean((z[:, self.lag :] - z[:, : -self.lag]) ** 2)
        return Nodes(
            gap * ROWS + row,
            1 / np.repeat(sizes, sizes),
            truth,
            log_density,
            lost=float(np.mean(~np.isfinite(truth))),
            count=before.size,
            blur=LEVEL_STEP**2 / 12 + min(float(drift), self._unexplained),
            memory=self.memory,
        )

    def start(self, candidate: Candidate, hidden: Mapping[str, float]) -> dict[str, float]:
        """Where to start its imitation, given its fit to the hidden states."""
        law, model = candidate.law, candidate.model
        if law.is_none:  # It must take the error for noise of the process.
            y = self.y[:: max(1, len(self.y) // _FEWEST_HISTORIES)] / self.depth
            y = np.where((y > model.domain[0]) & (y < model.domain[1]), y, np.nan)
            fits = fit_batch(model, y, self.gaps, "exact", fixed=candidate.fixed, pooled=True)
            return candidate.params(fits) if np.isfinite(fits.loglik[0]) else dict(hidden)
        if not law.has_sigma or law == self.generator.observation.law:
            return dict(hidden) | ({SIGMA: self.generator.sigma} if law.has_sigma else {})
        # The σ that gives errors as large as the true ones. Their variance is linear in σ².
        x = np.abs(self._probes) if any(law.noise) else self._probes
        observation = Observation(law, self.depth if law.counts else 1.0)
        least, probed = (np.var(self._observe(observation, s, x) - x) for s in (0, _PROBE_SIGMA))
        true = np.var(self._measured - self._probes)
        excess = np.maximum(true - least, 0.0) / abs(probed - least)
        return dict(hidden) | {SIGMA: _PROBE_SIGMA * math.sqrt(excess)}

    def _terms(self, candidate: Candidate, params: Mapping[str, float]) -> Floats:
        """log p(yᵢ | earlier ones); -∞ for a value that the candidate cannot give."""
        law, model = candidate.law, candidate.model
        y = self.y if law.counts else self.y / self.depth
        if law.is_none:
            gaps = np.tile(self.gaps, len(y))
            moves = log_transition(model, params, y[:, :-1].ravel(), y[:, 1:].ravel(), gaps)
            first = log_stationary(model, params, y[:, 0])
            return np.column_stack([first, moves.reshape(len(y), -1)])
        impossible = law.impossible(y)
        observation = Observation(law, self.depth if law.counts else 1.0)
        y, values = np.where(impossible, np.nan, y), [params[key] for key in candidate.parameters]
        plans = self._plans.setdefault((model, law), [])
        near = next((plan for at, plan in plans if np.allclose(values, at, _NEAR, atol=0)), None)
        states = States(model, params, y, self.gaps, observation, windows=near)
        if near is None and states.windows is not None:
            plans.append((values, states.windows))
        return np.where(impossible, -np.inf, states.terms())

    def _observe(self, observation: Observation, sigma: float, x: Floats) -> Floats:
        """Measurements in the unit of x."""
        seeds = derive_seeds("probes", replicates=[0])
        return observe_batch(observation, sigma, x, seeds) / np.asarray(observation.depth)

    @property
    def _unexplained(self) -> float:
        """The share of the variance of a measurement that is error."""
        if np.ptp(self._measured) == 0:
            return 1.0
        return 1 - spearmanr(self._probes[0], self._measured[0]).statistic ** 2

    def _memory(self, gap: float) -> int:
        """The points in which Kalman's filter forgets, for an OU process with such error."""
        error = self._unexplained / max(1 - self._unexplained, 1e-9)
        kept = math.exp(-gap / self.generator.tau)
        # The filter's pole λ is the root below 1 of λ + 1/λ = b.
        b = (1 + kept**2 + (1 - kept**2) / max(error, 1e-12)) / max(kept, 1e-12)
        return math.ceil(1 / max(math.acosh(max(b / 2, 1.0)), 1 / _LONGEST_MEMORY))


def _quantiles(generator: Generator, count: int) -> Floats:
    return generator.state(ndtri((np.arange(count) + 0.5) / count))[0]
