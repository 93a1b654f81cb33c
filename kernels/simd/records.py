"""Records with named fields, laid over an array of doubles. Unlike NumPy's, they can hold lanes.

    @record
    class Cell:
        centre: float
        terms: int
        slope: Complex
        series: Annotated[list[Lanes], 20]

    cells_in = laid_over(Cell)

In compiled code `cells_in(work)[i].series[n]` then reads or writes `work`. A record or a list is
only an address: it checks no bounds, and does not keep the array alive.
"""

import operator
from typing import Annotated, Any, TypeVar, get_args, get_origin

from llvmlite import ir
from numba.core import types
from numba.core.imputils import lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from kernels.opcodes import CACHE_LINE
from kernels.simd.complex_lanes import COMPLEX, Complex
from kernels.simd.lanes import LANES, WIDTH, Lanes, primitive

_Class = TypeVar("_Class", bound=type)
# What a field's annotation stands for, and how many doubles that takes.
_TYPES = {float: types.float64, int: types.int64, Lanes: LANES, Complex: COMPLEX}
_SIZES = {types.float64: 1, types.int64: 1, LANES: WIDTH, COMPLEX: 2 * WIDTH}


class _Address(types.Type):
    """A place in an array of doubles."""


class _ListType(_Address):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"ListOf({element})")


class _RecordType(_Address):
    """Fields lie in the order given. Whatever holds vectors starts and ends on a cache line."""

    def __init__(self, cls: type) -> None:
        self.fields: dict[str, tuple[Any, int]] = {}
        self.size, alignment = 0, 1
        for name, annotation in cls.__annotations__.items():
            kind, size = _described(annotation)
            if size >= WIDTH:
                self.size, alignment = self.size + -self.size % CACHE_LINE, CACHE_LINE
            self.fields[name], self.size = (kind, self.size), self.size + size
        self.size += -self.size % alignment
        super().__init__(name=f"{cls.__module__}.{cls.__qualname__}[{self.size}]")


def _described(annotation: Any) -> tuple[Any, int]:
    """The numba type of a field, and its size."""
    if annotation in _TYPES:
        return _TYPES[annotation], _SIZES[_TYPES[annotation]]
    assert get_origin(annotation) is Annotated, f"A record cannot hold {annotation}."
    listed, length = get_args(annotation)
    element, size = _described(*get_args(listed))
    return _ListType(element), length * size


def record(cls: _Class) -> _Class:
    """Let a class's annotations describe a record."""
    kind = _RecordType(cls)
    _TYPES[cls], _SIZES[kind] = kind, kind.size
    return cls


def doubles_in(annotation: Any) -> int:
    """The size of a record, or of anything that can be a field."""
    return _described(annotation)[1]


def laid_over(annotation: Any) -> Any:
    """A function of compiled code that views a contiguous array of doubles as a list of these."""
    return primitive("a", _ListType(_described(annotation)[0]))(lambda builder, data: data)


def fill(floats: list[float], lanes: Lanes) -> None:
    """In compiled code, write lanes to a list of sixteen floats."""


@register_model(_ListType)
@register_model(_RecordType)
class _AddressModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.DoubleType().as_pointer())


def _read(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    if isinstance(kind, _Address):
        return address
    pointer = builder.bitcast(address, context.get_value_type(kind).as_pointer())
    return builder.load(pointer, align=8)


def _write(context: Any, builder: Any, kind: Any, address: Any, given: Any, value: Any) -> None:
    assert not isinstance(kind, _Address), f"A {kind} cannot be assigned as a whole."
    value = context.cast(builder, value, given, kind)
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=8)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, owner: _RecordType, name: str) -> Any:  # type: ignore[override]
        return owner.fields[name][0] if name in owner.fields else None


@lower_getattr_generic(_RecordType)
def _get_field(context: Any, builder: Any, owner: _RecordType, address: Any, name: str) -> Any:
    kind, offset = owner.fields[name]
    return _read(context, builder, kind, builder.gep(address, [ir.IntType(64)(offset)]))


@lower_setattr_generic(_RecordType)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, offset = signature.args[0].fields[name]
    address = builder.gep(values[0], [ir.IntType(64)(offset)])
    _write(context, builder, kind, address, signature.args[1], values[1])


def _element(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The type and the address of `values[0][values[1]]`."""
    kind = signature.args[0].element
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    return kind, builder.gep(values[0], [builder.mul(index, index.type(_SIZES[kind]))])


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda items, index: items.element if isinstance(items, _ListType) else None


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda items, index, value: types.none if isinstance(items, _ListType) else None


@lower_builtin(operator.getitem, _ListType, types.Integer)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _read(context, builder, *_element(context, builder, signature, values))


@lower_builtin(operator.setitem, _ListType, types.Integer, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, address = _element(context, builder, signature, values)
    _write(context, builder, kind, address, signature.args[2], values[2])
    return context.get_dummy_value()


@type_callable(fill)
def _type_fill(context: Any) -> Any:
    return lambda items, lanes: types.none


@lower_builtin(fill, _ListType(types.float64), LANES)
def _fill(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    _write(context, builder, LANES, values[0], LANES, values[1])
    return context.get_dummy_value()
