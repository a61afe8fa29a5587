"""The lines along which people can really enter an exit, however it is drawn."""

from itertools import pairwise
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.shapes import polygons_of
from nlmpi.geometry.lattice import lengthened
from nlmpi.models.buildings.passages import DRAWING_ERROR
from nlmpi.models.buildings.plan import length_of

# In metres: a line with so much floor on both its sides crosses the floor, and does not lie on its edge.
ACROSS = 0.08


def beside_floor(line: Array, floor: Any, margin: float) -> list[Array]:
    """The parts of a line that are within a margin of the floor, measured across the line."""
    return joined([part for ends in pairwise(line) for part in _shadows(*ends, margin, floor, is_of_walls=False)])


def across_floor(line: Array, floor: Any, margin: float = ACROSS) -> list[Array]:
    """The parts of a line that have so much floor on both sides."""
    parts = joined([part for ends in pairwise(line) for part in _shadows(*ends, margin, floor, is_of_walls=True)])
    return [part for part in parts if length_of(part) > 2 * DRAWING_ERROR]


def _shadows(start: Array, end: Array, margin: float, floor: Any, is_of_walls: bool) -> list[Array]:
    """The parts of a segment that have floor within a margin; or if it `is_of_walls`, that have no wall there."""
    import shapely

    segment, spans = shapely.LineString([start, end]), []
    strip = segment.buffer(margin, cap_style="flat")
    for piece in polygons_of(strip - floor if is_of_walls else strip & floor):
        along = shapely.line_locate_point(segment, shapely.points(shapely.get_coordinates(piece)))
        spans += [shapely.box(along.min(), 0, along.max(), 1)] if piece.area > 1e-6 * margin**2 else []
    shaded = shapely.union_all(spans)
    chosen = shapely.box(0, 0, segment.length, 1) - shaded if is_of_walls else shaded
    direction = (end - start) / segment.length
    return [start + np.outer(span.bounds[::2], direction) for span in polygons_of(chosen) if span.area > 1e-9]


def joined(pieces: list[Array]) -> list[Array]:
    """Lines from some pieces in their order, of which those that meet end to start are joined."""
    lines: list[Array] = []
    for piece in pieces:
        if lines and np.allclose(lines[-1][-1], piece[0], rtol=0, atol=1e-7):
            lines[-1] = np.concatenate([lines[-1], piece[1:]])
        else:
            lines.append(piece)
    return lines


def open_outline(area: Any, floor: Any, crack: float) -> list[Array]:
    """The lines at which an area meets the rest of the floor. Both are Shapely shapes."""
    import shapely

    outline = (area & floor).boundary & floor.buffer(-crack, join_style="mitre")
    pieces = shapely.line_merge(shapely.union_all([one for one in polygons_of(outline) if one.length]))
    lines = [shapely.get_coordinates(piece.simplify(crack)) for piece in polygons_of(pieces)]
    return [lengthened(line, crack) for line in lines if length_of(line) > 10 * crack]


def front_of_thin_area(area: Any, outline: list[Array], depth: float) -> list[Array]:
    """The lines that a thin area stands for. It is no deeper than `depth`, and people do not enter by its ends."""
    import shapely

    frame = shapely.oriented_envelope(area)
    is_one_open_line = len(outline) == 1 and (outline[0][0] != outline[0][-1]).any()
    if is_one_open_line or area.area < 0.9 * frame.area:
        return [_without_ends(line, depth) for line in outline]
    # It can be entered from two sides, which make one door along its middle.
    corners = shapely.get_coordinates(frame)[:4]
    middles = (corners + np.roll(corners, 1, axis=0)) / 2
    longest = max((np.array(piece) for line in outline for piece in pairwise(line)), key=length_of)
    return [max(middles[::2], middles[1::2], key=lambda axis: abs((axis[1] - axis[0]) @ (longest[1] - longest[0])))]


def _without_ends(line: Array, depth: float) -> Array:
    """A line without a first and a last piece that are short and turn sharply into the rest."""
    for _ in range(2):
        pieces = np.diff(line, axis=0)
        lengths = np.hypot(*pieces.T)
        if len(pieces) > 1 and lengths[0] <= min(depth, lengths[1:].sum()) * (1 + 1e-6):
            line = line[1:] if pieces[0] @ pieces[1] < 0.7 * lengths[0] * lengths[1] else line
        line = line[::-1]
    return line
