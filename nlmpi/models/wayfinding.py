"""The direction in which a route leads people from each place."""

from typing import Any

from nlmpi.formula.expr import Expr, maximum
from nlmpi.models.draft import Draft
from nlmpi.models.notation import Vector, gradient, length

# In metres: how far ahead people start to round a corner or line up with a door, about three steps.
ROUNDING = 2.0
# A rounded way still gains on the exit by at least this share of its length.
LEAST_PROGRESS = 0.2
# In seconds: how often a quickest route is found anew. It is about the time to walk the ROUNDING.
RECONSIDERING = 2.0


def heading(draft: Draft, label: str, areas: list[Any], needed_where: Expr, pace: Expr | None) -> tuple[str, Vector]:
    """The name of a route, and its direction. It is the shortest way out; or with a `pace` in s/m, the quickest.

    It ends in the `areas`, or at an outlet that is open to those who follow it.
    """
    route: dict[str, Any] = {"distance_to": areas}
    if pace is not None:
        route |= {"cost": pace, "every": RECONSIDERING}
    distance = draft.add("field", f"{label}_route", route | {"needed_where": needed_where})
    smoothed = draft.add("field", f"{label}_smoothed", {"smoothed": distance.value, "deviation": ROUNDING})
    direct, rounded = _downhill(draft, f"{label}_direct", distance), _downhill(draft, f"{label}_rounded", smoothed)
    # The smoothed distance may have a pit, but whoever gains on the true one gets out.
    lacking = maximum(LEAST_PROGRESS - (rounded[0] * direct[0] + rounded[1] * direct[1]), 0)
    x, y = draft.vector(f"{label}_way", (rounded[0] + lacking * direct[0], rounded[1] + lacking * direct[1]))
    ex, ey = draft.parameter(f"{label}_ex", x / length((x, y))), draft.parameter(f"{label}_ey", y / length((x, y)))
    return distance.value, (ex, ey)


def _downhill(draft: Draft, label: str, field: Expr) -> Vector:
    x, y = gradient(field)
    return draft.vector(label, (-x / length((x, y)), -y / length((x, y))))
