"""Depths and error bars stay with their points. Here each is a tenth of its value."""

import numpy as np
import pandas as pd
import pytest
import typer
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import sweeps
from sweeps import InputError, read_series
from sweeps.cli.reading_options import with_reading_options
from sweeps.io.containers import as_data
from tests.sweeps.io.support import X, lines, quiet, refusal, saved, warned

T = np.array([0.0, 1, 2, 4, 7, 8])
DATES = pd.Timestamp("2021-03-25") + pd.to_timedelta(T, "D")
WIDE = pd.DataFrame({"a": X[0, :6], "b": X[1, :6]}, pd.Index(T, name="t"))
MIXED = WIDE.iloc[[3, 0, 5, 1, 4, 2]]
LONG = MIXED.melt(var_name="id", value_name="x", ignore_index=False).reset_index()
LONG = LONG.sample(frac=1, random_state=0)
MONTHS = pd.DataFrame(
    X[:4, :12],
    pd.Index([2003, 2001, 2002, 2000], name="year"),
    pd.date_range("2000", periods=12, freq="MS").strftime("%b"),
)
TABLE = WIDE.join(WIDE.add_prefix("e") / 10).reset_index()
ARRAY = xr.DataArray(MIXED, dims=("t", "site"))
A = MIXED["a"]


def assert_follows(series, name="error_bars"):
    measured = series.notnull().values
    assert measured.any()
    assert_allclose(series[name].values[measured], series.values[measured] / 10)


BOTH_WAYS = {
    "plain": (A, A.to_numpy()),
    "list": (A, list(A)),
    "series": (A, WIDE["a"]),
    "more labels": (A[:4], WIDE["a"]),
    "no label for a missing point": (A.where(A.index != 2), WIDE["a"].drop(2)),
    "its own column": (A, WIDE[["b", "a"]]),
    "a lone column": (MIXED[["a"]], WIDE[["a"]].add_prefix("error ")),
    "frame": (MIXED, WIDE[["b", "a"]]),
    "frame, transposed": (MIXED, WIDE.T),
    "own shape": (MIXED, MIXED.to_numpy()),
    "own shape, square": (MIXED[:2], MIXED[:2].to_numpy()),
    "a row per series": (MIXED, MIXED.to_numpy().T),
    "list of series": (MIXED, [WIDE["a"], WIDE["b"][::-1]]),
    "array beside frame": (MIXED, xr.DataArray(WIDE, dims=("t", "series"))),
    "frame beside array": (ARRAY, WIDE[["b", "a"]]),
    "array": (ARRAY, ARRAY.sortby("t").T[::-1]),
    "own shape of an array": (ARRAY, ARRAY.values),
    "zones": (
        WIDE.set_axis(DATES.tz_localize("UTC"))[::-1],
        WIDE.set_axis(DATES.tz_localize("UTC").tz_convert("Asia/Tokyo")),
    ),
}


@pytest.mark.parametrize(("x", "tenfold"), BOTH_WAYS.values(), ids=BOTH_WAYS)
@pytest.mark.parametrize("name", ["depth", "error_bars"])
def test_both_ways_match_the_points(x, tenfold, name):
    given = {name: [e / 10 for e in tenfold] if isinstance(tenfold, list) else tenfold / 10}
    assert_follows(quiet(x, **given), name)
    data, _ = as_data(x, **given)
    assert_allclose(getattr(data, name)[data.present], data.values[data.present] / 10)


