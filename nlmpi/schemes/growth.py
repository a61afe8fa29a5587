"""What the signs of the sources say before the run: whether a thin tail may grow, or a density turn negative."""

import graphlib

from nlmpi.case.grid import AXES
from nlmpi.case.parameters import with_gradient
from nlmpi.case.spec import AreaField, Case, DoorwayField, Field, Interval, PointsField
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import ZERO, Expr, name, substitute, total
from nlmpi.formula.intervals import NOT_NEGATIVE, enclosures
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.terms import BalanceLaw


def tails_may_grow(equation: Equation) -> bool:
    """Whether a density may feed itself, directly or through others. When in doubt, it may.

    If one may, neither a flush to zero nor a transform's round-off is harmless.
    """
    feeders = {law.density.name: _feeders(equation.case, law) for law in equation.balances}
    try:
        graphlib.TopologicalSorter(feeders).prepare()
    except graphlib.CycleError:
        return True
    return False


def stays_positive(case: Case, law: BalanceLaw) -> bool:
    """Whether it is sure that nothing takes a density below 0 from above."""
    density = law.density
    known = _known_signs(case) | {name(term.name): NOT_NEGATIVE for term in case.terms}
    inflows = [side.fluxes[case.densities.index(density)] for side in case.boundaries if side.fluxes]
    at_zero = substitute(law.stated_source, {density.name: 0})
    if any(substitute(formula, {density.name: 0}) is not ZERO for formula in density.flux):
        return False
    return all(enclosures(formula, known)[formula][0] >= 0 for formula in (at_zero, *inflows))


def _known_signs(case: Case) -> dict[Expr, Interval]:
    areas = [key for key, field in case.fields.items() if _is_never_negative(field)]
    box = {name(axis): span for axis, span in zip(AXES, zip(case.grid.low, case.grid.high))}
    return box | dict.fromkeys(map(name, [*case.density_names, *areas, "t"]), NOT_NEGATIVE)


def _is_never_negative(field: Field) -> bool:
    return isinstance(field, PointsField | DoorwayField) or (isinstance(field, AreaField) and (field.total or 0) >= 0)


def _gains(case: Case, law: BalanceLaw) -> Expr:
    """The source without what cannot make a tail grow: arrivals, and losses that vanish with the density."""
    known, queues = _known_signs(case), set(case.density_names) - set(case.own_names)

    def gains(part: Expr) -> Expr:
        if part.op == "add":
            return total(map(gains, part.args))
        at_zero = substitute(part, {law.density.name: 0})
        is_loss = enclosures(part, known)[part][1] <= 0 <= enclosures(at_zero, known)[at_zero][0]
        return ZERO if is_loss or part.names & queues else part

    return gains(law.stated_source)


def _feeders(case: Case, law: BalanceLaw) -> set[str]:
    """The densities with which this one's source may rise."""
    known, found, source = _known_signs(case), set(), _gains(case, law)
    for label in source.names.intersection(case.density_names):
        slope = derivative(source, name(label))
        if not enclosures(slope, known)[slope][1] <= 0:
            found.add(label)
    for term in case.terms:
        if source.names.intersection(with_gradient(term.name, 2)):
            found |= term.of.names.intersection(case.density_names)
    return found


def seeding_terms(equation: Equation) -> set[str]:
    """The nonlocal terms whose round-off would put mass into empty cells, where it may then grow."""
    if not tails_may_grow(equation):
        return set()
    used = set().union(*(substitute(law.stated_source, {law.density.name: 0}).names for law in equation.balances))
    terms = (term for term in equation.case.terms if not term.is_local)
    return {term.name for term in terms if used.intersection(with_gradient(term.name, 2))}
