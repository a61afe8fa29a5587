"""People who follow a route to an exit, slow down in a crush, and steer towards where there is room:

    u_t + div(u speed(total) w/max(|w|, 1)) = 0,    w = e - avoidance grad M.

e is the direction of the route, and M a Gaussian mean of the total density. A density is in people a square metre.
docs/crowd.md lists the keys.
"""

from dataclasses import dataclass
from typing import Any

from nlmpi.case.latecomers import read_latecomers
from nlmpi.case.read_gauges import in_items
from nlmpi.case.table import Table
from nlmpi.formula.expr import ZERO, Expr, maximum, minimum, name, total
from nlmpi.models.draft import Draft, at_least_one, density_tables
from nlmpi.models.exits import Exit, read_exits
from nlmpi.models.notation import DX, DY, T, clamped, figure, total_of
from nlmpi.models.sinks import SinkGauges
from nlmpi.models.speed_laws import Law, read_law
from nlmpi.models.steering import SHUFFLING, Steering, Stream
from nlmpi.models.wayfinding import heading
from nlmpi.models.zones import Zones

KEYS = """walkable law speed jam_density routing sight avoidance group_avoidance keep_right wall_density field_of_view
exit entrance group zone"""
GROUP_KEYS = "count area positions exits speed delay"
# In metres. One person at a position then has the 3 square metres of free walking, and a density of 1.
PERSONAL_RADIUS = 1.0
# In seconds: how soon someone who waits takes a free place.
ENTERING = 0.25
# As a share of the free speed: the least that a route reckons with, since a jam does not last.
SLOWEST = 0.05
# People can leave a cell by its four faces, and a little faster by a door that crosses it.
STEPS_A_CELL = 4.5


@dataclass
class Group:
    """`speed` is its free speed by position, `held` its people who have not yet started, and `rate` its arrivals."""

    label: str
    table: Table
    exits: tuple[str, ...]
    speed: Expr
    start: Expr
    held: Expr
    rate: Expr = ZERO
    # Not 0 wherever its people come in.
    entrances: Expr = ZERO

    @property
    def walkers(self) -> Expr:
        return name(self.label) if self.held is ZERO else maximum(name(self.label) - self.held, 0)


def expand_crowd(draft: Draft) -> None:
    """Write the general case that the `crowd` section stands for."""
    model = draft.root.table("crowd", KEYS)
    tables, law = density_tables(model, "group", GROUP_KEYS), read_law(model)
    draft.tables["density"] = {label: {} for label in tables}
    draft.tables["units"] = {"length": "m", "time": "s", "density": "people/m\u00b2", "amount": "people"}
    draft.tables["output"] = {"jam_density": figure(law.critical), "mean_over": 1, "maps": True}
    exits, zones = _lay_out(draft, model), Zones(draft, model)
    groups = {label: _read_group(draft, label, table, law, exits, zones) for label, table in tables.items()}
    for label, table in model.named_tables("entrance", "area group rate schedule").items():
        joined, rate, area = draft.inflow(f"entrance_{label}", table, "group", dict.fromkeys(groups, 1))
        groups[joined].rate += rate * area
        groups[joined].entrances += area
    _add_exit_gauges(draft, model, law, exits, list(groups.values()))

    by_goal: dict[tuple[str, ...], list[Group]] = {}
    for group in groups.values():
        by_goal.setdefault(group.exits, []).append(group)
    streams = [_stream(draft, model, law, some, [exits[label] for label in goal]) for goal, some in by_goal.items()]
    steering = Steering(draft, model, law, streams)
    _add_walking(draft, law, groups, steering)
    for goal, some in by_goal.items():
        _add_leaving(draft, law, some, [exits[label] for label in goal])
    has_queues = [_add_arrivals(draft, law, group) for group in groups.values()]
    if any(has_queues):
        draft.offer_gauge("waiting", {"waiting": draft.tables["geometry"]["floor"]})

    fastest = max(zones.fastest(_own_speed(group.table), law) for group in groups.values())
    waves = STEPS_A_CELL * (fastest * law.fastest_wave + SHUFFLING * (len(streams) > 1))
    others = steering.rate * fastest + any(has_queues) / ENTERING
    draft.tables["time"]["dt"] = 1 / (figure(waves) / minimum(DX, DY) + figure(others))


