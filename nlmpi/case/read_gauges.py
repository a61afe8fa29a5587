"""Gauges, the columns that they add to series.csv, and the marks that only pictures show."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from nlmpi.box import Array
from nlmpi.case.contact import PRESSURE_NAME
from nlmpi.case.grid import Grid, Storey
from nlmpi.case.links import LINK_STATES
from nlmpi.case.parameters import spatial_names
from nlmpi.case.shapes import Area, polygons_of, read_area, read_doorways, read_line
from nlmpi.case.spec import Density, Gauge, Rating
from nlmpi.case.table import Table
from nlmpi.errors import CaseError, quote, suggest
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import ZERO, name, substitute

STATISTICS = "mass", "min", "max", "tv"
GAUGE_KINDS = "line", "region", "point", "sink", "waiting", "integral", "total", "link", "leaving", "on", *LINK_STATES
GAUGE_KEYS = " ".join([*GAUGE_KINDS, "of", "storey"])
RATING_KEYS = "law capacity widths capacities kinds narrowest closed_gaps"
RATED_KINDS = "exit", "door", "stair"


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
    links = {label: index for index, label in enumerate(root.raw.get("link", {}))}
    return tuple(
        _on_its_storey(_gauge(label, table, grid, densities, spatial, links), table, grid)
        for label, table in tables.items()
    )


def _storey(table: Table, key: str, grid: Grid) -> Storey:
    by_name = {storey.name: storey for storey in grid.storeys}
    if not by_name:
        table.refuse(key, "the case has no storeys")
    if (label := str(table.raw[key]) if type(table.raw[key]) is int else table.text(key)) not in by_name:
        table.refuse(key, f"there is no {quote(label)}; {suggest(label, by_name)}")
    return by_name[label]


def _on_its_storey(gauge: Gauge, table: Table, grid: Grid) -> Gauge:
    """Move a gauge that names its `storey` onto the grid. What reaches beyond that storey is cut off."""
    if "storey" not in table:
        return gauge
    import shapely

    table.one_of("storey", "integral", "total", "link", "leaving", "on", *LINK_STATES)
    storey = _storey(table, "storey", grid)

    def placed(area: Area | None) -> Area | None:
        if area is None:
            return None
        inside = [part for part in polygons_of(area.union & shapely.box(*storey.low, *storey.high)) if part.area]
        if not inside:
            table.refuse("storey", f"the gauge lies outside {storey.title}")
        return Area(tuple(shapely.transform(inside, lambda points: points + storey.shift)))

    # A line that is pushed back to the storey's rim crosses nothing there.
    rim = np.multiply(grid.spacing, 0.5)
    line = None if gauge.line is None else _held_within(gauge.line, storey.low - rim, storey.high + rim) + storey.shift
    doorway = tuple(one + storey.shift for one in gauge.doorway)
    return replace(gauge, line=line, region=placed(gauge.region), sink=placed(gauge.sink), doorway=doorway)


def _held_within(line: Array, low: Array, high: Array) -> Array:
    """The line, with each part that leaves a box laid along that box's edge."""
    points = [line[0]]
    for start, end in pairwise(line):
        with np.errstate(all="ignore"):
            shares = np.sort(np.ravel((np.array([low, high]) - start) / (end - start)))
        points += [*(start + share * (end - start) for share in shares if 0 < share < 1), end]
    return np.asarray(np.clip(points, low, high))


