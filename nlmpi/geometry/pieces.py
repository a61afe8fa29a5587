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

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array, Pair
from nlmpi.case.grid import Grid
from nlmpi.geometry.cutting import NOISE, CutCells
from nlmpi.geometry.lattice import as_pairs, cell_keys, distinct_cells, ranges

# The axis of a face, and the cell whose low face it is.
Face = tuple[int, Pair]
# From a cell to its neighbour on the left, right, bottom and top.
SIDE_STEPS = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])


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


class Pieces:
    """`kept` has the shape of each cut cell, and `centroids` its centroid.

    `fractions` and `apertures` leave out what is whole. `detours` has the possible detours of each opening that needs
    one. They are not yet part of the apertures.
    """

    def __init__(self, region: Any, grid: Grid) -> None:
        """`region` is all that is open, in cells."""
        import shapely

        self.region = region
        self.grid = grid
        self._periods = grid.periods
        self._cut = cut = CutCells(region, grid)
        cells, is_kept = as_pairs(cut.cells), cut.ranks == 0
        kept_cells = as_pairs(cut.cells[cut.owners[is_kept]])
        self.kept = dict(zip(kept_cells, cut.shapes[is_kept]))
        points = shapely.get_coordinates(shapely.centroid(cut.shapes[is_kept]))
        self.centroids: dict[Pair, tuple[float, float]] = dict(zip(kept_cells, zip(*points.T.tolist())))
        self.fractions = dict.fromkeys(cells, 0.0) | dict(zip(kept_cells, cut.areas[is_kept].tolist()))
        self.apertures: dict[Face, float] = {}
        # For the cut cells, and for the others that have been looked at so far.
        self._is_open = dict.fromkeys(cells, False) | dict.fromkeys(kept_cells, True)
        self._whole = self._whole_neighbours()
        of_minor_pieces = [opening for axis in (0, 1) for opening in self._open_between_kept_pieces(axis)]
        self.detours: list[list[Detour]] = []
        self._open_faces(of_minor_pieces, self._give_away_minor_pieces(of_minor_pieces))

    def original(self, face: Face) -> Face:
        """The last face of a periodic axis is its first."""
        return face[0], self._wrapped(face[1])

    def is_inside(self, cell: Pair) -> bool:
        return 0 <= cell[0] < self.grid.cells[0] and 0 <= cell[1] < self.grid.cells[1]

    def _wrapped(self, cell: Pair) -> Pair:
        across, down = self._periods
        return cell[0] % across if across else cell[0], cell[1] % down if down else cell[1]

    def _all_wrapped(self, cells: Array) -> Array:
        return np.where(self._periods, cells % self.grid.cells, cells)

    def is_open(self, cell: Pair) -> bool:
        """Whether a cell has any piece. Beyond the grid all is open: the boundary conditions decide there."""
        if cell not in self._is_open:
            self._look_at(np.array([cell]))
        return self._is_open[cell]

    def _look_at(self, cells: Array) -> Array:
        """Note and return which of some cells are open, given that none is cut."""
        import shapely

        is_beyond = ((cells < 0) | (cells >= self.grid.cells)).any(axis=1)
        is_open = is_beyond | shapely.contains_xy(self.region, *(cells + 0.5).T)
        self._is_open.update(zip(as_pairs(cells), is_open.tolist()))
        return np.asarray(is_open)

    def _uncut_beside(self, cells: Array) -> Array:
        neighbours, _ = distinct_cells(self._all_wrapped((cells[:, None] + SIDE_STEPS).reshape(-1, 2)))
        return np.delete(neighbours, _equal_cells(neighbours, self._cut.cells)[0], axis=0)

    def _whole_neighbours(self) -> Array:
        """The whole cells beside the cut ones."""
        neighbours = self._uncut_beside(self._cut.cells)
        whole = neighbours[self._look_at(neighbours)]
        # Merging will ask about the cells beside these, which is far quicker for all at once.
        self._look_at(self._uncut_beside(whole))
        return np.asarray(whole)

    def _open_between_kept_pieces(self, axis: int) -> list[Opening]:
        """Set the aperture of each face of a cut cell along an axis. Returns the other openings, of minor pieces."""
        cut, whole, step = self._cut, self._whole, SIDE_STEPS[2 * axis + 1]
        faces, _ = distinct_cells(np.concatenate([cut.cells, self._all_wrapped(cut.cells + step)]))
        # Each whole cell is one more piece, which is open along all its sides.
        cells = np.concatenate([cut.cells[cut.owners], whole])
        ranks = np.concatenate([cut.ranks, np.zeros(len(whole), int)])
        all_along = np.arange(cut.ranks.size, ranks.size), np.zeros(len(whole)), np.ones(len(whole))

        def intervals_on(side: int) -> list[Array]:
            own = (column[cut.sides.side == side] for column in (cut.sides.piece, cut.sides.start, cut.sides.end))
            return [np.concatenate(columns) for columns in zip(own, all_along)]

        (low, low_start, low_end), (high, high_start, high_end) = intervals_on(2 * axis + 1), intervals_on(2 * axis)
        below, above = _equal_cells(self._all_wrapped(cells[low] + step), cells[high])
        shared = np.minimum(low_end[below], high_end[above]) - np.maximum(low_start[below], high_start[above])
        # Two pieces may meet along several intervals.
        pairs, pair_of = distinct_cells(np.stack([low[below], high[above]], axis=1)[shared > NOISE])
        lengths, is_kept = np.bincount(pair_of, shared[shared > NOISE], len(pairs)), ~ranks[pairs].any(axis=1)
        apertures = np.zeros(len(faces))
        face, pair = _equal_cells(faces, cells[pairs[is_kept, 1]])
        apertures[face] = lengths[is_kept][pair]
        self.apertures.update(zip([(axis, cell) for cell in as_pairs(faces)], apertures.tolist()))
        ends = (zip(as_pairs(cells[piece]), ranks[piece].tolist()) for piece in pairs[~is_kept].T)
        return [Opening(axis, *one) for one in zip(*ends, lengths[~is_kept].tolist())]

    def _give_away_minor_pieces(self, openings: list[Opening]) -> dict[tuple[Pair, int], Pair]:
        """Each goes to the kept piece with which it has the longest opening. Returns the cells that took them."""
        offers = defaultdict(list)
        for opening in openings:
            for piece, (cell, rank) in (opening.low, opening.high), (opening.high, opening.low):
                if piece[1] and not rank and self.is_inside(cell):
                    offers[piece].append((round(opening.length, 9), cell))
        owners = {piece: max(found)[1] for piece, found in offers.items()}
        cut, is_minor = self._cut, self._cut.ranks > 0
        minor_pieces = zip(as_pairs(cut.cells[cut.owners[is_minor]]), cut.ranks[is_minor].tolist())
        for piece, area in zip(minor_pieces, cut.areas[is_minor].tolist()):
            if owner := owners.get(piece):
                self.fractions[owner] = self.fractions.get(owner, 1.0) + area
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
                    and all(self.is_inside(one) and self.is_open(one) for one in (low, third, high))
                ):
                    yield Detour(face, opening.length, (first, second))


def _equal_cells(some: Array, others: Array) -> tuple[Array, Array]:
    """All the pairs of positions at which two tables of cells have the same one."""
    keys, other_keys = cell_keys(*some.T), cell_keys(*others.T)
    order = np.argsort(other_keys, kind="stable")
    index, position = ranges(*(np.searchsorted(other_keys[order], keys, side) for side in ("left", "right")))
    return index, order[position]
