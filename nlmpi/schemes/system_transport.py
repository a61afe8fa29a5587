"""The terms `transport` and `flux` under Rusanov's flux, or in a coupled system.

    F = (f(a) + f(b))/2 - s (b - a)/2

Here a and b are the states of all densities. For Rusanov's flux, s bounds the speeds of their waves at this face.
For that of Lax and Friedrichs it is the viscosity.
"""

from collections.abc import Iterator, Mapping, Sequence

from nlmpi.case.coupling import is_a_system, pressure
from nlmpi.case.parameters import with_gradient
from nlmpi.formula.expr import ONE, ZERO, Expr, maximum, shift, substitute, total
from nlmpi.numerics.fluxes import lax_friedrichs
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.cells import cell_width, is_closed, state, viscosity_along
from nlmpi.schemes.feedback import Feedback
from nlmpi.schemes.measures import Detail, Measured, Measures, rounded_up
from nlmpi.schemes.system import State, System
from nlmpi.schemes.terms import FaceStates, Fault, Operand, Rates, Term, TermRate, TermSetUp, Viscosity
from nlmpi.schemes.transport import transport_text
from nlmpi.schemes.transport_rate import NO_MOBILITY, ill_posed_gradients


class SystemTransport(Term):
    """`fluxes` has the density's whole flux along each axis."""

    key = "transport"

    @staticmethod
    def belongs_to(set_up: TermSetUp) -> bool:
        density = set_up.law.density
        return is_a_system(set_up.coefficients.case) and bool(density.transport or density.flux)

    def __init__(self, set_up: TermSetUp) -> None:
        self.density = set_up.law.density
        self.case = set_up.coefficients.case
        self.scales = set_up.scales
        self.follows_waves = set_up.flux.follows_waves
        self.system = System(set_up)
        self.stated = self.system.stated[self.density.name]
        self.fluxes = [self.system.as_flux(flux, self.density.name, axis) for axis, flux in enumerate(self.stated)]

    def as_text(self) -> str:
        return transport_text(self.density, self.case)

    @property
    def stated_formulas(self) -> list[Expr]:
        return self.stated

    @property
    def has_flux_in_empty_space(self) -> bool:
        empty = dict.fromkeys(self.case.density_names, 0)
        defined = (self.system.vacuum.defined(flux, self.density.name) for flux in self.stated)
        return any(substitute(flux, empty) is not ZERO for flux in defined if self.density.flux)

    @property
    def operands(self) -> list[Operand]:
        velocities = [self.system.velocity(self.density.name, axis) for axis in self.case.grid.axes]
        moving = [*enumerate(self.fluxes), *enumerate(velocities), *enumerate(self.system.speeds)]
        return [Operand(formula, axis) for axis, formula in moving]

    def high_order_share(self, cells: Mapping[str, Expr], axis: int, reach: int) -> Expr:
        return self.system.vacuum.high_order_share(cells, axis, reach)

    def states(self, cells: State, sides: Mapping[str, tuple[Expr, Expr]], axis: int) -> tuple[State, State]:
        """The reconstructed states, drawn back towards those of the two cells near a vacuum."""
        share = self.high_order_share(cells, axis, 1)

        def drawn_back(side: Expr, cell: Expr) -> Expr:
            return side if side is cell or share is ONE else cell + share * (side - cell)

        a = {label: drawn_back(below, shift(cells[label], axis, -1)) for label, (below, _) in sides.items()}
        b = {label: drawn_back(above, cells[label]) for label, (_, above) in sides.items()}
        return a, b

    def flux(self, face: FaceStates) -> Expr:
        axis, label = face.axis, self.density.name
        if self.fluxes[axis] is ZERO:
            return ZERO
        a, b = self.states(face.cells, face.sides, axis)
        speed = self.system.wave_speed(axis, a, b) if self.follows_waves else viscosity_along(axis)
        below, above = (substitute(self.fluxes[axis], side) for side in (a, b))
        return face.stored(lax_friedrichs(below, above, a[label], b[label], speed))

    def rate(self, measures: Measures) -> TermRate:
        return _SystemRate(self, measures)


