"""People who follow a route to an exit, slow down in a crush, and steer towards where there is room:

    u_t + div(u speed(total) w/max(|w|, 1)) = 0,    w = e - avoidance grad M.

e is the direction of the route, and M a Gaussian mean of the total density. A density is in people a square metre.
docs/crowd.md lists the keys, and docs/crowd-model.md explains the model.
"""

from collections.abc import Hashable
from typing import Any

from nlmpi.case.latecomers import read_latecomers
from nlmpi.case.table import Table
from nlmpi.errors import CaseError
from nlmpi.formula.expr import ZERO, Expr, maximum, name, total
from nlmpi.models.buildings.building import Building
from nlmpi.models.buildings.exits import EXIT_KEYS
from nlmpi.models.buildings.flow_limits import add_gauges, add_links
from nlmpi.models.buildings.plan import FloorPlan
from nlmpi.models.buildings.stairs import SLOWING, Stair
from nlmpi.models.buildings.storeys import on_one_floor
from nlmpi.models.buildings.zones import Pace, Zones
from nlmpi.models.crowd_notes import crowd_notes
from nlmpi.models.crowd_step import ENTERING, set_step, speed_limits
from nlmpi.models.draft import Draft, at_least_one, density_tables
from nlmpi.models.groups import Group
from nlmpi.models.notation import T, clamped, figure, total_of
from nlmpi.models.passing import add_crossing, add_sinks
from nlmpi.models.speed_laws import Law, read_law
from nlmpi.models.steering import STEERING_KEYS, Steering, Stream, read_sight
from nlmpi.models.wayfinding import heading

KEYS = f"""walkable storey stair law speed jam_density boundary_layer narrowest routing {STEERING_KEYS}
exit door entrance group zone"""
GROUP_KEYS = "count area positions exits speed delay storey"
ENTRANCE_KEYS = "area group rate schedule storey"
# In metres. One person at a position then has the 3 square metres of free walking, and a density of 1.
PERSONAL_RADIUS = 1.0
# As a share of the free speed: the least that a route reckons with, since a jam does not last.
SLOWEST = 0.05


def expand_crowd(draft: Draft) -> None:
    """Write the general case that the `crowd` section stands for."""
    given = draft.root.table("crowd", KEYS)
    # Reading a key fills in its default.
    written = dict(given.raw)
    law = read_law(given)
    model, stairs = on_one_floor(draft, given, max(read_sight(draft, given), PERSONAL_RADIUS))
    tables = density_tables(model, "group", GROUP_KEYS)
    draft.tables["density"] = {label: {} for label in tables}
    draft.tables["units"] = {"length": "m", "time": "s", "density": "people/m\u00b2", "amount": "people"}
    draft.tables["output"] = {"jam_density": figure(law.critical), "mean_over": 1, "maps": True}
    building = _lay_out(draft, model, law, tables, stairs)
    draft.tables["notes"] |= crowd_notes(written, law, building)
    zones = building.plan.zones
    groups = {label: _read_group(draft, label, table, law, building) for label, table in tables.items()}
    for label, table in model.named_tables("entrance", ENTRANCE_KEYS).items():
        joined, rate, area = draft.inflow(f"entrance_{label}", table, "group", dict.fromkeys(groups, 1))
        groups[joined].rate += rate * area
        groups[joined].entrances += area
    links = add_links(draft, building)
    add_gauges(draft, model, building, links, {label: group.exits for label, group in groups.items()})

    # Groups share a route if they have the same exits, and the same passages are closed to them.
    by_route: dict[Hashable, list[Group]] = {}
    for group in groups.values():
        closures = tuple(one.closed[group.label] for one in building.passages)
        by_route.setdefault((group.exits, closures), []).append(group)
    goals = [_exit_areas(building, some[0]) for some in by_route.values()]
    streams = [_stream(draft, model, law, some, goal) for some, goal in zip(by_route.values(), goals)]
    steering = Steering(draft, model, law, streams, building.plan.floor)
    fastest = max(zones.fastest(_own_speed(group.table), law) for group in groups.values())
    _add_walking(draft, law, groups, steering, fastest)
    for some, goal in zip(by_route.values(), goals):
        if goal:
            add_sinks(draft, some, goal)
    if links:
        add_crossing(draft, law, groups, streams)
    has_queues = [_add_arrivals(draft, law, group) for group in groups.values()]
    if any(has_queues):
        draft.offer_gauge("waiting", {"waiting": draft.tables["geometry"]["floor"]})
    set_step(draft, law, steering, fastest, any(has_queues))


