"""A run's header, progress and closing line."""

import math
from pathlib import Path
from time import monotonic
from typing import Any

from nlmpi.case.spec import Case, Rating
from nlmpi.parallel.team import library_version
from nlmpi.report.outlets import outlet_lines
from nlmpi.report.passages import passage_table, storey_table
from nlmpi.report.streams import reaches_a_terminal, say, warn
from nlmpi.simulation.listener import Listener

BAR_SECONDS, FIRST_LINE_SECONDS, LONGEST_LINE_SECONDS = 0.1, 5.0, 600.0
MOST_COUNTS = 20


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds:.2f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def size(count: float) -> str:
    """A number of bytes in the unit that suits it."""
    power = min(max((int(count).bit_length() - 1) // 10, 0), 4)
    return f"{count / 1024**power:.4g} {['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}"


def table(rows: list[list[str]]) -> str:
    """Rows as lines with aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows)


def plan_rows(case: Case, plan: dict[str, Any]) -> list[list[str]]:
    """The label and text of each line that describes a plan."""
    busy, spacing = plan["tiles"][0] * plan["tiles"][1], case.grid.spacing[: case.grid.dimensions]
    reason = ", as more would be no quicker" * case.solver.spares_ranks
    idle = f" ({plan['ranks'] - busy} idle{reason})" * (busy < plan["ranks"])
    network = f"{plan['nodes']} nodes; {described_network(**plan['network'])}"
    chosen = " (chosen by cost)" * (case.solver.convolution == "auto")
    methods = ", ".join(f"{term}: {method}" for term, method in plan["convolution_detail"].items())
    step = f"dt = {case.time.dt:.4g}" if case.time.dt else f"cfl = {case.time.cfl:g}"
    return [
        ["grid", f"{' x '.join(map(str, plan['cells']))} cells of {' x '.join(f'{h:.4g}' for h in spacing)}"],
        ["scheme", f"{case.scheme.flux}, order {case.scheme.order}, {step}, to t = {case.time.end:g}"],
        *([["flux", f"F = {case.scheme.flux_formula}"]] if case.scheme.flux_formula is not None else []),
        ["tiles", f"{plan['tiles'][0]} x {plan['tiles'][1]} on {plan['ranks']} rank{'s' * (plan['ranks'] > 1)}{idle}"],
        [
            "halo",
            ", ".join(f"{cells} {side}" for cells, side in zip(plan["halo"], ("left", "right", "below", "above"))),
        ],
        *([["network", network]] if plan["nodes"] > 1 else []),
        ["convolution", methods + chosen if methods else "none"],
        *(
            [["law", f"{case.rating.law}, capacity {_flow(case, case.rating.capacity, 'length')}"]]
            if case.rating
            else []
        ),
    ]


def described_network(latency: float, bandwidth: float) -> str:
    """A network's figures, written as the keys that would set them."""
    return f"solver.latency = {latency:.2g}, solver.bandwidth = {bandwidth:.3g}"


def passage_rows(case: Case) -> list[list[str]]:
    """A label and a text for each exit, door and stair, for the other links together, and for each closed gap."""
    if not case.rating:
        return []
    rows = [[f"{kind} {name}", rated(case, name)] for name, kind in case.rating.kinds.items()]
    named = {index for gauge in case.gauges for index in gauge.links}
    if others := sum(link.is_slit and index not in named for index, link in enumerate(case.links)):
        rows.append(["narrow passages", f"{others} more, which each pass their own capacity"])
    unit, least = case.units.get("length", ""), case.rating.narrowest
    return rows + [
        ["closed gap", f"{width:.3g} {unit} wide, at {case.grid.describe_point((x, y))}; people need {least:.3g}"]
        for x, y, width in case.rating.closed_gaps.tolist()
    ]


def rated(case: Case, gauge: str) -> str:
    """A gauge's width and capacity, if it has them."""
    if not case.rating or gauge not in case.rating.widths:
        return ""
    width = case.rating.widths[gauge]
    return f"{width:.3g} {case.units.get('length', '')} wide, {_flow(case, case.rating.capacities[gauge])}"


def _flow(case: Case, value: float, *more_units: str) -> str:
    units = (case.units.get(unit, unit) for unit in ("amount", *more_units, "time"))
    return f"{value:.3g} {'/'.join(units)}"


def law_line(case: Case, rating: Rating) -> str:
    """What a reader must know before trusting an evacuation time."""
    return f"assumes the speed law {rating.law}, with a capacity of {_flow(case, rating.capacity, 'length')}"


def closing_line(summary: dict[str, Any]) -> str:
    """How the run ended, how fast it was, and its mass balance."""
    parts = ("initial", "entered", "added", "left", "removed", "final", "error")
    initial, entered, added, left, removed, final, error = (sum(m[p] for m in summary["mass"].values()) for p in parts)
    return (
        f"{summary['status']} at t = {summary['time']:g} after {summary['steps']} steps in "
        f"{duration(summary['seconds']['total'])}, {summary['cells_per_second']:.3g} cells a second; mass {initial:.6g}"
        f" + {entered + added:.6g} in - {left + removed:.6g} out = {final:.6g}, balance error {abs(error):.1e}"
    )


def outcome_lines(case: Case, summary: dict[str, Any]) -> list[str]:
    """What an engineer asks of a case that counts items: how many passed, how fast, and where they jammed."""
    if "amount" not in case.units:
        return []
    time, lines = case.units.get("time", "unit of time"), []
    totals = [gauge.name for gauge in case.gauges if gauge.total is not None]
    counted = [
        gauge.name
        for gauge in case.gauges
        if gauge.point is None and not (gauge.on or gauge.leaving or gauge.timed or gauge.name in totals)
    ]
    if case.rating:
        lines.append(_evacuation_line(case, summary))
    if summary["throughput"]:
        meaning = "while the middle 80% of those that have left did so"
        lines.append(f"throughput {summary['throughput']:.4g} {case.units['amount']}/{time}, {meaning}")
    if counted:
        counts = (f"{name} {_count(summary['gauges'][name]['value'])}" for name in counted[:MOST_COUNTS])
        more = f", and {len(counted) - MOST_COUNTS} more in summary.json" * (len(counted) > MOST_COUNTS)
        lines.append(f"{case.units['amount']}: {', '.join(counts)}{more}")
    if not case.rating:
        lines += outlet_lines(case, summary)
    for name in totals[:MOST_COUNTS]:
        gauge = summary["gauges"][name]
        lines.append(f"{name}: at most {gauge['highest']:.4g}, and {gauge['value']:.4g} at the end")
    if case.output.jam_density:
        jam, peak = summary["jam"], summary["peak"]
        first = f"first jam {_when_and_where(case, jam)}" if jam else "no jam"
        means = f" (means over {mean_window(case)})" if case.output.mean_over else ""
        lines.append(f"{first}; highest density {peak['density']:.3g} {_when_and_where(case, peak)}{means}")
    return lines


def outcome_tables(case: Case, summary: dict[str, Any]) -> list[list[list[str]]]:
    """Those of a building's exits, doors and stairs, and of its storeys."""
    return [rows for rows in (passage_table(case, summary), storey_table(case, summary)) if rows]


def _evacuation_line(case: Case, summary: dict[str, Any]) -> str:
    if summary["evacuation_time"] is not None:
        return f"evacuated in {summary['evacuation_time']:.4g} {case.units.get('time', '')}"
    left, parts = summary["remaining"], []
    if left["inside"] >= 0.05:
        densest = left["densest"]
        place = _where(case, densest)
        parts.append(f"{_count(left['inside'])} still inside, densest ({densest['density']:.2g}) at {place}")
    parts += [f"{_count(left['waiting'])} waiting to enter"] * (left["waiting"] >= 0.05)
    parts += ["more are still to arrive"] * left["more_to_come"]
    return f"not evacuated: {'; '.join(parts)}" if parts else "nobody was inside"


def _count(items: float) -> str:
    return f"{round(items, 1) + 0:g}"


def _when_and_where(case: Case, peak: dict[str, float]) -> str:
    return f"at t = {peak['time']:.4g}, {_where(case, peak)}"


def _where(case: Case, peak: dict[str, Any]) -> str:
    return case.grid.describe_place(peak)


def mean_window(case: Case) -> str:
    """What `output.mean_over` takes means over, such as "1 x 1 m"."""
    sides = " x ".join([f"{case.output.mean_over:g}"] * case.grid.dimensions)
    return f"{sides} {case.units.get('length', '')}".strip()


class Console(Listener):
    """A bar on a terminal; in a log, lines at growing intervals."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case = case
        self.folder = folder
        self.bar: Any = None
        self.next_report = math.inf

    def warn(self, message: str) -> None:
        warn(message)

    def start(self, description: dict[str, Any], time: float, resumed: bool) -> None:
        rows = [
            *plan_rows(self.case, description),
            ["MPI", f"{library_version()}, HDF5 by {description['hdf5_writer']}"],
        ]
        rows.append(["output", f"{self.folder}" + f", resumed at t = {time:g}" * resumed])
        say(f"nlmpi: {self.case.title}\n" + table([["", *row] for row in rows]))
        self.began = monotonic()
        self.first_time = time
        self.next_report = self.began + FIRST_LINE_SECONDS
        if reaches_a_terminal():
            from rich import console, progress

            columns = progress.BarColumn(), progress.TextColumn("{task.description}", markup=False)
            terminal = console.Console(force_terminal=True)
            self.bar = progress.Progress(*columns, console=terminal, auto_refresh=False, transient=True)
            self.task = self.bar.add_task("", total=self.case.time.end)
            self.bar.start()
            self.next_report = self.began

    def wants_progress(self) -> bool:
        return monotonic() >= self.next_report

    def show_progress(self, time: float, step: int) -> None:
        if time <= self.first_time:
            return
        now = monotonic()
        elapsed, end = now - self.began, self.case.time.end
        left = duration(elapsed * (end - time) / (time - self.first_time))
        text = f"{time / end:4.0%}  t = {time:.5g}  step {step}  {left} left"
        if self.bar:
            self.bar.update(self.task, completed=time, description=text, refresh=True)
        else:
            say(text)
        self.next_report = now + (
            BAR_SECONDS if self.bar else min(max(FIRST_LINE_SECONDS, elapsed / 4), LONGEST_LINE_SECONDS)
        )

    def close(self) -> None:
        if self.bar:
            self.bar.stop()
