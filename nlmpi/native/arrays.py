"""The arrays that loops take: their annotations, and LLVM code to reach their entries.

In LLVM an array is one structure, laid out as `library.Loop.bind` writes it: its address, its shape and its strides.
"""

from collections.abc import Sequence
from typing import Annotated, Any

from llvmlite import ir

from nlmpi.native import vectors
from nlmpi.native.vectors import BYTE, DOUBLE, INT64

DTYPES = {DOUBLE: "float64", INT64: "int64", BYTE: "uint8"}


def array_type(element: Any, dimensions: int) -> Any:
    return ir.LiteralStructType([element.as_pointer(), *[INT64] * (2 * dimensions)])


Reals = Annotated[Any, array_type(DOUBLE, 1)]
Reals2d = Annotated[Any, array_type(DOUBLE, 2)]
Reals3d = Annotated[Any, array_type(DOUBLE, 3)]
Indices = Annotated[Any, array_type(INT64, 1)]
IndexTable = Annotated[Any, array_type(INT64, 2)]
Flags2d = Annotated[Any, array_type(BYTE, 2)]


def is_array(kind: Any) -> bool:
    return isinstance(kind, ir.LiteralStructType)


def dimensions(kind: Any) -> int:
    return len(kind.elements) // 2


def element_type(kind: Any) -> Any:
    return kind.elements[0].pointee


def type_name(kind: Any) -> str:
    """A type as messages and the signatures of loops give it, such as float64[2]."""
    if is_array(kind):
        return f"{DTYPES[element_type(kind)]}[{dimensions(kind)}]"
    return "bool" if kind == vectors.BIT else DTYPES.get(kind, str(kind))


def data(builder: Any, array: Any) -> Any:
    return builder.extract_value(array, 0)


def length(builder: Any, array: Any, axis: int) -> Any:
    return builder.extract_value(array, 1 + axis)


def stride(builder: Any, array: Any, axis: int) -> Any:
    return builder.extract_value(array, 1 + dimensions(array.type) + axis)


def entry(builder: Any, array: Any, indices: Sequence[Any]) -> Any:
    """The address of array[indices]. A negative index counts from the end, and no bounds are checked."""
    place = data(builder, array)
    for axis, index in enumerate(indices):
        if not isinstance(index, ir.Constant) or index.constant < 0:
            from_end = builder.add(index, length(builder, array, axis))
            index = builder.select(builder.icmp_signed("<", index, INT64(0)), from_end, index)
        place = vectors.offset(builder, place, builder.mul(index, stride(builder, array, axis)))
    return builder.bitcast(place, array.type.elements[0])


def part(builder: Any, array: Any, indices: Sequence[Any]) -> Any:
    """array[indices], for fewer indices than it has dimensions."""
    axes = range(len(indices), dimensions(array.type))
    sizes = [size(builder, array, axis) for size in (length, stride) for axis in axes]
    result = array_type(element_type(array.type), len(axes))(ir.Undefined)
    for position, field in enumerate([entry(builder, array, indices), *sizes]):
        result = builder.insert_value(result, field, position)
    return result


def cell(builder: Any, plane: Any, j: Any, i: Any) -> Any:
    """The address of entry [j, i] of a plane of doubles with contiguous rows. It may lie outside on any side."""
    rows = builder.mul(j, stride(builder, plane, 0))
    return vectors.offset(builder, data(builder, plane), builder.add(rows, builder.mul(i, INT64(8))))
