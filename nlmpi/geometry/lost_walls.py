"""Walls that a grid without cut cells does not see, because they pass between the centres of two open cells."""

import numpy as np

from nlmpi.box import Pair
from nlmpi.case.shapes import NUDGE
from nlmpi.geometry.geometry import Geometry
from nlmpi.geometry.lattice import crossings, left_normals

# The two faces of a wall are nearly opposite. Those of a corner that the way between two centres clips are not.
OPPOSITE = np.cos(np.radians(150))


def lost_wall(geometry: Geometry) -> Pair | None:
    """A cell beside one, if there is any."""
    grid = geometry.grid
    if geometry.case.cut_cells or not geometry.has_solids:
        return None
    edges = geometry.edges - 0.5 - NUDGE
    normals = left_normals(edges)
    for axis in 0, 1:
        edge, row, position = crossings(edges, 1 - axis, grid.cells[1 - axis])
        order = np.lexsort((position, row))
        normal, row, cell = normals[edge[order]], row[order], np.floor(position[order]).astype(int)
        enters = normal[:-1, axis] < 0
        leaves_at_once = (row[:-1] == row[1:]) & (cell[:-1] == cell[1:])
        for k in np.flatnonzero(enters & leaves_at_once & ((normal[:-1] * normal[1:]).sum(axis=1) < OPPOSITE)):
            pair, line = np.array([cell[k], cell[k] + 1]), row[k : k + 1]
            is_inside = pair[0] >= 0 and pair[1] < grid.cells[axis]
            if is_inside and not geometry.is_solid(*((line, pair) if axis else (pair, line))).any():
                return (int(row[k]), int(cell[k])) if axis else (int(cell[k]), int(row[k]))
    return None
