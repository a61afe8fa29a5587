"""Counting what crosses open sides and gauge lines, with the very fluxes that move the densities."""

import functools
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array, Box, Pair, Patch, allocate
from nlmpi.case.shapes import Area
from nlmpi.formula.expr import ZERO
from nlmpi.formula.planes import Plane
from nlmpi.geometry.doorways import length_over_area
from nlmpi.geometry.geometry import Geometry
from nlmpi.geometry.lattice import Sparse
from nlmpi.geometry.lines import crossed_faces
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.schemes.cells import flux_plane, source_plane
from nlmpi.schemes.update import Result
from nlmpi.tile.tile import Tile

OPEN_SIDES = "outflow", "value", "flux"


class Counted(NamedTuple):
    """Some faces along an axis, or with no axis some cells, and the weight with which each counts."""

    j: Array
    i: Array
    axis: int | None
    weight: Array | float


class Accounts(NamedTuple):
    """Rows of a gain and a loss: through each density's open sides, by each density's source, and at each gauge."""

    sides: Array
    sources: Array
    gauges: Array

    @classmethod
    def of(cls, rows: Array, densities: int) -> "Accounts":
        return cls(rows[:densities], rows[densities : 2 * densities], rows[2 * densities :])


class MassFlows:
    """This rank's share of the Accounts. `totals` has their rows, one after another, since the start of the run."""

    def __init__(self, tile: Tile) -> None:
        self.tile, case = tile, tile.case
        densities, rows = len(case.densities), 2 * len(case.densities) + len(case.gauges)
        self._rows = Accounts.of(np.arange(rows), densities)
        self._stage, self._step = np.zeros((rows, 2)), np.zeros((rows, 2))
        # Extended precision, where there is one, keeps a million small additions exact to round-off.
        self.totals = np.zeros((rows, 2), np.longdouble)
        self._sourced = tile.equation.sourced

        self._planes = [flux_plane(k, axis) for k in range(densities) for axis in tile.grid.axes]
        self._planes += map(source_plane, self._sourced)
        entries, weights = [np.zeros((0, 4), np.int64)], [np.zeros(0)]
        for row, k, (j, i, axis, weight) in chain(self._at_sides(), self._at_gauges()):
            layer = self._planes.index(source_plane(k) if axis is None else flux_plane(k, axis))
            entries.append(np.stack(np.broadcast_arrays(row, layer, j, i), axis=1))
            weights.append(np.full(len(entries[-1]), weight))
        self._entries, self._weights = np.concatenate(entries), np.concatenate(weights)
        # The accounts that a sweep sums up itself, by the label of their results.
        self._summed = {Result("source", k): self._rows.sources[k] for k in self._sourced}
        self._summed |= {Result("gauge", index): self._rows.gauges[index] for index in tile.equation.integrals}
        self.in_use = bool(self._weights.size or self._summed)
        # All ranks must ask for the same loops, whether they count anything or not.
        if case.gauges or self._summed or any(side.kind in OPEN_SIDES for side in case.boundaries):
            self._tally, self._add_stage = map(tile.workspace.loop, ("blocks.tally", "blocks.add_stage"))
        self.stage_call = functools.cache(self._bind_stage)
        self._kept = allocate((len(self._planes), tile.plan.block[1] + 2, tile.plan.block[0] + 1))

    def _at_sides(self) -> Iterator[tuple[int, int, Counted]]:
        """The row of an account, a density, and where that is counted."""
        case, grid, box = self.tile.case, self.tile.grid, self.tile.box
        for side, boundary in enumerate(case.boundaries):
            axis, high = divmod(side, 2)
            if boundary.kind in OPEN_SIDES and box[side] == grid.box[side]:
                along, across = box.indices(1 - axis), np.array(box[side])
                j, i = (across, along) if axis else (along, across)
                faces = Counted(j, i, axis, (1 - 2 * high) * grid.spacing[1 - axis])
                yield from ((row, k, faces) for k, row in enumerate(self._rows.sides))

    def _at_gauges(self) -> Iterator[tuple[int, int, Counted]]:
        case, grid, box, geometry = self.tile.case, self.tile.grid, self.tile.box, self.tile.geometry
        doorways = [length_over_area(geometry, gauge.doorway) for gauge in case.gauges]
        for k, density in enumerate(case.densities):
            counting = [index for index, gauge in enumerate(case.gauges) if gauge.weights and gauge.weights[k]]
            # Doors that meet in a cell share what leaves there. Two gauges on one door both count it.
            distinct = {tuple(doorways[index].items()) for index in counting}
            in_all = defaultdict[Pair, float](float)
            for cell, value in chain.from_iterable(sorted(distinct)):
                in_all[cell] += value
            for index in counting:
                gauge, places = case.gauges[index], []
                if gauge.line is not None:
                    places = [_crossed(geometry, gauge.line, axis) for axis in grid.axes]
                elif gauge.sink and k in self._sourced:
                    bands = box.overlap(geometry.cells_around(gauge.sink)).bands()
                    places = [_sunk(geometry, gauge.sink, band, density.drain is not ZERO) for band in bands]
                elif gauge.doorway and k in self._sourced:
                    shares = Sparse({cell: value / in_all[cell] for cell, value in doorways[index].items()})
                    places = [_removed(geometry, shares.j, shares.i, shares.values)]
                for place in places:
                    yield self._rows.gauges[index], k, place._replace(weight=place.weight * gauge.weights[k])

    def bind(self, block: Box, written: Collection[Plane]) -> tuple[list[Call], dict[Plane, Patch]]:
        """The call that counts what a sweep has `written` in a block, and where the sweep must keep those planes."""
        _, layer, j, i = self._entries.T
        # A cell owns its low faces, and the last cell also its high one.
        row, column = np.minimum(j, self.tile.grid.cells[1] - 1), np.minimum(i, self.tile.grid.cells[0] - 1)
        chosen = (block.y0 <= row) & (row < block.y1) & (block.x0 <= column) & (column < block.x1)
        chosen &= np.array([plane in written for plane in self._planes])[layer]
        if not chosen.any():
            return [], {}
        entries = self._entries[chosen] - [0, 0, block.y0 - 1, block.x0]
        kept = Patch.on(self._kept, block.reach(Box(0, 2, -1, 2)))
        planes = {self._planes[index]: kept.layer(index) for index in np.unique(layer[chosen])}
        return [self._tally.bind(self._stage, self._kept, entries, self._weights[chosen])], planes

    def add_stage(self, weight: float, results: Reductions) -> None:
        """After a stage whose share in the step is `weight`."""
        if self.in_use:
            self.stage_call(weight, results)()

    def _bind_stage(self, weight: float, results: Reductions) -> Call:
        columns = results.labels.index
        summed = [[row, columns((label, 1)), columns((label, -1))] for label, row in self._summed.items()]
        table, factors = np.array(summed, np.int64).reshape(-1, 3), np.array([weight, self.tile.grid.cell_area])
        return self._add_stage.bind(self._step, self._stage, results.rows, table, factors)

    def commit(self, dt: float) -> None:
        if self.in_use:
            self.totals += dt * self._step
            self.discard()

    def discard(self) -> None:
        """Forget a step that is to be taken again."""
        self._step.fill(0)


def _crossed(geometry: Geometry, line: Array, axis: int) -> Counted:
    """Crossing the line from its left counts as a gain."""
    signs = Sparse(crossed_faces(geometry, line, axis))
    return Counted(signs.j, signs.i, axis, signs.values * geometry.grid.spacing[1 - axis])


def _sunk(geometry: Geometry, area: Area, box: Box, is_drain: bool) -> Counted:
    """A drain takes whole cells, and the field of an area acts in every cell of which it has a share."""
    j, i = np.nonzero((geometry.holds if is_drain else geometry.share)(area, box))
    return _removed(geometry, j + box.y0, i + box.x0, 1.0)


def _removed(geometry: Geometry, j: Array, i: Array, share: Array | float) -> Counted:
    """A share of what the source takes from some cells."""
    return Counted(j, i, None, -geometry.grid.cell_area * geometry.volumes.at(i, j, 1.0) * share)
