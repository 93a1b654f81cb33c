"""The parameters of a fit: their ranges, fixed values and priors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from kernels.fitting import layout
from sweeps.checks import Floats
from sweeps.errors import InputError, unknown
from sweeps.models.model import Interval

# Each kind's code for the kernels, its two arguments, and which of them must be positive.
_KINDS = {
    "normal": (layout.NORMAL_PRIOR, ("mean", "sd"), ("sd",)),
    "lognormal": (layout.LOGNORMAL_PRIOR, ("median", "sigma"), ("median", "sigma")),
    "gamma": (layout.GAMMA_PRIOR, ("shape", "rate"), ("shape", "rate")),
    "uniform": (layout.UNIFORM_PRIOR, ("low", "high"), ()),
}


class Prior:
    """The prior density of one parameter, in that parameter's unit.

    Parameters
    ----------
    kind : str
        "normal" (`mean`, `sd`), "lognormal" (`median`, and `sigma` of the logarithm),
        "gamma" (`shape`, `rate`) or "uniform" (`low`, `high`).
    **arguments : float
        The two numbers of that kind.

    Examples
    --------
    >>> Prior("lognormal", median=1.0, sigma=0.5)
    Prior('lognormal', median=1.0, sigma=0.5)
    """

    def __init__(self, kind: str, **arguments: float) -> None:
        if str(kind).lower() not in _KINDS:
            raise unknown("prior", kind, _KINDS)
        self.kind = kind.lower()
        _, names, positive = _KINDS[self.kind]
        if set(arguments) != set(names):
            given = ", ".join(arguments) or "nothing"
            raise InputError(f"A {self.kind} prior takes {' and '.join(names)}, but got {given}.")
        for name, value in arguments.items():
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not is_number or not (0 if name in positive else -math.inf) < value < math.inf:
                wanted = "positive" if name in positive else "finite"
                raise InputError(
                    f"{name} of a {self.kind} prior is {value!r}; give a {wanted} number."
                )
        self.arguments = {name: float(arguments[name]) for name in names}
        if self.kind == "uniform" and not arguments["low"] < arguments["high"]:
            raise InputError(f"{self!r} is empty; give low < high.")

    def to_dict(self) -> dict[str, Any]:
        """The kind and its arguments, as plain values."""
        return {"kind": self.kind, **self.arguments}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(tuple(self.to_dict().items()))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())
        return f"Prior({self.kind!r}, {arguments})"


PriorLike = Prior | Mapping[str, Any]


def get_prior(prior: PriorLike) -> Prior:
    """The prior meant by a mapping with `kind` and its arguments, or the object itself."""
    if isinstance(prior, Prior):
        return prior
    if not isinstance(prior, Mapping) or "kind" not in prior:
        raise InputError(
            f"The prior {prior!r} has no kind; give a sweeps.Prior, "
            "or a table such as {kind = 'normal', mean = 0, sd = 1}."
        )
    return Prior(**{str(key): value for key, value in prior.items()})


def kernel_row(prior: Prior) -> tuple[float, ...]:
    """The kind's code and the two arguments."""
    return (_KINDS[prior.kind][0], *prior.arguments.values())


def _support(prior: Prior) -> Interval:
    if prior.kind == "uniform":
        return prior.arguments["low"], prior.arguments["high"]
    return (-math.inf if prior.kind == "normal" else 0.0), math.inf


def log_density(prior: Prior, value: float) -> float:
    """The prior's log density at one value."""
    from scipy import stats

    a, b = prior.arguments.values()
    densities = {
        "normal": lambda: stats.norm.logpdf(value, a, b),
        "lognormal": lambda: stats.lognorm.logpdf(value, b, scale=a),
        "gamma": lambda: stats.gamma.logpdf(value, a, scale=1 / b),
        "uniform": lambda: stats.uniform.logpdf(value, a, b - a),
    }
    return float(densities[prior.kind]())


@dataclass(frozen=True)
class Parameters:
    """`bounds` has every parameter, in the order of a vector θ. A prior narrows its bounds."""

    bounds: Mapping[str, Interval]
    fixed: Mapping[str, float]
    priors: Mapping[str, Prior]

    @classmethod
    def of(
        cls,
        owner: str,
        bounds: Mapping[str, Interval],
        fixed: Mapping[str, float],
        priors: Mapping[str, PriorLike],
    ) -> Self:
        """Those of the model `owner`, if its priors go with its bounds and its fixed values."""
        bounds, checked = dict(bounds), {name: get_prior(each) for name, each in priors.items()}
        for name, prior in checked.items():
            if name in fixed:
                raise InputError(f"{name} of {owner} is fixed and has a prior; give only one.")
            (low, high), (prior_low, prior_high) = bounds[name], _support(prior)
            bounds[name] = max(low, prior_low), min(high, prior_high)
            if not bounds[name][0] < bounds[name][1]:
                raise InputError(
                    f"{prior!r} excludes every {name} of {owner}, which lies in "
                    f"({low:g}, {high:g}). Give a prior that overlaps that range."
                )
        return cls(bounds, fixed, checked)

    @property
    def names(self) -> list[str]:
        return list(self.bounds)

    @property
    def free(self) -> dict[str, Interval]:
        """The bounds of those that are estimated."""
        return {name: ends for name, ends in self.bounds.items() if name not in self.fixed}

    def named(self, theta: Floats) -> dict[str, float]:
        """θ by name."""
        return dict(zip(self.bounds, theta.tolist(), strict=True))

    def vector(self, params: Mapping[str, float]) -> Floats:
        """θ, from values by name."""
        return np.array([params[name] for name in self.bounds], dtype=float)

    def log_prior(self, theta: Floats) -> float:
        values = self.named(theta)
        return sum((log_density(prior, values[name]) for name, prior in self.priors.items()), 0.0)
