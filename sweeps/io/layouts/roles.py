"""Beside the time: which columns name the series, and which hold their values."""

import re
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.errors import InputError
from sweeps.io.layouts.blocks import listed, paired
from sweeps.io.notation import words
from sweeps.io.notation.labels import numbered
from sweeps.io.options import flag, typed
from sweeps.io.tables.table import Column, Table

# A column separates series if it leaves fewer than this share of the rows on a repeated time.
FEW_REPEATS = 0.1


def precision_columns(table: Table) -> dict[str, list[Column]]:
    """The columns of depths and error bars."""
    named = table.options.precisions.items()
    return {role: [table.find(name, flag(role)) for name in names] for role, names in named}


def precisions(table: Table, x: Floats) -> dict[str, Floats]:
    """Their numbers, in the shape of x."""
    found = precision_columns(table).items()
    return {role: paired(role, [*map(table.numbers, columns)], x) for role, columns in found}


def free_columns(table: Table) -> list[Column]:
    """The columns with cells that no flag has given a role, other than that of the time."""
    options = table.options
    taken = {
        *table.find_all(options.value, "--value"),
        *table.find_all(options.series, "--series"),
        *table.find_all(options.within, "--within"),
        *chain(*precision_columns(table).values()),
    }
    return [column for column in table.columns if column not in taken and column.kind != "empty"]


def repeat_share(columns: list[Column], times: NDArray[Any]) -> float:
    """The share of rows that repeat an earlier one's time and cells in these columns."""
    keys = {i: column.cells.to_numpy() for i, column in enumerate(columns)}
    repeated = pd.DataFrame({"t": times} | keys).duplicated().to_numpy()
    return float(np.mean(repeated & ~pd.isna(times)))


def same_grouping(columns: list[Column]) -> bool:
    """Whether all the columns divide the rows in the same way."""
    codes = [pd.factorize(column.cells)[0] for column in columns]
    return all((each == codes[0]).all() for each in codes)


def series_columns(table: Table, time: Column | None, times: NDArray[Any] | None) -> list[Column]:
    """The columns that say which series a row belongs to; none if the layout is wide."""
    options = table.options
    stated = table.find_all(options.series, "--series")
    within = [c for c in table.find_all(options.within, "--within") if c not in stated]
    repeats = times is not None and options.bin is None and repeat_share(within, times) > 0
    if stated or options.layout == "wide" or (within and not repeats):
        return within + stated
    groups = [
        column
        for column in free_columns(table)
        if column is not time and column.kind in ("text", "number")
        if (column.kind == "text" or words.SERIES.fullmatch(column.name)) and _groups_rows(column)
    ]
    if not groups:
        if options.layout == "long" and not within:
            raise InputError(f"No column of {table.source} names the series. Give --series.")
        return within
    if repeats and times is not None:
        fitting = [c for c in groups if repeat_share([*within, c], times) < FEW_REPEATS]
        if fitting and same_grouping(fitting):
            return within + fitting[:1]
    elif len(groups) == 1 and (
        options.layout or options.bin or words.SERIES.fullmatch(groups[0].name)
    ):
        return groups
    elif time is not None and time.kind == "date" and all(map(_names_period, groups)):
        return []
    together = times is not None and len(groups) <= 3 and repeat_share(groups, times) == 0
    example = " ".join(f"--series {typed(column.name)}" for column in groups)
    raise InputError(
        f"In {table.source}, {listed(groups)} may say which series a row belongs to. Give --series "
        f"for each column that does{f' ({example})' if together and repeats else ''}, "
        "or --layout wide if none does."
    )


def _groups_rows(column: Column) -> bool:
    codes = pd.factorize(column.cells)[0]
    mostly_named = np.mean(codes < 0) < 0.5 or bool(words.SERIES.fullmatch(column.name))
    return 2 <= codes.max() + 1 <= np.sum(codes >= 0) / 2 and mostly_named


def _names_period(column: Column) -> bool:
    return all(words.month_of(str(cell)) for cell in column.cells.dropna().unique())


def separating_column(
    table: Table, used: list[Column], labels: list[Column], times: NDArray[Any]
) -> Column | None:
    """A spare column, such as a replicate's number, under whose values no time repeats."""
    if repeat_share(labels, times) < FEW_REPEATS or table.options.bin is not None:
        return None
    keys = {i: column.cells.to_numpy() for i, column in enumerate(labels)}
    most = pd.DataFrame({"t": times} | keys).value_counts().max()
    spare = [column for column in free_columns(table) if column not in used]
    if not table.options.value and sum(column.kind == "number" for column in spare) < 2:
        spare = [column for column in spare if column.kind != "number"]
    for column in spare:
        # Measurements also differ within a time, but they take many more values than that needs.
        count = column.cells.nunique()
        few = count <= min(2 * most, len(times) / 2) or (
            words.SUBJECT.fullmatch(column.name) and count <= len(times) / 2
        )
        if few and repeat_share([*labels, column], times) < FEW_REPEATS / 10:
            return column
    return None


