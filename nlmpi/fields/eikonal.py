"""Distances round obstacles, on all ranks at once: each settles its tile, then they trade edges, until none changes."""

from collections.abc import Sequence

import numpy as np

from nlmpi.box import Patch, around
from nlmpi.errors import CaseError
from nlmpi.fields.shortcuts import Shortcuts
from nlmpi.parallel.exchange import Exchange
from nlmpi.schemes.cells import CLOSED
from nlmpi.tile.tile import Tile

MOST_ROUNDS = 100_000
# Cells are taken in the order of their distances, to within the cheapest step over this.
BUCKETS_A_STEP = 16
BUCKETS = 1 << 14


class Eikonal:
    """Solves |grad distance| = cost in place. Cells whose `cost` is 0 keep their values."""

    def __init__(self, tile: Tile, distance: Patch, cost: Patch, shortcuts: Shortcuts | None) -> None:
        """Collective. Both patches cover the tile and a ring of cells around it."""
        self.tile = tile
        self._distance = distance
        self._cost = cost
        self._shortcuts = shortcuts
        ring = around(1, 2)
        box, boxes = tile.box.reach(ring), [one.reach(ring) for one in tile.layout.tiles]
        self._exchange = Exchange(tile.team, tile.layout.tiles, boxes, tile.grid.periods, distance, distance)
        self._is_alone = tile.team.size == 1 and not any(tile.grid.periodic) and not shortcuts
        # Without cut cells a goal may lie inside a wall, and the solid cells are enough to bar the way.
        closed = np.array(CLOSED) * tile.geometry.is_cut
        links = np.zeros((box.size + BUCKETS, 2), np.int64)
        self._is_first = np.zeros(1, np.int64)
        bound = shortcuts.bound if shortcuts else Patch.zeros(box)
        seeds = shortcuts.seeds if shortcuts else np.zeros((0, 2), np.int64)
        cells = distance[box], cost[box], bound[box], seeds, tile.flags[box], closed, np.array(tile.grid.spacing)
        self._settle = tile.workspace.loop("eikonal.settle").bind(*cells, links, BUCKETS_A_STEP, self._is_first)

    def __call__(self, is_closed: Sequence[bool]) -> None:
        """Collective: solve for the distance. On entry it is 0 at the goal, and only there.

        `is_closed` has an entry for each of the route's closures.
        """
        shortcuts = self._shortcuts
        if not shortcuts:
            return self._settle_all()
        shortcuts.close(is_closed)
        self._settle_all()
        if shortcuts.deter_turning_back(self._distance):
            self._settle_all()
        return shortcuts.note_wanted(self._distance, self._cost)

    def _settle_all(self) -> None:
        np.copyto(self._distance.array, np.inf, where=self._distance.array != 0)
        for count in range(MOST_ROUNDS):
            self._exchange()
            if self._shortcuts:
                self._shortcuts.tighten(self._distance, self._cost)
            self._is_first[0] = not count
            if not any(self.tile.team.gather(bool(self._settle()))) or self._is_alone:
                return
        raise CaseError(f"the routes have not settled after {MOST_ROUNDS} rounds")
