"""Steps between reading and fitting. Each happens only on request, and each is recorded."""

import inspect
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweeps.checks import Floats
from sweeps.errors import InputError, unknown
from sweeps.io.covariates import as_columns, attached
from sweeps.io.notation.dates import is_date, to_dates
from sweeps.io.notation.periods import SERIALS, from_serials
from sweeps.io.options import names
from sweeps.io.series.gathering import (
    COLUMN,
    VARIABLE,
    NoColumnError,
    Sought,
    covariates_in,
    gather,
    set_aside,
)
from sweeps.io.series.totals import totals
from sweeps.io.sources import read_series
from sweeps.io.times import elapsed
from sweeps.notes import counted, some, with_notes, with_warnings

ZEROS = ("keep", "missing", "drop")
# The attribute of an array whose values were divided by their totals.
SHARES = "shares"
# The steps that keep or drop a series as a whole, and so must wait until its variables are one.
_AFTER_GATHERING = ("select", "zeros", "shift", "min_points", "adf")
_ADF_LEAST_POINTS = 10
# Choosing the lag by AIC costs a regression per lag, which long series do without.
_ADF_SEARCH_POINTS = 5000
_ADF_LONG_LAGS = 10


def prepare(
    data: Any,
    *,
    start: Any = None,
    end: Any = None,
    relative: bool = False,
    select: str | Sequence[str] | None = None,
    zeros: str = "keep",
    shift: float = 0.0,
    min_points: int | None = None,
    adf: float | None = None,
) -> xr.DataArray:
    """Prepare series for fitting. The steps run in the order of the parameters.

    Parameters
    ----------
    data : DataArray from `read_series`, or anything that it reads without options
    start, end : float or date, optional
        Keep the times in this window, ends included. A date as `end` includes that whole day.
    relative : bool
        Divide each value by the total over its sample: the series of its file, host and
        taxonomic rank at that time.
    select : str or list of str, optional
        Keep the series with these names, in which * and ? are wildcards.
    zeros : "keep", "missing" or "drop"
        Leave zeros, treat them as missing points, or drop every series that has one.
    shift : float
        Add this to every value, which moves the origin.
    min_points : int, optional
        Drop series with fewer points.
    adf : float, optional
        Keep the series for which the augmented Dickey–Fuller test rejects a unit root at this
        level. The test takes the points as evenly spaced, and needs ten.

    Returns
    -------
    DataArray (series, t)
        A new array, with a line per step added to its attribute `notes`.
    """
    if zeros not in ZEROS:
        raise unknown("treatment of zeros", zeros, ZEROS)
    if not math.isfinite(shift):
        raise InputError(f"--shift is {shift!r}; give a finite number.")
    if adf is not None and not 0 < adf < 1:
        raise InputError(f"--adf is {adf!r}; give a level between 0 and 1, such as 0.05.")
    data = data if _is_gathered(data) else read_series(data)
    if "depth" in data.coords and (relative or shift):
        raise InputError(
            "With --depth, counts are fitted as they are. Leave out --relative and --shift."
        )
    if "error_bars" in data.coords and relative:
        raise InputError("--error-bars are those of the values as read. Leave out --relative.")
    if start is not None or end is not None:
        data = _window(data, start, end)
    if relative:
        data = _relative(data)
    if names(select):
        data = _select(data, names(select))
    if zeros == "missing":
        data = _without_zeros(data)
    elif zeros == "drop":
        data = _keep(
            data, ~_of_series(data.values == 0).any(axis=1), "are never zero", "--zeros drop"
        )
    if shift:
        data = with_notes(data.copy(data=data.values + shift), [f"Added {shift:g} to every value."])
    if min_points is not None:
        enough = _of_series((~np.isnan(data.values)).sum(axis=-1)).min(axis=1) >= min_points
        data = _keep(data, enough, f"have at least {min_points} points", "--min-points")
    if adf is not None:
        p = [_unit_root_p(x[~np.isnan(x)]) for x in data.values.reshape(-1, data.shape[-1])]
        passed = (np.reshape(p, (len(data), -1)) <= adf).all(axis=1)
        data = _keep(data, passed, f"pass the Dickey–Fuller test at level {adf:g}", "--adf")
    return data


