"""Points, lines and areas, from lists of vertices or from WKT. Shapely is imported only when needed."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmpi import limits
from nlmpi.box import Array, Box
from nlmpi.case.grid import Grid
from nlmpi.case.table import Table, blame, checked_formula
from nlmpi.errors import CaseError, quote
from nlmpi.readers.inputs import current_inputs
from nlmpi.readers.text import PASTED, read_text

# Points are moved by this fraction of a cell, so that none lies exactly on a line that a user drew.
NUDGE = 1.0e-7, 0.618e-7
SHAPE_KEYS = {"x": "x y", "centre": "centre radius inner_radius angles", "file": "file"}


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


def polygons_of(geometry: Any) -> list[Any]:
    """The parts of a Shapely geometry that are not empty, with collections taken apart."""
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in polygons_of(part)]
    return [] if geometry.is_empty else [geometry]


def read_points(table: Table, key: str, least: int, dimensions: int = 2) -> Array:
    """A list of at least `least` points, as an array with a row for each."""
    value = table.get(key)
    with blame(table.key(key)):
        return _vertices(value, table, least, dimensions)


def read_line(table: Table, key: str) -> Array:
    line = read_points(table, key, 2)
    if not np.diff(line, axis=0).any(axis=1).all():
        table.refuse(key, "two successive points of the line are the same")
    return line


def read_doorways(table: Table, key: str) -> tuple[Array, ...]:
    """One line, or a list of them."""
    entries = {f"{key}[{index}]": line for index, line in enumerate(shapes_in(table.get(key)))}
    lines = Table(entries, table.path, None, table.scope, table.folder)
    return tuple(read_line(lines, label) for label in lines.raw)


def _vertices(value: Any, table: Table, least: int, dimensions: int = 2) -> Array:
    point = "[x, y]" if dimensions == 2 else "[x]"
    if not isinstance(value, list) or not all(isinstance(p, list) and len(p) == dimensions for p in value):
        raise CaseError(f"expected a list of points {point}, not {quote(value)}")
    if len(value) < least:
        raise CaseError(f"needs at least {least} points, not {len(value)}")
    _check_count(len(value))
    points = np.array(
        [[c if type(c) is float else checked_formula(c, table.scope).value for c in p] for p in value], float
    )
    _check_coordinates(points)
    return points


def _check_count(vertices: int) -> None:
    if vertices > limits.VERTICES:
        raise CaseError(f"has more than the limit of {limits.VERTICES} vertices")


def _check_coordinates(points: Array) -> None:
    if not (abs(points) <= limits.COORDINATE).all():
        raise CaseError(f"a coordinate is not finite, or is past the limit of {limits.COORDINATE:g}")


def shapes_in(value: Any) -> list[Any]:
    """An area as it is written, as a list of shapes."""
    first = value[0] if isinstance(value, list) and value else None
    is_polygon = isinstance(first, list) and not any(isinstance(entry, list) for entry in first)
    return value if isinstance(value, list) and not is_polygon else [value]


def read_area(table: Table, key: str) -> Area:
    """One shape or a list of them: vertices, WKT, a file of WKT, a rectangle, or a part of a disc or a ring."""
    value = table.get(key)
    shapes = shapes_in(value)
    if not shapes:
        table.refuse(key, "holds no polygon")
    polygons, vertices = [], 0
    for index, entry in enumerate(shapes):
        polygons += (parts := _shape(table, f"{key}[{index}]" if shapes is value else key, entry))
        vertices += sum(len(ring.coords) for part in parts for ring in (part.exterior, *part.interiors))
        with blame(table.key(key)):
            _check_count(vertices)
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
    _check_coordinates(centre)
    if abs(end - start) == 360:
        return shapely.Polygon(centre + outer * arc[:-1], [centre + inner * arc[:-1]] * (inner > 0))
    return shapely.Polygon(centre + np.concatenate([outer * arc, inner * arc[::-1]]))


def _shape(table: Table, key: str, value: Any) -> list[Any]:
    """The valid polygons of one entry of an area."""
    import shapely

    if isinstance(value, dict):
        kind = table.child(value, key, " ".join(SHAPE_KEYS.values())).one_of(*SHAPE_KEYS) or ""
        inner = table.child(value, key, SHAPE_KEYS[kind])
        if kind == "x":
            (x0, x1), (y0, y1) = inner.interval("x"), inner.interval("y")
            value = [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]
        elif kind == "centre":
            value = _sector(inner).wkt
        else:
            path = inner.file("file")
            with blame(inner.key("file")):
                value = current_inputs().once(path, lambda: read_text(path, limits.CASE_BYTES))
    with blame(table.key(key)):
        shape = _from_wkt(value) if isinstance(value, str) else shapely.Polygon(_vertices(value, table, 3))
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


def _from_wkt(text: str) -> Any:
    import shapely

    _check_count(text.count(","))
    text = re.sub(r"^SRID=\d+;", "", text.translate(PASTED).strip().strip('"'), flags=re.I)
    brackets = np.frombuffer(text.encode(errors="replace"), np.uint8)
    if np.cumsum((brackets == ord("(")).astype(int) - (brackets == ord(")"))).max(initial=0) > limits.TOML_NESTING:
        raise CaseError(f"the WKT is nested deeper than the limit of {limits.TOML_NESTING} levels")
    try:
        with warnings.catch_warnings(action="ignore"):
            shape = shapely.force_2d(shapely.from_wkt(text))
    except (shapely.errors.ShapelyError, NotImplementedError, ValueError) as error:
        raise CaseError(f"{quote(text)} is not valid WKT: {str(error).strip()[:200]}") from None
    _check_coordinates(shapely.get_coordinates(shape))
    return shape
