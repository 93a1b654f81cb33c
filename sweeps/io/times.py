"""The times of any input: as numbers, in order, and beside a stated step."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.errors import InputError
from sweeps.io.options import SECONDS

INDEX_GAPS = (
    "the index has gaps or is out of order, but was taken for row numbers, and the rows as one "
    "step apart. If it holds times, give it the name t."
)
INDEX_SORTED = (
    "the rows were sorted by their index, which was taken for times. If it only numbers the rows, "
    "drop it with reset_index(drop=True)."
)


def as_times(values: Any) -> NDArray[Any]:
    """Dates as datetime64 in UTC, periods at their start, durations as timedelta64.

    Numbers and text stay as they are.
    """
    if type(values) is np.ndarray and values.dtype != object:
        return values
    if not isinstance(getattr(values, "dtype", None), pd.DatetimeTZDtype | pd.PeriodDtype):
        try:
            values = np.asanyarray(values)
        except ValueError:
            raise InputError("The times have rows of unequal length; give one per point.") from None
        if values.dtype != object or values.ndim != 1:
            return values
    kind = pd.api.types.infer_dtype(values, skipna=True)
    with suppress(ValueError):  # dates beyond the range of pandas, or periods of several lengths
        if kind == "period":
            return pd.PeriodIndex(values).to_timestamp().to_numpy()
        if kind in ("date", "datetime", "datetime64"):
            return pd.to_datetime(pd.Index(values), utc=True).tz_localize(None).to_numpy()
        if kind in ("timedelta", "timedelta64"):
            return pd.to_timedelta(pd.Index(values)).to_numpy()
    values = np.asarray(values)
    if values.size and hasattr(values[0], "calendar"):
        # A climate model's own calendar, such as one of 360 days, counts from its first date.
        return (values - values.min()).astype("timedelta64[us]")
    return values


def origin_of(times: list[NDArray[Any]]) -> np.datetime64 | None:
    """The day from which dates are counted, if there are any."""
    dates = [t.min() for t in times if t.dtype.kind == "M" and t.size]
    return min(dates).astype("datetime64[D]") if dates else None


def elapsed(t: NDArray[Any], origin: np.datetime64 | None, time_unit: str) -> Floats:
    """Dates as time since `origin`, and durations, in `time_unit`. Numbers stay as they are."""
    if t.dtype.kind == "M":
        t = t - origin
    if t.dtype.kind == "m":
        if np.datetime_data(t.dtype)[0] in ("M", "Y"):
            raise InputError("Months and years differ in length. Give such times as numbers.")
        return t / np.timedelta64(1, "us") / (1e6 * SECONDS[time_unit])
    return t.astype(float)


def time_order(t: Floats) -> NDArray[np.intp] | slice | None:
    """The index that sorts the times, or None. Newest first, repeats are reversed with the rest."""
    if not (t[1:] < t[:-1]).any():
        return None
    return np.argsort(t, kind="stable") if (t[1:] > t[:-1]).any() else slice(None, None, -1)


def even_times(t: Floats, shuffled: bool) -> Floats | None:
    """The even grid of which the sorted times are a rounding, if there is one."""
    if t.size < 2 or t[0] == t[-1]:
        return t if t.size < 2 else None
    steps = t[1:] - t[:-1]
    if steps.max() < (1 + 1 / t.size) * steps.min():  # too alike to stray by a step in all
        return t[0] + (t[-1] - t[0]) / (t.size - 1) * np.arange(t.size)
    repeats = np.flatnonzero(steps == 0)
    if shuffled and repeats.size:
        return None  # rows that share a stamp have no order but that in which they came
    index = np.arange(t.size) - (t.size - 1) / 2
    step = float(index @ (t - t.mean()) / (index @ index))
    line = t.mean() + step * index
    if repeats.size:
        # Rounding to significant digits is coarsest at the end.
        late = np.diff(t[repeats[-max(1, repeats.size // 10)] - 1 if repeats[0] else 0 :])
        allowed = 1.25 * float(np.median(late[late > 0])) if (late > 0).any() else 0.0
        fits = np.ptp(t - line) <= allowed
    else:
        fits = np.abs(steps / step - 1).max() < 0.5 and np.ptp(t - line) < step
    return t[0] + step * np.arange(t.size) if fits else None


def uneven(t: Floats, where: str, option: str) -> InputError:
    """The error for sorted times that `option` cannot replace by even ones."""
    steps = np.diff(t)
    return InputError(
        f"The times in {where} are not evenly spaced: steps run from {steps.min():.6g} to "
        f"{steps.max():.6g}. Leave out {option}, and the true gaps are used."
    )


def may_number_rows(index: pd.Index | None) -> bool:
    """Whether these are unnamed whole numbers, which filtering and sorting leave of row numbers."""
    return index is not None and index.name is None and index.dtype.kind in "iu"


def is_default(index: pd.Index | None) -> bool:
    """Whether this is the 0, 1, 2, … that pandas puts in place of labels."""
    unnamed_range = isinstance(index, pd.RangeIndex) and index.name is None
    return unnamed_range and index.start == 0 and index.step == 1  # type: ignore[union-attr]


def numbers_rows(data: pd.Series | pd.DataFrame) -> bool:
    """Whether the index is taken for row numbers. A single column has no other place for times."""
    return is_default(data.index) or (may_number_rows(data.index) and data.size > len(data))


def index_doubt(data: pd.Series | pd.DataFrame) -> str | None:
    """The warning for a step given beside an index that may hold either row numbers or times."""
    if not may_number_rows(data.index):
        return None
    steps = np.diff(data.index.to_numpy(np.int64))
    if numbers_rows(data):
        return INDEX_GAPS if (steps <= 0).any() or (steps != steps[:1]).any() else None
    return INDEX_SORTED if (steps < 0).any() else None
