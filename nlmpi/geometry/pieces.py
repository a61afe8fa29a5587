"""How much of each cell and face is open, from the pieces into which walls cut the cells.

A cell has one density, so of several pieces it keeps the largest. The others give their area to a neighbour on
their own side of the wall:

    +------+--+-+------+
    |      |##|:|      |      ##  a thin wall
    | kept |##|:> next |      :   a minor piece
    +------+--+-+------+

The openings of a minor piece go with it. Along an oblique wall, one may then join two cells that share only a corner.
It makes a detour through a face of a third cell, which is merged with one of the two.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array, Pair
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
    area: float
    sides: list[list[Interval]]


WHOLE_CELL = Piece(None, 1.0, [[(0.0, 1.0)]] * 4)


class Opening(NamedTuple):
    """Where two pieces meet. Each is given as its cell and its rank by area there."""

    axis: int
    low: tuple[Pair, int]
    high: tuple[Pair, int]
    length: float


class Detour(NamedTuple):
    """A face that can stand for an opening of some length, if two cells are merged."""

    face: Face
    length: float
    merged: tuple[Pair, Pair]


def beside(cell: Pair, axis: int, cells: int) -> Pair:
    return (cell[0], cell[1] + cells) if axis else (cell[0] + cells, cell[1])


def centroid(centroids: Mapping[Pair, tuple[float, float]], cell: Pair) -> tuple[float, float]:
    """The centroid of the piece that a cell has kept, or else of the whole cell."""
    return centroids.get(cell, (cell[0] + 0.5, cell[1] + 0.5))


class Pieces:
    """`kept` has the shape of each cut cell. `fractions` and `apertures` leave out what is whole.

    `detours` has the possible detours of each opening that needs one. They are not yet part of the apertures.
    """

    def __init__(self, region: Any, grid: Grid) -> None:
        """`region` is all that is open, in cells."""
        import shapely

        self.region = region
        self.grid = grid
        self._periods = grid.periods
        self._pieces = _cut_cells(list(clipped(region, touched_cells(region, grid))))
        self.kept = {cell: pieces[0].shape for cell, pieces in self._pieces.items() if pieces}
        points = shapely.get_coordinates(shapely.centroid(np.array(list(self.kept.values()), object)))
        self.centroids = {cell: (x, y) for cell, (x, y) in zip(self.kept, points.tolist())}
        self.fractions = {cell: pieces[0].area if pieces else 0.0 for cell, pieces in self._pieces.items()}
        sides = ((axis, beside(cell, axis, high)) for cell in self._pieces for axis in (0, 1) for high in (0, 1))
        self.apertures: dict[Face, float] = dict.fromkeys(map(self.original, sides), 0.0)
        self.pieces_of = functools.cache(self._pieces_of)
        openings = [opening for face in self.apertures for opening in self._openings(face)]
        self.detours: list[list[Detour]] = []
        self._open_faces(openings, self._give_away_minor_pieces(openings))

    def original(self, face: Face) -> Face:
        """The last face of a periodic axis is its first."""
        return face[0], self._wrapped(face[1])

    def is_inside(self, cell: Pair) -> bool:
        return 0 <= cell[0] < self.grid.cells[0] and 0 <= cell[1] < self.grid.cells[1]

    def _wrapped(self, cell: Pair) -> Pair:
        across, down = self._periods
        return cell[0] % across if across else cell[0], cell[1] % down if down else cell[1]

    def _pieces_of(self, cell: Pair) -> list[Piece]:
        """Beyond the grid all is open: the boundary conditions decide there."""
        import shapely

        if cell in self._pieces:
            return self._pieces[cell]
        is_open = not self.is_inside(cell) or shapely.contains_xy(self.region, cell[0] + 0.5, cell[1] + 0.5)
        return [WHOLE_CELL] if is_open else []

    def _openings(self, face: Face) -> Iterator[Opening]:
        axis, high = face
        low = self._wrapped(beside(high, axis, -1))
        for m, below in enumerate(self.pieces_of(low)):
            for n, above in enumerate(self.pieces_of(high)):
                shared = _common(below.sides[2 * axis + 1], above.sides[2 * axis])
                if shared:
                    yield Opening(axis, (low, m), (high, n), sum(end - start for start, end in shared))

    def _give_away_minor_pieces(self, openings: list[Opening]) -> dict[tuple[Pair, int], Pair]:
        """Each goes to the kept piece with which it has the longest opening. Returns the cells that took them."""
        offers = defaultdict(list)
        for opening in openings:
            for piece, (cell, rank) in (opening.low, opening.high), (opening.high, opening.low):
                if piece[1] and not rank and self.is_inside(cell):
                    offers[piece].append((round(opening.length, 9), cell))
        owners = {piece: max(found)[1] for piece, found in offers.items()}
        for (cell, rank), owner in owners.items():
            self.fractions[owner] = self.fractions.get(owner, 1.0) + self._pieces[cell][rank].area
        return owners

    def _open_faces(self, openings: list[Opening], owners: dict[tuple[Pair, int], Pair]) -> None:
        """Add each opening to the face between the cells that own its two pieces, or else note its detours."""
        astray = []
        for opening in openings:
            low, high = (owners.get(piece) if piece[1] else piece[0] for piece in (opening.low, opening.high))
            if low and high and self._wrapped(beside(low, opening.axis, 1)) == high:
                self.apertures[opening.axis, high] = self.apertures.get((opening.axis, high), 1.0) + opening.length
            elif low and high and low != high:
                astray.append((opening, low, high))
        self.detours = [list(self._detours(*one)) for one in astray]

    def _detours(self, opening: Opening, low: Pair, high: Pair) -> Iterator[Detour]:
        """By the cell after the low one, or by the cell before the high one. It must be open to both."""
        axis, across = opening.axis, 1 - opening.axis
        after, before = self._wrapped(beside(low, axis, 1)), self._wrapped(beside(high, axis, -1))
        for face, third, partner in ((axis, after), after, high), ((axis, high), before, low):
            for first, second in (third, partner), (partner, third):
                is_beside = self._wrapped(beside(first, across, 1)) == second
                is_open = self.apertures.get(face, 1.0) and self.apertures.get((across, second), 1.0)
                if (
                    is_beside
                    and is_open
                    and all(self.is_inside(one) and self.pieces_of(one) for one in (low, third, high))
                ):
                    yield Detour(face, opening.length, (first, second))


def _cut_cells(parts: list[tuple[Pair, Any]]) -> dict[Pair, list[Piece]]:
    """The pieces of each cell that is not whole, from its open part. Shapely is asked about all of them at once.

    The largest piece comes first, and of equal ones the lowest.
    """
    import shapely

    shapes, owners = shapely.get_parts(np.array([shape for _, shape in parts], object), return_index=True)
    is_piece = shapely.area(shapes) > NOISE
    shapes, owners = shapes[is_piece], owners[is_piece]
    areas, lengths, bounds = shapely.area(shapes).tolist(), shapely.length(shapes), shapely.bounds(shapes).tolist()
    is_concave = shapely.length(shapely.convex_hull(shapes)) < lengths - NOISE
    points, ring = shapely.get_coordinates(shapely.get_exterior_ring(shapes), return_index=True)
    outlines = np.split(points, np.searchsorted(ring, np.arange(1, len(shapes))))
    by_cell: dict[Pair, list[int]] = {cell: [] for cell, _ in parts}
    for index, owner in enumerate(owners):
        by_cell[parts[owner][0]].append(index)
    found = {}
    for cell, own in by_cell.items():
        own.sort(key=lambda index: (-round(areas[index], 9), bounds[index]))
        if len(own) == 1 and areas[own[0]] > 1 - NOISE and lengths[own[0]] < 4 + NOISE:
            continue
        found[cell] = [Piece(shapes[index], areas[index], _open_sides(cell, outlines[index])) for index in own]
        if own and is_concave[own[0]]:
            _narrow_to_throats(cell, found[cell][0])
    return found


def _open_sides(cell: Pair, outline: Array) -> list[list[Interval]]:
    points = (outline - cell).tolist()
    sides: list[list[Interval]] = [[], [], [], []]
    for start, end in pairwise(points):
        for side, axis, position in (0, 0, 0), (1, 0, 1), (2, 1, 0), (3, 1, 1):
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
