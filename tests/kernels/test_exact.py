import warnings
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from sweeps import Model, log_propagator, stationary_density, tau
from tests.independent import OWN, STANDARD, gamma_params, ou_log_density

TABLE = pd.read_csv(Path(__file__).parents[1] / "reference" / "propagators.csv")
# The exponent is a parameter, so this OU model is not recognised and goes the numerical way.
HIDDEN_OU = Model("hidden", drift="k*(mu - x)", diffusion="D*exp(c*tanh(x))")


def assert_close(value, expected, tolerance=1e-5):
    assert np.max(np.abs(value - expected) / np.maximum(1, np.abs(expected))) < tolerance


@pytest.mark.parametrize("model", ["OU", "DE", "EN", "GG", "CP"])
def test_reference_table(model):
    rows = TABLE[TABLE.model == model]
    names = ["mu", "k", "D"] + ["theta"] * (model == "GG")
    values = [
        log_propagator(model, dict(row[names]), row.x0, row.x1, row["dt"])
        for _, row in rows.iterrows()
    ]
    assert_close(np.array(values), rows.logp.to_numpy(), 1e-7)


def gamma_points(shape, params, scores):
    distribution = stats.gamma(shape, scale=params["D"] ** 2 / (2 * params["k"]))
    return np.where(
        scores < 0,
        distribution.ppf(stats.norm.cdf(scores)),
        distribution.isf(stats.norm.sf(scores)),
    )


def cir_by_mpmath(params, x0, x1, dt):
    with mpmath.workdps(40):
        mu, k, D, x0, x1, dt = map(mpmath.mpf, (*params.values(), x0, x1, dt))
        c, nu = 2 * k / (D**2 * -mpmath.expm1(-k * dt)), 2 * k * mu / D**2 - 1
        u, v = c * x0 * mpmath.exp(-k * dt), c * x1
        bessel = mpmath.besseli(nu, 2 * mpmath.sqrt(u * v), maxterms=10**6)
        return float(mpmath.log(c * bessel) - u - v + nu / 2 * mpmath.log(v / u))


@pytest.mark.parametrize("shape", [0.05, 0.3, 1.0, 7.0, 24.5, 300.0])
@pytest.mark.parametrize("dt", [1e-3, 0.1, 1.0, 30.0])
def test_square_root_closed_form_against_arbitrary_precision(shape, dt):
    params = gamma_params(shape, 0)
    x0, x1 = gamma_points(shape, params, np.array([[-3, 0, 0.5, 3], [-2.9, 0.1, -1, 2.8]]))
    expected = [cir_by_mpmath(params, *pair, dt) for pair in zip(x0, x1, strict=True)]
    assert_close(log_propagator("DE", params, x0, x1, dt), np.array(expected), 1e-9)


@pytest.mark.parametrize(("reach", "flagged"), [(5, 0.0), (10, 0.01)])
def test_numerical_method_against_the_square_root_closed_form(reach, flagged):
    """Shapes from 0.3 to 5000, dt/τ from 1e-5 to 1e3, and `reach` standard deviations out."""
    rng = np.random.default_rng(reach)
    found, expected = [], []
    for _ in range(400):
        shape, dt = 10 ** rng.uniform([-0.53, -5], [3.7, 3])
        params = gamma_params(shape, 0, mu=10 ** rng.uniform(-3, 2))
        first, second = rng.uniform(-reach, reach, (2, 4))
        x0 = gamma_points(shape, params, first)
        mean = params["mu"] + (x0 - params["mu"]) * np.exp(-dt)
        nearby = (np.sqrt(mean) + second * params["D"] * np.sqrt(dt) / 2) ** 2
        x1 = gamma_points(shape, params, second) if dt > 0.3 else nearby
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            found.append(log_propagator("GG", params | {"theta": 0.0}, x0, x1, dt))
        expected.append(log_propagator("DE", params, x0, x1, dt))
    found, expected = np.ravel(found), np.ravel(expected)
    assert np.isnan(found).mean() <= flagged
    assert_close(found[~np.isnan(found)], expected[~np.isnan(found)])


@pytest.mark.filterwarnings("ignore:.*too far in the tails")
@pytest.mark.parametrize("shape", [0.05, 0.4, 0.7, 0.97, 1.0, 1.5])
@pytest.mark.parametrize("dt", [1e-3, 0.2, 1.3])
def test_long_jumps_from_and_to_a_boundary_that_reflects(shape, dt):
    """There the solution with no flux is not the one that grows fastest."""
    params = gamma_params(shape, 0)
    near, far = np.array([1e-60, 1e-18, 1e-6]), params["D"] ** 2 * dt * np.array([[16], [60]])
    for x0, x1 in [(near, far), (far, near)]:
        found = log_propagator("GG", params | {"theta": 0.0}, x0, x1, dt)
        expected = np.vectorize(lambda *x: cir_by_mpmath(params, *x, dt))(x0, x1)
        # At shape 1 the two solutions do not part at all, and a transition may be declined.
        kept = ~np.isnan(found)
        assert (~kept).sum() <= (shape == 1)
        assert_close(found[kept], expected[kept])


