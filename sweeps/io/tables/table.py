"""A table whose columns are typed: numbers, dates, clock times or text."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.errors import InputError, unknown
from sweeps.io.notation import calendar
from sweeps.io.notation.dates import is_clock, is_date
from sweeps.io.notation.numbers import MISSING, is_marked, is_number, to_numbers
from sweeps.io.notation.periods import Times
from sweeps.io.options import ReadOptions, typed
from sweeps.io.times import as_times

# More spellings than this that are no times are another format, and no marks for missing.
_FEW_MARKS = 5
_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b\ufeff]")


@dataclass(eq=False)
class Column:
    """One column. Cells are converted on demand, so a fault in an unused one stops nothing."""

    name: str
    named: bool
    cells: pd.Series  # indexed by line number
    kind: str
    aliases: list[str] = field(default_factory=list)  # from the other rows of the header
    derived: bool = False  # whether it was made of other columns, and is not in the file
    places: pd.Index | None = None  # of its cells in a data frame's values, counted row by row


@dataclass
class Table:
    """The columns of one source, and notes on how it was read."""

    source: str
    columns: list[Column]
    options: ReadOptions
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    titles: list[list[str]] = field(default_factory=list)
    # The lines whose time is one of the user's marks for missing.
    untimed: set[int] = field(default_factory=set)

    @property
    def lines(self) -> pd.Index:
        """The line number of each row."""
        return self.columns[0].cells.index

    def take(self, rows: Any) -> "Table":
        """Keep only the rows at these positions."""
        for column in self.columns:
            column.cells = column.cells.iloc[rows]
            column.places = None if column.places is None else column.places[rows]
        return self

    def named(self, name: object) -> list[Column]:
        """The columns with this name: as written, in any case, or in another row of the header."""
        text = str(name).strip()
        folded = text.casefold().lstrip("#")
        return (
            [c for c in self.columns if c.name == text]
            or [c for c in self.columns if c.name.casefold().lstrip("#") == folded]
            or [c for c in self.columns if folded in map(str.casefold, c.aliases)]
        )

    def find(self, name: object, flag: str) -> Column:
        """The column with this name, or else at this position, counted from 1."""
        text, found = str(name).strip(), self.named(name)
        if len(found) > 1:
            raise InputError(
                f"{self.source} has {len(found)} columns named {text!r}. "
                f"Give {flag} the column's position instead."
            )
        if found:
            return found[0]
        if text.isdecimal() and 1 <= int(text) <= len(self.columns):
            return self.columns[int(text) - 1]
        raise unknown(f"{flag} column", text, [column.name for column in self.columns[:30]])

    def find_all(self, names: Iterable[str], flag: str) -> list[Column]:
        """The columns with these names. A name in an upper row of the header means all below it."""
        found: list[Column] = []
        for name in names:
            below = self.named(name)
            distinct = len({column.name for column in below}) > 1
            found += below if distinct else [self.find(name, flag)]
        return found

    def of_kind(self, *kinds: str) -> list[Column]:
        """The columns that hold one of these kinds of cell."""
        return [column for column in self.columns if column.kind in kinds]

    def numbers(self, column: Column) -> Floats:
        """A column as numbers, with NaN where missing; InputError at any other cell."""
        values = self._as_numbers(column, self.options.missing)
        values[is_marked(values, self.options.missing, self.decimal)] = np.nan
        self.refuse(column, np.isinf(values), "a finite number")
        return values

    def time_numbers(self, column: Column) -> Floats:
        """As `numbers`, but a mark such as 0 or 99 is a true time if it lies among the others."""
        words = [mark for mark in self.options.missing if not is_number(mark)]
        values = self._as_numbers(column, words)
        marked = is_marked(values, self.options.missing, self.decimal)
        others = np.unique(values[~marked & ~np.isnan(values)])
        if marked.any() and others.size > 1:
            reach = 2 * np.diff(others).max()
            marked &= (values < others[0] - reach) | (values > others[-1] + reach)
        values[marked] = np.nan
        self.refuse(column, np.isinf(values), "a finite number")
        self.note_untimed(column, np.isnan(values), marked)
        return values

    def times(self, column: Column) -> NDArray[Any]:
        """A column as numbers, instants or durations. How they were read is noted."""
        cells = column.cells
        if pd.api.types.is_datetime64_any_dtype(cells):
            return as_times(cells).astype("datetime64[us]")
        if pd.api.types.is_timedelta64_dtype(cells):
            return cells.to_numpy("timedelta64[us]")
        if column.kind in ("number", "empty"):
            numbers = self.time_numbers(column)
            present = ~np.isnan(numbers)
            times = calendar.read_numbers(numbers, column.name, self.options)
        else:
            text = self.present(column)
            present = text.notna().to_numpy()
            self.note_untimed(column, ~present, np.False_)
            times = calendar.read_text(text, column.kind, column.name, self.options, self.source)
        unread = present & pd.isna(times.values)
        if unread.sum() > present.sum() / 2 or cells[unread].nunique() > _FEW_MARKS:
            raise InputError(
                f"{self.source}, line {self.lines[np.argmax(unread)]}, column {column.name!r}: "
                f"{cell_text(cells[unread].iloc[0])[:60]!r} is not a date or time. Give its "
                "pattern, as in --time-format '%d.%m.%Y', or another column with --time. If these "
                "are names of samples, give a table of their times with --samples FILE."
            )
        self.refuse(column, unread, "a date or time")
        return self.noted(times, repr(column.name))

    def noted(self, times: Times, where: str) -> NDArray[Any]:
        """The values of times, once their note and warning have been kept."""
        if times.note:
            self.notes.append(f"read {where} {times.note}")
        if times.warning:
            self.warnings.append(f"in {where}, {times.warning}")
        return times.values

    def present(self, column: Column, marks: Iterable[str] | None = None) -> pd.Series:
        """A column as text, with NaN for each mark of a missing value."""
        marks = set(self.options.missing if marks is None else marks)
        codes, distinct = pd.factorize(column.cells)
        text = map(cell_text, distinct.tolist())
        kept = [np.nan if cell.lower() in MISSING or cell in marks else cell for cell in text]
        cells = np.array([*kept, np.nan], dtype=object)[codes]
        return pd.Series(cells, index=column.cells.index, dtype=object)

    def note_untimed(self, column: Column, absent: NDArray[np.bool_], marked: Any) -> None:
        """Remember the lines on which a time is absent because the user's marks say so."""
        if self.options.missing and absent.any():
            marked = marked | as_text(column.cells).isin(self.options.missing).to_numpy()
            self.untimed.update(column.cells.index[absent & marked])

    def refuse(self, column: Column, bad: NDArray[np.bool_], expected: str) -> None:
        """InputError at the first bad cell, if there is one."""
        if bad.any():
            first = int(np.argmax(bad))
            cell = cell_text(column.cells.iloc[first])[:60]
            remedy = f"Correct it, or give --missing {cell!r}"
            line = column.cells.index[first]
            filled = sum(pd.notna(each.cells.get(line)) for each in self.columns)
            if filled == 1 < len(self.columns) and " " in cell:
                remedy = "If that is a note, or the title of another table, cut the file there"
            elif "finite" in expected:
                remedy = (
                    f"Correct it, or leave such points out with --missing={typed(cell)}. If it is "
                    "the logarithm of a zero count, that would bias the fit: give the counts "
                    "instead"
                )
            raise InputError(
                f"{self.source}, line {line}, column {column.name!r}: "
                f"{cell!r} is not {expected}. {remedy}."
            )

    def _as_numbers(self, column: Column, marks: Iterable[str]) -> Floats:
        if pd.api.types.is_numeric_dtype(column.cells):
            return column.cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        text = self.present(column, marks)
        values = to_numbers(text, self.decimal)
        self.refuse(column, text.notna().to_numpy() & np.isnan(values), "a number")
        return values


