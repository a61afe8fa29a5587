"""Where people leave. A door is a line that passes the capacity times its length. An area takes all who enter."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nlmpi.case.shapes import polygons_of, read_area, read_line
from nlmpi.case.table import Table
from nlmpi.models.draft import Draft
from nlmpi.readers.inputs import current_inputs

# In metres: by so much a door's line may miss the floor's edge.
DRAWING_ERROR = 0.02
# No building has only exits wider than this, unless its plan is in centimetres or millimetres.
WIDEST_DOOR = 50.0

Line = list[list[float]]


class Exit(NamedTuple):
    """A door with `lines`, or an area with `shapes`. `width` is the length along which people can enter it."""

    lines: list[Line]
    shapes: list[Any]
    width: float


def read_exits(draft: Draft, tables: dict[str, Table], floor: Any) -> dict[str, Exit]:
    """`floor` is all that is open, as a Shapely shape."""
    exits = {
        label: _door(draft, table, floor) if "line" in table else _area(draft, table, floor)
        for label, table in tables.items()
    }
    if (narrowest := min(one.width for one in exits.values())) > WIDEST_DOOR:
        unit, factor = ("millimetres", 1000) if narrowest > 10 * WIDEST_DOOR else ("centimetres", 100)
        current_inputs().warnings.append(
            f"crowd: the narrowest exit is {narrowest:.4g} m wide, so the plan seems to be in {unit}; lengths are in "
            f"metres, so divide them by {factor}"
        )
    return exits


def _door(draft: Draft, table: Table, floor: Any) -> Exit:
    line = read_line(table, "line")
    for margin in min(DRAWING_ERROR, draft.spacing), draft.spacing:
        if parts := [part for segment in pairwise(line) for part in _beside_floor(*segment, floor, margin)]:
            return _of_lines(parts)
    table.refuse("line", "does not touch the walkable area")


def _beside_floor(start: Any, end: Any, floor: Any, margin: float) -> list[Any]:
    """The parts of a segment that are within a margin of the floor, measured across the segment."""
    import shapely

    segment, spans = shapely.LineString([start, end]), []
    for piece in polygons_of(segment.buffer(margin, cap_style="flat") & floor):
        along = shapely.line_locate_point(segment, shapely.points(shapely.get_coordinates(piece)))
        spans += [shapely.box(along.min(), 0, along.max(), 1)] if piece.area > 1e-6 * margin**2 else []
    direction = (end - start) / segment.length
    return [start + np.outer(span.bounds[::2], direction) for span in polygons_of(shapely.union_all(spans))]


def _area(draft: Draft, table: Table, floor: Any) -> Exit:
    """One that is thinner than two cells becomes a door along its outline, where the grid would blur its width."""
    import shapely

    area, crack = read_area(table, "area").union & floor, 1e-4 * draft.spacing
    if not area.area:
        table.refuse("area", "lies inside a wall")
    outline = area.boundary & floor.buffer(crack, join_style="mitre").buffer(-2 * crack, join_style="mitre")
    pieces = polygons_of(shapely.line_merge(shapely.union_all([one for one in polygons_of(outline) if one.length])))
    door = _of_lines([shapely.get_coordinates(piece) for piece in pieces])
    if door.lines and any(part.buffer(-draft.spacing).is_empty for part in polygons_of(area)):
        return door
    return Exit([], draft.shapes(table, "area"), door.width or area.length)


def _of_lines(lines: list[Any]) -> Exit:
    width = sum(float(np.hypot(*np.diff(line, axis=0).T).sum()) for line in lines)
    return Exit([np.round(line, 12).tolist() for line in lines], [], width)
