import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

import sweeps
from sweeps import InputError, Status
from sweeps.core.data import Data
from sweeps.estimate.candidates import CandidateSet
from sweeps.verdicts.assessment import Assessor

PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.6}
pytestmark = pytest.mark.filterwarnings("ignore:The residuals contradict")


def draw(model, M, replicates=1, dt=0.3, seed=0):
    return sweeps.simulate(model, PARAMS, dt=dt, M=M, replicates=replicates, seed=seed)


def ou_loglik(t, x, mu, k, D):
    decay, variance = np.exp(-k * np.diff(t)), D**2 / (2 * k)
    steps = stats.norm.logpdf(x[1:], mu + (x[:-1] - mu) * decay, np.sqrt(variance * (1 - decay**2)))
    return steps.sum() + stats.norm.logpdf(x[0], mu, np.sqrt(variance))


def test_missing_points_join_their_gaps():
    x = draw("OU", 80)[0].copy()
    x[[0, 7, 8, 40]] = np.nan
    fit = sweeps.fit_measured("OU", x).squeeze()
    kept = x.dropna("t")
    expected = ou_loglik(kept["t"].values, kept.values, *fit["estimate"].values)
    assert_allclose(fit["loglik"], expected, atol=1e-6)
    assert_allclose(fit["bic"], 3 * np.log(76) - 2 * expected, atol=1e-5)
    assert_allclose(fit["dt_over_tau"], 0.3 * fit["estimate"].sel(parameter="k"), rtol=1e-5)
    assert fit["verdict"] == "not compared"


def test_bad_series_are_explained_and_stop_nothing():
    good = draw("DE", 60)[0].values
    frame = pd.DataFrame(
        {"good": good, "flat": 1.0, "zero": good, "below": good - 2, "few": np.nan}
    )
    frame.loc[5, "zero"], frame.loc[:1, "few"] = 0, [1, 2]
    fits = sweeps.fit_measured(["OU", "DE"], frame, dt=0.3, replicates=40)
    status = fits["status"].to_pandas()
    assert list(status["DE"]) == [
        1,
        Status.DEGENERATE,
        *[Status.OUT_OF_DOMAIN] * 2,
        Status.DEGENERATE,
    ]
    assert list(fits["verdict"] == "not compared") == [False, True, True, True, True]
    assert "DE cannot take its 1 zero" in fits["note"].sel(series="zero").item()
    assert "negative values" in fits["note"].sel(series="below").item()
    skipping = sweeps.fit_measured(["OU", "DE"], frame, dt=0.3, zeros="missing", verdict=False)
    assert skipping["points"].sel(series="zero") == 59
    assert np.isfinite(skipping["loglik"].sel(series="zero")).all()


def test_an_error_in_one_sample_is_recorded():
    broken = Data(np.array([[[1.0, 3.0, 2.0, 5.0]]]), np.arange(4.0), np.array(["no gap"] * 3))
    result = Assessor(CandidateSet.of("OU"), None, 0)(broken)
    assert result.values["status"] == Status.FAILED
    assert str(result.notes[0]).startswith("failed: ")


def test_workers_give_the_same_result():
    data = draw("DE", 40, 3)
    here = sweeps.fit_measured(["OU", "DE"], data, replicates=40, workers=1)
    xr.testing.assert_identical(
        sweeps.fit_measured(["OU", "DE"], data, replicates=40, workers=2), here
    )


def test_a_later_verdict_equals_one_made_at_once():
    data = draw("DE", 50, 2)
    at_once = sweeps.fit_measured(["OU", "DE"], data, replicates=40)
    fits = sweeps.fit_measured(["OU", "DE"], data, verdict=False)
    xr.testing.assert_equal(
        sweeps.verdict(fits.sel(series="1"), replicates=40), at_once.isel(series=[1])
    )


def test_units_change_no_verdict():
    x = draw("DE", 100).values
    usual = sweeps.fit_measured(["OU", "DE"], x, dt=0.3)
    scaled = sweeps.fit_measured(["OU", "DE"], 1e-9 * x, dt=3e5)
    assert_array_equal(scaled["verdict"], usual["verdict"])
    assert_allclose(scaled["dt_over_tau"], usual["dt_over_tau"], rtol=1e-3)


