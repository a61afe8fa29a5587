"""Groups of cells that share one density, so that a small cut cell does not shorten the step.

A whole cell is as large as each of its faces. A group grows until that holds for it too: until its area is at least
its open width to the left, to the right, downwards and upwards. No flow can then empty it sooner than a whole cell.
No group reaches round the corner of a wall: what entered it on one side would leave on the other, past a gap's throat.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from nlmpi.box import Pair
from nlmpi.geometry.lattice import areas_of
from nlmpi.geometry.pieces import Detour, Face, Pieces, beside, centroid

MOST_MEMBERS = 12
# Widths may exceed the area by this factor, which is round-off.
FITS = 1 + 1e-9
# A corner that turns by more degrees than this is sharp, and its fences are so many cells long.
SHARP, FENCE = 35, 3

Group = frozenset[Pair]


def merged_groups(pieces: Pieces, leeway: float) -> list[list[Pair]]:
    """Every cell that is not whole, or has a face that is not, is in one. It may be alone.

    Widths may exceed the area by the share `leeway`, besides round-off.
    """
    return _Merger(pieces, FITS + leeway).groups()


def _fences(region: Any) -> Any:
    """A Shapely tree of three short lines from each sharp corner of a wall: along its two edges, and outwards."""
    import shapely

    lines = []
    for ring in shapely.get_rings(shapely.orient_polygons(np.array(areas_of(region), object))):
        points = shapely.get_coordinates(shapely.remove_repeated_points(ring))
        lengths = np.hypot(*np.diff(points, axis=0).T)[:, None]
        after = np.diff(points, axis=0) / lengths
        before = np.roll(after, 1, axis=0)
        turns_right = before[:, 0] * after[:, 1] < before[:, 1] * after[:, 0]
        for k in np.flatnonzero(turns_right & ((before * after).sum(axis=1) < math.cos(math.radians(SHARP)))):
            outwards = (before[k] - after[k]) / math.dist(before[k], after[k])
            ways = -before[k] * min(lengths[k - 1, 0], FENCE), after[k] * min(lengths[k, 0], FENCE), outwards * FENCE
            lines += [shapely.LineString([points[k], points[k] + way]) for way in ways]
    return shapely.STRtree(lines)


class _Merger:
    def __init__(self, pieces: Pieces, fits: float) -> None:
        self._fits = fits
        self.pieces = pieces
        self._middle = pieces.region.centroid.coords[0] if pieces.region.area else (0.0, 0.0)
        self._fences = _fences(pieces.region)
        self._centroid = functools.partial(centroid, pieces.centroids)
        # The same cells and groups come up again and again.
        self._rank = functools.cache(self._find_rank)
        self._faces_of = functools.cache(self._find_faces)
        self._rounds_a_corner = functools.cache(self._find_rounds_a_corner)
        irregular = set(pieces.fractions)
        for (axis, cell), aperture in pieces.apertures.items():
            if aperture != 1:
                irregular |= {cell, pieces.original((axis, beside(cell, axis, -1)))[1]}
        self.group_of = {cell: frozenset([cell]) for cell in irregular if self._is_fluid(cell)}

    def _find_rank(self, cell: Pair) -> tuple[float, float, Pair]:
        """Breaks ties in a way that a mirror image of the layout shares."""
        across, down = (abs(index + 0.5 - middle) for index, middle in zip(cell, self._middle))
        return round(across + down, 4), round(across, 4), cell

    def _is_fluid(self, cell: Pair) -> bool:
        return self.pieces.is_inside(cell) and bool(self.pieces.pieces_of(cell))

    def groups(self) -> list[list[Pair]]:
        for detours in self.pieces.detours:
            self._take_one_of(detours)
        for cell in sorted(self.group_of, key=lambda cell: (round(self._area([cell]), 6), self._rank(cell))):
            while self._excess(group := self.group_of[cell]) > self._fits:
                self._grow(group)
        return sorted(sorted(group) for group in set(self.group_of.values()))

    def _take_one_of(self, detours: list[Detour]) -> None:
        """Widen a face and merge two cells for it, unless that would make too large a group or round a corner."""
        for (axis, cell), length, merged in detours:
            group = frozenset().union(*(self.group_of.get(one, {one}) for one in merged))
            if len(group) <= MOST_MEMBERS and not self._rounds_a_corner(group):
                self.pieces.apertures[axis, cell] = self._aperture((axis, cell)) + length
                for one in cell, self.pieces.original((axis, beside(cell, axis, -1)))[1]:
                    self.group_of.setdefault(one, frozenset([one]))
                self.group_of |= dict.fromkeys(group, group)
                return

    def _grow(self, group: Group) -> None:
        """Join the smallest neighbour that is enough, or else the one that helps most."""
        neighbours = {cell for _, _, cell in self._openings(group) if self.pieces.is_inside(cell)}
        options = [group | self.group_of.get(cell, {cell}) for cell in sorted(neighbours, key=self._rank)]
        options = [option for option in options if len(option) <= MOST_MEMBERS]
        options.sort(key=self._merit)
        if best := next((option for option in options if not self._rounds_a_corner(option)), None):
            self.group_of |= dict.fromkeys(best, best)
            return
        # This is for a sliver at a corner or along an open side of the grid, or a maze within a few cells.
        area, widths = self._area(group), self._widths(group)
        for side, face, _ in list(self._openings(group)):
            self.pieces.apertures[face] = self._aperture(face) * min(area / widths[side], 1)

    def _merit(self, group: Group) -> tuple[float, float]:
        """The lower the better: by how much it falls short, and then its area."""
        area = self._area(group)
        return round(max(max(self._widths(group)) / area, self._fits), 6), round(area, 6)

    def _find_rounds_a_corner(self, group: Group) -> bool:
        import shapely

        spanned = shapely.convex_hull(shapely.linestrings(list(map(self._centroid, group))))
        return bool(self._fences.query(spanned, "intersects").size)

    def _area(self, cells: Group | list[Pair]) -> float:
        return sum(map(self.pieces.fractions.get, sorted(cells), itertools.repeat(1.0)))

    def _aperture(self, face: Face) -> float:
        return self.pieces.apertures.get(face, 1.0)

    def _openings(self, group: Group) -> Iterator[tuple[int, Face, Pair]]:
        """The side, the face and the cell beyond it, for each way out of the group."""
        for cell in sorted(group):
            for side, face, other in self._faces_of(cell):
                if other not in group and self._aperture(face):
                    yield side, face, other

    def _find_faces(self, cell: Pair) -> list[tuple[int, Face, Pair]]:
        """The side, the face and the cell beyond it, for each of a cell's neighbours that is not solid."""
        (i, j), found = cell, []
        for side, other in enumerate([(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]):
            face = self.pieces.original((side // 2, other if side % 2 else cell))
            if self._aperture(face) and self.pieces.pieces_of(other):
                found.append((side, face, other))
        return found

    def _widths(self, group: Group) -> list[float]:
        widths = [0.0] * 4
        apertures = self.pieces.apertures
        for cell in sorted(group):
            for side, face, other in self._faces_of(cell):
                if other not in group:
                    widths[side] += apertures.get(face, 1.0)
        return widths

    def _excess(self, group: Group) -> float:
        return max(self._widths(group)) / self._area(group)
