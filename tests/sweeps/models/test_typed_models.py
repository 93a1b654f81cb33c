"""A built-in model is no more than its formulas and bounds, however a user spells them."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import linalg

import sweeps
from sweeps import InputError, Model, Status
from sweeps.engines.registry import candidate_of
from sweeps.models import BUILTIN
from sweeps.prediction.doubts import have_like_drifts
from tests.gallery import evaluate

VALUES = {"mu": 2.0, "k": 1.5, "D": 0.6, "theta": 1.0, "r": 0.1}
# A built-in model respelled: its formulas, their positive parameters, and values like those above.
RESPELLED = [
    ("OU", "(m - x)/tau", "s", "", {"m": 2, "tau": 1 / 1.5, "s": 0.6}),
    ("DE", "a - x*b", "sqrt(v*x)", "ab", {"a": 3, "b": 1.5, "v": 0.36}),
    ("EN", "r*x*(1 - x/K)", "x*D", "r", {"r": 3, "K": 2, "D": 0.6}),
    ("EN", "r*x - a*x**2", "s*x", "ra", {"r": 3, "a": 1.5, "s": 0.6}),
    ("CP", "r*x*(1 - x/K)", "D*sqrt(x)", "r", {"r": 3, "K": 2, "D": 0.6}),
    ("CP", "r*x - a*x**2", "x^0.5*s", "ra", {"r": 3, "a": 1.5, "s": 0.6}),
    ("GBM", "x*g", "x*s", "", {"g": 0.1, "s": 0.6}),
]


def values_of(model):
    return {name: VALUES[name] for name in model.parameters}


def twins(*, bounded):
    """Each built-in model's name, with an own model of the same process and its parameters."""
    for name, model in BUILTIN.items():
        options = {"bounds": model.bounds, "start": model.start} if bounded else {}
        own = Model("own", drift=model.drift, diffusion=model.diffusion, **options)
        yield pytest.param(name, own, values_of(model), id=f"{name}-{bounded}")
    for name, drift, diffusion, positive, params in RESPELLED:
        bounds = dict.fromkeys(positive if bounded else "", (0, None))
        own = Model("own", drift=drift, diffusion=diffusion, bounds=bounds)
        yield pytest.param(name, own, params, id=f"{name}-{drift}-{bounded}")


BOUNDED = list(twins(bounded=True))
TWINS = BOUNDED + list(twins(bounded=False))


def series(name, **options):
    model = BUILTIN[name]
    x0 = None if model.regulated else 2.0
    params = values_of(model) | options.pop("params", {})
    return sweeps.simulate(name, params, x0=x0, seed=1, **options)


def assert_same_fits(name, own, x, **options):
    expected, found = (sweeps.fit(each, x, **options) for each in (name, own))
    assert found.attrs["initial"] == expected.attrs["initial"]
    np.testing.assert_array_equal(found.status, expected.status)
    np.testing.assert_allclose(found.loglik, expected.loglik, atol=2e-3)
    clear = expected.status.values == Status.OK
    np.testing.assert_allclose(found.tau[clear], expected.tau[clear], rtol=0.02)


@pytest.mark.parametrize(("name", "own", "params"), TWINS)
def test_the_same_process(name, own, params):
    model, options = BUILTIN[name], {"dt": 0.3, "M": 30, "replicates": 3, "seed": 1}
    assert own.absorbing == model.absorbing == (name == "CP")
    assert own.is_never_stationary() == model.is_never_stationary() == (name in ("BM", "GBM"))
    # From a given start, an own absorbing model keeps the series that it has always had.
    for x0 in [0.5] * (not model.absorbing) + [None] * model.regulated:
        np.testing.assert_allclose(
            sweeps.simulate(own, params, x0=x0, **options),
            sweeps.simulate(name, values_of(model), x0=x0, **options),
            rtol=1e-7,
        )
    if model.regulated:
        assert sweeps.tau(own, params) == pytest.approx(sweeps.tau(name, values_of(model)))
        np.testing.assert_allclose(
            sweeps.stationary_density(own, params, [0.1, 2, 3]),
            sweeps.stationary_density(name, values_of(model), [0.1, 2, 3]),
        )


