"""Storeys and stairs lie side by side on one grid. This moves a building there, so that the rest sees one floor."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.case.grid import Storey
from nlmpi.case.positions import shifted_positions
from nlmpi.case.shapes import polygons_of, read_area, read_doorways
from nlmpi.case.table import Table
from nlmpi.errors import quote, suggest
from nlmpi.models.buildings.plan import length_of
from nlmpi.models.buildings.stairs import STAIR_KEYS, Stair, read_end
from nlmpi.models.draft import Draft, as_wkt, at_least_one

STOREY_KEYS = "walkable walls"
# The tables under `crowd` that lie on a storey, and the keys that say where.
PLACED_TABLES = "group", "exit", "entrance", "door", "zone"
PLACES = "area", "line", "positions"
GAUGE_PLACES = {"line", "region", "point", "sink", "waiting"}


class OneFloor(NamedTuple):
    """`model` is the section `crowd` in the grid's coordinates, with one `walkable` area that has the stairs too."""

    model: Table
    stairs: list[Stair]


def on_one_floor(draft: Draft, model: Table, gap: float) -> OneFloor:
    """`gap` is how far apart the storeys must lie, so that nobody sees another."""
    if model.one_of("walkable", "storey") == "walkable":
        _refuse_storeys_in_use(model)
        return OneFloor(model, [])
    _refuse_places_without_a_storey(draft.root)
    floors = {label: _read_floor(table) for label, table in at_least_one(model, "storey", STOREY_KEYS).items()}
    stairs = {label: _read_stair(draft, label, table, floors) for label, table in _stair_tables(model, floors).items()}
    outlines = [_outline(label, floor, model, floors) for label, floor in floors.items()]
    outlines += [Storey(label, (0, 0), (one.length, one.width), is_stair=True) for label, (one, _) in stairs.items()]
    draft.storeys = _as_given(draft.root, outlines) or _side_by_side(outlines, draft.spacing, gap)
    by_name = {storey.name: storey for storey in draft.storeys}
    for storey in draft.storeys:
        extents = {axis: [low, high] for axis, low, high in zip("xy", storey.low, storey.high)}
        draft.tables["storey"][storey.name] = extents | {"shift": list(storey.shift), "stair": storey.is_stair}
    placed = [
        replace(
            stair,
            lines=(stair.lines[0] + by_name[first].shift, stair.lines[1] + by_name[second].shift),
            corner=np.array(by_name[stair.name].shift),
        )
        for stair, (first, second) in stairs.values()
    ]
    walkable = [_moved(floor, by_name[label]) for label, floor in floors.items()] + [one.strip for one in placed]
    raw = {key: value for key, value in model.raw.items() if key not in ("storey", "stair")}
    raw["walkable"] = [text for shape in walkable for text in as_wkt(shape, draft.spacing)]
    levels = {label: by_name[label] for label in floors}
    for key in PLACED_TABLES:
        raw[key] = {label: _placed(table, levels, draft) for label, table in model.named_tables(key, None).items()}
    return OneFloor(draft.root.child(raw, "crowd", None), placed)


def _refuse_storeys_in_use(model: Table) -> None:
    tables = [table for key in PLACED_TABLES for table in model.named_tables(key, None).values()]
    for table, key in (model, "stair"), *((table, "storey") for table in tables):
        if key in table:
            table.refuse(key, "needs storeys: give crowd.storey.NAME.walkable in place of crowd.walkable")


def _refuse_places_without_a_storey(root: Table) -> None:
    grid, geometry = root.table("grid", None), root.child(root.raw.get("geometry", {}), "geometry", None)
    for key in sorted(grid.raw.keys() - {"spacing"}) if "storey" not in root else ():
        grid.refuse(key, "the grid of a building with storeys is laid out for it, so give only grid.spacing")
    for key in sorted(geometry.raw.keys() & {"walls", "floor", "barrier"}):
        geometry.refuse(key, "lies on no storey; use crowd.storey.NAME.walls, or a crowd.door that is `closed`")
    for gauge in root.named_tables("gauge", None).values():
        if GAUGE_PLACES & gauge.raw.keys():
            gauge.get("storey")


def _read_floor(table: Table) -> Any:
    floor = read_area(table, "walkable").union
    if "walls" in table and not (floor := floor - read_area(table, "walls").union).area:
        table.refuse("walls", "leave nothing of the walkable area")
    return floor


def _storey_of(table: Table, storeys: dict[str, Any]) -> str:
    """The name under `storey`. It may be left out if there is only one."""
    given = table.raw.get("storey", next(iter(storeys))) if len(storeys) == 1 else table.get("storey")
    # A storey named 1 is the text "1" as a key, but may be written as a number here.
    label = str(given) if type(given) is int else given
    if not isinstance(label, str) or label not in storeys:
        table.refuse("storey", f"there is no {quote(given)}; {suggest(str(given), storeys)}")
    return label


