"""Machines: outlets that take parts at a limited rate, or stop at random. Each is a link that is an area."""

from collections.abc import Collection
from typing import Any

from nlmpi.case.links import LINK_STATES
from nlmpi.case.random_stops import STOP_KEYS, read_stops
from nlmpi.case.table import Table
from nlmpi.formula.expr import Expr, name
from nlmpi.models.draft import Draft
from nlmpi.models.schedules import formula_of_time

MACHINE_KEYS = "rate stops"


def is_machine(outlet: Table) -> bool:
    return any(key in outlet for key in MACHINE_KEYS.split())


def variable_of_stops(label: str) -> str:
    """The name of the variable that is 0 while a machine has one of its random stops, and else 1."""
    return f"{label}_up"


def add_machine(draft: Draft, label: str, table: Table, shapes: list[Any], parts: Collection[str]) -> None:
    """Add the link of a machine that takes these classes of part."""
    link: dict[str, Any] = {"area": shapes}
    if isinstance(table.raw.get("rate"), list):
        link["flow"] = draft.schedules.read(table, "rate", "rate")
    elif "rate" in table:
        link["flow"] = formula_of_time(table, "rate")
    is_down = ~_add_stops(draft, label, table) if "stops" in table else 0
    link["closed"] = {part: is_down if part in parts else 1 for part in draft.tables["density"]}
    draft.tables["link"][label] = link


def _add_stops(draft: Draft, label: str, machine: Table) -> Expr:
    stops = machine.table("stops", STOP_KEYS)
    read_stops(stops, label, draft.end)
    variable = variable_of_stops(label)
    if draft.promised.get(variable) != machine.path:
        # The name is taken, or is none that a formula can hold.
        return draft.add("variable", f"machine_{variable}", dict(stops.raw))
    draft.tables["variable"][variable] = dict(stops.raw)
    return name(variable)


def add_machine_times(draft: Draft, label: str) -> None:
    """Add the gauges of its times running, starved and stopped. The summary needs all three, under any names."""
    for state in LINK_STATES:
        column = f"{label}_{state}"
        while draft.has_column(column):
            column += "_"
        draft.add_gauge(column, {state: label})
