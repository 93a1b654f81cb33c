import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sweeps import InputError, read_series
from sweeps.checks import gaps_between
from sweeps.io import options
from sweeps.io.preparing import each_series
from sweeps.io.series import assembly

T = [0, 0.5, 1, 2.5, 3, 4]
A = [1.25, 3.5, 2.75, 1234.5, 2.0, 4.25]
B = [-2.5, 0.125, 7.0, 1.5, -0.75, 3.0]
ROWS = [f"{t},{a},{b}" for t, a, b in zip(T, A, B, strict=True)]
CLEAN = "\n".join(["time,a,b", *ROWS]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "données.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, **options)

    return read


def assert_clean(data):
    assert_allclose(data["t"], T)
    assert_allclose(data, [A, B])


SPELLINGS = {
    "clean": CLEAN,
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.replace("a,b", "ä,é").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "   ").replace("\n", " \n "),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "grouped digits": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "blanks and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "titles": "Trap 7, run of 3 May\nExported,2024-01-31\n\n" + CLEAN,
    "units": CLEAN.replace("a,b\n", "a,b\ns,(mV),(mV)\n"),
    "comments": "# made today\n" + CLEAN.replace("\n1,", "\n# lamp off, 5, 6\n#9,9,9\n1,"),
    "commented header": "# " + CLEAN.replace(",", " "),
    "empty rows": CLEAN.replace("\n1,", "\n\n,,\n1,") + "\n\n",
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "unsorted": "\n".join(["time,a,b", *(ROWS[i] for i in (3, 0, 5, 1, 4, 2))]),
    "no header": "\n".join(ROWS),
    "repeated header": CLEAN.replace("\n1,", "\ntime,a,b\n1,"),
    "footer": CLEAN + "Total,1248.25,8.375\nSource: our own lab\n",
    "row numbers": pd.DataFrame({"time": T, "a": A, "b": B}).to_csv(),
    "row names of R": "\n".join(["time,a,b", *(f'"{i + 1}",{r}' for i, r in enumerate(ROWS))]),
    "typographic minus": CLEAN.replace("-", "−"),
    "long": "t,id,x\n"
    + "".join(f"{t},b,{b}\n{t},#a,{a}\n" for t, a, b in zip(T, A, B, strict=True)),
    "long, with a series called total": "id,t,x\n"
    + "".join(
        f"{n},{t},{x}\n" for n, xs in (("a", A), ("total", B)) for t, x in zip(T, xs, strict=True)
    ),
    "long, numbered": "x,track,t\n"
    + "".join(f"{b},2,{t}\n{a},1,{t}\n" for t, a, b in zip(T, A, B, strict=True)),
    "transposed": pd.DataFrame([A, B], index=["a", "b"], columns=T).to_csv(index_label="name"),
    "transposed, labelled": pd.DataFrame(
        [A, B], index=["a", "b"], columns=[f"SAMPLE_{t}" for t in T]
    ).to_csv(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_one_table_read_alike(read, spelling):
    assert_clean(read(SPELLINGS[spelling]))


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    delimiter=st.sampled_from([",", ";", "\t", " ", "|"]),
    comma=st.booleans(),
    title=st.booleans(),
    scale=st.sampled_from([1e-9, 1.0, 1e7]),
    seed=st.integers(0, 1000),
)
def test_written_tables_come_back(tmp_path_factory, delimiter, comma, title, scale, seed):
    rng = np.random.default_rng(seed)
    t, x = np.cumsum(rng.exponential(size=12)), scale * rng.normal(size=(2, 12))
    frame = pd.DataFrame({"u": x[0], "t": t, "v": x[1]}).sample(frac=1, random_state=seed)
    text = frame.to_csv(sep=delimiter, decimal="," if comma else ".", index=False)
    path = tmp_path_factory.getbasetemp() / "table.txt"
    path.write_text("Results\n\n" * title + text)
    data = read_series(path)
    assert_allclose(data["t"], t)
    assert_allclose(data, x)


def test_whole_numbers_with_a_blank_after_each_comma(read):
    assert_array_equal(read("t, x\n0, 5\n1, 7\n2, 6\n"), [[5, 7, 6]])


def test_the_notes_say_how_it_was_read(read):
    notes = read(SPELLINGS["titles"]).attrs["notes"]
    for part in ("utf-8", "2 lines above", "wide layout", "time in 'time'", "2 series, 12 points"):
        assert part in notes


def test_missing_cells_are_missing_points(read):
    data = read(CLEAN.replace("3.5", "").replace("7.0", "n/a").replace("2.0", "-9"), missing="-9")
    assert_array_equal(np.argwhere(np.isnan(data.values)), [[0, 1], [0, 4], [1, 2]])


@pytest.mark.parametrize("text", ["r\n0.5\n1.25\nNA\n0.75\n", 'r\n0,5\n1,25\n""\n\n0,75\n'])
def test_one_column_takes_dt(read, text):
    data = read(text, dt="1/12")
    assert_allclose(data["t"], np.arange(4) / 12)
    assert_allclose(data, [[0.5, 1.25, np.nan, 0.75]])


@pytest.mark.parametrize(
    "style",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d", "%Y-%m-%dT06:00Z"],
)
def test_dates_become_days(read, style):
    dates = pd.to_datetime(["2020-01-30", "2020-02-01", "2020-02-02", "2020-03-01"])
    data = read(
        "date\tx\n" + "".join(f"{d:{style}}\t{x}\n" for d, x in zip(dates, A, strict=False))
    )
    assert_allclose(np.diff(data["t"]), [2, 1, 28])
    assert data.attrs["origin"] == "2020-01-30"


def test_zones_and_separate_clock_columns(read):
    zoned = "t,x\n2020-03-29T01:00+01:00,1\n2020-03-29T03:00+02:00,5\n2020-03-29T04:30+02:00,2\n"
    assert_allclose(read(zoned, time_unit="h")["t"], [0, 1, 2.5])
    split = "2020-01-01 23:00:00 1\n2020-01-02 00:30:00 5\n2020-01-02 02:00:00 2\n"
    assert_allclose(read(split, time_unit="h")["t"], [23, 24.5, 26])


def test_rounded_stamps_are_restored_on_request(read):
    t, x = 95 + np.arange(3000) / 145, np.random.default_rng(0).normal(size=3000)
    text = "\n" + "".join(f"{value:.17g} {time:.5g}\n" for value, time in zip(x, t, strict=True))
    with pytest.raises(InputError, match=r"repeated time stamps.*--repeated even"):
        read(text)
    data = read(text, repeated="even")
    assert_allclose(data["t"], t, atol=1e-4)
    assert_allclose(data[0], x)
    assert_allclose(read(text, dt=2)[0], x)
    lines = text.splitlines()
    with pytest.raises(InputError, match="not rounded even steps"):
        read("\n".join(lines[:2000] + lines[2020:]), repeated="even")


@pytest.mark.parametrize(("rule", "value"), [("mean", 3), ("sum", 6), ("first", 2), ("last", 4)])
def test_repeated_stamps_are_merged_on_request(read, rule, value):
    assert_allclose(read("t,x\n0,1\n1,2\n1,4\n3,5\n", repeated=rule), [[1, value, 5]])


def test_events_are_counted_in_bins(read):
    stamps = ["01 10:00", "01 11:00", "03 09:00", "01 23:59", "02 00:00", "03 01:00"]
    text = "when,tag\n" + "".join(
        f"2020-05-{s},{g}\n" for s, g in zip(stamps, "aaabbb", strict=True)
    )
    assert_array_equal(read(text, bin="24h"), [[2, 0, 1], [1, 1, 1]])
    assert_array_equal(read("0.31\n0.1\n0.3\n0.19\n", bin=0.1), [[2, 0, 2]])


AMBIGUOUS = [
    ("u,v\n3,1\n1,7\n2,2\n", "--time", {"time": "u"}),
    ("u,v\n1,1.5\n2,7\n4,9\n7,12\n", "--time", {"time": 2}),
    ("year,day,x\n1,5,2\n2,6,1\n3,7,4\n", "--time", {"time": "DAY"}),
    ("x\n1\n3\n2\n", "--dt", {"dt": 1}),
    ("d,x\n01/02/2020,1\n02/02/2020,3\n03/02/2020,2\n", "--date-order", {"date_order": "dmy"}),
    ("t,x\n0,1\n1,2\n1,4\n5,5\n", "--repeated", {"repeated": "mean"}),
    ("t\tx\n0\t1,234\n1\t817\n2\t2,500\n", "--decimal", {"decimal": "."}),
    ("t,n,x,y\n0,a,1,2\n1,a,2,1\n0,b,3,3\n1,b,1,5\n", "--value", {"value": "y"}),
    ("t,sky,x\n0,sun,1\n1,sun,2\n2,rain,3\n3,rain,1\n", "--layout wide", {"layout": "wide"}),
    ("id,0,5,10\n7,1,2,1\n3,5,2,4\n", "--layout transposed", {"layout": "transposed"}),
    ("t,x\n0,1\n1,oops\n2,4\n3,1\n", "line 3.*--missing 'oops'", {"missing": "oops"}),
]


@pytest.mark.parametrize(("text", "message", "settled"), AMBIGUOUS)
def test_an_ambiguity_names_the_flag_that_settles_it(read, text, message, settled):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **settled).count() >= 3


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no numbers"),
        ("t,x\n", {}, "no numbers"),
        ("t,x\n0,1\n1,inf\n2,3\n", {}, "line 3.*not a finite number"),
        ("t,x\n0,1\n,2\n2,3\n", {}, "line 3 has a value but no time"),
        ("t,x\n0,1\n1,2,5\n2,3\n3,4\n", {}, "line 3 has more cells"),
        ("t a b\n0 1 2\n1 2\n2 3 1\n3 1 1\n", {}, "line 3 has 2 cells"),
        ("t,x\n0,1 mm\n1,2 mm\n2,3 cm\n", {}, "'3 cm' is not a number"),
        ("x\nabout 0.5\n1\n2\n4\n", {"dt": 1}, "line 2"),
        ("d,x\n2020-02-28,1\n2020-02-30,2\n2020-03-01,3\n", {}, "line 3.*not a date"),
        ("t,x\n0,1\n1,5\n2,3\n9,1\n", {"dt": 1}, "not evenly spaced"),
        (CLEAN, {"dt": 0}, "positive number"),
        (CLEAN, {"time": "tme"}, "Did you mean 'time'"),
        (CLEAN, {"layout": "lnog"}, "Did you mean 'long'"),
        (CLEAN, {"bin": 1e-12}, "limit"),
        (b"PK\x03\x04 broken", {}, "not a readable xlsx"),
    ],
)
def test_faults_are_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_sizes_past_the_limit_are_refused(read, tmp_path, monkeypatch):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(options.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit is 2,000,000,000"):
        read_series(tmp_path / "huge")
    monkeypatch.setattr(options, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="cells, and the limit is 10"):
        read(CLEAN)


def test_workbooks(tmp_path):
    path, frame = tmp_path / "book.xlsx", pd.DataFrame({"Time (s)": T, "a": A, "b": B})
    with pd.ExcelWriter(path) as book:
        frame.to_excel(book, sheet_name="run", startrow=2, startcol=1, index=False)
        book.sheets["run"]["A1"] = "A title"
        book.sheets["run"]["G4"] = "sampled at 2 Hz"
    assert_clean(read_series(path))
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * frame).to_excel(book, sheet_name="other", index=False)
    with pytest.raises(InputError, match="--sheet"):
        read_series(path)
    assert_clean(read_series(path, sheet="run"))


