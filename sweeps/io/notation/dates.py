"""Dates and clock times that are written as text."""

import re
import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.errors import InputError
from sweeps.io.notation import periods, words
from sweeps.io.notation.periods import Instants, Times

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?|\.\d+)?(?:\s?[ap]m)?"
_THEN_CLOCK = rf"(?:(?:T|,?\s+){_CLOCK}\s?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
_THREE_NUMBERS = r"(\d{1,4})([-/.])\s?(\d{1,2})\2\s?(\d{4}|\d{1,2})(?!\d)"
_DAY = (
    rf"(?:{_THREE_NUMBERS}|\d{{4}}[-/]\d\d|\d\d?/\d{{4}}"
    rf"|(?:[a-z]{{3,9}},?\s)?(?:\d\d?\.?[- /]?{_MONTH}|{_MONTH}(?:\s\d\d?(?:st|nd|rd|th)?)?)"
    rf",?[- /]?\d\d(?:\d\d)?){_THEN_CLOCK}"
)
_YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)"
_GAP = r"[-_ :./]?"
_NAMED = "|".join(name for name in words.MONTHS | words.SEASONS if name.isalpha())
# A year and a part of it. Each group is a field of `periods.from_fields`.
_PERIODS = [
    rf"{_YEAR}{_GAP}M(?P<month>\d\d?)",
    rf"{_YEAR}M(?P<month>\d\d)D(?P<day>\d\d)",
    rf"{_YEAR}{_GAP}Q(?P<quarter>[1-4])",
    rf"Q(?P<quarter>[1-4]){_GAP}{_YEAR}",
    rf"{_YEAR}{_GAP}[SH](?P<half>[12])",
    rf"{_YEAR}{_GAP}W(?:k|eek)? ?(?P<week>\d\d?)",
    rf"{_YEAR}-?W(?P<week>\d\d)-?(?P<weekday>[1-7])",
    rf"W(?:k|eek)? ?(?P<week>\d\d?)[-_ ./]{_YEAR}",
    rf"{_YEAR}-(?P<day_of_year>\d{{3}})",
    rf"{_YEAR}{_GAP}(?P<month>{_NAMED})",
    rf"{_YEAR}{_GAP}(?P<month>{_NAMED}){_GAP}(?P<day>\d\d?)",
    rf"(?P<month>{_NAMED})\.?{_GAP}{_YEAR}",
]
# A year and a bare number: a month, a week, or the year in which a season ends.
_PAIR = rf"{_YEAR}[-–/:_](?P<part>\d\d?|\d{{4}})"
_DATE = re.compile(
    "|".join([_DAY, *(re.sub(r"\?P<\w+>", "?:", each) for each in [*_PERIODS, _PAIR])]),
    re.IGNORECASE,
)
_CLOCK_ONLY = re.compile(_CLOCK, re.IGNORECASE)


def is_date(cell: str) -> bool:
    """Whether the text looks like a date or a period, with or without a time of day."""
    return _DATE.fullmatch(cell) is not None


def is_clock(cell: str) -> bool:
    """Whether the text looks like a time of day, or like hours, minutes and seconds."""
    return _CLOCK_ONLY.fullmatch(cell) is not None


def to_dates(cells: pd.Series, order: str | None, source: str, name: str = "") -> Times:
    """Stripped text as instants (in UTC where it has a zone), or seasons as their first years."""
    codes, distinct = pd.factorize(cells)
    text = pd.Series(distinct, dtype=object)
    times = _year_and_number(text, name) or Times(_dates(text, order, source))
    values = pd.api.extensions.take(times.values, codes, allow_fill=True)
    short = [re.search(r"^[^:]*\d{4}", cell) is None for cell in text]
    if any(short) and values.dtype.kind == "M":
        return with_centuries(values, np.append(short, False)[codes])
    return Times(values, times.note)


def _year_and_number(text: pd.Series, name: str) -> Times | None:
    """2000/01 is a season if the next is 2001/02, and a week if such numbers run far past 12."""
    if not text.head(20).str.fullmatch(_PAIR).any():
        return None
    year, part = text.str.extract(f"^{_PAIR}$").astype(float).to_numpy().T
    ends_next_year = (part == year + 1) | (part == (year + 1) % 100)
    if ends_next_year.sum() > max(1, len(text) / 2):
        return Times(np.where(ends_next_year, year, np.nan), "as seasons, each at its first year")
    if np.isnan(year).mean() > 0.5:
        return None
    weekly = words.WEEK.fullmatch(name) or np.unique(part[part > 12]).size > 1
    field = "week" if weekly else "month"
    dates = periods.from_fields({"year": year, field: part})
    if field == "month" and np.isnan(year).any():
        return None  # months among whole dates
    return Times(dates, "as year and week" if field == "week" else "")


