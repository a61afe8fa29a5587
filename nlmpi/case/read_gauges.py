"""Gauges, the columns that they add to series.csv, and the marks that only pictures show."""

import numpy as np

from nlmpi.case.grid import Grid
from nlmpi.case.parameters import spatial_names
from nlmpi.case.shapes import read_area, read_doorways, read_line
from nlmpi.case.spec import Density, Gauge, Mark, Rating
from nlmpi.case.table import Table
from nlmpi.errors import CaseError, quote
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import ZERO, name, substitute

STATISTICS = "mass", "min", "max", "tv"
GAUGE_KEYS = "line region point sink waiting integral of"
RATING_KEYS = "law capacity widths"
MARK_KEYS, MARK_COLOURS = "area line colour", ("grey", "green", "brown")


def statistic_columns(densities: list[str]) -> list[str]:
    """The headings of series.csv that come before the gauges."""
    return ["time", *(f"{density}_{statistic}" for density in densities for statistic in STATISTICS)]


def in_items(item_masses: dict[str, float]) -> str:
    """The formula that counts the items of these densities."""
    return " + ".join(label if mass == 1 else f"{label}/{mass!r}" for label, mass in item_masses.items())


def read_gauges(root: Table, grid: Grid, densities: tuple[Density, ...]) -> tuple[Gauge, ...]:
    tables = root.named_tables("gauge", GAUGE_KEYS)
    for label, table in tables.items():
        # A spreadsheet would run a heading that starts like a formula.
        if not label.isprintable() or label != label.strip() or label[:1] in "=+-@":
            raise CaseError(f"{table.path}: a gauge's name is plain text that does not start with = + - @ or a space")
        if label in statistic_columns(list(root.raw["density"])):
            raise CaseError(f"{table.path}: series.csv already has a column of this name")
    spatial = spatial_names(root, grid.dimensions)
    return tuple(_gauge(label, table, grid, densities, spatial) for label, table in tables.items())


def _gauge(label: str, table: Table, grid: Grid, layers: tuple[Density, ...], spatial: list[str]) -> Gauge:
    item_masses = {one.name: one.item_mass for one in layers if not one.queue}
    densities, kind = list(item_masses), table.one_of("line", "region", "point", "sink", "waiting", "integral") or ""
    if kind == "integral":
        table.one_of("integral", "of")
        return Gauge(label, (), integral=table.formula("integral", [*densities, "t", *spatial]))
    of = table.formula("of", densities, " + ".join(densities) if "point" in table else in_items(item_masses))
    slopes = [derivative(of, name(density)) for density in densities]
    if not all(slope.is_number for slope in slopes) or substitute(of, dict.fromkeys(densities, 0)) is not ZERO:
        table.refuse("of", f"{quote(table.raw['of'])} is not a sum of multiples of the densities")
    by_name = {density: slope.value for density, slope in zip(densities, slopes)}
    if kind == "waiting":
        weights = tuple(by_name[one.queue.density] if one.queue else 0.0 for one in layers)
    else:
        weights = tuple(by_name.get(one.name, 0.0) for one in layers)

    if kind == "point":
        return Gauge(label, weights, point=_point(table, "point", grid))
    if grid.dimensions == 1:
        return _gauge_on_a_line(label, weights, kind, table, grid)
    if kind == "line":
        return Gauge(label, weights, line=read_line(table, "line"))
    if kind == "sink" and isinstance(table.raw[kind], dict) and "along" in table.raw[kind]:
        return Gauge(label, weights, doorway=read_doorways(table.table(kind, "along"), "along"))
    area = read_area(table, kind)
    return Gauge(label, weights, sink=area) if kind == "sink" else Gauge(label, weights, region=area)


def _point(table: Table, key: str, grid: Grid) -> tuple[float, ...]:
    point = table.numbers(key, grid.dimensions)
    if not all(low <= value <= high for value, low, high in zip(point, grid.low, grid.high)):
        table.refuse(key, f"{list(point)} lies outside the grid")
    return point


def _gauge_on_a_line(label: str, weights: tuple[float, ...], kind: str, table: Table, grid: Grid) -> Gauge:
    """In one dimension a line is a position and an area an interval; both are drawn across the one row."""
    if kind == "line":
        (x,) = _point(table, "line", grid)
        return Gauge(label, weights, line=np.array([[x, 0.0], [x, 1.0]]))
    area = read_area(table.child({kind: {"x": list(table.interval(kind)), "y": [0, 1]}}, kind, None), kind)
    return Gauge(label, weights, sink=area) if kind == "sink" else Gauge(label, weights, region=area)


def read_marks(root: Table, grid: Grid) -> tuple[Mark, ...]:
    marks = []
    for label, table in root.named_tables("mark", MARK_KEYS).items():
        kind = table.one_of("area", "line") or ""
        if grid.dimensions == 1:
            table.refuse(kind, "needs a two-dimensional grid")
        area, line = (read_area(table, kind), None) if kind == "area" else (None, read_line(table, kind))
        marks.append(Mark(label, area, line, table.choice("colour", MARK_COLOURS, "grey")))
    return tuple(marks)


def read_rating(root: Table) -> Rating | None:
    if "rating" not in root:
        return None
    table = root.table("rating", RATING_KEYS)
    widths = table.table("widths", None)
    for label in widths.raw.keys() - root.raw.get("gauge", {}).keys():
        widths.refuse(label, "there is no gauge of this name")
    return Rating(table.text("law"), table.positive("capacity"), {key: widths.positive(key) for key in widths.raw})
