"""A model as it is fitted, and what an engine must do for it.

Fits, intervals, verdicts, sweeps, predictions and designs know only the classes here.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.bounds import from_line
from sweeps.checks import Floats, as_floats, check_number
from sweeps.core.data import Data
from sweeps.core.error_laws import NONE, ErrorLaw, check_law
from sweeps.core.fits import Fits, Status
from sweeps.core.likelihoods import Exact, Likelihood
from sweeps.core.maximum import Objective, maximise
from sweeps.core.parameters import Parameters, PriorLike
from sweeps.errors import InputError, unknown
from sweeps.models import Model

Seeds = NDArray[np.uint64]

FULL = "full"
INITIAL_CONDITIONS = ("stationary", "conditional")


@dataclass(frozen=True)
class Candidate:
    """A model, the law of its error, their parameters, and whether the first point counts.

    Each point is the mean over the time `exposure` before it; if that is infinite, over its gap.
    It is computed by the first of `engines` that supports it. They travel with it to the workers.
    """

    model: Model
    law: ErrorLaw
    parameters: Parameters
    likelihood: Likelihood
    initial: str
    engines: "tuple[Engine, ...]"
    exposure: float = 0.0
    guess: tuple[float, ...] = ()  # a θ near the maximum, which a search may try first

    def __hash__(self) -> int:
        return hash((self.model, self.law, self.initial))

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def n_parameters(self) -> int:
        return len(self.parameters.bounds) - len(self.parameters.fixed)

    @cached_property
    def engine(self) -> "Engine":
        for engine in self.engines:
            if engine.supports(self):
                return engine
        raise InputError(
            f"The likelihood {self.likelihood.kind!r} cannot model observation {self.law.name!r}. "
            "Use the likelihood 'exact', or observation 'none' to ignore the error."
        )

    @cached_property
    def hidden(self) -> Self:
        """The process itself, without the error."""
        return self.under(NONE)

    @property
    def exact(self) -> Self:
        """By the exact likelihood, whose estimates have no bias from dt."""
        return self if isinstance(self.likelihood, Exact) else replace(self, likelihood=Exact())

    def under(self, law: ErrorLaw) -> Self:
        """Under another error law. The parameters that stay keep their constraints."""
        if law == self.law:
            return self
        own = self.parameters
        bounds = {**self.model.bounds, **law.bounds}
        fixed = {name: each for name, each in own.fixed.items() if name in bounds}
        priors = {name: each for name, each in own.priors.items() if name in bounds}
        parameters = Parameters.of(self.name, bounds, fixed, priors)
        return replace(self, law=law, parameters=parameters, guess=())

    def constrained(
        self, fixed: Mapping[str, float] | None, priors: Mapping[str, PriorLike] | None
    ) -> Self:
        """With these fixed values and priors in place of its own. This checks all its options."""
        if self.initial not in INITIAL_CONDITIONS:
            raise unknown("initial condition", self.initial, INITIAL_CONDITIONS)
        model, law, fixed, priors = self.model, self.law, fixed or {}, priors or {}
        check_law(model, law)
        model.by_parameter("priors", {key: priors[key] for key in priors if key not in law.bounds})
        parameters = Parameters.of(self.name, {**model.bounds, **law.bounds}, fixed, priors)
        return replace(self, parameters=parameters).fixing(fixed).checked()

    def checked(self) -> Self:
        """Itself, if an engine takes it with its options."""
        self.engine.check(self)
        return self

    def fixing(self, values: Mapping[str, float]) -> Self:
        """With more parameters fixed, which lose their priors."""
        model, own = self.model, self.parameters
        fixed = {**own.fixed, **self._checked("fixed", values)}
        if fixed.keys() >= model.bounds.keys():
            model.check_params(
                {key: fixed[key] for key in model.bounds}, stationary=model.regulated
            )
        priors = {name: prior for name, prior in own.priors.items() if name not in values}
        return replace(self, parameters=Parameters(own.bounds, fixed, priors))

    def vector(self, params: Mapping[str, float], defaults: Mapping[str, float]) -> Floats:
        """θ, from the values that a user gives, if they define a process."""
        if not isinstance(params, Mapping):
            raise InputError(f"params is {params!r}; give a mapping from parameter names.")
        values = self._checked("params", {**defaults, **params})
        for name in self.law.bounds.keys() - values.keys():
            raise InputError(
                f"Observation {self.law.name!r} needs its size. Add {name} to the parameters."
            )
        own = {name: value for name, value in values.items() if name not in self.law.bounds}
        self.model.check_params(own, stationary=False)
        return self.parameters.vector(values)

    def _checked(self, what: str, values: Mapping[str, float]) -> dict[str, float]:
        of_law = {name: values[name] for name in self.law.bounds if name in values}
        checked = self.model.check_values(what, {k: values[k] for k in values if k not in of_law})
        for name, given in of_law.items():
            checked[name], low = check_number(f"{name} in {what}", given), self.law.bounds[name][0]
            if checked[name] < low:
                raise InputError(
                    f"{name} in {what} is {checked[name]:g}; give a number of at least {low:g}."
                )
        return {name: checked[name] for name in values}

    def process(self, theta: Floats) -> dict[str, float]:
        """The model's own parameters among θ."""
        return dict(zip(self.model.parameters, theta.tolist(), strict=False))

    def refused(self, values: Floats) -> NDArray[np.bool_]:
        """Which of these measurements, over (..., variable, t), it cannot produce."""
        measured, found = self.model.measured, []
        for at, variable in enumerate(measured):
            own = values if len(measured) == 1 else values[..., at, :]
            law, (low, high) = self.law.of(variable)[0], self.model.domain_of(variable)
            found.append((own <= low) | (own >= high) if law.is_none else law.impossible(own))
        return found[0] if len(measured) == 1 else np.stack(found, axis=-2)

    def bind(self, data: Data) -> "Target":
        """Its likelihood on these data. Unless it counts, it sees counts over their depth."""
        return self.engine.bind(self, data if self.law.counts else data.on_state_scale())

    def fit(self, data: Data, pool: int = 1, seeds: Seeds | None = None) -> Fits:
        """A fit to every `pool` series in turn, which are taken as runs of one process.

        `seeds` gives each fit its own random numbers, if it needs any; without it they share them.
        """
        seeds = np.zeros(len(data) // pool, np.uint64) if seeds is None else seeds
        return self.engine.fit(self, data if self.law.counts else data.on_state_scale(), seeds)

    def simulate(self, theta: Floats, like: Data, seeds: Seeds, x0: ArrayLike | None) -> Data:
        """A series for each seed, at the times of `like` and with its depths or error bars."""
        values = self.engine.simulate(self, theta, like, seeds, x0)[:, : len(self.model.measured)]
        spread = like.cut(lambda each: np.broadcast_to(each, values.shape), like.t, like.gaps)
        return replace(spread, values=values)

    def tau(self, thetas: Floats) -> Floats:
        """The correlation time at each row of θ; NaN without a stationary distribution."""
        return self.engine.tau(self, thetas)

    def rates(self, thetas: Floats) -> NDArray[np.complex128]:
        """For each row of θ, the eigenvalues of the drift, the slowest first; none for a scalar."""
        return self.engine.rates(self, thetas)

    def exposed(self, exposure: float) -> Self:
        """With this exposure, which another engine may have to compute."""
        return self if exposure == self.exposure else replace(self, exposure=exposure)

    def seconds(self, points: int, dt_over_tau: float = 1.0) -> float:
        """The rough cost of one fit."""
        return self.engine.seconds(self, max(points, 3), dt_over_tau)

    def to_dict(self) -> dict[str, Any]:
        """Its table in a config."""
        priors = {name: prior.to_dict() for name, prior in self.parameters.priors.items()}
        table = {"model": self.name, "fixed": dict(self.parameters.fixed), "priors": priors}
        return table if self.law.is_none else table | {"observation": self.law.name}


class States(Protocol):
    """The hidden states behind some data. Arrays are shaped like its values; NaN if unresolved."""

    resolved: bool

    def mean(self) -> Floats:
        """Given all measurements."""

    def quantile(self, level: float | Floats, smoothed: bool = True) -> Floats:
        """Given all measurements, or only those up to each time. `level` may vary by point."""


class Target(ABC):
    """A candidate's likelihood on some data, whose series are independent runs of one process.

    Its methods raise InputError for a θ that defines no process with the candidate's start.
    """

    def __init__(self, candidate: Candidate, data: Data) -> None:
        self.candidate, self.data = candidate, data

    @abstractmethod
    def terms(self, theta: Floats) -> Floats:
        """log p(yᵢ | the earlier points), shaped like the values; NaN if missing or unresolved."""

    def loglik(self, theta: Floats) -> float:
        """NaN if it cannot be resolved."""
        terms = self.terms(theta)[self.data.present]
        return -math.inf if np.isneginf(terms).any() else float(terms.sum())

    def states(self, theta: Floats) -> States:
        """Every engine that allows for error has them."""
        raise InputError(f"{self.candidate.name} has no hidden states to show.")

    def ranks(self, theta: Floats) -> Floats | None:
        """P(Yᵢ ≤ yᵢ | the earlier points), like the terms; None if only simulating can tell."""
        return None

    def corners(self, name: str, theta: Floats) -> Floats:
        """Ascending values of a parameter at which log L has corners, and peaks in between."""
        return np.empty(0)

    def start(self) -> dict[str, float]:
        """Where `maximise` begins, for each free parameter."""
        free, given = self.candidate.parameters.free, self.candidate.model.start
        return {name: given.get(name, from_line(0.0, *ends)) for name, ends in free.items()}

    def objective(self, near: Floats | None = None) -> Objective:
        """What searches and intervals work on. An engine may make its own, for θ `near` this."""
        return Objective(self.candidate.parameters, self.candidate.law.bounds, self.terms)

    def maximise(self) -> Fits:
        """One fit. An engine that knows its likelihood's peaks and limits has its own search."""
        parameters = self.candidate.parameters
        start = parameters.vector({**parameters.fixed, **self.start()})
        return maximise(self.objective(), [start], self.data.points)

    def refusal(self) -> Status | None:
        """Why these data cannot be fitted at all."""
        candidate, data = self.candidate, self.data
        if candidate.refused(data.values).any():
            return Status.OUT_OF_DOMAIN
        runs = np.count_nonzero(data.present.any(axis=2))
        scored = data.points - (runs if candidate.initial == "conditional" else 0)
        if not data.transitions.gaps.any() or scored < candidate.n_parameters:
            return Status.DEGENERATE
        highest, lowest = (end.reduce(data.values, axis=(0, 2)) for end in (np.fmax, np.fmin))
        is_constant = candidate.n_parameters and not (highest > lowest).all()
        return Status.DEGENERATE if is_constant else None


class Engine(ABC):
    """Simulates one kind of candidate, and computes its likelihood. It holds no state."""

    @abstractmethod
    def supports(self, candidate: Candidate) -> bool:
        """Whether the candidate is of its kind."""

    def check(self, candidate: Candidate) -> None:  # noqa: B027
        """Raise InputError for options that it cannot follow."""

    @abstractmethod
    def bind(self, candidate: Candidate, data: Data) -> Target:
        """The likelihood."""

    def fit(self, candidate: Candidate, data: Data, seeds: Seeds) -> Fits:
        """A fit for each seed, to as many of the series in turn. A fast engine does all at once."""

        def one(part: Data) -> Fits:
            target = self.bind(candidate, part.compact())
            if (status := target.refusal()) is None:
                return target.maximise()
            return Fits.without_result(status, part.points, len(candidate.parameters.bounds))

        pool = len(data) // len(seeds)
        return Fits.joined(one(data[at : at + pool]) for at in range(0, len(data), pool))

    @abstractmethod
    def simulate(
        self, candidate: Candidate, theta: Floats, like: Data, seeds: Seeds, x0: ArrayLike | None
    ) -> Floats:
        """Measurements over (seed, variable, t), and after them any hidden variables.

        x0 is a number, or runs over the seeds and then the first variables. Those that it leaves
        out, or leaves NaN, start from their stationary distribution.
        """

    @abstractmethod
    def tau(self, candidate: Candidate, thetas: Floats) -> Floats:
        """See `Candidate.tau`."""

    def rates(self, candidate: Candidate, thetas: Floats) -> NDArray[np.complex128]:
        """See `Candidate.rates`."""
        return np.empty((len(thetas), 0), complex)

    @abstractmethod
    def seconds(self, candidate: Candidate, points: int, dt_over_tau: float) -> float:
        """Roughly what one fit takes on one core. Tasks, plans and progress bars all rest on it."""

    def simulation_seconds(self, candidate: Candidate, points: int, dt_over_tau: float) -> float:
        """Likewise for one simulation, which is usually slight beside a fit."""
        return 0.0

    def kernels(self, candidate: Candidate, simulated: bool) -> set[str]:
        """The parts of `sweeps.engines.compiling` that it takes to fit, or else to simulate."""
        return set()


def check_inside(model: Model, name: str, values: Any, variable: str = "x") -> Floats:
    """Points of a variable's domain as an array."""
    array, (low, high) = as_floats(name, values), model.domain_of(variable)
    outside = array[~((array > low) & (array < high))]
    if outside.size:
        raise InputError(
            f"{name} is {outside.flat[0]:g}, outside the domain ({low:g}, {high:g}) of "
            f"{model.name}. Give a value strictly inside it."
        )
    return array


def first_state(model: Model, name: str, x0: Any, count: int = 1) -> Floats | None:
    """What a user gives as x0, over (series, variable), with NaN for a variable that is drawn."""
    if x0 is None:
        return None
    variables = model.equations.variables
    if not isinstance(x0, Mapping):
        if len(model.measured) > 1:
            raise InputError(f"{name} is {x0!r}; give a mapping from {', '.join(model.variables)}.")
        x0 = {variables[0]: x0}
    state = np.full((count, len(variables)), math.nan)
    for variable, given in x0.items():
        if variable not in variables:
            raise unknown(f"variable in {name}:", variable, model.variables)
        if np.shape(given) not in ((), (count,)):
            raise InputError(
                f"{name} has shape {np.shape(given)}; give one number, or one per replicate."
            )
        state[:, variables.index(variable)] = check_inside(model, name, given, variable)
    return state


def get_exposure(exposure: Any, step: float = math.nan) -> float:
    """The time that users' `exposure` stands for. "full" is the `step` of even times, or else ∞."""
    if isinstance(exposure, str):
        try:
            exposure = math.inf if exposure.strip().lower() == FULL else float(Fraction(exposure))
        except (ValueError, ZeroDivisionError):
            exposure = repr(exposure)
    if exposure is None:
        return 0.0
    if isinstance(exposure, bool) or not isinstance(exposure, Real) or not float(exposure) >= 0:
        raise InputError(f'exposure is {exposure}; give a time of at least 0, or "{FULL}".')
    return step if exposure == math.inf and step > 0 else float(exposure)
