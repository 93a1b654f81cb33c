"""Forced models on measured series: their times and covariates must survive every cut."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import sweeps
from sweeps import InputError
from sweeps.cli import build_app
from sweeps.present.findings import findings
from sweeps.verdicts import assessment, judging
from sweeps.verdicts.bootstrap import Calibrated, _slowed
from sweeps.verdicts.inspection import Inspection

pytestmark = pytest.mark.filterwarnings("ignore:The (residuals contradict|measurement error)")

RAIN = sweeps.vary("OU", mu="mu + b_rain*rain", covariates=["rain"], name="OU+rain")
PARAMS = {"mu": 0.0, "k": 1.0, "D": 0.5}
QUICK = {"progress": False, "workers": 1}


def table(M=40, seed=1, rain=None):
    t = 2000 + 0.5 * np.arange(M)
    rain = np.random.default_rng(seed).gamma(2, size=M) if rain is None else rain
    x = sweeps.simulate(RAIN, PARAMS | {"b_rain": 2}, t=t, covariates={"rain": rain}, seed=seed)
    return pd.DataFrame({"t": t, "x": x.values[0], "rain": rain})


def stepped(jump, M=40, **options):
    params = PARAMS | {"jump": jump, "t_step": 2010.2} | options.pop("params", {})
    return sweeps.simulate("OU+step", params, t=2000 + 0.5 * np.arange(M), seed=1, **options)


def fitted(models, data, **options):
    return sweeps.fit_measured(models, data, **{"verdict": False, **QUICK, **options})


def loglik(own, rain=None, **options):
    covariates = {"rain": own["rain"].values if rain is None else rain}
    fit = sweeps.fit(RAIN, own["x"].values, t=own["t"].values, covariates=covariates, **options)
    return fit["loglik"].item()


def test_each_subject_has_its_own_covariate_with_holes():
    parts = {"a": table(), "b": table(30, seed=2)}
    parts["a"].loc[[3, 4], "rain"] = parts["b"].loc[[7, 8], "x"] = np.nan
    long = pd.concat(parts, names=["id"]).reset_index("id").sample(frac=1, random_state=0)
    long, expected = long.reset_index(drop=True), list(map(loglik, parts.values()))
    for frame, given in (
        (long, ["rain"]),
        (long.drop(columns="rain"), {"rain": long["rain"].values}),
    ):
        fits = fitted(["OU+rain"], frame, series="id", value="x", covariates=given)
        assert_allclose(fits["loglik"].sel(series=["a", "b"]).values.ravel(), expected, atol=1e-5)
    one = sweeps.profile(fits, "b", steps=1).sel(parameter="b_rain")
    assert one["estimate_low"] < 2 < one["estimate_high"] < 3

    ordered = {"data": long.sort_values(["id", "t"]), "series": "id", "value": "x"}
    curve = sweeps.pooled_curve([RAIN], **ordered, **QUICK)["loglik"].values.ravel()
    pool = fitted([RAIN], **ordered, pooled=True)
    assert_allclose(curve, [expected[0], pool["loglik"].item()], atol=1e-5)
    assert sum(expected) - 6 < curve[1] < sum(expected)
    data, path = sweeps.plots.series_fit(pool)[0].lines
    assert np.std(data.get_ydata() - path.get_ydata()) < 0.5
    plt.close("all")


def test_a_covariate_keeps_its_own_dates_and_is_not_prepared():
    own = table()
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * np.arange(40), "D")
    rain = pd.Series(own["rain"].values, days + pd.Timedelta(days=2))[::2]
    options = {"start": "2020-01-08", "end": "2020-08-01", "shift": 5, "time_unit": "w"}
    fits = fitted([RAIN], pd.Series(own["x"].values, days), covariates={"rain": rain}, **options)
    weeks = pd.Series(rain.values, np.arange(0, 40, 2) + 2 / 7)
    assert fits["loglik"].item() == pytest.approx(loglik(own.assign(t=range(40))[1:31], weeks))
    assert "t counts in w from the start of 2020-01-01" in fits.notes


def test_a_covariate_needs_no_error_bars():
    own = table().assign(bar=0.1)
    own.loc[5, ["x", "bar"]] = np.nan
    fits = fitted([RAIN], own, error_bars="bar")
    assert fits["loglik"].item() == pytest.approx(loglik(own, error_bars=0.1, observation="normal"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: own.drop(columns="rain"), "'rain' is missing.* among 't', 'x'"),
        (lambda own: own.assign(rain=own["rain"][5:]), "rain runs from t = 2002.5"),
        (lambda own: own.assign(rain=1.5), "rain is constant"),
    ],
)
def test_a_useless_covariate_is_refused_before_any_fit(change, message):
    with pytest.raises(InputError, match=message):
        fitted(["OU", RAIN], change(table()), value="x")


def test_an_unused_covariate_and_an_aliased_period_are_pointed_out():
    with pytest.raises(InputError, match=r"as in OU\+rain"):
        fitted(["OU"], table(), covariates="rain")
    with pytest.warns(UserWarning, match="aliases a period"):
        fits = fitted(["OU+season:0.7"], stepped(0))
    assert any("the period 0.7" in line for line in findings(fits))


def test_windows_keep_their_own_times():
    x = stepped(4, M=60)[0]
    shares = sweeps.downsample(["OU", "OU+step:2010.2"], x, strides=[1], M=[30], **QUICK)
    assert shares["p"].values.ravel().tolist() == [0.5, 0.5]  # Only the first has the step.


def test_parts_with_a_constant_covariate_fail_nothing():
    own = table(300, rain=np.append(np.zeros(120), np.random.default_rng(0).gamma(2, size=180)))
    shares = sweeps.downsample(["OU", RAIN], own, strides=[1], M=[60], **QUICK)
    assert shares["windows"].item() == 3 and shares["p"].values.ravel().tolist() == [0, 1]
    fits = fitted(["OU", RAIN], own, verdict=True, verdict_points=100, observation="none")
    assert fits["verdict"].item() == "indistinguishable" and "failed" not in fits["note"].item()


def test_a_stored_fit_is_judged_without_refitting(monkeypatch):
    fits = fitted(["OU", RAIN], table(), observation="none")
    monkeypatch.setattr(type(judging.measured_in(fits).candidates), "compare", None)
    judged = sweeps.verdict(fits.isel(series=0), replicates=40, **QUICK)
    assert judged["verdict"].item() == "OU+rain"
    assert judged["p_given_model"].min() > 0.8


def test_a_loser_is_simulated_slower_than_its_estimate():
    x = stepped(0, M=100)
    fit = Inspection.of(fitted(["OU"], x, initial="conditional")).fit
    k = sweeps.fit("OU", x[0], initial="conditional", intervals=True, level=0.8664)  # 1.5 σ
    slowest = 1 / k["estimate_low"].sel(parameter="k").item()
    assert _slowed(fit).tau == pytest.approx(slowest, rel=0.01) and slowest > 1.2 * fit.tau


@pytest.mark.parametrize(
    "model", ["OU+step:2010.2", pytest.param("OU+step", marks=pytest.mark.slow)]
)
def test_a_moving_level_is_tested_by_simulation_under_error(model):
    x = stepped(4, M=30, error_bars=0.1, observation="normal")
    options = {"observation": "normal", "significance": 0.2, "replicates": 10}
    fits = fitted(["OU", model], x, error_bars=0.1, verdict=True, **options)
    assert fits["verdict"].item() == model
    assert fits["simulations"].min() == 10


def test_the_check_against_error_pays_for_it_too(monkeypatch):
    laws = []

    def planted(table, *rest):
        laws.append([each.candidate.law.name for each in table[0]])
        return Calibrated(np.array([0.01 if len(laws) == 1 else 0.9, 1]), np.ones(2), np.ones(2))

    monkeypatch.setattr(assessment, "calibrate", planted)
    fits = fitted(["OU", "OU+step"], stepped(4), verdict=True, significance=0.2, replicates=10)
    assert laws == [["none"], ["none", "normal"]]
    assert (fits["error_p_value"].item(), fits["verdict"].item()) == (0.9, "indistinguishable")


def test_the_figure_has_the_path_without_noise_and_no_density():
    x = stepped(3)
    fits = fitted(["OU", "OU+step:2010.2"], x)
    trace, side = sweeps.plots.series_fit(fits)
    (t, path), own = trace.lines[1].get_data(), fits["estimate"][0, 1].to_series()
    relaxing = (x.values[0, 0] - own["mu"]) * np.exp(-own["k"] * (t - 2000))
    rising = -own["jump"] * np.expm1(-own["k"] * np.maximum(t - 2010.2, 0))
    assert_allclose(path, own["mu"] + relaxing + rising, atol=1e-6)
    assert [line.get_label() for line in side.lines] == ["OU"]
    plt.close("all")


@pytest.mark.parametrize(
    ("shift", "models", "expected"),
    [
        (-5, "", "Comparing OU with OU+Rain_mm"),
        (5, "", "Comparing Gompertz with Gompertz+Rain_mm"),
        (0, "--models OU+step:2010.5 OU+rain_mm+season:3.25", "BIC: OU+season:3.25+Rain_mm"),
    ],
)
def test_the_command(tmp_path, shift, models, expected):
    table().rename(columns={"rain": "Rain (mm)"}).to_csv(path := tmp_path / "x.csv", index=False)
    words = ["fit", *models.split(), "--covariates", "Rain (mm)", str(path), f"--shift={shift}"]
    words += ["--no-verdict", *["--out", str(tmp_path / "out")] * (shift < 0)]
    assert expected in CliRunner().invoke(build_app(), words, catch_exceptions=False).output
    assert shift >= 0 or "the moving level" in (tmp_path / "out" / "report.html").read_text()
