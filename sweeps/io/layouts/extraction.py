"""Choosing the layout of a table: along which axis its times run."""

from sweeps.errors import InputError
from sweeps.io.layouts import down, time_column
from sweeps.io.layouts.across import Axis, by_header, header_axis
from sweeps.io.layouts.blocks import Extract, listed
from sweeps.io.layouts.months import unfold_months
from sweeps.io.layouts.samples import by_samples
from sweeps.io.notation import words
from sweeps.io.notation.labels import Evidence
from sweeps.io.tables.table import Table, joined


def extract(table: Table) -> Extract:
    """The series in a table. What was decided is added to the table's notes."""
    options = table.options
    if options.samples is not None:
        return by_samples(table)
    if options.layout == "transposed":
        return by_header(table, header_axis(table))
    table = unfold_months(table)
    time = time_column.stated_time(table)
    if time is None:
        labelled, evidence = time_column.labelled_time(table)
        if options.layout is None and not options.value and options.bin is None:
            header = header_axis(table)
            one_each = labelled is not None and labelled.cells.is_unique
            if _runs_across(table, header, evidence if one_each else Evidence.NONE):
                return by_header(table, header)
        time = time_column.inferred_time(table, labelled, evidence)
    if time is None and options.dt is None:
        raise InputError(
            f"No column of {table.source} is clearly the time (it has "
            f"{listed(c for c in table.columns if c.kind != 'empty')}). Name one with --time "
            "(repeated for year, month and day), give a table of the samples' times with --samples "
            "FILE, give the step between rows with --dt, or give --layout transposed if each row "
            "is a series."
        )
    return down.by_rows(table, time, None if time is None else time_column.times_in(table, time))


def _runs_across(table: Table, header: Axis, rows: Evidence) -> bool:
    """Whether the times are in the header, given the evidence that the rows' labels are times."""
    if not header.evidence or len(header.columns) < 3:
        numbered = len(header.columns) >= 3 and not header.identifier
        if numbered and table.options.dt is not None and _lists_taxa(table):
            return True
        if not rows:
            _refuse_rows_of_series(table, header)
        return False
    if rows > header.evidence:
        return False
    labels = table.of_kind("text") or [
        c for c in table.columns[:1] if words.TAXON.fullmatch(c.name)
    ]
    if rows < header.evidence:
        if header.dated or table.options.series or table.options.within:
            return True
        if labels and joined(labels).nunique() > len(table.lines) / 2:
            return True
        if not labels and not (header.plain and table.columns[0].named):
            return False  # x1, x2, x3, or a data frame with numbered columns
    raise InputError(
        f"In {table.source}, the header ({listed(header.columns)}) may hold times or the "
        "names of series. Give --layout transposed for times, or --layout wide for names."
    )


def _lists_taxa(table: Table) -> bool:
    return any(words.TAXON.fullmatch(c.name) and c.cells.is_unique for c in table.columns[:2])


def _refuse_rows_of_series(table: Table, header: Axis) -> None:
    """Rows that look like series, under a header without times, must not be read downwards."""
    measured = len(table.of_kind("number"))
    names = [column for column in table.of_kind("text") if column.cells.is_unique]
    taxa = _lists_taxa(table)
    if header.identifier == "series" and not taxa:
        return
    coded = len(header.columns) >= 3 and bool(names or header.identifier)
    if coded or (taxa and measured >= 3) or (names and measured > len(table.lines)):
        raise InputError(
            f"Each row of {table.source} looks like a series, but its header "
            f"({listed(header.columns or table.of_kind('number'))}) does not hold times. Give a "
            "table of the samples' times with --samples FILE, or --layout transposed with --dt if "
            "the columns are in order and evenly spaced. If the header does hold times, give their "
            "--time-format (a pattern, or number); if each column is a series, --layout wide."
        )
