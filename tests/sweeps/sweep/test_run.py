import json
import warnings

import numpy as np
import psutil
import pytest
import xarray as xr
import zarr
from distributed import Client

import sweeps
from sweeps.core.seeds import derive_seeds
from sweeps.engines.simulation import simulate_batch
from sweeps.sweep import connect
from tests.sweeps.sweep.support import (
    PARAMS,
    assert_same_cube,
    command,
    small,
    snapshot,
)

FIT_DIMS = ("model", "dt", "M", "replicate", "likelihood", "candidate")
EVERY_LIKELIHOOD = ["path_integral", "bridge", "exact"]


def test_plain_xarray_and_zarr_open_the_cube_without_a_warning(compute, store):
    compute(small())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cube = xr.open_zarr(store).load()
        assert_same_cube(xr.open_zarr(store, consolidated=False), cube)
        assert set(zarr.open_group(store, mode="r", use_consolidated=False)) == set(cube.variables)
    assert cube["loglik"].dims == cube["status"].dims == FIT_DIMS
    assert cube["estimate"].dims == (*FIT_DIMS, "parameter")
    assert cube["status"].dtype == np.uint8
    flags = cube["status"].attrs
    assert dict(zip(flags["flag_meanings"].split(), flags["flag_values"], strict=True)) == {
        status.name.lower(): status.value for status in sweeps.Status
    }
    assert (cube["status"] > 0).all()
    assert cube["tau"].sel(model=["DE", "EN"]).values == pytest.approx([1, 1 / 1.98])
    assert cube["truth"].sel(model="EN").to_series().to_dict() == PARAMS
    assert cube.attrs["format_version"] == 1
    assert json.loads(cube.attrs["versions"])[0]["sde-sweeps"] == sweeps.__version__


def test_results_do_not_depend_on_workers_or_batches(client, tmp_path):
    config = small(likelihoods=EVERY_LIKELIHOOD, M=[5, 20], replicates=5)
    one = sweeps.run(config, store=tmp_path / "1", client=client, task_seconds=100)
    two = sweeps.run(config, store=tmp_path / "2", workers=2, task_seconds=1e-9)
    assert_same_cube(two, one)
    assert len(np.unique(one["loglik"].sel(candidate="DE", likelihood="exact"))) == 2 * 2 * 2 * 5


def test_threads_of_one_worker_do_not_disturb_each_other(fresh, store):
    own = sweeps.Model("own", drift="k*x*log(mu/x)", diffusion="D*x")
    config = small(model=["EN", own], candidates=None, likelihoods=["exact"], M=40, replicates=24)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    threads = {"processes": False, "protocol": "tcp", "n_workers": 1, "threads_per_worker": 4}
    with Client(**threads, **loopback, set_as_default=False) as client:
        cube = sweeps.run(config, store=store, client=client, task_seconds=0.02)
    assert_same_cube(cube, fresh(config))


def test_another_seed_gives_other_series(fresh, undisturbed):
    assert not (fresh(small(seed=4))["loglik"] == undisturbed["loglik"]).any()


def test_an_entry_is_the_fit_of_the_series_that_its_labels_describe(fresh):
    prior = sweeps.Prior("lognormal", median=1, sigma=1)
    candidates = [
        "OU",
        {"name": "known", "model": "DE", "fixed": {"mu": 2}, "priors": {"k": prior}},
    ]
    config = small(
        params={"mu": 2, "k": 1, "D": [0.3, 0.1], "EN": {"k": 2}},
        candidates=candidates,
        likelihoods=[sweeps.Exact()],
        initial="conditional",
        dt_unit="tau",
        pattern=[1, 1, 7],
        M=[12],
    )
    cube = fresh(config)
    entry = cube.sel(model="EN", D=0.3, dt=0.1, M=12, likelihood="exact", candidate="known")

    # The recipe for seeds is part of the cube format.
    params = {"D": 0.3, "k": 2.0, "mu": 2.0}
    seeds = derive_seeds("series", 3, "EN", list(params.items()), 0.1, 12, replicates=np.arange(8))
    gaps = 0.1 * sweeps.tau("EN", params) * np.array([1, 1, 7] * 4)[:11]
    series = simulate_batch(sweeps.models.get_model("EN"), params, gaps, seeds)
    times = np.r_[0, np.cumsum(gaps)]
    options = {"initial": "conditional", "fixed": {"mu": 2}, "priors": {"k": prior}}
    fit = sweeps.fit("DE", series, t=times, **options)
    for name in ("loglik", "log_prior"):
        np.testing.assert_allclose(entry[name], fit[name], atol=1e-3)
    order = list(fit["parameter"].values)
    np.testing.assert_allclose(entry["estimate"].sel(parameter=order), fit["estimate"], rtol=0.02)
    assert entry["tau"] == pytest.approx(1 / (4 - 0.045))
    assert cube["n_parameters"].to_series().to_dict() == {"OU": 3, "known": 2}
    assert list(cube["candidate_model"].values) == ["OU", "DE"]
    assert cube["dt"].attrs["unit"] == "tau"


