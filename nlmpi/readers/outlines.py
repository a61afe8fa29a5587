"""The area that a layer of a drawing encloses. `source` names the layer, for messages."""

from collections import Counter
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.errors import CaseError
from nlmpi.readers.drawing import Fill
from nlmpi.readers.geometries import of_type, polygons_of
from nlmpi.readers.nesting import with_fills, with_holes
from nlmpi.readers.strokes import check_crossings, network, place, tolerance_of, with_ends_joined

# In tolerances: a line may run so far past a corner.
OVERSHOOT = 25
# A slip of the mouse may twist off this share of an outline's area.
TWIST = 0.01


def enclosed_area(strokes: list[Array], fills: list[Fill], source: str) -> Any:
    """A Shapely collection of polygons that do not overlap."""
    import shapely

    loops = [loop for fill in fills for loop in fill.loops]
    tolerance = tolerance_of([*strokes, *loops])
    strokes = with_ends_joined(strokes, tolerance)
    if strokes or loops:
        check_crossings([*strokes, *loops], source)
    filled = []
    for fill in fills:
        shapes = [shape for loop in fill.loops for shape in _inside(loop, tolerance, source)]
        filled += with_holes(shapes, tolerance, source, fill.depth)
    outlines, loose = [], []
    for stroke in strokes:
        if (stroke[0] == stroke[-1]).all() and (shapes := _inside(stroke, tolerance, source)):
            outlines += shapes
        else:
            loose.append(stroke)
    if loose:
        outlines += _loops_in_order(loose, tolerance, source) or _faces(loose, [*outlines, *filled], tolerance, source)
    polygons = of_type(with_fills(outlines, filled, tolerance, source), "Polygon")
    # Outlines that nearly coincide leave slivers.
    if not (polygons := [polygon for polygon in polygons if polygon.area > tolerance**2]):
        raise CaseError(f"{source} holds no closed shape")
    return shapely.GeometryCollection(polygons)


def _inside(ring: Array, tolerance: float, source: str) -> list[Any]:
    """The polygons in a closed stroke. It may have spikes, or reach a hole along a line that it then retraces."""
    import shapely

    if len(ring) < 3:
        return []
    drawn = shapely.Polygon(ring)
    polygons = [drawn] if drawn.is_valid else of_type(shapely.make_valid(drawn), "Polygon")
    polygons = [polygon for polygon in polygons if polygon.area > tolerance**2]
    areas = [polygon.area for polygon in polygons]
    if len(areas) > 1 and abs(sum(areas) - drawn.area) > TWIST * sum(areas):
        point = shapely.is_valid_reason(drawn).partition("[")[2].rstrip("]").split()[:2]
        raise CaseError(f"{source} has an outline that crosses itself at {place(np.array(point, float))} m")
    return polygons


def _loops_in_order(strokes: list[Array], tolerance: float, source: str) -> list[Any]:
    """The outlines, if the strokes go round one after the other, as those of exploded polylines do. Otherwise none.

    Only their order can tell four walls that touch each other from the room between them.
    """
    rings, chain = [], list[Array]()
    for stroke in strokes:
        if chain and (chain[-1][-1] != stroke[0]).any():
            return []
        chain.append(stroke)
        if (chain[0][0] == stroke[-1]).all():
            rings.append(np.concatenate(chain))
            chain = []
    shapes = [] if chain else [_inside(ring, tolerance, source) for ring in rings]
    return [shape for some in shapes for shape in some] if all(shapes) else []


def _faces(strokes: list[Array], closed: list[Any], tolerance: float, source: str) -> list[Any]:
    """The outlines that loose strokes form. A stroke that is left over is refused, unless it repeats a closed shape."""
    import shapely

    lines = polygons_of(network(strokes, tolerance, source))
    faces, *rest = shapely.polygonize_full(lines)
    left_over = shapely.MultiLineString([line for some in rest for line in polygons_of(some)])
    if closed and not left_over.is_empty:
        edges = shapely.boundary(closed)
        near = np.unique(shapely.STRtree(edges).query(polygons_of(left_over), "dwithin", tolerance)[1])
        left_over -= shapely.union_all(shapely.buffer(edges[near], tolerance, quad_segs=2))
    pieces = of_type(shapely.line_merge(left_over), "LineString")
    if pieces := [piece for piece in pieces if piece.length > OVERSHOOT * tolerance]:
        raise CaseError(
            f"{source} has an outline that is open {_gap(pieces, lines)}; close it, or move it to another layer"
        )
    return [shapely.Polygon(face.exterior) for face in polygons_of(faces) if face.area > tolerance**2]


def _gap(pieces: list[Any], lines: list[Any]) -> str:
    """Where the `pieces` of all `lines` are open: between the two free ends that are nearest to each other."""
    from scipy.spatial import KDTree

    meetings = Counter(line.coords[end] for line in lines for end in (0, -1))
    ends = [piece.coords[end] for piece in pieces for end in (0, -1)]
    free = [end for end in ends if meetings[end] == 1] or ends
    if len(free) == 1:
        return f"at {place(free[0])} m"
    distances, neighbours = KDTree(free).query(free, 2)
    first, second = neighbours[distances[:, 1].argmin()]
    others = f", and has {len(free) - 2} more loose ends" * (len(free) > 2)
    return f"between {place(free[first])} and {place(free[second])} m{others}"