class _SystemRate(TermRate):
    """The rate at which the fastest wave crosses a cell, and that of the density's feedback on its own flux."""

    def __init__(self, term: SystemTransport, measures: Measures) -> None:
        self._term = term
        self._measures = measures
        self._case = term.case
        self._cells = {label: state(k) for k, label in enumerate(term.case.density_names)}
        axes = term.case.grid.axes
        speeds = [term.system.wave_speed(axis, *self._face_states(axis)) for axis in axes]
        by_axis = [self._emptying(axis, speeds[axis]) / cell_width(term.case.grid, axis) for axis in axes]
        self._rates = [measures.largest(total(by_axis[axis] for axis in group)) for group in measures.directions]
        self._feedback = list(map(self._feedback_along, axes))
        detail = Detail.ALL if term.follows_waves else Detail.SPEEDS
        self._fastest = [
            measures.largest(
                speeds[axis] if self._feedback[axis].links or not term.follows_waves else ZERO, axis, detail
            )
            for axis in axes
        ]
        self._is_not_hyperbolic = [
            measures.largest(substitute(term.system.is_not_hyperbolic(axis), self._cells), axis, Detail.ALL)
            for axis in axes
        ]

    def _face_states(self, axis: int) -> tuple[State, State]:
        """Those from which the flux is taken. At order 5 they are those of the first-order flux that limits it."""
        reconstruction = self._case.scheme.reconstruction
        sides = {
            label: (shift(u, axis, -1), u)
            if reconstruction.filter_reach
            else reconstruction.face_states(u, axis, is_closed(axis))
            for label, u in self._cells.items()
        }
        return self._term.states(self._cells, sides, axis)

    def _emptying(self, axis: int, speed: Expr) -> Expr:
        """The speed at which a cell can empty: that of the waves, and more where its velocity diverges."""
        on_open_faces = self._measures.on_open_faces
        velocity = self._term.system.velocity(self._term.density.name, axis)
        low = on_open_faces(speed, axis)
        high = shift(low, axis, 1)
        waves = maximum(low, high) if self._term.follows_waves else ZERO
        if not velocity.planes:
            return waves
        # The cell's own state is b at its low face, and a at its high one.
        below = {label: shift(u, axis, -1) for label, u in self._cells.items()}
        of_a, of_b = (substitute(velocity, side) for side in (below, self._cells))
        diverging = shift(on_open_faces(of_a, axis), axis, 1) - on_open_faces(of_b, axis)
        return maximum(waves, 0.5 * (low + high + diverging)) if self._term.follows_waves else 0.5 * abs(diverging)

    def _feedback_along(self, axis: int) -> Feedback:
        """A pressure that other densities make is no feedback, and would seem a huge one on a momentum near 0."""
        term, case, label = self._term, self._case, self._term.density.name
        flux, pushing = term.fluxes[axis], pressure(term.density, case.densities, case.terms, axis)
        own_terms = [one.name for one in case.terms if label in one.of.names]
        if not any(pushing.names.intersection(with_gradient(one, 2)) for one in own_terms):
            flux -= term.system.as_flux(pushing, label, axis)
        here = substitute(flux, self._cells)
        below = substitute(flux, {u: shift(cell, axis, -1) for u, cell in self._cells.items()})
        return Feedback(0.5 * (below + here), None, axis, term.density, False, self._measures, term.scales)

    def least_viscosity(self, measured: Measured, axes: Sequence[int]) -> float:
        return max(measured[self._fastest[axis]] for axis in axes)

    def __call__(self, measured: Measured, viscosity: Viscosity, least_viscosity: Viscosity) -> Rates:
        smoothing = tuple(map(max, viscosity, least_viscosity))
        spacing, overshoot = self._case.grid.spacing, self._case.scheme.reconstruction.overshoot
        monotone = [
            overshoot * (measured[rate] + sum(smoothing[axis] / spacing[axis] for axis in axes))
            for rate, axes in zip(self._rates, self._measures.directions)
        ]
        feedback, waves = 0.0, []
        for one, fastest, dissipation in zip(self._feedback, self._fastest, smoothing):
            if one.links and measured.detail is Detail.ALL:
                speed = rounded_up(measured[fastest])
                feedback += one.monotone_rate(NO_MOBILITY, measured)
                waves.append(one.wave_rate((-speed, speed), dissipation, measured))
        return Rates(monotone, max(self._rates, key=measured.__getitem__), overshoot * feedback, ByMethod.total(waves))

    def faults(self, measured: Measured, viscosity: Viscosity) -> Iterator[Fault]:
        names = ", ".join(self._term.system.labels)
        if any(measured[one] for one in self._is_not_hyperbolic):
            yield Fault(
                f"not hyperbolic {names}",
                f"the system of {names} is not hyperbolic for the present state: the Jacobian of its fluxes has "
                "complex eigenvalues, so short waves grow, and faster on a finer grid; check the signs in the fluxes",
            )
        if self._term.density.diffusion is ZERO:
            rate = max(self(measured, viscosity, viscosity).monotone)
            yield from ill_posed_gradients(self._feedback, rate, min(viscosity), measured)
