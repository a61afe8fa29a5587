"""The faces and cells of a tile at which mass is counted: open sides, gauge lines, sinks and doorways."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array, Box, Pair
from nlmpi.case.shapes import Area
from nlmpi.formula.expr import ZERO
from nlmpi.geometry.doorways import length_over_area
from nlmpi.geometry.geometry import Geometry
from nlmpi.geometry.lattice import Sparse
from nlmpi.geometry.lines import crossed_faces
from nlmpi.tile.tile import Tile

OPEN_SIDES = "outflow", "value", "flux"


class Counted(NamedTuple):
    """Some faces along an axis, or with no axis some cells, and the weight with which each counts."""

    j: Array
    i: Array
    axis: int | None
    weight: Array | float


def open_sides(tile: Tile) -> Iterator[Counted]:
    """The faces of each open side that the tile touches. Coming in counts as a gain."""
    grid, box = tile.grid, tile.box
    for side, boundary in enumerate(tile.case.boundaries):
        axis, is_high = divmod(side, 2)
        if boundary.kind in OPEN_SIDES and box[side] == grid.box[side]:
            along, across = box.indices(1 - axis), np.array(box[side])
            j, i = (across, along) if axis else (along, across)
            yield Counted(j, i, axis, (1 - 2 * is_high) * grid.spacing[1 - axis])


def gauge_places(tile: Tile) -> Iterator[tuple[int, int, Counted]]:
    """The index of a gauge, that of a density which it counts, and where it does so."""
    case, grid, geometry = tile.case, tile.grid, tile.geometry
    doorways = [length_over_area(geometry, gauge.doorway) for gauge in case.gauges]
    for k, density in enumerate(case.densities):
        counting = [index for index, gauge in enumerate(case.gauges) if gauge.weights and gauge.weights[k]]
        # Doors that meet in a cell share what leaves there. Two gauges on one door both count it.
        distinct = {tuple(doorways[index].items()) for index in counting}
        in_all = defaultdict[Pair, float](float)
        for cell, value in chain.from_iterable(sorted(distinct)):
            in_all[cell] += value
        for index in counting:
            gauge = case.gauges[index]
            places = []
            if gauge.line is not None:
                places = [_crossed(geometry, gauge.line, axis) for axis in grid.axes]
            elif gauge.sink and k in tile.equation.sourced:
                bands = tile.box.overlap(geometry.cells_around(gauge.sink)).bands()
                places = [_sunk(geometry, gauge.sink, band, density.drain is not ZERO) for band in bands]
            elif gauge.doorway and k in tile.equation.sourced:
                shares = Sparse({cell: value / in_all[cell] for cell, value in doorways[index].items()})
                places = [_removed(geometry, shares.j, shares.i, shares.values)]
            for place in places:
                yield index, k, place._replace(weight=place.weight * gauge.weights[k])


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
