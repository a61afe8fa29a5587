"""Hard contact, after Maury, Roudneff-Chupin and Santambrogio (arXiv:1002.0686), with a limit on the speed.

    w = v - speed * grad p,    shortened to the length `speed` if it is longer
    p >= 0, and p > 0 only where the step would otherwise take the total density past `packed`

p is a length: that of the queue which presses on a place. So it stays as it is when a belt changes its speed.
`features.pressure` finds it before each stage, by sweeps of the program that `relaxation` writes.
"""

from collections.abc import Hashable

from nlmpi.case.contact import Contact
from nlmpi.case.grid import FACES
from nlmpi.case.spec import Density
from nlmpi.formula.expr import ZERO, Expr, adjustable, apply, load, maximum, minimum, name, shift, total, where
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.program import Pass, rarely
from nlmpi.schemes.cells import DT, PRESSURE, SOLID, cell_width, flagged, is_closed, state
from nlmpi.schemes.coefficients import Coefficients

# Holds the pressure of the sweep before, and takes that of the next.
OTHER_PRESSURE = Plane("other pressure", storage=Storage.TILE)
MOMENTUM = name("momentum")
# As shares of `packed`: how far the density under pressure may stray from it, and how far a step may take a cell
# that has strayed further.
GIVE, CREEP = 0.04, 1e-3
# In units of `packed`. Pressure takes some steps to run through a long queue that is stopped at once. Meanwhile the
# flow into a cell falls to nothing between these densities.
BRAKING, FULL = 1.075, 1.095
# The labels of a sweep's maxima: how far a cell strays past those shares, how far one gets past FULL, and the
# highest pressure before or after the sweep.
STRAYING, OVERFLOW, HIGHEST = "straying", "overflow", "highest pressure"


def pressed_velocities(density: Density, contact: Contact, coefficients: Coefficients) -> list[Expr]:
    """w at this cell's low face along each axis."""
    grid, p = coefficients.grid, load(PRESSURE)
    openings = [where(is_closed(axis), 0, coefficients.aperture(density.name, axis)) for axis in grid.axes]
    carried = [coefficients.at(velocity, FACES[axis]) for axis, velocity in enumerate(density.transport[0].velocity)]
    speeds = _speeds(contact, coefficients)
    free = [carried[k] - speeds[k] * (p - shift(p, k, -1)) * (1 / cell_width(grid, k)) for k in grid.axes]
    filling = total(map(state, range(len(coefficients.case.densities)))) * (1 / adjustable(contact.packed, "packed"))
    velocities = []
    for axis in grid.axes:
        squared = free[axis] ** 2
        for other in set(grid.axes) - {axis}:
            flow, width = (_around_face(value, axis) for value in (openings[other] * free[other], openings[other]))
            squared += (flow / maximum(width, 1e-9)) ** 2
        kept = where(squared > speeds[axis] ** 2, speeds[axis] / apply("sqrt", squared), 1)
        ahead = where(free[axis] > 0, filling, shift(filling, axis, -1))
        room = maximum(minimum((FULL - ahead) * (1 / (FULL - BRAKING)), 1), 0)
        pressed = where(openings[axis], kept * room * free[axis], 0)
        velocities.append(rarely(p + shift(p, axis, -1) > 0, pressed, carried[axis]))
    return velocities


def _speeds(contact: Contact, coefficients: Coefficients) -> list[Expr]:
    return [abs(coefficients.at(contact.speed, FACES[axis])) for axis in coefficients.grid.axes]


def _around_face(value: Expr, axis: int) -> Expr:
    """The sum over the four faces across the axis that touch this cell's low face."""
    pair = value + shift(value, 1 - axis, 1)
    return pair + shift(pair, axis, -1)


def relaxation(contact: Contact, coefficients: Coefficients, before: Expr, moved: Expr, source: Expr) -> Pass:
    """A projected Jacobi sweep with momentum. It takes the total density before and after the fluxes, and its source.

    Each cell reads only the last sweep's values, so the result does not depend on the tiles.
    """
    grid, p = coefficients.grid, load(PRESSURE)
    packed = adjustable(contact.packed, "packed")
    before, moved, after = (density * (1 / packed) for density in (before, moved, moved + DT * source))
    # How much a unit of pressure lowers the cell's density in the step, were all its faces open.
    speeds = enumerate(_speeds(contact, coefficients))
    per_area = [adjustable(step**-2, "inverse square of the spacing", axis) for axis, step in enumerate(grid.spacing)]
    response = DT * total((speed + shift(speed, axis, 1)) * per_area[axis] for axis, speed in speeds)
    # What is amiss already is mended in the time that the flow takes for a quarter of a cell, however short the step.
    excess = after - before + (before - 1) * minimum(response * adjustable(min(grid.spacing), "least spacing"), 1)
    change = excess * coefficients.volume / response + MOMENTUM * (p - load(OTHER_PRESSURE))
    # A cell that is half empty touches nothing, however slowly its pressure would fall.
    touches = ~flagged(SOLID) & (before + after > 1) & ((p > 0) | (after > 1))
    pressure = rarely(touches, where(response, maximum(p + change, 0), p), ZERO)
    too_full = after - maximum(1 + GIVE, before + CREEP)
    too_loose = where(p > 0, minimum(1 - GIVE, before - CREEP) - after, 0)
    overflow = moved - maximum(FULL, before * (1 + 1e-12))
    maxima: dict[Hashable, Expr] = {
        STRAYING: maximum(too_full, too_loose),
        OVERFLOW: overflow,
        HIGHEST: maximum(p, pressure),
    }
    return Pass({OTHER_PRESSURE: pressure}, maxima)
