"""The exact step over a gap t, and its gradient, for sixteen gaps at a time.

    F(t) = e^(At) = I + Σₖ Cₖ uᵏ⁺¹,             C₀ = hA,   Cₖ = h A Cₖ₋₁/(k + 1),
    Q(t) = ∫ e^(As) Σ e^(Aᵀs) ds = Σₖ Lₖ uᵏ⁺¹,   L₀ = hΣ,   Lₖ = h (A Lₖ₋₁ + Lₖ₋₁ Aᵀ)/(k + 1),

for u = t/h ≤ 1. A longer gap is halved until that holds, and then doubled again:

    F(2t) = F F,    Q(2t) = Q + F Q Fᵀ.

Nothing is diagonalised or inverted, so equal rates, zero rates and growth are ordinary cases.
A and F have a last column for the constant term, and an implied last row: 0, and (0, …, 0, 1).
An infinite gap is doubled until F has vanished, which gives the stationary distribution.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.jit import Floats, inlined, kernel, lean
from kernels.linear.layout import Steps
from kernels.simd.arrays import load_from
from kernels.simd.lanes import WIDTH, Lanes, broadcast, item, load, store, total

# With h·|A| ≤ _REACH, so many terms leave an error of 1e-16 in Q, whose rates are twice A's.
_REACH, _TERMS = 0.25, 14
# Rates up to 1e16 apart, or a gap of 1e18 of the fastest time scale, need no more.
_MOST_DOUBLINGS = 64
# A diagonal of F this small twice in turn is no accident of a rotation, and the rest is its square.
_VANISHED = 1e-9
_POWER_ITERATIONS = 6
# The matrices in `Expansion.work`. Each doubling then has two: its F, and its F Q.
_Q, _E, _F_BAR, _Q_BAR, _NEW, _PRODUCT, _LEVELS = range(7)


class Expansion(NamedTuple):
    """The series for one A and Σ."""

    A: Floats
    h: float
    C: Floats
    L: Floats
    work: Floats  # matrices of lanes, over (matrix, N, N + 1, WIDTH)


@kernel
def _fastest_rate(A: Floats) -> float:
    """A bound on the spectral radius of |A| (Collatz–Wielandt), which hardly depends on units."""
    N = len(A)
    v, w, bound = np.empty(N), np.empty(N), 0.0
    for i in range(N):
        v[i] = 1.0
    for _ in range(_POWER_ITERATIONS):
        bound = 0.0
        for i in range(N):
            w[i] = 0.0
            for j in range(N):
                w[i] += abs(A[i, j]) * v[j]
            bound = max(bound, w[i] / v[i])
        for i in range(N):
            v[i] = 0.1 * v[i] + (w[i] / bound if bound > 0.0 else 0.0)
    return bound


@kernel
def expand(A: Floats, Sigma: Floats, longest: float) -> Expansion:
    """For gaps up to `longest`."""
    N = len(A)
    h = min(_REACH / _fastest_rate(A), longest)
    C, L = np.empty((_TERMS, N, N + 1)), np.empty((_TERMS, N, N + 1))
    for i in range(N):
        for j in range(N + 1):
            C[0, i, j], L[0, i, j] = h * A[i, j], h * Sigma[i, j]
    for k in range(1, _TERMS):
        for i in range(N):
            for j in range(N + 1):
                AC, AL = 0.0, 0.0
                for r in range(N):
                    AC += A[i, r] * C[k - 1, r, j]
                    if j < N:
                        AL += A[i, r] * L[k - 1, r, j] + L[k - 1, i, r] * A[j, r]
                C[k, i, j], L[k, i, j] = h / (k + 1) * AC, h / (k + 1) * AL
    return Expansion(A, h, C, L, np.empty((_LEVELS + 2 * _MOST_DOUBLINGS + 1, N, N + 1, WIDTH)))


@inlined
def _at(N: int, matrix: int, i: int, j: int) -> int:
    return ((matrix * N + i) * (N + 1) + j) * WIDTH


@inlined
def _entry(work: Floats, N: int, left: int, i: int, right: int, j: int, form: int) -> Lanes:
    """Entry (i, j) of X Y for the `form` 0, of X Yᵀ for 1, and of Xᵀ Y for 2, over N terms."""
    result = broadcast(0.0)
    for r in range(N):
        x = load(work, _at(N, left, r, i) if form == 2 else _at(N, left, i, r))
        result += x * load(work, _at(N, right, j, r) if form == 1 else _at(N, right, r, j))
    return result


@inlined
def _double(work: Floats, N: int, F: int) -> None:
    """From matrix F to the next level's. E is the diagonal of F − I, which keeps a slow rate."""
    FQ = F + 1
    for i in range(N):
        for j in range(N):
            store(work, _at(N, FQ, i, j), _entry(work, N, F, i, _Q, j, 0))
    for i in range(N):
        for j in range(i + 1):
            Q = load(work, _at(N, _Q, i, j)) + _entry(work, N, FQ, i, F, j, 1)
            store(work, _at(N, _Q, i, j), Q)
            store(work, _at(N, _Q, j, i), Q)
        for j in range(N):
            if j != i:
                store(work, _at(N, F + 2, i, j), _entry(work, N, F, i, F, j, 0))
        constant = load(work, _at(N, F, i, N)) + _entry(work, N, F, i, F, N, 0)
        store(work, _at(N, F + 2, i, N), constant)
        E = load(work, _at(N, _E, i, 0))
        E = E * (2.0 + E)
        for r in range(N):
            if r != i:
                E += load(work, _at(N, F, i, r)) * load(work, _at(N, F, r, i))
        store(work, _at(N, _E, i, 0), E)
        store(work, _at(N, F + 2, i, i), 1.0 + E)


