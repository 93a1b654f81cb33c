"""Finding named columns among the series that were read, and stacking them as variables."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweeps.errors import InputError
from sweeps.notes import some, with_notes

VARIABLE, COLUMN = "variable", "column"
# It begins the name of each coordinate that holds a covariate.
COVARIATE = "covariate_"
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
    """Names that are the columns of values if a source has such columns, and else name series.

    Columns that are stated as `value` replace them. The columns of `covariates` are read as well.
    """

    def __init__(
        self, names: Sequence[str], value: Sequence[str], covariates: Mapping[str, str]
    ) -> None:
        self.names, self.value, self.covariates = list(names), tuple(value), dict(covariates)
        # Those of the last source, if it had none of the names.
        self.others: list[str] = []
        self.columns: list[str] = []  # all of the last source

    def among(self, columns: list[str], by_place: bool = False) -> tuple[str, ...]:
        """The columns, by name or position from 1; none if it has none. The names become theirs.

        They come in the order asked for, or `by_place` in that of the source.
        """
        positions = {str(at): name for at, name in enumerate(columns, 1)}

        def find(name: str) -> str | None:
            return named_like(name, columns) or positions.get(name)

        self.columns = columns
        self.covariates = {name: find(each) or each for name, each in self.covariates.items()}
        beside = [each for each in self.covariates.values() if each in columns]
        own = self.value or self._found([*map(find, self.names)], columns)
        if by_place and not self.value:
            own = tuple(sorted(own, key=columns.index))
        return own and (*own, *(each for each in beside if each not in map(find, own)))

    def _found(self, found: list[str | None], columns: list[str]) -> tuple[str, ...]:
        self.others = [] if any(found) or not found else columns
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


def covariates_in(series: xr.DataArray) -> list[str]:
    """The names of those that it has as coordinates."""
    names = map(str, series.coords)
    return [name.removeprefix(COVARIATE) for name in names if name.startswith(COVARIATE)]


def set_aside(series: xr.DataArray, sought: Sought, rename: bool) -> xr.DataArray:
    """The other series, with the covariates as coordinates: each that of its own subject.

    With `rename`, a subject's only series is called as if no covariate had been read.
    """
    names, found = [str(name) for name in series["series"].values], {}
    for name, column in (columns := sought.covariates).items():
        try:
            found[name] = _rows_of(column, names)[1]
        except NoColumnError:
            raise InputError(
                f"The covariate {column!r} is missing: it is no column of numbers among "
                f"{some(sought.columns or names, 12)}. Name its column with --covariates."
            ) from None
    taken = {row for rows in found.values() for row in rows.values()}
    if not (kept := [row for row in range(len(names)) if row not in taken]):
        raise InputError("Only covariates were read. Name the column to be fitted with --value.")
    result, t = series.isel(series=kept), np.broadcast_to(series["t"].values, series.shape)
    for name, rows in found.items():
        subjects = [_subject_of(names[row], rows) for row in kept]
        own = np.array([rows.get(subject, -1) for subject in subjects])
        if "t" not in series.dims and not np.array_equal(t[own], t[kept], equal_nan=True):
            raise InputError(f"So many series with times of their own need {name} in their rows.")
        values = np.where(own[:, None] < 0, np.nan, series.values[own])
        result.coords[COVARIATE + name] = series.dims, values
    if rename and all(subjects) and len(set(subjects)) == len(subjects):
        result.coords["series"] = np.array(subjects, object)
    listed = ", ".join(f"{c!r}" + f" as {name}" * (c != name) for name, c in columns.items())
    note = f"Of these, {len(kept):,} to be fitted. Covariates, interpolated linearly: {listed}."
    return with_notes(result, [note])


def _subject_of(name: str, known: Mapping[str, int]) -> str:
    """The longest of the known that is this name without one run of its labels; or else none."""
    parts = name.split(_BETWEEN)
    runs = ((at, size) for size in range(1, len(parts)) for at in range(len(parts) - size + 1))
    rests = (_BETWEEN.join(parts[:at] + parts[at + size :]) for at, size in runs)
    return next((rest for rest in rests if rest in known), "")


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