def _gauge(
    label: str, table: Table, grid: Grid, layers: tuple[Density, ...], spatial: list[str], links: dict[str, int]
) -> Gauge:
    item_masses = {one.name: one.item_mass for one in layers if not one.queue}
    densities, kind = list(item_masses), table.one_of(*GAUGE_KINDS) or ""
    if kind == "integral":
        table.one_of("integral", "of")
        return Gauge(label, (), integral=table.formula("integral", [*densities, "t", *spatial]))
    if kind == "total":
        table.one_of("total", "of")
        table.scope = {PRESSURE_NAME: name(PRESSURE_NAME), **table.scope}
        return Gauge(label, (), total=table.formula("total", [*densities, "t", *spatial, PRESSURE_NAME]))
    if kind in LINK_STATES:
        table.one_of(kind, "of")
        if (link := table.text(kind)) not in links:
            table.refuse(kind, f"there is no link {quote(link)}" + (f"; {suggest(link, links)}" if links else ""))
        return Gauge(label, (), timed=(links[link], LINK_STATES.index(kind)))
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
    if kind == "link":
        return Gauge(label, weights, links=tuple(links[one] for one in table.choices("link", links)))
    if kind == "leaving":
        return Gauge(label, weights, leaving=_storey(table, kind, grid))
    if kind == "on":
        storey = _storey(table, kind, grid)
        return Gauge(label, weights, region=_whole(storey), on=storey)
    if grid.dimensions == 1:
        return _gauge_on_a_line(label, weights, kind, table, grid)
    if kind == "line":
        return Gauge(label, weights, line=read_line(table, "line"))
    if kind == "sink" and isinstance(table.raw[kind], dict) and "along" in table.raw[kind]:
        return Gauge(label, weights, doorway=read_doorways(table.table(kind, "along"), "along"))
    area = read_area(table, kind)
    return Gauge(label, weights, sink=area) if kind == "sink" else Gauge(label, weights, region=area)


def _whole(storey: Storey) -> Area:
    import shapely

    return Area((shapely.box(*np.add(storey.low, storey.shift), *np.add(storey.high, storey.shift)),))


def _point(table: Table, key: str, grid: Grid) -> tuple[float, ...]:
    point = table.numbers(key, grid.dimensions)
    storey = _storey(table, "storey", grid) if "storey" in table else None
    around = storey or grid
    if not all(low <= value <= high for value, low, high in zip(point, around.low, around.high)):
        table.refuse(key, f"{list(point)} lies outside {storey.title if storey else 'the grid'}")
    return tuple(np.add(point, storey.shift).tolist()) if storey else point


def _gauge_on_a_line(label: str, weights: tuple[float, ...], kind: str, table: Table, grid: Grid) -> Gauge:
    """In one dimension a line is a position and an area an interval; both are drawn across the one row."""
    if kind == "line":
        (x,) = _point(table, "line", grid)
        return Gauge(label, weights, line=np.array([[x, 0.0], [x, 1.0]]))
    area = read_area(table.child({kind: {"x": list(table.interval(kind)), "y": [0, 1]}}, kind, None), kind)
    return Gauge(label, weights, sink=area) if kind == "sink" else Gauge(label, weights, region=area)


def read_rating(root: Table) -> Rating | None:
    if "rating" not in root:
        return None
    table = root.table("rating", RATING_KEYS)
    widths = table.table("widths", None)
    for label in widths.raw.keys() - root.raw.get("gauge", {}).keys():
        widths.refuse(label, "there is no gauge of this name")
    capacity, labels = table.positive("capacity"), list(widths.raw)
    capacities, kinds = table.table("capacities", None), table.table("kinds", None)
    return Rating(
        law=table.text("law"),
        capacity=capacity,
        widths={key: widths.number(key, low=0) for key in labels},
        capacities={key: capacities.number(key, capacity * widths.number(key), low=0) for key in labels},
        kinds={key: kinds.choice(key, RATED_KINDS, "exit") for key in labels},
        narrowest=table.number("narrowest", 0, low=0),
        closed_gaps=_read_closed_gaps(table),
    )


def _read_closed_gaps(rating: Table) -> Array:
    gaps = rating.raw.get("closed_gaps", [])
    if not isinstance(gaps, list):
        rating.refuse("closed_gaps", f"expected a list of [x, y, width], not {quote(gaps)}")
    rows = rating.child({str(index): gap for index, gap in enumerate(gaps)}, "closed_gaps", None)
    return np.array([rows.numbers(key, 3) for key in rows.raw]).reshape(-1, 3)
