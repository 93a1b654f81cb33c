"""The transposed layout: times in the header, the evidence that they are times, and the series."""

import re
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.errors import InputError, unknown
from sweeps.io.layouts.blocks import Block, Extract, distinct, listed, note_unused, paired
from sweeps.io.layouts.down import possible_groups
from sweeps.io.notation import calendar, labels, words
from sweeps.io.notation.dates import is_clock, is_date
from sweeps.io.notation.labels import Evidence
from sweeps.io.notation.numbers import is_number, to_numbers
from sweeps.io.notation.periods import Times, are_years
from sweeps.io.options import flag
from sweeps.io.tables.table import Column, Table, joined, places_of
from sweeps.notes import some


@dataclass(frozen=True)
class Axis:
    """The columns whose names hold numbers or dates, and those as times."""

    columns: list[Column] = field(default_factory=list)
    times: Times | None = None
    evidence: Evidence = Evidence.NONE
    identifier: str = ""  # as in `labels.Numbered`
    plain: bool = False  # whether the names are bare numbers

    @property
    def dated(self) -> bool:
        return self.times is not None and self.times.values.dtype.kind == "M"


def header_axis(table: Table) -> Axis:
    """What most names of the numeric columns hold, if they stand side by side."""
    named = [column for column in table.of_kind("number", "empty") if column.named]
    style = table.options.time_format
    if style not in (None, "number", "serial", "unix"):
        axis = _formatted(table, named)
    else:
        axis = _dates(table, named) or _numbers(table, named) or _labels(table, named)
    if axis.times is None or len(axis.columns) <= len(named) / 2:
        return Axis()
    # A mistyped time amid the others must not cost its column unnoticed.
    span = named.index(axis.columns[-1]) - named.index(axis.columns[0]) + 1
    if axis.evidence and (span != len(axis.columns) or pd.isna(axis.times.values).any()):
        return Axis()
    return replace(axis, evidence=Evidence.CALENDAR) if style or axis.dated else axis


def _text(columns: list[Column]) -> pd.Series:
    return pd.Series([calendar.unmangled(column.name) for column in columns], dtype=object)


def _formatted(table: Table, named: list[Column]) -> Axis:
    def read(text: pd.Series) -> Times:
        return calendar.read_text(text, "text", "", table.options, table.source)

    written = pd.Series([column.name for column in named], dtype=object)
    times = min(read(written), read(_text(named)), key=lambda each: pd.isna(each.values).sum())
    found = ~pd.isna(times.values)
    return Axis(
        [*compress(named, found)], replace(times, values=times.values[found]), Evidence.CALENDAR
    )


def _dates(table: Table, named: list[Column]) -> Axis | None:
    for kind, test in (("date", is_date), ("clock", is_clock)):
        columns = [column for column in named if test(calendar.unmangled(column.name))]
        if len(columns) > len(named) / 2:
            times = calendar.read_text(_text(columns), kind, "", table.options, table.source)
            return Axis(columns, times, Evidence.CALENDAR)
    return None


