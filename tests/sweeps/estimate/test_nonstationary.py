"""Models that grow, wander or are absorbed."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.datasets import nile

import sweeps
from sweeps import InputError, Model, Status
from sweeps.models import get_model
from tests.independent import STANDARD

GROWTH = Model("growth", drift="r*x", diffusion="D")


@pytest.mark.parametrize(("unit", "time_unit"), [(1, 1), (1e-9, 1e9), (1e9, 1e-9)])
@pytest.mark.parametrize("model", ["BM", "GBM"])
def test_random_walks_get_their_closed_form_estimates(model, unit, time_unit):
    rng = np.random.default_rng(0)
    gaps = rng.exponential(time_unit, 200)
    steps = rng.normal(0.05 * gaps / time_unit, 0.3 * np.sqrt(gaps / time_unit))
    walk = np.append(0, np.cumsum(steps))
    x = unit * (np.exp(walk) if model == "GBM" else walk)
    steps = steps if model == "GBM" else unit * steps
    trend = steps.sum() / gaps.sum()
    D = np.sqrt(np.mean((steps - trend * gaps) ** 2 / gaps))
    loglik = stats.norm.logpdf(steps, trend * gaps, D * np.sqrt(gaps)).sum()
    if model == "GBM":
        trend, loglik = trend + D**2 / 2, loglik - np.log(x[1:]).sum()
    result = sweeps.fit(model, x, t=np.append(0, np.cumsum(gaps)))
    assert result.status == Status.OK
    assert result.attrs["initial"] == "conditional"
    assert np.isnan(result.tau)
    assert result.loglik == pytest.approx(loglik, abs=1e-4)
    np.testing.assert_allclose(result.estimate, [trend, D], rtol=1e-3)


@pytest.mark.parametrize(
    ("drift", "diffusion", "fixed", "never"),
    [
        ("r", "D", {}, True),
        ("r*x", "D*x", {}, True),
        ("r*x", "D*sqrt(x)", {}, True),
        ("k*x*(mu - x)", "D*sqrt(x)", {}, False),
        ("k*x*(mu - x)", "D*sqrt(x)", {"k": 1, "mu": -1}, True),
        ("k*x*(mu - x)", "D*x", {}, False),
        ("k*x*(mu - x)", "D*x", {"D": 1e6}, False),
        ("k*x*(mu - x)", "D*x", {"k": 1, "mu": 1, "D": 2}, True),
        ("a + b*x", "D", {}, False),
        ("a + b*x", "D", {"b": 0}, True),
    ],
)
def test_which_formulas_are_never_stationary(drift, diffusion, fixed, never):
    assert Model("m", drift=drift, diffusion=diffusion).is_never_stationary(fixed) == never


def test_one_nonstationary_candidate_makes_all_conditional():
    x = sweeps.simulate("EN", STANDARD, dt=0.5, M=100, seed=1)[0]
    result = sweeps.compare(["EN", "GBM"], x)
    assert "GBM has no stationary distribution" in result.attrs["note"]
    assert result.loglik[0] == sweeps.fit("EN", x, initial="conditional").loglik
    assert result.probability[0] > 0.99
    assert sweeps.compare(["EN", "DE"], x).attrs["initial"] == "stationary"


def test_a_formula_is_conditional_where_the_data_leave_it_nonstationary():
    grown = sweeps.simulate(GROWTH, {"r": 0.1, "D": 0.3}, dt=0.5, M=100, x0=1, seed=1)[0]
    result = sweeps.fit(GROWTH, grown)
    assert (result.attrs["initial"], result.status) == ("conditional", Status.OK)
    assert abs(result.estimate[0] - 0.1) < 4 * result.stderr[0]
    steady = sweeps.simulate(GROWTH, {"r": -0.1, "D": 0.3}, dt=0.5, M=20, replicates=100, seed=1)
    assert sweeps.fit(GROWTH, steady).attrs["initial"] == "stationary"


@pytest.mark.parametrize(
    ("drift", "params"),
    [("a*x**q", {"a": 0.5, "q": 0.6}), ("k*x*log(mu/x)", {"k": 0.02, "mu": 1e4})],
)
def test_a_distribution_far_beyond_a_growing_series_counts_as_none(drift, params):
    model, params = Model("curve", drift=drift, diffusion="D*x"), params | {"D": 0.05}
    x = sweeps.simulate(model, params, dt=0.3, M=200, x0=1, seed=2)[0]
    result = sweeps.fit(model, x)
    assert "no stationary distribution within reach" in result.attrs["note"]
    assert result.loglik > sweeps.log_likelihood(model, params, x, initial="conditional").item()


@pytest.mark.parametrize(
    ("drift", "diffusion", "params", "x0"),
    [
        ("k*x*log(mu/x)", "D*x", {"k": 0.2, "mu": 1e4, "D": 0.05}, 1),
        ("r*x", "D*x**g", {"r": 0.02, "D": 0.3, "g": 0.7}, 10),
    ],
)
def test_a_doubtful_stationary_start_is_kept_and_announced(drift, diffusion, params, x0):
    model = Model("curve", drift=drift, diffusion=diffusion)
    x = sweeps.simulate(model, params, dt=0.3, M=200, x0=x0, seed=2)[0]
    doubtful, advised = sweeps.fit(model, x), sweeps.fit(model, x, initial="conditional")
    assert doubtful.attrs["initial"] == "stationary"
    assert 'set initial to "conditional"' in doubtful.attrs["note"]
    assert (abs(advised.estimate - list(params.values())) < 3 * advised.stderr).all()


def test_the_nile_as_a_random_walk_with_error():
    """Durbin and Koopman's local level model."""
    flow = nile.load().data["volume"].to_numpy()
    result = sweeps.fit("BM", flow, dt=1, fixed={"r": 0}, observation="normal")
    assert (result.status, result.attrs["initial"]) == (Status.OK, "conditional")
    assert result.loglik == pytest.approx(-632.5456, abs=1e-3)
    np.testing.assert_allclose(result.estimate, [0, 38.330, 122.876], rtol=1e-3)


