"""The densities that are coupled to one density: their fluxes at a face, and the speed of their waves."""

from collections.abc import Mapping

from nlmpi.case.coupling import local_terms, pressure, whole_flux, whole_velocity, written_out
from nlmpi.case.grid import FACES
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import ZERO, Expr, load, maximum, name, substitute, walk
from nlmpi.formula.intervals import finite_or_zero
from nlmpi.native.program import rarely
from nlmpi.numerics.eigenvalues import (
    Slopes,
    blocks,
    has_complex_eigenvalues,
    jacobian,
    reachable,
    spectral_bound,
)
from nlmpi.schemes.terms import TermSetUp
from nlmpi.schemes.vacuum import Vacuum

# By density.
State = Mapping[str, Expr]

# Where a density changes by more than this share across a face, a wave may be fastest between the two states.
LARGE_JUMP = 0.01
# Speeds are then also taken at so many states between: for one density, and for several.
STATES_BETWEEN_SCALARS, STATES_BETWEEN_VECTORS = 7, 3
ARITHMETIC = "add", "sub", "neg", "mul", "div"


class System:
    """Formulas are lists by axis, on a cell's low face. They keep the densities' names, for a State to fill in.

    `labels` has the densities whose fluxes are tied together. They share one wave speed, so that the quotient of any
    two is carried along as it should be. A density that has no flux is to them a coefficient.
    """

    def __init__(self, set_up: TermSetUp) -> None:
        self._coefficients = set_up.coefficients
        self._scales = set_up.scales
        case = set_up.coefficients.case
        self._local_terms = local_terms(case.terms)
        self._axes = case.grid.axes
        moving = {density.name: density for density in case.densities if density.transport or density.flux}
        stated = {
            label: [written_out(whole_flux(density, axis), self._local_terms) for axis in self._axes]
            for label, density in moving.items()
        }
        self.labels = _tied_to(set_up.law.density.name, stated)
        self.stated = {label: stated[label] for label in self.labels}
        self.vacuum = Vacuum(self.stated, case.density_names)
        self._densities = case.density_names
        self._plain = [{label: self._placed(stated[label][axis], axis) for label in self.labels} for axis in self._axes]
        self._jacobians = list(map(jacobian, self._plain))
        self._pressures = [
            {
                label: self._placed(pressure(moving[label], case.densities, case.terms, axis), axis)
                for label in self.labels
            }
            for axis in self._axes
        ]
        self._carried = {label: moving[label] for label in self.labels if moving[label].transport}
        self.speeds = list(map(self._speed, self._axes))

    def _placed(self, formula: Expr, axis: int) -> Expr:
        return self._coefficients.at(written_out(formula, self._local_terms), FACES[axis])

    def as_flux(self, stated: Expr, label: str, axis: int) -> Expr:
        """A density's flux, or a part of it, on the grid and safe in a vacuum."""
        forgiving = self._scales.forgiving(self._placed(stated, axis))
        return self.vacuum.without_tails(self.vacuum.defined(forgiving, label))

    def velocity(self, label: str, axis: int) -> Expr:
        """What moves a density; or where it has a general flux, the slope of that. It is 0 where it is not finite."""
        if label in self._carried:
            found = self._placed(whole_velocity(self._carried[label], axis), axis)
        else:
            found = derivative(self._plain[axis][label], name(label))
        return self.vacuum.without_tails(finite_or_zero(found))

    def _speed(self, axis: int) -> Expr:
        """One of several densities stays positive only if this also bounds its velocity, eigenvalue or not."""
        matrices = blocks(self._jacobians[axis]) + blocks(self._for_long_waves(axis))
        waves = dict.fromkeys(self.vacuum.without_tails(spectral_bound(matrix)) for matrix in matrices)
        return maximum(*waves, *(abs(self.velocity(label, axis)) for label in self._carried if len(self.labels) > 1))

    def _for_long_waves(self, axis: int) -> Slopes:
        """The Jacobian, as if the nonlocal terms in a pressure were local. They carry sound, at up to that speed."""
        slopes = {row: dict(by_column) for row, by_column in self._jacobians[axis].items()}
        for row, pushing in self._pressures[axis].items():
            for plane, one in self._coefficients.sums.items():
                for column in self.labels if plane in pushing.planes else ():
                    gain = self._scales.absolute_weight(plane) * derivative(one.of, name(column))
                    slopes[row][column] += derivative(pushing, load(plane)) * gain * (column != row)
        return slopes

    def wave_speed(self, axis: int, a: State, b: State) -> Expr:
        """A bound on the speeds of the waves in the two states of a face, and between them."""
        speed = self.speeds[axis]
        at_ends = maximum(substitute(speed, a), substitute(speed, b))
        read = [label for label in self._densities if label in speed.names]
        if not read or self._is_fastest_at_an_end(axis, read):
            return at_ends
        count = STATES_BETWEEN_SCALARS if len(self.labels) == 1 else STATES_BETWEEN_VECTORS
        shares = [(k + 1) / (count + 1) for k in range(count)]
        inside = [substitute(speed, {u: a[u] + share * (b[u] - a[u]) for u in read}) for share in shares]
        if read == self.labels and len(read) == 1:
            inside.append(self._chord(axis, a, b))
        is_large = maximum(*(abs(b[u] - a[u]) > LARGE_JUMP * abs(a[u]) for u in read))
        return rarely(is_large, maximum(at_ends, *inside), at_ends)

    def _is_fastest_at_an_end(self, axis: int, read: list[str]) -> bool:
        """Whether the flux is a parabola in one density."""
        if len(read) > 1 or read != self.labels:
            return False
        u, flux = name(read[0]), self._plain[axis][read[0]]
        is_rational = all(part.op in ARITHMETIC for part in walk(flux) if part.args and part.reads(u))
        return is_rational and not derivative(derivative(flux, u), u).reads(u)

    def _chord(self, axis: int, a: State, b: State) -> Expr:
        """The speed of a shock in a single density. It sees what is too steep for the samples."""
        label = self.labels[0]
        flux = self.as_flux(self.stated[label][axis], label, axis)
        return abs((substitute(flux, b) - substitute(flux, a)) / (b[label] - a[label]))

    def is_not_hyperbolic(self, axis: int) -> Expr:
        return self.vacuum.without_tails(maximum(ZERO, *map(has_complex_eigenvalues, blocks(self._jacobians[axis]))))


def _tied_to(label: str, fluxes: Mapping[str, list[Expr]]) -> list[str]:
    """The densities that read this one or that it reads, those tied to them in turn, and itself."""
    reads = {one: {u for u in fluxes if any(u in flux.names for flux in fluxes[one])} for one in fluxes}
    either_way = {one: reads[one] | {other for other in fluxes if one in reads[other]} for one in fluxes}
    tied = reachable(either_way, label)
    return [one for one in fluxes if one in tied]
