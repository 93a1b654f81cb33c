"""The three likelihoods and their options."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any, ClassVar

from sweeps.checks import check_count
from sweeps.errors import InputError, unknown

REFERENCES = ("ou", "wiener", "geometric")


class _Options:
    kind: ClassVar[str]

    def to_dict(self) -> dict[str, Any]:
        """The kind and every option, as plain values."""
        return {"kind": self.kind, **asdict(self)}  # type: ignore[call-overload]

    def _choose(self, option: str, choices: tuple[str, ...]) -> None:
        value = getattr(self, option)
        if str(value).lower() not in choices:
            raise unknown(f"{self.kind} {option}", value, choices)
        object.__setattr__(self, option, value.lower())

    def _count(self, option: str, least: int) -> None:
        object.__setattr__(self, option, check_count(option, getattr(self, option), least))


@dataclass(frozen=True, kw_only=True)
class PathIntegral(_Options):
    """Closed-form estimates, scored by the Euler density given the first point.

    Right only while dt is well below the correlation time.

    Parameters
    ----------
    drift : "sums" or "ito"
        Evaluate the integrals over dx as discretised sums, or by Itô's lemma.
    noise : "quadratic_variation" or "gaussian"
        Estimate D from the Lamperti series' increments, or from the Euler residuals.
    """

    kind: ClassVar[str] = "path_integral"
    drift: str = "sums"
    noise: str = "quadratic_variation"

    def __post_init__(self) -> None:
        self._choose("drift", ("sums", "ito"))
        self._choose("noise", ("quadratic_variation", "gaussian"))


@dataclass(frozen=True, kw_only=True)
class Bridge(_Options):
    """Monte Carlo propagators, by reweighting bridges between consecutive points.

    Parameters
    ----------
    reference : "ou", "wiener" or "geometric"
        The process whose bridges are sampled. "ou" is matched to the stationary distribution.
    paths : int
        Bridges per transition. They come in antithetic pairs, so an odd number is rounded up.
    step : float, optional
        Longest step along a bridge, in the model's time unit. By default about τ/8.
    seed : int
        Seed of the bridges' random numbers.
    refine : bool
        Maximise numerically. If false, evaluate at the path-integral estimates.
    """

    kind: ClassVar[str] = "bridge"
    reference: str = "ou"
    paths: int = 32
    step: float | None = None
    seed: int = 0
    refine: bool = True

    def __post_init__(self) -> None:
        self._choose("reference", REFERENCES)
        self._count("paths", 4)
        self._count("seed", 0)
        if self.step is not None:
            if not isinstance(self.step, Real) or not 0 < self.step < math.inf:
                raise InputError(f"step is {self.step!r}; give a positive time, or leave it out.")
            object.__setattr__(self, "step", float(self.step))
        if not isinstance(self.refine, bool):
            raise InputError(f"refine is {self.refine!r}; give true or false.")


@dataclass(frozen=True, kw_only=True)
class Exact(_Options):
    """Deterministic propagators, right at any dt: closed forms where they exist."""

    kind: ClassVar[str] = "exact"


Likelihood = PathIntegral | Bridge | Exact
LikelihoodLike = str | Mapping[str, Any] | Likelihood
KINDS: dict[str, type[Likelihood]] = {cls.kind: cls for cls in (PathIntegral, Bridge, Exact)}
_DEFAULTS = {kind: cls() for kind, cls in KINDS.items()}


def get_likelihood(likelihood: LikelihoodLike) -> Likelihood:
    """The likelihood meant by a name, a mapping with `kind` and options, or an object."""
    if isinstance(likelihood, _Options):
        return likelihood
    if isinstance(likelihood, str) and likelihood in _DEFAULTS:
        return _DEFAULTS[likelihood]
    options = dict(likelihood) if isinstance(likelihood, Mapping) else {"kind": likelihood}
    kind = options.pop("kind", None)
    if str(kind).lower() not in KINDS:
        raise unknown("likelihood", kind, KINDS)
    cls = KINDS[str(kind).lower()]
    known = [field.name for field in fields(cls)]
    for option in options:
        if option not in known:
            raise unknown(f"{cls.kind} option", option, ["kind", *known])
    return cls(**options)
