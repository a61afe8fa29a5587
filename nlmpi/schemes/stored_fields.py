"""A field that is stored at the cells' centres: its value and its gradient at any place, as formulas of planes."""

import math
from collections.abc import Sequence

from nlmpi.case.grid import FACES, Grid, Place
from nlmpi.formula.expr import Expr, Operand, maximum, minimum, shift, where
from nlmpi.schemes.cells import cell_width


def field_at(cells: Expr, gradient: int | None, place: Place, grid: Grid, closed: Sequence[Expr] | None) -> Expr:
    """`cells` reads the field. A route comes with `closed`: for each axis, whether a cell's low face bars the way."""
    if place is Place.CENTRE:
        return _at_centre(cells, gradient, grid, closed)
    normal = FACES.index(place)
    if gradient == normal:
        return _finite_or(cells - shift(cells, normal, -1), 0) / cell_width(grid, normal)
    high = _at_centre(cells, gradient, grid, closed)
    low = shift(high, normal, -1)
    return _finite_or((low + high) / 2, minimum(low, high))


def _at_centre(cells: Expr, gradient: int | None, grid: Grid, closed: Sequence[Expr] | None) -> Expr:
    if gradient is None:
        return cells
    step, below, above = cell_width(grid, gradient), shift(cells, gradient, -1), shift(cells, gradient, 1)
    if closed is None:
        return (above - below) / (2 * step)
    below, above = (
        where(closed[gradient], math.inf, below),
        where(shift(closed[gradient], gradient, 1), math.inf, above),
    )
    # A distance has ridges, so its slope is the one towards the nearer neighbour.
    drop = maximum(_finite_or(cells - minimum(below, above), 0), 0)
    return where(below <= above, drop, -drop) / step


def _finite_or(value: Expr, otherwise: Operand) -> Expr:
    return where(abs(value) < math.inf, value, otherwise)
