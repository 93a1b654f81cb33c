"""That a fit finds its own start, holds against the models it contains, and knows bad data."""

import numpy as np
import pytest
from scipy import stats

import sweeps
from sweeps import InputError, Model, Status
from sweeps.models.derivation import symbolic
from sweeps.models.units import parameter_units
from tests.gallery import GALLERY

CUBIC = Model("cubic", drift="-k*(x - a)*(x - b)*(x - c)", diffusion="D")
WELLS = Model("wells", drift="a*(x - m) - b*(x - m)**3", diffusion="D")


def test_three_roots_far_from_one():
    params = {"k": 0.01, "a": 10, "b": 19, "c": 30, "D": 5}
    x = sweeps.simulate(CUBIC, params, dt=0.3, M=200, seed=1)[0]
    result = sweeps.fit(CUBIC, x)
    assert result.status == Status.OK
    assert result.loglik == pytest.approx(-457.8, abs=0.05)


@pytest.mark.parametrize("shift", [0.0, -4e4])
def test_the_location_of_the_data_changes_nothing(shift):
    params = {"a": 1, "b": 1, "m": 15, "D": 0.6}
    x = sweeps.simulate(WELLS, params, dt=0.3, M=1000, replicates=12, seed=1)
    result = sweeps.fit(WELLS, x + shift)
    assert (result.status == Status.OK).all()
    gain = result.loglik - sweeps.fit(WELLS, x, fixed=params).loglik
    assert ((gain > 0) & (gain < 12)).all()


@pytest.mark.parametrize(("unit", "time_unit"), [(1, 86_400), (0.01, 1), (1e9, 1e-9)])
def test_units_change_no_fit_of_the_allee_model(unit, time_unit):
    entry = GALLERY["allee"]
    x = sweeps.simulate(entry.model, entry.params, dt=1, M=400, seed=1).values[0]
    plain, other = (sweeps.fit(entry.model, x * u, dt=v) for u, v in [(1, 1), (unit, time_unit)])
    assert plain.status == other.status == Status.OK
    assert other.loglik + 400 * np.log(unit) == pytest.approx(plain.loglik.item(), abs=1e-4)


def test_the_allee_model_at_long_gaps():
    model, params = GALLERY["allee"].model, {"r": 0.1, "A": 100, "K": 300, "m": 1, "D": 0.158}
    x = sweeps.simulate(model, params, dt=5, M=1000, seed=1)[0]
    result = sweeps.fit(model, x)
    assert result.status == Status.OK
    assert 0 < result.loglik - sweeps.log_likelihood(model, params, x).item() < 10


@pytest.mark.parametrize("dt", [0.01, 1])
@pytest.mark.parametrize("observation", [None, "normal"])
def test_with_faint_noise_a_model_fits_as_its_linearisation_does(dt, observation):
    x = sweeps.simulate("EN", {"mu": 2, "k": 1, "D": 1e-5}, dt=dt, M=100, seed=1)[0]
    result = sweeps.compare(["EN", "OU"], x, observation=observation)
    assert (result.status == Status.OK).all()
    assert np.ptp(result.loglik.values) < 0.01


def test_a_flat_top_fits_normal_numbers_no_better_than_their_own_law():
    z = np.random.default_rng(0).normal(size=50)
    quintic = sweeps.fit(Model("quintic", drift="-k*x**5", diffusion="D"), z, dt=1)
    assert quintic.status == Status.OK
    assert abs(quintic.loglik - stats.norm.logpdf(z).sum()) < 5


def test_the_units_of_parameters_follow_from_the_formulas():
    model = Model("hill", drift="b*x**n/(K + x**n) - g*x", diffusion="D*sqrt(x)*exp(-x/w)")
    x, parameters, drift, diffusion = symbolic(model)
    units = parameter_units(drift, diffusion, x, parameters)
    assert {each.name: str(powers) for each, powers in units.items()} == {
        "b": "(1, -1)",
        "n": "(0, 0)",
        "K": "(n, 0)",
        "g": "(0, -1)",
        "D": "(1/2, -1/2)",
        "w": "(1, 0)",
    }


def test_a_free_exponent_fits_at_least_as_well_as_its_special_cases():
    x = sweeps.simulate("DE", {"mu": 2, "k": 1, "D": 1.8}, dt=2, M=100, replicates=60, seed=1)
    loglik = sweeps.compare(["GG", "DE", "EN"], x).loglik
    assert (loglik.sel(candidate="GG") > loglik.max("candidate") - 1e-4).all()


@pytest.mark.parametrize("jitter", [0.0, 1e-9])
def test_a_single_step_fits_no_worse_than_independent_draws(jitter):
    x = np.append(2 + jitter * np.random.default_rng(0).normal(size=19), 2.1)
    independent = stats.norm.logpdf(x, x.mean(), x.std()).sum()
    assert independent - 1e-4 < sweeps.fit("OU", x, dt=1).loglik < independent + 0.1


@pytest.mark.parametrize("model", ["OU", "DE", "EN", "GBM", CUBIC])
def test_a_series_that_varies_only_by_rounding_is_degenerate(model):
    assert sweeps.fit(model, [0.3, 0.1 + 0.2] * 20, dt=1).status == Status.DEGENERATE


@pytest.mark.parametrize(
    ("model", "x"),
    [("BM", 0.1 * np.arange(30)), ("GBM", 1.1 ** np.arange(30)), ("OU", 2 + 0.9 ** np.arange(30))],
)
def test_a_curve_without_noise_is_degenerate(model, x):
    assert sweeps.fit(model, x, dt=1, initial="conditional").status == Status.DEGENERATE


def test_nested_functions_are_derived_or_refused():
    def nested(depth):
        return Model("nested", drift="-k*" + "tanh(" * depth + "x" + ")" * depth, diffusion="D")

    expected = 0.7
    for _ in range(20):
        expected = np.tanh(expected)
    assert nested(20).coefficients({"k": 1, "D": 1}, 0.7)[0] == pytest.approx(-expected)
    with pytest.raises(InputError, match="nests"):
        nested(70)


def test_a_fixed_rate_far_above_that_of_the_data_leaves_the_stationary_law_to_fit():
    x = sweeps.simulate("EN", {"mu": 2, "k": 0.02, "D": 0.03}, dt=0.3, M=40, seed=1).values[0]
    shape, _, scale = stats.gamma.fit(x, floc=0)
    fit = sweeps.fit("EN", x, dt=0.3, fixed={"k": 70})
    assert fit.status == Status.OK
    assert fit.loglik == pytest.approx(stats.gamma.logpdf(x, shape, scale=scale).sum(), abs=1e-3)


@pytest.mark.slow
def test_a_search_that_can_resolve_nothing_ends_with_a_status():
    x = np.linspace(1.5, 2.5, 40)
    assert sweeps.fit("EN", x, dt=0.3, fixed={"k": 70, "D": 0.02}).status > Status.BOUNDARY


@pytest.mark.parametrize(("dt", "M"), [(0.5, 100), (0.1, 300)])
def test_an_exponent_is_followed_along_its_bent_and_level_ridge(dt, M):
    model = GALLERY["theta_logistic"].model
    params = {"mu": 2, "k": 1, "D": 0.2, "q": 2}
    x = sweeps.simulate(model, params, dt=dt, M=M, replicates=20, seed=1)
    fits = sweeps.fit(model, x)
    for q in (0.001, 0.4, 3):
        assert (fits.loglik > sweeps.fit(model, x, fixed={"q": q}).loglik - 1e-3).all()
