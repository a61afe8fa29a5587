"""How parts move on a line: under hard contact, or in the nonlocal model."""

import math
from dataclasses import dataclass
from typing import Any

from nlmpi.case.table import Table
from nlmpi.formula.expr import ZERO, Expr, maximum
from nlmpi.models.conveyors import belts, collisions
from nlmpi.models.conveyors.diverters import Diverter
from nlmpi.models.conveyors.friction import is_contact, sliding_friction, warn_of_friction
from nlmpi.models.conveyors.sliding import sliding_velocities
from nlmpi.models.draft import Draft
from nlmpi.readers.inputs import current_inputs

NONLOCAL_KEYS = "heaviside smoothing push"
MOTION_KEYS = f"model friction {NONLOCAL_KEYS}"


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
    moving = belts.headings(draft, line.belts)
    warn_of_friction(model, {one.label: one.line for one in line.diverters}, line.belts)
    friction = draft.setting("friction", sliding_friction(model))
    velocities = sliding_velocities(draft, moving, line.diverters, line.drains, friction)
    if is_contact(model):
        _add_contact(draft, model, line, friction)
        return {part: {"transport": [{"velocity": list(velocity)}]} for part, velocity in velocities.items()}
    # No part outruns the belt under it. Over a plate that never moves, they may be pushed at any belt's speed.
    speed = belts.local_speed(draft, line.belts, on_plates=maximum(*(belt.pace for belt in line.belts)))
    deviation = model.positive("smoothing", max(math.sqrt(min(line.footprints.values())), 1.5 * draft.spacing))
    shadow = collisions.shadows(draft, line.diverters, line.belts, deviation)
    return collisions.colliding(draft, model, velocities, speed, deviation, shadow, line.packed)


def _add_contact(draft: Draft, model: Table, line: Line, friction: Expr) -> None:
    for key in filter(model.__contains__, NONLOCAL_KEYS.split()):
        current_inputs().warnings.append(f"{model.key(key)} has no effect: the contact model has nothing to tune")
    speed = belts.local_speed(draft, line.belts)
    contact = draft.tables["contact"] = {"packed": line.packed, "speed": speed, "drag": "coulomb"}
    if friction is not ZERO:
        contact["friction"] = friction
    # With the steepest slopes that keep the bounds, a batch keeps its edges.
    draft.tables["scheme"] = {"order": 2, "limiter": "superbee", "theta": 2}
