"""What people do to a cube in a notebook gives the right analysis, or a clear error."""

import numpy as np
import pytest
import xarray as xr

import sweeps
from tests.planted import planted_cube

CUBE = planted_cube(dt=(0.1, 1.0), M=(10, 100), replicates=20, swept={"D": [0.1, 0.2]})


def rejoined(dim, cube=CUBE):
    halves = [cube.isel({dim: slice(1, None)}), cube.isel({dim: slice(1)})]
    return xr.concat(halves, dim, data_vars="all")


STEPS = {
    **{
        f"rejoined along {dim}": rejoined(dim) for dim in CUBE["status"].dims if dim != "likelihood"
    },
    "without tau": CUBE.drop_vars("tau"),
    "without attributes": CUBE.drop_attrs(),
    "transposed": CUBE.transpose(*reversed(list(CUBE.dims))),
    "small variables as coordinates": CUBE.set_coords(["tau", "truth", "n_parameters"]),
}


@pytest.mark.parametrize("step", STEPS)
def test_the_numbers_stay(step):
    for analysis, name in ((sweeps.distinguishability, "p"), (sweeps.estimation_error, "bias")):
        expected = analysis(CUBE)[name].reset_coords(drop=True)
        found = analysis(STEPS[step])[name].reset_coords(drop=True)
        xr.testing.assert_allclose(found.reindex_like(expected).transpose(*expected.dims), expected)


def test_a_report_needs_neither_tau_nor_estimates(tmp_path):
    cube = CUBE.isel(D=0).drop_vars(["tau", "estimate"])
    assert "no &#39;estimate&#39;" in sweeps.report(cube, out=tmp_path).read_text("utf-8")


def test_the_holes_of_an_outer_join_are_pending():
    parts = [CUBE.sel(dt=[0.1], M=[10]), CUBE.sel(dt=[1.0])]
    result = sweeps.distinguishability(xr.concat(parts, "dt", data_vars="all", join="outer"))
    assert (result["pending"].sel(dt=0.1, M=100) == 20).all()
    assert not result["failed"].any()


@pytest.mark.parametrize("dim", ["dt", "replicate", "candidate", "model"])
def test_nothing_is_counted_twice(dim):
    with pytest.raises(sweeps.InputError, match=f"has {dim} = .* more than once"):
        sweeps.distinguishability(xr.concat([CUBE, CUBE.isel({dim: [0]})], dim, data_vars="all"))


def test_the_replicates_of_two_seeds_add_up():
    both = xr.concat([planted_cube(seed=1), planted_cube(seed=2)], "replicate", data_vars="all")
    assert (sweeps.distinguishability(both)["used"] == 400).all()


def test_sweeps_of_other_generators_are_joined_only_along_a_new_dimension():
    slower = CUBE.assign(tau=2 * CUBE["tau"])
    mixed = xr.concat([CUBE.sel(dt=[0.1]), slower.sel(dt=[1.0])], "dt", data_vars="all")
    with pytest.raises(sweeps.InputError, match="tau differs along dt"):
        sweeps.distinguishability(mixed)
    apart = xr.concat([CUBE, slower], xr.Variable("k", [1.0, 0.5]), data_vars="all")
    ratio = sweeps.distinguishability(apart)["dt_over_tau"]
    np.testing.assert_allclose(ratio.sel(k=1.0), 2 * ratio.sel(k=0.5))


def test_unknown_numbers_of_parameters_are_not_guessed_in_silence():
    with pytest.warns(UserWarning, match="n_parameters"):
        sweeps.distinguishability(CUBE.drop_vars("n_parameters"))
