"""That the maximum is reached, that its errors are right, and that units do not matter."""

import warnings

import numpy as np
import pytest
from scipy import stats

import sweeps
from sweeps import Status
from tests.independent import STANDARD, gamma_params, scipy_maximum


def loglik_of(model, x, gaps, initial="stationary"):
    def loglik(params):
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            try:
                value = sweeps.log_propagator(model, params, x[:-1], x[1:], gaps).sum()
            except sweeps.InputError:
                return np.nan
            if initial == "stationary":
                value += np.log(sweeps.stationary_density(model, params, x[0]))
        return value

    return loglik


def improvements(models, lengths, count, seed):
    """How much SciPy gains on each of `count` fits, across regimes."""
    rng, gains = np.random.default_rng(seed), []
    for index in range(count):
        model, source = models[index % len(models)], rng.choice(["DE", "EN"])
        M, initial = rng.choice(lengths), rng.choice(["stationary", "conditional"], p=[0.7, 0.3])
        params = gamma_params(10 ** rng.uniform(0, 3), source == "EN")
        dt = 10 ** rng.uniform(-3, 1.5) * sweeps.tau(source, params)
        t = dt * np.cumsum(rng.integers(1, 6, M) if rng.random() < 0.25 else np.ones(M))
        x = sweeps.simulate(source, params, t=t, seed=int(rng.integers(2**60))).values[0]
        found = sweeps.fit(model, x, t=t, initial=initial).loglik.item()
        gains.append(
            scipy_maximum(loglik_of(model, x, np.diff(t), initial), model, x, dt, rng) - found
        )
    return np.array(gains)


def test_scipy_finds_no_higher_likelihood():
    assert improvements(["OU", "DE", "EN"], [5, 10, 30, 200], 60, seed=0).max() < 1e-3


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("models", "lengths", "count"),
    [
        (["OU", "DE", "EN"], [5, 7, 10, 30, 100, 300], 3000),
        (["OU", "DE", "EN"], [3000, 10_000], 60),
    ],
)
def test_scipy_improves_fewer_than_one_fit_in_a_thousand(models, lengths, count):
    assert np.mean(~(improvements(models, lengths, count, seed=1) < 1e-3)) < 1e-3


@pytest.mark.parametrize("model", ["OU", "DE", "EN", "CP", "GG"])
@pytest.mark.parametrize("initial", ["stationary", "conditional"])
def test_loglik_is_that_of_the_estimate_and_no_neighbour_is_higher(model, initial):
    t = np.cumsum(np.random.default_rng(0).exponential(0.2, 300))
    x = sweeps.simulate("EN", STANDARD | {"D": 0.5}, t=t, seed=1).values[0]
    result = sweeps.fit(model, x, t=t, initial=initial)
    loglik, best = loglik_of(model, x, np.diff(t), initial), result.estimate.to_series().to_dict()
    assert result.status == Status.OK
    assert loglik(best) == pytest.approx(result.loglik.item(), abs=1e-6)
    assert result.tau == pytest.approx(sweeps.tau(model, best))
    for name, error in result.stderr.to_series().items():
        for sign in (-0.01, 0.01):
            assert loglik(best | {name: best[name] + sign * error}) < result.loglik


@pytest.mark.parametrize(
    ("model", "likelihood", "dt", "M", "count"),
    [
        ("OU", "exact", 0.5, 1000, 1000),
        ("DE", "exact", 0.5, 1000, 1000),
        ("EN", "exact", 0.25, 1000, 400),
        ("EN", "bridge", 0.1, 1000, 120),
        ("EN", "path_integral", 0.002, 50_000, 300),
    ],
)
def test_intervals_cover_95_percent(model, likelihood, dt, M, count):
    x = sweeps.simulate(model, STANDARD, dt=dt, M=M, replicates=count, seed=2)
    result = sweeps.fit(model, x, likelihood=likelihood)
    covered = (abs(result.estimate - list(STANDARD.values())) < 1.96 * result.stderr).mean(
        "replicate"
    )
    np.testing.assert_allclose(covered, 0.95, atol=3.5 * np.sqrt(0.95 * 0.05 / count))


