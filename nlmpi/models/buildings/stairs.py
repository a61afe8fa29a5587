"""A stair is a straight strip of floor, as long as the walk and as wide as the stair, with a link at each end."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.shapes import read_line
from nlmpi.case.table import Table
from nlmpi.errors import CaseError
from nlmpi.geometry.lattice import left_normals
from nlmpi.models.buildings.exit_lines import beside_floor
from nlmpi.models.buildings.passages import DRAWING_ERROR, Passage
from nlmpi.models.buildings.plan import FloorPlan, length_of

STAIR_KEYS = "ends length speed"
# The default speed on a stair, as a share of that on the level. It is that of the SFPE's stair of 7 by 11 inches.
SLOWING = 0.77
SAMPLES = (np.arange(20)[:, None] + 0.5) / 20


@dataclass(frozen=True)
class Stair:
    """On the grid, `lines` are its two ends with their floors on the left, and its strip starts at `corner`."""

    name: str
    lines: tuple[Array, Array]
    length: float
    width: float
    speed: float | None
    corner: Array

    @property
    def strip(self) -> Any:
        import shapely

        return shapely.box(*self.corner, *np.add(self.corner, (self.length, self.width)))

    def end_of(self, passage: Passage) -> int:
        """The end that a passage is, or is a part of."""
        import shapely

        return int(shapely.distance(shapely.linestrings(self.lines), passage.shape.centroid).argmin())

    def strip_end(self, passage: Passage) -> Array:
        """The line at the strip's end to which a passage leads. It has the strip on its left."""
        return self._across(self.length) if self.end_of(passage) else self._across(0)[::-1]

    def _across(self, distance: float) -> Array:
        return np.asarray(np.add(self.corner, [[distance, 0], [distance, self.width]]))

    def passages(self, plan: FloorPlan) -> list[Passage]:
        """One for each end, with the width and the capacity of the strip."""
        if plan.is_too_narrow(self.width):
            raise CaseError(
                f"crowd.stair.{self.name}: is {self.width:.3g} m wide, and nobody fits through less than "
                f"{plan.narrowest:.3g} m"
            )
        (across,) = plan.passages([self._across(self.length / 2)], stair=self.name)
        ends = [across.part(0, 1) for _ in self.lines]
        for one, line in zip(ends, self.lines):
            one.line = line
        return ends


def read_end(table: Table, floor: Any) -> Array:
    """The `line` of a stair's end, moved onto the edge of its `floor` and turned to have that on its left."""
    import shapely

    line = read_line(table, "line")
    if len(line) != 2:
        table.refuse("line", "the end of a stair is straight, so it has two points")
    line = max(beside_floor(line, floor, DRAWING_ERROR), key=length_of, default=line)
    points, left = line[0] + SAMPLES * (line[1] - line[0]), left_normals(line)

    def share_on_floor(offset: float) -> float:
        return float(shapely.contains_xy(floor, *(points + offset * left).T).mean())

    on_left, on_right = (share_on_floor(side * 1.5 * DRAWING_ERROR) > 0.5 for side in (1, -1))
    if on_left == on_right:
        table.refuse("line", f"must lie on an edge of its floor, but {'crosses' if on_left else 'misses'} the floor")
    side = 1 if on_left else -1
    offsets = side * np.linspace(0, DRAWING_ERROR, 11)
    offset = max(offsets, key=lambda one: share_on_floor(one + side * 1e-6))
    return np.asarray((line + offset * left)[::side])
