"""The settings of hard contact."""

from dataclasses import dataclass

from nlmpi.formula.expr import Expr

CONTACT_KEYS = "packed speed drag friction"
# What a gauge's `total` calls the contact pressure.
PRESSURE_NAME = "contact_pressure"


@dataclass(frozen=True)
class Contact:
    """A pressure keeps the sum of the densities from passing `packed`, a formula of position.

    It drives nothing faster than `speed`. Under Coulomb's drag, a queue drives what is ahead of it at up to its own
    speed, once it can overcome the drag there. `friction` is Coulomb's coefficient against walls and between parts.
    """

    packed: Expr
    speed: Expr
    has_coulomb_drag: bool
    friction: float
