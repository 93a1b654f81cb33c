import math
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import sweeps
from sweeps.cli import build_app
from sweeps.core.comparison import Fit
from sweeps.core.data import Data
from sweeps.engines.registry import candidate_of
from sweeps.engines.stationary import marginal_density
from sweeps.errors import InputError
from sweeps.present.findings import findings, more_data
from sweeps.present.tables import errors_table, estimates_view
from sweeps.verdicts.bootstrap import _simulate, split_p_values
from sweeps.verdicts.variables import read_for

pytestmark = pytest.mark.filterwarnings("ignore:The (residuals contradict|measurement error)")

# Its variables are not in alphabetical order, which is that of the engines.
PAIR = sweeps.Model(
    "pair", drift={"v": "-b*v - d*u", "u": "c*v - a*u"}, diffusion={"v": "r", "u": "s"}
)
CYCLE = {"a": 0.5, "b": 0.5, "c": 2.0, "d": 1.0, "r": 1.0, "s": 0.5}
MEMORY = {"mu": 0.0, "k": 1.0, "D": 3.0, "g": 3.0}
QUICK = {"progress": False, "workers": 1}


def pair(M=120, replicates=1, seed=1, params=CYCLE, **options):
    return sweeps.simulate(PAIR, params, dt=0.3, M=M, replicates=replicates, seed=seed, **options)


def wide(x):
    return x[0].to_pandas().T.rename_axis(columns=None).reset_index()


def fitted(models, data, **options):
    return sweeps.fit_measured(models, data, **{"verdict": False, **QUICK, **options})


