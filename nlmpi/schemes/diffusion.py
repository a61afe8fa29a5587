"""The term `diffusion`: + div(D grad u)."""

import math
from collections.abc import Iterator, Mapping

from nlmpi.case.grid import AXES, FACES, Place
from nlmpi.case.spec import Case
from nlmpi.formula.expr import ZERO, Expr, apply, maximum, minimum, name, shift, substitute, total, where
from nlmpi.formula.intervals import may_be_unbounded
from nlmpi.native.program import rarely
from nlmpi.numerics import weno
from nlmpi.schemes.cells import BEYOND, CUT, SOLID, cell_width, flagged, flagged_within, state
from nlmpi.schemes.coefficients import Coefficients
from nlmpi.schemes.measures import Measured, Measures
from nlmpi.schemes.scales import density_size
from nlmpi.schemes.terms import FaceStates, Fault, Operand, Rates, Term, TermRate, TermSetUp, Viscosity, divergence_text

# Gauss's two points between the cells. They integrate a cubic D exactly, and never ask for D in an empty cell.
GAUSS_POINTS = 0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6
# Below this share of its size, a density diffuses no faster than at that level.
THIN_TAIL = 1e-3
# In cells: how far beyond a side its given value is taken.
JUST_OUTSIDE = 1e-9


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
        sides = range(len(self.case.boundaries))
        self.side_values = [_values_on_side(coefficients, side) for side in sides]
        # For each side with given values, what they imply in the first cell. Only the wide stencil needs that.
        self.continued = {
            side: _continued_inwards(coefficients, side, self.case.densities.index(density))
            for side in sides
            if self.side_values[side] and self.case.scheme.reconstruction.filter_reach
        }
        # For each axis, D in the cells below and above a face, if it depends on the position.
        self.reads_cell_below = not self.stated.names.isdisjoint(coefficients.spatial)
        at_centre = scales.forgiving(coefficients.at(self.stated, Place.CENTRE)) if self.reads_cell_below else ZERO
        self.in_both_cells = [
            [shift(at_centre, axis, -1), at_centre] if self.reads_cell_below else [] for axis in self.case.grid.axes
        ]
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
        below, above = self._ends(axis, cells)
        points = [{label: a + share * (above[label] - a) for label, a in below.items()} for share in GAUSS_POINTS]
        mean = 0.5 * total(self._coefficient(axis, values) for values in points)
        return where(self._is_insulated(axis, points[0]), 0, mean)

    def _ends(self, axis: int, cells: Mapping[str, Expr]) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """The densities below this cell's low face, and above it. At a side with given values, one is those."""
        below, above = {label: shift(u, axis, -1) for label, u in cells.items()}, dict(cells)
        for end, is_beyond, given in zip((below, above), _beyond(axis), self.side_values[2 * axis : 2 * axis + 2]):
            end |= {label: where(is_beyond, value, end[label]) for label, value in given.items()}
        return below, above

    def is_on_given_side(self, axis: int) -> Expr:
        """Whether this cell's low face lies on a side with given values, half a cell from the nearest centre."""
        sides = zip(_beyond(axis), self.side_values[2 * axis : 2 * axis + 2])
        return total(is_beyond for is_beyond, given in sides if given)

    def _is_insulated(self, axis: int, values: Mapping[str, Expr]) -> Expr:
        """Whether D is 0 at the centre of either cell. On the face it may not be, as a field is a mean there."""
        in_cells = zip(self.in_both_cells[axis], _beyond(axis))
        return total(apply("eq", substitute(formula, values), 0) & ~is_beyond for formula, is_beyond in in_cells)

    def flux(self, face: FaceStates) -> Expr:
        axis, u = face.axis, face.cells[self.name]
        below, above = self._ends(axis, face.cells)
        difference = (above[self.name] - below[self.name]) * (1 + self.is_on_given_side(axis))
        flux = where(difference, self.between_cells(axis, face.cells) * difference, 0)
        if face.is_accurate:
            on_face = {label: 0.5 * (a + b) for label, (a, b) in face.sides.items()}
            accurate = self._coefficient(axis, on_face) * self._accurate_slope(u, axis)
            has_outflow = any(side.kind == "outflow" for side in self.case.boundaries)
            is_cut_off = flagged_within(axis, SOLID | CUT | (BEYOND if has_outflow else 0), -3, 2)
            flux = where(~is_cut_off & (abs(accurate) < math.inf), accurate, flux)
            flux = where(self._is_insulated(axis, on_face), 0, flux)
        return flux * (-1 / cell_width(self.case.grid, axis))

    def _accurate_slope(self, u: Expr, axis: int) -> Expr:
        """h times the slope at this cell's low face, by the wide stencil.

        Ghost cells hold a side's formula g, which need not continue the solution. As u - g is 0 on the side, the
        stencil adds to them the straight line through that 0 and the first cell's u - g.
        """
        slope, corrections = weno.face_slope(u, axis), []
        for side, outwards in (2 * axis, -1), (2 * axis + 1, 1):
            for first in range(-3, 3) if side in self.continued else ():
                # How the line changes the slope, if the first cell lies at this offset and is off by 1.
                line = [min(-2 * outwards * (cell - first) + 1, 0) for cell in range(-3, 3)]
                if weight := weno.face_slope_of(line):
                    is_first = shift(flagged(BEYOND), axis, first + outwards) & ~shift(flagged(BEYOND), axis, first)
                    corrections.append(where(is_first, weight * (shift(u, axis, first) - self.continued[side]), 0))
        return rarely(flagged_within(axis, BEYOND, -3, 2), slope + total(corrections), slope) if corrections else slope

    def rate(self, measures: Measures) -> TermRate:
        return _DiffusionRate(self, measures)


