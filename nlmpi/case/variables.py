"""The kinds of variable that a case can have. docs/variables.md says what each means."""

from dataclasses import dataclass

from nlmpi.formula.expr import Expr


@dataclass(frozen=True)
class Evolving:
    """It starts at `initial`, and changes at a `rate`."""

    initial: float
    rate: Expr

    @property
    def formulas(self) -> tuple[Expr, ...]:
        return (self.rate,)


@dataclass(frozen=True)
class Switch:
    """It is 1 from when `on` holds until `off` does, and else 0."""

    on: Expr
    off: Expr

    @property
    def formulas(self) -> tuple[Expr, ...]:
        return self.on, self.off


@dataclass(frozen=True)
class Computed:
    """It equals a formula of t and of other variables."""

    value: Expr

    @property
    def formulas(self) -> tuple[Expr, ...]:
        return (self.value,)


@dataclass(frozen=True)
class Measurand:
    """A formula of the cells: its value at a `point`, or with no point its integral over the domain.

    Each call of `at` or `integral` is such a variable, which has the call's text for a name.
    """

    of: Expr
    point: tuple[Expr, ...] = ()

    @property
    def formulas(self) -> tuple[Expr, ...]:
        return self.of, *self.point


Variable = Evolving | Switch | Computed | Measurand
