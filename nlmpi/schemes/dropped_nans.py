"""The warning that `min` or `max` has passed over a NaN next to some mass, where that decides the result."""

from collections.abc import Iterator

from nlmpi.formula.elementary import is_nan
from nlmpi.formula.expr import apply, shift, substitute, walk
from nlmpi.formula.intervals import may_be_undefined
from nlmpi.schemes.cells import state
from nlmpi.schemes.measures import Detail, Maximum, Measured, Measures
from nlmpi.schemes.terms import BalanceLaw, Fault


class DroppedNans:
    """Watches each `min` and `max` in a density's equation whose second argument may be undefined."""

    def __init__(self, law: BalanceLaw, densities: list[str], measures: Measures) -> None:
        self._name = law.density.name
        self._watched: list[tuple[str, Maximum]] = []
        cells = {label: state(k) for k, label in enumerate(densities)}
        for formula, axis in (operand for term in law.terms for operand in term.operands):
            for part in walk(formula):
                if part.op in ("min", "max") and may_be_undefined(part.args[1]):
                    first, second = (substitute(arg, cells) for arg in part.args)
                    own = cells[self._name]
                    # Nothing flows between empty cells, and a source is measured only near mass anyway.
                    matters = 1 if axis is None else apply("ne", abs(own) + abs(shift(own, axis, -1)), 0)
                    is_dropped = is_nan(second) & ~is_nan(first) & matters
                    self._watched.append((part.op, measures.largest(is_dropped, axis, Detail.ALL)))

    def faults(self, measured: Measured) -> Iterator[Fault]:
        for function, is_dropped in self._watched:
            if measured[is_dropped]:
                yield Fault(
                    f"NaN in {self._name}",
                    f"density.{self._name}: the second argument of a {function}() is NaN next to some mass, as 0/0 "
                    "is, so the first is used there; say what should hold with where(), as in where(A > 0, B/A, 1)",
                )