@pytest.mark.parametrize(("name", "own", "params"), TWINS)
def test_the_same_fits(name, own, params):
    """On series whose estimates of theta are positive, as the default bounds have it."""
    assert_same_fits(name, own, series(name, dt=0.2, M=150, replicates=3))
    error = {"observation": "normal" if name in ("OU", "BM") else "lognormal"}
    y = series(name, dt=0.1, M=300, replicates=1, params={"sigma_obs": 0.08}, **error)
    assert_same_fits(name, own, y, **error)


@pytest.mark.parametrize(("name", "own", "params"), BOUNDED)
@pytest.mark.parametrize("likelihood", ["exact", "path_integral"])
def test_with_the_same_bounds_also_where_those_matter(name, own, params, likelihood):
    assert own.regulated == BUILTIN[name].regulated
    far_apart = series("EN", dt=10, M=60, replicates=4)
    assert_same_fits(name, own, far_apart, likelihood=likelihood)
    dying = sweeps.simulate("GBM", {"r": -0.2, "D": 0.3}, dt=0.3, M=60, x0=50, seed=1)
    for initial in ("stationary", "conditional"):
        assert_same_fits(name, own, dying, likelihood=likelihood, initial=initial)


@pytest.mark.parametrize("drift", ["r*x - a*x**2", "x*(r - x/K)"])
def test_default_bounds_leave_a_conditional_fit_free_of_stationarity(drift):
    dying = sweeps.simulate("GBM", {"r": -0.2, "D": 0.3}, dt=0.3, M=100, x0=50, seed=1)[0]
    result = sweeps.fit(Model("own", drift=drift, diffusion="D*x"), dying, initial="conditional")
    assert result.estimate.sel(parameter="r") < 0
    assert result.loglik >= sweeps.fit("GBM", dying).loglik - 1e-4


def test_the_contact_process_has_its_correlation_time():
    own = Model("contact", drift="k*x*(mu - x)", diffusion="D*sqrt(x)")
    result = sweeps.compare([own, "CP"], series("CP", dt=0.2, M=300)[0])
    assert result.attrs["initial"] == "stationary"
    assert result.tau[0] == pytest.approx(result.tau[1].item(), rel=1e-3)


