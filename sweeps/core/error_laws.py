"""The laws of observation error. No other file knows their names."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.observation.layout import Noise
from sweeps.checks import Floats, first_point
from sweeps.core.data import Data
from sweeps.errors import InputError, unknown
from sweeps.models.model import Interval, Model

SIGMA, DEPTH = "sigma_obs", "depth"
AUTO = "auto"


class ErrorLaw(NamedTuple):
    """How a measurement y depends on the state x. The kernels' `Noise` explains the flags.

    A system may have a law for each variable, as `parts`. Each size is then a parameter of its own.
    """

    name: str
    has_sigma: bool = True
    counts: bool = False
    logarithmic: bool = False
    root: bool = False
    parts: tuple[tuple[str, Any], ...] = ()

    def of(self, variable: str) -> "tuple[ErrorLaw, str]":
        """A variable's own law, and the name that its size has if there is one."""
        if not self.parts:
            return self, SIGMA
        return dict(self.parts).get(variable, NONE), f"{SIGMA}_{variable}"

    @property
    def is_none(self) -> bool:
        return not (self.has_sigma or self.counts)

    @property
    def noise(self) -> Noise:
        return Noise(self.counts, self.logarithmic, self.root)

    @property
    def takes_error_bars(self) -> bool:
        return self.has_sigma and not (self.counts or self.root)

    @property
    def bounds(self) -> dict[str, Interval]:
        """The parameters that it adds to a model's."""
        sizes = [self.of(variable)[1] for variable, law in self.parts if law.has_sigma]
        return dict.fromkeys(sizes or [SIGMA] * self.has_sigma, (0.0, math.inf))

    @property
    def settings(self) -> tuple[str, ...]:
        """The numbers that a sweep gives it, beside a generator's parameters."""
        return (*self.bounds, DEPTH) if self.counts else (*self.bounds,)

    def defaults(self, precisions: Collection[str]) -> dict[str, float]:
        """The values of its parameters that the data state: error bars are taken as they are."""
        return dict.fromkeys(self.bounds, 1.0) if "error_bars" in precisions else {}

    def takes(self, precisions: Collection[str]) -> bool:
        """Whether it has a use for the depths or error bars that data come with."""
        uses = {"depth": self.counts, "error_bars": self.takes_error_bars}
        return all(uses[name] for name in precisions)

    def size(self, theta: Floats) -> float:
        """σ, which ends a candidate's θ; 0 for a law without one."""
        return float(theta[-1]) if self.has_sigma else 0.0

    def scale(self, data: Data) -> Floats:
        """Each point's depth or error bar, over (series, t)."""
        given = data.depth if self.counts else data.error_bars
        return np.broadcast_to(1.0 if given is None else given.squeeze(1), data.y.shape)

    def admits(self, model: Model) -> bool:
        """Whether the model's domain suits it, and its parameters leave the names free."""
        taken = self.bounds.keys() & model.bounds.keys()
        return not taken and not self.too_low(model)

    def too_low(self, model: Model) -> list[str]:
        """The variables that it needs to be positive, and that may not be."""
        needing = (name for name in model.measured if any(self.of(name)[0].noise))
        return [name for name in needing if model.domain_of(name)[0] < 0]

    def impossible(self, y: Floats) -> NDArray[np.bool_]:
        """The values that it cannot give, whatever the model. NaN is a missing point."""
        wrong = np.isinf(y)
        if self.counts:
            return wrong | (y < 0) | (np.abs(y - np.rint(y)) > 1e-9 * np.maximum(1.0, y))
        return wrong | (y <= 0) if self.logarithmic else wrong

    def draw(self, rng: np.random.Generator, x: Floats, sigma: float, scale: Floats) -> Floats:
        """y for the states x. `scale` is each point's depth or error bar."""
        if self.counts:
            mean = scale * x
            if sigma > 0:
                mean = mean * rng.gamma(sigma**-2, sigma**2, x.shape)
            return rng.poisson(mean).astype(float)
        error = sigma * scale * rng.standard_normal(x.shape)
        if self.logarithmic:
            return x * np.exp(error)
        return x + error * (np.sqrt(x) if self.root else 1.0)


NONE = ErrorLaw("none", has_sigma=False)
LAWS = {
    law.name: law
    for law in (
        NONE,
        ErrorLaw("normal"),
        ErrorLaw("lognormal", logarithmic=True),
        ErrorLaw("sqrt", root=True),
        ErrorLaw("poisson", has_sigma=False, counts=True),
        ErrorLaw("negative_binomial", counts=True),
    )
}


