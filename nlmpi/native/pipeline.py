"""The numba loop that runs a program over a block. Only the body for one vector of cells is generated."""

import math
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nlmpi.native import vectors
from nlmpi.native.emit import Emitter
from nlmpi.native.lanes import Lanes, helper
from nlmpi.native.program import COLUMNS, RESULTS, ROWS, Pass, Program
from nlmpi.native.target import LANES
from nlmpi.native.vectors import DOUBLE, INT64


def pipeline(program: Program) -> Callable[[Any], int]:
    is_maximum = [label in part.maxima for part in program.passes for label in (*part.maxima, *part.sums)]
    totals_type = types.UniTuple(Lanes(LANES), len(is_maximum) + 1)
    start, finish = _start(is_maximum, totals_type), _finish(is_maximum)
    all_passes = _no_pass
    for part in program.passes:
        all_passes = _then(all_passes, part, _body(program, part))
    first_row = min([1 - part.extent.height for part in program.passes], default=0)

    def run(frame: Any) -> int:
        rows, columns, totals = frame[ROWS], frame[COLUMNS], start()
        for j in range(first_row, rows):
            totals = all_passes(frame, j, columns, totals)
        finish(frame, totals)
        return 0

    return run


@helper
def _no_pass(frame: Any, j: int, columns: int, totals: Any) -> Any:
    return totals


def _then(earlier_passes: Any, part: Pass, body: Any) -> Any:
    left, top, right, lead = part.extent.x0, part.extent.y0, part.extent.x1 - 1, part.extent.y1 - 1

    @helper
    def passes(frame: Any, j: int, columns: int, totals: Any) -> Any:
        running = earlier_passes(frame, j, columns, totals)
        i, stop = left, columns + right
        while j + lead >= top and i < stop:
            running = body(frame, j + lead, i, stop - i, running)
            i += LANES
        return running

    return passes


def _body(program: Program, part: Pass) -> Any:
    slots = [program.results.index(label) for label in (*part.maxima, *part.sums)]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        frame, j, i, remaining, totals = arguments
        before = [builder.extract_value(totals, slot) for slot in slots]
        for slot, total in zip(slots, Emitter(builder, program, frame, j, i).run(part, remaining, before)):
            totals = builder.insert_value(totals, total, slot)
        return totals

    return intrinsic(lambda typing, frame, j, i, count, totals: (totals(frame, *[types.int64] * 3, totals), emit))


def _start(is_maximum: list[bool], totals_type: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        neutral = [vectors.constant(DOUBLE, [-math.inf if kind else 0.0] * LANES) for kind in (*is_maximum, False)]
        return context.make_tuple(builder, totals_type, neutral)

    return intrinsic(lambda typing: (totals_type(), emit))


def _finish(is_maximum: list[bool]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        results = builder.inttoptr(builder.load(builder.gep(arguments[0], [INT64(RESULTS)])), DOUBLE.as_pointer())
        for slot, (kind, total) in enumerate(zip(is_maximum, cgutils.unpack_tuple(builder, arguments[1]))):
            operation, operands = ("fmax", [total]) if kind else ("fadd", [DOUBLE(0.0), total])
            value = vectors.call(builder, f"llvm.vector.reduce.{operation}.v{LANES}f64", DOUBLE, *operands)
            builder.store(value, builder.gep(results, [INT64(slot)]))

    return intrinsic(lambda typing, frame, totals: (types.void(frame, totals), emit))
