"""Lay out measured series as the filters take them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.observation import layout
from kernels.observation.layout import Record
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate
from sweeps.core.data import Data
from sweeps.core.error_laws import ErrorLaw
from sweeps.models.model import Interval

# A count stands for this much more, so that a zero has a logarithm.
_PSEUDOCOUNT = 0.5
# A value outside the domain is stood in for by one this share of the mean distance inside it.
_INSET = 0.1


class Laid(NamedTuple):
    """A record, and where its times lie on a grid of series by distinct times."""

    record: Record
    kept: NDArray[np.bool_]  # the record lists these in order; its normalisers follow
    gaps: Floats  # between the distinct times
    time_of: NDArray[np.intp]  # the distinct time of each column of the measurements

    def on_grid(self, values: Floats) -> Floats:
        """Values of the record's times as rows, with NaN at the other times."""
        grid = np.full(self.kept.shape, math.nan)
        grid[self.kept] = values[: np.count_nonzero(self.kept)]
        return grid

    def independent(self) -> Record:
        """The record of a process that forgets its state between any two times."""
        origin = self.record.origin
        return self.record._replace(
            origin=np.where(origin == layout.STEP, layout.STATIONARY, origin)
        )


def lay_out(candidate: Candidate, data: Data, with_missing: bool = False) -> Laid:
    """The series as independent runs.

    `with_missing` keeps the times without a measurement, but none before a conditional start.
    """
    law, domain, stationary = (
        candidate.law,
        candidate.model.domain,
        candidate.initial == "stationary",
    )
    y, scale, gaps = data.y, law.scale(data), data.gaps
    present = ~np.isnan(y)
    values, scales = y[present], scale[present]
    rough = (values + _PSEUDOCOUNT) / scales if law.counts else values
    time_of = np.arange(y.shape[1])
    if present.all() and len(y) == 1 and gaps.all():
        kept, first = present, np.arange(len(values) + 1)
        gap, starts = np.concatenate([[1.0], gaps]), first[:1]
    else:
        time_of[1:] = np.cumsum(gaps > 0)
        gaps = gaps[gaps > 0]
        counts = np.add.reduceat(present, np.flatnonzero(np.diff(time_of, prepend=-1)), 1, int)
        kept = counts > 0
        if with_missing:
            kept = np.ones_like(kept) if stationary else np.logical_or.accumulate(kept, axis=1)
        first = np.concatenate([[0], np.cumsum(counts[kept])])
        gap, starts = _joined_gaps(kept, gaps)
        rough = _weighted_means(rough, scales if law.counts else scales**-2.0, first, law)

    origin = np.zeros(len(gap), np.int64)
    origin[starts] = layout.STATIONARY if stationary else layout.FLAT
    rough = _inside(rough, domain)
    if not stationary:
        opening = first[starts]
        own = (values[opening] + _PSEUDOCOUNT) / scales[opening] if law.counts else values[opening]
        inside = (own > domain[0]) & (own < domain[1])
        rough = np.append(rough, np.where(inside, own, rough[starts]))
        origin = np.append(origin, np.full(len(starts), layout.NORMALISER))
        gap, first = (
            np.append(gap, gap[starts]),
            np.append(first, first[-1] + 1 + np.arange(len(starts))),
        )
        values, scales = np.append(values, values[opening]), np.append(scales, scales[opening])
    values = np.rint(values) if law.counts else values
    return Laid(Record(law.noise, origin, gap, rough, first, values, scales), kept, gaps, time_of)


def _joined_gaps(kept: NDArray[np.bool_], gaps: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """The time since the previous kept one, and where each row starts."""
    row, column = np.nonzero(kept)
    starts = np.flatnonzero(np.diff(row, prepend=-1))
    # Summed rather than subtracted, so that equal gaps stay equal.
    leading = np.tile(np.concatenate([[0.0], gaps]), len(kept))
    at = row * kept.shape[1] + column
    gap = np.add.reduceat(leading[: at[-1] + 1], np.concatenate([[0], at[:-1] + 1]))
    gap[starts] = 1.0
    return gap, starts


def _weighted_means(
    values: Floats, weights: Floats, first: NDArray[np.intp], law: ErrorLaw
) -> Floats:
    """Of each time's measurements; interpolated where it has none."""
    measured = np.flatnonzero(np.diff(first))
    opening = first[measured]
    anchor = np.repeat(values[opening], np.diff(first)[measured])
    # Taken about the first one, which a single measurement then equals to the bit.
    offsets = np.log(values / anchor) if law.logarithmic else values - anchor
    mean = np.add.reduceat(weights * offsets, opening) / np.add.reduceat(weights, opening)
    means = values[opening] * np.exp(mean) if law.logarithmic else values[opening] + mean
    return np.interp(np.arange(len(first) - 1), measured, means)


def _inside(x: Floats, domain: Interval) -> Floats:
    low, high = domain
    if low < x.min() and x.max() < high:
        return x
    for end, inward in ((low, 1.0), (high, -1.0)):
        if math.isfinite(end):
            inset = _INSET * min(np.abs(x - end).mean() or 1.0, high - low)
            x = np.where(inward * (x - end) > 0, x, end + inward * inset)
    return x