def places_of(columns: list[Column]) -> NDArray[np.intp] | None:
    """The `places` of these columns, a row each, if all have them."""
    known = columns and all(column.places is not None for column in columns)
    return np.array([column.places for column in columns]) if known else None


def as_text(cells: pd.Series) -> pd.Series:
    """Cells as stripped text, with "" for an empty one and whole numbers without a point."""
    codes, distinct = pd.factorize(cells)
    text = np.array([*map(cell_text, distinct.tolist()), ""], dtype=object)
    return pd.Series(text[codes], index=cells.index, dtype=object)


def cell_text(cell: object) -> str:
    """One cell as stripped text."""
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else re.sub(r"\.0$", "", repr(float(cell)))
    text = "" if cell is None else str(cell)
    if not (text.isascii() and text.isprintable()):
        # Names that look alike are one name, and none may steer the terminal.
        text = " ".join(_UNSEEN.sub("", unicodedata.normalize("NFC", text)).split())
    return text.strip()


def joined(columns: list[Column], between: str = ":") -> pd.Series:
    """The cells of several columns as one text per row."""
    text = as_text(columns[0].cells)
    for column in columns[1:]:
        text = text + between + as_text(column.cells)
    return text


def make_column(name: str, position: int, cells: pd.Series, options: ReadOptions) -> Column:
    """A column, typed by what most of its cells hold."""
    return Column(name or f"column {position + 1}", bool(name), cells, _kind(cells, options))


def _kind(cells: pd.Series, options: ReadOptions) -> str:
    present = cells.dropna() if cells.hasnans else cells
    if present.empty:
        return "empty"
    if pd.api.types.is_bool_dtype(cells) or pd.api.types.is_complex_dtype(cells):
        return "text"
    if pd.api.types.is_numeric_dtype(cells):
        return "number"
    if pd.api.types.is_datetime64_any_dtype(cells):
        return "date"
    if pd.api.types.is_timedelta64_dtype(cells):
        return "clock"
    cells_seen = map(cell_text, present.to_numpy()[:: max(1, len(present) // 500)])
    sample = [c for c in cells_seen if c.lower() not in MISSING and c not in options.missing]
    if not sample:
        return "empty"
    for kind, test in (("number", is_number), ("date", is_date), ("clock", is_clock)):
        # Half of the sample decides, so the rest need not be looked at.
        half = (len(sample) + 1) // 2
        if len([*islice(filter(test, sample), half)]) == half:
            return kind
    return "text"
