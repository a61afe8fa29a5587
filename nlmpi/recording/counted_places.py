"""The faces and cells of a tile at which mass is counted: open sides, gauge lines, sinks and doorways."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.spec import Gauge
from nlmpi.geometry.geometry import Geometry
from nlmpi.geometry.lattice import Sparse
from nlmpi.geometry.lines import crossed_faces
from nlmpi.geometry.outlets import Outlets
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
    case, geometry = tile.case, tile.geometry
    for k, law in enumerate(tile.equation.balances):
        counting = {index: gauge for index, gauge in enumerate(case.gauges) if gauge.weights and gauge.weights[k]}
        sinks = [gauge for gauge in counting.values() if gauge.sink or gauge.doorway]
        outlets = Outlets(geometry, sinks if law.has_source else [], law.has_drain)
        for index, gauge in counting.items():
            places = []
            if gauge.line is not None:
                places = [_crossed(geometry, gauge.line, axis) for axis in tile.grid.axes]
                if beyond := outlets.beyond_line(gauge.line):
                    shares = Sparse(beyond)
                    places.append(_removed(geometry, shares.j, shares.i, shares.values))
            elif gauge.leaving and law.has_source:
                places = [_removed(geometry, *_sink_cells(outlets, sinks, tile.box, gauge.leaving.cells(tile.grid)), 1)]
            elif (gauge.sink or gauge.doorway) and law.has_source:
                places = [_removed(geometry, *cells) for cells in outlets.cells_of(gauge, tile.box)]
            for place in places:
                yield index, k, place._replace(weight=place.weight * gauge.weights[k])


def _sink_cells(outlets: Outlets, sinks: list[Gauge], tile: Box, storey: Box) -> tuple[Array, Array]:
    """The j and i of a storey's cells that any of the gauges counts, at least those on the tile."""
    found = [np.stack(cells[:2]) for gauge in sinks for cells in outlets.cells_of(gauge, tile.overlap(storey))]
    j, i = np.unique(np.concatenate([np.zeros((2, 0), np.int64), *found], axis=1), axis=1)
    is_on = storey.holds_each(i, j)
    return j[is_on], i[is_on]


def _crossed(geometry: Geometry, line: Array, axis: int) -> Counted:
    """Crossing the line from its left counts as a gain."""
    signs = Sparse(crossed_faces(geometry, line, axis))
    return Counted(signs.j, signs.i, axis, signs.values * geometry.grid.spacing[1 - axis])


def _removed(geometry: Geometry, j: Array, i: Array, share: Array | float) -> Counted:
    """A share of what the source takes from some cells."""
    return Counted(j, i, None, -geometry.grid.cell_area * geometry.volumes.at(i, j, 1.0) * share)
