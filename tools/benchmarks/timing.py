"""Time and memory of nlmpi runs. Each batch of jobs is one launch, and takes its jobs in turn several times."""

import json
import math
import resource
import sys
import tempfile
import warnings
from pathlib import Path
from time import perf_counter
from typing import Any

from launching import finish, start

import nlmpi
from nlmpi.output.folder import Folder
from nlmpi.parallel.team import Team
from nlmpi.simulation.callback import Callback, State
from nlmpi.simulation.run import Options, run_case

WORKLOADS = {path.stem: path for path in sorted(Path(__file__).parent.glob("workloads/*.toml"))}
WARM_UP_STEPS = 3

# A case, its overrides, and the number of steps to time.
Job = tuple[Any, dict[str, Any], int]


def measure(ranks: int, jobs: list[Job], rounds: int = 1, write: bool = False) -> list[dict[str, Any]]:
    """For each job its summary, with `ns` a cell and step (the best round) and each rank's `peak_bytes` so far."""
    request = json.dumps([jobs * rounds, write], default=str)
    process = start(ranks, "-m", "mpi4py", "-m", "benchmarks.timing", request, cwd=Path(__file__).parents[1])
    found = [json.loads(line) for line in finish(process, timeout=3000).splitlines() if line.startswith("{")]
    return [min(found[index :: len(jobs)], key=lambda summary: summary["ns"]) for index in range(len(jobs))]


def _time(source: Any, overrides: dict[str, Any], steps: int, write: bool) -> None:
    team, times = Team(), {}

    def note_time(state: State) -> None:
        times[state.step] = perf_counter()

    # It is called as seldom as can be, but after the warm-up and after the last timed step.
    callback = Callback(note_time, steps=math.gcd(WARM_UP_STEPS, steps))
    # The last step, which writes a snapshot, is not timed.
    end = (WARM_UP_STEPS + steps + 1) * nlmpi.load(source, overrides).time.dt
    case = nlmpi.load(source, overrides | {"time.end": end, "solver.ranks": "all"})
    with tempfile.TemporaryDirectory() as scratch:
        folder = Folder(team.share(lambda: scratch)) if write else None
        summary = run_case(team, case, Options(folder, callback=callback))
    peaks = team.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
    if team.is_root:
        ns = (times[WARM_UP_STEPS + steps] - times[WARM_UP_STEPS]) / steps / case.grid.box.size * 1e9
        print(json.dumps(summary | {"ns": ns, "peak_bytes": peaks}), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    requested, writing = json.loads(sys.argv[1])
    for job in requested:
        _time(*job, writing)
