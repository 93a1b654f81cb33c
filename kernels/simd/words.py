"""Lanes as 64-bit words, look-ups with an offset in each lane, and arithmetic as scalars do it.

A word travels in a lane as the double with the same bits. Loads, stores and `where_less` keep them.
"""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from kernels.simd.lanes import DOUBLES, LANES, WIDTH, WORDS, primitive, repeat, sqrt, words

_INDEX = ir.IntType(32)
_TWO_DOUBLES = ir.VectorType(ir.DoubleType(), 2)


def _on_words(instruction: str, kinds: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        other = builder.bitcast(b, WORDS) if kinds == "vv" else repeat(builder, b)
        result = getattr(builder, instruction)(builder.bitcast(a, WORDS), other)
        return builder.bitcast(result, DOUBLES)

    return primitive(kinds)(emit)


wrapping_add, xor = _on_words("add", "vv"), _on_words("xor", "vv")
# These take an integer as their second argument.
shift_left, shift_right = _on_words("shl", "vi"), _on_words("lshr", "vi")
masked = _on_words("and_", "vi")


@primitive("v")
def word_value(builder: Any, word: Any) -> Any:
    """A word below 2⁵² as a number."""
    shifted = builder.or_(builder.bitcast(word, WORDS), words(0x433 << 52))
    return builder.fsub(builder.bitcast(shifted, DOUBLES), ir.Constant(DOUBLES, [2.0**52] * WIDTH))


@primitive("v")
def truncated(builder: Any, value: Any) -> Any:
    """The whole part of a number below 2³¹."""
    return builder.sitofp(builder.fptosi(value, ir.VectorType(_INDEX, WIDTH)), DOUBLES)


@primitive("vv", types.int64)
def lanes_less(builder: Any, left: Any, right: Any) -> Any:
    """`lanes_less(a, b)`: an integer with a bit set for each lane in which a < b."""
    bits = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(WIDTH))
    return builder.zext(bits, ir.IntType(64))


def _shuffled(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(places)), places)
    return builder.shuffle_vector(first, second, mask)


def _joined(builder: Any, vectors: list[Any]) -> Any:
    if len(vectors) == 1:
        return vectors[0]
    half = len(vectors) // 2
    first, second = _joined(builder, vectors[:half]), _joined(builder, vectors[half:])
    return _shuffled(builder, first, second, list(range(2 * first.type.count)))


@primitive("avi", types.UniTuple(LANES, 2))
def look_up(builder: Any, data: Any, offsets: Any, column: Any) -> Any:
    """`look_up(array, offsets, column)`: the two doubles at each lane's flat offset + column.

    Plain loads are used, since many processors' gather instructions are slower.
    """
    whole = builder.fptosi(offsets, ir.VectorType(_INDEX, WIDTH))
    pairs = []
    for lane in range(WIDTH):
        offset = builder.zext(builder.extract_element(whole, _INDEX(lane)), column.type)
        address = builder.gep(builder.gep(data, [offset]), [column])
        pairs.append(builder.load(builder.bitcast(address, _TWO_DOUBLES.as_pointer()), align=8))
    even, odd = _joined(builder, pairs[::2]), _joined(builder, pairs[1::2])
    firsts = [lane - lane % 2 + WIDTH * (lane % 2) for lane in range(WIDTH)]
    columns = [_shuffled(builder, even, odd, [at + side for at in firsts]) for side in (0, 1)]
    return cgutils.pack_array(builder, columns)


def _rounded(typing_context: Any, product: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(cgutils.true_bit, values[0], values[0])

    return product(product), emit


# rounded(a * b) is not fused with a sum, so that a formula gives lanes the same bits as scalars.
rounded: Any = intrinsic(_rounded)
primitive("v", name=math.sqrt)(sqrt)
