"""A second table that gives each sample's time and subject, as studies of microbiomes have."""

import re
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.errors import InputError
from sweeps.io.layouts import across, down, roles, time_column
from sweeps.io.layouts.blocks import Extract, listed
from sweeps.io.notation import words
from sweeps.io.options import ReadOptions
from sweeps.io.tables.files import read_file
from sweeps.io.tables.frames import frame_table
from sweeps.io.tables.table import Column, Table, as_text, joined
from sweeps.notes import counted, some

# What sequence archives ask for in place of an empty cell.
_UNKNOWN = ("not applicable", "not collected", "not provided", "Not applicable", "Not provided")


def by_samples(table: Table) -> Extract:
    """The series of a table whose columns, or rows, are the samples of the table of samples."""
    if table.options.dt is not None or table.options.bin is not None:
        raise InputError("--samples gives the times itself. Leave out --dt and --bin.")
    sheet = _read_sheet(table.options)
    _divide_flags(table, sheet)
    key, labelled = _matching_columns(table, sheet)
    measured = [column for column in table.of_kind("number") if column.named]
    names = [column.name for column in measured] if labelled is None else [*as_text(labelled.cells)]
    rows = _rows_of(names, key, sheet)
    if unlisted := [*dict.fromkeys(np.array(names, dtype=object)[rows < 0])]:
        what = counted(len(unlisted), "column" if labelled is None else "sample")
        table.warnings.append(
            f"left out {what} that {sheet.source} does not list: {some(unlisted)}."
        )

    # Samples of other tables must not decide how these are read.
    used, place = np.unique(rows[rows >= 0], return_inverse=True)
    sheet.columns = [c for c in sheet.take(used).columns if c is not key]
    time, times = _times(sheet)
    subjects = _subjects(sheet, time, times)
    timed = ~pd.isna(times[place])
    if not timed.all():
        lost = dict.fromkeys(as_text(key.cells).to_numpy()[place[~timed]])
        table.warnings.append(
            f"left out {counted(len(lost), 'sample')} with no time: {some(lost)}."
        )
    kept, place = np.flatnonzero(rows >= 0)[timed], place[timed]
    by = f", subjects in {listed(subjects)}" if subjects else ""
    table.notes += [f"samples in {sheet.source}, time in {time.name!r}{by}", *sheet.notes]
    table.warnings += sheet.warnings
    if labelled is None:
        return _across(
            table, [measured[i] for i in kept], sheet.take(place), subjects, times[place]
        )
    table.columns = [column for column in table.take(kept).columns if column is not labelled]
    return _down(table, sheet.take(place), subjects, time, times[place])


def _read_sheet(options: ReadOptions) -> Table:
    given = options.samples
    own = ReadOptions(
        time=options.time,
        time_format=options.time_format,
        date_order=options.date_order,
        decimal=options.decimal,
        missing=(*options.missing, *_UNKNOWN),
        verbatim=True,
    )
    if isinstance(given, Mapping | pd.Series):
        given = pd.Series(given).rename_axis("sample").to_frame("time")
    if isinstance(given, pd.DataFrame):
        return frame_table(given, own, "the table of samples")
    sheet = read_file(Path(given), own) if isinstance(given, str | PathLike) else None
    if not isinstance(sheet, Table):
        raise InputError("--samples takes a table: a file, a data frame, or a mapping to times.")
    sheet.notes.clear()
    return sheet


def _divide_flags(table: Table, sheet: Table) -> None:
    """A column that a flag names is one of the samples' table, unless only the data have it."""
    options = table.options

    def of_sheet(name: str) -> bool:
        return bool(sheet.named(name)) or not (table.named(name) or name.isdecimal())

    subjects = tuple(filter(of_sheet, dict.fromkeys(options.within + options.series)))
    precisions = {role: own for role, own in options.precisions.items() if sheet.named(own[0])}
    sheet.options = replace(sheet.options, series=subjects, precisions=precisions)
    table.options = replace(
        options,
        time=(),
        series=tuple(name for name in options.series if name not in subjects),
        within=tuple(name for name in options.within if name not in subjects),
        precisions={r: own for r, own in options.precisions.items() if r not in precisions},
    )


def _mangled(name: str) -> str:
    """What is left of a name that R has made syntactic, or a parser has taken for a number."""
    return re.sub(r"^X(?=\d)", "", re.sub(r"[\W_]", ".", name)).lstrip("0")


