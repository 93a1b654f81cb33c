"""A table whose columns are typed: numbers, dates, clock times or text."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.errors import InputError, unknown
from sweeps.reading.dates import is_clock, is_date, to_clock, to_dates
from sweeps.reading.numbers import MISSING, is_number, to_numbers
from sweeps.reading.options import Floats, ReadOptions

_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b\ufeff]")


@dataclass(eq=False)
class Column:
    """One column. Cells are converted on demand, so a fault in an unused one stops nothing."""

    name: str
    named: bool
    cells: pd.Series  # indexed by line number
    kind: str


@dataclass
class Table:
    """The columns of one source, and notes on how it was read."""

    source: str
    columns: list[Column]
    options: ReadOptions
    decimal: str = "."
    notes: list[str] = field(default_factory=list)

    def find(self, name: object, flag: str) -> Column:
        """The column with this name (in any case), or else at this position, counted from 1."""
        text = str(name).strip()
        for same in (str.__eq__, lambda a, b: a.casefold() == b.casefold()):
            found = [column for column in self.columns if same(column.name, text)]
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

    def of_kind(self, *kinds: str) -> list[Column]:
        """The columns that hold one of these kinds of cell."""
        return [column for column in self.columns if column.kind in kinds]

    def numbers(self, column: Column) -> Floats:
        """A column as numbers, with NaN where missing; InputError at any other cell."""
        if pd.api.types.is_numeric_dtype(column.cells):
            values = column.cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            text = self._present(column)
            values = to_numbers(text, self.decimal)
            self._refuse(column, text.notna().to_numpy() & np.isnan(values), "a number")
        for mark in self.options.missing:
            if is_number(mark):
                values[values == to_numbers(pd.Series([mark]), self.decimal)[0]] = np.nan
        self._refuse(column, np.isinf(values), "a finite number")
        return values

    def times(self, column: Column) -> NDArray[Any]:
        """A column as numbers, instants or durations."""
        cells = column.cells
        if pd.api.types.is_datetime64_any_dtype(cells):
            return pd.to_datetime(cells, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
        if pd.api.types.is_timedelta64_dtype(cells):
            return cells.to_numpy("timedelta64[us]")
        if column.kind not in ("date", "clock"):
            return self.numbers(column)
        text = self._present(column)
        times: NDArray[Any]
        if column.kind == "clock":
            times = to_clock(text)
        else:
            times = to_dates(text, self.options.date_order, self.source)
        self._refuse(column, text.notna().to_numpy() & np.isnat(times), "a date or time")
        return times

    def _present(self, column: Column) -> pd.Series:
        text = as_text(column.cells)
        return text.mask(text.str.lower().isin(MISSING) | text.isin(self.options.missing))

    def _refuse(self, column: Column, bad: NDArray[np.bool_], expected: str) -> None:
        if bad.any():
            first = int(np.argmax(bad))
            cell = str(column.cells.iloc[first]).strip()[:60]
            remedy = "Mend it" if "finite" in expected else f"Mend it, or give --missing {cell!r}"
            raise InputError(
                f"{self.source}, line {column.cells.index[first]}, column {column.name!r}: "
                f"{cell!r} is not {expected}. {remedy}."
            )


def as_text(cells: pd.Series) -> pd.Series:
    """Cells as stripped text, with "" for an empty one and whole numbers without a point."""
    codes, distinct = pd.factorize(cells)
    text = np.array([*map(cell_text, distinct), ""], dtype=object)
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
    sample = as_text(present.iloc[:: max(1, len(present) // 500)])
    sample = sample[~(sample.str.lower().isin(MISSING) | sample.isin(options.missing))]
    if sample.empty:
        return "empty"
    for kind, test in (("number", is_number), ("date", is_date), ("clock", is_clock)):
        if sum(map(test, sample)) >= len(sample) / 2:
            return kind
    return "text"
