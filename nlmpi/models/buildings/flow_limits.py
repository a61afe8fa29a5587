"""Writing a building's passages into the general case: as links, as gauges, and as ratings for reports."""

from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.links import END_NAMES
from nlmpi.case.read_gauges import in_items
from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, ZERO, Expr
from nlmpi.models.buildings.building import Building
from nlmpi.models.buildings.exit_lines import across_floor
from nlmpi.models.buildings.passages import Passage
from nlmpi.models.buildings.series import overhanging
from nlmpi.models.draft import Draft
from nlmpi.models.sinks import SinkGauges


def as_points(line: Array) -> list[list[float]]:
    return list(np.round(line, 9).tolist())


def add_links(draft: Draft, building: Building) -> dict[str, Passage]:
    """Add a link for each passage, and return those by the links' names."""
    links, stairs = {}, {stair.name: stair for stair in building.stairs}
    pieces = [piece for passage in building.passages for piece in passage.in_narrow_pieces()]
    for number, one in enumerate(pieces, 1):
        label = f"{number} {one.stair or min(one.exits or one.doors, default='passage')}"
        links[label] = one
        if one.stair is not None:
            ends = one.line, stairs[one.stair].strip_end(one)
            draft.tables["link"][label] = {"ends": list(map(as_points, ends))} | _limits(one, one.closed)
        elif one.exits:
            _add_outlet(building, label, one)
        else:
            draft.tables["link"][label] = {"line": as_points(overhanging(one))} | _limits(one, one.closed)
    return links


def _add_outlet(building: Building, label: str, exit: Passage) -> None:
    tables = building.plan.draft.tables["link"]
    closed = {group: formula if group in exit.leavers else ONE for group, formula in exit.closed.items()}
    tables[label] = {"outlet": as_points(exit.line)} | _limits(exit, closed)
    if exit.beyond is not None:
        tables[label]["beyond"] = as_points(exit.beyond)
    plan = building.plan
    if plan.can_be_cut and across_floor(exit.line if exit.beyond is None else exit.beyond, plan.floor):
        # Those who leave here do not walk on to the floor beyond. Others may, while it is open.
        barred = exit.closed | dict.fromkeys(exit.leavers, ONE)
        tables[f"{label} across"] = {"line": as_points(overhanging(exit)), "closed": _by_group(barred)}


def _limits(passage: Passage, closed: dict[str, Expr]) -> dict[str, Any]:
    """The keys of a link that say what it passes."""
    limits: dict[str, Any] = {"capacity": _by_group({g: _rounded(c) for g, c in passage.capacities.items()})}
    if any(formula is not ZERO for formula in closed.values()):
        limits["closed"] = _by_group(closed)
    if passage.landings:
        limits["junction"] = {END_NAMES[side]: landing for side, landing in passage.landings}
    return limits if passage.flow is None else limits | {"flow": passage.flow}


def _by_group(values: dict[str, float] | dict[str, Expr]) -> Any:
    """One value if all groups have the same."""
    return next(iter(values.values())) if len(set(values.values())) == 1 else values


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def add_gauges(
    draft: Draft, model: Table, building: Building, links: dict[str, Passage], goals: dict[str, tuple[str, ...]]
) -> None:
    """Give each exit, door and stair a gauge with its width and capacity. `goals` has each group's exits."""
    plan = building.plan
    capacity = plan.law.greatest_flow * max(own or plan.law.free_speed for own in plan.speeds.values())
    rating = {"law": plan.law.name, "capacity": _rounded(capacity), "widths": {}, "capacities": {}, "kinds": {}}
    draft.tables["rating"] = rating | {"narrowest": _rounded(plan.narrowest), "closed_gaps": plan.closed_gaps}

    def add(label: str, kind: str, gauge: dict[str, Any], table: Table, width: float, flow: float) -> None:
        draft.add_gauge(label, gauge, table)
        for key, value in ("widths", _rounded(width)), ("capacities", _rounded(flow)), ("kinds", kind):
            draft.tables["rating"][key][label] = value

    def add_for_links(label: str, kind: str, table: Table, of: str, names: list[str]) -> None:
        # An exit that is too narrow has no links.
        gauge = {"link": names, "of": of} if names else {"sink": draft.tables["geometry"]["floor"], "of": 0}
        own = [links[key] for key in names]
        add(label, kind, gauge, table, sum(one.width for one in own), sum(one.capacity for one in own))

    sinks, everyone = SinkGauges(draft), in_items(dict.fromkeys(goals, 1.0))
    for label, table in model.named_tables("exit", None).items():
        exit, leaving = building.exits[label], {group: 1.0 for group, goal in goals.items() if label in goal}
        if leaving and exit.shapes:
            add(label, "exit", sinks.gauge(exit.shapes, leaving), table, exit.width, exit.width * capacity)
        elif leaving:
            names = [key for key, one in links.items() if label in one.exits]
            add_for_links(label, "exit", table, in_items(leaving), names)
    for label, table in building.door_tables.items():
        add_for_links(label, "door", table, everyone, [key for key, one in links.items() if label in one.doors])
    for stair in building.stairs:
        flows = [0.0, 0.0]
        for one in (one for one in links.values() if one.stair == stair.name):
            flows[stair.end_of(one)] += one.capacity
        table = model.child({}, f"stair.{stair.name}", None)
        add(stair.name, "stair", {"leaving": stair.name, "of": everyone}, table, stair.width, min(flows))
    for storey in (one for one in draft.storeys if not one.is_stair):
        draft.offer_gauge(f"on_{storey.name}", {"on": storey.name, "of": everyone})
        draft.offer_gauge(f"left_{storey.name}", {"leaving": storey.name, "of": everyone})
