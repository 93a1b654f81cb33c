"""A time that is spread over several columns: year, month and day, or a date and a clock."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sweeps.errors import InputError
from sweeps.io.layouts.blocks import listed
from sweeps.io.notation import calendar, periods, words
from sweeps.io.notation.dates import from_named_fields
from sweeps.io.tables.table import Column, Table, joined

# Columns by their field of `periods.from_fields`, or as "date" or "clock".
Fields = dict[str, Column]

# The ways to place a time within its year, the finest first.
_WITHIN_YEAR = (("month", "day"), ("day_of_year",), ("week",), ("month",), ("quarter",))
_WITHIN_DAY = ("hour", "minute", "second")
_WORDED = ("month", "quarter")  # these may be written as Jan or Q1
_BY_POSITION = ("year", "month", "day", *_WITHIN_DAY)


def named_fields(columns: list[Column]) -> Fields:
    """The first column that is named for each field. Of two called mm, the second is minutes."""
    fields: Fields = {}
    for column in columns:
        # Numbered seasons and periods may be of any length.
        if column.kind == "number" and column.name.lower().startswith(("seas", "period")):
            continue
        for field, pattern in words.FIELDS.items():
            kinds = ("number", "text") if field in _WORDED else ("number",)
            if field not in fields and column.kind in kinds and pattern.fullmatch(column.name):
                fields[field] = column
                break
    return fields


def chosen_time(table: Table, columns: list[Column]) -> Column:
    """The time in the columns that the user named, by their names or else from the year down."""
    name = " + ".join(column.name for column in columns)
    if "%" in (table.options.time_format or ""):
        text = joined(columns, " ")
        times = calendar.read_text(text, "text", name, table.options, table.source)
        table.refuse(Column(name, True, text, "text"), pd.isna(times.values), "in that format")
        return _in_place_of(table, columns, table.noted(times, repr(name)))
    fields = {c.kind: c for c in columns if c.kind in ("date", "clock")} | named_fields(columns)
    for column in (column for column in columns if column not in fields.values()):
        order = _WITHIN_DAY if {"date", "day_of_year"} & {*fields} else _BY_POSITION
        fields[next((field for field in order if field not in fields), "")] = column
    if "year" in fields and len({"month", "day"} & {*fields}) == 1:
        field = "month" if "month" in fields else "day"
        if field == "day" or _holds_days(table, fields[field]):
            fields["day_of_year"] = fields.pop(field)
    if "" in fields or ({"month", "quarter", "week"} & {*fields} and "year" not in fields):
        raise InputError(
            f"In {table.source}, {listed(columns, 6)} do not make up a date. Give --time for the "
            "year first, or a pattern for them all, as in --time-format '%d %m %Y'."
        )
    return _combined(table, fields)


def _holds_days(table: Table, column: Column) -> bool:
    unnamed = not words.FIELDS["month"].fullmatch(column.name) and column.kind == "number"
    return unnamed and bool(np.nanmax(table.time_numbers(column)) > 53)


def evident_date(table: Table, free: list[Column], date: Column | None) -> Column | None:
    """The time that the free columns make up, alone or with a column of dates, if any."""
    named = named_fields(free)
    labels = [c for c in table.columns if _names_series(table, c) and c not in named.values()]

    def repeats(fields: Fields) -> bool:
        keys = [*fields.values(), *labels]
        return bool(pd.DataFrame({i: c.cells for i, c in enumerate(keys)}).duplicated().any())

    fields = (
        {"date": date} if date else _calendar_fields(table, named, repeats) or _unnamed(table, free)
    )
    if not fields:
        return None
    if {"date", "day", "day_of_year"} & {*fields}:
        clocks = [column for column in free if column.kind == "clock"]
        if len(clocks) == 1:
            fields["clock"] = clocks[0]
        for field in () if clocks else _WITHIN_DAY:
            if field not in named or not (
                repeats(fields) or _comes_next(table, fields, named[field])
            ):
                break
            fields[field] = named[field]
    # With nothing to merge at the finest times, --repeated is meant for the years or days.
    coarse = "clock" not in fields and (date or sum(_is_timed(c) for c in free) == 1)
    if len(fields) == 1 or (table.options.repeated and coarse and not repeats(fields)):
        return None
    left = [c for c in table.of_kind("number") if c not in fields.values()]
    return _combined(table, fields) if left or table.options.bin is not None else None


def _is_timed(column: Column) -> bool:
    return words.TIME.fullmatch(column.name) is not None


def _names_series(table: Table, column: Column) -> bool:
    named = column.name in table.options.series or words.SERIES.fullmatch(column.name)
    return bool(named or column.kind == "text") and not column.cells.is_unique


def _comes_next(table: Table, fields: Fields, column: Column) -> bool:
    """Whether a column stands right after the other fields, and is no amount such as "hours"."""
    last = max(map(table.columns.index, fields.values()))
    amount = column.name.lower().endswith("s") and column.name.lower() != "ss"
    return "date" not in fields and table.columns.index(column) == last + 1 and not amount


def _calendar_fields(table: Table, named: Fields, repeats: Callable[[Fields], bool]) -> Fields:
    if "year" not in named:
        return {}
    usual = _usual(table, named["year"])
    short = "month" in named and 0 <= usual[0] <= 99 and repeats({"year": named["year"]})
    if not (short or periods.are_years(usual)):
        return {}
    year = {"year": named["year"]}
    if "day" in named and "month" not in named and np.nanmax(_usual(table, named["day"])) > 31:
        named = {"day_of_year": named["day"]} | named
    for way in _WITHIN_YEAR:
        # With one row a year, a day of the year is rather what was measured.
        if all(field in named for field in way) and ("month" in way or repeats(year)):
            fields = year | {field: named[field] for field in way}
            if np.isnat(_instants(table, fields)).mean() < 0.2:
                return fields
    return {}


def _usual(table: Table, column: Column) -> np.ndarray:
    """A column's median, which a fill value does not move."""
    return np.floor(np.nanmedian(table.time_numbers(column), keepdims=True))


