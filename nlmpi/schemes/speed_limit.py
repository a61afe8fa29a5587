"""`transport.speed_limits`: caps on the sum of the speeds at which mass leaves a cell along an axis, and enters it.

A field of unit vectors parts at a ridge, and would there empty a cell twice as fast as elsewhere. With the caps, a
step that suits a uniform flow suits every cell.
"""

from nlmpi.formula.expr import Expr, maximum, minimum, shift, where
from nlmpi.schemes.cells import CUT, flagged, is_closed

# A face reads the velocities of so many faces on either side.
FACES_READ = 2


def on_open_face(velocity: Expr, axis: int) -> Expr:
    """The velocity at this cell's low face, as `limited` takes it."""
    return where(is_closed(axis), 0, velocity)


def limited(velocity: Expr, axis: int, limits: tuple[Expr, ...], is_cut: bool) -> Expr:
    """The velocity, held to what the other faces of its two cells leave of the limits, or to half of those."""
    leaving, entering = limits
    below, above = ([shift(velocity, axis, side)] for side in (-1, 1))
    if is_cut:
        # Two cut cells in a row may be one merged cell, whose other face is then one further on.
        may_be_inner = flagged(CUT) & shift(flagged(CUT), axis, -1) & ~is_closed(axis)
        for faces, side in (below, -1), (above, 1):
            faces.append(where(shift(may_be_inner, axis, side), shift(velocity, axis, 2 * side), 0))

    def left_of(limit: Expr, taken: Expr) -> Expr:
        return limit - minimum(taken, 0.5 * limit)

    highest = minimum(left_of(leaving, -minimum(0, *below)), left_of(entering, -minimum(0, *above)))
    lowest = -minimum(left_of(leaving, maximum(0, *above)), left_of(entering, maximum(0, *below)))
    return maximum(minimum(velocity, highest), lowest)
