"""The throats of a drawing: the lines across which the floor is narrower than nearby.

A throat runs from a corner that juts into the floor to the nearest point of another wall. The disc that has it as
its diameter holds no wall, so it is an edge of the Gabriel graph (Gabriel and Sokal, Syst. Zool. 18, 1969).
"""

from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.case.shapes import polygons_of
from nlmpi.geometry.lattice import corners_of, left_normals, rings_of, segments_of_each

# A wall may reach this share of the radius into a throat's disc, since drawings are not quite square.
SLACK = 0.002
# So many corners are paired with their walls at a time.
CORNERS_AT_ONCE = 2000
# The floor opens out if a disc this much wider fits beside a throat. At a bend 1.17 fits, and at a junction 1.25.
WIDE_OPEN = 1.3
# It also does if one that is this much wider fits all the way to one width ahead.
STAYS_OPEN = 1.06
# In widths of a throat: where the centres of those discs are tried, ahead of it and to its side.
AHEAD, ASIDE = np.array([0.4, 0.7, 1.0]), np.array([-0.4, -0.2, -0.06, 0, 0.06, 0.2, 0.4])


class _Corners(NamedTuple):
    """The corners that jut into the floor, the directions of the walls before and after each, and its island's size."""

    points: Array
    before: Array
    after: Array
    sizes: Array


class Throats:
    """All throats up to some width. `lines` is indexed [throat, end, axis], and sorted by the `widths`."""

    def __init__(self, floor: Any, widest: float, openings: Any = None) -> None:
        """`floor` is a Shapely shape. Its outline is no wall where it lies in the shape `openings`."""
        import shapely

        outline = floor.boundary if openings is None else floor.boundary - openings
        self._edges, _ = segments_of_each(polygons_of(outline))
        self._walls = shapely.STRtree(shapely.linestrings(self._edges))
        corners = _jutting_corners(floor)
        chunks = np.array_split(np.arange(len(corners.points)), len(corners.points) // CORNERS_AT_ONCE + 1)
        found = [self._from_corners(_Corners(*(part[chunk] for part in corners)), widest) for chunk in chunks]
        lines, sizes = map(np.concatenate, zip(*found))
        # One between two corners is found from both, and one to a flat wall only from its corner.
        middles, first, same = np.unique(lines.mean(axis=1).round(6), axis=0, return_index=True, return_inverse=True)
        largest = np.zeros(len(middles))
        np.maximum.at(largest, same.ravel(), sizes)
        widths = np.hypot(*(lines[first, 1] - lines[first, 0]).T)
        order = np.argsort(widths.round(6), kind="stable")
        order = order[shapely.contains_xy(floor, *lines[first][order].mean(axis=1).T)]
        self.lines: Array = lines[first][order]
        self.widths: Array = widths[order]
        self._island_sizes = largest[order]

    def _from_corners(self, corners: _Corners, widest: float) -> tuple[Array, Array]:
        """The throats that start at some corners, and the size of each one's island."""
        import shapely

        corner, edge = self._walls.query(shapely.points(corners.points), "dwithin", widest)
        start, along = self._edges[edge, 0], self._edges[edge, 1] - self._edges[edge, 0]
        points = corners.points[corner]
        feet = start + (_dot(points - start, along) / _dot(along, along)).clip(0, 1)[:, None] * along
        across = feet - points
        widths = np.hypot(*across.T)
        # This quick test leaves few: the corner's own two walls must lead away from the disc.
        leeway = 2 * SLACK**0.5 * widths
        leads_away = (_dot(across, corners.before[corner]) > -leeway) & (_dot(across, corners.after[corner]) < leeway)
        chosen = np.flatnonzero(leads_away & (widths > 1e-7 * widest) & (widths < widest * (1 - 1e-6)))
        chosen = chosen[self._clearance((points + feet)[chosen] / 2) > (1 - SLACK) * widths[chosen] / 2]
        return np.stack([points[chosen], feet[chosen]], axis=1), corners.sizes[corner[chosen]]

    def _clearance(self, points: Array) -> Array:
        """The distance of each point from the nearest wall."""
        import shapely

        flat = shapely.points(points.reshape(-1, 2))
        _, distances = self._walls.query_nearest(flat, return_distance=True, all_matches=False)
        return np.asarray(distances).reshape(points.shape[:-1])

    def are_bottlenecks(self) -> Array:
        """Whether the floor opens out beside each throat. A slim column on its own makes no bottleneck."""
        widths, along = self.widths[:, None], self.lines[:, 1] - self.lines[:, 0]
        middles, found = self.lines.mean(axis=1), np.zeros(len(self.lines), bool)
        can_be = self._island_sizes > self.widths / 2
        for normal in widths * left_normals(self.lines), -widths * left_normals(self.lines):
            stays_open = np.ones(len(self.lines), bool)
            for ahead in AHEAD[::-1]:
                rest = np.flatnonzero(can_be & ~found)
                offsets = ahead * normal[rest, None] + ASIDE[:, None] * along[rest, None]
                diameters = 2 * self._clearance(middles[rest, None] + offsets) / widths[rest]
                # A disc that does not overlap the throat's own may lie behind a wall.
                widest = np.where(diameters + 1 > 2 * np.hypot(ahead, ASIDE), diameters, 0).max(axis=1, initial=0)
                if ahead == AHEAD[0]:
                    found[rest] = stays_open[rest]
                found[rest] |= widest > WIDE_OPEN
                stays_open[rest] &= widest > STAYS_OPEN
        return found


def _jutting_corners(floor: Any) -> _Corners:
    import shapely

    rings = rings_of(floor)
    points, *edges, ring = corners_of(rings)
    before, after = (edge / np.hypot(*edge.T)[:, None] for edge in edges)
    juts = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0] < -1e-9
    sizes = np.where(shapely.is_ccw(rings), np.inf, 2 * shapely.minimum_bounding_radius(rings))
    return _Corners(points[juts], before[juts], after[juts], sizes[ring[juts]])


def _dot(first: Array, second: Array) -> Array:
    return np.asarray((first * second).sum(axis=-1))
