"""A report's tables of results: exits, doors, stairs and storeys; outlets, machines and gates; other gauges; masses."""

from typing import Any

from nlmpi.case.links import LINK_STATES
from nlmpi.case.spec import Case, Gauge
from nlmpi.report.html.belt_assumptions import is_belt
from nlmpi.report.html.content import Listing, decimals, digits, heading, unit
from nlmpi.report.outlets import is_force, is_outlet

Summary = dict[str, Any]


def items(case: Case, summary: Summary, *entries: str) -> float:
    """The number of people or parts in these entries of the mass balance, over all densities."""
    masses = summary["mass"]
    return sum(masses[one.name][entry] / one.item_mass for one in case.densities if not one.queue for entry in entries)


def gauge_unit(case: Case, gauge: Gauge) -> str:
    if gauge.is_formula:
        return "N" if is_force(case, gauge) else ""
    return unit(case, "time" if gauge.timed else "density" if gauge.point else "amount")


def result_listings(case: Case, summary: Summary) -> list[Listing]:
    """Those tables that have a row. A gauge stands in one of them only."""
    rated = case.rating.kinds if case.rating else {}
    others = [one for one in case.gauges if one.name in summary["gauges"] and one.name not in rated]
    # The tables of machines and of storeys say what these gauges read.
    others = [one for one in others if not (one.timed or (summary.get("storeys") and (one.on or one.leaving)))]
    if is_belt(case) or case.rating:
        # The answer says what is left on the floor.
        others = [one for one in others if one.name not in ("inside", "on_belts")]
    outlets = [one for one in others if is_belt(case) and is_outlet(case, one)]
    forces = [one for one in others if is_force(case, one)]
    listed = {one.name for one in (*outlets, *forces)}
    listings = [
        _passages(case, summary),
        _storeys(case, summary),
        _outlets(case, summary, outlets),
        _machines(case, summary),
        _forces(summary, forces),
        _gauges(case, summary, [one for one in others if one.name not in listed], bool(rated or listed)),
    ]
    return [one for one in listings if one.rows]


def _passages(case: Case, summary: Summary) -> Listing:
    rows = []
    for label, kind in case.rating.kinds.items() if case.rating else ():
        gauge = summary["gauges"][label]
        # The flow of less than one item says nothing.
        flow = gauge.get("flow") if gauge["value"] >= 1 else None
        sizes = decimals(gauge.get("width"), 2), decimals(gauge.get("capacity"), 2)
        rows.append(
            [f"{kind} {label}", *sizes, decimals(gauge["value"]), decimals(flow, 2), decimals(gauge.get("last"))]
        )
    time = unit(case, "time") or "time"
    header = [
        "Passage",
        heading("Width", case, "length"),
        f"Capacity (1/{time})",
        (unit(case, "amount") or "passed").capitalize(),
        f"Flow (1/{time})",
        heading("Last out", case, "time"),
    ]
    note = "The flow is the mean while the middle 80% passed. Where it equals the capacity, people queued."
    return Listing("Exits, doors and stairs", header, rows, note)


def _storeys(case: Case, summary: Summary) -> Listing:
    rows = [
        [label, decimals(storey["remaining"]), decimals(storey["clearing_time"])]
        for label, storey in summary.get("storeys", {}).items()
    ]
    header = ["Storey", heading("Still there", case, "amount"), heading("Clear after", case, "time")]
    return Listing("Storeys", header, rows, "A storey counts as clear only once the whole building is empty.")


def _outlets(case: Case, summary: Summary, outlets: list[Gauge]) -> Listing:
    rows = []
    for gauge in outlets:
        count = summary["gauges"][gauge.name]["value"]
        rows.append([gauge.name, decimals(count), decimals(count / summary["time"] if summary["time"] else None, 3)])
    header = ["Outlet", heading("Delivered", case, "amount"), heading("Mean rate", case, "amount", "time")]
    total = sum(summary["gauges"][gauge.name]["value"] for gauge in outlets)
    counts_twice = total > items(case, summary, "left", "removed") + 0.5
    note = "Some rows count the same parts, so the rows add up to more than was delivered." if counts_twice else ""
    return Listing("Outlets", header, rows, note)


def _machines(case: Case, summary: Summary) -> Listing:
    def share(time: float | None) -> str:
        return decimals(time) + ("" if time is None else f" ({abs(time) / summary['time']:.0%})")

    machines = summary.get("machines", {}) if summary["time"] else {}
    rows = [[label, *(share(times.get(state)) for state in LINK_STATES)] for label, times in machines.items()]
    header = ["Machine", *(heading(state.capitalize(), case, "time") for state in LINK_STATES)]
    return Listing("Machines", header, rows, "A machine is starved while it could take more parts than reach it.")


def _forces(summary: Summary, forces: list[Gauge]) -> Listing:
    rows = [
        [one.name.removesuffix("_force"), *(digits(summary["gauges"][one.name][key]) for key in ("highest", "value"))]
        for one in forces
    ]
    note = (
        "This is the belts' drag on the parts that a diverter holds back. The impact of an arriving part is left out."
    )
    return Listing("Forces on gates and diverters", ["Diverter", "Highest (N)", "At the end (N)"], rows, note)


def _gauges(case: Case, summary: Summary, gauges: list[Gauge], follows_others: bool) -> Listing:
    rows = []
    for gauge in gauges:
        found = summary["gauges"][gauge.name]
        is_count = not (gauge.is_formula or gauge.point) or gauge.name.endswith("_turned_away")
        counts_items = is_count and "amount" in case.units
        value = decimals(found["value"]) if counts_items else digits(found["value"], 6)
        highest = f", at most {digits(found['highest'], 6)}" if "highest" in found else ""
        rows.append([gauge.name, _reading(gauge) + highest, f"{value} {gauge_unit(case, gauge)}".rstrip()])
    return Listing(
        "Other gauges" if follows_others else "Gauges", ["Gauge", "Reads", "Last value"], rows, text_columns=2
    )


def _reading(gauge: Gauge) -> str:
    if gauge.integral is not None and gauge.name.endswith("_turned_away"):
        return "what found no room at a feeder"
    if gauge.is_formula:
        return "a formula's integral over the domain" + ("" if gauge.integral is None else " and over time")
    if gauge.point:
        return "the density at a point"
    if gauge.line is not None:
        return "what has crossed a line"
    return "what has passed or left" if gauge.counts_passage else "what is in a region"


def mass_listing(summary: Summary) -> Listing:
    rows = []
    for name, mass in summary["mass"].items():
        amounts = mass["initial"], mass["entered"] + mass["added"], mass["left"] + mass["removed"], mass["final"]
        rows.append([name, *(digits(one, 6) for one in amounts), digits(abs(mass["error"]), 2)])
    note = "In and out count both the boundaries and the sources."
    return Listing("Mass balance", ["Density", "Initial", "In", "Out", "Final", "Error"], rows, note)
