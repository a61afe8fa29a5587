"""A program applies formulas to every cell of a block, in passes that advance together row by row."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from nlmpi.box import HERE, Box, hull
from nlmpi.formula.expr import Expr, name, node, rewrite, walk

# A colon keeps the name of a plane apart from any name in a case.
# Planes hold doubles, but for these two kinds: one byte a cell, and one value a row.
FLAGS = "flags:"
PER_ROW = "row:"
LARGE_PLANES = "u:", "new:", "old:", "static:", "coefficient:", "divisor:"
CONSTANT = "constant:"
LITERALS = 0.0, 1.0, -1.0, 0.5

# Positions in the frame of integers through which a program is called.
ROWS, COLUMNS, SCALARS, CONSTANTS, RESULTS, FIRST_PLANE = range(6)


def flag(flags: Expr, bits: int) -> Expr:
    """Whether any of the bits is set in a load from the FLAGS plane."""
    return node("flag", (flags,), bits)


@dataclass(frozen=True)
class Pass:
    """Stores, and reductions over the block. `extent` widens the block as in `Box.reach`.

    A pass that reaches n rows further runs n rows ahead, so later passes find its results in a ring of two rows.
    """

    stores: Mapping[str, Expr] = field(default_factory=dict)
    maxima: Mapping[str, Expr] = field(default_factory=dict)
    sums: Mapping[str, Expr] = field(default_factory=dict)
    extent: Box = HERE

    @property
    def formulas(self) -> list[Expr]:
        return [*self.stores.values(), *self.maxima.values(), *self.sums.values()]

    @property
    def planes(self) -> set[str]:
        return {*self.stores, *(entry.value[0] for entry in walk(*self.formulas) if entry.op == "load")}


class Program:
    """Passes whose numbers are arguments, so that a change of parameter needs no compiling."""

    def __init__(self, passes: list[Pass], scalars: tuple[str, ...] = ()) -> None:
        """`scalars` are the names that the formulas may use, in the order in which values will be given."""
        self.scalars = scalars
        self.row_taps: dict[str, int] = {}
        self.constants: dict[float, int] = {}
        self.passes = [
            replace(part, stores=self._lift(part.stores), maxima=self._lift(part.maxima), sums=self._lift(part.sums))
            for part in passes
            if part.formulas
        ]
        self.results = [label for part in self.passes for label in (*part.maxima, *part.sums)]
        self.planes: dict[str, Box] = {}
        for plane, offsets in self._accesses():
            self.planes[plane] = hull(offsets, self.planes.get(plane, offsets))

    def interpolating(self, row_taps: Mapping[str, int]) -> "Program":
        """The same program, for some planes that are given as `library.Interpolated` with so many taps."""
        changed = copy.copy(self)
        changed.row_taps = {plane: taps for plane, taps in row_taps.items() if plane in self.planes}
        return changed

    def _accesses(self) -> Iterator[tuple[str, Box]]:
        for part in self.passes:
            loads = [entry.value for entry in walk(*part.formulas) if entry.op == "load"]
            for plane, di, dj in [*loads, *((plane, 0, 0) for plane in part.stores)]:
                yield plane, part.extent.shift(di, dj)

    def streams(self, part: Pass) -> list[str]:
        """The planes that this pass is the first to touch, and that are worth fetching ahead of it."""
        earlier = self.passes[: next(index for index, other in enumerate(self.passes) if other is part)]
        touched = set().union(*(other.planes for other in earlier))
        return sorted(plane for plane in part.planes - touched if plane.startswith(LARGE_PLANES))

    def _lift(self, formulas: Mapping[str, Expr]) -> dict[str, Expr]:
        def argument(constant: Expr) -> Expr:
            return name(f"{CONSTANT}{self.constants.setdefault(constant.value, len(self.constants))}")

        return {
            label: rewrite(formula, lambda e: e.is_number and e.value not in LITERALS, argument)
            for label, formula in formulas.items()
        }

    @property
    def text(self) -> str:
        """Everything that the machine code depends on."""
        lines = [repr((self.scalars, list(self.planes), self.row_taps))]
        for part in self.passes:
            order = {entry: index for index, entry in enumerate(walk(*part.formulas))}
            lines += [f"{entry.op} {entry.value} {[order[arg] for arg in entry.args]}" for entry in order]
            results = [order[formula] for formula in part.formulas]
            lines.append(repr((list(part.stores), len(part.maxima), len(part.sums), results, part.extent)))
        return "\n".join(lines)
