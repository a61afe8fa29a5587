"""How far points are from the nearest wall, or from a line, and in which direction."""

import numpy as np

from nlmpi.box import Array
from nlmpi.geometry.geometry import Geometry
from nlmpi.geometry.lattice import left_normals


def wall_edges(geometry: Geometry) -> Array:
    """The edges of all walls in the case's units, with the open side to the left. An open side is no wall."""
    edges, grid = geometry.edges, geometry.grid
    for side, boundary in enumerate(geometry.case.boundaries):
        if boundary.kind != "wall":
            edges = edges[(abs(edges[:, :, side // 2] - grid.box[side]) > 1e-6).any(axis=1)]
    return np.asarray(grid.low + edges * grid.spacing)


class Nearest:
    """Finds the nearest edge within `reach` of points. If `is_one_sided`, those on its right are inside a wall."""

    def __init__(self, edges: Array, reach: float, is_one_sided: bool) -> None:
        import shapely

        self.edges = edges
        self.reach = reach
        self.is_one_sided = is_one_sided
        lines = shapely.linestrings(edges)
        self._tree = shapely.STRtree(lines)
        self._normals = left_normals(edges)
        self._bounds = shapely.bounds(lines) + reach * np.array([-1, -1, 1, 1])

    def at(self, x: Array, y: Array) -> Array:
        """The distance and the two parts of its gradient, for a row x and a column y. Elsewhere: `reach`, 0 and 0."""
        import shapely

        x, y = x.ravel(), y.ravel()
        found, is_near = np.zeros((3, y.size, x.size)), np.zeros((y.size, x.size), bool)
        found[0] = self.reach
        for x0, y0, x1, y1 in self._bounds[self._tree.query(self._around(x, y))]:
            is_near[np.ix_((y0 <= y) & (y <= y1), (x0 <= x) & (x <= x1))] = True
        j, i = np.nonzero(is_near)
        chosen, edge = self._tree.query_nearest(shapely.points(x[i], y[j]), self.reach, all_matches=False)
        j, i, start, along = j[chosen], i[chosen], self.edges[edge, 0], self.edges[edge, 1] - self.edges[edge, 0]
        away, normal = np.stack([x[i], y[j]], axis=1) - start, self._normals[edge]
        position, distance = (away * along).sum(axis=1) / (along**2).sum(axis=1), (away * normal).sum(axis=1)
        sign = np.where(self.is_one_sided | (distance >= 0), 1, -1)
        is_beside = abs(position - 0.5) < 0.5 + 1e-9
        found[:, j[is_beside], i[is_beside]] = (sign * np.stack([distance, *normal.T]))[:, is_beside]
        return found

    def _around(self, x: Array, y: Array) -> object:
        import shapely

        return shapely.box(x.min() - self.reach, y.min() - self.reach, x.max() + self.reach, y.max() + self.reach)