@pytest.mark.parametrize("dt", [1e-5, 1e-2, 0.3, 1.0, 3.0, 1e3])
def test_numerical_method_far_into_gaussian_tails(dt):
    x0, x1 = 2 + 0.2 / np.sqrt(2) * np.array(np.meshgrid([-14, -6, 0, 3, 9], [-12, -5, 1, 9, 15]))
    found = log_propagator(HIDDEN_OU, STANDARD | {"c": 0}, x0, x1, dt)
    assert_close(found, ou_log_density(STANDARD, x0, x1, dt))


@pytest.mark.parametrize(("model", "theta"), [("EN", 1), ("GG", 0.5), ("GG", 1.5), ("GG", -0.5)])
@pytest.mark.parametrize("shape", [0.3, 2.0, 5000.0])
@pytest.mark.parametrize("ratio", [0.02, 1.0, 1e3])
def test_normalisation_stationarity_and_chapman_kolmogorov(model, theta, shape, ratio):
    params = gamma_params(shape, theta, mu=np.sign(shape + theta) * 2.0)
    params |= {"theta": theta} if model == "GG" else {}
    dt = ratio * tau(model, params)
    low, x0, x1, high = gamma_points(shape, params, np.array([-6.5, 0.3, 0.5, 7.0]))
    s, step = np.linspace(np.log(low), np.log(high), 1500, retstep=True)
    x = np.exp(s)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        outward = np.nan_to_num(np.exp(log_propagator(model, params, x0, x, dt)))
        inward = np.nan_to_num(np.exp(log_propagator(model, params, x, x1, dt)))
    weight, stationary = x * step, stationary_density(model, params, x)
    assert (outward * weight).sum() == pytest.approx(1, abs=1e-6)
    assert (stationary * inward * weight).sum() == pytest.approx(
        stationary_density(model, params, x1), rel=1e-6
    )
    assert np.log((outward * inward * weight).sum()) == pytest.approx(
        log_propagator(model, params, x0, x1, 2 * dt), abs=1e-6
    )


@pytest.mark.parametrize("shapes", [(0.3, 0.3), (0.56, 0.8), (1.0, 3.0), (20.0, 0.5)])
@pytest.mark.parametrize("dt", [0.3, 4.0])
def test_wright_fisher_against_its_jacobi_series(shapes, dt):
    """Both ends can be reached, and x has few digits left near 1."""
    a, b = shapes
    x = np.array([1e-12, 1e-4, 0.3, 0.5, 0.99, 1 - 1e-6, 1 - 1e-11])
    n = np.arange(1, 200)[:, None]
    modes = special.eval_jacobi(n, b - 1, a - 1, 2 * x - 1)
    log_norms = special.gammaln(n + a) + special.gammaln(n + b) - special.gammaln(n + a + b - 1)
    norms = np.exp(log_norms - special.gammaln(n + 1) - special.betaln(a, b)) / (2 * n + a + b - 1)
    series = 1 + (modes * np.exp(-0.5 * n * (n + a + b - 1) * dt) / norms).T @ modes
    model, params = OWN["wright_fisher"][0], {"a": a / 2, "b": b / 2, "D": 1}
    expected = np.log(series) + stats.beta(a, b).logpdf(x)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        one_by_one = np.array([[log_propagator(model, params, x0, x1, dt) for x1 in x] for x0 in x])
        together = log_propagator(model, params, x[:, None], x, dt)
    for found in (one_by_one, together):
        # Only a transition with a density below e^-500 may be declined.
        kept = ~np.isnan(found) | (expected > -500)
        assert_close(found[kept], expected[kept])


def test_a_transition_does_not_depend_on_its_company():
    rng = np.random.default_rng(0)
    x0, dt = rng.gamma(20, 0.1, 300), 10 ** rng.uniform(-4, 1, 300)
    x1 = x0 * np.exp(0.4 * np.sqrt(np.minimum(dt, 0.3)) * rng.normal(size=300))
    params = gamma_params(20, 1)
    alone = [log_propagator("EN", params, *each) for each in zip(x0, x1, dt, strict=True)]
    assert_close(log_propagator("EN", params, x0, x1, dt), np.array(alone), 1e-7)


def test_what_cannot_be_computed_is_nan_with_a_warning():
    """Doubles near 2 are 4e-16 apart, and the second step's noise is only 200 times that."""
    with pytest.warns(RuntimeWarning, match="1 of 2 transitions"):
        values = log_propagator("EN", STANDARD, 2.0, 2.0, [1.0, 5e-26])
    assert np.isfinite(values[0])
    assert np.isnan(values[1])
