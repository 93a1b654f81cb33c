"""Dates from their fields (year, month, week, day …), and from numbers that pack several."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.io.notation import words

Instants = NDArray[np.datetime64]

_MONTHS_IN = {"half": 6, "quarter": 3, "month": 1}
_SECONDS_IN = {"hour": 3600, "minute": 60, "second": 1}
_LARGEST: dict[str, float] = {"half": 2, "quarter": 4, "month": 12, "week": 53}
_LARGEST |= {"weekday": 7, "day": 31}
_LARGEST |= {"year": 9999, "day_of_year": 366.999, "hour": 24, "minute": 60, "second": 61}
# What may follow the year in a whole number, and with how many digits.
_PACKINGS: tuple[dict[str, int], ...] = (
    {"quarter": 1},
    {"month": 2},
    {"week": 2},
    {"day_of_year": 3},
    {"month": 2, "day": 2},
    {"month": 2, "day": 2, "hour": 2},
    {"month": 2, "day": 2, "hour": 2, "minute": 2},
    {"month": 2, "day": 2, "hour": 2, "minute": 2, "second": 2},
)
# The days from 1960 to 2064, as spreadsheets count them.
SERIALS = (21916, 60000)
_SERIAL_ORIGIN = np.datetime64("1899-12-30", "us")
_LATEST_SHORT_YEAR = 2049


@dataclass(frozen=True)
class Times:
    """Numbers, instants or durations, NaN or NaT where unreadable, and how they were read."""

    values: NDArray[Any]
    note: str = ""
    warning: str = ""


def are_years(numbers: Floats, earliest: int = 1500) -> bool:
    """Whether all the numbers present may be calendar years."""
    present = numbers[~np.isnan(numbers)]
    whole = (present >= earliest) & (present <= 2200) & (present == np.floor(present))
    return bool(present.size and whole.all())


def from_fields(fields: Mapping[str, Floats]) -> Instants:
    """The instant at which each period starts; NaT where the calendar has no such date."""
    valid = fields["year"] % 1 == 0
    for name, values in fields.items():
        valid &= (values >= (name not in _SECONDS_IN)) & (values <= _LARGEST[name])
        if name in _MONTHS_IN or name == "week":
            valid &= values % 1 == 0
    safe = {name: np.where(valid, values, 1) for name, values in fields.items()}
    year = (safe["year"] - 1970).astype(np.int64).astype("datetime64[Y]")
    months = sum((safe[name] - 1) * size for name, size in _MONTHS_IN.items() if name in safe)
    month = year + np.asarray(months).astype("timedelta64[M]")
    start = month.astype("datetime64[us]")
    if "week" in safe:
        start = _week_starts(year, safe["week"])
    for name, period in (("day", month), ("day_of_year", year), ("weekday", None)):
        if name in safe:
            start = start + seconds(86400 * (safe[name] - 1))
            if period is not None:
                valid &= start.astype(period.dtype) == period
    return np.where(valid, start + time_of_day(safe), np.datetime64("NaT", "us"))


def time_of_day(fields: Mapping[str, Floats]) -> NDArray[np.timedelta64]:
    """The sum of the hours, minutes and seconds among the fields."""
    return seconds(sum(fields[name] * size for name, size in _SECONDS_IN.items() if name in fields))


def seconds(count: Any) -> NDArray[np.timedelta64]:
    """Seconds as durations, with NaT for NaN."""
    return np.asarray(np.round(np.asarray(count, dtype=float) * 1e6)).astype("timedelta64[us]")


def _week_starts(year: Instants, week: Floats) -> Instants:
    """Week 1 holds 4 January. Weeks start on Monday (ISO), or on Sunday (epidemiological).

    The two disagree on which years have a week 53, and so the data can tell which is meant.
    """

    def first_week(years: Instants, weekday: int) -> NDArray[np.int64]:
        fourth = years.astype("datetime64[D]").astype(np.int64) + 3
        return fourth - (fourth + 3 - weekday) % 7  # day 0 was a Thursday

    def starts(weekday: int) -> NDArray[np.int64]:
        return first_week(year, weekday) + 7 * (week.astype(np.int64) - 1)

    def faults(weekday: int) -> tuple[int, int]:
        days = starts(weekday)
        overflow = days >= first_week(year + np.timedelta64(1, "Y"), weekday)
        return int(overflow.sum()), int((np.diff(np.unique(days)) != 7).sum())

    return starts(min((0, 6), key=faults)).astype("datetime64[D]").astype("datetime64[us]")


def from_serials(days: Floats) -> Instants:
    """Spreadsheets' serial dates. Their fractions are rounded, so times are to the millisecond."""
    return _SERIAL_ORIGIN + seconds(np.round(86400 * days, 3))


