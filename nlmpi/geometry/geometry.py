"""A case's walls on its grid. Only what differs from a whole cell is stored, and every rank has all of that."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from nlmpi.box import HERE, Array, Box, Pair, hull
from nlmpi.case.shapes import NUDGE, Area
from nlmpi.case.spec import Case
from nlmpi.geometry.groups import merged_groups
from nlmpi.geometry.lattice import Sparse, clipped, in_cells, touched_cells
from nlmpi.geometry.pieces import NOISE, Pieces, centroid

# In cells: parts of the floor that are closer than twice this were meant to touch.
CRACK = 1e-4


class Geometry:
    """Without cut cells, or if all walls lie on grid lines, `groups` is empty and every cell is whole or solid.

    A cell's `fraction` is its open area. Its `volume` is the mean of that over its group, which holds the same mass
    and is never small. `points` has the centroid of each group's cells, in cells.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        self.grid = case.grid
        self.has_solids = bool(case.walls or case.floor)
        pieces = Pieces(self.region, self.grid) if case.cut_cells and self.has_solids else None
        self.groups = merged_groups(pieces) if pieces else []
        self._shapes: dict[Pair, Any] = pieces.kept if pieces else {}
        fractions, apertures = (pieces.fractions, pieces.apertures) if pieces else ({}, {})
        volumes: dict[Pair, float] = {}
        points: dict[Pair, Array] = {}
        for group in self.groups:
            areas = [fractions.get(cell, 1.0) for cell in group]
            volumes |= dict.fromkeys(group, math.fsum(areas) / len(group))
            points |= dict.fromkeys(
                group, np.average([centroid(self._shapes, cell) for cell in group], axis=0, weights=areas)
            )
        self._fractions = Sparse(fractions)
        self.volumes = Sparse(volumes)
        self.points = Sparse(points)
        self._apertures = [Sparse({cell: a for (axis, cell), a in apertures.items() if axis == k}) for k in (0, 1)]
        self._shares: dict[int, tuple[Area, Any, Sparse]] = {}
        self._is_open: dict[Pair, bool] = {}

    @property
    def is_cut(self) -> bool:
        return bool(self.groups)

    @cached_property
    def region(self) -> Any:
        """All that is open, as a Shapely shape in cells."""
        import shapely

        case, region = self.case, shapely.box(0, 0, *self.grid.cells)
        if case.floor:
            floor = in_cells(case.floor.union, self.grid).buffer(CRACK, join_style="mitre")
            region &= floor.buffer(-CRACK, join_style="mitre")
        if case.walls:
            region -= in_cells(case.walls.union, self.grid)
        shapely.prepare(region)
        return region

    @cached_property
    def group_reach(self) -> Box:
        """The offsets from a cell to the others of its group."""
        sizes = (np.ptp(group, axis=0).tolist() for group in self.groups)
        return hull(HERE, *(Box(-across, across + 1, -down, down + 1) for across, down in sizes))

    @cached_property
    def group_of(self) -> dict[Pair, list[Pair]]:
        return {cell: group for group in self.groups for cell in group}

    def cell_holding(self, x: float, y: float) -> Pair | None:
        """The cell whose density is found at a point, given in cells; none in a wall or off the grid."""
        import shapely

        cell = math.floor(x), math.floor(y)
        if cell in self._shapes:
            return cell if shapely.contains_xy(self._shapes[cell], x, y) else None
        if cell not in self._is_open:
            box = Box.of_cell(*cell)
            self._is_open[cell] = self.grid.box.contains(box) and not self.is_solid(*self.indices(box)).item()
        return cell if self._is_open[cell] else None

    def cells_around(self, area: Area) -> Box:
        """A box that has every cell with a share of an area."""
        import shapely

        low, high = np.reshape(shapely.total_bounds(area.polygons), (2, 2))
        (x0, y0), (x1, y1) = self.grid.cell_at(tuple(low)), self.grid.cell_at(tuple(high))
        return Box(x0 - 1, x1 + 2, y0 - 1, y1 + 2).reach(self.group_reach)

    def indices(self, box: Box) -> tuple[Array, Array]:
        """i as a row and j as a column. A ghost cell stands for its periodic original, or for the cell at the edge."""
        i, j = (self.grid.wrapped(box, axis).clip(0, self.grid.cells[axis] - 1) for axis in (0, 1))
        return i[None, :], j[:, None]

    def is_solid(self, i: Array, j: Array) -> Array:
        """Which cells are solid, for a row and a column of indices."""
        case, grid = self.case, self.grid
        if case.cut_cells and self.has_solids:
            return np.asarray(self._fractions.at(i, j, _holds_centres(self.region, i, j)) == 0)
        x, y = grid.position(0, i), grid.position(1, j)
        solid = case.walls.contains(x, y) if case.walls else np.zeros((y.size, x.size), bool)
        return solid | ~case.floor.holds(x, y, grid.spacing) if case.floor else solid

    def fraction(self, box: Box) -> Array:
        return self._fractions.at(*self.indices(box), 1.0 - self.is_solid(*self.indices(box)))

    def volume(self, box: Box) -> Array:
        """1 in solid cells, so that it can divide."""
        return self.volumes.at(*self.indices(box), 1.0)

    def aperture(self, box: Box, axis: int) -> Array:
        """The open share of each cell's low face. Between two cells that are not cut it is 1, even if one is solid."""
        i, j = (self.grid.wrapped(box, k) for k in (0, 1))
        return self._apertures[axis].at(i[None, :], j[:, None], 1.0)

    def places(self, cells: Array) -> Array:
        """Where each of some rows (i, j) lies, in cells: at its centre, or if it is cut at its group's centroid."""
        places = cells + 0.5
        positions = self.points.find(*cells.T)
        if (positions >= 0).any():
            places[positions >= 0] = self.points.values[positions[positions >= 0]]
        return places

    def holds(self, area: Area, box: Box) -> Array:
        """Which cells have their centre in an area, or if they are cut their group's centroid."""
        inside, grid = area.cells(self.grid, box), self.grid
        positions = self.points.find(*self.indices(box))
        if (positions >= 0).any():
            import shapely

            x, y = (grid.low + (self.points.values[positions[positions >= 0]] + NUDGE) * grid.spacing).T
            inside[positions >= 0] = np.any([shapely.contains_xy(polygon, x, y) for polygon in area.polygons], axis=0)
        return inside

    def share(self, area: Area, box: Box) -> Array:
        """How much of each cell's open part lies in an area. Without cut cells it is all or nothing."""
        if not self.case.cut_cells:
            return area.cells(self.grid, box)
        if id(area) not in self._shares:
            shape = in_cells(area.union, self.grid)
            self._shares[id(area)] = area, shape, self._shares_on_outline(shape)
        (_, shape, shares), (i, j) = self._shares[id(area)], self.indices(box)
        return shares.at(i, j, _holds_centres(shape, i, j) * 1.0)

    def _shares_on_outline(self, shape: Any) -> Sparse:
        shares = {}
        for cell, part in clipped(shape, touched_cells(shape, self.grid)):
            piece = self._shapes.get(cell)
            inside, whole = ((part & piece).area, piece.area) if piece else (part.area, 1.0)
            # An area that was drawn up to a wall may miss it by the precision of the coordinates.
            noise = 1000 * NOISE * whole**0.5
            shares[cell] = 1.0 if whole - inside < min(noise, inside) else 0.0 if inside < noise else inside / whole
        return Sparse(shares)


def _holds_centres(shape: Any, i: Array, j: Array) -> Array:
    import shapely

    inside, (x0, y0, x1, y1) = np.zeros((j.size, i.size), bool), shape.bounds
    x, y = i.ravel() + 0.5, j.ravel() + 0.5
    rows, columns = np.flatnonzero((y0 < y) & (y < y1)), np.flatnonzero((x0 < x) & (x < x1))
    if rows.size and columns.size:
        shapely.prepare(shape)
        inside[np.ix_(rows, columns)] = shapely.contains_xy(shape, x[None, columns], y[rows, None])
    return inside
