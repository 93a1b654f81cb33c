"""`Lanes`: sixteen doubles as one value in compiled code.

Arithmetic on them is emitted as LLVM vector instructions, which every processor runs at its
own width. Nothing depends on the auto-vectoriser, and sums are taken in one fixed order.
Scalars are broadcast. Loads and stores check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from kernels.opcodes import WIDTH

Lanes = Any

DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)


class LanesType(types.Type):
    """numba's name for the vector."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, DOUBLES)


def repeat(builder: Any, scalar: Any) -> Any:
    """The LLVM vector with `scalar` in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


def words(value: int) -> Any:
    """The constant LLVM vector of one 64-bit integer."""
    return ir.Constant(WORDS, [value] * WIDTH)


def _lower(context: Any, builder: Any, kind: str, given: Any, value: Any) -> Any:
    if kind == "i":
        return context.cast(builder, value, given, types.int64)
    if kind == "a":
        return context.make_array(given)(context, builder, value).data
    if given == LANES:
        return value
    return repeat(builder, context.cast(builder, value, given, types.float64))


def primitive(kinds: str, result: Any = LANES, name: Any = None) -> Callable[..., Any]:
    """Turn an LLVM emitter into a function of compiled code.

    `kinds` has a letter per argument: v for lanes or a scalar, i for an integer, and a for a
    contiguous array. `name` is an operator to extend, for operands that include lanes.
    """

    def register(emit: Callable[..., Any]) -> Any:
        def resolve(*given: Any) -> Any:
            if name is not None and (
                LANES not in given
                or not all(each == LANES or isinstance(each, types.Number) for each in given)
            ):
                return None
            return result

        typers: list[Callable[..., Any]] = [
            lambda: resolve(),
            lambda a: resolve(a),
            lambda a, b: resolve(a, b),
            lambda a, b, c: resolve(a, b, c),
            lambda a, b, c, d: resolve(a, b, c, d),
        ]
        type_callable(name or emit)(lambda context: typers[len(kinds)])

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = zip(kinds, signature.args, values, strict=True)
            emitted = emit(builder, *(_lower(context, builder, *each) for each in operands))
            return context.get_dummy_value() if result == types.none else emitted

        patterns: list[tuple[Any, ...]] = [(types.Any,) * len(kinds)]
        if name is not None:
            mixed = [(LANES, LANES), (LANES, types.Number), (types.Number, LANES)]
            patterns = mixed if len(kinds) == 2 else [(LANES,)]
        for pattern in patterns:
            lower_builtin(name or emit, *pattern)(lower)
        return emit

    return register


def _call(builder: Any, name: str, *operands: Any) -> Any:
    signature = ir.FunctionType(DOUBLES, [DOUBLES] * len(operands))
    callee = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(callee, operands)


def _add(builder: Any, a: Any, b: Any, subtract: bool = False) -> Any:
    """a ± b, fused with a product written in the same expression.

    Left to LLVM, fusing would depend on inlining, which differs between fresh and cached code.
    """
    if getattr(b, "opname", None) == "fmul":
        first, second = b.operands
        return _call(builder, "fmuladd", builder.fneg(first) if subtract else first, second, a)
    if getattr(a, "opname", None) == "fmul":
        return _call(builder, "fmuladd", *a.operands, builder.fneg(b) if subtract else b)
    return builder.fsub(a, b) if subtract else builder.fadd(a, b)


_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": _add,
    "sub": lambda builder, a, b: _add(builder, a, b, subtract=True),
    "mul": lambda builder, a, b: builder.fmul(a, b),
    "truediv": lambda builder, a, b: builder.fdiv(a, b),
}
for _name, _emit in _ARITHMETIC.items():
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        primitive("vv", name=_operator)(_emit)
primitive("v", name=operator.neg)(lambda builder, value: builder.fneg(value))
primitive("v", name=abs)(lambda builder, value: _call(builder, "fabs", value))
sqrt = primitive("v")(lambda builder, value: _call(builder, "sqrt", value))
rint = primitive("v")(lambda builder, value: _call(builder, "rint", value))


def _address(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), DOUBLES.as_pointer())


@primitive("ai")
def load(builder: Any, data: Any, offset: Any) -> Any:
    """`load(array, offset)`: the lanes that start at a flat offset."""
    return builder.load(_address(builder, data, offset), align=8)


@primitive("aiv", types.none)
def store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    """`store(array, offset, lanes)`."""
    builder.store(value, _address(builder, data, offset), align=8)


@primitive("ai", types.float64)
def item(builder: Any, data: Any, offset: Any) -> Any:
    """`item(array, offset)`: one double, without numba's test for a negative index."""
    return builder.load(builder.gep(data, [offset]))


@primitive("ai", types.int64)
def word(builder: Any, data: Any, offset: Any) -> Any:
    """`word(array, offset)`: the same for an integer."""
    return builder.load(builder.gep(data, [offset]))


@primitive("v")
def broadcast(builder: Any, value: Any) -> Any:
    """`broadcast(scalar)`: the scalar in every lane."""
    return value


@primitive("")
def lane_numbers(builder: Any) -> Any:
    """0, 1, ..., 15."""
    return ir.Constant(DOUBLES, [float(number) for number in range(WIDTH)])


@primitive("vi", types.float64)
def lane(builder: Any, value: Any, index: Any) -> Any:
    """`lane(lanes, index)`: one of the doubles."""
    return builder.extract_element(value, index)


@primitive("vvvv")
def where_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`where_less(a, b, then, otherwise)`; a NaN in a or b selects `otherwise`."""
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    size = WIDTH
    while size > 1:
        size //= 2
        halves = [
            ir.Constant(ir.VectorType(_INDEX, size), list(range(start, start + size)))
            for start in (0, size)
        ]
        value = combine(*(builder.shuffle_vector(value, value, half) for half in halves))
    return builder.extract_element(value, _INDEX(0))


@primitive("v", types.float64)
def total(builder: Any, value: Any) -> Any:
    """The sum of the lanes."""
    return _fold(builder, value, builder.fadd)


@primitive("v", types.float64)
def largest(builder: Any, value: Any) -> Any:
    """The maximum of the lanes; unspecified if one is NaN."""
    return _fold(builder, value, lambda a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))


@primitive("v")
def power_of_two(builder: Any, exponent: Any) -> Any:
    """2 to a whole exponent from -1022 to 1023."""
    # Adding 2^52 moves the biased exponent into the low bits.
    shifted = builder.fadd(exponent, ir.Constant(DOUBLES, [2.0**52 + 1023] * WIDTH))
    return builder.bitcast(builder.shl(builder.bitcast(shifted, WORDS), words(52)), DOUBLES)


@primitive("v")
def binary_exponent(builder: Any, value: Any) -> Any:
    """floor(log2(value)) of a positive normal number."""
    biased = builder.lshr(builder.bitcast(value, WORDS), words(52))
    shifted = builder.bitcast(builder.or_(biased, words(0x433 << 52)), DOUBLES)
    return builder.fsub(shifted, ir.Constant(DOUBLES, [2.0**52 + 1023] * WIDTH))
