"""Densities with several peaks, flat tops, kinks or heavy tails, and nonstationary models."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from sweeps import InputError, Model, log_propagator, simulate, stationary_density, tau
from sweeps.engines.stationary import stationary_moments
from tests.gallery import GALLERY
from tests.independent import STANDARD, ou_log_density

WELLS, FRICTION = GALLERY["tilted_well"].model, GALLERY["dry_friction"].model
# With c = 0 these have closed forms, which the formulas do not show.
LINEAR = Model("linear", drift="k*(mu - x) + c*x**2", diffusion="D")
BRANCHING = Model("branching", drift="a + r*x + c*x**2", diffusion="D*sqrt(x)")
NEUTRAL = Model("neutral", drift="s*x*(1 - x)", diffusion="sqrt(x*(1 - x))")


def own(drift, diffusion, **options):
    return Model("own", drift=drift, diffusion=diffusion, **options)


def ends(model, params, x0, t, replicates=4000):
    return simulate(model, params, t=[0, t], x0=x0, replicates=replicates, seed=1).values[:, 1]


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("c", "D"), [(0, 0.07), (0, 0.03), (0.05, 0.05), (-0.1, 0.05), (-0.1, 0.025)]
)
def test_two_peaks_against_quadrature(c, D):
    params = {"a": 1, "b": 1, "c": c, "D": D}
    x, step = np.linspace(-1.5, 1.5, 300_001, retstep=True)
    level = (x**2 - x**4 / 2 + 2 * c * x) / D**2
    level -= special.logsumexp(level) + np.log(step)
    density = np.exp(level)
    np.testing.assert_allclose(
        stationary_density(WELLS, params, x[::500]), density[::500], 1e-8, 1e-300
    )
    mean = density @ x * step
    excess = (x - mean) * density * step
    flux = np.where(x < mean, np.cumsum(excess), np.cumsum(excess[::-1])[::-1]) - excess / 2
    area = np.exp(2 * np.log(abs(flux) + 1e-320) - level)[abs(flux) > 0].sum() * step
    assert tau(WELLS, params) == pytest.approx(2 * area / D**2 / (excess @ x), rel=1e-5)


def test_a_peak_is_found_behind_any_barrier_and_at_any_offset():
    mean, variance = stationary_moments(WELLS, {"a": 1, "b": 1, "c": -0.1, "D": 1e-7})
    assert mean == pytest.approx(np.roots([-1, 0, 1, -0.1]).min())
    assert variance == pytest.approx(1e-14 / (6 * mean**2 - 2), rel=1e-6)
    shifted, params = own("a*(x - m) - b*(x - m)**3", "D"), {"a": 1, "b": 1, "D": 0.6}
    assert tau(shifted, params | {"m": 1e7}) == pytest.approx(tau(WELLS, params | {"c": 0}))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("power", [3, 5, 15])
def test_flat_tops(power, unit):
    model, params = own(f"-k*x**{power}", "D"), {"k": unit ** (1.0 - power), "D": unit}
    distribution = stats.gennorm(power + 1, scale=unit * ((power + 1) / 2) ** (1 / (power + 1)))
    x = distribution.ppf([0.01, 0.5, 0.8])
    np.testing.assert_allclose(stationary_density(model, params, x), distribution.pdf(x), rtol=1e-8)
    assert stats.kstest(ends(model, params, 0, 12), distribution.cdf).pvalue > 1e-3
    if power == 3:
        assert tau(model, params) == pytest.approx(1.01989, abs=1e-5)


@pytest.mark.parametrize(
    ("drift", "diffusion", "params", "expected"),
    [
        ("-k*x", "sqrt(a + b*x**2)", {"k": 1, "a": 1, "b": 1.6}, 1),
        ("-k*x", "sqrt(a + b*x**2)", {"k": 1, "a": 1, "b": 1.99}, 1),
        ("k*(mu - x)", "D*x", {"k": 1, "mu": 1, "D": 1.4}, 1),
        ("-k*x", "D*(1 + c*abs(x))", {"k": 2, "c": 0.5, "D": 1}, 0.5),
        ("-k*(x - mu)/abs(x - mu)", "D", {"k": 1, "mu": 0, "D": 1}, 1.25),
        ("k*abs(mu - x)/(mu - x)", "D", {"k": 1e9, "mu": 3.7e8, "D": 1e9}, 1.25),
        ("-k*x/(1 + x**2)", "D", {"k": 2.6, "D": 1}, 3.75),
        ("-k*x/(1 + x**2)", "D", {"k": 2, "D": 1}, np.inf),
        ("a*(1 - x) - b*x", "sqrt(x*(1 - x))", {"a": 0.005, "b": 0.005}, 100),
    ],
)
def test_correlation_times_with_heavy_tails_and_kinks(drift, diffusion, params, expected):
    assert tau(own(drift, diffusion), params) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("drift", ["sin(x)", "-x*exp(-x**2)", "-x + x**3/1e8", "-x/(1 + x**2)/200"])
def test_a_distribution_that_cannot_be_normalised_is_refused(drift):
    with pytest.raises(InputError, match="no stationary distribution"):
        tau(own(drift, "D"), {"D": 0.1})


def test_a_start_in_a_well_without_mass():
    assert ends(
        WELLS, {"a": 1, "b": 1, "c": 0.1, "D": 0.05}, -0.3, 20, 500
    ).mean() == pytest.approx(-0.945, abs=0.005)
    allee = {"r": 1, "A": 20, "K": 100, "m": 0.5, "D": 0.1}
    assert ends(GALLERY["allee"].model, allee, 30, 8, 500).mean() == pytest.approx(100, abs=0.6)


def test_hops_over_a_high_barrier_have_kramers_rate():
    params = {"a": 1, "b": 1, "c": 0, "D": 0.1}
    crossed = ends(WELLS, params, 1, np.pi / 2**0.5 * np.exp(50), 2000) < 0
    assert stats.binomtest(crossed.sum(), 2000, (1 - np.exp(-1)) / 2).pvalue > 1e-3


def test_simulation_at_a_jump_of_the_drift_and_in_a_tail_with_no_mean():
    x = simulate(FRICTION, {"k": 1, "mu": 0, "D": 1}, dt=1, M=100_000, seed=1)
    assert x.var() == pytest.approx(0.5, abs=0.015)
    cauchy = ends(own("-x/(1 + x**2)", "D"), {"D": 1}, None, 3)
    assert stats.kstest(cauchy, stats.cauchy.cdf).pvalue > 1e-3


def test_a_diffusion_that_jumps_is_not_simulated():
    with pytest.raises(InputError, match="jumps"):
        ends(own("-x", "2 + x/abs(x)", domain=(None, None)), {}, None, 1)


def test_a_huge_population_stays_alive():
    x = ends("CP", {"mu": 1e12, "k": 1e-12, "D": 1}, None, 1)
    assert stats.kstest(x, stats.norm(1e12, 5e11**0.5).cdf).pvalue > 1e-3


def test_closed_forms_without_a_distribution():
    x1, params = np.array([0.2, 1.0, 7.0]), {"r": 0.3, "D": 0.5}
    distributions = {"BM": stats.norm(2.2, 1), "GBM": stats.lognorm(1, scale=np.exp(0.7))}
    for name, distribution in distributions.items():
        assert_close(log_propagator(name, params, 1, x1, 4), distribution.logpdf(x1))
        assert stats.kstest(ends(name, params, 1, 4), distribution.cdf).pvalue > 1e-3
    with pytest.raises(InputError, match="x0"):
        ends("BM", params, None, 1)


def test_growth_and_explosion():
    x = ends(LINEAR, {"k": -1, "mu": 0, "c": 0, "D": 1}, 0, 50, 1000)
    assert stats.kstest(x, stats.norm(0, np.exp(50) / 2**0.5).cdf).pvalue > 1e-3
    explosive = {"k": 0, "mu": 0, "c": 1, "D": 1e-3}
    assert ends(LINEAR, explosive, 1, 0.5, 100).mean() == pytest.approx(2, abs=2e-3)
    assert np.isposinf(ends(LINEAR, explosive, 1, 1.1, 10)).all()


@pytest.mark.parametrize(("a", "r"), [(-2, 0), (-0.1, -1), (0, 0.5), (1e-3, 0.5), (0.3, 0)])
def test_branching_by_both_methods(a, r):
    plain, params = own("a + r*x", "D*sqrt(x)"), {"a": a, "r": r, "D": 1}
    x = np.array([1e-3, 0.5, 3, 10])
    expected = log_propagator(plain, params, x[:, None], x, 2)
    assert_close(log_propagator(BRANCHING, params | {"c": 0}, x[:, None], x, 2), expected)
    above = integrate.quad(lambda x1: np.exp(log_propagator(plain, params, 3, x1, 2)), 1, 150)[0]
    for x1 in (ends(plain, params, 3, 2), ends(BRANCHING, params | {"c": 0}, 3, 2)):
        assert stats.binomtest((x1 > 1).sum(), len(x1), above).pvalue > 1e-3
        assert (x1 == 0).any() == (a <= 0)


def test_fixation_follows_kimura():
    fixed = ends(NEUTRAL, {"s": 1}, 0.3, 60)
    assert set(fixed) == {0, 1}
    assert stats.binomtest(int(fixed.sum()), 4000, np.expm1(-0.6) / np.expm1(-2)).pvalue > 1e-3
    x, n = np.array([1e-6, 0.01, 0.3, 0.99, 1 - 1e-6]), np.arange(1, 60)[:, None]
    modes = special.eval_gegenbauer(n - 1, 1.5, 1 - 2 * x)
    series = (modes * (2 * n + 1) / (n * (n + 1)) * np.exp(-n * (n + 1) / 4)).T @ modes
    expected = np.log(4 * (x * (1 - x))[:, None] * series)
    assert_close(log_propagator(NEUTRAL, {"s": 0}, x[:, None], x, 0.5), expected)


@pytest.mark.parametrize("D", [0.02, 1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("k", [1, -0.1])
def test_a_drift_of_many_standard_deviations(k, D):
    params, dt = {"k": k, "mu": 2, "D": D}, np.array([1e-3, 0.1, 1, 3, 6, 12, 30])
    spread = D * np.sqrt(-np.expm1(-2 * k * dt) / (2 * k))
    x1 = 2 - 1.5 * np.exp(-k * dt) + np.array([-4, -1, 0, 2, 4])[:, None] * spread
    assert_close(
        log_propagator(LINEAR, params | {"c": 0}, 0.5, x1, dt), ou_log_density(params, 0.5, x1, dt)
    )


def test_a_growth_curve_and_rare_mutations():
    growth = log_propagator("EN", {"mu": 1e9, "k": 1e-9, "D": 0.02}, 1.55562e8, 3.32219e8, 1)
    assert growth == pytest.approx(-16.53, abs=0.005)
    mutation = {"a": 0.005, "b": 0.005, "D": 1}
    found = log_propagator(GALLERY["wright_fisher"].model, mutation, 0.01, 0.001, 0.5)
    assert found == pytest.approx(2.2211, abs=1e-4)


def test_square_root_noise_keeps_its_digits_as_it_vanishes():
    x1 = 2 + np.array([-2e-7, 0, 1e-7])
    expected = ou_log_density(STANDARD | {"D": 2**0.5 * 1e-7}, 2, x1, 1)
    np.testing.assert_allclose(
        log_propagator("DE", STANDARD | {"D": 1e-7}, 2, x1, 1), expected, atol=1e-6
    )


@pytest.mark.filterwarnings("ignore:.*too far in the tails")
def test_a_kink_or_a_wall_is_not_overlooked_far_from_it():
    x = np.array([-3, 0, 0.7, 8, 34])
    x0, x1, t = x[:, None, None], x[:, None], np.array([0.01, 1, 60])
    direct = stats.norm.logpdf(x1, x0, t**0.5) + abs(x0) - abs(x1) - t / 2
    expected = np.logaddexp(
        direct, stats.norm.logsf((abs(x0) + abs(x1) - t) / t**0.5) - 2 * abs(x1)
    )
    found = log_propagator(FRICTION, {"k": 1, "mu": 0, "D": 1}, x0, x1, t)
    kept = ~np.isnan(found) | (expected > -15)
    assert_close(found[kept], expected[kept])
    reflected = log_propagator(own("0", "D", domain=(0, None)), {"D": 1}, 0.01, 8, 1)
    assert_close(reflected, np.logaddexp(*stats.norm.logpdf([7.99, 8.01])))
