"""What a crowd's run assumes. A run saves only the general case, so all of it is read back from that."""

import re
from collections.abc import Callable
from typing import Any

from nlmpi.case.spec import Case, Density, Rating, RouteField
from nlmpi.formula.expr import ZERO, evaluate
from nlmpi.report.html.content import (
    NO_VALUE,
    Assumptions,
    Fact,
    Listing,
    decimals,
    digits,
    formula_text,
    with_schedule_names,
    with_unit,
)
from nlmpi.report.html.inflows import inflow_listing

HURRIED_CAVEAT = (
    "That law is for people in a hurry: its doors pass nearly twice what design rules allow, so do not base a design "
    "on it."
)
LAW_NOTES = {
    "hurried": f"It was fitted to two bottleneck experiments. {HURRIED_CAVEAT}",
    "calm": "It was fitted to six corridor experiments with people in no hurry, and is not a design rule.",
    "weidmann": "It is Weidmann's fundamental diagram of 1993, for everyday walking.",
    "sfpe": "It is the hydraulic model of the SFPE Handbook, which by default takes 0.15 m off each side of a passage.",
    "imo": "It follows the IMO's guideline MSC.1/Circ.1238 for passenger ships, and is meant for clear widths.",
}
OWN_LAW_NOTE = "It is the case's own, so check that capacity against the rule that applies."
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


def law_fact(case: Case, rating: Rating) -> Fact:
    capacity = with_unit(f"{rating.capacity:.3g}", case, "amount", "length", "time")
    note = LAW_NOTES.get(rating.law, OWN_LAW_NOTE)
    return "Speed law", f"{rating.law}, with a capacity (highest specific flow) of {capacity}. {note}"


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
        rules = []
        for link in (case.links[index] for index in gauge.links):
            if not link.users:
                rules.append("closed throughout")
            rules += [f"closed while {formula_text(when)}" for when in link.closed.values() if not when.is_number]
            if link.flow is not None:
                rules.append(f"passes at most {formula_text(link.flow)} people/s")
        if rules:
            rows.append(
                [f"{rating.kinds[gauge.name]} {gauge.name}", with_schedule_names(case, "; ".join(dict.fromkeys(rules)))]
            )
    return Listing("Closures and limits", ["Passage", "Rule"], rows, text_columns=2)
