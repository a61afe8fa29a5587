"""How a route passes through links, where it leaves the grid's own paths.

The way from a mouth is never longer than the way from the nearest cell at the link's other end, plus the link's own
cost. That sum is the mouth's `bound`. The eikonal solver takes it where it is less than what the neighbours give.
"""

import math
from collections.abc import Sequence

import numpy as np

from nlmpi.box import Array, Patch, around
from nlmpi.case.spec import RouteField
from nlmpi.geometry.lattice import left_normals
from nlmpi.geometry.mouths import Mouth
from nlmpi.tile.tile import Tile

# In lengths plus widths of the grid: the detour that a route takes rather than wait before what is closed.
LONGEST_DETOUR = 100
# People enter and leave a link anywhere along it. Two such points are on average a third of its width apart.
LENGTH_A_WIDTH = 1 / 3
# In a link's lengths plus a cell: more than the way from any one of an end's cells to another.
TURNING_BACK = 10
# In cells. No link has the length 0, since only a goal that never closes has the distance 0.
LEAST_LENGTH = 1e-6


class Shortcuts:
    """Arrays by end are indexed [link, end].

    `wanted` says for each mouth whether the route goes through its link from there. `seeds` has the j and i, counted
    from the corner of `bound`, of each cell that can have a bound. Where the route comes out of a link, `inflow` is
    its slope times the link's width in each cell, over the cell's area.
    """

    def __init__(self, tile: Tile, spec: RouteField, mouths: Sequence[Mouth], wanted: Array) -> None:
        self._tile = tile
        self._mouths = mouths
        self._closures = spec.closures
        self.wanted = wanted
        self.bound = tile.zeros(tile.box.reach(around(1, 2)))
        self.inflow = tile.zeros(self.bound.box)
        self._is_outlet = np.array([link.is_outlet for link in tile.case.links])
        depths = {index: self._depths(mouth) for index, mouth in enumerate(mouths) if not mouth.behind}
        self._lengths = self._link_lengths(depths)
        self._detours = np.zeros((self._lengths.size, 2))
        # The distance of each end itself.
        self._nearest = np.full(self._detours.shape, np.inf)
        self._bounds = np.zeros(0)
        # A row for each cell of this rank that is in a mouth.
        rows = [
            (index, mouths[index].link, mouths[index].end, mouths[index].is_main, i, j, depth)
            for index, some in depths.items()
            for (i, j), depth in zip(mouths[index].cells, some)
            if tile.box.holds(i, j)
        ]
        *columns, self._depth = np.array(rows, float).reshape(-1, 7).T
        self._mouth, link, end, is_main, self._i, self._j = np.array(columns, np.int64)
        self._ends = link, end
        self._is_seed = is_main != 0
        self.seeds = np.stack(self._place_in(self.bound), axis=1)[self._is_seed]

    def _depths(self, mouth: Mouth) -> Array:
        """How far the centre of each of a mouth's cells lies before its link. That of a cut cell may lie beyond."""
        grid, link = self._tile.grid, self._tile.case.links[mouth.link]
        if link.area:
            return np.zeros(len(mouth.cells))
        first, last = link.ends[mouth.end]
        width = math.dist(first, last)
        along, offsets = (last - first) / width, grid.low + (np.array(mouth.cells) + 0.5) * grid.spacing - first
        before = offsets @ left_normals(link.ends[mouth.end])
        aside = np.maximum(abs(offsets @ along - width / 2) - width / 2, 0)
        return np.asarray(np.where((before > 0) | link.is_outlet, np.hypot(before, aside), before))

    def _link_lengths(self, depths: dict[int, Array]) -> Array:
        """The length of the way through each link. From mouth to mouth it is above 0."""
        links, spacing = self._tile.case.links, min(self._tile.grid.spacing)
        least = np.full((len(links), 2), np.inf)
        for index, some in depths.items():
            end = self._mouths[index].link, self._mouths[index].end
            least[end] = min(least[end], some.min())
        widths = np.array([max((math.dist(*end) for end in link.ends), default=0) for link in links])
        lengths = np.where(self._is_outlet, 0, np.maximum(LENGTH_A_WIDTH * widths, -least.sum(axis=1)))
        return np.asarray(lengths + LEAST_LENGTH * spacing)

    def _place_in(self, patch: Patch) -> tuple[Array, Array]:
        return self._j - patch.box.y0, self._i - patch.box.x0

    def close(self, is_closed: Sequence[bool]) -> None:
        """Say which links are closed. One that is so for good is no way at all."""
        grid = self._tile.grid
        detour = LONGEST_DETOUR * float(np.subtract(grid.high, grid.low).sum())
        detours = np.where(is_closed, [np.inf if one.is_number else detour for one in self._closures], 0)
        self._detours[...] = detours[:, None]

    def tighten(self, distance: Patch, cost: Patch) -> None:
        """Collective: set the bounds from the distances so far."""
        costs = np.zeros(self._lengths.size)
        np.maximum.at(costs, self._ends[0], cost.array[self._place_in(cost)])
        self._tile.team.maximum(costs)
        own_costs, nearness = costs[self._ends[0]], np.full((costs.size, 2), -np.inf)
        np.maximum.at(nearness, self._ends, -distance.array[self._place_in(distance)] - own_costs * self._depth)
        self._nearest = -self._tile.team.maximum(nearness)
        beyond = np.where(self._is_outlet[:, None], 0, self._nearest[:, ::-1])
        lengths = (self._lengths[:, None] + self._detours)[self._ends] + self._depth
        # A link within a goal has no cost, and no use.
        self._bounds = beyond[self._ends] + np.where(own_costs > 0, lengths, np.inf) * np.where(own_costs, own_costs, 1)
        # A cell may be a mouth of several links.
        seeds = tuple(self.seeds.T)
        self.bound.array[seeds] = np.inf
        np.minimum.at(self.bound.array, seeds, self._bounds[self._is_seed])

    def deter_turning_back(self, distance: Patch) -> bool:
        """Collective: lengthen the way back through each link, if any route takes one. Returns whether it has.

        A route along a wall may save a little by stepping through a door and back, and would then block that door.
        """
        is_nearer = self._nearest < self._nearest[:, ::-1]
        is_nearer[self._is_outlet] = False
        turns_back = is_nearer[self._ends] & self._is_seed & (distance.array[self._place_in(distance)] >= self._bounds)
        if not any(self._tile.team.gather(bool(turns_back.any()))):
            return False
        self._detours += is_nearer * TURNING_BACK * (self._lengths[:, None] + max(self._tile.grid.spacing))
        return True

    def note_wanted(self, distance: Patch, cost: Patch) -> None:
        """Collective: fill in `wanted` and `inflow`, once the distances have settled."""
        distances, bounds = distance.array[self._place_in(distance)], self._bounds
        # An end is in use if some cell's distance is its bound. Others may be a little nearer by way of that one.
        is_bounded = self._is_seed & (distances >= bounds) & (bounds < np.inf)
        nearness, found = np.full((self._lengths.size, 2), -np.inf), np.zeros(len(self._mouths))
        np.maximum.at(nearness, self._ends, np.where(is_bounded, -bounds, -np.inf))
        found[self._mouth[(distances >= -self._tile.team.maximum(nearness)[self._ends]) & (distances < np.inf)]] = 1
        self.wanted[:] = self._tile.team.maximum(found)
        reached = {(mouth.link, 1 - mouth.end) for mouth, is_wanted in zip(self._mouths, found) if is_wanted}
        widths = np.array([one.width / len(one.cells) * ((one.link, one.end) in reached) for one in self._mouths])
        amounts = widths[self._mouth] * cost.array[self._place_in(cost)] / self._tile.grid.cell_area
        self.inflow.array[self._place_in(self.inflow)] = 0
        np.add.at(self.inflow.array, self._place_in(self.inflow), amounts)