def _stair_tables(model: Table, floors: dict[str, Any]) -> dict[str, Table]:
    tables = model.named_tables("stair", STAIR_KEYS)
    for label in tables.keys() & floors.keys():
        model.refuse("stair", f"{quote(label)} is the name of a storey too; choose another")
    return tables


def _read_stair(draft: Draft, label: str, table: Table, floors: dict[str, Any]) -> tuple[Stair, list[str]]:
    """The stair with its ends in the coordinates of their storeys, and the names of those."""
    table.get("ends")
    ends = table.listed_tables("ends", "storey line")
    if len(ends) != 2:
        table.refuse("ends", f"expected two of {{ storey, line }}, not {len(ends)}")
    storeys = [_storey_of(end, floors) for end in ends]
    first, second = (read_end(end, floors[storey]) for end, storey in zip(ends, storeys))
    length, width = table.positive("length", high=1e6), min(length_of(first), length_of(second))
    if length < draft.spacing:
        table.refuse("length", f"is less than a cell of {draft.spacing:g}; use a finer grid")
    speed = table.positive("speed") if "speed" in table else None
    return Stair(label, (first, second), length, width, speed, np.zeros(2)), storeys


def _outline(label: str, floor: Any, model: Table, floors: dict[str, Any]) -> Storey:
    """The box around a floor and the areas of its exits."""
    import shapely

    exits = [one for one in model.named_tables("exit", None).values() if _storey_of(one, floors) == label]
    x0, y0, x1, y1 = shapely.total_bounds([floor, *(read_area(one, "area").union for one in exits if "area" in one)])
    return Storey(label, (x0, y0), (x1, y1))


def _as_given(root: Table, storeys: list[Storey]) -> list[Storey]:
    """The layout of the case's own tables [storey.NAME], if it has any. A finer grid keeps its layout by them."""
    if "storey" not in root:
        return []
    tables = root.table("storey", None)
    placed = []
    for storey in storeys:
        table = tables.child(tables.get(storey.name), storey.name, None)
        (x0, x1), (y0, y1), (dx, dy) = table.interval("x"), table.interval("y"), table.numbers("shift", 2)
        placed.append(replace(storey, low=(x0, y0), high=(x1, y1), shift=(dx, dy)))
    return placed


def _side_by_side(storeys: list[Storey], spacing: float, gap: float) -> list[Storey]:
    """Widen each box to whole cells, and put them in rows that make about a square. The first one stays in place."""
    lows = np.floor(np.array([one.low for one in storeys]) / spacing + 1e-6)
    highs = np.ceil(np.array([one.high for one in storeys]) / spacing - 1e-6)
    sizes = highs - lows + math.ceil(gap / spacing) + 1
    row_width = max(sizes[:, 0].max(), sizes.prod(axis=1).sum() ** 0.5)
    corner, row_height, placed = np.zeros(2), 0.0, []
    for storey, low, high, size in zip(storeys, lows, highs, sizes):
        if corner[0] + size[0] > row_width:
            corner, row_height = np.array([0, corner[1] + row_height]), 0.0
        low_at, high_at, shift = (_in_metres(cells, spacing) for cells in (low, high, lows[0] + corner - low))
        placed.append(replace(storey, low=low_at, high=high_at, shift=shift))
        corner, row_height = np.add(corner, (size[0], 0)), max(row_height, size[1])
    return placed


def _in_metres(cells: Array, spacing: float) -> tuple[float, float]:
    x, y = (float(f"{count * spacing:.14g}") + 0.0 for count in cells)
    return x, y


def _moved(shape: Any, storey: Storey) -> Any:
    import shapely

    return shapely.transform(shape, lambda points: points + storey.shift)


def _placed(table: Table, storeys: dict[str, Storey], draft: Draft) -> dict[str, Any]:
    """A table with its places moved onto the grid. What reaches beyond its storey is cut off."""
    import shapely

    raw = {key: value for key, value in table.raw.items() if key != "storey"}
    if raw.keys().isdisjoint(PLACES):
        return raw
    storey = storeys[_storey_of(table, storeys)]
    frame = shapely.box(*storey.low, *storey.high)
    if "area" in table:
        raw["area"] = as_wkt(_moved(read_area(table, "area").union & frame, storey), draft.spacing)
    if "line" in table:
        around = frame.buffer(draft.spacing, join_style="mitre")
        parts = [
            part for line in read_doorways(table, "line") for part in polygons_of(shapely.LineString(line) & around)
        ]
        raw["line"] = [shapely.get_coordinates(_moved(part, storey)).tolist() for part in parts if part.length]
    if "positions" in table:
        raw["positions"] = shifted_positions(table, "positions", storey.shift)
    for key in "area", "line":
        if raw.get(key) == []:
            table.refuse(key, f"lies outside {storey.title}")
    return raw
