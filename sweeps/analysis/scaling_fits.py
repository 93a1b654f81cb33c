"""The fits behind `collapse`, on plain arrays.

Given its exponent, each curve is linear in everything else. So the exponent is profiled on a
grid, and one matrix product per grid point fits every bootstrap resample.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import chdtrc, expit, fdtrc

from sweeps.errors import InputError
from sweeps.notes import counted

SHORT = ("exponent", "exponent_low", "exponent_high", "chi2", "residual")
LONG = ("M0", "M0_low", "M0_high", "amplitude", "independence", *SHORT)

_LAMBDAS = np.geomspace(0.2, 8.0, 241)
_POWERS = np.geomspace(0.05, 3.0, 161)
_LEAST_CELLS = 8
_LEAST_MISSES = 3
# Keeps a cell with P near 1, whose binomial error vanishes, from outweighing all the others.
LEAST_VARIANCE = 0.04
_SIGNIFICANCE = 0.01


class Cells(NamedTuple):
    """The cells of one window, as flat arrays. `trials` is NaN where unknown."""

    dt: NDArray[np.float64]
    M: NDArray[np.float64]
    p: NDArray[np.float64]
    trials: NDArray[np.float64]

    @property
    def counted(self) -> bool:
        return bool(np.isfinite(self.trials).all())

    @property
    def weights(self) -> NDArray[np.float64]:
        return self.trials if self.counted else np.ones_like(self.p)

    def require(self, *, dt: int, M: int, cells: int) -> None:
        have = len(self.p), len(set(self.dt)), len(set(self.M))
        if have[0] < cells or have[1] < dt or have[2] < M:
            raise InputError(
                f"the grid is too small to say: it has {counted(have[0], 'cell')} there, on "
                f"{counted(have[1], 'value')} of dt and {have[2]} of M. It needs {cells} cells, on "
                f"{dt} values of dt and {M} of M. Extend the sweep or widen the window."
            )


class Bootstrap(NamedTuple):
    """Intervals that cover `level`, from so many resamples."""

    level: float
    resamples: int
    rng: Generator

    def resample(self, fitted: NDArray, chi2: float, free: int, cells: Cells) -> NDArray:
        """Rows of `fitted` plus noise of unit variance, or of the scatter's if that is larger."""
        # Without counts the scatter is all that is known of the noise, and is itself uncertain.
        scatter = chi2 * free / self.rng.chisquare(free, (self.resamples, 1))
        variance = max(chi2, 1.0) if cells.counted else scatter
        return fitted + np.sqrt(variance) * self.rng.normal(size=(self.resamples, len(fitted)))

    def with_interval(self, name: str, value: float, draws: NDArray) -> dict[str, float]:
        ends = [(1 - self.level) / 2, (1 + self.level) / 2]
        low, high = np.quantile(draws, ends, method="nearest")
        return {name: value, f"{name}_low": min(low, value), f"{name}_high": max(high, value)}


