"""Bring formulas into a standard shape: a sum of coefficients times functions of x."""

import itertools
from collections.abc import Callable
from typing import Any

import sympy

# Multiplying out more than this costs more time than it saves.
_MAX_TERMS = 200


def _term_count(expression: Any) -> float:
    counts = [_term_count(argument) for argument in expression.args]
    if expression.is_Add:
        return sum(counts)
    if expression.is_Mul:
        return float(sympy.prod(counts))
    if expression.is_Pow and expression.exp.is_number:
        return min(counts[0], 1e3) ** min(10.0, max(1.0, abs(float(expression.exp))))
    return max(counts, default=1.0)


def terms_in(expression: Any, x: Any) -> dict[Any, Any]:
    """The coefficient, free of x, of each distinct function of x in the expression."""
    if _term_count(expression) <= _MAX_TERMS:
        expression = sympy.expand(expression)
    terms: dict[Any, Any] = {}
    for term in sympy.Add.make_args(expression):
        coefficient, shape = term.as_independent(x, as_Add=False)
        shape = sympy.powsimp(shape, combine="exp")
        terms[shape] = terms.get(shape, 0) + coefficient
    return {shape: coefficient for shape, coefficient in terms.items() if coefficient != 0}


def power_of(shape: Any, x: Any) -> Any:
    """The exponent if `shape` is a power of x, else None."""
    if shape == 1:
        return sympy.S.Zero
    base, exponent = shape.as_base_exp()
    return exponent if base == x and not exponent.has(x) else None


def tidy(expression: Any, x: Any) -> Any:
    """A sum of powers of x with each power once, or else the expression as it was."""
    terms = terms_in(expression, x)
    if any(power_of(shape, x) is None for shape in terms):
        return expression
    return sympy.Add(*(coefficient * shape for shape, coefficient in terms.items()))


def normal_form(expression: Any) -> Any:
    """One spelling of it, whatever the order of factors and however far it was multiplied out."""
    if _term_count(expression) > _MAX_TERMS:
        return expression
    return sympy.Add(*map(sympy.cancel, sympy.Add.make_args(sympy.expand(expression))))


def _has_offsets(expression: Any, x: Any) -> bool:
    """Whether sums that hold x are multiplied together, as in (x - a)·(x - b) or (x - m)³."""

    def degree(factor: Any) -> Any:
        base, exponent = factor.as_base_exp()
        return max(exponent, 0) if base.is_Add and base.has(x) and exponent.is_Integer else 0

    products = expression.atoms(sympy.Mul, sympy.Pow)
    return any(sum(map(degree, sympy.Mul.make_args(each))) > 1 for each in products)


def tidier(drift: Any, x: Any) -> Callable[[Any], Any]:
    """What tidies the expressions that are derived from this drift."""
    # Multiplied out, a drift such as (x - m)³ would cancel to nothing where m is large.
    return (lambda each: each) if _has_offsets(drift, x) else (lambda each: tidy(each, x))


def with_signs(expression: Any, x: Any) -> Any:
    """Write u/|u| and its like with sign(u), so that they have a value at u = 0."""

    def rewrite(product: Any) -> Any:
        powers = [factor.as_base_exp() for factor in product.args if factor.has(x)]
        for (size, n), (base, m) in itertools.permutations(powers, 2):
            if size.func == sympy.Abs and m.is_Integer and (m < 0 or n.is_negative):
                ratio = sympy.factor_terms(base) / sympy.factor_terms(size.args[0])
                if (
                    ratio.has(x)
                    and _term_count(ratio) <= _MAX_TERMS
                    and ratio.is_rational_function(x)
                ):
                    ratio = sympy.cancel(ratio)
                if not ratio.has(x):
                    sign = sympy.sign(size.args[0]) ** (m % 2)
                    return product / base**m * (ratio * size) ** m * sign
        return product

    return expression.replace(lambda each: each.is_Mul and each.has(sympy.Abs), rewrite)
