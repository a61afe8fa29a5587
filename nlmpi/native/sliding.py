"""A filter along y on a stack of results, for the loops in `loops/sums.py` on processors where that is a square.

The square stays in registers while a window of rows slides past it, so that each tap costs one load for LANES
multiply-adds. Mirrored taps share their multiplication, with a second window that slides the other way.
After LANES taps a window is back in its own registers, so it slides for free if that many taps are written out.
LLVM will not unroll so long a loop, which is why they are written out here.
"""

from typing import Any

from nlmpi.native import arrays, vectors
from nlmpi.native.precision import Arithmetic
from nlmpi.native.target import LANES
from nlmpi.native.translate import Primitive
from nlmpi.native.vectors import INT64


def sliding(parity: int, single: bool) -> Primitive:
    """The function (square, source, low_row, high_row, i, taps, first, count), which adds `count` taps to a square.

    Each meets a window that moves down from `low_row`, plus `parity` times one that moves up from `high_row`.
    """

    def emit(builder: Any, *arguments: Any) -> Any:
        square, source, low_row, high_row, i, taps, first, count = arguments
        arithmetic = Arithmetic(builder, single)
        stride = arrays.stride(builder, source, 0)
        strides = stride, builder.neg(stride)
        weights = arrays.cell(builder, taps, INT64(0), first)
        # Each window is listed in the order in which its rows are read, and lacks the last until a tap needs it.
        rows = low_row, builder.add(high_row, INT64(LANES - 1))
        cursors = [arrays.cell(builder, source, row, i) for row in rows[: 1 + abs(parity)]]

        def next_row(side: int) -> Any:
            value = vectors.load(builder, cursors[side], LANES)
            cursors[side] = vectors.offset(builder, cursors[side], strides[side])
            return value

        windows = [[next_row(side) for _ in range(LANES - 1)] for side in range(len(cursors))]
        totals = [vectors.shuffle(builder, square, range(row * LANES, (row + 1) * LANES)) for row in range(LANES)]
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(after)
        results = [builder.phi(total.type) for total in totals]
        builder.position_at_end(body)
        counter = [INT64(0)]
        carried = counter, cursors, totals, *windows
        phis = [[builder.phi(value.type) for value in values] for values in carried]
        for values, merged in zip(carried, phis):
            _arrive(merged, values, before)
            values[:] = merged

        for _ in range(LANES):
            _arrive(results, totals, builder.block)
            tap = builder.append_basic_block()
            builder.cbranch(builder.icmp_signed("<", counter[0], count), tap, after)
            builder.position_at_end(tap)
            weight = vectors.load(builder, vectors.offset(builder, weights, builder.mul(counter[0], INT64(8))), 1)
            weight = vectors.shuffle(builder, weight, [0] * LANES)
            for side, window in enumerate(windows):
                window.append(next_row(side))
            for row, value in enumerate(windows[0]):
                folded = arithmetic.add(value, windows[1][-1 - row], parity) if parity else value
                totals[row] = arithmetic.multiply_add(weight, folded, totals[row])
            for window in windows:
                del window[0]
            counter[0] = builder.add(counter[0], INT64(1))
        for values, merged in zip(carried, phis):
            _arrive(merged, values, builder.block)
        builder.branch(body)
        builder.position_at_end(after)
        return vectors.concatenate(builder, results)

    return Primitive(emit)


def _arrive(phis: list[Any], values: list[Any], block: Any) -> None:
    for phi, value in zip(phis, values):
        phi.add_incoming(value, block)
