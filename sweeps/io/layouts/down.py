"""Series whose times run down the table: the wide and long layouts."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.errors import InputError
from sweeps.io.layouts import roles
from sweeps.io.layouts.blocks import Block, Extract, Separator, distinct, listed, note_unused
from sweeps.io.notation import words
from sweeps.io.options import typed
from sweeps.io.tables.table import Column, Table, joined, places_of
from sweeps.notes import counted

Rows = NDArray[np.bool_]


def by_rows(table: Table, time: Column | None, times: NDArray[Any] | None) -> Extract:
    """The series of a table with a row per time, or per time and series."""
    labels = roles.series_columns(table, time, times)
    used = [column for column in (time, *labels) if column is not None]
    separator = None if times is None else roles.separating_column(table, used, labels, times)
    values = roles.value_columns(table, [*used, *filter(None, [separator])], labels, times)
    precisions = roles.precision_columns(table)
    if values:
        x = np.array([table.numbers(column) for column in values])
    else:
        x = np.ones((1, len(table.lines)))  # each row is one event

    where = "" if time is None else f", time in {time.name!r}"
    by = f", series named by {listed(labels)}" if labels else ""
    what = f", values in {listed(values)}" if values else ""
    also = "".join(f", {role.replace('_', ' ')} in {listed(c)}" for role, c in precisions.items())
    table.notes.append(f"{'long' if labels else 'wide'} layout{where}{by}{what}{also}")
    note_unused(table, [*used, *values, *chain(*precisions.values())])

    measured = ~np.isnan(x).all(axis=0)
    keep = np.ones_like(measured)
    if time is not None and times is not None:
        keep = _timed(table, time, pd.isna(times), measured)
        keep &= measured | (table.options.keep_empty or table.options.dt is not None)
    for column in labels:
        keep &= _named(table, column, measured & keep)
    fitted = np.array([column.name not in table.options.covariates for column in values] or [True])
    stated = {role: np.ones_like(x) for role in precisions}
    for role, numbers in roles.precisions(table, x[fitted]).items() if stated else ():
        stated[role][fitted] = numbers
    whole = Block(
        names=[column.name for column in values] or ["events"],
        t=times,
        x=x,
        precisions=stated,
        places=places_of(values),
        lines=table.lines.to_numpy(),
    )
    whole.names = distinct(whole.names, table)
    blocks = _split(table, whole, labels, np.flatnonzero(keep)) if labels else [whole.at(keep)]
    extract = Extract(blocks, possible_groups=possible_groups(table, labels, len(x)))
    if separator is not None:
        flags = " ".join(f"--series {typed(column.name)}" for column in [*labels, separator])
        extract.separator = Separator(separator.name, flags)
    return extract


def _timed(table: Table, time: Column, absent: Rows, measured: Rows) -> Rows:
    marked = table.lines.isin(table.untimed)
    _refuse_empty(table, time, absent & measured & ~marked, "time")
    if count := int((absent & measured).sum()):
        table.notes.append(f"skipped {counted(count, 'row')} whose time is marked as missing")
    return ~absent


def _named(table: Table, column: Column, measured: Rows) -> Rows:
    """The rows that belong to a series. A tracker also lists the spots that it could not link."""
    absent = (table.present(column) if column.kind == "number" else column.cells).isna().to_numpy()
    lost = absent & measured
    if lost.any():
        # Where each name is written once, above its other rows, those rows do have a series.
        if column.cells[~absent].is_unique:
            _refuse_empty(table, column, lost, "series name")
        table.notes.append(
            f"skipped {counted(int(lost.sum()), 'row')} with no {column.name!r}, "
            f"from line {table.lines[np.argmax(lost)]}"
        )
    return ~absent


def _refuse_empty(table: Table, column: Column, empty: Rows, what: str) -> None:
    if empty.any():
        raise InputError(
            f"{table.source}, line {table.lines[int(np.argmax(empty))]} has a value but no "
            f"{what} in {column.name!r}. Fill it in, or delete the line."
        )


def _split(table: Table, whole: Block, labels: list[Column], rows: NDArray[np.intp]) -> list[Block]:
    """A block for each combination of labels."""
    within = table.find_all(table.options.within, "--within")
    label = joined(labels).to_numpy()[rows]
    group = joined(within).to_numpy()[rows] if within else None
    blocks = []
    for name, members in sorted(pd.Series(label).groupby(label).indices.items()):
        block = whole.at(rows[members])
        block.names = [f"{name}:{value}" for value in whole.names] if len(whole.x) > 1 else [name]
        block.groups = None if group is None else [group[members[0]]] * len(whole.x)
        blocks.append(block)
    return blocks


def possible_groups(table: Table, labels: list[Column], values: int = 1) -> list[str]:
    """The columns that may divide the series into communities, the likeliest first."""
    within = table.find_all(table.options.within, "--within")
    crossed = labels if len(labels) > 1 or values > 1 else []
    found = [c for c in crossed if not within and not words.TAXON.fullmatch(c.name)]
    spare = [c for c in table.columns if c not in within and (c not in labels or crossed)]
    suggestive = [
        c for c in spare if words.SUBJECT.fullmatch(c.name) or words.RANK.fullmatch(c.name)
    ]
    return [c.name for c in dict.fromkeys(suggestive + found) if c.cells.nunique() > 1]
