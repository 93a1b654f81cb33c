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
from sweeps.models.formula import POSITIVE, REAL_LINE, TIME, Step, parse_formula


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
    inputs = [TIME, *(sympy.Symbol(name, real=True) for name in equations.covariates)]
    try:
        entries = _entries(x, f, g, rho, equations.domains)
        forced = _forced(entries, x, parameters, inputs)
        linear, nonlinearity = _program(entries, parameters, inputs, len(x)), ""
    except _NotLinear as where:
        linear, forced, nonlinearity = None, None, str(where)
    in_noise = set().union(rho.free_symbols, *(each.free_symbols for each in g))
    unnamed = dict.fromkeys(parameters, sympy.Symbol("p", positive=True))
    variances = [normal_form(each**2) for each in g]
    return (
        linear,
        forced,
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


def _forced(
    entries: list[Any], x: list[Any], parameters: list[Any], inputs: list[Any]
) -> tuple[Any, ...] | None:
    """The fields of `Forced`."""
    n, variables = len(x), []
    for place, entry in enumerate(entries):
        if moving := sorted(map(str, entry.free_symbols.intersection(inputs))):
            row, column = divmod(place, n + 1)
            if column < n:
                what = "a rate" if row < n else "the noise"
                raise _NotLinear(f"{what} of {x[row % n]} depends on {moving[0]}")
            variables.append(row)
    if not variables:
        return None
    terms = [entries[row * (n + 1) + n] for row in variables]
    whole = sympy.Tuple(*terms)
    corners = sorted((c for c in whole.atoms(Step, sympy.Abs) if c.has(*inputs)), key=str)
    # Between its corners a step is a constant, and abs(u) is u or −u.
    smooth = whole.xreplace(
        {c: sympy.Dummy() * (1 if c.func == Step else c.args[0]) for c in corners}
    )
    is_polynomial = all(each.is_polynomial(*inputs) for each in smooth)
    degree = (
        max(sympy.Poly(each, *inputs).total_degree() for each in smooth) if is_polynomial else 99
    )
    timing = sympy.Tuple(*corners).free_symbols
    inner = [each for each in smooth.atoms(sympy.Function, sympy.Pow) if each.has(*inputs)]
    shaping = sympy.Tuple(*inner).free_symbols - timing
    speeds = {abs(each.args[0].diff(TIME)) for each in whole.atoms(sympy.sin, sympy.cos)}
    return (
        np.array(variables, np.int64),
        _program(terms, parameters, inputs, n),
        _program([each.args[0] for each in corners], parameters, inputs, n, derivatives=False),
        degree,
        *(tuple(p.name for p in parameters if p in own) for own in (timing, shaping)),
        tuple(
            sorted(float(2 * sympy.pi / each) for each in speeds if each.is_number and each != 0)
        ),
    )


def _program(
    entries: list[Any],
    parameters: list[Any],
    inputs: list[Any],
    variables: int,
    derivatives: bool = True,
) -> Linear:
    """Each entry that is not 0, and after it its derivative by each parameter in it."""
    position = {symbol: index for index, symbol in enumerate(parameters)}
    outputs = []
    for place, entry in enumerate(entries):
        outputs += [(place, -1, entry)] * (entry != 0)
        terms, used = sympy.Add.make_args(entry), entry.free_symbols & position.keys()
        for symbol in sorted(used, key=position.__getitem__) if derivatives else ():
            slope = sympy.Add(*(term.diff(symbol) for term in terms if term.has(symbol)))
            outputs.append((place, position[symbol], slope))
    places, by = (np.array([each[at] for each in outputs], np.int64) for at in (0, 1))
    program = assemble(sympy.Dummy(), [*parameters, *inputs], [[each[2] for each in outputs]])
    return Linear(program, places, by, variables, len(parameters))
