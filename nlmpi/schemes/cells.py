"""The planes that hold the state, the flags of each cell, and the slopes of second order."""

from nlmpi.case.spec import Scheme
from nlmpi.formula.expr import ZERO, Expr, load, maximum, minimum, name, shift, where
from nlmpi.native.program import FLAGS, flag

# A solid cell, a ghost cell beyond a side that is not periodic, and a cell that may fill although it is empty.
SOLID, BEYOND, FED = 1, 2, 4

# The numbers that change from stage to stage.
SCALARS = "t", "dt", "viscosity", "blend"
DT, VISCOSITY, BLEND = map(name, SCALARS[1:])


def state_plane(density: int) -> str:
    return f"u:{density}"


def state(density: int) -> Expr:
    return load(state_plane(density))


def flagged(bits: int) -> Expr:
    return flag(load(FLAGS), bits)


def face_flagged(axis: int, bits: int) -> Expr:
    """Whether either cell at this cell's low face has one of the flags."""
    return flagged(bits) | shift(flagged(bits), axis, -1)


def slope(u: Expr, axis: int, scheme: Scheme) -> Expr:
    """The change of the reconstruction across the cell: generalised minmod (Buerger et al. 2023, section 5)."""
    if scheme.order == 1:
        return ZERO
    below, above = shift(u, axis, -1), shift(u, axis, 1)
    candidates = scheme.theta * (u - below), 0.5 * (above - below), scheme.theta * (above - u)
    beside_wall = shift(flagged(SOLID), axis, -1) | shift(flagged(SOLID), axis, 1)
    return where(beside_wall, 0, maximum(minimum(*candidates), 0) + minimum(maximum(*candidates), 0))


def face_states(u: Expr, axis: int, scheme: Scheme) -> tuple[Expr, Expr]:
    """The states on the low and the high side of this cell's low face."""
    half = 0.5 * slope(u, axis, scheme)
    return shift(u + half, axis, -1), u - half
