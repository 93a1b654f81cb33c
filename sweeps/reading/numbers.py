"""Numbers as people write them: decimal commas, grouped digits, units and marks for missing."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sweeps.errors import InputError
from sweeps.reading.options import Floats

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "nil", "missing"]
    + [f"#{error}" for error in ("n/a", "div/0!", "value!", "num!", "ref!", "null!")]
    + ["-", "--", "–", "—", "?", ".", "..", "\\n"]
)
_GROUPING = " '’\u00a0\u202f\u2009"
_UNIT = r"(?:[%‰$€£¥]|(?<=\s)[^\W\d_]{1,4}|°[CF]?)"
_WITH_UNIT = re.compile(rf"([-+]?)([$€£¥]?)\s*(.*?\d)\s*({_UNIT}?)")
_LOOSE = re.compile(
    rf"[-+−–]?[$€£¥]?\s?[-+−]?(?:(?:\d{{1,3}}(?:[.,{_GROUPING}]\d{{3}})+|\d+)(?:[.,]\d*)?|[.,]\d+)"
    rf"(?:[ed][-+−]?\d+)?\s?{_UNIT}?|[-+]?inf(?:inity)?",
    re.IGNORECASE,
)
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_MINUS = str.maketrans({"−": "-", "–": "-"})


def is_number(cell: str) -> bool:
    """Whether the text is a number under some convention."""
    return _LOOSE.fullmatch(cell) is not None or _LOOSE.fullmatch(_respelt(cell)) is not None


def _respelt(cell: str) -> str:
    """Full-width digits, typographic minus signs and accountants' negatives, written plainly."""
    cell = unicodedata.normalize("NFKC", cell).translate(_MINUS)
    negative = _NEGATIVE.fullmatch(cell)
    return "-" + (negative[1] or negative[2]) if negative else cell


def find_decimal(cells: Iterable[str], source: str, delimiter: str | None) -> str:
    """The decimal mark of these numbers; InputError where it may as well group thousands."""
    numbers = [re.sub(r"[^\d.,eE]|(?<!\d)[eE]", "", cell) for cell in cells]
    doubtful = {}
    votes = {".": 0, ",": 0}
    for cell in numbers:
        marks = re.findall("[.,]", cell)
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
            doubtful[marks[0]] = cell
        elif len(marks) > 1 and len(set(marks)) == 1:
            votes["." if marks[0] == "," else ","] += 1
        elif marks:
            votes[marks[-1]] += 1
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    if not doubtful:
        return "."
    # 1.562 beside 817 reads like a count; 1.562 beside 2.817 reads like a measurement.
    like_counts = any(re.fullmatch(r"\d{3}", cell) for cell in numbers)
    if set(doubtful) == {"."} and (delimiter == "," or not like_counts):
        return "."
    if set(doubtful) == {","} and delimiter == ";" and not like_counts:
        return ","
    mark, cell = next(iter(doubtful.items()))
    other = "," if mark == "." else "."
    raise InputError(
        f"In {source}, {cell!r} may have decimals or grouped thousands. "
        f"Give --decimal '{mark}' for decimals, or --decimal '{other}' for thousands."
    )


def to_numbers(cells: pd.Series, decimal: str) -> Floats:
    """Stripped text as numbers, with NaN for whatever is not one."""
    other = re.escape("," if decimal == "." else ".")
    mark = re.escape(decimal)
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+|\d+)"
    strict = re.compile(rf"[-+]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eEdD][-+]?\d+)?")
    plain = str.maketrans(dict.fromkeys(_GROUPING + ".,", "") | {decimal: ".", "d": "e", "D": "e"})
    codes, distinct = pd.factorize(cells)
    values = np.full(len(distinct) + 1, np.nan)
    units = np.full(len(distinct) + 1, "", dtype=object)
    for i, cell in enumerate(distinct):
        if not strict.fullmatch(cell):
            if cell.lower().lstrip("+-") in ("inf", "infinity"):
                values[i] = np.inf
                continue
            parts = _WITH_UNIT.fullmatch(_respelt(cell))
            if parts is None or not strict.fullmatch(cell := parts[1] + parts[3]):
                continue
            units[i] = parts[2] + parts[4]
        values[i] = float(cell.translate(plain))
    # A unit is dropped only if it is the column's one unit: 5 mm beside 2 cm is an error.
    if units.any():
        usual = pd.Series(units[codes][~np.isnan(values[codes])]).mode()[0]
        values[(units != usual) & (values != 0)] = np.nan
    return values[codes]
