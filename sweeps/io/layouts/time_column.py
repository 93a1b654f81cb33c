"""Which column is the time. In order of trust: the user's word, dates, a name, labels, order."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.errors import InputError
from sweeps.io.layouts import roles, spread_dates
from sweeps.io.layouts.blocks import listed
from sweeps.io.notation import calendar, labels, words
from sweeps.io.notation.labels import Evidence
from sweeps.io.tables.table import Column, Table, cell_text


def stated_time(table: Table) -> Column | None:
    """The column that is the time by the user's word, by holding dates, or by its name."""
    if table.options.time:
        columns = [table.find(name, "--time") for name in table.options.time]
        return columns[0] if len(columns) == 1 else spread_dates.chosen_time(table, columns)
    free = roles.free_columns(table)
    dates = _finest([column for column in free if column.kind == "date"])
    clocks = [column for column in free if column.kind == "clock"]
    named = [c for c in free if c.kind in ("number", "text") and words.TIME.fullmatch(c.name)]
    if named and not clocks and table.options.bin is None:
        dates = [column for column in dates if column.cells.nunique() > 1]  # not the export's date
    date = dates[0] if dates else None
    if len(dates) < 2 and (time := spread_dates.evident_date(table, free, date)):
        return time
    found = dates or clocks or named
    if len(found) > 1:
        raise InputError(
            f"In {table.source}, the time may be any of {listed(found)}. "
            "Choose one with --time, or repeat --time if several make up a date."
        )
    return found[0] if found else None


def _finest(dates: list[Column]) -> list[Column]:
    """Without those columns that only name the season or quarter of another's dates."""

    def coarsens(column: Column, fine: Column) -> bool:
        pairs = pd.DataFrame({"coarse": column.cells, "fine": fine.cells}).drop_duplicates()
        return column.cells.nunique() < fine.cells.nunique() and pairs["fine"].is_unique

    return [c for c in dates if not any(coarsens(c, other) for other in dates if other is not c)]


def labelled_time(table: Table) -> tuple[Column | None, Evidence]:
    """The column of labels, such as "day 3", that is likeliest to hold times."""
    text = [column for column in roles.free_columns(table) if column.kind == "text"]
    evidence = {column: _evidence(table, column) for column in text}
    best = max(evidence.values(), default=Evidence.NONE)
    found = [column for column in text if evidence[column] == best]
    if best < Evidence.SAMPLE_LETTER or len(found) > 1:
        return None, Evidence.NONE
    return found[0], best


def _evidence(table: Table, column: Column) -> Evidence:
    names = [*table.present(column).dropna().unique()]
    style = table.options.time_format
    if len(names) < 3:
        return Evidence.NONE
    if style and "%" in style:
        text = pd.Series(names, dtype=object)
        times = calendar.read_text(text, "text", "", table.options, table.source)
        return Evidence.CALENDAR if pd.isna(times.values).mean() < 0.5 else Evidence.NONE
    if calendar.dates_inside(names) is not None:
        return Evidence.CALENDAR
    found = labels.numbered(labels.usual(names))
    # Labels that recur, such as T1 and T2, name treatments as often as times.
    if found is None or (found.evidence < Evidence.TIME_LETTER and not column.cells.is_unique):
        return Evidence.NONE
    return found.evidence


def inferred_time(table: Table, labelled: Column | None, evidence: Evidence) -> Column | None:
    """The time where nothing states it: labels that spell times, or a column that runs in order."""
    if labelled is None or table.options.dt is not None:
        return _ordered_column(table)
    if evidence >= Evidence.TIME_LETTER and labelled.cells.is_unique:
        # A column that gives the same times as numbers may have a better unit.
        times = calendar.read_text(table.present(labelled), "text", "", table.options, "").values
        same = (c for c in _numeric(table) if roles.in_step(table.numbers(c), times))
        return next((c for c in same if not roles.is_row_counter(table, c)), labelled)
    return _ordered_column(table) or labelled


def _numeric(table: Table) -> list[Column]:
    return [column for column in roles.free_columns(table) if column.kind == "number"]


