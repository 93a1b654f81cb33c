"""The nodes under observation error.

The next measurement then depends on all earlier ones, which no rule of quadrature can span. The
nodes are instead the points of one fixed sample of short histories, and the filter gives their
densities. The same sample serves every length of series.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import spearmanr

from sweeps.core.candidate import Candidate
from sweeps.core.data import Data
from sweeps.core.error_laws import ErrorLaw
from sweeps.core.seeds import derive_seeds
from sweeps.engines.simulation import observe
from sweeps.prediction.generator import LEVEL_STEP, LEVELS, Floats, Generator
from sweeps.prediction.nodes import FIRST, ROWS, Nodes
from sweeps.prediction.sample import fit_to

# The sample's size gives the information to about 5%, and so P to about 0.006.
_POINTS, _FEWEST_HISTORIES = 2**14, 64
# A history's points are kept after this many memories of the filter, and for this many more.
_SETTLING, _KEPT, _FEWEST_KEPT = 2, 6, 24
# A longer memory is cut short; series must then be several times as long to go undoubted.
_LONGEST_MEMORY = 100
# Levels further out than this have too few points of their own, and borrow those at it.
_LAST_LEVEL = 2.5
_PROBES, _PROBE_SIGMA = 2000, 0.1


class Histories:
    """Measured series from quantiles of the stationary distribution. Gap i is `gaps[which[i]]`."""

    def __init__(self, generator: Generator, gaps: Floats, which: NDArray[np.intp]) -> None:
        self.generator, truth = generator, generator.candidate
        sigma = truth.law.size(generator.theta)
        self._probes = _quantiles(generator, _PROBES)[None]
        self._measured = self._observe(truth.law, sigma, self._probes)
        self.memory = self._memory(gaps[which].min())
        self.lag = _SETTLING * self.memory
        kept = min(len(which), _POINTS // _FEWEST_HISTORIES)
        kept *= math.ceil(max(_KEPT * self.memory, _FEWEST_KEPT) / kept)
        self.which = np.resize(which, self.lag + kept - 1)
        count = max(_POINTS // kept, _FEWEST_HISTORIES)
        seeds = derive_seeds("histories", replicates=np.arange(count))
        blank = np.full(len(self.which) + 1, np.nan)
        like = Data.of(blank, gaps=gaps[self.which], depth=generator.depth)
        x0 = _quantiles(generator, count)
        states = truth.hidden.simulate(generator.theta[: len(generator.params)], like, seeds, x0)
        y = observe(truth.law, sigma, states.y, generator.depth or 1.0, seeds)
        self.x, self.data = states.y, replace(states, values=y[:, None])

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

        def density_of(candidate: Candidate) -> Callable[[Floats], Floats]:
            target = replace(candidate, initial="stationary").bind(self.data)
            return lambda theta: target.terms(theta).ravel()[index]

        truth = density_of(self.generator.candidate)(self.generator.theta)
        drift = np.mean((z[:, self.lag :] - z[:, : -self.lag]) ** 2)
        return Nodes(
            gap * ROWS + row,
            1 / np.repeat(sizes, sizes),
            truth,
            density_of,
            lost=float(np.mean(~np.isfinite(truth))),
            count=before.size,
            blur=LEVEL_STEP**2 / 12 + min(float(drift), self._unexplained),
            memory=self.memory,
        )

    def start(self, candidate: Candidate, hidden: Mapping[str, float]) -> dict[str, float]:
        """Where to start the search for its closest fit, given its fit to the hidden states."""
        law, generator = candidate.law, self.generator
        if law.is_none:  # It must take the error for noise of the process.
            return fit_to(candidate, self.data.on_state_scale(), _FEWEST_HISTORIES) or dict(hidden)
        if not law.bounds or law == generator.candidate.law:
            return dict(hidden) | {name: generator.truth[name] for name in law.bounds}
        # The σ that gives errors as large as the true ones. Their variance is linear in σ².
        x = np.abs(self._probes) if any(law.noise) else self._probes
        least, probed = (np.var(self._observe(law, size, x) - x) for size in (0, _PROBE_SIGMA))
        true = np.var(self._measured - self._probes)
        excess = np.maximum(true - least, 0.0) / abs(probed - least)
        return dict(hidden) | dict.fromkeys(law.bounds, _PROBE_SIGMA * math.sqrt(excess))

    def _observe(self, law: ErrorLaw, sigma: float, x: Floats) -> Floats:
        """Measurements in the unit of x."""
        depth = (law.counts and self.generator.depth) or 1.0
        return observe(law, sigma, x, depth, derive_seeds("probes", replicates=[0])) / depth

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
