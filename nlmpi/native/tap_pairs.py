"""A filter along y on a stack of results, for processors with too few registers for `sliding`.

Each multiply-add waits for the last one on its vector, so it takes a whole stack to keep the processor busy. That
leaves registers for only two rows of each window, which serve a pair of taps and are read anew for the next pair.
Every point adds up its taps in the same order as in `sliding`, and so gets the same bits.
"""

from collections.abc import Iterator
from typing import Any

from nlmpi.native import arrays, vectors
from nlmpi.native.precision import Arithmetic
from nlmpi.native.target import LANES, MOST_LANES
from nlmpi.native.translate import Primitive
from nlmpi.native.vectors import INT64


def by_pairs(parity: int, single: bool) -> Primitive:
    """A function that does what `sliding.sliding`'s does."""

    def emit(builder: Any, *arguments: Any) -> Any:
        stack, source, low_row, high_row, i, taps, first, count = arguments
        arithmetic = Arithmetic(builder, single)
        # LLVM keeps separate vectors in registers, where it would spill parts of one long one.
        starts = [vectors.shuffle(builder, stack, range(row * LANES, (row + 1) * LANES)) for row in range(MOST_LANES)]
        totals = [vectors.variable(builder, start.type) for start in starts]
        for total, start in zip(totals, starts):
            builder.store(start, total)

        def weight(tap: Any) -> Any:
            place = arrays.cell(builder, taps, INT64(0), builder.add(first, tap))
            return vectors.shuffle(builder, vectors.load(builder, place, 1), [0] * LANES)

        def add_taps(tap: Any, number: int) -> None:
            numbers = [builder.add(tap, INT64(k)) for k in range(number)]
            weights = list(map(weight, numbers))
            lows = _windows(builder, source, builder.add(low_row, tap), i, number)
            highs = _windows(builder, source, builder.sub(high_row, numbers[-1]), i, number)
            for total in totals:
                # With each sum of cells straight before its product, LLVM finds registers for all.
                for factor, low, high in zip(weights, next(lows), next(highs)[::-1]):
                    value = arithmetic.add(low, high, parity) if parity else low
                    builder.store(arithmetic.multiply_add(factor, value, builder.load(total)), total)

        paired = builder.and_(count, INT64(-2))
        with vectors.loop(builder, INT64(0), paired, 2) as tap:
            add_taps(tap, 2)
        with vectors.loop(builder, paired, count) as tap:
            add_taps(tap, 1)
        return vectors.concatenate(builder, [builder.load(total) for total in totals])

    return Primitive(emit)


def _windows(builder: Any, source: Any, j: Any, i: Any, height: int) -> Iterator[list[Any]]:
    """The vectors at column i of so many rows, from row j on, then from row j + 1 on, and so forth."""
    cursor, stride, window = arrays.cell(builder, source, j, i), arrays.stride(builder, source, 0), []
    while True:
        window.append(vectors.load(builder, cursor, LANES))
        cursor = vectors.offset(builder, cursor, stride)
        if len(window) >= height:
            yield window[-height:]
