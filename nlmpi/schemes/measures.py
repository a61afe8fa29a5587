"""The maxima over the grid from which the stable step follows. Terms ask for them, and a stage takes them.

Only maxima are used, never sums: they are exact, so the step does not depend on how the grid is cut into tiles.
"""

import enum
import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nlmpi.box import HERE, Box
from nlmpi.case.spec import Interval
from nlmpi.formula.expr import ZERO, Expr, apply, load, maximum, minimum, name, shift, substitute, total, where
from nlmpi.formula.planes import Plane
from nlmpi.native.program import Pass, rarely
from nlmpi.schemes.cells import (
    BEYOND,
    CUT,
    FED,
    LOST_APERTURE,
    LOST_VOLUME,
    RESTING,
    SOLID,
    face_flagged,
    flagged,
    is_closed,
    state,
)

# Ranges are rounded outwards to so many steps an octave, so that what follows from them can be kept.
STEPS_AN_OCTAVE = 32


class Detail(enum.IntEnum):
    """How much a stage measures."""

    NONE = 0
    # What keeps this very step monotone.
    SPEEDS = 1
    # Also the feedback through the nonlocal terms, which costs most and takes many steps to do harm.
    ALL = 2


# Stands for whether a cell counts, until a pass is written.
IN_USE = name("in use")


class Maximum(NamedTuple):
    """Stands for the largest value of a formula over a block widened by `extent`."""

    formula: Expr
    extent: Box = HERE


class Range(NamedTuple):
    """Stands for the least and the largest value of a formula."""

    negated: Maximum
    plain: Maximum


class Measures:
    """Collects what the terms ask for. Cells far from any mass do not count: nothing moves there.

    `data` has the range of each density's initial and boundary values. `passes_ghosts` says whether the passes
    over the faces also cover some that lie between ghost cells.
    """

    def __init__(
        self, data: list[Interval], directions: list[tuple[int, ...]], passes_ghosts: bool, is_cut: bool
    ) -> None:
        self._is_cut = is_cut
        self.data = data
        self.directions = directions
        self._passes_ghosts = passes_ghosts
        self._wanted: dict[Maximum, Detail] = {}
        self._kept: dict[Maximum, Plane] = {}
        self._occupied = apply("ne", total(abs(state(k)) for k in range(len(data))), 0) | flagged(FED)

    def _near(self, test: Expr) -> Expr:
        """The choice must not depend on blocks, or the step would depend on the tiles."""
        for axes in self.directions:
            neighbours = (shift(test, axis, cells) for axis in axes for cells in (-1, 1))
            test = functools.reduce(Expr.__or__, neighbours, test)
        return test

    def everywhere(self, formula: Expr, axis: int | None = None, detail: Detail = Detail.SPEEDS) -> Maximum:
        """Ask for a formula's maximum over all cells, or all faces along an axis."""
        wanted = Maximum(formula, HERE if axis is None else faces(axis))
        if not formula.is_number:
            self._wanted[wanted] = min(detail, self._wanted.get(wanted, detail))
        return wanted

    def largest(self, formula: Expr, axis: int | None = None, detail: Detail = Detail.SPEEDS) -> Maximum:
        """Ask for a formula's maximum over the cells in use, or their open faces along an axis."""
        if formula.is_number:
            return Maximum(formula)
        in_use = IN_USE
        if axis is not None:
            in_use = (self._occupied | shift(self._occupied, axis, -1)) & ~is_closed(axis)
            if self._passes_ghosts:
                in_use &= ~(flagged(BEYOND) & shift(flagged(BEYOND), axis, -1))
        return self.everywhere(where(in_use, formula, -math.inf), axis, detail)

    def range_of(self, formulas: Sequence[Expr], axis: int, detail: Detail = Detail.SPEEDS) -> Range:
        """Ask for the range of several formulas together."""
        return Range(self.largest(-minimum(*formulas), axis, detail), self.largest(maximum(*formulas), axis, detail))

    def on_open_faces(self, formula: Expr, axis: int) -> Expr:
        """The formula at a cell's low face, or 0 if that is closed. Cells read it back, and do not compute it twice."""
        if formula is ZERO:
            return ZERO
        if self._is_cut:
            # No group empties sooner than a whole cell, and a narrow opening empties it more slowly still.
            volume = 1 - maximum(load(LOST_VOLUME), shift(load(LOST_VOLUME), axis, -1))
            narrowed = formula * minimum((1 - load(LOST_APERTURE[axis])) / volume, 1)
            formula = rarely(face_flagged(axis, CUT), narrowed, formula)
        key = Maximum(where(is_closed(axis), 0, formula), faces(axis))
        return load(self._kept.setdefault(key, Plane("on faces", (len(self._kept),))))

    def pass_over(self, extent: Box, detail: Detail, in_use: Expr | None = None) -> Pass:
        """All that is to be done on the cells, or on `faces(axis)`. The faces must come first.

        Unless `in_use` says otherwise, the cells that count are those in or next to any mass.
        """
        stores = {plane: key.formula for key, plane in self._kept.items() if key.extent == extent}
        wanted = (key for key, needs in self._wanted.items() if key.extent == extent and needs <= detail)
        maxima: dict[Hashable, Expr] = {key: self.in_full(key, in_use) for key in wanted}
        return Pass(stores, maxima, extent=extent)

    def in_full(self, wanted: Maximum, in_use: Expr | None = None) -> Expr:
        """The formula of a maximum, as a pass can compute it."""
        near = self._near(self._occupied) & ~flagged(SOLID | RESTING) if in_use is None else in_use
        return substitute(wanted.formula, {IN_USE.value: near})


def faces(axis: int) -> Box:
    """The extent of a pass over all faces of a block along an axis."""
    return HERE.with_span(axis, 0, 2)


def rounded_up(value: float, steps_an_octave: int = STEPS_AN_OCTAVE) -> float:
    if not 0 < abs(value) < 1e300:
        return min(max(value, -1e300), 1e300)
    steps = math.copysign(1, value) * steps_an_octave * math.log2(abs(value))
    return math.copysign(2 ** (math.copysign(1, value) * math.ceil(steps - 1e-9) / steps_an_octave), value)


@dataclass(frozen=True)
class Measured:
    """The maxima on the whole grid, and for each density an interval that holds its values and 0."""

    maxima: Mapping[Hashable, float]
    intervals: tuple[Interval, ...] = ()
    detail: Detail = Detail.ALL

    def signed(self, maximum: Maximum) -> float:
        return float(maximum.formula.value) if maximum.formula.is_number else self.maxima[maximum]

    def __getitem__(self, maximum: Maximum) -> float:
        """A maximum's value, or 0 if it is lower or nothing is in use."""
        return max(self.signed(maximum), 0.0)

    def range(self, wanted: Range) -> Interval:
        """A measured range, rounded outwards."""
        low, high = -rounded_up(self.signed(wanted.negated)), rounded_up(self.signed(wanted.plain))
        return (low, high) if low <= high else (0.0, 0.0)