def load(data: Any, options: Mapping[str, Any]) -> xr.DataArray:
    """The series in `data`, with each option passed to `read_series` or to `prepare`."""
    reading, preparing = _by_stage(options)
    return prepare(read_series(data, **reading), **preparing)


def _by_stage(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Those of `read_series`, and those of `prepare`."""
    reading, preparing = (list(inspect.signature(f).parameters)[1:] for f in (read_series, prepare))
    for name in options:
        if name not in reading + preparing:
            raise unknown("option", name, reading + preparing)
    return [{k: v for k, v in options.items() if k in stage} for stage in (reading, preparing)]


def load_columns(
    data: Any,
    options: Mapping[str, Any],
    columns: Sequence[str],
    required: bool,
    covariates: Mapping[str, Any],
) -> xr.DataArray:
    """Likewise over (series, variable, t), with a variable for each of the `columns` in turn.

    They are columns of values or names of series, whatever their case and punctuation. If there
    are none, or the data lack them and they are not `required`, the dimensions are those of `load`.
    `covariates` has a column or the values of each. They become coordinates, and are not prepared.
    """
    reading, preparing = _by_stage(options)
    data, beside, given = as_columns(data, covariates)
    sought = Sought(columns, names(options.get("value")), beside)
    # Values that are given for the data's times must meet them before a window does.
    waiting = (*_AFTER_GATHERING, *("start", "end") * bool(given))
    late = {name: preparing.pop(name) for name in waiting if name in preparing}
    # A total is that of the whole sample, so it takes the other columns too.
    totalled = options.get("relative") or str(options.get("depth")) == "total"
    has_columns = options.get("samples") is None and options.get("layout") != "transposed"
    if has_columns and (sought.value or not totalled):
        reading["value"] = sought
    try:
        series = read_series(data, **reading)
    except InputError as error:
        if required and sought.others:
            missing = NoColumnError.of(columns[0], sought.others)
            raise InputError(f"{missing} If it names a series instead: {error}") from None
        raise
    if beside:
        series = set_aside(series, sought, rename=not columns)
    series = prepare(series, **preparing)
    try:
        series = gather(series, sought.names) if columns else series
    except NoColumnError:
        if required:
            raise
    return prepare(attached(series, given), **late)


def _is_gathered(data: Any) -> bool:
    return isinstance(data, xr.DataArray) and VARIABLE in data.dims and COLUMN in data.coords


def _of_series(values: Any) -> Any:
    """With a row for each series, whatever its variables."""
    return values.reshape(len(values), -1)


def each_series(data: xr.DataArray) -> Iterator[tuple[str, Floats, Floats]]:
    """The name, times and values of every series, without its missing points."""
    times = np.broadcast_to(data["t"].values, data.shape)
    for name, t, x in zip(data["series"].values, times, data.values, strict=True):
        present = ~np.isnan(x)
        yield str(name), t[present], x[present]


def _window(data: xr.DataArray, start: Any, end: Any) -> xr.DataArray:
    t = data["t"].values
    low = -np.inf if start is None else _time(start, data, "--start")
    high = np.inf if end is None else _time(end, data, "--end")
    margin = 4 * np.spacing(np.nanmax(np.abs(t)))
    inside = (t >= low - margin) & (t <= high + margin)
    if not inside.any():
        raise InputError(
            f"No time lies between --start and --end (t = {low:g} to {high:g}): the data run from "
            f"t = {np.nanmin(t):g} to {np.nanmax(t):g}. Widen the window."
        )
    if "t" in data.dims and not covariates_in(data):
        kept = data.isel(t=inside)
    else:  # A covariate may be interpolated from times outside.
        kept = data.copy(data=data.where(data["t"].variable.copy(data=inside)).values)
    note = (
        f"Kept t from {t[inside].min():g} to {t[inside].max():g}: "
        f"{int(kept.count()):,} of {counted(int(data.count()), 'point')}."
    )
    return with_notes(kept, [note])


def _time(value: Any, data: xr.DataArray, flag: str) -> float:
    text = str(value).strip()
    origin = data.attrs.get("origin")
    if origin is None:
        try:
            return float(text)
        except ValueError:
            raise InputError(f"{flag} is {text!r}; the times are numbers, so give one.") from None
    if text.isdecimal() and SERIALS[0] <= int(text) <= SERIALS[1]:
        text = str(from_serials(np.array(float(text))).astype("datetime64[D]"))
    # Any other number is refused: 2015 could be a year, or a count of days.
    if not (is_date(text) and text[:4].isdigit() and len(text) >= 10):
        raise InputError(f"{flag} is {text!r}; the times are dates, so give one as {origin}.")
    date = to_dates(pd.Series([text]), None, flag).values
    if np.isnat(date[0]):
        raise InputError(f"{flag} is {text!r}, which is not a date. Write it as {origin}.")
    if flag == "--end" and len(text) == 10:
        date = date + np.timedelta64(86_400_000 - 1, "ms")
    return float(elapsed(date, np.datetime64(origin), data.attrs["time_unit"])[0])


def _relative(data: xr.DataArray) -> xr.DataArray:
    found = totals(data, "--relative")
    note = f"Divided each value by {found.scope}.{found.remarks}"
    shares = data.copy(data=data.values / found.values).assign_attrs({SHARES: "of the total"})
    return with_warnings(with_notes(shares, [note]), found.warnings)


def _without_zeros(data: xr.DataArray) -> xr.DataArray:
    zeros = data.values == 0
    data = data.copy(data=np.where(zeros, np.nan, data))
    data = with_notes(data, [f"Treated {counted(int(zeros.sum()), 'zero')} as missing."])
    doubt = (
        "--zeros missing is right only where 0 marks a missing value. Zeros from counting or "
        "rounding are the lowest values, and without them the verdict can name a wrong model: "
        "keep them, and give --observation auto."
    )
    return with_warnings(data, [doubt] if zeros.any() else [])


def _select(data: xr.DataArray, patterns: tuple[str, ...]) -> xr.DataArray:
    labels = [str(name) for name in data["series"].values]
    chosen = np.zeros(len(labels), dtype=bool)
    for pattern in patterns:
        if pattern in labels:
            matches = [label == pattern for label in labels]
        else:
            matches = [fnmatchcase(label.casefold(), pattern.casefold()) for label in labels]
        if not any(matches):
            nearest = get_close_matches(pattern, labels, n=3, cutoff=0)
            raise InputError(f"No series is named {pattern!r}. The nearest are {some(nearest)}.")
        chosen |= matches
    return _keep(data, chosen, "were selected", "--select")


def _keep(data: xr.DataArray, kept: Any, reason: str, flag: str) -> xr.DataArray:
    if not kept.any():
        raise InputError(f"None of the {len(data):,} series {reason}. Change or leave out {flag}.")
    note = f"Kept the {int(kept.sum()):,} of {len(data):,} series that {reason}"
    if not kept.all() and flag != "--select":
        note += f"; dropped {some(data['series'].values[~kept])}"
    return with_notes(data.isel(series=kept), [note + "."])


def _unit_root_p(x: Floats) -> float:
    """The test's p-value, or NaN where it cannot be made."""
    from statsmodels.tsa.stattools import adfuller

    if x.size < _ADF_LEAST_POINTS or np.ptp(x) == 0:
        return math.nan
    lags = {} if x.size <= _ADF_SEARCH_POINTS else {"maxlag": _ADF_LONG_LAGS, "autolag": None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # singular regressions, on series that are mostly zeros
        try:
            return float(adfuller((x - x.mean()) / x.std(), **lags)[1])
        except (ValueError, np.linalg.LinAlgError):
            return math.nan
