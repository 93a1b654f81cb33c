"""A candidate's closest fit to a generator: the parameters of least divergence from it.

With d = log p − log q for the generator's density p and the candidate's q, the divergence is
K = E[d]. It is minimised by Fisher scoring, with the scores s = ∂ log q/∂θ by differences.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.bounds import from_line, to_line
from sweeps.core.candidate import Candidate
from sweeps.errors import InputError
from sweeps.prediction.generator import Floats
from sweeps.prediction.nodes import Nodes

# The step of the differences, in units of θ that change log q by about 1.
_STEP = 3e-4
# Added to the Fisher information, so that a parameter with no effect stays where it is.
_DAMPING = 1e-7
# Scoring stops at a gain below this share of K, or below a K that a million points cannot show.
# On a sample, whose K is less precise and costs more, it stops sooner.
_CLOSE, _CLOSE_ON_SAMPLE, _INVISIBLE = 3e-3, 0.1, 1e-8
# A step may not make this much more of the generator's probability impossible.
_MOST_LOST = 3e-4
# A parameter is on its bound once it has this share of its way there left.
_AT_BOUND = 0.01
_MOST_STEPS, _MOST_HALVINGS, _LONGEST_STEP = 40, 8, 2.0
# A valley of logarithms is flat below this information. It is followed for so many e-folds, until
# d has changed by _SEEN; it leads to a limit if d has changed _LEVELLED times that the other way.
_FLAT, _LONGEST_VALLEY, _SEEN, _LEVELLED = 1e-4, 30, 3e-3, 0.3


class ClosestFit(NamedTuple):
    """On the nodes: `misfit` d and `scores` s, which are 0 where the candidate is `excluded`.

    `room` is how far the last θ may fall, in the unit of its score, and it is `held` if it would.
    """

    params: dict[str, float]
    misfit: Floats
    scores: Floats  # (free parameters, nodes)
    excluded: NDArray[np.bool_]
    converged: bool
    room: float
    held: bool


class Edge(NamedTuple):
    """A parameter that can move from `value` to one `side` only, which is ±1."""

    name: str
    value: float
    side: float


class Family:
    """A candidate's log density on some nodes, over coordinates θ.

    They are unbounded, but the last may have a `floor` of 0: it is σ², or the way from an `edge`.
    """

    def __init__(
        self, candidate: Candidate, nodes: Nodes, start: Mapping[str, float], edge: Edge | None
    ) -> None:
        self.candidate, self.nodes, self.edge = candidate, nodes, edge
        self.start = {**start, **candidate.parameters.fixed}
        self._density = nodes.density_of(candidate)
        # The name of the error's size if that is fitted, or of the least of several; else empty.
        sizes = [name for name in candidate.law.bounds if name in candidate.parameters.free]
        self.size = min(sizes, key=self.start.__getitem__, default="")
        # Any other parameter on its bound stays there, as it does in half of all fits.
        self.bounds = {
            name: (low, high)
            for name, (low, high) in candidate.parameters.free.items()
            if name not in (self.size, edge and edge.name) and low < self.start[name] < high
        }
        origin = [to_line(self.start[name], *ends) for name, ends in self.bounds.items()]
        bounded = [bool(np.isfinite(ends).any()) for ends in self.bounds.values()]
        self.floor = np.full(len(origin), -math.inf)
        if edge or self.size:
            origin.append(0.0 if edge else self.start[self.size] ** 2)
            bounded.append(False)
            self.floor = np.append(self.floor, 0.0)
        self.origin, self.bounded = np.array(origin), np.array(bounded, dtype=bool)
        self.unit = np.where(self.bounded | (self.origin == 0), 1.0, np.abs(self.origin))
        # For each θ, the side to which its last difference could not go; else 0.
        self.blocked = np.zeros(len(origin))

    def params(self, theta: Floats) -> dict[str, float]:
        pairs = zip(self.bounds.items(), theta, strict=False)
        values = self.start | {
            name: float(from_line(value, *ends, math.exp)) for (name, ends), value in pairs
        }
        if self.edge:
            return values | {self.edge.name: self.edge.value + self.edge.side * float(theta[-1])}
        return values | ({self.size: math.sqrt(theta[-1])} if self.size else {})

    def edge_at(self, params: Mapping[str, float]) -> Edge | None:
        """A parameter that has run into its bound, or into the end of the stationary models."""
        blocked = dict(zip(self.bounds, self.blocked, strict=False))
        for name, (low, high) in self.candidate.hidden.parameters.free.items():
            for side, end in ((1.0, low), (-1.0, high)):
                left, before = abs(params[name] - end), abs(self.start[name] - end)
                if blocked.get(name) == -side or (left < math.inf and left <= _AT_BOUND * before):
                    return Edge(name, params[name], side)
        return None

    def misfit(self, theta: Floats) -> Floats:
        """d at θ; NaN if the candidate does not allow those parameters."""
        if (theta >= self.floor).all():
            with suppress(InputError, OverflowError):
                values = self.candidate.vector(self.params(theta), {})
                return self.nodes.truth - self._density(values)
        return np.full(len(self.nodes.truth), np.nan)

    def scores(self, theta: Floats, misfit: Floats, weight: Floats) -> Floats:
        """s per `unit` of each θ, which is adjusted until s is near 1, or a logarithm's is 1."""
        scores = np.zeros((len(theta), len(misfit)))
        for index, axis in enumerate(np.eye(len(theta))):
            for _ in range(_MOST_HALVINGS):
                scores[index] = self._slope(theta, misfit, self.unit * axis)
                size = math.sqrt(weight @ scores[index] ** 2)
                factor = 1 / np.clip(size, 1e-4, 1e4)
                if self.bounded[index]:
                    factor = min(factor, 1 / self.unit[index])
                self.unit[index] *= factor
                scores[index] *= factor
                if 1 / 30 < factor < 30:
                    break
        return scores

    def _slope(self, theta: Floats, misfit: Floats, direction: Floats) -> Floats:
        """A central difference; a forward one where a filter is expensive, or at an edge."""
        up = self.misfit(theta + _STEP * direction)
        if self.candidate.law.is_none or not np.isfinite(up).any():
            down = self.misfit(theta - _STEP * direction)
        else:
            down = np.full_like(up, np.nan)
        with np.errstate(invalid="ignore"):
            slopes = np.array([down - misfit, misfit - up]) / _STEP
        known = np.isfinite(slopes)
        if self.candidate.law.is_none:
            self.blocked[direction != 0] = int(known[0].any()) - int(known[1].any())
        return np.where(known, slopes, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)


