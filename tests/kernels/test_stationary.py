import numpy as np
import pytest
from scipy import linalg, stats

from sweeps import Model, log_propagator, stationary_density, tau
from sweeps.engines.stationary import stationary_moments
from tests.independent import OWN, STANDARD, gamma_params


@pytest.mark.parametrize(
    ("model", "extra", "expected"),
    [
        ("OU", {}, 1),
        ("DE", {}, 1),
        ("EN", {}, 0.505051),
        ("GG", {"theta": 0.5}, 0.707991),
        ("CP", {}, 0.507762),
    ],
)
def test_correlation_times_at_the_standard_parameters(model, extra, expected):
    assert tau(model, STANDARD | extra) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("shape", [0.02, 0.3, 1.0, 40.0, 1e6])
@pytest.mark.parametrize("mu", [1e-9, 2.0, 1e7])
def test_gamma_distributions_at_any_scale(shape, mu):
    params = gamma_params(shape, 1, mu=mu, k=3 / mu)
    distribution = stats.gamma(shape, scale=params["D"] ** 2 / (2 * params["k"]))
    assert tau("EN", params) == pytest.approx(1 / (3 - params["D"] ** 2 / 2), rel=1e-6)
    assert tau("DE", gamma_params(shape, 0, mu=mu, k=3)) == pytest.approx(1 / 3, rel=1e-6)
    np.testing.assert_allclose(stationary_moments("EN", params), distribution.stats(), rtol=1e-6)
    x = distribution.ppf([0.2, 0.5, 0.999])
    np.testing.assert_allclose(stationary_density("EN", params, x), distribution.pdf(x), rtol=1e-7)


@pytest.mark.parametrize("a", [0.03, 0.6])
def test_numerical_distribution_against_the_beta_distribution(a):
    model, params = OWN["wright_fisher"][0], {"a": a, "b": 1.5 * a, "D": 0.5}
    x = np.array([1e-9, 0.1, 0.6, 1 - 1e-6])
    expected = stats.beta(8 * a, 12 * a).pdf(x)
    np.testing.assert_allclose(stationary_density(model, params, x), expected, rtol=1e-5)
    assert tau(model, params) == pytest.approx(1 / (2.5 * a), rel=1e-3)


def test_heavy_tails_are_normalised():
    model = Model("student", drift="-k*x", diffusion="D*sqrt(1 + x**2)")
    x = np.array([-300.0, 0.0, 2.0])
    expected = stats.t(1.5, scale=1 / np.sqrt(1.5)).pdf(x)
    np.testing.assert_allclose(
        stationary_density(model, {"k": 0.25, "D": 1}, x), expected, rtol=1e-7
    )
    assert stationary_moments(model, {"k": 0.25, "D": 1})[1] == np.inf


@pytest.mark.parametrize("D", [0.5, 1.2, 3.0])
def test_quasi_stationary_distribution_keeps_its_shape_as_it_decays(D):
    params = STANDARD | {"D": D}
    s, step = np.linspace(-20, np.log(2 + 6 * D), 1500, retstep=True)
    x, targets = np.exp(s), np.array([1e-3, 1.0, 2.5])
    density = stationary_density("CP", params, x)
    assert (density * x * step).sum() == pytest.approx(1, abs=1e-6)
    moved = [
        (density * x * step) @ np.exp(log_propagator("CP", params, x, each, 0.7))
        for each in targets
    ]
    survival = moved / stationary_density("CP", params, targets)

    # The slowest rate of decay, by differences on the backward equation.
    nodes, width = np.linspace(0, 2 + 6 * D, 4001, retstep=True)
    nodes = nodes[1:-1]
    spread, push = D**2 * nodes / (2 * width**2), nodes * (2 - nodes) / (2 * width)
    coupling = np.sqrt((spread + push)[:-1] * (spread - push)[1:])
    diagonal = 2 * spread
    diagonal[-1] -= (spread + push)[-1]
    rate = linalg.eigvalsh_tridiagonal(diagonal, -coupling, select="i", select_range=(0, 0))[0]
    np.testing.assert_allclose(survival, np.exp(-0.7 * rate), rtol=2e-5)
