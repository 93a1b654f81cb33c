"""Any container gives the same data, whether it goes to `fit` or through `read_series`."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sweeps import InputError, autocorrelation, read_series
from sweeps.core.data import Data
from sweeps.errors import ReadingWarning
from sweeps.io.containers import as_data
from tests.sweeps.io.support import X

pytestmark = pytest.mark.filterwarnings("error::sweeps.errors.ReadingWarning")

T = np.array([0.0, 1, 2, 4, 7, 8])
Y = X[0, :6]
DATES = pd.Timestamp("2021-03-25") + pd.to_timedelta(T, "D")  # over a change of the clocks
CLOCKS = {
    "numbers": lambda dates: pd.Index((dates - DATES[0]).days * 1.0),
    "named integers": lambda dates: pd.Index((dates - DATES[0]).days, name="day"),
    "dates": lambda dates: dates,
    "zoned": lambda dates: dates.tz_localize("UTC").tz_convert("Europe/Paris"),
    "periods": lambda dates: dates.to_period("D"),
    "durations": lambda dates: dates - DATES[0],
    "timestamps": lambda dates: dates.tz_localize("UTC").tz_convert("Asia/Tokyo").astype(object),
    "days": lambda dates: pd.Index(dates.date),
}


def read(*arguments, **options):
    series = read_series(*arguments, **options)
    precisions = {name: series[name] for name in ("depth", "error_bars") if name in series.coords}
    return Data.of(series, t=series["t"], **precisions)


def given(*arguments, **options):
    return as_data(*arguments, **options)[0]


both = pytest.mark.parametrize("way", [given, read])


def as_array(frame):
    return xr.DataArray(frame.to_numpy(), {"t": frame.index.rename("t"), "series": frame.columns})


CONTAINERS = [
    lambda frame: frame,
    lambda frame: frame.astype("Float64"),
    lambda frame: frame.astype(object).where(frame.notna(), pd.NA),
    as_array,
    lambda frame: as_array(frame).T,
]


@pytest.mark.parametrize("seed", range(60))
def test_any_container_in_any_order_gives_the_same_data(seed):
    rng = np.random.default_rng(seed)
    names, count = ["a", "b", "c"][: rng.integers(1, 4)], rng.integers(3, 12)
    t = np.append(0, rng.integers(1, 5, count - 1).cumsum())
    clock = [*CLOCKS.values()][seed % len(CLOCKS)]
    index = clock(DATES[0] + pd.to_timedelta(t, "D"))
    y, depth, bars = rng.uniform(1, 9, (3, len(names), count))
    y[1:, rng.integers(count)] = np.nan
    order = [np.arange(count), np.arange(count)[::-1], rng.permutation(count)][seed % 3]

    def held(values, rows, columns):
        frame = pd.DataFrame(values.T, index, names).iloc[rows][columns]
        return CONTAINERS[rng.integers(len(CONTAINERS))](frame)

    x = held(y, order, names)
    labelled = held(bars, rng.permutation(count), list(rng.permutation(names)))
    plain = depth[:, order] if getattr(x, "dims", "t")[0] == "series" else depth[:, order].T
    for way in (given, read):
        data = way(x, depth=plain, error_bars=labelled)
        assert_array_equal(data.t, t)
        assert_array_equal(data.gaps, np.diff(t))
        assert_array_equal(data.y, y)
        for found, expected in ((data.depth, depth), (data.error_bars, bars)):
            assert_array_equal(found[data.present], expected[~np.isnan(y)])


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_times_given_apart_count_in_days(clock):
    times = clock(DATES)
    for t in (times, pd.Series(times), list(times), np.asarray(times)):
        data, labels = as_data(Y, t=t)
        assert_array_equal(data.t, T)
        assert any("in days" in note for note in labels.notes) == (times.dtype.kind not in "fi")


@both
def test_dates_as_text(way):
    series = pd.Series(Y, DATES.strftime("%Y-%m-%d"))
    assert_array_equal(way(series[::-1]).t, T)
    with pytest.raises(InputError, match="not evenly spaced"):
        way(series, dt=1)


def test_numbers_that_spell_dates():
    series = pd.Series(
        X[0, :30], pd.period_range("2001-01", periods=30, freq="M").strftime("%Y%m").astype(int)
    )
    for way in (given, read):
        assert_array_equal(way(series, dt=1).t, np.arange(30))
    with pytest.warns(ReadingWarning, match="look like dates"):
        assert_array_equal(given(series).t, series.index)


@both
def test_masks_and_na_are_missing_points(way):
    expected = np.where([[0, 1, 0], [0, 0, 1]], np.nan, [[1, 2, 3], [4, 5, 6]])
    masked = np.ma.array([[1, -9, 3], [4, 5, -9]], mask=np.isnan(expected))
    lists = [[1, pd.NA, 3], [4, 5, None]]
    for x in (masked, list(masked), (masked[0], lists[1]), lists):
        assert_array_equal(way(x, dt=1).y, expected)
    with pytest.raises(InputError, match="is nan"):
        way(np.ones((2, 3)), dt=1, error_bars=list(masked))


@both
@pytest.mark.parametrize(
    "x",
    [
        pd.Series(Y, T),
        pd.Series(Y, DATES),
        pd.DataFrame({"a": Y, "b": Y}, pd.Index(T.astype(int), name="t")),
        xr.DataArray(Y, {"t": T}),
        pd.Series([1, 2, np.nan, 4, 3, 5]).dropna(),
        [pd.Series(Y, T), pd.Series(Y, T)],
    ],
)
def test_a_step_is_refused_beside_uneven_times(way, x):
    with pytest.raises(InputError, match=r"not evenly spaced: steps run from 1 to [23]"):
        way(x, dt=1)


@both
@pytest.mark.parametrize(
    "index",
    [
        range(6),
        range(10, 22, 2),
        np.arange(1990, 1996),
        pd.date_range("2020-01-01", periods=6, freq="MS"),
        np.round(np.arange(6) / 3, 2),
        list("uvwxyz"),
    ],
)
def test_a_step_replaces_even_times_and_other_labels(way, index):
    data = way(pd.DataFrame({"a": Y, "b": Y}, index), dt=0.1)
    assert_array_equal(data.y, [Y, Y])
    assert_allclose(data.t, 0.1 * np.arange(6))
    assert set(given(pd.Series(Y, index), dt=0.1).gaps) == {0.1}


@both
def test_what_filtering_and_sorting_leave_of_row_numbers(way):
    assert_array_equal(way(pd.Series(X[0, :12])[2::2]).t, [2, 4, 6, 8, 10])
    frame = pd.DataFrame({"a": X[0, :7], "b": X[1, :7]}).drop(index=2)
    with pytest.warns(ReadingWarning, match="taken for row numbers"):
        assert_array_equal(way(frame, dt=1).y, frame.T)
    with pytest.warns(
        ReadingWarning, match="sorted by their index" if way is read else "row numbers"
    ):
        assert_array_equal(way(pd.Series(Y)[::-1], dt=1).y, [Y if way is read else Y[::-1]])
    with pytest.raises(InputError, match="time"):
        way(pd.DataFrame({"a": Y, "b": Y})[1:])


def test_repeats_come_in_the_same_order_both_ways():
    series = pd.Series(Y, [4.0, 3, 3, 1, 0, 0])
    for data in (given(series, depth=2 * Y), read(series, depth=2 * Y, repeated="keep")):
        assert_array_equal(data.y, [Y[::-1]])
        assert_array_equal(data.depth[0], 2 * data.y)
    with pytest.raises(InputError, match="remove repeats"):
        autocorrelation(series)


def test_labels_are_kept():
    cube = xr.DataArray(X[:, :8].reshape(2, 6, 4), {"site": ["u", "v"], "t": T}, ("site", "t", "n"))
    data, labels = as_data(cube[:, ::-1], error_bars=cube.values[:, ::-1], depth=1)
    assert labels[:2] == (("site", "n"), (2, 4))
    assert list(labels.coords) == ["site"]
    assert labels.notes == ("The points were sorted by time.",)
    assert_array_equal(data.y[5], cube[1, :, 1])
    assert_array_equal(data.error_bars, data.values)
    assert data.depth is None
    labels = as_data(pd.DataFrame({"b": Y, "a": Y}, T))[1]
    assert (labels.shape, list(labels.coords["series"].values)) == ((2,), ["b", "a"])
    assert as_data(pd.Series(Y, T))[1][:4] == ((), (), {}, ())
    assert as_data([pd.Series(Y)] * 2, dt=1)[1][:4] == (("series",), (2,), {}, ())


def test_times_given_apart_follow_labels_and_a_plain_array_is_not_sorted():
    frame = pd.DataFrame({"t": T, "x": Y})
    assert_array_equal(given(frame["x"][::-1], t=frame["t"]).y, [Y])
    with pytest.raises(InputError, match="Sort the times"):
        as_data(Y, t=T[::-1])
    with pytest.raises(InputError, match="not finite"):
        as_data(pd.Series(Y, DATES.where(T != 4)), dt=1)
    with pytest.raises(InputError, match="Months and years"):
        as_data(Y, t=np.arange(6).astype("timedelta64[M]"))
    with pytest.raises(InputError, match="unequal length"):
        as_data(Y, t=[[0, 1], [2]])
    assert np.isposinf(given([1, np.inf, 2], dt=1).y[0, 1])


def test_a_likelier_dimension_of_time_is_named():
    with pytest.warns(ReadingWarning, match="If it is 'date'"):
        assert as_data(xr.DataArray(X[:, :3], dims=("date", "site")), dt=1)[1].dims == ("date",)


def test_arrays_do_not_load_the_reader():
    code = (
        "import sys; from sweeps.io.containers import as_data; as_data([1, 2, 3], 1); "
        "sys.exit('sweeps.io.tables' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
