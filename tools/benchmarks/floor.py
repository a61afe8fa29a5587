"""A real floor beside JuPedSim, by whole commands. Its plan is not ours, so $FLOOR_CASE names the case."""

import json
import os
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter

from documents import table
from launching import command

from benchmarks.hall import jupedsim_python

SPACINGS, ROUNDS = (0.25, 0.1), 2


def _ours(case: Path, spacing: float) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        command(0, case, "--set", f"grid.spacing={spacing}", cwd=Path(scratch))
        (summary,) = (json.loads(path.read_text(encoding="utf-8")) for path in Path(scratch).glob("*/summary.json"))
    return _ending(summary["evacuation_time"] or summary["time"], round(summary["remaining"]["inside"]))


def _peer(python: str, case: Path) -> str:
    printed = subprocess.check_output([python, Path(__file__).with_name("jupedsim_floor.py"), case], timeout=3600)
    return _ending(*map(float, printed.split()))


def _ending(time: float, left: float) -> str:
    return f"{left:.0f} left at {time:.0f}" if left else f"{time:.1f}"


def _timed(job: Callable[[], str]) -> tuple[float, str]:
    began = perf_counter()
    ending = job()
    return perf_counter() - began, ending


def floor() -> str | None:
    """None if there is no case. The first round fills nlmpi's cache, and the best one counts."""
    if not os.environ.get("FLOOR_CASE"):
        return None
    case = Path(os.environ["FLOOR_CASE"]).absolute()
    jobs = {f"nlmpi, spacing {spacing} m": partial(_ours, case, spacing) for spacing in SPACINGS}
    if python := jupedsim_python():
        jobs["JuPedSim"] = partial(_peer, python, case)
    rounds = [[_timed(job) for job in jobs.values()] for _ in range(ROUNDS)]
    best, rows = dict(zip(jobs, map(min, zip(*rounds)))), []
    for solver, (seconds, ending) in best.items():
        ratio = f" ({best['JuPedSim'][0] / seconds:.1f}x)" if python and solver != "JuPedSim" else ""
        rows.append([solver, f"{seconds:.1f}{ratio}", ending])
    return table(["Solver", "Seconds", "Evacuation time (s)"], rows)