def from_numbers(numbers: Floats, name: str) -> Times:
    """Numbers as dates, where they spell dates and would jump if taken as they are."""
    present = numbers[~np.isnan(numbers)]
    if not present.size:
        return Times(numbers)
    if words.DATE.fullmatch(name) and SERIALS[0] <= present.min() <= present.max() <= SERIALS[1]:
        return Times(from_serials(numbers), "as a spreadsheet's serial dates")
    if words.FIELDS["year"].fullmatch(name) and _pass_a_century(numbers):
        years = full_years(numbers.astype(np.int64)).astype(float)
        return Times(years, f"as the years {years.min():.0f} to {years.max():.0f}")
    if (present % 1).any():
        fields = year_point_period(numbers) if np.ptp(present // 1) else None
    else:
        fields = _unpacked(numbers, present, name)
    if fields is None:
        return Times(numbers)
    return Times(from_fields(fields), f"as {' and '.join(fields).replace('_', ' ')}")


def _pass_a_century(numbers: Floats) -> bool:
    """Whether these are two-digit years that run from the nineties into the noughts."""
    if not np.isin(numbers, range(100)).all():
        return False
    steps = np.diff(np.unwrap(numbers, period=100))
    return bool((np.diff(numbers) < -90).any() and (steps >= 0).all() and numbers[0] > 0)


def _unpacked(numbers: Floats, present: Floats, name: str) -> dict[str, Floats] | None:
    for digits in _PACKINGS:
        scale = 10 ** sum(digits.values())
        carries = np.ptp(present // 10 ** [*digits.values()][-1]) > 0
        if not are_years(present // scale, 1800) or not (carries or "hour" in digits):
            continue
        if [*digits] == ["month"] and words.WEEK.fullmatch(name):
            continue
        fields = {"year": numbers // scale}
        for field, count in digits.items():
            scale //= 10**count
            fields[field] = numbers // scale % 10**count
        if (np.isnat(from_fields(fields)) == np.isnan(numbers)).all():
            return fields
    return None


def year_point_period(numbers: Floats, least: int = 3) -> dict[str, Floats] | None:
    """The fields of 2001.01 (a month or week) or 2001.1 (a quarter), if all numbers are such.

    Decimal years fill the year, whereas these leave its end empty; `least` periods must occur.
    """
    year, hundredths = numbers // 1, numbers % 1 * 100
    part = np.round(hundredths)
    seen = set(part[~np.isnan(part)])
    if not are_years(year) or np.nanmax(np.abs(hundredths - part)) > 1e-6 or len(seen) < least:
        return None
    if seen <= set(range(1, 13)):
        return {"year": year, "month": part}
    if seen == {10, 20, 30, 40}:
        return {"year": year, "quarter": part / 10}
    if seen == {11, 12, *range(10, 100, 10)}:
        # Without a leading zero, January and October are one number; October is beside September.
        month = np.where(part % 10 == 0, part / 10, part)
        beside = (np.roll(month, 1) == 9) | (np.roll(month, -1) == 9)
        inner = np.roll(year, 1) == np.roll(year, -1)
        return {"year": year, "month": np.where((month == 1) & beside & inner, 10, month)}
    if {1, 52} <= seen <= set(range(1, 54)):
        return {"year": year, "week": part}
    return None


def full_years(short: NDArray[np.int64]) -> NDArray[np.int64]:
    """Two-digit years in the centuries that keep them in order, or else closest together."""
    years = np.unwrap(short, period=100)
    steps = np.diff(years)
    if (steps < 0).any() and (steps > 0).any():
        seen = np.unique(short)
        first = seen[np.argmax((seen - np.roll(seen, 1)) % 100)]
        years = first + (short - first) % 100
    return years + (_LATEST_SHORT_YEAR - years.max()) // 100 * 100
