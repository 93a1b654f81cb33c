"""Kalman's filter over a whole record, and its gradient, in the letters of `kernels.kalman`.

A row's measurements are taken one at a time. P, K and S depend on no value, so they form a graph of
nodes that the rows walk through. Series with the same times take the same path, and a path closes
into a loop once P has converged. Each node is computed once.
"""

import math

import numpy as np

from kernels.jit import Floats, inlined, kernel, lean, on_stack
from kernels.kalman import measure_covariance, measure_mean, predict_covariance, predict_mean
from kernels.linear.layout import (
    EARLIER_EDGE,
    KIND,
    LAST_EDGE,
    MADE_AT,
    ORIGIN,
    PARENT,
    TARGET,
    USES,
    Passes,
    Record,
    Steps,
)
from kernels.simd.arrays import load_from, store_from
from kernels.simd.elementary import log
from kernels.simd.lanes import WIDTH

# Covariances that agree to this, as correlations do, are the same but for rounding.
_CONVERGED = 1e-13
# A node that is left in more ways than this hardly ever is left in one of them again.
_EDGES_TRIED = 16
_LOG_TAU = math.log(2 * math.pi)


@inlined
def _are_alike(first: Floats, second: Floats, N: int) -> bool:
    for i in range(N):
        for j in range(i + 1):
            difference = first[i, j] - second[i, j]
            if not difference * difference <= _CONVERGED**2 * first[i, i] * first[j, j]:
                return False
    return True


@inlined
def _follow_edge(passes: Passes, node: int, kind: int) -> int:
    """The node that a row of this kind has led to before, or -1."""
    edge = passes.nodes[node, LAST_EDGE]
    for _ in range(_EDGES_TRIED):
        if edge < 0:
            break
        if passes.edges[edge, KIND] == kind:
            return passes.edges[edge, TARGET]
        edge = passes.edges[edge, EARLIER_EDGE]
    return -1


@inlined
def _covariances(
    record: Record, steps: Steps, sigma: Floats, passes: Passes, N: int, n: int, q: int
) -> int:
    """Give each row its node. Returns the number of nodes, of which the first is an origin's."""
    nodes, edges = passes.nodes, passes.edges
    for kind in range(len(passes.latest)):
        passes.latest[kind] = -1
    for i in range(N):
        for j in range(N):
            passes.P[0, i, j] = 0.0
    for j in range(q):
        passes.S[0, j] = 1.0
    nodes[0, LAST_EDGE], nodes[0, USES] = -1, 0
    node, count = 0, 1
    for row in range(len(record.step)):
        step, kind, parent = record.step[row], record.kind[row], node
        node = 0 if step == ORIGIN else _follow_edge(passes, parent, kind)
        if node < 0:
            node, P = passes.latest[kind], passes.predicted[count]
            room = passes.K[count, 0]
            predict_covariance(steps.F[step], steps.Q[step], passes.P[parent], P, room, N, n)
            if node < 0 or not _are_alike(P, passes.predicted[node], N):
                node = passes.latest[kind] = count
                nodes[node, MADE_AT], nodes[node, PARENT] = row, parent
                nodes[node, USES], nodes[node, LAST_EDGE] = 0, -1
                _measure_node(record, sigma, passes, node, row, N, n, q)
                count += 1
            edges[row, KIND], edges[row, TARGET] = kind, node
            edges[row, EARLIER_EDGE], nodes[parent, LAST_EDGE] = nodes[parent, LAST_EDGE], row
        passes.node[row] = node
        nodes[node, USES] += 1
    return count


@inlined
def _measure_node(
    record: Record, sigma: Floats, passes: Passes, node: int, row: int, N: int, n: int, q: int
) -> None:
    P, first = passes.P[node], n if n < N else 0
    for i in range(N):
        for j in range(N):
            P[i, j] = passes.predicted[node, i, j]
    for j in range(q):
        a, flat = first + j, record.flat[row, j]
        if flat > 0.0:  # The variable and its mean over the exposure shift together.
            P[a, a] += flat
            if a != j:
                P[j, j] += flat
                P[a, j] = P[j, a] = P[a, j] + flat
    for j in range(q):
        S, weight = 1.0, 0.0
        if not math.isnan(record.y[row, j]):
            R = (sigma[j] * record.scale[row, j]) ** 2
            S, weight = measure_covariance(P, passes.K[node, j], first + j, R, N)
        passes.S[node, j], passes.weight[node, j] = S, weight