def run(*words):
    result = CliRunner().invoke(build_app(), ["fit", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.mark.parametrize(
    ("columns", "variables", "by_order"),
    [
        ({"u": "U", "v": "v."}, None, False),
        ({"u": "U", "v": "v."}, ["u", "V"], False),
        ({"u": "prey: all", "v": "foxes"}, ["foxes", "Prey: all"], True),
        ({"u": "u", "v": "foxes"}, ["u", "foxes"], True),
        ({"u": "p", "v": "q"}, ["2", "3"], True),
    ],
)
def test_columns_go_to_variables_by_name_or_else_by_order(columns, variables, by_order):
    x = pair(30)
    series = read_for([PAIR], wide(x).rename(columns=columns).assign(other=1.5), {}, variables)
    assert_array_equal(series, x.sel(variable=["u", "v"]))
    assert list(series["column"].values) == [columns["u"], columns["v"]]
    assert ("in order" in series.notes) == by_order


@pytest.mark.parametrize(
    ("models", "variables", "message"),
    [
        ([PAIR], None, "'v' has no column among.*'w'.*--variables"),
        ([PAIR], ["u"], "'v' has no column"),
        ([PAIR], ["p", "q"], "'p' has no column"),
        ([PAIR], ["u", "U"], "twice"),
        (["OU"], ["u", "w"], "OU measures x, but --variables names 2"),
        (["gompertz"], None, "Name them with --variables"),
    ],
)
def test_a_variable_without_a_column_is_named(models, variables, message):
    with pytest.raises(InputError, match=message):
        fitted(models, wide(pair(30)).rename(columns={"v": "w"}), variables=variables)


@pytest.mark.parametrize("layout", ["columns", "rows", "array"])
def test_subjects_with_holes_are_pooled_as_fit_pools_them(layout):
    x = pair(8, replicates=12).copy()
    x[0, 0], x[1, :, :2], x[2, 0, ::2], x[2, 1, 1::2] = [np.nan] * 4
    rows = x.rename(replicate="id").to_series().dropna()
    data, options = {
        "columns": (rows.unstack("variable").reset_index(), {"series": "id"}),
        "rows": (rows.reset_index(), {"series": ["variable", "id"]}),
        "array": (x, {}),
    }[layout]
    fits = fitted([PAIR], data, pooled=True, **options)
    assert fits["x"].sizes == {"member": 12, "variable": 2, "t": 8}
    assert_allclose(fits["loglik"].item(), sweeps.fit(PAIR, x, pooled=True)["loglik"], atol=1e-4)


def test_error_bars_follow_their_columns():
    frame = wide(pair(60)).assign(u_err=0.05, v_err=np.linspace(0.1, 0.6, 60))
    fits = fitted([PAIR], frame, variables=["v", "u"], error_bars=["v_err", "u_err"])
    frame = frame.set_index("t")
    bars = frame[["u_err", "v_err"]].set_axis(["u", "v"], axis=1)
    direct = sweeps.fit(PAIR, frame[["u", "v"]], observation="normal", error_bars=bars)
    assert_allclose(fits["loglik"].item(), direct["loglik"], atol=1e-4)


def test_shares_are_of_the_whole_sample_and_subjects_are_kept_whole():
    frame = pd.DataFrame(
        {"id": [*"aaabbb"], "t": [0, 1, 2] * 2, "u": 1, "v": [2] * 5 + [0], "w": 7}
    )
    options = {"within": "id", "relative": True, "zeros": "drop"}
    series = read_for([PAIR], frame, options)
    assert list(series["series"].values) == ["a"]
    assert_allclose(series[0, :, 0], [0.1, 0.2])


def test_a_link_is_named_and_its_verdict_needs_no_refit():
    names, options = ["linear", "linear_unlinked"], {"replicates": 40, **QUICK}
    frame = wide(pair()).assign(u=lambda frame: frame["u"].mask(frame.index == 0))
    fits = fitted(names, frame, variables=["u", "v"], initial="conditional")
    fits["stderr"] *= 2
    judged = sweeps.verdict(fits, **options)
    assert judged["verdict"].item() == "linear"
    assert judged["p_given_model"].min() > 0.8
    xr.testing.assert_equal(judged[["stderr", "period"]], fits[["stderr", "period"]])


def test_error_in_one_variable_does_not_pass_for_a_link():
    model = sweeps.community(["u", "v"], "linear", links="none", correlated=True)
    params = dict.fromkeys(model.parameters, 0.0) | {"a_u_u": -1, "a_v_v": -1, "rho_u_v": 0.9}
    params |= {"D_u": 1, "D_v": 1, "sigma_obs_u": 0.6}
    x = sweeps.simulate(model, params, dt=0.2, M=300, seed=2, observation={"u": "normal"})
    names = ["linear_correlated", "linear_unlinked_correlated"]
    fits = fitted(names, x, variables=["u", "v"], verdict=True, replicates=40)
    assert (fits["best"].item(), fits["verdict"].item()) == (names[0], "indistinguishable")
    assert "Give --observation u=normal,v=normal to" in fits["note"].item()
    assert "depth" not in " ".join(more_data(fits))
    assert_allclose(errors_table(fits)[["sigma_obs_u", "sigma_obs_v"]], [[0.6, 0]], atol=0.1)


def test_memory_is_named_only_where_it_is():
    x = sweeps.simulate("OU+memory", MEMORY, dt=0.1, M=200, seed=1)
    options = {"verdict": True, "replicates": 40}
    assert fitted(["OU", "OU+memory"], x, **options)["verdict"].item() == "OU+memory"
    plain = sweeps.simulate("OU", {"mu": 0, "k": 1, "D": 1}, dt=0.1, M=200, seed=1, exposure=0.1)
    fits = fitted(["OU", "OU+memory"], plain, exposure="full", **options)
    assert (fits["best"].item(), fits["verdict"].item()) == ("OU", "indistinguishable")
    assert "do not call for more than OU" in findings(fits)[1]
    assert not more_data(fits)


def test_the_split_test_scores_late_points_given_all_early_ones():
    x = sweeps.simulate("OU+memory", MEMORY, dt=0.1, M=50, seed=3).sel(variable="x")[0]
    models = {"OU": {"mu": 0.0, "k": 0.2, "D": 0.3}, "OU+memory": MEMORY}
    late = [
        sweeps.log_likelihood(name, own, x) - sweeps.log_likelihood(name, own, x[:10])
        for name, own in models.items()
    ]
    candidates = [candidate_of(name, fixed=own) for name, own in models.items()]
    p = split_p_values(candidates, Data.of(x.values, t=x["t"].values))
    assert_allclose(np.log(p[0]), late[0] - late[1], atol=1e-5)


def test_simulations_keep_each_full_exposure_of_a_pool():
    y = np.tile([0.3, -0.1, 0.2, 0.4], (2, 1))
    y[1, 1:3] = np.nan
    candidate = candidate_of("OU", fixed={"mu": 0, "k": 1, "D": 2**0.5}, exposure=math.inf)
    data, _ = _simulate(Fit.of(candidate, Data.of(y, t=[0, 1, 4, 4.1])), np.arange(2000), 0)
    lengths = np.array([0.1, 4.1])
    expected = 2 * (lengths + np.expm1(-lengths)) / lengths**2
    assert_allclose(data.y[:, 3].reshape(-1, 2).var(axis=0), expected, rtol=0.1)


def test_residuals_name_the_variable_at_fault():
    frame = wide(pair(400))
    assert fitted([PAIR], frame, observation="none")["residual_p"].item() > 0.01
    frame.loc[::40, "v"] += 8
    assert "contradict pair: for v," in fitted([PAIR], frame, observation="none")["note"].item()


def test_exposures_are_checked_before_the_work():
    x = sweeps.simulate("OU", {"mu": 0, "k": 1, "D": 1}, t=np.arange(30) ** 1.2, seed=1)
    assert "gaps are uneven" in fitted("OU", x, exposure="full").notes
    with pytest.raises(InputError, match="longer than the gap of 1"):
        fitted("OU", x, exposure=1.5)


def test_zeros_in_a_community_get_advice_that_holds():
    frame = np.exp(wide(pair(40)))
    frame.loc[3, "v"] = 0
    text = " ".join(findings(fitted(["gompertz", "linear"], frame, variables=["u", "v"])))
    assert "gompertz cannot take its 1 zero in v" in text
    assert "--depth" not in text


def test_windows_pools_and_profiles_take_systems():
    names, options = ["linear", "linear_unlinked"], {"variables": ["u", "v"], **QUICK}
    x = pair(400).copy()
    x[0, 0, 5] = np.nan
    shares = sweeps.downsample(names, x, strides=[1], M=[100], **options)
    assert (shares["windows"].item(), shares["p"].sel(candidate="linear").item()) == (3, 1)
    curve = sweeps.pooled_curve(names, pair(20, replicates=4), steps=2, **options)
    assert list(curve["points"].values) == [80, 160]
    profile = sweeps.profile(fitted([PAIR], x), steps=2).sel(parameter="c")
    assert profile["estimate_low"] < CYCLE["c"] < profile["estimate_high"] < 3


def test_a_cycle_is_shown_once_with_its_intervals():
    fits = fitted([PAIR], pair()).isel(series=0)
    for name, value in (("time_scale", 2.0), ("period", 5.0)):
        for end, shift in (("", 0), ("_low", -1), ("_high", 1)):
            fits[name + end] = xr.full_like(fits[name], value + shift)
    rows = estimates_view(fits)["pair"].filter(regex="scale|period").to_dict()
    assert rows == {"time scale 1": "2.000 [1, 3]", "period 1": "5.000 [4, 6]"}


def test_figures_show_each_variable_under_its_name():
    x = pair(60)
    fits = fitted([PAIR], wide(x).rename(columns={"v": "$fox$"}), variables=["$fox$", "u"])
    traces = sweeps.plots.series_fit(fits)[::2]
    assert [panel.get_ylabel() for panel in traces] == ["u", r"\$fox\$"]
    assert_array_equal(traces[1].lines[0].get_ydata(), x[0].sel(variable="v"))
    assert sweeps.plots.residuals(fits)[3].get_title("left") == r"\$fox\$"
    y = sweeps.simulate("OU+memory", MEMORY, dt=0.1, M=30, seed=1)[0].sel(variable="x", drop=True)
    panels = sweeps.plots.smooth(sweeps.smooth("OU+memory", MEMORY, y), y)
    assert [(panel.get_ylabel(), len(panel.lines)) for panel in panels] == [("x", 2), ("e", 1)]
    plt.close("all")


def test_a_variables_density_is_that_of_its_simulations():
    model = sweeps.community(["u", "v"], links=[("u", "v")])
    params = {"r_u": 1, "a_u_u": -1, "r_v": 0, "a_v_u": 2, "a_v_v": -1, "D_u": 0.3, "D_v": 0.2}
    v = sweeps.simulate(model, params, dt=5, M=4000, seed=1).sel(variable="v")
    grid = np.linspace(*np.quantile(v, [0.1, 0.7]), 100)
    mass = marginal_density(model, params, grid, 1).mean() * np.ptp(grid)
    assert_allclose(mass, 0.6, atol=0.03)


def test_the_command_compares_communities_and_writes_their_modes(tmp_path):
    frame = wide(pair()).rename(columns={"u": "=prey.n", "v": "<b>fox"})
    frame.to_csv(tmp_path / "x.csv", index=False)
    flags = "--no-verdict", "--intervals", "--out", tmp_path / "out"
    printed = run("--variables", "=prey.n", "<b>fox", tmp_path / "x.csv", *flags)
    assert "Comparing linear_correlated" in printed
    assert "a_prey_n_b_fox" in printed
    assert "period 1" in printed
    modes = pd.read_csv(tmp_path / "out/time_scales.csv").set_index("candidate")
    assert list(modes["mode"]) == [1, 1, 2]
    cycle = modes.loc["linear_correlated"]
    assert 0 < cycle["period_low"] < 2 * math.pi / 2**0.5 < cycle["period_high"] < math.inf
    assert {*pd.read_csv(tmp_path / "out/smoothed.csv")["variable"]} == {"'=prey.n", "<b>fox"}
    assert "<b>fox" not in (tmp_path / "out/report.html").read_text("utf-8")


def test_the_command_leaves_out_what_an_exposure_rules_out_and_says_its_doubts(tmp_path):
    x = sweeps.simulate("OU", {"mu": 9, "k": 1, "D": 1}, dt=0.2, M=100, seed=1, exposure=0.2)
    x[0].to_series().to_csv(tmp_path / "x.csv")
    assert "Left out DE, EN, since an exposure" in run(tmp_path / "x.csv", "--exposure", "1/5")
    (tmp_path / "own.toml").write_text(
        '[models.twin]\ndrift = {x = "(a + b)*(mu - x)"}\ndiffusion = {x = "D"}\n'
    )
    printed = run(tmp_path / "x.csv", "--models", "twin", "--models-file", tmp_path / "own.toml")
    assert "cannot separate a, b in twin" in printed


ISLE = "isle_royale.csv --variables Wolf Moose --initial conditional --models "
PUBLISHED = {
    ISLE + "gompertz_correlated gompertz gompertz_unlinked": [-493.9114, -493.9183, -498.1698],
    ISLE + "gompertz --fixed a_Wolf_Moose=0": [-494.1830],
    ISLE + "gompertz --fixed a_Moose_Wolf=0": [-498.0747],
    "buffalo_cilla.csv --value x --time-format unix --models OU+memory": [-25323.588],
    "tweezepy_bead.csv --dt 1/400 --exposure full": [-196518.210],
}


@pytest.mark.parametrize(("words", "logliks"), PUBLISHED.items())
def test_measured_systems_reach_their_known_peaks(words, logliks):
    if not os.environ.get("SWEEPS_DATA"):
        pytest.skip("SWEEPS_DATA does not name the folder of measured data")
    name, *flags = words.split()
    printed = run(Path(os.environ["SWEEPS_DATA"]) / name, *flags, "--no-verdict")
    (row,) = (line for line in printed.splitlines() if line.startswith("log L"))
    assert_allclose([*map(float, row.split()[2:])], logliks, atol=0.02)
