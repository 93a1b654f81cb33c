"""Simulating and fitting with observation error."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import sweeps
from benchmarks import observed_maxima
from sweeps import InputError, Status

PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.8}
NOISY = PARAMS | {"sigma_obs": 0.2}


def measured(name):
    if "SWEEPS_DATA" not in os.environ:
        pytest.skip("SWEEPS_DATA does not name the folder of measured series")
    return Path(os.environ["SWEEPS_DATA"]) / name


def estimates(fit):
    return fit.estimate.to_series().to_dict()


def climbed_further(model, fit, y, free, log_prior=lambda params: 0.0, **options):
    """What SciPy's simplex gains on a fit, through the public likelihood."""
    found = estimates(fit)

    def cost(point):
        params = found | {
            name: found[name] * np.exp(u) for name, u in zip(free, point, strict=True)
        }
        return -float(sweeps.log_likelihood(model, params, y, **options).sum()) - log_prior(params)

    start = np.zeros(len(free))
    assert -cost(start) == pytest.approx(float(fit.loglik + fit.log_prior), abs=1e-3)
    simplex = np.vstack([start, 0.1 * np.eye(len(free))])
    limits = {"initial_simplex": simplex, "maxfev": 80}
    return cost(start) - minimize(cost, start, method="Nelder-Mead", options=limits).fun


@pytest.mark.parametrize(
    ("law", "depth", "variance"),
    [
        ("normal", 1, lambda x: 0.04 + 0 * x),
        ("sqrt", 1, lambda x: 0.04 * x),
        ("poisson", 20, lambda x: x / 20),
        ("negative_binomial", 20, lambda x: x / 20 + 0.04 * x**2),
    ],
)
def test_the_error_surrounds_the_series_of_the_same_seed(law, depth, variance):
    options = {"dt": 0.2, "M": 5000, "replicates": 4, "seed": 5}
    x = sweeps.simulate("EN", PARAMS, **options).values
    params = PARAMS if law == "poisson" else NOISY
    y = sweeps.simulate("EN", params, observation=law, depth=depth, **options).values
    z = (y / depth - x) / np.sqrt(variance(x))
    assert (z.mean(), z.var()) == pytest.approx((0, 1), abs=0.035)
    assert abs(np.corrcoef(z[:, 1:].ravel(), np.diff(x).ravel())[0, 1]) < 0.025
    fewer = sweeps.simulate(
        "EN", params, observation=law, depth=depth, **options | {"replicates": 2}
    )
    np.testing.assert_array_equal(fewer, y[:2])


def test_lognormal_error_with_bars_and_repeated_times():
    t, bars = np.repeat(np.arange(2000.0), 2), np.tile([0.1, 0.4], 2000)
    x = sweeps.simulate("DE", PARAMS, dt=1, M=2000, seed=5).values[0]
    y = sweeps.simulate("DE", PARAMS, t=t, seed=5, observation="lognormal", error_bars=bars)
    assert stats.kstest(np.log(y.values[0] / np.repeat(x, 2)) / bars, "norm").pvalue > 0.01


def test_estimates_are_unbiased_and_their_errors_honest():
    y = sweeps.simulate("EN", NOISY, dt=0.1, M=600, replicates=24, seed=1, observation="lognormal")
    fits = sweeps.fit("EN", y, observation="lognormal")
    assert (fits.status == Status.OK).all()
    assert (fits.loglik_error < 1e-3).all()
    z = (fits.estimate - list(NOISY.values())) / fits.stderr
    assert (abs(z.mean("replicate")) < 0.7).all()
    assert ((z.std("replicate") > 0.6) & (z.std("replicate") < 1.5)).all()
    assert sweeps.fit("EN", y).estimate.sel(parameter="D").min() > 1.05


@pytest.mark.parametrize("number", range(10))
def test_the_maximum_is_found(number):
    case = observed_maxima.draw_case(number)
    assert float(observed_maxima.fit(case).loglik) > observed_maxima.search(case)[0] - 0.01


def test_a_peak_without_error_is_the_fit_without_error():
    x = sweeps.simulate("DE", PARAMS, dt=0.2, M=150, replicates=8, seed=2)
    plain, fits = sweeps.fit("DE", x), sweeps.fit("DE", x, observation="normal")
    assert (fits.loglik >= plain.loglik).all()
    none = (fits.estimate.sel(parameter="sigma_obs") == 0).values
    assert 0 < none.sum() < 8
    np.testing.assert_array_equal(fits.estimate[none, :3], plain.estimate[none])
    assert (fits.status == Status.OK).all()


def test_independent_counts_are_a_negative_binomial_sample():
    y = stats.nbinom.rvs(3, 0.2, size=80, random_state=1).astype(float)
    y[1::2] = np.sort(y[1::2])[np.argsort(np.argsort(-y[::2]))]  # Neighbours disagree.
    best = minimize(lambda p: -stats.nbinom.logpmf(y, *p).sum(), [3, 0.2], method="Nelder-Mead")
    result = sweeps.compare(["EN", "DE"], y, dt=1, observation="poisson")
    assert (result.status == Status.INDEPENDENT).all()
    np.testing.assert_allclose(result.loglik, -best.fun, atol=1e-4)
    assert np.isinf(result.estimate.sel(parameter="k")).all()


