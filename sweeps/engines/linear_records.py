"""Lay out the series of a linear system as its kernels take them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.linear.layout import FIRST_GAP, ORIGIN, START, Record
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate
from sweeps.core.data import Data
from sweeps.errors import InputError
from sweeps.models.systems import derived_system

# A flat start has this many times the variance of a typical step. With an exposure it is added
# twice and subtracted again, so a huge one would leave only rounding.
_FLAT, _FLAT_IF_EXPOSED = 1e12, 1e6
# An exposure within this share of its gap fills it: both may have been rounded.
_FILLS = 1e-6


class Laid(NamedTuple):
    """A record, and where the data lie in it."""

    record: Record
    origins: Floats  # over (series, variable)
    kept: NDArray[np.bool_]  # over (series, t): the times that have a row
    rows: NDArray[np.intp]  # of those times
    gap: Floats  # before each of them; NaN for the first of a series
    time: Floats  # of every row
    series: NDArray[np.intp]  # likewise

    def on_grid(self, values: Floats) -> Floats:
        """From over (row, variable) to over (series, variable, t), with NaN at the other times."""
        grid = np.full((*self.kept.shape, values.shape[1]), math.nan)
        grid[self.kept] = values[self.rows]
        return grid.swapaxes(1, 2)


def in_chart(candidate: Candidate, x: Floats) -> Floats:
    """s for x, which has the first variables along its last axis."""
    logarithmic = derived_system(candidate.model.equations).logarithmic[: x.shape[-1]]
    return np.log(x, out=x.copy(), where=logarithmic) if logarithmic.any() else x


def from_chart(candidate: Candidate, s: Floats) -> Floats:
    """x for s, over (series, variable, t)."""
    logarithmic = derived_system(candidate.model.equations).logarithmic[:, None]
    with np.errstate(over="ignore"):
        return np.exp(s, out=s.copy(), where=logarithmic)


def lay_out(candidate: Candidate, data: Data, kept: NDArray[np.bool_] | None = None) -> Laid:
    """The series as independent runs, at the times `kept`; by default, at those measured."""
    model, law, names = candidate.model, candidate.law, candidate.parameters.names
    present = data.present.swapaxes(1, 2)
    kept = np.asarray(present.any(axis=2)) if kept is None else kept
    series, column = np.nonzero(kept)
    opens = np.ones(len(series), bool)
    opens[1:] = series[1:] != series[:-1]
    gap = _gaps(data, column, opens)
    exposures = _exposures(candidate, data, gap, opens)
    rows, step, gaps = _steps(gap, opens, exposures)
    # A row without a measurement lies where the next one's exposure begins.
    following = np.repeat(np.arange(len(rows)), np.diff(rows, prepend=-1))
    time = (data.t[column] - (0.0 if exposures is None else exposures))[following]
    time[rows] = data.t[column]

    values = in_chart(candidate, data.values.swapaxes(1, 2)[kept])
    y, scale, flat = np.zeros((3, len(step), values.shape[1]))
    y[:], y[rows] = math.nan, values
    bars = data.error_bars
    scale[rows] = np.where(present[kept], 1.0 if bars is None else bars.swapaxes(1, 2)[kept], 0.0)
    settling = np.ones(len(model.variables), bool)
    origins = np.zeros((np.count_nonzero(opens), len(settling)))
    if candidate.initial == "conditional":
        settling[: y.shape[1]] = False
        for j, own in enumerate(values.T):
            at = np.flatnonzero(~np.isnan(own))
            run = np.cumsum(opens)[at] - 1
            first = np.diff(run, prepend=-1) > 0
            # A variable waits at its first value until that is measured.
            origins[:, j] = own[at].mean() if len(at) else 0.0
            origins[run[first], j] = own[at[first]]
            moves = np.diff(own[at])
            size = np.mean(moves**2) if moves.any() else 1.0
            flat[rows[at[first]], j] = (_FLAT_IF_EXPOSED if candidate.exposure else _FLAT) * size
    laws = (law.of(variable) for variable in model.measured)
    sizes = np.array([names.index(name) if own.has_sigma else -1 for own, name in laws])
    kind = _kinds(step, np.where(flat > 0, -scale, scale))
    record = Record(gaps, step, kind, y, scale, flat, sizes, settling, candidate.exposure > 0)
    return Laid(record, origins, kept, rows, gap, time, series[following])


def _gaps(data: Data, column: NDArray[np.intp], opens: NDArray[np.bool_]) -> Floats:
    """The time since the last kept one. Even gaps over as many columns are equal to the bit."""
    gap, earlier = np.full(len(column), math.nan), column[:-1][~opens[1:]]
    later = column[~opens]
    spans = (later - earlier) * data.step if data.step > 0 else data.t[later] - data.t[earlier]
    gap[~opens] = np.where(later == earlier + 1, data.gaps[earlier], spans)
    return gap


def _exposures(
    candidate: Candidate, data: Data, gap: Floats, opens: NDArray[np.bool_]
) -> Floats | None:
    """That of each time. A full one of a first point lasts as long as that of the second."""
    if not candidate.exposure:
        return None
    shortest = gap[~opens].min(initial=math.inf)
    if shortest == 0 or math.inf > candidate.exposure > shortest * (1 + _FILLS):
        remedy = 'Give at most that, or "full"' if shortest else "Merge the repeated times"
        raise InputError(
            f"The exposure, {candidate.exposure:g}, is longer than the gap of {shortest:g} between "
            f"two measurements, so they would overlap. {remedy}."
        )
    if candidate.exposure < math.inf:
        return np.full(len(gap), candidate.exposure)
    if not data.gaps.any():
        raise InputError(
            'A "full" exposure needs two times, to know how long it is. Give a number.'
        )
    full = np.where(opens, np.append(gap[1:], math.nan), gap)
    return np.where(np.isnan(full), data.gaps[data.gaps > 0].min(), full)


def _steps(
    gap: Floats, opens: NDArray[np.bool_], exposure: Floats | None
) -> tuple[NDArray[np.intp], NDArray[np.int64], Floats]:
    """Each time's row, every row's step, and the distinct gaps.

    Before an exposure comes a row without a measurement, at which the mean starts afresh.
    """
    waits = np.zeros(len(gap), bool) if exposure is None else ~(gap <= exposure * (1 + _FILLS))
    rows = np.cumsum(1 + opens + waits) - 1
    length = np.full(rows[-1] + 1 if len(rows) else 0, math.nan)
    length[rows] = gap
    if exposure is not None:
        length[rows[waits]], length[rows[waits] - 1] = exposure[waits], (gap - exposure)[waits]
    moves, step = ~np.isnan(length), np.full(len(length), START)
    gaps, which = distinct(length[moves])
    step[moves], step[(rows - waits - 1)[opens]] = FIRST_GAP + which, ORIGIN
    return rows, step, gaps


def distinct(values: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """np.unique, without sorting where they are all alike, as they mostly are."""
    if (values == values[:1]).all():
        return values[:1].copy(), np.zeros(len(values), np.intp)
    return np.unique(values, return_inverse=True)


def _kinds(step: NDArray[np.int64], scale: Floats) -> NDArray[np.int64]:
    """A number below len(step) for each combination of a step and of how the row is measured."""
    kind = step - ORIGIN
    for column in scale.T:
        # Rows of origins and of first points are few, so the later ones are looked at alone.
        usual = column == column[-1:]
        which = np.zeros(len(column), np.int64)
        which[~usual] = 1 + distinct(column[~usual])[1]
        kind = kind * (which.max(initial=0) + 1) + which
        if kind.max(initial=0) >= len(kind):
            kind = np.unique(kind, return_inverse=True)[1]
    return kind
