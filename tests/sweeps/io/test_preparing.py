import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from sweeps import InputError, prepare, read_series

COUNTS = pd.DataFrame({"t": [0, 1, 2, 3], "a": [1, 2, 0, 6], "b": [3, 2, 5, 2], "c": [4, 4, 5, 2]})


def test_nothing_changes_unasked_and_the_input_is_kept():
    data = read_series(COUNTS)
    before = data.copy(deep=True)
    assert prepare(data).identical(before)
    prepare(data, relative=True, zeros="missing", shift=1)
    assert data.identical(before)


def test_totals_are_taken_before_series_are_dropped():
    data = prepare(COUNTS, start=1, relative=True, zeros="drop")
    assert_allclose(data, [[0.25, 0.5, 0.2], [0.5, 0.5, 0.2]])
    assert_allclose(prepare(COUNTS, relative=True, select="B*"), [[0.375, 0.25, 0.5, 0.2]])
    for step in ("Kept t from 1 to 3", "total at that time", "2 of 3 series", "dropped 'a'"):
        assert step in data.attrs["notes"]


def test_each_file_has_its_own_total():
    data = prepare([COUNTS, COUNTS.assign(a=100)], relative=True)
    assert_allclose(data.groupby("source").sum(), 1)


def test_zeros_go_missing_before_the_shift():
    assert_array_equal(prepare(COUNTS, zeros="missing", shift=10)[0], [11, 12, np.nan, 16])
    assert list(prepare(COUNTS, zeros="missing", min_points=4)["series"]) == ["b", "c"]


def test_a_window_of_dates_includes_its_last_day():
    series = pd.Series(np.arange(12.0), index=pd.date_range("2020-01-01", periods=12, freq="12h"))
    assert_array_equal(prepare(series, start="2020-01-02", end="2020-01-03"), [[2, 3, 4, 5]])
    with pytest.raises(InputError, match="the times are dates"):
        prepare(series, start=2020)


@pytest.mark.parametrize("points", [300, 6000])
def test_the_stationarity_filter_drops_random_walks(points):
    noise = 1e-9 * np.random.default_rng(0).normal(size=(40, points))
    x = np.vstack([lfilter([1], [1, -0.5], noise[:20]), noise[20:].cumsum(axis=1), 0 * noise[:1]])
    kept = prepare(read_series(x, dt=1), adf=0.05)["series"].values.astype(int)
    assert (kept < 20).sum() == 20
    assert (kept >= 20).sum() <= 3
    assert 40 not in kept


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (COUNTS, {"start": 9}, "data run from t = 0 to 3"),
        (COUNTS, {"select": "aa"}, "nearest are 'a'"),
        (COUNTS, {"zeros": "mising"}, "Did you mean 'missing'"),
        (COUNTS, {"adf": 5}, "between 0 and 1"),
        (COUNTS, {"min_points": 5}, "None of the 3 series"),
        (COUNTS.assign(a=-1), {"relative": True}, "negative"),
        (COUNTS[["t", "a"]], {"relative": True}, "only one"),
    ],
)
def test_faults_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        prepare(data, **options)
