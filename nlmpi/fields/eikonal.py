"""Distances round obstacles, on all ranks at once: each settles its tile, then they trade edges, until none changes."""

import numpy as np

from nlmpi.box import Patch, around
from nlmpi.errors import CaseError
from nlmpi.parallel.exchange import Exchange
from nlmpi.schemes.cells import CLOSED
from nlmpi.tile.tile import Tile

MOST_ROUNDS = 100_000
# Cells are taken in the order of their distances, to within the cheapest step over this.
BUCKETS_A_STEP = 16
BUCKETS = 1 << 14


class Eikonal:
    """Solves |grad distance| = cost in place. Cells whose `cost` is 0 keep their values."""

    def __init__(self, tile: Tile, distance: Patch, cost: Patch) -> None:
        """Collective. Both patches cover the tile and a ring of cells around it."""
        self.tile = tile
        ring = around(1, 2)
        box, boxes = tile.box.reach(ring), [one.reach(ring) for one in tile.layout.tiles]
        self._exchange = Exchange(tile.team, tile.layout.tiles, boxes, tile.grid.periods, distance, distance)
        self._is_alone = tile.team.size == 1 and not any(tile.grid.periodic)
        # Without cut cells a goal may lie inside a wall, and the solid cells are enough to bar the way.
        closed = np.array(CLOSED) * tile.geometry.is_cut
        links = np.zeros((box.size + BUCKETS, 2), np.int64)
        self._is_first = np.zeros(1, np.int64)
        cells = distance[box], cost[box], tile.flags[box], closed, np.array(tile.grid.spacing)
        self._settle = tile.workspace.loop("eikonal.settle").bind(*cells, links, BUCKETS_A_STEP, self._is_first)

    def __call__(self) -> None:
        """Collective: solve for the distance. On entry it is 0 at the goal, and infinite elsewhere."""
        for count in range(MOST_ROUNDS):
            self._exchange()
            self._is_first[0] = not count
            if not any(self.tile.team.gather(bool(self._settle()))) or self._is_alone:
                return
        raise CaseError(f"the routes have not settled after {MOST_ROUNDS} rounds")
