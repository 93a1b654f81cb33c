"""The search for one schedule: choose dt, locate M, and confirm the pair.

The best of many noisy trials looks better than it is. So each stage draws series of its own:
nothing that chose dt enters the estimate of M, and nothing that chose either enters P.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sweeps.confidence import normal_quantile
from sweeps.designs.goal import Goal, Trial
from sweeps.designs.schedules import FEWEST_POINTS, Space, rounded

CHOOSING, LOCATING, CONFIRMING = ("dt", "M", "confirmation")
# (stage, values of dt, M, replicates) -> a trial for each dt. More replicates extend fewer.
Measure = Callable[[str, Sequence[float], int, int], list[Trial]]

_FIRST_M = 10
_LONGEST_STRIDE = 4
# Values of dt are compared at these shares of the goal's strength, or about half its M: there
# series are cheaper, and P still responds to dt.
_WORTH_RACING, _AIM = 0.65, 0.78
_FIRST_SHARE, _FEWEST_REPLICATES = 1 / 24, 16
# Beyond this M it is too expensive to rank designs finely when all are far from the goal.
_LONG_SERIES = 10_000
_BATCHES, _MOST_BATCHES = 4, 10
# For giving up early, which is tested many times and must not happen by chance.
_SURE = 0.999

# Of the fit that finds the threshold.
_REACH = 8.0
_WINDOW = 3.0
_EXPONENTS = np.geomspace(0.01, 4, 60)
# Information usually adds up, giving an exponent of 1/2. This weak pull towards it matters
# only while the trials say nothing about the slope.
_PENALTY = 0.5 * (np.log(_EXPONENTS / 0.5) / 1.5) ** 2


class Threshold(NamedTuple):
    """Near M, the goal's strength grows as a power. `low` is 0 and `high` inf where unbounded."""

    M: float
    low: float
    high: float
    exponent: float


class Outcome(NamedTuple):
    """The last confirmation, and the threshold that led to it if the goal was reached."""

    confirmation: Trial
    threshold: Threshold | None


