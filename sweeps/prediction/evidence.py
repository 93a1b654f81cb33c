"""What one point of a series says about each candidate, at one schedule of gaps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sweeps.prediction.closest_fit import ClosestFit
from sweeps.prediction.generator import Floats
from sweeps.prediction.nodes import FIRST, ROWS, Nodes

# Variances per point below this are the noise of the propagators.
NOISE = 1e-8
# A combination of scores with less variance on the first point leaves its distribution alone.
_UNSEEN = 1e-5
# Standard errors.
_SURE = 3.0


class Entry(NamedTuple):
    """A candidate. Its scores s and its misfit d have these places in `Evidence.covariance`."""

    scores: slice
    misfit: int
    divergence: float  # K = E[d]
    variance: float  # of d
    residual: float  # the variance of what the scores leave of d
    excluded: Floats  # the chance, at each level, of a next point that it rules out
    room: float  # as in `ClosestFit`


@dataclass(frozen=True)
class Evidence:
    """`covariance` is that of all scores and misfits, for a point of each row of the nodes."""

    entries: list[Entry]
    covariance: Floats

    @classmethod
    def of(cls, nodes: Nodes, fits: Sequence[ClosestFit], *, uncorrelated: bool) -> Self:
        """If the series is `uncorrelated`, its points are too far apart to show any rate."""
        if uncorrelated:
            fits = [_without_rates(nodes, each) for each in fits]
        covariance = _covariance(nodes, fits)
        overall = np.tensordot(nodes.levels, covariance[:FIRST], 1)
        weight = nodes.weight * np.append(nodes.levels, 0.0)[nodes.row]
        entries, begin = [], 0
        for each in fits:
            s, d = slice(begin, begin + len(each.scores)), begin + len(each.scores)
            inverse, free = np.zeros((d - begin, d - begin)), d - begin - each.held
            inverse[:free, :free] = np.linalg.inv(
                overall[s, s][:free, :free] + NOISE * np.eye(free)
            )
            loss, slope = nodes.loss(each.misfit)
            gradient = each.scores @ (weight * slope)
            # One more step of scoring, which need not be taken to know its gain.
            divergence = weight @ loss - gradient @ inverse @ gradient / 2
            # A sample's loss misses what the candidate spends on values that never occur.
            noise = math.sqrt(overall[d, d] / nodes.count)
            if noise:
                divergence = max(divergence, weight @ each.misfit - _SURE * noise)
            residual = overall[d, d] - overall[d, s] @ inverse @ overall[s, d]
            by_row = np.bincount(nodes.row, nodes.weight * each.excluded, ROWS)
            excluded = by_row[:FIRST].astype(float)
            entries.append(
                Entry(s, d, max(divergence, 0), overall[d, d], residual, excluded, each.room)
            )
            begin = d + 1
        return cls(entries, covariance)


def _covariance(nodes: Nodes, fits: Sequence[ClosestFit]) -> Floats:
    values = np.vstack([rows for each in fits for rows in (each.scores, each.misfit)])
    mass = np.bincount(nodes.group, nodes.weight)[nodes.group]
    for row in values:
        row -= np.bincount(nodes.group, nodes.weight * row)[nodes.group] / mass
    values *= np.sqrt(nodes.weight)
    parts = (values[:, nodes.row == row] for row in range(ROWS))
    return np.array([part @ part.T for part in parts])


def _without_rates(nodes: Nodes, fit: ClosestFit) -> ClosestFit:
    """Keep only the combinations of scores that change the stationary distribution."""
    # One that has a floor keeps its place at the end.
    scores, size = np.split(fit.scores, [len(fit.scores) - math.isfinite(fit.room)])
    first = scores[:, nodes.row == FIRST]
    sizes, axes = np.linalg.eigh((first * nodes.weight[nodes.row == FIRST]) @ first.T)
    return fit._replace(scores=np.vstack([axes[:, sizes > _UNSEEN].T @ scores, size]))
