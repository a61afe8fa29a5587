"""Outlets take parts off the belts. A plain one is a drain, and one with a rate or with stops is a machine."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from nlmpi.case.read_gauges import in_items
from nlmpi.case.shapes import read_area
from nlmpi.case.table import Table
from nlmpi.geometry.lattice import areas_of, outline
from nlmpi.models.conveyors.belts import Belt, check_on_belt, nearest_belt
from nlmpi.models.conveyors.machines import MACHINE_KEYS, add_machine, add_machine_times, is_machine
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.sinks import SinkGauges

OUTLET_KEYS = f"area part {MACHINE_KEYS}"
# In cells: in an outlet this deep, every way across meets a cell's centre.
OUTLET_DEPTH = 1.5
# In cells: the same along the rails of an oblique belt, whose merged cells are up to six cells long.
OBLIQUE_DEPTH = 7


class BeltOutlet(NamedTuple):
    """`shapes` are where it acts on the grid, and `footprints` are those of the classes that it takes."""

    label: str
    table: Table
    shapes: list[Any]
    footprints: dict[str, float]


def add_outlets(
    draft: Draft, model: Table, floor: Any, belts: list[Belt], footprints: dict[str, float]
) -> list[BeltOutlet]:
    """Add the gauges of all outlets, and the links of the machines."""
    tables, outlets = model.named_tables("outlet", OUTLET_KEYS), []
    for (label, table), shapes in zip(tables.items(), _deep_enough(draft, list(tables.values()), belts)):
        check_on_belt(table, floor)
        taken = {part: footprints[part] for part in table.choices("part", footprints)}
        outlets.append(BeltOutlet(label, table, shapes, taken))
    _refuse_shared_machines(draft, outlets)
    sinks, sinks_by_part = SinkGauges(draft), SinkGauges(draft)
    for outlet in outlets:
        draft.add_gauge(outlet.label, _gauge(outlet, sinks, outlet.footprints), outlet.table)
    for outlet in outlets:
        for part in outlet.footprints if len(footprints) > 1 else ():
            draft.offer_gauge(f"{outlet.label}_{part}", _gauge(outlet, sinks_by_part, {part: footprints[part]}))
        if is_machine(outlet.table):
            add_machine(draft, outlet.label, outlet.table, outlet.shapes, outlet.footprints)
            add_machine_times(draft, outlet.label)
    return outlets


def shapes_taking(part: str, outlets: list[BeltOutlet]) -> list[Any]:
    """The shapes of all those outlets that take a class of part."""
    return [shape for outlet in outlets if part in outlet.footprints for shape in outlet.shapes]


def _gauge(outlet: BeltOutlet, sinks: SinkGauges, counted: dict[str, float]) -> dict[str, Any]:
    if is_machine(outlet.table):
        return {"link": outlet.label, "of": in_items(counted)}
    return sinks.gauge(outlet.shapes, counted)


def _refuse_shared_machines(draft: Draft, outlets: list[BeltOutlet]) -> None:
    """A part in two outlets at once would leave by the quicker, whatever the drawing was meant to say."""
    for first, second in combinations(outlets, 2):
        if (is_machine(first.table) or is_machine(second.table)) and first.footprints.keys() & second.footprints:
            shared = read_area(first.table, "area").union & read_area(second.table, "area").union
            if shared.area > 1e-6 * draft.spacing**2:
                cause = f"overlaps {first.table.path}, which takes the same parts; a machine needs an area of its own"
                second.table.refuse("area", cause)


def _deep_enough(draft: Draft, outlets: list[Table], belts: list[Belt]) -> Iterator[list[Any]]:
    """The shapes of each outlet. A thin one is widened, but not into another."""
    import shapely

    areas, half = [read_area(outlet, "area").union for outlet in outlets], OUTLET_DEPTH * draft.spacing / 2
    taken = shapely.union_all(areas)
    for outlet, area in zip(outlets, areas):
        # For a thin shape, area over perimeter is half its thickness.
        is_thin = area.buffer(-half).is_empty
        grown = area.buffer(half - area.area / area.length, join_style="mitre") if is_thin else area
        if not is_machine(outlet):
            grown |= _downstream(area, belts, draft.spacing)
        margin = grown - taken
        taken |= margin
        yield as_wkt(area | margin, draft.spacing) if as_wkt(margin, draft.spacing) else draft.shapes(outlet, "area")


def _downstream(area: Any, belts: list[Belt], spacing: float) -> Any:
    """What an outlet must also cover of an oblique belt. Only parts that have crossed the outlet get there."""
    import shapely

    middle = np.array(area.centroid.coords[0])
    belt = nearest_belt(belts, middle)
    direction = belt.direction_at(middle) * (belt.sense or 1)
    missing = OBLIQUE_DEPTH * spacing - np.ptp(shapely.get_coordinates(area) @ direction)
    if missing <= 0 or (belt.heading[0].is_number and abs(direction).min() < 1e-9):
        return shapely.Polygon()
    edges = outline(area)
    swept = shapely.polygons(np.concatenate([edges, edges[:, ::-1] + missing * direction], axis=1))
    return shapely.union_all(areas_of(shapely.union_all(shapely.make_valid(swept)))) & belt.shape
