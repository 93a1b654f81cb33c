"""Kalman's recursion and its smoother, for the linear chain

    sᵢ = bᵢ + Fᵢ sᵢ₋₁ + N(0, Qᵢ),    zᵢ = sᵢ + N(0, Vᵢ).

F = 0 starts a series, Q = ∞ makes that start flat, and V = ∞ is a time with no measurement.
m and P are the mean and variance of a state.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.jit import Floats, kernel, lean
from kernels.observation.noise import LOG_ROOT_TAU


class Chain(NamedTuple):
    """The chain's coefficients, and room for what the recursions find."""

    b: Floats
    F: Floats
    Q: Floats
    z: Floats
    V: Floats
    m: Floats
    P: Floats


@kernel
def new_chain(times: int) -> Chain:
    rows = np.empty((7, times))
    return Chain(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6])


@lean
def run_filter(chain: Chain, terms: Floats) -> float:
    """Leave the filtered m and P, and return log L of z. `terms`, unless empty, gets its terms."""
    b, F, Q, z, V, means, variances = chain
    m, P, value, product = 0.0, 0.0, 0.0, 1.0
    for i in range(len(z)):
        m, P = (b[i] + F[i] * m, Q[i] + F[i] * F[i] * P) if F[i] != 0.0 else (b[i], Q[i])
        term, S = 0.0, 1.0
        if math.inf == P:
            m, P = z[i], V[i]
        elif V[i] < math.inf:
            S, innovation = P + V[i], z[i] - m
            inverse = 1.0 / S
            term = -0.5 * innovation * innovation * inverse - LOG_ROOT_TAU
            m, P = m + P * inverse * innovation, P * inverse * V[i]
        means[i], variances[i] = m, P
        if len(terms):
            terms[i] = term - 0.5 * math.log(S)
        # One logarithm serves many variances.
        value, product = value + term, product * S
        if not 1e-100 < product < 1e100:
            value, product = value - 0.5 * math.log(product), 1.0
    return value - 0.5 * math.log(product)


@lean
def run_smoother(chain: Chain, shocks: Floats) -> None:
    """Turn the filtered m and P into smoothed ones; or, given normal `shocks`, m into one path."""
    b, F, Q, _, _, m, P = chain
    for i in range(len(m) - 1, -1, -1):
        if i + 1 < len(m) and F[i + 1] != 0.0:
            ahead = Q[i + 1] + F[i + 1] ** 2 * P[i]
            gain = F[i + 1] * P[i] / ahead
            m[i] += gain * (m[i + 1] - b[i + 1] - F[i + 1] * m[i])
            P[i] = P[i] * (Q[i + 1] / ahead) + gain * gain * P[i + 1]
        if len(shocks):
            m[i], P[i] = m[i] + math.sqrt(P[i]) * shocks[i], 0.0
