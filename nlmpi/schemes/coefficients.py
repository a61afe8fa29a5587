"""From a user's formula to one on planes: nonlocal terms become sums, and what is static becomes a table."""

from dataclasses import dataclass, field

from nlmpi.case.grid import AXES, FACES, Place
from nlmpi.case.parameters import with_gradient
from nlmpi.case.spec import Case, NonlocalTerm, moving_fields
from nlmpi.convolution.weights import Weights
from nlmpi.formula.expr import (
    ONE,
    ZERO,
    Expr,
    adjustable,
    apply,
    load,
    maximum,
    name,
    rewrite,
    substitute,
    total,
    walk,
    where,
)
from nlmpi.formula.operations import COSTLY
from nlmpi.formula.planes import Plane, Storage
from nlmpi.formula.timetables import is_timetable
from nlmpi.formula.variables import with_names
from nlmpi.native.program import rarely
from nlmpi.schemes.cells import (
    BEYOND,
    CUT,
    LOST_APERTURE,
    LOST_VOLUME,
    SOLID,
    distance_plane,
    face_flagged,
    flagged,
    is_closed,
    kept_plane,
    state,
)
from nlmpi.schemes.quadrature import Quadrature, spilling_sides
from nlmpi.schemes.stored_fields import field_at

# So few operations on a row and a column are cheaper to repeat than a table is to read.
MOST_REPEATED_OPERATIONS = 8

# Where a nonlocal term is needed, and whether as itself (None) or as its gradient along an axis.
Use = tuple[Place, int | None]


@dataclass(frozen=True)
class Static:
    """A formula of position, tabulated once. `varies` says whether it does so along x and along y."""

    plane: Plane
    formula: Expr
    place: Place
    varies: tuple[bool, bool]
    # Whether it is part of what a term sums, and so is needed on the whole halo.
    is_summed: bool
    # Whether all cells of a merged cell take the highest of their values.
    is_merged: bool = False


@dataclass(frozen=True)
class Sum:
    """One weighted sum over cells: a nonlocal term, or its `gradient` along an axis, at one place of each cell."""

    plane: Plane
    term: NonlocalTerm
    gradient: int | None
    weights: Weights
    # What it sums, as `Coefficients.summed` gives it.
    of: Expr


@dataclass
class Integrand:
    """A formula that is summed, and its sums. `spills` says on which sides it is not zero beyond the domain.

    If it `is_apart`, no sweep reads its sums, and they are computed only when something else asks for them.
    """

    formula: Expr
    spills: tuple[bool, ...]
    is_apart: bool
    sums: list[Sum] = field(default_factory=list)


@dataclass(frozen=True)
class Divisor:
    """For `normalize = "domain"`: one over what the sums in `parts` give on a field that is 1 in the fluid cells.

    It is 0 where they give no more than `negligible`. For a gradient it is what they give, and not one over that.
    """

    plane: Plane
    parts: list[Plane]
    negligible: float
    is_reciprocal: bool


