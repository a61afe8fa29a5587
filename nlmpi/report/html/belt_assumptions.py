"""What a conveyor's run assumes. A run saves only the general case, so all of it is read back from that."""

import re
from typing import Any

from nlmpi.case.links import Link
from nlmpi.case.spec import Case
from nlmpi.report.html.content import Assumptions, Fact, Listing, decimals, digits, formula_text, shortened
from nlmpi.report.html.inflows import inflow_listing
from nlmpi.report.outlets import is_force

CONTACT = (
    "Hard contact: parts ride the belts until they touch, and a pressure then keeps them from overlapping. "
    "Parts are a density, so the model has no rotation, tipping or arching."
)
NONLOCAL = (
    "The nonlocal model of Rossi et al.: parts ride the belts, and a repulsion moves them apart where they are dense. "
    "It smears a batch along the belt and lets queues pack too densely, so size a line with the contact model."
)
# How a sensor's thresholds stand in its variable.
THRESHOLD = re.compile(r"integral\(sensor_.*\) [<>] (\S+)")
# A parameter in the formula of each force. It gains underscores if the user has taken its name.
BELT_FRICTION = re.compile(r"\bbelt_friction_*\b")


def is_belt(case: Case) -> bool:
    """Whether the `conveyor` section wrote it."""
    return case.units.get("density") == "of full packing" and case.units.get("amount") == "parts"


def belt_assumptions(case: Case, summary: dict[str, Any]) -> Assumptions:
    facts = [("Model", CONTACT if case.contact else NONLOCAL), *_friction(case)]
    if case.output.jam_density:
        facts.append(("Packing", f"Parts jam at {case.output.jam_density:.3g} of full packing."))
    if any("mtbf" in one for one in case.resolved.get("variable", {}).values()):
        facts.append(("Random stops", "The run is one sample of the stops. Other seeds give other results."))
    listings = [
        _parts(case, summary),
        _belts(case),
        inflow_listing(case, "feeder", "Part"),
        _machines(case),
        _diverters(case),
        _sensors(case),
    ]
    return Assumptions(facts, listings=[one for one in listings if one.rows])


def _friction(case: Case) -> list[Fact]:
    sliding = case.contact.friction if case.contact else 0
    text = f"Parts slide on rails and on each other with a coefficient of {sliding:g}."
    if not sliding:
        text = "Parts slide on rails and on each other without friction."
    forces = " ".join(str(case.resolved["gauge"][one.name]["total"]) for one in case.gauges if is_force(case, one))
    if found := BELT_FRICTION.search(forces):
        text += f" Against the belts the coefficient is {formula_text(case.scope[found[0]])}."
    return [("Friction", text)]


def _parts(case: Case, summary: dict[str, Any]) -> Listing:
    rows = []
    for part in (one for one in case.densities if not one.queue):
        mass = summary.get("mass", {}).get(part.name)
        counts = (mass and mass[entry] / part.item_mass for entry in ("initial", "added"))
        rows.append([part.name, digits(1e4 * part.item_mass), *(decimals(one).removesuffix(".0") for one in counts)])
    note = "The footprint is the belt area that one part takes at full packing, which for discs is hexagonal."
    return Listing("Parts", ["Part", "Footprint (cm\u00b2)", "At the start", "Fed"], rows, note)


def _belts(case: Case) -> Listing:
    rows = [
        [mark.name.removeprefix("belt "), formula_text(mark.speed, case.resolved["mark"][mark.name]["speed"])]
        for mark in case.marks
        if mark.speed is not None
    ]
    return Listing("Belts", ["Belt", "Speed (m/s)"], rows, text_columns=2)


def _machines(case: Case) -> Listing:
    rows = []
    for link in (one for one in case.links if one.area):
        written = case.resolved["link"][link.name]
        rate = "no limit" if link.flow is None else formula_text(link.flow, written["flow"])
        rows.append([link.name, rate, _stops(case, link)])
    return Listing("Machines", ["Machine", "Highest rate (parts/s)", "Stops"], rows, text_columns=3)


def _stops(case: Case, link: Link) -> str:
    written = case.resolved["link"][link.name].get("closed", {})
    for part, closed in link.closed.items():
        if not closed.is_number:
            text = str(written[part] if isinstance(written, dict) else written)
            stops = case.resolved.get("variable", {}).get(text.removeprefix("not "), {})
            if "mtbf" not in stops:
                return f"while {shortened(text)}"
            seed = f", seed {stops['seed']}" if "seed" in stops else ""
            return f"at random: MTBF {_value(case, stops['mtbf'])} s, MTTR {_value(case, stops['mttr'])} s{seed}"
    return "never"


def _value(case: Case, written: float | str) -> str:
    """A number, which may have been given as a parameter's name."""
    return formula_text(case.scope[written]) if isinstance(written, str) and written in case.scope else str(written)


def _diverters(case: Case) -> Listing:
    barriers, rows = {one.name: one for one in case.barriers}, []
    for mark in (one for one in case.marks if one.name.startswith(("diverter ", "guide "))):
        # One that always stops all parts is a wall, and no barrier.
        parts, when = "all", "always"
        if barrier := barriers.get(mark.name.replace(" ", "_", 1)):
            parts = "all" if len(barrier.densities) == len(case.own_names) else ", ".join(barrier.densities)
            if not barrier.closed.is_number:
                written = case.resolved["geometry"]["barrier"][barrier.name]["closed"]
                when = f"while {formula_text(barrier.closed, written)}"
            elif not barrier.closed.value:
                when = "never"
        rows.append([mark.name.removeprefix("diverter "), parts, when])
    return Listing("Gates, diverters and guides", ["Name", "Parts", "In place"], rows, text_columns=3)


def _sensors(case: Case) -> Listing:
    rows = []
    for label, variable in case.resolved.get("variable", {}).items():
        on, off = (THRESHOLD.fullmatch(str(variable.get(key))) for key in ("on", "off"))
        if on and off:
            rows.append([label, on[1], off[1]])
    note = "In a speed or a rate, a sensor's name is 1 while it is on, and else 0. It reads a share of full packing."
    return Listing("Sensors", ["Sensor", "On above", "Off below"], rows, note)