def value_columns(
    table: Table, used: list[Column], labels: list[Column], times: NDArray[Any] | None
) -> list[Column]:
    """The columns of measurements; none if the rows are events."""
    options = table.options
    if options.value:
        values = table.find_all(options.value, "--value")
        if any(column in used for column in values):
            raise InputError("--value names the column of times or of names. Choose another.")
        return values
    if options.bin is not None:
        return []
    values = [c for c in free_columns(table) if c.kind == "number" and c not in used]
    if len(values) > 1 and is_row_counter(table, values[0]):
        values = values[1:]
    if times is not None:
        values = [column for column in values if not _restates(table, column, times)] or values
    if family := numbered_series(values):
        values = _without_descriptors(values, family)
    if not values:
        raise InputError(
            f"{table.source} has no column of values. Name one with --value, or, if each row is "
            "an event, count them with --bin WIDTH."
        )
    hosts_only = family or set(labels) <= set(table.find_all(options.within, "--within"))
    if labels and len(values) > 1 and not hosts_only:
        hosts = " ".join(f"--within {typed(column.name)}" for column in labels)
        every = (
            f", or keep them all with {hosts}" if words.SUBJECT.fullmatch(labels[0].name) else ""
        )
        raise InputError(
            f"In {table.source}, the values may be any of {listed(values, 10)}. "
            f"Choose with --value{every}."
        )
    if len(values) > 2 and values[-1].name.lower() in ("total", "sum"):
        parts = np.nansum([table.numbers(column) for column in values[:-1]], axis=0)
        if np.allclose(parts, table.numbers(values[-1]), rtol=1e-3, atol=0):
            return values[:-1]
    return values


def _without_descriptors(values: list[Column], family: list[Column]) -> list[Column]:
    """Beside Otu001, Otu002, …, a constant label or a count of them describes the table."""
    first, members = values.index(family[0]), set(family)

    def describes(place: int, column: Column) -> bool:
        named = place < first or re.fullmatch(r"(?i)label|num\w+", column.name)
        return bool(named) and column not in members and column.cells.nunique() == 1

    return [column for place, column in enumerate(values) if not describes(place, column)]


def numbered_series(columns: list[Column]) -> list[Column]:
    """The columns named as Otu001, Otu002, … are, if there are several."""
    family = [column for column in columns if column.named and re.search(r"\d", column.name)]
    found = numbered([column.name for column in family])
    return family if found and found.identifier == "series" and len(family) > 1 else []


def is_row_counter(table: Table, column: Column) -> bool:
    """Whether this is the row numbering that R and pandas write beside the data."""
    first = next(each for each in table.columns if not each.derived)
    if column is not first or (column.named and not words.COUNTER.fullmatch(column.name)):
        return False
    values = table.numbers(column)
    if not column.named and any(other.named and not other.derived for other in table.columns):
        return bool((values % 1 == 0).all()) and np.unique(values).size == values.size
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _restates(table: Table, column: Column, times: NDArray[Any]) -> bool:
    """Whether a column is named for the time and only says it again, as a frame or a month."""
    fields = [field for field, pattern in words.FIELDS.items() if pattern.fullmatch(column.name)]
    patterns = (words.TIME, words.MENTIONS_TIME, words.COUNTER)
    if not fields and not any(pattern.fullmatch(column.name) for pattern in patterns):
        return False
    values, known = table.numbers(column), ~pd.isna(times)
    if times.dtype.kind == "M":
        dates = pd.DatetimeIndex(times[known])
        for field in fields:
            own = dates.isocalendar().week if field == "week" else getattr(dates, field)
            if np.array_equal(np.asarray(own, dtype=float), values[known]):
                return True
    return in_step(values, times)


def in_step(values: Floats, times: NDArray[Any]) -> bool:
    """Whether the values are the times in another unit, up to rounding."""
    known = ~pd.isna(times) & ~np.isnan(values)
    t, values = times[known].astype(float), values[known]
    if t.size < 3 or np.ptp(t) == 0 or np.ptp(values) == 0:
        return False
    return bool(np.corrcoef(t, values)[0, 1] > 0.99999)
