"""Filling the cells around a tile: from other ranks, then beyond the sides along x, then along y."""

import functools

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.formula.expr import Expr, evaluate
from nlmpi.native.library import Call
from nlmpi.parallel.exchange import Exchange
from nlmpi.planning.buffers import Buffer
from nlmpi.tile.tile import Tile, along_edge, beyond


class Halo:
    """Fills the cells around one buffer's tile. Work that needs none of them may go between `start` and `finish`."""

    def __init__(self, tile: Tile, buffer: Buffer, halos: list[Box]) -> None:
        """`halos` has each rank's tile with the cells to be filled."""
        case, grid, state, box = tile.case, tile.grid, tile.buffers[buffer], halos[tile.team.rank]
        self.exchange = Exchange(tile.team, tile.layout.tiles, halos, grid.periods, state, state)
        self.time = 0.0
        self.fills: list[Call] = []
        for side, boundary in enumerate(case.boundaries):
            ghosts, axis = beyond(case, box, side), side // 2
            # The corners are the bottom's and the top's to fill. Cells beyond a wall keep their zeros.
            if axis == 0 and not grid.periodic[1]:
                ghosts = ghosts.overlap(ghosts.with_span(1, 0, grid.cells[1]))
            if ghosts.size and boundary.kind == "outflow":
                self.fills.append(functools.partial(np.copyto, state[ghosts], state[along_edge(grid, ghosts, side)]))
            for cells, value in zip(state[ghosts], boundary.values if ghosts.size else ()):
                fill = functools.partial(self._fill, cells, value, grid.coordinates(ghosts))
                self.fills.append(fill) if "t" in value.names else fill()

        # Blocks that read only these cells need not wait for the other ranks.
        walls = [boundary.is_closed for boundary in case.boundaries] + [True, True]
        edges = zip(tile.box, grid.box, box, walls)
        self.ready = Box(*(far if wall and edge == end else edge for edge, end, far, wall in edges))

    def _fill(self, cells: Array, value: Expr, coordinates: dict[str, Array]) -> None:
        cells[...] = evaluate(value, {"t": self.time, **coordinates})

    def start(self, time: float) -> None:
        self.time = time
        self.exchange.start()

    def finish(self) -> None:
        self.exchange.finish()
        for fill in self.fills:
            fill()

    def fill(self, time: float) -> None:
        self.start(time)
        self.finish()
