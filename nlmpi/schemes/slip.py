"""What drag and friction leave of the slip: the velocity at which a pressure moves packed parts over their floor."""

from nlmpi.formula.expr import Expr, apply, maximum, minimum, total

# A divisor never falls below this.
TINY = 1e-150


def less_drag(slip: list[Expr], threshold: Expr) -> list[Expr]:
    """The slip, shortened by a threshold.

    A part drags with the same force on any floor, however slow. With the drive less the floor's speed as the
    threshold, a pressure slope of 1 holds parts still on every belt, and is the least that moves them on a plate.
    """
    kept = maximum(1 - threshold / _length(slip), 0)
    return [kept * part for part in slip]


def less_friction(slip: list[Expr], floor: list[Expr], friction: Expr) -> list[Expr]:
    """The slip, turned against the floor's velocity by the angle of friction.

    What holds a part back presses it against a rail or other parts. It moves aside only with the force that is left
    over that friction, and rubs as it does so. A heap of any depth then slides along a rail at V (cos a - mu sin a).
    """
    if len(slip) == 1:
        return slip
    x, y = (part / _length(floor) for part in floor)
    held_back, aside = maximum(-(slip[0] * x + slip[1] * y), 0), slip[1] * x - slip[0] * y
    lost_aside = maximum(minimum(aside, friction * held_back), -friction * held_back)
    lost_ahead = friction * abs(aside - lost_aside)
    return [slip[0] - lost_ahead * x + lost_aside * y, slip[1] - lost_ahead * y - lost_aside * x]


def _length(vector: list[Expr]) -> Expr:
    return maximum(apply("sqrt", total(part**2 for part in vector)), TINY)
