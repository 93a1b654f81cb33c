"""Measurements as plain arrays: the one form in which every engine gets its series."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweeps.checks import Floats, gaps_between
from sweeps.errors import InputError

# What a measurement may come with. Each is a field of `Data`, and a coordinate of read series.
PRECISIONS = ("depth", "error_bars")


class Transitions(NamedTuple):
    """Neighbouring measurements: their flat positions in the values, and the time between them."""

    before: NDArray[np.intp]
    after: NDArray[np.intp]
    gaps: Floats


class Covariate(NamedTuple):
    """An outside driver at its own times, with one row for all series or one for each."""

    t: Floats
    values: Floats

    def at(self, t: Floats, series: NDArray[np.intp]) -> Floats:
        """Interpolated linearly, also across missing values, at the times t of these series."""
        found = np.empty(len(t))
        for row in np.unique(series) if len(self.values) > 1 else [0]:
            own, known = (series == row) | (len(self.values) == 1), ~np.isnan(self.values[row])
            found[own] = np.interp(t[own], self.t[known], self.values[row, known])
        return found


@dataclass(frozen=True, eq=False)
class Data:
    """`values` over (series, variable, t), with NaN for a missing point, at the times `t`.

    `gaps` lie between the times, free of their rounding; one of 0 repeats a measurement.
    `depth` and `error_bars` are shaped like the values.
    """

    values: Floats
    t: Floats
    gaps: Floats
    depth: Floats | None = None
    error_bars: Floats | None = None
    covariates: Mapping[str, Covariate] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        y: ArrayLike,
        *,
        t: ArrayLike | None = None,
        gaps: ArrayLike | None = None,
        depth: ArrayLike | None = None,
        error_bars: ArrayLike | None = None,
    ) -> Self:
        """Series of one variable, in the rows of y. Gaps alone count the time from 0."""
        rows = np.atleast_2d(np.asarray(y, dtype=float))
        gaps = gaps_between(t, repeats=True) if gaps is None else np.asarray(gaps, dtype=float)
        t = np.append(0.0, gaps.cumsum()) if t is None else np.asarray(t, dtype=float)
        counted, bars = (
            None if each is None else np.broadcast_to(np.asarray(each, float), rows.shape)[:, None]
            for each in (depth, error_bars)
        )
        return cls(rows[:, None], t, gaps, counted, bars)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, series: Any) -> Self:
        """Some of the series, by a slice, positions or a mask; or one, by its position."""
        rows = slice(series, series + 1) if isinstance(series, int | np.integer) else series
        return self.cut(lambda each: each[rows], self.t, self.gaps).with_covariates_of(rows)

    def with_covariates_of(self, rows: Any) -> Self:
        """Those that differ between series keep these rows."""
        own = {
            name: each._replace(values=each.values[rows])
            for name, each in self.covariates.items()
            if len(each.values) > 1
        }
        return replace(self, covariates={**self.covariates, **own}) if own else self

    def covariate(self, name: str) -> Covariate:
        if name not in self.covariates:
            raise InputError(
                f'The model needs the covariate {name}. Give covariates={{"{name}": values}}.'
            )
        return self.covariates[name]

    @property
    def y(self) -> Floats:
        """The values of a single variable, over (series, t)."""
        return self.values.squeeze(1)

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.values)

    @property
    def points(self) -> int:
        return int(np.count_nonzero(self.present))

    @property
    def precisions(self) -> tuple[str, ...]:
        """Those of `PRECISIONS` that it has."""
        return tuple(name for name in PRECISIONS if getattr(self, name) is not None)

    @cached_property
    def transitions(self) -> Transitions:
        """Those of each series and variable in turn, across any missing points."""
        at = np.flatnonzero(self.present)
        row, column = np.divmod(at, len(self.t))
        joined = row[1:] == row[:-1]
        start, end = column[:-1][joined], column[1:][joined]
        gaps = np.where(end == start + 1, self.gaps[start], self.t[end] - self.t[start])
        return Transitions(at[:-1][joined], at[1:][joined], gaps)

    @property
    def step(self) -> float:
        """The one gap of evenly spaced times, whether or not all are measured; else NaN."""
        return float(self.gaps[0]) if len(self.gaps) and not np.ptp(self.gaps) else math.nan

    @cached_property
    def common_step(self) -> float:
        """The shortest gap, if all are multiples of it, so that cycles have aliases; else NaN."""
        if not len(gaps := self.gaps[self.gaps > 0]):
            return math.nan
        multiples = gaps / gaps.min()
        return float(gaps.min()) if abs(multiples - multiples.round()).max() < 1e-3 else math.nan

    def as_variables(self, count: int) -> Self:
        """Every `count` series of one variable in turn, as the variables of one series."""
        return self.cut(lambda each: each.reshape(-1, count, len(self.t)), self.t, self.gaps)

    @property
    def repeats(self) -> NDArray[np.bool_]:
        """For each series, whether it is measured more than once at some time."""
        found = np.zeros(len(self), bool)
        if not self.gaps.all():
            before, _, gaps = self.transitions
            found[before[gaps == 0] // self.values[0].size] = True
        return found

    def on_state_scale(self) -> Self:
        """In the unit of the hidden state: counts are divided by their depth."""
        if self.depth is None:
            return self
        return replace(self, values=self.values / self.depth, depth=None)

    def cut(self, take: Callable[[Floats], Floats], t: Floats, gaps: Floats) -> Self:
        """The points that `take` picks from an array like the values, which lie at the times t."""
        depth, bars = (None if a is None else take(a) for a in (self.depth, self.error_bars))
        return type(self)(take(self.values), t, gaps, depth, bars, self.covariates)

    def compact(self) -> Self:
        """Without the times at which nothing is measured. At least one time stays."""
        kept = self.present.reshape(-1, len(self.t)).any(axis=0)
        if kept.all():
            return self
        kept = kept if kept.any() else np.arange(len(self.t)) == 0
        t = self.t[kept]
        return self.cut(lambda each: each[..., kept], t, gaps_between(t, repeats=True))

    def part(self, start: int, stop: int) -> Self:
        """The points from `start` up to `stop`, counted series by series and time by time."""
        by_time = self.present.swapaxes(1, 2)
        rank = np.cumsum(by_time).reshape(by_time.shape).swapaxes(1, 2) - 1
        kept = self.present & (rank >= start) & (rank < stop)
        rows, (first, last) = kept.any(axis=(1, 2)), np.flatnonzero(kept.any(axis=(0, 1)))[[0, -1]]
        return self.cut(
            lambda each: np.where(kept, each, np.nan)[rows, :, first : last + 1],
            self.t[first : last + 1],
            self.gaps[first:last],
        ).with_covariates_of(rows)
