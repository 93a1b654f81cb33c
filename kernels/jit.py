"""Every numba option."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from kernels.cache import CompiledCache
from kernels.cache import cache_directory as cache_directory
from kernels.linking import LinkedLate

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# No fast-math flag: they delete NaN checks, or let the last bits depend on what was inlined.
_COMMON: dict[str, Any] = {"error_model": "numpy"}
_ENTRY = {**_COMMON, "nogil": True, "no_cfunc_wrapper": True}
_INTERNAL = {
    **_COMMON,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": LinkedLate,
}
_LEAN, _ALLOCATING = {**_INTERNAL, "_nrt": False}, {**_INTERNAL, "_nrt": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call."""
    return numba.njit(**_INTERNAL)(function)


def allocating(function: Callable[..., Any]) -> Any:
    """A `kernel` that may allocate even if its caller is `lean`, which it would else take after."""
    return numba.njit(**_ALLOCATING)(function)


def lean(function: Callable[..., Any]) -> Any:
    """A `kernel` that neither allocates nor returns arrays, and so counts no references."""
    return numba.njit(**_LEAN)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `lean` kernel that is always inlined, so that its vectors stay in registers."""
    return numba.njit(**_LEAN, forceinline=True)(function)


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled: Any = numba.njit(**_ENTRY)(function)
    compiled._cache = CompiledCache(function)
    return compiled


def callback(signature: Any, function: Callable[..., Any]) -> Any:
    """Compile a function now, or load it, as a pointer that entries take as an argument.

    An entry then holds none of its code, so each is compiled once and only where it is used.
    """
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, dict(_COMMON))
    compiled._cache = CompiledCache(function)
    compiled.compile()
    return compiled


def by_address(callee: Any = None) -> Any:
    """A function of compiled code, `call(address, arguments)`, for callbacks of one signature.

    Without a signature, a callback takes the arguments' own types and returns a float.
    """

    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        own = callee or numba.float64(*arguments)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kinds = [context.get_value_type(each) for each in own.args]
            prototype = ir.FunctionType(context.get_value_type(own.return_type), kinds)
            operands = [builder.extract_value(values[1], index) for index in range(len(kinds))]
            return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), operands)

        return own.return_type(numba.int64, numba.types.Tuple(own.args)), emit

    return intrinsic(call)


def _on_stack(typing_context: Any, rows: Any, columns: Any) -> Any:
    shape, kind = (rows.literal_value, columns.literal_value), numba.float64[:, ::1]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        sizes = [context.get_constant(numba.intp, size) for size in (*shape, 8 * shape[1], 8)]
        room = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), shape[0] * shape[1]))
        data = builder.bitcast(room, ir.DoubleType().as_pointer())
        populate_array(array, data, sizes[:2], sizes[2:], sizes[3], meminfo=None)
        return array._getvalue()

    return kind(rows, columns), emit


# on_stack(rows, columns): a matrix of constant size for one call, which can stay in registers.
on_stack: Any = intrinsic(prefer_literal=True)(_on_stack)
