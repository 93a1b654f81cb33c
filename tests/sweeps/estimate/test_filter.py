"""The likelihood with observation error, against answers that were found without the filter."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import sweeps
from sweeps.core.data import Data
from sweeps.core.error_laws import LAWS
from sweeps.engines.registry import candidate_of

REFERENCE = Path(__file__).parents[2] / "reference"
CASES = pd.read_csv(REFERENCE / "observed.csv")
POINTS = pd.read_csv(REFERENCE / "observed_points.csv")
PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.8}
GOMPERTZ = sweeps.Model("Gompertz", drift="k*x*log(mu/x)", diffusion="D*x")
# The same processes, with a negligible term that makes them take the lattice.
DISGUISED = {
    "normal": sweeps.Model("a", drift="k*(mu - x) - 1e-30*x**3", diffusion="D"),
    "lognormal": sweeps.Model("b", drift="k*x*log(mu/x) - 1e-30*x**2", diffusion="D*x"),
}


def loglik(model, params, y, **options):
    return float(sweeps.log_likelihood(model, params, y, **options))


def ou_covariance(params, t):
    return params["D"] ** 2 / (2 * params["k"]) * np.exp(-params["k"] * np.abs(t - t[:, None]))


def log_error_density(law, y, x, sigma, scale):
    if law == "normal":
        return stats.norm.logpdf(y, x, sigma * scale)
    if law == "lognormal":
        return stats.lognorm.logpdf(y, sigma * scale, scale=x)
    if law == "sqrt":
        return stats.norm.logpdf(y, x, sigma * np.sqrt(x))
    if law == "poisson":
        return stats.poisson.logpmf(y, scale * x)
    return stats.nbinom.logpmf(y, sigma**-2, 1 / (1 + sigma**2 * scale * x))


@cache
def dense_grid(mu, k, D, dt):
    """Nodes that crowd towards 0, their weights, and DE's propagator between them."""
    u = np.arange(-45, 160, 0.125)
    x = mu * (0.05 * np.logaddexp(0, u)) ** 2
    weight = 0.125 * 2 * x / np.logaddexp(0, u) / (1 + np.exp(-u))
    c, shape = 4 * k / (D**2 * -np.expm1(-k * dt)), 2 * k * mu / D**2
    return (
        x,
        weight,
        c * stats.ncx2.pdf(c * x, 2 * shape, c * x[:, None] * np.exp(-k * dt)) * weight,
    )


def dense_filter(params, y, dt, law, scale, initial):
    """DE on one fine, fixed grid: log L, the grid, and each time's posterior over it."""
    mu, k, D, sigma = (params.get(name) for name in ("mu", "k", "D", "sigma_obs"))
    (x, weight, step), shape = dense_grid(mu, k, D, dt), 2 * k * mu / D**2
    g = np.exp(
        [
            log_error_density(law, *each)
            for each in zip(y, [x] * len(y), [sigma] * len(y), scale, strict=True)
        ]
    )
    g[np.isnan(y)] = 1.0
    alpha = weight * stats.gamma.pdf(x, shape, scale=D**2 / (2 * k))
    if initial == "conditional":
        alpha = weight / (x if law == "lognormal" else 1)
        alpha /= alpha @ g[0]
    value, forward = 0.0, []
    for i in range(len(y)):
        alpha = (alpha @ step if i else alpha) * g[i]
        value, alpha = value + np.log(alpha.sum()), alpha / alpha.sum()
        forward.append(alpha)
    beta, posterior = np.ones(len(x)), np.array(forward)
    for i in range(len(y) - 2, -1, -1):
        beta = step @ (g[i + 1] * beta)
        beta /= beta @ forward[i]
        posterior[i] *= beta
    return value, x, posterior


