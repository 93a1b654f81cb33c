"""Each flag that is suggested for values which a model cannot take gives a sound fit."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sweeps
from sweeps.models import get_model
from sweeps.present.findings import cautions
from sweeps.verdicts.measured import admitting
from tests.sweeps.io.support import FILES, advised

PAIR = ["DE", "EN"]
# A gamma shape of 1.1, which brings the series close to zero.
NEAR_ZERO = {"mu": 0.2, "k": 1.0, "D": 0.6}
pytestmark = [
    pytest.mark.filterwarnings("ignore:(?s)The .* see `note`"),
    pytest.mark.filterwarnings("ignore::sweeps.errors.ReadingWarning"),
]


def fit(data, models=PAIR, **options):
    return sweeps.fit_measured(models, data, workers=1, replicates=40, **options)


def advice_on(data, **options):
    said = cautions(fit(data, verdict=False, **options))
    (line,) = (each for each in said if each.startswith("Not every model"))
    assert "--zeros" not in line
    return line


def estimates(fits, model="DE"):
    return fits["estimate"].sel(candidate=model, parameter=["mu", "k", "D"]).median("series")


def assert_recovers(fits, params):
    fit = fits.sel(candidate="DE", parameter=list(params)).squeeze()
    truth = np.array([*params.values()])
    assert (abs(fit["estimate"] - truth) < 3 * fit["stderr"]).all()
    assert (fit["stderr"] < 0.4 * truth).all()


def test_rounded_rates_get_an_error_law_and_no_wrong_verdict():
    path = FILES / "zero_rates.csv"
    flag = advised(advice_on(path))
    assert flag == {"observation": "auto"}
    fits = fit(path, **flag)
    assert np.isfinite(fits["loglik"]).all()
    assert fits["verdict"].item() in ("DE", "indistinguishable")


@pytest.mark.parametrize("count", [6, pytest.param(100, marks=pytest.mark.exhaustive)])
def test_zeros_from_rounding(count):
    y = sweeps.simulate("DE", NEAR_ZERO, dt=0.3, M=60, replicates=3 * count, seed=1).round(2)
    y = y[(y == 0).any("t")][:count]
    assert len(y) == count
    fits = fit(y, **advised(advice_on(y)))
    assert f"Took {(y == 0).sum().item()} zeros as too small" in fits.attrs["notes"]
    assert (fits["status"] == sweeps.Status.OK).mean() > 0.9
    assert (fits["verdict"] == "DE").mean() >= 0.5
    assert (fits["verdict"] == "EN").sum() <= stats.binom.ppf(0.95, count, 0.05)
    assert_allclose(estimates(fits), [*NEAR_ZERO.values()], rtol=0.35)


def test_zeros_from_counting_are_fitted_as_counts_by_the_usual_models():
    params = {"mu": 2.0, "k": 1.0, "D": 1.0}
    y = sweeps.simulate("DE", params, dt=0.2, M=1200, seed=1, observation="poisson")
    flag = advised(advice_on(y))
    usual = [get_model(name) for name in ("OU", *PAIR)]
    models, data = admitting(usual, flag["observation"], sweeps.read_series(y))
    assert "Left out OU" in data.attrs["notes"]
    fits = fit(data, models, **flag)
    assert (fits["observation"] == "poisson").all()
    assert fits["verdict"] != "EN"
    assert_recovers(fits, params)


def test_shares_of_zero_are_fitted_as_counts_of_their_total():
    params = {"mu": 0.002, "k": 1.0, "D": 0.04}
    depth = np.random.default_rng(0).integers(500, 3000, 300)
    y = sweeps.simulate("DE", params, dt=0.2, M=300, seed=1, observation="poisson", depth=depth)[0]
    table = pd.DataFrame({"day": y["t"], "rare": y, "rest": depth - y})
    flag = advised(advice_on(table, relative=True))
    assert flag == {"depth": "total"}
    fits = fit(table, select="rare", **flag)
    assert fits["points"] == 300
    assert_recovers(fits, params)


def test_values_that_error_took_below_zero():
    params = NEAR_ZERO | {"sigma_obs": 0.04}
    y = sweeps.simulate("DE", params, dt=0.3, M=300, seed=1, observation="normal")
    fits = fit(y, **advised(advice_on(y)))
    assert fits["verdict"] != "EN"
    assert_recovers(fits, params)


def test_a_fill_value_is_left_out_rather_than_shifted():
    path = FILES / "fill_999.csv"
    said = advice_on(path)
    assert "--shift" not in said
    assert_allclose(estimates(fit(path, **advised(said)))[0], 12.5, rtol=0.02)


@pytest.mark.parametrize(
    "call",
    [
        lambda y: sweeps.fit_measured(PAIR, y, pooled=True),
        lambda y: sweeps.downsample(PAIR, y),
    ],
)
def test_pools_and_windows_give_the_same_advice(call):
    y = sweeps.simulate("DE", NEAR_ZERO, dt=0.3, M=300, seed=1).round(1)
    with pytest.raises(sweeps.InputError, match=re.escape("give --observation auto")):
        call(y)
