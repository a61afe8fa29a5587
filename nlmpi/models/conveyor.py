"""Parts on belts. A density is a fraction of full packing. docs/conveyor.md lists the keys."""

import math
from collections.abc import Iterator
from typing import Any

from nlmpi.case.shapes import read_area
from nlmpi.case.table import Table
from nlmpi.formula.expr import ZERO, Expr
from nlmpi.models import belts
from nlmpi.models.collisions import PACKED
from nlmpi.models.diverters import DIVERTER_KEYS, add_diverter
from nlmpi.models.draft import Draft, as_wkt, at_least_one, density_tables
from nlmpi.models.gaps import mind_the_gaps
from nlmpi.models.notation import clamped, figure, total_of
from nlmpi.models.part_motion import MOTION_KEYS, Line, add_motion
from nlmpi.models.sinks import SinkGauges

KEYS = f"{MOTION_KEYS} belt diverter guide feeder outlet part"
PART_KEYS = "diameter size mass count area positions"
# A feeder slows over this last part of the way to a full belt.
FEEDER_RAMP = 0.05
# In cells: in an outlet this deep, every way across meets a cell's centre.
OUTLET_DEPTH = 1.5


def expand_conveyor(draft: Draft) -> None:
    """Write the general case that the `conveyor` section stands for."""
    model = draft.root.table("conveyor", KEYS)
    belt_tables, parts = at_least_one(model, "belt", belts.BELT_KEYS), density_tables(model, "part", PART_KEYS)
    draft.tables["density"] = {part: {} for part in parts}
    draft.tables["geometry"]["cut_cells"] = True
    draft.tables["units"] = {"length": "m", "time": "s", "density": "of full packing", "amount": "parts"}
    floor = draft.set_floor(
        [one for table in belt_tables.values() for one in draft.shapes(table, belts.belt_area(table))]
    )
    carriers, footprints = belts.read_belts(draft, belt_tables), {part: _footprint(one) for part, one in parts.items()}
    if all(belt.speed is ZERO for belt in carriers):
        model.refuse("belt", "no belt moves")
    widths = {part: _width(table) for part, table in parts.items()}
    diverters = [
        add_diverter(draft, f"{kind}_{label}", table, carriers, widths)
        for kind in ("diverter", "guide")
        for label, table in model.named_tables(kind, DIVERTER_KEYS).items()
    ]
    packed = mind_the_gaps(draft, model, floor, carriers, diverters, footprints)
    draft.add_gauge("on_belts", {"region": draft.tables["geometry"]["floor"]})
    drains = _add_outlets(draft, model, floor, footprints)
    motion = add_motion(draft, model, Line(carriers, diverters, footprints, drains, packed))
    draft.tables["output"]["jam_density"] = PACKED
    _add_feeders(draft, model, floor, footprints, clamped((packed - total_of(parts)) / figure(FEEDER_RAMP)))
    for part, table in parts.items():
        initial = draft.starting_density(part, table, footprints[part], math.sqrt(footprints[part]), 1)
        density = {"initial": initial, "item_mass": footprints[part], **motion[part], **draft.source_of(part)}
        draft.tables["density"][part] = density | ({"drain": drains[part]} if drains[part] else {})


def _add_feeders(draft: Draft, model: Table, floor: Any, footprints: dict[str, float], room: Expr) -> None:
    for label, table in model.named_tables("feeder", "area part rate schedule").items():
        _check_on_belt(table, floor)
        part, rate, area = draft.inflow(f"feeder_{label}", table, "part", footprints)
        draft.add_source(part, rate * area * room)
        draft.offer_gauge(f"{label}_turned_away", {"integral": rate * area * (1 - room) / footprints[part]})


def _add_outlets(draft: Draft, model: Table, floor: Any, footprints: dict[str, float]) -> dict[str, list[Any]]:
    """Returns the shapes in which each class is taken off."""
    drains: dict[str, list[Any]] = {part: [] for part in footprints}
    tables, outlets = model.named_tables("outlet", "area part"), {}
    sinks, sinks_by_part = SinkGauges(draft), SinkGauges(draft)
    for (label, table), shapes in zip(tables.items(), _deep_enough(draft, list(tables.values()))):
        _check_on_belt(table, floor)
        taken = {part: footprints[part] for part in table.choices("part", drains)}
        draft.add_gauge(label, sinks.gauge(shapes, taken), table)
        outlets[label] = shapes, taken
    for label, (shapes, taken) in outlets.items():
        for part in taken:
            drains[part] += shapes
            if len(footprints) > 1:
                draft.offer_gauge(f"{label}_{part}", sinks_by_part.gauge(shapes, {part: taken[part]}))
    return drains


def _deep_enough(draft: Draft, outlets: list[Table]) -> Iterator[list[Any]]:
    """The shapes of each outlet. A thin one is widened, but not into another."""
    import shapely

    areas, half = [read_area(outlet, "area").union for outlet in outlets], OUTLET_DEPTH * draft.spacing / 2
    taken = shapely.union_all(areas)
    for outlet, area in zip(outlets, areas):
        if area.buffer(-half).is_empty:
            # For a thin shape, area over perimeter is half its thickness.
            margin = area.buffer(half - area.area / area.length, join_style="mitre") - taken
            taken |= margin
            yield as_wkt(area | margin, draft.spacing)
        else:
            yield draft.shapes(outlet, "area")


def _footprint(part: Table) -> float:
    """The belt area that one part takes at full packing: discs pack hexagonally."""
    if part.one_of("diameter", "size") == "diameter":
        return math.sqrt(3) / 2 * part.positive("diameter", high=1e6) ** 2 or part.refuse("diameter", "is too small")
    length, width = part.numbers("size", 2)
    if not (length > 0 and 0 < length * width < 1e12):
        part.refuse("size", "expected [length, width], both above 0")
    return length * width


def _width(part: Table) -> float:
    """Boxes arrive at any angle, so their longer side counts."""
    return part.number("diameter") if "diameter" in part else max(part.numbers("size", 2))


def _check_on_belt(table: Table, floor: Any) -> None:
    if not read_area(table, "area").union.intersection(floor).area:
        table.refuse("area", "must overlap a belt")
