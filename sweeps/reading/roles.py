"""Which column is the time, which names the series, and which hold the values."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.errors import InputError
from sweeps.notes import some
from sweeps.reading.dates import numbered, packed_dates
from sweeps.reading.table import Column, Table, as_text

_TIME = re.compile(
    r"(?:(?:elapsed|sampl(?:e|ing)|collection|census|obs)[ _]?)?"
    r"(?:t|times?|time[ _]?(?:stamp|point|step)|date[ _]?time|dates?|days?|weeks?|months?|years?"
    r"|yr|hours?|minutes?|seconds?|secs?|step|frame|generation|created_at"
    r"|zeit|datum|jahr|temps|année|tiempo|fecha|año|tempo)"
    r"(?:\s*[(\[/].*|[ _](?:in[ _])?(?:[mµun]?s|sec|seconds|min|h|hours|d|days|y|years|utc))?",
    re.IGNORECASE,
)
_SERIES = re.compile(
    r"(?:.*[ _])?(?:id|series|name|label|species|taxon|otu|replicate|subject|track|trajectory"
    r"|particle|variable|key|group|site|tag|hashtag|term)",
    re.IGNORECASE,
)
_COUNTER = re.compile(r"unnamed: 0|index|row|no\.?|#", re.IGNORECASE)


def stated_time(table: Table) -> Column | None:
    """The column that is the time by the user's word, by holding dates, or by its name."""
    if table.options.time is not None:
        return table.find(table.options.time, "--time")
    taken = _named_by_flags(table)
    dates, clocks = (
        [column for column in table.of_kind(kind) if column not in taken]
        for kind in ("date", "clock")
    )
    if len(dates) == len(clocks) == 1:
        return _join_date_and_clock(table, dates[0], clocks[0])
    named = [column for column in table.of_kind("number", "text") if _TIME.fullmatch(column.name)]
    found = dates or clocks or [column for column in named if column not in taken]
    if len(found) > 1:
        raise InputError(
            f"In {table.source}, the time may be any of {some(c.name for c in found)}. "
            "Choose one with --time."
        )
    return found[0] if found else None


def _join_date_and_clock(table: Table, date: Column, clock: Column) -> Column:
    cells = pd.Series(table.times(date) + table.times(clock), index=date.cells.index)
    table.columns = [column for column in table.columns if column not in (date, clock)]
    return Column(f"{date.name} + {clock.name}", True, cells, "date")


def evident_time(table: Table) -> Column | None:
    """The one numeric column that runs in order, or in even steps once sorted."""
    taken = _named_by_flags(table)
    numeric = [column for column in table.of_kind("number") if column not in taken]
    if table.options.bin is not None and len(numeric) == 1:
        return numeric[0]
    if len(numeric) + len(table.options.value) < 2:
        return None
    found = [column for column in numeric if _runs_like_time(table.numbers(column))]
    if len(found) > 1:
        found = [column for column in found if not is_row_counter(table, column)] or found[:1]
    if table.options.dt is not None:
        # The rows may all be measurements, and a short or growing series also runs in order.
        found = [column for column in found if _nearly_even(table.numbers(column))]
    if len(found) > 1:
        raise InputError(
            f"In {table.source}, the columns {some(c.name for c in found)} all run in order, so "
            "any may be the time. Choose one with --time."
        )
    return found[0] if found else None


def _runs_like_time(values: NDArray[np.float64]) -> bool:
    values = values[~np.isnan(values)]
    if values.size < 3:
        return False
    steps = np.diff(values)
    if (steps >= 0).all() or (steps <= 0).all():
        return bool(np.count_nonzero(steps) >= 0.2 * steps.size)
    steps = np.diff(np.sort(values))
    return values.size >= 8 and steps.min() > 0 and np.ptp(steps) < 0.1 * steps.min()


def _nearly_even(values: NDArray[np.float64]) -> bool:
    values = np.sort(values[~np.isnan(values)])
    steps = np.diff(values)
    typical = np.mean(np.abs(steps - np.median(steps)) < 0.1 * np.median(steps)) > 0.7
    line = np.linspace(values[0], values[-1], values.size)
    return bool(typical or np.abs(values - line).max() < 0.01 * np.ptp(values))


def is_row_counter(table: Table, column: Column) -> bool:
    """Whether this is the row numbering that R and pandas write beside the data."""
    if column is not table.columns[0] or (column.named and not _COUNTER.fullmatch(column.name)):
        return False
    values = table.numbers(column)
    if not column.named and any(other.named for other in table.columns):
        return bool((values % 1 == 0).all()) and np.unique(values).size == values.size
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def times_in(table: Table, column: Column) -> NDArray[Any]:
    """The times in a column of numbers, dates, or labels such as "day 3"."""
    if column.kind == "text":
        codes, labels = pd.factorize(as_text(column.cells))
        if (numbers := numbered(list(labels))) is not None:
            return numbers[codes]
    times = table.times(column)
    if times.dtype.kind == "f" and not np.isnan(times).any():
        dates = packed_dates(times)
        return times if dates is None else dates
    if times.dtype.kind == "m":
        steps = np.diff(times)
        backwards = steps < np.timedelta64(0, "s")
        if (steps < np.timedelta64(-12, "h")).any() and backwards.mean() < 0.1:
            raise InputError(
                f"In {table.source}, the clock times in {column.name!r} start again after "
                "midnight. Add a column of dates."
            )
    return times


def series_columns(table: Table, time: Column | None, times: NDArray[Any] | None) -> list[Column]:
    """The columns that say which series a row belongs to; none if the layout is wide."""
    options = table.options
    if options.series:
        return [table.find(name, "--series") for name in options.series]
    if options.layout == "wide":
        return []
    taken = [time, *_named_by_flags(table)]
    labels = {
        column: pd.factorize(column.cells)[0]
        for column in table.of_kind("text", "number")
        if column not in taken and (column.kind == "text" or _SERIES.fullmatch(column.name))
    }
    groups = [
        column
        for column, codes in labels.items()
        if 2 <= codes.max() + 1 <= len(codes) / 2 and np.mean(codes < 0) < 0.5
    ]
    if not groups:
        if options.layout == "long":
            raise InputError(f"No column of {table.source} names the series. Give --series.")
        return []
    if times is not None and options.bin is None and pd.Series(times).dropna().duplicated().any():
        fitting = [
            column
            for column in groups
            if pd.DataFrame({"label": labels[column], "t": times}).duplicated().mean() < 0.1
        ]
        if fitting and all((labels[column] == labels[fitting[0]]).all() for column in fitting):
            return fitting[:1]
    elif len(groups) == 1 and (options.layout or options.bin or _SERIES.fullmatch(groups[0].name)):
        return groups
    raise InputError(
        f"In {table.source}, {some(c.name for c in groups)} may say which series a row belongs "
        "to. Give --series for each column that does, or --layout wide if none does."
    )


def _named_by_flags(table: Table) -> list[Column]:
    options = table.options
    return [table.find(name, "--value") for name in options.value] + [
        table.find(name, "--series") for name in options.series
    ]
