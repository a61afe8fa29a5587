"""Fluxes that divide by a density, as m*m/rho does, where that density runs out."""

import math
from collections.abc import Mapping

from nlmpi.case.coupling import divisors
from nlmpi.formula.expr import (
    ONE,
    ZERO,
    Expr,
    apply,
    maximum,
    minimum,
    name,
    rewrite,
    shift,
    substitute,
    total,
    where,
)
from nlmpi.formula.intervals import may_be_unbounded, may_be_undefined
from nlmpi.schemes.cells import is_closed
from nlmpi.schemes.scales import ROUND_OFF, density_size

# In a vacuum, what a mass carries counts as 0 up to this share of its size. More than that is no tail of the mass.
CARRIED_SHARE = 1e-6
# Where a mass falls to this share from one cell to the next, the scheme starts to lose order. At half that it has.
STEEP_FALL = 0.5


class Vacuum:
    """`fluxes` has some densities' fluxes in the case's own names. A `mass` is a sum of densities that they divide by.

    A quotient of two tails is noise, since each is rounded and flushed to 0 on its own. So where a mass is
    round-off, it counts as 0, and so does what it carries.
    """

    def __init__(self, fluxes: Mapping[str, list[Expr]], densities: list[str]) -> None:
        self._sizes = {label: density_size(k) for k, label in enumerate(densities)}
        divides_by = {label: divisors(total(by_axis), densities) for label, by_axis in fluxes.items()}
        self.masses = list(dict.fromkeys(mass for masses in divides_by.values() for mass in masses))
        self._states: dict[str, Expr] = {}
        for label in densities:
            if masses := [mass for mass in self.masses if label in mass or mass in divides_by.get(label, ())]:
                is_tail = maximum(*map(self._is_empty, masses)) & self._is_below(label, CARRIED_SHARE)
                self._states[label] = where(is_tail, 0, name(label))

    def _is_below(self, label: str, share: float) -> Expr:
        return abs(name(label)) <= share * self._sizes[label]

    def _is_empty(self, mass: tuple[str, ...]) -> Expr:
        return minimum(*(self._is_below(label, ROUND_OFF) for label in mass))

    def without_tails(self, formula: Expr) -> Expr:
        return substitute(formula, self._states)

    def defined(self, flux: Expr, label: str) -> Expr:
        """A density's flux, in which 0/0 is 0. So is all that is not finite where that density is 0, or a mass is."""
        if not (may_be_undefined(flux) or any(may_be_unbounded(flux, name(one)) for one in self._sizes)):
            return flux
        flux = self._with_zero_over_zero(flux)
        amounts = [total(map(abs, map(name, labels))) for labels in dict.fromkeys([(label,), *self.masses])]
        return where(~(abs(flux) < math.inf) & apply("eq", minimum(*amounts), 0), 0, flux)

    def _with_zero_over_zero(self, formula: Expr) -> Expr:
        def is_quotient(part: Expr) -> bool:
            return part.op == "div" and not part.args[1].names.isdisjoint(self._sizes)

        def guarded(part: Expr) -> Expr:
            above, below = map(self._with_zero_over_zero, part.args)
            return where(above, above / below, 0)

        return rewrite(formula, is_quotient, guarded) if self.masses else formula

    def high_order_share(self, cells: Mapping[str, Expr], axis: int, reach: int) -> Expr:
        """From 1 down to 0, as a mass falls steeply across this cell's low face, or one up to `reach` faces away.

        A mass and its momentum are reconstructed apart, so their quotient could there be far from that in any cell.
        """
        if not self.masses:
            return ONE
        shares = []
        for mass in self.masses:
            here = total(abs(cells[label]) for label in mass)
            below = shift(here, axis, -1)
            ratio = minimum(here, below) / maximum(here, below)
            shares.append(where(is_closed(axis), 1, maximum(ZERO, 2 / STEEP_FALL * ratio - 1)))
        return minimum(1, *(shift(share, axis, faces) for share in shares for faces in range(-reach, reach + 1)))
