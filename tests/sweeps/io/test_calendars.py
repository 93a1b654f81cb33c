"""One calendar reader, for columns, headers and dates in several columns."""

import calendar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.sweeps.io.support import (
    FILES,
    X,
    across,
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

MONTHS = pd.date_range("1999-03-01", periods=30, freq="MS")
QUARTERS = pd.date_range("1999-04-01", periods=14, freq="QS")
WEEKS = pd.date_range("2020-10-05", periods=30, freq="7D")  # 2020 has a week 53
DAYS = pd.date_range("2019-12-03", periods=30, freq="5D")
HOURS = pd.date_range("2019-12-31 03:00", periods=30, freq="3h")
YEARS = pd.date_range("1955-12-31", periods=30, freq="YE")
NAMES = list(calendar.month_abbr[1:])


def spelt(dates, style):
    return [
        d.strftime(style.replace("%q", str(d.quarter)).replace("%n", str(d.month))) for d in dates
    ]


@pytest.mark.parametrize(
    ("name", "dates"),
    [
        ("two_digit_year.csv", YEARS),
        ("year_dot_month.csv", pd.date_range("2001", periods=36, freq="MS")),
        ("eurostat_months.csv", pd.date_range("2001", periods=36, freq="MS")),
        ("year_week.csv", pd.date_range("2019-09-16", periods=30, freq="7D")),
        ("ymd_columns.csv", pd.date_range("2020-11-03", periods=30, freq="5D")),
    ],
)
def test_files_with_calendars(name, dates):
    data = quiet(FILES / name)
    assert_array_equal(dates_of(data), dates)
    assert_array_equal(data, [pd.read_csv(FILES / name).iloc[:, -1]])


def test_dates_that_r_has_made_names_of():
    data = quiet(FILES / "r_checknames_dates.csv")
    assert data.attrs["origin"] == "2020-01-01"
    assert data.shape == (5, 8)
    assert_array_equal(data["t"], [0, 7, 14, 21, 31, 38, 45, 52])


STYLES = [
    *(
        (MONTHS, s)
        for s in ("%Y.%m", "%Y.%n", "%YM%m", "%Ym%n", "%Y-M%m", "%Y-%m", "%Y-%n", "%Y%m")
    ),
    *((MONTHS, s) for s in ("%Y %b", "%Y-%B", "%b %Y", "%b-%y", "%m/%Y", "%Y:%m", "%Y_%m")),
    *((QUARTERS, s) for s in ("%YQ%q", "%Y-Q%q", "Q%q %Y", "%Y.%q", "%Y%q")),
    *((WEEKS, s) for s in ("%G%V", "%G-W%V", "%GW%V", "%G-W%V-1", "%G-%V", "W%V %G")),
    *((DAYS, s) for s in ("%Y%j", "%Y-%j", "%YM%mD%d", "%d-%b-%y", "%d%b%Y", "%Y %b %d")),
    *((DAYS, s) for s in ("gut_%Y-%m-%d", "X%Y.%m.%d", "X%Y%m%d")),
    *((HOURS, s) for s in ("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S")),
    *((YEARS, s) for s in ("%m/%d/%y", "%d.%m.%y", "%d-%b-%y")),
]


@pytest.mark.parametrize(("dates", "style"), STYLES, ids=[style for _, style in STYLES])
def test_a_column_and_a_header_are_read_alike(tmp_path, dates, style):
    labels = spelt(dates, style)
    for text in (table("when,x", labels, X[0]), across("name", labels, values=X)):
        named = text.replace("when", "time")
        data = quiet(saved(tmp_path, named))
        assert_array_equal(dates_of(data), dates)
        assert_array_equal(data[0], X[0, : len(dates)])


@pytest.mark.parametrize("style", ["X%m.%d.%y", "X%Y.%m.%d.%H.%M.%S"])
def test_more_names_of_r(tmp_path, style):
    data = quiet(saved(tmp_path, across("name", spelt(DAYS, style), values=X)))
    assert_array_equal(dates_of(data), DAYS)


@pytest.mark.parametrize(
    ("dates", "style", "option"),
    [
        (DAYS, "%y%m%d", "%y%m%d"),
        (DAYS, "%d%m%Y", "%d%m%Y"),
        (DAYS, "%jof%Y", "%jof%Y"),
        (WEEKS, "%V/%G", "%V/%Y"),
        (MONTHS, "%m.%Y", "%m.%Y"),
        (MONTHS[:8], "%Y.%m", "%Y.%m"),
    ],
)
def test_a_format_settles_the_rest(tmp_path, dates, style, option):
    labels = spelt(dates, style)
    for text in (table("time,x", labels, X[0]), across("name", labels, values=X)):
        assert_array_equal(dates_of(quiet(saved(tmp_path, text), time_format=option)), dates)


def test_an_unknown_spelling_asks_for_its_format(tmp_path):
    message = refusal(saved(tmp_path, table("time,x", spelt(DAYS, "%jof%Y"), X[0])))
    assert "--time-format" in message
    assert "--missing" not in message
    assert "give a pattern" in refusal(FILES / "mmss.csv", time_format="ddmm")


@pytest.mark.parametrize(
    "times",
    [
        np.round(2001 + np.arange(36) / 12, 2),
        2001 + np.arange(30) / 10,
        2001 + np.arange(12) / 4,
        2001.1 + np.arange(12),
        np.arange(43831, 43860),
        np.arange(200000, 201000, 50),
        1.6e9 + 3600 * np.arange(20),
    ],
)
def test_numbers_that_are_no_calendar_stay_numbers(tmp_path, times):
    assert_allclose(quiet(saved(tmp_path, table("t,x", times, X[0])))["t"], times)


def test_packed_numbers_can_be_kept():
    assert warned(FILES / "year_week.csv", "jumps", time_format="number")["t"][0] == 201938


def test_serial_dates_and_unix_times(tmp_path):
    serials = (HOURS - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    path = saved(tmp_path, table("Date,x", serials, X[0]))
    assert_array_equal(dates_of(quiet(path)), HOURS)
    assert quiet(path, start=43831).identical(quiet(path, start="2020-01-01"))
    mixed = [*spelt(DAYS[:-1], "%Y-%m-%d"), (DAYS[-1] - pd.Timestamp("1899-12-30")).days]
    assert_array_equal(dates_of(quiet(saved(tmp_path, table("Date,x", mixed, X[0])))), DAYS)
    path = saved(tmp_path, table("t,x", [int(date.timestamp()) for date in HOURS], X[0]))
    assert_array_equal(dates_of(quiet(path, time_format="unix")), HOURS)


@pytest.mark.parametrize("years", [range(1900, 2021), range(2020, 1940, -1), range(1995, 2005)])
def test_two_digit_years_keep_the_order_of_the_file(tmp_path, years):
    data = quiet(saved(tmp_path, table("date,x", [f"1/1/{y % 100:02}" for y in years], X[0])))
    assert list(dates_of(data).year) == sorted(years)


def test_times_that_wrap_around(tmp_path):
    years = quiet(saved(tmp_path, table("year,x", [y % 100 for y in range(1990, 2010)], X[0])))
    assert_array_equal(years["t"], range(1990, 2010))
    path = saved(tmp_path, table("date,x", spelt(MONTHS, "%y%m"), X[0]))
    warned(path, "fall back at line 12.*%y%m")
    assert_array_equal(dates_of(quiet(path, time_format="%y%m")), MONTHS)


def test_merging_applies_to_the_years_if_no_month_repeats(tmp_path):
    path = saved(
        tmp_path, table("YR,MON,x", np.repeat([1990, 1991], 12), [*range(1, 13)] * 2, X[0])
    )
    data = warned(path, "MON", repeated="mean", value="x")
    assert_allclose(data, [X[0, :24].reshape(2, 12).mean(axis=1)])


def test_epidemiological_weeks(tmp_path):
    weeks = [*range(201448, 201454), *range(201501, 201506)]  # ISO's 2014 has only 52
    assert_array_equal(np.diff(quiet(saved(tmp_path, table("week,x", weeks, X[0])))["t"]), 7)


@pytest.mark.parametrize("style", ["{}/{:02}", "{}-{:02}", "{}–{:02}", "{0}/{2}", "{0}-{2}"])
def test_seasons_that_span_two_years(tmp_path, style):
    labels = [style.format(year, (year + 1) % 100, year + 1) for year in range(1996, 2016)]
    for text in (table("winter,x", labels, X[0]), across("name", labels, values=X)):
        assert_array_equal(quiet(saved(tmp_path, text))["t"], range(1996, 2016))
    assert_array_equal(quiet(FILES / "season.csv")["t"], range(2000, 2012))


@pytest.mark.parametrize("order", ["Winter Spring Summer Autumn", "spring summer fall winter"])
def test_seasons_of_the_year_keep_their_order(tmp_path, order):
    rows = [(year, season) for year in range(2001, 2006) for season in order.split()]
    labels = [f"{season} {year}" for year, season in rows]
    for text in (
        table("when,x", labels, X[0]),
        table("year,season,x", *zip(*rows, strict=True), X[0]),
    ):
        data = quiet(saved(tmp_path, text))
        assert_allclose(np.diff(data["t"]), 91, atol=1)
        assert_array_equal(data, X[:1, :20])


def test_two_numbers_on_a_clock(tmp_path):
    path = FILES / "mmss.csv"
    hours = warned(path, "taken as hours and minutes", time_unit="s")
    assert_allclose(np.diff(hours["t"]), 600)
    assert_allclose(np.diff(quiet(path, time_unit="s", **advised(hours.notes))["t"]), 10)
    tenths = table("time,x", [f"{t // 60:02}:{t % 60:02}.5" for t in range(0, 300, 10)], X[0])
    assert_allclose(np.diff(quiet(saved(tmp_path, tenths), time_unit="s")["t"]), 10)


@pytest.mark.parametrize(
    ("dates", "header", "style"),
    [
        (MONTHS, "year,month", "%Y,%m"),
        (MONTHS, "Month,YEAR", "%B,%Y"),
        (MONTHS, "Year,Period", "%Y,M%m"),
        (QUARTERS, "year,quarter", "%Y,Q%q"),
        (WEEKS, "year,week", "%G,%V"),
        (MONTHS, "YY,MM,DD", "%y,%m,%d"),
        (DAYS, "year,doy", "%Y,%j"),
        (DAYS, "Year,Day", "%Y,%j"),
        (DAYS, "day,month,year,doy", "%d,%m,%Y,%j"),
        (DAYS, "date,year,month", "%F,%Y,%m"),
        (HOURS, "YEAR,MO,DY,HR", "%Y,%m,%d,%H"),
        (HOURS, "year,month,day,time", "%Y,%m,%d,%H:%M:%S"),
        (HOURS, "date,hour", "%F,%H"),
        (HOURS, "Year,DOY,hhmm", "%Y,%j,%H%M"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_dates_in_several_columns(tmp_path, dates, header, style):
    data = quiet(saved(tmp_path, table(f"{header},x", spelt(dates, style), X[0])))
    assert_array_equal(dates_of(data), dates)
    assert names_of(data) == ["x"]


@pytest.mark.parametrize(
    ("dates", "style", "options"),
    [
        (DAYS, "%Y,%m,%d", {"time": ["a", "b", "c"]}),
        (DAYS, "%d,%m,%y", {"time": [3, 2, 1]}),
        (DAYS, "0,%Y,%j", {"time": ["b", "c"]}),
        (WEEKS, "0,%V,%G", {"time": ["b", "c"], "time_format": "%V %Y"}),
    ],
)
def test_time_may_be_repeated(tmp_path, dates, style, options):
    path = saved(tmp_path, table("a,b,c,x", spelt(dates, style), X[0]))
    assert_array_equal(dates_of(quiet(path, value="x", **options)), dates)


def test_a_date_that_does_not_exist_is_refused_with_its_line(tmp_path):
    text = (FILES / "ymd_columns.csv").read_text().replace("2020,11,28", "2020,11,31")
    assert "line 7: '2020 11 31'" in refusal(saved(tmp_path, text))
    path = saved(tmp_path, text.replace("2020,11,31", "2020,11,-9"))
    assert quiet(path, missing=-9).size == 29


def test_a_day_of_the_year_may_be_what_was_measured(tmp_path):
    data = quiet(
        saved(tmp_path, table("year,doy,temp", range(1990, 2010), (5 * X[0]).round(), X[1]))
    )
    assert names_of(data) == ["doy", "temp"]


@pytest.mark.parametrize("name", ["year_by_month.csv", "psl_index.data"])
def test_years_by_months(name):
    data = quiet(FILES / name)
    assert_array_equal(dates_of(data), pd.date_range("2000", periods=120, freq="MS"))
    assert_array_equal(data[0], pd.read_csv(FILES / "year_by_month.csv").values[:, 1:].ravel())
    assert quiet(FILES / name, layout="wide").shape == (12, 10)


GRID = X[0].reshape(20, 12)
ROWS = [[1990 + i, *row] for i, row in enumerate(GRID)]
UNFINISHED = [*ROWS[:-1], ROWS[-1][:4]]
GISS = ["Year", *NAMES, "J-D", "D-N", "DJF", "MAM", "JJA", "SON"]
TABLES = {
    "GISS": lines(
        "Land-Ocean: Global Means",
        GISS,
        *([*row, *row[1:7]] for row in ROWS[:-1]),
        UNFINISHED[-1] + ["***"] * 15,
    ),
    "GISS as text": lines(
        "        GLOBAL Land-Ocean Temperature Index in 0.01 deg C   base period: 1951-1980",
        "",
        "                                                                   AnnMean",
        [*GISS, "Year"],
        *([*row, *row[1:7], row[0]] for row in ROWS[:11]),
        "",
        [*GISS, "Year"],
        *([*row, *row[1:7], row[0]] for row in ROWS[11:-1]),
        UNFINISHED[-1] + ["****"] * 15 + [2009],
        [*GISS, "Year"],
        "",
        "Divide by 100 to get changes in degrees Celsius (deg-C).",
        "Multiply that result by 1.8(=9/5) to get changes in degrees Fahrenheit (deg-F).",
        "",
        "Example      --      Table Value :      40",
        "        change :    0.40 deg-C  or  0.72 deg-F",
        sep="  ",
    ),
    "PSL": lines(
        " 1990 2009",
        *ROWS[:-1],
        UNFINISHED[-1] + ["-99.990"] * 9,
        "  -99.99",
        "  Nino 3.4 mean, 5N-5S 170W-120W",
        "  1981 2010 base",
        "  https://example.org/data/indices",
        sep="  ",
    ),
    "CPC": lines(NAMES, *UNFINISHED, sep="   "),
    "Met Office": lines(
        "Areal values from gridded data",
        "Last updated 01-Apr-2009 09:31",
        ["year", *map(str.lower, NAMES), "win", "spr", "sum", "aut", "ann"],
        *([*row, *row[1:6]] for row in ROWS[:-1]),
        UNFINISHED[-1] + ["---"] * 14,
        sep="  ",
    ),
    "with statistics": lines(
        ["Station", "Year", *calendar.month_name[1:], "Annual"],
        *(["086071", *row, 1] for row in ROWS[:-1]),
        ["086071", *UNFINISHED[-1], *[""] * 10],
        ["", "Mean", *GRID.mean(axis=0), 1],
        ["", "Max", *GRID.max(axis=0), 1],
    ),
    "months by years": lines(
        ["Month", *range(1990, 2010)],
        *([name, *GRID[: 20 if i < 3 else 19, i]] for i, name in enumerate(NAMES)),
        ["Annual", *GRID.mean(axis=1)],
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_of_months_with_summaries_and_footers(tmp_path, name):
    data = quiet(saved(tmp_path, TABLES[name]))
    assert_array_equal(data, X[:1, :231])
    assert_array_equal(dates_of(data), pd.date_range("1990", periods=231, freq="MS"))


def test_water_years_quarters_and_stations(tmp_path):
    water = quiet(saved(tmp_path, lines(["WY", *NAMES[9:], *NAMES[:9]], *ROWS)))
    assert_array_equal(dates_of(water), pd.date_range("1989-10", periods=240, freq="MS"))
    pivot = pd.DataFrame(ROWS, columns=["Year", *NAMES]).sort_index(axis=1)
    assert_array_equal(quiet(pivot), X[:1])
    quarters = quiet(saved(tmp_path, lines("Year,Q1,Q2,Q3,Q4", *(row[:5] for row in ROWS))))
    assert_array_equal(quarters[0], GRID[:, :4].ravel())
    rows = ([station, *row] for station in ("north", "south") for row in ROWS)
    assert quiet(saved(tmp_path, lines(["station", "year", *NAMES], *rows))).shape == (2, 240)


def test_twelve_unnamed_columns_are_months_only_on_evidence(tmp_path):
    path = saved(tmp_path, lines(*ROWS))
    apart = warned(path, "separate series")
    assert apart.shape == (12, 20)
    assert_array_equal(quiet(path, **advised(apart.notes)), X[:1])
    smooth = np.convolve(X[0], np.ones(4), "same").round(2).reshape(20, 12)
    path = saved(tmp_path, lines(*([1990 + i, *row] for i, row in enumerate(smooth))))
    assert_array_equal(quiet(path)[0], smooth.ravel())