def _matching_columns(table: Table, sheet: Table) -> tuple[Column, Column | None]:
    """The column of sample names, and the data's column of them (None for its header)."""
    places: dict[Column | None, set[str]] = {}
    if table.options.layout in (None, "transposed"):
        places[None] = {_mangled(column.name) for column in table.of_kind("number")}
    if table.options.layout != "transposed":
        for column in [*table.of_kind("text", "date"), *table.columns[:2]]:
            places[column] = {*map(_mangled, as_text(column.cells).unique())}
    keys = {c: {*map(_mangled, as_text(c.cells))} - {""} for c in sheet.columns}
    # The names are the first column that tells (nearly) all samples apart.
    keys = {c: names for c, names in keys.items() if len(names) > len(sheet.lines) / 2}
    matches = {(key, place): len(keys[key] & places[place]) for place in places for key in keys}
    if max(matches.values(), default=0) < 2:
        raise InputError(
            f"No column of {sheet.source} (which starts with {some(sheet.columns[0].cells, 2)}) "
            f"holds the names in the header of {table.source} ({listed(table.columns)}) or in one "
            "of its columns. Use the same sample names in both."
        )
    # Small numbers match by chance, so any names that match come before them.
    return max(
        matches, key=lambda pair: (matches[pair] > 1 and pair[0].kind == "text", matches[pair])
    )


def _rows_of(names: list[str], key: Column, sheet: Table) -> NDArray[np.intp]:
    """The row of the samples' table for each name, or -1."""
    known = as_text(key.cells).reset_index(drop=True)
    twice = known[known.duplicated() & known.isin(names)]
    if len(twice):
        raise InputError(f"{sheet.source} lists {some(twice.unique())} twice. Keep one row each.")
    exact = {name: row for row, name in known.items()}
    loose = {name: row for row, name in known.map(_mangled).drop_duplicates(keep=False).items()}
    rows = {name: exact.get(name, loose.get(_mangled(name), -1)) for name in set(names)}
    return np.array([rows[name] for name in names])


def _times(sheet: Table) -> tuple[Column, NDArray[Any]]:
    time = time_column.stated_time(sheet)
    if time is None:
        found = [c for c in roles.free_columns(sheet) if words.MENTIONS_TIME.fullmatch(c.name)]
        if len(found) != 1:
            raise InputError(
                f"No column of {sheet.source} is clearly the time (it has "
                f"{listed(found or sheet.columns, 10)}). Name one with --time."
            )
        time = found[0]
    return time, sheet.times(time)


def _subjects(sheet: Table, time: Column, times: NDArray[Any]) -> list[Column]:
    """The columns named like a subject or site, and any other that repeated times call for."""
    if sheet.options.series:
        return sheet.find_all(sheet.options.series, "--series")
    varying = [c for c in roles.free_columns(sheet) if c is not time]
    varying = [column for column in varying if 1 < column.cells.nunique() < len(times)]
    chosen: list[Column] = []
    for column in (column for column in varying if words.SUBJECT.fullmatch(column.name)):
        if not chosen or joined([*chosen, column]).nunique() > joined(chosen).nunique():
            chosen.append(column)
    if roles.repeat_share(chosen, times) < roles.FEW_REPEATS:
        return chosen
    fitting = [
        column
        for column in varying
        if column.cells.nunique() <= len(times) / 2
        and roles.repeat_share([*chosen, column], times) < roles.FEW_REPEATS
    ]
    if not roles.same_grouping(fitting):
        raise InputError(
            f"In {sheet.source}, {listed(chosen + fitting, 8)} may say whose sample a row is. "
            "Give --series for each column that does."
        )
    return chosen + fitting[:1]


def _across(
    table: Table, columns: list[Column], sheet: Table, subjects: list[Column], times: NDArray[Any]
) -> Extract:
    if table.options.value:
        raise InputError("--value does not apply where columns are samples. Give --select.")
    extract = across.by_columns(table, columns, times, "")
    whole = extract.blocks[0]
    whole.precisions |= roles.precisions(sheet, whole.x)
    if subjects:
        subject, extract.blocks = joined(subjects).to_numpy(), []
        for name in sorted(set(subject)):
            block = whole.at(subject == name)
            block.names = [f"{name}:{each}" for each in whole.names]
            block.groups = [f"{name}:{each}" for each in whole.groups or []] or [name] * len(
                whole.x
            )
            extract.blocks.append(block)
    return extract


def _down(
    table: Table, sheet: Table, subjects: list[Column], time: Column, times: NDArray[Any]
) -> Extract:
    """The samples' columns join the data's, in place of any of the same names."""
    precisions = roles.precision_columns(sheet)
    names = {role: tuple(c.name for c in own) for role, own in precisions.items()}
    cells = {c.name: (c.cells.to_numpy(), c.kind) for c in subjects}
    cells |= {c.name: (sheet.numbers(c), "number") for own in precisions.values() for c in own}
    cells[time.name] = times, "date"
    added = [
        Column(name, True, pd.Series(values, index=table.lines), kind, derived=True)
        for name, (values, kind) in cells.items()
    ]
    table.columns = [*added, *(column for column in table.columns if column.name not in cells)]
    table.options = replace(
        table.options,
        within=(*(column.name for column in subjects), *table.options.within),
        precisions={**table.options.precisions, **names},
    )
    return down.by_rows(table, table.find(time.name, "--time"), times)
