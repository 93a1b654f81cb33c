"""Numbers as people write them: decimal commas, grouped digits, units and marks for missing."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.errors import InputError
from sweeps.io.notation import words
from sweeps.io.options import ReadOptions

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "nil", "missing"]
    + [f"#{error}" for error in ("n/a", "div/0!", "value!", "num!", "ref!", "null!")]
    + ["-", "--", "–", "—", "?", ".", "..", "\\n", "---", ":"]
    + ["*" * width for width in range(3, 9)]
    + [f": {flag}" for flag in ("b", "c", "d", "m", "n", "u", "z", "@c", "@m", "@n")]
)
_GROUPING = " '’\u00a0\u202f\u2009"
_NO_MONTH = f"(?!(?i:{'|'.join(words.MONTHS | words.SEASONS)})$)"  # 1999 Mar is a date
_UNIT = rf"(?:[%‰$€£¥]|(?<=\s){_NO_MONTH}[^\W\d_]{{1,4}}|°[CF]?)"
_WITH_UNIT = re.compile(rf"([-+]?)([$€£¥]?)\s*(.*?\d)\s*({_UNIT}?)")
_LOOSE = re.compile(
    rf"[-+−–]?[$€£¥]?\s?[-+−]?(?:(?:\d{{1,3}}(?:[.,{_GROUPING}]\d{{3}})+|\d+)(?:[.,]\d*)?|[.,]\d+)"
    rf"(?:[ed][-+−]?\d+)?\s?{_UNIT}?|[-+]?inf(?:inity)?",
    re.IGNORECASE,
)
# Statistical offices mark a value as provisional, estimated and so on by letters after it.
_FLAGS = re.compile(r"(?<=\d) [bcdefpruz]{1,3}$")
# Values that programs write for a missing one: rows of nines, and the ends of number types.
_FILL = re.compile(
    r"-9|-?9\.99+|-?99+(?:\.9+)?|-999\.25|-(?:666|777|888)\d?|-?3276[78]|65535|-?214748364[78]"
    r"|-?(?:1|9\.9+\d*|3\.4\d*)e\+(?:20|3\d)"
)
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_MINUS = str.maketrans({"−": "-", "–": "-"})


def is_number(cell: str) -> bool:
    """Whether the text is a number under some convention."""
    return _LOOSE.fullmatch(cell) is not None or _LOOSE.fullmatch(_respelt(cell)) is not None


def is_fill(value: float) -> bool:
    """Whether this is a number that commonly stands for a missing value, such as -999."""
    return _FILL.fullmatch(spelt(value)) is not None


def spelt(value: float) -> str:
    """A fill value as it would be typed, even if it was stored in single precision."""
    return f"{value:.0f}" if abs(value) < 1e15 and value % 1 == 0 else f"{value:.7g}"


def is_marked(values: Floats, marks: Iterable[str], decimal: str) -> NDArray[np.bool_]:
    """Which values equal a mark for missing that is a number, in double or single precision."""
    marked = np.zeros(values.shape, dtype=bool)
    for number in _numbers_among(tuple(marks), decimal):
        marked |= values == number
    return marked


@cache
def _numbers_among(marks: tuple[str, ...], decimal: str) -> list[float]:
    text = pd.Series([mark for mark in marks if is_number(mark)], dtype=object)
    numbers = [*to_numbers(text, decimal)]
    # A mark may have a decimal point, as the messages write it, where the file has commas.
    pointed = to_numbers(text, ".")
    numbers = [b if np.isnan(a) else a for a, b in zip(numbers, pointed, strict=True)]
    with np.errstate(over="ignore"):
        return [*numbers, *(float(np.float32(n)) for n in numbers if is_fill(n))]


def _respelt(cell: str) -> str:
    """Full-width digits, typographic minus signs and accountants' negatives, written plainly."""
    cell = unicodedata.normalize("NFKC", cell).translate(_MINUS)
    negative = _NEGATIVE.fullmatch(cell)
    return "-" + (negative[1] or negative[2]) if negative else cell


