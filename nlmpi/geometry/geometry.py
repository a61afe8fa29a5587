"""A case's walls on its grid. Only what differs from a whole cell is stored, and every rank has all of that."""

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from nlmpi.box import Array, Box, Pair
from nlmpi.case.shapes import NUDGE, Area
from nlmpi.case.spec import Case
from nlmpi.formula.graph import collector_paused
from nlmpi.geometry.cutting import NOISE
from nlmpi.geometry.groups import merged_groups
from nlmpi.geometry.lattice import (
    Sparse,
    as_pairs,
    clipped,
    distinct_cells,
    holds_centres,
    in_cells,
    outline,
    touched_cells,
)
from nlmpi.geometry.pieces import Pieces

# In cells: parts of the floor that are closer than twice this were meant to touch.
CRACK = 1e-4
# In cells: half the thickness of the wall that stands on a link's line.
SLIT = 5e-6


class Geometry:
    """Without cut cells, or if all walls lie on grid lines, `groups` is empty and every cell is whole or solid.

    A cell's `fraction` is its open area. Its `volume` is the mean of that over its group, which holds the same mass
    and is never small. `points` has the centroid of each group's cells, in cells.
    """

    @collector_paused()
    def __init__(self, case: Case) -> None:
        self.case = case
        self.grid = case.grid
        self.has_solids = bool(case.walls or case.floor)
        pieces = Pieces(self.region, self.grid) if case.cut_cells and self.has_solids else None
        # What slits take from a cell is no reason to merge it.
        leeway = 8 * SLIT * any(link.is_slit for link in case.links)
        self.groups = merged_groups(pieces, leeway, [one.kind == "wall" for one in case.boundaries]) if pieces else []
        self._shapes: dict[Pair, Any] = pieces.kept if pieces else {}
        fractions, apertures, centroids = (
            (pieces.fractions, pieces.apertures, pieces.centroids) if pieces else ({}, {}, {})
        )
        self._fractions = Sparse(fractions)
        members = np.array(list(itertools.chain(*self.groups)), np.int64).reshape(-1, 2)
        sizes = np.array(list(map(len, self.groups)), np.int64)
        cells, areas, starts = as_pairs(members), self._fractions.of_cells(members, 1.0), sizes.cumsum() - sizes
        totals = np.array([math.fsum(fractions.get(cell, 1.0) for cell in group) for group in self.groups])
        self.volumes = Sparse(dict(zip(cells, np.repeat(totals / sizes, sizes))))
        places = np.array([centroids.get((i, j), (i + 0.5, j + 0.5)) for i, j in cells]).reshape(-1, 2)
        moments = np.add.reduceat(areas[:, None] * places, starts)
        self.points = Sparse(dict(zip(cells, np.repeat(moments / totals[:, None], sizes, axis=0))))
        self._apertures = [Sparse({cell: a for (axis, cell), a in apertures.items() if axis == k}) for k in (0, 1)]
        self._shares: dict[int, tuple[Area, Array, Sparse]] = {}
        extents = np.maximum.reduceat(members, starts) - np.minimum.reduceat(members, starts)
        across, down = extents.max(axis=0, initial=0).tolist()
        # The offsets from a cell to the others of its group.
        self.group_reach = Box(-across, across + 1, -down, down + 1)

    @property
    def is_cut(self) -> bool:
        return bool(self.groups)

    @cached_property
    def slits(self) -> Any:
        """The lines of the links that cut the floor, as a Shapely shape in cells."""
        import shapely

        lines = [(link.ends[0] - self.grid.low) / self.grid.spacing for link in self.case.links if link.is_slit]
        slits = shapely.MultiLineString(lines)
        shapely.prepare(slits)
        return slits

    @cached_property
    def region(self) -> Any:
        """All that is open, as a Shapely shape in cells. Nothing flows across a slit but what its link passes."""
        import shapely

        case, region = self.case, shapely.box(0, 0, *self.grid.cells)
        if case.floor:
            floor = in_cells(case.floor.union, self.grid).buffer(CRACK, join_style="mitre")
            region &= floor.buffer(-CRACK, join_style="mitre")
        if case.walls:
            region -= in_cells(case.walls.union, self.grid)
        if not self.slits.is_empty:
            region -= self.slits.buffer(SLIT, cap_style="square", join_style="mitre")
        shapely.prepare(region)
        return region

    @cached_property
    def edges(self) -> Array:
        """The outline of the `region`."""
        return outline(self.region)

    @cached_property
    def group_of(self) -> dict[Pair, list[Pair]]:
        return {cell: group for group in self.groups for cell in group}

    @cached_property
    def group_numbers(self) -> Sparse:
        """For each cell of a group, the position of that group in `groups`."""
        return Sparse({cell: number for number, group in enumerate(self.groups) for cell in group})

    def open_areas(self, cells: list[Pair]) -> list[float]:
        """The area of each of some open cells, or of its whole group, in the case's units."""
        sizes = [len(self.group_of.get(cell, [cell])) for cell in cells]
        volumes = self.volumes.of_cells(np.array(cells, np.int64).reshape(-1, 2), 1.0)
        return list((volumes * sizes * self.grid.cell_area).tolist())

    def is_held_by_its_cell(self, points: Array) -> Array:
        """For rows (x, y) in cells: whether each has the density of its cell. None has in a wall or off the grid."""
        import shapely

        cells, cell_of = distinct_cells(np.floor(points).astype(np.int64))
        shapes = np.array([self._shapes.get(cell) for cell in as_pairs(cells)], object)
        is_open = ((cells >= 0) & (cells < self.grid.cells)).all(axis=1)
        if self.case.cut_cells and self.has_solids:
            is_open &= self._fractions.of_cells(cells, shapely.contains_xy(self.region, *(cells + 0.5).T)) > 0
        else:
            is_open &= ~np.array([self.is_solid(*cell[:, None, None]).item() for cell in cells], bool)
        is_held, is_cut = is_open[cell_of], ~shapely.is_missing(shapes)[cell_of]
        is_held[is_cut] = shapely.contains_xy(shapes[cell_of[is_cut]], *points[is_cut].T)
        return np.asarray(is_held)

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
            return np.asarray(self._fractions.at(i, j, holds_centres(self.edges, i, j)) == 0)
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
        if area == self.case.floor:
            return np.asarray(1.0 - self.is_solid(*self.indices(box)))
        if id(area) not in self._shares:
            shape = in_cells(area.union, self.grid)
            self._shares[id(area)] = area, outline(shape), self._shares_on_outline(shape)
        (_, edges, shares), (i, j) = self._shares[id(area)], self.indices(box)
        return shares.at(i, j, holds_centres(edges, i, j) * 1.0)

    def _shares_on_outline(self, shape: Any) -> Sparse:
        import shapely

        cells = touched_cells(shape, self.grid)
        parts = clipped(shape, cells)
        pieces = np.array([self._shapes.get(cell) for cell in as_pairs(cells)], object)
        is_cut = ~shapely.is_missing(pieces)
        parts[is_cut] = shapely.intersection(parts[is_cut], pieces[is_cut])
        inside, whole = shapely.area(parts), np.where(is_cut, shapely.area(pieces), 1.0)
        # An area that was drawn up to a wall may miss it by the precision of the coordinates.
        noise = 1000 * NOISE * whole**0.5
        shares = np.where(whole - inside < np.minimum(noise, inside), 1, np.where(inside < noise, 0, inside / whole))
        return Sparse(dict(zip(as_pairs(cells), shares)))
