"""Find what makes a model easy to fit: linear coefficients and a free time scale."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import sympy

from sweeps.models.algebra import terms_in


class Linear(NamedTuple):
    """rest + Σ coefficientⱼ·shapeⱼ(x), and the parameters in terms of the coefficients."""

    rest: Any
    shapes: tuple[Any, ...]
    coefficients: tuple[Any, ...]
    symbols: tuple[Any, ...]
    solution: dict[Any, Any]


def linear_part(expression: Any, x: Any, free: Collection[Any]) -> Linear:
    """The split that solves for the most of the free parameters.

    Multiplying out finds more of them, but loses digits where x is far from 0.
    """
    present = [each for each in free if expression.has(each)]
    best = _multiplied_out(expression, x, present)
    if len(best.solution) == len(present):
        return best
    found = Linear(expression, (), (), (), {})
    for each in present:
        unknowns = [*found.solution, each]
        shapes = _collect(expression, x, unknowns)
        found = (shapes and _split(shapes, unknowns)) or found
    return found if len(found.solution) >= len(best.solution) else best


def _multiplied_out(expression: Any, x: Any, free: Collection[Any]) -> Linear:
    """The split over all parameters outside every function of x, if they can be solved for."""
    terms = terms_in(expression, x)
    inside = set().union(*(shape.free_symbols for shape in terms))
    unknowns = [each for each in free if each not in inside]
    shapes: dict[Any, Any] = {}
    for shape, coefficient in terms.items():
        factor, coefficient = (
            sympy.factor_terms(coefficient).as_independent(*unknowns, as_Add=False)
            if unknowns
            else (coefficient, sympy.S.One)
        )
        shapes[coefficient] = shapes.get(coefficient, 0) + factor * shape
    return _split(shapes, unknowns) or Linear(expression, (), (), (), {})


def _collect(expression: Any, x: Any, unknowns: list[Any]) -> dict[Any, Any] | None:
    """The shape, free of the unknowns, of each function of them; None if they do not separate."""
    if not expression.has(*unknowns):
        return {sympy.S.One: expression}
    if not (expression.is_Add or expression.is_Mul):
        return None if expression.has(x) else {expression: sympy.S.One}
    shapes = {} if expression.is_Add else {sympy.S.One: sympy.S.One}
    for argument in expression.args:
        if (part := _collect(argument, x, unknowns)) is None:
            return None
        if expression.is_Add:
            pairs = [*shapes.items(), *part.items()]
        else:
            pairs = [(c * d, f * g) for c, f in shapes.items() for d, g in part.items()]
        shapes = {}
        for coefficient, shape in pairs:
            shapes[coefficient] = shapes.get(coefficient, 0) + shape
    return shapes


def _split(shapes: dict[Any, Any], unknowns: list[Any]) -> Linear | None:
    rest = shapes.pop(sympy.S.One, sympy.S.Zero)
    symbols = tuple(sympy.Dummy(real=True) for _ in shapes)
    solution = solve([c - s for c, s in zip(shapes, symbols, strict=True)], unknowns)
    if solution is None:
        return None
    return Linear(rest, tuple(shapes.values()), tuple(shapes), symbols, solution)


def solve(equations: list[Any], unknowns: list[Any]) -> dict[Any, Any] | None:
    """Solve one unknown at a time, each from an equation that `_invert` can solve."""
    if len(equations) != len(unknowns):
        return None
    solution: dict[Any, Any] = {}
    while equations:
        equations.sort(key=lambda equation: len(equation.free_symbols.intersection(unknowns)))
        equation = equations.pop(0)
        found = ((each, _invert(equation, each)) for each in unknowns if equation.has(each))
        unknown, value = next((pair for pair in found if pair[1] is not None), (None, None))
        if value is None:
            return None
        equations = [each.subs(unknown, value) for each in equations]
        solution = {name: each.subs(unknown, value) for name, each in solution.items()}
        solution[unknown] = value
    return solution


def _invert(equation: Any, unknown: Any) -> Any:
    """The root of a + b·f(unknown), where f is a power or the logarithm; else None."""
    offset, term = sympy.expand(equation).as_independent(unknown, as_Add=True)
    factor, inner = sympy.powsimp(sympy.factor_terms(term)).as_independent(unknown, as_Add=False)
    base, exponent = inner.as_base_exp()
    if base == unknown and not exponent.has(unknown):
        return (-offset / factor) ** (1 / exponent)
    return sympy.exp(-offset / factor) if inner == sympy.log(unknown) else None


def time_powers(
    drift: Any, diffusion: Any, x: Any, scalable: Sequence[Any]
) -> dict[Any, Any] | None:
    """Powers of c for the parameters that make the process c times faster, if there are any."""
    coefficients = [
        term
        for expression in (drift, diffusion**2)
        for coefficient in terms_in(expression, x).values()
        for term in sympy.Add.make_args(coefficient)
    ]
    inside = set().union(
        *(shape.free_symbols for e in (drift, diffusion**2) for shape in terms_in(e, x))
    )
    unknowns = {each: sympy.Dummy() for each in scalable if each not in inside}
    # Each term is a product of powers, whose exponents of c must add up to one.
    equations = [
        sum(
            sympy.simplify(each * term.diff(each) / term) * power
            for each, power in unknowns.items()
        )
        - 1
        for term in coefficients
    ]
    solutions = sympy.linsolve(equations, list(unknowns.values())) if unknowns else []
    for solution in solutions:
        zeros = dict.fromkeys(unknowns.values(), 0)
        powers = [sympy.simplify(power.subs(zeros)) for power in solution]
        if all(power.is_Rational for power in powers):
            return dict(zip(unknowns, powers, strict=True))
    return None
