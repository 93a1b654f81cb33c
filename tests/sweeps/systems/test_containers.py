"""A system's values keep their times and their error bars, however they are held."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sweeps
from sweeps.errors import ReadingWarning

PAIR = sweeps.Model(
    "pair",
    drift={"u": "a*(m - u) + c*(v - n)", "v": "b*(n - v) + d*(u - m)"},
    diffusion={"u": "s", "v": "r"},
)
PARAMS = {"a": 0.6, "b": 0.4, "c": -1, "d": 0.5, "m": 3, "n": 1, "s": 0.4, "r": 0.3}


@pytest.fixture(scope="module")
def x():
    return sweeps.simulate(PAIR, PARAMS, dt=0.25, M=80, seed=2)[0].to_pandas().T


def loglik(x, **options):
    return float(sweeps.log_likelihood(PAIR, PARAMS, x, **options))


def test_a_column_of_times_serves_whatever_became_of_the_row_numbers(x):
    table = x.reset_index()
    assert loglik(table[table.t != 5]) == loglik(x.drop(5))
    assert loglik(table[10:]) == loglik(x.iloc[10:])
    shuffled = table.sample(frac=1, random_state=0).reset_index(drop=True)
    assert loglik(shuffled.sort_values("t")) == loglik(shuffled) == loglik(x)
    with pytest.raises(sweeps.InputError, match="not evenly spaced"):
        loglik(table[table.t % 2 < 1], dt=0.25)


def test_error_bars_stay_with_their_variable(x):
    turned = x[["v", "u"]]
    bars = turned * 0 + [0.2, 0.02] * np.linspace(1, 2, 80)[:, None]
    expected = loglik(x, observation="normal", error_bars=bars)
    plain = bars.values
    for given in (plain, plain.tolist(), plain.T, [bars.v, bars.u], bars.add_suffix("_err")):
        assert loglik(turned, observation="normal", error_bars=given) == expected
        fits = sweeps.fit_measured(PAIR, turned, error_bars=given, fixed=PARAMS, progress=False)
        assert_allclose(fits.loglik.item(), expected)
    table, numbered = (
        turned.reset_index().sample(frac=1, random_state=0),
        bars.reset_index(drop=True),
    )
    assert loglik(table, observation="normal", error_bars=numbered) == expected


def test_simulated_error_follows_the_labels_of_its_bars():
    options = {"dt": 1, "M": 500, "replicates": 2, "seed": 0}
    labelled = xr.DataArray([10, 0.01], {"variable": ["v", "u"]})
    for bars in (labelled, np.array([[0.01], [10]]) * np.ones(500)):
        noisy = sweeps.simulate(PAIR, PARAMS, observation="normal", error_bars=bars, **options)
        error = noisy - sweeps.simulate(PAIR, PARAMS, **options)
        assert_allclose(error.std(["replicate", "t"]), [0.01, 10], rtol=0.1)


def test_a_level_that_is_not_called_a_time_is_a_guess(x):
    subjects = pd.concat({1: x, 2: x}).rename_axis(["id", "nth"])
    with pytest.warns(ReadingWarning, match="'nth' was taken for the times"):
        assert_allclose(sweeps.log_likelihood(PAIR, PARAMS, subjects), loglik(x))


def test_a_mapping_serves_measured_fits_too(x):
    fits = sweeps.fit_measured(PAIR, {"u": x.u, "v": x.v}, fixed=PARAMS, observation="none")
    assert_allclose(fits.loglik.item(), loglik(x))


def test_missing_frames_do_not_lengthen_a_full_exposure(x):
    u = x.u.where(np.arange(80) % 3 < 2)
    fits = sweeps.fit_measured("OU", u, exposure="full", observation="none")
    assert_allclose(fits.loglik.item(), sweeps.fit("OU", u, exposure=0.25).loglik)


def test_a_growing_oscillation_makes_the_fit_conditional():
    growing = sweeps.simulate(
        PAIR, PARAMS | {"a": -0.8}, dt=0.25, M=80, seed=2, x0={"u": 3, "v": 1}
    )
    fit = sweeps.fit(PAIR, growing[0])
    assert fit.attrs["initial"] == "conditional"
    assert_allclose(fit.time_scale, -5, rtol=0.15)


def test_fixed_values_that_leave_no_process_are_an_error(x):
    with pytest.raises(sweeps.InputError, match="no noise reach v"):
        sweeps.fit(PAIR, x, fixed={"d": 0, "r": 0})


@pytest.mark.filterwarnings("error")
def test_infinite_values_get_a_status_and_no_warning(x):
    assert sweeps.fit(PAIR, x.mask(x > 3.6, np.inf)).status == sweeps.Status.OUT_OF_DOMAIN
