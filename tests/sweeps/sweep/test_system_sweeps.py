"""Sweeps of several variables, of memory, and with an exposure."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweeps
from sweeps import InputError, Status
from sweeps.config import load, load_models
from sweeps.core.fits import STATUS_ATTRIBUTES
from tests.sweeps.sweep.support import assert_same_cube, write_toml

APART = {"drift": {"v": "-b*v", "u": "-a*u"}, "diffusion": {"u": "s", "v": "s"}}
LINKED = APART | {"drift": {"v": "c*u - b*v", "u": "-a*u"}}
PAIR = [sweeps.Model("apart", **APART), sweeps.Model("linked", **LINKED)]


def pair(**changes):
    grid = {"model": PAIR, "dt": [0.5], "M": [20], "replicates": 4} | changes.pop("grid", {})
    return {"params": {"a": 1, "b": 1.5, "c": 1, "s": 1}, "grid": grid} | changes


def memory(exposure, **grid):
    return {
        "exposure": exposure,
        "params": {"mu": 0, "k": 0.5, "D": 1, "OU+memory": {"g": 4}},
        "grid": {"model": ["OU", "ou+memory"], "dt": [0.2], "M": [40], "replicates": 3} | grid,
    }


def assert_replayed(cube, models, initial="stationary", **cell):
    """The stored fits are those of `compare` to the series that `series_of` gives."""
    x = sweeps.series_of(cube, replicate=cube["replicate"].values, **cell)
    options = {key: x.attrs.get(key) for key in ("observation", "exposure")}
    fits = sweeps.compare(models, x, initial=initial, **options)
    if cell.get("exposure") == "full":
        cell["exposure"] = math.inf
    stored = cube["loglik"].sel(cell | {"likelihood": "exact", "candidate": fits["candidate"]})
    np.testing.assert_allclose(stored, fits["loglik"].transpose(*stored.dims), atol=1e-6)
    return x, fits


def test_the_winners_are_those_of_compare(fresh):
    cube = fresh(pair(grid={"model": PAIR[1:], "replicates": 100}, candidates=PAIR))
    x, fits = assert_replayed(cube, PAIR, model="linked", dt=0.5, M=20)
    assert x.dims == ("replicate", "variable", "t")
    gain = 2 * fits["loglik"].diff("candidate")
    assert ((gain > np.log(20)) & (gain < np.log(40))).any()  # Counting times would differ.
    wins = (fits["bic"].idxmin("candidate") == "linked").mean().item()
    for each in (cube, cube.drop_attrs(), cube.drop_vars("n_variables")):
        assert sweeps.distinguishability(each)["p"].item() == pytest.approx(wins)


def test_laws_and_starts_by_variable(fresh, store, compute):
    config = pair(observation={"u": "normal", "v": "none"}, grid={"x0": {"v": 3}})
    config["params"]["sigma_obs_u"] = [0, 0.3]
    compute(config)
    cube = sweeps.open_cube(store).load()
    cell = {"model": "linked", "dt": 0.5, "M": 20}
    noisy, _ = assert_replayed(cube, PAIR, "conditional", sigma_obs_u=0.3, **cell)
    clean = sweeps.series_of(cube, replicate=range(4), sigma_obs_u=0, **cell)
    assert (clean.sel(variable="v", t=0) == 3).all() and clean.sel(variable="u", t=0).std() > 0.1
    error = (noisy - clean).std(["replicate", "t"])
    np.testing.assert_allclose(error.sel(variable=["u", "v"]), [0.3, 0], rtol=0.3)
    assert compute(json.loads(cube.attrs["config"])) == 0
    config["grid"]["x0"]["u"] = 0
    with pytest.raises(InputError, match=r"grid\.x0 is .* in the store but"):
        sweeps.plan(config, store=store)


def test_an_exposure_grows_merges_and_replays(fresh, compute, store, tmp_path):
    def config(exposure):
        return memory(exposure, dt_unit="tau")

    whole, other = fresh(config([0, 0.1, "full"])), tmp_path / "other.zarr"
    compute(config(["full"]))
    compute(config([0.1, 0]), other)
    merged = sweeps.merge([store, other], store=tmp_path / "merged.zarr")
    assert_same_cube(merged, whole)
    assert json.loads(merged.attrs["config"])["exposure"] == [0, 0.1, "full"]
    assert json.loads(merged.attrs["layout"])["axes"]["exposure"] == [0, 0.1, "full"]
    assert compute(config([0, "full", 0.1])) == 2 * 2 * 2 * 3
    assert_same_cube(sweeps.open_cube(store), whole)
    for label, time in ((0, None), (0.1, 0.2), ("full", "full")):  # τ is 2.
        cell = {"model": "OU", "dt": 0.2, "M": 40, "exposure": label}
        x, _ = assert_replayed(whole, ["OU", "OU+memory"], **cell)
        assert x.attrs.get("exposure") == pytest.approx(time)
    one = fresh(config("full"))
    np.testing.assert_array_equal(one["loglik"], whole["loglik"].sel(exposure=math.inf))
    compute(config("full"), tmp_path / "one.zarr")
    with pytest.raises(InputError, match='exposure is "full" in the store but 0 in'):
        sweeps.plan(config(None), store=tmp_path / "one.zarr")


def test_a_full_exposure_is_named_in_figures_and_tables(fresh, tmp_path):
    cube = fresh(memory([0, "full"]))
    result = sweeps.distinguishability(cube)
    titles = [ax.get_title() for ax in sweeps.plots.phase_diagram(result).ravel()]
    assert titles == ["exact, exposure = 0", "exact, exposure = full"]
    assert sweeps.analysis.summary_table(result)["exposure"].tolist() == [0, "full"]
    page = sweeps.report(cube, out=tmp_path).read_text("utf-8")
    assert "0, full" in page and "e: -g*e" in page
    assert pd.read_csv(tmp_path / "distinguishability.csv")["exposure"].tolist() == ["0.0", "full"]


def test_a_file_defines_systems_and_suffixes_change_own_models(tmp_path, compute, store):
    models = {
        "linked": LINKED | {"correlation": {"u v": "rho"}, "hidden": ["u"]},
        "own": {"drift": "-a*x", "diffusion": "s"},
    }
    config = pair(models=models, grid={"model": ["linked", "own+memory"], "x0": {"v": 1, "x": 1}})
    config["params"] |= {"rho": 0.3, "own+memory": {"g": 3}}
    file = write_toml(tmp_path / "own.toml", config)
    assert load_models(file)("linked").measured == ("v",)
    assert load(file).generators["own+memory"].hidden == ("e",)
    assert compute(file) == 16 and compute(file) == 0
    cube = sweeps.open_cube(store)
    assert np.isfinite(cube["loglik"]).all()
    assert sweeps.series_of(cube, model="own+memory", dt=0.5, M=20, replicate=1)[0, 0] == 1


def test_a_resumed_cube_learns_the_new_status_codes(compute, store):
    shutil.copytree(Path(__file__).parents[2] / "reference" / "format1.zarr", store)
    before = xr.open_zarr(store)
    assert Status.UNIDENTIFIED not in before["status"].attrs["flag_values"]
    config = json.loads(before.attrs["config"])
    config["grid"]["replicates"] += 1
    compute(config)
    assert STATUS_ATTRIBUTES.items() <= xr.open_zarr(store)["status"].attrs.items()


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (memory(0.3), "exposure, 0.3, is longer than the grid's shortest gap, 0.2"),
        (memory([0, 0.15], pattern=[0.5, 2]), "shortest gap, 0.1,"),
        (memory("half"), "exposure: 'half' is not allowed"),
        (memory([-1]), "exposure: -1 is not allowed"),
        (memory("full") | {"candidates": ["OU", "EN"]}, "Candidate EN: EN is not linear"),
        (memory("full") | {"likelihoods": ["bridge"]}, "Use the likelihood 'exact'"),
        (memory(0) | {"params": {"mu": 0, "k": 1, "D": 1}}, r'\[params\."OU\+memory"\]'),
        (pair(candidates=["OU"]), "must measure the same variables"),
        (pair(grid={"x0": 1}), "grid.x0 is 1.0; give a mapping"),
        (pair(grid={"x0": {"u": 1, "w": 1}}), "variable in grid.x0: 'w'"),
        (pair(observation={"w": "none"}), "measured variable of apart: 'w'"),
        (pair(observation={"u": "normal"}), "apart needs sigma_obs_u"),
    ],
)
def test_what_cannot_run_is_refused_at_once(config, message):
    with pytest.raises(InputError, match=message):
        load(config)


def test_forced_models_are_swept_from_time_zero_but_not_predicted(fresh):
    models = ["OU", "OU+season:2.5", "OU+step"]
    params = {"mu": 0, "k": 1, "D": 0.2, "season_sin": 2, "season_cos": 0, "jump": 3, "t_step": 4.1}
    config = {"params": params, "grid": {"model": models, "dt": [0.3], "M": [40], "replicates": 3}}
    cube = fresh(config)
    for model in models[1:]:
        x, fits = assert_replayed(cube, models, model=model, dt=0.3, M=40)
        assert x["t"][0] == 0 and (fits["bic"].idxmin("candidate") == model).all()
    found = fits["estimate"].sel(candidate="OU+step", parameter="t_step")
    np.testing.assert_allclose(found, 4.1, atol=0.15)
    with pytest.raises(InputError, match=r"changes with time\. Run the sweep"):
        sweeps.predict(config)


def test_covariates_are_refused_in_a_sweep_and_in_a_design():
    model = sweeps.vary("OU", mu="mu + rain", covariates=["rain"], name="wet")
    params, grid = {"mu": 0, "k": 1, "D": 1}, {"model": [model], "dt": [1], "M": [10]}
    with pytest.raises(InputError, match=r"covariate rain.*formula of t"):
        load({"params": params, "grid": grid | {"replicates": 2}})
    with pytest.raises(InputError, match=r"covariate rain.*formula of t"):
        sweeps.design(["OU", model], data=np.arange(9.0), dt=1)
