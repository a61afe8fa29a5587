"""The figures that an engineer asks of a run: the mass balance, peaks, flows and clearing times."""

import math
from typing import Any, NamedTuple

from nlmpi.case.grid import Grid
from nlmpi.case.links import LINK_STATES
from nlmpi.case.spec import Case
from nlmpi.recording.passages import Passages, items_departed
from nlmpi.recording.readings import Reading, Readings
from nlmpi.recording.rows import SeriesRows
from nlmpi.recording.supply import have_all_arrived
from nlmpi.schemes.equation import Equation
from nlmpi.stepping.extremes import Peak, PeakRecord

LEFT_PERCENTS = 50, 90, 99
# A continuum never quite runs out, so a place counts as empty with less than this of an item.
LAST_ITEM = 0.5


class Outcome(NamedTuple):
    """What all ranks together know at the end of a run."""

    reading: Reading
    initial_mass: list[float]
    peaks: list[Peak]
    jam: Peak | None
    densest: Peak
    passages: Passages
    variables: dict[str, float]
    highest_totals: dict[str, float]

    @classmethod
    def gathered(cls, readings: Readings, rows: SeriesRows, extremes: PeakRecord, passages: Passages) -> "Outcome":
        """Collective: ask each part."""
        reading = readings.take()
        passages.act()
        peaks, jam = extremes.highest_peaks(), extremes.first_jam()
        return cls(reading, rows.initial_mass, peaks, jam, extremes.densest(), passages, rows.variables(), rows.highest)


def describe_outcome(equation: Equation, time: float, outcome: Outcome) -> dict[str, Any]:
    """The part of the summary that holds the answers."""
    case = equation.case
    reading, departures = outcome.reading, outcome.passages.departures
    mass = {name: _mass_balance(outcome, k) for k, name in enumerate(case.own_names)}
    densities = list(zip(case.densities, reading.statistics))
    waiting = sum(one.mass / density.item_mass for density, one in densities if density.queue)
    supplied = waiting + sum(
        (balance["initial"] + balance["entered"] + balance["added"]) / density.item_mass
        for density, balance in zip(case.densities, mass.values())
    )
    departed = float(items_departed(case, reading.accounts))
    remaining = supplied - departed
    is_complete = have_all_arrived(equation, time)
    is_empty = "amount" in case.units and is_complete and remaining < LAST_ITEM
    peaks = [_describe_peak(case.grid, peak) for peak in outcome.peaks]
    return {
        "evacuation_time": departures.at(supplied - LAST_ITEM) if is_empty else None,
        "remaining": {
            "inside": remaining - waiting,
            "waiting": waiting,
            "more_to_come": not is_complete,
            "densest": _describe_peak(case.grid, outcome.densest),
        },
        "mass": mass,
        "peak": peaks[-1],
        "peaks": dict(zip(case.own_names, peaks)),
        "jam": outcome.jam and _describe_peak(case.grid, outcome.jam),
        "throughput": departures.mean_flow(departed),
        "time_left": {str(percent): departures.at(supplied * percent / 100) for percent in LEFT_PERCENTS},
        "gauges": {gauge.name: _describe_gauge(case, outcome, index, time) for index, gauge in enumerate(case.gauges)},
        "machines": _describe_machines(case, reading),
        "storeys": _describe_storeys(case, outcome, is_empty),
        "variables": {label: value if math.isfinite(value) else None for label, value in outcome.variables.items()},
    }


def _mass_balance(outcome: Outcome, k: int) -> dict[str, float]:
    initial, final = outcome.initial_mass[k], outcome.reading.statistics[k].mass
    entered, left = abs(outcome.reading.accounts.sides[k]).tolist()
    added, removed = abs(outcome.reading.accounts.sources[k]).tolist()
    return {
        "initial": initial,
        "entered": entered,
        "left": left,
        "added": added,
        "removed": removed,
        "final": final,
        "error": final - math.fsum([initial, entered, -left, added, -removed]),
    }


def _describe_gauge(case: Case, outcome: Outcome, index: int, time: float) -> dict[str, float | None]:
    gauge, value = case.gauges[index], outcome.reading.gauges[index]
    described: dict[str, float | None] = {"value": value}
    if gauge.total is not None:
        described["highest"] = max(value, outcome.highest_totals[gauge.name])
    if gauge.counts_passage:
        described["flow"] = outcome.passages.gauge_flow(index, value)
        described["mean_rate"] = value / time if time else None
    if case.rating and gauge.name in case.rating.widths:
        described |= {"width": case.rating.widths[gauge.name], "capacity": case.rating.capacities[gauge.name]}
        described["last"] = outcome.passages.time_of_count(index, value - LAST_ITEM)
    return described


def _describe_machines(case: Case, reading: Reading) -> dict[str, dict[str, float]]:
    """For each link that gauges time, how long it has been in each state."""
    machines: dict[str, dict[str, float]] = {}
    for gauge, value in zip(case.gauges, reading.gauges):
        if gauge.timed:
            link, state = gauge.timed
            machines.setdefault(case.links[link].name, {})[LINK_STATES[state]] = value
    return machines


def _describe_storeys(case: Case, outcome: Outcome, is_empty: bool) -> dict[str, dict[str, float | None]]:
    """Others may still come through a storey, so it is clear for good only once the whole building is."""
    counts, described = outcome.reading.gauges, {}
    leaving = {gauge.leaving: index for index, gauge in enumerate(case.gauges)}
    for gauge, remaining in zip(case.gauges, counts):
        if gauge.on and gauge.on in leaving:
            last = counts[leaving[gauge.on]] + remaining - LAST_ITEM
            time = outcome.passages.time_of_count(leaving[gauge.on], last) if last > 0 else 0.0
            described[gauge.on.name] = {"remaining": remaining, "clearing_time": time if is_empty else None}
    return described


def _describe_peak(grid: Grid, peak: Peak) -> dict[str, float | str]:
    return {"density": peak.value, "time": peak.time, **grid.place(peak.i, peak.j)}