def quasi_stationary_density(drift, diffusion, params, end, cells):
    """At the midpoints of ten equal parts of (0, end), by differences on the forward equation."""
    x, width = np.linspace(0, end, cells + 1, retstep=True)
    spread = evaluate(diffusion, params, x[1:]) ** 2 / (2 * width**2)
    push = evaluate(drift, params, x[1:]) / (2 * width)
    up, down = np.append((spread + push)[:-1], 0), spread - push
    mode = linalg.eigh_tridiagonal(
        up + down, -np.sqrt(up[:-1] * down[1:]), select="i", select_range=(0, 0)
    )[1][:, 0]
    density = mode * np.sqrt(np.append(1, np.cumprod(up[:-1] / down[1:])))
    chosen = np.arange(cells // 20, cells, cells // 10)
    return x[chosen], density[chosen - 1] / ((density.sum() + density[0] / 2) * width)


@pytest.mark.parametrize(
    ("drift", "diffusion", "params", "end"),
    [
        ("k*x*(1 - (x/mu)**q)", "D*sqrt(x)", {"k": 1, "mu": 2, "q": 2.5, "D": 1}, 8),
        ("k*x*log(mu/x)", "D*sqrt(x)", {"k": 1, "mu": 2, "D": 0.8}, 16),
        ("x*(b*exp(-x/K) - d)", "D*sqrt(x)", {"b": 3, "K": 2, "d": 1, "D": 0.9}, 24),
        ("b*x/(1 + x/K) - d*x", "D*sqrt(x)", {"b": 2, "K": 2, "d": 1, "D": 0.8}, 30),
        ("r*x*(1 - x/K)", "sqrt(d**2*x + e**2*x**2)", {"r": 1, "K": 2, "d": 0.7, "e": 0.4}, 18),
    ],
)
def test_other_populations_that_die_out(drift, diffusion, params, end):
    x, expected = quasi_stationary_density(drift, diffusion, params, end, 20_000)
    found = sweeps.stationary_density(Model("own", drift=drift, diffusion=diffusion), params, x)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize(
    ("drift", "diffusion"),
    [
        ("r*x", "D*sqrt(x)"),
        ("m + r*x*(1 - x/K)", "D*sqrt(x)"),
        ("r*x*(1 - x/K)", "D*x**g"),
        ("r*x*(x/A - 1)*(1 - x/K)", "D*sqrt(x)"),
        ("r*x*(1 - x/K) - b*x**2/(a**2 + x**2)", "D*sqrt(x)"),
    ],
)
def test_no_quasi_stationary_distribution_is_sought_without_a_single_peak(drift, diffusion):
    assert not Model("own", drift=drift, diffusion=diffusion).absorbing


def test_a_population_that_cannot_grow_has_no_quasi_stationary_distribution():
    ricker = Model("ricker", drift="x*(b*exp(-x/K) - d)", diffusion="D*sqrt(x)")
    assert ricker.is_stationary({"b": 1.1, "K": 2, "d": 1, "D": 0.9})
    assert not ricker.is_stationary({"b": 0.9, "K": 2, "d": 1, "D": 0.9})


def test_a_refusal_states_the_condition():
    own = Model("own", drift="r*x - a*x**2", diffusion="s*x")
    with pytest.raises(InputError, match=r"needs 2\*r - s\*\*2 > 0\."):
        sweeps.tau(own, {"r": 2, "a": 1, "s": 2})


@pytest.mark.parametrize(
    ("drift", "diffusion", "same_process", "same_noise"),
    [
        ("(mu - x)*x*k", "x*D", True, True),
        ("k*mu*x - k*x^2", "sqrt(D**2*x**2)", True, True),
        ("k*x*(m - x)", "s*x", False, True),
        ("mu*x*(k - x)", "D*x", False, True),
        ("k*x*(mu - x)", "D*sqrt(x)", False, False),
        ("k*x*(mu - x)", "D*x**2", False, False),
    ],
)
def test_formulas_are_compared_symbolically(drift, diffusion, same_process, same_noise):
    own, en = Model("own", drift=drift, diffusion=diffusion), BUILTIN["EN"]
    assert own.same_process(en) == en.same_process(own) == same_process
    assert any(map(own.same_noise, [BUILTIN["OU"], en])) == same_noise


def test_another_domain_is_another_process():
    assert not Model("own", drift="k*(mu - x)", diffusion="D", domain=(0, None)).same_process(
        BUILTIN["OU"]
    )


def test_a_parameter_that_cancels_from_the_noise_belongs_to_the_drift():
    own = Model("own", drift="k*x*(mu - x)", diffusion="D*x*k/k")
    assert have_like_drifts(map(candidate_of, (own, "EN")))


def test_built_in_models_need_sympy_only_once():
    program = """
import sys, sweeps, sweeps.models
assert not {"numba", "sympy"} & set(sys.modules)
grid = {"model": ["EN", "CP"], "dt": [1], "M": [10], "replicates": 1}
sweeps.plan({"params": {"mu": 2, "k": 1, "D": 0.5}, "grid": grid})
sweeps.fit("EN", [1.0, 1.4, 1.3, 1.9, 1.6], dt=1, likelihood="path_integral")
print("sympy" in sys.modules)
"""
    for _ in range(2):
        result = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert result.stdout.split() == [b"False"]