LAYOUTS = {
    "long, plain": (LONG, LONG["x"].to_numpy(), {}),
    "long, by row": (LONG, LONG["x"].sort_index(), {}),
    "long, filtered": (LONG[LONG["t"] != 2], LONG["x"].sort_index(), {}),
    "long, by two levels": (LONG.set_index(["id", "t"]), WIDE.unstack(), {"series": "id"}),
    "long, as the result": (LONG, WIDE, {}),
    "column of times, by time": (MIXED.reset_index(), WIDE, {}),
    "column of times, values' shape": (MIXED.reset_index(), MIXED.to_numpy(), {}),
    "column of times, whole shape": (MIXED.reset_index(), MIXED.reset_index().to_numpy(), {}),
    "chosen values": (TABLE[::-1], WIDE[["b", "a"]].to_numpy()[::-1], {"value": ["b", "a"]}),
    "dropped row": (A.where(A.index != 2), A.to_numpy(), {}),
    "transposed": (WIDE[::-1].T, WIDE.T[::-1], {}),
    "transposed, plain": (WIDE[::-1].T, WIDE[::-1].T.to_numpy(), {}),
    "months": (MONTHS, MONTHS.sort_index(), {}),
    "samples": (
        WIDE.T.set_axis(list("uvwxyz"), axis=1),
        WIDE.T.to_numpy(),
        {"samples": dict(zip("uvwxyz", T[::-1], strict=True))},
    ),
    "dates, by the days of the result": (
        WIDE.set_axis(DATES)[::-1].reset_index(),
        xr.DataArray(WIDE, dims=("t", "series")),
        {},
    ),
    "step": (
        pd.Series(X[0, :4], [3.0, 2, 1, 0]),
        pd.Series(X[0, :4], [3.0, 2, 1, 0])[::-1],
        {"dt": 5},
    ),
    "several, one frame": ([A, WIDE["b"][::-1]], WIDE, {}),
    "several, a row each": ([A, WIDE["b"][::-1]], np.array([A, WIDE["b"][::-1]]), {}),
    "prepared": (MIXED, MIXED.to_numpy(), {"start": 1, "select": "b", "min_points": 2}),
}


@pytest.mark.parametrize(("x", "tenfold", "options"), LAYOUTS.values(), ids=LAYOUTS)
def test_the_reader_carries_them_through_every_layout(x, tenfold, options):
    assert_follows(quiet(x, error_bars=tenfold / 10, **options))


def test_several_sources_of_different_lengths():
    sources = [A, WIDE["b"][:0:-1]]
    assert_follows(quiet(sources, error_bars=[each.to_numpy() / 10 for each in sources]))
    assert_follows(quiet(sources, error_bars=[each.sort_index() / 10 for each in sources]))


def test_series_that_were_read_keep_theirs_in_any_order():
    assert_follows(quiet(read_series(MIXED, error_bars=WIDE / 10)[:, ::-1]))


@pytest.mark.parametrize("rule", ["mean", "sum", "first", "last", "keep"])
def test_repeats_are_merged_as_those_of_a_column(rule):
    frame = pd.DataFrame({"t": [2, 1, 0, 1], "x": [5, 2, 1, 6], "e": [2, 3, 1, 4]})
    expected = quiet(frame, error_bars="e", repeated=rule)["error_bars"]
    for bars in (frame["e"][::-1], frame["e"].to_numpy()):
        found = quiet(frame[["t", "x"]], error_bars=bars, repeated=rule)
        assert_array_equal(found["error_bars"], expected)


def test_one_label_for_merged_rows_is_that_of_their_point():
    depth = xr.DataArray([3, 4, 5], {"t": [0.0, 1, 2]})
    found = quiet(pd.Series([5, 2, 1, 6], [2.0, 1, 0, 1]), depth=depth, repeated="sum")
    assert_array_equal(found["depth"], [[3, 4, 5]])


@pytest.mark.parametrize("way", [as_data, read_series])
@pytest.mark.parametrize(
    ("x", "bars", "message"),
    [
        (A, WIDE["a"].drop(4), "has no label '4.0'"),
        (A, WIDE["a"].set_axis(T + 0.5), "has no label"),
        (A, WIDE["a"].set_axis(DATES), "has no label"),
        (MIXED, WIDE.rename(columns={"b": "c"}), "has no label 'b'"),
        (MIXED, WIDE[["a"]], "has no label 'b'"),
        (MIXED, [WIDE["a"], WIDE["b"].set_axis(T + 1)], "has no label"),
        (A, pd.concat([A, A[:1]]), "label '4.0' more than once"),
        (A.set_axis(np.arange(6.0)[::-1]), A.reset_index(drop=True), "row numbers or times"),
        (A, A.to_numpy()[:4], r"shape \(4,\)"),
        (A, pd.Series([1.0, 2]), "2 entries for 6"),
        (ARRAY, xr.DataArray(np.ones((6, 2, 2)), dims=("t", "u", "v")), "dimensions"),
        (A, [[1, 2], [3]], "rows of equal length"),
    ],
)
def test_labels_that_are_missing_or_ambiguous_are_refused(way, x, bars, message):
    with pytest.raises(InputError, match=message):
        way(x, error_bars=bars)


