"""How parts move on a line: under hard contact, or in the nonlocal model."""

import math
from dataclasses import dataclass
from typing import Any

from nlmpi.case.table import Table
from nlmpi.formula.expr import Expr
from nlmpi.models import belts, collisions
from nlmpi.models.diverters import Diverter, sliding_velocities
from nlmpi.models.draft import Draft
from nlmpi.readers.inputs import current_inputs

NONLOCAL_KEYS = "heaviside smoothing push"
MOTION_KEYS = f"model {NONLOCAL_KEYS}"


@dataclass(frozen=True)
class Line:
    """All that moves or stops the parts. The dictionaries have an entry for each class."""

    belts: list[belts.Belt]
    diverters: list[Diverter]
    # The belt area that one part takes at full packing.
    footprints: dict[str, float]
    # The shapes in which parts are taken off.
    drains: dict[str, list[Any]]
    # The density at which parts touch, by position.
    packed: Expr


def add_motion(draft: Draft, model: Table, line: Line) -> dict[str, dict[str, Any]]:
    """Returns the keys that move each class, for the table of its density."""
    moving, speed = belts.headings(draft, line.belts), belts.top_speed(draft, line.belts)
    velocities = sliding_velocities(draft, moving, line.diverters, line.drains)
    if model.choice("model", ("nonlocal", "contact"), "nonlocal") == "contact":
        for key in filter(model.__contains__, NONLOCAL_KEYS.split()):
            current_inputs().warnings.append(f"{model.key(key)} has no effect: the contact model has nothing to tune")
        draft.tables["contact"] = {"packed": line.packed, "speed": speed}
        # With the steepest slopes that keep the bounds, a batch keeps its edges.
        draft.tables["scheme"] = {"order": 2, "limiter": "superbee", "theta": 2}
        return {part: {"transport": [{"velocity": list(velocity)}]} for part, velocity in velocities.items()}
    deviation = model.positive("smoothing", max(math.sqrt(min(line.footprints.values())), 1.5 * draft.spacing))
    shadow = collisions.shadows(draft, line.diverters, moving, deviation)
    return collisions.colliding(draft, model, velocities, speed, deviation, shadow)
