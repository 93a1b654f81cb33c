"""Fits of linear systems: their maxima, their intervals, and what they cannot tell."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import sweeps
from sweeps import Model, Status
from tests.dense import random_system

MEMORY = {"mu": 5.0, "k": 0.4, "g": 2.0, "D": 1.5}
SPRING = Model(
    "spring",
    drift={"x": "v", "v": "-w**2*(x - m) - g*v"},
    diffusion={"x": "0", "v": "D"},
    hidden=["v"],
    bounds={"w": (0, None), "g": (0, None)},
)
CYCLE = Model("cycle", drift={"u": "-a*u - w*v", "v": "w*u - a*v"}, diffusion={"u": "D", "v": "D"})


def measured(name):
    if "SWEEPS_DATA" not in os.environ:
        pytest.skip("SWEEPS_DATA names no folder of measured data")
    return pd.read_csv(Path(os.environ["SWEEPS_DATA"], name))


def test_all_links_without_error_are_a_regression():
    model, params = random_system(np.random.default_rng(0), 3)[:2]
    x = sweeps.simulate(model, params, dt=0.3, M=300, seed=0)[0]
    before, after = np.column_stack([np.ones(299), x.values.T[:-1]]), x.values.T[1:]
    slopes = np.linalg.lstsq(before, after)[0]
    left = after - before @ slopes
    fit = sweeps.fit(model, x, initial="conditional")
    assert fit.status == Status.OK
    best = stats.multivariate_normal.logpdf(left, cov=left.T @ left / 299).sum()
    assert_allclose(fit.loglik, best, atol=1e-5)
    rates = np.log(np.linalg.eigvals(slopes[1:]).astype(complex)) / 0.3
    assert_allclose(fit.time_scale, np.sort(-1 / rates.real)[::-1], rtol=1e-3)
    assert_allclose(np.sort(1 / fit.period), np.sort(abs(rates.imag)) / (2 * np.pi), atol=1e-4)
    assert fit.tau == fit.time_scale[0]


@pytest.mark.parametrize(("length", "time"), [(1e-8, 1e5), (1e7, 1e-4)])
@pytest.mark.parametrize(
    ("model", "params"),
    [("OU+memory", MEMORY), (SPRING, {"w": 2.0, "m": 30.0, "g": 0.5, "D": 1.0})],
)
def test_units_change_nothing(model, params, length, time):
    t = np.cumsum(np.random.default_rng(0).exponential(0.3, 300))
    x = sweeps.simulate(model, params | {"sigma_obs": 0.1}, t=t, seed=2, observation="normal")
    y = x.sel(variable="x").values[0]
    plain = sweeps.fit(model, y, t=t, observation="normal")
    scaled = sweeps.fit(model, length * y, t=time * t, observation="normal")
    assert plain.status == scaled.status == Status.OK
    assert plain.loglik > sweeps.log_likelihood(
        model, params | {"sigma_obs": 0.1}, y, t=t, observation="normal"
    )
    assert_allclose(scaled.loglik + 300 * np.log(length), plain.loglik, atol=1e-3)
    assert_allclose(scaled.time_scale, time * plain.time_scale, rtol=0.01)


def test_standard_errors_and_a_prior():
    x = sweeps.simulate("OU+memory", MEMORY | {"g": 8}, dt=0.1, M=5000, seed=1)[0]
    fit = sweeps.fit("OU+memory", x, intervals=True)
    assert_allclose(fit.estimate_high - fit.estimate_low, 2 * 1.96 * fit.stderr, rtol=0.1)
    prior = sweeps.Prior("lognormal", median=1.0, sigma=0.01)
    held = sweeps.fit("OU+memory", x, priors={"k": prior})
    assert held.status == Status.OK
    assert_allclose(k := held.estimate.sel(parameter="k"), 1, atol=0.02)
    assert_allclose(held.log_prior, stats.lognorm.logpdf(k, 0.01))


def test_intervals_of_modes_are_those_of_parameters_that_are_the_modes():
    x = sweeps.simulate(CYCLE, {"a": 0.3, "w": 2.0, "D": 1.0}, dt=0.2, M=150, seed=0)[0]
    fit = sweeps.fit(CYCLE, x, intervals=True)
    low, high = (fit[f"estimate_{end}"].to_series() for end in ("low", "high"))
    assert_allclose(fit.time_scale_low, 1 / high["a"], rtol=2e-3)
    assert_allclose(fit.time_scale_high, 1 / low["a"], rtol=2e-3)
    assert_allclose(fit.period_low, 2 * np.pi / high["w"], rtol=2e-3)
    assert_allclose(fit.period_high, 2 * np.pi / low["w"], rtol=2e-3)


def test_the_slowest_alias_is_reported_and_a_fast_cycle_is_pointed_out():
    fast = sweeps.simulate(CYCLE, {"a": 0.1, "w": 2 * np.pi + 2.8, "D": 1}, dt=1, M=400, seed=0)[0]
    fit = sweeps.fit(CYCLE, fast)
    assert_allclose(fit.estimate.sel(parameter="w"), 2.8, atol=0.1)
    assert "aliases" in fit.attrs["note"]
    slow = sweeps.simulate(CYCLE, {"a": 0.1, "w": 0.5, "D": 1}, dt=1, M=400, seed=0)[0]
    assert "note" not in sweeps.fit(CYCLE, slow).attrs


def test_parameters_that_only_count_together_are_named():
    loose = Model(
        "loose",
        drift={"x": "k*(mu - x) + c*e", "e": "-g*e"},
        diffusion={"x": "0", "e": "D"},
        hidden=["e"],
    )
    x = sweeps.simulate("OU+memory", MEMORY, dt=0.1, M=1000, seed=1)[0]
    fit, right = sweeps.fit(loose, x), sweeps.fit("OU+memory", x)
    assert fit.status == Status.UNIDENTIFIED
    assert "cannot separate c, D in loose" in fit.attrs["note"]
    assert_allclose(fit.loglik, right.loglik, atol=1e-3)
    assert_allclose(fit.stderr.sel(parameter="g"), right.stderr.sel(parameter="g"), rtol=0.02)


def test_a_memory_that_is_not_there_ends_at_its_limit_and_never_fits_worse():
    x = sweeps.simulate("OU", {"mu": 0, "k": 1, "D": 1}, dt=0.2, M=200, replicates=30, seed=0)
    result = sweeps.compare(["OU", "OU+memory"], x)
    gain = result.loglik.diff("candidate").squeeze()
    status = result.status.sel(candidate="OU+memory")
    assert gain.min() > -1e-3
    k, g = result.estimate.sel(candidate="OU+memory", parameter=["k", "g"]).T
    assert (k < 1.01 * g).all()
    assert 8 < (status == Status.BOUNDARY).sum() < 25
    assert (status[gain > 0.01] == Status.OK).all()
    assert (gain[status == Status.BOUNDARY] < 0.01).all()


def test_a_memory_at_its_limit_still_has_an_upper_end():
    x = sweeps.simulate("OU", {"mu": 0, "k": 1, "D": 1}, dt=0.2, M=200, seed=3)[0]
    fit = sweeps.fit("OU+memory", x, intervals=True)
    assert (fit.status, fit.time_scale_low[1]) == (Status.BOUNDARY, 0)
    held = sweeps.fit("OU+memory", x, fixed={"g": 1 / fit.time_scale_high[1].item()})
    assert_allclose(fit.loglik - held.loglik, 1.92, atol=0.02)


@pytest.mark.parametrize("r", [0.3, 3.0, 12.0])
def test_a_fixed_growth_rate_is_met_by_the_feedback(r):
    model = sweeps.community(["u", "v"], links="none")
    params = {"r_u": 1, "a_u_u": -0.15, "D_u": 0.2, "r_v": 1, "a_v_v": -1, "D_v": 0.3}
    x = sweeps.simulate(model, params, dt=1, M=60, seed=0)[0]
    both = sweeps.fit(model, x, fixed={"r_u": r})
    alone = sweeps.Model("alone", drift="x*(r + a*log(x))", diffusion="D*x")
    u = sweeps.fit(alone, x.sel(variable="u"), fixed={"r": r})
    assert both.loglik > u.loglik + sweeps.fit(alone, x.sel(variable="v")).loglik - 0.01


def test_a_hidden_random_walk_has_no_start():
    trend = Model("trend", drift={"x": "v", "v": "0"}, diffusion={"x": "s", "v": "r"}, hidden=["v"])
    with pytest.raises(sweeps.InputError, match="no distribution to start v from"):
        sweeps.fit(trend, np.sin(np.arange(30.0) ** 2), dt=1)


def test_subjects_in_a_long_table_are_pooled():
    model, params = random_system(np.random.default_rng(0), 2)[:2]
    x = sweeps.simulate(model, params, t=[0, 1, 3], replicates=40, seed=0)
    long = x.to_series().unstack("variable").sample(frac=0.9, random_state=0)
    expected = sweeps.fit(model, long.to_xarray().to_dataarray("variable"), pooled=True)
    assert_allclose(sweeps.fit(model, long, pooled=True).loglik, expected.loglik)
    assert expected.points == 2 * len(long)


def test_an_error_that_is_not_there_is_often_exactly_none():
    model, params = random_system(np.random.default_rng(0), 2)[:2]
    x = sweeps.simulate(model, params, dt=0.3, M=200, replicates=20, seed=0)
    noisy, clean = sweeps.fit(model, x, observation="normal"), sweeps.fit(model, x)
    assert (noisy.loglik > clean.loglik - 1e-4).all()
    assert 4 < (noisy.estimate.sel(parameter="sigma_obs") == 0).sum() < 18


def test_an_exposure_removes_the_bias_of_a_rate():
    x = sweeps.simulate("OU", {"mu": 0, "k": 1, "D": 1}, dt=0.2, M=20_000, seed=0, exposure="full")
    assert x.dims == ("replicate", "t")
    right, naive = (sweeps.fit("OU", x[0], exposure=each).estimate for each in ("full", None))
    assert_allclose(right.sel(parameter=["k", "D"]), 1, atol=0.06)
    assert naive.sel(parameter="k") < 0.75


def test_growth_makes_the_fit_conditional():
    model = sweeps.community(["u", "v"], links="none")
    params = {"r_u": 0.1, "a_u_u": 0.02, "D_u": 0.1, "r_v": 1, "a_v_v": -1, "D_v": 0.3}
    x = sweeps.simulate(model, params, dt=1, M=100, x0={"u": 1.0}, seed=0)[0]
    fit = sweeps.fit(model, x)
    assert fit.attrs["initial"] == "conditional"
    assert_allclose(fit.time_scale[0], -50, rtol=0.2)
    assert np.isnan(fit.tau)


def test_a_random_walk_with_memory_agrees_with_a_search_by_scipy():
    params = {"r": 0.2, "D": 1.0, "g": 0.7}
    y = sweeps.simulate("BM+memory", params, dt=0.5, M=200, x0=0, seed=0)[0].sel(variable="x")
    fit = sweeps.fit("BM+memory", y)
    assert (fit.attrs["initial"], fit.status) == ("conditional", Status.OK)

    def cost(values):
        return -float(sweeps.log_likelihood("BM+memory", dict(zip(params, values, strict=True)), y))

    found = optimize.minimize(cost, [*params.values()], method="Nelder-Mead")
    assert_allclose(fit.loglik, -found.fun, atol=1e-4)


def test_series_that_cannot_be_fitted_say_why():
    model, x = sweeps.community(["u", "v"]), np.exp(np.sin(np.arange(40.0) ** 2))
    for v, status in [
        (x[::-1] - 1, Status.OUT_OF_DOMAIN),
        (0 * x + 1, Status.DEGENERATE),
        (np.nan * x, Status.DEGENERATE),
    ]:
        assert sweeps.fit(model, {"u": x, "v": v}, dt=1).status == status


@pytest.mark.parametrize(
    ("links", "correlated", "loglik"),
    [
        ("all", True, -493.9114),
        ("all", False, -493.9183),
        ([("Wolf", "Moose")], False, -494.1830),
        ([("Moose", "Wolf")], False, -498.0747),
        ("none", False, -498.1698),
    ],
)
def test_wolves_and_moose(links, correlated, loglik):
    model = sweeps.community(["Wolf", "Moose"], links=links, correlated=correlated)
    fit = sweeps.fit(model, measured("isle_royale.csv").set_index("Year"), initial="conditional")
    assert_allclose(fit.loglik, loglik, atol=0.002)


def test_buffalo_and_bead():
    track = measured("buffalo_cilla.csv")
    fit = sweeps.fit("OU+memory", track["x"].values, t=track["t"].values / 86_400)
    assert_allclose(fit.loglik, -25323.588, atol=0.01)
    assert_allclose(fit.time_scale, [7.228, 50.94 / 1440], rtol=0.01)
    fit = sweeps.fit("OU", measured("tweezepy_bead.csv").values[:, 0], dt=1 / 400, exposure="full")
    assert_allclose(fit.loglik, -196518.210, atol=0.01)
    assert_allclose(fit.estimate.sel(parameter=["k", "D"]), [64.332, 903.39], rtol=1e-3)
