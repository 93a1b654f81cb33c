"""A surrogate for any model and error law, cheap enough to search on a grid.

In the chart, the state is an Ornstein–Uhlenbeck process with a given mean, variance and rate, and
z is that state plus normal error of variance V = V₀ + σ²V₁.
"""

import math

import numpy as np

from kernels.chart import from_chart
from kernels.jit import Floats, entry
from kernels.layout import Sde
from kernels.observation import layout
from kernels.observation.gaussian import new_chain, run_filter, run_smoother
from kernels.observation.guess import linearise_noise
from kernels.observation.layout import LEAST_SIGMA, Record
from kernels.simd.arrays import load_from, store_from
from kernels.simd.elementary import exp
from kernels.simd.lanes import WIDTH
from kernels.transitions import charted


@entry
def as_normal(sde: Sde, record: Record) -> Floats:
    """Rows of z, V₀ and V₁."""
    s, chain = charted(sde, record.rough), new_chain(len(record.gap))
    rows = np.empty((3, len(s)))
    for row in range(1, 3):
        linearise_noise(sde, record, 1.0 if row == 2 else LEAST_SIGMA, s, chain)
        for i in range(len(s)):
            rows[row, i] = chain.V[i] - (rows[1, i] if row == 2 else 0.0)
            # A measurement outside the domain counts as its rough value.
            rows[0, i] = chain.z[i] if abs(chain.z[i] - s[i]) < 1.0 else s[i]
    return rows


@entry
def survey(sde: Sde, record: Record, normal: Floats, grid: Floats, shocks: Floats) -> Floats:
    """log L for each row of mean, variance, rate and σ².

    Given normal `shocks`, one for each time, it is instead a path of x drawn under the last row.
    """
    times = len(record.gap)
    chain, values = new_chain(times), np.empty(len(grid))
    for row in range(len(grid)):
        mean, variance, rate, square = grid[row, 0], grid[row, 1], grid[row, 2], grid[row, 3]
        if row == 0 or rate != grid[row - 1, 2]:
            for start in range(0, times, WIDTH):
                store_from(chain.F, start, exp(-rate * load_from(record.gap, start)))
        for i in range(times):
            F = chain.F[i] if record.origin[i] == layout.STEP else 0.0
            chain.F[i], chain.b[i], chain.Q[i] = F, mean * (1.0 - F), variance * (1.0 - F * F)
            chain.z[i], chain.V[i] = normal[0, i], normal[1, i] + square * normal[2, i]
        value = run_filter(chain, shocks[:0])
        values[row] = -math.inf if math.isnan(value) else value
    if len(shocks) == 0:
        return values
    run_smoother(chain, shocks)
    path = np.empty(times)
    for start in range(0, times, WIDTH):
        store_from(path, start, from_chart(sde, load_from(chain.m, start)))
    return path
