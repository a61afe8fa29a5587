"""The term `diffusion`: + div(D grad u)."""

import math
from collections.abc import Iterator, Mapping

from nlmpi.case.grid import AXES, FACES
from nlmpi.formula.expr import ZERO, Expr, maximum, minimum, name, shift, substitute, total, where
from nlmpi.formula.intervals import may_be_unbounded
from nlmpi.numerics import weno
from nlmpi.schemes.cells import BEYOND, CUT, SOLID, flagged_within, state
from nlmpi.schemes.measures import Measured, Measures
from nlmpi.schemes.scales import density_size
from nlmpi.schemes.terms import FaceStates, Fault, Operand, Rates, Term, TermRate, TermSetUp, Viscosity, divergence_text

# Gauss's two points between the cells. They integrate a cubic D exactly, and never ask for D in an empty cell.
GAUSS_POINTS = 0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6
# Below this share of its size, a density diffuses no faster than at that level.
THIN_TAIL = 1e-3


class Diffusion(Term):
    """The flux is the difference of the integral of D over u, so a front of degenerate diffusion has its true speed."""

    has_flux_in_empty_space = False

    @staticmethod
    def belongs_to(set_up: TermSetUp) -> bool:
        return set_up.law.density.diffusion is not ZERO

    def __init__(self, set_up: TermSetUp) -> None:
        density, coefficients, scales = set_up.law.density, set_up.coefficients, set_up.scales
        self.name = density.name
        self.case = coefficients.case
        self.stated = density.diffusion
        self.formulas = [scales.forgiving(coefficients.at(density.diffusion, FACES[a])) for a in self.case.grid.axes]
        self.thin = THIN_TAIL * density_size(self.case.densities.index(density))

    def as_text(self) -> str:
        fluxes = [str(self.stated * name(f"{self.name}_{AXES[axis]}")) for axis in self.case.grid.axes]
        return "-" + divergence_text(fluxes).replace(")_x + (", ")_x - (")

    @property
    def stated_formulas(self) -> list[Expr]:
        return [self.stated]

    @property
    def operands(self) -> list[Operand]:
        return [Operand(formula, axis) for axis, formula in enumerate(self.formulas)]

    def _coefficient(self, axis: int, values: Mapping[str, Expr]) -> Expr:
        formula, u = self.formulas[axis], values[self.name]
        if not may_be_unbounded(formula, name(self.name)):
            return substitute(formula, values)
        at_least_thin = substitute(formula, {**values, self.name: maximum(abs(u), self.thin)})
        return where(
            abs(u) < self.thin, minimum(at_least_thin, substitute(formula, values)), substitute(formula, values)
        )

    def between_cells(self, axis: int, cells: Mapping[str, Expr]) -> Expr:
        """The mean of D on the way from the cell below this cell's low face to this cell."""
        below = {label: shift(u, axis, -1) for label, u in cells.items()}
        points = ({label: a + share * (cells[label] - a) for label, a in below.items()} for share in GAUSS_POINTS)
        return 0.5 * total(self._coefficient(axis, values) for values in points)

    def flux(self, face: FaceStates) -> Expr:
        axis, u = face.axis, face.cells[self.name]
        difference = u - shift(u, axis, -1)
        flux = where(difference, self.between_cells(axis, face.cells) * difference, 0)
        if face.is_accurate:
            on_face = {label: 0.5 * (a + b) for label, (a, b) in face.sides.items()}
            accurate = self._coefficient(axis, on_face) * weno.face_slope(u, axis)
            has_outflow = any(side.kind == "outflow" for side in self.case.boundaries)
            is_cut_off = flagged_within(axis, SOLID | CUT | BEYOND * has_outflow, -3, 2)
            flux = where(~is_cut_off & (abs(accurate) < math.inf), accurate, flux)
        return flux * (-1 / self.case.grid.spacing[axis])

    def rate(self, measures: Measures) -> TermRate:
        return _DiffusionRate(self, measures)


class _DiffusionRate(TermRate):
    """The sum of D/h^2 over a cell's faces."""

    def __init__(self, term: Diffusion, measures: Measures) -> None:
        grid, cells = term.case.grid, {label: state(k) for k, label in enumerate(term.case.density_names)}
        by_axis, self.name, self.negated = [], term.name, []
        for axis in grid.axes:
            # D may be 0/0 between empty cells.
            low = measures.on_open_faces(maximum(0, term.between_cells(axis, cells)), axis)
            by_axis.append((low + shift(low, axis, 1)) / grid.spacing[axis] ** 2)
            self.negated.append(measures.largest(-term.between_cells(axis, cells), axis))
        self.sums = [measures.largest(total(by_axis[axis] for axis in axes)) for axes in measures.directions]
        self.spacing = min(grid.spacing[: grid.dimensions])

    def __call__(self, measured: Measured, viscosity: Viscosity, least_viscosity: Viscosity) -> Rates:
        return Rates([measured[one] for one in self.sums], max(self.sums, key=measured.__getitem__))

    def faults(self, measured: Measured, viscosity: Viscosity) -> Iterator[Fault]:
        lowest = -max(measured[one] for one in self.negated)
        if -lowest > 1e-9 * self.spacing**2 * max(measured[one] for one in self.sums):
            key = f"density.{self.name}.diffusion"
            yield Fault(key, f"{key} falls to {lowest:.4g}; with a negative coefficient the equation has no solution")
