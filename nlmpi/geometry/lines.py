"""The faces that a line crosses: those at which a gauge counts, and those that a barrier closes."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from nlmpi.box import Array, Pair
from nlmpi.case.grid import Grid
from nlmpi.case.shapes import NUDGE
from nlmpi.geometry.geometry import Geometry
from nlmpi.geometry.lattice import Sparse, crossings

# In cells: the end of a barrier that is this close to a wall, or to another barrier, touches it.
TOUCHING = 1e-3


def crossed_faces(geometry: Geometry, line: Array, axis: int) -> dict[Pair, int]:
    """The low faces whose two cells lie on either side of the line: 1 if the lower is on its left, or else -1.

    A cell lies where its centre is, and a cut cell where its group's centroid is.
    """
    grid, signs = geometry.grid, defaultdict[Pair, int](int)
    points = (line - grid.low) / grid.spacing - NUDGE
    edges = np.stack([points[:-1], points[1:]], axis=1)
    edge, along, across = crossings(edges - 0.5, 1 - axis, grid.cells[1 - axis])
    turns = np.sign(edges[edge, 1, 1 - axis] - edges[edge, 0, 1 - axis]) * (1 - 2 * axis)
    for row, face, sign in zip(along.tolist(), np.ceil(across).tolist(), turns.tolist()):
        if 0 <= face <= grid.cells[axis]:
            signs[(row, int(face)) if axis else (int(face), row)] += int(sign)
    if geometry.is_cut:
        signs.update(_signs_at_cut_cells(geometry, line, axis))
    return {face: sign for face, sign in signs.items() if sign}


def _signs_at_cut_cells(geometry: Geometry, line: Array, axis: int) -> dict[Pair, int]:
    step, cut = np.eye(2, dtype=np.int64)[axis], np.stack([geometry.points.i, geometry.points.j], axis=1)
    faces = np.concatenate([cut, cut + step])
    signs = crossing_signs(geometry.grid, line, geometry.places(faces - step), geometry.places(faces))
    return {(i, j): sign for (i, j), sign in zip(faces.tolist(), signs.tolist())}


def crossing_signs(grid: Grid, line: Array, starts: Array, ends: Array) -> Array:
    """How often the straight way from each start to its end crosses the line from its left. Those are in cells."""
    signs = np.zeros(len(starts), int)
    for first, second in pairwise((line - grid.low) / grid.spacing - NUDGE):
        spans_the_way = _is_left(starts, ends, first) != _is_left(starts, ends, second)
        signs += spans_the_way * (_is_left(first, second, starts) - _is_left(first, second, ends))
    return signs


def _is_left(start: Array, end: Array, point: Array) -> Array:
    along, away = end - start, point - start
    return np.asarray(along[..., 0] * away[..., 1] > along[..., 1] * away[..., 0], int)


def blocked_faces(geometry: Geometry, line: Array, others: list[Array]) -> list[Sparse]:
    """For each axis, the share of each face that a barrier along the line closes. `others` are the other barriers."""
    import shapely

    grid = geometry.grid
    blocked = [dict.fromkeys(crossed_faces(geometry, line, axis), 1.0) for axis in (0, 1)]
    points, *rest = ((one - grid.low) / grid.spacing for one in (line, *others))
    obstacles = shapely.GeometryCollection([geometry.region.boundary, *map(shapely.LineString, rest)])
    for inner, tip in points[1::-1], points[-2:]:
        end = shapely.Point(tip)
        is_free = geometry.region.contains(end) and obstacles.distance(end) > TOUCHING
        if is_free and (points[0] != points[-1]).any():
            _keep_the_gap(blocked, inner, tip, shapely.shortest_line(end, obstacles))
    for axis, period in enumerate(grid.periods):
        # The first face of a periodic axis is also its last.
        for face in [face for face in blocked[axis] if period and face[axis] == period]:
            blocked[axis][(face[0], 0) if axis else (0, face[1])] = blocked[axis][face]
    return list(map(Sparse, blocked))


def _keep_the_gap(blocked: list[dict[Pair, float]], inner: Array, tip: Array, gap: Any) -> None:
    """The row of cells in which a barrier ends is closed by the share of it that the barrier covers."""
    ((start, end),) = pairwise(np.asarray(gap.coords))
    across = int(abs(end - start).argmax())
    axis, row = 1 - across, int(np.floor(tip[across]))
    low, high = np.clip(sorted([inner[across], tip[across]]), row, row + 1)
    if high - low < TOUCHING:
        return
    # The face at which the barrier passes the row's middle, or else the one nearest to its end.
    reach = np.clip((row + 0.5 - inner[across]) / (tip - inner)[across], 0, 1)
    face = int(np.ceil(inner[axis] + reach * (tip - inner)[axis] - 0.5 - NUDGE[axis]))
    cell = (row, face) if axis else (face, row)
    # A short last segment may end in a row that the one before it has closed.
    if reach > 0 or cell not in blocked[axis]:
        blocked[axis][cell] = max(high - low, abs(tip[across] - (row if tip[across] > inner[across] else row + 1)))