@pytest.mark.parametrize(
    "case", list(CASES.itertuples()), ids=lambda c: f"{c.case}-{c.observation}"
)
def test_the_reference_series(case):
    points = POINTS[POINTS.case == case.case]
    given = {name: getattr(case, name) for name in ("mu", "k", "D", "theta")}
    given["sigma_obs"] = case.sigma
    params = {name: value for name, value in given.items() if not np.isnan(value)}
    depth = 1 if points.depth.isna().all() else points.depth.values
    options = {"t": points.t.values, "observation": case.observation, "depth": depth}
    assert loglik(case.model, params, points.y.values, **options) == pytest.approx(
        case.loglik, abs=1e-4
    )


@pytest.mark.parametrize("law", ["normal", "lognormal"])
def test_kalman_gives_the_multivariate_normal(law):
    rng = np.random.default_rng(1)
    t, bars = np.cumsum(rng.choice([0, 0.1, 0.7], 40)), rng.uniform(0.1, 0.6, 40)
    model, params = ("OU" if law == "normal" else GOMPERTZ), PARAMS | {"sigma_obs": 0.8}
    options = {"t": t, "observation": law, "error_bars": bars}
    y = sweeps.simulate(model, params, seed=1, **options).values[0]
    y[[0, 7, 8]] = np.nan
    seen = ~np.isnan(y)
    z, mean = (y, 2.0) if law == "normal" else (np.log(y), np.log(2.0) - 0.32)
    prior = ou_covariance(params, t)
    covariance = (prior + np.diag((0.8 * bars) ** 2))[seen][:, seen]
    expected = stats.multivariate_normal.logpdf(z[seen] - mean, cov=covariance)
    expected -= z[seen].sum() * (law == "lognormal")
    assert loglik(model, params, y, **options) == pytest.approx(expected, abs=1e-9)

    gain = np.linalg.solve(covariance, prior[seen]).T
    centre, sd = mean + gain @ (z[seen] - mean), np.sqrt(np.diag(prior - gain @ prior[seen]))
    back = np.exp if law == "lognormal" else np.asarray
    for each, tolerance in ((model, 1e-8), (DISGUISED[law], 2e-3)):
        band = sweeps.smooth(each, params, y, level=0.9, **options)
        np.testing.assert_allclose(
            band["low"], back(centre - 1.6448536 * sd), atol=1e-7 + tolerance
        )
        np.testing.assert_allclose(
            band["high"], back(centre + 1.6448536 * sd), atol=1e-7 + tolerance
        )
        means = centre if law == "normal" else np.exp(centre + sd**2 / 2)
        np.testing.assert_allclose(band["mean"], means, atol=1e-5)


# The last seeds have outliers that meet the images of a contour, or states far out in a tail.
@pytest.mark.parametrize("seed", [*range(60), 77, 149, 199, 784, 901, 1734])
def test_the_lattice_agrees_with_kalman_outside_its_comfort(seed):
    """Any units, gaps and error; wrong parameters; outliers of up to twenty deviations."""
    rng = np.random.default_rng(seed)
    law, model = [("normal", "OU"), ("lognormal", GOMPERTZ)][seed % 2]
    k, sd = 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-2, 0)
    params = {"mu": 10 ** rng.uniform(-3, 3), "k": k, "D": sd * np.sqrt(2 * k)}
    params["sigma_obs"] = sd * 10 ** (
        rng.uniform(-7, 1) if seed % 3 == 0 else rng.uniform(-1.5, 0.5)
    )
    dt = 10 ** rng.uniform(-3.5, 2) / k
    gaps = [np.full(59, dt), rng.exponential(dt, 59), dt * rng.choice([0, 1, 1, 5], 59)]
    options = {"t": np.append(0, gaps[rng.integers(3)].cumsum()), "observation": law}
    y = sweeps.simulate(model, params, seed=seed, **options).values[0]
    fault = rng.choice(["none", "none", "parameters", "outlier"])
    if fault == "parameters":
        for name in ("D", "sigma_obs", "k"):
            params[name] *= 10 ** rng.uniform(-0.5, 0.5)
    if fault == "outlier":
        jump = rng.uniform(6, 20) * np.sqrt(params["sigma_obs"] ** 2 + sd**2 * min(1, 2 * k * dt))
        y[30] = y[30] * np.exp(jump) if seed % 2 else y[30] + jump
    options["initial"] = "stationary" if rng.random() < 0.7 else "conditional"
    expected = loglik(model, params, y, **options)
    assert loglik(DISGUISED[law], params, y, **options) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("initial", ["stationary", "conditional"])
