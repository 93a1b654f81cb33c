import numpy as np
import pytest
from scipy import optimize, stats

import sweeps
from sweeps import InputError, Model, Prior, Status
from sweeps.core.comparison import winner_shares
from tests.independent import STANDARD, ou_log_density

PRIORS = [
    (Prior("normal", mean=0.5, sd=0.2), stats.norm(0.5, 0.2)),
    (Prior("lognormal", median=0.5, sigma=0.3), stats.lognorm(0.3, scale=0.5)),
    (Prior("gamma", shape=9, rate=20), stats.gamma(9, scale=1 / 20)),
    (Prior("uniform", low=0.1, high=8), stats.uniform(0.1, 7.9)),
]


@pytest.fixture
def x():
    return sweeps.simulate("OU", STANDARD, dt=0.3, M=60, seed=1).values[0]


@pytest.mark.parametrize(("prior", "law"), PRIORS)
def test_map_against_scipy(x, prior, law):
    def loss(values):
        mu, k, D = values
        params = {"mu": mu, "k": k, "D": D}
        return -ou_log_density(params, x[:-1], x[1:], 0.3).sum() - law.logpdf(k)

    best = optimize.minimize(loss, [2, 0.7, 0.2], method="Nelder-Mead", tol=1e-10)
    result = sweeps.fit("OU", x, dt=0.3, initial="conditional", priors={"k": prior})
    np.testing.assert_allclose(result.estimate, best.x, rtol=1e-3)
    assert result.log_prior == pytest.approx(law.logpdf(result.estimate[1]))
    assert result.loglik + result.log_prior == pytest.approx(-best.fun, abs=1e-5)


@pytest.mark.parametrize("likelihood", ["exact", "bridge", "path_integral"])
def test_a_uniform_prior_bounds_the_estimate(x, likelihood):
    priors = {"k": {"kind": "uniform", "low": 0.01, "high": 0.05}}
    result = sweeps.fit("OU", x, dt=0.3, likelihood=likelihood, priors=priors)
    assert result.estimate[1] == pytest.approx(0.05, rel=1e-3)
    assert result.status == Status.BOUNDARY


def euler_maximum(x):
    """mu, k and D of OU, which is a regression."""
    slope, level = np.polyfit(x[:-1], np.diff(x) / 0.3, 1)
    residual = np.diff(x) - (level + slope * x[:-1]) * 0.3
    return [-level / slope, -slope, np.sqrt(np.mean(residual**2) / 0.3)]


@pytest.mark.parametrize("width", [1.0, 1.1])
def test_a_prior_of_density_one_is_still_a_prior(x, width):
    def fit(name, low):
        priors = {name: Prior("uniform", low=low, high=low + width)}
        return sweeps.fit("OU", x, dt=0.3, likelihood="path_integral", priors=priors)

    bounded = fit("D", 0.5)
    assert bounded.estimate[2] == pytest.approx(0.5, rel=1e-3)
    assert bounded.status == Status.BOUNDARY
    np.testing.assert_allclose(fit("mu", 1.5).estimate, euler_maximum(x), rtol=1e-3)


@pytest.mark.parametrize("likelihood", ["path_integral", sweeps.Bridge(refine=False)])
@pytest.mark.parametrize("drift", ["k*(mu - x)", "k*tanh(mu - x)"])
@pytest.mark.parametrize(
    ("name", "bounds", "edge"),
    [("D", (0.5, 1.5), 0.5), ("D", (0, 0.1), 0.1), ("k", (5, None), 5), ("mu", (0, 1.9), 1.9)],
)
def test_path_integral_estimates_keep_an_own_models_bounds(
    x, likelihood, drift, name, bounds, edge
):
    model = Model("bounded", drift=drift, diffusion="D", bounds={name: bounds})
    result = sweeps.fit(model, x, dt=0.3, likelihood=likelihood)
    estimate = result.estimate.sel(parameter=name)
    assert bounds[0] <= estimate <= (bounds[1] or np.inf)
    assert estimate == pytest.approx(edge, rel=1e-3)
    assert result.status == Status.BOUNDARY


def test_bounds_that_hold_leave_the_closed_form_alone(x):
    model = Model("bounded", drift="k*(mu - x)", diffusion="D", bounds={"D": (0.05, 1)})
    own, plain = (sweeps.fit(each, x, dt=0.3, likelihood="path_integral") for each in (model, "OU"))
    np.testing.assert_allclose(own.estimate.sel(parameter=plain.parameter), plain.estimate)


def test_bic_and_model_probabilities(x):
    priors = {"EN": {"k": PRIORS[1][0]}}
    result = sweeps.compare(["OU", "EN", "GG"], x, dt=0.3, priors=priors, fixed={"OU": {"mu": 2}})
    expected = np.array([2, 3, 4]) * np.log(60) - 2 * (result.loglik + result.log_prior).values
    np.testing.assert_allclose(result.bic, expected)
    np.testing.assert_array_equal(result.log_prior != 0, [False, True, False])
    np.testing.assert_allclose(
        result.probability, np.exp(-expected / 2) / np.exp(-expected / 2).sum()
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Prior("lognorm", median=1, sigma=1), "Did you mean 'lognormal'"),
        (lambda: Prior("normal", mean=1), "takes mean and sd"),
        (lambda: Prior("normal", mean=1, sd=0), "sd of a normal prior is 0"),
        (lambda: Prior("uniform", low=1, high=1), "low < high"),
        (
            lambda: sweeps.fit(
                "DE", [1, 2, 1], dt=1, priors={"k": Prior("uniform", low=-2, high=-1)}
            ),
            "excludes",
        ),
        (
            lambda: sweeps.fit("DE", [1, 2, 1], dt=1, priors={"k": PRIORS[0][0]}, fixed={"k": 1}),
            "only one",
        ),
    ],
)
def test_bad_priors(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_ties_are_shared_and_nan_loses():
    scores = [[1, 1 + 5e-5, 0], [1, 1.001, np.nan], [np.nan] * 3]
    np.testing.assert_array_equal(winner_shares(scores), [[0.5, 0.5, 0], [0, 1, 0], [np.nan] * 3])
    np.testing.assert_array_equal(winner_shares([1, 1.04, 0.9], [0.03, 0.03, 0.03]), [0.5, 0.5, 0])
