"""A model: its formulas, domain and parameters."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.layout import COEFFICIENTS, DIFFUSION, DRIFT, NUMERICAL, Sde
from sweeps.errors import InputError, unknown
from sweeps.models.equation import Equation, Interval
from sweeps.models.kernel_form import kernel_form

# No own model may take these. Any other built-in name stays free, so that adding one breaks no
# config: the own model then stands in for it.
RESERVED = ("OU", "DE", "EN", "CP", "GG")


class Model(Equation):
    """The Itô equation dX = drift dt + diffusion dW, accepted wherever a model's name is.

    Parameters
    ----------
    name : str
        The model's label in results.
    drift, diffusion : str
        Formulas in `x` and named parameters, in units of x/time and x/√time. They are parsed as
        arithmetic: + - * / ** ( ), `pi`, abs, cos, cosh, exp, log, sin, sinh, sqrt and tanh.
    domain : (low, high), optional
        The open interval in which x lives. By default the interval between two zeros of the
        diffusion; else x > 0 if the diffusion vanishes or a formula is singular at 0; else all x.
    bounds : mapping of name to (low, high), optional
        By default a parameter is positive if it is a noise amplitude, an exponent, a divisor or
        under a root or logarithm, and free otherwise. An end may be infinite or None.
    start : mapping of name to number, optional
        Where a fit starts. Needed only for parameters that the drift is not linear in.

    Examples
    --------
    >>> model = Model("theta_logistic", drift="k*x*(1 - (x/mu)**q)", diffusion="D*x")
    >>> model.parameters, model.domain
    (('k', 'mu', 'q', 'D'), (0.0, inf))
    """

    is_builtin = False
    regulated = False  # by definition: fitted only where it has a stationary law

    def __init__(
        self,
        name: str,
        *,
        drift: str,
        diffusion: str,
        domain: Sequence[float | str | None] | None = None,
        bounds: Mapping[str, Sequence[float | str | None]] | None = None,
        start: Mapping[str, float] | None = None,
    ) -> None:
        from sweeps.models.defaults import read_formulas

        if not isinstance(name, str) or not name.strip() or name.upper() in RESERVED:
            raise InputError(
                f"A model cannot be named {name!r}; give text other than {', '.join(RESERVED)}."
            )
        reading = read_formulas(
            drift, diffusion, None if domain is None else _interval("The domain", domain)
        )
        self.name, self.drift, self.diffusion = name, drift, diffusion
        self.parameters, self.domain = reading.parameters, reading.domain
        given = self.by_parameter("bounds", bounds)
        self.bounds = {
            each: _interval(f"The bounds of {each}", given[each])
            if each in given
            else (0.0 if each in reading.positive else -math.inf, math.inf)
            for each in self.parameters
        }
        self.start = self.check_values("start", start)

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
                remedy = "" if self.is_builtin else ", or give the model other bounds"
                holds = "has a stationary law" if self.regulated else "is defined"
                raise InputError(
                    f"{name} in {what} is {float(value):g}, outside ({low:g}, {high:g}) where "
                    f"{self.name} {holds}. Choose a value in that range{remedy}."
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
        vector = np.array([values[name] for name in self.parameters], dtype=float)
        problem = self._flaw(tuple(vector))
        if problem is None and stationary:
            problem = self._escape(tuple(vector))
        if problem is not None:
            listed = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            raise InputError(f"{self.name} with {listed} {problem}")
        return vector

    def is_stationary(self, params: Mapping[str, float]) -> bool:
        """Whether the process has a stationary law at these parameters."""
        return self._escape(tuple(self.check_params(params, stationary=False))) is None

    def is_never_stationary(self, fixed: Mapping[str, float] | None = None) -> bool:
        """Whether no value of the parameters that are not fixed gives a stationary law."""
        from sweeps.models.admissibility import is_never_stationary

        return is_never_stationary(self, tuple(self.check_values("fixed", fixed).items()))

    def _flaw(self, vector: tuple[float, ...]) -> str | None:
        """Why these parameters define no process, as the end of a sentence; None if they do."""
        from sweeps.models.admissibility import find_flaw

        return find_flaw(self, vector)

    def _escape(self, vector: tuple[float, ...]) -> str | None:
        """Likewise, why they give no stationary law."""
        from sweeps.models.admissibility import find_escape

        return find_escape(self, vector)

    def coefficients(
        self, params: Mapping[str, float], x: ArrayLike
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The drift and the diffusion at x, each shaped like x."""
        from kernels.program import tabulate

        points = np.array(x, dtype=float, order="C")
        program = self.kernel_form().program
        vector = self.check_params(params, stationary=False)
        table = tabulate(program, vector, COEFFICIENTS, points.ravel())
        return table[DRIFT].reshape(points.shape), table[DIFFUSION].reshape(points.shape)

    @property
    def has_closed_form(self) -> bool:
        """Whether the propagator and the sampler are known in closed form."""
        return self.kernel_form().form != NUMERICAL

    def kernel_form(self) -> Sde:
        """The model as the internal kernels take it, for this thread alone to use."""
        return kernel_form(self)

    def __repr__(self) -> str:
        return f"Model({self.name!r}, drift={self.drift!r}, diffusion={self.diffusion!r})"


def _real_or_nan(given: Any) -> float:
    value = np.asarray(given)[()] if getattr(given, "shape", None) == () else given
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def _interval(what: str, ends: Sequence[float | str | None]) -> Interval:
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
