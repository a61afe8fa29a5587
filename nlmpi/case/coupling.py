"""How the densities act on each other's fluxes at the point itself, and not through a kernel."""

from collections.abc import Iterable, Sequence

from nlmpi.case.parameters import with_gradient
from nlmpi.case.spec import Case, Density, NonlocalTerm, TransportEntry
from nlmpi.formula.expr import ZERO, Expr, name, substitute, total, walk

# A divisor that is no larger than this in empty space has only been kept from 0, as rho + 1e-12 has.
LARGEST_GUARD = 1e-6


def mobility_of(density: Density, entry: TransportEntry) -> Expr:
    """An entry's mobility, taken of all the densities that share the space."""
    return substitute(entry.mobility, {density.name: total(map(name, entry.shared_by or [density.name]))})


def whole_velocity(density: Density, axis: int) -> Expr:
    """The velocity along an axis at which all entries of `transport` together move a density."""
    return total(mobility_of(density, entry) * entry.velocity[axis] for entry in density.transport)


def whole_flux(density: Density, axis: int) -> Expr:
    """A density's flux along an axis, as if none of it were held."""
    return density.flux[axis] if density.flux else name(density.name) * whole_velocity(density, axis)


def names_in_flux(density: Density) -> set[str]:
    formulas = [part for entry in density.transport for part in (entry.mobility, *entry.velocity)]
    return set().union(*(formula.names for formula in (*formulas, *density.flux)))


def is_coupled(densities: Sequence[Density]) -> bool:
    """Whether any flux uses another density, or any velocity uses a density."""
    labels = {density.name for density in densities}
    velocities = [velocity for density in densities for entry in density.transport for velocity in entry.velocity]
    uses_another = any(names_in_flux(density) & (labels - {density.name}) for density in densities)
    return uses_another or any(velocity.names & labels for velocity in velocities)


def local_terms(terms: Iterable[NonlocalTerm]) -> list[NonlocalTerm]:
    """The terms that are no more than their `of`, here and now."""
    return [term for term in terms if term.is_local and not term.delay]


def written_out(formula: Expr, terms: Sequence[NonlocalTerm]) -> Expr:
    """The formula with what each of these local terms stands for in its place. Their gradients stay."""
    for term in reversed(terms):
        formula = substitute(formula, {term.name: term.stated_of})
    return formula


def coupling_terms(densities: Sequence[Density], terms: Iterable[NonlocalTerm]) -> list[NonlocalTerm]:
    """The local terms that put a density into a flux.

    One whose gradient is in a flux too is left out. It serves as a diffusion, or to read a neighbouring cell.
    """
    used, local = set().union(*map(names_in_flux, densities)), local_terms(terms)
    return [
        term
        for term in local
        if used.intersection(with_gradient(term.name, 2)) == {term.name}
        and any(density.name in written_out(term.stated_of, local).names for density in densities)
    ]


def divisors(formula: Expr, densities: Sequence[str]) -> list[tuple[str, ...]]:
    """The densities in each divisor of a formula that vanishes with them, as rho does in m/rho."""
    found = []
    for divisor in (part.args[1] for part in walk(formula) if part.op == "div"):
        labels = tuple(label for label in densities if label in divisor.names)
        in_vacuum = substitute(divisor, dict.fromkeys(labels, ZERO))
        if labels and in_vacuum.is_number and abs(in_vacuum.value) <= LARGEST_GUARD:
            found.append(labels)
    return list(dict.fromkeys(found))


def momenta(densities: Sequence[Density]) -> list[str]:
    """The densities that a coupled system divides by a mass, as it does m in m/rho."""
    if not is_coupled(densities):
        return []
    labels = [density.name for density in densities]
    formulas = [part for one in densities for entry in one.transport for part in (entry.mobility, *entry.velocity)]
    formulas += [flux for density in densities for flux in density.flux]
    masses = {label for formula in formulas for divisor in divisors(formula, labels) for label in divisor}
    quotients = (part for part in walk(*formulas) if part.op == "div" and part.args[1].names & masses)
    carried = set().union(*(part.args[0].names for part in quotients)) - masses
    return [label for label in labels if label in carried]


def pressure(density: Density, densities: Sequence[Density], terms: Iterable[NonlocalTerm], axis: int) -> Expr:
    """What is left of a density's flux where it is 0 itself, as of a momentum's at rest.

    A density that a flux divides by is a mass. Where that is 0 so is all else, and it has no pressure.
    """
    if not density.flux:
        return ZERO
    local, labels = local_terms(terms), [one.name for one in densities]
    fluxes = {one.name: written_out(whole_flux(one, axis), local) for one in densities}
    is_mass = any((density.name,) in divisors(flux, labels) for flux in fluxes.values())
    return ZERO if is_mass else substitute(fluxes[density.name], {density.name: 0})


def is_a_system(case: Case) -> bool:
    """Whether its fluxes are taken of all densities together."""
    return case.scheme.numerical_flux.follows_waves or is_coupled(case.densities)


def pressure_meets_a_wall(case: Case) -> bool:
    """Whether a flux has a pressure along an axis that a wall, a solid or a barrier may cross."""
    has_inner_walls = bool(case.walls or case.floor or case.barriers)
    axes = {side // 2 for side, boundary in enumerate(case.boundaries) if has_inner_walls or boundary.kind == "wall"}
    pressures = (pressure(density, case.densities, case.terms, axis) for density in case.densities for axis in axes)
    unknowns = {*case.density_names, *(term.name for term in case.terms)}
    return any(formula.names & unknowns for formula in pressures)