def find_decimal(
    columns: Iterable[Iterable[str]], source: str, delimiter: str | None, options: ReadOptions
) -> tuple[str, list[str]]:
    """The decimal mark of these numbers, and any warning; InputError where it is ambiguous."""
    if options.decimal or options.verbatim:
        return options.decimal or ".", []
    doubtful = {}
    votes = {".": 0, ",": 0}
    # 1.562 beside 817 reads like a count; 1.562 beside 2.817 reads like a measurement.
    like_counts = counts_elsewhere = False
    for column in columns:
        cells = [re.sub(r"[^\d.,eE]|(?<!\d)[eE]", "", cell) for cell in column]
        grouped = False
        for cell in cells:
            marks = re.findall("[.,]", cell)
            if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
                doubtful[marks[0]], grouped = cell, True
            elif len(marks) > 1 and len(set(marks)) == 1:
                votes["." if marks[0] == "," else ","] += 1
            elif marks:
                votes[marks[-1]] += 1
        hundreds = [cell for cell in cells if re.fullmatch(r"\d{3}", cell)]
        like_counts |= grouped and bool(hundreds)
        counts_elsewhere |= hundreds not in (sorted(hundreds), sorted(hundreds, reverse=True))
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark]), []
    if not doubtful or (set(doubtful) == {"."} and delimiter == ","):
        return ".", []
    mark, cell = next(iter(doubtful.items()))
    other = "," if mark == "." else "."
    if len(doubtful) == 1 and not like_counts and (mark == "." or delimiter == ";"):
        warning = f"{cell!r} was taken to have decimals. Give --decimal '{other}' for thousands."
        return mark, [warning] if counts_elsewhere else []
    raise InputError(
        f"In {source}, {cell!r} may have decimals or grouped thousands. "
        f"Give --decimal '{mark}' for decimals, or --decimal '{other}' for thousands."
    )


def to_numbers(cells: pd.Series, decimal: str) -> Floats:
    """Stripped text as numbers, with NaN for whatever is not one."""
    if (plain_values := _plain_numbers(cells, decimal)) is not None:
        return plain_values
    other = re.escape("," if decimal == "." else ".")
    mark = re.escape(decimal)
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+|\d+)"
    strict = re.compile(rf"[-+]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eEdD][-+]?\d+)?")
    plain = str.maketrans(dict.fromkeys(_GROUPING + ".,", "") | {decimal: ".", "d": "e", "D": "e"})
    codes, distinct = pd.factorize(cells)
    values = np.full(len(distinct) + 1, np.nan)
    units = np.full(len(distinct) + 1, "", dtype=object)
    for i, cell in enumerate(distinct.tolist()):
        if not strict.fullmatch(cell):
            if re.fullmatch(r"(?i)[-+]?inf(?:inity)?", cell):
                values[i] = float(cell)
                continue
            parts = _WITH_UNIT.fullmatch(_FLAGS.sub("", _respelt(cell)))
            if parts is None or not strict.fullmatch(cell := parts[1] + parts[3]):
                continue
            units[i] = parts[2] + parts[4]
        values[i] = float(cell.translate(plain))
    # A unit is dropped only if it is the column's one unit: 5 mm beside 2 cm is an error.
    if units.any():
        usual = pd.Series(units[codes][~np.isnan(values[codes])]).mode()[0]
        values[(units != usual) & (values != 0)] = np.nan
    return values[codes]


def _plain_numbers(cells: pd.Series, decimal: str) -> Floats | None:
    """The usual case, without a pattern match for each cell: nothing but what Python reads."""
    text = cells.to_numpy(object)
    written = "".join(cell for cell in text if isinstance(cell, str))
    if decimal != "." or re.search(r"[^0-9.eE+-]", written):
        return None
    try:
        return text.astype(float)
    except ValueError:
        return None