def _lay_out(draft: Draft, model: Table) -> dict[str, Exit]:
    """The floor, which takes in the areas of exits, and the exits."""
    tables = at_least_one(model, "exit", "area line")
    areas = [table for table in tables.values() if table.one_of("area", "line") == "area"]
    shapes = draft.shapes(model, "walkable") + [shape for table in areas for shape in draft.shapes(table, "area")]
    floor = draft.set_floor(shapes)
    draft.tables["geometry"]["cut_cells"] = True
    draft.add_gauge("inside", {"region": shapes})
    return read_exits(draft, tables, draft.without_walls(floor))


def _add_exit_gauges(draft: Draft, model: Table, law: Law, exits: dict[str, Exit], groups: list[Group]) -> None:
    """Give each exit a gauge, with its width and the capacity of the fastest group."""
    capacity = law.greatest_flow * max(_own_speed(group.table) or law.free_speed for group in groups)
    draft.tables["rating"] = {"law": law.name, "capacity": float(f"{capacity:.6g}"), "widths": {}}
    sinks = SinkGauges(draft)
    for label, table in model.named_tables("exit", None).items():
        if leaving := {group.label: 1.0 for group in groups if label in group.exits}:
            if exits[label].shapes:
                gauge = sinks.gauge(exits[label].shapes, leaving)
            else:
                gauge = {"sink": {"along": exits[label].lines}, "of": in_items(leaving)}
            draft.add_gauge(label, gauge, table)
            draft.tables["rating"]["widths"][label] = float(f"{exits[label].width:.6g}")


def _own_speed(group: Table) -> float | None:
    return group.positive("speed") if "speed" in group else None


def _read_group(draft: Draft, label: str, table: Table, law: Law, exits: dict[str, Exit], zones: Zones) -> Group:
    start = draft.starting_density(label, table, 1, PERSONAL_RADIUS, law.jam)
    speed = zones.free_speed(label, _own_speed(table), law)
    goal = table.choices("exits", exits)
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


def _stream(draft: Draft, model: Table, law: Law, groups: list[Group], exits: list[Exit]) -> Stream:
    label, pace = groups[0].label, None
    if model.choice("routing", ("shortest", "quickest"), "shortest") == "quickest":
        slowing = maximum(law.slowing(total_of(draft.tables["density"])), SLOWEST)
        pace = 1 / (maximum(*(group.speed for group in groups)) * slowing)
    direction = heading(draft, label, exits, total(group.start + group.entrances for group in groups), pace)
    return Stream(label, [group.label for group in groups], total(group.walkers for group in groups), direction)


def _add_walking(draft: Draft, law: Law, groups: dict[str, Group], steering: Steering) -> None:
    sharing = {"shared_by": list(groups)} if len(groups) > 1 else {}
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


def _add_leaving(draft: Draft, law: Law, groups: list[Group], exits: list[Exit]) -> None:
    """All doors are one field, and all areas another, so that a step costs the same for any number."""
    label, rate = groups[0].label, ZERO
    if doors := [line for exit in exits for line in exit.lines]:
        everyone = total_of(draft.tables["density"])
        critical = draft.setting("critical_density", law.critical)
        rate += draft.add("field", f"{label}_doors", {"along": doors}) * law.leaving(everyone, critical)
    if shapes := [shape for exit in exits for shape in exit.shapes]:
        rate += draft.add("field", f"{label}_outside", {"area": shapes}) / maximum(DX, DY)
    for group in groups:
        draft.tables["density"][group.label]["source"] = -(group.speed * rate * group.walkers)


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