def _unnamed(table: Table, free: list[Column]) -> Fields:
    """Without a header, leading columns are a date if they step through a whole calendar."""
    if any(column.named for column in free) or not all(c.kind == "number" for c in free[:3]):
        return {}
    if len(free) < 3 or not periods.are_years(table.time_numbers(free[0])):
        return {}
    if set(table.time_numbers(free[1])) != set(range(1, 13)):
        return {}
    if any((np.diff(table.time_numbers(c)) > 0).all() for c in free[2:4] if c.kind == "number"):
        return {}  # a decimal year says it all
    for count in range(2, min(len(free), 5)):
        fields = dict(zip(_BY_POSITION, free[:count], strict=False))
        if (np.diff(_instants(table, fields)) > np.timedelta64(0, "s")).all():
            return fields
    return {}


def _cells(table: Table, column: Column, field: str) -> pd.Series:
    worded = column.kind == "text" and field in _WORDED
    return table.present(column) if worded else pd.Series(table.time_numbers(column))


def _instants(table: Table, fields: Fields) -> np.ndarray:
    cells = {
        field: _cells(table, c, field)
        for field, c in fields.items()
        if field not in ("date", "clock")
    }
    if "hour" in cells and "minute" not in cells and cells["hour"].max() > 99:
        cells["hour"], cells["minute"] = divmod(cells["hour"], 100)  # loggers write 1330
    if "year" in cells and cells["year"].between(0, 99).all():
        cells["year"] = pd.Series(periods.full_years(cells["year"].to_numpy(np.int64)))
    times: np.ndarray
    if "year" in cells:
        times = from_named_fields(cells)
    else:
        numbers = {field: values.to_numpy(float) for field, values in cells.items()}
        days = numbers.get("day", numbers.get("day_of_year", 0))
        times = periods.seconds(86400 * days) + periods.time_of_day(numbers)
    if "date" in fields:
        times = table.times(fields["date"]) + times
    if "clock" in fields:
        doubts = len(table.warnings)
        times = times + table.times(fields["clock"])
        del table.warnings[doubts:]  # beside a date, 13:05 is surely a time of day
    return times


def _combined(table: Table, fields: Fields) -> Column:
    columns = sorted(fields.values(), key=table.columns.index)
    times = _instants(table, fields)
    present = []
    for column in columns:
        present.append(table.present(column).notna().to_numpy())
        table.note_untimed(column, ~present[-1], False)
    name = " + ".join(column.name for column in columns)
    bad = pd.isna(times) & np.all(present, axis=0) & ~table.lines.isin(table.untimed)
    if bad.any():
        raise InputError(
            f"{table.source}, line {table.lines[np.argmax(bad)]}: "
            f"{joined(columns, ' ')[bad].iloc[0][:60]!r} in {name} is not a date. Correct it, or "
            "give --missing for the mark that stands for an unknown one."
        )
    if not all(column.named for column in columns) and "year" in fields:
        table.notes.append(f"read {name} as {', '.join(fields).replace('_', ' ')}")
    return _in_place_of(table, columns, times)


def _in_place_of(table: Table, columns: list[Column], times: np.ndarray) -> Column:
    name = " + ".join(column.name for column in columns)
    time = Column(name, True, pd.Series(times, index=table.lines), "date", derived=True)
    table.columns = [time, *(column for column in table.columns if column not in columns)]
    return time