def test_several_files_keep_their_own_times(tmp_path):
    (tmp_path / "one.csv").write_text(CLEAN)
    (tmp_path / "two.csv").write_text("t,x\n0.25,5\n1,6\n7,4\n")
    data = read_series([tmp_path / "one.csv", tmp_path / "two.csv"])
    found = {name: (list(t), list(x)) for name, t, x in each_series(data)}
    assert found == {"one:a": (T, A), "one:b": (T, B), "two": ([0.25, 1, 7], [5, 6, 4])}


def test_series_without_common_times_stay_compact(monkeypatch):
    monkeypatch.setattr(assembly, "_SPARSE_CELLS", 100)
    t, x = np.random.default_rng(1).random((2, 10, 6))
    data = read_series(
        pd.DataFrame({"id": np.repeat(range(10), 6), "t": t.ravel(), "x": x.ravel()})
    )
    assert data.shape == (10, 6)
    _, times, values = list(each_series(read_series(data)))[3]
    assert_array_equal(times, np.sort(t[3]))
    assert_array_equal(values, x[3][np.argsort(t[3])])


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"a": A, "b": B}, index=T),
        pd.DataFrame({"a": A, "t": T, "b": B}).sample(frac=1, random_state=0),
        pd.DataFrame([A, B], index=["a", "b"], columns=T),
        pd.DataFrame({"a": A, "b": B}, index=pd.Timestamp(0, tz="UTC") + pd.to_timedelta(T, "D")),
        xr.DataArray([A, B], dims=("replicate", "t"), coords={"t": T}).T,
        xr.Dataset({"a": ("time", A), "b": ("time", B)}, coords={"time": T}),
        [pd.Series(A, index=T), pd.Series(B, index=T)],
    ],
)
def test_objects(data):
    assert_clean(read_series(data))


def test_plain_arrays_need_dt():
    assert_allclose(read_series([A, B], dt=2), [A, B])
    assert_allclose(read_series(pd.DataFrame(np.transpose([A, B, A])), dt=2), [A, B, A])
    with pytest.raises(InputError, match="dt="):
        read_series(np.array(A))
    with pytest.raises(InputError, match="Cannot read"):
        read_series({"a": A})


def test_only_rounding_noise_is_taken_out_of_gaps():
    assert np.unique(gaps_between(1e6 + 0.001 * np.arange(1000))).size == 1
    assert_allclose(gaps_between(np.array([0, 1, 2.0001, 5])), [1, 1.0001, 2.9999], rtol=1e-12)
