"""The tables of a building's exits, doors and stairs, and of its storeys."""

from typing import Any

from nlmpi.case.spec import Case


def passage_table(case: Case, summary: dict[str, Any]) -> list[list[str]]:
    """A heading and a row for each gauge that has a width, or nothing if there is none."""
    if not case.rating or not case.rating.widths:
        return []
    amount, length, time = (case.units.get(unit, unit) for unit in ("amount", "length", "time"))
    rows = [["", f"width ({length})", f"capacity (/{time})", amount, f"flow (/{time})", f"last ({time})"]]
    for label, kind in case.rating.kinds.items():
        gauge = summary["gauges"][label]
        # The flow of less than one item says nothing.
        flow = gauge.get("flow") if gauge["value"] >= 1 else None
        sizes = _number(gauge.get("width"), ".2f"), _number(gauge.get("capacity"), ".2f")
        counts = _number(gauge["value"], ".1f"), _number(flow, ".2f"), _number(gauge.get("last"), ".1f")
        rows.append([f"{kind} {label}", *sizes, *counts])
    return rows


def storey_table(case: Case, summary: dict[str, Any]) -> list[list[str]]:
    """A heading and a row for each storey, or nothing if there is none."""
    rows = [
        [f"storey {label}", _number(storey["remaining"], ".1f"), _number(storey["clearing_time"], ".1f")]
        for label, storey in summary.get("storeys", {}).items()
    ]
    return rows and [["", "still there", f"clear at ({case.units.get('time', 'time')})"], *rows]


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value if abs(value) > 1e-6 else 0.0, form)