@inlined
def _halve(work: Floats, N: int, F: int) -> None:
    """The gradient of `_double`: F̄ ← F̄ Fᵀ + Fᵀ F̄ + 2 Q̄ F Q, and Q̄ ← Q̄ + Fᵀ Q̄ F."""
    for i in range(N):
        constant = load(work, _at(N, _F_BAR, i, N))
        store(work, _at(N, _NEW, i, N), constant + _entry(work, N, F, i, _F_BAR, N, 2))
        for j in range(N):
            new = _entry(work, N, _F_BAR, i, F, j, 1) + constant * load(work, _at(N, F, j, N))
            new += _entry(work, N, F, i, _F_BAR, j, 2)
            store(work, _at(N, _NEW, i, j), new + 2.0 * _entry(work, N, _Q_BAR, i, F + 1, j, 0))
            store(work, _at(N, _PRODUCT, i, j), _entry(work, N, _Q_BAR, i, F, j, 0))
    for i in range(N):
        for j in range(N + 1):
            store(work, _at(N, _F_BAR, i, j), load(work, _at(N, _NEW, i, j)))
        for j in range(i + 1):
            Q_bar = load(work, _at(N, _Q_BAR, i, j)) + _entry(work, N, F, i, _PRODUCT, j, 2)
            store(work, _at(N, _Q_BAR, i, j), Q_bar)
            store(work, _at(N, _Q_BAR, j, i), Q_bar)


@inlined
def _series(coefficients: Floats, N: int, i: int, j: int, u: Lanes) -> Lanes:
    result = broadcast(0.0)
    for k in range(_TERMS - 1, -1, -1):
        result = result * u + item(coefficients, (k * N + i) * (N + 1) + j)
    return result * u


@lean
def _has_vanished(expansion: Expansion, F: int) -> bool:
    """Whether all variables that move have forgotten their start."""
    for i in range(len(expansion.A)):
        moves = expansion.L[0, i, i] != 0.0
        for j in range(len(expansion.A) + 1):
            moves = moves or expansion.A[i, j] != 0.0
        for level in (F - 2, F):
            if moves and not abs(expansion.work[level, i, i, 0]) < _VANISHED:
                return False
    return True


@inlined
def _advance(expansion: Expansion, N: int, gaps: Floats, first: int) -> tuple[int, Lanes]:
    """Leave F and Q of the gaps from `first` on. Returns F's matrix, or -1, and u."""
    work, longest = expansion.work, gaps[min(first + WIDTH, len(gaps)) - 1]
    doublings, u = _MOST_DOUBLINGS, broadcast(1.0)
    if longest < math.inf:
        doublings, reach = 0, expansion.h
        while not reach >= longest:
            doublings, reach = doublings + 1, 2.0 * reach
            if doublings > _MOST_DOUBLINGS:
                return -1, u
        u = load_from(gaps, first) / reach
    for i in range(N):
        for j in range(N + 1):
            F = _series(expansion.C, N, i, j, u)
            store(work, _at(N, _LEVELS, i, j), F + 1.0 if i == j else F)
            if i == j:
                store(work, _at(N, _E, i, 0), F)
            if j <= i:
                Q = _series(expansion.L, N, i, j, u)
                store(work, _at(N, _Q, i, j), Q)
                store(work, _at(N, _Q, j, i), Q)
    for level in range(_LEVELS, _LEVELS + 2 * doublings, 2):
        _double(work, N, level)
        if longest == math.inf and _has_vanished(expansion, level + 2):
            return level + 2, u
    return (_LEVELS + 2 * doublings if longest < math.inf else -1), u


@inlined
def _averaging(i: int, n: int, gap: float) -> float:
    """The entries after the first n are integrals over the gap, which a step turns into means."""
    return 1.0 if i < n else 1.0 / gap


