"""That the gallery's fits reach the maximum with no start given, whatever the units."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import sweeps
from kernels.densities import density_for, propagate, work_space
from kernels.layout import Settings
from kernels.stationary.density import stationary_log_density
from sweeps import Status
from tests.gallery import GALLERY

SHORTFALL, SEED = 0.01, np.uint64(0)


def scipy_maximum(model, truth, x, dt, rng, restarts):
    """By simplex searches from the true parameters and from around them, in plain logarithms."""
    sde, points = model.kernel_form(), np.array([x[:-1], x[1:], np.full(len(x) - 1, dt)])
    names = model.parameters
    scale = np.array([truth[name] for name in names], dtype=float)
    positive = np.array([model.bounds[name][0] == 0 for name in names])
    density, settings = density_for("exact", sde), Settings(-np.inf, 0, 0.0, np.inf, False, SEED)

    def cost(u):
        # The kernels themselves, since checking the arguments would take most of the time.
        values = scale * np.where(positive, np.exp(np.clip(u, -30, 30)), 1 + u)
        first = stationary_log_density(sde, values, x[:1])[0]
        if not np.isfinite(first):
            return 1e300
        terms, inaccurate = propagate(density, sde, values, points, settings, work_space())
        return 1e300 if inaccurate else min(1e300, -first - terms[0].sum())

    best = np.inf
    for restart in range(1 + restarts):
        start = rng.normal(0, 0.5 if restart else 0, len(names))
        simplex = start + 0.2 * np.eye(len(names) + 1, len(names))
        options = {"initial_simplex": simplex, "xatol": 1e3, "fatol": 1e-3, "maxfev": 600}
        best = min(best, optimize.minimize(cost, start, method="Nelder-Mead", options=options).fun)
    return -best


def trial(name, seed, restarts=0):
    """A series of random length and spacing, fitted in random units from 1e-9 to 1e9."""
    entry, rng = GALLERY[name], np.random.default_rng([seed, *name.encode()])
    M, ratio = int(rng.choice([100, 300, 1000])), 10 ** rng.uniform(-1.7, 0.3)
    dt = ratio * sweeps.tau(entry.model, entry.params)
    x = sweeps.simulate(entry.model, entry.params, dt=dt, M=M, seed=seed).values[0]
    unit, time_unit = 10.0 ** rng.integers(-9, 10, 2)
    unit = unit if entry.scalable else 1.0
    found = sweeps.fit(entry.model, x * unit, dt=dt * time_unit)
    loglik = found.loglik.item() + M * np.log(unit)
    maximum = scipy_maximum(entry.model, entry.params, x, dt, rng, restarts)
    return {"name": name, "seed": seed, "short": maximum - loglik, "status": found.status.item()}


@pytest.mark.parametrize("name", ["allee", "self_repression", "dry_friction", "morse"])
def test_a_fit_in_other_units_reaches_the_maximum(name):
    assert trial(name, seed=0)["short"] < SHORTFALL


@pytest.mark.exhaustive
def test_99_percent_reach_the_maximum_and_the_rest_say_so():
    trials = pd.DataFrame(trial(name, seed, restarts=1) for name in GALLERY for seed in range(20))
    missed = trials[~(trials["short"] < SHORTFALL)]
    assert len(missed) <= 0.01 * len(trials), missed
    assert (missed["status"] != Status.OK).all(), missed
