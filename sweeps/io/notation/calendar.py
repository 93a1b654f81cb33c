"""The one reader of times, whether they stand in a column, a header or a table of samples."""

import re
from datetime import datetime

import numpy as np
import pandas as pd

from sweeps.checks import Floats
from sweeps.errors import InputError
from sweeps.io.notation import dates, periods, words
from sweeps.io.notation.labels import numbered, usual
from sweeps.io.notation.periods import Times
from sweeps.io.options import ReadOptions

_CLOCK_FORMATS = {"hh:mm": False, "%H:%M": False, "mm:ss": True, "%M:%S": True, "%M:%S.%f": True}
_DATE_INSIDE = r"^(\D*|.*[\W_])((?:19|20)\d\d([-_.]?)[01]\d\3[0-3]\d)(\D*)$"


def unmangled(label: str) -> str:
    """A label without what programs add to a time to make it a name."""
    if not re.match(r"X\d", label):
        return re.sub(r" \[YR\d{4}\]$", "", label)  # the World Bank's
    # R puts an X before a digit, and dots in place of dashes, slashes, blanks and colons.
    if date := re.fullmatch(r"X(\d+)\.(\d+)\.(\d+)(?:[.T](\d\d?\.\d\d(?:\.\d\d)?))?", label):
        return f"{date[1]}/{date[2]}/{date[3]} {(date[4] or '').replace('.', ':')}".strip()
    return label[1:]


def read_numbers(numbers: Floats, name: str, options: ReadOptions) -> Times:
    """Times that are written as numbers, under a column's name."""
    style = options.time_format
    if style is None:
        times = periods.from_numbers(numbers, name)
        if times.note:
            return Times(times.values, f"{times.note}; --time-format number keeps the numbers")
        return times
    if style == "number":
        return Times(numbers)
    if style == "serial":
        return Times(periods.from_serials(numbers))
    if style == "unix":
        return Times(np.datetime64(0, "us") + periods.seconds(numbers))
    if style == "%Y.%m" and (fields := periods.year_point_period(numbers, least=1)):
        return Times(periods.from_fields(fields))
    # As numbers they have lost their leading and trailing zeros.
    example = datetime(2000, 10, 10, 10, 10, 10).strftime(style)
    digits = f"0{len(example)}.{len(example.partition('.')[2])}f"
    return _formatted(pd.Series([format(each, digits) for each in numbers], dtype=object), style)


def read_text(text: pd.Series, kind: str, name: str, options: ReadOptions, source: str) -> Times:
    """Times that are written as text of this kind: "date", "clock", or "text" for labels."""
    style = options.time_format
    if style in _CLOCK_FORMATS:
        return Times(dates.to_clock(text, _CLOCK_FORMATS[style]))
    if style is not None and "%" in style:
        return _formatted(text, style)
    if kind == "clock":
        return _clock(text, name)
    if kind == "date":
        return dates.to_dates(text, options.date_order, source, name)
    codes, distinct = pd.factorize(text)
    labels = [str(label) for label in distinct]
    if style is None and (inside := dates_inside(labels)) is not None:
        return Times(pd.api.extensions.take(inside, codes, allow_fill=True))
    labels = usual(labels)
    found = numbered(labels)
    if found is None or (found.identifier and style is None):
        return Times(np.full(len(text), np.nan))
    numbers = text.map(dict(zip(labels, found.numbers, strict=True))).to_numpy(float)
    return read_numbers(numbers, "", options)


def dates_inside(labels: list[str]) -> periods.Instants | None:
    """The dates in labels such as gut_2020-01-31, if nothing else varies."""
    if not labels or not re.match(_DATE_INSIDE, labels[0]):
        return None
    parts = pd.Series(labels, dtype=object).str.extract(_DATE_INSIDE)
    if parts[1].hasnans or (parts[0] + parts[3]).nunique() > 1:
        return None
    found = dates.parse(parts[1].str.replace(r"\D", "", regex=True), "%Y%m%d")
    return None if found.hasnans else found.to_numpy()


def _clock(text: pd.Series, name: str) -> Times:
    present = text.dropna()
    if (present.str.count(":") > 1).any() or present.str.contains("[aApP]").any():
        return Times(dates.to_clock(text, minutes_first=False))
    # Only seconds are written with decimals.
    if words.MINUTES.fullmatch(name) or present.str.contains("[.,]").any():
        note = "as minutes and seconds; --time-format hh:mm takes hours and minutes"
        return Times(dates.to_clock(text, minutes_first=True), note)
    warning = (
        f"times such as {present.iloc[-1]!r} were taken as hours and minutes. "
        "Give --time-format mm:ss if they are minutes and seconds."
    )
    return Times(dates.to_clock(text, minutes_first=False), warning=warning)


def _formatted(text: pd.Series, style: str) -> Times:
    pattern = style.replace("%Y", "%G") if "%V" in style else style
    if re.search("%[UVW]", style) and not re.search("%[uwaA]", style):
        text, pattern = text + " 1", pattern + " %u"  # a week is a date only with its weekday
    try:
        found = dates.parse(text, pattern)
    except (ValueError, re.error) as error:
        raise InputError(f"--time-format is {style!r}: {error}. Correct the pattern.") from None
    return dates.with_centuries(found.to_numpy(), np.full(len(found), "%y" in style))
