"""The term `transport` under a flux that is the case's own formula: its checks, and the step that its slopes allow."""

from collections.abc import Callable, Iterator

import numpy as np

from nlmpi.case.grid import AXES
from nlmpi.case.spec import Interval, TransportEntry
from nlmpi.errors import CaseError
from nlmpi.formula.expr import (
    ZERO,
    Expr,
    evaluate,
    maximum,
    minimum,
    name,
    number,
    shift,
    substitute,
    total,
    where,
)
from nlmpi.formula.intervals import enclosures, finite_or_zero
from nlmpi.numerics.fluxes import Face
from nlmpi.numerics.mobility import Shape
from nlmpi.schemes.cells import cell_width, range_ends, state
from nlmpi.schemes.measures import Detail, Maximum, Measured, Measures
from nlmpi.schemes.mobilities import GridMobility
from nlmpi.schemes.scales import density_size
from nlmpi.schemes.terms import FaceStates, Fault, Rates, TermRate, TermSetUp, Viscosity
from nlmpi.schemes.transport import Transport

# A slope is that of a chord over this share of the density's size. A derivative would mislead where a equals b,
# since most formulas have a kink there.
INCREMENT = 1e-7
# A slope of the wrong sign is round-off, up to this share of the flux's other slopes.
SLOPE_NOISE = 1e-4
# F(u, u) may differ from V*g(u) by this share of the largest V*g.
CONSISTENCY = 1e-9
SAMPLED_VELOCITIES = 1.0, -1.0, 0.37, -2.1, 0.0
SAMPLED_STATES = 65

A, B = name("state a"), name("state b")
# The flux at a cell's low face, for any two states.
TwoPointFlux = Callable[[Expr, Expr], Expr]