def _dates(text: pd.Series, order: str | None, source: str) -> Instants:
    dates = parse(text.where(text.str.match(r"\d{4}-\d\d(?!\d)")), "ISO8601")
    for pattern in _PERIODS:
        parts = text[dates.isna()].str.extract(f"^{pattern}$", flags=re.IGNORECASE).dropna()
        if len(parts):
            dates[parts.index] = from_named_fields({name: parts[name] for name in parts})
    rest = text[dates.isna()]
    # A spreadsheet shows a date that has lost its format as a serial number.
    serials = pd.to_numeric(rest, errors="coerce").astype(float)
    serials = serials[serials.between(*periods.SERIALS)]
    dates[serials.index] = periods.from_serials(serials.to_numpy())
    rest = rest[rest.str.fullmatch(_DAY, case=False).astype(bool)]
    if rest.empty:
        return dates.to_numpy()
    rest = rest.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    # Spreadsheets write a month as Jan-20, which a parser takes for the 20th of January.
    rest = rest.str.replace(rf"(?i)^({_MONTH})[- ]?(\d\d)$", r"1 \1 \2", regex=True)
    dates[rest.index] = parse(_year_first(rest, order, source), "mixed")
    return dates.to_numpy()


def from_named_fields(fields: dict[str, pd.Series]) -> Instants:
    """Dates from fields as text or numbers, in which a month or season may be a word."""
    numbers = {
        name: pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
        for name, cells in fields.items()
    }
    for name, months in (("month", 1), ("quarter", 3)):
        if name in fields and np.isnan(numbers[name]).any():
            named = fields[name].map(lambda cell: words.month_of(str(cell))).to_numpy(float)
            numbers[name] = np.where(np.isnan(named), numbers[name], (named - 1) / months + 1)
    if "month" in fields and fields["month"].dtype == object:
        # A winter that is listed after its year's autumn has its middle in the next year.
        winter = (fields["month"].str.lower() == "winter").to_numpy(bool)
        same_year = np.diff(numbers["year"]) == 0
        follows = winter[1:] & same_year & (numbers["month"][:-1] == words.SEASONS["autumn"])
        numbers["year"] += winter & follows.any()
    return periods.from_fields(numbers)


def with_centuries(dates: Instants, short: NDArray[np.bool_]) -> Times:
    """The dates, with those that were written with two-digit years in the likeliest centuries."""
    rows = np.flatnonzero(short & ~np.isnat(dates))
    if not rows.size:
        return Times(dates)
    written, moved = pd.DatetimeIndex(dates[rows]), dates.copy()
    years = periods.full_years(written.year.to_numpy(np.int64) % 100)
    shifts = years - written.year.to_numpy()
    for shift in np.unique(shifts):
        moved[rows[shifts == shift]] = written[shifts == shift] + pd.DateOffset(years=int(shift))
    return Times(moved, f"with two-digit years as {years.min()} to {years.max()}")


def parse(text: pd.Series, style: str) -> pd.Series:
    """Text in a `strptime` format or one of pandas' styles as instants, with NaT for the rest."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime(text, format=style, errors="coerce", utc=True)
    return dates.dt.tz_localize(None).astype("datetime64[us]")


def _year_first(text: pd.Series, order: str | None, source: str) -> pd.Series:
    """Dates of three numbers rewritten as year-month-day, all by the same rule."""
    parts = text.str.extract(rf"^{_THREE_NUMBERS}(.*)").dropna()
    parts = parts[parts[0].str.len() <= 2]
    if parts.empty:
        return text
    first, second, third = (parts[i].astype(int) for i in (0, 2, 3))
    if order is None:
        short_year = (parts[3].str.len() <= 2).all()
        if short_year and (parts[1] == "-").all() and first.max() <= 31 and third.max() <= 31:
            order = None
        elif first.max() > 31:
            order = "ymd"
        elif second.max() > 12 >= first.max():
            order = "mdy"
        elif second.max() <= 12 and (first.max() > 12 or (parts[1] == ".").all()):
            order = "dmy"
        elif (first == second).all():
            order = "mdy"  # 01/01 is the same day either way
    if order is None:
        raise InputError(
            f"In {source}, dates such as {text[parts.index[0]]!r} do not show whether the day or "
            "the month comes first. Give --date-order dmy, mdy or ymd."
        )
    field = dict(zip(order, (first, second, third), strict=True))
    year = field["y"].where(field["y"] > 99, field["y"] + 2000)
    month, day = (field[key].astype(str).str.zfill(2) for key in "md")
    rewritten = (year.astype(str) + "-" + month + "-" + day + parts[4]).where(field["m"] <= 12)
    return text.mask(text.index.isin(parts.index), rewritten.reindex(text.index))


def to_clock(cells: pd.Series, minutes_first: bool) -> NDArray[np.timedelta64]:
    """Text such as 13:05, 1:05:30.5 or 1:05 pm as time since midnight, else NaT.

    Two numbers are hours and minutes, unless `minutes_first`.
    """
    text = cells.str.lower().str.replace(",", ".")
    parts = text.str.extract(r"^(\d+):(\d\d(?:\.\d+)?)(?::(\d\d(?:\.\d+)?))?\s?([ap]m)?$")
    first, second, third = (parts[i].astype(float) for i in range(3))
    first = first.where(parts[3].isna(), first % 12 + 12 * (parts[3] == "pm"))
    total = 3600 * first + 60 * second + third.fillna(0)
    return periods.seconds(total.mask(third.isna() & minutes_first, total / 60))
