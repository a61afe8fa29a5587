"""The outlines of a hatch, as paths of ezdxf.

The library follows a hatch's arcs more coarsely than others, so a hatch would not coincide with its outline.
"""

from collections.abc import Iterator
from typing import Any

# So many Bezier curves follow a circle to a millionth of its radius.
CURVES_A_CIRCLE = 12
# The flag of a gap that a hatch leaves for text.
AROUND_TEXT = 8


def hatch_loops(hatch: Any) -> Iterator[Any]:
    """Each is closed, and in the coordinates of the block or the model that holds the hatch."""
    from ezdxf.math import OCS, Matrix44
    from ezdxf.path import Path, add_2d_polyline

    offset = hatch.dxf.offset_vector if hatch.dxftype() == "MPOLYGON" else (0, 0)
    for boundary in hatch.paths:
        if boundary.path_type_flags & AROUND_TEXT:
            continue
        if hasattr(boundary, "edges"):
            loops = _chained([path for edge in boundary.edges if len(path := _edge_path(edge))])
        else:
            loops = [Path()]
            add_2d_polyline(loops[0], boundary.vertices, close=True, ocs=OCS(), elevation=0, segments=CURVES_A_CIRCLE)
        for loop in filter(len, loops):
            loop.close()
            moved = loop.transform(Matrix44.translate(offset[0], offset[1], 0))
            moved.to_wcs(hatch.ocs(), hatch.dxf.elevation.z)
            yield moved


def _edge_path(edge: Any) -> Any:
    """A line, an arc or a spline, in the direction in which the file has it."""
    from ezdxf.entities import ArcEdge, LineEdge, SplineEdge
    from ezdxf.math import ConstructionEllipse
    from ezdxf.path import Path, add_ellipse, add_spline, from_vertices

    if isinstance(edge, LineEdge):
        return from_vertices([edge.start, edge.end])
    path = Path()
    if isinstance(edge, SplineEdge):
        add_spline(path, edge.construction_tool())
        return path
    if not isinstance(edge, ArcEdge):
        add_ellipse(path, edge.construction_tool(), CURVES_A_CIRCLE)
    elif edge.radius:
        arc = ConstructionEllipse.from_arc(edge.center, edge.radius, (0, 0, 1), edge.start_angle, edge.end_angle)
        add_ellipse(path, arc, CURVES_A_CIRCLE)
    return path if edge.ccw else path.reversed()


def _chained(edges: list[Any]) -> list[Any]:
    """Edges come in order, but some programs write one backwards, and their ends meet only roughly."""
    loops: list[Any] = []
    for edge, following in zip(edges, edges[1:] + edges[-1:]):
        if loops and not loops[-1].is_closed:
            end = loops[-1].end
            loops[-1].append_path(edge.reversed() if end.distance(edge.end) < end.distance(edge.start) else edge)
        else:
            gaps = [min(end.distance(following.start), end.distance(following.end)) for end in (edge.start, edge.end)]
            loops.append(edge.reversed() if gaps[0] < gaps[1] else edge)
    return loops
