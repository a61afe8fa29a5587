"""The function `at`: a formula's value at a point, from the polynomial through the nearest cell centres."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array, Box, Patch, allocate
from nlmpi.formula.expr import Expr, where
from nlmpi.formula.planes import Plane
from nlmpi.native.library import Call
from nlmpi.native.program import Pass
from nlmpi.numerics.lagrange import lagrange_weights
from nlmpi.planning.buffers import Buffer
from nlmpi.schemes.cells import SOLID, flagged
from nlmpi.stepping.cell_formulas import CellFormulas
from nlmpi.stepping.sweeper import Sweeper

VALUE, IS_FLUID = Plane("at a point"), Plane("is fluid")
STENCILS_KEPT = 16


class _Line(NamedTuple):
    """Along one axis: the first cell of a stencil, how many it has, and the point's offset from the first centre."""

    first: int
    cells: int
    offset: float


class PointValue:
    """Calling it is collective. A point beyond a side that is not periodic counts as on that side."""

    def __init__(self, sweeper: Sweeper, formula: Expr) -> None:
        self._tile = sweeper.tile
        self._order = order = sweeper.equation.scheme.order
        self._cells_across = order + order % 2
        stores = {VALUE: where(flagged(SOLID), 0, formula), IS_FLUID: where(flagged(SOLID), 0, 1)}
        self._formulas = CellFormulas(sweeper, Pass(stores))
        self._values = allocate((2, self._cells_across, self._cells_across))
        self._calls = functools.lru_cache(STENCILS_KEPT)(self._bind)

    def __call__(self, buffer: Buffer, time: float, point: Sequence[float]) -> float:
        if not all(map(math.isfinite, point)):
            return math.nan
        along_x, along_y = [*itertools.starmap(self._line, enumerate(point)), _Line(0, 1, 0.0)][:2]
        stencil = Box(along_x.first, along_x.first + along_x.cells, along_y.first, along_y.first + along_y.cells)
        self._values.fill(0)
        self._formulas.run(buffer, time, self._calls(buffer, stencil))
        # Each cell is one rank's, and the others add 0.
        values, is_fluid = self._tile.team.total(self._values[:, : stencil.height, : stencil.width].copy())
        if is_fluid.all():
            by_row, by_column = (lagrange_weights(range(line.cells), line.offset) for line in (along_y, along_x))
            weights = np.outer(by_row, by_column)
            return float((weights * values).sum())
        # Beside a wall, the nearest fluid cells share all the weight.
        weights = np.outer(*map(_linear_weights, (along_y, along_x))) * is_fluid
        return float((weights * values).sum() / weights.sum()) if weights.any() else 0.0

    def _line(self, axis: int, coordinate: float) -> _Line:
        grid = self._tile.grid
        cells = grid.cells[axis]
        position = (coordinate - grid.low[axis]) / grid.spacing[axis] - 0.5
        if grid.periodic[axis]:
            position %= cells
            first = math.floor(position) + 1 - self._cells_across // 2
            return _Line(first, self._cells_across, position - first)
        # At first order the value stays between those of the cells.
        beyond_centres = 0.5 if self._order > 1 else 0.0
        position = min(max(position, -beyond_centres), cells - 1 + beyond_centres)
        count = min(self._cells_across, cells)
        first = min(max(math.floor(position) + 1 - count // 2, 0), cells - count)
        return _Line(first, count, position - first)

    def _bind(self, buffer: Buffer, stencil: Box) -> list[Call]:
        """The calls for the cells of a stencil that this rank owns. Across a periodic side, those are images."""
        calls = []
        images = (
            range(low // n * n, high, n) for (low, high), n in zip(map(stencil.span, (0, 1)), self._tile.grid.cells)
        )
        for di, dj in itertools.product(*images):
            values = Patch.on(self._values, stencil.shift(-di, -dj))
            for box in self._formulas.boxes:
                if (part := box.overlap(values.box)).size:
                    calls += self._formulas.bind(buffer, part, {VALUE: values.layer(0), IS_FLUID: values.layer(1)})
        return calls


def _linear_weights(line: _Line) -> Array:
    return np.maximum(1 - abs(np.arange(line.cells) - line.offset), 0)
