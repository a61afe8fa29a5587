"""The settings of hard contact."""

from dataclasses import dataclass

from nlmpi.formula.expr import Expr


@dataclass(frozen=True)
class Contact:
    """A pressure keeps the sum of the densities from passing `packed`. It drives nothing faster than `speed`."""

    packed: float
    speed: Expr
