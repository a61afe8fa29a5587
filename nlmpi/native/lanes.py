"""Explicit vectors, and the other primitives that loops call.

Written out, vectors do not depend on the optimiser's mood, and every cell meets the same instructions
wherever a tile's edge falls: that is what makes results identical on any number of ranks.

A *vector* is LANES neighbours in a row. A *square* is LANES vectors, one from each of LANES rows, and a *stack*
is one from each of MOST_LANES rows. Loads and stores take whole vectors and check no bounds.
"""

from typing import Annotated, Any

from llvmlite import ir

from nlmpi.native import arrays, precision, vectors
from nlmpi.native.target import LANES, MOST_LANES
from nlmpi.native.translate import Primitive
from nlmpi.native.vectors import DOUBLE, INT64

STRIP = 4 * LANES
Stack = Annotated[Any, ir.VectorType(DOUBLE, MOST_LANES * LANES)]


def _loader(width: int, rows: int = 1, spread: bool = False) -> Primitive:
    def emit(builder: Any, plane: Any, j: Any, i: Any) -> Any:
        addresses = [arrays.cell(builder, plane, builder.add(j, INT64(row)), i) for row in range(rows)]
        parts = [vectors.load(builder, address, 1 if spread else width) for address in addresses]
        return vectors.concatenate(builder, [vectors.shuffle(builder, p, [0] * width) if spread else p for p in parts])

    return Primitive(emit)


def _storer(rows: int, past_cache: bool = False) -> Primitive:
    def emit(builder: Any, plane: Any, j: Any, i: Any, value: Any) -> None:
        width = value.type.count // rows
        for row in range(rows):
            part = vectors.shuffle(builder, value, range(row * width, (row + 1) * width))
            vectors.store(builder, arrays.cell(builder, plane, builder.add(j, INT64(row)), i), part, past_cache)

    return Primitive(emit)


def _zeros(width: int) -> Primitive:
    return Primitive(lambda builder: vectors.constant(DOUBLE, [0.0] * width))


def _widened(builder: Any, value: Any, width: int) -> Any:
    """A number or a vector, repeated."""
    if value.type == DOUBLE:
        return vectors.broadcast(builder, value, width)
    return vectors.shuffle(builder, value, [lane % value.type.count for lane in range(width)])


def _multiply_add(builder: Any, weight: Any, value: Any, total: Any) -> Any:
    return vectors.elementwise(builder, "fmuladd", _widened(builder, weight, total.type.count), value, total)


def _times(builder: Any, factor: Any, value: Any) -> Any:
    return builder.fmul(_widened(builder, factor, value.type.count), value)


def _larger_size(builder: Any, size: Any, value: Any) -> Any:
    """Ignores a NaN in `value`."""
    other = vectors.elementwise(builder, "fabs", value)
    return builder.select(builder.fcmp_ordered(">", other, size), other, size)


def _without_small(builder: Any, value: Any, least: Any) -> Any:
    width = value.type.count
    small = builder.fcmp_ordered("<", vectors.elementwise(builder, "fabs", value), _widened(builder, least, width))
    return builder.select(small, vectors.constant(DOUBLE, [0.0] * width), value)


def _top_exponent(builder: Any, sizes: Any) -> Any:
    largest = vectors.call(builder, f"llvm.vector.reduce.fmax.v{LANES}f64", DOUBLE, sizes)
    return builder.sub(builder.lshr(builder.bitcast(largest, INT64), INT64(52)), INT64(1023))


def _is_not_zero(builder: Any, value: Any) -> Any:
    """In any lane; NaN counts."""
    lanes = builder.fcmp_unordered("!=", value, vectors.constant(DOUBLE, [0.0] * LANES))
    return vectors.call(builder, f"llvm.vector.reduce.or.v{LANES}i1", vectors.BIT, lanes)


def _power_of_two(builder: Any, exponent: Any) -> Any:
    return builder.bitcast(builder.shl(builder.add(exponent, INT64(1023)), INT64(52)), DOUBLE)


def _transpose(builder: Any, stack: Any) -> Any:
    """LANES rows of MOST_LANES cells, made from the stack's squares."""
    rows = [vectors.shuffle(builder, stack, range(row * LANES, (row + 1) * LANES)) for row in range(MOST_LANES)]
    for bit in (1 << power for power in range(LANES.bit_length() - 1)):
        low = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
        high = [lane + bit for lane in low]
        rows = [
            vectors.shuffle(builder, rows[row & ~bit], high if row & bit else low, rows[row | bit])
            for row in range(MOST_LANES)
        ]
    return vectors.concatenate(builder, [vector for row in range(LANES) for vector in rows[row::LANES]])


def _keep_first(builder: Any, value: Any, count: Any) -> Any:
    width = value.type.count
    return builder.select(vectors.first_lanes(builder, count, width), value, vectors.constant(DOUBLE, [0.0] * width))


def _interleave(builder: Any, a: Any, b: Any) -> Any:
    return vectors.shuffle(builder, a, [lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)], b)


def _store_first(builder: Any, plane: Any, j: Any, i: Any, value: Any, count: Any) -> None:
    vectors.store_first(builder, arrays.cell(builder, plane, j, i), value, count)


def _call_address(builder: Any, function: Any, frame: Any) -> Any:
    """Call other machine code, given the addresses of its entry and of its frame."""
    return builder.call(builder.inttoptr(function, ir.FunctionType(INT64, [INT64]).as_pointer()), [frame])


load_spread = _loader(LANES, spread=True)
load_vector = _loader(LANES)
load_two_vectors = _loader(2 * LANES)
load_strip = _loader(STRIP)
load_transposed_stack = _loader(MOST_LANES, rows=LANES)
load_column_spread = _loader(LANES, rows=LANES, spread=True)
store = _storer(1)
stream = _storer(1, past_cache=True)
store_first = Primitive(_store_first)
store_square, store_stack = _storer(LANES), _storer(MOST_LANES)
zero_vector, zero_strip, zero_square = _zeros(LANES), _zeros(STRIP), _zeros(LANES**2)
zero_stack = _zeros(MOST_LANES * LANES)
prefetch = Primitive(lambda builder, plane, j, i: vectors.prefetch(builder, arrays.cell(builder, plane, j, i)))
fence = Primitive(vectors.fence)
address_of = Primitive(lambda builder, array: builder.ptrtoint(arrays.data(builder, array), INT64))
call_address = Primitive(_call_address)

multiply_add = Primitive(_multiply_add)
times = Primitive(_times)
larger_size = Primitive(_larger_size)
without_small = Primitive(_without_small)
top_exponent = Primitive(_top_exponent)
is_not_zero = Primitive(_is_not_zero)
power_of_two = Primitive(_power_of_two)
as_pairs = Primitive(precision.paired)
left_floats = Primitive(lambda builder, pairs: precision.widened(builder, pairs, 0))
right_floats = Primitive(lambda builder, pairs: precision.widened(builder, pairs, 1))
transposed = Primitive(_transpose)
keep_first = Primitive(_keep_first)
interleaved = Primitive(_interleave)
real_parts = Primitive(lambda builder, z: vectors.shuffle(builder, z, range(0, 2 * LANES, 2)))
imaginary_parts = Primitive(lambda builder, z: vectors.shuffle(builder, z, range(1, 2 * LANES, 2)))
