"""The one rule that decides which candidate wins, ties included."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

TIE_TOLERANCE = 1e-4


def bic(
    loglik: ArrayLike, n_parameters: ArrayLike, points: ArrayLike, log_prior: ArrayLike = 0.0
) -> NDArray[np.float64]:
    """Prior-weighted Bayesian information criterion; the smaller the better."""
    return np.multiply(n_parameters, np.log(points)) - 2 * np.add(loglik, log_prior)


def winner_shares(score: ArrayLike, error: ArrayLike = 0.0) -> NDArray[np.float64]:
    """Each candidate's share of the win, with candidates along the last axis.

    `score` is on the log-likelihood scale (-BIC/2) and `error` is its Monte Carlo error.
    Candidates within `TIE_TOLERANCE` of the best, or within the error of their difference,
    share equally. A candidate whose score is NaN loses; if all are NaN, so are the shares.
    """
    score = np.asarray(score, dtype=float)
    score = np.where(np.isnan(score), -np.inf, score)
    error = np.where(np.isnan(error), 0.0, error)
    best = score.max(axis=-1, keepdims=True)
    best_error = np.where(score == best, error, 0.0).max(axis=-1, keepdims=True)
    tolerance = np.maximum(TIE_TOLERANCE, np.sqrt(error**2 + best_error**2))
    with np.errstate(invalid="ignore"):
        level = best - score < tolerance
        return level / level.sum(axis=-1, keepdims=True)