@pytest.mark.parametrize("D", [0.8, 2.0, 4.0], ids=["narrow", "exponential", "at the boundary"])
@pytest.mark.parametrize("law", [name for name in LAWS if name != "none"])
def test_each_law_against_a_dense_grid(law, D, initial):
    params = {"mu": 2.0, "k": 1.0, "D": D} | ({} if law == "poisson" else {"sigma_obs": 0.4})
    scale, options = np.ones(25), {"dt": 0.3, "observation": law}
    if LAWS[law].counts or LAWS[law].takes_error_bars:
        scale = np.random.default_rng(0).uniform(0.8, 1.6, 25)
        options["depth" if LAWS[law].counts else "error_bars"] = scale
    y = sweeps.simulate("DE", params, M=25, seed=4, x0=1.0, **options).values[0]
    y[[5, 11, 12]] = np.nan
    expected, x, posterior = dense_filter(params, y, 0.3, law, scale, initial)
    assert loglik("DE", params, y, initial=initial, **options) == pytest.approx(expected, abs=1e-4)

    band = sweeps.smooth("DE", params, y, initial=initial, **options)
    np.testing.assert_allclose(band["mean"], posterior @ x, rtol=1e-3)
    # Between the grid's nodes, the normal score of the cumulative probability is nearly linear.
    scores = stats.norm.ppf(np.cumsum(posterior, axis=1).clip(1e-12, 1 - 1e-12))[:, :-1]
    edges = 0.5 * np.log(x[1:] * x[:-1])
    for name, level in (("low", 0.025), ("high", 0.975)):
        found = [
            np.interp(np.log(at), edges, row) for at, row in zip(band[name], scores, strict=True)
        ]
        np.testing.assert_allclose(stats.norm.cdf(found), level, atol=3e-3)


@pytest.mark.parametrize("initial", ["stationary", "conditional"])
@pytest.mark.parametrize("law", ["normal", "lognormal", "sqrt"])
def test_a_vanishing_error_gives_the_likelihood_without_error(law, initial):
    x = sweeps.simulate("EN", PARAMS, dt=0.2, M=60, seed=2).values[0]
    exact = sweeps.log_propagator("EN", PARAMS, x[:-1], x[1:], 0.2).sum()
    exact += np.log(sweeps.stationary_density("EN", PARAMS, x[0])) * (initial == "stationary")
    assert loglik("EN", PARAMS, x, dt=0.2, initial=initial) == pytest.approx(exact, abs=1e-6)
    options = {"dt": 0.2, "observation": law, "initial": initial}
    sigmas = np.array([1e-2, 3e-3, 1e-3, 1e-4, 1e-6, 1e-9, 1e-15, 1e-200, 0])
    change = (
        np.array([loglik("EN", PARAMS | {"sigma_obs": s}, x, **options) for s in sigmas]) - exact
    )
    np.testing.assert_allclose(change, change[0] * (sigmas / sigmas[0]) ** 2, rtol=0.05, atol=3e-5)


def test_a_negative_binomial_without_spread_is_poisson():
    options = {"dt": 0.2, "depth": 30}
    y = sweeps.simulate("EN", PARAMS, M=60, seed=2, observation="poisson", **options).values[0]
    expected = loglik("EN", PARAMS, y, observation="poisson", **options)
    for sigma in (0, 1e-12, 1e-5):
        params = PARAMS | {"sigma_obs": sigma}
        found = loglik("EN", params, y, observation="negative_binomial", **options)
        assert found == pytest.approx(expected, abs=1e-5)


