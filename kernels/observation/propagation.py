"""The forward and backward passes over the nodes:

    αᵢ(s) ∝ g(yᵢ | s) Σ αᵢ₋₁(s′) ρ(s | s′),    βᵢ₋₁(s′) ∝ Σ ρ(s | s′) g(yᵢ | s) βᵢ(s).

A step's `route` is 0 for the contour that similar gaps share, the offset of a contour of its own
for a long jump, or ∞ to sum pair by pair.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.jit import Floats, Ints, kernel, lean
from kernels.layout import Sde
from kernels.observation import layout
from kernels.observation.budget import affords_pairs, spend
from kernels.observation.layout import Record, Windows
from kernels.observation.nodes import Nodes
from kernels.observation.pairs import Evaluator, apply_pairs
from kernels.observation.resolvent import (
    Factors,
    apply_kernel,
    contour_of,
    contour_weights,
    factorise,
    rows_in,
)
from kernels.simd.complex_lanes import as_complex
from kernels.simd.lanes import item, word

# Steps are factorised in runs of about this many nodes, which bounds the memory.
_RUN = 16384


class Beliefs(NamedTuple):
    """What the passes find. α sums to 1 over a window, and so does p = αβ."""

    alpha: Floats
    posterior: Floats
    error: Floats  # the relative error of α that the step to it adds
    term: Floats  # by time: the logarithm of the factor that normalised α


@kernel
def _runs(begin: Ints) -> Ints:
    starts, count = np.empty(len(begin) + 1, np.int64), 1
    starts[0] = 0
    for i in range(1, len(begin)):
        if begin[i] - begin[starts[count - 1]] > _RUN or i == len(begin) - 1:
            starts[count], count = i, count + 1
    return starts[:count]


@lean
def _normalise(values: Floats) -> float:
    """Scale them to a sum of 1, and return the sum that they had."""
    norm = 0.0
    for j in range(len(values)):
        norm += item(values, j)
    inverse = 1.0 / norm
    for j in range(len(values)):
        values[j] = item(values, j) * inverse
    return norm


@lean
def _rows(factors: Factors, begin: Ints, start: int, i: int) -> tuple[int, int, int]:
    """Where a step's sources and targets begin and end among the nodes of its run."""
    base = begin[max(start - 1, 0)]
    return begin[i - 1] - base, begin[i] - base, begin[i + 1] - base


@kernel
def _forward_run(
    sde: Sde,
    record: Record,
    windows: Windows,
    nodes: Nodes,
    beliefs: Beliefs,
    factors: Factors,
    start: int,
    stop: int,
    evaluator: Evaluator,
) -> bool:
    """False if a step could not be taken."""
    if not affords_pairs(record, windows, start, factors.longest):
        return False
    begin, s, weight, log_scale = nodes
    table = factors.table
    w, log_w, weighted = as_complex(0.0), 0.0, (math.nan, math.nan, math.nan)
    for i in range(start, stop):
        here, end = begin[i], begin[i + 1]
        alpha, error, log_factor = beliefs.alpha[here:end], beliefs.error[here:end], 0.0
        if record.origin[i] != layout.STEP:
            for j in range(end - here):
                alpha[j], error[j] = 1.0, 0.0
        elif math.isnan(factors.longest[i - start]):
            before = begin[i - 1]
            u, t = beliefs.alpha[before:here], record.gap[i]
            log_factor = apply_pairs(
                sde, evaluator, t, s[before:here], s[here:end], i >= 0, u, alpha, error
            )
        else:
            step = factors.longest[i - start], windows.route[i], record.gap[i]
            if step != weighted:
                (w, log_w), weighted = contour_weights(contour_of(step[0], step[1]), step[2]), step
            low, middle, high = _rows(factors, begin, start, i)
            sources, targets = factors.as_source[low:middle], factors.as_target[middle:high]
            apply_kernel(table, w, sources, beliefs.alpha[begin[i - 1] :], targets, alpha, error)
            log_factor = log_w
            for j in range(end - here):
                speed = rows_in(table)[word(targets, j)].m
                alpha[j], error[j] = item(alpha, j) * speed, item(error, j) * speed
        for j in range(end - here):
            # Below its error, a sum is only known to be no larger than that.
            value = max(item(alpha, j), item(error, j), 1e-300)
            alpha[j], error[j] = value * item(weight, here + j), item(error, j) / value
        beliefs.term[i] = math.log(_normalise(alpha)) + log_factor + log_scale[i]
        if not abs(beliefs.term[i]) < math.inf:
            return False
    return True


