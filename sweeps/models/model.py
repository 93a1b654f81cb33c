"""A model: its formulas, domain and parameters."""

import math
import threading
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import islice
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.layout import COEFFICIENTS, DIFFUSION, DRIFT, NUMERICAL, Sde
from sweeps.checks import Interval as Interval
from sweeps.checks import as_interval
from sweeps.errors import InputError, unknown
from sweeps.models.admissibility import find_flaw, has_stationary_distribution, trial_parameters
from sweeps.models.programs import Derived, remembered, working_copy
from sweeps.models.systems import (
    DerivedSystem,
    Equations,
    derived_system,
    find_instability,
    find_system_flaw,
    is_never_stable,
)

Ends = Sequence[float | str | None]

# No own model may take these. Any other built-in name stays free, so that adding one breaks no
# config: the own model then stands in for it.
RESERVED = ("OU", "DE", "EN", "CP", "GG")
# So many trial parameters must have a stationary distribution. A single success may be rounding,
# at the very edge of having one.
_WITNESSES = 3


class Model:
    """The Itô equation dX = drift dt + diffusion dW, accepted wherever a model's name is.

    Parameters
    ----------
    name : str
        The model's label in results.
    drift, diffusion : str
        Formulas in `x`, the time `t` and named parameters, in units of x/time and x/√time. They are
        parsed as arithmetic: + - * / ** ( ), `pi`, abs, cos, cosh, exp, log, sin, sinh, sqrt, tanh,
        and step, which is 0 below zero and 1 from there.
    domain : (low, high), optional
        The open interval in which x lives. By default the interval between two zeros of the
        diffusion; else x > 0 if the diffusion vanishes or a formula is singular at 0; else all x.
    bounds : mapping of name to (low, high), optional
        By default a parameter is positive if it is a noise amplitude, an exponent, a divisor or
        under a root or logarithm, and free otherwise. An end may be infinite or None.
    start : mapping of name to number, optional
        Where a fit starts. Needed only for parameters that the drift is not linear in.
    correlation : mapping, optional
        Of a system's noises, as {"u v": "rho"}. It is 0 for a pair that is not given.
    hidden : list of str, optional
        The variables of a system that are not measured.
    covariates : list of str, optional
        The names in the formulas that stand for outside drivers, whose values come with the data.

    Notes
    -----
    For a system of several variables, `drift`, `diffusion` and `domain` are mappings by variable.
    A variable's diffusion depends on that variable alone, and may be "0" in a linear system.

    Examples
    --------
    >>> model = Model("theta_logistic", drift="k*x*(1 - (x/mu)**q)", diffusion="D*x")
    >>> model.parameters, model.domain
    (('k', 'mu', 'q', 'D'), (0.0, inf))
    >>> pair = Model("pair", drift={"u": "c*v - a*u", "v": "-b*v"}, diffusion={"u": "s", "v": "s"})
    >>> pair.variables, pair.parameters
    (('u', 'v'), ('c', 'a', 'b', 's'))
    """

    is_builtin = False
    # Text and an interval here; mappings by variable in a system.
    drift: Any
    diffusion: Any
    domain: Any
    variables: tuple[str, ...] = ("x",)
    hidden: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    is_forced = False  # whether it depends on time, or on covariates
    correlation: Mapping[str, str] = MappingProxyType({})

    def __init__(
        self,
        name: str,
        *,
        drift: str | Mapping[str, str],
        diffusion: str | Mapping[str, str],
        domain: Ends | Mapping[str, Ends] | None = None,
        bounds: Mapping[str, Ends] | None = None,
        start: Mapping[str, float] | None = None,
        correlation: Mapping[str, str | float] | None = None,
        hidden: Sequence[str] | None = None,
        covariates: Sequence[str] | None = None,
    ) -> None:
        from sweeps.models.reading import check_covariates, read_equation, read_system

        if not isinstance(name, str) or not name.strip() or name.upper() in RESERVED:
            raise InputError(
                f"A model cannot be named {name!r}; give text other than {', '.join(RESERVED)}."
            )
        self.name, self.covariates = name, check_covariates(covariates or ())
        if isinstance(drift, Mapping):
            defaults = read_system(self, drift, diffusion, domain, correlation, hidden)
        elif correlation or hidden:
            raise InputError(
                f"{name} has one variable, and so no correlation or hidden ones. For a system, "
                "give drift and diffusion as mappings by variable."
            )
        else:
            defaults = read_equation(self, drift, diffusion, domain)
        self.parameters = tuple(defaults)
        given = self.by_parameter("bounds", bounds)
        self.bounds: Mapping[str, Interval] = {
            each: as_interval(f"The bounds of {each}", given[each]) if each in given else ends
            for each, ends in defaults.items()
        }
        self.start = self.check_values("start", start)

    @property
    def is_system(self) -> bool:
        """Whether its formulas are given by variable."""
        return not isinstance(self.drift, str)

    @property
    def is_simple(self) -> bool:
        """Whether it is one equation in x alone, as the kernels for one variable take."""
        return not (self.is_system or self.is_forced)

    @cached_property
    def measured(self) -> tuple[str, ...]:
        """The variables that data hold, in the order that all models of them share."""
        return tuple(sorted(set(self.variables) - set(self.hidden)))

    @cached_property
    def equations(self) -> Equations:
        """Its formulas by variable, the measured ones first."""
        order = (*self.measured, *self.hidden)
        parts = self.drift, self.diffusion, self.domain
        rows = [tuple(part[name] if self.is_system else part for name in order) for part in parts]
        rest = tuple(self.correlation.items()), self.covariates, self.parameters
        return Equations(order, *rows, *rest)  # type: ignore[call-arg]

    def domain_of(self, variable: str) -> Interval:
        return self.domain[variable] if self.is_system else self.domain

    def by_parameter(self, what: str, mapping: Mapping[str, Any] | None) -> dict[str, Any]:
        """A copy of a mapping, whose keys must all be parameters."""
        if mapping is not None and not isinstance(mapping, dict | Mapping):
            raise InputError(f"{what} is {mapping!r}; give a mapping from parameter names.")
        for key in mapping or {}:
            if key not in self.parameters:
                raise unknown(f"{self.name} parameter in {what}:", key, self.parameters)
        return dict(mapping or {})

    def check_values(self, what: str, values: Mapping[str, Any] | None) -> dict[str, float]:
        """Values of some parameters as floats, each within its bounds."""
        checked = {}
        for name, given in self.by_parameter(what, values).items():
            value = given if type(given) in (float, int) else _real_or_nan(given)
            if not math.isfinite(value):
                raise InputError(f"{name} in {what} is {given!r}; give a finite number.")
            low, high = self.bounds[name]
            if not low <= float(value) <= high:
                raise InputError(
                    f"{name} in {what} is {float(value):g}, outside its bounds ({low:g}, {high:g}) "
                    f"in {self.name}. Choose a value in that range, or write the model with others."
                )
            checked[name] = float(value)
        return checked

    def check_params(
        self, params: Mapping[str, float], *, stationary: bool = True
    ) -> NDArray[np.float64]:
        """All parameters in order, if they define a process, by default a stationary one."""
        values = self.check_values("params", params)
        if missing := [name for name in self.parameters if name not in values]:
            raise InputError(
                f"{self.name} needs a value for {', '.join(map(repr, missing))}. Its formulas, "
                f"{self.drift!r} and {self.diffusion!r}, have the parameters "
                f"{', '.join(self.parameters)}."
            )
        vector = tuple(values[name] for name in self.parameters)
        problem = _flaw(self, vector)
        if problem is None and stationary:
            problem = _escape(self, vector)
        if problem is not None:
            listed = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            raise InputError(f"{self.name} with {listed} {problem}")
        return np.array(vector, dtype=float)

    def is_stationary(self, params: Mapping[str, float]) -> bool:
        """Whether the process has a stationary distribution at these parameters, with time held."""
        return _escape(self, tuple(self.check_params(params, stationary=False).tolist())) is None

    def is_never_stationary(self, fixed: Mapping[str, float] | None = None) -> bool:
        """Whether no value of the parameters that are not fixed gives a stationary distribution."""
        return _is_never_stationary(self, tuple(self.check_values("fixed", fixed).items()))

    @property
    def absorbing(self) -> bool:
        """Whether 0 absorbs, and the quasi-stationary distribution serves as the stationary one."""
        return self.is_simple and _derived(self).sde.absorbing

    @property
    def regulated(self) -> bool:
        """Whether its bounds ask for a stationary distribution, so that no fit may lack one."""
        return self.is_simple and _derived(self).regulated

    @property
    def noise_parameters(self) -> tuple[str, ...]:
        """The parameters that the diffusion depends on."""
        return self._forms.noise_parameters

    @property
    def is_gaussian_in_chart(self) -> bool:
        """Whether it is a Gaussian process in x, or in log x on the positive numbers."""
        return _derived(self).is_gaussian_in_chart

    @property
    def _forms(self) -> Derived | DerivedSystem:
        return _derived(self) if self.is_simple else derived_system(self.equations)

    def same_process(self, other: "Model") -> bool:
        """Whether the formulas, the parameters' names and the domain agree, however spelled."""
        own, others = (
            (each._forms.process_form, set(each.parameters), each.domain, each.measured)
            for each in (self, other)
        )
        return own == others

    def same_noise(self, other: "Model") -> bool:
        """Whether the diffusions agree, however they are spelled and their parameters named."""
        return self._forms.noise_form == other._forms.noise_form

    def coefficients(
        self, params: Mapping[str, float], x: ArrayLike
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The drift and the diffusion at x, each shaped like x, for one equation in x alone."""
        from kernels.program import tabulate

        program = self.kernel_form().program
        points = np.array(x, dtype=float, order="C")
        vector = self.check_params(params, stationary=False)
        table = tabulate(program, vector, COEFFICIENTS, points.ravel())
        return table[DRIFT].reshape(points.shape), table[DIFFUSION].reshape(points.shape)

    @property
    def has_closed_form(self) -> bool:
        """Whether the propagator and the sampler are known in closed form."""
        return _derived(self).sde.form != NUMERICAL

    def kernel_form(self) -> Sde:
        """The model as the internal kernels take it, for this thread alone to use."""
        return _kernel_form(self, threading.get_ident())

    def to_dict(self) -> dict[str, Any]:
        """The arguments that rebuild the model, as values that JSON can hold."""

        def ends(interval: Interval) -> list[float | str]:
            return [end if math.isfinite(end) else str(end) for end in interval]

        table = {
            "name": self.name,
            "drift": self.drift,
            "diffusion": self.diffusion,
            "domain": self.domain,
            "bounds": {name: ends(interval) for name, interval in self.bounds.items()},
            "start": dict(self.start),
        } | ({"covariates": list(self.covariates)} if self.covariates else {})
        if not self.is_system:
            return table | {"domain": ends(self.domain)}
        return table | {
            "drift": dict(self.drift),
            "diffusion": dict(self.diffusion),
            "domain": {name: ends(interval) for name, interval in self.domain.items()},
            "correlation": dict(self.correlation),
            "hidden": list(self.hidden),
        }

    def _identity(self) -> tuple[Any, ...]:
        options = (tuple(sorted(each.items())) for each in (self.bounds, self.start))
        return (self.name, self.equations[:-1], self.hidden, self.is_system, *options)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((self.name, self.equations.drifts))

    def __repr__(self) -> str:
        return f"Model({self.name!r}, drift={self.drift!r}, diffusion={self.diffusion!r})"


@lru_cache(maxsize=256)
def _derived(model: Model) -> Derived:
    if not model.is_simple:
        raise InputError(
            f"{model.name} {'is a system' if model.is_system else 'depends on time'}, and this "
            "takes one equation in x alone. Use simulate, log_likelihood, smooth, fit or tau."
        )

    def derive() -> Derived:
        from sweeps.models import derivation

        return derivation.derive(model)

    derived: Derived = remembered(model.to_dict(), derive)
    return derived


@lru_cache(maxsize=256)
def _kernel_form(model: Model, thread: int) -> Sde:
    sde = _derived(model).sde
    return sde._replace(program=working_copy(sde.program))


def _has_assumed_signs(model: Model, params: tuple[float, ...]) -> bool:
    """Derivations take a parameter that cannot be negative for positive."""
    return all(value or low for value, (low, _) in zip(params, model.bounds.values(), strict=True))


@lru_cache(maxsize=4096)
def _flaw(model: Model, params: tuple[float, ...]) -> str | None:
    """Why these parameters define no process, as the end of a sentence; None if they do."""
    if not model.is_simple:
        return find_system_flaw(model.equations, len(model.measured), params)
    if _derived(model).always_defined and _has_assumed_signs(model, params):
        return None
    return find_flaw(model.kernel_form(), params)


@lru_cache(maxsize=4096)
def _escape(model: Model, params: tuple[float, ...]) -> str | None:
    """Likewise, why they give no stationary distribution."""
    from kernels.program import tabulate

    if not model.is_simple:
        return find_instability(model.equations, params)
    derived = _derived(model)
    if derived.requirements is None or not _has_assumed_signs(model, params):
        if has_stationary_distribution(model.kernel_form(), params):
            return None
        return (
            "has no stationary distribution on the domain ({:g}, {:g}): the process escapes, or "
            "is absorbed at an end. Choose parameters whose drift pulls it back, or simulate from "
            "a given x0."
        ).format(*model.domain)
    if not derived.requirements:
        return None
    if derived.requirements == ("0",):
        return "has no stationary distribution, whatever its parameters. Simulate from a given x0."
    values = tabulate(working_copy(derived.requirement_program), np.array(params), 1, np.ones(1))
    pairs = zip(derived.requirements, values[:, 0], strict=True)
    if failed := [f"{text} > 0" for text, value in pairs if not value > 0]:
        return (
            f"has no stationary distribution, which needs {' and '.join(failed)}. "
            "Choose such parameters, or simulate from a given x0."
        )
    return None


@lru_cache(maxsize=256)
def _is_never_stationary(model: Model, fixed: tuple[tuple[str, float], ...]) -> bool:
    if model.is_forced:
        return True
    trials = trial_parameters(model.bounds, dict(fixed))
    if model.is_system:
        return is_never_stable(model.equations, np.array(list(trials)))
    witnesses = (params for params in trials if _escape(model, params) is None)
    return len(list(islice(witnesses, _WITNESSES))) < _WITNESSES


def _real_or_nan(given: Any) -> float:
    value = np.asarray(given)[()] if getattr(given, "shape", None) == () else given
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