@pytest.mark.parametrize("likelihood", ["path_integral", "exact", "bridge"])
@pytest.mark.parametrize("dt", [0.01, 0.5, 10.0])
def test_units_change_no_verdict(likelihood, dt):
    x = sweeps.simulate("EN", STANDARD, dt=dt, M=60, replicates=8, seed=3).values
    models = ["OU", "DE", "EN", "CP"]
    plain = sweeps.compare(models, x, dt=dt, likelihood=likelihood)
    scaled = sweeps.compare(models, x * 1e-9, dt=dt * 1e6, likelihood=likelihood)
    terms = 59 if likelihood == "path_integral" else 60
    np.testing.assert_allclose(scaled.loglik + terms * np.log(1e-9), plain.loglik, atol=2e-5)
    np.testing.assert_array_equal(scaled.status, plain.status)
    np.testing.assert_allclose(scaled.tau, plain.tau * 1e6, rtol=2e-2)


@pytest.mark.parametrize("likelihood", ["exact", "bridge"])
def test_uncorrelated_series_tie_exactly_at_the_independent_limit(likelihood):
    x = np.sort(np.random.default_rng(4).gamma(30, 0.1, 80))
    x = np.ravel([x[:40], x[:39:-1]], order="F")
    result = sweeps.compare(["EN", "DE"], x, dt=1.0, likelihood=likelihood)
    shape, _, scale = stats.gamma.fit(x, floc=0)
    assert (result.status == Status.INDEPENDENT).all()
    np.testing.assert_allclose(
        result.loglik, stats.gamma.logpdf(x, shape, scale=scale).sum(), atol=1e-6
    )
    assert np.isinf(result.estimate.sel(parameter=["k", "D"])).all()
    np.testing.assert_allclose(
        result.estimate.sel(parameter="mu"), scale * (shape + np.array([1, 0])), rtol=1e-4
    )
    assert (result.tau == 0).all()


def test_a_free_theta_is_recovered_and_contains_both_special_cases():
    params = gamma_params(8, 0.5) | {"theta": 0.5}
    x = sweeps.simulate("GG", params, dt=0.05, M=2000, replicates=10, seed=5)
    result = sweeps.compare(["GG", "EN", "DE"], x)
    free = result.sel(candidate="GG")
    assert (abs(free.estimate - list(params.values())) < 4 * free.stderr).all()
    assert (free.loglik >= result.loglik - 1e-6).all()
    pinned = sweeps.fit("GG", x, fixed={"theta": 1.0})
    np.testing.assert_allclose(pinned.loglik, result.loglik.sel(candidate="EN"), atol=1e-5)


@pytest.mark.parametrize("name", ["mu", "k", "D"])
@pytest.mark.parametrize("model", ["OU", "EN"])
def test_fixing_a_parameter_profiles_the_likelihood(model, name):
    x = sweeps.simulate(model, STANDARD, dt=0.2, M=5000, seed=6)[0]
    free = sweeps.fit(model, x)
    at = free.sel(parameter=name)
    held = sweeps.fit(model, x, fixed={name: (at.estimate + at.stderr).item()})
    assert (free.loglik - held.loglik).item() == pytest.approx(0.5, abs=0.03)
    assert held.stderr.sel(parameter=name) == 0


def test_pooled_and_missing_points():
    x = sweeps.simulate("EN", STANDARD, dt=0.2, M=6, replicates=60, seed=7).values
    x[3, 2] = x[4, 0] = x[5, 1:] = x[6] = np.nan
    result = sweeps.fit("EN", x, dt=0.2, pooled=True)
    params, t = result.estimate.to_series().to_dict(), 0.2 * np.arange(6)
    rows = [(row[~np.isnan(row)], t[~np.isnan(row)]) for row in x if not np.isnan(row).all()]
    expected = sum(loglik_of("EN", values, np.diff(times))(params) for values, times in rows)
    assert result.loglik == pytest.approx(expected, abs=1e-6)
    assert result.points == 360 - 13


def test_bridge_fit_is_within_its_stated_error_of_the_exact_fit():
    x = sweeps.simulate("EN", STANDARD, dt=0.5, M=200, replicates=30, seed=8).values
    exact = sweeps.fit("EN", x, dt=0.5)
    scores = []
    for seed, (row, loglik) in enumerate(zip(x, exact.loglik.values, strict=True)):
        found = sweeps.fit("EN", row, dt=0.5, likelihood=sweeps.Bridge(seed=seed))
        scores.append((found.loglik - loglik) / found.loglik_error)
    assert abs(np.mean(scores)) < 0.7
    assert np.std(scores) == pytest.approx(1, abs=0.4)


def test_a_bridge_fit_says_where_it_cannot_go():
    x = sweeps.simulate("DE", gamma_params(0.25, 0), dt=0.3, M=300, seed=9)[0]
    assert sweeps.fit("DE", x, likelihood="bridge").status == Status.UNSUPPORTED
    assert sweeps.fit("DE", x).status == Status.OK
