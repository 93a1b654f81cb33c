"""Read an own model's formulas, and infer the domain and bounds that were not given."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy

from sweeps.checks import Interval
from sweeps.errors import InputError
from sweeps.models.formula import parse_formula

_X = sympy.Symbol("x", real=True)


class Reading(NamedTuple):
    """What the formulas say by themselves."""

    parameters: tuple[str, ...]
    positive: set[str]
    domains: dict[str, Interval]
    drifts: dict[str, Any]
    diffusions: dict[str, Any]


def read_formulas(
    drifts: Mapping[str, str],
    diffusions: Mapping[str, str],
    domains: Mapping[str, Interval],
    covariates: Sequence[str],
) -> Reading:
    """Parse each variable's formulas, and settle the domains that are not given."""
    names: list[str] = []
    forms: dict[str, dict[str, Any]] = {"drift": {}, "diffusion": {}}
    for (role, parsed), texts in zip(forms.items(), (drifts, diffusions), strict=True):
        for variable, text in texts.items():
            whose = role if len(drifts) == 1 else f"{role} of {variable}"
            parsed[variable], own = parse_formula(text, whose, drifts)
            names += [name for name in own if name not in covariates]
    every = [each for parsed in forms.values() for each in parsed.values()]
    needing_sign = [part for each in every for part in _needing_sign(each)]
    settled = {
        variable: _domain(variable, diffusions[variable], form, needing_sign, domains.get(variable))
        for variable, form in forms["diffusion"].items()
    }
    exponents = [power.exp for each in every for power in each.atoms(sympy.Pow)]
    factors = [part for each in needing_sign + exponents for part in sympy.Mul.make_args(each)]
    bare = [factor.as_base_exp()[0] for factor in factors]
    positive = {part.name for part in bare if part.is_Symbol}
    positive.update(*map(_amplitudes, forms["diffusion"].values()))
    return Reading(tuple(dict.fromkeys(names)), positive, settled, *forms.values())


def _domain(
    variable: str, text: str, diffusion: Any, needing_sign: list[Any], given: Interval | None
) -> Interval:
    x = sympy.Symbol(variable, real=True)
    zeros = _fixed_zeros(diffusion.xreplace({x: _X})) if diffusion.has(x) else []
    if given is None:
        if len(zeros) == 2:
            given = (zeros[0], zeros[1])
        elif 0.0 in zeros or any(part.has(x) and part.subs(x, 0) == 0 for part in needing_sign):
            given = (0.0, math.inf)
        else:
            given = (-math.inf, math.inf)
    for zero in zeros:
        if given[0] < zero < given[1]:
            raise InputError(
                f"The diffusion {text!r} vanishes at {variable} = {zero:g}, inside the domain "
                f"({given[0]:g}, {given[1]:g}). Give a domain that ends there."
            )
    return given


def _needing_sign(expression: Any) -> list[Any]:
    """Whatever stands under a logarithm or a root, in a denominator or in a variable power."""
    bases = [
        power.base
        for power in expression.atoms(sympy.Pow)
        if not (power.exp.is_Integer and power.exp > 0)
    ]
    logarithms = [logarithm.args[0] for logarithm in expression.atoms(sympy.log)]
    return bases + logarithms


def _amplitudes(diffusion: Any) -> set[str]:
    """Parameters that are factors of the diffusion, or whose sign it ignores."""
    factors = {factor.as_base_exp()[0] for factor in sympy.Mul.make_args(diffusion)}
    return {
        symbol.name
        for symbol in diffusion.free_symbols
        if symbol in factors or diffusion.subs(symbol, -symbol) == diffusion
    }


def _fixed_zeros(diffusion: Any) -> list[float]:
    """Where the diffusion vanishes, whatever the parameters."""
    if diffusion.is_Mul:
        return sorted({zero for factor in diffusion.args for zero in _fixed_zeros(factor)})
    if diffusion.func == sympy.Abs or (diffusion.is_Pow and not diffusion.exp.is_negative):
        return _fixed_zeros(diffusion.args[0])
    if diffusion.free_symbols == {_X} and diffusion.is_polynomial(_X):
        polynomial = sympy.Poly(diffusion, _X)
        if polynomial.degree() <= 8 and polynomial.domain in (sympy.ZZ, sympy.QQ):
            return sorted({float(root) for root in polynomial.real_roots()})
    factored = sympy.factor_terms(diffusion)
    return _fixed_zeros(factored) if factored.is_Mul else []
