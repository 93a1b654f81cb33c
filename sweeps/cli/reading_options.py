"""The flags for reading and preparing measured series, shared by the commands that take files."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from sweeps.errors import InputError, ReadingWarning
from sweeps.notes import some

# name: (type, default, placeholder, help). The names are those of read_series and prepare.
_Flags = dict[str, tuple[Any, Any, str | None, str]]
_READING: _Flags = {
    "layout": (str | None, None, "LAYOUT", "wide, long, transposed (a row per series) or months."),
    "time": (
        list[str] | None,
        None,
        "COLUMN",
        "The column of times, by name or position from 1. Repeat it for year, month and day.",
    ),
    "time_format": (
        str | None,
        None,
        "FORMAT",
        "How times are written: a pattern such as %d.%m.%Y, or number, serial, unix, mm:ss.",
    ),
    "samples": (list[str] | None, None, "FILE", "A table of each sample's time and subject."),
    "value": (list[str] | None, None, "COLUMN", "A column of measurements. May be repeated."),
    "series": (list[str] | None, None, "COLUMN", "A column that names series. May be repeated."),
    "within": (
        list[str] | None,
        None,
        "COLUMN",
        "A column of hosts or sites, each with its total.",
    ),
    "depth": (
        list[str] | None,
        None,
        "COLUMN|total|NUMBER",
        "The effort behind each count; total is the sum over its sample. A column may be given "
        "for each --value.",
    ),
    "error_bars": (
        list[str] | None,
        None,
        "COLUMN",
        "A column of standard errors; one for all, or one for each --value.",
    ),
    "dt": (str | None, None, "STEP", "The time between rows, such as 0.5 or 1/12."),
    "repeated": (
        str | None,
        None,
        "RULE",
        "For repeated time stamps: even (undo rounding), mean, sum, first, last or keep.",
    ),
    "bin": (str | None, None, "WIDTH", "Rows are events: count them in bins, such as 10 or 6h."),
    "date_order": (str | None, None, "ORDER", "dmy, mdy or ymd, for dates such as 01/02/03."),
    "time_unit": (str, "d", "UNIT", "The unit for dates: ms, s, min, h, d, w or y."),
    "header": (bool | None, None, None, "Whether the first row names the columns."),
    "delimiter": (str | None, None, "CHARACTER", "What separates cells; also tab or space."),
    "decimal": (str | None, None, "MARK", "The decimal mark: a point or a comma."),
    "missing": (list[str] | None, None, "TEXT", "A mark for missing values. May be repeated."),
    "sheet": (list[str] | None, None, "SHEET", "The sheet of a workbook, by name or position."),
    "encoding": (str | None, None, "NAME", "The text encoding, such as cp1250."),
}
_PREPARING: _Flags = {
    "start": (str | None, None, "TIME", "Leave out earlier points. A number or a date."),
    "end": (str | None, None, "TIME", "Leave out later points."),
    "relative": (bool, False, None, "Divide by the total over each sample's series."),
    "select": (
        list[str] | None,
        None,
        "NAME",
        "Keep this series; * is a wildcard. May be repeated.",
    ),
    "zeros": (str, "keep", "RULE", "keep, missing (skip the points) or drop (skip the series)."),
    "shift": (float, 0.0, "NUMBER", "Add this to every value."),
    "min_points": (int | None, None, "N", "Drop series with fewer points."),
    "adf": (float | None, None, "LEVEL", "Keep series that pass the Dickey-Fuller test."),
}
# These are parsed as lists, since otherwise the last of several would silently serve for all.
_ONE_OR_PAIRED = ("depth", "error_bars")
_ONE = ("samples", "sheet")


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags, in place of its keyword parameters `reading` and `preparing`.

    Those receive the keyword arguments for `read_series` and `prepare`. A flag whose name the
    command uses for a parameter of its own is left to the command.
    """
    own = dict(inspect.signature(command).parameters)
    del own["reading"], own["preparing"]
    groups = {
        group: {name: flag for name, flag in flags.items() if name not in own}
        for group, flags in (("reading", _READING), ("preparing", _PREPARING))
    }
    added = [
        _parameter(name, *flag, panel=group.capitalize())
        for group, flags in groups.items()
        for name, flag in flags.items()
    ]

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        grouped = {
            group: {name: arguments.pop(name) for name in flags} for group, flags in groups.items()
        }
        for name in {*_ONE_OR_PAIRED, *_ONE} & {*grouped["reading"]}:
            grouped["reading"][name] = _unless_repeated(name, grouped["reading"][name])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReadingWarning)  # printed with the notes
            command(**arguments, **grouped)

    parameters = [*own.values(), *added]
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped


def _unless_repeated(name: str, values: list[str] | None) -> str | list[str] | None:
    """The one value of a flag, or the list of those that differ."""
    if not values or len(set(values)) == 1:
        return values[0] if values else None
    if name in _ONE:
        raise InputError(
            f"--{name} is given as {some(values)}, but one serves all files. Give it once, and "
            "run the command again for the others."
        )
    return values


def _parameter(
    name: str, kind: Any, default: Any, placeholder: str | None, text: str, *, panel: str
) -> inspect.Parameter:
    flag = "--" + name.replace("_", "-")
    if kind == bool | None:
        flag += f"/--no-{name}"
    option = typer.Option(
        flag, help=text, metavar=placeholder, rich_help_panel=panel, show_default=bool(default)
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )
