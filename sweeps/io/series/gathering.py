"""Finding named columns among the series that were read, and stacking them as variables."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweeps.errors import InputError
from sweeps.notes import some

VARIABLE, COLUMN = "variable", "column"
# Between the labels that make up a series' name, as in "mouse 3:weight".
_BETWEEN = ":"


class NoColumnError(InputError):
    """A variable is not among the data."""

    @classmethod
    def of(cls, name: str, known: Sequence[str]) -> "NoColumnError":
        return cls(
            f"The variable {name!r} has no column among {some(known, 12)}. Name a column for each "
            "measured variable with --variables, or list it as hidden in the model."
        )


def loosely(name: str) -> str:
    """A name without its case and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold()) or name


def named_like(name: str, known: Sequence[str]) -> str | None:
    """That of the known names which is this one, or else which differs only `loosely`."""
    found = [name] if name in known else [each for each in known if loosely(each) == loosely(name)]
    if len(set(found)) > 1:
        raise InputError(f"{name!r} may be any of {some(found)}. Give --variables the exact name.")
    return found[0] if found else None


class Sought:
    """Names that are the columns of values if a source has such columns, and else name series."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        # Those of the last source, if it had none of the names.
        self.others: list[str] = []

    def among(self, columns: list[str]) -> tuple[str, ...]:
        """The columns, by name or position from 1; none if it has none. The names become theirs."""
        positions = {str(at): name for at, name in enumerate(columns, 1)}
        found = [named_like(name, columns) or positions.get(name) for name in self.names]
        self.others = [] if any(found) else columns
        if not any(found):
            return ()
        if None in found:
            raise NoColumnError.of(self.names[found.index(None)], columns)
        self.names = list(map(str, found))
        return tuple(self.names)


def gather(series: xr.DataArray, columns: Sequence[str]) -> xr.DataArray:
    """From (series, t) to (series, variable, t), with a variable for each of the `columns`.

    Series whose names differ only in the column become one. A variable that it lacks is NaN.
    """
    names = [str(name) for name in series["series"].values]
    found = [_rows_of(column, names) for column in columns]
    labels = [label for label, _ in found]
    if len(set(labels)) < len(labels):
        raise InputError(f"--variables names a column twice: {some(labels, 12)}. Give each once.")
    subjects = list(dict.fromkeys(subject for _, own in found for subject in own))
    rows = np.array([[own.get(subject, -1) for _, own in found] for subject in subjects])
    dims = ("series", VARIABLE, series.dims[-1])

    def stacked(values: Any) -> Any:
        return np.where(rows[..., None] < 0, np.nan, values[rows])

    coords: dict[Any, Any] = {
        name: (dims, stacked(each.values)) if each.ndim == 2 else each.variable
        for name, each in series.coords.items()
    }
    for name in {"source", "group"} & coords.keys():
        coords[name] = "series", series[name].values[rows.max(axis=1)]
    if "t" not in series.dims:
        t = series["t"].values[rows.max(axis=1)]
        if not np.array_equal(series["t"].values[rows], t[:, None] + 0 * rows[..., None], True):
            raise InputError(
                "So many series with times of their own need all variables in one row. "
                "Give each variable a column, or round the times to a common grid."
            )
        coords["t"] = dims[::2], t
    coords["series"] = np.array([subject or ", ".join(labels) for subject in subjects], object)
    coords |= {VARIABLE: np.array(labels, object), COLUMN: (VARIABLE, np.array(labels, object))}
    return xr.DataArray(stacked(series.values), coords, dims, series.name, series.attrs)


def _rows_of(column: str, names: list[str]) -> tuple[str, dict[str, int]]:
    """The column as the data spell it, and its series' positions by the rest of their names."""
    size, rows = column.count(_BETWEEN) + 1, dict[str, dict[str, int]]()
    for row, parts in enumerate(name.split(_BETWEEN) for name in names):
        for at in range(len(parts) - size + 1):
            rest = _BETWEEN.join(parts[:at] + parts[at + size :])
            rows.setdefault(_BETWEEN.join(parts[at : at + size]), {})[rest] = row
    if (label := named_like(column, list(rows))) is None:
        raise NoColumnError.of(column, [*dict.fromkeys(n.split(_BETWEEN)[-1] for n in names)])
    return label, rows[label]
