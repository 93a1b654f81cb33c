"""The options that settle how a table is read, and the limits on its size."""

import math
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sweeps.errors import InputError, unknown

MAX_CELLS = 100_000_000
MAX_BYTES = 2_000_000_000

SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}
SECONDS["y"] = 365.25 * SECONDS["d"]
TIME_FORMATS = ("number", "serial", "unix", "hh:mm", "mm:ss")
MERGING = ("mean", "sum", "first", "last")
_CHOICES = {
    "layout": ("wide", "long", "transposed", "months"),
    "repeated": ("even", *MERGING, "keep"),
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": tuple(SECONDS),
    "decimal": (".", ","),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The checked keyword arguments of `read_series`, which describes them."""

    layout: str | None = None
    time: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    dt: float | None = None
    repeated: str | None = None
    bin: str | float | None = None
    date_order: str | None = None
    time_unit: str = "d"
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    sheet: str | int | None = None
    encoding: str | None = None
    time_format: str | None = None
    samples: Any = None
    within: tuple[str, ...] = ()
    keep_empty: bool = False
    # The columns of depths and error bars, by the name of their coordinate in the result.
    precisions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # The columns of values that are covariates, and so have neither.
    covariates: tuple[str, ...] = ()
    # Whether cells stay as they are written, as names such as 007 must.
    verbatim: bool = False

    def __post_init__(self) -> None:
        for option, choices in _CHOICES.items():
            value = getattr(self, option)
            if value is not None and value not in choices:
                raise unknown(option, value, choices)
        if self.dt is not None and self.bin is not None:
            raise InputError("--bin sets the time step itself. Leave out --dt.")
        if self.dt is not None and self.repeated == "keep":
            raise InputError("--dt gives each row a time of its own. Leave out --repeated keep.")
        if self.precisions and self.bin is not None:
            raise InputError("Events in bins have no column of depths or error bars. Leave it out.")
        if self.time_format not in (None, *TIME_FORMATS) and "%" not in str(self.time_format):
            raise InputError(
                f"--time-format is {self.time_format!r}; give a pattern such as '%d.%m.%Y' or "
                f"'%M:%S', or one of {', '.join(TIME_FORMATS)}."
            )


def names(value: Any) -> tuple[str, ...]:
    """No, one or several names, as a tuple."""
    if value is None:
        return ()
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(map(str, value)) if several else (str(value),)


def flag(option: str) -> str:
    """The command line's name for an option."""
    return "--" + option.replace("_", "-")


def typed(word: str) -> str:
    """A column's name or a mark, as it must be typed after a flag in a shell."""
    return shlex.quote(word[:60])


def positive(value: Any, option: str) -> float:
    """A positive number, which may be written as a fraction such as 1/12."""
    try:
        numerator, _, denominator = str(value).partition("/")
        number = float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{option} is {value!r}; give a positive number, such as 0.5 or 1/12.")
    return number


def duration(value: Any, option: str, time_unit: str | None) -> float:
    """A length of time in `time_unit`, which is None where times are plain numbers."""
    match = re.fullmatch(rf"([\d./]*)\s*({'|'.join(SECONDS)})", str(value).strip().lower())
    if match is None:
        return positive(value, option)
    if time_unit is None:
        raise InputError(
            f"{option} is {value!r}, but the times are plain numbers. Give a number in their unit."
        )
    return positive(match[1] or 1, option) * SECONDS[match[2]] / SECONDS[time_unit]


def check_size(source: str, *, cells: float = 0, size: float = 0) -> None:
    """Refuse more than the stated number of cells or bytes."""
    for amount, limit, unit in ((cells, MAX_CELLS, "cells"), (size, MAX_BYTES, "bytes")):
        if amount > limit:
            raise InputError(
                f"{source} has {amount:,.0f} {unit}, and the limit is {limit:,}. "
                "Split it, or thin it out."
            )
