import numpy as np
import pytest
from scipy import stats

import sweeps
from sweeps import Bridge, InputError, PathIntegral, Status
from tests.independent import STANDARD

# Exponents of x in the drift and in the diffusion.
POWERS = {"OU": (0, 0), "DE": (0, 0.5), "EN": (1, 1), "CP": (1, 0.5), "GG": (0.4, 0.7)}
TIMES = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.2, 150))


def primitive(x, power):
    return np.log(x) if power == -1 else x ** (power + 1) / (power + 1)


def plain_estimates(x, gaps, a, gamma, drift, noise):
    before, change = x[:-1], np.diff(x)
    D = np.sqrt(np.sum(np.diff(primitive(x, -gamma)) ** 2) / gaps.sum())
    basis = np.array([before**a, before ** (a + 1)])
    weighted = basis / before ** (2 * gamma)
    moments = weighted @ change
    if drift == "ito":
        powers = [round(a + n - 2 * gamma, 12) for n in (0, 1)]
        moments = [
            primitive(x[-1], p)
            - primitive(x[0], p)
            - 0.5 * D**2 * p * before ** (p - 1 + 2 * gamma) @ gaps
            for p in powers
        ]
    alpha, beta = np.linalg.solve((weighted * gaps) @ basis.T, moments)
    residual = change - (alpha * basis[0] + beta * basis[1]) * gaps
    if noise == "gaussian":
        D = np.sqrt(np.mean(residual**2 / (gaps * before ** (2 * gamma))))
    loglik = stats.norm.logpdf(residual, scale=D * before**gamma * np.sqrt(gaps)).sum()
    return [-alpha / beta, -beta, D], loglik


@pytest.mark.parametrize("model", POWERS)
@pytest.mark.parametrize("drift", ["sums", "ito"])
@pytest.mark.parametrize("noise", ["quadratic_variation", "gaussian"])
def test_against_the_formulas(model, drift, noise):
    x = sweeps.simulate("EN", STANDARD, t=TIMES, seed=1).values[0]
    fixed = {"theta": 0.4} if model == "GG" else None
    result = sweeps.fit(
        model, x, t=TIMES, likelihood=PathIntegral(drift=drift, noise=noise), fixed=fixed
    )
    estimate, loglik = plain_estimates(x, np.diff(TIMES), *POWERS[model], drift, noise)
    np.testing.assert_allclose(result.estimate[:3], estimate, rtol=1e-9)
    assert result.loglik == pytest.approx(loglik, abs=1e-8)


def test_fixed_parameters_leave_a_smaller_regression():
    x = sweeps.simulate("OU", STANDARD, dt=0.1, M=200, seed=2).values[0]
    pull, change = 2 - x[:-1], np.diff(x) / 0.1
    with_mu = sweeps.fit("OU", x, dt=0.1, likelihood="path_integral", fixed={"mu": 2, "D": 0.3})
    np.testing.assert_allclose(with_mu.estimate, [2, pull @ change / (pull @ pull), 0.3])
    with_k = sweeps.fit("OU", x, dt=0.1, likelihood="path_integral", fixed={"k": 0.5})
    assert with_k.estimate[0] == pytest.approx(np.mean(x[:-1] + change / 0.5))


def test_a_narrow_series_far_from_zero_keeps_its_digits():
    x = sweeps.simulate("OU", STANDARD, dt=0.1, M=200, seed=3).values[0]
    for likelihood in ("path_integral", "exact"):
        near, far = (
            sweeps.fit("OU", x + shift, dt=0.1, likelihood=likelihood) for shift in (0, 1e6)
        )
        np.testing.assert_allclose(far.estimate - [1e6, 0, 0], near.estimate, rtol=1e-3)
        assert far.loglik == pytest.approx(near.loglik.item(), abs=1e-5)


def test_a_growing_series_is_inadmissible_but_scored():
    x = np.exp(0.05 * np.arange(30) + 0.01 * np.random.default_rng(4).normal(size=30))
    result = sweeps.fit("DE", x, dt=1.0, likelihood="path_integral")
    assert result.status == Status.INADMISSIBLE
    assert result.estimate.sel(parameter="k") < 0
    assert np.isfinite(result.loglik)
    assert np.isnan(result.tau)


def test_a_free_theta_is_found_numerically_and_rules_out_ito():
    params = {"mu": 2, "k": 1, "D": 0.7, "theta": 0.5}
    x = sweeps.simulate("GG", params, dt=0.005, M=20_000, seed=5)[0]
    result = sweeps.fit("GG", x, likelihood="path_integral")
    assert (abs(result.estimate - list(params.values())) < 4 * result.stderr).all()
    with pytest.raises(InputError, match="Fix the parameters"):
        sweeps.fit("GG", x, likelihood=PathIntegral(drift="ito"))


def test_unrefined_bridges_score_the_closed_form_estimates():
    x = sweeps.simulate("EN", STANDARD, dt=0.4, M=100, seed=6).values[0]
    closed = sweeps.fit("EN", x, dt=0.4, likelihood="path_integral")
    plug_in = sweeps.fit("EN", x, dt=0.4, likelihood=Bridge(refine=False, paths=2000, step=0.01))
    np.testing.assert_array_equal(plug_in.estimate, closed.estimate)
    exact = sweeps.log_propagator("EN", closed.estimate.to_series().to_dict(), x[:-1], x[1:], 0.4)
    assert abs(plug_in.loglik - exact.sum()) < 4 * plug_in.loglik_error
