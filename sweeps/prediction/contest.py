"""Who wins a series, in the normal approximation to its log-likelihoods.

Summed over a series, every candidate's misfit d and scores s are jointly normal. Write them as
vectors, whose products are their covariances, against a standard normal Z. At its maximum, a
candidate's log-likelihood then exceeds that of the true parameters by

    ℓ = |Π Z|²/2 − r·Z − |r|²/2,

where Π projects on its scores, and r = d − Π d is the misfit that no parameter can absorb. The
first term is what it gains by fitting noise, and the last is the information against it.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sweeps.inference.winners import bic, winner_shares
from sweeps.prediction.evidence import NOISE, Entry, Evidence
from sweeps.prediction.exploration import WINDOW_WEIGHTS, Exploration
from sweeps.prediction.generator import Floats
from sweeps.prediction.nodes import FIRST

# Points of the rule over Z, for each window.
_POINTS = 256
# A score of less variance than this, in all and per point, has no effect on a fit.
_IDLE, _IDLE_PER_POINT = 1e-3, 1e-10
# Lets Cholesky's method factor the covariance of vectors that are parallel, or zero.
_JITTER, _FLOOR = 1e-11, 1e-20
# Variance beyond this many times 2K comes from points too rare to occur in a series in doubt.
_MOST_VARIANCE = 2.0
MODE = {"a": 1, "b": 1, "cap": 2}


class Contest(NamedTuple):
    """Over (M, candidate)."""

    share: Floats  # of the series that it wins
    information: Floats
    excluded: Floats  # the share of the series that hold a point which it rules out


def hold_contest(
    evidence: Evidence, series: Exploration, n_parameters: Sequence[int], *, first: bool
) -> Contest:
    """Average over the windows and over Z. `first` says whether the first point is scored."""
    moves = (series.M - 1.0)[:, None, None, None]
    total = moves * np.tensordot(series.windows, evidence.covariance[:FIRST], 1)
    total += first * evidence.covariance[FIRST]
    vectors = np.linalg.cholesky(total + np.eye(total.shape[-1]) * (_JITTER * total + _FLOOR))
    Z, uniform = _rule(total.shape[-1])
    scores, information, excluded = [], [], []
    for entry, count in zip(evidence.entries, n_parameters, strict=True):
        loglik, against = _loglik(entry, vectors, Z, moves)
        chance = series.chance_to_meet(entry.excluded)
        loglik[uniform < chance[..., None]] = np.nan
        scores.append(-bic(loglik, count, series.M[:, None, None]) / 2)
        information.append(against @ WINDOW_WEIGHTS)
        excluded.append(chance @ WINDOW_WEIGHTS)
    shares = np.nan_to_num(winner_shares(np.moveaxis(np.array(scores), 0, -1))).mean(axis=-2)
    return Contest(WINDOW_WEIGHTS @ shares, np.transpose(information), np.transpose(excluded))


def _loglik(entry: Entry, vectors: Floats, Z: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """ℓ over (M, window, point), and the information over (M, window)."""
    s, d = vectors[..., entry.scores, :], vectors[..., [entry.misfit], :]
    idle = np.eye(s.shape[-2]) * (_IDLE + _IDLE_PER_POINT * moves)
    basis = np.linalg.solve(np.linalg.cholesky(s @ s.swapaxes(-1, -2) + idle), s)
    r = d - d @ basis.swapaxes(-1, -2) @ basis
    square = np.maximum((r * d).sum(axis=-1), 0.0)

    # |r|² is the variance of the log-likelihood ratio, and twice its mean, while a point's misfit
    # is small. It is small in a narrow window; over the whole law, both are known exactly.
    whole = entry.residual + NOISE
    reach = np.minimum(square / (moves[..., 0] * whole), 1.0)
    mean = ((2 * entry.divergence + NOISE) / whole) ** (reach * MODE["a"])
    variance = np.minimum(((entry.variance + NOISE) / whole) ** (reach * MODE["b"]), MODE["cap"] * mean)
    information = mean * square / 2
    loglik = ((basis @ Z) ** 2).sum(axis=-2) / 2 - np.sqrt(variance) * (r @ Z)[..., 0, :]
    return loglik - information, information[..., 0]


@cache
def _rule(size: int) -> tuple[Floats, Floats]:
    """A fixed Sobol' rule: Z over (window, size, point), and a uniform over (window, point).

    With each Z it holds −Z, so that equal candidates get exactly equal shares.
    """
    from scipy.stats.qmc import Sobol

    windows = len(WINDOW_WEIGHTS)
    points = Sobol(size + 1, seed=0).random(_POINTS // 2 * 2 ** (windows - 1).bit_length())
    half = points.reshape(-1, _POINTS // 2, size + 1)[:windows].swapaxes(-1, -2)
    both = np.concatenate([half, 1 - half], axis=-1)
    return ndtri(both[:, :-1]), both[:, -1]
