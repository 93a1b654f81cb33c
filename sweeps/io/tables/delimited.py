"""Delimited text as a typed table."""

import io
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from sweeps.errors import InputError
from sweeps.io.notation import words
from sweeps.io.notation.numbers import find_decimal, is_fill, is_number
from sweeps.io.options import ReadOptions, check_size
from sweeps.io.tables import headers
from sweeps.io.tables.headers import Header, Row
from sweeps.io.tables.structure import (
    SAMPLE_ROWS,
    SPACE,
    find_delimiter,
    find_structure,
    split,
)
from sweeps.io.tables.table import Table
from sweeps.io.tables.tidying import tidy_table

_SAMPLE_CHARACTERS = 300_000
_TAIL_CHARACTERS = 5000
# A blank must follow the mark: #AI is a label.
_MARKS = r"#+!?|%+|//|```\w*"
_COMMENT = re.compile(rf"^[ \t]*(?:{_MARKS})(?: +(.*))?$", re.MULTILINE)
# In the files of Grace, which GROMACS writes, @ starts a setting and & ends the data.
_GRACE = re.compile(r"^@ *(?:TYPE xy|xaxis +label|title +\")", re.MULTILINE)
_GRACE_COMMENT = re.compile(r"^[ \t]*[#@&] *(.*)$", re.MULTILINE)
# A whole cell in quotes, of up to six lines: more would rather be a quotation mark gone astray.
_QUOTED = re.compile(r'(?<![^\n,;\t|])"(?:[^"\n]|"")*+(?:\n(?:[^"\n]|"")*+){0,5}"(?![^\n,;\t|])')
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACE, "comma": ",", "semicolon": ";"}
_SPOKEN = {"\t": "tab-separated", SPACE: "space-separated", None: "one column"}


def read_text(text: str, encoding: str, source: str, options: ReadOptions) -> Table:
    """The table in decoded text."""
    delimiter = _DELIMITERS.get(options.delimiter or "", options.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"--delimiter is {delimiter!r}; give one character, tab or space.")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    comment = _GRACE_COMMENT if _GRACE.search(text, 0, _SAMPLE_CHARACTERS) else _COMMENT
    commented = text
    if any(mark in text for mark in ("#", "%", "//", "```", "@")):
        text = comment.sub("", text)
    text, fill = _without_closing_fill(_unwrapped(text))
    if fill:
        options = replace(options, missing=(*options.missing, fill))
    lines = _first_lines(text)
    delimiter = delimiter or find_delimiter(lines, source, options)
    rows = [split(line, delimiter) for line in lines]
    structure = find_structure(rows, source, options)
    start, header = structure.start, structure.header
    usual_width = int(np.median([len(row) for row in rows[start:] if any(row)] or [1]))
    check_size(source, cells=text.count("\n") * usual_width)
    doubts: list[str] = []
    if header and delimiter == SPACE and len(header.names) > usual_width:
        header, doubts = _names_with_blanks(header, lines[:start], usual_width)
    if header is None and options.header is not False:
        above = map(comment.fullmatch, commented.split("\n", start)[:start])
        comments = [match[1].strip() for match in above if match and match[1]]
        header = headers.from_comments(comments, usual_width, lambda line: split(line, delimiter))
        doubts = [] if header else doubts
    del commented
    if delimiter is None:
        text = re.sub(r'(?m)^""$', "NA", text)  # how a lone missing value is written

    names = header.names if header else []
    tail = text[-_TAIL_CHARACTERS:].split("\n")[1:] if len(lines) <= text.count("\n") else []
    sample = rows[start:] + [split(line, delimiter) for line in tail]
    width = max(map(len, [names, *sample]))
    numbers = _numbers_in(sample, structure.kinds)
    decimal, decimal_doubts = find_decimal(numbers, source, delimiter, options)
    body = text.split("\n", start)[-1] if start < len(lines) else ""
    # The names of samples may look like numbers, but must keep their zeros.
    kinds = structure.kinds if options.samples is None else ["text", *structure.kinds[1:]]
    frame = _parse(body, delimiter, decimal, width, kinds, source, start)
    if header and len(names) == usual_width - 1 and frame[usual_width - 1].notna().mean() > 0.9:
        header = Header(_name_row_labels(names, frame, source))
    table = tidy_table(
        frame, replace(structure, header=header), source, options, decimal, delimiter
    )
    form = _SPOKEN.get(delimiter, f"separated by {delimiter!r}")
    comma = ", decimal commas" if decimal == "," else ""
    table.notes.insert(0, f"{encoding} text, {form}{comma}")
    if fill:
        table.notes.append(f"the line below the table declares --missing {fill}")
    table.warnings += doubts + decimal_doubts
    return table