@inlined
def _fill(expansion: Expansion, N: int, n: int, gaps: Floats, steps: Steps, offset: int) -> bool:
    work = expansion.work
    for first in range(0, len(gaps), WIDTH):
        F = _advance(expansion, N, gaps, first)[0]
        if F < 0:
            return False
        for lane in range(min(WIDTH, len(gaps) - first)):
            at, gap = offset + first + lane, gaps[first + lane]
            for i in range(N):
                w = _averaging(i, n, gap)
                for j in range(n + 1):
                    steps.F[at, i, j] = w * item(work, _at(N, F, i, j if j < n else N) + lane)
                for j in range(N):
                    Q = item(work, _at(N, _Q, i, j) + lane)
                    steps.Q[at, i, j] = w * _averaging(j, n, gap) * Q
    return True


@lean
def fill_steps(expansion: Expansion, gaps: Floats, steps: Steps, offset: int) -> bool:
    """Write the steps from `offset` on. False if the system settles in no infinite gap."""
    N, n = len(expansion.A), steps.F.shape[2] - 1
    if N == 2 and n == 2:  # With constant sizes the loops are unrolled.
        return _fill(expansion, np.int64(2), np.int64(2), gaps, steps, offset)
    if N == 3 and n == 3:
        return _fill(expansion, np.int64(3), np.int64(3), gaps, steps, offset)
    return _fill(expansion, N, n, gaps, steps, offset)


@inlined
def _gather(
    expansion: Expansion, N: int, n: int, gaps: Floats, bars: Steps, offset: int, sums: Floats
) -> None:
    """Add each lane's C̄ₖ and L̄ₖ to `sums`, as the matrices k and _TERMS + k."""
    work = expansion.work
    for first in range(0, len(gaps), WIDTH):
        last, u = _advance(expansion, N, gaps, first)
        for at in range(_at(N, _F_BAR, 0, 0), _at(N, _Q_BAR + 1, 0, 0), WIDTH):
            store(work, at, broadcast(0.0))
        for lane in range(min(WIDTH, len(gaps) - first)):
            at, gap = offset + first + lane, gaps[first + lane]
            for i in range(N):
                w = _averaging(i, n, gap)
                for j in range(n + 1):
                    work[_F_BAR, i, j if j < n else N, lane] = w * bars.F[at, i, j]
                for j in range(N):
                    work[_Q_BAR, i, j, lane] = w * _averaging(j, n, gap) * bars.Q[at, i, j]
        for level in range(last - 2, _LEVELS - 1, -2):
            _halve(work, N, level)
        power = u
        for k in range(_TERMS):
            for i in range(N):
                for j in range(N + 1):
                    at = _at(N, k, i, j)
                    store(sums, at, load(sums, at) + power * load(work, _at(N, _F_BAR, i, j)))
                for j in range(i + 1):
                    at = _at(N, _TERMS + k, i, j)
                    store(sums, at, load(sums, at) + power * load(work, _at(N, _Q_BAR, i, j)))
            power = power * u


@kernel
def pull_back(expansion: Expansion, gaps: Floats, bars: Steps, offset: int) -> Floats:
    """The gradient of `fill_steps`: Ā and Σ̄, from those of the steps."""
    A, h, C, L, _ = expansion
    N, n = len(A), bars.F.shape[2] - 1
    sums = np.zeros((2 * _TERMS, N, N + 1, WIDTH))
    if N == 2 and n == 2:
        _gather(expansion, np.int64(2), np.int64(2), gaps, bars, offset, sums)
    elif N == 3 and n == 3:
        _gather(expansion, np.int64(3), np.int64(3), gaps, bars, offset, sums)
    else:
        _gather(expansion, N, n, gaps, bars, offset, sums)
    C_bar, L_bar = np.empty(C.shape), np.zeros(L.shape)
    result = np.zeros((2, N, N + 1))
    for k in range(_TERMS):
        for i in range(N):
            for j in range(N + 1):
                C_bar[k, i, j] = total(load(sums, _at(N, k, i, j)))
            for j in range(i + 1):
                L_bar[k, i, j] = L_bar[k, j, i] = total(load(sums, _at(N, _TERMS + k, i, j)))
    for k in range(_TERMS - 1, 0, -1):
        c = h / (k + 1)
        for i in range(N):
            for r in range(N):
                a = c * A[i, r]
                A_bar = C_bar[k, i, N] * C[k - 1, r, N]
                C_bar[k - 1, r, N] += a * C_bar[k, i, N]
                for j in range(N):
                    A_bar += C_bar[k, i, j] * C[k - 1, r, j] + 2.0 * L_bar[k, i, j] * L[k - 1, r, j]
                    C_bar[k - 1, r, j] += a * C_bar[k, i, j]
                    L_bar[k - 1, r, j] += a * L_bar[k, i, j]
                    L_bar[k - 1, j, r] += a * L_bar[k, i, j]
                result[0, i, r] += c * A_bar
    for i in range(N):
        for j in range(N + 1):
            result[0, i, j] += h * C_bar[0, i, j]
            result[1, i, j] = h * L_bar[0, i, j]
    return result
