import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sweeps
from sweeps import InputError
from sweeps.present.findings import findings, points_needed
from sweeps.verdicts.inspection import Inspection
from sweeps.verdicts.leads import closer_model_statistic, tail, true_rival_statistic

PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.8}
PAIR = ["DE", "EN"]
pytestmark = pytest.mark.filterwarnings("ignore:(?s)The .* see `note`")


def draw(M, count=1, dt=0.05, seed=0, sigma=None, model="DE", **seen):
    params = PARAMS | ({} if sigma is None else {"sigma_obs": sigma})
    return sweeps.simulate(model, params, dt=dt, M=M, replicates=count, seed=seed, **seen)


def fit(models, data, **options):
    return sweeps.fit_measured(models, data, workers=1, replicates=40, **options)


@pytest.fixture(scope="module")
def noisy():
    """The default, auto and none, on series whose error makes the wrong model lead."""
    # The error misleads a plain fit in 39 of 40 series this long, but in 36 of 40 half as long.
    y = draw(600, 3, sigma=0.2, observation="lognormal")
    return [fit(PAIR, y, observation=law) for law in (None, "auto", "none")]


def test_error_that_misleads_a_plain_fit_gets_no_model_named(noisy):
    default, auto, none = noisy
    assert list(none["verdict"]) == ["EN"] * 3
    assert list(default["verdict"]) == ["indistinguishable"] * 3
    assert "EN" not in auto["verdict"]
    assert (auto["observation"] == "lognormal").all()


def test_the_default_keeps_the_numbers_of_a_plain_fit(noisy):
    default, _, none = noisy
    same = [name for name in none.data_vars if name not in ("verdict", "note")]
    xr.testing.assert_equal(default[same], none[same])


def test_the_default_quotes_the_fit_that_auto_finds(noisy):
    default, auto, _ = (each.isel(series=0) for each in noisy)
    best = auto.sel(candidate=auto["best"])
    size, k = (best["estimate"].sel(parameter=name).item() for name in ("sigma_obs", "k"))
    assert_allclose(size, 0.2, rtol=0.2)
    assert_allclose([default["error_size"], default["error_tau"]], [size, best["tau"]])
    said = "\n".join(findings(noisy[0].isel(series=[0])))
    for part in ("could explain", f"{size:.0%}", f"k is {k:.3g} instead of", "--observation auto"):
        assert part in said


def test_the_default_names_just_what_both_auto_and_none_name():
    x = draw(150, 4, dt=0.1, seed=1)
    default, auto, none = (
        fit(PAIR, x, observation=law)["verdict"] for law in (None, "auto", "none")
    )
    assert_array_equal(default, none.where(none == auto, "indistinguishable"))
    assert (default == "DE").any()


def test_laws_that_add_nothing_leave_the_chance_of_a_correct_choice_as_simulated():
    x = draw(100, 3, dt=0.3, seed=2)
    auto = fit(PAIR, x, observation="auto")
    plain = (auto["observation"] == "none").all("candidate").values
    assert plain.any()
    simulated = sweeps.fit_measured(PAIR, x[plain], observation="none", workers=1)
    assert_allclose(auto["p_correct"][plain], simulated["p_correct"], atol=0.15)


def test_a_lucky_lead_promises_no_early_verdict():
    values = {"verdict": "indistinguishable", "verdict_points": 100}
    fits = xr.Dataset(
        {name: ("series", [value] * 3) for name, value in values.items()}
        | {"p_correct_high": ("series", stats.norm.cdf([2, 0.25, 0]))}
        | {"p_value": (("series", "candidate"), [[np.nan, stats.norm.sf(1)]] * 3)},
        attrs={"significance": 0.05},
    )
    # (1.645 + 0.842)² = 6.2 times the points, for z = 1.
    assert_allclose(points_needed(fits), [620, 2500, np.nan])


def test_error_is_pointed_out_for_a_single_model_and_not_imagined():
    with pytest.warns(UserWarning, match="measurement error changes"):
        seen = fit("OU", draw(400, sigma=0.3, model="OU", observation="normal"))
    assert "clearly improves the fit" in seen["note"].item()
    assert_allclose(seen["error_size"], 0.3, rtol=0.15)
    assert (fit("OU", draw(400, 40, model="OU"))["error_law"] != "").sum() <= 2


def share_rejected(statistic, truth, shift):
    """How often a normal of mean 0 is rejected for one at `shift`, on points of mean `truth`."""
    points = np.random.default_rng(0).normal(truth, 1, (4000, 200))
    ratios = shift * points - shift**2 / 2
    return sum(tail(statistic(d, 0), 0) <= 0.05 for d in ratios if d.sum() > 0) / len(ratios)


@pytest.mark.parametrize("shift", [0.03, 0.12, 0.2, 0.4])
def test_the_tests_hold_their_level_however_much_two_models_differ(shift):
    assert share_rejected(true_rival_statistic, 0, shift) < 0.058
    assert share_rejected(closer_model_statistic, shift / 2, shift) < 0.058


def test_the_tests_have_the_power_of_their_theory():
    omega, z = 0.2 * np.sqrt(200), stats.norm.ppf(0.95)
    assert_allclose(share_rejected(true_rival_statistic, 0.2, 0.2), stats.norm.cdf(omega - z), 0.03)
    assert_allclose(
        share_rejected(closer_model_statistic, 0.2, 0.2), stats.norm.cdf(omega / 2 - z), 0.07
    )


