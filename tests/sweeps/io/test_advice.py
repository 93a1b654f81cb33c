"""Each flag that a message of the reader suggests gives a sound result."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sweeps import read_series
from tests.sweeps.io.support import (
    FILES,
    X,
    advised,
    lines,
    quiet,
    refusal,
    saved,
    table,
    warned,
)


def test_a_duplicated_line():
    path = FILES / "one_duplicate_row.csv"
    message = refusal(path)
    assert "Line 17 repeats line 16" in message
    assert "even" not in message
    assert_array_equal(quiet(path, **advised(message))["t"], range(1980, 2010))
    warned(path, "copies", repeated="even")


def test_one_mistyped_time_is_not_taken_for_rounding(tmp_path):
    years = [*range(1980, 1995), *range(1994, 2010)]
    message = refusal(saved(tmp_path, table("year,x", years, X[0])))
    assert "line 17" in message
    assert "--repeated even" not in message


@pytest.mark.parametrize(
    ("name", "column", "shape"),
    [("replicates.csv", "rep", (3, 16)), ("set_column.csv", "set", (3, 15))],
)
def test_a_column_that_separates_series(name, column, shape):
    message = refusal(FILES / name)
    assert advised(message) == {"series": column}
    assert "even" not in message
    assert "mean" not in message
    assert quiet(FILES / name, series=column).shape == shape
    assert warned(FILES / name, f"--series {column}", repeated="mean").shape == (1, shape[1])


def test_a_separating_column_within_series_and_with_gaps(tmp_path):
    rows = [(s, t, r) for s in "ab" for t in range(8) for r in (1, 2, 3) if (t, r) != (4, 2)]
    path = saved(tmp_path, table("strain,t,flask no,x", *zip(*rows, strict=True), X[0]))
    message = refusal(path, series="strain")
    assert "--series strain --series 'flask no'" in message
    assert quiet(path, series=["strain", "flask no"]).shape == (6, 8)


def test_replicates_can_be_kept(tmp_path):
    data = quiet(FILES / "replicates.csv", repeated="keep")
    assert_array_equal(data["t"], np.repeat(range(16), 3))
    assert_array_equal(data[0, :4], [2.22, 2.03, 2.66, 2.436])
    assert read_series(data) is data
    path = saved(tmp_path, lines("id,t,x", "a,0,1", "a,1,2", "a,1,3", "b,0,4", "b,0,5", "b,1,6"))
    uneven = quiet(path, series="id", repeated="keep")
    assert_array_equal(uneven["t"], [0, 0, 1, 1])
    assert_array_equal(uneven, [[1, np.nan, 2, 3], [4, 5, 6, np.nan]])


def test_runs_that_follow_each_other(tmp_path):
    path = saved(tmp_path, table("t,x", [*range(20), *range(15, 40)], X[0]))
    message = refusal(path)
    assert "start again at line 22" in message
    assert "mean" not in message
    assert_array_equal(quiet(path, repeated="last")[0], [*X[0, :15], *X[0, 20:45]])


def test_a_fill_value():
    path = FILES / "fill_999.csv"
    data = quiet(path, **advised(warned(path, "-999 occurs 2 times").notes))
    assert data.count() == 38
    assert data.min() == 8.61


@pytest.mark.parametrize(
    "fill", ["-99.99", "-9999.0", "-9", "-999.9", "9999", "99.0", "1e20", "9.96921e36", "-32768"]
)
@pytest.mark.parametrize("centre", [0, 20])
def test_fill_values_are_named(tmp_path, fill, centre):
    values = [*np.round((X[0, :30] - 20) / 10 + centre, 3)]
    values[7] = fill
    path = saved(tmp_path, table("t,x", range(30), values))
    assert quiet(path, **advised(warned(path, "occurs 1 time").notes)).count() == 29


def test_fill_values_in_single_precision():
    x = X[:1].astype(np.float32)
    x[0, 3] = -99.99
    assert quiet(x, dt=1, **advised(warned(x, "-99.99", dt=1).notes)).count() == 239


def test_true_nines_are_no_fill_values():
    rng = np.random.default_rng(0)
    sparse = rng.negative_binomial(0.05, 0.002, size=(3000, 20))
    assert (sparse.max(axis=1) == 99).any()
    quiet(sparse, dt=1)
    quiet([[3, 5, 99, 60, 80, 41], [-9, -4, 3, 8, -2, 0]], dt=1)


def test_the_logarithm_of_zero():
    path = FILES / "log_minus_inf.csv"
    assert "--missing=-inf" in refusal(path)
    assert quiet(path, missing="-inf").count() == 47


def test_a_second_table_is_not_taken_for_missing_values(tmp_path):
    monthly = table("month,a,b", [*range(192701, 192713), *range(192801, 192813)], X[0], X[1])
    yearly = table("year,a,b", [1927, 1928], X[2], X[3])
    message = refusal(saved(tmp_path, f"{monthly}\nAnnual means\n{yearly}"))
    assert "line 27" in message
    assert "cut the file there" in message
    assert "--missing" not in message