@dataclass
class Search:
    """`replicates` is the size of the confirmation; the other stages take shares of it."""

    goal: Goal
    space: Space
    replicates: int
    measure: Measure
    trials: dict[tuple[str, float, int], Trial] = field(default_factory=dict)

    def run(self) -> Outcome:
        """Raise M until some dt comes near the goal, then follow that dt to the goal."""
        most = self.space.most_points
        M = min(_FIRST_M, most)
        while True:
            leader, finished = self._race(M)
            ceiling = min(_LONGEST_STRIDE * M, most)
            if most == M and self._hopeless(leader):
                return self.confirm(leader.dt, [])
            if not finished:
                M = _between(self._predicted(leader, _AIM), 1.5 * M, ceiling)
                continue
            curve = self._locate(leader, ceiling)
            if most == M or ceiling >= find_threshold(self.goal, curve).M:
                return self.confirm(leader.dt, curve)
            M = ceiling  # P levels off at this dt, and another may do better.

    def _race(self, M: int) -> tuple[Trial, bool]:
        """The best dt at this M, and whether M was large enough to be worth the whole race.

        Ever fewer contenders get ever more replicates.
        """
        ladder, last = self.space.ladder(M), self.space.most_points == M
        ranked = self._rank(sorted({*ladder[::2], ladder[-1]}), M, _FIRST_SHARE)
        for kept, share in ((3, 1 / 8), (2, 1 / 4), (2, 1 / 2)):
            if not last and share < 1 / 2 and self._progress(ranked[0]) < _WORTH_RACING:
                return ranked[0], False
            contenders = {trial.dt for trial in ranked[:kept]}
            at = ladder.index(ranked[0].dt)
            lost = last and self._hopeless(ranked[0])
            # The first round skipped every other rung, and a narrow peak may lie on one.
            if share == 1 / 4 or lost:
                contenders.update(ladder[max(at - 1, 0) : at + 2])
            if lost and M > _LONG_SERIES:
                share = _FIRST_SHARE
            ranked = self._rank(sorted(contenders), M, share)
            if len(ladder) == 1 or (last and self._hopeless(ranked[0])):
                break
        return ranked[0], True

    def _locate(self, leader: Trial, ceiling: int) -> list[Trial]:
        """Trials around the threshold, until they enclose its interval or it passes `ceiling`."""
        curve: dict[int, Trial] = {}
        batch, most = self._share(1 / _BATCHES), min(3 * ceiling, self.space.most_points)
        M = _between(self._predicted(leader, 0.9), max(leader.M / 4, FEWEST_POINTS), ceiling)
        for step in range(1, _MOST_BATCHES + 1):
            done = curve[M].replicates if M in curve else 0
            curve[M] = self.trial(LOCATING, leader.dt, M, done + batch)
            if ceiling <= M and self._hopeless(curve[M]):
                break
            found = find_threshold(self.goal, list(curve.values()))
            spread = float(np.clip(math.exp(0.15 / found.exponent), 1.15, 2))
            if step < _BATCHES:
                target = found.M * spread if step % 2 else found.M / spread
            elif ceiling < found.M:
                break
            elif max(curve) < min(found.high, most) or found.high > spread**2 * found.M:
                target = min(found.high, found.M * spread**2)
            elif min(curve) > max(found.M, FEWEST_POINTS):
                target = found.M / spread
            else:
                break
            M = _between(target, max(min(curve) / 3, FEWEST_POINTS), min(3 * max(curve), most))
        return list(curve.values())

    def confirm(self, dt: float, curve: list[Trial]) -> Outcome:
        """Try the upper end of the threshold's interval on new series, and more if they fail."""
        most, least, attempt = self.space.most_points, float(FEWEST_POINTS), 0
        while True:
            found = find_threshold(self.goal, curve) if curve else None
            M, expected = most, False
            if found is not None:
                enough = max(min(found.high, _LONGEST_STRIDE * found.M), least)
                M = self.space.advised(enough)
                expected = found.high <= M
            trial = self.trial(CONFIRMING, dt, M, self._share(1 if expected else 1 / 8))
            if not expected and not self._hopeless(trial):
                trial = self.trial(CONFIRMING, dt, M, self.replicates)
            # Where the search could not vouch for M, the confirmation must do so alone.
            if (trial.p if expected else trial.interval()[0]) >= self.goal.probability:
                found = found or find_threshold(self.goal, [trial])
                return Outcome(trial, found)
            if most == M:
                return Outcome(trial, None)
            attempt += 1
            curve, least = [*curve, trial], M * (1 + 0.02 * 2**attempt)

    def _rank(self, dts: Sequence[float], M: int, share: float) -> list[Trial]:
        """Best first; of equals, the shorter experiment."""
        trials = self._measure(CHOOSING, dts, M, self._share(share))
        return sorted(trials, key=lambda trial: (-trial.p, trial.dt))

    def trial(self, stage: str, dt: float, M: int, replicates: int) -> Trial:
        """Measure one design, with dt shortened to fit the limits."""
        return self._measure(stage, [self.space.shortened(dt, M)], M, replicates)[0]

    def _measure(self, stage: str, dts: Sequence[float], M: int, replicates: int) -> list[Trial]:
        trials = self.measure(stage, dts, M, replicates)
        self.trials.update({(stage, trial.dt, M): trial for trial in trials})
        return trials

    def _share(self, share: float) -> int:
        return min(max(math.ceil(share * self.replicates), _FEWEST_REPLICATES), self.replicates)

    def _progress(self, trial: Trial) -> float:
        """The trial's strength as a share of the goal's."""
        return self.goal.strength(trial.p_below_one) / self.goal.strength(self.goal.probability)

    def _predicted(self, trial: Trial, progress: float) -> float:
        return trial.M * (progress / self._progress(trial)) ** 2

    def _hopeless(self, trial: Trial) -> bool:
        return trial.interval(_SURE)[1] < self.goal.probability


def _between(M: float, least: float, most: int) -> int:
    """M to two digits, so that searches for similar goals meet in the same cells."""
    return min(math.ceil(rounded(max(M, least), 2, up=True)), most)


def find_threshold(goal: Goal, trials: Sequence[Trial]) -> Threshold:
    """Fit a power law to the trials' strengths. It holds only locally, so far ones are dropped."""
    rough = _fit(goal, trials)
    distance = [abs(math.log(trial.M / rough.M)) for trial in trials]
    window = max(math.log(_WINDOW), sorted(distance)[:3][-1])
    near = [trial for trial, far in zip(trials, distance, strict=True) if far <= window]
    return rough if len(near) == len(trials) else _fit(goal, near)


def _fit(goal: Goal, trials: Sequence[Trial]) -> Threshold:
    """Binomial likelihood on a grid, which cannot fail to converge; a 95% profile interval."""
    M, series, p = np.array([(trial.M, trial.series, trial.p) for trial in trials]).T
    crossings = np.geomspace(M.min() / _REACH, M.max() * _REACH, 600)
    growth = (M / crossings[:, None, None]) ** _EXPONENTS[:, None]
    expected = np.clip(goal.p_at(goal.strength(goal.probability) * growth), 1e-9, 1 - 1e-9)
    loglik = (series * (xlogy(p, expected) + xlogy(1 - p, 1 - expected))).sum(-1) - _PENALTY
    profile = loglik.max(axis=1)
    best = profile.argmax()
    inside = np.flatnonzero(profile >= profile[best] - normal_quantile(0.95) ** 2 / 2)
    ends = np.concatenate([[0.0], crossings, [math.inf]])
    return Threshold(
        float(crossings[best]),
        float(ends[inside[0]]),
        float(ends[inside[-1] + 2]),
        float(_EXPONENTS[loglik[best].argmax()]),
    )
