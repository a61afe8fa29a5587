"""The cost model against the clock, on two hosts whose link is capped. It needs root."""

import json
from pathlib import Path

from documents import table
from hosts import hosts
from launching import finish

from benchmarks.timing import WORKLOADS

TOOLS = Path(__file__).parents[1]
MEGABITS = 100, 400, 1600
METHODS, STEPS, ROUNDS = ("local-fft", "fft"), 12, 2
CASE = WORKLOADS["crowd"], {"solver.tiles": [1, 2]}


def links() -> str:
    jobs = [(CASE[0], CASE[1] | {"solver.convolution": method}, STEPS) for method in (*METHODS, "auto")]
    request, rows = json.dumps([jobs * ROUNDS, False], default=str), []
    with hosts(2) as two:
        for rate in MEGABITS:
            two.do("limit", f"{rate}mbit")
            printed = finish(two.start(1, "-m", "mpi4py", "-m", "benchmarks.timing", request, cwd=TOOLS), timeout=600)
            found = [json.loads(line) for line in printed.splitlines() if line.startswith("{")]
            *fixed, chosen = (min(found[index :: len(jobs)], key=lambda one: one["ns"]) for index in range(len(jobs)))
            rows.append([rate, *map(_beside, fixed), *chosen["convolution"].values()])
    return table(["Mbit/s", *(f"`{method}`" for method in METHODS), "`auto` takes"], rows)


def _beside(summary: dict) -> str:
    measured, predicted = (
        summary["ns"] * summary["cells"][0] * summary["cells"][1] / 1e6,
        1e3 * summary["predicted_step"],
    )
    return f"{measured:.3g}; {predicted:.3g} ({predicted / measured - 1:+.0%})"
