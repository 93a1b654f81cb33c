"""Dates, clock times and numbered labels, as times."""

import re
import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.errors import InputError

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[ap]m)?"
_THEN_CLOCK = rf"(?:(?:T|,?\s+){_CLOCK}\s?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
_THREE_NUMBERS = r"(\d{1,4})([-/.])\s?(\d{1,2})\2\s?(\d{4}|\d{1,2})(?!\d)"
_DATE = re.compile(
    rf"(?:{_THREE_NUMBERS}|\d{{4}}[-/]\d\d|\d\d?/\d{{4}}|\d{{4}}[- ]?Q[1-4]"
    rf"|(?:[a-z]{{3,9}},?\s)?(?:\d\d?\.?[- /]?{_MONTH}|{_MONTH}(?:\s\d\d?(?:st|nd|rd|th)?)?)"
    rf",?[- /]?\d\d(?:\d\d)?){_THEN_CLOCK}",
    re.IGNORECASE,
)
_CLOCK_ONLY = re.compile(_CLOCK, re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*?)((?:(?<![^\W_])-)?\d+(?:[.,]\d+)?)(\D*)")


def is_date(cell: str) -> bool:
    """Whether the text looks like a date, with or without a time of day."""
    return _DATE.fullmatch(cell) is not None


def is_clock(cell: str) -> bool:
    """Whether the text looks like a time of day, or like hours, minutes and seconds."""
    return _CLOCK_ONLY.fullmatch(cell) is not None


def to_dates(cells: pd.Series, order: str | None, source: str) -> NDArray[np.datetime64]:
    """Stripped text as instants (in UTC where it has a zone), with NaT for what is no date."""
    codes, distinct = pd.factorize(cells)
    text = pd.Series(distinct, dtype=object)
    four_digit_year = text.str.match(r"\d{4}-")
    dates = _parse(text.where(four_digit_year), "ISO8601")
    rest = text[dates.isna()]
    rest = rest[rest.map(is_date).astype(bool)]
    if len(rest):
        rest = rest.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
        # Spreadsheets write a month as Jan-20, which a parser takes for the 20th of January.
        rest = rest.str.replace(rf"(?i)^({_MONTH})[- ](\d\d)$", r"1 \1 \2", regex=True)
        dates[rest.index] = _parse(_year_first(rest, order, source), "mixed")
    return np.append(dates.to_numpy(), np.datetime64("NaT", "s"))[codes]


def _parse(text: pd.Series, style: str) -> pd.Series:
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
    if order is None:
        raise InputError(
            f"In {source}, dates such as {text[parts.index[0]]!r} do not show whether the day or "
            "the month comes first. Give --date-order dmy, mdy or ymd."
        )
    field = dict(zip(order, (first, second, third), strict=True))
    year = field["y"].where(field["y"] > 99, (field["y"] - 69) % 100 + 1969)
    month, day = (field[key].astype(str).str.zfill(2) for key in "md")
    rewritten = (year.astype(str) + "-" + month + "-" + day + parts[4]).where(field["m"] <= 12)
    return text.mask(text.index.isin(parts.index), rewritten.reindex(text.index))


def to_clock(cells: pd.Series) -> NDArray[np.timedelta64]:
    """Text such as 13:05, 1:05:30.5 or 1:05 pm as time since midnight, else NaT."""
    parts = cells.str.lower().str.extract(r"^(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s?([ap]m)?$")
    hours = parts[0].astype(float)
    hours = hours.where(parts[3].isna(), hours % 12 + 12 * (parts[3] == "pm"))
    seconds = parts[2].fillna("0").astype(str).str.replace(",", ".").astype(float)
    total = 3600 * hours + 60 * parts[1].astype(float) + seconds
    return pd.to_timedelta((total * 1e6).round(), unit="us").to_numpy("timedelta64[us]")


def packed_dates(numbers: NDArray[np.float64]) -> NDArray[np.datetime64] | None:
    """Whole numbers such as 20240131 or 202401 as dates, if all are and time would jump."""
    for style, scale in (("%Y%m%d", 10_000), ("%Y%m", 100)):
        if numbers.min() >= 1800 * scale and numbers.max() < 2200 * scale:
            if (numbers % 1).any() or np.ptp(numbers // 100) == 0:
                return None
            dates = _parse(pd.Series(numbers.astype(np.int64).astype(str)), style)
            return None if dates.isna().any() else dates.to_numpy()
    return None


def numbered(labels: list[str]) -> NDArray[np.float64] | None:
    """The numbers in labels such as SAMPLE_12 or "day 3", if only the number varies."""
    matches = [_NUMBERED.fullmatch(label) for label in labels]
    found = [match for match in matches if match]
    wording = {re.sub(r"[\W_]", "", match[1] + match[3]).lower() for match in found}
    if len(found) < len(labels) or len(wording) != 1:
        return None
    return np.array([float(match[2].replace(",", ".")) for match in found])
