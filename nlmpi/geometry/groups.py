"""Groups of cells that share one density, so that a small cut cell does not shorten the step.

A whole cell is as large as each of its faces. A group grows until that holds for it too: until its area is at least
its open width to the left, to the right, downwards and upwards. No flow can then empty it sooner than a whole cell.
No group reaches round the corner of a wall: what entered it on one side would leave on the other, past a gap's throat.
"""

import functools
import math
from typing import Any

import numpy as np

from nlmpi.box import Array, Pair
from nlmpi.geometry.lattice import as_pairs, cells_along, corners_of, rings_of
from nlmpi.geometry.pieces import Detour, Face, Pieces, beside

MOST_MEMBERS = 12
# Widths may exceed the area by this factor, which is round-off.
FITS = 1 + 1e-9
# A corner that turns by more degrees than this is sharp, and its fences are so many cells long.
SHARP, FENCE = 35, 3

# Its cells are sorted.
Group = tuple[Pair, ...]
# A way out of a cell: its side, the cell beyond it, and its open width.
Way = tuple[int, Pair, float]


def merged_groups(pieces: Pieces, leeway: float, is_walled: list[bool]) -> list[list[Pair]]:
    """Every cell that is not whole, or has a face that is not, is in one. It may be alone.

    Widths may exceed the area by the share `leeway`, besides round-off. Nothing leaves by a side of the grid that
    `is_walled`.
    """
    return _Merger(pieces, FITS + leeway, is_walled).groups()


def _fences(region: Any) -> Array:
    """Three short lines from each sharp corner of a wall: along its two edges, and outwards."""
    points, *edges, _ = corners_of(rings_of(region))
    lengths = [np.hypot(*edge.T)[:, None] for edge in edges]
    before, after = (edge / length for edge, length in zip(edges, lengths))
    turns_right = before[:, 0] * after[:, 1] < before[:, 1] * after[:, 0]
    is_sharp = turns_right & ((before * after).sum(axis=1) < math.cos(math.radians(SHARP)))
    along_edges = [(way * length.clip(max=FENCE))[is_sharp] for way, length in zip((-before, after), lengths)]
    outwards = (before - after)[is_sharp]
    ways = np.concatenate([*along_edges, outwards / np.hypot(*outwards.T)[:, None] * FENCE])
    starts = np.tile(points[is_sharp], (3, 1))
    return np.stack([starts, starts + ways], axis=1)


