"""A passage is a straight line across the floor that passes a limited flow: a piece of a door, an exit or a stair."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.formula.expr import ONE, ZERO, Expr, minimum
from nlmpi.geometry.lattice import left_normals
from nlmpi.models.notation import figure

# In metres: by so much a line may miss the edge of the floor, or another line that it is meant to lie on.
DRAWING_ERROR = 0.02
# In metres: a wider gap is no narrow passage. The grid resolves it, and its own flow is left to decide.
NARROW = 3.0


@dataclass(eq=False)
class Passage:
    """`width` is that of the opening which it stands for. `capacities` and `closed` have an entry for each group.

    `doors` names those whose gauges count it. It may be a part of some `exits`, or an end of a `stair`.
    """

    line: Array
    width: float
    capacities: dict[str, float]
    closed: dict[str, Expr]
    flow: Expr | None = None
    doors: set[str] = field(default_factory=set)
    exits: frozenset[str] = frozenset()
    stair: str | None = None
    # Whether the case draws its line, which otherwise was found in the plan.
    is_drawn: bool = True
    # The line of an exit that has moved here.
    beyond: Array | None = None
    # The groups that head for its exits.
    leavers: frozenset[str] = frozenset()
    # The side of each landing that it opens onto, 0 for the left, and that landing's name.
    landings: tuple[tuple[int, str], ...] = ()

    @property
    def length(self) -> float:
        return math.dist(*self.line)

    @property
    def shape(self) -> Any:
        import shapely

        return shapely.LineString(self.line)

    @property
    def left(self) -> Array:
        """The unit normal to the left of its line."""
        return left_normals(self.line)

    @property
    def ends_the_floor(self) -> bool:
        return bool(self.exits) or self.stair is not None

    def is_locked_to(self, group: str) -> bool:
        """Whether it is closed to a group for good, or is an exit that the group does not head for."""
        is_shut = self.closed[group].is_number and self.closed[group] is not ZERO
        return is_shut or (bool(self.exits) and group not in self.leavers)

    @property
    def capacity(self) -> float:
        """The greatest flow of the fastest group, for reports."""
        if all(map(self.is_locked_to, self.closed)):
            return 0.0
        flow = self.flow.value if self.flow is not None and self.flow.is_number else math.inf
        return float(min(max(self.capacities.values()), flow))

    def part(self, start: float, end: float) -> "Passage":
        """The piece between two shares of its length, with that share of all that it passes."""
        share = end - start
        return replace(
            self,
            line=self.line[0] + np.outer([start, end], self.line[1] - self.line[0]),
            width=share * self.width,
            capacities={group: share * capacity for group, capacity in self.capacities.items()},
            closed=dict(self.closed),
            flow=None if self.flow is None else figure(share) * self.flow,
            doors=set(self.doors),
        )

    def in_narrow_pieces(self) -> list["Passage"]:
        """A link mixes all that passes it, so a wide one is cut up. One with a set flow shares that as a whole."""
        count = math.ceil(self.length / NARROW - 1e-6) if self.flow is None else 1
        return [self.part(k / count, (k + 1) / count) for k in range(count)] if count > 1 else [self]


def absorb(kept: list[Passage], dropped: list[Passage]) -> None:
    """Let some passages that lie side by side also stand for others, which everyone who uses them must pass too."""

    def at_most(own: list[float], limit: list[float]) -> list[float]:
        return [value * min(sum(limit) / sum(own), 1) if value else 0.0 for value in own]

    widths = at_most([one.width for one in kept], [one.width for one in dropped])
    for group in kept[0].capacities:
        capacities = at_most([one.capacities[group] for one in kept], [one.capacities[group] for one in dropped])
        closed = functools.reduce(both, (one.closed[group] for one in dropped))
        for one, capacity in zip(kept, capacities):
            one.capacities[group] = capacity
            one.closed[group] = either(one.closed[group], closed)
    flows = [one.flow for one in dropped if one.flow is not None]
    for one, width in zip(kept, widths):
        one.width = width
        one.doors.update(*(other.doors for other in dropped))
        if len(flows) == len(dropped):
            flow = figure(width / sum(widths)) * sum(flows[1:], flows[0])
            one.flow = flow if one.flow is None else minimum(one.flow, flow)


def either(first: Expr, second: Expr) -> Expr:
    """A formula that is not 0 while either of two is not."""
    if first is second or second is ZERO or first is ONE:
        return first
    return second if first is ZERO or second is ONE else first | second


def both(first: Expr, second: Expr) -> Expr:
    """A formula that is not 0 while neither of two is."""
    if first is second or first is ZERO or second is ONE:
        return first
    return second if second is ZERO or first is ONE else first & second
