import numpy as np
import pytest

import sweeps
from sweeps import Status
from tests.sweeps.sweep.support import assert_same_cube, command, environment, small, write_toml


def adaptive(precision=0.05, **changes):
    """P is near 0.5 at M=5 and above 0.8 at M=1000, where an interval narrows sooner."""
    rule = {"precision": precision, "min_replicates": 40}
    grid = {"dt": [0.01], "M": [5, 1000], "replicates": 400, "adaptive": rule}
    return small(**grid | changes)


def half_width(cube):
    result = sweeps.distinguishability(cube)
    return float(np.maximum(result["p_high"] - result["p"], result["p"] - result["p_low"]).max())


@pytest.fixture(scope="module")
def expected(fresh):
    return fresh(adaptive())


def test_a_cell_stops_at_the_first_count_with_a_narrow_interval(expected, fresh):
    full, counts, stops = fresh(adaptive(adaptive=None)), [40, 60, 90, 135, 203, 305], []
    for M in (5, 1000):
        cell, whole = expected.sel(M=[M]), full.sel(M=[M])
        stop = next(n for n in counts if half_width(whole.isel(replicate=slice(n))) <= 0.05)
        assert_same_cube(cell.isel(replicate=slice(stop)), whole.isel(replicate=slice(stop)))
        rest = cell.isel(replicate=slice(stop, None))
        assert (rest["status"] == Status.SKIPPED).all()
        assert rest["loglik"].isnull().all()
        stops.append(stop)
    assert stops[0] > stops[1]


@pytest.mark.parametrize("first", [{"replicates": 70}, {"precision": 0.1}, {"M": [1000]}])
def test_a_higher_maximum_or_precision_or_a_new_cell_continues(compute, store, expected, first):
    total = compute(adaptive(**first)) + compute(adaptive(), task_seconds=0.005)
    assert_same_cube(sweeps.open_cube(store), expected)
    assert total == (expected["status"] != Status.SKIPPED).sum()
    assert compute(adaptive()) == 0


def test_dropping_the_target_fills_what_was_skipped(compute, store, expected):
    compute(adaptive())
    skipped = (expected["status"] == Status.SKIPPED).sum()
    assert sweeps.plan(adaptive(), store=store).pending == 0
    assert sweeps.plan(adaptive(precision=0.01), store=store).pending == skipped
    assert compute(adaptive(adaptive=None)) == skipped


def test_a_cell_with_failed_fits_waits_for_the_retry(compute, store, tmp_path, expected):
    (tmp_path / "raise-5").touch()
    config = write_toml(tmp_path / "sweep.toml", adaptive())
    result = command("run", config, "--store", store, "--workers", 1, env=environment(tmp_path))
    assert result.returncode == 1
    status = sweeps.open_cube(store)["status"].sel(M=5)
    assert not status.isel(replicate=slice(40, None)).any()
    compute(adaptive(), retry_failed=True)
    assert_same_cube(sweeps.open_cube(store), expected)
