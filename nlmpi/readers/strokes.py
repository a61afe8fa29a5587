"""Joining the loose lines of a plan, whose ends meet only as well as they were drawn.

A stroke is an array of points. `source` names the file or layer, for messages.
"""

from typing import Any

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.errors import CaseError
from nlmpi.readers.geometries import check_count, of_type

# Points count as one if they are within so many metres, and within this share of the size of all that is drawn.
SNAP, SNAP_SHARE = 0.002, 0.001


def tolerance_of(strokes: list[Array]) -> float:
    return min(SNAP, SNAP_SHARE * float(np.ptp(np.concatenate(strokes), axis=0).max()))


def place(point: Any) -> str:
    """A point for a message, to a millimetre."""
    return "({:.10g}, {:.10g})".format(*(np.round(point, 3) + 0.0))


def near_pairs(shapes: Any, others: Any, distance: float, source: str) -> Array:
    """Rows with the index of a shape and that of another within the distance. Too many are refused in good time."""
    import shapely

    tree, pairs, count, batch = shapely.STRtree(others), [np.zeros((0, 2), int)], 0, 64
    for start in range(0, len(shapes), batch):
        found = tree.query(shapes[start : start + batch], "dwithin", distance).T
        pairs.append(found + np.array([start, 0]))
        if (count := count + len(found)) > limits.CROSSINGS:
            raise CaseError(f"{source} has shapes that meet more often than the limit of {limits.CROSSINGS} times")
    return np.concatenate(pairs)


def with_ends_joined(strokes: list[Array], tolerance: float) -> list[Array]:
    """Ends that nearly meet become the same point. Repeated points are dropped, and strokes without a length."""
    from scipy.spatial import KDTree

    if not strokes:
        return []
    ends = np.concatenate([stroke[[0, -1]] for stroke in strokes])
    tree, leaders = KDTree(ends), np.full(len(ends), -1)
    for index, end in enumerate(ends):
        if leaders[index] < 0:
            near = np.array(tree.query_ball_point(end, tolerance))
            leaders[near[leaders[near] < 0]] = index
    joined = (
        np.vstack([first, one[1:-1], last]) for one, (first, last) in zip(strokes, ends[leaders].reshape(-1, 2, 2))
    )
    plain = (stroke[np.r_[True, np.diff(stroke, axis=0).any(axis=1)]] for stroke in joined)
    return [stroke for stroke in plain if len(stroke) > 1]


def network(strokes: list[Array], tolerance: float, source: str) -> Any:
    """The strokes as Shapely lines that are cut where they meet. What was drawn twice is there once."""
    import shapely

    lines = np.array([shapely.LineString(stroke) for stroke in strokes])
    ends = shapely.points(np.unique(np.concatenate([stroke[[0, -1]] for stroke in strokes]), axis=0))
    # An end that rests on another line becomes a vertex of that line.
    line_of, end_of = near_pairs(lines, ends, tolerance, source).T
    for index, own in enumerate(np.split(end_of, np.searchsorted(line_of, np.arange(1, len(lines))))):
        if len(own) > 2:
            lines[index] = shapely.snap(lines[index], shapely.multipoints(ends[own]), tolerance)
    check_crossings(strokes, source)
    return shapely.union_all(lines)


def check_crossings(strokes: list[Array], source: str) -> None:
    """Refuse a tangle, which would take Shapely very long."""
    import shapely

    segments = shapely.linestrings(np.concatenate([np.stack([one[:-1], one[1:]], axis=1) for one in strokes]))
    near_pairs(segments, segments, 0, source)


def joined_lines(strokes: list[Array], source: str) -> tuple[Array, ...]:
    """Strokes that continue each other are one line, which runs the way that the first of them was drawn."""
    import shapely

    tolerance = tolerance_of(strokes) if strokes else 0
    if len(strokes := with_ends_joined(strokes, tolerance)) < 2:
        return tuple(strokes)
    drawn = np.concatenate([np.stack([one[:-1], one[1:]], axis=1) for one in strokes])
    tree, lines = shapely.STRtree(shapely.linestrings(drawn)), []
    merged = shapely.line_merge(network(strokes, tolerance, source))
    check_count(shapely.get_num_coordinates(merged))
    for line in of_type(merged, "LineString"):
        points = np.array(line.coords)
        piece, under = tree.query_nearest(shapely.points((points[:-1] + points[1:]) / 2))
        piece, first = piece[under.argmin()], under.min()
        is_along = (points[piece + 1] - points[piece]) @ (drawn[first, 1] - drawn[first, 0]) > 0
        lines.append((first, points if is_along else points[::-1].copy()))
    return tuple(points for _, points in sorted(lines, key=lambda entry: entry[0]))
