"""What the kernels for linear systems are told. Importing this compiles nothing.

The system has n variables, of which the first q are measured. With an exposure, the q means over
the last step follow them, so that a state has N = n + q entries and not n.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# The steps of a series: a given state, then the way from there to the first time, then gaps.
ORIGIN, START, FIRST_GAP = -1, 0, 1
# Columns of `Passes.nodes` and of `Passes.edges`.
MADE_AT, PARENT, USES, LAST_EDGE = range(4)
KIND, TARGET, EARLIER_EDGE = range(3)


class Linear(NamedTuple):
    """A program from θ to the entries of [A | b] and [Σ | 0], and to their derivatives."""

    program: Ints
    place: Ints  # of each output, in an array of shape (2, n, n + 1)
    parameter: Ints  # that each output is the derivative by; -1 for the entry itself
    variables: int
    parameters: int  # θ may go on with those of the error


class Record(NamedTuple):
    """Series end to end, a row for each step. Rows of one `kind` differ in their values alone."""

    gaps: Floats  # the distinct ones, ascending
    step: Ints  # ORIGIN, START, or FIRST_GAP plus a position in `gaps`
    kind: Ints
    y: Floats  # over (row, q), with NaN where nothing is measured
    scale: Floats  # the error's standard deviation is σ·scale
    flat: Floats  # a huge variance, added where the likelihood is conditional on y; else 0
    size: Ints  # the position of each measured variable's σ in θ, or -1
    settling: NDArray[np.bool_]  # the variables that START brings to stationarity; the rest stay
    exposed: bool


class Forcing(NamedTuple):
    """The entries of b that depend on time, on pieces of the gaps. They then count only here."""

    terms: Linear  # from θ, t and the covariates; a `place` is a position in `variables`
    variables: Ints  # those that are forced
    inputs: Floats  # t and the covariates, over (input, node and piece)
    basis: Floats  # from the values at the nodes to the derivatives at the start of a unit piece
    lengths: Floats  # the distinct ones, ascending
    length: Ints  # each piece's position there
    first: Ints  # each row's first piece, and then the number of pieces


_INTS = np.empty(0, np.int64)
UNFORCED = Forcing(
    Linear(_INTS, _INTS, _INTS, 0, 0),
    _INTS,
    np.empty((0, 0)),
    np.empty((0, 0)),
    np.empty(0),
    _INTS,
    _INTS,
)


class Steps(NamedTuple):
    """Each step takes s to F·(s, 1) + N(0, Q). F has the shape (steps, N, n + 1)."""

    F: Floats
    Q: Floats


class Passes(NamedTuple):
    """Room for the filter. Rows that have the same covariances share a node."""

    m: Floats  # the filtered mean of each row; given for an ORIGIN
    v: Floats  # its innovations
    offsets: Floats  # what a forcing adds to m as it is predicted; without one, no rows
    offsets_bar: Floats
    node: Ints
    nodes: Ints
    edges: Ints  # from a node, by the kind of the next row, to the next node
    latest: Ints  # the newest node of each kind
    predicted: Floats  # the covariance before the measurements
    P: Floats  # and after them
    K: Floats  # the gain of each measurement
    S: Floats  # the variance of its innovation; 1 if it is not scored
    weight: Floats  # 1/S; 0 if it is not scored
    P_bar: Floats
    K_bar: Floats
    S_bar: Floats
    steps: Steps
    bars: Steps  # their gradient


class Problem(NamedTuple):
    """All that the likelihood takes besides θ, for one thread to use."""

    model: Linear
    record: Record
    forcing: Forcing
    passes: Passes


def new_steps(record: Record, n: int) -> Steps:
    count, N = FIRST_GAP + len(record.gaps), n + record.y.shape[1] * record.exposed
    return Steps(np.zeros((count, N, n + 1)), np.zeros((count, N, N)))


def new_passes(record: Record, origins: Floats, forced: bool = False) -> Passes:
    """For series that start at the rows of `origins`. Room that is never used costs no memory."""
    (rows, q), n = record.y.shape, origins.shape[1]
    N = n + q * record.exposed
    m = np.zeros((rows, N))
    m[record.step == ORIGIN, :n] = origins
    counts = (np.empty(shape, np.int64) for shape in (rows, (rows, 4), (rows, 3), rows))
    shapes = (N, N), (N, N), (q, N), (q,), (q,), (n, n), (q, N), (q,)
    by_row = m, np.empty((rows, q)), *np.zeros((2, rows * forced, N))
    by_node = (np.empty((rows, *each)) for each in shapes)
    return Passes._make((*by_row, *counts, *by_node, new_steps(record, n), new_steps(record, n)))
