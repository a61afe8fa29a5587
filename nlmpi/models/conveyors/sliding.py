"""How parts slide along walls and diverters, whether or not they touch each other."""

from typing import Any

from nlmpi.formula.expr import ONE, ZERO, Expr, maximum, minimum
from nlmpi.models.conveyors.diverters import Diverter
from nlmpi.models.draft import Draft
from nlmpi.models.notation import Vector, gradient

# In cells: parts slide within this distance of a wall. That takes in the merged cells along it.
SLIDING_BAND = 2.2
# In cells: the faces that a barrier closes stand up to half a diagonal off its line, so its band is this much wider.
STAIRCASE = 0.7


def band_width(draft: Draft, diverter: Diverter) -> float:
    """Within this distance of a diverter, parts slide along it."""
    return (SLIDING_BAND if diverter.is_wall else SLIDING_BAND + STAIRCASE) * draft.spacing


def sliding_velocities(
    draft: Draft, moving: dict[Expr, Vector], diverters: list[Diverter], drains: dict[str, list[Any]], friction: Expr
) -> dict[str, Vector]:
    """For each class in `drains`: the belts' velocity, less any part that points into a wall or a diverter nearby."""
    walls = draft.add("field", "walls", {"near": "walls", "reach": SLIDING_BAND * draft.spacing})
    outlets = list({repr(shape): shape for shapes in drains.values() for shape in shapes}.values())
    # The wall behind an outlet must not stop parts short of it.
    is_wall_felt = ~draft.add("field", "outlets", {"area": outlets}) if outlets else ONE
    moving = {
        speed: draft.vector("along_walls", _plus(heading, _deflection(draft, heading, walls, friction), is_wall_felt))
        for speed, heading in moving.items()
    }
    barriers = {
        draft.add("field", one.label, {"near": one.outline.tolist(), "reach": band_width(draft, one)}): one
        for one in diverters
        if not one.is_wall
    }
    acting = {part: tuple(near for near, one in barriers.items() if part in one.parts) for part in drains}
    velocities = {}
    for fields in dict.fromkeys(acting.values()):
        fixed = [near for near in fields if barriers[near].in_place is ONE]
        x = y = ZERO
        for speed, heading in moving.items():
            for near in fixed:
                heading = draft.vector(f"along_{near}", _plus(heading, _deflection(draft, heading, near, friction)))
            turned = heading
            for near in (near for near in fields if near not in fixed):
                turned = _plus(turned, _deflection(draft, heading, near, friction), barriers[near].in_place)
            x, y = _plus((x, y), turned, speed)
        velocities[fields] = draft.vector("sliding", (x, y))
    return {part: velocities[fields] for part, fields in acting.items()}


def _deflection(draft: Draft, velocity: Vector, near: Expr, friction: Expr) -> Vector:
    """What a rail adds to a velocity. By Coulomb's law, it takes `friction` times as much along it as across it."""
    (vx, vy), (nx, ny) = velocity, gradient(near)
    inward = maximum(-(vx * nx + vy * ny), 0)
    if friction is ZERO:
        return inward * nx, inward * ny
    inward = draft.parameter("inward", inward)
    along = draft.parameter("along", vy * nx - vx * ny)
    rubbing = draft.parameter("rubbing", maximum(minimum(along, friction * inward), -friction * inward))
    return inward * nx + rubbing * ny, inward * ny - rubbing * nx


def _plus(vector: Vector, other: Vector, factor: Expr = ONE) -> Vector:
    return vector[0] + factor * other[0], vector[1] + factor * other[1]
