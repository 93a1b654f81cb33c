"""What one fit sees, cut from the labelled array of measured series."""

import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweeps.checks import gaps_between
from sweeps.core.error_laws import ErrorLaw, Observation
from sweeps.engines.filtering import States
from sweeps.estimate.candidates import Candidate
from sweeps.verdicts.series import Floats

POOLED = "pooled"
# The coordinates that measured series may come with, and the fields of a sample for them.
EXTRAS = ("depth", "error_bars")


class Sample(NamedTuple):
    """A row per series (several if pooled), NaN where missing, and the gaps between columns.

    A gap of 0 repeats a measurement. `depth` and `error_bars` are shaped like `x`.
    """

    x: Floats
    gaps: Floats
    depth: Floats | None = None
    error_bars: Floats | None = None

    @property
    def points(self) -> int:
        return int((~np.isnan(self.x)).sum())

    @property
    def on_state_scale(self) -> Floats:
        """The values in the unit of the hidden state: counts are divided by their depth."""
        return self.x if self.depth is None else self.x / self.depth

    def key(self, seed: int) -> list[int]:
        """What seeds the draws: the values' order, which is the same under any name and unit."""
        order = np.argsort(self.x[~np.isnan(self.x)], kind="stable")
        return [seed, zlib.crc32(order.astype("<i8").tobytes())]

    def observation(self, law: ErrorLaw) -> Observation:
        return Observation(law, 1.0 if self.depth is None else self.depth, self.error_bars)

    def states(self, candidate: Candidate, params: Mapping[str, float], initial: str) -> States:
        """The hidden states behind these points, at given parameters."""
        seen = self.observation(candidate.law)
        return States(candidate.model, params, self.x, self.gaps, seen, initial)

    def cut(self, take: Callable[[Floats], Floats], gaps: Floats) -> "Sample":
        """The points that `take` picks from an array like `x`, which lie `gaps` apart."""
        depth, bars = (None if a is None else take(a) for a in (self.depth, self.error_bars))
        return Sample(np.ascontiguousarray(take(self.x)), gaps, depth, bars)

    def part(self, start: int, stop: int) -> "Sample":
        """The points from `start` up to `stop`, counted row by row."""
        present = ~np.isnan(self.x)
        rank = np.cumsum(present).reshape(self.x.shape) - 1
        kept = present & (rank >= start) & (rank < stop)
        first, last = np.flatnonzero(kept.any(axis=0))[[0, -1]]
        return self.cut(
            lambda a: np.where(kept, a, np.nan)[kept.any(axis=1), first : last + 1],
            self.gaps[first:last],
        )

    def transitions(self) -> tuple[Floats, Floats, Floats]:
        """The start, end and duration of every transition, row by row."""
        rows, columns = np.nonzero(~np.isnan(self.x))
        joined = rows[1:] == rows[:-1]
        x = self.x[rows, columns]
        before, after = columns[:-1][joined], columns[1:][joined]
        t = np.concatenate([[0.0], np.cumsum(self.gaps)])
        gaps = np.where(after == before + 1, self.gaps[before], t[after] - t[before])
        return x[:-1][joined], x[1:][joined], gaps


def whole(data: xr.DataArray) -> Sample:
    """All values of `data` with their depths and error bars, before any gaps are known."""
    depth, bars = (
        data[name].broadcast_like(data).values if name in data.coords else None for name in EXTRAS
    )
    return Sample(data.values, np.empty(0), depth, bars)


def each_sample(data: xr.DataArray) -> dict[str, Sample]:
    """Every series by name, without its missing points. Members of a pool are one sample."""
    if "member" in data.dims:
        return {POOLED: pooled_sample(data)}
    everything, times = whole(data), np.broadcast_to(data["t"].values, data.shape)
    samples = {}
    for row, name in enumerate(data["series"].values):
        present = ~np.isnan(everything.x[row])
        samples[str(name)] = _at(everything, np.s_[row : row + 1, present], times[row, present])
    return samples


def pooled_sample(data: xr.DataArray) -> Sample:
    """All series as one sample, without the times at which none was measured."""
    used = ~np.isnan(data.values).all(axis=0)
    return _at(whole(data), np.s_[:, used], data["t"].values[used])


def _at(everything: Sample, where: Any, t: Floats) -> Sample:
    return everything.cut(lambda values: values[where], gaps_between(t, repeats=True))
