"""The nodes for several variables, hidden ones or an exposure, whose state has no one level.

They are the times of one fixed sample of stationary series, all taken as the middle level.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sweeps.core.candidate import Candidate
from sweeps.core.comparison import Fit
from sweeps.core.data import Data
from sweeps.core.seeds import derive_seeds
from sweeps.prediction.generator import ONE_LEVEL, Floats, Generator
from sweeps.prediction.nodes import FIRST, ROWS, Nodes

# Many series explore the distribution even where each is brief. Their first points are left out,
# since a filter has yet to settle there.
_SERIES, _KEPT, _SETTLING = 128, 512, 128
# A fit to so many of them is a start within a few percent.
_FITTED = 16
# A past that changes a log density by less than this, in the mean square, is forgotten.
_FORGOTTEN = 0.05


def draw_sample(generator: Generator, gaps: Floats) -> Data:
    """Series whose gaps repeat these."""
    count = len(generator.model.measured)
    gaps = np.resize(gaps, _SETTLING + len(gaps) * math.ceil(_KEPT / len(gaps)) - 1)
    like = Data.of(np.full((count, len(gaps) + 1), np.nan), gaps=gaps, depth=generator.depth)
    seeds = derive_seeds("sample", replicates=np.arange(_SERIES))
    return generator.candidate.simulate(generator.theta, like.as_variables(count), seeds, None)


def sample_nodes(generator: Generator, data: Data, which: NDArray[np.intp]) -> Nodes:
    """Each settled time of the sample, and each first one. Gap i is of the length `which[i]`."""

    def density_of(candidate: Candidate) -> Callable[[Floats], Floats]:
        terms = _terms(candidate, data)

        def density(theta: Floats) -> Floats:
            by_time = terms(theta)
            return np.append(by_time[:, _SETTLING:], by_time[:, 0])

        return density

    truth = density_of(generator.candidate)(generator.theta)
    gap = np.tile(np.resize(which, len(data.gaps))[_SETTLING - 1 :], len(data))
    sizes = [len(gap), len(data)]
    late = data.cut(lambda each: each[..., _SETTLING:], data.t[_SETTLING:], data.gaps[_SETTLING:])
    afresh = _terms(generator.candidate, late)(generator.theta)
    past = truth[: len(gap)].reshape(afresh.shape) - afresh
    return Nodes(
        np.append(gap * ROWS + ONE_LEVEL.argmax(), np.full(len(data), FIRST)),
        1 / np.repeat(sizes, sizes),
        truth,
        density_of,
        lost=float(np.mean(~np.isfinite(truth))),
        count=len(gap),
        memory=max(1, int(np.sum((past**2).mean(axis=0) > _FORGOTTEN))),
        levels=ONE_LEVEL,
    )


def fit_to(candidate: Candidate, data: Data, series: int = _FITTED) -> dict[str, float]:
    """Its fit to about so many of the series, where it can produce them; empty if there is none."""
    data = data[:: max(1, len(data) // series)]
    values = np.where(candidate.refused(data.values), np.nan, data.values)
    fit = Fit.of(replace(candidate, initial="stationary"), replace(data, values=values))
    return candidate.parameters.named(fit.theta) if math.isfinite(fit.loglik) else {}


def _terms(candidate: Candidate, data: Data) -> Callable[[Floats], Floats]:
    """The log density of all that is measured at each time, over (series, t), at any θ."""
    target = replace(candidate, initial="stationary").bind(data)
    return lambda theta: target.terms(theta).sum(axis=1)
