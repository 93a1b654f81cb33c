"""The built-in models. No other file branches on their names."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from sweeps.errors import InputError, unknown
from sweeps.models.equation import Interval
from sweeps.models.model import Model

_REAL, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)


class Natural(NamedTuple):
    """Scale-free coordinates in which every positive value has a stationary law.

    `forward` gives mu, k and D from `rate` (about 1/τ), the stationary `mean` and a `spread`,
    and `backward` is its inverse.
    """

    forward: dict[str, str]
    backward: dict[str, str]


def _gamma_coordinates(theta: str) -> Natural:
    # The spread is 1/shape, and rate = k·mean^θ.
    return Natural(
        {
            "mu": f"mean*(1 + {theta}*spread)",
            "k": f"rate/mean**{theta}",
            "D": f"sqrt(2*rate*spread*mean**(1 - {theta}))",
        },
        {
            "rate": f"k*(mu - {theta}*D**2/(2*k))**{theta}",
            "mean": f"mu - {theta}*D**2/(2*k)",
            "spread": f"1/(2*k*mu/D**2 - {theta})",
        },
    )


class BuiltinModel(Model):
    """A model whose admissible parameters are known in closed form."""

    is_builtin = True
    natural: Natural | None = None

    def is_never_stationary(self, fixed: Mapping[str, float] | None = None) -> bool:
        return not self.regulated

    def _flaw(self, vector: tuple[float, ...]) -> str | None:
        for name, value in zip(self.parameters, vector, strict=True):
            if self.bounds[name] == _POSITIVE and value == 0:
                fault = "has no stationary law" if self.regulated else "has no noise"
                return f"{fault}. Make {name} positive."
        return None

    def __reduce__(self) -> tuple[Callable[[str], Model], tuple[str]]:
        return get_model, (self.name,)


class RandomWalk(BuiltinModel):
    """A model with a trend r and noise D, which nothing pulls back."""

    def __init__(self, name: str, drift: str, diffusion: str, domain: Interval) -> None:
        self.name, self.drift, self.diffusion, self.domain = name, drift, diffusion, domain
        self.bounds, self.start = {"r": _REAL, "D": _POSITIVE}, {}
        self.parameters = tuple(self.bounds)

    def _escape(self, vector: tuple[float, ...]) -> str | None:
        return "has no stationary law, whatever its parameters. Simulate it from a given x0."


class Regulated(BuiltinModel):
    """A model that a rate k pulls back to a level mu, against noise D."""

    regulated = True

    def __init__(
        self,
        name: str,
        drift: str,
        diffusion: str,
        *,
        domain: Interval = _POSITIVE,
        mu: Interval = _POSITIVE,
        theta: Interval | None = None,
        needs: tuple[str, Callable[[dict[str, float]], float]] | None = None,
        natural: Natural | None = None,
        absorbing: bool = False,
    ) -> None:
        self.name, self.drift, self.diffusion, self.domain = name, drift, diffusion, domain
        self.bounds = {"mu": mu, "k": _POSITIVE, "D": _POSITIVE} | (
            {"theta": theta} if theta else {}
        )
        self.start = {"theta": 0.5} if theta else {}
        self.parameters = tuple(self.bounds)
        self.natural, self.absorbing, self._needs = natural, absorbing, needs

    def _escape(self, vector: tuple[float, ...]) -> str | None:
        if self._needs is not None:
            values, (bound, least) = dict(zip(self.parameters, vector, strict=True)), self._needs
            if not 2 * values["k"] * values["mu"] > least(values) * values["D"] ** 2:
                return f"has no stationary law, which needs 2·k·mu > {bound}. Lower D."
        return None


BUILTIN: dict[str, Model] = {
    model.name: model
    for model in (
        Regulated("OU", "k*(mu - x)", "D", domain=_REAL, mu=_REAL),
        Regulated("DE", "k*(mu - x)", "D*sqrt(x)", natural=_gamma_coordinates("0")),
        Regulated(
            "EN",
            "k*x*(mu - x)",
            "D*x",
            needs=("D²", lambda values: 1.0),
            natural=_gamma_coordinates("1"),
        ),
        Regulated("CP", "k*x*(mu - x)", "D*sqrt(x)", absorbing=True),
        Regulated(
            "GG",
            "k*x**theta*(mu - x)",
            "D*x**((theta + 1)/2)",
            mu=_REAL,
            theta=(-1.0, 2.0),
            needs=("theta·D²", lambda values: values["theta"]),
            natural=_gamma_coordinates("theta"),
        ),
        RandomWalk("BM", "r", "D", _REAL),
        RandomWalk("GBM", "r*x", "D*x", _POSITIVE),
    )
}
# For figures, whose readers may not know the names.
MEANINGS = {
    "BM": "a random walk",
    "GBM": "a geometric random walk",
    "OU": "constant noise",
    "DE": "demographic noise",
    "EN": "environmental noise",
    "CP": "logistic growth with demographic noise",
    "GG": "noise with a free exponent",
}


def get_model(model: str | Model) -> Model:
    """The model itself, or the built-in one of that name in any letter case."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise InputError(f"The model is {model!r}; give a name such as 'EN', or a sweeps.Model.")
    if model.strip().upper() not in BUILTIN:
        raise unknown("model", model, BUILTIN)
    return BUILTIN[model.strip().upper()]
