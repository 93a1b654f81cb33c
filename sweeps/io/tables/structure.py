"""Where a table begins and what separates its cells, judged from its first rows."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from sweeps.errors import InputError
from sweeps.io.notation import words
from sweeps.io.notation.dates import is_clock, is_date
from sweeps.io.notation.numbers import MISSING, is_number, to_numbers
from sweeps.io.options import ReadOptions
from sweeps.io.tables import headers
from sweeps.io.tables.headers import Header, Row

SPACE = " "
SAMPLE_ROWS = 400


@dataclass(frozen=True)
class Structure:
    """The header (if any), the first row of data, the columns' kinds, and the rows of titles."""

    header: Header | None
    start: int
    kinds: list[str]
    titles: list[Row]


def kind_of(cell: str, missing: tuple[str, ...] = ()) -> str:
    """One of "empty", "number", "date" and "text"."""
    if cell.lower() in MISSING or cell in missing:
        return "empty"
    if is_number(cell):
        return "number"
    return "date" if is_date(cell) or is_clock(cell) else "text"


def split(line: str, delimiter: str | None) -> Row:
    """The stripped cells of one line. SPACE stands for any run of blanks, None for one column."""
    if delimiter == SPACE:
        line = line.replace("\t", SPACE).strip(SPACE)
    try:
        cells = next(csv.reader([line], delimiter=delimiter or "\x1f", skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def find_delimiter(lines: list[str], source: str, options: ReadOptions) -> str | None:
    """The delimiter under which the lines look most like a table; None for a single column."""
    lines = [line for line in lines if line.strip()]
    body = [line for line in lines[len(lines) // 3 :] if re.search(r"\d", line)][:60]
    if not body:
        raise InputError(f"{source} holds no numbers. Give a table of measurements.")

    def splits(delimiter: str) -> bool:
        return sum(len(split(line, delimiter)) > 1 for line in body) > 0.6 * len(body)

    def readable(delimiter: str | None) -> tuple[bool, float]:
        rows = [split(line, delimiter) for line in body]
        kinds = Counter(kind_of(cell) for row in rows for cell in row)
        values = kinds["number"] + kinds["date"]
        even = Counter(map(len, rows)).most_common(1)[0][1] > 0.8 * len(rows)
        return even and values > 0, round(values / max(1, values + kinds["text"]), 1)

    for delimiter in "\t;|":
        if splits(delimiter) and (readable(delimiter)[1] > 0 or options.verbatim):
            # Tabs that only line columns up come in runs, or mixed with spaces.
            padded = delimiter == "\t" and readable(SPACE) > readable("\t")
            return SPACE if padded and not readable("\t")[0] else delimiter
    if any("," in line for line in body) and all(is_number(line.strip()) for line in body):
        return _comma_in_one_column(lines, body, source, options)
    decimal_commas = all(is_number(word) and word[-1] != "," for word in " ".join(body).split())
    if splits(",") and not (splits(SPACE) and decimal_commas):
        return None if readable(None)[1] == 1 else ","
    if splits(SPACE) and readable(None)[1] < 0.9:
        return SPACE
    return "," if any("," in line for line in lines[:2]) and readable(",")[1] > 0.9 else None


def _comma_in_one_column(
    lines: list[str], body: list[str], source: str, options: ReadOptions
) -> str | None:
    """Lines such as 3,25 are either one number or two."""
    words = [line for line in lines[: lines.index(body[0])] if not is_number(line.strip())]
    if options.decimal == ",":
        return None
    if (words and "," in words[-1]) or any("." in line for line in body):
        return ","
    firsts = [line.split(",")[0].strip() for line in body]
    counts_up = all(first.isdigit() for first in firsts) and all(
        int(a) < int(b) for a, b in pairwise(firsts)
    )
    if counts_up or (options.decimal == "." and not words):
        return ","
    if words:
        return None
    raise InputError(
        f"In {source}, {body[0].strip()!r} may be one number or two. "
        "Give --decimal ',' for one, or --delimiter ',' for two."
    )


def find_structure(rows: list[Row], source: str, options: ReadOptions) -> Structure:
    """Tell titles, the header and data apart in the first rows of a table."""
    width = max(map(len, rows), default=0)
    kinds = [[kind_of(cell, options.missing) for cell in row] for row in rows]
    kinds = [row + ["empty"] * (width - len(row)) for row in kinds]
    filled = [i for i, row in enumerate(rows) if any(row)]
    valued = [i for i in filled if {"number", "date"} & set(kinds[i])]
    if options.verbatim and filled:
        return _plain_structure(rows, filled, width)
    if not valued:
        raise InputError(f"{source} holds no numbers. Give a table of measurements.")
    body = valued[len(valued) // 3 :]
    columns = [_usual([kinds[i][j] for i in body]) for j in range(width)]
    measured = [j for j, kind in enumerate(columns) if kind in ("number", "date")]
    labels = [j for j, kind in enumerate(columns) if kind == "text"]
    fewest = min(sum(kind != "empty" for kind in kinds[i]) for i in body[:-1] or body)

    def is_data(i: int) -> bool:
        found = Counter(kinds[i][j] for j in measured)
        values = found["number"] + found["date"]
        cells = sum(map(bool, rows[i]))
        if 2 * cells <= fewest and len(rows[i]) < len(measured):
            return False
        if not measured or kinds[i][measured[0]] != "text":
            return values > 0 and values >= found["text"]
        return values > 1 and values > found["text"]

    start = next((i for i in valued if is_data(i)), valued[0])
    above = [i for i in filled if i < start]
    # A line such as "Exported, 2024-01-31" can pass for data, but a header follows it.
    for i in filled[: min(len(filled) // 2, 30)]:
        heads = len(measured) > 1 and all(kinds[i][j] == "text" for j in measured)
        new = i > start and not any(rows[i] == rows[k] for k in above)
        if heads and new and sum(k < i and is_data(k) for k in valued) <= 2:
            start = next((k for k in valued if k > i and is_data(k)), start)
    above = [i for i in filled if i < start]
    if len(above) > 1 and width == 1 and any(map(is_number, rows[above[-1]][0].split())):
        start = above.pop()  # a mistyped first value, which must not pass for the header
    header, taken = headers.from_rows({i: rows[i] for i in above}, len(measured) + bool(labels))
    if options.header is False:
        header, taken = None, 0
    elif header is None and (options.header or _heads(rows[start], kinds[start], columns, options)):
        header, start = Header(rows[start]), start + 1
    return Structure(header, start, columns, [rows[i] for i in above[: len(above) - taken]])


def _plain_structure(rows: list[Row], filled: list[int], width: int) -> Structure:
    """A table of words has nothing to tell its header by: that is its first full row."""
    most = max(sum(map(bool, rows[i])) for i in filled)
    top = next(i for i in filled if sum(map(bool, rows[i])) >= max(min(most, 2), 0.6 * most))
    return Structure(Header(rows[top]), top + 1, ["text"] * width, [])


def _usual(kinds: list[str]) -> str:
    counts = Counter(kind for kind in kinds if kind != "empty")
    return counts.most_common(1)[0][0] if counts else "empty"


def _heads(row: Row, kinds: list[str], columns: list[str], options: ReadOptions) -> bool:
    """Whether a first row that holds numbers or dates is a header all the same."""
    pairs = list(zip(kinds, columns, strict=True))
    if any(kind != column and "empty" not in (kind, column) for kind, column in pairs):
        return True
    cells = [cell for cell, kind in zip(row, kinds, strict=False) if kind == "number"]
    if not row[0] and cells == [str(i) for i in range(len(cells))]:
        return True
    if options.layout == "transposed" and options.dt is None:
        return True
    naming = options.dt is None and (not row[0] or words.CORNER.fullmatch(row[0]))
    corner = naming or words.TAXON.fullmatch(row[0])
    if corner and columns[0] == "text" and len(set(cells)) == len(cells) >= 3:
        return True
    if len(cells) < 3 or ("text" not in columns and options.layout != "transposed"):
        return False
    times = [*to_numbers(pd.Series(cells, dtype=object), "," if "," in "".join(cells) else ".")]
    years = len(set(times)) == len(times) and all(1800 <= t <= 2200 and t % 1 == 0 for t in times)
    ordered = all(a < b for a, b in pairwise(times)) or all(a > b for a, b in pairwise(times))
    return years or ordered
