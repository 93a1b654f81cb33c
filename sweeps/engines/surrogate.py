"""Where fits with observation error start.

A Gaussian stand-in for the model (see `kernels.observation.surrogate`) is searched on a grid. A
hidden path is drawn under each of its peaks, and the model's fit to that path is a start.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.layout import Sde
from kernels.observation import layout
from kernels.observation.layout import Record
from sweeps.checks import Floats

# The grid: the error's share of the increments' variance; or, if the error is known, the process's
# variance over its estimate by moments.
_SHARES = np.array([0.04, 0.12, 0.25, 0.42, 0.6, 0.78, 0.92, 1.02])
_VARIANCES = np.array([2.5, 1.0, 0.4, 0.15])
# Rates double from one relaxation in the whole series to this many in a typical gap.
_FASTEST = 2.0
# The process keeps at least this share of the variance, or its path would be constant.
_LEAST_PROCESS = 0.03


class Setting(NamedTuple):
    """One point of the grid."""

    mean: float
    variance: float
    rate: float
    square: float  # σ²


class Surrogate:
    """The stand-in for one record. `sigma` is the error's size, or NaN if that is to be found."""

    def __init__(self, sde: Sde, record: Record, sigma: float) -> None:
        from kernels.observation.surrogate import as_normal

        self._sde, self._record, self._sigma = sde, record, sigma
        self._normal = as_normal(sde, record)
        z, V0, V1 = self._normal
        steps = record.origin == layout.STEP
        self.gap = float(np.exp(np.log(record.gap[steps]).mean()))
        self._span = record.gap[steps].sum() / np.count_nonzero(record.origin == record.origin[0])
        self._mean, self._total = z.mean(), z.var()
        self._increments = 0.5 * np.mean(np.diff(z)[steps[1:]] ** 2)
        self._known, self._unit = _typical(V0), _typical(V1)
        # About twice the log-likelihood that the correlation of neighbours is worth.
        correlation = max(0.0, 1 - self._increments / self._total)
        self.evidence = np.count_nonzero(steps) * correlation**2

    def sigma_for(self, share: float | Floats) -> Floats:
        """The σ whose error is that share of the variance that the increments have left."""
        left = max(self._increments - self._known, 0.1 * self._increments)
        return np.sqrt(share * left / self._unit)

    def _variance(self, square: float | Floats) -> Floats:
        left = self._total - self._known - square * self._unit
        return np.maximum(left, _LEAST_PROCESS * self._total)

    def profile(self) -> tuple[Floats, list[Setting]]:
        """For each size of the error, or of the process, the best log L, and its setting."""
        from kernels.observation.surrogate import survey

        count = max(3, math.ceil(math.log2(_FASTEST * self._span / self.gap)) + 1)
        rates = _FASTEST / self.gap * 0.5 ** np.arange(count)
        if math.isnan(self._sigma):
            squares = self.sigma_for(_SHARES) ** 2
            variances = self._variance(squares)
        else:
            squares = np.full(len(_VARIANCES), self._sigma**2)
            variances = self._variance(squares) * _VARIANCES
        grid = np.empty((count, len(squares), 4))
        grid[..., 0], grid[..., 1], grid[..., 3] = self._mean, variances, squares
        grid[..., 2] = rates[:, None]
        values = survey(self._sde, self._record, self._normal, grid.reshape(-1, 4), np.empty(0))
        values = values.reshape(count, -1)
        best, columns = values.argmax(axis=0), np.arange(len(squares))
        # A parabola through the best rate and its neighbours; else the grid makes false peaks.
        inner = np.clip(best, 1, count - 2)
        before, middle, after = (values[inner + step, columns] for step in (-1, 0, 1))
        shift = np.nan_to_num(0.5 * (after - before) / (2 * middle - before - after)) * (
            inner == best
        )
        chosen = grid[best, columns]
        chosen[:, 2] *= 0.5**shift
        heights = values[best, columns] + np.nan_to_num(0.25 * shift * (after - before))
        return heights, [Setting(*row) for row in chosen]

    def independent(self, share: float) -> Setting:
        """Uncorrelated states, seen through an error of that share if its size is not known."""
        square = float(self.sigma_for(share)) ** 2 if math.isnan(self._sigma) else self._sigma**2
        return Setting(self._mean, float(self._variance(square)), math.inf, square)

    def path(self, setting: Setting) -> Floats:
        """Hidden states drawn given the measurements, the same for the same arguments."""
        from kernels.observation.surrogate import survey

        shocks = np.random.default_rng(0).standard_normal(len(self._record.gap))
        return survey(self._sde, self._record, self._normal, np.array([setting]), shocks)


def _typical(variances: Floats) -> float:
    """Their mean, with the few huge ones that lie near a boundary cut down."""
    middle = np.partition(variances, len(variances) // 2)[len(variances) // 2]
    return float(np.minimum(variances, 10 * middle).mean())