def _numbers(table: Table, named: list[Column]) -> Axis | None:
    columns = [column for column in named if is_number(calendar.unmangled(column.name))]
    if len(columns) <= len(named) / 2:
        return None
    text, plain = _text(columns), is_number(columns[0].name)
    numbers = to_numbers(text, "," if text.str.contains(",").any() else ".")
    times = calendar.read_numbers(numbers, "", table.options)
    evidence = labels.weighed(Evidence.NUMBER, numbers)
    if times.values.dtype.kind == "M" or are_years(numbers // 1) or table.options.time_format:
        return Axis(columns, times, evidence, plain=plain)
    if not plain and labels.counts_up(numbers):
        evidence = Evidence.ORDER  # X1, X2, X3 are R's names for any columns
    ordered = labels.in_order(numbers, [*text])
    # Serial numbers lie far from zero and close together.
    serial = numbers.min() > np.ptp(numbers)
    if serial and not ordered and numbers.min() > 366 and table.options.layout is None:
        return Axis(columns, times, Evidence.NONE, "sample", plain)
    if not ordered or numbers.min() >= labels.LONG_NUMBER or evidence == Evidence.ORDER:
        times = replace(times, warning=labels.doubt([*text], ordered))
    return Axis(columns, times, evidence, plain=plain)


def _labels(table: Table, named: list[Column]) -> Axis:
    columns = [column for column in named if re.search(r"\d", column.name)]
    names = [column.name for column in columns]
    if (dates := calendar.dates_inside(names)) is not None:
        return Axis(columns, Times(dates), Evidence.CALENDAR)
    found = labels.numbered(names)
    if found is None:
        return Axis()
    times = calendar.read_numbers(found.numbers, "", table.options)
    if not table.options.time_format:
        times = replace(times, warning=found.doubt)
    return Axis(columns, times, found.evidence, found.identifier)


def by_header(table: Table, header: Axis) -> Extract:
    """The series of a table with a row for each, at the header's times or at steps of --dt."""
    options = table.options
    if options.time or options.value or options.bin is not None:
        raise InputError("--time, --value and --bin do not apply to the transposed layout.")
    # --dt is better than a weak guess, and --layout vouches for any numbers but identifiers.
    least = Evidence.NONE if options.dt is None else Evidence.SAMPLE_LETTER
    usable = header.evidence >= least and (header.evidence or not header.identifier)
    if header.times is not None and usable:
        times = table.noted(header.times, "the header")
        return by_columns(table, header.columns, times, f"the header ({listed(header.columns)})")
    if options.dt is None:
        raise InputError(
            f"The header of {table.source} ({listed(table.columns)}) does not hold one time per "
            "column. Give a table of the samples' times with --samples FILE, the header's "
            "--time-format, or the step between columns with --dt."
        )
    naming = table.find_all([*options.series, *options.within], "--series")
    numeric = [c for c in table.of_kind("number") if not words.TAXON.fullmatch(c.name)]
    return by_columns(table, header.columns or [c for c in numeric if c not in naming], None, "")


def by_columns(
    table: Table, columns: list[Column], times: NDArray[Any] | None, where: str
) -> Extract:
    """One block, with a series per row and a point for each of these columns."""
    within = table.find_all(table.options.within, "--within")
    naming = table.find_all(table.options.series, "--series") or _naming(table, columns, within)
    naming = [column for column in within if column not in naming] + naming
    x = np.array([table.numbers(column) for column in columns]).T
    names = list(joined(naming)) if naming else [""] * len(table.lines)
    names = [name or f"line {line}" for name, line in zip(names, table.lines, strict=True)]
    by = f", series named by {listed(naming)}" if naming else ""
    table.notes.append(f"transposed layout{where and ', times in '}{where}{by}")
    note_unused(table, [*naming, *columns])
    kept = ~np.isnan(x).all(axis=1)
    if not kept.all():
        table.notes.append(f"skipped rows without values: {some(compress(names, ~kept))}")
    rows: dict[str, list[Floats]] = {role: [] for role in table.options.precisions}
    for role, wanted in table.options.precisions.items():
        for name in wanted:
            if name not in names:
                raise unknown(f"{flag(role)} row", name, names[:30])
            rows[role].append(x[names.index(name)])
            kept[names.index(name)] = False
    places = places_of(columns)
    block = Block(
        names=distinct(list(compress(names, kept)), table),
        t=times,
        x=x[kept],
        precisions={role: paired(role, own, x[kept]) for role, own in rows.items()},
        places=None if places is None else places.T[kept],
        groups=list(joined(within)[kept]) if within else None,
    )
    return Extract([block], possible_groups=possible_groups(table, naming))


def _naming(table: Table, columns: list[Column], within: list[Column]) -> list[Column]:
    """The column that names the rows: the first that tells them apart, with text preferred."""
    before = table.columns[: table.columns.index(columns[0])] if columns else []
    others = table.of_kind("text") or [column for column in before if column.kind != "empty"]
    others = [column for column in others if column not in within]
    return [column for column in others if joined([*within, column]).is_unique][:1] or others[:1]
