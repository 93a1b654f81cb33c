"""Kalman's recursion, for a state of N entries that follows from the first n of the last one.

    predict:  m ← F·(m, 1),   P ← F P Fᵀ + Q
    measure:  v = y − mₐ,   S = Pₐₐ + R,   K = P₍·ₐ₎/S,   m ← m + K v,   P ← P − S K Kᵀ
    log L  =  −½ Σ (v²/S + log 2πS)

Here a is the measured entry of the state, and R the variance of its error.
"""

from kernels.jit import Floats, inlined


@inlined
def predict_mean(F: Floats, before: Floats, m: Floats, N: int, n: int) -> None:
    for i in range(N):
        entry = F[i, n]
        for r in range(n):
            entry += F[i, r] * before[r]
        m[i] = entry


@inlined
def measure_mean(m: Floats, K: Floats, a: int, y: float, N: int) -> float:
    """Update m, and return v."""
    v = y - m[a]
    for i in range(N):
        m[i] += K[i] * v
    return v


@inlined
def predict_covariance(
    F: Floats, Q: Floats, before: Floats, P: Floats, FP: Floats, N: int, n: int
) -> None:
    """P = F·before·Fᵀ + Q. `FP` is room for a row."""
    for i in range(N):
        for j in range(n):
            entry = 0.0
            for r in range(n):
                entry += F[i, r] * before[r, j]
            FP[j] = entry
        for j in range(i + 1):
            entry = Q[i, j]
            for r in range(n):
                entry += FP[r] * F[j, r]
            P[i, j] = P[j, i] = entry


@inlined
def measure_covariance(P: Floats, K: Floats, a: int, R: float, N: int) -> tuple[float, float]:
    """Set K and update P. Returns S and 1/S."""
    S = P[a, a] + R
    inverse = 1.0 / S
    for i in range(N):
        K[i] = P[i, a] * inverse
    for i in range(N):
        for j in range(i + 1):
            # Row a in a form that does not cancel, however small R is.
            entry = K[i + j - a] * R if (a - i) * (a - j) == 0 else P[i, j] - S * K[i] * K[j]
            P[i, j] = P[j, i] = entry
    return S, inverse
