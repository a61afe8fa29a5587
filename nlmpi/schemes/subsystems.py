"""The sets of densities that evolve on their own, whatever the others do."""

from nlmpi.case.parameters import with_gradient
from nlmpi.formula.variables import variables_in
from nlmpi.numerics.eigenvalues import reachable
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.terms import BalanceLaw


def subsystems(equation: Equation) -> list[frozenset[str]]:
    """For each density, itself and all that act on it, directly or through others. Equal sets are listed once."""
    reads = {law.density.name: _read_by(law, equation) for law in equation.balances}
    return list(dict.fromkeys(frozenset(reachable(reads, label)) for label in reads))


def _read_by(law: BalanceLaw, equation: Equation) -> set[str]:
    case = equation.case
    formulas = [formula for term in law.terms for formula in term.stated_formulas]
    names = {label for entry in law.density.transport for label in entry.shared_by}
    names.update(*(formula.names for formula in formulas))
    formulas += [term.of for term in case.terms if names.intersection(with_gradient(term.name, 2))]
    if variables_in(*formulas):
        # A variable may measure any density.
        return set(case.density_names)
    return names.union(*(formula.names for formula in formulas)).intersection(case.density_names)
