"""Points, lines and areas, from lists of vertices, from WKT or from plans. Shapely is imported only when needed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmpi import limits
from nlmpi.box import Array, Box
from nlmpi.case.grid import Grid
from nlmpi.case.table import Table, blame, checked_formula
from nlmpi.errors import CaseError, quote
from nlmpi.readers.geometries import check_coordinates, check_count, polygons_of
from nlmpi.readers.plan_units import PLAN_UNITS
from nlmpi.readers.plans import PlanFile
from nlmpi.readers.strokes import place
from nlmpi.readers.wkt import from_wkt

# Points are moved by this fraction of a cell, so that none lies exactly on a line that a user drew.
NUDGE = 1.0e-7, 0.618e-7
SHAPE_KEYS = {"x": "x y", "centre": "centre radius inner_radius angles", "file": "file layer unit"}


@dataclass(frozen=True)
class Area:
    """A union of Shapely polygons."""

    polygons: tuple[Any, ...]

    def contains(self, x: Array, y: Array) -> Array:
        """Which points of the row x and the column y lie strictly inside a polygon."""
        import shapely

        x, y = x.ravel(), y.ravel()
        inside = np.zeros((y.size, x.size), bool)
        for polygon, (x0, y0, x1, y1) in zip(self.polygons, shapely.bounds(self.polygons)):
            rows, columns = np.flatnonzero((y0 < y) & (y < y1)), np.flatnonzero((x0 < x) & (x < x1))
            if rows.size and columns.size:
                shapely.prepare(polygon)
                inside[np.ix_(rows, columns)] |= shapely.contains_xy(polygon, x[None, columns], y[rows, None])
        return inside

    def holds(self, x: Array, y: Array, spacing: tuple[float, float]) -> Array:
        """Like `contains`, but a point on the edge between two polygons belongs to one of them."""
        return self.contains(x + NUDGE[0] * spacing[0], y + NUDGE[1] * spacing[1])

    def cells(self, grid: Grid, box: Box) -> Array:
        """Which cells of a box have their centres in the area."""
        x, y = grid.coordinates(box).values()
        return self.holds(x, y, grid.spacing)

    @property
    def union(self) -> Any:
        import shapely

        return shapely.union_all(self.polygons)


def read_points(table: Table, key: str, least: int, dimensions: int = 2) -> Array:
    """A list of at least `least` points, as an array with a row for each."""
    value = table.get(key)
    with blame(table.key(key)):
        return _vertices(value, table, least, dimensions)


def read_line(table: Table, key: str) -> Array:
    """A list of points, or a plan that holds exactly one line."""
    if isinstance(table.get(key), dict):
        first, *others = _lines_of_plan(table, key)
        if others:
            starts = " and ".join(place(line[0]) for line in (first, others[0]))
            table.refuse(
                key,
                f"takes one line, but {_plan(table.table(key, None))} has {1 + len(others)}, of which two start at "
                f"{starts}; give each a layer or a file of its own",
            )
        return first
    line = read_points(table, key, 2)
    if not np.diff(line, axis=0).any(axis=1).all():
        table.refuse(key, "two successive points of the line are the same")
    return line


def read_doorways(table: Table, key: str) -> tuple[Array, ...]:
    """One line, all the lines of a plan, or a list of those."""
    if isinstance(table.get(key), dict):
        return _lines_of_plan(table, key)
    entries = {f"{key}[{index}]": line for index, line in enumerate(shapes_in(table.get(key)))}
    listed = Table(entries, table.path, None, table.scope, table.folder)
    lines: list[Array] = []
    for label, entry in entries.items():
        lines += _lines_of_plan(listed, label) if isinstance(entry, dict) else [read_line(listed, label)]
        with blame(table.key(key)):
            check_count(len(lines))
    return tuple(lines)


def _plan(source: Table) -> PlanFile:
    """What a table with `file` names."""
    if type(source.raw.get("layer")) is int:
        # Every drawing has a layer 0, and `--set` reads that name as a number.
        source.raw["layer"] = str(source.raw["layer"])
    layer = source.text("layer") if "layer" in source else None
    return PlanFile(source.file("file"), layer, source.choice("unit", PLAN_UNITS) if "unit" in source else None)


def _lines_of_plan(table: Table, key: str) -> tuple[Array, ...]:
    source = table.table(key, SHAPE_KEYS["file"])
    plan = _plan(source)
    with blame(source.key("file")):
        return plan.lines()


def _vertices(value: Any, table: Table, least: int, dimensions: int = 2) -> Array:
    point = "[x, y]" if dimensions == 2 else "[x]"
    if not isinstance(value, list) or not all(isinstance(p, list) and len(p) == dimensions for p in value):
        raise CaseError(f"expected a list of points {point}, not {quote(value)}")
    if len(value) < least:
        raise CaseError(f"needs at least {least} points, not {len(value)}")
    check_count(len(value))
    points = np.array(
        [[c if type(c) is float else checked_formula(c, table.scope).value for c in p] for p in value], float
    )
    check_coordinates(points)
    return points


def shapes_in(value: Any) -> list[Any]:
    """An area as it is written, as a list of shapes."""
    first = value[0] if isinstance(value, list) and value else None
    is_polygon = isinstance(first, list) and not any(isinstance(entry, list) for entry in first)
    return value if isinstance(value, list) and not is_polygon else [value]


def read_area(table: Table, key: str) -> Area:
    """One shape or a list of them: vertices, WKT, a plan in a file, a rectangle, or a part of a disc or a ring."""
    value = table.get(key)
    shapes = shapes_in(value)
    if not shapes:
        table.refuse(key, "holds no polygon")
    polygons, vertices = [], 0
    for index, entry in enumerate(shapes):
        polygons += (parts := _shape(table, f"{key}[{index}]" if shapes is value else key, entry))
        vertices += sum(len(ring.coords) for part in parts for ring in (part.exterior, *part.interiors))
        with blame(table.key(key)):
            check_count(vertices)
    return Area(tuple(polygons))


def _sector(table: Table) -> Any:
    """A disc, a ring or a part of one, as a polygon with a vertex every degree."""
    import shapely

    centre, outer = np.array(table.numbers("centre", 2)), table.positive("radius", high=limits.COORDINATE)
    inner = table.number("inner_radius", low=0, high=outer) if "inner_radius" in table else 0.0
    start, end = table.numbers("angles", 2) if "angles" in table else (0, 360)
    if not 0 < abs(end - start) <= 360:
        table.refuse("angles", "expected two different angles in degrees, at most 360 apart")
    angles = np.radians(np.linspace(start, end, 2 + int(abs(end - start))))
    arc = np.stack([np.cos(angles), np.sin(angles)], axis=1).round(15)
    check_coordinates(centre)
    if abs(end - start) == 360:
        return shapely.Polygon(centre + outer * arc[:-1], [centre + inner * arc[:-1]] * (inner > 0))
    return shapely.Polygon(centre + np.concatenate([outer * arc, inner * arc[::-1]]))


def _shape(table: Table, key: str, value: Any) -> list[Any]:
    """The valid polygons of one entry of an area."""
    import shapely

    shape = None
    if isinstance(value, dict):
        kind = table.child(value, key, " ".join(SHAPE_KEYS.values())).one_of(*SHAPE_KEYS) or ""
        inner = table.child(value, key, SHAPE_KEYS[kind])
        if kind == "x":
            (x0, x1), (y0, y1) = inner.interval("x"), inner.interval("y")
            value = [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]
        elif kind == "centre":
            value = _sector(inner).wkt
        else:
            plan = _plan(inner)
            with blame(inner.key("file")):
                shape = plan.area()
    with blame(table.key(key)):
        if shape is None:
            shape = from_wkt(value) if isinstance(value, str) else shapely.Polygon(_vertices(value, table, 3))
        polygons = [part for polygon in polygons_of(shape) for part in _without_touching_holes(polygon)]
        for polygon in polygons:
            if polygon.geom_type != "Polygon":
                raise CaseError(f"expected polygons, but found a {polygon.geom_type.upper()}")
            if not polygon.is_valid or not polygon.area:
                reason = shapely.is_valid_reason(polygon).replace("[", " at [") if polygon.area else "it has no area"
                raise CaseError(f"not a polygon: {reason}")
        if not polygons:
            raise CaseError("holds no polygon")
        return polygons


def _without_touching_holes(polygon: Any) -> list[Any]:
    """A polygon whose holes touch or overlap its outline or each other is not valid, but its meaning is plain."""
    import shapely

    if polygon.geom_type != "Polygon" or polygon.is_valid or not polygon.interiors:
        return [polygon]
    outline, *holes = map(shapely.Polygon, (polygon.exterior, *polygon.interiors))
    if not all(ring.is_valid for ring in (outline, *holes)) or not all((hole & outline).area for hole in holes):
        return [polygon]
    return polygons_of(outline - shapely.union_all(holes))