def test_a_missing_row_label_is_not_looked_for_among_the_times():
    assert "has no label '11'" in refusal(LONG, error_bars=LONG["x"].drop(11))


def test_row_numbers_beside_times_go_by_order_and_say_so():
    x, bars = WIDE["a"].set_axis(DATES)[::-1], pd.Series(WIDE["a"].to_numpy()[::-1] / 10)
    assert_follows(warned(x, "taken in the order of the values", error_bars=bars))
    data, labels = as_data(x, error_bars=bars)
    assert_allclose(data.error_bars, data.values / 10)
    assert "taken in the order of the values" in labels.notes[-1]


def test_a_plain_array_of_values_has_its_times_for_labels():
    data, _ = as_data(WIDE["a"].to_numpy(), t=T, error_bars=A / 10)
    assert_allclose(data.error_bars, data.values / 10)


def test_beside_a_file(tmp_path):
    dated = WIDE.set_axis(DATES.rename("date"))
    path, bars = saved(tmp_path, dated[::-1].to_csv()), WIDE.to_numpy().T / 10
    assert_follows(warned(path, "in the order of the result", error_bars=bars))
    assert_follows(quiet(path, error_bars=dated[["b", "a"]][::-1] / 10))
    assert_array_equal(quiet(path, error_bars=0.5)["error_bars"], 0.5)
    assert_follows(quiet(saved(tmp_path, dated.to_csv()), error_bars=bars))


def test_a_fit_does_not_depend_on_the_order_of_the_rows():
    y = sweeps.simulate("OU", {"mu": 2, "k": 1, "D": 1}, dt=0.2, M=40, seed=1)[0].to_series()
    bars = np.linspace(0.02, 1, 40)
    expected = sweeps.fit("OU", y, observation="normal", error_bars=bars)["estimate"]
    for given in (bars[::-1], pd.Series(bars, y.index)):
        fits = sweeps.fit_measured("OU", y[::-1], error_bars=given, verdict=False, workers=1)
        assert_allclose(fits["estimate"].squeeze(), expected, rtol=1e-6)


def test_columns_are_paired_with_the_values(tmp_path):
    path = saved(tmp_path, TABLE.to_csv(index=False))
    for source in (path, TABLE, TABLE.set_index("t").to_xarray()):
        assert_follows(quiet(source, value=["b", "a"], error_bars=["eb", "ea"]))
        assert_follows(quiet(source, depth=["ea", "eb"]), "depth")
        assert "once for each --value" in refusal(source, value="a", error_bars=["ea", "eb"])
    assert_follows(quiet(TABLE.set_index("t").T, layout="transposed", error_bars=["ea", "eb"]))
    assert_array_equal(
        quiet(path, value=["a", "b"], error_bars=["ea"])["error_bars"], [TABLE.ea] * 2
    )
    assert "names no column" in refusal(path, depth=["total", "ea"])
    long = saved(tmp_path, lines("t,id,a,b,ea,eb", "1,u,10,20,1,2", "0,u,30,40,3,4"))
    assert_follows(quiet(long, series="id", value=["a", "b"], error_bars=["ea", "eb"]))


def test_repeated_flags():
    app, seen = typer.Typer(), {}

    @app.command()
    @with_reading_options
    def command(*, reading, preparing):
        seen.update(reading)

    CliRunner().invoke(app, "--error-bars ea --error-bars eb --depth 20 --sheet 2")
    assert (seen["error_bars"], seen["depth"], seen["sheet"]) == (["ea", "eb"], "20", "2")
    assert seen["samples"] is None
    for flag in ("--samples", "--sheet"):
        assert "Give it once" in str(CliRunner().invoke(app, f"{flag} u {flag} v").exception)


def test_columns_with_names_of_their_own_go_by_their_order_and_say_so():
    data, labels = as_data(MIXED, error_bars=WIDE.add_suffix("_err"))
    assert_array_equal(data.error_bars, data.values)
    assert any("order of the values" in note for note in labels.notes)
