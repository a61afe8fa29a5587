"""Shapes in units of cells, so that cell (i, j) is the unit square from (i, j), and the cells that they cross."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlmpi.box import Array, Pair
from nlmpi.case.grid import Grid
from nlmpi.case.shapes import polygons_of

# In cells. Coordinates are rounded to this, so that a wall drawn on a grid line lies exactly on it.
PRECISION = 2.0**-30
# A large shape is first clipped to squares of so many cells, and only then to each cell.
CHUNK_CELLS = 16
# Those of a cell, anticlockwise.
CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def in_cells(shape: Any, grid: Grid) -> Any:
    """A Shapely shape, moved and scaled from the case's units."""
    import shapely

    moved = shapely.transform(shape, lambda points: (points - grid.low) / grid.spacing)
    # Round-off may have made the sides of a hairline cross.
    return shapely.set_precision(moved if moved.is_valid else shapely.make_valid(moved, method="structure"), PRECISION)


def areas_of(shape: Any) -> list[Any]:
    """The polygons of a shape, without the lines and points that clipping may leave."""
    return [part for part in polygons_of(shape) if part.area]


def outline(shape: Any) -> Array:
    """The edges of a shape as [edge, end, axis]. The shape lies to the left of each."""
    return segments_of_each(rings_of(shape))[0]


def rings_of(shape: Any) -> Any:
    """The rings of a shape's polygons, each turned to have the shape on its left."""
    import shapely

    return shapely.get_rings(shapely.orient_polygons(np.array(areas_of(shape), object)))


def segments_of_each(lines: Any) -> tuple[Array, Array]:
    """The straight pieces of some Shapely lines as [piece, end, axis], and the index of each one's line."""
    import shapely

    points, line = shapely.get_coordinates(lines, return_index=True)
    is_piece = (line[:-1] == line[1:]) & (points[:-1] != points[1:]).any(axis=1)
    return np.stack([points[:-1], points[1:]], axis=1)[is_piece], line[:-1][is_piece]


def corners_of(rings: Any) -> tuple[Array, Array, Array, Array]:
    """The vertices of some rings, the edge before each and the edge after it as vectors, and the index of its ring."""
    edges, ring = segments_of_each(rings)
    after, previous = edges[:, 1] - edges[:, 0], np.arange(ring.size) - 1
    is_first = np.diff(ring, prepend=-1) != 0
    previous[is_first] = np.searchsorted(ring, ring[is_first], "right") - 1
    return edges[:, 0], after[previous], after, ring


def left_normals(edges: Array) -> Array:
    """The unit normal to the left of one edge, or of each of many."""
    along = edges[..., 1, :] - edges[..., 0, :]
    return np.asarray(along[..., ::-1] * [-1, 1] / np.hypot(along[..., :1], along[..., 1:]))


def lengthened(line: Array, extra: float) -> Array:
    """A line that is so much longer at each end. A closed one stays as it is."""
    longer, outwards = line.copy(), line[[0, -1]] - line[[1, -2]]
    if (line[0] != line[-1]).any():
        longer[[0, -1]] += extra * outwards / np.hypot(*outwards.T)[:, None]
    return longer


def first_hits(edges: Array, rays: Array) -> Array:
    """How far each ray goes from its start until it meets an edge, or infinity. Both are [line, end, axis]."""
    import shapely

    ray, edge = shapely.STRtree(shapely.linestrings(edges)).query(shapely.linestrings(rays), "intersects")
    left, offsets = left_normals(rays[ray])[:, None], edges[edge] - rays[ray, :1]
    ahead, aside = (offsets * left[..., ::-1] * [1, -1]).sum(axis=2).T, (offsets * left).sum(axis=2).T
    # An edge that lies along the ray is met at its nearer end.
    nearer_end = 1.0 * (ahead[1] < ahead[0])
    share = np.divide(aside[0], aside[0] - aside[1], out=nearer_end, where=aside[0] != aside[1]).clip(0, 1)
    distances = np.full(len(rays), np.inf)
    np.minimum.at(distances, ray, (ahead[0] + share * (ahead[1] - ahead[0])).clip(min=0))
    return distances


