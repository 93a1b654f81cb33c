"""Series whose times run across the table: the transposed layout."""

from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.errors import InputError, unknown
from sweeps.io.layouts.blocks import Block, Extract, distinct, listed, note_unused, paired
from sweeps.io.layouts.down import possible_groups
from sweeps.io.layouts.time_header import Axis
from sweeps.io.notation import words
from sweeps.io.notation.labels import Evidence
from sweeps.io.options import flag
from sweeps.io.tables.table import Column, Table, joined, places_of
from sweeps.notes import some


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
    labels = table.find_all([*options.series, *options.within], "--series")
    numeric = [c for c in table.of_kind("number") if not words.TAXON.fullmatch(c.name)]
    return by_columns(table, header.columns or [c for c in numeric if c not in labels], None, "")


def by_columns(
    table: Table, columns: list[Column], times: NDArray[Any] | None, where: str
) -> Extract:
    """One block, with a series per row and a point for each of these columns."""
    within = table.find_all(table.options.within, "--within")
    labels = table.find_all(table.options.series, "--series") or _naming(table, columns, within)
    labels = [column for column in within if column not in labels] + labels
    x = np.array([table.numbers(column) for column in columns]).T
    names = list(joined(labels)) if labels else [""] * len(table.lines)
    names = [name or f"line {line}" for name, line in zip(names, table.lines, strict=True)]
    by = f", series named by {listed(labels)}" if labels else ""
    table.notes.append(f"transposed layout{where and ', times in '}{where}{by}")
    note_unused(table, [*labels, *columns])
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
    return Extract([block], possible_groups=possible_groups(table, labels))


def _naming(table: Table, columns: list[Column], within: list[Column]) -> list[Column]:
    """The column that names the rows: the first that tells them apart, with text preferred."""
    before = table.columns[: table.columns.index(columns[0])] if columns else []
    others = table.of_kind("text") or [column for column in before if column.kind != "empty"]
    others = [column for column in others if column not in within]
    return [column for column in others if joined([*within, column]).is_unique][:1] or others[:1]
