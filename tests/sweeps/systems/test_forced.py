"""Linear models whose level moves: with time, with a step, or with a covariate."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import sweeps
from sweeps import InputError, Model, Status
from sweeps.core.data import Data
from sweeps.engines.registry import candidate_of
from sweeps.io.covariates import with_covariates

CASES = json.loads((Path(__file__).parents[2] / "reference" / "systems.json").read_text())
OU = {"mu": 2.0, "k": 1.0, "D": 0.5}
RAINED = sweeps.vary("OU", mu="mu + a*rain", covariates=["rain"])
FORCINGS = {
    "t**3/500": lambda t: t**3 / 500,
    "exp(-t/2)*cos(9*t)": lambda t: np.exp(-t / 2) * np.cos(9 * t),
    "tanh(30*(t - 4))": lambda t: np.tanh(30 * (t - 4)),
    "abs(t - 3.3)": lambda t: abs(t - 3.3),
    "t*step(sin(2*t))": lambda t: t * (np.sin(2 * t) >= 0),
}


@pytest.mark.parametrize(
    "case",
    [c for c in CASES if c["kind"] == "forced" and "OU" in c["name"]],
    ids=lambda c: c["name"],
)
def test_reference_values(case):
    model, (x,) = Model("case", **case["model"]), case["values"].values()
    found = sweeps.log_likelihood(model, case["params"], x, t=case["t"], **case["options"])
    assert_allclose(found, case["loglik"], atol=2e-6)


@pytest.mark.parametrize("k", [1e-3, 1.0, 300.0])
@pytest.mark.parametrize("formula", FORCINGS)
def test_any_forcing_against_quadrature(formula, k):
    rng, f = np.random.default_rng(0), FORCINGS[formula]
    t = np.cumsum(rng.uniform(0.05, 1.5, 12))
    x = f(t) + rng.normal(0, 1 / np.sqrt(1 + k), 12)
    corners = [3.3, 4, *np.pi / 2 * np.arange(9)]

    def pulled(start, end):
        points = [each for each in (*corners, end - 20 / k) if start < each < end]
        return integrate.quad(
            lambda u: k * np.exp(k * (u - end)) * f(u), start, end, points=points or None, limit=200
        )[0]

    mean = x[:-1] * np.exp(-k * np.diff(t)) + [*map(pulled, t[:-1], t[1:])]
    spread = np.sqrt(-np.expm1(-2 * k * np.diff(t)) / (2 * k))
    model = Model("forced", drift=f"k*({formula} - x)", diffusion="1")
    found = sweeps.log_likelihood(model, {"k": k}, x, t=t)
    assert_allclose(found, stats.norm.logpdf(x[1:], mean, spread).sum(), rtol=1e-6, atol=1e-6)


def test_an_exposure_averages_the_forced_path():
    quiet = {"mu": 2, "k": 1, "D": 1e-9, "jump": 3}
    x = sweeps.simulate("OU+step:0.8", quiet, t=[0, 1, 2], exposure=0.5, seed=0)[0]

    def path(t):
        return 2 + 3 * (t > 0.8) * -np.expm1(0.8 - t)

    assert_allclose(x, [2 * integrate.quad(path, t - 0.5, t)[0] for t in range(3)], atol=1e-7)


@pytest.mark.parametrize("exposure", [0, 0.2])
def test_the_gradient_is_exact(exposure):
    rng = np.random.default_rng(0)
    model = Model(
        "driven",
        drift={"u": "c*v - a*u + p*sin(w*t)", "v": "b*(q*rain*step(t - 7.1) - v)"},
        diffusion={"u": "s", "v": "s"},
        hidden=["v"],
        covariates=["rain"],
    )
    candidate = candidate_of(model, "normal", initial="conditional", exposure=exposure)
    rain = pd.Series(rng.normal(size=50), np.linspace(0, 60, 50))
    data = Data.of(
        rng.normal(size=(2, 30)), t=8 * (exposure > 0) + rng.uniform(0.2, 1, 30).cumsum()
    )
    theta = rng.uniform(0.5, 1.5, len(candidate.parameters.names))
    objective = candidate.bind(with_covariates(data, {"rain": rain})).objective(theta)
    s, axes = objective.coordinates(theta), np.eye(len(theta))
    differences = (objective.heights(s + 1e-5 * axes) - objective.heights(s - 1e-5 * axes)) / 2e-5
    assert_allclose(objective.slopes(s[None], axes)[0], differences, rtol=1e-5, atol=1e-4)


def test_a_simulation_starts_as_if_time_stood_still():
    params = OU | {"jump": 5}
    x = sweeps.simulate("OU+step:10.5", params, t=[10, 11], replicates=4000, seed=0)
    assert_allclose(x.mean("replicate"), [2, 2 + 5 * (1 - np.exp(-0.5))], atol=0.02)
    later = sweeps.simulate("OU+step:10.5", params, t=[11, 12], replicates=4000, seed=0)
    assert_allclose([later.mean(), later.var()], [7, 0.125], atol=0.02)


@pytest.mark.parametrize("origin", [2000, 1e9])
@pytest.mark.parametrize("name", ["OU+trend", "OU+season:5+trend", "OU+memory+trend", "OU+step"])
def test_the_origin_of_time_changes_no_fit(name, origin):
    x = sweeps.simulate("OU+trend", OU | {"trend": 0.05}, dt=0.25, M=200, seed=1).values[0]
    x[120:] += 1
    near, far = (sweeps.fit(name, x, t=at + 0.25 * np.arange(200)) for at in (0, origin))
    assert far.attrs["initial"] == "conditional"
    assert near.status == far.status
    assert_allclose(far.tau, near.tau, rtol=0.01)
    assert_allclose(far.loglik, near.loglik, atol=2e-3)
    shared = {"parameter": ["trend" if "trend" in name else "jump"]}
    assert_allclose(far.estimate.sel(shared), near.estimate.sel(shared), rtol=0.01)
    assert_allclose(far.stderr.sel(shared), near.stderr.sel(shared), rtol=0.03)


@pytest.mark.parametrize("jump", [0, 0, 0.6, 3])
def test_the_time_of_a_step_is_the_best_of_all(jump):
    params = OU | {"jump": jump, "t_step": 13.3}
    x = sweeps.simulate("OU+step", params, dt=0.5, M=50, seed=int(10 * jump) + 1)[0]
    fit = sweeps.fit("OU+step", x)
    held = [
        sweeps.fit("OU+step", x, fixed={"t_step": at}).loglik for at in np.arange(0.5, 24, 0.25)
    ]
    assert max(held) - 0.01 < fit.loglik < max(held) + 0.5


def test_the_interval_of_a_step_spans_all_its_peaks():
    # The level rises in two equal steps, so either is as good a place for one.
    twice = sweeps.vary("OU", mu="mu + step(t - 10) + step(t - 20)")
    x = sweeps.simulate(twice, {"mu": 0, "k": 4, "D": 0.3}, dt=0.5, M=61, seed=0)[0]
    fixed = {"mu": 0, "jump": 2, "k": 4, "D": 1.5}
    fit = sweeps.fit("OU+step", x, fixed=fixed, intervals=True).sel(parameter="t_step")
    times = np.arange(0.5, 30, 0.1)
    heights = [
        sweeps.log_likelihood("OU+step", fixed | {"t_step": t}, x, initial="conditional")
        for t in times
    ]
    inside = times[np.array(heights) >= float(fit.loglik) + np.log(1 - 0.95**0.5)]
    assert np.ptp(inside) > 5
    assert_allclose([fit.estimate_low, fit.estimate_high], inside[[0, -1]], atol=0.11)


def test_a_period_is_found_without_a_start():
    model = sweeps.vary("OU", mu="mu + a*sin(2*pi*t/P) + b*cos(2*pi*t/P)")
    x = sweeps.simulate(model, OU | {"a": 1, "b": 0.5, "P": 7.3}, dt=0.5, M=200, seed=0)[0]
    fit = sweeps.fit(model, x)
    assert fit.status == Status.OK
    assert_allclose(fit.estimate.sel(parameter="P"), 7.3, atol=0.1)


def test_a_covariate_follows_its_points_and_its_dates():
    days = pd.date_range("2020-03-01", periods=60)
    rain = np.random.default_rng(0).normal(size=60)
    x = sweeps.simulate(RAINED, OU | {"a": 1}, dt=1, M=60, covariates={"rain": rain}, seed=0)[0]
    expected = sweeps.fit(RAINED, x, covariates={"rain": rain})
    assert_allclose(expected.estimate.sel(parameter="a"), 1, atol=0.3)
    newest_first = pd.Series(x.values, days)[::-1]
    longer = pd.Series([9, *rain], pd.date_range("2020-02-29", periods=61))
    for given in (rain[::-1], longer.sample(frac=1, random_state=0)):
        fit = sweeps.fit(RAINED, newest_first, covariates={"rain": given})
        assert_allclose(fit.loglik, expected.loglik, atol=1e-5)


def test_each_series_may_have_its_own_covariate():
    rain, params = np.random.default_rng(0).normal(size=(3, 20)), OU | {"a": 5}
    x = sweeps.simulate(RAINED, params, dt=1, M=20, covariates={"rain": rain}, replicates=3, seed=0)
    each = sweeps.log_likelihood(RAINED, params, x, covariates={"rain": rain})
    assert each.min() > -15
    pooled = sweeps.fit(RAINED, x, covariates={"rain": rain}, fixed=params, pooled=True)
    assert_allclose(pooled.loglik, each.sum())


def test_an_own_model_has_a_level_and_step_stays_a_name():
    gompertz = Model("gompertz", drift="step*x*log(K/x)", diffusion="D*x")
    assert gompertz.parameters == ("step", "K", "D")
    assert (
        "(K + trend*t)" in sweeps.models.builtin.find_model({"": gompertz}, "gompertz+trend").drift
    )


def test_bad_forcings():
    x, ramp = np.sin(np.arange(20.0) ** 2), np.arange(20.0)
    for covariates, message in [
        (None, "needs the covariate rain"),
        ({"rain": ramp[:5]}, "5 values for 20 times"),
        ({"rain": pd.Series([1, 2], [3.0, 30.0])}, "runs from t = 3 to 30.*point at 0"),
        ({"rain": 0 * ramp + 4}, "rain is constant over the data, at 4"),
    ]:
        with pytest.raises(InputError, match=message):
            sweeps.fit(RAINED, x, dt=1, covariates=covariates)
    for name, message in [
        ("OU+season", r"\+season:12"),
        ("BM+trend", "no one level"),
        (sweeps.vary("OU", k="k + b*t"), "a rate of x depends on t"),
    ]:
        with pytest.raises(InputError, match=message):
            sweeps.fit(name, x, dt=1)
    assert "sampling aliases" in sweeps.fit("OU+season:1", x, dt=1).attrs["note"]
