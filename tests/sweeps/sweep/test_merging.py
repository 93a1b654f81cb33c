import json
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import sweeps
from sweeps import Status
from sweeps.config import load
from sweeps.store.failures import failure_reasons, record_failures
from sweeps.sweep.parts import Part
from tests.sweeps.sweep.support import (
    PARAMS,
    assert_same_cube,
    command,
    small,
    snapshot,
    write_toml,
)

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
ADAPTIVE = {"adaptive": {"precision": 0.2, "min_replicates": 10}, "replicates": 40}


@pytest.fixture
def stores_of(compute, tmp_path):
    def run(*configs):
        paths = [tmp_path / f"{number}.zarr" for number in range(len(configs))]
        for config, path in zip(configs, paths, strict=True):
            compute(config, store=path)
        return paths

    return run


def files(store):
    return {
        path.relative_to(store): content and content[0] for path, content in snapshot(store).items()
    }


@pytest.mark.parametrize("changes", [{}, {"replicates": 1}, {"replicates": 3}, ADAPTIVE])
@pytest.mark.parametrize("total", [1, 2, 5, 8, 100])
def test_parts_hold_each_series_once(changes, total):
    sweep = load(small(params=PARAMS | {"D": [0.1, 0.2]}, **changes))
    held = np.zeros((2, 2, 3, sweep.config.grid.replicates), int)
    for number in range(1, total + 1):
        points, rows = Part(number, total).share(sweep)
        held[points, rows.start : rows.stop] += 1
    assert (held == 1).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"replicates": 2, "dt_unit": "tau", "likelihoods": [{"kind": "bridge", "refine": False}]},
        pytest.param({"replicates": 6000, "M": [3, 4, 5]}, marks=pytest.mark.slow),
        ADAPTIVE,
    ],
)
def test_merged_parts_are_the_files_of_one_run(compute, store, tmp_path, changes):
    config = small(**changes)
    parts = [tmp_path / f"part-{number}.zarr" for number in (1, 2, 3)]
    shares = [compute(config, store=path, part=Part(i + 1, 3)) for i, path in enumerate(parts)]
    assert sum(shares) == compute(config, store=tmp_path / "whole.zarr")
    assert min(shares) > 0
    merged = sweeps.merge(parts[::-1], store=store)
    assert_same_cube(merged, sweeps.open_cube(tmp_path / "whole.zarr"))
    assert files(store) == files(tmp_path / "whole.zarr")
    assert compute(config) == 0


def test_other_grids_merge_by_their_labels(stores_of, compute, fresh, store):
    candidates = ["EN", "DE", {"model": "GG", "fixed": {"theta": 0.5}}]
    larger = small(dt=[0.01, 0.1, 1.0], candidates=candidates, replicates=9)
    first, second = stores_of(small(), small(dt=1.0, M=40, candidates=candidates[1:], replicates=9))
    compute(small(dt=0.01, model="EN"), store=second)
    with pytest.warns(RuntimeWarning, match="pending"):
        merged = sweeps.merge([first, second], store=store).load()
    assert (merged["status"] > 0).sum() == 192 + (36 - 16) + 48
    assert compute(larger) == (merged["status"] == 0).sum()
    assert_same_cube(sweeps.open_cube(store), fresh(larger))


def test_the_merged_config_covers_what_the_stores_do(stores_of, store):
    first = small(model="EN", candidates="EN", M=5, params=PARAMS | {"D": [0.3], "EN": {"k": 2}})
    second = small(model="DE", candidates="DE", M=6, params=PARAMS | {"D": [0.1]})
    with pytest.warns(RuntimeWarning, match="pending"):
        merged = sweeps.merge(stores_of(first, second), store=store)
    plan = sweeps.plan(json.loads(merged.attrs["config"]), store=store)
    assert (plan.fits, plan.pending) == (merged["status"].size, merged["status"].size - 32)


def test_a_merge_adds_to_a_store_and_repeats_without_a_write(stores_of, store, undisturbed):
    first, second = stores_of(small(dt=1.0), small(dt=0.1))
    sweeps.merge([first], store=store)
    assert_same_cube(sweeps.merge([first, second], store=store), undisturbed)
    before = snapshot(store)
    sweeps.merge([first, second], store=store)
    assert snapshot(store) == before