class _Merger:
    def __init__(self, pieces: Pieces, fits: float, is_walled: list[bool]) -> None:
        import shapely

        self._fits = fits
        self._is_walled = is_walled
        self.pieces = pieces
        self._is_periodic = any(pieces.grid.periods)
        self._middle = pieces.region.centroid.coords[0] if pieces.region.area else (0.0, 0.0)
        fences = _fences(pieces.region)
        self._fences = shapely.multilinestrings(shapely.linestrings(fences))
        shapely.prepare(self._fences)
        self._fenced_cells = set(as_pairs(cells_along(fences, pieces.grid)))
        # The same cells and groups come up again and again.
        self._rank = functools.cache(self._find_rank)
        self._rounds_a_corner = functools.cache(self._find_rounds_a_corner)
        self._excess_and_area = functools.cache(self._find_excess_and_area)
        self._ways: dict[Pair, list[Way]] = {}
        irregular = set(pieces.fractions)
        for face, aperture in pieces.apertures.items():
            if aperture != 1 and not (face[1] in irregular and beside(face[1], face[0], -1) in irregular):
                irregular.update(self._cells_at(face))
        fluid = (cell for cell in irregular if pieces.is_inside(cell) and pieces.is_open(cell))
        self.group_of: dict[Pair, Group] = {cell: (cell,) for cell in fluid}

    def _find_rank(self, cell: Pair) -> tuple[float, float, Pair]:
        """Breaks ties in a way that a mirror image of the layout shares."""
        across, down = abs(cell[0] + 0.5 - self._middle[0]), abs(cell[1] + 0.5 - self._middle[1])
        return round(across + down, 4), round(across, 4), cell

    def groups(self) -> list[list[Pair]]:
        for detours in self.pieces.detours:
            self._take_one_of(detours)
        fractions = self.pieces.fractions
        for cell in sorted(self.group_of, key=lambda cell: (round(fractions.get(cell, 1.0), 6), self._rank(cell))):
            while self._excess_and_area(group := self.group_of[cell])[0] > self._fits:
                self._grow(group)
        return list(map(list, sorted(set(self.group_of.values()))))

    def _joined(self, group: Group, cell: Pair) -> Group:
        """A group together with that of a cell."""
        return group if cell in group else tuple(sorted(group + self.group_of.get(cell, (cell,))))

    def _take_one_of(self, detours: list[Detour]) -> None:
        """Widen a face and merge two cells for it, unless that would make too large a group or round a corner."""
        for face, length, (first, second) in detours:
            group = self._joined(self.group_of.get(first, (first,)), second)
            if len(group) <= MOST_MEMBERS and not self._rounds_a_corner(group):
                self._set_aperture(face, self.pieces.apertures.get(face, 1.0) + length)
                for one in self._cells_at(face):
                    self.group_of.setdefault(one, (one,))
                self.group_of |= dict.fromkeys(group, group)
                return

    def _grow(self, group: Group) -> None:
        """Join the smallest neighbour that is enough, or else the one that helps most."""
        neighbours = {other for _, other, _ in self._ways_out(group) if self.pieces.is_inside(other)}
        options = [self._joined(group, cell) for cell in sorted(neighbours, key=self._rank)]
        for option in sorted((option for option in options if len(option) <= MOST_MEMBERS), key=self._merit):
            if not self._rounds_a_corner(option):
                self.group_of |= dict.fromkeys(option, option)
                return
        # This is for a sliver at a corner or along an open side of the grid, or a maze within a few cells.
        area, widths = self._area(group), self._widths(group)
        for side, other, _ in self._ways_out(group):
            face = self.pieces.original((side // 2, other if side % 2 else beside(other, side // 2, 1)))
            self._set_aperture(face, self.pieces.apertures.get(face, 1.0) * min(area / widths[side], 1))

    def _merit(self, group: Group) -> tuple[float, float]:
        """The lower the better: by how much it falls short, and then its area."""
        excess, area = self._excess_and_area(group)
        return round(max(excess, self._fits), 6), round(area, 6)

    def _find_rounds_a_corner(self, group: Group) -> bool:
        import shapely

        # The line between two neighbours stays within them.
        if len(group) == 2 and math.dist(*group) == 1 and self._fenced_cells.isdisjoint(group):
            return False
        spanned = shapely.linestrings([self.pieces.centroids.get((i, j), (i + 0.5, j + 0.5)) for i, j in group])
        return bool(shapely.intersects(self._fences, spanned if len(group) == 2 else shapely.convex_hull(spanned)))

    def _area(self, group: Group) -> float:
        fractions = self.pieces.fractions
        return sum([fractions.get(cell, 1.0) for cell in group])

    def _cells_at(self, face: Face) -> tuple[Pair, Pair]:
        axis, cell = face
        return self.pieces.original((axis, beside(cell, axis, -1)))[1], cell

    def _set_aperture(self, face: Face, aperture: float) -> None:
        self.pieces.apertures[face] = aperture
        self._excess_and_area.cache_clear()
        for cell in self._cells_at(face):
            self._ways.pop(cell, None)

    def _ways_out(self, group: Group) -> list[Way]:
        known = self._ways
        return [way for cell in group for way in known.get(cell) or self._find_ways(cell) if way[1] not in group]

    def _find_ways(self, cell: Pair) -> list[Way]:
        """Those to each of a cell's neighbours that is not solid."""
        (i, j), pieces = cell, self.pieces
        neighbours = (i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)
        faces = [(0, cell), (0, neighbours[1]), (1, cell), (1, neighbours[3])]
        if self._is_periodic:
            faces = list(map(pieces.original, faces))
        self._ways[cell] = ways = []
        for side, other in enumerate(neighbours):
            if self._is_walled[side] and not pieces.is_inside(other):
                continue
            if (width := pieces.apertures.get(faces[side], 1.0)) and pieces.is_open(other):
                ways.append((side, other, width))
        return ways

    def _widths(self, group: Group) -> list[float]:
        widths = [0.0] * 4
        for side, _, width in self._ways_out(group):
            widths[side] += width
        return widths

    def _find_excess_and_area(self, group: Group) -> tuple[float, float]:
        area = self._area(group)
        return max(self._widths(group)) / area, area
