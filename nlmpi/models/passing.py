"""The rates at which people pass through links, and leave in the areas of exits."""

from typing import Any

from nlmpi.formula.expr import maximum
from nlmpi.models.draft import Draft
from nlmpi.models.groups import Group
from nlmpi.models.notation import DX, DY, total_of
from nlmpi.models.speed_laws import Law
from nlmpi.models.steering import Stream


def add_crossing(draft: Draft, law: Law, groups: dict[str, Group], streams: list[Stream]) -> None:
    """Say what the cell beside a link demands and supplies."""
    everyone, critical = total_of(groups), draft.setting("critical_density", law.critical)
    leaving = law.leaving(everyone, critical)
    draft.tables["crossing"] = {
        "demand": {label: group.speed * group.walkers * leaving for label, group in groups.items()},
        "supply": maximum(*dict.fromkeys(group.speed for group in groups.values())) * law.entering(everyone, critical),
        "room": draft.setting("jam_density", law.jam) - everyone,
        "route": {label: stream.route for stream in streams for label in stream.groups},
    }


def add_sinks(draft: Draft, groups: list[Group], shapes: list[Any]) -> None:
    """Let some groups leave in their exits' areas. Those are one field, so a step costs the same for any number."""
    rate = draft.add("field", f"{groups[0].label}_outside", {"area": shapes}) / maximum(DX, DY)
    for group in groups:
        draft.tables["density"][group.label]["source"] = -(group.speed * rate * group.walkers)