def _beyond(axis: int) -> tuple[Expr, Expr]:
    """Whether the cell below this cell's low face lies beyond the domain, and whether this cell does."""
    return shift(flagged(BEYOND), axis, -1), flagged(BEYOND)


def _given_at(case: Case, side: int, k: int, cells_outside: float) -> Expr:
    """A side's formula for density k, at so many cells' distance beyond that side."""
    axis, is_high = divmod(side, 2)
    offset = cells_outside * case.grid.spacing[axis]
    place = case.grid.high[axis] + offset if is_high else case.grid.low[axis] - offset
    return substitute(case.boundaries[side].values[k], {AXES[axis]: place})


def _values_on_side(coefficients: Coefficients, side: int) -> dict[str, Expr]:
    """Each density's given value on the side itself, where ghost cells hold it half a cell further out."""
    case = coefficients.case
    # Just outside, so that a value such as x < 0 keeps its meaning.
    on_side = (_given_at(case, side, k, JUST_OUTSIDE) for k in range(len(case.boundaries[side].values)))
    return {label: coefficients.at(value, FACES[side // 2]) for label, value in zip(case.density_names, on_side)}


def _continued_inwards(coefficients: Coefficients, side: int, k: int) -> Expr:
    """A side's formula for density k, continued smoothly from outside to the centre of the first cell.

    The formula itself may jump or be undefined inside, and a polynomial fails if it is rough outside. So this takes
    the median of the formula, a quintic and a straight line. If all is smooth, that is as accurate as the quintic.
    """
    case, axis = coefficients.case, side // 2
    value = case.boundaries[side].values[k]
    if AXES[axis] in value.names:
        known = [(place, _given_at(case, side, k, place)) for place in (JUST_OUTSIDE, 0.5, 1, 1.5, 2, 2.5)]
        line, quintic = (_extrapolated(known[:count], -0.5) for count in (2, 6))
        value = maximum(minimum(line, quintic), minimum(maximum(line, quintic), _given_at(case, side, k, -0.5)))
    return coefficients.at(value, FACES[axis])


def _extrapolated(points: list[tuple[float, Expr]], target: float) -> Expr:
    """Lagrange's polynomial through some places and their values, at another place."""
    return total(
        value * math.prod((target - other) / (place - other) for other, _ in points if other != place)
        for place, value in points
    )


class _DiffusionRate(TermRate):
    """The sum of D/h^2 over a cell's faces."""

    def __init__(self, term: Diffusion, measures: Measures) -> None:
        grid, cells = term.case.grid, {label: state(k) for k, label in enumerate(term.case.density_names)}
        by_axis = []
        self.name = term.name
        self.negated = []
        for axis in grid.axes:
            # D may be 0/0 between empty cells.
            conductance = maximum(0, term.between_cells(axis, cells))
            # The shorter way to a given side tightens the bound for a monotone step, but not that for a stable one.
            if not term.case.time.dt:
                conductance *= 1 + term.is_on_given_side(axis)
            low = measures.on_open_faces(conductance, axis)
            by_axis.append((low + shift(low, axis, 1)) / cell_width(grid, axis) ** 2)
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