def is_auto(observation: object) -> bool:
    return isinstance(observation, str) and observation.strip().lower() == AUTO


Observation = str | Mapping[str, str] | None


def get_law(observation: Observation | ErrorLaw) -> ErrorLaw:
    """The law of that name; without one, none. Laws by variable are named "u=normal,v=none"."""
    if observation is None or isinstance(observation, ErrorLaw):
        return observation or NONE
    if isinstance(observation, str) and "=" in observation:
        pairs = (each.partition("=") for each in observation.split(","))
        observation = {variable.strip(): name for variable, _, name in pairs}
    if isinstance(observation, Mapping):
        parts = tuple(sorted((str(key), get_law(each)) for key, each in observation.items()))
        name = ",".join(f"{variable}={law.name}" for variable, law in parts)
        sized = any(law.has_sigma for _, law in parts)
        counting = any(law.counts for _, law in parts)
        return ErrorLaw(name, sized, counting, parts=parts) if parts else NONE
    if is_auto(observation):
        raise InputError(
            f"observation {AUTO!r} chooses a law by fitting. Here, name one: {', '.join(LAWS)}."
        )
    name = str(observation).strip().lower().replace("-", "_").replace(" ", "_")
    if name not in LAWS:
        raise unknown("observation", observation, LAWS)
    return LAWS[name]


def _names(laws: Iterable[ErrorLaw]) -> str:
    return " or ".join(repr(law.name) for law in laws)


def check_law(model: Model, law: ErrorLaw) -> None:
    """Refuse a law that the model's domain rules out."""
    for name in law.bounds.keys() & model.bounds.keys():
        raise InputError(
            f"{model.name} has a parameter {name}, which is the size of the observation error. "
            "Rename it in the formulas."
        )
    for variable, _ in law.parts:
        if variable not in model.measured:
            raise unknown(f"measured variable of {model.name}:", variable, model.measured)
    for variable in law.too_low(model):
        others = _names(each for each in LAWS.values() if each.admits(model))
        raise InputError(
            "Observation {!r} needs {} > 0, but {} lives on ({:g}, {:g}). ".format(
                law.of(variable)[0].name, variable, model.name, *model.domain_of(variable)
            )
            + f"Use observation {others}, or a model of positive values such as DE or EN."
        )


def law_by_variable(model: Model) -> ErrorLaw:
    """Error of its own size in each measured variable: relative in a positive one."""
    positive = {name: model.domain_of(name)[0] >= 0 for name in model.measured}
    return get_law({name: "lognormal" if each else "normal" for name, each in positive.items()})


def plainest_law(precisions: Collection[str]) -> ErrorLaw:
    """The law of a fit that is told none: no error beyond what a depth or error bars state."""
    return next((law for law in LAWS.values() if law.takes(precisions)), NONE)


def check_precisions(law: ErrorLaw, precisions: Collection[str]) -> None:
    """Refuse depths or error bars that the law has no use for."""
    for name in precisions:
        if not law.takes([name]):
            others = _names(each for each in LAWS.values() if each.takes([name]))
            raise InputError(
                f"A depth belongs to counts, but the observation is {law.name!r}. "
                f"Use observation {others}, or leave the depth out."
                if name == DEPTH
                else f"Error bars do not go with observation {law.name!r}. "
                f"Use observation {others}, or leave them out."
            )


def are_counts(y: Floats) -> NDArray[np.bool_]:
    """Whether each row of y holds whole numbers with a zero among them, as only counts do."""
    return (y == 0).any(axis=-1) & ~plainest_law([DEPTH]).impossible(y).any(axis=-1)


def check_measurements(law: ErrorLaw, y: Floats) -> None:
    """Refuse rows with a value that the law cannot give."""
    wrong = law.impossible(y)
    if law.is_none or not wrong.any():
        return
    at, place = first_point(wrong)
    others = _names(
        each for each in LAWS.values() if not (each.is_none or each.impossible(y).any())
    )
    remedy = f"use observation {others}" if others else "make it missing (NaN)"
    needs = "finite values"
    if law.counts:
        needs = "counts: whole numbers of at least 0"
        remedy = f"give the counts themselves, with their totals as the depth; or {remedy}"
    elif law.logarithmic:
        needs = "positive values"
    raise InputError(
        f"The value at {place} is {y[at]:g}, but observation {law.name!r} needs {needs}. "
        f"{remedy[0].upper()}{remedy[1:]}."
    )