@pytest.mark.parametrize(
    ("drift", "diffusion", "params", "x0"),
    [
        ("r*x", "D*sqrt(x)", {"r": 0.05, "D": 0.5}, 30),
        ("a/x", "D", {"a": 1.5, "D": 1}, 2),
        ("s*x*(1 - x)", "D*sqrt(x*(1 - x))", {"s": 0.02, "D": 0.03}, 0.3),
    ],
)
def test_a_nonstationary_formula_is_fitted_through_error(drift, diffusion, params, x0):
    model = Model("free", drift=drift, diffusion=diffusion)
    params = params | {"sigma_obs": 0.01 * x0}
    y = sweeps.simulate(model, params, dt=0.3, M=100, x0=x0, seed=2, observation="normal")[0]
    truth = sweeps.log_likelihood(model, params, y, observation="normal", initial="conditional")
    assert 0 < sweeps.fit(model, y, observation="normal").loglik - truth.item() < 8


@pytest.mark.parametrize(("observation", "last"), [("normal", 0.05), ("poisson", 0)])
def test_a_series_that_may_have_died_out_is_flagged(observation, last):
    dying = Model("dying", drift="r*x", diffusion="D*sqrt(x)")
    y = [40, 47, 31, 22, 25, 12, 15, 6, 3, last, np.nan]
    fixed = {"sigma_obs": 0.5} if observation == "normal" else None
    options = {"dt": 1, "observation": observation, "fixed": fixed}
    assert sweeps.fit(dying, y, **options).status == Status.INACCURATE
    assert sweeps.fit(dying, y[:-2], **options).status in (Status.OK, Status.BOUNDARY)


def test_an_absorbed_formula_fits_as_the_built_in_one_does():
    own = Model("contact", drift="k*x*(mu - x)", diffusion="D*sqrt(x)")
    x = sweeps.simulate("CP", STANDARD | {"D": 0.5}, dt=0.2, M=200, x0=0.5, seed=2)[0]
    result = sweeps.compare([own, "CP"], x)
    assert (result.status == Status.OK).all()
    assert result.loglik[0] == pytest.approx(result.loglik[1].item(), abs=1e-4)


def test_an_unusable_candidate_leaves_the_others_their_probabilities():
    x = [1.0, 1.4, 1.3, 1.9]
    with_it = sweeps.compare(["BM", "GBM", "GG"], x, dt=1)
    assert with_it.status[2] == Status.DEGENERATE
    without = sweeps.compare(["BM", "GBM"], x, dt=1)
    np.testing.assert_array_equal(with_it.probability, [*without.probability.values, 0])


def test_what_needs_a_stationary_distribution_says_so():
    with pytest.raises(InputError, match=r"no stationary distribution.*x0"):
        sweeps.simulate("GBM", {"r": 0, "D": 1}, dt=1, M=5)
    with pytest.raises(InputError, match="no stationary distribution"):
        sweeps.tau("BM", {"r": 0, "D": 1})


def test_an_own_model_may_have_the_name_of_a_random_walk():
    own = Model("BM", drift="a*x - b*x**3", diffusion="D")
    grid = {"model": [own], "dt": [1], "M": [10], "replicates": 1}
    assert sweeps.plan({"params": {"a": 1, "b": 1, "D": 1}, "grid": grid}).note == ""
    assert own != get_model("BM")