def test_counts_keep_their_zeros_and_equal_compare():
    depth = np.random.default_rng(0).integers(1, 4, 60)
    y = draw(60, dt=0.3, observation="poisson", depth=depth)
    assert (y == 0).any()
    fits = fit(PAIR, y, depth=depth)
    expected = sweeps.compare(PAIR, y, observation="poisson", depth=depth)
    assert_allclose(fits["loglik"], expected["loglik"], atol=1e-6)
    assert fits["points"] == 60
    assert "Fitting with poisson error" in fits.attrs["notes"]


@pytest.mark.parametrize("fixed", [None, {"sigma_obs": None}])
def test_error_bars_are_each_points_own_and_survive_a_later_verdict(fixed):
    bars = np.tile([0.05, 0.4], 30)
    y = draw(60, dt=0.2, model="OU") + bars * np.random.default_rng(0).normal(size=60)
    fits = sweeps.verdict(fit("OU", y, error_bars=bars, fixed=fixed, verdict=False), workers=1)
    expected = sweeps.fit("OU", y, observation="normal", error_bars=bars, fixed=fixed)
    assert_allclose(fits["estimate"].squeeze(), expected["estimate"].squeeze())
    assert fits["n_parameters"] == (4 if fixed else 3)


@pytest.mark.parametrize(("law", "sigma"), [("poisson", None), ("lognormal", 0.3)])
def test_residuals_are_uniform_and_independent_under_the_true_law(law, sigma):
    y = draw(1500, dt=0.2, sigma=sigma, observation=law)
    truth = PARAMS | ({"sigma_obs": sigma} if sigma else {})
    (ranks,) = Inspection.of(fit("DE", y, observation=law, fixed=truth)).ranks()
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(ranks[1:], ranks[:-1])[0, 1]) < 3 / np.sqrt(ranks.size)


def test_residuals_expose_a_wrong_law():
    y = draw(300, sigma=0.8, observation="negative_binomial", depth=20)
    held = fit("DE", y, depth=20, observation="poisson", fixed={"k": 1, "D": 0.8})
    assert held["residual_p"] < 0.01


def test_pools_their_curves_and_windows_take_the_law():
    y = draw(8, 12, dt=0.3, observation="poisson", depth=2)
    seen = {"observation": "poisson", "depth": 2}
    expected = sweeps.compare(PAIR, y, pooled=True, **seen)["loglik"]
    assert_allclose(fit(PAIR, y, pooled=True, **seen)["loglik"][0], expected, atol=1e-6)
    assert_allclose(sweeps.pooled_curve(PAIR, y, steps=2, **seen)["loglik"][-1], expected)

    depth = np.random.default_rng(1).integers(2, 9, 160)
    long = draw(160, dt=0.3, observation="poisson", depth=depth).values[0]
    won = sweeps.downsample(PAIR, long, dt=0.3, depth=depth, strides=[2], M=[20], workers=1)["p"]
    windows, depths = (each[::2].reshape(4, 20) for each in (long, depth))
    bic = sweeps.compare(PAIR, windows, dt=0.6, observation="poisson", depth=depths)["bic"]
    assert won.sel(candidate="DE").item() == (bic[:, 0] < bic[:, 1]).mean()


def test_repeated_measurements_need_a_law():
    # n pairs show their error's size to within 1/√(2n), which is 5% here.
    x = np.repeat(draw(200, dt=0.3, model="OU").values[0], 2)
    y = x + 0.1 * np.random.default_rng(0).normal(size=400)
    data = xr.DataArray(y, {"t": np.repeat(0.3 * np.arange(200), 2)})
    with pytest.raises(InputError, match="--observation auto"):
        fit("OU", data, repeated="keep")
    fits = fit("OU", data, repeated="keep", observation="auto").squeeze()
    assert_allclose(fits["estimate"].sel(parameter="sigma_obs"), 0.1, rtol=0.3)
    within_pairs = np.sqrt(np.mean((y[::2] - y[1::2]) ** 2) / 2)
    assert_allclose(fits["estimate"].sel(parameter="sigma_obs"), within_pairs, rtol=0.03)
    assert_allclose(fits["dt"], 0.3)


def test_a_model_with_no_stationary_distribution_makes_every_fit_conditional():
    x = draw(60, dt=0.3)
    fits = fit(["GBM", "EN"], x)
    assert "conditional on the first point" in fits.attrs["notes"]
    assert_allclose(fits["loglik"], sweeps.compare(["GBM", "EN"], x)["loglik"])
    assert "failed" not in fits["note"].item()


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ("DE", {"observation": "poisson"}, "whole numbers"),
        ("DE", {"observation": "lognormal", "shift": -5}, "positive values"),
        ("OU", {"observation": "lognormal"}, "needs x > 0"),
        ("DE", {"observation": "none", "error_bars": 0.1}, "Error bars do not go"),
        ("DE", {"observation": "auto", "likelihood": "bridge"}, "'exact'"),
        ("DE", {"observation": "lognorml"}, "Did you mean"),
    ],
)
def test_faults_are_refused(models, options, message):
    with pytest.raises(InputError, match=message):
        fit(models, draw(20), **options)


@pytest.mark.parametrize(("theta", "between"), [(0.0, False), (0.5, True)])
def test_a_winner_that_leads_by_too_little_comes_with_a_warning(theta, between):
    params = {"mu": 2.0, "k": 1.0, "D": 1.1, "theta": theta}
    y = sweeps.simulate("GG", params, dt=0.05, M=300, replicates=4, seed=0)
    fits = fit(PAIR, y, observation="lognormal", fixed={"sigma_obs": 0.01})
    assert (fits["verdict"] != "indistinguishable").any()
    assert any("may lie between" in note for note in fits["note"].values) == between
