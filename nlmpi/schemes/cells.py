"""What a program knows of each cell: its densities and its flags. And the scalars, which all cells share."""

import functools

from nlmpi.case.grid import Grid
from nlmpi.case.spec import Case, Density, NonlocalTerm
from nlmpi.formula.expr import Expr, adjustable, load, name, shift
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.program import flag

FLAGS = Plane("flags", storage=Storage.FLAGS)
# A solid cell; a ghost cell beyond a side that is not periodic; a cell that may fill although it is empty; and a
# ghost cell beyond a side with a given flux.
SOLID, BEYOND, FED, INLET = 1, 2, 4, 8
# A cell whose low face along x, or along y, lets nothing through.
CLOSED = 16, 32
# A cell of one of the `Geometry.groups`; and a cell that rests while the other zone takes its steps.
CUT, RESTING = 64, 128

# What cut cells lack of a whole volume, and their low faces of a whole aperture. Zeros take no memory. They are read
# only beside cut cells, and so are not fetched ahead.
LOST_VOLUME = Plane("lost volume")
LOST_APERTURE = Plane("lost aperture", (0,)), Plane("lost aperture", (1,))
PRESSURE = Plane("pressure", storage=Storage.TILE)

# The time of a stage, and the length of its Euler step.
TIME, DT = name("t"), name("dt")


# The stage's share in the whole step.
WEIGHT = name("stage weight")
# How many of the small units in which an integral is added up make 1.
UNITS = name("units")


def cell_width(grid: Grid, axis: int) -> Expr:
    return adjustable(grid.spacing[axis], "spacing", axis)


def range_ends(density: Density) -> list[Expr]:
    """The two ends of a density's `range`, or nothing if it has none."""
    return [adjustable(end, "range", density.name, side) for side, end in enumerate(density.range or ())]


def kept_plane(case: Case, term: NonlocalTerm) -> Plane:
    """The integrand of a term that keeps it in an array."""
    return Plane("kept integrand", (case.terms.index(term),), Storage.TILE)


def viscosity_along(axis: int) -> Expr:
    return name(f"viscosity {axis}")


def blend_weight(slot: int) -> Expr:
    """The weight with which a stage blends in the earlier state that `earlier_plane` holds."""
    return name(f"blend {slot}")


def state_plane(density: int) -> Plane:
    """What a sweep reads."""
    return Plane("state", (density,), Storage.TILE)


def new_plane(density: int) -> Plane:
    """What a sweep writes."""
    return Plane("new", (density,), Storage.TILE)


def earlier_plane(density: int, slot: int) -> Plane:
    return Plane("earlier", (density, slot), Storage.TILE)


def pending_plane(density: int) -> Plane:
    """The rate at which the calm zone's step feeds each cell of the stiff zone."""
    return Plane("pending", (density,), Storage.TILE)


def distance_plane(field: int) -> Plane:
    """For each of the `moving_fields`."""
    return Plane("distance", (field,), Storage.TILE)


def flux_plane(density: int, axis: int) -> Plane:
    """The flux through each cell's low face."""
    return Plane("flux", (density, axis))


def source_plane(density: int) -> Plane:
    return Plane("source", (density,))


def state(density: int) -> Expr:
    return load(state_plane(density))


def flagged(bits: int) -> Expr:
    """Whether this cell has one of the flags."""
    return flag(load(FLAGS), bits)


def is_closed(axis: int) -> Expr:
    """Whether this cell's low face is."""
    return flagged(CLOSED[axis])


def face_flagged(axis: int, bits: int) -> Expr:
    """Whether either cell at this cell's low face has one of the flags."""
    return flagged_within(axis, bits, -1, 0)


def flagged_within(axis: int, bits: int, first: int, last: int) -> Expr:
    """Whether any cell from `first` to `last` cells further along an axis has one of the flags."""
    return functools.reduce(Expr.__or__, (shift(flagged(bits), axis, cells) for cells in range(first, last + 1)))