def test_the_recorded_config_repeats_a_sweep_of_an_own_model(fresh, compute, store):
    own = sweeps.Model("cubic", drift="a*x - b*x**3", diffusion="D*x")
    config = small(model=[own], candidates=[own, "DE"], params={"a": 1, "b": 1, "D": 0.2})
    assert compute(config) == 96
    cube = sweeps.open_cube(store)
    assert json.loads(cube.attrs["models"])["cubic"]["drift"] == own.drift
    assert cube["estimate"].sel(candidate="cubic", parameter="mu").isnull().all()
    recorded = json.loads(cube.attrs["config"])
    assert compute(recorded) == 0
    assert_same_cube(fresh(recorded), cube)


def test_a_finished_sweep_is_left_untouched(compute, store):
    assert compute(small()) == 192
    before = snapshot(store)
    assert compute(small()) == 0
    assert snapshot(store) == before


@pytest.mark.parametrize("content", ["file", "folder", "zarr"])
def test_a_path_that_holds_something_else_is_refused(store, tmp_path, content):
    if content == "file":
        store.write_text("notes")
    elif content == "folder":
        (store / "thesis").mkdir(parents=True)
    else:
        zarr.create_group(store)
    before = snapshot(tmp_path)
    with pytest.raises(sweeps.InputError, match="holds something other"):
        sweeps.run(small(), store=store)
    assert snapshot(tmp_path) == before


def test_an_empty_folder_with_accents_and_a_link_to_it_are_one_store(client, tmp_path):
    (tmp_path / "résumé 1").mkdir()
    (tmp_path / "link").symlink_to("résumé 1")
    sweeps.run(small(), store=tmp_path / "link", client=client)
    assert sweeps.plan(small(), store=tmp_path / "résumé 1").pending == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers is 0"),
        ({"workers": 1, "scheduler": "s.json"}, "give only one"),
        ({"scheduler": "missing.json"}, "neither an address"),
        ({"scheduler": "tcp://127.0.0.1:port"}, "is no address"),
        ({"scheduler": "tpc://127.0.0.1:1"}, "is no address"),
        ({"client": "here"}, "give a distributed.Client"),
        ({"task_seconds": 0}, "task_seconds is 0"),
    ],
)
def test_bad_options_change_nothing(store, tmp_path, options, message):
    with pytest.raises(sweeps.InputError, match=message):
        sweeps.run(small(), store=store, **options)
    assert not snapshot(tmp_path)


def test_a_scheduler_is_found_by_address_or_file(client, undisturbed, tmp_path):
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    for name, scheduler in {
        "a": client.scheduler.address,
        "b": tmp_path / "scheduler.json",
    }.items():
        cube = sweeps.run(small(), store=tmp_path / name, scheduler=scheduler)
        assert_same_cube(cube, undisturbed)


def test_a_script_needs_no_main_guard(tmp_path, undisturbed, store):
    script = tmp_path / "script.py"
    script.write_text(
        "import sweeps\nprint('ran')\n"
        f"sweeps.run({small()}, store={str(store)!r}, workers=1, progress=False)\n"
    )
    result = command(script, module=None)
    assert (result.returncode, result.stdout, result.stderr) == (0, "ran\n", "")
    assert_same_cube(sweeps.open_cube(store), undisturbed)


def test_a_local_cluster_listens_on_loopback_only_and_stops():
    def listening(*processes):
        sockets = [socket for process in processes for socket in process.net_connections()]
        return {socket.laddr for socket in sockets if socket.status == "LISTEN"}

    before = listening(psutil.Process())
    with connect(workers=1) as client:
        worker = psutil.Process(client.submit(lambda: psutil.Process().pid).result())
        assert {each.ip for each in listening(psutil.Process(), worker) - before} == {"127.0.0.1"}
    assert not worker.is_running()