@inlined
def _means(
    record: Record, steps: Steps, passes: Passes, before: Floats, m: Floats, N: int, n: int, q: int
) -> float:
    """Set each row's m and v. Returns Σ v²/S."""
    first, squares = n if n < N else 0, 0.0
    for row in range(len(record.step)):
        step, node = record.step[row], passes.node[row]
        if step == ORIGIN:
            for i in range(n):
                before[i] = passes.m[row, i]
            continue
        predict_mean(steps.F[step], before, m, N, n)
        for i in range(N if len(passes.offsets) else 0):
            m[i] += passes.offsets[row, i]
        for j in range(q):
            if not math.isnan(record.y[row, j]):
                v = measure_mean(m, passes.K[node, j], first + j, record.y[row, j], N)
                passes.v[row, j] = v
                if record.flat[row, j] == 0.0:
                    squares += v * v * passes.weight[node, j]
        for i in range(N):
            passes.m[row, i] = before[i] = m[i]
    return squares


@inlined
def _filter(
    record: Record,
    steps: Steps,
    sigma: Floats,
    passes: Passes,
    room: Floats,
    N: int,
    n: int,
    q: int,
) -> tuple[int, float]:
    count = _covariances(record, steps, sigma, passes, N, n, q)
    return count, _means(record, steps, passes, room[0], room[1], N, n, q)


@kernel
def run_filter(
    record: Record, steps: Steps, sigma: Floats, passes: Passes, terms: Floats
) -> tuple[float, int]:
    """log L and the number of nodes. `terms`, unless it is empty, gets those of log L."""
    N, n, q = steps.F.shape[1], steps.F.shape[2] - 1, len(sigma)
    one, two, three = np.int64(1), np.int64(2), np.int64(3)
    if (N, n, q) == (2, 2, 1):  # For the usual sizes, given as constants, the loops are unrolled.
        count, squares = _filter(record, steps, sigma, passes, on_stack(2, 2), two, two, one)
    elif (N, n, q) == (2, 2, 2):
        count, squares = _filter(record, steps, sigma, passes, on_stack(2, 2), two, two, two)
    elif (N, n, q) == (3, 3, 3):
        count, squares = _filter(record, steps, sigma, passes, on_stack(2, 3), three, three, three)
    else:
        count, squares = _filter(record, steps, sigma, passes, np.empty((2, N)), N, n, q)
    S, log_S, value = passes.S.reshape(-1)[: count * q], np.empty(count * q), -0.5 * squares
    for start in range(0, count * q, WIDTH):
        store_from(log_S, start, log(load_from(S, start)) + _LOG_TAU)
    for node in range(1, count):
        for j in range(q):
            if not _is_scored(record, passes.nodes[node, MADE_AT], j):
                log_S[node * q + j] = 0.0
            value -= 0.5 * passes.nodes[node, USES] * log_S[node * q + j]
    for row in range(len(terms)):
        for j in range(q):
            terms[row, j], node = 0.0, passes.node[row]
            if _is_scored(record, row, j):
                square = passes.v[row, j] ** 2 * passes.weight[node, j]
                terms[row, j] = -0.5 * (square + log_S[node * q + j])
    return value, count


@inlined
def _is_scored(record: Record, row: int, j: int) -> bool:
    return not math.isnan(record.y[row, j]) and record.flat[row, j] == 0.0


@inlined
def _reverse_means(
    record: Record,
    steps: Steps,
    passes: Passes,
    bars: Steps,
    r: Floats,
    earlier: Floats,
    N: int,
    n: int,
    q: int,
) -> None:
    """With r = m̄:  K̄ += r v,  S̄ += (v²/S − 1)/2S,  rₐ += v/S − K·r,  F̄ += r·(m, 1)ᵀ,  r ← Fᵀr."""
    first = n if n < N else 0
    for i in range(N):
        earlier[i] = 0.0
    for row in range(len(record.step) - 1, -1, -1):
        step, node = record.step[row], passes.node[row]
        for i in range(N):
            r[i], earlier[i] = earlier[i], 0.0
        if step == ORIGIN:
            continue
        for j in range(q - 1, -1, -1):
            if not math.isnan(record.y[row, j]):
                v = passes.v[row, j]
                weight = passes.weight[node, j] if record.flat[row, j] == 0.0 else 0.0
                passes.S_bar[node, j] += 0.5 * weight * (v * v * weight - 1.0)
                change = v * weight
                for i in range(N):
                    passes.K_bar[node, j, i] += r[i] * v
                    change -= passes.K[node, j, i] * r[i]
                r[first + j] += change
        for j in range(n):
            entry = 0.0
            for i in range(N):
                bars.F[step, i, j] += r[i] * passes.m[row - 1, j]
                entry += steps.F[step, i, j] * r[i]
            earlier[j] = entry
        for i in range(N):
            bars.F[step, i, n] += r[i]
        for i in range(N if len(passes.offsets) else 0):
            passes.offsets_bar[row, i] = r[i]


