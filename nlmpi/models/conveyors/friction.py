"""What `conveyor.friction` does to parts, and where that is known to be off. docs/belt-validation.md has the errors."""

import math
from itertools import pairwise

import numpy as np

from nlmpi.box import Array
from nlmpi.case.table import Table
from nlmpi.formula.expr import ZERO
from nlmpi.models.conveyors.belts import Belt, nearest_belt
from nlmpi.models.conveyors.collisions import PACKED
from nlmpi.readers.inputs import current_inputs

# Rigid discs that queue before a gate pack to 0.93, 0.90, 0.87 and 0.83 at a friction of 0, 0.1, 0.2 and 0.4.
# These two describe that: the most that friction takes off, and the friction that takes half of it.
LOOSENING, HALF_LOOSE = 0.16, 0.35
# From about this friction on, discs roll on a rail and on each other where they would slide.
ROLLING = 0.25
# Flows were compared with those of rigid parts up to this friction. By then they have all but stopped falling.
HIGHEST_COMPARED = 0.6
# Parts move along a rail by fits and starts once friction takes this share of the speed at which they would slide.
STICKING = 2 / 3
# In degrees to the belt: a diverter that is steeper than this is meant to stop parts.
GATE_ANGLE = 85
# Side rails take about the friction times a plate's length over its width from the push across it (Janssen's law).
# The model leaves that out, which matters from this share on.
NOTABLE_RUBBING = 0.1


def is_contact(model: Table) -> bool:
    return bool(model.choice("model", ("nonlocal", "contact"), "nonlocal") == "contact")


def read_friction(model: Table) -> float:
    """Coulomb's coefficient against rails and between parts. Only contact has it."""
    friction = model.number("friction", 0, low=0, high=1)
    return friction if is_contact(model) else 0.0


def sliding_friction(model: Table) -> float:
    """The friction that parts feel as they pass a rail or each other. Any boxes among them keep discs from rolling."""
    can_roll = all("diameter" in part for part in model.named_tables("part", None).values())
    return min(read_friction(model), ROLLING) if can_roll else read_friction(model)


def packed_density(model: Table) -> float:
    """The density at which parts in the open touch. Friction lets them jam before they have settled."""
    friction = read_friction(model)
    return PACKED - LOOSENING * friction / (friction + HALF_LOOSE)


def clearance(model: Table) -> float:
    """In widths of a part: a diverter acts as if each of its ends were so much longer.

    No part's centre comes nearer to the end than half a width. With friction, parts also lodge on the end, and lean
    on each other across the gap. So rough parts lose more of a gap than smooth ones, as in Beverloo's law for hoppers.
    """
    return 0.5 + min(read_friction(model), HIGHEST_COMPARED)


def warn_of_friction(model: Table, lines: dict[str, Array], belts: list[Belt]) -> None:
    """Say where it has no effect, or an uncertain one. `lines` has those of the diverters, by their labels."""
    warnings, friction = current_inputs().warnings, read_friction(model)
    if model.number("friction", 0) and not friction:
        warnings.append(f'{model.key("friction")} has no effect; it needs model = "contact"')
    if friction > HIGHEST_COMPARED:
        warnings.append(
            f"{model.key('friction')}: flows were compared with rigid parts only up to {HIGHEST_COMPARED}, "
            "so distrust the throughput"
        )
    for belt in belts:
        if belt.speed is ZERO and friction * _length_over_width(belt) > NOTABLE_RUBBING:
            x, y = belt.shape.centroid.coords[0]
            warnings.append(
                f"side rails rub on the parts that are pushed over the plate near x = {x:.4g}, y = {y:.4g}, which the "
                "model leaves out; real parts need a longer queue to cross it"
            )
    steepest_sliding = math.degrees(math.atan2(STICKING, friction))
    for label, line in lines.items():
        angles = (_angle_to_belt(start, end, belts) for start, end in pairwise(line))
        if angle := next((one for one in angles if steepest_sliding < one < GATE_ANGLE), None):
            warnings.append(
                f"{label.replace('_', ' ', 1)} stands at {angle:.0f} degrees to the belt, where parts with a friction "
                f"of {friction:g} hardly slide; the flow past it may be off by half, so keep below "
                f"{steepest_sliding:.0f} degrees or distrust the throughput"
            )


def _angle_to_belt(start: Array, end: Array, belts: list[Belt]) -> float:
    """In degrees, from 0 to 90."""
    middle = (start + end) / 2
    belt = nearest_belt(belts, middle)
    (x, y), (along_x, along_y) = belt.direction_at(middle), np.subtract(end, start)
    return math.degrees(math.atan2(abs(x * along_y - y * along_x), abs(x * along_x + y * along_y)))


def _length_over_width(belt: Belt) -> float:
    import shapely

    corners = shapely.get_coordinates(belt.shape)
    length = np.ptp(corners @ belt.direction_at(corners.mean(axis=0)))
    return float(length**2 / belt.shape.area)
