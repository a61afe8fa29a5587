"""A group of people, who are one density of a crowd."""

from dataclasses import dataclass

from nlmpi.case.table import Table
from nlmpi.formula.expr import ZERO, Expr, maximum, name


@dataclass
class Group:
    """`speed` is its free speed by position, `held` its people who have not yet started, and `rate` its arrivals."""

    label: str
    table: Table
    exits: tuple[str, ...]
    speed: Expr
    start: Expr
    held: Expr
    rate: Expr = ZERO
    # Not 0 wherever its people come in.
    entrances: Expr = ZERO

    @property
    def walkers(self) -> Expr:
        return name(self.label) if self.held is ZERO else maximum(name(self.label) - self.held, 0)
