"""The cost model against the clock, on two hosts whose link is capped. It needs root."""

import json
import math
from pathlib import Path

from documents import table
from hosts import Hosts, hosts
from launching import finish

from benchmarks.timing import WORKLOADS

TOOLS = Path(__file__).parents[1]
MEGABITS = 100, 400, 1600
METHODS, STEPS, ROUNDS = ("local-fft", "fft"), 12, 2


def links() -> str:
    rows = []
    with hosts(2) as two:
        for rate in MEGABITS:
            two.do("limit", f"{rate}mbit")
            *fixed, chosen = _timed(two, [([1, 2], method) for method in (*METHODS, "auto")])
            by_nodes = _timed(two, [([2, 2], "fft"), ([1, 4], "fft")])
            assert all(set(one["convolution_detail"].values()) == {"fft by nodes"} for one in by_nodes)
            rows.append([rate, *map(_beside, fixed), *chosen["convolution"].values(), *map(_beside, by_nodes)])
    methods = [f"`{method}`" for method in METHODS]
    return table(["Mbit/s", *methods, "`auto` takes", "`fft by nodes`, 2 x 2 tiles", "The same, 1 x 4"], rows)


def _timed(two: Hosts, ways: list[tuple[list[int], str]]) -> list[dict]:
    """For each way, of tiles and a method, the summary of its best round. All have the same number of tiles."""
    jobs = [
        (WORKLOADS["crowd"], {"solver.tiles": tiles, "solver.convolution": method}, STEPS) for tiles, method in ways
    ]
    words = "-m", "mpi4py", "-m", "benchmarks.timing", json.dumps([jobs * ROUNDS, False], default=str)
    printed = finish(two.start(math.prod(ways[0][0]) // 2, *words, cwd=TOOLS), timeout=600)
    found = [json.loads(line) for line in printed.splitlines() if line.startswith("{")]
    return [min(found[index :: len(jobs)], key=lambda one: one["ns"]) for index in range(len(jobs))]


def _beside(summary: dict) -> str:
    measured, predicted = (
        summary["ns"] * summary["cells"][0] * summary["cells"][1] / 1e6,
        1e3 * summary["predicted_step"],
    )
    return f"{measured:.3g}; {predicted:.3g} ({predicted / measured - 1:+.0%})"
