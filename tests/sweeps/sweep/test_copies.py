"""Cubes that other programs have saved, changed or packed."""

import functools
import http.server
import os
import shutil
import threading
import zipfile

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr

import sweeps
from tests.sweeps.sweep.support import assert_same_cube, small, snapshot

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
GROWN = small(dt=[0.01, 0.1, 1.0])


@pytest.fixture(scope="module")
def original(client, tmp_path_factory):
    """A cube whose dt are 0.1, 1, 0.01 on disk. Never written to again."""
    store = tmp_path_factory.mktemp("original") / "grown.zarr"
    for config in (small(), GROWN):
        sweeps.run(config, store=store, client=client, progress=False)
    return store


@pytest.fixture(scope="module")
def cube(original):
    return sweeps.open_cube(original).load()


CHANGES = {
    "sorted": lambda cube: cube.sortby("dt"),
    "candidates reversed": lambda cube: cube.isel(candidate=[1, 0]),
    "replicates reversed": lambda cube: cube.isel(replicate=slice(None, None, -1)),
    "sliced": lambda cube: cube.isel(M=slice(1, None)),
    "first replicates": lambda cube: cube.isel(replicate=slice(4)),
    "one value": lambda cube: cube.sel(M=20),
    "transposed": lambda cube: cube.transpose("candidate", ..., "model"),
    "relabelled": lambda cube: cube.assign_coords(dt=cube["dt"] * 60),
    "single precision": lambda cube: cube.assign(loglik=cube["loglik"].astype("float32")),
    "masked": lambda cube: cube.assign(status=cube["status"].where(cube["M"] > 5)),
    "joined": lambda cube: xr.concat(
        [cube, cube.isel(M=[0]).assign_coords(M=[7])], "M", data_vars="minimal"
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_copy_is_refused_untouched(original, compute, store, tmp_path, change):
    CHANGES[change](xr.open_zarr(original).load()).to_zarr(store)
    before = snapshot(tmp_path)
    with pytest.raises(sweeps.InputError, match="changed by another program"):
        compute(GROWN)
    assert snapshot(tmp_path) == before


def test_a_faithful_copy_resumes_and_grows(original, compute, fresh, store):
    xr.open_zarr(original).load().to_zarr(store)
    larger = small(dt=[0.01, 0.1, 0.5, 1.0], replicates=9)
    assert compute(larger) == 4 * 12 * 9 - 3 * 12 * 8
    assert_same_cube(sweeps.open_cube(store), fresh(larger))


def test_a_store_sorted_in_place_is_refused(original, compute, store):
    shutil.copytree(original, store)
    sweeps.open_cube(store).load().to_zarr(store, mode="a")
    with pytest.raises(sweeps.InputError, match="labels of dt"):
        compute(GROWN)


def test_fits_appended_behind_the_root_are_not_adopted(original, compute, store):
    shutil.copytree(original, store)
    status = zarr.open_array(store / "status")
    status.append(status[:, :1], axis=1)
    with pytest.raises(sweeps.InputError, match="appended along dt"):
        compute(small(dt=5.0))


def test_an_added_variable_is_not_left_behind_by_growth(original, compute, store):
    shutil.copytree(original, store)
    xr.Dataset({"note": ("dt", [1, 2, 3])}, attrs=xr.open_zarr(store).attrs).to_zarr(
        store, mode="a"
    )
    assert compute(GROWN) == 0
    with pytest.raises(sweeps.InputError, match="added the variable note"):
        compute(small(dt=5.0))


SAVES = {
    "zarr": lambda cube, path: cube.to_zarr(path),
    "zarr 2": lambda cube, path: cube.to_zarr(path, zarr_format=2),
    "netCDF 3": lambda cube, path: cube.to_netcdf(path, engine="scipy"),
    "netCDF 4": lambda cube, path: cube.to_netcdf(path, engine="netcdf4"),
}


@pytest.mark.parametrize("form", SAVES)
def test_a_grown_cube_and_its_selections_are_saved_and_opened(original, cube, tmp_path, form):
    SAVES[form](sweeps.open_cube(original), tmp_path / "whole")
    whole = sweeps.open_cube(tmp_path / "whole")
    assert_same_cube(whole, cube)
    assert whole.attrs == cube.attrs
    xr.testing.assert_equal(
        sweeps.distinguishability(whole)["p"], sweeps.distinguishability(cube)["p"]
    )
    labels = {"dt": [1.0, 0.01], "M": 20, "likelihood": "path_integral"}
    SAVES[form](sweeps.open_cube(original).sel(labels).drop_vars("tau"), tmp_path / "part")
    np.testing.assert_array_equal(
        sweeps.distinguishability(sweeps.open_cube(tmp_path / "part"))["p"],
        sweeps.distinguishability(cube.sel(labels))["p"],
    )


@pytest.mark.parametrize("of_contents", [True, False])
def test_a_zip_opens(original, cube, tmp_path, of_contents):
    where = (original, ".") if of_contents else (original.parent, original.name)
    archive = shutil.make_archive(tmp_path / "cube", "zip", *where)
    assert_same_cube(sweeps.open_cube(archive), cube)


def test_urls_open(original, cube, tmp_path):
    shutil.copytree(original, tmp_path / "cube.zarr")
    shutil.make_archive(tmp_path / "cube", "zip", tmp_path, "cube.zarr")
    cube.to_netcdf(tmp_path / "cube.nc", engine="scipy")
    fsspec.filesystem("memory").put(str(original), "/copies/cube.zarr", recursive=True)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            site = f"http://127.0.0.1:{server.server_port}"
            for url in (
                *(f"{site}/cube.{ending}" for ending in ("zarr", "zip", "nc")),
                original.as_uri(),
                "memory://copies/cube.zarr",
                f"zip://cube.zarr::{(tmp_path / 'cube.zip').as_uri()}",
            ):
                assert_same_cube(sweeps.open_cube(url), cube)
            with pytest.raises(sweeps.InputError, match="no cube at"):
                sweeps.open_cube(f"{site}/missing.zarr")
        finally:
            server.shutdown()


def test_a_report_of_a_url_goes_to_the_working_folder(original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert sweeps.report(original.as_uri()) == tmp_path / "grown-report" / "report.html"


def test_what_is_no_cube_is_named(tmp_path):
    (tmp_path / "notes.txt").write_text("notes")
    (tmp_path / "cut.zip").write_bytes(b"PK\x03\x04 and no more")
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        for name in "ab":
            archive.writestr(f"{name}.zarr/zarr.json", "{}")
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "rain.nc", engine="scipy")
    for name, message in {
        "notes.txt": "holds something other",
        "cut.zip": "Cannot read",
        "two.zip": "holds 2 zarr stores",
        "rain.nc": "holds something other",
        "missing": "no cube at",
    }.items():
        with pytest.raises(sweeps.InputError, match=message):
            sweeps.open_cube(tmp_path / name)
    with pytest.raises(sweeps.InputError, match="not known: nowhere"):
        sweeps.open_cube("nowhere://cube.zarr")


def test_a_lazy_cube_gives_its_data_or_an_error_on_workers(client, compute, store, tmp_path):
    """A worker on another machine finds nothing at the path, or a store of its own."""
    compute(small(dt=0.1, M=5))
    compute(small(dt=1.0, M=20))
    shutil.copytree(store, tmp_path / "older")
    compute(small(dt=1.0, M=5))
    compute(small(seed=4, dt=[0.1, 1.0], M=[5, 20]), store=tmp_path / "other")
    done = (sweeps.open_cube(store)["status"] > 0).sum()
    assert done.compute(scheduler=client) == 96
    store.rename(tmp_path / "away")
    for scheduler in (client, "threads"):
        with pytest.raises(sweeps.InputError, match="is not there"):
            done.compute(scheduler=scheduler)
    for stand_in, message in (("older", "is an older copy"), ("other", "is another cube")):
        (tmp_path / stand_in).rename(store)
        with pytest.raises(sweeps.InputError, match=message):
            done.compute(scheduler=client)
        shutil.rmtree(store)


def test_a_lazy_cube_outlives_an_extension(compute, store, undisturbed):
    compute(small())
    lazy = sweeps.open_cube(store)
    compute(small(dt=0.01, candidates=["EN", "GG"], replicates=9))
    assert_same_cube(lazy, undisturbed)


def test_dropped_variables_that_decide_winners_are_restored_or_missed(fresh):
    prior = {"k": {"kind": "gamma", "shape": 2, "rate": 1}}
    free = {"name": "free", "model": "DE", "priors": prior}
    cube = fresh(small(candidates=[{"model": "EN", "fixed": {"k": 1}}, free]))
    lean = cube.drop_vars(["n_parameters", "candidate_model", "loglik_error"])
    xr.testing.assert_equal(sweeps.distinguishability(lean), sweeps.distinguishability(cube))
    with pytest.warns(UserWarning, match="no 'log_prior'"):
        sweeps.distinguishability(cube.drop_vars("log_prior"))


def test_a_rename_that_a_reader_holds_up_is_tried_again(compute, store, undisturbed, monkeypatch):
    """Windows refuses to replace an open file; here each rename is refused once."""
    replace, refused = os.replace, set()

    def reluctant(source, target):
        if target not in refused:
            refused.add(target)
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", reluctant)
    compute(small())
    assert store / "status" / "c.0.0.0.0.0.0" in refused
    assert_same_cube(sweeps.open_cube(store), undisturbed)