def test_own_models_fixed_parameters_and_priors():
    own = sweeps.Model("root", drift="k*(mu - x)", diffusion="D*sqrt(x)", domain=(0, np.inf))
    prior = sweeps.Prior("normal", mean=2.0, sd=0.5)
    fits = sweeps.fit_measured(
        ["DE", own], draw("DE", 60), fixed={"root": {"k": 1.0}}, priors={"mu": prior}, verdict=False
    )
    fit = sweeps.verdict(fits, replicates=40).squeeze()
    assert list(fit["n_parameters"]) == [3, 2]
    assert fit["estimate"].sel(candidate="root", parameter="k") == 1
    assert_allclose(
        fit["log_prior"], stats.norm.logpdf(fit["estimate"].sel(parameter="mu"), 2, 0.5)
    )
    assert_allclose(
        fit["bic"], np.log(60) * np.array([3, 2]) - 2 * (fit["loglik"] + fit["log_prior"])
    )
    # The true value of k costs less likelihood than a free k costs in BIC.
    assert fit["loglik"][0] > fit["loglik"][1]
    assert fit["best"] == "root"


def test_residuals_expose_memory():
    fast, slow = np.random.default_rng(0).normal(size=(2, 3000))
    x = lfilter([1], [1, -0.3], fast) + 0.3 * lfilter([1], [1, -0.98], slow)
    with pytest.warns(UserWarning, match="residuals contradict"):
        fits = sweeps.fit_measured("OU", x, dt=1)
    assert "correlated in time" in fits["note"].item()


@pytest.mark.parametrize("dt", [0.05, 5.0])
def test_residuals_rarely_accuse_the_true_model(dt):
    p = sweeps.fit_measured("DE", draw("DE", 100, 150, dt), workers=1)["residual_p"]
    assert p.notnull().all()
    assert (p < 0.01).sum() <= 4


def test_a_pooled_fit_sums_over_the_series_that_all_can_take():
    data = draw("DE", 5, 60).copy()
    data[3, 2], data[4, 0] = 0, np.nan
    fits = sweeps.fit_measured(["OU", "DE"], data, pooled=True, replicates=40)
    assert "Left out of the pool 1 series" in fits.attrs["notes"]
    assert fits["points"] == 59 * 5 - 1
    ou = fits.sel(candidate="OU", series="pooled")
    rows = [row.dropna("t") for row in data.drop_isel(replicate=3)]
    expected = sum(ou_loglik(r["t"].values, r.values, *ou["estimate"].values) for r in rows)
    assert_allclose(ou["loglik"], expected, atol=1e-6)
    assert fits["verdict"] == "DE"

    curve = sweeps.pooled_curve(["OU", "DE"], data, steps=4)
    assert list(curve["members"]) == [14, 29, 44, 59]
    assert_allclose(curve["loglik"][-1], fits["loglik"][0])
    first = sweeps.fit_measured(["OU", "DE"], data[:15], pooled=True, verdict=False)
    assert_allclose(curve["loglik"][0], first["loglik"][0])


def test_downsampling_equals_comparing_windows_cut_by_hand():
    x = draw("DE", 6000).values[0]
    shares = sweeps.downsample(["OU", "DE"], x, dt=0.3, strides=[1, 3], M=[10, 200, 4000])
    assert_array_equal(shares["windows"], [[200, 30, 1], [200, 10, 0]])
    loglik = sweeps.compare(["OU", "DE"], x[::3].reshape(200, 10), dt=0.9)["loglik"]
    expected = (loglik.sel(candidate="DE") > loglik.sel(candidate="OU")).mean()
    won = shares["p"].sel(candidate="DE")
    assert_allclose(won[1, 0], expected, atol=0.006)
    assert won[0, 0] < 0.8 < won[0, 1]
    assert np.isnan(won[1, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: sweeps.fit_measured(["OU", "ou"], x), "repeat a name"),
        (lambda x: sweeps.fit_measured(x, ["OU"]), "candidates first"),
        (lambda x: sweeps.fit_measured("OU", x, relativ=True), "Did you mean 'relative'"),
        (lambda x: sweeps.fit_measured("OU", x, significance=0.001), "at least 2000"),
        (lambda x: sweeps.fit_measured("OU", x, fixed={"theta": 1}), "theta"),
        (lambda x: sweeps.fit_measured("DE", -x, pooled=True), "--shift"),
        (lambda x: sweeps.downsample(["OU", "DE"], x), "--select"),
        (lambda x: sweeps.downsample(["OU", "DE"], x[0]), "too short"),
        (lambda x: sweeps.verdict(x), "fit_measured"),
    ],
)
def test_faults_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(draw("DE", 20, 2))
