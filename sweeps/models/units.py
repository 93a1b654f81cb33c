"""The unit of each parameter, as powers of the units of x and of time."""

from collections.abc import Sequence
from typing import Any

import sympy


def parameter_units(
    drift: Any, diffusion: Any, x: Any, parameters: Sequence[Any]
) -> dict[Any, tuple[Any, Any]]:
    """The two powers, which may depend on exponents among the parameters.

    A number in a formula may hide a unit, as in 1 - x. What then cannot hold is passed over.
    """
    length, time = _Balance(x, 1, parameters), _Balance(x, 0, parameters)
    length.require(length.power(drift) - 1)
    length.require(length.power(diffusion) - 1)
    time.require(time.power(drift) + 1)
    time.require(time.power(diffusion) + sympy.S.Half)
    return {each: (length.result(each), time.result(each)) for each in parameters}


def exponents_in(expression: Any, x: Any) -> set[Any]:
    """The parameters that a function of x is raised to."""
    powers = (power for power in expression.atoms(sympy.Pow) if power.base.has(x))
    return {each for power in powers if not power.exp.has(x) for each in power.exp.free_symbols}


class _Balance:
    """Powers of one unit, such that summands agree and functions get pure numbers."""

    def __init__(self, x: Any, power_of_x: int, parameters: Sequence[Any]) -> None:
        self.x, self.power_of_x = x, sympy.Integer(power_of_x)
        self.unknown = {each: sympy.Dummy() for each in parameters}
        self.solution = {symbol: symbol for symbol in self.unknown.values()}

    def power(self, expression: Any) -> Any:
        """The power of the unit in an expression, which is required to have one."""
        if expression == self.x:
            return self.power_of_x
        if expression.is_Symbol:
            return self.unknown[expression]
        powers = [self.power(argument) for argument in expression.args]
        if expression.is_Mul or expression.func == sympy.Abs:
            return sympy.Add(*powers)
        if expression.is_Add:
            for other in powers[1:]:
                self.require(other - powers[0])
            return powers[0]
        if expression.is_Pow and not expression.exp.has(self.x):
            self.require(powers[1])
            return powers[0] * expression.exp
        for each in powers:
            self.require(each)
        return sympy.S.Zero

    def require(self, difference: Any) -> None:
        """Make a difference of powers vanish, if any unknown in it is still open."""
        difference = difference.xreplace(self.solution)
        for symbol in self.unknown.values():
            if (slope := difference.diff(symbol)) != 0:
                value = -difference.xreplace({symbol: sympy.S.Zero}) / slope
                for key, known in self.solution.items():
                    self.solution[key] = known.xreplace({symbol: value})
                return

    def result(self, parameter: Any) -> Any:
        open_ends = dict.fromkeys(self.unknown.values(), sympy.S.Zero)
        return self.solution[self.unknown[parameter]].xreplace(open_ends)
