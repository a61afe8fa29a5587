"""How much of each cell and face is open, from the pieces into which walls cut the cells.

A cell has one density, so of several pieces it keeps the largest. The others give their area to a neighbour on
their own side of the wall:

    +------+--+-+------+
    |      |##|:|      |      ##  a thin wall
    | kept |##|:> next |      :   a minor piece
    +------+--+-+------+
"""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Pair
from nlmpi.case.grid import Grid
from nlmpi.case.spec import Interval
from nlmpi.geometry.lattice import areas_of, clipped, touched_cells

# In cells: less than this of a length, or of an area, is round-off.
NOISE = 1e-11
# The axis of a face, and the cell whose low face it is.
Face = tuple[int, Pair]


class Piece(NamedTuple):
    """A connected open part of a cell. `sides` has its open intervals on the left, right, bottom and top."""

    shape: Any
    sides: list[list[Interval]]


WHOLE_CELL = Piece(None, [[(0.0, 1.0)]] * 4)


class Link(NamedTuple):
    """An opening between two pieces, each given as its cell and its rank by area there."""

    axis: int
    low: tuple[Pair, int]
    high: tuple[Pair, int]
    length: float


def beside(cell: Pair, axis: int, cells: int) -> Pair:
    return (cell[0], cell[1] + cells) if axis else (cell[0] + cells, cell[1])


def centroid(kept: Mapping[Pair, Any], cell: Pair) -> tuple[float, float]:
    """The centroid of the piece that a cell has `kept`, or else of the whole cell."""
    point = kept[cell].centroid if cell in kept else None
    return (point.x, point.y) if point else (cell[0] + 0.5, cell[1] + 0.5)


class Pieces:
    """`kept` has the shape of each cut cell. `fractions` and `apertures` leave out what is whole."""

    def __init__(self, region: Any, grid: Grid) -> None:
        """`region` is all that is open, in cells."""
        self.region = region
        self.grid = grid
        parts = ((cell, _by_area(shape)) for cell, shape in clipped(region, touched_cells(region, grid)))
        self._pieces = {cell: _pieces(cell, shapes) for cell, shapes in parts if not _is_whole(shapes)}
        self.kept = {cell: pieces[0].shape for cell, pieces in self._pieces.items() if pieces}
        self.fractions = {cell: pieces[0].shape.area if pieces else 0.0 for cell, pieces in self._pieces.items()}
        sides = ((axis, beside(cell, axis, high)) for cell in self._pieces for axis in (0, 1) for high in (0, 1))
        self.apertures: dict[Face, float] = dict.fromkeys(map(self.original, sides), 0.0)
        self.pieces_of = functools.cache(self._pieces_of)
        links = [link for face in self.apertures for link in self._links(face)]
        self._open_faces(links, self._give_away_minor_pieces(links))

    def original(self, face: Face) -> Face:
        """The last face of a periodic axis is its first."""
        return face[0], self._wrapped(face[1])

    def is_inside(self, cell: Pair) -> bool:
        return 0 <= cell[0] < self.grid.cells[0] and 0 <= cell[1] < self.grid.cells[1]

    def _wrapped(self, cell: Pair) -> Pair:
        i, j = (index % period if period else index for index, period in zip(cell, self.grid.periods))
        return i, j

    def _pieces_of(self, cell: Pair) -> list[Piece]:
        """Beyond the grid all is open: the boundary conditions decide there."""
        import shapely

        if cell in self._pieces:
            return self._pieces[cell]
        is_open = not self.is_inside(cell) or shapely.contains_xy(self.region, cell[0] + 0.5, cell[1] + 0.5)
        return [WHOLE_CELL] if is_open else []

    def _links(self, face: Face) -> Iterator[Link]:
        axis, high = face
        low = self._wrapped(beside(high, axis, -1))
        for m, below in enumerate(self.pieces_of(low)):
            for n, above in enumerate(self.pieces_of(high)):
                shared = _common(below.sides[2 * axis + 1], above.sides[2 * axis])
                if shared:
                    yield Link(axis, (low, m), (high, n), sum(end - start for start, end in shared))

    def _give_away_minor_pieces(self, links: list[Link]) -> dict[tuple[Pair, int], Pair]:
        """Each goes to the kept piece with which it has the longest opening. Returns the cells that took them."""
        offers = defaultdict(list)
        for link in links:
            for piece, (cell, rank) in (link.low, link.high), (link.high, link.low):
                if piece[1] and not rank and self.is_inside(cell):
                    offers[piece].append((round(link.length, 9), cell))
        owners = {piece: max(found)[1] for piece, found in offers.items()}
        for (cell, rank), owner in owners.items():
            self.fractions[owner] = self.fractions.get(owner, 1.0) + self._pieces[cell][rank].shape.area
        return owners

    def _open_faces(self, links: list[Link], owners: dict[tuple[Pair, int], Pair]) -> None:
        """An opening of a minor piece counts if it joins two cells that share a face along the same axis."""
        for link in links:
            low, high = (owners.get(piece) if piece[1] else piece[0] for piece in (link.low, link.high))
            if low and high and self._wrapped(beside(low, link.axis, 1)) == high:
                self.apertures[link.axis, high] = self.apertures.get((link.axis, high), 1.0) + link.length


def _by_area(shape: Any) -> list[Any]:
    """The largest first, and of equal ones the lowest."""
    parts = [part for part in areas_of(shape) if part.area > NOISE]
    return sorted(parts, key=lambda part: (-round(part.area, 9), part.bounds)) if len(parts) > 1 else parts


def _is_whole(shapes: list[Any]) -> bool:
    return len(shapes) == 1 and shapes[0].area > 1 - NOISE and shapes[0].length < 4 + NOISE


def _pieces(cell: Pair, shapes: list[Any]) -> list[Piece]:
    pieces = [Piece(shape, _open_sides(cell, shape)) for shape in shapes]
    if pieces and shapes[0].convex_hull.length < shapes[0].length - NOISE:
        _narrow_to_throats(cell, pieces[0])
    return pieces


def _open_sides(cell: Pair, shape: Any) -> list[list[Interval]]:
    points = (np.asarray(shape.exterior.coords) - cell).tolist()
    sides: list[list[Interval]] = [[], [], [], []]
    for start, end in pairwise(points):
        for side in range(4):
            axis, position = divmod(side, 2)
            if abs(start[axis] - position) < NOISE and abs(end[axis] - position) < NOISE:
                sides[side].append((min(start[1 - axis], end[1 - axis]), max(start[1 - axis], end[1 - axis])))
    return sides


def _narrow_to_throats(cell: Pair, piece: Piece) -> None:
    """The end of a thin wall may stand between two open faces. Then its shadow closes a part of the nearer one."""
    import shapely

    for obstacle in areas_of(shapely.box(*cell, cell[0] + 1, cell[1] + 1) - piece.shape):
        low, high = (np.reshape(obstacle.bounds, (2, 2)) - cell).tolist()
        for axis in 0, 1:
            open_both_ways = _common(piece.sides[2 * axis], piece.sides[2 * axis + 1])
            side = 2 * axis + (round(low[axis] + high[axis], 9) >= 1)
            for start, end in _common(open_both_ways, [(low[1 - axis], high[1 - axis])]):
                piece.sides[side] = _common(piece.sides[side], [(0.0, start), (end, 1.0)])


def _common(some: list[Interval], others: list[Interval]) -> list[Interval]:
    shared = ((max(a, c), min(b, d)) for a, b in some for c, d in others)
    return [(start, end) for start, end in shared if end - start > NOISE]
