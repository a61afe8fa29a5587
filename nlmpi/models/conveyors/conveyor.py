"""Parts on belts. A density is a fraction of full packing. docs/conveyor.md lists the keys."""

import math

from nlmpi.case.table import Table
from nlmpi.formula.expr import ZERO
from nlmpi.models.conveyors import belts
from nlmpi.models.conveyors.diverters import DIVERTER_KEYS, add_diverter
from nlmpi.models.conveyors.feeders import add_feeders
from nlmpi.models.conveyors.forces import add_force_gauges
from nlmpi.models.conveyors.friction import clearance, is_contact, read_friction, sliding_friction
from nlmpi.models.conveyors.gaps import mind_the_gaps
from nlmpi.models.conveyors.machines import is_machine, variable_of_stops
from nlmpi.models.conveyors.outlets import add_outlets, shapes_taking
from nlmpi.models.conveyors.part_motion import MOTION_KEYS, Line, add_motion
from nlmpi.models.conveyors.sensors import add_sensors
from nlmpi.models.draft import FORMULA_NAMES, LONGEST_NAME, Draft, at_least_one, density_tables

KEYS = f"{MOTION_KEYS} belt_friction belt diverter guide feeder outlet sensor part"
PART_KEYS = "diameter size mass count area positions"


def conveyor_variables(root: Table) -> dict[str, str]:
    """The variables of sensors and of random stops, each with its key. Those of stops give way to the user's names."""
    model = root.table("conveyor", KEYS)
    sensors, outlets = model.named_tables("sensor", None), model.named_tables("outlet", None)
    taken = {*sensors, *outlets, *model.named_tables("part", None)}
    for section in *FORMULA_NAMES, "gauge":
        taken.update(root.child(root.raw.get(section, {}), section, None).raw)
    stops = {variable_of_stops(label): table.path for label, table in outlets.items() if "stops" in table}
    usable = {label: key for label, key in stops.items() if _is_plain_name(label) and label not in taken}
    return {label: table.path for label, table in sensors.items()} | usable


def _is_plain_name(label: str) -> bool:
    return label.isascii() and label.isidentifier() and len(label) <= LONGEST_NAME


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
    clearances = {part: clearance(model) * _width(table) for part, table in parts.items()}
    diverters = [
        add_diverter(draft, f"{kind}_{label}", table, carriers, clearances)
        for kind in ("diverter", "guide")
        for label, table in model.named_tables(kind, DIVERTER_KEYS).items()
    ]
    packing = mind_the_gaps(draft, model, floor, carriers, diverters, footprints)
    draft.add_gauge("on_belts", {"region": draft.tables["geometry"]["floor"]})
    outlets = add_outlets(draft, model, floor, carriers, footprints)
    ways_out = {part: shapes_taking(part, outlets) for part in parts}
    line = Line(carriers, diverters, footprints, ways_out, packing.formula)
    motion = add_motion(draft, model, line)
    add_force_gauges(draft, model, parts, line, floor)
    draft.tables["output"]["jam_density"] = packing.in_the_open
    if not is_contact(model):
        draft.tables["output"]["full_packing"] = 1
    add_feeders(draft, model, floor, footprints, packing.formula)
    add_sensors(draft, model, floor, packing)
    draft.tables["notes"] = _notes(model, parts)
    for part, table in parts.items():
        initial = draft.starting_density(part, table, footprints[part], math.sqrt(footprints[part]), 1)
        density = {"initial": initial, "item_mass": footprints[part], **motion[part], **draft.source_of(part)}
        drain = shapes_taking(part, [outlet for outlet in outlets if not is_machine(outlet.table)])
        draft.tables["density"][part] = density | ({"drain": drain} if drain else {})


def _notes(model: Table, parts: dict[str, Table]) -> dict[str, str]:
    """What a report should state, but cannot read from the general case."""
    notes = {}
    if (given := read_friction(model)) != (sliding := sliding_friction(model)):
        notes["Rolling"] = (
            f"The case's friction is {given:g}. Discs roll, so they slide as they would with {sliding:g}."
        )
    for label, part in parts.items():
        if "diameter" in part:
            notes[f"Size of {label}"] = f"Discs with a diameter of {1000 * part.positive('diameter'):g} mm."
        else:
            length, width = part.numbers("size", 2)
            notes[f"Size of {label}"] = f"Boxes of {1000 * length:g} by {1000 * width:g} mm."
    return notes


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
