"""The loops that run a program over a block, as an LLVM function.

for each row j:
    for each pass:
        for each vector of cells in the row that this pass has reached:
            the pass's formulas, from `emit`
"""

from contextlib import nullcontext
from typing import Any

from llvmlite import ir

from nlmpi.formula.graph import collector_paused
from nlmpi.native import target, vectors
from nlmpi.native.emit import Emitter, expanded, invariant
from nlmpi.native.program import COLUMNS, FIRST_PLANE, RESULTS, ROWS, Pass, Program
from nlmpi.native.repeats import find_repeats
from nlmpi.native.target import LANES
from nlmpi.native.totals import LoopedTotals, Totals
from nlmpi.native.vectors import DOUBLE, INT64


@collector_paused()
def pipeline(program: Program) -> Any:
    """A module with one function, which takes the frame that `library.Kernel.bind` wrote."""
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(INT64, [INT64.as_pointer()]), target.ENTRY)
    builder, (frame,) = ir.IRBuilder(function.append_basic_block()), function.args
    if any(part.needed is not None for part in program.passes):
        # LLVM may then lift the reading of the frame out of a branch, and so out of the loops.
        frame.attributes.dereferenceable = 8 * (FIRST_PLANE + 3 * len(program.planes))
        frame.attributes.align = 8
    rows, columns = invariant(builder, frame, ROWS), invariant(builder, frame, COLUMNS)
    loops = [_PassLoop(builder, program, part) for part in program.passes]
    first_row = min([1 - part.extent.height for part in program.passes], default=0)
    with vectors.loop(builder, INT64(first_row), rows) as j:
        for loop in loops:
            loop.emit_row(frame, j, columns)
    results = builder.inttoptr(invariant(builder, frame, RESULTS), DOUBLE.as_pointer())
    for loop in loops:
        for totals in loop.totals:
            totals.finish(results)
    builder.ret(INT64(0))
    return module


class _PassLoop:
    """The loop of one pass along a row. Making it writes the instructions that start its totals."""

    def __init__(self, builder: Any, program: Program, part: Pass) -> None:
        self.builder = builder
        self.program = program
        self.part = part
        self.formulas = expanded(part.formulas)
        in_primitives = dict(zip(part.formulas, self.formulas))
        self.needed = None if part.needed is None else self.formulas.pop()
        self.repeats = find_repeats(self.formulas)
        kind = LoopedTotals if self.repeats else Totals
        positions = {label: position for position, label in enumerate(program.results)}
        self.totals = [
            kind(builder, [in_primitives[one] for one in wanted.values()], [positions[one] for one in wanted], is_max)
            for wanted, is_max in ((part.maxima, True), (part.sums, False))
            if wanted
        ]

    def emit_row(self, frame: Any, j: Any, columns: Any) -> None:
        builder, extent = self.builder, self.part.extent
        row, stop = builder.add(j, INT64(extent.y1 - 1)), builder.add(columns, INT64(extent.x1 - 1))
        has_begun = builder.icmp_signed(">=", row, INT64(extent.y0))
        with builder.if_then(has_begun), vectors.loop(builder, INT64(extent.x0), stop, LANES) as i:
            emitter, remaining = Emitter(builder, self.program, frame, row, i), builder.sub(stop, i)
            with nullcontext() if self.needed is None else emitter.if_needed(self.needed, self.part, remaining):
                emitter.run(self.part, self.formulas, self.repeats, remaining)
                inside = vectors.first_lanes(builder, remaining, LANES)
                for totals in self.totals:
                    totals.take(emitter, inside)
