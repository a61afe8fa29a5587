"""For `output.mean_over`: the mean of each density over the floor in a square window about each cell.

A window gathers along its middle column, and from there along each row, as far as the first closed face. So it takes in
nothing from behind a wall, or from another storey. The order of its sums does not depend on the tiles.
"""

import functools
import math

import numpy as np

from nlmpi.box import Array, Box, Patch
from nlmpi.case.spec import Case
from nlmpi.formula.expr import ZERO, Expr, adjustable, load, name, where
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program, flag
from nlmpi.parallel.exchange import Exchange
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.runtime.context import RunContext
from nlmpi.schemes.cells import CLOSED, FLAGS, LOST_VOLUME, SOLID, state, state_plane

# A window with less floor than this share of it counts as having so much, and the rest as empty.
LEAST_FLOOR = 0.5
# Means are taken once in so many steps for each cell of a window's side. Wide windows cost more, and change slowly.
STEPS_A_CELL = 4
# A density's mass in each cell, which is then replaced by its mean; sums along rows; one over the floor in each
# window; and the sum of the means of the densities so far.
PLANES = OWN, ROWS, SCALE, TOTAL = [Plane("mean", (index,), Storage.TILE) for index in range(4)]


def window_sides(case: Case) -> list[float]:
    """In cells, along x and y. None is less than one cell."""
    grid = case.grid
    return [max(round(case.output.mean_over / grid.spacing[axis], 9), 1) if axis in grid.axes else 1 for axis in (0, 1)]


def steps_between_means(case: Case) -> int:
    return math.ceil(STEPS_A_CELL * max(window_sides(case)))


def scratch_for_means(case: Case) -> CellArray:
    return CellArray("means", (), scratch_layers=len(PLANES), rim=_reach(max(window_sides(case))))


def _reach(side: float) -> int:
    """How many cells a window touches on either side of its middle one."""
    return math.ceil((side - 1) / 2)


def _gathered(plane: Plane, axis: int, side: float) -> Expr:
    """The sum of a plane over `side` cells along an axis, up to the first closed face each way."""
    result, reach = load(plane), _reach(side)
    for way in -1, 1:
        beyond = ZERO
        for distance in range(reach, 0, -1):
            # A cell's flags tell of its low face.
            cell, face = ((0, k) if axis else (k, 0) for k in (way * distance, way * distance + (way < 0)))
            share = adjustable((side + 1) / 2 - reach, "share of the last cell") if distance == reach else 1
            beyond = where(flag(load(FLAGS, *face), CLOSED[axis]), 0, share * load(plane, *cell) + beyond)
        result += beyond
    return result


class FloorMeans:
    """Works out the means of one density after another.

    After the calls of density k, `own` has its means and `total` the sum of those so far. `highest[k]` then has the
    greatest of each on this tile.
    """

    def __init__(self, run: RunContext) -> None:
        """Collective."""
        self._run = run
        tile, layers, sides = run.tile, run.state.arrays["means"], window_sides(run.case)
        self._planes = {plane: layers.layer(index) for index, plane in enumerate(PLANES)}
        self.own, self.total = self._planes[OWN], self._planes[TOTAL]
        self.highest = np.zeros((len(run.case.own_names), 2))
        # The step after which `total` was last worked out in Python.
        self.step = -1
        with run.team.together():
            self._planes[FLAGS] = flags = Patch.zeros(layers.box, dtype=np.uint8)
        flags[tile.box] = tile.flags[tile.box]
        across, down = map(_reach, sides)
        windows = [box.reach(Box(-across, across + 1, -down, down + 1)) for box in tile.layout.tiles]
        Exchange(run.team, tile.layout.tiles, windows, tile.grid.periods, flags, flags)()
        self._exchange = Exchange(run.team, tile.layout.tiles, windows, tile.grid.periods, self.own, self.own)

        kernel, is_first = tile.workspace.library.kernel, name("is_first")
        volume = 1 - load(LOST_VOLUME) if LOST_VOLUME in tile.tables else 1
        self._weighing = kernel(Program([Pass({OWN: volume * state(0)})]))
        along_rows = kernel(Program([Pass({ROWS: _gathered(OWN, 0, sides[0])})]))
        self._along_rows = along_rows.bind(tile.box.reach(Box(0, 1, -down, down + 1)), self._planes)
        mean = load(SCALE) * _gathered(ROWS, 1, sides[1])
        results = {OWN: mean, TOTAL: where(is_first > 0, 0, load(TOTAL)) + mean}
        along_columns = kernel(Program([Pass(results, {"own": mean, "total": results[TOTAL]})], (is_first.value,)))
        self._along_columns = [
            along_columns.bind(tile.box, self._planes, np.array([float(k == 0)]), highest)
            for k, highest in enumerate(self.highest)
        ]
        self._find_scale(LEAST_FLOOR * math.prod(sides))
        self.calls = functools.cache(self._bind)

    def _find_scale(self, least_floor: float) -> None:
        """The floor in each window is the sum of a density of 1."""
        tile, scale = self._run.tile, self._planes[SCALE]
        for band in tile.box.bands():
            self.own[band] = scale[band] = tile.flags[band] & SOLID == 0
        for call in self._calls_on(self.own, 0, in_burst=False):
            call()
        for band in tile.box.bands():
            scale[band] /= np.maximum(self.own[band], least_floor)

    def _bind(self, buffer: Buffer, k: int, in_burst: bool) -> list[Call]:
        """The calls for density k of a buffer, which are collective."""
        return self._calls_on(self._run.tile.buffers[buffer].layer(k), k, in_burst)

    def _calls_on(self, density: Patch, k: int, in_burst: bool) -> list[Call]:
        tile = self._run.tile
        weighing = self._weighing.bind(tile.box, tile.tables | {OWN: self.own, state_plane(0): density})
        # A burst has one rank, so its only neighbours are across periodic sides.
        filling = [tile.workspace.copy_cells(*pair) for pair in self._exchange.own] if in_burst else [self._exchange]
        return [weighing, *filling, self._along_rows, self._along_columns[k]]

    def present_total(self) -> Array:
        """Collective: the mean of the present total density, on this tile."""
        run = self._run
        if self.step != run.clock.step:
            for k in range(len(self.highest)):
                for call in self.calls(run.tile.current, k, False):
                    call()
            self.step = run.clock.step
        return self.total[run.tile.box]
