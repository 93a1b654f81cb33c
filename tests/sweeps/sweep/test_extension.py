import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import sweeps
from sweeps.config import load
from tests.sweeps.sweep.support import PARAMS, assert_same_cube, small, snapshot

FIXTURE = Path(__file__).parents[2] / "reference" / "format1.zarr"
SWEPT = PARAMS | {"D": [0.2]}
GROWTH = {
    "replicates": {"replicates": 11},
    "replicates beyond a chunk": {"replicates": 2100},
    "dt": {"dt": [0.01, 0.1, 0.5, 1.0]},
    "M": {"M": [3, 5, 10, 20, 40]},
    "model": {"model": ["EN", "CP", "DE"]},
    "swept parameter": {"params": PARAMS | {"D": [0.1, 0.2]}},
    "candidate": {"candidates": ["EN", "DE", {"model": "GG", "fixed": {"theta": 0.5}}]},
    "likelihood": {"likelihoods": ["path_integral", {"kind": "bridge", "refine": False}]},
}
GROWTH["all at once"] = {
    key: value for name in GROWTH if "chunk" not in name for key, value in GROWTH[name].items()
}


@pytest.mark.parametrize("growth", GROWTH)
def test_extension_computes_only_the_new_and_equals_a_fresh_run(compute, fresh, store, growth):
    before = compute(small(params=SWEPT))
    larger = small(**{"params": SWEPT} | GROWTH[growth])
    new = load(larger).fits - before
    assert sweeps.plan(larger, store=store).pending == new
    assert compute(larger) == new
    cube, expected = sweeps.open_cube(store), fresh(larger)
    assert_same_cube(cube, expected)
    assert cube.attrs["config"] == expected.attrs["config"]
    assert xr.open_zarr(store).sizes == cube.sizes
    assert compute(larger) == 0


def test_a_smaller_config_deletes_nothing(compute, store):
    compute(small())
    before = snapshot(store)
    assert compute(small(model="DE", candidates="EN", dt=0.1, replicates=2)) == 0
    assert snapshot(store) == before


def test_a_config_elsewhere_in_the_grid_computes_only_its_own_cells(compute, store, undisturbed):
    compute(small(dt=0.1, M=5))
    assert compute(small(dt=1.0, M=[20, 40])) == 64
    status = sweeps.open_cube(store)["status"]
    assert not status.sel(dt=0.1, M=20).any()
    assert compute(small()) == 96
    assert_same_cube(sweeps.open_cube(store), undisturbed)


def test_two_spellings_of_a_value_are_one_cell(compute):
    compute(small())
    assert compute(small(dt=[0.10000000000000002, 0.1, 1], model=["de", "En"])) == 0


OWN = {"drift": "k*(mu - x)", "diffusion": "D"}
BASE = {
    "candidates": ["DE", "own", {"model": "GG", "fixed": {"theta": 0.5}}],
    "models": {"own": OWN},
    "M": 5,
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 4}, "seed is 3 in the store but 4 in the config"),
        ({"params": PARAMS | {"EN": {"k": 2}}}, "params.EN.k is 1.0 in the store but 2.0"),
        ({"params": SWEPT}, 'params.EN.D is 0.2 in the store but "swept"'),
        ({"initial": "conditional"}, "initial is"),
        ({"dt_unit": "tau"}, "grid.dt_unit is"),
        ({"pattern": [1, 5]}, "grid.pattern is"),
        (
            {"likelihoods": [{"kind": "path_integral", "drift": "ito"}]},
            'likelihoods.path_integral.drift is "sums"',
        ),
        ({"candidates": ["GG"]}, "candidates.GG.fixed is"),
        ({"models": {"own": OWN | {"drift": "2*k*(mu - x)"}}}, "models.own.drift is"),
    ],
)
def test_a_contradiction_is_named_and_changes_nothing(compute, tmp_path, change, message):
    compute(small(**BASE))
    before = snapshot(tmp_path)
    with pytest.raises(sweeps.InputError, match=message):
        compute(small(**BASE | change, replicates=20))
    assert snapshot(tmp_path) == before


def test_an_upgrade_resumes_and_is_recorded(compute, store, undisturbed):
    compute(small(replicates=3))
    old = {"sde-sweeps": "0.0.1", "kernels": "0" * 16}
    zarr.open_group(store, use_consolidated=False).attrs["versions"] = json.dumps([old])
    assert compute(small()) == 120
    cube = sweeps.open_cube(store)
    assert_same_cube(cube, undisturbed)
    assert json.loads(cube.attrs["versions"]) == [old, *json.loads(undisturbed.attrs["versions"])]


def test_a_later_format_is_refused(compute, store):
    compute(small())
    zarr.open_group(store).attrs["format_version"] = 2
    with pytest.raises(sweeps.InputError, match="Upgrade the package"):
        compute(small())


def test_a_rechunked_copy_opens_but_is_not_written_to(compute, store, tmp_path, undisturbed):
    compute(small())
    copy = xr.open_zarr(store).load().drop_encoding()
    copy.to_zarr(tmp_path / "copy", consolidated=False, encoding={"loglik": {"chunks": (1,) * 6}})
    assert_same_cube(sweeps.open_cube(tmp_path / "copy"), undisturbed)
    with pytest.raises(sweeps.InputError, match="rechunked"):
        compute(small(), store=tmp_path / "copy")


def test_a_partly_filled_cube_of_format_1_opens_and_resumes(compute, fresh, store):
    """The fixture is frozen: never write it again to make this pass."""
    shutil.copytree(FIXTURE, store)
    old = sweeps.open_cube(store).load()
    filled = old["status"] > 0
    assert 0 < filled.sum() < filled.size
    config = json.loads(old.attrs["config"])
    assert compute(config) == (~filled).sum()
    cube, expected = sweeps.open_cube(store).load(), fresh(config)
    np.testing.assert_array_equal(cube["loglik"].where(filled), old["loglik"])
    # The same series from the same seeds; the last digits may differ between processors.
    np.testing.assert_allclose(cube["loglik"], expected["loglik"], atol=1e-2)
    assert sweeps.distinguishability(cube)["p"].notnull().all()
