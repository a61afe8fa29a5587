"""What a sweep costs beyond its steps, and how large a report is."""

import json
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
from documents import table
from launching import command

from benchmarks.timing import WORKLOADS

EXAMPLE = Path(__file__).parents[2] / "examples/door.toml"
CASES = 100


def _sweep(ranks: int, spacing: float) -> tuple[float, float]:
    """The seconds of the whole command, and of all its cases' stepping."""
    widths = ",".join(f"{width:.2f}" for width in np.linspace(2, 3.98, CASES))
    case = EXAMPLE, "--set", f"grid.spacing={spacing}"
    with tempfile.TemporaryDirectory() as scratch:
        command(1, *case, "-o", Path(scratch, "warm"))
        began, wanted = perf_counter(), ("--vary", f"parameters.width={widths}", "--measure", "evacuation_time")
        command(ranks, "sweep", *case, *wanted, "-o", Path(scratch, "sweep"))
        seconds, summaries = perf_counter() - began, Path(scratch).glob("sweep/runs/*/summary.json")
        return seconds, sum(json.loads(path.read_text(encoding="utf-8"))["seconds"]["stepping"] for path in summaries)


def sweeps() -> str:
    rows = []
    for spacing in 0.2, 0.125:
        (seconds, stepping), (on_two, _) = _sweep(1, spacing), _sweep(2, spacing)
        each = (f"{part / CASES:.2f}" for part in (stepping, seconds - stepping))
        rows.append([spacing, *each, f"{seconds / stepping:.2f}x", f"{seconds / on_two:.2f}x"])
    return table(["Spacing (m)", "Stepping (s a case)", "The rest", "All over stepping", "Gain on two ranks"], rows)


def report() -> str:
    """Of data that vary from cell to cell, which pictures compress worst."""
    speckled = "density.rho.initial=0.5 + 0.4*sin(3e6*x*y)"
    settings = (
        "grid.cells=[3200,3200]",
        "time.dt=1e-5",
        "time.end=32e-5",
        "output.every=1e-5",
        "nonlocal.A.radius=0.005",
    )
    with tempfile.TemporaryDirectory() as scratch:
        command(2, WORKLOADS["belt"], "-o", scratch, "--set", speckled, *settings)
        command(1, "report", scratch)
        size, snapshots = Path(scratch, "report.html").stat().st_size, len(list(Path(scratch).glob("snapshots/*.h5")))
    return f"The report of a run on 3200² cells, with {snapshots} snapshots of speckled data, has {size / 1e6:.1f} MB."
