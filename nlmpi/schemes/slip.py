"""What drag and friction leave of the slip: the velocity at which a pressure moves packed parts over their floor."""

from nlmpi.formula.expr import Expr, apply, maximum, minimum, total

# A divisor never falls below this.
TINY = 1e-150
# Coulomb's drag jumps to its full size as soon as a part slips, and sweeps cannot solve for that. Here it jumps to
# 1 - 1/STIFFNESS of it, and the rest grows with the slip. A stiffer law changes flows little, and takes more sweeps.
STIFFNESS = 3


def under_coulomb_drag(viscous_slip: list[Expr], drive: Expr, speed: Expr) -> list[Expr]:
    """The slip on a floor of this `speed`, for the pressure slope that would give a `viscous_slip`.

    A part drags with the same force on any floor, however slow. So a slope of 1 holds parts still on every belt, and
    is the least that moves them on a plate. A slope well below it moves nothing.
    """
    threshold = STIFFNESS * drive - speed
    kept = maximum(STIFFNESS - threshold / _length(viscous_slip), 0)
    return [kept * part for part in viscous_slip]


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
