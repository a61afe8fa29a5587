"""People who walk the shortest way to an exit, slow down in a crush, and steer round crowds and walls:

    u_t + div(u speed (1 - total/jam_density)^(3/2) w/max(|w|, 1)) = 0,    w = e - grad A.

e is the direction of the route, and A is a Gaussian mean of the people and walls in sight, each weighted by how
much they are avoided. A density is in people a square metre. docs/crowd.md lists the keys.
"""

import math
from typing import Any

from nlmpi.case.shapes import read_area, read_line
from nlmpi.case.table import Table
from nlmpi.errors import quote, suggest
from nlmpi.models.draft import Draft, at_least_one, density_tables, figure

KEYS = "walkable speed jam_density sight avoidance group_avoidance wall_density field_of_view exit entrance group"
GROUP_KEYS = "count area positions exits speed"
# These defaults are calibrated on the two experiments in docs/crowd.md.
SPEED, JAM_DENSITY, SIGHT, AVOIDANCE, WALL_DENSITY = 1.34, 10.0, 1.0, 0.26, 4.0
GROUP_AVOIDANCE = 0.5
SIGHT_DEVIATIONS = 4
EXIT_PULL = 3
DOOR_CELLS = 2
BODY_RADIUS = 0.35
STEPS_A_CELL = 4.5


def expand_crowd(draft: Draft) -> None:
    model = draft.root.table("crowd", KEYS)
    groups = density_tables(model, "group", GROUP_KEYS)
    draft.tables["density"] = {name: {} for name in groups}
    draft.tables["units"] = {"length": "m", "time": "s", "density": "people/m\u00b2", "amount": "people"}
    walkable, tables = read_area(model, "walkable").union, at_least_one(model, "exit", "area line")
    draft.tables["geometry"]["floor"] = floor = list(draft.shapes(model, "walkable"))
    exits = {label: _exit_shapes(draft, table, walkable) for label, table in tables.items()}
    draft.set_floor(floor + [shape for label, table in tables.items() if "area" in table for shape in exits[label]])
    jam = model.positive("jam_density", JAM_DENSITY)
    speeds = {name: table.positive("speed", model.positive("speed", SPEED)) for name, table in groups.items()}
    goals = {name: _goals(table, list(exits)) for name, table in groups.items()}
    draft.tables["time"]["dt"] = f"min(dx, dy)/{figure(STEPS_A_CELL * max(speeds.values()))}"

    starts = {name: draft.starting_density(name, table, 1, BODY_RADIUS, jam) for name, table in groups.items()}
    present = dict(starts)
    draft.tables["gauge"]["inside"] = {"region": draft.tables["geometry"]["floor"]}
    for label, table in model.named_tables("entrance", "area group rate schedule").items():
        room = f"min(max(2 - ({' + '.join(groups)})/{figure(jam / 2)}, 0), 1)"
        area = draft.add_inflow(f"entrance_{label}", table, "group", dict.fromkeys(groups, 1), room)
        present[table.raw["group"]] += f" + {area}"
    for label, shapes in exits.items():
        leaving = {name: 1.0 for name in groups if label in goals[name]}
        if leaving:
            draft.add_sink(label, "exit", shapes, f"{figure(max(speeds.values()))}/max(dx, dy)", leaving)

    totals = draft.cell_totals(list(groups)) if len(groups) > 1 else None
    for name in groups:
        route = {"distance_to": [shape for label in goals[name] for shape in exits[label]]}
        heading = _heading(
            draft, model, name, draft.add("field", f"{name}_route", route | {"needed_where": present[name]})
        )
        speed = figure(speeds[name])
        if totals is None:
            term = {"mobility": _slowing(name, jam), "velocity": [f"{speed}*{part}" for part in heading]}
        else:
            # Groups share the space: the total in the cell ahead sets the pace.
            ahead = [f"where({part} > 0, {high}, {low})" for part, (low, high) in zip(heading, totals)]
            term = {"velocity": [f"{speed}*{part}*{_slowing(total, jam)}" for part, total in zip(heading, ahead)]}
        density = {"initial": starts[name], "range": [0, jam], "transport": [term]}
        draft.tables["density"][name] = density | draft.source_of(name)


