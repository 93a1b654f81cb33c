"""Check the arguments that the public functions share."""

import math
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweeps.errors import InputError

Floats = NDArray[np.float64]
Interval = tuple[float, float]


def as_floats(name: str, values: Any) -> Floats:
    """Real numbers as an array; masked entries and pandas' NA become NaN."""
    if type(values) in (np.ndarray, float) and (array := np.asarray(values)).dtype == np.float64:
        return array
    try:
        return _filled(values)
    except (TypeError, ValueError):
        shown = repr(values)
        raise InputError(
            f"{name} is {shown if len(shown) < 60 else shown[:57] + '...'}; give real numbers, "
            "in rows of equal length if there are several."
        ) from None


def _filled(values: Any) -> Floats:
    # numpy would drop the masks of the rows in a list.
    if isinstance(values, list | tuple) and values and np.ndim(values[0]):
        return np.array([_filled(row) for row in values])
    array = np.asarray(values)
    if array.dtype.kind in "cmMSU" or values is None:
        raise TypeError
    if array.dtype == object:
        import pandas as pd  # slow to import, and seldom needed

        array = np.where(pd.isna(array), np.nan, array)
    array = array.astype(float, copy=False)
    return np.where(np.ma.getmask(values), np.nan, array) if np.ma.isMaskedArray(values) else array


def check_positive(name: str, values: Any) -> Floats:
    """Positive, finite numbers as an array."""
    array = as_floats(name, values)
    wrong = array[~((array > 0) & (array < math.inf))]
    if wrong.size:
        raise InputError(f"{name} is {wrong.flat[0]:g}; give a positive, finite number.")
    return array


def check_number(name: str, value: Any, *, positive: bool = False) -> float:
    """One finite number."""
    array = check_positive(name, value) if positive else as_floats(name, value)
    if array.ndim or not np.isfinite(array):
        raise InputError(f"{name} is {value!r}; give one finite number.")
    return float(array)


def check_count(name: str, value: Any, least: int) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {least}.")
    return int(value)


def as_interval(what: str, ends: Any) -> Interval:
    """Two ends, of which None or "inf" is open."""
    try:
        low, high = ends
        interval = (
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
    except (TypeError, ValueError):
        interval = (math.nan, math.nan)
    if isinstance(ends, str) or not interval[0] < interval[1]:
        raise InputError(f"{what}: {ends!r} is no interval; give (low, high) with low < high.")
    return interval


def gaps_between(t: Any, repeats: bool = False) -> Floats:
    """The gaps between increasing times. Those equal but for rounding are made equal."""
    times = as_floats("t", t)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise InputError(f"t has shape {times.shape} or is not finite; give one time per point.")
    gaps = np.diff(times)
    wrong = gaps < 0 if repeats else gaps <= 0
    if wrong.any():
        at = int(np.argmax(wrong))
        repeated = " and remove repeats, or allow for observation error"
        raise InputError(
            f"t goes from {times[at]:g} to {times[at + 1]:g} at position {at + 1}. "
            f"Sort the times{'' if repeats else repeated}."
        )
    if (steps := gaps > 0).any():
        gaps[steps] = _merge_rounding(gaps[steps], np.spacing(np.abs(times).max()))
    return gaps


def _merge_rounding(gaps: Floats, resolution: float) -> Floats:
    """Equal gaps share work in the kernels, which makes a fit faster."""
    noise = 8 * resolution + 1e-9 * gaps.min()
    if noise > 1e-2 * gaps.min():
        return gaps
    if gaps.max() - gaps.min() <= noise:  # the usual case, with the same sum as below
        return np.full(gaps.size, gaps.cumsum()[-1] / gaps.size)
    distinct, group = np.unique(gaps, return_inverse=True)
    cluster = np.concatenate([[0], np.cumsum(np.diff(distinct) > noise)])[group]
    merged = (np.bincount(cluster, gaps) / np.bincount(cluster))[cluster]
    return merged if np.abs(merged - gaps).max() <= 2 * noise else gaps


def first_point(wrong: NDArray[np.bool_]) -> tuple[tuple[int, int], str]:
    """The first of these points, over (series, t), and its name in a message."""
    row, column = map(int, np.argwhere(wrong)[0])
    return (row, column), f"point {column}" + (f" of series {row}" if len(wrong) > 1 else "")


def per_point(name: str, values: Any, y: Floats) -> Floats:
    """Depths or error bars, shaped like the rows y and positive wherever those have a value."""
    array = as_floats(name, values)
    if array.shape not in ((), y.shape[1:], y.shape, (1, y.shape[1])):
        raise InputError(
            f"{name} has shape {array.shape}, for {len(y)} series of {y.shape[1]} points. "
            "Give one number, or one for each point."
        )
    spread = np.broadcast_to(array, y.shape)
    wrong = ~((spread > 0) & (spread < math.inf)) & ~np.isnan(y)
    if wrong.any():
        at, place = first_point(wrong)
        where, other = f" at {place}", ", or make that point missing (NaN)"
        raise InputError(
            f"{name} is {spread[at]:g}{where if array.ndim else ''}; "
            f"give a positive number{other if array.ndim else ''}."
        )
    return spread
