"""The velocity of a layout of belts."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.schedules import read_schedule
from nlmpi.case.shapes import read_area
from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, ZERO, Expr, evaluate, maximum, total
from nlmpi.formula.intervals import NOT_NEGATIVE, enclosures
from nlmpi.formula.variables import variable
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.notation import T, Vector, X, Y, figure, sqrt
from nlmpi.models.schedules import formula_of_time

BELT_KEYS = "area speed direction curve"


@dataclass(frozen=True)
class Belt:
    """Its velocity is `speed`, a formula of t, times `heading`. That has the length 1, in a curve midway across."""

    shape: Any
    speed: Expr
    # Whether the speed may be negative at some time.
    may_reverse: bool
    heading: Vector
    # The share of a cell in which this belt carries.
    share: Expr

    @property
    def pace(self) -> Expr:
        """The size of its speed."""
        return abs(self.speed) if self.may_reverse else self.speed

    @property
    def ways(self) -> list[tuple[Expr, Vector]]:
        """For each way in which it may run: a speed that is never negative, and a heading."""
        if not self.may_reverse:
            return [(self.speed, self.heading)]
        x, y = self.heading
        return [(maximum(self.speed, 0), (x, y)), (maximum(-self.speed, 0), (-x, -y))]

    @property
    def sense(self) -> float:
        """1 if it only ever runs forwards, -1 if backwards, and else 0."""
        return float(np.sign(self.speed.value) if self.speed.is_number else not self.may_reverse)

    def direction_at(self, point: Array) -> Array:
        """Its heading at a point, as a unit vector."""
        heading = np.array([evaluate(part, {"x": point[0], "y": point[1]}) for part in self.heading], float)
        return np.asarray(heading / (np.hypot(*heading) or 1))


def nearest_belt(belts: list[Belt], point: Array) -> Belt:
    import shapely

    return min(belts, key=lambda belt: belt.shape.distance(shapely.Point(point)))


def belt_area(table: Table) -> str:
    """The key that holds the belt's shape."""
    return table.one_of("area", "curve") or ""


def check_on_belt(table: Table, floor: Any) -> None:
    """Refuse an `area` that misses the floor, which is a Shapely shape."""
    if not read_area(table, "area").union.intersection(floor).area:
        table.refuse("area", "must overlap a belt")


def read_belts(draft: Draft, tables: dict[str, Table]) -> list[Belt]:
    """Where belts overlap, the later one carries the parts."""
    import shapely

    belts, shapes = [], [read_area(table, belt_area(table)).union for table in tables.values()]
    for index, (label, table) in enumerate(tables.items()):
        heading = _curve(table) if "curve" in table else _straight(table)
        speed, may_reverse = _speed(draft, table)
        visible = shapes[index] - shapely.union_all(shapes[index + 1 :])
        is_whole = visible.area > (1 - 1e-9) * shapes[index].area
        if area := draft.shapes(table, belt_area(table)) if is_whole else as_wkt(visible, draft.spacing):
            draft.tables["mark"][f"belt {label}"] = {"area": area, "speed": speed, "direction": list(heading)}
            share = draft.add("field", f"belt_{label}", {"area": area})
            belts.append(Belt(visible, speed, may_reverse, heading, share))
    return belts


def _speed(draft: Draft, table: Table) -> tuple[Expr, bool]:
    """A belt's speed, and whether that may be negative."""
    if isinstance(table.get("speed"), list):
        _, values = read_schedule(table, "speed", "speed")
        return draft.schedules.read(table, "speed", "speed", is_signed=True), bool(values.min() < 0)
    speed = table.formula("speed", ["t"])
    # Sensors and random stops are 0 or 1.
    known = {T: NOT_NEGATIVE} | {variable(label): (0.0, 1.0) for label in draft.promised}
    lowest, _ = enclosures(speed, known)[speed]
    return formula_of_time(table, "speed", is_signed=True), not lowest >= 0


def _straight(table: Table) -> Vector:
    if isinstance(table.get("direction"), list):
        x, y = table.numbers("direction", 2)
        if not (x or y):
            table.refuse("direction", "expected an angle in degrees, or a vector that is not zero")
        angle = math.atan2(y, x)
    else:
        angle = math.radians(table.number("direction"))
    return figure(round(math.cos(angle), 15)), figure(round(math.sin(angle), 15))


def _curve(table: Table) -> Vector:
    """A rigid turn from the first angle to the second."""
    if "direction" in table:
        table.refuse("direction", "a curve runs from its first angle to its second, and takes no direction")
    curve = table.table("curve", None)
    (x, y), (start, end) = curve.numbers("centre", 2), curve.numbers("angles", 2)
    turning = math.copysign(2 / (curve.number("inner_radius") + curve.number("radius")), end - start)
    return figure(-turning) * (Y - figure(y)), figure(turning) * (X - figure(x))


def local_speed(draft: Draft, belts: list[Belt], on_plates: Expr = ZERO) -> Expr:
    """The size of the belts' velocity. Plates that never move count as having the speed `on_plates`."""
    by_speed: dict[Expr, Expr] = defaultdict(lambda: ZERO)
    for belt in belts:
        x, y = belt.heading
        by_speed[on_plates if belt.speed is ZERO else belt.pace] += belt.share * (
            1 if x.is_number else sqrt(x**2 + y**2)
        )
    return draft.parameter("belt_speed", total(speed * share for speed, share in by_speed.items()))


def headings(draft: Draft, belts: list[Belt]) -> dict[Expr, Vector]:
    """The belts' velocity is the sum of each key, a formula of t, times its value, a formula of position.

    No key is ever negative, so each value shows which walls the belts run into.
    """
    sums: dict[Expr, Vector] = defaultdict(lambda: (ZERO, ZERO))
    for belt in belts:
        for speed, heading in belt.ways:
            varying, fixed = (ONE, speed) if speed.is_number else (speed, ONE)
            x, y = (before + fixed * part * belt.share for before, part in zip(sums[varying], heading))
            sums[varying] = x, y
    return {speed: draft.vector("belts", vector) for speed, vector in sums.items()}
