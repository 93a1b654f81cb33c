"""`particles` and `pypomp` against the plain particle filter, with as many particles, in one run.

`particles` needs NumPy 1, so this takes an environment of its own, without sde-sweeps:

    pip install particles pypomp numba
    python -m benchmarks.particle_peers
"""

import math
import timeit
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import particles
import pypomp
from particles import distributions, state_space_models

from benchmarks.particle_filter import (
    DT,
    MU,
    SIGMA,
    SUBSTEPS,
    D,
    K,
    example_series,
    particle_loglik,
)

COUNT = 10_000
SHAPE, SCALE, STEP = 2 * K * MU / D**2 - 1, D**2 / (2 * K), DT / SUBSTEPS


def euler_step(s, shock, exp):
    return s + (K * (MU - exp(s)) - D**2 / 2) * STEP + D * math.sqrt(STEP) * shock


class Steps(distributions.ProbDist):
    def __init__(self, s):
        self.s = s

    def rvs(self, size=None):
        s, rng = self.s, np.random.default_rng()
        for _ in range(SUBSTEPS):
            s = euler_step(s, rng.standard_normal(size), np.exp)
        return s


class InLogarithms(state_space_models.StateSpaceModel):
    def PX0(self):
        return distributions.LogD(distributions.Gamma(SHAPE, 1 / SCALE))

    def PX(self, t, xp):
        return Steps(xp)

    def PY(self, t, xp, x):
        return distributions.Normal(x, SIGMA)


def by_particles(y):
    model = state_space_models.Bootstrap(ssm=InLogarithms(), data=np.log(y))
    run = particles.SMC(fk=model, N=COUNT)
    run.run()
    return run.logLt - np.log(y).sum()


def by_pypomp(y):
    def rinit(theta_, key, covars, t0):
        return {"s": jnp.log(SCALE * jax.random.gamma(key, SHAPE))}

    def rproc(X_, theta_, key, covars, t, dt):
        return {"s": euler_step(X_["s"], jax.random.normal(key), jnp.exp)}

    def dmeas(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.norm.logpdf(Y_["z"], X_["s"], theta_["sigma"])

    model = pypomp.Pomp(
        ys=pd.DataFrame({"z": np.log(y)}, index=DT * np.arange(1, len(y) + 1)),
        theta=pypomp.PompParameters({"sigma": SIGMA}),
        statenames=["s"],
        t0=0.0,
        nstep=SUBSTEPS,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
    )

    def loglik():
        model.pfilter(J=COUNT, key=jax.random.key(0))
        return float(model.results()["logLik"].iloc[0]) - np.log(y).sum()

    return loglik


if __name__ == "__main__":
    y = example_series()
    rivals = {
        "plain numba": partial(particle_loglik, y, COUNT, 0),
        "particles": partial(by_particles, y),
        "pypomp": by_pypomp(y),
    }
    for name, loglik in rivals.items():
        value, best = loglik(), min(timeit.repeat(loglik, number=1, repeat=5))
        print(f"{name:12} {1e3 * best:6.0f} ms for {COUNT} particles, log L = {value:.2f}")
