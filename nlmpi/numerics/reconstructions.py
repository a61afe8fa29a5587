"""From the values in the cells to the states on the two sides of a face.

cell i-1    |    cell i
          a | b
         face i
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from nlmpi.formula.expr import ZERO, Expr, adjustable, maximum, minimum, shift, where
from nlmpi.numerics.integrators import EULER, HEUN, SEVEN_STAGES, Integrator


class Reconstruction:
    """Each cell's own value, up to its faces. Higher orders derive from this.

    The update of a cell reads `reach` cells on either side, and mass moves at most `spread` cells in a stage.
    The flux through a face is made from those through `filter_reach` faces on either side.
    """

    reach: ClassVar[int] = 1
    spread: ClassVar[int] = 1
    filter_reach: ClassVar[int] = 0

    @property
    def overshoot(self) -> float:
        """A face's state is at most this many times as far from a bound as its cell is. The step shrinks by it."""
        return 1.0

    def slope(self, u: Expr, axis: int, closed: Expr) -> Expr:
        """The change of u across the cell. `closed` says whether its low face is."""
        return ZERO

    def face_states(self, u: Expr, axis: int, closed: Expr) -> tuple[Expr, Expr]:
        """a and b at this cell's low face."""
        half = 0.5 * self.slope(u, axis, closed)
        return shift(u + half, axis, -1), u - half


@dataclass(frozen=True)
class Minmod(Reconstruction):
    """Lines with generalised minmod slopes (Buerger et al. 2023, section 5), and level beside a wall."""

    theta: float
    reach = 2

    @property
    def overshoot(self) -> float:
        return 1 + self.theta / 2

    @property
    def steepening(self) -> Expr:
        """`theta`, for formulas."""
        return adjustable(self.theta, "theta")

    def slope(self, u: Expr, axis: int, closed: Expr) -> Expr:
        beside_wall = closed | shift(closed, axis, 1)
        return where(beside_wall, 0, self.limited(shift(u, axis, -1), u, shift(u, axis, 1)))

    def limited(self, below: Expr, u: Expr, above: Expr) -> Expr:
        candidates = self.steepening * (u - below), 0.5 * (above - below), self.steepening * (above - u)
        return maximum(minimum(*candidates), 0) + minimum(maximum(*candidates), 0)


@dataclass(frozen=True)
class Superbee(Minmod):
    """The steepest lines that `theta` allows (Sweby, SIAM J. Numer. Anal. 21, 1984). A jump stays a few cells wide."""

    def limited(self, below: Expr, u: Expr, above: Expr) -> Expr:
        back, ahead = u - below, above - u
        rising = minimum(self.steepening * minimum(back, ahead), maximum(back, ahead))
        falling = maximum(self.steepening * maximum(back, ahead), minimum(back, ahead))
        return maximum(rising, 0) + minimum(falling, 0)


@dataclass(frozen=True)
class Weno(Minmod):
    """Fifth order, from `weno`. Its lines serve near walls only, and its fluxes are limited, so it costs no step."""

    reach = 5
    spread = 5
    filter_reach = 2

    @property
    def overshoot(self) -> float:
        return 1.0


class Order(NamedTuple):
    """What a value of `scheme.order` stands for. `reconstruction` takes `scheme.theta`."""

    reconstruction: Callable[[float], Reconstruction]
    integrator: Integrator


ORDERS = {1: Order(lambda theta: Reconstruction(), EULER), 2: Order(Minmod, HEUN), 5: Order(Weno, SEVEN_STAGES)}
# The choices of `scheme.limiter`, at order 2.
LIMITERS = {"minmod": Minmod, "superbee": Superbee}
