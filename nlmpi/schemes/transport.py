"""The terms `transport` and `flux`: what a density's velocities carry through each face."""

from collections.abc import Mapping

from nlmpi.case.coupling import is_a_system, mobility_of
from nlmpi.case.grid import FACES, Place
from nlmpi.case.spec import Case, Density, TransportEntry
from nlmpi.case.table import blame
from nlmpi.formula.expr import ZERO, Expr, name, number, shift, substitute, total
from nlmpi.numerics.fluxes import lax_friedrichs
from nlmpi.schemes.cells import viscosity_along
from nlmpi.schemes.contact import pressed_velocities
from nlmpi.schemes.measures import Measures
from nlmpi.schemes.mobilities import grid_mobility
from nlmpi.schemes.speed_limit import FACES_READ, limited, on_open_face
from nlmpi.schemes.terms import FaceStates, Operand, Term, TermRate, TermSetUp, divergence_text
from nlmpi.schemes.transport_rate import Carrier, TransportRate


class Transport(Term):
    """All the entries of a density's `transport`, or its general `flux`. Lax-Friedrichs needs them as a whole.

    `velocities[entry]` and `general_flux` have a formula for each axis.
    """

    reads_only_face_states = True

    @staticmethod
    def belongs_to(set_up: TermSetUp) -> bool:
        density, case = set_up.law.density, set_up.coefficients.case
        if is_a_system(case) or case.scheme.flux_formula is not None:
            return False
        # The viscosity of Lax-Friedrichs smooths even a density that has no velocity.
        is_smoothed = not set_up.flux.of_term and not density.queue
        return bool(density.transport or density.flux or is_smoothed)

    def __init__(self, set_up: TermSetUp) -> None:
        density, flux, coefficients, scales = set_up.law.density, set_up.flux, set_up.coefficients, set_up.scales
        self.density = density
        self.numerical_flux = flux
        self.scales = scales
        places = [Place.CENTRE if flux.at_centres else FACES[axis] for axis in coefficients.grid.axes]

        def placed(formulas: tuple[Expr, ...]) -> list[Expr]:
            return [scales.forgiving(coefficients.at(formula, place)) for formula, place in zip(formulas, places)]

        self.mobilities = [grid_mobility(entry, set_up) for entry in density.transport]
        self.velocities = [placed(entry.velocity) for entry in density.transport]
        if contact := coefficients.case.contact:
            self.velocities = [pressed_velocities(density, contact, coefficients)]
        self._is_cut = coefficients.is_cut
        self._limits = [entry.speed_limits for entry in density.transport]
        self.faces_read = FACES_READ if any(self._limits) else 0
        self.general_flux = placed(density.flux)
        in_cells = (entry.mobility.names | entry.held.names for entry in density.transport)
        self.reads_cell_below = any(names - {density.name, "t"} for names in in_cells)

    def as_text(self) -> str:
        return transport_text(self.density, self.scales.case)

    @property
    def stated_formulas(self) -> list[Expr]:
        formulas = [part for entry in self.density.transport for part in (entry.mobility, entry.held, *entry.velocity)]
        contact = self.scales.case.contact
        return [*formulas, *self.density.flux, *([contact.speed] if contact else [])]

    @property
    def has_flux_in_empty_space(self) -> bool:
        empty = dict.fromkeys(self.scales.case.density_names, 0)
        return any(substitute(formula, empty) is not ZERO for formula in self.density.flux)

    @property
    def operands(self) -> list[Operand]:
        by_axis = *self.velocities, self.general_flux
        moving = [Operand(formula, axis) for formulas in by_axis for axis, formula in enumerate(formulas)]
        return moving + [operand for mobility in self.mobilities for operand in mobility.operands]

    def in_cells(self, cells: Mapping[str, Expr]) -> list[Expr]:
        return [formula for mobility in self.mobilities for formula in mobility.in_cells(cells)]

    def on_faces(self, axis: int) -> list[Expr]:
        pairs = zip(self.velocities, self._limits)
        return [on_open_face(velocity[axis], axis) for velocity, limits in pairs if limits]

    def _limited(self, entry: int, axis: int, velocity: Expr) -> Expr:
        limits = self._limits[entry]
        return limited(on_open_face(velocity, axis), axis, limits, self._is_cut) if limits else velocity

    def flux(self, face: FaceStates) -> Expr:
        axis, of_term = face.axis, self.numerical_flux.of_term
        velocities = [self._limited(k, axis, face.stored(one[axis])) for k, one in enumerate(self.velocities)]
        entries = [m.face(face, velocity) for m, velocity in zip(self.mobilities, velocities)]
        pairs = list(zip(self.mobilities, entries))
        if of_term:
            fluxes = [mobility.flux(entry, axis, of_term) for mobility, entry in pairs]
            return total(m.own_part(flux, entry, face, flux > 0) for (m, entry), flux in zip(pairs, fluxes))

        def whole_flux(is_below: bool) -> Expr:
            cells = -1 if is_below and self.numerical_flux.at_centres else 0
            if self.general_flux:
                formula = shift(face.stored(self.general_flux[axis]), axis, cells)
                return substitute(formula, {self.density.name: face.a if is_below else face.b})
            carried = [shift(one.velocity, axis, cells) * one.g(one.a if is_below else one.b) for one in entries]
            return total(m.own_part(flux, one, face, number(is_below)) for (m, one), flux in zip(pairs, carried))

        return lax_friedrichs(whole_flux(True), whole_flux(False), face.a, face.b, viscosity_along(axis))

    def rate(self, measures: Measures) -> TermRate:
        carriers, data = [], measures.data[self.scales.case.densities.index(self.density)]
        for index, (mobility, velocity) in enumerate(zip(self.mobilities, self.velocities)):
            with blame(f"density.{self.density.name}.transport[{index}].mobility"):
                moving = [self._limited(index, axis, formula) for axis, formula in enumerate(velocity)]
                carriers.append(Carrier(velocity, moving, mobility, mobility.shape(data)))
        if self.general_flux:
            carriers = [Carrier(self.general_flux, self.general_flux)]
        return TransportRate(self.density, carriers, self.numerical_flux, measures, self.scales)


def transport_text(density: Density, case: Case) -> str:
    """A density's `transport` or `flux`, for `nlmpi check`."""
    if density.flux:
        return divergence_text(list(map(str, density.flux)))
    carried = [(_carried(density, entry), entry.velocity) for entry in density.transport]
    fluxes = [total(mass * velocity[axis] for mass, velocity in carried) for axis in case.grid.axes]
    text = divergence_text(list(map(str, fluxes)))
    return f"{text} + (what the contact pressure moves)" if case.contact and density.transport else text


def _carried(density: Density, entry: TransportEntry) -> Expr:
    """What an entry's velocity multiplies: the density that is not held, times its mobility."""
    return (name(density.name) - entry.held) * mobility_of(density, entry)
