"""Arrays that belong to a piece of machine code: tables of indices, and room for vectors."""

from itertools import pairwise
from typing import Any

from llvmlite import ir

from nlmpi.native.target import LANES
from nlmpi.native.vectors import DOUBLE, INT32, INT64


def looked_up(builder: Any, indices: list[int], position: Any) -> Any:
    """indices[position], for a position that is known only as the code runs."""
    steps = {after - before for before, after in pairwise(indices)}
    if len(steps) <= 1:
        return builder.add(INT64(indices[0]), builder.mul(position, INT64(max(steps, default=0))))
    table = _array(builder, INT32, len(indices))
    table.initializer = ir.Constant(table.value_type, indices)
    table.global_constant = True
    return builder.zext(builder.load(builder.gep(table, [INT64(0), position])), INT64)


class Room:
    """Numbered places for vectors. They may outgrow a stack, so they are static, and calls must not overlap."""

    def __init__(self, builder: Any, places: int) -> None:
        self._builder = builder
        self._array = _array(builder, ir.VectorType(DOUBLE, LANES), places)
        self._array.initializer = ir.Constant(self._array.value_type, None)

    def __getitem__(self, index: Any) -> Any:
        """The address of a place."""
        return self._builder.gep(self._array, [INT64(0), INT64(index) if isinstance(index, int) else index])


def _array(builder: Any, element: Any, length: int) -> Any:
    array = ir.GlobalVariable(builder.module, ir.ArrayType(element, length), builder.module.get_unique_name("array"))
    array.linkage = "private"
    return array
