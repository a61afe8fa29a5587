"""What a convergence study has found for one variant of a case."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

from nlmpi.case.spec import Case
from nlmpi.output.distances import Distance
from nlmpi.study.estimates import Estimate
from nlmpi.study.tables import shown

IN_PRINT = "spacing", "l1", "order", "l2", "order_l2", "max", "order_max"


class Findings(NamedTuple):
    """What one variant has shown: its `values` of --vary, and its finished grids' errors and measured numbers."""

    values: dict[str, Any]
    cases: list[Case]
    errors: list[Distance]
    # When the errors were taken; None if `time.until` left the grids no time in common.
    time: float | None
    by_grid: dict[str, list[float | None]]
    estimates: dict[str, Estimate]

    @property
    def name(self) -> str:
        return ", ".join(f"{key} = {shown(value)}" for key, value in self.values.items())

    @property
    def spacings(self) -> list[float]:
        return [case.grid.spacing[0] for case in self.cases]

    def rows(self) -> list[dict[str, float | None]]:
        """For each grid that has an error: its spacing, and in each norm the error and the order."""
        orders: list[list[float | None]] = [[None] * 3]
        orders += [[math.log2(a / b) if a and b else None for a, b in zip(*pair)] for pair in pairwise(self.errors)]
        return [
            dict(zip(IN_PRINT, (spacing, error.l1, order[0], error.l2, order[1], error.max, order[2])))
            for spacing, error, order in zip(self.spacings, self.errors, orders)
        ]
