"""The warning that a flux for nonlocal laws cannot cope with a term of `radius = 0`.

Such a flux takes the term's mean at a face as a given velocity, and so damps as if the waves were that slow.
"""

from collections.abc import Iterator

from nlmpi.case.coupling import coupling_terms, is_a_system, local_terms, names_in_flux, whole_flux, written_out
from nlmpi.case.grid import FACES, Place
from nlmpi.case.parameters import with_gradient
from nlmpi.case.spec import NonlocalTerm
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import ZERO, Expr, maximum, name, shift, substitute, total, where
from nlmpi.numerics.eigenvalues import block_of, jacobian, spectral_bound
from nlmpi.schemes.cells import cell_width, state
from nlmpi.schemes.measures import Detail, Maximum, Measured, Measures
from nlmpi.schemes.scales import density_size
from nlmpi.schemes.terms import Fault, Operand, Rates, Term, TermRate, TermSetUp, Viscosity

# Smooth data need no damping. A density jumps where it changes by this share of its size across a face.
LEAST_JUMP = 0.02
# Waves may be this many times as fast as the damping is made for.
ALLOWANCE = 1.01


def _terms_in_question(set_up: TermSetUp) -> list[NonlocalTerm]:
    """The local terms in a density's flux that couple the densities, or that are of that density itself."""
    case, density = set_up.coefficients.case, set_up.law.density
    local = local_terms(case.terms)
    coupling = coupling_terms(case.densities, local) if local else []
    return [term for term in local if term in coupling or density.name in term.stated_of.names]


class LocalLimitCheck(Term):
    """It adds nothing to the equation. `excess` has, by axis, how much faster the waves are than their damping."""

    @staticmethod
    def belongs_to(set_up: TermSetUp) -> bool:
        case, used = set_up.coefficients.case, names_in_flux(set_up.law.density)
        return any(term.name in used for term in _terms_in_question(set_up)) and not is_a_system(case)

    def __init__(self, set_up: TermSetUp) -> None:
        self.case = set_up.coefficients.case
        self.density = set_up.law.density
        self.terms = _terms_in_question(set_up)
        self.numerical_flux = set_up.flux
        self.excess = [
            set_up.coefficients.at(self._excess(axis), Place.CENTRE if set_up.flux.at_centres else FACES[axis])
            for axis in self.case.grid.axes
        ]

    def _excess(self, axis: int) -> Expr:
        fluxes = {one.name: written_out(whole_flux(one, axis), self.terms) for one in self.case.densities}
        speed = spectral_bound(block_of(jacobian(fluxes), self.density.name))
        flux, u = whole_flux(self.density, axis), name(self.density.name)
        upwinding = abs(derivative(flux, u)) if self.numerical_flux.of_term else ZERO
        gradients = (derivative(flux, name(with_gradient(one.name, 2)[1 + axis])) for one in self.terms)
        diffusion = self.density.diffusion - total(
            slope * derivative(term.stated_of, u) for slope, term in zip(gradients, self.terms)
        )
        damping = upwinding + 2 * maximum(0, diffusion) / cell_width(self.case.grid, axis)
        return speed / ALLOWANCE - written_out(damping, self.terms)

    def as_text(self) -> str:
        return ""

    @property
    def stated_formulas(self) -> list[Expr]:
        return []

    @property
    def operands(self) -> list[Operand]:
        return []

    def rate(self, measures: Measures) -> TermRate:
        k, excess = self.case.densities.index(self.density), []
        cells = {label: state(j) for j, label in enumerate(self.case.density_names)}
        for axis, formula in enumerate(self.excess):
            below = {label: shift(u, axis, -1) for label, u in cells.items()}
            jumps = abs(state(k) - shift(state(k), axis, -1)) > LEAST_JUMP * density_size(k)
            at_jumps = where(jumps, maximum(0, substitute(formula, below), substitute(formula, cells)), 0)
            excess.append(measures.largest(at_jumps, axis, Detail.ALL))
        return _Warning(self, excess, len(measures.directions))


class _Warning(TermRate):
    """It asks nothing of the step."""

    def __init__(self, term: LocalLimitCheck, excess: list[Maximum], sweeps: int) -> None:
        self._term = term
        self._excess = excess
        self._sweeps = sweeps

    def __call__(self, measured: Measured, viscosity: Viscosity, least_viscosity: Viscosity) -> Rates:
        return Rates([0.0] * self._sweeps, None)

    def faults(self, measured: Measured, viscosity: Viscosity) -> Iterator[Fault]:
        term = self._term
        smoothing = (0.0, 0.0) if term.numerical_flux.of_term else viscosity
        if any(measured[excess] > least for excess, least in zip(self._excess, smoothing)):
            label = next(one.name for one in term.terms if one.name in names_in_flux(term.density))
            yield Fault(
                "local limit",
                f"nonlocal.{label} has radius 0, and the {term.case.scheme.flux} flux is then not monotone at a jump "
                f'in {term.density.name}, which can oscillate; use scheme.flux = "rusanov"',
            )
