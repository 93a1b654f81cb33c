"""The filter of `kernels.kalman` in one variable, and its backward pass, for the linear chain

    sᵢ = bᵢ + Fᵢ sᵢ₋₁ + N(0, Qᵢ),    zᵢ = sᵢ + N(0, Vᵢ).

F = 0 starts a series, Q = ∞ makes that start flat, and V = ∞ is a time with no measurement.
m and P are the mean and variance of a state.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.jit import Floats, kernel, lean, on_stack
from kernels.kalman import measure_covariance, measure_mean, predict_covariance, predict_mean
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
    step, noise, P, earlier_P = on_stack(1, 2), on_stack(1, 1), on_stack(1, 1), on_stack(1, 1)
    m, earlier_m, K, one = on_stack(1, 1)[0], on_stack(1, 1)[0], on_stack(1, 1)[0], np.int64(1)
    m[0], P[0, 0], value, product = 0.0, 0.0, 0.0, 1.0
    for i in range(len(z)):
        step[0, 0], step[0, 1], noise[0, 0] = F[i], b[i], Q[i]
        earlier_m[0], earlier_P[0, 0] = (m[0], P[0, 0]) if F[i] != 0.0 else (0.0, 0.0)
        predict_mean(step, earlier_m, m, one, one)
        predict_covariance(step, noise, earlier_P, P, K, one, one)
        term, S = 0.0, 1.0
        if P[0, 0] == math.inf:
            m[0], P[0, 0] = z[i], V[i]
        elif V[i] < math.inf:
            S, inverse = measure_covariance(P, K, one - 1, V[i], one)
            v = measure_mean(m, K, one - 1, z[i], one)
            term = -0.5 * v * v * inverse - LOG_ROOT_TAU
        means[i], variances[i] = m[0], P[0, 0]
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
