"""Designs from real sweeps, against closed forms and against fresh sweeps."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, norm

import sweeps
from sweeps.confidence import wilson
from sweeps.designs.answer import Design, recommend
from sweeps.designs.truth import Pilot
from sweeps.estimate.candidates import CandidateSet
from sweeps.io.preparing import load
from sweeps.present.design_folder import design_files
from sweeps.present.folder import write_files
from sweeps.sweep import connect

PARAMS = {"mu": 2, "k": 1, "D": 0.2}
NOISY = {"mu": 2, "k": 1, "D": 1.0}


@pytest.fixture(scope="module")
def client():
    with connect(workers=1) as client:
        yield client


@pytest.fixture(scope="module")
def running(client):
    return {"client": client, "progress": False}


def fresh_p(result, store, running, replicates):
    config = result.config | {"seed": 12345}
    config["grid"] = config["grid"] | {"replicates": replicates}
    return sweeps.distinguishability(sweeps.run(config, store=store, **running)).squeeze()


def test_a_fresh_sweep_confirms_the_design_and_a_shorter_one_does_not(running, tmp_path):
    result = sweeps.design(["OU", "DE"], NOISY, probability=0.9, **running)
    assert result.reached
    assert result.M_needed_low <= result.M_needed <= result.M_needed_high == result.M
    assert fresh_p(result, tmp_path / "fresh.zarr", running, 4000)["p"] >= 0.9
    result.config["grid"]["M"] = [int(0.7 * result.M)]
    assert fresh_p(result, tmp_path / "short.zarr", running, 4000)["p_high"] < 0.9
    assert f"M = {result.M:,} points" in str(result)


def test_the_prediction_agrees_with_the_search_and_gives_way_to_it(running):
    question = {"probability": 0.9, "min_dt": 2, "max_dt": 2, "replicates": 400, **running}
    predicted = sweeps.design(["OU", "DE"], PARAMS | {"D": 0.7}, **question)
    searched = sweeps.design(["OU", "DE"], PARAMS | {"D": 0.7}, predict=False, **question)
    assert set(predicted.trials["stage"]) == {"confirmation"}
    assert searched.predicted is None
    assert searched.M_needed_low <= predicted.M and predicted.M_needed_low <= searched.M
    assert "predicted" in sweeps.plots.design(predicted)[0].get_legend().texts[0].get_text()
    short = sweeps.design(["OU", "DE"], PARAMS | {"D": 1.8}, **question)
    assert short.reached and short.predicted is None
    assert "under 50 points" in str(short)


def test_a_design_under_error_follows_the_normal_law_of_the_mean(running):
    """Far apart, points are independent, with the variance D²/2k of x and that of the error."""
    question = {"error": 0.05, "probability": 0.8, "min_dt": 20, "max_dt": 20, "replicates": 300}
    fixed = {"k": 1, "D": 0.2}
    result = sweeps.design("OU", {"mu": 2}, error_bars=0.5, fixed=fixed, **question, **running)
    assert result.params["OU"]["sigma_obs"] == 0.5
    assert result.M_needed_low <= (norm.ppf(0.9) / 0.1) ** 2 * (0.02 + 0.25) <= result.M < 75
    assert "normal error" in str(result)


def test_a_design_with_no_stationary_law_follows_the_normal_law_of_the_drift(running):
    """The estimate of r has the variance D²/T."""
    question = {"error": 0.2, "probability": 0.8, "min_dt": 1, "max_dt": 1, "replicates": 400}
    result = sweeps.design("BM", {"r": 1, "D": 1}, x0=0, parameters="r", **question, **running)
    assert result.M_needed_low <= 1 + (norm.ppf(0.9) / 0.2) ** 2 <= result.M < 65
    assert "no stationary distribution" in str(result)


@pytest.mark.slow
def test_a_design_for_counts_is_confirmed_by_a_fresh_sweep(running, tmp_path):
    question = {"probability": 0.8, "min_dt": 0.3, "max_dt": 0.3, "replicates": 150}
    result = sweeps.design(["EN", "DE"], NOISY, depth=20, **question, **running)
    assert result.reached and result.predicted is not None
    assert result.config["observation"] == "poisson"
    assert fresh_p(result, tmp_path / "fresh.zarr", running, 200)["p_high"] >= 0.8


def test_m_for_the_noise_follows_the_chi_square_law_and_a_store_changes_nothing(running, tmp_path):
    """With mu and k known, M (estimate / D)² is χ² with M degrees of freedom, at any gaps."""
    M = np.arange(3, 1000)
    p = chi2.cdf(1.1**2 * M, M) - chi2.cdf(0.9**2 * M, M)
    question = {"error": 0.1, "probability": 0.9, "fixed": {"mu": 2, "k": 1}, "store": tmp_path}
    question |= {"min_dt": 0.1, "max_dt": 0.1, **running}
    result = sweeps.design("OU", {"D": 0.2}, patterns=[[2, 2, 40]], **question)
    for each in result.schedules:
        assert each.M_needed_low <= M[p >= 0.9][0] <= each.M < 1.3 * M[p >= 0.9][0]
        assert each.p_low <= p[M == each.M][0] <= each.p_high
    assert "Pattern 1x2,20 makes no clear difference" in str(result)
    assert result.pattern == (1,)
    np.testing.assert_allclose(result.schedules[1].times[:5], [0, 0.1, 0.2, 2.2, 2.3])

    def stamps():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*/status/*")}

    before = stamps()
    pd.testing.assert_frame_equal(sweeps.design("OU", {"D": 0.2}, **question).trials, result.trials)
    assert before
    assert stamps() == before


def test_no_number_of_points_fixes_the_mean_in_a_short_time(running):
    """Even a continuous record of length T leaves mu a variance of D² / (k² T + 2k)."""
    with pytest.warns(UserWarning, match="No design within the limits"):
        result = sweeps.design(
            "OU",
            PARAMS,
            error=0.02,
            parameters="mu",
            fixed={"k": 1},
            max_duration=10,
            min_dt=0.1,
            **running,
        )
    assert not result.reached
    assert np.isnan(result.M_needed)
    assert (result.dt, result.M) == (0.1, 101)
    low, high = wilson(result.p * 188, 188, 0.999)
    assert low < 2 * norm.cdf(0.04 / np.sqrt(0.04 / 12)) - 1 < high
    assert "Nothing within the limits will do" in str(result)
    assert "a longer duration" in str(result)
    assert len(sweeps.plots.design(result)) == 2


def test_an_own_model_with_a_prior_gives_a_config_that_runs(running, tmp_path):
    model = sweeps.Model("a $b_", drift="k*(mu - x)", diffusion="D")
    prior = sweeps.Prior("lognormal", median=1, sigma=0.01)
    options = {"error": 0.1, "parameters": ["k"], "min_dt": 0.5, "max_dt": 0.5, "replicates": 100}
    result = sweeps.design(model, PARAMS, priors={"k": prior}, **options, **running)
    assert result.reached
    assert result.M < 10  # Without the prior it takes thousands.
    write_files(tmp_path, design_files(result))
    cube = sweeps.run(tmp_path / "confirmation.toml", store=tmp_path / "again.zarr", **running)
    near = abs(cube["estimate"].sel(parameter="k") - 1) <= 0.1
    assert float(near.mean()) == result.p
    # A bridge's step is None unless given, which TOML cannot say.
    result.config["likelihoods"] = [sweeps.Bridge().to_dict()]
    write_files(tmp_path, design_files(result))
    assert sweeps.plan(tmp_path / "confirmation.toml").pending


def test_only_a_clearly_better_schedule_is_recommended():
    def found(low, high):
        values = dict.fromkeys(each.name for each in fields(Design))
        return Design(
            **values | {"reached": True, "M": high, "M_needed_low": low, "M_needed_high": high}
        )

    assert recommend([found(80, 100), found(70, 90)], []).M == 100
    assert recommend([found(80, 100), found(60, 75), found(40, 50)], []).M == 50


def pilot(data, models=("DE", "EN"), pooled=False, **options):
    candidates = CandidateSet.of(list(models))
    return Pilot.of(load(data, options), pooled).truth(candidates)


def test_each_model_takes_its_own_fit_to_the_pilot():
    x = sweeps.simulate("DE", PARAMS, dt=0.2, M=3000, replicates=2, seed=1).values
    truth, notes = pilot(x, pooled=True, dt=0.2)
    assert truth["DE"] == pytest.approx(PARAMS, rel=0.15)
    assert truth["EN"] == pytest.approx({"mu": 2, "k": 0.5, "D": 0.2 / 2**0.5}, rel=0.15)
    assert any("Standard errors of EN" in note for note in notes)
    with pytest.raises(sweeps.InputError, match="2 series"):
        pilot(x, dt=0.2)


def test_a_pilot_gives_the_error_or_a_warning_of_it(running):
    params = PARAMS | {"D": 0.5, "sigma_obs": 0.2}
    y = sweeps.simulate("OU", params, dt=0.05, M=2000, seed=1, observation="normal")[0]
    assert any("--observation normal" in note for note in pilot(y, ["OU"])[1])
    question = {"error": 0.2, "parameters": "mu", "min_dt": 1, "max_dt": 1, "replicates": 100}
    result = sweeps.design("OU", data=y, observation="auto", **question, **running)
    assert result.config["observation"] == "normal"
    assert result.params["OU"] == pytest.approx(params, rel=0.3)


def test_a_pilot_of_counts_gives_its_median_depth_and_its_last_state():
    depth = np.resize([10, 20, 60], 600)
    options = {"dt": 0.2, "observation": "poisson", "depth": depth}
    counts = sweeps.simulate("DE", NOISY, M=600, seed=1, **options).values[0].copy()
    counts[-2:] = 30, 0
    read = Pilot.of(load(counts, {"dt": 0.2, "depth": depth}), pooled=False)
    candidates = CandidateSet.of(["DE"], precisions=read.precisions)
    assert read.precisions == {"depth": 20}
    assert read.truth(candidates)[0]["DE"] == pytest.approx(NOISY, rel=0.3)
    assert read.last_state(candidates.models) == 1.5


def test_a_pilot_that_gives_no_parameters_is_refused():
    zigzag = 2 + 0.1 * (-1.0) ** np.arange(60) + np.random.default_rng(0).normal(0, 0.02, 60)
    with pytest.raises(sweeps.InputError, match="uncorrelated"):
        pilot(zigzag, dt=1)
    with pytest.raises(sweeps.InputError, match="DE cannot be fitted"):
        pilot(zigzag - 2, dt=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"models": "EN"}, "nothing to tell EN from"),
        ({"probability": 0.5}, "above 0.5"),
        ({"probability": 95}, "probability is 95"),
        ({"error": 10}, "0.1 for 10%"),
        ({"error": 0}, "error is 0"),
        ({"parameters": ["k"]}, "needs a relative error"),
        ({"error": 0.1, "parameters": ["kk"]}, "Did you mean 'k'"),
        ({"error": 0.1, "parameters": ["k"], "fixed": {"k": 1}}, "k is fixed"),
        ({"models": "OU", "error": 0.1, "params": PARAMS | {"mu": 0}}, "no relative error"),
        ({"params": None}, "one of the two"),
        ({"data": [1.0, 2.0]}, "one of the two"),
        ({"params": {"mu": 2, "k": 1}}, "needs a value for 'D'"),
        ({"params": PARAMS | {"D": [0.1, 0.2]}}, "give a finite number"),
        ({"params": PARAMS | {"D": 5}}, "stationary"),
        ({"observation": "lognormal"}, "Add sigma_obs"),
        ({"observation": "auto"}, "name one"),
        ({"depth": 0}, "depth is 0"),
        ({"depth": "total"}, "no pilot data"),
        ({"error_bars": 0.1, "observation": "poisson"}, "do not go with"),
        ({"models": ["OU", "DE"], "depth": 10}, "needs x > 0"),
        ({"models": ["EN", "GBM"], "params": PARAMS | {"r": 0}}, "x0"),
        ({"max_M": 2}, "max_M is 2"),
        ({"max_duration": 1, "min_dt": 0.6}, "fewer than 3 points"),
        ({"min_dt": 2, "max_dt": 1}, "at most max_dt"),
        ({"min_dt": float("nan")}, "min_dt is nan"),
        ({"patterns": [1, 50]}, "lists of"),
        ({"patterns": [[1, 0]]}, "is 0"),
        ({"replicates": 10}, "at least 50"),
        ({"max_m": 100}, "max_m is not an option"),
        ({"store": __file__}, "give a folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(change, message, tmp_path):
    arguments = {"models": ["EN", "DE"], "params": PARAMS, "store": tmp_path / "store"} | change
    with pytest.raises(sweeps.InputError, match=message):
        sweeps.design(**arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_en_against_de_is_confirmed_by_a_fresh_sweep(running, tmp_path):
    result = sweeps.design(["EN", "DE"], PARAMS, **running)
    assert 0.005 <= result.dt <= 0.2
    assert result.M < 4000
    assert fresh_p(result, tmp_path / "fresh.zarr", running, 2000)["p"] >= 0.95
