import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import sweeps
from tests.sweeps.sweep.support import PARAMS, small

FIXTURE = Path(__file__).parents[2] / "reference" / "format1.zarr"
CELL = {"model": "EN", "dt": 0.1, "M": 20}


def assert_refits(cube, labels, **options):
    """Fitting the series gives what the cube holds; its times, as sums of gaps, are rounded."""
    series = sweeps.series_of(cube, **labels)
    stored = cube.sel(labels).sel(candidate="DE", likelihood="path_integral")
    fit = sweeps.fit("DE", series, likelihood="path_integral", **options)
    np.testing.assert_allclose(fit["loglik"], stored["loglik"], rtol=1e-7)
    return series


def test_series_of_cells_that_the_latest_config_no_longer_names(compute, store):
    own = sweeps.Model("cubic", drift="k*x*(mu - x**2)", diffusion="D*x")
    settings = {"dt_unit": "tau", "pattern": [1, 1, 7], "params": PARAMS | {"D": [0.3, 0.1]}}
    compute(small(model=[own], **settings))
    compute(small(dt=0.01, **settings))
    cube = sweeps.open_cube(store)
    labels = {"model": "cubic", "dt": 1.0, "M": 20, "D": 0.3}
    series = assert_refits(cube, labels | {"replicate": [7, 2]})
    tau = sweeps.tau(own, PARAMS | {"D": 0.3})
    np.testing.assert_allclose(series["t"][:4], tau * np.array([0, 1, 2, 9]))
    for source in (store, cube.drop_vars("tau"), cube.sel(labels)):
        one = sweeps.series_of(source, **labels, replicate=2)
        xr.testing.assert_identical(one, series.sel(replicate=2))


def test_series_start_at_x0(fresh):
    config = small(initial="conditional")
    config["grid"]["x0"] = 5.0
    series = assert_refits(fresh(config), CELL | {"replicate": 0}, initial="conditional")
    assert series[0] == 5


def test_series_of_a_cube_of_format_1():
    cube = sweeps.open_cube(FIXTURE)
    done = cube["status"].sel(candidate="DE", likelihood="path_integral").to_series()
    assert_refits(cube, dict(zip(done.index.names, done[done > 0].index[-1], strict=True)))


def test_a_cube_in_units_of_tau_keeps_the_tau_that_it_began_with(compute, store, tmp_path, caplog):
    """As if an earlier release had computed τ otherwise."""
    compute(small(dt_unit="tau", M=5))
    shutil.copytree(store, tmp_path / "today")
    zarr.open_array(store / "tau")[:] = 3.0
    caplog.set_level("WARNING")  # A local cluster silences the handlers that it finds.
    compute(small(dt_unit="tau"))
    assert "keeps its own" in caplog.text
    series = assert_refits(sweeps.open_cube(store), CELL | {"replicate": 0})
    assert series["t"][1] == pytest.approx(0.3)
    with pytest.raises(sweeps.InputError, match="another τ"):
        sweeps.merge([store, tmp_path / "today"], store=tmp_path / "both")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dt": 0.2}, "dt is 0.2; give one of the cube's: 0.1, 1.0"),
        ({"model": "OU"}, "model is 'OU'"),
        ({"replicate": 8}, "from 0 to 7"),
        ({"replicate": -1}, "from 0 to 7"),
        ({"D": 0.2}, "No parameter is swept"),
    ],
)
def test_labels_that_the_cube_lacks_are_refused(undisturbed, change, message):
    with pytest.raises(sweeps.InputError, match=message):
        sweeps.series_of(undisturbed, **CELL | {"replicate": 0} | change)


def test_a_cube_that_cannot_vouch_for_its_labels_is_refused(undisturbed):
    with pytest.raises(sweeps.InputError, match="lost its attribute"):
        sweeps.series_of(undisturbed.drop_attrs(), **CELL, replicate=0)
    with pytest.raises(sweeps.InputError, match="joined or relabelled"):
        sweeps.series_of(undisturbed.assign_coords(dt=[6, 60]), **CELL | {"dt": 6}, replicate=0)
