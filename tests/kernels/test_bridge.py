from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sweeps import (
    Bridge,
    InputError,
    Model,
    bridge_paths,
    bridge_propagator,
    fit,
    histogram_propagator,
    log_propagator,
    simulate,
    tau,
)
from tests.independent import OWN, STANDARD, gamma_params, ou_log_density

TABLE = pd.read_csv(Path(__file__).parents[1] / "reference" / "propagators.csv")


def errors(model, params, dt, count, **options):
    x0, x1 = simulate(model, params, dt=dt, M=2, replicates=count, seed=0).values.T
    x0, x1 = x0[x1 != 0], x1[x1 != 0]
    result = bridge_propagator(model, params, x0, x1, dt, likelihood=Bridge(**options))
    return result.log_density.values - log_propagator(model, params, x0, x1, dt), result


@pytest.mark.parametrize("model", ["OU", "DE", "EN", "GG", "CP"])
def test_reference_table(model):
    names = ["mu", "k", "D"] + ["theta"] * (model == "GG")
    checked = 0
    for _, row in TABLE[TABLE.model == model].iterrows():
        params = dict(row[names])
        time = tau(model, params)
        if row["dt"] > 5 * time or (model == "DE" and 4 * row.k * row.mu < row.D**2):
            continue
        bridge = Bridge(paths=4000, step=min(row["dt"] / 30, time / 200))
        found = bridge_propagator(model, params, row.x0, row.x1, row["dt"], likelihood=bridge)
        assert abs(found.log_density - row.logp) < 5 * found.error + 2e-4, row
        checked += 1
    assert checked >= 20


@pytest.mark.parametrize("reference", ["ou", "wiener", "geometric"])
def test_error_falls_as_the_root_of_the_paths_and_is_stated_honestly(reference):
    spreads = []
    for paths in (50, 800):
        error, result = errors(
            "EN", STANDARD, 0.5, 1500, reference=reference, paths=paths, step=0.01
        )
        spreads.append(error.std())
        assert error.std() / np.sqrt((result.error**2).mean()) == pytest.approx(1, abs=0.1)
        assert abs(error.mean()) < 4 * error.std() / np.sqrt(len(error)) + 3e-5
        assert (result.ess <= paths * (1 + 1e-12)).all()
        assert result.ess.median() > 0.8 * paths
    assert spreads[0] / spreads[1] == pytest.approx(4, rel=0.15)


def test_bias_is_of_second_order_in_the_step():
    biases = [
        errors("OU", STANDARD, 1.0, 200, reference="wiener", paths=20_000, step=step)[0].mean()
        for step in (0.5, 0.25, 0.125)
    ]
    np.testing.assert_allclose(np.log2(np.divide(biases[:-1], biases[1:])), 2, atol=0.2)


def test_the_ou_reference_has_no_variance_for_ou():
    result = bridge_propagator("OU", STANDARD, 1.8, [1.5, 2.3], 3.0)
    expected = ou_log_density(STANDARD, 1.8, np.array([1.5, 2.3]), 3.0)
    np.testing.assert_allclose(result.log_density, expected, atol=1e-8)
    np.testing.assert_allclose(result.ess, 32)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("DE", gamma_params(0.6, 0)),
        ("DE", gamma_params(1.2, 0)),
        ("DE", gamma_params(6, 0)),
        ("GG", gamma_params(1, 1.5) | {"theta": 1.5}),
        ("CP", STANDARD | {"D": 0.6}),
        *[case[:2] for case in OWN.values()],
    ],
)
def test_near_boundaries_and_for_own_models(model, params):
    time = tau(model, params)
    error, result = errors(model, params, 0.2 * time, 100, paths=1000, step=time / 300)
    assert (np.abs(error) < 5 * result.error + 3e-4).all()


def test_a_boundary_that_bridges_cannot_follow_is_refused():
    with pytest.raises(InputError, match="exact"):
        log_propagator("DE", gamma_params(0.3, 0), 1.0, 1.0, 0.5, likelihood="bridge")
    far = ("DE", gamma_params(0.3, 0), 5.0, 5.1, 1e-3)
    assert log_propagator(*far, likelihood="bridge") == pytest.approx(
        log_propagator(*far), abs=1e-4
    )


def test_a_fit_does_not_climb_the_weight_of_a_path_that_grazes_the_boundary():
    fixed = {"theta": -0.5}
    x = simulate("GG", STANDARD | fixed | {"D": 1.2}, dt=0.5, M=100, replicates=20, seed=1)
    exact, coarse, fine = (
        fit("GG", x, likelihood=each, fixed=fixed)
        for each in ("exact", "bridge", Bridge(step=0.02))
    )
    # A climb gains hundreds. The stated error leaves out the step's bias, so it needs a fine step.
    assert (abs(coarse.loglik - exact.loglik) < 1).all()
    assert (abs(fine.loglik - exact.loglik) < 4 * fine.loglik_error).all()


def test_interpolating_the_potential_changes_nothing():
    # Only an exponent of exactly 1/2 has its potential computed at every point.
    ckls, x1 = Model("ckls", drift="k*(mu - x)", diffusion="D*x**gamma"), np.linspace(1.5, 2.5, 9)
    direct, interpolated = (
        log_propagator(ckls, STANDARD | {"gamma": gamma}, 2.0, x1, 2.0, likelihood=Bridge(step=0.1))
        for gamma in (0.5, 0.5 + 1e-11)
    )
    np.testing.assert_allclose(interpolated, direct, rtol=0, atol=1e-8)


def test_normals_differ_between_transitions_and_seeds_but_not_between_calls():
    def values(seed):
        return log_propagator("EN", STANDARD, 2.0, [2.1] * 3, 1.0, likelihood=Bridge(seed=seed))

    np.testing.assert_array_equal(values(0), values(0))
    assert len({*values(0), *values(1)}) == 6


@pytest.mark.parametrize("reference", ["wiener", "ou", "geometric"])
def test_paths_have_the_conditioned_gaussian_distribution(reference):
    paths = bridge_paths(
        reference, 1.0, 3.0, 2.0, paths=50_000, step=0.5, seed=1, mu=0.5, k=1.5, D=0.7
    )
    assert (paths[:, [0, -1]] == [1, 3]).all()
    values = np.log(paths.values) if reference == "geometric" else paths.values
    # Condition the free process on its end point.
    t = paths.t.values[1:]
    mean, covariance = np.full(4, values[0, 0]), 0.49 * np.minimum.outer(t, t)
    if reference == "ou":
        mean = 0.5 + 0.5 * np.exp(-1.5 * t)
        covariance = np.exp(-1.5 * np.abs(t - t[:, None])) - np.exp(-1.5 * (t + t[:, None]))
        covariance *= 0.49 / 3
    gain = covariance[:3, 3] / covariance[3, 3]
    mean = mean[:3] + gain * (values[0, -1] - mean[3])
    covariance = covariance[:3, :3] - np.outer(gain, covariance[3, :3])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (values[:, 1:-1] - mean).T)
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3
    np.testing.assert_allclose(np.cov(white), np.eye(3), atol=0.02)


def test_histogram_estimator_agrees_within_its_errors():
    result = histogram_propagator("EN", STANDARD, 2.0, 0.5, bins=np.linspace(1.6, 2.4, 81), seed=1)
    exact = np.exp(log_propagator("EN", STANDARD, 2.0, result.x.values, 0.5))
    assert float((((result.density - exact) / result.error) ** 2).mean()) == pytest.approx(
        1, abs=0.5
    )
