"""Tables of years by months (or quarters, or seasons), unfolded into one time axis."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sweeps.checks import Floats
from sweeps.errors import InputError
from sweeps.io.layouts.blocks import note_unused
from sweeps.io.notation import periods, words
from sweeps.io.notation.numbers import is_number, to_numbers
from sweeps.io.tables.table import Column, Table, as_text, places_of


@dataclass(frozen=True)
class _Grid:
    """The columns of values, and the year and month of their cells as (row, column) arrays."""

    columns: list[Column]
    key: Column  # the column of years, or of months
    year: Floats
    month: Floats


def unfold_months(table: Table) -> Table:
    """The table, changed to a row per month if it had a cell per month."""
    options = table.options
    applies = not options.value and len(options.time) < 2 and options.bin is None
    grid = None
    if applies and options.layout in (None, "months"):
        grid = _years_down(table) or _years_across(table)
    if grid is None:
        if options.layout == "months":
            raise InputError(
                f"--layout months needs a column of years and twelve of months, which "
                f"{table.source} lacks, and takes no --value or --bin."
            )
        return table
    stated = table.find_all([*options.series, *options.within], "--series")
    labels = [
        column
        for column in table.columns
        if column in stated or column.kind == "text" or words.SERIES.fullmatch(column.name)
        if column is not grid.key and column not in grid.columns
    ]
    table.notes.append(
        "unfolded a table of years by months (--layout wide keeps its columns apart)"
    )
    note_unused(table, [grid.key, *grid.columns, *labels])
    year, month = (a.ravel() for a in np.broadcast_arrays(grid.year, grid.month))
    times = periods.from_fields({"year": year + (month - 1) // 12, "month": (month - 1) % 12 + 1})
    values = np.array([table.numbers(column) for column in grid.columns]).T
    lines = table.lines.repeat(len(grid.columns))
    places = places_of(grid.columns)
    table.columns = [
        Column("month", True, pd.Series(times, index=lines), "date"),
        *(Column(c.name, c.named, c.cells.repeat(len(grid.columns)), c.kind) for c in labels),
        Column("value", True, pd.Series(values.ravel(), index=lines), "number"),
    ]
    table.columns[-1].places = None if places is None else pd.Index(places.T.ravel())
    if options.time:
        table.options = replace(options, time=("month",))
    return table


def _years_down(table: Table) -> _Grid | None:
    numeric = table.of_kind("number", "empty")
    found = _calendar([column.name for column in numeric])
    leading = table.columns[: table.columns.index(numeric[found[0][0]])] if found else table.columns
    named = [column for column in table.columns if words.FIELDS["year"].fullmatch(column.name)]
    if table.options.time:
        named, leading = [table.find(table.options.time[0], "--time")], []
    key = next(filter(_holds_years, named + leading[: 4 if found else 1]), None)
    if key is None or (found is None and key.kind != "number"):
        return None
    if found:
        columns, months = [numeric[i] for i in found[0]], found[1]
    elif columns := _unnamed_months(table, key):
        months = np.arange(1.0, 13)
    else:
        return None
    years = table.times(key)
    if years.dtype.kind != "f":
        return None
    # A year that starts in autumn, as a water year does, is named for its end.
    early = key.kind == "number" and months[0] > 7 and months[-1] > 12
    return _Grid(columns, key, years[:, None] - early, months[None])


def _years_across(table: Table) -> _Grid | None:
    columns = [column for column in table.of_kind("number") if is_number(column.name)]
    years = to_numbers(pd.Series([column.name for column in columns], dtype=object), ".")
    if not periods.are_years(years) or table.options.time:
        return None
    for key in table.of_kind("text"):
        if len(key.cells) <= 20 and (found := _calendar(list(as_text(key.cells)))):
            table.take(found[0])  # without rows of annual means
            return _Grid(columns, key, years[None], found[1][:, None])
    return None


def _calendar(names: list[str]) -> tuple[list[int], Floats] | None:
    """The places of the names that make up a year, and their months, counted on past December."""
    keys = [name.lower().rstrip(".") for name in names]
    for known in (words.MONTHS, words.QUARTERS, words.SEASONS):
        places = [i for i, key in enumerate(keys) if key in known]
        months = np.array([known[keys[i]] for i in places], dtype=float)
        counts = (12,) if known is words.MONTHS else (4, 12)
        if len(places) in counts and len(set(months)) == len(places):
            step = 12 // len(places)
            # Pivot tables sort the names; only a year that runs on in order starts elsewhere.
            runs_on = (np.diff(months) % 12 == step).all()
            return places, months[0] + step * np.arange(len(places)) if runs_on else months
    return None


def _holds_years(column: Column) -> bool:
    """Whether most of the first cells start with a year, as 2000 and 2000/01 do."""
    years = as_text(column.cells.head(50)).str.fullmatch(r"[12]\d{3}(?:[-–/]\d+)?")
    return bool(years.mean() > 0.5) and column.kind in ("number", "date")


def _unnamed_months(table: Table, key: Column) -> list[Column]:
    """Twelve columns beside the years are months if the file, its values or the user say so."""
    after = [c for c in table.columns[table.columns.index(key) + 1 :] if c.kind == "number"]
    columns = after[:12]
    if len(columns) < 12 or not periods.are_years(table.time_numbers(key), 1000):
        return []
    if table.options.layout == "months":
        return columns
    numbered = [column.name.lstrip("0") for column in columns] == [*map(str, range(1, 13))]
    if len(after) > 13 or not (numbered or not any(column.named for column in columns)):
        return []
    # Climate indices begin with a line of their first and last year.
    if any(len(row) == 2 and row[0] == as_text(key.cells).iloc[0] for row in table.titles):
        return columns
    if _is_continuous(np.array([table.numbers(column) for column in columns]).T):
        return columns
    table.warnings.append(
        "the columns beside the years were read as separate series. "
        "If they are the twelve months of one, give --layout months."
    )
    return []


def _is_continuous(x: Floats) -> bool:
    """Whether cells resemble their neighbours in reading order more than those six further on."""
    x = x[~np.isnan(x).any(axis=1)]
    if len(x) < 3:
        return False
    anomalies = (x - x.mean(axis=0)).ravel()
    near, far = (anomalies[lag:] @ anomalies[:-lag] for lag in (1, 6))
    # Either correlation has a standard error of about 1/√n where nothing flows.
    return bool(near - far > 4 / np.sqrt(x.size) * (anomalies @ anomalies))