def test_fixed_parameters_priors_and_pooling():
    options = {"dt": 0.2, "observation": "lognormal"}
    y = sweeps.simulate("DE", NOISY, M=40, replicates=3, seed=3, **options).values
    y[1, :5] = y[2, 17] = np.nan
    fit = sweeps.fit("DE", y, pooled=True, fixed={"k": 1.0, "sigma_obs": 0.25}, **options)
    assert (estimates(fit)["k"], estimates(fit)["sigma_obs"], fit.points) == (1.0, 0.25, 114)
    assert climbed_further("DE", fit, y, ["mu", "D"], **options) < 1e-3

    options["initial"] = "conditional"
    priors = {
        "sigma_obs": sweeps.Prior("lognormal", median=0.05, sigma=0.3),
        "mu": sweeps.Prior("normal", mean=2, sd=0.1),
    }
    fit = sweeps.fit("DE", y, pooled=True, priors=priors, **options)

    def log_prior(params):
        sigma = stats.lognorm.logpdf(params["sigma_obs"], 0.3, scale=0.05)
        return sigma + stats.norm.logpdf(params["mu"], 2, 0.1)

    assert climbed_further("DE", fit, y, list(NOISY), log_prior, **options) < 1e-3
    bounded = {"sigma_obs": sweeps.Prior("uniform", low=0.3, high=0.5)}
    fit = sweeps.fit("DE", y, pooled=True, priors=bounded, **options)
    assert estimates(fit)["sigma_obs"] == pytest.approx(0.3, abs=1e-3)


def test_error_bars_are_taken_as_given_unless_freed():
    bars = np.random.default_rng(0).uniform(0.05, 0.3, 400)
    options = {"t": np.repeat(0.2 * np.arange(200), 2), "observation": "normal", "error_bars": bars}
    y = sweeps.simulate("DE", PARAMS | {"sigma_obs": 2.0}, seed=1, **options)[0]
    given = sweeps.compare(["DE"], y, **options)
    assert (given.estimate.sel(parameter="sigma_obs"), given.n_parameters) == (1, 3)
    freed = sweeps.fit("DE", y, fixed={"sigma_obs": None}, **options)
    assert estimates(freed)["sigma_obs"] == pytest.approx(2, abs=0.25)
    assert climbed_further("DE", freed, y, list(NOISY), **options) < 1e-3


def test_units_change_nothing():
    y = sweeps.simulate("EN", NOISY, dt=0.2, M=100, seed=4, observation="normal").values[0]
    plain = sweeps.fit("EN", y, dt=0.2, observation="normal")
    for value, time in ((1e-9, 1e6), (1e9, 1e-6)):
        fit = sweeps.fit("EN", y * value, dt=0.2 * time, observation="normal")
        assert fit.loglik + 100 * np.log(value) == pytest.approx(float(plain.loglik), abs=1e-3)
        assert fit.tau / time == pytest.approx(float(plain.tau), rel=0.02)


def test_auto_finds_each_series_law():
    options = {"dt": 0.05, "M": 500, "seed": 1}
    y = [
        sweeps.simulate("DE", PARAMS | {"D": 1.3} | extra, observation=law, **options).values[0]
        for law, extra in (
            ("none", {}),
            ("normal", {"sigma_obs": 0.4}),
            ("lognormal", {"sigma_obs": 0.3}),
        )
    ]
    result = sweeps.compare(["DE"], np.array(y), dt=0.05, observation="auto").sel(candidate="DE")
    assert list(result.observation.values) == ["none", "normal", "lognormal"]
    assert list(result.n_parameters.values) == [3, 4, 4]
    options |= {"M": 150, "replicates": 5, "depth": 9}
    for law, extra in (("poisson", {}), ("negative_binomial", {"sigma_obs": 0.4})):
        counts = sweeps.simulate("DE", PARAMS | extra, observation=law, **options)
        assert (sweeps.fit("DE", counts, observation="auto", depth=9).observation == law).sum() >= 4


def test_series_that_cannot_be_fitted_carry_a_status():
    y = np.array([[0.0] * 6, [1, np.nan, np.nan, np.nan, np.nan, 2], [np.nan] * 6])
    assert (sweeps.fit("DE", y, dt=1, observation="poisson").status == Status.DEGENERATE).all()