def fit_short(cells: Cells, bootstrap: Bootstrap) -> tuple[dict[str, float], NDArray]:
    """The numbers named in `SHORT` for P = f(M^λ dt), and f at each cell."""
    cells.require(dt=3, M=3, cells=_LEAST_CELLS)
    flat = InputError("P does not vary beyond its noise there. Add larger M or more replicates.")
    rise = (cells.p - cells.p.min()) / (np.ptp(cells.p) or 1.0)
    if not rise.any():
        raise flat
    steep = rise * (1 - rise) + 1e-6
    highest = int(np.clip(len(cells.p) // 4, 2, 12))
    sigma = np.sqrt(np.maximum(cells.p * (1 - cells.p), LEAST_VARIANCE) / cells.weights)

    def polynomials(exponent: float, degree: int) -> NDArray:
        # Polynomials of a logistic function centred on the rise level off at both ends, as P does.
        u = exponent * np.log(cells.M) + np.log(cells.dt)
        u = u - np.average(u, weights=steep)
        width = np.sqrt(np.average(u**2, weights=steep)) + 0.03 * np.ptp(u) + 1e-9
        v = expit(u / width)
        return chebvander(2 * (v - v.min()) / (np.ptp(v) or 1.0) - 1, degree) / sigma[:, None]

    def best(degree: int) -> tuple[float, NDArray]:
        exponent = float(_profile(partial(polynomials, degree=degree), _LAMBDAS, y[None])[0])
        return exponent, polynomials(float(np.clip(exponent, *_LAMBDAS[[0, -1]])), degree)

    y = cells.p / sigma
    degree = _degree(best(highest)[1], y)
    basis = partial(polynomials, degree=degree)
    exponent, design = best(degree)
    fitted = design @ np.linalg.lstsq(design, y)[0]
    free = len(y) - degree - 2
    chi2 = float(((y - fitted) ** 2).sum() / free)
    constant = (((cells.p - np.average(cells.p, weights=sigma**-2)) / sigma) ** 2).sum()
    if cells.counted:
        chance = chdtrc(degree + 1, max(constant - chi2 * free, 0))
    else:
        chance = fdtrc(degree + 1, free, max(constant / max(chi2, 1e-30) - free, 0) / (degree + 1))
    if chance > _SIGNIFICANCE:
        raise flat
    if not 0 < exponent < np.inf:
        raise InputError(
            f"no exponent between {_LAMBDAS[0]:g} and {_LAMBDAS[-1]:g} fits best: P depends on "
            f"{'M' if exponent else 'dt'} alone there. Move the window, or add replicates."
        )
    draws = _profile(basis, _LAMBDAS, bootstrap.resample(fitted, chi2, free, cells))
    found = bootstrap.with_interval("exponent", exponent, draws)
    found["chi2"] = chi2 if cells.counted else np.nan
    found["residual"] = float(np.sqrt(np.mean((cells.p - fitted * sigma) ** 2)))
    return found, fitted * sigma


def fit_long(cells: Cells, bootstrap: Bootstrap) -> tuple[dict[str, float], NDArray]:
    """The numbers named in `LONG` for 1 − P = A exp(−√(M/M₀)), and that P at each cell."""
    cells.require(dt=2, M=3, cells=6)
    lengths, column = np.unique(cells.M, return_inverse=True)
    trials = np.bincount(column, cells.weights)
    miss = np.bincount(column, cells.weights * (1 - cells.p)) / trials
    independence = _independence(cells, 1 - miss[column])

    # The logarithm of a handful of misses is too noisy, and biased, to fit.
    kept = (miss * trials >= _LEAST_MISSES if cells.counted else miss > 1e-12) & (miss < 1)
    if kept.sum() < 3:
        raise InputError("P is short of 1 at under three values of M there. Add smaller M.")
    lengths, trials, miss = lengths[kept], trials[kept], miss[kept]
    sigma = np.sqrt((1 - miss) / (miss * trials))

    def basis(power: float) -> NDArray:
        return np.vander((lengths / lengths[-1]) ** power, 2) / sigma[:, None]

    def refit(power: float, free: int) -> tuple[NDArray, float, NDArray]:
        coefficients = np.linalg.lstsq(basis(power), y)[0]
        fitted = basis(power) @ coefficients
        chi2 = float(((y - fitted) ** 2).sum() / free)
        return coefficients, chi2, bootstrap.resample(fitted, chi2, free, cells)

    y = np.log(miss) / sigma
    (slope, intercept), chi2, resampled = refit(0.5, len(y) - 2)
    slopes = np.append(np.linalg.lstsq(basis(0.5), resampled.T)[0][0], slope)
    with np.errstate(divide="ignore"):
        scales = np.where(slopes < -1e-9, lengths[-1] / slopes**2, np.inf)
    found = bootstrap.with_interval("M0", scales[-1], scales[:-1])
    rises = found["M0_high"] < np.inf
    found["M0"] = found["M0"] if rises else np.inf

    found |= dict.fromkeys(SHORT[:3], np.nan)
    if rises and len(y) > 3:
        power = float(_profile(basis, _POWERS, y[None])[0])
        resampled = refit(float(np.clip(power, _POWERS[0], _POWERS[-1])), len(y) - 3)[2]
        found |= bootstrap.with_interval("exponent", power, _profile(basis, _POWERS, resampled))
    curve = 1 - np.exp(intercept + slope * np.sqrt(cells.M / lengths[-1]))
    found["chi2"] = chi2 if cells.counted else np.nan
    found["residual"] = float(np.sqrt(np.mean((cells.p - curve) ** 2)))
    return found | {"amplitude": float(np.exp(intercept)), "independence": independence}, curve


def _independence(cells: Cells, pooled: NDArray) -> float:
    """The p-value of "no effect of dt", given each cell's P pooled over dt."""
    varies = (pooled > 1e-12) & (pooled < 1 - 1e-12)
    gap = (cells.p - pooled)[varies] / np.sqrt((pooled * (1 - pooled) / cells.weights)[varies])
    free = len(gap) - len(set(cells.M[varies]))
    if free == 0:
        return np.nan
    if cells.counted:
        return float(chdtrc(free, (gap**2).sum()))
    if np.abs(gap).max() < 1e-9:
        return 1.0
    # Without counts, the noise is what an effect of dt common to all M leaves unexplained.
    row = np.unique(cells.dt[varies], return_inverse=True)[1]
    effect = (np.bincount(row, gap) / np.bincount(row))[row]
    effects = int(row.max())
    noise = max(((gap - effect) ** 2).sum(), 1e-30) / max(free - effects, 1)
    return float(fdtrc(effects, free - effects, (effect**2).sum() / effects / noise))


def _degree(design: NDArray, y: NDArray) -> int:
    """How many of the polynomials in `design` the data support, by BIC; at least 2."""
    q = np.linalg.qr(design)[0]
    squares = (y @ q) ** 2
    noise = ((y - y @ q @ q.T) ** 2).sum() / (len(y) - len(squares))
    return 2 + int(np.argmax(np.cumsum(squares - np.log(len(y)) * noise)[2:]))


def _profile(basis: Callable[[float], NDArray], exponents: NDArray, y: NDArray) -> NDArray:
    """For each row of `y`, the exponent of least squares; 0 or inf at the ends of `exponents`."""
    squares = np.empty((len(exponents), len(y)))
    for row, exponent in zip(squares, exponents, strict=True):
        q = np.linalg.qr(basis(exponent))[0]
        row[:] = ((y - y @ q @ q.T) ** 2).sum(-1)
    best = squares.argmin(0)
    inner = np.clip(best, 1, len(exponents) - 2)
    left, middle, right = (squares[inner + side, np.arange(len(y))] for side in (-1, 0, 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = np.clip(np.nan_to_num((left - right) / (left - 2 * middle + right) / 2), -1, 1)
    refined = exponents[inner] * (exponents[1] / exponents[0]) ** shift
    return np.where(best == inner, refined, np.where(best == 0, 0.0, np.inf))
