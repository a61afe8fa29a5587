"""How parts move on a line: under hard contact, or in the nonlocal model."""

import math
from dataclasses import dataclass
from typing import Any

from nlmpi.case.table import Table
from nlmpi.formula.expr import ZERO, Expr, maximum
from nlmpi.models import belts, collisions
from nlmpi.models.collisions import PACKED
from nlmpi.models.diverters import Diverter
from nlmpi.models.draft import Draft
from nlmpi.models.sliding import sliding_velocities
from nlmpi.readers.inputs import current_inputs

NONLOCAL_KEYS = "heaviside smoothing push"
MOTION_KEYS = f"model friction {NONLOCAL_KEYS}"
# Rigid discs that queue before a gate pack to 0.93, 0.90, 0.87 and 0.83 at a friction of 0, 0.1, 0.2 and 0.4.
# These two describe that: the most that friction takes off, and the friction that takes half of it.
LOOSENING, HALF_LOOSE = 0.16, 0.35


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


def is_contact(model: Table) -> bool:
    return bool(model.choice("model", ("nonlocal", "contact"), "nonlocal") == "contact")


def read_friction(model: Table) -> float:
    """Coulomb's coefficient against rails and between parts. Only contact has it."""
    friction = model.number("friction", 0, low=0, high=1)
    return friction if is_contact(model) else 0.0


def packed_density(model: Table) -> float:
    """The density at which parts in the open touch. Friction lets them jam before they have settled."""
    friction = read_friction(model)
    return PACKED - LOOSENING * friction / (friction + HALF_LOOSE)


def add_motion(draft: Draft, model: Table, line: Line) -> dict[str, dict[str, Any]]:
    """Returns the keys that move each class, for the table of its density."""
    moving = belts.headings(draft, line.belts)
    friction = draft.setting("friction", read_friction(model))
    velocities = sliding_velocities(draft, moving, line.diverters, line.drains, friction)
    if is_contact(model):
        _add_contact(draft, model, line, friction)
        return {part: {"transport": [{"velocity": list(velocity)}]} for part, velocity in velocities.items()}
    if model.number("friction", 0):
        current_inputs().warnings.append(f'{model.key("friction")} has no effect; it needs model = "contact"')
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
