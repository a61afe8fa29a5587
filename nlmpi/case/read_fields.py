"""Fields: named functions of position that come from a file or from geometry, not from a formula."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from nlmpi import limits
from nlmpi.case.given import GIVEN, fitted_to_grid
from nlmpi.case.grid import AXES, Grid
from nlmpi.case.links import Link
from nlmpi.case.parameters import with_gradient
from nlmpi.case.positions import read_positions
from nlmpi.case.shapes import read_area, read_doorways, read_line
from nlmpi.case.spec import (
    AreaField,
    ArrayField,
    DoorwayField,
    Field,
    GivenField,
    HiddenField,
    MouthsField,
    NearField,
    PointsField,
    RouteField,
    SmoothedField,
    moving_fields,
)
from nlmpi.case.table import Table, blame
from nlmpi.errors import quote
from nlmpi.formula.expr import ONE, Expr
from nlmpi.readers.arrays import open_array
from nlmpi.readers.inputs import current_inputs

FIELD_KEYS = {
    "file": "file dataset",
    "given": "given",
    "area": "area total",
    "points": "points radius weight ceiling",
    "distance_to": "distance_to doorways cost needed_where every",
    "smoothed": "smoothed deviation",
    "hidden": "hidden deviation",
    "along": "along",
    "near": "near reach",
}
# In cells. The work grows in proportion.
MOST_SMOOTHING, MOST_HIDING = 100_000, 100


def read_fields(root: Table, grid: Grid, links: Sequence[Link], routes: Mapping[str, str]) -> dict[str, Field]:
    """Read the fields in the order of the file, since a field's formulas may use earlier ones.

    `routes` names the one that each density follows through the links.
    """
    fields: dict[str, Field] = {}
    has_outlets = any(link.is_outlet for link in links)
    for label, loose in root.named_tables("field", " ".join(FIELD_KEYS.values())).items():
        kind = loose.one_of(*FIELD_KEYS) or ""
        table = root.child(loose.raw, f"field.{label}", FIELD_KEYS[kind])
        if kind not in ("file", GIVEN) and grid.dimensions == 1:
            table.refuse(kind, "needs a two-dimensional grid")
        field = _read_field(kind, table, grid, fields, root.raw["density"], has_outlets)
        if isinstance(field, RouteField):
            followers = [density for density, route in routes.items() if route == label]
            field = replace(field, closures=tuple(_closed_to(link, followers) for link in links))
        fields[label] = field
    return fields


def _closed_to(link: Link, densities: list[str]) -> Expr:
    """When a link stops any of the densities that follow a route. One that none follows ends at no outlet."""
    if not densities and link.is_outlet:
        return ONE
    first, *others = dict.fromkeys(link.closed[density] for density in densities or link.closed)
    return functools.reduce(Expr.__or__, others, first)


def fixed_names(fields: Mapping[str, Field]) -> list[str]:
    """x, y, and the names of the fields that never change and of their gradients."""
    moving = moving_fields(fields)
    return ["x", "y", *(label for key in fields if key not in moving for label in with_gradient(key, 2))]


def _read_field(
    kind: str, table: Table, grid: Grid, earlier: dict[str, Field], densities: Iterable[str], has_outlets: bool
) -> Field:
    if kind == "distance_to":
        return _read_route(table, fixed_names(earlier), densities, has_outlets)
    if kind == "smoothed":
        if not isinstance(earlier.get(route := table.text("smoothed")), RouteField):
            table.refuse("smoothed", f"{quote(route)} is no earlier field with `distance_to`")
        return SmoothedField(table.path, route, table.positive("deviation", high=MOST_SMOOTHING * min(grid.spacing)))
    if kind == "hidden":
        deviation = table.positive("deviation", high=MOST_HIDING * min(grid.spacing))
        return HiddenField(table.path, AXES.index(table.choice("hidden", AXES)), deviation)
    if kind in ("file", GIVEN):
        return read_array(table, grid)
    if kind == "area":
        return AreaField(table.path, read_area(table, "area"), table.number("total") if "total" in table else None)
    if kind == "points":
        ceiling = table.positive("ceiling") if "ceiling" in table else None
        points = read_positions(table, "points")
        return PointsField(table.path, points, table.positive("radius"), table.positive("weight", 1), ceiling)
    if kind == "along":
        return DoorwayField(table.path, read_doorways(table, "along"))
    line = None if table.raw["near"] == "walls" else read_line(table, "near")
    return NearField(table.path, line, table.positive("reach", high=limits.COORDINATE))


def _read_route(table: Table, earlier: list[str], densities: Iterable[str], has_outlets: bool) -> RouteField:
    doorways = read_doorways(table, "doorways") if "doorways" in table else ()
    every = table.positive("every") if "every" in table else None
    return RouteField(
        key=table.path,
        goal=None if (doorways or has_outlets) and table.raw["distance_to"] == [] else read_area(table, "distance_to"),
        doorways=doorways,
        cost=table.formula("cost", [*earlier, *densities] if every else earlier, 1),
        needed_where=table.formula("needed_where", earlier, 0),
        every=every,
    )


def read_array(table: Table, grid: Grid, density: str | None = None) -> ArrayField | GivenField:
    """A run's folder stands for its last snapshot, in which the dataset is named after the density."""
    if GIVEN in table:
        if (data := current_inputs().contents.get((GIVEN, table.text(GIVEN)))) is None:
            table.refuse(GIVEN, "stands for an array or a function that only Python can give; use `file`")
        with blame(table.path):
            data = fitted_to_grid(data, grid, current_inputs().warnings.append)
        return GivenField(table.path, data)
    path = table.file("file")
    if path.is_dir():
        snapshots = sorted(path.glob("snapshots/[0-9]*.h5"))
        if not snapshots:
            table.refuse("file", f"{path} is a folder without snapshots")
        path = snapshots[-1]
        table.raw["file"] = str(path)
        path = table.file("file")
    dataset = table.text("dataset") if "dataset" in table else None
    with blame(table.key("file")), open_array(path, dataset, grid, fallback=density) as array:
        current_inputs().warnings += [f"{table.key('file')}: {warning}" for warning in array.warnings]
        return ArrayField(table.path, path, array.dataset)


def mouths_fields(links: Sequence[Link]) -> dict[str, Field]:
    """Two for each link that is an area."""
    return {
        link.mouths_on(side).value: MouthsField(f"link.{link.name}.area", index, side)
        for index, link in enumerate(links)
        for side in (0, 1)
        if link.area
    }
