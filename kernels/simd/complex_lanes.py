"""`Complex`: sixteen complex numbers as one value in compiled code.

`complex(re, im)` makes one from lanes. It has `.real`, `.imag` and the operators + - * /, which
also take real lanes and real scalars. As with lanes, a sum is fused with a product that is written
in the same expression, and nothing else is reordered.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from llvmlite import ir
from numba.core import types
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

from kernels.jit import inlined
from kernels.simd.elementary import cos_sin
from kernels.simd.lanes import (
    DOUBLES,
    LANES,
    WIDTH,
    Lanes,
    _add,
    _lower,
    broadcast,
    sqrt,
    where_less,
)


class ComplexType(types.Type):
    """numba's name for the pair of vectors."""

    def __init__(self) -> None:
        super().__init__(name="ComplexLanes")


COMPLEX = ComplexType()
Complex = Annotated[Any, COMPLEX]


@register_model(ComplexType)
class _ComplexModel(models.StructModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, [("real", LANES), ("imag", LANES)])


make_attribute_wrapper(ComplexType, "real", "real")
make_attribute_wrapper(ComplexType, "imag", "imag")


class _Parts(NamedTuple):
    """An operand as LLVM vectors. None is a zero that costs no arithmetic."""

    real: Any
    imag: Any
    factors: Any = None  # the two operands whose product this is


def _sum(builder: Any, a: Any, b: Any, subtract: bool) -> Any:
    if b is None:
        return a
    if a is None:
        return builder.fneg(b) if subtract else b
    return _add(builder, a, b, subtract)


def _plus_product(builder: Any, a: _Parts, b: _Parts, c: _Parts, subtract: bool) -> _Parts:
    """a ± b·c, as one chain of fused multiply-adds for each part."""

    def step(so_far: Any, x: Any, y: Any, negative: bool) -> Any:
        product = None if x is None or y is None else builder.fmul(x, y)
        return _sum(builder, so_far, product, negative)

    return _Parts(
        step(step(a.real, b.real, c.real, subtract), b.imag, c.imag, not subtract),
        step(step(a.imag, b.real, c.imag, subtract), b.imag, c.real, subtract),
    )


def _negate(builder: Any, a: _Parts) -> _Parts:
    return _Parts(_sum(builder, None, a.real, True), _sum(builder, None, a.imag, True))


def _plus(builder: Any, a: _Parts, b: _Parts, subtract: bool = False) -> _Parts:
    if b.factors:
        return _plus_product(builder, a, b.factors[0], b.factors[1], subtract)
    if a.factors:
        rest = _negate(builder, b) if subtract else b
        return _plus_product(builder, rest, a.factors[0], a.factors[1], False)
    return _Parts(_sum(builder, a.real, b.real, subtract), _sum(builder, a.imag, b.imag, subtract))


def _multiply(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return _plus_product(builder, _Parts(None, None), a, b, False)._replace(factors=(a, b))


def _divide(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    """a·b̄/|b|², with one division. |b|² must lie within the range of doubles."""
    divisor = b.real
    if b.imag is not None:
        conjugate = _Parts(b.real, builder.fneg(b.imag))
        a, divisor = _multiply(builder, a, conjugate), _multiply(builder, b, conjugate).real
    inverse = builder.fdiv(ir.Constant(DOUBLES, [1.0] * WIDTH), divisor)
    return _multiply(builder, a, _Parts(inverse, None))


def _is_real(kind: Any) -> bool:
    return kind == LANES or isinstance(kind, types.Float | types.Integer)


def _extend(name: Any, needed: Any, arity: int, emit: Callable[..., _Parts]) -> None:
    """Give a builtin or an operator a complex result, where one operand is of the `needed` type."""

    def resolve(*given: Any) -> Any:
        suits = needed in given and all(each == needed or _is_real(each) for each in given)
        return COMPLEX if suits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def parts(kind: Any, value: Any) -> _Parts:
            if kind != COMPLEX:
                return _Parts(_lower(context, builder, "v", kind, value), None)
            real, imag = (builder.extract_value(value, index) for index in (0, 1))
            return _Parts(real, imag, getattr(value, "factors", None))

        result = emit(builder, *map(parts, signature.args, values))
        value = ir.Constant(context.get_value_type(COMPLEX), ir.Undefined)
        value = builder.insert_value(builder.insert_value(value, result.real, 0), result.imag, 1)
        value.factors = result.factors
        return value

    typer = (lambda a: resolve(a)) if arity == 1 else (lambda a, b: resolve(a, b))
    type_callable(name)(lambda context: typer)
    patterns: set[tuple[Any, ...]] = {(needed,) * arity}
    for other in (LANES, types.Number) if arity == 2 else ():
        patterns |= {(needed, other), (other, needed)}
    for pattern in patterns:
        lower_builtin(name, *pattern)(lower)


_ARITHMETIC: dict[str, Callable[..., _Parts]] = {
    "add": _plus,
    "sub": lambda builder, a, b: _plus(builder, a, b, subtract=True),
    "mul": _multiply,
    "truediv": _divide,
}
for _name, _emit in _ARITHMETIC.items():
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _extend(_operator, COMPLEX, 2, _emit)
_extend(operator.neg, COMPLEX, 1, _negate)
_extend(complex, LANES, 2, lambda builder, real, imag: _Parts(real.real, imag.real))


@inlined
def as_complex(value: float) -> Complex:
    """A real scalar in every lane."""
    return complex(broadcast(value), 0.0)


@inlined
def polar(modulus: Lanes, turns: Lanes) -> Complex:
    """modulus·e^(2πi·turns)."""
    cosine, sine = cos_sin(turns)
    return complex(modulus * cosine, modulus * sine)


@inlined
def size(z: Complex) -> Lanes:
    """|Re z| + |Im z|: the modulus within a factor √2, and cheaper."""
    return abs(z.real) + abs(z.imag)


@inlined
def root(z: Complex) -> Complex:
    """The principal square root, for Im z ≥ 0."""
    larger = sqrt(0.5 * (sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)))
    smaller = 0.5 * z.imag / larger
    return complex(
        where_less(z.real, 0.0, smaller, larger), where_less(z.real, 0.0, larger, smaller)
    )
