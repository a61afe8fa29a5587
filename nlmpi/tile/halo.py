"""Filling the cells around a tile: from other ranks, then beyond the sides along x, then along y."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from nlmpi.box import Array, Box, Patch
from nlmpi.case.spec import Boundary
from nlmpi.formula.expr import Expr, evaluate
from nlmpi.formula.variables import with_names
from nlmpi.parallel.exchange import Exchange
from nlmpi.tile.tile import Tile, along_edge, beyond


class Copy(NamedTuple):
    """Ghost cells of all densities that repeat other cells."""

    target: Array
    source: Array

    def fill(self, time: float) -> None:
        self.target[...] = self.source


class GivenValue(NamedTuple):
    """The ghost cells of one density in a box, and the formula that gives their values."""

    cells: Array
    box: Box
    value: Expr
    coordinates: dict[str, Array]
    variables: Mapping[str, float]

    def at(self, time: Array | float) -> Array:
        values: Array = evaluate(self.value, {"t": time, **self.coordinates, **self.variables})
        return values

    def fill(self, time: float) -> None:
        self.cells[...] = self.at(time)


class Halo:
    """Fills the cells around one buffer's tile. Work that needs none of them may go between `start` and `finish`."""

    def __init__(self, tile: Tile, state: Patch, halos: list[Box], sides: Sequence[Boundary] = ()) -> None:
        """`halos` has each rank's tile with the cells to be filled. A `state` that is no buffer has its own `sides`."""
        case, grid, box = tile.case, tile.grid, halos[tile.team.rank]
        self.exchange = Exchange(tile.team, tile.layout.tiles, halos, grid.periods, state, state)
        self.time = 0.0
        self.fills: list[Copy | GivenValue] = []
        for side, boundary in enumerate(sides or case.boundaries):
            ghosts, axis = beyond(case, box, side), side // 2
            # The corners are the bottom's and the top's to fill. Cells beyond a wall keep their zeros.
            if axis == 0 and not grid.periodic[1]:
                ghosts = ghosts.overlap(ghosts.with_span(1, 0, grid.cells[1]))
            if ghosts.size and boundary.kind == "outflow":
                self.fills.append(Copy(state[ghosts], state[along_edge(grid, ghosts, side)]))
            for cells, value in zip(state[ghosts], boundary.values if ghosts.size else ()):
                given = GivenValue(cells, ghosts, with_names(value), grid.coordinates(ghosts), tile.variables)
                if "t" in value.names:
                    self.fills.append(given)
                else:
                    given.fill(0.0)

        # Blocks that read only these cells need not wait for the other ranks.
        walls = [boundary.is_closed for boundary in case.boundaries] + [True, True]
        edges = zip(tile.box, grid.box, box, walls)
        self.ready = Box(*(far if wall and edge == end else edge for edge, end, far, wall in edges))

    def start(self, time: float) -> None:
        self.time = time
        self.exchange.start()

    def finish(self) -> None:
        self.exchange.finish()
        for ghosts in self.fills:
            ghosts.fill(self.time)

    def fill(self, time: float) -> None:
        self.start(time)
        self.finish()
