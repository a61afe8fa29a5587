"""The closing lines on a production line: the mean rate of each outlet, and how each machine spent its time."""

from typing import Any

from nlmpi.case.spec import Case, Gauge

MOST_OUTLETS = 20


def outlet_lines(case: Case, summary: dict[str, Any]) -> list[str]:
    """The summary of an earlier release has neither, and gives no lines."""
    unit, lines = case.units.get("time", "unit of time"), []
    rates = {
        gauge.name: summary["gauges"][gauge.name].get("mean_rate") for gauge in case.gauges if is_outlet(case, gauge)
    }
    shown = [f"{label} {round(rate, 6) + 0:.4g}" for label, rate in rates.items() if rate is not None]
    if shown:
        more = f", and {len(shown) - MOST_OUTLETS} more in summary.json" * (len(shown) > MOST_OUTLETS)
        heading = f"mean rate over all {summary['time']:g} {unit}, in {case.units['amount']}/{unit}"
        lines.append(f"{heading}: {', '.join(shown[:MOST_OUTLETS])}{more}")
    for label, times in summary.get("machines", {}).items() if summary["time"] else ():
        parts = (f"{state} {time:.1f} {unit} ({time / summary['time']:.0%})" for state, time in times.items())
        lines.append(f"machine {label}: {', '.join(parts)}")
    return lines


def is_outlet(case: Case, gauge: Gauge) -> bool:
    return bool(gauge.sink or gauge.doorway or any(case.links[index].is_outlet for index in gauge.links))


def is_force(case: Case, gauge: Gauge) -> bool:
    """Whether it is the force on a diverter, in newtons."""
    diverter = f"diverter {gauge.name.removesuffix('_force')}"
    return gauge.total is not None and gauge.name.endswith("_force") and any(one.name == diverter for one in case.marks)
