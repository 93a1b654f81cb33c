"""The numbers in labels such as "day 3" or Otu001, and how far they can be trusted as times."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sweeps.checks import Floats
from sweeps.io.notation import words
from sweeps.io.notation.periods import are_years
from sweeps.notes import some

_NUMBER = re.compile(r"((?:(?<![^\W_])-)?\d+(?:[.,]\d+)?)")
_WORD = re.compile(r"[^\W\d_]+")
# Labels count days or samples in fewer digits than this; archives number their runs in more.
LONG_NUMBER = 10_000


class Evidence(IntEnum):
    """What speaks for taking some labels as times. More is better."""

    NONE = 0
    ORDER = 1  # gut_0, gut_3, gut_7: an unknown word, but rising numbers
    SAMPLE_LETTER = 2  # S3
    SAMPLE = 3  # SAMPLE_3
    TIME_LETTER = 4  # D3
    NUMBER = 5  # 3
    CALENDAR = 6  # day 3, 1995, 2020-01-31


@dataclass(frozen=True)
class Numbered:
    """Labels that differ in one number. An `identifier` is "series", "sample" or ""."""

    numbers: Floats
    evidence: Evidence
    identifier: str = ""
    doubt: str = ""  # a warning, if they are taken as times on little evidence


def _wording(label: str) -> str:
    return re.sub(r"[\W_]", "", _NUMBER.sub("", label)).lower()


def usual(labels: Sequence[str]) -> list[str]:
    """The labels without the few that are worded otherwise, as a control or a baseline is."""
    wordings = [*map(_wording, labels)]
    for wording, count in Counter(wordings).most_common(1):
        if count >= 0.75 * len(labels):
            return [label for label, own in zip(labels, wordings, strict=True) if own == wording]
    return list(labels)


def numbered(labels: Sequence[str]) -> Numbered | None:
    """The number in each label, if nothing else varies."""
    pieces = [_NUMBER.split(label) for label in labels]
    wordings = set(map(_wording, labels))
    if len(wordings) != 1 or len({len(each) for each in pieces}) != 1 or len(pieces[0]) == 1:
        return None
    places = range(1, len(pieces[0]), 2)
    varying = [i for i in places if len({each[i] for each in pieces}) > 1] or [places[-1]]
    if len(varying) > 1:
        return None
    place = varying[0]
    numbers = np.array([float(each[place].replace(",", ".")) for each in pieces])
    before, after = (
        _WORD.findall(pieces[0][place - 1])[-1:],
        _WORD.findall(pieces[0][place + 1])[:1],
    )

    def says(pattern: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(word) for word in before + after)

    if says(words.TIME_LABEL):
        return Numbered(numbers, Evidence.CALENDAR)
    if says(words.SERIES_LABEL):
        return Numbered(numbers, Evidence.NONE, "series")
    if says(words.ACCESSION) or numbers.min() >= LONG_NUMBER:
        return Numbered(numbers, Evidence.NONE, "sample")
    if says(words.TIME_LETTER) or [*map(str.lower, after)] in (["s"], ["m"]):
        evidence = Evidence.TIME_LETTER
    elif len(places) > 1:
        return Numbered(numbers, Evidence.NONE, "sample")  # a code such as L1S57
    elif says(words.SAMPLE_LABEL):
        evidence = Evidence.SAMPLE
    elif says(words.SAMPLE_LETTER):
        evidence = Evidence.SAMPLE_LETTER
    else:
        evidence = Evidence.ORDER if in_order(numbers, labels) else Evidence.NONE
    evidence, ordered = weighed(evidence, numbers), in_order(numbers, labels)
    weak = evidence <= (Evidence.SAMPLE_LETTER if ordered else Evidence.SAMPLE)
    return Numbered(numbers, evidence, doubt=doubt(labels, ordered) if weak else "")


def doubt(labels: Sequence[str], ordered: bool) -> str:
    """The warning for labels whose numbers are taken as times, but may only tell samples apart."""
    sorting = "" if ordered else ", which puts the samples in another order"
    return (
        f"the numbers in {some(labels, 3)} were taken as times{sorting}. If they only tell the "
        "samples apart, give a table of the true times with --samples FILE."
    )


def weighed(evidence: Evidence, numbers: Floats) -> Evidence:
    """Years speak for times, and 1, 2, 3, … against them, since anything may be counted."""
    if are_years(numbers, 1800):
        return Evidence.CALENDAR
    return Evidence(max(0, evidence - counts_up(numbers)))


def counts_up(numbers: Floats) -> bool:
    """Whether the numbers are 1 to n, in any order."""
    return np.array_equal(np.sort(numbers), np.arange(1, numbers.size + 1))


def in_order(numbers: Floats, labels: Sequence[str]) -> bool:
    """Whether the labels are sorted, by their numbers or as text (1, 10, 2)."""
    return is_monotonic(numbers) or list(labels) == sorted(labels)


def is_monotonic(numbers: Floats) -> bool:
    """Whether the numbers never fall, or never rise."""
    steps = np.diff(numbers)
    return bool((steps >= 0).all() or (steps <= 0).all())
