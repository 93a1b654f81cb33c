"""The field's usual method, as a baseline: a bootstrap particle filter for EN with lognormal error.

This file needs only NumPy and numba, so that it also runs beside peers that want other versions.
"""

import math

import numba
import numpy as np

MU, K, D, SIGMA, DT, POINTS = 2.0, 1.0, 0.8, 0.2, 0.2, 100
# Euler steps in log x for each gap. Fewer would bias log L by more than the filter's spread.
SUBSTEPS = 5
SPREAD = 0.1


@numba.njit(fastmath=True)
def particle_loglik(y, particles, seed):
    np.random.seed(seed)  # noqa: NPY002, as numba compiles these
    s, weight = np.empty(particles), np.empty(particles)
    for j in range(particles):
        s[j] = math.log(np.random.gamma(2 * K * MU / D**2 - 1, D**2 / (2 * K)))  # noqa: NPY002
    h, value, chosen = DT / SUBSTEPS, 0.0, np.empty(particles)
    for i in range(len(y)):
        log_y, total = math.log(y[i]), 0.0
        for j in range(particles):
            for _ in range(SUBSTEPS if i else 0):
                shock = np.random.standard_normal()  # noqa: NPY002
                s[j] += (K * (MU - math.exp(s[j])) - D**2 / 2) * h + D * math.sqrt(h) * shock
            weight[j] = math.exp(-0.5 * ((log_y - s[j]) / SIGMA) ** 2)
            total += weight[j]
        value += math.log(total / particles / (SIGMA * math.sqrt(2 * math.pi))) - log_y
        # Systematic resampling.
        at, reached, offset = 0, weight[0], np.random.random()  # noqa: NPY002
        for j in range(particles):
            while reached < (j + offset) * total / particles and at < particles - 1:
                at += 1
                reached += weight[at]
            chosen[j] = s[at]
        s, chosen = chosen, s
    return value


def particles_needed(loglik, trial=2000, runs=100):
    """For `SPREAD` in `loglik(particles, seed)`, whose variance falls as 1/particles."""
    return round(trial * np.var([loglik(trial, seed) for seed in range(runs)], ddof=1) / SPREAD**2)


def example_series(seed=1):
    rng, s, h = np.random.default_rng(seed), math.log(MU), DT / 100
    states = []
    for shocks in rng.standard_normal((POINTS + 50, 100)):
        for shock in shocks:
            s += (K * (MU - math.exp(s)) - D**2 / 2) * h + D * math.sqrt(h) * shock
        states.append(s)
    return np.exp(np.array(states[-POINTS:]) + SIGMA * rng.standard_normal(POINTS))
