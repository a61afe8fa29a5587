"""Where the grid is too coarse for a plan: in narrow corridors whose thin walls run across the grid's lines.

A cell that such a wall splits gives its smaller piece to a neighbour on that side. In a corridor under two cells wide
there may be none, and it then loses some of its width.
"""

import math
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.errors import rounded
from nlmpi.geometry.lattice import left_normals, outline
from nlmpi.models.buildings.passages import DRAWING_ERROR, NARROW
from nlmpi.models.draft import Draft

# In cells: a wall that is thicker than a cell's diagonal splits no cell, and a corridor this wide loses little.
THICK, WIDE = math.sqrt(2), 2
# In cells: a wall counts if it is this long, and drifts so far across the grid's lines on its way.
LONG, DRIFT = 2, 0.5


def coarseness_warnings(draft: Draft, floor: Any) -> list[str]:
    """A warning that names the narrowest such corridor, if there is any. `floor` is a Shapely shape."""
    spacing, edges = draft.spacing, outline(floor)
    extents = abs(edges[:, 1] - edges[:, 0])
    edges = edges[(extents.min(axis=1) > DRIFT * spacing) & (np.hypot(*extents.T) > LONG * spacing)]
    middles, inwards = edges.mean(axis=1), left_normals(edges)
    thicknesses = _distance_to_outline(floor, middles, -THICK * spacing * inwards)
    widths = _distance_to_outline(floor, middles, WIDE * spacing * inwards)
    found = np.flatnonzero(np.isfinite(thicknesses) & (widths < NARROW - DRAWING_ERROR))
    if not found.size:
        return []
    worst = found[widths[found].argmin()]
    enough = np.maximum(thicknesses[found] / THICK, widths[found] / WIDE).min()
    place = draft.describe_point(middles[worst] + widths[worst] / 2 * inwards[worst])
    return [
        f"grid.spacing: the grid is too coarse for the corridor of {widths[worst]:.3g} m at {place}, whose thin wall "
        f"runs across the grid, so it may pass too few people; {rounded(enough, math.floor):g} would do "
        "everywhere, or turn the plan to lie along the axes"
    ]


def _distance_to_outline(floor: Any, starts: Array, ways: Array) -> Array:
    """How far it is from points on the floor's outline to where a way from each meets that again, or infinity."""
    import shapely

    rays = shapely.linestrings(np.stack([starts + 1e-4 * ways, starts + ways], axis=1))
    walls = shapely.linestrings(outline(floor))
    ray, wall = shapely.STRtree(walls).query(rays, "intersects")
    distances = np.full(len(starts), np.inf)
    hits = shapely.intersection(rays[ray], walls[wall])
    np.fmin.at(distances, ray, shapely.distance(shapely.points(starts[ray]), hits))
    return distances
