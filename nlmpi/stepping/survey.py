"""The stable step place by place. The places are the squares of a lattice that does not depend on the tiles."""

import functools
import math
from collections.abc import Iterable
from itertools import chain

import numpy as np

from nlmpi.box import Array, Box, hull
from nlmpi.case.grid import Grid
from nlmpi.numerics.integrators import EULER
from nlmpi.stepping.control import prefers_heun
from nlmpi.stepping.trials import Trials

# A square's rate is worked out in Python, so there are not many.
LEAST_SIDE, MOST_SQUARES = 16, 512


class Squares:
    """A set of squares is a mask of their `shape`."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.side = grid, LEAST_SIDE
        while math.prod(self.shape) > MOST_SQUARES:
            self.side += self.side // 4
        self.boxes = list(grid.box.split(self.side, self.side))
        self.cells = np.reshape([box.size for box in self.boxes], self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        return -(-self.grid.cells[1] // self.side), -(-self.grid.cells[0] // self.side)

    def widened(self, chosen: Array, cells: int = LEAST_SIDE) -> Array:
        """With all the squares that lie within so many cells."""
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


class Survey:
    """Measures the state in some squares by a step of no length. Its methods are collective."""

    def __init__(self, trials: Trials, squares: Squares) -> None:
        self.trials, self.sweeps, self.squares = trials, trials.sweeps, squares
        self._parts = [
            [(index, part) for index, block in enumerate(self.sweeps.blocks) if (part := square.overlap(block)).size]
            for square in squares.boxes
        ]
        self._calls = functools.cache(self.sweeps.bind_measuring)

    def rates(self, time: float, buffer: int, spare: int) -> Array:
        """For each square; 0 where it is empty. The `spare` buffer is written over."""
        maxima = self._maxima(time, buffer, spare, [[index] for index in range(len(self._parts))])
        distinct, positions = np.unique(maxima, axis=0, return_inverse=True)
        return np.array(list(map(self._rate, distinct)))[positions].reshape(self.squares.shape)

    def highest_rate(self, time: float, buffer: int, spare: int, chosen: Array) -> float:
        return self._rate(self._maxima(time, buffer, spare, [np.flatnonzero(chosen)])[0])

    def _maxima(self, time: float, buffer: int, spare: int, sets: list[Iterable[int]]) -> Array:
        """A row for each set of squares."""
        sweeps = self.sweeps
        sweeps.set_stage(EULER, 0, time, 0.0)
        sweeps.prepare(buffer)
        maxima = np.full((len(sets), len(sweeps.complete.labels)), -np.inf)
        for row, squares in zip(maxima, sets):
            for index, box in chain.from_iterable(self._parts[square] for square in squares):
                sweeps.run(*self._calls(index, box, buffer, spare))
                np.fmax(row, sweeps.complete.maxima_of(index), out=row)
        return sweeps.tile.team.maximum(maxima)

    def _rate(self, maxima: Array) -> float:
        """That of the method which the automatic step would choose."""
        measured = self.trials.of_state(dict(zip(self.sweeps.complete.labels, maxima.tolist())), is_local=True)
        euler, heun = self.trials.bound.assess(measured).rate
        is_empty = not np.any(measured.intervals)
        # Steps are to each other as the rates are the other way round.
        takes_heun = prefers_heun(self.sweeps.equation.integrator, euler=heun, heun=euler)
        return 0.0 if is_empty else heun if takes_heun else euler
