"""Diverters and guides: rails that stand on the belts."""

from dataclasses import dataclass

import numpy as np

from nlmpi.box import Array
from nlmpi.case.shapes import read_line
from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, Expr, apply, evaluate
from nlmpi.models.belts import Belt
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.schedules import formula_of_time

DIVERTER_KEYS = "line thickness schedule part"
# In widths of a part. Its centre cannot come nearer to the end of a diverter, so that acts as if so much longer.
CLEARANCE = 0.5
# In cells: a diverter is moved so far downstream. Cell centres on its line are then upstream in any mirror image.
OFF_CENTRES = 1e-4
# In cells: the thickness of a wall that is drawn as a line.
THINNEST = 2e-5


@dataclass(frozen=True)
class Diverter:
    """A rail that acts on some classes of part while `in_place`, a formula of t, is 1."""

    label: str
    line: Array
    # The line as the parts feel it, with their clearance.
    felt_line: Array
    thickness: float
    parts: tuple[str, ...]
    in_place: Expr
    # One that always stops all parts is a wall, which cuts the cells. Any other is a barrier, which closes faces.
    is_wall: bool

    @property
    def outline(self) -> Array:
        """The line round it, or its own line if it has no thickness."""
        import shapely

        if not self.thickness:
            return self.felt_line
        return np.asarray(shapely.LineString(self.felt_line).buffer(self.thickness / 2, quad_segs=6).exterior.coords)


def add_diverter(draft: Draft, label: str, table: Table, belts: list[Belt], widths: dict[str, float]) -> Diverter:
    """Read a diverter, and add its wall or its barrier to the geometry."""
    import shapely

    line, parts = read_line(table, "line"), table.choices("part", widths)
    thickness = table.number("thickness", 0, low=0, high=1e6)
    in_place = _in_place(draft, table)
    felt = _lengthened(line, CLEARANCE * min(widths[part] for part in parts))
    felt += OFF_CENTRES * draft.spacing * _heading_at(belts, line.mean(axis=0))
    diverter = Diverter(label, line, felt, thickness, parts, in_place, in_place is ONE and len(parts) == len(widths))
    if diverter.is_wall:
        ends = {"quad_segs": 6} if thickness else {"cap_style": "flat", "join_style": "mitre"}
        wall = shapely.LineString(felt).buffer(max(thickness, THINNEST * draft.spacing) / 2, **ends)
        draft.tables["geometry"].setdefault("walls", []).extend(as_wkt(wall, draft.spacing))
    else:
        barrier = {"line": diverter.outline.tolist(), "stops": list(parts), "closed": in_place}
        draft.tables["geometry"].setdefault("barrier", {})[label] = barrier
    draft.tables["mark"][label.replace("_", " ", 1)] = {"line": line.tolist(), "colour": "brown"}
    return diverter


def _in_place(draft: Draft, table: Table) -> Expr:
    if "schedule" not in table:
        return ONE
    if isinstance(table.get("schedule"), list):
        return draft.schedules.read(table, "schedule", "0 or 1", allowed=(0, 1))
    return apply("ne", formula_of_time(table, "schedule"), 0)


def _heading_at(belts: list[Belt], point: Array) -> Array:
    """That of the nearest belt, as a unit vector."""
    import shapely

    belt = min(belts, key=lambda belt: belt.shape.distance(shapely.Point(point)))
    heading = np.array([evaluate(part, {"x": point[0], "y": point[1]}) for part in belt.heading])
    return np.asarray(heading / (np.hypot(*heading) or 1))


def _lengthened(line: Array, clearance: float) -> Array:
    """The line with each end so much further on, unless it is a ring."""
    longer = line.copy()
    if (line[0] != line[-1]).any():
        for end, inner in (0, 1), (-1, -2):
            along = line[end] - line[inner]
            longer[end] += along * clearance / np.hypot(*along)
    return longer
