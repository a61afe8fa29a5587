"""The cells around a tile on which a stored field is needed too."""

from nlmpi.box import Box, Patch
from nlmpi.parallel.exchange import Exchange
from nlmpi.tile.tile import Tile, along_edge, beyond


class Rim:
    """Calling it fills them, on all ranks together. Beyond a side that is not periodic, they repeat the edge."""

    def __init__(self, tile: Tile, boxes: list[Box], cells: Patch) -> None:
        """`boxes` has each rank's tile with its rim."""
        self.tile = tile
        self.cells = cells
        self._exchange = Exchange(tile.team, tile.layout.tiles, boxes, tile.grid.periods, cells, cells)

    def __call__(self) -> None:
        cells, grid = self.cells, self.tile.grid
        self._exchange()
        for side in range(2 * grid.dimensions):
            ghosts = beyond(self.tile.case, cells.box, side)
            if ghosts.size and not grid.periodic[side // 2]:
                cells[ghosts] = cells[along_edge(grid, ghosts, side)]
