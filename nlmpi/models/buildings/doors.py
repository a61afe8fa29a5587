"""The passages within a building: doors and barriers that the case draws, and those that its plan shows."""

import numpy as np

from nlmpi.box import Array
from nlmpi.case.read_domain import BARRIER_KEYS, GEOMETRY_KEYS
from nlmpi.case.shapes import polygons_of, read_doorways, read_line
from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, ZERO
from nlmpi.geometry.geometry import CRACK
from nlmpi.geometry.lattice import lengthened
from nlmpi.models.buildings.exit_lines import across_floor, beside_floor, open_outline
from nlmpi.models.buildings.passages import DRAWING_ERROR, NARROW, Passage
from nlmpi.models.buildings.plan import FloorPlan, apply_controls, length_of, read_closed

DOOR_KEYS = "line flow closed storey"
# A zone that is shorter than so many cells may have no face between two cells that lie wholly in it.
SHORT_ZONE_CELLS = 4


def read_doors(plan: FloorPlan, tables: dict[str, Table], ends: list[Passage]) -> list[Passage]:
    """The passages of the named doors. `ends` has those of the exits and the stairs."""
    found = []
    for label, table in tables.items():
        parts = [part for line in read_doorways(table, "line") for part in _in_the_way(plan, line, ends)]
        passages = plan.passages([part for part in parts if not plan.is_too_narrow(length_of(part))])
        if not passages:
            table.refuse("line", f"crosses no part of the walkable area that is {plan.narrowest:.3g} m wide")
        for one in passages:
            one.doors.add(label)
        apply_controls(table, passages)
        found += passages
    return found


def take_barriers(plan: FloorPlan, ends: list[Passage]) -> list[Passage]:
    """The case's barriers as passages, which routes know of. They are taken out of its `geometry`."""
    root, found = plan.draft.root, []
    geometry = root.child(root.raw.get("geometry", {}), "geometry", GEOMETRY_KEYS)
    for label, table in geometry.named_tables("barrier", BARRIER_KEYS).items():
        line, closed = read_line(table, "line"), read_closed(table, ONE)
        stops = table.choices("stops", [*plan.speeds, *root.raw.get("density", {})])
        plan.draft.tables["mark"][f"barrier {label}"] = {"line": line.tolist()}
        if closed is ZERO:
            continue
        when = f"while {table.raw['closed']}" if closed.names else "throughout"
        plan.draft.tables["notes"][f"Barrier {label}"] = f"It stops {', '.join(stops)} {when}."
        for one in plan.passages(_in_the_way(plan, line, ends), has_layers=False):
            one.closed = {group: closed if group in stops else ZERO for group in plan.speeds}
            found.append(one)
    if "barrier" in geometry:
        root.raw["geometry"] = {key: value for key, value in geometry.raw.items() if key != "barrier"}
    return found


def _in_the_way(plan: FloorPlan, line: Array, ends: list[Passage]) -> list[Array]:
    """The parts of a line that cross the floor, or lie on an exit or the end of a stair."""
    import shapely

    shape, crack = shapely.LineString(line), CRACK * plan.draft.spacing
    on_ends = [one.shape.buffer(2 * DRAWING_ERROR, cap_style="flat") for one in ends if shape.dwithin(one.shape, 1)]
    nearby = plan.floor & shape.buffer(1, cap_style="square")
    open_parts = shapely.union_all([nearby.buffer(-crack, join_style="mitre"), *on_ends])
    parts = [part for part in beside_floor(line, open_parts, crack / 2) if length_of(part) > 10 * crack]
    # Those were found a crack short of their walls.
    parts = [lengthened(part, crack) for part in parts]
    # A line that is drawn just before a wall may be longer than its opening.
    across = across_floor(line, nearby, 2 * DRAWING_ERROR)
    is_longer = sum(map(length_of, parts)) > sum(map(length_of, across)) + 8 * DRAWING_ERROR
    return across if across and is_longer and not any(one.intersects(shape) for one in on_ends) else parts


def gaps_at_tips(plan: FloorPlan, drawn: list[Passage]) -> list[Passage]:
    """Where a door or a barrier stops short of a wall, close the gap or return it as a passage."""
    import shapely

    shapes, walls, gaps = [one.shape for one in drawn], plan.floor.boundary, []
    tree = shapely.STRtree(shapes)
    for index, one in enumerate(drawn):
        for tip in (tip for tip in shapely.points(one.line) if plan.floor.contains(tip)):
            others = [shapes[other] for other in tree.query(tip, "dwithin", NARROW) if other != index]
            gap = shapely.shortest_line(tip, shapely.GeometryCollection([walls, *others]))
            # The nearest wall may be the one at which the line starts.
            ends_ahead = gap.length > 0 and one.shape.project(shapely.Point(gap.coords[1]), normalized=True) in (0, 1)
            if ends_ahead and one.shape.distance(shapely.Point(gap.coords[1])) > 0.999 * gap.length:
                gaps.append(np.array(gap.coords))
    # A line that all but reaches its wall needs no plug, since its link is made a little longer.
    plugged = [gap for gap in gaps if plan.is_too_narrow(length_of(gap)) and length_of(gap) > 1e-3]
    plan.add_walls(shapely.union_all(plan.plugs(np.array(plugged))))
    return plan.passages([gap for gap in gaps if plan.narrowest <= length_of(gap) < NARROW], is_drawn=False)


def short_zones(plan: FloorPlan) -> list[Passage]:
    """A passage across each slow zone that spans the way and is too short for the grid."""
    import shapely

    spacing, lines = plan.draft.spacing, []
    for zone in plan.zones.slower_than(max(own or plan.law.free_speed for own in plan.speeds.values())):
        for part in (part for part in polygons_of(zone & plan.floor) if part.area):
            outline = open_outline(part, plan.floor, CRACK * spacing)
            if outline and all(len(line) == 2 for line in outline):
                shortest = min(outline, key=length_of)
                if shapely.LineString(shortest).buffer(SHORT_ZONE_CELLS * spacing).covers(part):
                    lines.append(shortest)
    return plan.passages(lines, has_layers=False, is_drawn=False)
