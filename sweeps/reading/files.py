"""Files as typed tables."""

import gzip
import io
import re
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from sweeps.errors import InputError
from sweeps.reading.numbers import find_decimal, is_number
from sweeps.reading.options import MAX_BYTES, ReadOptions, check_size
from sweeps.reading.structure import (
    SAMPLE_ROWS,
    SPACE,
    Row,
    find_delimiter,
    find_structure,
    split,
)
from sweeps.reading.table import Table
from sweeps.reading.tidying import tidy_table
from sweeps.reading.workbooks import read_workbook
from sweeps.text import decode, read_bytes

_SAMPLE_CHARACTERS = 300_000
# A blank must follow the mark: #AI is a label.
_COMMENT = re.compile(r"^[ \t]*(?:#+|%+|//|```\w*)(?: +(.*))?$", re.MULTILINE)
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACE, "comma": ",", "semicolon": ";"}
_SPOKEN = {"\t": "tab-separated", SPACE: "space-separated", None: "one column"}


def read_file(path: Path, options: ReadOptions) -> Table:
    """The table in a text file (gzipped or not) or an xlsx workbook, told apart by content."""
    source = str(path)
    if path.expanduser().is_file():
        check_size(source, size=path.expanduser().stat().st_size)
    raw = read_bytes(path)
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{source} is a damaged gzip file ({error}).") from None
        check_size(f"{source}, unpacked,", size=len(raw))
    if raw.startswith(b"PK\x03\x04"):
        return read_workbook(raw, source, options)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted workbook. Save it as xlsx or CSV.")
    text, encoding = decode(raw, source, encoding=options.encoding)
    del raw
    return _read_text(text, encoding, source, options)


def _read_text(text: str, encoding: str, source: str, options: ReadOptions) -> Table:
    delimiter = _DELIMITERS.get(options.delimiter or "", options.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"--delimiter is {delimiter!r}; give one character, tab or space.")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    commented = _first_lines(text)
    if any(mark in text for mark in ("#", "%", "//", "```")):
        text = _COMMENT.sub("", text)
    lines = _first_lines(text)
    delimiter = delimiter or find_delimiter(lines, source, options)
    rows = [split(line, delimiter) for line in lines]
    structure = find_structure(rows, source, options)
    header = structure.header
    usual_width = int(np.median([len(row) for row in rows[structure.start :] if any(row)] or [1]))
    check_size(source, cells=text.count("\n") * usual_width)
    if header is None and options.header is not False and structure.start:
        # numpy and gnuplot write the header as a comment.
        comment = _COMMENT.fullmatch("".join(commented[structure.start - 1 : structure.start]))
        names = split(comment[1] or "", delimiter) if comment else []
        header = names if len(names) == usual_width else None
    if delimiter is None:
        text = re.sub(r'(?m)^""$', "NA", text)  # how a lone missing value is written

    last_rows = [split(line, delimiter) for line in text[-5000:].split("\n")[1:]]
    width = max(map(len, [header or [], *rows[structure.start :], *last_rows]))
    numbers = _numbers_in(rows[structure.start :] + last_rows, structure.kinds)
    decimal = options.decimal or find_decimal(numbers, source, delimiter)
    body = text.split("\n", structure.start)[-1] if structure.start < len(lines) else ""
    frame = _parse(body, delimiter, decimal, width, structure.kinds, source, structure.start)
    if header and len(header) == usual_width - 1 and frame[usual_width - 1].notna().mean() > 0.9:
        header = _name_row_labels(header, frame, source)
    table = tidy_table(frame, header, structure.titles, source, options, decimal, delimiter)
    form = _SPOKEN.get(delimiter, f"separated by {delimiter!r}")
    comma = ", decimal commas" if decimal == "," else ""
    table.notes.insert(0, f"{encoding} text, {form}{comma}")
    return table


def _first_lines(text: str) -> list[str]:
    end = 0
    for count in range(SAMPLE_ROWS):
        end = text.find("\n", end) + 1
        if end == 0:
            return text.split("\n")
        if end > _SAMPLE_CHARACTERS and count >= 12:
            break
    return text[: end - 1].split("\n")


def _numbers_in(rows: list[Row], kinds: list[str]) -> set[str]:
    cells = {c for row in rows for c, kind in zip(row, kinds, strict=False) if kind == "number"}
    return set(filter(is_number, cells))


def _name_row_labels(header: Row, frame: pd.DataFrame, source: str) -> Row:
    """R leaves the column of row names out of the header."""
    if not frame[0].dropna().is_unique:
        raise InputError(
            f"The rows of {source} have one more cell than its header. Name every column; "
            "if commas both separate cells and mark decimals, save it with semicolons."
        )
    return ["", *header]


def _parse(
    body: str,
    delimiter: str | None,
    decimal: str,
    width: int,
    kinds: list[str],
    source: str,
    start: int,
) -> pd.DataFrame:
    """The cells below the header, indexed by line number. Clean numbers are converted here."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                # A first row of full width keeps pandas from guessing one from the data.
                io.BytesIO(((delimiter or "").join(['""'] * width) + "\n" + body).encode()),
                sep=r"\s+" if delimiter == SPACE else delimiter or "\x1f",
                header=None,
                decimal=decimal if decimal != delimiter else ".",
                # With decimal commas, a column read partly as numbers would be read twice.
                low_memory=decimal == ".",
                dtype={j: object for j, kind in enumerate(kinds[:width]) if kind == "text"},
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        if line := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise InputError(
                f"{source}, line {int(line[1]) + start - 1} has {line[2]} cells, and the table "
                f"has {width}. Mend the line, or give --delimiter."
            ) from None
        raise InputError(f"{source} has a quotation mark that is never closed. Mend it.") from None
    return frame.set_axis(frame.index + start).iloc[1:]