@kernel
def _backward_run(
    sde: Sde,
    record: Record,
    windows: Windows,
    nodes: Nodes,
    beliefs: Beliefs,
    factors: Factors,
    start: int,
    stop: int,
    evaluator: Evaluator,
) -> None:
    """Turn β into p at each time of the run. Until then, `posterior` holds β."""
    begin, s, weight, _ = nodes
    widest = 0
    for i in range(max(start - 1, 0), stop):
        widest = max(widest, windows.length[i])
    u, error = np.empty(widest), np.empty(widest)
    w, weighted = as_complex(0.0), (math.nan, math.nan, math.nan)
    for i in range(stop - 1, start - 1, -1):
        here, end = begin[i], begin[i + 1]
        p = beliefs.posterior[here:end]
        is_last = i + 1 == len(record.gap) or record.origin[i + 1] != layout.STEP
        for j in range(end - here):
            beta = 1.0 if is_last else item(p, j)
            u[j], p[j] = beta * item(weight, here + j), beta * item(beliefs.alpha, here + j)
        _normalise(p)
        if record.origin[i] != layout.STEP:
            continue
        before = begin[i - 1]
        earlier = beliefs.posterior[before:here]
        if math.isnan(factors.longest[i - start]):
            t = record.gap[i]
            apply_pairs(sde, evaluator, t, s[before:here], s[here:end], i < 0, u, earlier, error)
        else:
            step = factors.longest[i - start], windows.route[i], record.gap[i]
            if step != weighted:
                w, weighted = contour_weights(contour_of(step[0], step[1]), step[2])[0], step
            low, middle, high = _rows(factors, begin, start, i)
            sources, targets = factors.as_source[low:middle], factors.as_target[middle:high]
            for j in range(end - here):
                u[j] = item(u, j) * rows_in(factors.table)[word(targets, j)].m
            _normalise(u[: end - here])
            apply_kernel(factors.table, w, targets, u, sources, earlier, error)
        for j in range(here - before):
            earlier[j] = max(item(earlier, j), item(error, j), 1e-300)
        _normalise(earlier)


@kernel
def run_passes(
    sde: Sde,
    record: Record,
    windows: Windows,
    nodes: Nodes,
    backward: bool,
    density: int,
    work: Floats,
) -> tuple[float, Beliefs]:
    """log L, or NaN. The posterior is found only if `backward`."""
    size, runs = len(nodes.s), _runs(nodes.begin)
    beliefs = Beliefs(np.empty(size), np.empty(size), np.empty(size), np.empty(len(record.gap)))
    evaluator, spent = Evaluator(density, work, windows), windows.spent[0]
    last = len(runs) - 2
    for turn in range(2 * last + 1 if backward else last + 1):
        run = min(turn, 2 * last - turn)
        start, stop = runs[run], runs[run + 1]
        factors = factorise(sde, record, windows, nodes, start, stop, work)
        if turn <= last and not _forward_run(
            sde, record, windows, nodes, beliefs, factors, start, stop, evaluator
        ):
            return math.nan, beliefs
        if backward and turn >= last:
            _backward_run(sde, record, windows, nodes, beliefs, factors, start, stop, evaluator)
    # Once the budget is gone, only a pass that asked for no expensive pair is complete.
    value = 0.0 if windows.spent[0] == spent or spend(windows, 0) else math.nan
    for i in range(len(record.gap)):
        value += -beliefs.term[i] if record.origin[i] == layout.NORMALISER else beliefs.term[i]
    return value, beliefs
