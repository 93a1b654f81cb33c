"""Patterns of gaps, and the designs that a user's limits leave for each."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from itertools import groupby
from typing import Any, Self

import numpy as np

from sweeps.checks import check_count, check_number, check_positive
from sweeps.config import values
from sweeps.errors import InputError

Pattern = tuple[float, ...]

EVEN: Pattern = (1.0,)
BURSTS: tuple[Pattern, ...] = ((1.0, 30.0), (1.0,) * 9 + (100.0,))
FEWEST_POINTS = 3
# In units of τ. Outside this range a change of dt adds no information.
_SHORTEST_MEAN_GAP, _LONGEST_GAP = 0.003, 10.0
_LEAST_RANGE = 20
_WIDEST_PATTERN = 1e6
_ROUNDING = 1 + 1e-9


def check_patterns(patterns: Any, bursts: bool) -> list[Pattern]:
    """Even sampling and then the others, each once, and scaled so that its shortest gap is 1."""
    given = [] if patterns is None else patterns
    if not isinstance(given, list | tuple | np.ndarray):
        raise InputError(f"patterns is {patterns!r}; give lists of gaps, as [[1, 1, 1, 50]].")
    checked = [EVEN]
    for pattern in given:
        gaps = check_positive("A gap in patterns", pattern)
        if gaps.ndim != 1 or not 0 < gaps.size <= values.MOST_AXIS_VALUES:
            raise InputError(
                f"patterns holds {str(pattern)[:60]}; give lists of 1 to "
                f"{values.MOST_AXIS_VALUES:,} gaps, as [[1, 1, 1, 50]]."
            )
        if gaps.max() > _WIDEST_PATTERN * gaps.min():
            raise InputError(
                f"A pattern has gaps of {gaps.min():g} and {gaps.max():g}; keep them within "
                f"a factor of {_WIDEST_PATTERN:,.0f}."
            )
        scaled = tuple(values.number(float(gap)) for gap in gaps / gaps.min())
        checked.append(EVEN if max(scaled) == 1 else scaled)
    return list(dict.fromkeys([*checked, *(BURSTS if bursts else ())]))


def pattern_name(pattern: Pattern) -> str:
    """ "even", or the gaps with their repeats counted, as in "1x9,100"."""
    runs = [(gap, len(list(run))) for gap, run in groupby(pattern)]
    name = ",".join(f"{gap:g}x{count}" if count > 1 else f"{gap:g}" for gap, count in runs)
    return "even" if pattern == EVEN else name


def span(pattern: Pattern, M: int) -> float:
    """The time from the first of M points to the last, in units of dt."""
    cycles, rest = divmod(M - 1, len(pattern))
    return cycles * sum(pattern) + sum(pattern[:rest])


def rounded(value: float, digits: int, *, up: bool) -> float:
    """`value` to so many significant digits, in one direction."""
    exact = Decimal(f"{value:.12g}")
    unit = Decimal(1).scaleb(exact.adjusted() - digits + 1)
    return float(exact.quantize(unit, ROUND_CEILING if up else ROUND_FLOOR))


@dataclass(frozen=True)
class Limits:
    """What the experiment can afford, in the models' unit of time."""

    max_M: int
    max_duration: float = math.inf
    min_dt: float = 0.0
    max_dt: float = math.inf

    @classmethod
    def of(cls, max_M: int, **times: float | None) -> Self:
        """Checked limits; None is no limit."""
        if check_count("max_M", max_M, FEWEST_POINTS) > values.LONGEST_SERIES:
            raise InputError(f"max_M is {max_M:,}; give at most {values.LONGEST_SERIES:,}.")
        given = {
            name: float(f"{check_number(name, value, positive=True):.12g}")
            for name, value in times.items()
            if value is not None
        }
        limits = cls(int(max_M), **given)
        if limits.min_dt > limits.max_dt:
            raise InputError(f"min_dt is {limits.min_dt:g}; give at most max_dt.")
        return limits

    def allowing(self, exposure: float) -> Self:
        """With no gap shorter than an exposure of fixed length."""
        if not self.min_dt < exposure < math.inf:
            return self
        if exposure > self.max_dt:
            raise InputError(
                f'The exposure, {exposure:g}, is longer than max_dt. Give at most that, or "full".'
            )
        return replace(self, min_dt=values.number(exposure))

    def most_points(self, pattern: Pattern) -> int:
        """The largest M that they allow."""
        most = bisect_right(
            range(1, self.max_M + 1),
            self.max_duration * _ROUNDING,
            key=lambda M: self.min_dt * span(pattern, M),
        )
        if most < FEWEST_POINTS:
            raise InputError(
                f"max_duration {self.max_duration:g} holds fewer than {FEWEST_POINTS} points at "
                f"min_dt {self.min_dt:g} (schedule: {pattern_name(pattern)}). Relax either."
            )
        return most

    def __str__(self) -> str:
        parts = {
            f"M ≤ {self.max_M:,}": True,
            f"duration ≤ {self.max_duration:g}": self.max_duration < math.inf,
            f"dt ≥ {self.min_dt:g}": self.min_dt > 0,
            f"dt ≤ {self.max_dt:g}": self.max_dt < math.inf,
        }
        return ", ".join(text for text, applies in parts.items() if applies)


@dataclass(frozen=True)
class Space:
    """The designs to choose from: one pattern, within limits, around the models' `taus`."""

    pattern: Pattern
    limits: Limits
    taus: Sequence[float]

    @property
    def most_points(self) -> int:
        return self.limits.most_points(self.pattern)

    def shortened(self, dt: float, M: int) -> float:
        """`dt`, or the nearest that the limits allow with M points."""
        filling = self.limits.max_duration / span(self.pattern, M)
        if dt > filling * _ROUNDING:
            dt = rounded(filling, 3, up=False)
        return max(min(dt, self.limits.max_dt), self.limits.min_dt)

    def advised(self, M: float) -> int:
        """M rounded up to a number that is easy to say, as far as the limits allow."""
        most = self.most_points
        return min(math.ceil(rounded(min(M, most), 2 if M < 100 else 3, up=True)), most)

    def ladder(self, M: int) -> list[float]:
        """The values of dt to try: both ends of its range, and 1, 2, 5, 10, ... between them."""
        top = self.shortened(rounded(_LONGEST_GAP * max(self.taus), 1, up=True), M)
        useful = _SHORTEST_MEAN_GAP * min(self.taus) / float(np.mean(self.pattern))
        bottom = max(rounded(min(useful, top / _LEAST_RANGE), 1, up=False), self.limits.min_dt)
        decades = range(math.floor(math.log10(bottom)), math.ceil(math.log10(top)))
        rungs = (float(f"{digit}e{decade}") for decade in decades for digit in (1, 2, 5))
        return sorted({bottom, top, *(dt for dt in rungs if 1.3 * bottom < dt < top / 1.3)})
