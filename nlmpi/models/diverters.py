"""Diverters and guides, and how parts slide along them and along walls."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.shapes import read_line
from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, ZERO, Expr, evaluate, maximum
from nlmpi.models.belts import Belt
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.notation import Vector, gradient

DIVERTER_KEYS = "line thickness schedule part"
# In cells: parts slide within this distance of a wall. That takes in the groups of cut cells along it.
SLIDING_BAND = 2.2
# In cells: the faces that a barrier closes stand up to half a diagonal off its line, so its band is this much wider.
STAIRCASE = 0.7
# In widths of a part. Its centre cannot come nearer to the end of a diverter, so a gap passes as if so much narrower.
CLEARANCE = 0.5
# In cells: a diverter is moved so far downstream. Cell centres on its line are then upstream in any mirror image.
OFF_CENTRES = 1e-5
# A line at a smaller angle to the belt than has this sine may have parts on both of its sides.
LEAST_SINE = 0.2
# In cells along the belt. Round a thinner end, one group of cut cells could reach past the narrowest place of the gap.
LEAST_BACK = 5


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
    # The field of the distance to it.
    near: Expr


def add_diverter(draft: Draft, label: str, table: Table, belts: list[Belt], widths: dict[str, float]) -> Diverter:
    """One that always stops all parts is a wall, if it has a thickness or a back. Any other is a barrier."""
    import shapely

    line, parts = read_line(table, "line"), table.choices("part", widths)
    thickness = table.number("thickness", 0, low=0, high=1e6)
    in_place = draft.schedules.read(table, "schedule", "0 or 1", allowed=(0, 1)) if "schedule" in table else ONE
    downstream = _heading_at(belts, line.mean(axis=0))
    longer = _lengthened(line, CLEARANCE * min(widths[part] for part in parts), downstream)
    outline = felt = longer + OFF_CENTRES * draft.spacing * downstream
    bodies, band = [], SLIDING_BAND
    if thickness:
        bodies.append(shapely.LineString(longer).buffer(thickness / 2, quad_segs=6))
        outline = np.asarray(bodies[0].exterior.coords)
    backs = [_back(start, end, _heading_at(belts, (start + end) / 2), draft.spacing) for start, end in pairwise(longer)]
    if in_place is ONE and len(parts) == len(widths) and (thickness or all(backs)):
        wall = shapely.union_all([*bodies, *backs])
        draft.tables["geometry"].setdefault("walls", []).extend(as_wkt(wall, draft.spacing))
    else:
        barrier = {"line": outline.tolist(), "stops": list(parts), "closed": in_place}
        draft.tables["geometry"].setdefault("barrier", {})[label] = barrier
        band += STAIRCASE
    draft.tables["mark"][label.replace("_", " ", 1)] = {"line": line.tolist(), "colour": "brown"}
    near = draft.add("field", label, {"near": outline.tolist(), "reach": band * draft.spacing})
    return Diverter(label, line, felt, thickness, parts, in_place, near)


def _heading_at(belts: list[Belt], point: Array) -> Array:
    """That of the nearest belt, as a unit vector."""
    import shapely

    belt = min(belts, key=lambda belt: belt.shape.distance(shapely.Point(point)))
    heading = np.array([evaluate(part, {"x": point[0], "y": point[1]}) for part in belt.heading])
    return np.asarray(heading / (np.hypot(*heading) or 1))


def _across(vector: Array, downstream: Array) -> float:
    return float(abs(vector[0] * downstream[1] - vector[1] * downstream[0]))


def _lengthened(line: Array, clearance: float, downstream: Array) -> Array:
    """Each end reaches so much further across the belt, if it points that way."""
    longer = line.copy()
    for end, inner in (0, 1), (-1, -2):
        along = line[end] - line[inner]
        longer[end] += along * clearance / max(_across(along, downstream), LEAST_SINE * np.hypot(*along))
    return line if (line[0] == line[-1]).all() else longer


def _back(start: Array, end: Array, downstream: Array, spacing: float) -> Any:
    """A wall in the lee of a segment, so thick that no cell has parts on both sides. Its face is then exact."""
    import shapely

    across = _across(end - start, downstream)
    if across < LEAST_SINE * np.hypot(*(end - start)):
        return None
    depth = downstream * spacing * max(abs(end - start).sum() / across, LEAST_BACK)
    return shapely.Polygon([start, end, end + depth, start + depth])


def sliding_velocities(
    draft: Draft, moving: dict[Expr, Vector], diverters: list[Diverter], drains: dict[str, list[Any]]
) -> dict[str, Vector]:
    """For each class in `drains`: the belts' velocity, less any part that points into a wall or a diverter nearby."""
    walls = draft.add("field", "walls", {"near": "walls", "reach": SLIDING_BAND * draft.spacing})
    outlets = list({repr(shape): shape for shapes in drains.values() for shape in shapes}.values())
    # The wall behind an outlet must not stop parts short of it.
    is_wall_felt = ~draft.add("field", "outlets", {"area": outlets}) if outlets else ONE
    moving = {
        speed: draft.vector("along_walls", _plus(heading, _deflection(heading, walls), is_wall_felt))
        for speed, heading in moving.items()
    }
    acting = {part: tuple(k for k, one in enumerate(diverters) if part in one.parts) for part in drains}
    velocities = {}
    for indices in dict.fromkeys(acting.values()):
        fixed = [diverters[k].near for k in indices if diverters[k].in_place is ONE]
        switched = [diverters[k] for k in indices if diverters[k].in_place is not ONE]
        x = y = ZERO
        for speed, heading in moving.items():
            for near in fixed:
                heading = draft.vector(f"along_{near}", _plus(heading, _deflection(heading, near)))
            turned = heading
            for diverter in switched:
                turned = _plus(turned, _deflection(heading, diverter.near), diverter.in_place)
            x, y = _plus((x, y), turned, speed)
        velocities[indices] = draft.vector("sliding", (x, y))
    return {part: velocities[indices] for part, indices in acting.items()}


def _deflection(velocity: Vector, near: Expr) -> Vector:
    (vx, vy), (nx, ny) = velocity, gradient(near)
    inward = maximum(-(vx * nx + vy * ny), 0)
    return inward * nx, inward * ny


def _plus(vector: Vector, other: Vector, factor: Expr = ONE) -> Vector:
    return vector[0] + factor * other[0], vector[1] + factor * other[1]