def test_a_changed_copy_becomes_a_store_again(compute, store, tmp_path, undisturbed):
    undisturbed.isel(dt=[1, 0], replicate=[5, 2], M=1).transpose("candidate", ...).to_netcdf(
        tmp_path / "copy.nc", engine="scipy"
    )
    with pytest.warns(RuntimeWarning, match="176 are pending"):
        sweeps.merge([tmp_path / "copy.nc"], store=store)
    assert compute(small()) == 176
    assert_same_cube(sweeps.open_cube(store), undisturbed)


def nudge(store):
    estimate = zarr.open_array(store / "estimate")
    estimate[1, 0, 2, 3, 0, 1, 2] = np.nextafter(estimate[1, 0, 2, 3, 0, 1, 2], 0)


def rejoin(store):
    cube = sweeps.open_cube(store).load()
    shutil.rmtree(store)
    xr.concat([cube, cube.assign_coords(dt=[5, 6])], "dt", data_vars="minimal").to_zarr(store)


@pytest.mark.parametrize(
    ("changes", "harm", "message"),
    [
        ({"seed": 4}, None, "seed is 3 in the stores before it but 4 in it"),
        ({"pattern": [1, 2]}, None, "grid.pattern is"),
        ({"params": PARAMS | {"D": [0.2]}}, None, "swept parameters is"),
        ({}, nudge, "disagree about the fit at model=EN, dt=0.1, M=40, replicate=3"),
        ({}, lambda store: next(store.glob("loglik/c.*")).unlink(), "1.zarr is damaged"),
        ({}, lambda store: next(store.glob("status/c.*")).write_bytes(b"?"), "1.zarr is damaged"),
        ({}, rejoin, "some from another sweep"),
        ({}, shutil.rmtree, "no cube at"),
    ],
)
def test_what_does_not_belong_together_is_refused(
    stores_of, store, tmp_path, changes, harm, message
):
    first, second = stores_of(small(), small(**changes))
    if harm:
        harm(second)
    before = snapshot(tmp_path)
    for sources, target in (([first, second], store), ([second], first)):
        with pytest.raises(sweeps.InputError, match=message):
            sweeps.merge(sources, store=target)
    assert snapshot(tmp_path) == before


def test_a_result_replaces_a_failure_and_others_keep_their_reason(stores_of, store):
    failed, other = stores_of(small(), small(dt=0.1))
    zarr.open_array(failed / "status")[:, :, 0] = Status.FAILED
    record_failures(failed, [{"reason": "planted"}])
    with pytest.warns(RuntimeWarning, match="32 have failed"):
        status = sweeps.merge([failed, other], store=store)["status"]
    assert (status.sel(dt=0.1) != Status.FAILED).all()
    assert failure_reasons(store) == ["planted"]


@pytest.mark.parametrize("part", ["0/3", "4/3", "1", "/3", "1.5/3", (1, 0), 2])
def test_a_part_that_is_none_is_refused(store, part):
    with pytest.raises(sweeps.InputError, match="give I/N"):
        sweeps.run(small(), store=store, part=part)
    assert not store.exists()


@pytest.mark.slow
def test_the_commands(client, store, tmp_path, undisturbed):
    cluster = {"kind": "slurm", "cores": 1, "memory": "1GB", "walltime": "01:00:00", "max_jobs": 1}
    config = write_toml(tmp_path / "sweep.toml", small(cluster=cluster))
    sweeps.run(config, store=tmp_path / "1", client=client, part=(1, 2))
    result = command("run", config, "--store", tmp_path / "2", "--part", "2/2", "--workers", 1)
    assert result.stdout.startswith("Computed 96 of the part's 96 fits"), result.stderr
    result = command("merge", tmp_path / "1", tmp_path / "2", "--store", store)
    assert (result.returncode, result.stderr) == (0, "")
    assert_same_cube(cube := sweeps.open_cube(store), undisturbed)
    assert json.loads(cube.attrs["config"]) == json.loads(undisturbed.attrs["config"])
