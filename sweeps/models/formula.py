"""Read a formula as arithmetic. Nothing in it is ever executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import sympy

from sweeps.errors import InputError, unknown
from sweeps.models.algebra import with_signs

REAL_LINE, POSITIVE = (-math.inf, math.inf), (0.0, math.inf)
MAX_LENGTH = 500
_MAX_EXPONENT = 64
# Derivatives take time as about the third power of this.
_MAX_NESTING = 20
TIME = sympy.Symbol("t", real=True)


class Step(sympy.Function):
    """0 below zero, and 1 from there. Whoever integrates it must cut at its jump."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "abs": sympy.Abs,
    "cos": sympy.cos,
    "cosh": sympy.cosh,
    "exp": sympy.exp,
    "log": sympy.log,
    "sin": sympy.sin,
    "sinh": sympy.sinh,
    "sqrt": sympy.sqrt,
    "tanh": sympy.tanh,
}
_OPERATORS: dict[type[ast.operator], Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_NAME = re.compile(r"(?<![\w.])[^\W\d_]\w*")
# `step` is a function only where it is called, so a parameter may have that name.
_CALLED = _FUNCTIONS | {"step": Step}
_GRAMMAR = f"Use numbers, x, t, parameter names, pi, + - * / ** ( ) and {', '.join(_CALLED)}."


class Formulas(Protocol):
    """What a derivation reads of a `Model`."""

    drift: str
    diffusion: str
    parameters: tuple[str, ...]
    domain: tuple[float, float]
    bounds: Mapping[str, tuple[float, float]]

    def __hash__(self) -> int: ...


class Symbolic(NamedTuple):
    """A model as sympy expressions, whose symbols know their signs."""

    x: Any
    parameters: tuple[Any, ...]
    drift: Any
    diffusion: Any


@lru_cache(maxsize=256)
def symbolic(model: Formulas) -> Symbolic:
    """The model's formulas."""
    lows = {"x": model.domain[0], **{name: low for name, (low, _) in model.bounds.items()}}
    signed = {
        sympy.Symbol(name, real=True): sympy.Symbol(name, positive=True)
        if lows[name] >= 0
        else sympy.Symbol(name, real=True)
        for name in ("x", *model.parameters)
    }
    x, *parameters = signed.values()
    drift, diffusion = (
        with_signs(parse_formula(text, "formula")[0].xreplace(signed), x)
        for text in (model.drift, model.diffusion)
    )
    return Symbolic(x, tuple(parameters), drift, diffusion)


def is_name(text: object) -> bool:
    """Whether a formula can use it for a variable or a parameter."""
    taken = ("t", "pi", *_FUNCTIONS)
    return isinstance(text, str) and bool(_NAME.fullmatch(text)) and text not in taken


def as_formula(expression: Any) -> str:
    """Text that `parse_formula` reads as this expression."""
    text = str(expression.xreplace({sympy.E: sympy.Symbol("exp(1)")}))
    return text.replace("Abs(", "abs(").replace("Step(", "step(")


def substituted(text: str, formulas: Mapping[str, str]) -> str:
    """The formula with some names replaced by formulas."""

    def replace(match: re.Match[str]) -> str:
        is_called = text[match.end() :].lstrip().startswith("(")
        return match[0] if is_called or match[0] not in formulas else f"({formulas[match[0]]})"

    return _NAME.sub(replace, text)


def parse_formula(
    text: str, role: str, variables: Collection[str] = ("x",)
) -> tuple[Any, list[str]]:
    """The sympy expression in `text`, and its parameters in order of appearance."""
    longest = MAX_LENGTH * len(variables)
    if not isinstance(text, str) or not 0 < len(text.strip()) <= longest:
        raise InputError(
            f"The {role} is {text!r}; give a formula in {', '.join(variables)} as text of up to "
            f"{longest} characters."
        )
    # Names are swapped for placeholders, so that one like "lambda" is no keyword.
    names = list(dict.fromkeys(_NAME.findall(text)))
    source = _NAME.sub(lambda match: f"n{names.index(match[0])}", text).replace("^", "**")
    reader = _Reader(text, role, {f"n{index}": name for index, name in enumerate(names)})
    if "#" in text or "\0" in text:
        raise reader.refusal("is not arithmetic")
    try:
        tree = ast.parse(" ".join(source.split()), mode="eval").body
        if _nesting(tree) > _MAX_NESTING:
            raise reader.refusal(f"nests functions, powers or divisors over {_MAX_NESTING} deep")
        expression = reader.read(tree)
    except (SyntaxError, RecursionError, MemoryError, UnicodeError):
        raise reader.refusal("is not arithmetic") from None
    if expression.has(sympy.zoo, sympy.nan, sympy.I):
        raise reader.refusal("is not a real, finite expression")
    used = {symbol.name for symbol in expression.free_symbols}
    return expression, [name for name in names if name in used and name not in (*variables, "t")]


def _nesting(node: ast.AST) -> int:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return max(_nesting(node.left), 1 + _nesting(node.right))
    inner = max(map(_nesting, ast.iter_child_nodes(node)), default=0)
    return inner + isinstance(node, ast.Call) + isinstance(getattr(node, "op", None), ast.Pow)


class _Reader:
    def __init__(self, text: str, role: str, names: dict[str, str]) -> None:
        self.text, self.role, self.names = text, role, names

    def refusal(self, reason: str) -> InputError:
        return InputError(f"The {self.role} {self.text!r} {reason}. {_GRAMMAR}")

    def read(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < math.inf:
                return sympy.Rational(repr(value))
            case ast.Name(id=placeholder) if placeholder in self.names:
                return self._symbol(self.names[placeholder])
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self.read(operand)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.read(operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self._bounded(_OPERATORS[type(op)], self.read(left), self.read(right))
            case ast.Call(func=ast.Name(id=placeholder), args=[argument], keywords=[]) if (
                placeholder in self.names
            ):
                name = self.names[placeholder]
                if name not in _CALLED:
                    error = unknown("function", name, _CALLED)
                    raise InputError(
                        f"In the {self.role} {self.text!r}: {error} A product needs *."
                    )
                return self._bounded(_CALLED[name], self.read(argument))
        raise self.refusal("is not arithmetic")

    def _symbol(self, name: str) -> Any:
        if name in _FUNCTIONS:
            raise self.refusal(f"uses the function {name} without an argument")
        return sympy.pi if name == "pi" else sympy.Symbol(name, real=True)

    def _bounded(self, function: Callable[..., Any], *operands: Any) -> Any:
        """Apply a function, unless sympy's exact numbers would then grow without limit."""
        if function is operator.pow:
            self._check_exponent(operands[1])
        result = function(*operands)
        for power in result.atoms(sympy.Pow):
            self._check_exponent(power.exp)
        huge = result.is_number and result.is_finite and abs(result) > 1e300
        if huge or any(
            max(abs(n.p), n.q).bit_length() > 1000 for n in result.atoms(sympy.Rational)
        ):
            raise self.refusal("has a number beyond the range of floats")
        return result

    def _check_exponent(self, exponent: Any) -> None:
        if exponent.is_number and not (exponent.is_finite and abs(exponent) <= _MAX_EXPONENT):
            raise self.refusal(f"has an exponent beyond {_MAX_EXPONENT}")
