"""Beckers and Friedrich's finest round trips, and what order 5 needs to match their errors.

The upwind runs take up to half an hour on two cores. They are kept in runs/, and go on from there if stopped.
"""

import tempfile
from pathlib import Path

from documents import table
from launching import finish, start

import nlmpi
from nlmpi.output.distances import between
from nlmpi.output.results import Snapshot

KEPT = Path(__file__).parents[2] / "runs/round-trips"
DATA = "discontinuous", "smooth"
FINEST = 3200, 6400
FIFTH_ORDER_CELLS = 32, 48, 64, 80, 100, 128, 160, 200, 256, 320, 400, 512, 640, 800, 1024
SETTINGS = "solver.tolerance=1e-5", "output.series_steps=1000"


def round_trip(data: str, cells: int, folder: Path, *settings: str) -> tuple[float, float]:
    """The L1 error, and the seconds of stepping on two ranks."""
    there, back = folder / "there", folder / "back"
    for target, more in (there, []), (back, ["parameters.direction=-1", f"density.rho.initial.file={there}"]):
        words = f"grid.cells=[{cells},{cells}]", *SETTINGS, *settings, *more
        finish(start(2, "-m", "nlmpi", f"encryption_{data}", "-o", target, "--resume", "--set", *words), timeout=7200)
    first, last = Snapshot(there / "snapshots/000000.h5"), Snapshot(back / "snapshots/000001.h5")
    seconds = sum(nlmpi.open_results(run).summary["seconds"]["stepping"] for run in (there, back))
    return between(first, last)["rho"].l1, seconds


def upwind(data: str) -> list[float]:
    return [round_trip(data, cells, KEPT / f"{data}-{cells}")[0] for cells in FINEST]


def round_trips() -> str:
    rows = []
    for data in DATA:
        errors = upwind(data)
        for cells in FIFTH_ORDER_CELLS:
            with tempfile.TemporaryDirectory() as scratch:
                error, seconds = round_trip(data, cells, Path(scratch), "scheme.order=5", "time.cfl=0.9")
            if error <= errors[-1]:
                break
        rows.append([data, *(f"{one:#.4g}" for one in errors), cells, f"{error:#.4g}", f"{seconds:.2g}"])
    return table(
        ["Data", *(f"Upwind, N = {cells}" for cells in FINEST), "Order 5: N", "Its error", "Its seconds"], rows
    )