@inlined
def _reverse_covariances(
    record: Record,
    steps: Steps,
    passes: Passes,
    count: int,
    bars: Steps,
    R_bar: Floats,
    P_bar: Floats,
    PF: Floats,
    N: int,
    n: int,
    q: int,
) -> None:
    """With u = P₍·ₐ₎ and w = P̄ K:  ū = K̄/S − 2w,  and S̄ += K·(w − K̄/S) goes to P̄ₐₐ and R̄.

    Then Q̄ += P̄,  F̄ += 2 P̄ F P  and  P̄ ← Fᵀ P̄ F.
    """
    u_bar, first = PF[0], n if n < N else 0
    for node in range(count - 1, 0, -1):
        row, parent = passes.nodes[node, MADE_AT], passes.nodes[node, PARENT]
        for i in range(N):
            for j in range(N):
                P_bar[i, j] = passes.P_bar[node, i, j] if i < n and j < n else 0.0
        for j in range(q - 1, -1, -1):
            if not math.isnan(record.y[row, j]):
                a, K, S_bar = first + j, passes.K[node, j], passes.S_bar[node, j]
                for i in range(N):
                    w, K_bar = 0.0, passes.K_bar[node, j, i] * passes.weight[node, j]
                    for r in range(N):
                        w += P_bar[i, r] * K[r]
                    u_bar[i] = K_bar - 2.0 * w
                    S_bar += K[i] * (w - K_bar)
                for i in range(N):
                    P_bar[i, a] += 0.5 * u_bar[i]
                    P_bar[a, i] += 0.5 * u_bar[i]
                P_bar[a, a] += S_bar
                R_bar[j] += S_bar * record.scale[row, j] ** 2
        step = record.step[row]
        for i in range(N):
            for j in range(N):
                bars.Q[step, i, j] += P_bar[i, j]
            for j in range(n):
                entry = 0.0
                for r in range(N):
                    entry += P_bar[i, r] * steps.F[step, r, j]
                PF[i, j] = entry
            for j in range(n):
                entry = 0.0
                for r in range(n):
                    entry += PF[i, r] * passes.P[parent, r, j]
                bars.F[step, i, j] += 2.0 * entry
        for i in range(n):
            for j in range(i + 1):
                entry = passes.P_bar[parent, i, j]
                for r in range(N):
                    entry += steps.F[step, r, i] * PF[r, j]
                passes.P_bar[parent, i, j] = passes.P_bar[parent, j, i] = entry


@inlined
def _reverse(
    record: Record,
    steps: Steps,
    passes: Passes,
    count: int,
    bars: Steps,
    R_bar: Floats,
    first: Floats,
    second: Floats,
    N: int,
    n: int,
    q: int,
) -> None:
    _reverse_means(record, steps, passes, bars, first[0], second[0], N, n, q)
    _reverse_covariances(record, steps, passes, count, bars, R_bar, first, second, N, n, q)


@lean
def _clear(values: Floats) -> None:
    for index in range(len(values)):
        values[index] = 0.0


@kernel
def run_reverse(record: Record, steps: Steps, passes: Passes, count: int) -> tuple[Steps, Floats]:
    """The gradient of `run_filter`: by the steps, and by each measured variable's σ²."""
    N, n, q = steps.F.shape[1], steps.F.shape[2] - 1, record.y.shape[1]
    bars, R_bar = passes.bars, np.zeros(q)
    _clear(bars.F.reshape(-1))
    _clear(bars.Q.reshape(-1))
    _clear(passes.P_bar[:count].reshape(-1))
    _clear(passes.K_bar[:count].reshape(-1))
    _clear(passes.S_bar[:count].reshape(-1))
    one, two, three = np.int64(1), np.int64(2), np.int64(3)
    if (N, n, q) == (2, 2, 1):
        _reverse(
            record, steps, passes, count, bars, R_bar, on_stack(2, 2), on_stack(2, 2), two, two, one
        )
    elif (N, n, q) == (2, 2, 2):
        _reverse(
            record, steps, passes, count, bars, R_bar, on_stack(2, 2), on_stack(2, 2), two, two, two
        )
    elif (N, n, q) == (3, 3, 3):
        _reverse(
            record,
            steps,
            passes,
            count,
            bars,
            R_bar,
            on_stack(3, 3),
            on_stack(3, 3),
            three,
            three,
            three,
        )
    else:
        _reverse(
            record, steps, passes, count, bars, R_bar, np.empty((N, N)), np.empty((N, N)), N, n, q
        )
    return bars, R_bar