def _unwrapped(text: str) -> str:
    """The text with a line for each of its first rows, though a quoted cell may hold breaks.

    Empty lines before such a row keep the later lines' numbers.
    """
    head = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\0"), text[:_SAMPLE_CHARACTERS])
    if "\0" not in head:
        return text
    rows = ("\n" * row.count("\0") + row.replace("\0", " ") for row in head.split("\n"))
    return "\n".join(rows) + text[_SAMPLE_CHARACTERS:]


def _without_closing_fill(text: str) -> tuple[str, str]:
    """Climate indices end in a line with just their fill value, and then describe themselves."""
    tail = text[-_TAIL_CHARACTERS:].split("\n")
    full = [
        i for i, line in enumerate(tail) if re.fullmatch(r"(?:\s*-?\d[\d.]*(?!\S)){4,}\s*", line)
    ]
    footer = tail[full[-1] + 1 :] if full else []
    fill = footer[0].strip() if footer else ""
    if not (re.fullmatch(r"-?\d+\.?\d*", fill) and is_fill(float(fill))):
        return text, ""
    return text[: -len("\n".join(footer))], fill


def _names_with_blanks(
    header: Header, lines: list[str], width: int
) -> tuple[Header | None, list[str]]:
    """Between blanks, a name of two words would shift all later names to the wrong columns."""
    line = next((line for line in lines[::-1] if split(line, SPACE) == header.names), "")
    for names in (headers.with_units(header.names), re.split(r"\s{2,}|\t", line.strip())):
        if len(names) == width:
            return Header(names), []
    counts = f"the header has {len(header.names)} words for {width} columns"
    if words.TIME.fullmatch(header.names[0]):
        return header, [f"{counts}, so names may be shifted. Quote those with blanks."]
    return None, [f"{counts}, and was not used. Quote names with blanks."]


def _first_lines(text: str) -> list[str]:
    end = count = 0
    while count < SAMPLE_ROWS:
        start, end = end, text.find("\n", end) + 1
        if end == 0:
            return text.split("\n")
        count += end - start > 1  # comments have left empty lines, and may be many
        if end > _SAMPLE_CHARACTERS and count >= 12:
            break
    return text[: end - 1].split("\n")


def _numbers_in(rows: list[Row], kinds: list[str]) -> list[list[str]]:
    """The distinct numbers of each column that holds numbers."""
    return [
        [*filter(is_number, dict.fromkeys(row[j] for row in rows if j < len(row)))]
        for j, kind in enumerate(kinds)
        if kind == "number"
    ]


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
    # That is far quicker for a wide table. The outer columns keep their marks, which show that a
    # row is neither empty nor short.
    numeric = [j for j, kind in enumerate(kinds[:width]) if kind == "number"][1:-1]
    marks = dict.fromkeys(range(width), ("",)) | dict.fromkeys(numeric, ("", "NA", "NaN", "nan"))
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
                na_values=marks,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.EmptyDataError:
        raise InputError(f"{source} has no rows of data. Give a table of measurements.") from None
    except pd.errors.ParserError as error:
        if line := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise InputError(
                f"{source}, line {int(line[1]) + start - 1} has {line[2]} cells, and the table "
                f"has {width}. Correct the line, or give --delimiter."
            ) from None
        raise InputError(
            f"{source} has a quotation mark that is never closed. Correct it."
        ) from None
    return frame.set_axis(frame.index + start).iloc[1:]
