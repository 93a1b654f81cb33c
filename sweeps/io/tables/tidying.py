"""Leaving out the rows and cells of a file that are not data, and saying which."""

import re

import numpy as np
import pandas as pd

from sweeps.errors import InputError
from sweeps.io.notation import words
from sweeps.io.notation.periods import are_years
from sweeps.io.options import ReadOptions
from sweeps.io.tables.headers import Row
from sweeps.io.tables.structure import SPACE, Structure, kind_of
from sweeps.io.tables.table import Column, Table, as_text, cell_text, make_column
from sweeps.notes import counted

_FOOTER_ROWS = 20


def tidy_table(
    frame: pd.DataFrame,
    structure: Structure,
    source: str,
    options: ReadOptions,
    decimal: str,
    delimiter: str | None,
) -> Table:
    """The typed table in the cells below a header, which are indexed by line number."""
    header, titles = structure.header, len(structure.titles)
    names = [cell_text(name) for name in header.names] if header else []
    named = len(names)
    names += [""] * (frame.shape[1] - len(names))
    notes = [f"skipped {counted(titles, 'line')} above the data"] if titles else []
    if header is None:
        notes.append("no header")
    if not all(map(_typed, frame.dtypes)):
        cleaned = {j: cells if _typed(cells.dtype) else _text(cells) for j, cells in frame.items()}
        frame = pd.DataFrame(cleaned)

    blank = frame.isna().to_numpy().all(axis=1)
    if blank.all():
        raise InputError(f"{source} has no rows of data. Give a table of measurements.")
    filled = np.flatnonzero(~blank)
    if inner := int(blank[filled[0] : filled[-1]].sum()):
        notes.append(f"skipped {counted(inner, 'empty row')} (a missing point is written NA)")
    frame = frame[~blank] if blank.any() else frame
    columns = [make_column(names[j], j, frame[j], options) for j in frame.columns]

    if remarks := _remarks(frame, columns, names, options):
        notes.append(f"skipped {counted(len(remarks), 'line')} of text, from line {min(remarks)}")
        frame = frame.drop(index=list(remarks))
        columns = [make_column(names[j], j, frame[j], options) for j in frame.columns]
    if delimiter == SPACE:
        _refuse_short_rows(frame, source)
    for j, column in enumerate(columns):
        stray = header is not None and not column.named and column.kind != "empty"
        if stray and column.cells.count() < len(frame) / 2:
            line = column.cells.first_valid_index()
            if delimiter == "," and column.kind == "number" and j >= named:
                raise InputError(
                    f"{source}, line {line} has more cells than the header. Correct the line; "
                    "if commas also mark decimals or thousands, save the file with semicolons."
                )
            notes.append(f"ignored stray cells in {column.name}, from line {line}")
            column.kind = "empty"
    for row in header.others if header else []:
        for column, alias in zip(columns, row, strict=False):
            column.aliases.append(cell_text(alias))
    return Table(source, columns, options, decimal, notes, titles=structure.titles)


def _text(cells: pd.Series) -> pd.Series:
    text = as_text(cells).to_numpy()
    return pd.Series(np.where(text == "", np.nan, text), index=cells.index, dtype=object)


def _typed(dtype: object) -> bool:
    return getattr(dtype, "kind", "O") in "fiubMm"


def _remarks(
    frame: pd.DataFrame, columns: list[Column], names: Row, options: ReadOptions
) -> set[int]:
    """Lines with a repeated header, a comment, or closing totals and notes."""
    lines: set[int] = set()
    first = next((column for column in columns if column.kind != "empty"), columns[0])
    if not _typed(first.cells.dtype):
        for line in frame.index[first.cells == first.name]:
            if [cell_text(cell) for cell in frame.loc[line]] == names[: frame.shape[1]]:
                lines.add(line)
        if options.verbatim:  # QIIME's row of types, and its comments
            return lines | set(frame.index[first.cells.astype(str).str.startswith("#")])
        if first.kind != "text":
            marked = first.cells.str.match(r"#(?![A-Z/0]+[!A]$)", na=False)
            lines.update(frame.index[marked])

    measured = [column.kind in ("number", "date", "clock") for column in columns]
    for line in frame.index[: -_FOOTER_ROWS - 1 : -1][: len(frame) // 2]:
        cells = [cell_text(cell) for cell in frame.loc[line]]
        kinds = [kind_of(cell, options.missing) for cell in cells]
        lead = next(cell for cell in [*cells, " "] if cell)
        values = [kind for kind, wanted in zip(kinds, measured, strict=True) if wanted]
        # Alone in its row, a mistyped last number would pass for a note; notes have words.
        worded = kind_of(lead) == "text" and bool(re.search(r"[^\W\d]{3}|---", lead))
        worded = worded or lead == "---" or kinds.count("text") > 1
        no_values = not {"number", "date"} & set(values)
        prose = bool(values) and values[0] == "text" and first.kind != "text"
        prose &= " " in lead or values.count("text") > max(1, values.count("number") - 1)
        # In the long layout, a whole series may be called "total".
        summary = words.SUMMARY.fullmatch(lead) and (frame[cells.index(lead)] == lead).sum() == 1
        summary = summary or (first.kind != "text" and words.STATISTIC.fullmatch(lead))
        if line in lines or summary or (worded and (no_values or prose)):
            lines.add(line)
        else:
            break
    return lines


def _refuse_short_rows(frame: pd.DataFrame, source: str) -> None:
    """Between blanks an empty cell leaves no trace, and the later ones slip to the left."""
    cells = frame.shape[1] - frame.notna().to_numpy()[:, ::-1].argmax(axis=1)
    usual = int(np.bincount(cells).argmax())
    if usual > 12 and cells[-1] < usual and _is_next_year(frame[0]):
        cells[-1] = usual  # a row of months, in a year that is not over
    if (cells != usual).any():
        first = int(np.argmax(cells != usual))
        raise InputError(
            f"{source}, line {frame.index[first]} has {counted(cells[first], 'cell')}, and most "
            f"have {usual}. Write NA for a missing value and quote names with spaces, "
            "or give --delimiter."
        )


def _is_next_year(cells: pd.Series) -> bool:
    years = pd.to_numeric(cells.iloc[-2:], errors="coerce").to_numpy(float)
    return are_years(years) and years[-1] == years[0] + 1
