"""The names of columns, from a header of one or several rows, or from comments."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from sweeps.io.notation import words

Row = list[str]

# PLUMED's "#! FIELDS time d1", or "# columns: t, x".
_LIST = re.compile(r"(?i)(?:fields\b:?|(?:col(?:umn)?s|variables|names|format) ?[:=])\s*(.+)")
# A line per column: "# Column 2: x", or Grace's legends, which count from the second column.
_ONE = re.compile(r"(?i)(?:col(?:umn)?\.? ?)?\[?(\d+)[\]:.)=]*\s+(?:[-=:] )?(\S.*)")
_LEGEND = re.compile(r'(?:s|legend string )(\d+)(?: +legend)? +"(.*)"')
_AXIS = re.compile(r'([xy])axis +label +"(.*)"')


@dataclass(frozen=True)
class Header:
    """A name for each column, and the other rows of the header, whose cells also select columns."""

    names: Row
    others: list[Row] = field(default_factory=list)


def from_rows(rows: dict[int, Row], columns: int) -> tuple[Header | None, int]:
    """The header among the rows above the data, by line, and how many of them it takes up."""
    wide = [i for i, row in rows.items() if _filled(row) >= max(min(columns, 2), 0.6 * columns)]
    last = rows[max(rows)] if rows else []
    if not wide:
        unnamed_index = len(last) == columns == 2 and not last[0]
        return (Header(last), 1) if unnamed_index else (None, 0)
    stack = [rows[wide[-1]]]
    if len(wide) > 1 and all(map(words.UNIT.fullmatch, stack[0])):
        stack.insert(0, rows[wide[-2]])
    top = wide[-len(stack)]
    while _continues(rows.get(top - 1, []), stack[0]):
        top -= 1
        stack.insert(0, rows[top])
    naming = [row for row in stack[1:] if not _describes(row)]
    names = _joined(stack[:1] + naming)
    # pandas names the index on a row of its own, beneath a header of several rows.
    index_row = bool(naming) and max(rows) > wide[-1] and len(last) == len(names)
    index_row = index_row and bool(last[0]) and not _describes(last[:1])
    if index_row:
        names = [own or name for own, name in zip(last, names, strict=True)]
    others = [_spread(row) for row in stack if row != names]
    return Header(names, others), len(stack) + index_row


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _continues(upper: Row, row: Row) -> bool:
    """Whether the row above belongs to the header too, being no title."""
    if len(upper) != len(row) or len(row) < 2:
        return False
    names = [name for name in row if name]
    merged = len(set(names)) < len(names)  # one cell above several of the same names
    return _filled(upper) >= (2 if merged else max(2, len(names) - 1))


def _describes(row: Row) -> bool:
    """Whether a row gives units or types rather than names."""
    described = [bool(words.UNIT.fullmatch(cell) or words.TYPE.fullmatch(cell)) for cell in row]
    return all(described) or sum(described) >= max(2, 0.6 * len(row))


def _joined(rows: list[Row]) -> Row:
    """The last row that tells the columns apart, or else all rows that help to."""
    for row in reversed(rows):
        if len(set(row)) == len(row) and (row is rows[-1] or all(row[1:])):
            return row
    spread = [*map(_spread, rows[:-1]), rows[-1]]
    varying = [row for row in spread if len(set(row[1:])) > 1 and len(row) == len(rows[-1])]
    names = [":".join(dict.fromkeys(filter(None, cells))) for cells in zip(*varying, strict=True)]
    return names if len(set(names)) > len(set(rows[-1])) else rows[-1]


def _spread(row: Row) -> Row:
    """A merged cell is saved as its text followed by empty cells."""
    spread = row[:2]
    for cell in row[2:]:
        spread.append(cell or spread[-1])
    return spread


def from_comments(comments: list[str], width: int, split: Callable[[str], Row]) -> Header | None:
    """The header in the comments above the data, which are given without their marks."""

    def names_in(text: str) -> Row | None:
        listed = re.split(r"\s*[,;\t|]\s*|\s{2,}", text)
        ways = (listed, split(text), with_units(text.split()))
        return next(([n.strip('"') for n in names] for names in ways if len(names) == width), None)

    for comment in reversed(comments):
        if (listed := _LIST.fullmatch(comment)) and (names := names_in(listed[1])):
            return Header(names)
    if names := _legends(comments, width):
        return Header(names)
    # numpy and gnuplot write the names last; others follow them with units or a rule.
    last = split(comments[-1]) if comments else []
    rows = [names for names in map(names_in, comments) if names and width > 1]
    timed = [names for names in rows if words.TIME.fullmatch(names[0]) and not _describes(names)]
    if timed and (len(last) != width or _describes(last) or timed[-1] == names_in(comments[-1])):
        return Header(timed[-1])
    return Header(last) if len(last) == width else None


def _legends(comments: list[str], width: int) -> Row | None:
    axes = {"xy".index(m[1]): m[2] for m in map(_AXIS.fullmatch, comments) if m}
    legends = {int(m[1]) + 1: m[2] for m in map(_LEGEND.fullmatch, comments) if m}
    if axes or legends:
        return [(axes | legends).get(j, "") for j in range(width)]
    listed = {int(m[1]): m[2] for m in map(_ONE.fullmatch, comments) if m}
    complete = width > 1 and [*listed] in ([*range(width)], [*range(1, width + 1)])
    return [*listed.values()] if complete else None


def with_units(names: Row) -> Row:
    """Names that were split at blanks, with a unit such as (ps) joined to its name again."""
    joined: Row = []
    for name in names:
        if joined and name[:1] in ("(", "["):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined
