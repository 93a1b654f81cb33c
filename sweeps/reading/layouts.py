"""Taking series out of a table in the wide, long or transposed layout."""

from collections import Counter
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.errors import InputError
from sweeps.notes import some
from sweeps.reading import roles
from sweeps.reading.dates import is_date, numbered, packed_dates, to_dates
from sweeps.reading.numbers import is_number, to_numbers
from sweeps.reading.options import Floats
from sweeps.reading.table import Column, Table, as_text


@dataclass
class Block:
    """Series that share their times: `x` is (series, time), in the order of the source."""

    names: list[str]
    t: NDArray[Any] | None
    x: Floats


def extract(table: Table) -> list[Block]:
    """The series in a table. What was decided is added to the table's notes."""
    options = table.options
    if options.layout == "transposed":
        return [_transposed(table)]
    time = roles.stated_time(table)
    if time is None and options.layout is None and _looks_transposed(table):
        return [_transposed(table)]
    time = time or roles.evident_time(table)
    if time is None and options.dt is None:
        raise InputError(
            f"No column of {table.source} is clearly the time (it has "
            f"{some(c.name for c in table.columns if c.kind != 'empty')}). Name one with --time, "
            "give the step between rows with --dt, or give --layout transposed if each row is a "
            "series."
        )
    times = None if time is None else roles.times_in(table, time)
    labels = roles.series_columns(table, time, times)
    values = _value_columns(table, time, labels)
    if values:
        x = np.array([table.numbers(column) for column in values])
    else:
        x = np.ones((1, len(table.columns[0].cells)))  # each row is one event

    where = "" if time is None else f", time in {time.name!r}"
    what = f", values in {some(c.name for c in values)}" if values else ""
    by = f", series named by {some(c.name for c in labels)}" if labels else ""
    table.notes.append(f"{'long' if labels else 'wide'} layout{where}{by}{what}")
    _note_unused(table, [time, *labels, *values])

    keep = ~np.isnan(x).all(axis=0) if time is not None and options.dt is None else None
    if time is not None and times is not None:
        _refuse_empty(table, time, pd.isna(times) & ~np.isnan(x).all(axis=0), "time")
        keep = ~pd.isna(times) if keep is None else keep
    rows = np.arange(x.shape[1]) if keep is None else np.flatnonzero(keep)
    names = [column.name for column in values] or ["events"]
    if not labels:
        return [Block(_distinct(names, table), None if times is None else times[rows], x[:, rows])]
    for column in labels:
        _refuse_empty(table, column, column.cells.isna() & ~np.isnan(x).all(axis=0), "series name")
    label = _joined(labels).to_numpy()[rows]
    return [
        Block(
            [str(name)] if len(names) == 1 else [f"{name}:{value}" for value in names],
            None if times is None else times[rows[members]],
            x[:, rows[members]],
        )
        for name, members in sorted(pd.Series(label).groupby(label).indices.items())
    ]


def _value_columns(table: Table, time: Column | None, labels: list[Column]) -> list[Column]:
    options = table.options
    if options.value:
        values = [table.find(name, "--value") for name in options.value]
        if any(column is time or column in labels for column in values):
            raise InputError("--value names the column of times or of names. Choose another.")
        return values
    if options.bin is not None:
        return []
    values = [c for c in table.of_kind("number") if c is not time and c not in labels]
    if len(values) > 1 and roles.is_row_counter(table, values[0]):
        values = values[1:]
    if not values:
        raise InputError(
            f"{table.source} has no column of values. Name one with --value, or, if each row is "
            "an event, count them with --bin WIDTH."
        )
    if labels and len(values) > 1:
        raise InputError(
            f"In {table.source}, the values may be any of {some((c.name for c in values), 10)}. "
            "Choose with --value."
        )
    if len(values) > 2 and values[-1].name.lower() in ("total", "sum"):
        parts = np.nansum([table.numbers(column) for column in values[:-1]], axis=0)
        if np.allclose(parts, table.numbers(values[-1]), rtol=1e-3, atol=0):
            return values[:-1]
    return values


