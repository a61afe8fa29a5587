"""Run the standard tests and the measured corridors, and rewrite those sections of docs/crowd-validation.md."""

from crowds.layouts import corridor, steady_speed
from crowds.standards import STANDARDS
from documents import DOCS, replace_section, table
from papers.runs import run

# Runs of Forschungszentrum Juelich in a corridor of 1.8 m: people a second, people a square metre, metres a second.
FREE_CORRIDORS = {
    "uo-050-180-180": (1.250, 0.496, 1.339),
    "uo-070-180-180": (1.635, 0.673, 1.342),
    "uo-100-180-180": (2.468, 1.139, 1.201),
    "uo-180-180-180": (2.896, 1.683, 0.961),
}
QUEUED_CORRIDORS = {"uo-180-180-120": (2.403, 2.056, 0.655), "uo-180-180-070": (1.691, 3.057, 0.338)}


def standards() -> str:
    rows = []
    for standard in STANDARDS:
        figure, passes = standard.perform()
        rows.append([standard.name, standard.accepts, figure, "pass" if passes else "**fail**"])
    return table(["Test", "Criterion", "Result", "Verdict"], rows)


def speed_at(density: float, law: str) -> float:
    """Of an even crowd, in the middle of the corridor."""
    case = corridor(1.8, 0) | {"time": {"end": 3}, "gauge": {"passed": {"line": [[10, -1], [10, 3]]}}}
    people = {"count": 36 * density, "area": case["crowd"]["walkable"]}
    return run(case, {"crowd.law": law, "crowd.group.p": people}).series["passed"][-1] / 3 / 1.8 / density


def corridors() -> str:
    rows = []
    for name, (flow, density, speed) in (FREE_CORRIDORS | QUEUED_CORRIDORS).items():
        fed = steady_speed(run(corridor(1.8, flow), {}), flow) if name in FREE_CORRIDORS else None
        speeds = fed, *(speed_at(density, law) for law in ("hurried", "weidmann", "calm"))
        rows.append([name, density, speed, *(f"{one:.2f} ({one / speed - 1:+.0%})" if one else "" for one in speeds)])
    laws = ["`hurried`, same flow", "`hurried`", "`weidmann`", "`calm` (fitted)"]
    return table(["Run", "Density (people/m²)", "Measured speed", *laws], rows)


if __name__ == "__main__":
    for section in standards, corridors:
        print(text := section(), flush=True)
        replace_section(DOCS / "crowd-validation.md", section.__name__, text)
