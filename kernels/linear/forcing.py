"""What a constant term b(t) that depends on time adds to each row's mean, and its gradient:

    c = ∫ e^(A(t₁ − u)) b(u) du,   over the row's gap.

The gap is cut into pieces on which b is a polynomial, known by its values at K nodes. A polynomial
and its derivatives w solve a linear system, wₖ′ = wₖ₊₁/H, so a piece is one exact step of the state
(c, w). That holds however fast the system relaxes. H, the longest piece, keeps w free of units.
"""

from typing import NamedTuple

import numpy as np

from kernels.jit import Floats, entry, kernel
from kernels.linear.layout import Forcing, Linear, Steps
from kernels.linear.steps import Expansion, expand, fill_steps, pull_back
from kernels.program import bind_lanes, output
from kernels.simd.arrays import store_from
from kernels.simd.lanes import WIDTH


class Response(NamedTuple):
    """What `add_forcing` found, for the gradient."""

    outputs: Floats  # of the program, over (output, node and piece)
    expansion: Expansion
    steps: Steps
    states: Floats  # (c, w) as each piece begins


@kernel
def _outputs(terms: Linear, theta: Floats, inputs: Floats) -> Floats:
    table = np.empty((len(terms.place), inputs.shape[1]))
    for start in range(0, inputs.shape[1], WIDTH):
        bind_lanes(terms.program, theta[: terms.parameters], inputs, start)
        for index in range(len(table)):
            store_from(table[index], start, output(terms.program, index))
    return table


@entry
def tabulate_terms(terms: Linear, theta: Floats, inputs: Floats) -> Floats:
    """Each output of the program, at each column of the time and the covariates."""
    return _outputs(terms, theta, inputs)


@kernel
def add_forcing(forcing: Forcing, A: Floats, n: int, theta: Floats, offsets: Floats) -> Response:
    """Set c for each row. A is that of the whole state; entries after the first n are means."""
    N, K, pieces = len(A), len(forcing.basis), len(forcing.length)
    size, H = N + K * len(forcing.variables), forcing.lengths[len(forcing.lengths) - 1]
    wide = np.zeros((size, size + 1))
    for i in range(N):
        for j in range(N):
            wide[i, j] = A[i, j]
    for f in range(len(forcing.variables)):
        wide[forcing.variables[f], N + K * f] = 1.0
        for k in range(N + K * f, N + K * (f + 1) - 1):
            wide[k, k + 1] = 1.0 / H
    expansion, count = expand(wide, np.zeros(wide.shape), H), len(forcing.lengths)
    steps = Steps(np.empty((count, size, size + 1)), np.empty((count, size, size)))
    fill_steps(expansion, forcing.lengths, steps, np.int64(0))

    outputs, states = _outputs(forcing.terms, theta, forcing.inputs), np.zeros((pieces, size))
    for index in range(len(outputs)):
        if forcing.terms.parameter[index] < 0:
            first = N + K * forcing.terms.place[index]
            for piece in range(pieces):
                factor = 1.0
                for k in range(K):
                    for node in range(K):
                        value = outputs[index, node * pieces + piece]
                        states[piece, first + k] += factor * forcing.basis[k, node] * value
                    factor *= H / forcing.lengths[forcing.length[piece]]
    for row in range(len(offsets)):
        gap = 0.0
        for i in range(N):
            offsets[row, i] = 0.0
        for piece in range(forcing.first[row], forcing.first[row + 1]):
            F, gap = steps.F[forcing.length[piece]], gap + forcing.lengths[forcing.length[piece]]
            for i in range(N):
                states[piece, i] = offsets[row, i]
            for i in range(N):
                offsets[row, i] = 0.0
                for j in range(size):
                    offsets[row, i] += F[i, j] * states[piece, j]
        for i in range(n, N if gap > 0.0 else n):
            offsets[row, i] /= gap
    return Response(outputs, expansion, steps, states)


@kernel
def pull_back_forcing(
    forcing: Forcing, response: Response, n: int, offsets_bar: Floats, gradient: Floats
) -> Floats:
    """Add what θ does through b(t) to the gradient, and return Ā."""
    outputs, expansion, steps, states = response
    N, K, (pieces, size) = offsets_bar.shape[1], len(forcing.basis), states.shape
    bars = Steps(np.zeros(steps.F.shape), np.zeros(steps.Q.shape))
    states_bar, r = np.zeros(states.shape), np.empty(N)
    for row in range(len(offsets_bar)):
        gap = 0.0
        for piece in range(forcing.first[row], forcing.first[row + 1]):
            gap += forcing.lengths[forcing.length[piece]]
        for i in range(N):
            r[i] = offsets_bar[row, i] / (gap if i >= n else 1.0)
        for piece in range(forcing.first[row + 1] - 1, forcing.first[row] - 1, -1):
            step = forcing.length[piece]
            for i in range(N):
                for j in range(size):
                    bars.F[step, i, j] += r[i] * states[piece, j]
                    states_bar[piece, j] += steps.F[step, i, j] * r[i]
            for i in range(N):
                r[i] = states_bar[piece, i]
    H, values_bar = forcing.lengths[len(forcing.lengths) - 1], np.empty(K * pieces)
    for index in range(len(outputs)):
        first, parameter = N + K * forcing.terms.place[index], forcing.terms.parameter[index]
        if parameter >= 0:
            for at in range(K * pieces):
                gradient[parameter] += values_bar[at] * outputs[index, at]
            continue
        # A term comes before its derivatives.
        for piece in range(pieces):
            for node in range(K):
                factor, value_bar = 1.0, 0.0
                for k in range(K):
                    value_bar += factor * forcing.basis[k, node] * states_bar[piece, first + k]
                    factor *= H / forcing.lengths[forcing.length[piece]]
                values_bar[node * pieces + piece] = value_bar
    return pull_back(expansion, forcing.lengths, bars, np.int64(0))[0]
