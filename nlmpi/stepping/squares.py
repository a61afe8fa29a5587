"""The zones of local steps are made of squares of a lattice that does not depend on the tiles."""

import math
from collections.abc import Sequence

import numpy as np

from nlmpi.box import Array, Box, hull
from nlmpi.case.grid import Grid

# A square's rate is worked out in Python, so there are not many.
LEAST_SIDE = 16
MOST_SQUARES = 512
# Zones must save this factor of the work.
LEAST_GAIN = 2
MOST_SHORT_STEPS = 64
# However few cells they move, a step and a short step cost as much as so many more.
STEP_CELLS = 500
SHORT_STEP_CELLS = 100
# By how much the calm zone's rate may rise before the zones are chosen anew.
HEADROOM = 1.2


class Squares:
    """A set of squares is a mask of their `shape`."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.side = LEAST_SIDE
        while math.prod(self.shape) > MOST_SQUARES:
            self.side += self.side // 4
        self.boxes = list(grid.box.split(self.side, self.side))
        self.cells = np.reshape([box.size for box in self.boxes], self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        return -(-self.grid.cells[1] // self.side), -(-self.grid.cells[0] // self.side)

    def mask(self, indices: Sequence[int]) -> Array:
        """The set of the squares that have these places in `boxes`."""
        return np.isin(np.arange(len(self.boxes)), indices).reshape(self.shape)

    def widened(self, chosen: Array, cells: int = LEAST_SIDE) -> Array:
        """The chosen squares, and all that lie within so many cells of them."""
        for axis in self.grid.axes:
            # The last square may be short, and does not count as a way across a periodic side.
            steps = -(-cells // self.side) + (self.grid.periodic[axis] and self.grid.cells[axis] % self.side > 0)
            count = self.shape[1 - axis]
            near = np.arange(count) + np.arange(-steps, steps + 1)[:, None]
            near = near % count if self.grid.periodic[axis] else near.clip(0, count - 1)
            chosen = np.asarray(chosen.take(near, 1 - axis).any(axis=1 - axis))
        return chosen

    def within(self, chosen: Array, box: Box) -> Box:
        """The least box around the chosen squares' cells in a box."""
        return hull(*(self.boxes[index].overlap(box) for index in np.flatnonzero(chosen)))


def quickest_zones(
    squares: Squares, rates: Array, stiff_anyway: Array, common_step: float
) -> tuple[Array, float] | None:
    """The stiff squares and the calm zone's rate that need the least work in a unit of time.

    None if that saves too little over the `common_step` for all cells.
    """
    highest = rates.max()
    if not 0 < highest < np.inf:
        return None
    cells_in_use = squares.cells[rates > 0].sum() + STEP_CELLS
    options = []
    for calm_rate in np.unique(rates.clip(highest / MOST_SHORT_STEPS)).tolist():
        stiff = squares.widened(stiff_anyway | (rates > calm_rate))
        stiff_work = LEAST_GAIN * highest * (squares.cells[stiff].sum() + SHORT_STEP_CELLS) if stiff.any() else 0
        options.append((HEADROOM * calm_rate * cells_in_use + stiff_work, calm_rate, stiff))
    work, calm_rate, stiff = min(options, key=lambda option: option[0])
    return (stiff, HEADROOM * calm_rate) if LEAST_GAIN * work * common_step < cells_in_use else None