def ranges(first: Array, stop: Array) -> tuple[Array, Array]:
    """The numbers of some ranges, one range after another: the index of each one's range, and the number itself."""
    counts = stop - first
    index = np.repeat(np.arange(counts.size), counts)
    return index, np.arange(index.size) + (stop - counts.cumsum())[index]


def crossings(edges: Array, axis: int, count: int) -> tuple[Array, Array, Array]:
    """Where edges cross the lines on which coordinate `axis` is 0, 1, ..., count - 1.

    For each crossing: the edge's index, the line, and the other coordinate. An edge includes its low end only.
    """
    start, end = edges[:, 0], edges[:, 1]
    first, stop = np.ceil(np.sort(edges[:, :, axis], axis=1)).clip(0, count).astype(np.int64).T
    edge, line = ranges(first, stop)
    step = (end - start)[edge]
    return edge, line, start[edge, 1 - axis] + (line - start[edge, axis]) * step[:, 1 - axis] / step[:, axis]


def holds_centres(edges: Array, i: Array, j: Array) -> Array:
    """Which cells have their centre within an `outline`, for a row and a column of indices.

    Those are the cells with an odd number of its edges to their left. A centre on the outline may count either way.
    """
    (columns, column_of), (rows, row_of) = (np.unique(one.ravel(), return_inverse=True) for one in (i, j))
    is_crossed = np.zeros((rows.size, columns.size + 1), bool)
    if rows.size:
        _, row, x = crossings(edges[edges[:, :, 1].max(axis=1) > rows[0]] - 0.5, 1, rows[-1] + 1)
        position = rows.searchsorted(row)
        is_wanted = rows[position] == row
        np.logical_xor.at(is_crossed, (position[is_wanted], columns.searchsorted(x[is_wanted])), True)
    return np.asarray(np.logical_xor.accumulate(is_crossed, axis=1)[row_of][:, column_of])


def touched_cells(shape: Any, grid: Grid) -> Array:
    """A row (i, j) for all the cells through which a shape's outline runs, and some that it only touches."""
    edges = outline(shape)
    on_grid_line = ((edges[:, 0] == edges[:, 1]) & (edges[:, 0] % 1 == 0)).any(axis=1)
    return cells_along(edges[~on_grid_line], grid)


def cells_along(edges: Array, grid: Grid) -> Array:
    """A row (i, j) for each cell that some edges run through or touch."""
    found = [edges.reshape(-1, 2), edges.mean(axis=1)]
    for axis in 0, 1:
        _, line, other = crossings(edges, axis, grid.cells[axis] + 1)
        found.append(np.stack([other, line] if axis else [line, other], axis=1))
    points = np.concatenate(found)
    nearby = [np.floor(points + shift) for shift in itertools.product((-PRECISION, PRECISION), repeat=2)]
    cells = np.concatenate(nearby)
    return distinct_cells(cells[((cells >= 0) & (cells < grid.cells)).all(axis=1)].astype(np.int64))[0]


def distinct_cells(cells: Array) -> tuple[Array, Array]:
    """Each of some rows (i, j) once, sorted, and the position of each given row among those."""
    _, first, positions = np.unique(cell_keys(cells[:, 1], cells[:, 0]), return_index=True, return_inverse=True)
    return cells[first], positions


def as_pairs(cells: Array) -> list[Pair]:
    """Some rows (i, j) as tuples."""
    return list(zip(*cells.T.tolist()))