def _ordered_column(table: Table) -> Column | None:
    """The one numeric column that runs in order, or in even steps once sorted."""
    numeric = _numeric(table)
    if table.options.bin is not None and len(numeric) == 1:
        return numeric[0]
    if len(table.of_kind("number")) < 2 and not (numeric and table.options.value):
        return None
    found = [column for column in numeric if _runs_like_time(table.numbers(column))]
    # Among many columns such as Otu3, some will grow throughout.
    family = set(roles.numbered_series(numeric))
    found = [
        c for c in found if c not in family or (c is numeric[0] and _nearly_even(table.numbers(c)))
    ]
    if len(found) > 1:
        found = [column for column in found if not roles.is_row_counter(table, column)] or found[:1]
    # Given --dt, the rows may all be measurements, and a short or growing series also runs in
    # order. So do identifiers.
    found = [
        column
        for column in found
        if (table.options.dt is None and not words.SERIES.fullmatch(column.name))
        or _nearly_even(table.numbers(column))
    ]
    if len(found) > 1:
        raise InputError(
            f"In {table.source}, the columns {listed(found)} all run in order, so "
            "any may be the time. Choose one with --time."
        )
    if not found:
        return _hinted_column(table, numeric)
    values = table.numbers(found[0])
    name, ordered = found[0].name, labels.is_monotonic(values[~np.isnan(values)])
    if not ordered:
        table.warnings.append(
            f"{name!r} was taken as the time because its values are evenly spaced, and "
            "the rows were sorted by it. If it is a rank or a serial number, give --time."
        )
    elif _more_than_order(found[0], values):
        table.notes.append(f"only {name!r} runs in order (--time chooses another)")
    else:
        table.warnings.append(
            f"{name!r} was taken as the time only because it runs in order. Give --time to "
            "confirm or change that, or --dt if it is a series that grows."
        )
    return found[0]


def _more_than_order(column: Column, values: Floats) -> bool:
    """Whether its name, its unit (as in "3 h") or its even steps speak for a column too."""
    first = cell_text(column.cells.iloc[0]).split()[-1:]
    timed = words.MENTIONS_TIME.fullmatch(column.name) or any(
        words.TIME_LABEL.fullmatch(unit) or words.TIME_LETTER.fullmatch(unit) for unit in first
    )
    return bool(timed) or _nearly_even(values) or _nearly_even(np.unique(values))


def _hinted_column(table: Table, numeric: list[Column]) -> Column | None:
    """The one column whose name hints at time, if it runs forwards but for a few fresh starts."""
    found = [column for column in numeric if words.MENTIONS_TIME.fullmatch(column.name)]
    if len(found) != 1 or table.options.dt is not None:
        return None
    steps = np.diff(table.numbers(found[0]))
    forwards = (steps > 0).sum()
    return found[0] if forwards >= max(4, 4 * (steps < 0).sum()) else None


def _runs_like_time(values: Floats) -> bool:
    values = values[~np.isnan(values)]
    if values.size < 3:
        return False
    if labels.is_monotonic(values):
        return bool(np.count_nonzero(np.diff(values)) >= 0.2 * (values.size - 1))
    steps = np.diff(np.sort(values))
    return values.size >= 8 and steps.min() > 0 and np.ptp(steps) < 0.1 * steps.min()


def _nearly_even(values: Floats) -> bool:
    values = np.sort(values[~np.isnan(values)])
    steps = np.diff(values)
    typical = np.mean(np.abs(steps - np.median(steps)) < 0.1 * np.median(steps)) > 0.7
    line = np.linspace(values[0], values[-1], values.size)
    return bool(typical or np.abs(values - line).max() < 0.01 * np.ptp(values))


def times_in(table: Table, column: Column) -> NDArray[Any]:
    """The times in a column of numbers, dates, or labels such as "day 3"."""
    times = table.times(column)
    chosen = table.options.time or table.options.time_format or words.TIME.fullmatch(column.name)
    if column.kind == "text" and times.dtype.kind == "f" and not chosen:
        found = labels.numbered([*table.present(column).dropna().unique()])
        if found and found.doubt:
            table.warnings.append(f"in {column.name!r}, {found.doubt}")
    if times.dtype.kind == "m" and column.kind == "clock":
        steps = np.diff(times)
        backwards = steps < np.timedelta64(0, "s")
        if (steps < np.timedelta64(-12, "h")).any() and backwards.mean() < 0.1:
            raise InputError(
                f"In {table.source}, the clock times in {column.name!r} start again after "
                "midnight. Add a column of dates."
            )
    return times
