"""A design from the prediction, with a simulation only to confirm it.

Where the prediction doubts itself, or the simulation contradicts it, the search takes over.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sweeps.confidence import normal_quantile
from sweeps.designs.goal import Trial
from sweeps.designs.schedules import FEWEST_POINTS
from sweeps.designs.search import CONFIRMING, Outcome, Search, Threshold

# (dt, values of M) -> for each, P and the reason to doubt it, if any.
Predict = Callable[[float, Sequence[int]], tuple[NDArray[np.float64], NDArray[np.object_]]]

# The relative error of a predicted strength, as seen against real sweeps.
_PREDICTION_ERROR = 0.05
# The advice exceeds the goal by enough that this share is confirmed by the first sweep.
_AT_ONCE = 0.95
# A trial this many standard errors from the prediction contradicts it.
_CONTRADICTION = 3.0
_ATTEMPTS = 3
_Z = normal_quantile(0.95)
_FIRST_M, _MOST_ROUNDS = 300, 6
# Lengths predicted at once, and how often their range is narrowed.
_LENGTHS, _NARROWINGS = 10, 3
# A dt whose strength is within this of the best is as good, and the shortest of those is taken.
_AS_GOOD = 0.005


class Abandoned(Exception):
    """The prediction is no guide here. The message says why."""


@dataclass
class Guide:
    """`predictions` keeps every P that was predicted, by dt and M."""

    search: Search
    predict: Predict
    predictions: dict[tuple[float, int], float] = field(default_factory=dict)

    def run(self) -> Outcome:
        """The confirmed design; or, if the limits fall short, what their best one gives."""
        search, goal = self.search, self.search.goal
        wanted = goal.strength(goal.probability)
        margin = self._margin()
        dt, M = self._choose(wanted * math.exp(margin))
        trials: list[Trial] = []
        for _ in range(_ATTEMPTS):
            short = search.space.shortened(dt, M)
            if doubt := self.predict(short, [M])[1][0]:
                raise Abandoned(f"it is doubtful at dt = {short:g} and M = {M:,}: {doubt}")
            if search.space.most_points == M:
                outcome = search.confirm(dt, [])
                self._correction([outcome.confirmation])
                return outcome
            trials.append(search.trial(CONFIRMING, dt, M, search.replicates))
            shift, error = self._correction(trials)
            low, middle, high = (
                self._needed(dt, wanted * math.exp(z * error - shift)) for z in (-_Z, 0, _Z)
            )
            if high <= M and trials[-1].p >= goal.probability:
                return Outcome(trials[-1], Threshold(middle, low, high, math.nan))
            needed = self._needed(dt, wanted * math.exp(margin - shift))
            M = search.space.advised(max(needed, 1.05 * M))
        raise Abandoned(f"{_ATTEMPTS} sweeps did not confirm it")

    def _margin(self) -> float:
        """In the logarithm of the strength: the interval that a sweep will leave, and its move."""
        search = self.search
        noise = self._error(search.goal.probability, search.replicates * len(search.goal.models))
        both = math.hypot(noise, _PREDICTION_ERROR)
        left, move = noise * _PREDICTION_ERROR / both, _PREDICTION_ERROR**2 / both
        # The sweep's own P must also reach the goal.
        return float(max(_Z * left + ndtri(_AT_ONCE) * move, ndtri(_AT_ONCE) * both))

    def _choose(self, strength: float) -> tuple[float, int]:
        """The dt at which the fewest points have this strength, and their number."""
        space, found = self.search.space, {}
        M = min(_FIRST_M, space.most_points)
        for _ in range(_MOST_ROUNDS):
            ladder = space.ladder(M)
            strengths = np.array([self._strengths(dt, [M])[0] for dt in ladder])
            dt = ladder[int(np.argmax(strengths >= (1 - _AS_GOOD) * strengths.max()))]
            if dt in found:
                break
            found[dt] = M = space.advised(self._needed(dt, strength))
        return dt, found[dt]

    def _needed(self, dt: float, strength: float) -> float:
        """The least M that has this strength, with dt shortened to fit the limits; or inf."""
        space = self.search.space
        low, high = FEWEST_POINTS, space.most_points
        for _ in range(_NARROWINGS):
            lengths = np.unique(np.geomspace(low, high, _LENGTHS).round().astype(int)).tolist()
            strengths = self._strengths(dt, [M for M in lengths if space.shortened(dt, M) == dt])
            # The others each have a dt of their own, which costs more: stop at the first that does.
            while len(strengths) < len(lengths) and not max(strengths, default=0) >= strength:
                M = lengths[len(strengths)]
                strengths += self._strengths(space.shortened(dt, M), [M])
            enough = np.flatnonzero(np.greater_equal(strengths, strength))
            if not len(enough):
                return math.inf
            low, high = lengths[max(enough[0] - 1, 0)], lengths[enough[0]]
        return high

    def _strengths(self, dt: float, lengths: Sequence[int]) -> list[float]:
        if new := [M for M in lengths if (dt, M) not in self.predictions]:
            found = self.predict(dt, new)[0].tolist()
            self.predictions.update({(dt, M): p for M, p in zip(new, found, strict=True)})
        return [self.search.goal.strength(self.predictions[dt, M]) for M in lengths]

    def _error(self, p: float, series: int) -> float:
        """The relative standard error of the strength in a trial of so many series."""
        goal, p = self.search.goal, min(p, 1 - 1 / series)
        step = math.sqrt(p * (1 - p) / series) / 2
        return (goal.strength(p + step) - goal.strength(p - step)) / goal.strength(p)

    def _correction(self, trials: Sequence[Trial]) -> tuple[float, float]:
        """The logarithm of the true strength over the predicted one, and its standard error."""
        shifts, errors = [0.0], [_PREDICTION_ERROR]
        for trial in trials:
            strength = self._strengths(trial.dt, [trial.M])[0]
            expected = self.predictions[trial.dt, trial.M]
            # In P, since a strength near chance has no relative error to speak of.
            nearer = strength * (1 + math.copysign(_PREDICTION_ERROR, trial.p - expected))
            slack = abs(self.search.goal.p_at(nearer) - expected)
            noise = math.sqrt(max(expected * (1 - expected), 1 / trial.series) / trial.series)
            if abs(trial.p - expected) > _CONTRADICTION * math.hypot(slack, noise):
                raise Abandoned(
                    f"it gave P = {expected:.3f} at dt = {trial.dt:g} and M = {trial.M:,}, "
                    f"and a sweep {trial.p:.3f}"
                )
            measured = self.search.goal.strength(trial.p_below_one)
            shifts.append(math.log(measured / strength))
            errors.append(max(self._error(expected, trial.series), 1e-6))
        weights = np.power(errors, -2.0)
        return float(np.average(shifts, weights=weights)), float(weights.sum() ** -0.5)