def clipped(shape: Any, cells: Array) -> Array:
    """The part of a shape that lies in each of some cells."""
    import shapely

    edges, parts = outline(shape), np.full(len(cells), None)
    cell, edge = shapely.STRtree(shapely.linestrings(edges)).query(squares(cells), "intersects")
    # Most cells meet only one edge. For those NumPy is ten times as quick as Shapely.
    is_alone = np.bincount(cell)[cell] == 1
    parts[cell[is_alone]] = _left_of(edges[edge[is_alone]], cells[cell[is_alone]])
    rest = shapely.is_missing(parts)
    # With a precision set, the points at which edges leave the cells would be rounded too.
    shape = shapely.set_precision(shape, 0)
    chunks, chunk_of = distinct_cells(cells[rest] // CHUNK_CELLS)
    nearby = shapely.intersection(shape, squares(chunks, CHUNK_CELLS))
    for index in np.flatnonzero(shapely.get_type_id(nearby) == shapely.GeometryType.GEOMETRYCOLLECTION):
        nearby[index] = shapely.MultiPolygon(areas_of(nearby[index]))
    parts[rest] = shapely.intersection(nearby[chunk_of], squares(cells[rest]))
    return parts


def squares(cells: Array, side: int = 1) -> Any:
    """Some rows (i, j) as Shapely polygons."""
    import shapely

    return shapely.box(*side * cells.T, *side * (cells.T + 1))


def _left_of(edges: Array, cells: Array) -> Array:
    """The part of each cell that lies to the left of its edge, as a Shapely polygon; or None if a corner is on it."""
    import shapely

    corners, start, along = cells[:, None] + CORNERS, edges[:, :1], edges[:, 1:] - edges[:, :1]
    heights = ((corners - start) * left_normals(edges)[:, None]).sum(axis=2)
    is_left, is_clear = heights > 0, (abs(heights) > PRECISION).all(axis=1)
    # Where the edge meets the side that follows each corner. The sides run along x and y in turn.
    with np.errstate(divide="ignore", invalid="ignore"):
        on_grid_lines = start + (corners - start)[..., ::-1] * along / along[..., ::-1]
    meetings = np.where([[True, False], [False, True]] * 2, on_grid_lines, corners)
    is_vertex = np.stack([is_left, is_left != np.roll(is_left, -1, axis=1)], axis=2) & is_clear[:, None, None]
    rings = np.full(len(cells), None)
    if is_vertex.any():
        shapely.linearrings(np.stack([corners, meetings], axis=2)[is_vertex], indices=is_vertex.nonzero()[0], out=rings)
    polygons = np.asarray(shapely.polygons(rings))
    polygons[shapely.is_missing(rings)] = None
    return polygons


class Sparse:
    """Values for a few cells, or for their low faces. `i`, `j` and `values` list them, row by row."""

    def __init__(self, entries: Mapping[Pair, Any]) -> None:
        i, j = np.fromiter(itertools.chain.from_iterable(entries), np.int64).reshape(-1, 2).T
        order = np.argsort(cell_keys(i, j))
        self.i, self.j = i[order], j[order]
        self.values = np.array(list(entries.values()))[order]
        self._keys = cell_keys(self.i, self.j)

    def __len__(self) -> int:
        return len(self._keys)

    def find(self, i: Array, j: Array) -> Array:
        """The position of each cell in the lists, or -1."""
        keys = cell_keys(i, j)
        if not len(self):
            return np.full(keys.shape, -1)
        positions = self._keys.searchsorted(keys).clip(max=len(self) - 1)
        return np.where(self._keys[positions] == keys, positions, -1)

    def at(self, i: Array, j: Array, otherwise: Array | float) -> Array:
        positions = self.find(i, j)
        return np.where(positions < 0, otherwise, self.values[positions] if len(self) else otherwise)

    def of_cells(self, cells: Array, otherwise: Array | float) -> Array:
        """The same for rows (i, j)."""
        return self.at(cells[:, 0], cells[:, 1], otherwise)


def cell_keys(i: Array, j: Array) -> Array:
    """One integer for each cell, which sorts them row by row."""
    return np.asarray(j, np.int64) * 2**32 + i
