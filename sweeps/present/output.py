"""Tables for people: on the terminal and as CSV. Users' text stays text in both."""

import os
import re
from collections.abc import Iterable
from numbers import Integral, Real
from os import PathLike
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sweeps.errors import InputError

_LOG_WIDTH = 200
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def check_out_folder(
    summary: Path, signature: str, replaced: Iterable[Path], inputs: Iterable[Path]
) -> None:
    """Refuse, before any work, an `--out` folder that cannot be written or holds a file to lose.

    The files in `replaced` may go only if none is being read, and an earlier run wrote them:
    its `summary` in that folder begins with `signature`.
    """
    folder = summary.parent
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} is not a folder that can be written. Choose another --out.")
    is_own = summary.is_file() and summary.read_bytes().startswith(signature.encode())
    read = {path.resolve() for path in inputs}
    for path in replaced:
        if os.path.lexists(path) and (not is_own or path.resolve() in read):
            raise InputError(f"The results would replace {path}. Choose another --out.")


def write_csv(frame: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write `frame` as UTF-8 CSV, creating the folder. A named index becomes columns.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    frame = _flatten(frame).rename(columns=_defuse)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            frame.isetitem(position, frame.iloc[:, position].astype(object).map(_defuse))
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        frame.to_csv(path, index=False, lineterminator="\n")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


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


def _flatten(frame: pd.DataFrame) -> pd.DataFrame:
    named = any(name is not None for name in frame.index.names)
    return frame.reset_index(drop=not named, allow_duplicates=True)


def _defuse(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA_START.match(value) else value


def _literal(value: object) -> Text:
    return Text(_CONTROL.sub("?", format_value(value)))
