"""The order in which a stage works out the variables, and the integrands that are kept in arrays."""

from collections.abc import Mapping, Sequence

from nlmpi.case.parameters import with_gradient
from nlmpi.case.read_variables import in_order
from nlmpi.case.spec import Boundary, NonlocalTerm
from nlmpi.case.variables import Evolving, Switch, Variable
from nlmpi.formula.expr import Expr
from nlmpi.formula.variables import variables_in


def evaluation_order(
    variables: Mapping[str, Variable], terms: Sequence[NonlocalTerm], boundaries: Sequence[Boundary]
) -> tuple[str, ...]:
    """The names of the variables and of the terms that keep an array, each after all that it needs."""
    # A sum reads the ghost cells.
    on_sides = variables_in(*(value for side in boundaries for value in side.values))

    def needs(*formulas: Expr) -> set[str]:
        found = variables_in(*formulas)
        for term in terms:
            if any(formula.names.intersection(with_gradient(term.name, 2)) for formula in formulas):
                found |= on_sides | ({term.name} if term.keeps_array else variables_in(term.of))
        return found

    # A rate or a switch acts over time, so its variable needs nothing at the moment itself.
    uses = {
        label: set() if isinstance(one, Evolving | Switch) else needs(*one.formulas) for label, one in variables.items()
    }
    uses |= {term.name: needs(term.stated_of) | on_sides for term in terms if term.keeps_array}
    return tuple(in_order(uses))
