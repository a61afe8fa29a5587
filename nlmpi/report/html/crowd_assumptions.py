"""What a crowd's run assumes. A run saves only the general case, so all of it is read back from that."""

import re
from collections.abc import Callable
from typing import Any

from nlmpi.case.links import Link
from nlmpi.case.spec import Case, Density, Rating, RouteField
from nlmpi.formula.expr import ZERO, evaluate, total
from nlmpi.report.html.content import (
    NO_VALUE,
    Assumptions,
    Listing,
    decimals,
    digits,
    formula_text,
    with_schedule_names,
)
from nlmpi.report.html.inflows import inflow_listing
from nlmpi.report.html.speed_law import law_fact

MODEL = (
    "People are a density that walks to the exits, slows down where it is dense, and steers towards free space. "
    "There are no individuals, so the model has no clogging, pushing or falls."
)
# In seconds: whoever stands for this long never sets off.
NEVER = 1e9
BISECTIONS = 60


def is_crowd(case: Case) -> bool:
    """Whether the `crowd` section wrote it. A general case may have a rating too, but has its own equation."""
    has_routes = any(isinstance(one, RouteField) for one in case.fields.values())
    return bool(case.rating and has_routes and case.units.get("amount") == "people")


def crowd_assumptions(case: Case, summary: dict[str, Any]) -> Assumptions:
    assert case.rating
    is_quickest = any(route.every for route in case.moving_routes.values())
    way = (
        "the quickest way, which is found anew as queues form"
        if is_quickest
        else "the shortest way, however long its queues"
    )
    facts = [
        ("Model", MODEL),
        law_fact(case, case.rating),
        ("Routes", f"Everyone knows the whole building, and takes {way}."),
        *(("Closed gap", _gap(case, *gap)) for gap in case.rating.closed_gaps.tolist()),
    ]
    listings = _groups(case, summary), inflow_listing(case, "entrance", "Group"), _controls(case, case.rating)
    return Assumptions(facts, listings=[one for one in listings if one.rows])


def _gap(case: Case, x: float, y: float, width: float) -> str:
    return f"The gap of {width:.3g} m at {case.grid.describe_point((x, y))} is too narrow to pass, and counts as wall."


def _groups(case: Case, summary: dict[str, Any]) -> Listing:
    assert case.rating
    exits = [one for one in case.gauges if case.rating.kinds.get(one.name) == "exit"]
    rows = []
    for index, group in enumerate(case.densities):
        if not group.queue:
            own = [one.name for one in exits if one.weights[index]]
            count = summary.get("mass", {}).get(group.name, {}).get("initial")
            goals = "all" if len(own) == len(exits) else ", ".join(own)
            rows.append([group.name, goals, decimals(count).removesuffix(".0"), _delay(group), _speeds(case, group)])
    notes = ["The pre-movement time passes before people set off; a range is spread evenly over the group."]
    if any("(" in row[-1] for row in rows):
        notes.append("Speeds in brackets hold on stairs and in zones.")
    header = ["Group", "Exits", "People at the start", "Pre-movement time (s)", "Free speed (m/s)"]
    return Listing("People", header, rows, " ".join(notes), text_columns=2)


def _delay(group: Density) -> str:
    """When the first and the last of a group set off. `held` is those who still stand, by position and time."""
    held = group.transport[0].held if group.transport else ZERO
    if held is ZERO:
        return "0"

    def standing(time: float) -> float:
        return float(evaluate(held, dict.fromkeys(held.names, 1.0) | {"t": time}))

    if standing(NEVER) > 0 or standing(0) <= 0:
        return formula_text(held)
    first, last = _first_time(lambda time: standing(time) < standing(0)), _first_time(lambda time: standing(time) <= 0)
    return digits(last) if first == last else f"{digits(first)} to {digits(last)}"


def _first_time(holds: Callable[[float], bool]) -> float:
    """From when a condition holds, to a millisecond."""
    before, after = 0.0, NEVER
    for _ in range(BISECTIONS):
        middle = (before + after) / 2
        before, after = (before, middle) if holds(middle) else (middle, after)
    return round(after, 3)


def _speeds(case: Case, group: Density) -> str:
    """The velocity's first factor is a parameter for the free speed, in which each zone has a field."""
    velocity = case.resolved["density"][group.name].get("transport", [{}])[0].get("velocity", [""])[0]
    found = re.match(r"(\w*speed_*)\*", str(velocity))
    if not found or found[1] not in case.scope:
        return NO_VALUE
    speed = case.scope[found[1]]
    level = dict.fromkeys(speed.names, 0.0)
    in_zones = sorted({decimals(float(evaluate(speed, level | {zone: 1.0})), 2) for zone in speed.names})
    return decimals(float(evaluate(speed, level)), 2) + (f" ({', '.join(in_zones)})" if in_zones else "")


def _controls(case: Case, rating: Rating) -> Listing:
    """The exits and doors that close, or whose flow is limited."""
    rows = []
    for gauge in (one for one in case.gauges if one.name in rating.kinds):
        if rules := _rules([case.links[index] for index in gauge.links]):
            rows.append([f"{rating.kinds[gauge.name]} {gauge.name}", with_schedule_names(case, "; ".join(rules))])
    return Listing("Closures and limits", ["Passage", "Rule"], rows, text_columns=2)


def _rules(pieces: list[Link]) -> list[str]:
    """A passage that is bent or wide has several links, which share its flow."""
    if pieces and not any(one.users for one in pieces):
        return ["closed throughout"]
    rules = []
    for when in dict.fromkeys(when for one in pieces for when in one.closed.values() if not when.is_number):
        rules.append(f"{_extent([when in one.closed.values() for one in pieces])}closed while {formula_text(when)}")
    if not all(one.users for one in pieces):
        rules.append("in part closed throughout")
    if flows := [one.flow for one in pieces if one.flow is not None]:
        extent = _extent([one.flow is not None for one in pieces])
        rules.append(f"{extent}passes at most {formula_text(total(flows))} people/s")
    return rules


def _extent(applies: list[bool]) -> str:
    """The words before a rule. `applies` says for each piece of the passage whether it has that rule."""
    return "" if all(applies) else "in part "
