"""Diverters and guides: rails that stand on the belts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.shapes import read_line
from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, Expr, apply
from nlmpi.geometry.lattice import lengthened
from nlmpi.models.conveyors.belts import Belt, nearest_belt
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.schedules import formula_of_time

DIVERTER_KEYS = "line thickness schedule part"
# In cells: a diverter is moved so far downstream. Cell centres on its line are then upstream in any mirror image.
OFF_CENTRES = 1e-4
# In cells: the thickness of a wall that is drawn as a line.
THINNEST = 2e-5
# Two directions count as parallel if the sine of their angle is less.
PARALLEL = 0.1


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


def add_diverter(draft: Draft, label: str, table: Table, belts: list[Belt], clearances: dict[str, float]) -> Diverter:
    """Read a diverter, and add its wall or its barrier to the geometry.

    `clearances` says for each class how much longer an end acts than it is drawn.
    """
    line, parts = read_line(table, "line"), table.choices("part", clearances)
    thickness = table.number("thickness", 0, low=0, high=1e6)
    in_place = _in_place(draft, table)
    middle = line.mean(axis=0)
    heading = nearest_belt(belts, middle).direction_at(middle)
    # A flow that is oblique to the grid leaves each cell by two faces, and so cuts the corner at a diverter's end.
    cut_corner = abs(heading.prod()) * draft.spacing
    felt = lengthened(line, min(clearances[part] for part in parts) + cut_corner)
    felt += OFF_CENTRES * draft.spacing * heading
    diverter = Diverter(
        label, line, felt, thickness, parts, in_place, in_place is ONE and len(parts) == len(clearances)
    )
    if diverter.is_wall:
        wall = _wall(diverter, belts, draft.spacing)
        draft.tables["geometry"].setdefault("walls", []).extend(as_wkt(wall, draft.spacing))
    else:
        barrier = {"line": diverter.outline.tolist(), "stops": list(parts), "closed": in_place}
        draft.tables["geometry"].setdefault("barrier", {})[label] = barrier
    draft.tables["mark"][label.replace("_", " ", 1)] = {"line": line.tolist(), "colour": "brown"}
    return diverter


def _wall(diverter: Diverter, belts: list[Belt], spacing: float) -> Any:
    """A diverter as a Shapely shape. Even that of a line has round ends or square ones, which cell merging tells apart.

    No merged cell reaches round a square end, which keeps the width of the gap beside it. An end that lies along the
    belt stays round, so that a merged cell there shares the flow between the two lanes by their true widths.
    """
    import shapely

    line = diverter.felt_line
    if diverter.thickness:
        return shapely.LineString(line).buffer(max(diverter.thickness, THINNEST * spacing) / 2, quad_segs=6)
    thickness = THINNEST * spacing
    wall = shapely.LineString(line).buffer(thickness / 2, quad_segs=6, join_style="mitre")
    for end, beyond in zip(line[[0, -1]], lengthened(line, thickness)[[0, -1]]):
        (dx, dy), (x, y) = (beyond - end) / thickness, nearest_belt(belts, end).direction_at(end)
        if abs(dx * y - dy * x) > PARALLEL:
            wall -= shapely.LineString([end, beyond]).buffer(thickness, cap_style="flat")
    return wall


def _in_place(draft: Draft, table: Table) -> Expr:
    if "schedule" not in table:
        return ONE
    if isinstance(table.get("schedule"), list):
        return draft.schedules.read(table, "schedule", "0 or 1", allowed=(0, 1))
    return apply("ne", formula_of_time(table, "schedule"), 0)
