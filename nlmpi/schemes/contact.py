"""Hard contact, after Maury, Roudneff-Chupin and Santambrogio (arXiv:1002.0686), with a limit on the speed.

    w = v + slip,    shortened to the length `drive` if it is longer
    slip = -drive * grad p,    under viscous drag; `schemes.slip` has Coulomb's drag, and friction
    p >= 0, and p > 0 only where the step would otherwise take the total density past `packed`

p is a length: that of the queue which presses on a place. So it stays as it is when a belt changes its speed.
`drive` is the contact's `speed`, or under Coulomb's drag that of the fastest floor whose queue presses on the place.
`features.pressure` finds both before each stage, by sweeps of the program that `relaxation` writes.
"""

import math
from collections.abc import Hashable

from nlmpi.case.contact import Contact
from nlmpi.case.grid import FACES
from nlmpi.case.spec import Density
from nlmpi.formula.expr import ONE, ZERO, Expr, adjustable, apply, load, maximum, minimum, name, shift, total, where
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.program import Pass, rarely
from nlmpi.schemes import slip
from nlmpi.schemes.cells import DT, FED, PRESSURE, SOLID, cell_width, flagged, is_closed, state
from nlmpi.schemes.coefficients import Coefficients

DRIVE = Plane("drive", storage=Storage.TILE)
# These hold the values of the sweep before, and take those of the next.
OTHER_PRESSURE = Plane("other pressure", storage=Storage.TILE)
OTHER_DRIVE = Plane("other drive", storage=Storage.TILE)
MOMENTUM = name("momentum")
# As shares of `packed`: how far the density under pressure may stray from it, and how far a step may take a cell
# that has strayed further.
GIVE, CREEP = 0.04, 1e-3
# In units of `packed`. Pressure takes some steps to run through a long queue that is stopped at once. Meanwhile the
# flow into a cell falls to nothing between these densities.
BRAKING, FULL = 1.075, 1.095
# In units of `packed`. A step moves at most half a cell's content into the next, so only cells beside one that is
# fuller than this can reach `packed`.
CROWDED = 0.5
# Under Coulomb's drag, a pressure of less than a cell's width moves nothing, and would stay for ever in parts that
# ride on together. So at no pressure parts may pack closer by this share, and at that of RELEASE_CELLS by none.
SETTLING, RELEASE_CELLS = 0.005, 2
# Speeds within this factor count as the same.
SAME_SPEED = 1.001
# The steepest slope of the pressure into a link's area. A slope of 1 holds a queue on its belt, so this is ample.
STEEPEST_AT_TRAPS = 3
# The labels of a sweep's maxima: how far a cell strays past GIVE and CREEP, and how far one gets past FULL.
STRAYING, OVERFLOW = "straying", "overflow"


def pressed_velocities(density: Density, contact: Contact, coefficients: Coefficients) -> list[Expr]:
    """w at this cell's low face along each axis."""
    grid, p = coefficients.grid, load(PRESSURE)
    openings = [where(is_closed(axis), 0, coefficients.aperture(density.name, axis)) for axis in grid.axes]
    carried = [coefficients.at(velocity, FACES[axis]) for axis, velocity in enumerate(density.transport[0].velocity)]
    speeds, drives = _speeds(contact, coefficients), _drives(contact, coefficients)
    pushed = [-(drives[k] * (p - shift(p, k, -1)) * (1 / cell_width(grid, k))) for k in grid.axes]
    filling = total(map(state, range(len(coefficients.case.densities)))) * _per_packed(contact, coefficients)
    velocities = []
    for axis in grid.axes:
        if contact.has_coulomb_drag or contact.friction:
            floor, push = (_at_face(vector, openings, axis) for vector in (carried, pushed))
            if contact.has_coulomb_drag:
                push = slip.under_coulomb_drag(push, drives[axis], speeds[axis])
            if contact.friction:
                push = slip.less_friction(push, floor, adjustable(contact.friction, "friction"))
            free = [v + s for v, s in zip(floor, push)]
        else:
            free = _at_face([v + s for v, s in zip(carried, pushed)], openings, axis)
        squared = total(part**2 for part in free)
        kept = where(squared > drives[axis] ** 2, drives[axis] / apply("sqrt", squared), 1)
        ahead = where(free[axis] > 0, filling, shift(filling, axis, -1))
        room = maximum(minimum((FULL - ahead) * (1 / (FULL - BRAKING)), 1), 0)
        pressed = where(openings[axis], kept * room * free[axis], 0)
        velocities.append(rarely(p + shift(p, axis, -1) > 0, pressed, carried[axis]))
    return velocities


def _per_packed(contact: Contact, coefficients: Coefficients) -> Expr:
    if contact.packed.is_number:
        return 1 / adjustable(contact.packed.value, "packed")
    # A merged cell has one density. With two limits for it, one part would be overfull for good, and block the flow.
    return coefficients.highest_in_merged_cell(1 / contact.packed)


def _speeds(contact: Contact, coefficients: Coefficients) -> list[Expr]:
    """The floor's own speed at this cell's low face along each axis."""
    return [abs(coefficients.at(contact.speed, FACES[axis])) for axis in coefficients.grid.axes]


def _drives(contact: Contact, coefficients: Coefficients) -> list[Expr]:
    """At the same faces: the higher drive of the two cells, but at least the floor's speed."""
    drive, speeds = load(DRIVE), _speeds(contact, coefficients)
    if not contact.has_coulomb_drag:
        return speeds
    return [maximum(speed, drive, shift(drive, axis, -1)) for axis, speed in enumerate(speeds)]