class Coefficients:
    """The tables and sums that a case's formulas need. `at` adds to them, and shares what formulas have in common."""

    def __init__(self, case: Case, is_cut: bool) -> None:
        self.case = case
        self.grid = case.grid
        self.is_cut = is_cut
        # The open share of this cell.
        self.volume = rarely(flagged(CUT), 1 - load(LOST_VOLUME), ONE) if is_cut else ONE
        self.statics: dict[tuple[Expr, Place, bool, bool], Static] = {}
        self.integrands: dict[tuple[Expr, bool], Integrand] = {}
        self.sums: dict[Plane, Sum] = {}
        self.divisors: dict[tuple[str, Place, bool], Divisor] = {}
        # The scalar that stands for each timetable. A stage sets it.
        self.timetables: dict[Expr, Expr] = {}
        self._quadrature = Quadrature(case)
        self._values: dict[tuple[str, Place, bool], Expr] = {}
        self._terms = {
            label: (term, gradient)
            for term in case.terms
            for label, gradient in zip(with_gradient(term.name, self.grid.dimensions), (None, 0, 1))
        }
        self.routes = {
            label: (distance_plane(index), gradient)
            for index, key in enumerate(moving_fields(case.fields))
            for label, gradient in zip(with_gradient(key, 2), (None, 0, 1))
        }
        # For each table that changes with the moving routes, its formula of their distances and of other tables.
        self.rerouted: dict[Plane, Expr] = {}
        self.spatial = {*AXES, *(label for key in case.fields for label in with_gradient(key, 2))}

    def at(self, formula: Expr, place: Place, is_apart: bool = False) -> Expr:
        """The formula at a place of the current cell. Densities and time stay names, and variables become names.

        One that `is_apart` is not for the sweeps, and gets sums of its own.
        """
        tabulated = rewrite(
            self._without_timetables(formula), self._is_tabulated, lambda part: self._static(part, place)
        )
        used = sorted(formula.names & self._terms.keys())
        return substitute(tabulated, {label: self._nonlocal(label, place, is_apart) for label in used})

    def uses_of(self, term: NonlocalTerm) -> list[Use]:
        """Each way in which the formulas that were put on the grid need a nonlocal term."""
        uses = ((place, self._terms[label][1]) for label, place, _ in self._values if self._terms[label][0] is term)
        return list(dict.fromkeys(uses))

    def _without_timetables(self, formula: Expr) -> Expr:
        """The formula with a scalar in place of each timetable and each variable."""
        return rewrite(with_names(formula), is_timetable, lambda part: self.timetables.setdefault(part, name(part.op)))

    def open_share(self, axis: int) -> Expr:
        """What walls leave open of this cell's low face, unless it `is_closed`."""
        return rarely(face_flagged(axis, CUT), 1 - load(LOST_APERTURE[axis]), ONE) if self.is_cut else ONE

    def aperture(self, density: str, axis: int) -> Expr:
        """The same for a density, which barriers may stop too. Within a link's area it does not move."""
        # With the fixed barriers first, their sum is one table.
        barriers = sorted(self.case.barriers, key=lambda barrier: not barrier.closed.is_number)
        blocked = total(one.faces * apply("ne", one.closed, 0) for one in barriers if density in one.densities)
        blocked += self._in_link_areas(density, 0) * self._in_link_areas(density, 1)
        return self.open_share(axis) * maximum(1 - self.at(blocked, FACES[axis]), 0)

    def traps(self, density: str, axis: int) -> tuple[Expr, Expr]:
        """Whether only a link takes a density out of the cell below this cell's low face, and out of the one above."""
        below, above = (self.at(self._in_link_areas(density, side), FACES[axis]) for side in (0, 1))
        return below, above

    def _in_link_areas(self, density: str, side: int) -> Expr:
        return total(link.mouths_on(side) for link in self.case.links if link.area and density in link.users)

    def per_volume(self, amount: Expr) -> Expr:
        # All densities and axes share the one division.
        return amount * rarely(flagged(CUT), 1 / (1 - load(LOST_VOLUME)), ONE) if self.is_cut else amount

    def _is_tabulated(self, part: Expr) -> bool:
        """Whether a part depends on position alone, and is cheaper to read from a table than to compute."""
        if not part.names or not part.names <= self.spatial:
            return False
        if part.names != set(AXES):
            return True
        mixed = [entry for entry in walk(part, stop=lambda e: len(e.names) < 2) if len(entry.names) == 2]
        return len(mixed) > MOST_REPEATED_OPERATIONS or any(entry.op in COSTLY for entry in mixed)

    def summed(self, term: NonlocalTerm) -> Expr:
        """The term's `of` in the current cell. Densities and time stay names."""
        formula = self._without_timetables(term.of)
        return rewrite(formula, self._is_tabulated, lambda part: self._static(part, Place.CENTRE, is_summed=True))

    def highest_in_merged_cell(self, formula: Expr) -> Expr:
        """A formula of position in the current cell. If that is merged with others, it is the highest of them all."""
        return self._static(formula, Place.CENTRE, is_merged=True) if self.is_cut else self.at(formula, Place.CENTRE)

    def _static(self, formula: Expr, place: Place, is_summed: bool = False, is_merged: bool = False) -> Expr:
        """A read of the formula's table."""
        if (key := (formula, place, is_summed, is_merged)) not in self.statics:
            # A sum reads whole rows, so it cannot use a table with one value for each.
            varies = is_merged or is_summed or formula.names != {"y"}, is_merged or formula.names != {"x"}
            plane = Plane("static", (len(self.statics),), Storage.TILE if varies[0] else Storage.PER_ROW)
            self.statics[key] = Static(plane, formula, place, varies, is_summed, is_merged)
            if not formula.names.isdisjoint(self.routes):
                self.rerouted[plane] = self._of_distances(formula, place)
        return load(self.statics[key].plane)

    def _of_distances(self, formula: Expr, place: Place) -> Expr:
        def is_fixed(part: Expr) -> bool:
            return bool(part.names) and part.names.isdisjoint(self.routes)

        closed = [is_closed(axis) if self.is_cut else ZERO for axis in (0, 1)]
        values = {
            label: field_at(load(plane), gradient, place, self.grid, closed)
            for label, (plane, gradient) in self.routes.items()
        }
        return substitute(rewrite(formula, is_fixed, lambda part: self._static(part, place)), values)

    def _nonlocal(self, label: str, place: Place, is_apart: bool) -> Expr:
        """A term or its gradient, such as `A` or `A_x`, as a formula of sums."""
        if (key := (label, place, is_apart)) not in self._values:
            term, gradient = self._terms[label]
            value = sums = total(
                self._sum(term, gradient, node, weights, is_apart)
                for node, weights in self._quadrature.weights(term, gradient, place)
            )
            if term.normalize == "domain" and sums is not ZERO:
                if gradient is None:
                    self._add_divisor(key, sums)
                else:
                    mean = self._nonlocal(term.name, place, is_apart)
                    if term.quadrature == "exact":
                        # The quotient rule: with A = S/W, A_x = (S_x - A*W_x)/W.
                        value -= mean * self._add_divisor(key, sums)
                divisor = self.divisors.get((term.name, place, is_apart))
                value *= load(divisor.plane) if divisor else ZERO
            self._values[key] = value
        return self._values[key]

    def _add_divisor(self, key: tuple[str, Place, bool], sums: Expr) -> Expr:
        """Ask for the table that belongs to these sums, and return a read of it."""
        parts, gradient = sorted(sums.planes), self._terms[key[0]][1]
        size = sum(abs(self.sums[part].weights.profile(gradient or 0)).sum() for part in parts)
        plane = Plane("divisor", (len(self.divisors),), Storage.TILE)
        self.divisors[key] = Divisor(plane, parts, 1e-12 * size, is_reciprocal=gradient is None)
        return load(plane)

    def _sum(
        self, term: NonlocalTerm, gradient: int | None, node: tuple[float, ...], weights: Weights, is_apart: bool
    ) -> Expr:
        """Ask for a sum of the term's `of`, taken at a node within each cell, and return a read of it."""
        scheme, grid = self.case.scheme, self.grid
        slope = scheme.reconstruction.slope

        def at_node(value: Expr) -> Expr:
            return value + total(node[axis] * slope(value, axis, is_closed(axis)) for axis in grid.axes)

        values = {label: at_node(state(k)) for k, label in enumerate(self.case.density_names)}
        formula = substitute(self.summed(term), values)
        if term.keeps_array:
            formula = at_node(load(kept_plane(self.case, term)))
        # Terms with the same value outside can share one transform, so the term is no part of the origin.
        outside = ZERO if term.normalize == "domain" else adjustable(term.outside, "outside")
        if self.is_cut and not term.is_local:
            formula += load(LOST_VOLUME) * (outside - formula)
        if term.normalize == "domain":
            formula = where(flagged(SOLID | BEYOND), 0, formula)
        elif term.outside or term.of.names - values.keys() or substitute(term.of, dict.fromkeys(values, 0)) is not ZERO:
            formula = where(flagged(SOLID), outside, formula)
        entry = Sum(Plane("sum", (len(self.sums),)), term, gradient, weights, self.summed(term))
        self.sums[entry.plane] = entry
        integrand = Integrand(formula, spilling_sides(self.case, term), is_apart)
        self.integrands.setdefault((formula, is_apart), integrand).sums.append(entry)
        return load(entry.plane)
