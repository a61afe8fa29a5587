"""Where within a cell its sink acts: at a door, or in the part of it that an exit's area covers.

A cell has one source. This says how much of that each gauge counts, so that every item is counted once.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array, Box, Pair
from nlmpi.case.spec import Gauge
from nlmpi.geometry.doorways import length_over_area, parts_of
from nlmpi.geometry.geometry import Geometry
from nlmpi.geometry.lattice import Sparse, as_pairs, clipped, in_cells, touched_cells
from nlmpi.geometry.lines import crossing_signs

# People go this share of their last way past a door, so that a line which is drawn on the door counts them.
PAST_THE_DOOR = 1e-4


class Spot(NamedTuple):
    """A point of a cell at which mass leaves, in units of cells, and how much does so in proportion."""

    cell: Pair
    point: Array
    strength: float


class Outlets:
    """The gauges of sinks and doorways that count one density. A drain takes whole cells, by their centres."""

    def __init__(self, geometry: Geometry, gauges: Sequence[Gauge], has_drain: bool) -> None:
        self._geometry = geometry
        self._has_drain = has_drain
        # Two gauges on the same place both count all of it, and so stand for one outlet.
        self._outlets = {_shape(gauge).wkb: gauge for gauge in gauges}
        self._doors = {
            key: Sparse(length_over_area(geometry, gauge.doorway))
            for key, gauge in self._outlets.items()
            if gauge.doorway
        }

    def cells_of(self, gauge: Gauge, box: Box) -> Iterator[tuple[Array, Array, Array]]:
        """The j and i of the cells whose source a gauge counts, at least those in a box, and its share of each."""
        key = _shape(gauge).wkb
        if gauge.sink is None:
            door = self._doors[key]
            yield door.j, door.i, self._shares(key, door.j, door.i)
            return
        for band in box.overlap(self._geometry.cells_around(gauge.sink)).bands():
            j, i = np.nonzero((self._geometry.holds if self._has_drain else self._geometry.share)(gauge.sink, band))
            j, i = j + band.y0, i + band.x0
            yield j, i, np.ones(j.size) if self._has_drain else self._shares(key, j, i)

    def _shares(self, key: bytes, j: Array, i: Array) -> Array:
        """Outlets that meet in a cell share what leaves there. An area that takes in another is no rival of it."""
        import shapely

        own = _shape(self._outlets[key])
        strength, of_rivals = self._strength(key, j, i), np.zeros(j.size)
        for other, gauge in self._outlets.items():
            shape = _shape(gauge)
            are_doors = key in self._doors and other in self._doors
            is_near = other != key and own.distance(shape) < 4 * max(self._geometry.grid.spacing)
            if is_near and (are_doors or not shapely.relate_pattern(own, shape, "T********")):
                of_rivals += self._strength(other, j, i)
        return np.asarray(strength / (strength + of_rivals))

    def _strength(self, key: bytes, j: Array, i: Array) -> Array:
        """How fast an outlet empties these cells, beside one that covers them: a door counts as a cell deep."""
        area = self._outlets[key].sink
        if area is None:
            return self._doors[key].at(i, j, 0.0) * max(self._geometry.grid.spacing)
        if not j.size:
            return np.zeros(0)
        box = Box(int(i.min()), int(i.max()) + 1, int(j.min()), int(j.max()) + 1)
        return np.asarray(self._geometry.share(area, box)[j - box.y0, i - box.x0], float)

    def beyond_line(self, line: Array) -> dict[Pair, float]:
        """The signed share of each cell's sink that crosses a line on the way from the cell to where it leaves."""
        if not self._spots:
            return {}
        geometry = self._geometry
        cells = [geometry.group_of.get(spot.cell, [spot.cell])[0] for spot in self._spots]
        starts = geometry.places(np.array(cells))
        ends = np.array([spot.point for spot in self._spots])
        signs = crossing_signs(geometry.grid, line, starts, ends + PAST_THE_DOOR * (ends - starts))
        crossing, in_all = defaultdict[Pair, float](float), defaultdict[Pair, float](float)
        for cell, spot, sign in zip(cells, self._spots, signs):
            crossing[cell] += sign * spot.strength
            in_all[cell] += spot.strength
        shares = {first: amount / in_all[first] for first, amount in crossing.items() if amount}
        return {cell: share for first, share in shares.items() for cell in geometry.group_of.get(first, [first])}

    @cached_property
    def _spots(self) -> list[Spot]:
        """The spots along each door, and one in each cell that the outline of an area cuts."""
        geometry, grid = self._geometry, self._geometry.grid
        spots = []
        for gauge in self._outlets.values():
            for cell, middle, length in (part for line in gauge.doorway for part in parts_of(geometry, line)):
                spots.append(Spot(cell, middle, length / max(grid.spacing)))
            if gauge.sink and geometry.case.cut_cells and not self._has_drain:
                shape = in_cells(gauge.sink.union, grid)
                cells = touched_cells(shape, grid)
                for cell, part in zip(as_pairs(cells), clipped(shape, cells)):
                    if 0 < part.area < 1:
                        spots.append(Spot(cell, np.array(part.centroid.coords[0]), part.area))
        return spots


def _shape(gauge: Gauge) -> Any:
    """A gauge's area or doorways, as a Shapely shape."""
    import shapely

    return gauge.sink.union if gauge.sink else shapely.MultiLineString(list(gauge.doorway))