def closest_fit(
    candidate: Candidate, nodes: Nodes, weight: Floats, start: Mapping[str, float], *, exact: bool
) -> ClosestFit:
    """Minimise the divergence, which weighs the nodes by `weight`, from the parameters `start`.

    If `exact`, those are the generator's own, and there is nothing to improve.
    """
    family = Family(candidate, nodes, start, None)
    found = _descend(family, weight, exact)
    # A model that holds the generator as a limit ends on an edge, and can gain on one side only.
    if not family.size and (edge := family.edge_at(found.params)):
        return _descend(Family(candidate, nodes, found.params, edge), weight, exact)
    return found


def bounded_at_limit(
    candidate: Candidate, nodes: Nodes, weight: Floats, fit: ClosestFit
) -> ClosestFit:
    """The fit with a floor, if it lies where several parameters run off together.

    So OU+memory holds OU, as g and D grow. The scores along that valley vanish, and the way back
    from its end takes their place.
    """
    family = Family(candidate, nodes, fit.params, None)
    if math.isfinite(fit.room) or family.bounded.sum() < 2:
        return fit
    if np.linalg.eigvalsh((fit.scores * weight) @ fit.scores.T)[0] > _FLAT:
        return fit
    scores = family.scores(family.origin, np.where(fit.excluded, np.nan, fit.misfit), weight)
    axes = np.linalg.eigh((scores * weight) @ scores.T)[1]
    valley = axes[:, 0] * family.unit * family.bounded
    valley /= np.abs(valley).max() or 1.0
    for distance in range(2, _LONGEST_VALLEY):
        ends = [family.misfit(family.origin + side * distance * valley) for side in (1, -1)]
        gains = np.nan_to_num(fit.misfit - ends, posinf=0.0, neginf=0.0)
        if (change := np.sqrt(gains**2 @ weight)).max() > _SEEN:
            break
    if change.max() <= _SEEN or change.min() > _LEVELLED * change.max():
        return fit
    back = gains[change.argmax()] / change.max()
    scores = np.vstack([axes[:, 1:].T @ scores, back])
    return fit._replace(scores=scores, room=0.0, held=bool(weight @ (back * fit.misfit) < 0))


def _descend(family: Family, weight: Floats, exact: bool) -> ClosestFit:
    theta, nodes = family.origin, family.nodes
    misfit = np.zeros(len(weight)) if exact else family.misfit(theta)
    close = _CLOSE if math.isinf(nodes.count) else _CLOSE_ON_SAMPLE
    for steps_left in range(_MOST_STEPS, -1, -1):
        known = np.isfinite(misfit)
        scores = family.scores(theta, misfit, weight)
        loss, slope = nodes.loss(np.where(known, misfit, 0))
        gradient = scores @ (weight * slope)
        step = _scoring_step(scores, weight, gradient, theta <= family.floor)
        converged = exact or gradient @ step / 2 < close * abs(weight @ loss) + _INVISIBLE
        if converged or not steps_left:
            break
        step *= family.unit
        step /= max(1.0, np.abs(step[family.bounded]).max(initial=0) / _LONGEST_STEP)
        for _ in range(_MOST_HALVINGS):
            moved = np.maximum(theta + step, family.floor)
            trial = family.misfit(moved)
            both = known & np.isfinite(trial)
            change = weight[both] @ (nodes.loss(trial[both])[0] - loss[both])
            if change < 0 and weight[known & ~both].sum() < _MOST_LOST:
                break
            step /= 2
        else:
            break
        theta, misfit = moved, trial
    return ClosestFit(
        family.params(theta),
        np.where(known, misfit, 0.0),
        scores,
        ~known,
        bool(converged and known.any()),
        float(((theta - family.floor) / family.unit).min(initial=math.inf)),
        bool(((theta <= family.floor) & (step == 0)).any()),
    )


def _scoring_step(
    scores: Floats, weight: Floats, gradient: Floats, at_floor: NDArray[np.bool_]
) -> Floats:
    """Newton's step by the Fisher information, along the floor if it would pass through."""
    fisher = (scores * weight) @ scores.T + _DAMPING * np.eye(len(scores))
    step = np.linalg.solve(fisher, gradient)
    if (held := at_floor & (step < 0)).any():
        step[held], step[~held] = 0.0, np.linalg.solve(fisher[~held][:, ~held], gradient[~held])
    return np.asarray(step, dtype=float)
