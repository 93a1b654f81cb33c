"""An engine that the package does not know gets all that is built on the core."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import sweeps
from sweeps import Status
from sweeps.engines.registry import ENGINES

# As a script or a notebook defines it, so that no worker can import it.
TOY = runpy.run_path(str(Path(__file__).with_name("toy_engine.py")), run_name="__main__")
FREEDOM, HEAVY, HeavyEngine = TOY["FREEDOM"], TOY["HEAVY"], TOY["HeavyEngine"]
PARAMS = {"k": 1.0, "mu": 2.0, "D": 0.5}
DT = 0.3


@pytest.fixture
def engine():
    ENGINES.insert(0, HeavyEngine())
    yield ENGINES[0]
    del ENGINES[0]


@pytest.fixture
def x(engine):
    return sweeps.simulate(HEAVY, PARAMS, dt=DT, M=300, seed=1)[0]


def highest(x, k=None):
    """The maximum over an autoregression's mean, log scale and, unless k is given, its factor."""

    def cost(point):
        mu, scale, rho = point[0], np.exp(point[1]), np.exp(-(k or np.exp(point[2])) * DT)
        steps = stats.t.logpdf(x[1:], FREEDOM, mu + rho * (x[:-1] - mu), scale)
        return -steps.sum() - stats.t.logpdf(x[0], FREEDOM, mu, scale / np.sqrt(1 - rho**2))

    return -minimize(cost, [2, -1, 0], method="Nelder-Mead", options={"fatol": 1e-9}).fun


def test_fits_and_intervals(x):
    fit = sweeps.fit(HEAVY, x, intervals=True)
    assert fit.status == Status.OK
    assert_allclose(fit.loglik, highest(x.values), atol=1e-4)
    assert (abs(fit.estimate - list(PARAMS.values())) < 3 * fit.stderr).all()
    assert_allclose(fit.estimate_high - fit.estimate_low, 2 * 1.96 * fit.stderr, rtol=0.05)
    for end in (fit.estimate_low, fit.estimate_high):
        drop = fit.loglik - highest(x.values, k=end.sel(parameter="k").item())
        assert_allclose(drop, stats.chi2.ppf(0.95, 1) / 2, atol=0.01)


def test_a_prior_moves_the_fit_and_counts_in_it(x):
    fit = sweeps.fit(HEAVY, x, priors={"mu": sweeps.Prior("normal", mean=3, sd=0.01)})
    mu = fit.estimate.sel(parameter="mu")
    assert 2.95 < mu < 3
    assert_allclose(fit.log_prior, stats.norm.logpdf(mu, 3, 0.01))


def test_absolute_times_reach_it(engine, x):
    later = x.assign_coords(t=x.t + 1990)
    sweeps.fit(HEAVY, later)
    assert {t[0] for t in engine.times} == {1990}
    engine.times.clear()
    sweeps.fit_measured(HEAVY, later, observation="none")
    assert {t[0] for t in engine.times} == {1990}


def test_a_verdict_that_keeps_the_fits(engine, x):
    fits = sweeps.fit_measured([HEAVY, "OU"], x, observation="none", verdict=False)
    assert fits.residual_p > 0.01
    assert sweeps.verdict(fits, replicates=40, workers=1).verdict == "heavy"


def test_a_sweep_on_workers_that_never_heard_of_it(engine, tmp_path):
    grid = {"model": [HEAVY, "OU"], "dt": [DT], "M": [200], "replicates": 8}
    config = {"params": PARAMS, "grid": grid}
    cube = sweeps.run(config, store=tmp_path / "cube.zarr", workers=1, progress=False)
    assert sweeps.distinguishability(cube).p > 0.9
    series = sweeps.series_of(cube, model="heavy", dt=DT, M=200, replicate=3)
    stored = cube.loglik.sel(model="heavy", candidate="heavy", replicate=3)
    assert_allclose(stored.values.item(), highest(series.values), atol=1e-4)