def _lay_out(draft: Draft, model: Table, law: Law, groups: dict[str, Table], stairs: list[Stair]) -> Building:
    """Set the floor, which takes in the areas of exits, and find its passages."""
    exits = at_least_one(model, "exit", EXIT_KEYS)
    areas = [table for table in exits.values() if table.one_of("area", "line") == "area"]
    shapes = draft.shapes(model, "walkable") + [shape for table in areas for shape in draft.shapes(table, "area")]
    floor = draft.set_floor(shapes)
    draft.tables["geometry"]["cut_cells"] = True
    draft.add_gauge("inside", {"region": shapes})
    strips = [(Pace(one.speed) if one.speed else Pace(SLOWING, is_share=True), one.strip) for one in stairs]
    speeds = {label: _own_speed(table) for label, table in groups.items()}
    plan = FloorPlan(draft, model, floor, law, Zones(draft, model, strips), speeds)
    return Building(
        plan, model, exits, stairs, {label: table.choices("exits", exits) for label, table in groups.items()}
    )


def _own_speed(group: Table) -> float | None:
    return group.positive("speed") if "speed" in group else None


def _read_group(draft: Draft, label: str, table: Table, law: Law, building: Building) -> Group:
    start = draft.starting_density(label, table, 1, PERSONAL_RADIUS, law.jam)
    speed = building.plan.zones.free_speed(label, _own_speed(table), law)
    goal = table.choices("exits", building.exits)
    return Group(label, table, goal, speed, start, start * _share_standing(draft, label, table))


def _share_standing(draft: Draft, label: str, group: Table) -> Expr:
    """The share of a group's first people who have not yet set off, as a formula of t."""
    if isinstance(group.get("delay", 0), list):
        earliest, latest = group.numbers("delay", 2)
    else:
        earliest = latest = group.number("delay")
    if not 0 <= earliest <= latest:
        group.refuse("delay", "expected seconds from 0 up, or [earliest, latest] in that order")
    last_start = draft.setting(f"{label}_last_start", latest)
    if earliest < latest:
        return clamped((last_start - T) / draft.setting(f"{label}_starting", latest - earliest))
    return last_start > T if latest else ZERO


def _exit_areas(building: Building, group: Group) -> list[Any]:
    """The shapes of those of a group's exits that are areas. A group with no exit at all is refused."""
    shapes = [shape for label in group.exits for shape in building.exits[label].shapes]
    if not shapes and all(one.is_locked_to(group.label) for one in building.passages if one.exits):
        raise CaseError(f"{group.table.path}: there is no way out, since each of its exits is closed or too narrow")
    return shapes


def _stream(draft: Draft, model: Table, law: Law, groups: list[Group], goal: list[Any]) -> Stream:
    label, pace = groups[0].label, None
    if model.choice("routing", ("shortest", "quickest"), "shortest") == "quickest":
        slowing = maximum(law.slowing(total_of(draft.tables["density"])), SLOWEST)
        pace = 1 / (maximum(*(group.speed for group in groups)) * slowing)
    route, direction = heading(draft, label, goal, total(group.start + group.entrances for group in groups), pace)
    return Stream(label, [group.label for group in groups], total(group.walkers for group in groups), route, direction)


def _add_walking(draft: Draft, law: Law, groups: dict[str, Group], steering: Steering, fastest: float) -> None:
    sharing: dict[str, Any] = {"shared_by": list(groups)} if len(groups) > 1 else {}
    sharing |= speed_limits(draft, law, fastest)
    for stream in steering.streams:
        direction, shuffling = steering.direction(stream), steering.shuffling(stream)
        for label in stream.groups:
            group = groups[label]
            entries = [
                {"mobility": law.slowing(name(label)), "velocity": [group.speed * w for w in direction], **sharing}
            ]
            entries += [{"velocity": velocity} for velocity in shuffling]
            transport = [entry | ({} if group.held is ZERO else {"held": group.held}) for entry in entries]
            draft.tables["density"][label] = {"initial": group.start, "range": [0, law.jam], "transport": transport}


def _add_arrivals(draft: Draft, law: Law, group: Group) -> bool:
    """Returns whether the group has any."""
    arrivals: dict[str, Any] = {} if group.rate is ZERO else {"rate": group.rate}
    if "positions" in group.table and read_latecomers(group.table, "positions")[0].size:
        arrivals |= {"points": group.table.raw["positions"], "radius": PERSONAL_RADIUS}
    if arrivals:
        # Dense enough to feed the greatest flow, and well short of a standstill.
        room = draft.setting("entry_density", (law.critical + law.jam) / 2) - total_of(draft.tables["density"])
        draft.tables["density"][group.label]["arrivals"] = arrivals | {"room": room, "lag": ENTERING}
    return bool(arrivals)
