"""Recognise a linear system, and write its coefficients as a program.

In the coordinate s = x, or s = log x where Itô's lemma gives the drift f/x − (g/x)²/2,

    ds = (A s + b) dt + noise,    with the covariance Σᵢⱼ = Dᵢ Dⱼ ρᵢⱼ per unit of time.
"""

from typing import Any

import numpy as np
import sympy

from kernels.linear.layout import Linear
from sweeps.models.algebra import normal_form
from sweeps.models.assembler import assemble
from sweeps.models.formula import POSITIVE, REAL_LINE, parse_formula


class _NotLinear(Exception):
    """The message says where."""


def derive_system(equations: Any) -> tuple[Any, ...]:
    """The fields of `DerivedSystem`, for `Equations`."""
    names = equations.variables
    x = [
        sympy.Symbol(name, **{"positive" if low >= 0 else "real": True})
        for name, (low, _) in zip(names, equations.domains, strict=True)
    ]
    signed = {sympy.Symbol(each.name, real=True): each for each in x}

    def read(text: str) -> Any:
        return parse_formula(text, "formula", names)[0].xreplace(signed)

    f, g = [*map(read, equations.drifts)], [*map(read, equations.diffusions)]
    rho = sympy.eye(len(x))
    for pair, text in equations.correlation:
        i, j = map(names.index, pair.split())
        rho[i, j] = rho[j, i] = read(text)
    parameters = [sympy.Symbol(name, real=True) for name in equations.parameters]
    logarithmic = np.array([domain == POSITIVE for domain in equations.domains])
    try:
        entries = _entries(x, f, g, rho, equations.domains)
        linear, nonlinearity = _program(entries, parameters, len(x)), ""
    except _NotLinear as where:
        linear, nonlinearity = None, str(where)
    in_noise = set().union(rho.free_symbols, *(each.free_symbols for each in g))
    unnamed = dict.fromkeys(parameters, sympy.Symbol("p", positive=True))
    variances = [normal_form(each**2) for each in g]
    return (
        linear,
        logarithmic,
        nonlinearity,
        tuple(each.name for each in parameters if each in in_noise),
        str((names, [*map(normal_form, f)], variances, rho)),
        frozenset({str((names, sympy.Tuple(*variances, *rho).xreplace(unnamed)))}),
    )


def _constant(expression: Any, x: list[Any]) -> Any:
    """The expression in a form that is free of the variables; None if it depends on them."""
    if expression.free_symbols.intersection(x):
        expression = normal_form(expression)
    return None if expression.free_symbols.intersection(x) else expression


def _entries(x: list[Any], f: list[Any], g: list[Any], rho: Any, domains: Any) -> list[Any]:
    """[A | b] and [Σ | 0], row by row."""
    for each, domain in zip(x, domains, strict=True):
        if domain not in (REAL_LINE, POSITIVE):
            raise _NotLinear(f"{each} lives on ({domain[0]:g}, {domain[1]:g})")
    stretch = [each if each.is_positive else sympy.S.One for each in x]  # dx/ds
    origin = {each: sympy.Integer(bool(each.is_positive)) for each in x}
    D, rows = [], []
    for i, name in enumerate(x):
        D.append(_constant(g[i] / stretch[i], x))
        if D[i] is None:
            wanted = f"proportional to {name}" if name.is_positive else "constant"
            raise _NotLinear(f"the diffusion of {name} is not {wanted}")
        terms = [
            part
            for term in sympy.Add.make_args(f[i])
            for part in sympy.Add.make_args(term / stretch[i])
        ]
        for other, factor in zip(x, stretch, strict=True):
            slope = sympy.Add(*(factor * term.diff(other) for term in terms if term.has(other)))
            rows.append(_constant(slope, x))
            if rows[-1] is None:
                coordinate = f"log {other}" if other.is_positive else other
                raise _NotLinear(f"the drift of {name} is not linear in {coordinate}")
        at_origin = sympy.Add(*terms).xreplace(origin)
        if at_origin.has(sympy.nan, sympy.zoo):
            at_origin = normal_form(sympy.Add(*terms)).xreplace(origin)
        rows.append(at_origin - (D[i] ** 2 / 2 if name.is_positive else 0))
    for i in range(len(x)):
        rows += [*(D[i] * D[j] * rho[i, j] for j in range(len(x))), sympy.S.Zero]
    return rows


def _program(entries: list[Any], parameters: list[Any], variables: int) -> Linear:
    """Each entry that is not 0, and its derivative by each parameter in it."""
    position = {symbol: index for index, symbol in enumerate(parameters)}
    outputs = []
    for place, entry in enumerate(entries):
        outputs += [(place, -1, entry)] * (entry != 0)
        terms = sympy.Add.make_args(entry)
        for symbol in sorted(entry.free_symbols, key=position.__getitem__):
            slope = sympy.Add(*(term.diff(symbol) for term in terms if term.has(symbol)))
            outputs.append((place, position[symbol], slope))
    places, by, expressions = zip(*outputs, strict=True)
    program = assemble(sympy.Dummy(), parameters, [expressions])
    return Linear(
        program, np.array(places, np.int64), np.array(by, np.int64), variables, len(parameters)
    )
