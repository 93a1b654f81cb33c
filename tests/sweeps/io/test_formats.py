"""Files as the tools of each field write them: their headers, comments and containers."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.sweeps.io.support import (
    FILES,
    X,
    advised,
    dates_of,
    lines,
    names_of,
    quiet,
    refusal,
    saved,
    table,
    warned,
)

T = np.arange(20) / 2
BODY = lines(*zip(T, X[0], X[1], strict=False), sep="  ")
DAYS = pd.date_range("2023-01-02", periods=20)
MONTHS = pd.date_range("2001-01-01", periods=20, freq="MS")
ISO = DAYS.strftime("%F")

COMMENTED = {
    "PLUMED": "#! FIELDS time a b\n#! SET min_a -pi\n#! SET max_a pi\n" + BODY,
    "PLUMED, resumed": "#! FIELDS time a b\n" + BODY.replace("\n5.0", "\n#! FIELDS time a b\n5.0"),
    "GROMACS": "# Created by gmx energy, run 3\n#\n" * 300
    + '@    title "Energies"\n@    xaxis  label "Time (ps)"\n@    yaxis  label "(kJ/mol)"\n'
    + '@TYPE xy\n@ view 0.15, 0.15, 0.75, 0.85\n@ legend on\n@ s0 legend "a"\n@ s1 legend "b"\n'
    + BODY
    + "&\n",
    "LAMMPS": "# Time-averaged data for fix 1\n# TimeStep a b\n" + BODY,
    "a rule beneath": "# time a b\n# ----------\n\n" + BODY,
    "units beneath": "# time a b\n# (s) (mV) (mV)\n" + BODY,
    "a list": "# Columns: time, a, b\n# Made last night\n" + BODY,
    "a line each": "# Column 1: time\n# Column 2: a\n# Column 3: b\n" + BODY,
    "a unit with a blank": "# time (s)  a  b\n" + BODY,
    "the same, uncommented": "time (s) a b\n" + BODY,
    "names of two words": "elapsed time   a   b\n" + BODY,
    "no blank after the mark": "#time a b\n" + BODY,
    "MATLAB": "% time a b\n" + BODY,
}


@pytest.mark.parametrize("name", COMMENTED)
def test_headers_in_comments(tmp_path, name):
    data = quiet(saved(tmp_path, COMMENTED[name]))
    assert names_of(data) == ["a", "b"]
    assert_array_equal(data["t"], T)
    assert_array_equal(data, X[:2, :20])


def test_colvar():
    data = quiet(FILES / "colvar.dat")
    assert names_of(data) == ["d1", "d2"]
    assert_array_equal(data["t"], np.arange(30) / 2)
    assert data[0, 0] == 2.506494


def test_a_header_of_too_many_words_does_not_shift_the_names(tmp_path):
    data = warned(saved(tmp_path, "lab clock time a b\n" + BODY), "5 words for 3 columns")
    assert_array_equal(data["t"], T)


def test_yfinance():
    assert names_of(quiet(FILES / "yfinance.csv")) == ["Close", "High", "Low", "Open", "Volume"]
    assert_array_equal(
        quiet(FILES / "yfinance.csv", time="Date", value="Close")[0, :2], [15.62, 20.23]
    )


@pytest.mark.parametrize("merged", [False, True])
def test_a_header_of_two_levels(tmp_path, merged):
    top = "Price,Close,,Open," if merged else "Price,Close,Close,Open,Open"
    path = saved(tmp_path, lines(top, "Ticker,AB,CD,AB,CD") + table("Date,,,,", ISO, *X[:4]))
    assert names_of(quiet(path)) == ["Close:AB", "Close:CD", "Open:AB", "Open:CD"]
    assert_array_equal(quiet(path, value="Close"), X[:2, :20])
    assert_array_equal(quiet(path, value="CD"), X[[1, 3], :20])
    assert_array_equal(quiet(path, value="Open:AB"), X[2:3, :20])


@pytest.mark.parametrize(
    "names", [("POSITION_T", "TRACK_ID", "POSITION_X"), ("T", "Track ID", "X")]
)
def test_trackmate(names):
    options = dict(zip(("time", "series", "value"), names, strict=True))
    data = quiet(FILES / "trackmate_untracked.csv", **options)
    assert data.shape == (2, 20)
    assert_allclose(data["t"], np.arange(20) / 20)
    assert data[0, 6] == 5.4686
    assert "skipped 1 row with no 'Track ID'" in data.notes


def test_names_written_once_above_their_rows_are_not_taken_for_untracked(tmp_path):
    names = ["a", "", "", "b", "", ""]
    path = saved(tmp_path, table("id,t,x", names, [0, 1, 2] * 2, X[0]))
    assert "line 3 has a value but no series name" in refusal(path, series="id")


DATED = {
    "FRED": (table("observation_date,x", ISO, X[0]) + "2023-01-22,.\n", DAYS),
    "ERDDAP": ("time,x\n" + table("UTC,degree_C", ISO + "T00:00:00Z", X[0]), DAYS),
    "Campbell": (
        '"TOA5","mast","CR1000","1234","CR1000.Std.32","CPU:a.CR1","5678","Daily"\n'
        '"TIMESTAMP","RECORD","x"\n"TS","RN","Deg C"\n'
        + table('"","","Avg"', ISO + " 00:00:00", range(20), X[0]),
        DAYS,
    ),
    "NDBC": (
        "#YY  MM DD hh mm x\n"
        + table("#yr  mo dy hr mn m/s", DAYS.strftime("%Y %m %d 00 00"), X[0], sep=" "),
        DAYS,
    ),
    "NOAA GML": (
        "# Monthly means\n"
        + table(
            "year,month,decimal date,x",
            MONTHS.year,
            MONTHS.month,
            np.round(MONTHS.year + (MONTHS.month - 0.5) / 12, 4),
            X[0],
        ),
        MONTHS,
    ),
    "CPC, without a header": (
        lines(*zip(MONTHS.strftime("%Y %m"), X[0], strict=False), sep=" "),
        MONTHS,
    ),
    "SDMX": (
        table(
            "DATAFLOW,LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
            ["ESTAT:UNE(1.0),15/02/24 23:00:00,AT"] * 20,
            MONTHS.strftime("%Y-%m"),
            X[0],
            [""] * 19 + ["p"],
        ),
        MONTHS,
    ),
}


@pytest.mark.parametrize("name", DATED)
def test_files_of_agencies_and_loggers(tmp_path, name):
    text, dates = DATED[name]
    data = quiet(saved(tmp_path, text))
    assert_array_equal(dates_of(data), dates)
    assert_array_equal(data, X[:1, :20])
    assert names_of(data)[0] in ("x", "OBS_VALUE", "column 3")


def test_eurostat_and_the_world_bank(tmp_path):
    text = lines(
        ["freq,unit,geo\\TIME_PERIOD", "2001M04 ", "2001M03 ", "2001M02 ", "2001M01 "],
        ["M,PC,AT", "4.5 p", "4.25 ", ": ", "4.1 b"],
        ["M,PC,BE", "7.5 ", ": c", "7.3 e", "7.2 "],
        ["M,PC,CZ", "2.5 ep", "2.2 ", "2.3 ", "2.4 "],
        sep="\t",
    )
    expected = [[4.1, np.nan, 4.25, 4.5], [7.2, 7.3, np.nan, 7.5], [2.4, 2.3, 2.2, 2.5]]
    assert_array_equal(quiet(saved(tmp_path, text)), expected)
    header = ["Country Name", "Country Code", *(f"{y} [YR{y}]" for y in range(1990, 1994))]
    text = lines(
        header, "Aruba,ABW,1,..,3,2", "Chad,TCD,5,4,6,7", ",,,,,", "Last Updated: 12/16/2024"
    )
    data = quiet(saved(tmp_path, text))
    assert names_of(data) == ["Aruba", "Chad"]
    assert_array_equal(data["t"], range(1990, 1994))


def test_three_decimals_are_judged_within_their_column(tmp_path):
    data = quiet(FILES / "doy_three_decimals.tsv")
    assert_array_equal(data["t"], range(0, 300, 10))
    assert data[0, 0] == 17.04
    path = saved(tmp_path, "t;a;b\n0;1.234;817\n1;2.150;640\n2;1.900;905\n")
    assert quiet(path, **advised(warned(path, "to have decimals").notes))[0, 0] == 1234


def test_a_guessed_code_page_is_announced(tmp_path):
    path = saved(tmp_path, table("t,łoś", T, X[0]).encode("cp1250"))
    warned(path, "guessed to be cp1252.*--encoding")
    assert names_of(quiet(path, encoding="cp1250")) == ["łoś"]


@pytest.mark.parametrize("index", [False, True])
def test_parquet(tmp_path, index):
    frame = pd.DataFrame({"day": [*DAYS.date] * 2, "id": np.repeat(["a", "b"], 20), "x": X[0, :40]})
    (frame.set_index(["id", "day"]) if index else frame).to_parquet(tmp_path / "x")
    data = quiet(tmp_path / "x")
    assert_array_equal(dates_of(data), DAYS)
    assert_array_equal(data, X[0, :40].reshape(2, 20))
    assert "damaged Parquet" in refusal(saved(tmp_path, (tmp_path / "x").read_bytes()[:200]))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf(tmp_path, form):
    x = np.where(np.arange(20) == 3, np.nan, X[:2, :20])
    variables = {
        "sst": (("time", "station"), x.T),
        "time_bnds": (("time", "nv"), np.zeros((20, 2))),
        "height": ("station", [3.0, 4.0]),
        "crs": 0,
    }
    packed = {"sst": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -9999}}
    dataset = xr.Dataset(variables, {"time": DAYS, "station": ["a", "b"]})
    dataset.to_netcdf(tmp_path / "x", format=form, encoding=packed)
    raw = (tmp_path / "x").read_bytes()
    for path in (tmp_path / "x", saved(tmp_path, gzip.compress(raw))):
        data = quiet(path)
        assert names_of(data) == ["sst:a", "sst:b"]
        assert_array_equal(dates_of(data), DAYS)
        assert_allclose(data, x)
    assert "not a readable netCDF" in refusal(saved(tmp_path, raw[:100]))


@pytest.mark.parametrize(
    ("attrs", "step"),
    [
        ({"units": "days since 0001-01-01", "calendar": "360_day"}, 30),
        ({"units": "months since 1960-01-01"}, 30),
    ],
)
def test_netcdf_calendars_of_models(tmp_path, attrs, step):
    time = ("T", 30.0 * np.arange(20), attrs)
    xr.Dataset({"x": ("T", X[0, :20]), "e": ("T", X[1, :20])}, {"T": time}).to_netcdf(
        tmp_path / "x"
    )
    data = quiet(tmp_path / "x", error_bars="e")
    assert_allclose(np.diff(data["t"]), step)
    assert_array_equal(data["error_bars"], X[1:2, :20])


def test_netcdf_with_times_in_a_variable(tmp_path):
    xr.Dataset({"time": ("row", DAYS), "x": ("row", X[0, :20])}).to_netcdf(tmp_path / "x")
    assert_array_equal(dates_of(quiet(tmp_path / "x")), DAYS)


def test_cells_with_line_breaks(tmp_path):
    header = '"Time\n(d)","Density\nper m2","a ""b""\nc"'
    data = quiet(saved(tmp_path, table(header, range(9), X[0], X[1])))
    assert names_of(data) == ["Density per m2", 'a "b" c']
    assert_array_equal(data, X[:2, :9])
    rows = lines("taxon,2001,2002,2003", '"Parus\nmajor",5,7,6', "Sitta,1,3,2")
    assert names_of(quiet(saved(tmp_path, rows))) == ["Parus major", "Sitta"]
    faulty = table(header, range(9), [*X[0, :8], "oops"], X[1])
    assert "line 13" in refusal(saved(tmp_path, faulty))
