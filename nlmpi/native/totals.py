"""The maxima and sums of a pass. Each is kept lane by lane, and reduced to one number at the end of the call."""

import math
from typing import Any

from nlmpi.formula.expr import Expr
from nlmpi.native import vectors
from nlmpi.native.emit import Emitter
from nlmpi.native.tables import Room, looked_up
from nlmpi.native.target import LANES
from nlmpi.native.vectors import DOUBLE, INT64


class Totals:
    """Maxima, or else sums, each with instructions of its own. `positions` are their places among the results."""

    def __init__(self, builder: Any, formulas: list[Expr], positions: list[int], are_maxima: bool) -> None:
        self.builder = builder
        self.formulas = formulas
        self.positions = positions
        self.are_maxima = are_maxima
        self.start = vectors.constant(DOUBLE, [-math.inf if are_maxima else 0.0] * LANES)
        self.begin()

    def begin(self) -> None:
        self.places = [self.builder.alloca(self.start.type) for _ in self.formulas]
        for place in self.places:
            self.builder.store(self.start, place)

    def take(self, emitter: Emitter, inside: Any) -> None:
        """Take in the lanes of a vector of cells that are `inside` the block."""
        emitter.emit_all(self.formulas)
        for place, formula in zip(self.places, self.formulas):
            self._combine(emitter, place, emitter.real(formula), inside)

    def finish(self, results: Any) -> None:
        for place, position in zip(self.places, self.positions):
            self._reduce(place, self.builder.gep(results, [INT64(position)]))

    def _combine(self, emitter: Emitter, place: Any, value: Any, inside: Any) -> None:
        builder, total = self.builder, self.builder.load(place)
        # Masking the value and not the total leaves one instruction between a total and the next.
        value = builder.select(inside, value, self.start)
        builder.store(emitter.larger(total, value) if self.are_maxima else builder.fadd(total, value), place)

    def _reduce(self, place: Any, result: Any) -> None:
        builder, total = self.builder, self.builder.load(place)
        operation, operands = ("fmax", [total]) if self.are_maxima else ("fadd", [DOUBLE(0.0), total])
        builder.store(vectors.call(builder, f"llvm.vector.reduce.{operation}.v{LANES}f64", DOUBLE, *operands), result)


class LoopedTotals(Totals):
    """The same in loops, for a pass with repeats, which may have thousands of them."""

    def begin(self) -> None:
        self.room = Room(self.builder, len(self.formulas))
        with self._each() as k:
            self.builder.store(self.start, self.room[k])

    def take(self, emitter: Emitter, inside: Any) -> None:
        places = emitter.put_in_room(self.formulas)
        with self._each() as k:
            value = self.builder.load(emitter.room[looked_up(self.builder, places, k)])
            self._combine(emitter, self.room[k], value, inside)

    def finish(self, results: Any) -> None:
        with self._each() as k:
            self._reduce(self.room[k], self.builder.gep(results, [looked_up(self.builder, self.positions, k)]))

    def _each(self) -> Any:
        return vectors.loop(self.builder, INT64(0), INT64(len(self.formulas)), unrolls=False)
