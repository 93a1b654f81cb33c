"""The states of a linear system: drawn, or smoothed given the measurements."""

import math

import numpy as np

from kernels.cholesky import factor
from kernels.jit import Floats, entry
from kernels.linear.forcing import add_forcing
from kernels.linear.layout import ORIGIN, Forcing, Linear, Problem, Record, Steps
from kernels.linear.likelihood import make_steps


@entry
def draw(
    model: Linear, record: Record, forcing: Forcing, theta: Floats, steps: Steps, states: Floats
) -> bool:
    """Turn standard normal numbers over (series, row, N) into states. Row 0 is a given origin."""
    possible, _, later = make_steps(model, record, forcing, theta, steps)
    offsets = np.zeros(states.shape[1:])
    if possible and len(forcing.variables):
        add_forcing(forcing, later.A, model.variables, theta, offsets)
    F, L, n = steps.F, np.zeros(steps.Q.shape), model.variables
    for step in range(len(L)):
        factor(steps.Q[step], L[step])
    for s in states if possible else states[:0]:
        for row in range(1, len(s)):
            step = record.step[row]
            for i in range(s.shape[1] - 1, -1, -1):
                entry = F[step, i, n] + offsets[row, i]
                for j in range(n):
                    entry += F[step, i, j] * s[row - 1, j]
                for j in range(i + 1):
                    entry += L[step, i, j] * s[row, j]
                s[row, i] = entry
    return possible


@entry
def smooth(problem: Problem) -> tuple[Floats, Floats]:
    """Each row's mean and variance given all measurements. The filter must just have run.

    They are m + P r and P − P W P, where r and −W are the gradient and the Hessian of the later
    rows' log L by m (Bryson and Frazier). So no P is inverted, and a singular one does no harm.

        measurement:  rₐ += v/S − K·r,   W ← (I − eₐKᵀ) W (I − K eₐᵀ) + eₐeₐᵀ/S
        step:         r ← Fᵀ r,          W ← Fᵀ W F
    """
    model, record, _, passes = problem
    F = passes.steps.F
    (rows, N), n, q = passes.m.shape, model.variables, len(record.size)
    mean, variance = np.empty((rows, n)), np.zeros((rows, n))
    r, W, room = np.zeros(N), np.zeros((N, N)), np.zeros((N + 1, N))
    for row in range(rows - 1, -1, -1):
        step, node = record.step[row], passes.node[row]
        P = passes.P[node]
        for i in range(n):
            mean[row, i], variance[row, i] = passes.m[row, i], P[i, i]
            for j in range(n):
                mean[row, i] += P[i, j] * r[j]
                for k in range(n):
                    variance[row, i] -= P[i, j] * W[j, k] * P[k, i]
        for j in range(q - 1, -1, -1):
            if not math.isnan(record.y[row, j]):
                a, K, WK = j + n * record.exposed, passes.K[node, j], room[0]
                change, curvature = (
                    passes.v[row, j] * passes.weight[node, j],
                    passes.weight[node, j],
                )
                for i in range(N):
                    WK[i] = 0.0
                    for k in range(N):
                        WK[i] += W[i, k] * K[k]
                    change, curvature = change - K[i] * r[i], curvature + K[i] * WK[i]
                for i in range(N):
                    W[i, a] -= WK[i]
                    W[a, i] -= WK[i]
                r[a], W[a, a] = r[a] + change, W[a, a] + curvature
        # No step leads to an origin, so an empty sum starts the series before it afresh.
        reach = 0 if step == ORIGIN else N
        for j in range(N):
            for i in range(N + 1):
                room[i, j] = 0.0
                for k in range(reach if j < n else 0):
                    room[i, j] += (W[i, k] if i < N else r[k]) * F[step, k, j]
        for i in range(N):
            r[i] = room[N, i]
            for j in range(N):
                W[i, j] = 0.0
                for k in range(reach if i < n else 0):
                    W[i, j] += F[step, k, i] * room[k, j]
    return mean, variance
