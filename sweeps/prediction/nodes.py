"""What a generator's next point may be, as weighted nodes on which candidates are evaluated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sweeps.core.candidate import Candidate
from sweeps.core.data import Data
from sweeps.prediction.generator import LEVEL_WEIGHTS, LEVELS, Floats, Generator, normal_density

# The row that follows those of the levels: the first point of a series.
FIRST = len(LEVELS)
ROWS = FIRST + 1
# A transition's nodes, in its own standard deviations: 0.45 apart in the middle, and out to 8.
_T = 0.15 * np.arange(-12, 13)
_OFFSETS, _WIDTHS = 3 * np.sinh(_T), 0.45 * np.cosh(_T)
# Of its row. Lighter nodes are dropped: they are the expensive ones to evaluate.
_NEGLIGIBLE = 1e-9
# Where the nodes miss more probability than this, they are placed again.
_WELL_PLACED, _PLACINGS = 1e-4, 4
# Below minus this d, the loss goes on straight, so that no single point of a sample rules it.
_STRAIGHT = 3.0


@dataclass(frozen=True)
class Nodes:
    """Next points, in rows by the level of z that they follow.

    `weight` adds up to 1 in each row. A `group` is a row at one length of gap, and the row is the
    group modulo `ROWS`. `lost` is the probability that the nodes miss.

    Nodes that are a sample have a finite `count`. They know their level only to within the
    variance `blur`, and depend on the `memory` points before them. `levels` are the rows' weights.
    """

    group: NDArray[np.int64]
    weight: Floats
    truth: Floats  # the generator's log density
    density_of: Callable[[Candidate], Callable[[Floats], Floats]]  # a candidate's, at any θ
    lost: float = 0.0
    count: float = math.inf
    blur: float = 0.0
    memory: int = 1
    levels: Floats = field(default_factory=LEVEL_WEIGHTS.copy)

    def loss(self, misfit: Floats) -> tuple[Floats, Floats]:
        """A function of d whose mean is K, and its derivative.

        A sample adds q/p − 1, whose mean is 0 and which cancels nearly all of its noise.
        """
        if math.isinf(self.count):
            return misfit, np.ones_like(misfit)
        bent = np.maximum(misfit, -_STRAIGHT)
        slope = -np.expm1(-bent)
        return bent - slope + slope * (misfit - bent), slope

    @cached_property
    def row(self) -> NDArray[np.int64]:
        return self.group % ROWS


def transition_nodes(generator: Generator, gaps: Floats, shares: Floats) -> Nodes:
    """The trapezoid rule in z, for a series in which `shares` of the transitions have `gaps`."""
    z0, gap = np.tile(LEVELS, len(gaps))[:, None], np.repeat(gaps, len(LEVELS))[:, None]
    x0 = generator.state(z0)[0]
    x1, truth, weight = _place(generator, z0, x0, gap)
    total = weight.sum(axis=1, keepdims=True)
    lost = np.outer(shares, LEVEL_WEIGHTS).ravel() @ np.abs(total[:, 0] - 1)
    with np.errstate(invalid="ignore"):
        weight = weight / total
    kept = weight > _NEGLIGIBLE
    which, level = np.divmod(np.nonzero(kept)[0], len(LEVELS))
    x0, x1, first = x0[level, 0], x1[kept], generator.state(LEVELS)[0]

    starts = Data.of(first[:, None], gaps=[])

    def density_of(candidate: Candidate) -> Callable[[Floats], Floats]:
        moves = _moves(candidate, x0, x1, gaps[which])
        opening = replace(candidate, initial="stationary").bind(starts)
        return lambda theta: np.append(moves(theta), opening.terms(theta))

    return Nodes(
        np.concatenate([which * ROWS + level, np.full(len(first), FIRST)]),
        np.concatenate([weight[kept] * shares[which], LEVEL_WEIGHTS]),
        np.append(truth[kept], generator.candidate.bind(starts).terms(generator.theta)),
        density_of,
        float(lost),
    )


def _place(
    generator: Generator, z0: Floats, x0: Floats, gap: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each start, nodes x1 with their log density and probability.

    They are first laid out as if z were an OU process, then by the moments that they found.
    """
    elapsed = gap / np.interp(z0, generator.z, generator.local_tau)
    mean, spread = z0 * np.exp(-elapsed), np.sqrt(-np.expm1(-2 * elapsed))
    for _ in range(_PLACINGS):
        z1 = mean + spread * _OFFSETS
        x1, slope = generator.state(z1)
        inside = (z1 > generator.z[0]) & (z1 < generator.z[-1])
        log_density = np.full(z1.shape, -np.inf)
        moves = (each[inside] for each in np.broadcast_arrays(x0, x1, gap))
        log_density[inside] = _moves(generator.candidate, *moves)(generator.theta)
        weight = np.nan_to_num(np.exp(log_density)) * slope * spread * _WIDTHS
        total = weight.sum(axis=1, keepdims=True)
        if (normal_density(z0) * np.abs(total - 1)).max() < _WELL_PLACED:
            break
        share = (weight + 1e-300) / (weight + 1e-300).sum(axis=1, keepdims=True)
        mean = (share * z1).sum(axis=1, keepdims=True)
        found = np.sqrt((share * (z1 - mean) ** 2).sum(axis=1, keepdims=True))
        spread = np.maximum(found, spread / 4)
    return x1, log_density, weight


def _moves(candidate: Candidate, x0: Floats, x1: Floats, gap: Floats) -> Callable[[Floats], Floats]:
    """Their log densities at any θ: -∞ outside the model's domain, and NaN where unresolved."""
    t, column = np.unique(np.append(0.0, gap), return_inverse=True)
    values, ends = np.full((len(gap), len(t)), np.nan), (np.arange(len(gap)), column[1:])
    values[:, 0], values[ends] = x0, x1
    target = replace(candidate, initial="conditional").bind(Data.of(values, t=t, gaps=np.diff(t)))
    return lambda theta: target.terms(theta).squeeze(1)[ends]
