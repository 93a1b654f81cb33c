"""Tables for people: on the terminal and as CSV. Users' text stays text in both."""

import re
from collections.abc import Hashable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sweeps.dimensions import EXPOSURE, spelled

if TYPE_CHECKING:
    import xarray as xr

_LOG_WIDTH = 200
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def csv_table(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` as it goes into a CSV file. A named index becomes columns.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    frame = _flatten(frame).rename(columns=_defuse)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            frame.isetitem(position, frame.iloc[:, position].astype(object).map(_defuse))
    return frame


def print_table(
    frame: pd.DataFrame, *, title: str | None = None, console: Console | None = None
) -> None:
    """Print `frame`, with `frame.attrs["caption"]` under it. A named index becomes columns."""
    console = console or Console()
    flat = _flatten(frame)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, dtype in flat.dtypes.items():
        # Folded, not cut short: half a number would read as another number.
        table.add_column(
            _literal(name), justify="right" if dtype.kind in "iuf" else "left", overflow="fold"
        )
    for row in flat.itertuples(index=False):
        table.add_row(*map(_literal, row))
    if title:
        console.print(_literal(title), style="bold")
    width = console.width
    if not console.is_terminal:  # A log has no width to fold at.
        console.width = max(width, _LOG_WIDTH)
    console.print(table)
    console.width = width
    if caption := frame.attrs.get("caption"):
        console.print(_literal(caption), style="dim")


def format_value(value: object) -> str:
    """A table cell: four significant digits, whole numbers in full, a dash where missing."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "-"
    if isinstance(value, Real) and not isinstance(value, Integral):
        number = float(value)
        return f"{number:.0f}" if 1e3 <= abs(number) < 1e9 else f"{number:.4g}"
    return str(value)


def frame_of(result: "xr.Dataset", dims: Sequence[Hashable]) -> pd.DataFrame:
    """A row for each entry over `dims`, with the labels as people read them."""
    frame = result.to_dataframe(dims).reset_index()
    if EXPOSURE in frame:
        frame[EXPOSURE] = [spelled(EXPOSURE, each) for each in frame[EXPOSURE]]
    return frame


def _flatten(frame: pd.DataFrame) -> pd.DataFrame:
    named = any(name is not None for name in frame.index.names)
    return frame.reset_index(drop=not named, allow_duplicates=True)


def _defuse(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA_START.match(value) else value


def _literal(value: object) -> Text:
    return Text(_CONTROL.sub("?", format_value(value)))