def _header_times(table: Table) -> tuple[list[Column], NDArray[Any] | None]:
    """The numeric columns whose names are times, and those times."""
    named = [column for column in table.of_kind("number", "empty") if column.named]
    dated = [column for column in named if is_date(column.name)]
    plain = [column for column in named if is_number(column.name)]
    times: NDArray[Any] | None
    if len(dated) > len(named) / 2:
        text = pd.Series([column.name for column in dated])
        columns, times = dated, to_dates(text, table.options.date_order, table.source)
    elif len(plain) > len(named) / 2:
        text = pd.Series([column.name for column in plain])
        columns, times = plain, to_numbers(text, "," if text.str.contains(",").any() else ".")
        dates = packed_dates(times)
        times = times if dates is None else dates
    else:
        columns = [column for column in named if any(map(str.isdigit, column.name))]
        times = numbered([column.name for column in columns])
    if times is None or len(columns) <= len(named) / 2 or pd.isna(times).any():
        return [], None
    # A mistyped time amid the others must not cost its column unnoticed.
    first, last = named.index(columns[0]), named.index(columns[-1])
    if last - first + 1 != len(columns):
        return [], None
    return columns, times


def _looks_transposed(table: Table) -> bool:
    options = table.options
    if options.value or options.bin is not None:
        return False
    columns, times = _header_times(table)
    labels = table.of_kind("text")
    if times is None or len(columns) < 3:
        one_row_each = any(column.cells.is_unique for column in labels)
        if one_row_each and len(table.of_kind("number")) > len(labels[0].cells):
            raise InputError(
                f"Each row of {table.source} looks like a series, but its header does not hold "
                "times. Mend the header, or give --layout transposed with --dt, or --layout wide."
            )
        return False
    if times.dtype.kind == "M" or options.series:
        return True
    if labels and _joined(labels).nunique() > len(labels[0].cells) / 2:
        return True
    if not labels and (not is_number(columns[0].name) or not table.columns[0].named):
        return False  # x1, x2, x3, or a data frame with numbered columns
    raise InputError(
        f"In {table.source}, the header ({some(c.name for c in columns)}) may hold times or the "
        "names of series. Give --layout transposed for times, or --layout wide for names."
    )


def _transposed(table: Table) -> Block:
    options = table.options
    if options.time is not None or options.value or options.bin is not None:
        raise InputError("--time, --value and --bin do not apply to the transposed layout.")
    labels = [table.find(name, "--series") for name in options.series]
    columns, times = _header_times(table)
    if times is None:
        if options.dt is None:
            raise InputError(
                f"The header of {table.source} ({some(c.name for c in table.columns)}) does not "
                "hold one time per column. Mend it, or give the step between columns with --dt."
            )
        columns = [column for column in table.of_kind("number") if column not in labels]
    if not labels:
        before = table.columns[: table.columns.index(columns[0])] if columns else []
        others = table.of_kind("text") or [column for column in before if column.kind != "empty"]
        labels = [column for column in others if column.cells.is_unique][:1] or others[:1]
    x = np.array([table.numbers(column) for column in columns]).T
    lines = table.columns[0].cells.index
    names = list(_joined(labels)) if labels else [""] * len(lines)
    names = [name or f"line {line}" for name, line in zip(names, lines, strict=True)]
    where = "" if times is None else f", times in the header ({some(c.name for c in columns)})"
    by = f", series named by {some(c.name for c in labels)}" if labels else ""
    table.notes.append(f"transposed layout{where}{by}")
    _note_unused(table, [*labels, *columns])
    filled = ~np.isnan(x).all(axis=1)
    if not filled.all():
        table.notes.append(f"skipped rows without values: {some(compress(names, ~filled))}")
    return Block(_distinct(list(compress(names, filled)), table), times, x[filled])


def _joined(labels: list[Column]) -> pd.Series:
    text = as_text(labels[0].cells)
    for column in labels[1:]:
        text = text + ":" + as_text(column.cells)
    return text


def _distinct(names: list[str], table: Table) -> list[str]:
    seen: Counter[str] = Counter()
    taken, result = set(names), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if repeated := [name for name, count in seen.items() if count > 1]:
        table.notes.append(f"numbered the series that share a name: {some(repeated)}")
    return result


def _note_unused(table: Table, used: list[Column | None]) -> None:
    wanted = set(used)
    unused = [c.name for c in table.columns if c not in wanted and (c.named or c.kind != "empty")]
    if unused:
        table.notes.append(f"not used: {some(unused, 8)}")


def _refuse_empty(table: Table, column: Column, empty: Any, what: str) -> None:
    if empty.any():
        raise InputError(
            f"{table.source}, line {column.cells.index[int(np.argmax(empty))]} has a value but no "
            f"{what} in {column.name!r}. Fill it in, or delete the line."
        )
