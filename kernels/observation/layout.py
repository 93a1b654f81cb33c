"""What the filters are told, and what they give back. Importing this compiles nothing."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Where the state at a time comes from: the time before, the stationary density, or a flat one.
# A NORMALISER is a flat start with one measurement, whose likelihood is divided out.
STEP, STATIONARY, FLAT, NORMALISER = range(4)

# What a filter is asked: log L on the windows as they stand; log L on new windows; the same with
# its error, in `out[0, 0]`; windows for the states' densities; and those densities.
REUSE, PLAN, CHECK, WIDEN, STATES = range(5)
# Rows of `out` for STATES. The lattice has a column for each node, and Kalman's recursion for each
# time. TERM has each time's log predictive density in its first columns.
TERM, NODE, FILTERED, SMOOTHED = range(4)
FILTERED_MEAN, FILTERED_VARIANCE, SMOOTHED_MEAN, SMOOTHED_VARIANCE = range(1, 5)
STATE_ROWS = 5

# The promised error of log L.
TOLERANCE = 1e-3
# Error this small is none, to rounding, in any sensible unit; its square does not underflow.
LEAST_SIGMA = 1e-100


class Noise(NamedTuple):
    """A family of error laws with size σ. Each measurement also has its own scale c.

    Counts have the mean m = c·x and the variance m + (σm)². Otherwise y, or log y, is normal about
    x, or log x, with the standard deviation σ·c, times √x if `root`.
    """

    counts: bool
    logarithmic: bool
    root: bool


def as_normal_error(noise: Noise, y: Any, c: Any, sigma: float, x: Any) -> tuple[Any, Any]:
    """A measurement as a normal one of a state near x: its distance from x, and its variance.

    It takes numbers or arrays, and the kernels compile it.
    """
    if noise.counts:
        return y / c - x, x / c + (sigma * x) ** 2
    if noise.logarithmic:
        return x * np.log(y / x), (sigma * c * x) ** 2
    return y - x, (sigma * c) ** 2 * (x if noise.root else 1.0)


class Record(NamedTuple):
    """Measurements, of one series or several end to end. Time i has those from `first[i]` on."""

    noise: Noise
    origin: Ints  # STEP, STATIONARY, FLAT or NORMALISER
    gap: Floats
    rough: Floats  # an x inside the domain: the weighted mean of the measurements, if that is
    first: Ints  # with one more entry, for the end
    y: Floats
    scale: Floats


class Windows(NamedTuple):
    """The nodes of each time: s = spacing·(lowest + j), for j below `length`.

    A window of one node stands for a measurement so sharp that the state is `Record.rough`.
    """

    lowest: Floats
    spacing: Floats
    length: Ints
    tails: Ints  # bit 0, or 1: the lowest, or highest, node also stands for all beyond it
    route: Floats  # how the step to this time is computed; see `propagation`
    spent: Floats  # one number: the expensive pairs of all passes on these windows; see `budget`


def new_windows(times: int) -> Windows:
    floats, ints = np.zeros((3, times)), np.zeros((2, times), np.int64)
    return Windows(floats[0], floats[1], ints[0], ints[1], floats[2], np.zeros(1))
