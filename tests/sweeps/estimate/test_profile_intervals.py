import math
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import sweeps
from sweeps.estimate.intervals import Profile

PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.6}
CUT_OFF = stats.chi2.ppf(0.95, 1) / 2


def ou_loglik(y, dt, mu, k, D, sigma_obs=0.0):
    """From the covariance matrix of the whole series."""
    lags = np.abs(np.subtract.outer(*[dt * np.arange(len(y))] * 2))
    covariance = D**2 / (2 * k) * np.exp(-k * lags) + sigma_obs**2 * np.eye(len(y))
    return stats.multivariate_normal.logpdf(y, np.full(len(y), mu), covariance)


def drops_at_the_ends(fit, height):
    """For each end that is inside the bounds, how far `height(**params)` has fallen there."""
    best = fit["estimate"].to_series().to_dict()
    for name in best:
        others = [each for each in best if each != name]
        for end in (fit[f"estimate_{side}"].sel(parameter=name).item() for side in ("low", "high")):

            def loss(logs, held={name: end}, others=others):  # noqa: B006
                return -height(**held, **dict(zip(others, np.exp(logs), strict=True)))

            if 0 < end < math.inf:
                yield height(**best) + minimize(loss, np.log([best[each] for each in others])).fun


@pytest.mark.parametrize("error", [{}, {"sigma_obs": 0.2}])
def test_each_end_lies_where_an_independent_profile_has_dropped(error):
    seen = {"observation": "normal" if error else None}
    y = sweeps.simulate("OU", PARAMS | error, dt=0.1, M=80, seed=3, **seen).values[0]
    fit = sweeps.fit("OU", y, dt=0.1, intervals=True, **seen)
    drops = list(drops_at_the_ends(fit, lambda **params: ou_loglik(y, 0.1, **params)))
    assert len(drops) == 2 * fit.sizes["parameter"]
    assert_allclose(drops, CUT_OFF, atol=0.01)


def test_a_prior_counts_in_the_profile():
    y = sweeps.simulate("OU", PARAMS, dt=0.3, M=25, seed=1).values[0]
    prior = sweeps.Prior("lognormal", median=1.0, sigma=0.4)
    fit = sweeps.fit("OU", y, dt=0.3, priors={"k": prior}, intervals=True)

    def height(**params):
        return ou_loglik(y, 0.3, **params) + stats.lognorm.logpdf(params["k"], 0.4)

    assert_allclose(list(drops_at_the_ends(fit, height)), [CUT_OFF] * 6, atol=0.01)


def test_a_linear_parameter_gets_the_textbook_interval_and_fixed_ones_none():
    y = sweeps.simulate("OU", PARAMS, dt=0.3, M=40, replicates=2, seed=2)
    fit = sweeps.fit("OU", y, fixed={"k": 1, "D": 0.6}, intervals=True, level=0.8)
    half = stats.norm.ppf(0.9) * fit["stderr"]
    assert_allclose(fit["estimate_high"] - fit["estimate"], half, rtol=5e-3)
    assert_allclose(fit["estimate"] - fit["estimate_low"], half, rtol=5e-3)


def test_uncorrelated_points_leave_the_rate_open_above():
    y = 2 + 0.3 * (-1) ** np.arange(30) + 0.05 * np.random.default_rng(0).normal(size=30)
    fits = sweeps.compare(["DE", "EN"], y, dt=1, intervals=True)
    rate, level = fits.sel(parameter="k"), fits.sel(parameter="mu")
    assert np.isinf(rate["estimate_high"]).all()
    assert ((rate["estimate_low"] > 0.3) & (rate["estimate_low"] < 5)).all()
    assert (level["estimate_high"] - level["estimate_low"] < 0.3).all()


def test_an_error_that_is_not_there_reaches_zero_in_any_unit():
    y = sweeps.simulate("OU", PARAMS, dt=0.1, M=60, seed=0).values[0]
    usual, tiny = (
        sweeps.fit("OU", unit * y, dt=0.1, observation="normal", intervals=True).isel(parameter=-1)
        for unit in (1, 1e-9)
    )
    assert usual["estimate_low"] == tiny["estimate_low"] == 0
    assert_allclose(tiny["estimate_high"], 1e-9 * usual["estimate_high"], rtol=5e-3)


def test_a_side_on_which_fits_fail_stays_open():
    def drop(value):
        return math.nan if value > 1.2 else 50 * math.log(value) ** 2 * (value < 1)

    profile = Profile(drop, lambda _: 1.0, (0.1, 10.0), 1.0, 1.0, 0.1, (0, math.inf), False)
    low, high = profile.interval(2.0)
    assert_allclose(low, math.exp(-0.2), rtol=1e-3)
    assert high == math.inf


def test_the_redstart_interval():
    if not os.environ.get("SWEEPS_DATA"):
        pytest.skip("SWEEPS_DATA does not name the folder of measured data")
    counts = pd.read_csv(Path(os.environ["SWEEPS_DATA"]) / "redstart.csv")["count"].to_numpy()
    fit = sweeps.fit("OU", np.log(counts), dt=1, observation="normal", intervals=True)
    size = fit.sel(parameter="sigma_obs")
    assert_allclose([size["estimate_low"], size["estimate_high"]], [0, 0.7253], atol=3e-4)


@pytest.mark.parametrize(
    ("options", "message"), [({"level": 95}, "level is 95"), ({"likelihood": "bridge"}, "exact")]
)
def test_faults_are_refused(options, message):
    with pytest.raises(sweeps.InputError, match=message):
        sweeps.fit("OU", [1, 2, 4, 3], dt=1, intervals=True, **options)


@pytest.mark.slow
def test_counts_that_show_no_process_set_no_limit_on_its_rate():
    params = {"mu": 2.0, "k": 1.0, "D": 0.8}
    y = sweeps.simulate("DE", params, dt=0.3, M=40, observation="poisson", depth=2, seed=1)[0]
    fit = sweeps.fit("DE", y, observation="poisson", depth=2, intervals=True)
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(y, y.mean()).sum(), abs=0.01)
    rate = fit.sel(parameter="k")
    assert (rate.estimate_low, rate.estimate_high) == (0, np.inf)
