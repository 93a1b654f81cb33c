"""Sweeps whose series start at grid.x0."""

import numpy as np
import pytest

import sweeps
from sweeps import InputError, Status


def config(**grid):
    return {
        "params": {"D": 0.2, "mu": 1, "k": 1, "r": 0},
        "grid": {"model": ["OU", "BM"], "dt": [0.01, 1], "M": [10, 100], "replicates": 30} | grid,
    }


def test_regulation_shows_in_long_series_and_figures_use_dt(tmp_path):
    store = tmp_path / "walks.zarr"
    cube = sweeps.run(config(x0=1), store=store, workers=1, progress=False)
    assert (cube.status.sel(candidate="BM") == Status.OK).all()
    np.testing.assert_allclose(cube.tau.sel(model=["BM", "OU"]), [np.nan, 1])
    result = sweeps.distinguishability(cube)
    assert result.p.sel(dt=1, M=100) > 0.8 > 0.65 > result.p.sel(dt=0.01, M=10)
    assert sweeps.plots.phase_diagram(result)[0].get_ylabel() == "sampling interval Δt"
    assert "conditional on the first point" in sweeps.report(store).read_text("utf-8")
    with pytest.raises(InputError, match=r"grid\.x0 is 1\.0 in the store but 2\.0"):
        sweeps.plan(config(x0=2), store=store)


def test_formulas_that_grow_or_wander_are_swept_through_error(tmp_path):
    models = {
        "branching": {"drift": "r*x", "diffusion": "D*sqrt(x)"},
        "repelled": {"drift": "r/x", "diffusion": "D"},
    }
    grid = {"model": list(models), "x0": 5, "dt": [0.5], "M": [60], "replicates": 12}
    params = {"r": 0.1, "D": 0.4, "sigma_obs": 0.05}
    sweep = {"models": models, "observation": "normal", "params": params, "grid": grid, "seed": 1}
    cube = sweeps.run(sweep, store=tmp_path / "free.zarr", workers=1, progress=False)
    assert (cube.status.sel(model="branching", candidate="branching") == Status.OK).mean() > 0.8
    assert sweeps.distinguishability(cube).p.item() > 0.7


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, r"no stationary distribution.*grid\.x0"),
        ({"x0": 1, "dt_unit": "tau"}, "BM has no correlation time"),
        ({"x0": -1, "model": ["EN", "GBM"]}, r"grid\.x0 is -1, outside the domain"),
    ],
)
def test_a_missing_or_impossible_start_is_refused(grid, message):
    with pytest.raises(InputError, match=message):
        sweeps.plan(config(**grid))
