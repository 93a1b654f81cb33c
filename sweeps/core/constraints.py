"""Check the arguments that the public functions share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.checks import as_floats
from sweeps.core.priors import Prior, PriorLike, get_prior, support
from sweeps.errors import InputError, unknown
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
