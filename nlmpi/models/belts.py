"""The velocity of a layout of belts."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmpi.case.shapes import read_area
from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, ZERO, Expr, evaluate, maximum, total
from nlmpi.formula.variables import variables_in
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.notation import Vector, X, Y, figure, sqrt
from nlmpi.models.schedules import formula_of_time

BELT_KEYS = "area speed direction curve"


@dataclass(frozen=True)
class Belt:
    """Its velocity is `speed`, a formula of t, times `heading`. That has the length 1, in a curve midway across."""

    shape: Any
    speed: Expr
    heading: Vector
    # The share of a cell in which this belt carries.
    share: Expr


def belt_area(table: Table) -> str:
    """The key that holds the belt's shape."""
    return table.one_of("area", "curve") or ""


def read_belts(draft: Draft, tables: dict[str, Table]) -> list[Belt]:
    """Where belts overlap, the later one carries the parts."""
    import shapely

    belts, shapes = [], [read_area(table, belt_area(table)).union for table in tables.values()]
    for index, (label, table) in enumerate(tables.items()):
        heading, speed = _curve(table) if "curve" in table else _straight(table), _speed(draft, table)
        visible = shapes[index] - shapely.union_all(shapes[index + 1 :])
        is_whole = visible.area > (1 - 1e-9) * shapes[index].area
        if area := draft.shapes(table, belt_area(table)) if is_whole else as_wkt(visible, draft.spacing):
            draft.tables["mark"][f"belt {label}"] = {"area": area}
            belts.append(Belt(visible, speed, heading, draft.add("field", f"belt_{label}", {"area": area})))
    return belts


def _speed(draft: Draft, table: Table) -> Expr:
    if isinstance(table.get("speed"), list):
        return draft.schedules.read(table, "speed", "speed")
    times = np.linspace(0, draft.end, 1000)
    speed = table.formula("speed", ["t"])
    if not variables_in(speed) and (slowest := np.min(evaluate(speed, {"t": times}))) < 0:
        table.refuse("speed", f"must be at least 0, not {slowest:g}")
    return formula_of_time(table, "speed")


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


def top_speed(draft: Draft, belts: list[Belt]) -> Expr:
    """No part outruns the belt under it. Over a plate that never moves, they may be pushed at any belt's speed."""
    fastest = maximum(*(belt.speed for belt in belts))
    by_speed: dict[Expr, Expr] = defaultdict(lambda: ZERO)
    for belt in belts:
        x, y = belt.heading
        by_speed[fastest if belt.speed is ZERO else belt.speed] += belt.share * (
            1 if x.is_number else sqrt(x**2 + y**2)
        )
    return draft.parameter("belt_speed", total(speed * share for speed, share in by_speed.items()))


def headings(draft: Draft, belts: list[Belt]) -> dict[Expr, Vector]:
    """The belts' velocity is the sum of each key, a formula of t, times its value, a formula of position."""
    sums: dict[Expr, Vector] = defaultdict(lambda: (ZERO, ZERO))
    for belt in belts:
        varying, fixed = (ONE, belt.speed) if belt.speed.is_number else (belt.speed, ONE)
        x, y = (before + fixed * part * belt.share for before, part in zip(sums[varying], belt.heading))
        sums[varying] = x, y
    return {speed: draft.vector("belts", vector) for speed, vector in sums.items()}