@pytest.mark.parametrize(
    ("model", "y", "options", "message"),
    [
        ("DE", [1, -2, 3], {"observation": "poisson"}, "point 1 is -2.*whole numbers.*'normal'"),
        (
            "DE",
            [[1, 2, 3], [1, 2, 3.5]],
            {"observation": "negative_binomial"},
            "point 2 of series 1 is 3.5.*depth",
        ),
        ("DE", [1, 0, 3], {"observation": "lognormal"}, "point 1 is 0.*positive.*'poisson'"),
        ("DE", [1, 2, 3], {"observation": "poisson", "depth": [1, 0, 1]}, "depth is 0 at point 1"),
        (
            "DE",
            [1, 2, 3],
            {"observation": "poisson", "depth": [1, 2]},
            "depth has shape.*each point",
        ),
        ("DE", [1, 2, 3], {"observation": "normal", "error_bars": [1, 1, -1]}, "-1 at point 2"),
        (
            "DE",
            [1, 2, 3],
            {"observation": "normal", "error_bars": [1, np.nan, 1]},
            "nan at point 1",
        ),
        ("DE", [1, 2, 3], {"observation": "normal", "error_bars": [1, 1]}, "error_bars has shape"),
        ("OU", [1, 2, 3], {"observation": "lognormal"}, "needs x > 0, but OU.*'normal'"),
        ("OU", [1, 2, 3], {"observation": "poisson"}, "needs x > 0, but OU"),
        ("DE", [1, 2, 3], {"observation": "normal", "depth": 5}, "belongs to counts.*'poisson'"),
        ("DE", [1, 2, 3], {"error_bars": 0.1}, "Error bars do not go.*'normal' or 'lognormal'"),
        ("DE", [1, 2, 3], {"observation": "poison"}, "Did you mean 'poisson'"),
    ],
)
def test_bad_measurements_are_named(model, y, options, message):
    with pytest.raises(InputError, match=message):
        sweeps.fit(model, y, dt=1, **options)
    params = PARAMS if options.get("observation", "poisson") == "poisson" else NOISY
    with pytest.raises(InputError, match=message):
        sweeps.log_likelihood(model, params, y, dt=1, **options)


def test_bad_options_are_named():
    for likelihood in ("path_integral", "bridge"):
        with pytest.raises(InputError, match="Use the likelihood 'exact'"):
            sweeps.fit("DE", [1, 2, 3], dt=1, observation="normal", likelihood=likelihood)
    with pytest.raises(InputError, match="Add sigma_obs"):
        sweeps.simulate("DE", PARAMS, dt=1, M=3, observation="normal")
    with pytest.raises(InputError, match=r"sigma_obs in params is -1"):
        sweeps.simulate("DE", PARAMS | {"sigma_obs": -1}, dt=1, M=3, observation="normal")
    with pytest.raises(InputError, match="no observation error"):
        sweeps.fit("DE", [1, 2, 3], dt=1, fixed={"sigma_obs": 1})
    with pytest.raises(InputError, match="allow for observation error"):
        sweeps.fit("DE", [1, 2, 3], t=[0, 1, 1])


def test_the_redstarts():
    counts = pd.read_csv(measured("redstart.csv"))["count"].to_numpy(float)
    fit = sweeps.fit("OU", np.log(counts), dt=1, observation="normal")
    assert fit.loglik == pytest.approx(-28.4959, abs=1e-3)
    np.testing.assert_allclose(fit.estimate, [1.90206, 0.23138, 0.34855, 0.48115], rtol=5e-4)
    gompertz = sweeps.Model("Gompertz", drift="k*x*log(mu/x)", diffusion="D*x")
    fit = sweeps.fit(gompertz, counts, dt=1, observation="lognormal")
    assert fit.loglik == pytest.approx(-83.2382, abs=1e-3)


def test_the_great_tits_and_a_rare_gut_family():
    counts = sweeps.read_series(measured("parus.csv"))[0]
    result = sweeps.compare(["DE", "EN"], counts, observation="poisson")
    np.testing.assert_allclose(result.loglik, [-143.4661, -143.5154], atol=1e-3)
    gut = sweeps.read_series(measured("caporaso_F4FecesL6.csv"))
    counts, depth = gut.sel(series="Rikenellaceae"), gut.sum("series")
    result = sweeps.compare(["DE", "EN"], counts, observation="poisson", depth=depth)
    np.testing.assert_allclose(result.loglik, [-420.076, -405.549], atol=2e-3)


def test_a_series_that_needs_no_process_noise_reaches_the_deterministic_limit():
    y = [1, 0.65, 0.9, 0.83, 1.35, 1.37, 1.35, 1.36, 2.1, 2.59, 2.19, 1.73, 1.54, 2.12, 2.18]
    y += [3.07, 2.03, 1.77, 2.16, 2.32, 1.99, 2.02, 2.38, 1.8, 3, 3.13, 4.79, 3.2, 2.74, 2.44]
    log_x0, t = np.linspace(-2, 2, 401), np.arange(len(y))

    def cost(point):
        mu, k, sigma = np.exp(point)
        x = mu + (np.exp(log_x0[:, None]) - mu) * np.exp(-k * t)
        g = stats.lognorm.pdf(y, sigma, scale=x)
        return -np.log(g.prod(axis=1).sum() / g[:, 0].sum())

    limit = -minimize(cost, np.log([3, 0.1, 0.2]), method="Nelder-Mead").fun
    fit = sweeps.fit("DE", y, dt=1, observation="lognormal", initial="conditional")
    assert fit.status == Status.BOUNDARY
    assert fit.loglik.item() == pytest.approx(limit, abs=0.01)
