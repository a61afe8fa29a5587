"""Sides of the domain with a given flux."""

from nlmpi.case.grid import FACES
from nlmpi.formula.expr import ZERO, Expr, shift, where
from nlmpi.schemes.cells import INLET, RESTING, SOLID, flagged
from nlmpi.schemes.measures import Measures
from nlmpi.schemes.terms import Operand, Term, TermRate, TermSetUp


class Inlets(Term):
    """To all other terms such a side is a wall. `inflows` has the flux into the domain through each side."""

    @staticmethod
    def belongs_to(set_up: TermSetUp) -> bool:
        return set_up.coefficients.case.has_inlets

    def __init__(self, set_up: TermSetUp) -> None:
        case = set_up.coefficients.case
        k = case.densities.index(set_up.law.density)
        self.inflows = [
            set_up.coefficients.at(side.fluxes[k], FACES[index // 2]) if side.fluxes else ZERO
            for index, side in enumerate(case.boundaries)
        ]

    def as_text(self) -> str:
        """Nothing, since a boundary condition is not in the equation."""
        return ""

    @property
    def stated_formulas(self) -> list[Expr]:
        return []

    @property
    def operands(self) -> list[Operand]:
        return [Operand(formula, side // 2) for side, formula in enumerate(self.inflows)]

    def flux_through_walls(self, axis: int) -> Expr:
        low, high = self.inflows[2 * axis : 2 * axis + 2]
        is_low_side = shift(flagged(INLET), axis, -1) & ~flagged(SOLID | RESTING)
        is_high_side = flagged(INLET) & ~shift(flagged(SOLID | RESTING), axis, -1)
        return where(is_low_side, low, where(is_high_side, -high, 0))

    def rate(self, measures: Measures) -> TermRate | None:
        return None