def _at_face(on_faces: list[Expr], openings: list[Expr], axis: int) -> list[Expr]:
    """A vector at this cell's low face. Its part along that face is the mean of the four faces around."""
    return [
        part if k == axis else _around_face(opening * part, axis) / maximum(_around_face(opening, axis), 1e-9)
        for k, (part, opening) in enumerate(zip(on_faces, openings))
    ]


def _around_face(value: Expr, axis: int) -> Expr:
    """The sum over the four faces across the axis that touch this cell's low face."""
    pair = value + shift(value, 1 - axis, 1)
    return pair + shift(pair, axis, -1)


def _inherited_drive(contact: Contact, coefficients: Coefficients) -> Expr:
    """The highest of the speeds at this cell's faces and the drives that push it; or 0 if no face is slower.

    So a queue on one belt keeps no speed of the past, and heeds a change at once.
    """
    p, drive = load(PRESSURE), load(DRIVE)
    # Only a stage's first sweep, which has no momentum, may lower it. Otherwise it could flicker without end.
    candidates, own_speeds = [where(MOMENTUM, drive, 0)], []
    for axis, speed in enumerate(_speeds(contact, coefficients)):
        for face, neighbour in (0, -1), (1, 1):
            is_open = ~shift(is_closed(axis), axis, face)
            own = shift(speed, axis, face)
            passed_on = where(shift(p, axis, neighbour) > p, shift(drive, axis, neighbour), 0)
            candidates.append(where(is_open, maximum(own, passed_on), 0))
            own_speeds.append(where(is_open, own, math.inf))
    highest = maximum(*candidates)
    return where(highest > SAME_SPEED * minimum(*own_speeds), highest, 0)


def _may_touch(contact: Contact, coefficients: Coefficients) -> Expr:
    """Whether this cell may need a pressure in the stage."""
    density = total(map(state, range(len(coefficients.case.densities))))
    neighbours = (shift(density, axis, side) for axis in coefficients.grid.axes for side in (-1, 1))
    is_crowded = maximum(density, *neighbours) * _per_packed(contact, coefficients) > CROWDED
    return is_crowded | (load(PRESSURE) > 0) | flagged(FED)


def marking(contact: Contact, coefficients: Coefficients) -> Pass:
    """A quick pass, which leaves OTHER_PRESSURE at 0 only in cells that the stage's first sweep can pass over."""
    return Pass({OTHER_PRESSURE: where(_may_touch(contact, coefficients), 1, load(OTHER_PRESSURE))})


def _capped_in_traps(pressure: Expr, coefficients: Coefficients) -> Expr:
    """Nothing can be pushed back out of a link's area, so a cell there that is too full would raise it without end."""
    grid, p, names = coefficients.grid, load(PRESSURE), coefficients.case.density_names
    traps = [[total(sides) for sides in zip(*(coefficients.traps(u, axis) for u in names))] for axis in grid.axes]
    is_trapped = traps[0][1]
    if is_trapped is ZERO:
        return pressure
    outside = []
    for axis, (below, above) in enumerate(traps):
        outside += [where(below, 0, shift(p, axis, -1)), shift(where(above, 0, p), axis, 1)]
    cap = maximum(*outside) + STEEPEST_AT_TRAPS * adjustable(max(grid.spacing), "largest spacing")
    return where(is_trapped, minimum(pressure, cap), pressure)


def relaxation(contact: Contact, coefficients: Coefficients, before: Expr, moved: Expr, source: Expr) -> Pass:
    """A projected Jacobi sweep with momentum. It takes the total density before and after the fluxes, and its source.

    Each cell reads only the last sweep's values, so the result does not depend on the tiles.
    """
    grid, p = coefficients.grid, load(PRESSURE)
    per_packed = _per_packed(contact, coefficients)
    before, moved, after = (density * per_packed for density in (before, moved, moved + DT * source))
    # How much a unit of pressure lowers the cell's density in the step, were all its faces open.
    drives = enumerate(_drives(contact, coefficients))
    per_area = [adjustable(step**-2, "inverse square of the spacing", axis) for axis, step in enumerate(grid.spacing)]
    response = DT * total((drive + shift(drive, axis, 1)) * per_area[axis] for axis, drive in drives)
    if contact.has_coulomb_drag:
        response *= slip.STIFFNESS
    # What is amiss already is mended in the time that the flow takes for a quarter of a cell, however short the step.
    limit: Expr = ONE
    if contact.has_coulomb_drag:
        limit += SETTLING * maximum(1 - p / (RELEASE_CELLS * adjustable(min(grid.spacing), "least spacing")), 0)
    excess = after - before + (before - limit) * minimum(response * adjustable(min(grid.spacing), "least spacing"), 1)
    change = excess * coefficients.volume / response + MOMENTUM * (p - load(OTHER_PRESSURE))
    # A cell that is half empty touches nothing, however slowly its pressure would fall.
    may_touch = _may_touch(contact, coefficients)
    touches = may_touch & ~flagged(SOLID) & (before + after > 1) & ((p > 0) | (after > limit))
    pressure = rarely(touches, where(response, _capped_in_traps(maximum(p + change, 0), coefficients), p), ZERO)
    too_full = after - maximum(1 + GIVE, before + CREEP)
    too_loose = where(p > 0, minimum(1 - GIVE, before - CREEP) - after, 0)
    overflow = moved - maximum(FULL, before * (1 + 1e-12))
    maxima: dict[Hashable, Expr] = {
        STRAYING: where(may_touch, maximum(too_full, too_loose), 0),
        OVERFLOW: where(may_touch, overflow, 0),
    }
    stores = {OTHER_PRESSURE: pressure}
    if contact.has_coulomb_drag:
        stores[OTHER_DRIVE] = rarely(pressure > 0, _inherited_drive(contact, coefficients), ZERO)
    return Pass(stores, maxima)
