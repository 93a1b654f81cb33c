"""Check the arguments that the public functions share."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.errors import InputError, unknown
from sweeps.inference.priors import Prior, PriorLike, get_prior, support
from sweeps.models import Model
from sweeps.models.model import Interval

INITIAL_CONDITIONS = ("stationary", "conditional")


class Constraints(NamedTuple):
    """Checked options of a fit; `bounds` has an entry for each free parameter."""

    fixed: dict[str, float]
    priors: dict[str, Prior]
    bounds: dict[str, Interval]


def check_constraints(
    model: Model,
    initial: str,
    fixed: Mapping[str, float] | None,
    priors: Mapping[str, PriorLike] | None,
) -> Constraints:
    """The fixed values, the priors, and the bounds that the free parameters are left with."""
    if initial not in INITIAL_CONDITIONS:
        raise unknown("initial condition", initial, INITIAL_CONDITIONS)
    values = model.check_values("fixed", fixed)
    checked = {
        name: get_prior(prior) for name, prior in model.by_parameter("priors", priors).items()
    }
    bounds = {name: model.bounds[name] for name in model.parameters if name not in values}
    for name, prior in checked.items():
        if name in values:
            raise InputError(f"{name} of {model.name} is fixed and has a prior; give only one.")
        (low, high), (prior_low, prior_high) = bounds[name], support(prior)
        bounds[name] = max(low, prior_low), min(high, prior_high)
        if not bounds[name][0] < bounds[name][1]:
            raise InputError(
                f"{prior!r} excludes every {name} of {model.name}, which lies in "
                f"({low:g}, {high:g}). Give a prior that overlaps that range."
            )
    if not bounds:
        model.check_params(values, stationary=model.regulated)
    return Constraints(values, checked, bounds)


def as_floats(name: str, values: Any) -> NDArray[np.float64]:
    """Real numbers as an array; masked entries become NaN."""
    if type(values) in (np.ndarray, float) and (array := np.asarray(values)).dtype == np.float64:
        return array
    try:
        if np.asarray(values).dtype.kind in "cmMSU" or values is None:
            raise TypeError
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        shown = repr(values)
        raise InputError(
            f"{name} is {shown if len(shown) < 60 else shown[:57] + '...'}; give real numbers, "
            "in rows of equal length if there are several."
        ) from None


def check_positive(name: str, values: Any) -> NDArray[np.float64]:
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


def check_inside(model: Model, name: str, values: Any) -> NDArray[np.float64]:
    """Points of the model's domain as an array."""
    array, (low, high) = as_floats(name, values), model.domain
    outside = array[~((array > low) & (array < high))]
    if outside.size:
        raise InputError(
            f"{name} is {outside.flat[0]:g}, outside the domain ({low:g}, {high:g}) of "
            f"{model.name}. Give a value strictly inside it."
        )
    return array


def check_gaps(gaps: Any, repeats: bool) -> NDArray[np.float64]:
    """Positive gaps, or with `repeats` also those of 0 between measurements at one time."""
    array = as_floats("dt", gaps)
    check_positive("dt", array[array != 0] if repeats else array)
    return array


def gaps_between(t: Any, repeats: bool = False) -> NDArray[np.float64]:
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


def _merge_rounding(gaps: NDArray[np.float64], resolution: float) -> NDArray[np.float64]:
    """Equal gaps share work in the kernels, which makes a fit faster."""
    noise = 8 * resolution + 1e-9 * gaps.min()
    if noise > 1e-2 * gaps.min():
        return gaps
    distinct, group = np.unique(gaps, return_inverse=True)
    cluster = np.concatenate([[0], np.cumsum(np.diff(distinct) > noise)])[group]
    merged = (np.bincount(cluster, gaps) / np.bincount(cluster))[cluster]
    return merged if np.abs(merged - gaps).max() <= 2 * noise else gaps
