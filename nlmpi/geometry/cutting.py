"""The pieces into which walls cut the cells, and the intervals of each cell's sides along which they are open."""

from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.case.grid import Grid
from nlmpi.case.spec import Interval
from nlmpi.geometry.lattice import clipped, segments_of_each, squares, touched_cells

# In cells: less than this of a length, or of an area, is round-off.
NOISE = 1e-11
# In cells: the end of a wall is oblique if its shadows along both axes are longer.
OBLIQUE = 0.01


class Sides(NamedTuple):
    """Open intervals, each of a `piece`. A `side` is 0 to 3, for the left, right, bottom and top of its cell."""

    piece: Array
    side: Array
    start: Array
    end: Array


class CutCells:
    """`cells` has a row (i, j) for each cell that is not whole. A piece is a connected open part of one.

    Each piece has an entry in `shapes`, `areas` and `ranks`, and in `owners` the row of its cell. The largest piece
    of a cell has the rank 0, and of equal ones the lowest.
    """

    def __init__(self, region: Any, grid: Grid) -> None:
        """`region` is all that is open, in cells."""
        import shapely

        cells = touched_cells(region, grid)
        shapes, owners = shapely.get_parts(clipped(region, cells), return_index=True)
        areas, lengths = shapely.area(shapes), shapely.length(shapes)
        is_piece = areas > NOISE
        is_whole = np.zeros(len(cells), bool)
        is_whole[owners[(areas > 1 - NOISE) & (lengths < 4 + NOISE)]] = True
        order = np.lexsort((*shapely.bounds(shapes).T[::-1], -areas.round(9), owners))
        order = order[(is_piece & ~is_whole[owners])[order]]
        self.cells = cells[~is_whole]
        self.shapes = shapes[order]
        self.areas = areas[order]
        self.owners = (np.cumsum(~is_whole) - 1)[owners[order]]
        self.ranks = np.arange(order.size) - np.searchsorted(self.owners, self.owners)
        is_concave = shapely.length(shapely.convex_hull(self.shapes)) < lengths[order] - NOISE
        self.sides = self._narrowed(self._open_sides(), np.flatnonzero(is_concave & (self.ranks == 0)))

    def _open_sides(self) -> Sides:
        import shapely

        edges, piece = segments_of_each(shapely.get_exterior_ring(self.shapes))
        edges = edges - self.cells[self.owners[piece], None]
        lies_on = [(abs(edges[:, :, side // 2] - side % 2) < NOISE).all(axis=1) for side in range(4)]
        edge, side = np.nonzero(np.transpose(lies_on))
        start, end = np.sort(edges[edge, :, 1 - side // 2], axis=1).T
        return Sides(piece[edge], side, start, end)

    def _narrowed(self, sides: Sides, concave: Array) -> Sides:
        """The same, with those of the `concave` pieces narrowed to their throats."""
        import shapely

        corners = self.cells[self.owners[concave]]
        walls = shapely.difference(squares(corners), self.shapes[concave])
        obstacles, index = shapely.get_parts(walls, return_index=True)
        extents = shapely.bounds(obstacles).reshape(-1, 2, 2) - corners[index, None]
        is_obstacle, is_chosen = shapely.area(obstacles) > 0, np.isin(sides.piece, concave)
        intervals: dict[int, list[list[Interval]]] = {piece: [[], [], [], []] for piece in concave.tolist()}
        for piece, side, start, end in zip(*(column[is_chosen].tolist() for column in sides)):
            intervals[piece][side].append((start, end))
        for piece, (low, high) in zip(concave[index[is_obstacle]].tolist(), extents[is_obstacle].tolist()):
            _cast_shadow(intervals[piece], low, high)
        rows = [(piece, side, *one) for piece, own in intervals.items() for side in range(4) for one in own[side]]
        columns = zip(sides, np.reshape(rows, (-1, 4)).T)
        return Sides(*(np.concatenate([old[~is_chosen], new.astype(old.dtype)]) for old, new in columns))


def _cast_shadow(sides: list[list[Interval]], low: list[float], high: list[float]) -> None:
    """The end of a thin wall may stand between two open faces. Then its shadow closes a part of the nearer one.

    An oblique end has a shadow along each axis, and closes all four faces by them. Otherwise flow could enter the cell
    before the wall by one whole face, and leave it behind the wall by another.
    """
    shadows = [_common(_common(*sides[2 * axis : 2 * axis + 2]), [(low[1 - axis], high[1 - axis])]) for axis in (0, 1)]
    is_oblique = all(sum(end - start for start, end in shadow) > OBLIQUE for shadow in shadows)
    for axis, shadow in enumerate(shadows):
        nearer = 2 * axis + (round(low[axis] + high[axis], 9) >= 1)
        for side in (2 * axis, 2 * axis + 1) if is_oblique else (nearer,):
            for start, end in shadow:
                sides[side] = _common(sides[side], [(0.0, start), (end, 1.0)])


def _common(some: list[Interval], others: list[Interval]) -> list[Interval]:
    shared = ((max(a, c), min(b, d)) for a, b in some for c, d in others)
    return [(start, end) for start, end in shared if end - start > NOISE]