class FormulaTransport(Transport):
    """Its fluxes are those of any `Transport`. Only what is known of them beforehand differs."""

    key = "transport"

    @staticmethod
    def belongs_to(set_up: TermSetUp) -> bool:
        return set_up.coefficients.case.scheme.flux_formula is not None and bool(set_up.law.density.transport)

    def rate(self, measures: Measures) -> TermRate:
        data = measures.data[self.scales.case.densities.index(self.density)]
        for index, entry in enumerate(self.density.transport):
            key = f"density.{self.density.name}.transport[{index}]"
            self._check_consistency(entry, self.density.range or data, key)
        return _FormulaRate(self, super().rate(measures), measures)

    def _check_consistency(self, entry: TransportEntry, states: Interval, key: str) -> None:
        """Refuse the formula, unless F(u, u) = V*g(u) from 0 to all of these states."""
        case, label, u = self.scales.case, self.density.name, name("state")
        assert self.numerical_flux.of_term
        low, high = min(states[0], 0), max(states[1], 0)
        samples = np.linspace(low, high if low < high else 1, SAMPLED_STATES)
        # Fields and the like get one arbitrary value, which both sides of the comparison see alike.
        values = dict.fromkeys(entry.mobility.names, 0.93) | {u.value: samples}
        values |= {axis: 0.63 * start + 0.37 * end for axis, start, end in zip(AXES, case.grid.low, case.grid.high)}

        def mobility(state: Expr) -> Expr:
            return substitute(entry.mobility, {label: state})

        for axis, stated in enumerate(entry.velocity):
            for velocity in _possible_values(stated):
                face = Face(u, u, number(velocity), ZERO, mobility, Shape(), {}, cell_width(case.grid, axis))
                found, wanted = (
                    np.broadcast_to(evaluate(formula, values), samples.shape)
                    for formula in (self.numerical_flux.of_term(face), velocity * face.g(u))
                )
                counts = np.isfinite(wanted) & (np.isfinite(found) | (samples != 0))
                allowed = CONSISTENCY * abs(wanted[counts]).max(initial=0)
                with np.errstate(all="ignore"):
                    wrong = np.flatnonzero(counts & ~(abs(found - wanted) <= allowed))
                if wrong.size:
                    at = wrong[wrong.size // 2]
                    hidden = [one for one in ("a", "b", "V") if one in case.scope]
                    raise CaseError(
                        f"scheme.flux.formula: is not consistent with {key}: for a = b = {samples[at]:.4g} and "
                        f"V = {velocity:g} it gives {found[at] + 0:.6g}, but V*g(a) is {wanted[at] + 0:.6g}"
                        + "".join(f"; the case's own {one!r} hides the {one} of a flux" for one in hidden)
                    )

    def two_point_flux(self, mobility: GridMobility, velocity: Expr, axis: int, data: Interval) -> TwoPointFlux:
        """One entry's flux. With `shared_by`, its states are those of the sum."""
        assert self.numerical_flux.of_term
        names = self.scales.case.density_names
        sides = dict.fromkeys(names, (ZERO, ZERO)) | {self.density.name: (A, B)}
        states = FaceStates(axis, A, B, dict.fromkeys(names, B), sides, False, data, {}, lambda formula: formula)
        formula = self.numerical_flux.of_term(mobility.face(states, velocity))
        return lambda a, b: substitute(formula, {A.value: a, B.value: b})


def _possible_values(velocity: Expr) -> list[float]:
    """Some values that a velocity may take, as far as its formula tells."""
    low, high = enclosures(velocity)[velocity]
    return [one for one in SAMPLED_VELOCITIES if low <= one <= high and low < high] or [low]


class _FormulaRate(TermRate):
    """Adds the rate of the flux's slopes to the `feedback` that any transport has.

    A cell empties through its high face at the slope of F in a, and through its low face at minus that in b. The
    chords between a face's two states keep the total variation from growing (Harten's condition). Either they or the
    slopes at those states rule out a new extreme. The slopes at 0 and at the ends of the `range` keep the density
    within those where the velocity varies.
    """

    def __init__(self, term: FormulaTransport, feedback: TermRate, measures: Measures) -> None:
        self._term = term
        self._feedback = feedback
        self._measures = measures
        self._case = term.scales.case
        self._is_not_monotone: list[Maximum] = []
        entries = range(len(term.density.transport))
        by_axis = [total(self._emptying(index, axis) for index in entries) for axis in self._case.grid.axes]
        self._rates = [measures.largest(total(by_axis[axis] for axis in group)) for group in measures.directions]

    def _emptying(self, index: int, axis: int) -> Expr:
        """The rate of one entry along one axis. It also asks whether that entry's flux is monotone."""
        term, measures, names = self._term, self._measures, self._case.density_names
        layers = list(map(names.index, term.density.transport[index].shared_by or [term.density.name]))
        data = measures.data[names.index(term.density.name)]
        flux = term.two_point_flux(term.mobilities[index], term.velocities[index][axis], axis, data)
        size = total(map(density_size, layers))
        size = where(size, size, 1)
        step, b = INCREMENT * size, total(map(state, layers))
        a = shift(b, axis, -1)

        apart = where(abs(b - a) < step, a + step, b)
        between = _chords(flux, a, apart)
        ends = range_ends(term.density)
        at_bounds = [_chords(flux, end, end + inward) for end, inward in zip([ZERO, *ends], [step, step, -step])]
        at_states = (flux(a + step, b) - flux(a, b)) / step, (flux(a, b) - flux(a, b + step)) / step

        def size_on_face(slope: Expr) -> Expr:
            return measures.on_open_faces(abs(finite_or_zero(slope)), axis)

        def through_both_faces(slopes: tuple[Expr, Expr]) -> Expr:
            return shift(size_on_face(slopes[0]), axis, 1) + size_on_face(slopes[1])

        rates = [total(map(size_on_face, between)), *map(through_both_faces, at_bounds)]
        rates.append(minimum(through_both_faces(between), through_both_faces(at_states)))

        usual_slopes = *between, *at_bounds[0], flux(size, size) / size
        noise = SLOPE_NOISE * total(abs(finite_or_zero(slope)) for slope in usual_slopes)
        is_falling = maximum(*(slope < -noise for slope in (*between, *at_states)))
        self._is_not_monotone.append(measures.largest(is_falling, axis, Detail.ALL))
        return maximum(*rates) / cell_width(self._case.grid, axis)

    def __call__(self, measured: Measured, viscosity: Viscosity, least_viscosity: Viscosity) -> Rates:
        overshoot = self._case.scheme.reconstruction.overshoot
        return self._feedback(measured, viscosity, least_viscosity)._replace(
            monotone=[overshoot * measured[rate] for rate in self._rates],
            culprit=max(self._rates, key=measured.__getitem__),
        )

    def faults(self, measured: Measured, viscosity: Viscosity) -> Iterator[Fault]:
        yield from self._feedback.faults(measured, viscosity)
        if any(measured[one] for one in self._is_not_monotone):
            yield Fault(
                "formula not monotone",
                f"scheme.flux.formula is not monotone for the present values of {self._term.density.name}: it falls "
                "with a or rises with b, so the solution can oscillate, leave its bounds or be the wrong one",
            )


def _chords(flux: TwoPointFlux, a: Expr, b: Expr) -> tuple[Expr, Expr]:
    """The slope of the flux in its first state, and minus that in its second. Neither is negative if it is monotone."""
    mixed = flux(a, b)
    return (flux(b, b) - mixed) / (b - a), (flux(a, a) - mixed) / (b - a)
