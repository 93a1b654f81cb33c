"""How much of its stationary distribution a series explores.

A series of T correlation times keeps to a window of z. On average the window's variance is f(T),
and that of its centre is the rest, 1 − f(T). Both vary from one series to the next.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import exprel

from sweeps.prediction.generator import LEVEL_STEP, LEVELS, ONE_LEVEL, Floats, Generator

# Gauss–Hermite rules over the window's centre, and over the logarithm of its variance.
_CENTRES, _CENTRE_WEIGHTS = hermegauss(5)
_SIZES, _SIZE_WEIGHTS = hermegauss(3)
WINDOW_WEIGHTS = np.outer(_CENTRE_WEIGHTS, _SIZE_WEIGHTS).ravel() / (2 * np.pi)
# A normal density on the levels has the right variance down to this, in squared steps.
_NARROWEST = 0.4
# Below this T the closed forms cancel, and their limits serve.
_BRIEF = 0.02
_ROUNDS = 4
# A path reaches a level z far out about z² times as often as a draw per τ would; here z = 3.
_VISITS_PER_TAU = 9.0


class Exploration(NamedTuple):
    """Series of several lengths M."""

    M: Floats
    T: Floats  # the duration in correlation times, with no gap counting for more than 2
    windows: Floats  # the share of the points at each level, over (M, window, level)

    def chance_to_meet(self, region: Floats) -> Floats:
        """Over (M, window), for a region that takes this share of the points after each level."""
        tries = np.minimum(self.M, 1 + _VISITS_PER_TAU * self.T)[:, None]
        return 1 - np.maximum(1 - self.windows @ region, 0.0) ** tries


def explored(T: Floats) -> Floats:
    """f(T) = 1 − (2/T)(1 − (1 − e^−T)/T): an OU path's variance about its own mean."""
    long = np.maximum(T, _BRIEF)
    return np.where(T < _BRIEF, T / 3 - T**2 / 12, 1 - 2 / long * (1 - exprel(-long)))


def _scatter(T: Floats) -> Floats:
    """The variance of that variance between paths, over f²: 4/5 for short ones, 2/T for long."""
    T = np.maximum(T, _BRIEF)
    once, twice = np.exp(-T), np.exp(-2 * T)
    # Twice the trace of the squared covariance of the centred path.
    squares = (1 - exprel(-2 * T)) / T
    rows = (4 - 7 / T + (2 + 8 / T) * once - twice / T) / T**2
    return 2 * (squares - 2 * rows + (1 - explored(T)) ** 2) / explored(T) ** 2


def explore(
    generator: Generator, gaps: Floats, shares: Floats, M: Floats, blur: float
) -> Exploration:
    """For series in which `shares` of the transitions have `gaps`.

    `blur` is the variance of z that a single level already holds.
    """
    centre, variance = np.zeros((len(M), len(_CENTRES))), np.ones((len(M), len(_CENTRES)))
    # A window's width follows from how fast z moves within it, which depends on its width.
    for _ in range(_ROUNDS):
        tau = _mean_within(generator, centre, variance)
        # A gap far beyond τ explores no more than one of 2τ.
        T = M[:, None] * (2 * np.tanh(gaps / (2 * tau[..., None])) @ shares)
        variance = explored(T)
        mean_variance = variance @ _CENTRE_WEIGHTS / _CENTRE_WEIGHTS.sum()
        centre = np.sqrt(1 - mean_variance)[:, None] * _CENTRES
    log_variance = np.log1p(_scatter(T))[..., None]
    variances = variance[..., None] * np.exp(np.sqrt(log_variance) * _SIZES - log_variance / 2)
    windows = _on_levels(centre[..., None, None], np.maximum(variances[..., None] - blur, 1e-30))
    overall = M * pace(generator, gaps, shares)
    return Exploration(M, overall, windows.reshape(len(M), -1, len(LEVELS)))


def at_one_level(generator: Generator, gaps: Floats, shares: Floats, M: Floats) -> Exploration:
    """Likewise, for nodes that know no levels."""
    windows = np.broadcast_to(ONE_LEVEL, (len(M), len(WINDOW_WEIGHTS), len(LEVELS)))
    return Exploration(M, M * pace(generator, gaps, shares), windows)


def pace(generator: Generator, gaps: Floats, shares: Floats) -> float:
    """What a point adds to T."""
    return float(2 * np.tanh(gaps / (2 * generator.tau)) @ shares)


def _mean_within(generator: Generator, centre: Floats, variance: Floats) -> Floats:
    """The mean of the local τ in each window. Over all levels, that is the τ of z."""
    resolved = variance[..., None] + (generator.z[1] - generator.z[0]) ** 2
    weight = _normalised(-((generator.z - centre[..., None]) ** 2) / (2 * resolved))
    return weight @ generator.local_tau


def _on_levels(centre: Floats, variance: Floats) -> Floats:
    """Normal densities on the levels. A narrow one sits on the nearest, and keeps its variance."""
    steps = variance / LEVEL_STEP**2
    apart = np.abs(np.round((LEVELS - centre) / LEVEL_STEP - 1e-9))
    narrow = np.where(apart == 0, 1 - steps, np.where(apart == 1, steps / 2, 0.0))
    wide = _normalised(-((LEVELS - centre) ** 2) / (2 * variance))
    return np.where(steps < _NARROWEST, narrow, wide)


def _normalised(log_weight: Floats) -> Floats:
    weight = np.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    return weight / weight.sum(axis=-1, keepdims=True)
