"""The record of what was done to measured series, and the wording that its lines share."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

from sweeps.errors import ReadingWarning

if TYPE_CHECKING:  # Workers and the start of a sweep do without xarray.
    import xarray as xr


def with_notes(data: xr.DataArray, notes: Iterable[str]) -> xr.DataArray:
    """`data` with lines added to its `notes` attribute, the record of what was done to it."""
    earlier = str(data.attrs.get("notes", "")).splitlines()
    return data.assign_attrs(notes="\n".join([*earlier, *notes]))


def with_warnings(data: xr.DataArray, doubts: Iterable[str]) -> xr.DataArray:
    """`data` with a note for each doubt, which is also raised as a ReadingWarning."""
    for doubt in doubts:
        warnings.warn(doubt, ReadingWarning, stacklevel=4)
        data = with_notes(data, [f"Warning: {doubt}"])
    return data


def some(names: Iterable[object], limit: int = 4) -> str:
    """The first few names, for a message."""
    quoted = [repr(str(name)[:60]) for name in names]
    rest = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 or noun.endswith('s') else 's'}"
