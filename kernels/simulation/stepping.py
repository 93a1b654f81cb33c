"""Simulate any model: follow its paths in y, where the noise is 1, and convert them to x."""

import math

import numpy as np

from kernels.chart import from_chart, to_chart
from kernels.jit import Floats, entry, lean
from kernels.layout import Sde
from kernels.simd.arrays import load_from, store_from
from kernels.simd.lanes import WIDTH, broadcast, lane, where_less
from kernels.simulation.coordinates import quantile, replace_y_by_s, y_at
from kernels.simulation.generator import STATE_WORDS, State, put_stream, reseed, take_stream
from kernels.simulation.scheme import advance
from kernels.simulation.tables import Tables
from kernels.simulation.vectorised import advance_lanes, longest_vectorised_gap

# A path that is alive stays this far above an end at 0.
_TINY = 1e-300


@lean
def _follow(
    rng: np.random.Generator,
    state: State,
    streams: State,
    tables: Tables,
    gaps: Floats,
    y: Floats,
    paths: Floats,
) -> bool:
    """Fill up to sixteen paths, which start at y. False if one cannot be followed."""
    longest = longest_vectorised_gap(tables, len(paths))
    for column in range(len(gaps) + 1):
        alone = column > 0 and not gaps[column - 1] < longest
        if column > 0 and not alone:
            advance_lanes(rng, state, streams, tables, y, len(paths), gaps[column - 1])
        for row in range(len(paths)):
            if alone:
                take_stream(state, streams, row)
                y[row] = advance(rng, tables, y[row], gaps[column - 1])
                put_stream(state, streams, row)
            if math.isnan(y[row]):
                return False
            paths[row, column] = y[row]
    return True


@lean
def _replace_s_by_x(sde: Sde, path: Floats) -> None:
    """Only an infinite s gives an end of the domain."""
    lowest = max(np.nextafter(sde.low, math.inf), sde.low + _TINY)
    highest = np.nextafter(sde.high, -math.inf)
    for start in range(0, len(path), WIDTH):
        s = load_from(path, start)
        x = from_chart(sde, s)
        x = where_less(x, highest, where_less(lowest, x, x, lowest), highest)
        ends = where_less(s, 0.0, sde.low, sde.high)
        store_from(path, start, where_less(abs(s), math.inf, x, ends))


@entry
def sample_by_steps(
    rng: np.random.Generator,
    state: State,
    sde: Sde,
    tables: Tables,
    gaps: Floats,
    seeds: State,
    x0: Floats,
) -> Floats:
    """Series of shape (seeds, gaps + 1); a NaN in x0 is a stationary start.

    A path that leaves the domain stays at that end. If one cannot be followed, there are no rows.
    """
    series = np.empty((len(seeds), len(gaps) + 1))
    streams, y = np.zeros((STATE_WORDS, WIDTH), np.uint64), np.zeros(WIDTH)
    for first in range(0, len(seeds), WIDTH):
        paths, starts = series[first : first + WIDTH], x0[first : first + WIDTH]
        for row in range(len(paths)):
            reseed(state, seeds[first + row])
            if math.isnan(starts[row]):
                y[row] = quantile(tables, rng.random())
            else:
                y[row] = y_at(tables, lane(to_chart(sde, broadcast(starts[row])), 0))
            put_stream(state, streams, row)
        if not _follow(rng, state, streams, tables, gaps, y, paths):
            return series[:0]
        for row in range(len(paths)):
            replace_y_by_s(tables, paths[row])
            _replace_s_by_x(sde, paths[row])
            if not math.isnan(starts[row]):
                paths[row, 0] = starts[row]
    return series
