"""What the layouts make of a table: blocks of series that share their times."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.errors import InputError
from sweeps.io.options import flag
from sweeps.io.tables.table import Column, Table
from sweeps.notes import some


@dataclass
class Block:
    """Series that share their times: `x` is (series, time), in the order of the source."""

    names: list[str]
    t: NDArray[Any] | None
    x: Floats
    # Depths and error bars, each in the shape of x.
    precisions: dict[str, Floats] = field(default_factory=dict)
    # The host or site of each series, within which totals are taken.
    groups: list[str] | None = None
    # The line of each time, where times run down a column.
    lines: NDArray[np.int64] | None = None
    # Where each value stands in the object that it came from, counted row by row.
    places: NDArray[np.intp] | None = None

    def at(self, points: Any) -> "Block":
        """The block at some of its times, given as an index."""
        return replace(
            self,
            t=None if self.t is None else self.t[points],
            x=self.x[:, points],
            precisions={role: values[:, points] for role, values in self.precisions.items()},
            lines=None if self.lines is None else self.lines[points],
            places=None if self.places is None else self.places[:, points],
        )


@dataclass(frozen=True)
class Separator:
    """A spare column that tells apart the rows that share a time, and the flags to use it."""

    name: str
    flags: str


@dataclass
class Extract:
    """The blocks of one source, and what its other columns suggest."""

    blocks: list[Block]
    separator: Separator | None = None
    # Columns that may name hosts or sites, each of which would need a total of its own.
    possible_groups: list[str] = field(default_factory=list)


def paired(role: str, rows: list[Floats], x: Floats) -> Floats:
    """Depths or error bars in the shape of x, from one column for all series or one for each."""
    if len(rows) not in (1, len(x)):
        raise InputError(
            f"{flag(role)} names {len(rows)} columns, for {len(x)} of values. Give it once for "
            "all of them, or once for each --value, in the same order."
        )
    return np.broadcast_to(rows, x.shape)


def distinct(names: list[str], table: Table) -> list[str]:
    """The names, with a number after each that has occurred before."""
    seen: Counter[str] = Counter()
    taken, result = set(names), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if repeated := [name for name, count in seen.items() if count > 1]:
        table.notes.append(f"numbered the series that share a name: {some(repeated)}")
    return result


def note_unused(table: Table, used: Iterable[Column | None]) -> None:
    """Say which columns play no part."""
    wanted = set(used)
    unused = [c.name for c in table.columns if c not in wanted and (c.named or c.kind != "empty")]
    if unused:
        table.notes.append(f"not used: {some(unused, 8)}")


def listed(columns: Iterable[Column], limit: int = 4) -> str:
    """The first few columns' names, for a message."""
    return some((column.name for column in columns), limit)
