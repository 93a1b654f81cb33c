"""The likelihood, the states and the simulation of linear systems, against independent answers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import sweeps
from sweeps.core.data import Data
from sweeps.engines.registry import candidate_of
from tests.dense import covariance, log_density, random_system

CASES = json.loads((Path(__file__).parents[2] / "reference" / "systems.json").read_text())
MEMORY = {"mu": 5.0, "k": 0.4, "g": 2.0, "D": 1.5}
MEMORY_A, MEMORY_SIGMA = np.array([[-0.4, 1], [0, -2]]), np.diag([0, 1.5**2])


def table(y, t, model):
    return pd.DataFrame(y, pd.Index(t, name="t"), model.variables)


@pytest.mark.parametrize(
    "case", [c for c in CASES if c["kind"] == "linear"], ids=lambda c: c["name"]
)
def test_reference_values(case):
    model = case["model"]
    model = model if isinstance(model, str) else sweeps.Model("case", **model)
    x = pd.DataFrame(case["values"], pd.Index(case["t"], name="t"), dtype=float).squeeze()
    found = sweeps.log_likelihood(model, case["params"], x, **case["options"])
    assert_allclose(found, case["loglik"], atol=2e-6)


@pytest.mark.parametrize("seed", range(12))
def test_holes_error_bars_and_exposures(seed):
    rng = np.random.default_rng(seed)
    model, params, A, mean, Sigma = random_system(rng, 2 + seed % 2)
    gaps = (
        np.full(40, 0.4) if seed % 3 == 0 else 0.2 + rng.exponential(10 ** rng.uniform(-1, 2), 40)
    )
    t, y = 2000 + gaps.cumsum(), mean + rng.normal(size=(40, len(A)))
    y[np.arange(40), rng.integers(len(A), size=40)] += np.where(rng.random(40) < 0.3, np.nan, 0)
    bars, exposure = rng.uniform(0.1, 1, y.shape), (0, 0.2, "full", 0)[seed % 4]
    each = np.append(gaps[1], gaps[1:]) if exposure == "full" else exposure
    expected = log_density(y, mean, covariance(A, Sigma, t, each), 0.7 * bars)
    # The order of the rows and of the columns is free.
    x, given = (table(a, t, model).sample(frac=1, random_state=1).iloc[:, ::-1] for a in (y, bars))
    options = {"observation": "normal", "error_bars": given, "exposure": exposure}
    found = sweeps.log_likelihood(model, params | {"sigma_obs": 0.7}, x, **options)
    assert_allclose(found, expected, rtol=1e-8)


def test_a_law_for_each_variable():
    model = sweeps.Model(
        "mixed",
        drift={"n": "n*(c*w - a*log(n))", "w": "-b*w"},
        diffusion={"n": "s*n", "w": "r"},
    )
    params = {"a": 0.5, "b": 1.0, "c": 0.7, "s": 0.4, "r": 0.9}
    params |= {"sigma_obs_n": 0.1, "sigma_obs_w": 0.3}
    t, y = 0.5 * np.arange(30), np.random.default_rng(0).normal(size=(30, 2))
    cov = covariance(np.array([[-0.5, 0.7], [0, -1]]), np.diag([0.16, 0.81]), t)
    expected = log_density(y, [-0.08 / 0.5, 0], cov, [0.1, 0.3]) - y[:, 0].sum()
    x, laws = {"n": np.exp(y[:, 0]), "w": y[:, 1]}, {"n": "lognormal", "w": "normal"}
    assert_allclose(sweeps.log_likelihood(model, params, x, t=t, observation=laws), expected)


def test_a_conditional_start_takes_growth():
    rng = np.random.default_rng(1)
    model, params, A, mean, Sigma = random_system(rng, 2)
    A += 1.3 * np.eye(2)
    params |= {"a_u_u": A[0, 0], "a_v_v": A[1, 1], "r_u": -A[0] @ mean, "r_v": -A[1] @ mean}
    assert np.linalg.eigvals(A).real.max() > 0
    y, F = rng.normal(size=(20, 2)), linalg.expm(0.3 * A)
    P = linalg.solve_continuous_lyapunov(A, -Sigma)
    steps = y[1:] - mean - (y[:-1] - mean) @ F.T
    expected = stats.multivariate_normal.logpdf(steps, cov=P - F @ P @ F.T).sum()
    x = table(y, 0.3 * np.arange(20), model)
    assert_allclose(sweeps.log_likelihood(model, params, x, initial="conditional"), expected)
    with pytest.raises(sweeps.InputError, match=r"no stationary distribution.*conditional"):
        sweeps.log_likelihood(model, params, x)


@pytest.mark.parametrize("initial", ["stationary", "conditional"])
def test_unlinked_variables_are_as_if_alone_even_if_one_begins_late(initial):
    model, y = sweeps.community(["u", "v"], "linear", links="none"), np.arange(24.0).reshape(2, -1)
    y = np.sin(y**2)
    y[1, :4] = y[0, 7] = np.nan
    params = {"r_u": 1, "a_u_u": -2, "D_u": 1, "r_v": -1, "a_v_v": -0.5, "D_v": 2, "sigma_obs": 0.3}
    options = {"dt": 0.7, "observation": "normal", "initial": initial}
    alone = (
        sweeps.log_likelihood("OU", {"mu": mu, "k": k, "D": D, "sigma_obs": 0.3}, row, **options)
        for row, (mu, k, D) in zip(y, [(0.5, 2, 1), (-2, 0.5, 2)], strict=True)
    )
    both = sweeps.log_likelihood(model, params, dict(zip("uv", y, strict=True)), **options)
    assert_allclose(both, sum(alone), atol=1e-6)


@pytest.mark.parametrize("initial", ["stationary", "conditional"])
@pytest.mark.parametrize(
    ("n", "exposure", "even"), [(0, 0, 0), (0, 0.2, 1), (2, 0.2, 0), (3, 0, 1)]
)
def test_the_gradient_is_exact_and_a_pool_is_the_sum_of_its_series(initial, n, exposure, even):
    rng = np.random.default_rng(n)
    model, params = random_system(rng, n)[:2] if n else ("OU+memory", MEMORY)
    candidate = candidate_of(model, "normal", initial=initial, exposure=exposure)
    theta, q = candidate.parameters.vector(params | {"sigma_obs": 0.3}), max(n, 1)
    y = rng.normal(size=(5 * q, 80))
    y[:, 1:][rng.random((5 * q, 79)) < 0.04] = np.nan
    gaps = np.full(79, 0.5) if even else 0.2 + rng.exponential(1, 79)
    data = Data.of(y, gaps=gaps).as_variables(q)
    target = candidate.bind(data)
    each = sum(candidate.bind(data[row]).loglik(theta) for row in range(5))
    assert_allclose(target.loglik(theta), each, rtol=1e-8)
    objective = target.objective()
    s, axes = objective.coordinates(theta), np.eye(len(theta))
    differences = (objective.heights(s + 1e-4 * axes) - objective.heights(s - 1e-4 * axes)) / 2e-4
    assert_allclose(objective.slopes(s[None], axes)[0], differences, rtol=2e-6, atol=2e-3)


def test_smoothing_finds_the_hidden_variable():
    t, y = np.cumsum(np.random.default_rng(0).exponential(0.5, 25)), np.full((25, 2), np.nan)
    y[:, 0] = 5 + np.sin(t)
    y[[0, 9, 10, 24], 0] = np.nan
    cov, seen = covariance(MEMORY_A, MEMORY_SIGMA, t), ~np.isnan(y.ravel())
    gain = cov[:, seen] @ np.linalg.inv(cov[np.ix_(seen, seen)] + 0.04 * np.eye(seen.sum()))
    mean = (gain @ (y.ravel()[seen] - 5)).reshape(-1, 2) + np.array([5, 0])
    spread = np.sqrt(np.diag(cov - gain @ cov[seen])).reshape(-1, 2)
    params = MEMORY | {"sigma_obs": 0.2}
    found = sweeps.smooth("OU+memory", params, y[:, 0], t=t, observation="normal")
    assert list(found["variable"]) == ["x", "e"]
    assert_allclose(found["mean"], mean.T, atol=1e-9)
    assert_allclose(found["high"] - found["mean"], stats.norm.ppf(0.975) * spread.T, rtol=1e-7)


@pytest.mark.parametrize("exposure", [0, 0.3])
def test_simulated_series_have_the_right_covariance(exposure):
    model, params, A, mean, Sigma = random_system(np.random.default_rng(3), 2)
    t, count = np.array([0, 0.3, 1.0, 50.0]), 20_000
    x = sweeps.simulate(model, params, t=t, replicates=count, seed=1, exposure=exposure)
    assert x.dims == ("replicate", "variable", "t")
    root = np.linalg.cholesky(covariance(A, Sigma, t, exposure))
    white = np.linalg.solve(root, (x.values.swapaxes(1, 2) - mean).reshape(count, -1).T)
    assert_allclose(white @ white.T / count, np.eye(8), atol=4.5 * np.sqrt(2 / count))
    assert_array_equal(sweeps.simulate(model, params, t=t, seed=1, exposure=exposure)[0], x[0])


def test_a_start_gives_some_variables_and_the_others_are_drawn():
    x = sweeps.simulate("OU+memory", MEMORY, dt=1, M=2, x0={"x": 40}, replicates=5000, seed=0)
    assert (x.sel(variable="x")[:, 0] == 40).all()
    assert_allclose(x.sel(variable="e")[:, 0].var(), 1.5**2 / 4, rtol=0.07)
    assert_allclose(x.sel(variable="x")[:, 1].mean(), 5 + 35 * np.exp(-0.4), atol=0.03)


def test_the_error_is_added_to_the_same_series_and_only_where_it_is_measured():
    options = {"dt": 0.1, "M": 2000, "seed": 4}
    clean = sweeps.simulate("OU+memory", MEMORY, **options)
    noisy = sweeps.simulate("OU+memory", MEMORY | {"sigma_obs": 3}, observation="normal", **options)
    assert_allclose((noisy - clean).std("t")[0], [3, 0], rtol=0.05)


def test_a_dataarray_may_have_its_dimensions_in_any_order():
    model, params = random_system(np.random.default_rng(0), 2)[:2]
    x = sweeps.simulate(model, params, dt=0.5, M=20, replicates=3, seed=0)
    expected = sweeps.log_likelihood(model, params, x)
    assert expected.dims == ("replicate",)
    turned = x.transpose("t", "variable", "replicate").sel(variable=["v", "u"])
    xr.testing.assert_allclose(sweeps.log_likelihood(model, params, turned), expected)
    xr.testing.assert_allclose(
        sweeps.log_likelihood(model, params, x.to_dataset("variable")), expected
    )