def _slowing(density: str, jam: float) -> str:
    return f"max(1 - {density}/{figure(jam)}, 0)**1.5"


def _exit_shapes(draft: Draft, table: Table, walkable: Any) -> list[Any]:
    """A line becomes a strip. On the floor's edge the strip lies beyond it, so that the door keeps its width."""
    if table.one_of("area", "line") == "area":
        return draft.shapes(table, "area")
    import shapely

    line = shapely.LineString(read_line(table, "line"))
    sides = [line.buffer(side * DOOR_CELLS * draft.spacing, single_sided=True) for side in (1, -1)]
    beyond = [strip for strip in sides if strip.intersection(walkable).area < 0.01 * strip.area]
    if len(beyond) == 2:
        table.refuse("line", "does not touch the walkable area")
    if beyond and "x" not in draft.grid and "y" not in draft.grid:
        draft.tables["geometry"]["floor"].append(shapely.to_wkt(beyond[0], rounding_precision=12))
        return draft.tables["geometry"]["floor"][-1:]
    return [shapely.to_wkt(line.buffer(0.75 * draft.spacing, cap_style="flat"), rounding_precision=12)]


def _goals(group: Table, exits: list[str]) -> list[str]:
    given = group.get("exits", exits)
    goals = given if isinstance(given, list) else [given]
    for goal in goals or [None]:
        if goal not in exits:
            group.refuse("exits", f"there is no exit {quote(goal)}; {suggest(str(goal), exits)}")
    return goals


def _heading(draft: Draft, model: Table, name: str, route: str) -> tuple[str, str]:
    """Where a group walks, as a vector no longer than 1."""
    sight = model.positive("sight", SIGHT, high=1e6)
    # An exit in sight pulls harder, or the wall around it would keep people off.
    pull = f"(1 + {EXIT_PULL}*max(1 - {route}/{figure(sight)}, 0))"
    scale = draft.parameter(f"{name}_pull", f"{pull}/max(sqrt({route}_x**2 + {route}_y**2), 1e-9)")
    ex, ey = (draft.parameter(f"{name}_e{axis}", f"-{route}_{axis}*{scale}") for axis in "xy")

    own, strangers = (
        model.number("avoidance", AVOIDANCE, low=0),
        model.number("group_avoidance", GROUP_AVOIDANCE, low=0),
    )
    seen = " + ".join(f"{figure(own if other == name else strangers)}*{other}" for other in draft.tables["density"])
    shared = {"radius": sight, "of": seen, "outside": own * model.number("wall_density", WALL_DENSITY, low=0)}
    # Any kernel whose spectrum changes sign would comb a uniform crowd into stripes.
    variance = (sight / SIGHT_DEVIATIONS) ** 2
    gaussian = f"exp(-(x**2 + y**2)/{figure(2 * variance)})/{figure(2 * math.pi * variance)}"
    mean = draft.add("nonlocal", f"{name}_sees", {"kernel": gaussian, **shared})
    x, y = f"{ex} - {mean}_x", f"{ey} - {mean}_y"

    if (half_view := math.radians(model.positive("field_of_view", 360, high=360)) / 2) < math.pi:
        # What lies at an angle a from the route counts 1 + bias*cos(a): the first harmonics of the view's sector.
        # Only the sideways part of this is kept, so that a uniform crowd does not push anyone back.
        bias = min(2 * math.sin(half_view) / half_view, 1)
        weight = f"{gaussian}/{figure(variance)}/max(sqrt(x**2 + y**2), 1e-9)"
        plus = draft.add("nonlocal", f"{name}_sees_plus", {"kernel": f"(y**2 - x**2)*{weight}", **shared})
        cross = draft.add("nonlocal", f"{name}_sees_cross", {"kernel": f"x*y*{weight}", **shared})
        turn = draft.parameter(f"{name}_turn", f"{figure(bias)}*({ex}*{ey}*{plus} + ({ex}**2 - {ey}**2)*{cross})")
        x, y = f"{x} + {turn}*{ey}", f"{y} - {turn}*{ex}"

    x, y = draft.parameter(f"{name}_wishx", x), draft.parameter(f"{name}_wishy", y)
    return f"{x}/sqrt(max({x}**2 + {y}**2, 1))", f"{y}/sqrt(max({x}**2 + {y}**2, 1))"
