"""How far the sources may be off because a step holds them still: measured in each cell, after the step.

Let a source S change a density by the amount `change` in one step, and let S itself change by dS with that.
Euler's method is then off by dt*dS/2. Such errors add up over the run, unless the source damps them: one with the
slope -s forgets them after a time 1/s. So the error to expect is

    drift = |dS|/2 / (1/duration + s)

Where transport changes a cell about as much as the source does, the error is that of the grid, and falls with the
spacing. Only the source's excess counts, so a sink that takes what a belt brings costs no steps.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

from nlmpi.case.grid import Place
from nlmpi.formula.expr import ZERO, Expr, adjustable, load, maximum, minimum, substitute, total
from nlmpi.formula.intervals import replaced
from nlmpi.schemes.cells import DT
from nlmpi.schemes.equation import Equation

TRANSPORT_MARGIN = 2


class SourceError(NamedTuple):
    """The labels of the maxima, or their values: `drift` as above, |change|, and dt*|dS|."""

    drift: Hashable
    change: Hashable
    curvature: Hashable

    @classmethod
    def labels(cls, density: int) -> "SourceError":
        return cls(*((field, density) for field in cls._fields))


def densities_with_source_error(equation: Equation) -> list[int]:
    """The densities for which `source_errors` gives maxima."""
    return [k for k, law in enumerate(equation.balances) if law.stated_source is not ZERO]


def source_errors(
    equation: Equation, cells: Mapping[str, Expr], transported: list[Expr], sources: list[Expr]
) -> dict[Hashable, Expr]:
    """The maxima to take. `transported` has what the fluxes change each density by."""
    changes = {}
    for label, moved, source in zip(cells, transported, sources):
        margin = TRANSPORT_MARGIN * abs(moved)
        changes[label] = ZERO if source is ZERO else DT * source - maximum(minimum(DT * source, margin), -margin)
    later = {label: cells[label] + change for label, change in changes.items()}

    maxima: dict[Hashable, Expr] = {}
    for k in densities_with_source_error(equation):
        law = equation.balances[k]
        label = law.density.name
        stated = (term.stated_source for term in law.terms if term.has_source)
        placed = total(equation.scales.forgiving(equation.coefficients.at(one, Place.CENTRE)) for one in stated)
        formula = equation.stored(placed)
        now = substitute(formula, cells)
        difference = abs(substitute(formula, later) - now) + _through_sums(equation, placed, cells, later)
        own_difference = substitute(formula, {**cells, label: later[label]}) - now
        # A quotient of 0/0 is NaN, which `maximum` passes over.
        damping = maximum(0, -own_difference / changes[label])
        drift = 0.5 * difference / (1 / adjustable(equation.case.time.end or 1, "duration") + damping)
        maxima |= zip(SourceError.labels(k), (drift, abs(changes[label]), DT * difference))
    return maxima


def _through_sums(equation: Equation, source: Expr, cells: Mapping[str, Expr], later: Mapping[str, Expr]) -> Expr:
    """A sum changes by at most its weights' size times the change in what it sums, taken here in this very cell."""
    formula, differences = equation.stored(source), []
    for plane, entry in equation.coefficients.sums.items():
        if plane in source.planes:
            value = equation.stored(load(plane))
            change = substitute(entry.of, later) - substitute(entry.of, cells)
            changed = replaced(formula, {value: value + equation.scales.absolute_weight(plane) * change})
            differences.append(abs(substitute(changed - formula, cells)))
    return total(differences)
