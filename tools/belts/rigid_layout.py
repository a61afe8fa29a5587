"""A conveyor case as the simulation of rigid parts needs it: plain shapes and numbers.

It covers belts at constant speeds, fixed diverters, outlets, and one class of parts that starts in an area.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from nlmpi.case.shapes import read_area, read_line
from nlmpi.case.table import Table

# In metres: belts that miss each other by less than twice this are joined.
SEAM = 1e-5
# Overlapping parts are moved this far apart, in diameters, for at most so many rounds.
APART, MOST_ROUNDS = 1.02, 600


@dataclass(frozen=True)
class MovingBelt:
    """It moves as a rigid body: at `velocity` in the origin, and turning at `spin` radians a second."""

    shape: Any
    velocity: tuple[float, float]
    spin: float


class RigidLayout:
    """`size` is a disc's diameter or a box's two sides, and `reach` the diameter of the circle around a part."""

    def __init__(self, case: dict[str, Any]) -> None:
        root = Table(case, "", "grid time conveyor", {}, Path())
        model = root.table("conveyor", "model belt diverter guide part outlet")
        self.end = root.table("time", "end").positive("end")
        self.belts = [_belt(table) for table in model.named_tables("belt", "area curve speed direction").values()]
        self.floor = shapely.union_all([belt.shape.buffer(SEAM, join_style="mitre") for belt in self.belts])
        self.diverters = [
            read_line(table, "line")
            for kind in ("diverter", "guide")
            for table in model.named_tables(kind, "line").values()
        ]
        outlets = model.named_tables("outlet", "area").values()
        self.outlets = shapely.union_all([read_area(table, "area").union for table in outlets])
        classes = list(model.named_tables("part", "diameter size count area").values())
        if len(classes) != 1:
            model.refuse("part", "the simulation of rigid parts takes exactly one class")
        part = classes[0]
        self.is_disc = "diameter" in part
        self.size = [part.positive("diameter")] if self.is_disc else list(part.numbers("size", 2))
        self.reach = math.hypot(*self.size)
        self.count, self.start_area = round(part.positive("count")), read_area(part, "area").union
        shapely.prepare([self.outlets, *(belt.shape for belt in self.belts)])

    def motion_at(self, points: np.ndarray) -> np.ndarray:
        """For each point, a row with the velocity and the spin of the belt under it. The later belt carries."""
        motion, (x, y) = np.zeros((len(points), 3)), points.T
        for belt in self.belts:
            on = shapely.intersects_xy(belt.shape, x, y)
            motion[on] = *belt.velocity, belt.spin
        motion[:, 0] -= motion[:, 2] * y
        motion[:, 1] += motion[:, 2] * x
        return motion

    def scatter(self, random: np.random.Generator) -> np.ndarray:
        """Random centres in the start area, at which parts overlap neither each other nor the belts' edges."""
        allowed = self.start_area & self.floor.buffer(-self.reach / 2)
        shapely.prepare(allowed)
        points = random.uniform(allowed.bounds[:2], allowed.bounds[2:], (40 * self.count, 2))
        points = points[shapely.contains_xy(allowed, *points.T)][: self.count]
        for _ in range(MOST_ROUNDS):
            first, second = KDTree(points).query_pairs(self.reach, output_type="ndarray").T
            if not first.size:
                break
            apart = points[first] - points[second]
            shift = apart / 2 * (APART * self.reach / (np.hypot(*apart.T)[:, None] + 1e-12) - 1)
            np.add.at(points, first, shift)
            np.add.at(points, second, -shift)
            outside = ~shapely.contains_xy(allowed, *points.T)
            ways_back = shapely.shortest_line(allowed, shapely.points(points[outside]))
            points[outside] = shapely.get_coordinates(ways_back)[::2]
        return points


def _belt(table: Table) -> MovingBelt:
    speed = table.number("speed")
    if "curve" not in table:
        angle = math.radians(table.number("direction"))
        return MovingBelt(read_area(table, "area").union, (speed * math.cos(angle), speed * math.sin(angle)), 0)
    curve = table.table("curve", None)
    (x, y), (start, end) = curve.numbers("centre", 2), curve.numbers("angles", 2)
    spin = speed * math.copysign(2 / (curve.number("inner_radius") + curve.number("radius")), end - start)
    return MovingBelt(read_area(table, "curve").union, (spin * y, -spin * x), spin)
