"""From θ to the steps of a linear system, on to log L, and back to its gradient."""

import math
from functools import cache
from typing import Any

import numba
import numpy as np

from kernels.cholesky import factor
from kernels.jit import Floats, callback, entry, kernel
from kernels.linear.filtering import run_filter, run_reverse
from kernels.linear.forcing import add_forcing, pull_back_forcing
from kernels.linear.layout import (
    FIRST_GAP,
    START,
    UNFORCED,
    Forcing,
    Linear,
    Problem,
    Record,
    Steps,
    new_passes,
)
from kernels.linear.steps import Expansion, expand, fill_steps, pull_back
from kernels.program import bind, scalar

# Stands for an infinite time where no rate sets a scale.
_FOREVER = 1e100


@kernel
def _coefficients(model: Linear, theta: Floats) -> Floats:
    """[A | b] and [Σ | 0]."""
    n = model.variables
    entries = np.zeros(2 * n * (n + 1))
    bind(model.program, theta[: model.parameters])
    for output in range(len(model.place)):
        if model.parameter[output] < 0:
            entries[model.place[output]] = scalar(model.program, output)
    return entries.reshape(2, n, n + 1)


@entry
def coefficients(model: Linear, thetas: Floats) -> Floats:
    """For each row of θ, [A | b] and [Σ | 0]."""
    result = np.empty((len(thetas), 2, model.variables, model.variables + 1))
    for row in range(len(thetas)):
        own, into = _coefficients(model, thetas[row]).reshape(-1), result[row].reshape(-1)
        for place in range(len(own)):
            into[place] = own[place]
    return result


@kernel
def _expansion(entries: Floats, record: Record, forcing: Forcing, start: bool) -> Expansion:
    """For the gaps, with the integrals of an exposure; or for the start, with variables held."""
    n = entries.shape[1]
    N = n + record.y.shape[1] * (record.exposed and not start)
    A, Sigma = np.zeros((N, N + 1)), np.zeros((N, N + 1))
    for i in range(n):
        if record.settling[i] or not start:
            A[i, N] = entries[0, i, n]
            for j in range(n):
                A[i, j] = entries[0, i, j]
                Sigma[i, j] = entries[1, i, j] if record.settling[j] or not start else 0.0
    for i in range(n, N):
        A[i, i - n] = 1.0
    for i in forcing.variables[: 0 if start else n]:
        A[i, N] = 0.0
    longest = _FOREVER if start or not len(record.gaps) else record.gaps[len(record.gaps) - 1]
    return expand(A, Sigma, longest)


@kernel
def _infinite_gap() -> Floats:
    gaps = np.empty(1)
    gaps[0] = math.inf
    return gaps


@kernel
def make_steps(
    model: Linear, record: Record, forcing: Forcing, theta: Floats, steps: Steps
) -> tuple[bool, Expansion, Expansion]:
    """Fill the steps. Returns whether θ defines a process with this start, and their series."""
    entries, n = _coefficients(model, theta), model.variables
    opening = _expansion(entries, record, forcing, True)
    later = _expansion(entries, record, forcing, False)
    possible = (
        factor(entries[1], np.empty((n, n + 1)))
        and fill_steps(opening, _infinite_gap(), steps, np.int64(START))
        and fill_steps(later, record.gaps, steps, np.int64(FIRST_GAP))
    )
    return possible, opening, later


def log_likelihood(problem: Problem, theta: Floats, gradient: Floats, terms: Floats) -> float:
    """A callback for `quasi_newton`. NaN if θ defines no process with the record's start."""
    model, record, forcing, passes = problem
    steps = passes.steps
    possible, opening, later = make_steps(model, record, forcing, theta, steps)
    if not possible:
        return math.nan
    n, q = model.variables, len(record.size)
    sigma, is_forced = np.empty(q), len(forcing.variables) > 0
    if is_forced:
        response = add_forcing(forcing, later.A, n, theta, passes.offsets)
    for j in range(q):
        sigma[j] = theta[record.size[j]] if record.size[j] >= 0 else 0.0
    value, count = run_filter(record, steps, sigma, passes, terms.reshape(len(terms) // q, q))
    if not len(gradient) or not math.isfinite(value):
        return value

    bars, R_bar = run_reverse(record, steps, passes, count)
    of_start = pull_back(opening, _infinite_gap(), bars, np.int64(START))
    of_gaps = pull_back(later, record.gaps, bars, np.int64(FIRST_GAP))
    for index in range(len(gradient)):
        gradient[index] = 0.0
    if is_forced:
        of_forcing = pull_back_forcing(forcing, response, n, passes.offsets_bar, gradient)
        for i in range(n):
            for j in range(n):
                of_gaps[0, i, j] += of_forcing[i, j]
        for i in forcing.variables:
            of_gaps[0, i, len(later.A)] = 0.0
    for j in range(q):
        if record.size[j] >= 0:
            gradient[record.size[j]] += 2.0 * sigma[j] * R_bar[j]
    for output in range(len(model.place)):
        if model.parameter[output] >= 0:
            row, j = divmod(model.place[output], n + 1)
            matrix, i = divmod(row, n)
            bar = of_gaps[matrix, i, j if j < n else len(later.A)]
            if record.settling[i] and (matrix == 0 or record.settling[j]):
                bar += of_start[matrix, i, j]
            gradient[model.parameter[output]] += bar * scalar(model.program, output)
    return value


@cache
def compiled() -> Any:
    """`log_likelihood`, with the `address` that the climb calls."""
    floats, ints, table = np.empty(0), np.empty(0, np.int64), np.empty((0, 0))
    record = Record(floats, ints, ints, table, table, table, ints, np.empty(0, bool), False)
    example = Problem(UNFORCED.terms, record, UNFORCED, new_passes(record, table))
    arguments = map(numba.typeof, (example, floats, floats, floats))
    return callback(numba.float64(*arguments), log_likelihood)
