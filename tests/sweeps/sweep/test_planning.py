import shutil

import pytest

import sweeps
from sweeps.config import load
from sweeps.sweep.backlog import Backlog
from sweeps.sweep.grid import Grid
from sweeps.sweep.pacing import MOST_FITS_PER_TASK, Pace
from tests.sweeps.sweep.support import small, snapshot


def many(values, replicates, **changes):
    dt = {"log": [0.001, 100], "num": values}
    return small(dt=dt, M=list(range(10, 60, 10)), replicates=replicates, **changes)


def test_a_plan_writes_nothing_and_matches_the_run(compute, store, tmp_path):
    config = small(replicates=1500)
    plan = sweeps.plan(config, store=store)
    assert not snapshot(tmp_path)
    assert (plan.cells, plan.series, plan.fits, plan.pending) == (12, 18_000, 36_000, 36_000)
    assert compute(config) == plan.fits
    files = [path for path in store.rglob("*") if path.is_file()]
    assert len(files) == plan.files
    assert 0.7 * plan.bytes < sum(path.stat().st_size for path in files) < 1.05 * plan.bytes
    after = sweeps.plan(config, store=store)
    assert (after.pending, after.tasks, after.core_hours) == (0, 0, 0)


@pytest.mark.parametrize(("values", "replicates"), [(1, 10**6), (100, 10**4), (10**4, 100)])
def test_ten_million_series_take_few_files_in_any_shape(values, replicates):
    config = many(values, replicates) if values > 1 else many(2, replicates // 2)
    plan = sweeps.plan(config)
    assert plan.series == 10**7
    assert plan.files < 2000


def test_a_billion_series_can_be_planned():
    plan = sweeps.plan(many(100, 10**6))
    assert (plan.series, plan.pending, plan.bytes) == (10**9, 2 * 10**9, 66 * 10**9)
    assert plan.files < 30_000


def test_tasks_cover_the_sweep_once_dearest_first_at_about_the_planned_number(store):
    config = small(likelihoods=["exact"], dt=1.0, M=[100, 1000, 3000], replicates=10_000)
    grid = Grid(load(config), store)
    backlog, pace = Backlog(grid, grid.wanted, range(10_000), []), Pace(threads=2)
    expected, tasks = pace.count_tasks(backlog.seconds, backlog.fits), []
    while task := backlog.take(pace.next_size(backlog.seconds), MOST_FITS_PER_TASK):
        tasks.append(task)
    pieces = [piece for task in tasks for piece in task.pieces]
    series = [(piece.cell.index, replicate) for piece in pieces for replicate in piece.replicates]
    assert len(series) == len(set(series)) == 60_000
    lengths = [piece.cell.M for piece in pieces]
    assert lengths == sorted(lengths, reverse=True)
    assert max(task.seconds for task in tasks) <= 2
    assert len(tasks) == pytest.approx(expected, rel=0.2)


def test_tasks_shrink_when_they_take_longer_than_estimated():
    pace = Pace()
    for measured in (60, 4, 4, 4):
        pace.observe(1, measured)
    assert pace.next_size(1e6) == 0.5


def test_a_grid_beyond_the_limits_is_refused(store, tmp_path):
    for config, message in (
        (small(replicates=2 * 10**7), "beyond the limit of 10,000,000 per cell"),
        (many(100, 10**7), "files, beyond the limit"),
    ):
        with pytest.raises(sweeps.InputError, match=message):
            sweeps.run(config, store=store)
    assert not snapshot(tmp_path)


def test_a_grid_beyond_the_free_disk_is_refused(store, tmp_path):
    config = many(100, 4 * 10**6)
    plan = sweeps.plan(config, store=store)
    if plan.bytes < shutil.disk_usage(tmp_path).free:
        pytest.skip("this disk has room for the largest store")
    assert "but the disk of" in plan.obstacle
    with pytest.raises(sweeps.InputError, match="but the disk of"):
        sweeps.run(config, store=store)
    assert not snapshot(tmp_path)