def test_the_probabilities_of_all_counts_sum_to_one():
    params, counts = {"mu": 0.3, "k": 2.0, "D": 0.7}, np.arange(9.0)
    pairs = np.stack(np.meshgrid(counts, counts), axis=-1).reshape(-1, 2)
    values = sweeps.log_likelihood("EN", params, pairs, dt=0.5, observation="poisson")
    assert logsumexp(values) == pytest.approx(0, abs=1e-5)


def test_a_model_on_an_interval():
    model = sweeps.Model("WF", drift="a*(1 - x) - b*x", diffusion="sqrt(x*(1 - x))")
    params, y = {"a": 0.3, "b": 0.2}, np.array([0.0, 9.0, 3.0])
    # Over gaps this long the points are independent draws from a beta law.
    expected = [stats.beta(0.6, 0.4).expect(lambda x, n=n: stats.poisson.pmf(n, 6 * x)) for n in y]
    found = loglik(model, params, y, dt=100.0, observation="poisson", depth=6)
    assert found == pytest.approx(np.log(expected).sum(), abs=1e-4)


@pytest.mark.parametrize("law", ["normal", "lognormal"])
def test_a_long_series_and_its_terms(law):
    """Thousands of points are filtered in several runs."""
    model, params = ("OU" if law == "normal" else GOMPERTZ), PARAMS | {"sigma_obs": 0.3}
    y = sweeps.simulate(model, params, dt=0.1, M=4000, seed=3, observation=law).values

    def terms(model):
        candidate = candidate_of(model, law, initial="conditional")
        return candidate.bind(Data.of(y, gaps=np.full(3999, 0.1))).terms(
            candidate.vector(params, {})
        )

    expected = terms(model)
    np.testing.assert_allclose(terms(DISGUISED[law]), expected, atol=1e-5)
    found = loglik(DISGUISED[law], params, y, dt=0.1, observation=law, initial="conditional")
    assert found == pytest.approx(expected.sum(), abs=1e-3)


def test_a_process_that_stands_still_leaves_only_the_error():
    params, y = {"mu": 2.0, "k": 1.0, "D": 1e-7, "sigma_obs": 1e-3}, [-5.0, 3.0, 1.0]
    expected = stats.norm.logpdf(y, 2.0, 1e-3).sum()
    assert loglik("DE", params, y, dt=1.0, observation="normal") == pytest.approx(expected, 1e-7)


def test_what_cannot_be_resolved_is_nan_with_a_warning():
    """Steps a millionth of the error would take millions of nodes."""
    with pytest.warns(RuntimeWarning, match="could not be resolved for 1 of 1"):
        params = PARAMS | {"sigma_obs": 1.0}
        assert np.isnan(loglik("DE", params, [1.0, 3.0, 2.0], dt=1e-12, observation="normal"))


def test_values_outside_the_domain_are_impossible_without_error():
    assert loglik("DE", PARAMS, [1.0, -1.0], dt=1.0) == -np.inf


def test_labels_are_kept():
    y = sweeps.simulate("EN", PARAMS, dt=0.2, M=30, replicates=3, seed=1, observation="poisson")
    depth = (1.0 + y.t).broadcast_like(y).transpose("t", "replicate")
    together = sweeps.log_likelihood("EN", PARAMS, y, observation="poisson", depth=depth)
    assert together.dims == ("replicate",)
    alone = loglik("EN", PARAMS, y.values[2], dt=0.2, observation="poisson", depth=1 + y.t.values)
    assert together.sel(replicate=2) == pytest.approx(alone, abs=1e-6)
    assert sweeps.smooth("EN", PARAMS, y, observation="poisson")["mean"].dims == ("replicate", "t")
