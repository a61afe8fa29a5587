"""A program applies formulas to every cell of a block, in passes that advance together row by row."""

import copy
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from nlmpi.box import HERE, Box, hull
from nlmpi.formula.expr import Expr, name, node, walk
from nlmpi.formula.planes import Plane, Storage

Key = TypeVar("Key")

# Numbers that are compiled in, unless they are adjustable. All others are arguments.
LITERALS = 0.0, 1.0, -1.0, 0.5

# Positions in the frame of integers through which a program is called.
ROWS, COLUMNS, SCALARS, CONSTANTS, RESULTS, FIRST_PLANE = range(6)


def flag(flags: Expr, bits: int) -> Expr:
    """Whether any of the bits is set in a load from a plane of flags."""
    return node("flag", (flags,), bits)


def rarely(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    """As `where`, but a vector of cells computes `then` only if one of them needs it."""
    return node("rarely", (condition, then, otherwise))


@dataclass(frozen=True)
class Pass:
    """One loop over a block: values to store in planes, and maxima and sums to take, each under a label.

    `extent` widens the block as in `Box.reach`. A pass that reaches n rows further runs n rows ahead, so that
    later passes find what it stored among the last few rows.

    A vector of cells in which `needed` is 0 throughout stores zeros, and adds nothing to the maxima and sums. Where it
    is 0, no result may depend on whether that happened.
    """

    stores: Mapping[Plane, Expr] = field(default_factory=dict)
    maxima: Mapping[Hashable, Expr] = field(default_factory=dict)
    sums: Mapping[Hashable, Expr] = field(default_factory=dict)
    extent: Box = HERE
    needed: Expr | None = None

    @property
    def formulas(self) -> list[Expr]:
        condition = [] if self.needed is None else [self.needed]
        return [*self.stores.values(), *self.maxima.values(), *self.sums.values(), *condition]

    def mapped(self, change: Callable[[Expr], Expr]) -> "Pass":
        def changed(formulas: Mapping[Key, Expr]) -> dict[Key, Expr]:
            return {label: change(formula) for label, formula in formulas.items()}

        needed = None if self.needed is None else change(self.needed)
        return Pass(changed(self.stores), changed(self.maxima), changed(self.sums), self.extent, needed)

    def only_where(self, needed: Expr | None) -> "Pass":
        return replace(self, needed=needed) if self.formulas else self

    def joined(self, other: "Pass") -> "Pass":
        """One loop for both, over this pass's extent. What their formulas have in common is computed once."""
        return Pass(
            {**self.stores, **other.stores}, {**self.maxima, **other.maxima}, {**self.sums, **other.sums}, self.extent
        )

    @property
    def planes(self) -> set[Plane]:
        return set(self.stores).union(*(formula.planes for formula in self.formulas))


class Program:
    """Passes whose numbers are arguments, so that a change of parameter needs no compiling.

    `results` has the labels of its maxima and sums. `planes` has the offsets at which it touches each plane.
    """

    def __init__(self, passes: list[Pass], scalars: tuple[str, ...] = ()) -> None:
        """`scalars` are the names that the formulas may use, in the order in which values will be given."""
        self.scalars = scalars
        self.row_taps: dict[Plane, int] = {}
        self.constants: dict[Expr, int] = {}
        self.passes = [self._lifted(part) for part in passes if part.formulas]
        self.maxima = [label for part in self.passes for label in part.maxima]
        self.results = [*self.maxima, *(label for part in self.passes for label in part.sums)]
        self.planes: dict[Plane, Box] = {}
        self._accesses = list(self._find_accesses())
        for plane, offsets in self._accesses:
            self.planes[plane] = hull(offsets, self.planes.get(plane, offsets))

    @property
    def names(self) -> frozenset[str]:
        """The scalars that it reads."""
        return frozenset().union(*(formula.names for part in self.passes for formula in part.formulas))

    def interpolating(self, row_taps: Mapping[Plane, int]) -> "Program":
        """The same program, for some planes that are given as `library.Interpolated` with so many taps."""
        changed = copy.copy(self)
        changed.row_taps = {plane: taps for plane, taps in row_taps.items() if plane in self.planes}
        return changed

    def _find_accesses(self) -> Iterator[tuple[Plane, Box]]:
        for part in self.passes:
            loads = [entry.value for entry in walk(*part.formulas) if entry.op == "load"]
            for plane, di, dj in [*loads, *((plane, 0, 0) for plane in part.stores)]:
                yield plane, part.extent.shift(di, dj)

    def rows_alive(self, plane: Plane) -> int:
        """How many rows of a plane that the program stores must be kept until all passes have read them."""
        rows = [offsets.y1 for touched, offsets in self._accesses if touched == plane]
        return max(rows) - min(rows) + 1

    def streams(self, part: Pass) -> list[Plane]:
        """The planes that this pass is the first to touch, and that are worth fetching ahead of it."""
        earlier = self.passes[: next(index for index, other in enumerate(self.passes) if other is part)]
        touched = set().union(*(other.planes for other in earlier))
        return sorted(plane for plane in part.planes - touched if plane.storage is Storage.TILE)

    def _lifted(self, part: Pass) -> Pass:
        """With arguments in place of its numbers."""
        done: dict[Expr, Expr] = {}
        for entry in walk(*part.formulas):
            if entry.is_number and (entry.origin is not None or entry.value not in LITERALS):
                done[entry] = node("constant", value=self.constants.setdefault(entry, len(self.constants)))
            else:
                args = tuple([done[arg] for arg in entry.args])
                done[entry] = entry if args == entry.args else node(entry.op, args, entry.value)
        return part.mapped(done.__getitem__)

    @property
    def text(self) -> str:
        """Everything that the machine code depends on."""
        lines = [repr((list(self.planes), self.row_taps))]
        # A scalar goes by its position, since the name of a timetable changes with its rows.
        positions = {name(label): position for position, label in enumerate(self.scalars)}
        for part in self.passes:
            order = {entry: index for index, entry in enumerate(walk(*part.formulas))}
            for entry in order:
                lines.append(f"{entry.op} {positions.get(entry, entry.value)} {[order[arg] for arg in entry.args]}")
            results = [order[formula] for formula in part.formulas]
            lines.append(repr((list(part.stores), len(part.maxima), len(part.sums), results, part.extent)))
        return "\n".join(lines)
