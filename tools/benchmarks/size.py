"""Large grids: time and memory a cell, and how long a launch takes."""

import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

from documents import table
from launching import command

import nlmpi
from benchmarks.timing import WORKLOADS, measure
from nlmpi.output.distances import between, last_snapshot


def resized(name: str, cells: int, method: str) -> tuple[Path, dict[str, Any]]:
    """A square workload with more or fewer cells of the same size."""
    grid = nlmpi.load(WORKLOADS[name]).grid
    extent = [grid.low[0], grid.low[0] + cells * grid.spacing[0]]
    return WORKLOADS[name], {
        "grid.x": extent,
        "grid.y": extent,
        "grid.cells": [cells, cells],
        "solver.convolution": method,
    }


def bytes_a_cell(ranks: int, large: tuple, small: tuple, steps: int = 3) -> list[float]:
    """Each rank's peak memory, less that of a small run of the same kind, over the cells of the whole grid."""
    for job in small, large:
        measure(ranks, [(*job, 1)])  # Compiling takes memory too.
    base, full = measure(ranks, [(*small, 1), (*large, steps)], write=True)
    return [
        (peak - least) / (full["cells"][0] * full["cells"][1])
        for peak, least in zip(full["peak_bytes"], base["peak_bytes"])
    ]


def memory() -> str:
    runs = {
        f"`belt`, 4096², {m}": (resized("belt", 4096, m), resized("belt", 64, m))
        for m in ("direct", "local-fft", "fft")
    }
    for method in "direct", "local-fft":
        sizes = (resized("belt", cells, method) for cells in (2048, 64))
        runs[f"`belt`, 2048², {method}, order 5"] = tuple((path, more | {"scheme.order": 5}) for path, more in sizes)
    wide = [(WORKLOADS["encryption"], {"grid.cells": [n, n], "time.dt": 1e-4}) for n in (4096, 64)]
    runs["`encryption`, 4096², fft"] = tuple(wide)
    rows = [
        [name, f"{bytes_a_cell(1, *pair)[0]:.0f}", " + ".join(f"{b:.0f}" for b in bytes_a_cell(4, *pair))]
        for name, pair in runs.items()
    ]
    return table(["Case", "1 rank", "Each of 4 ranks"], rows)


def growth() -> str:
    rows = []
    for name, method in ("belt", "direct"), ("keyfitz_kranzer", "local-fft"), ("encryption", "fft"):
        tiny, *sizes = (resized(name, cells, method) for cells in (64, 1024, 3240))
        small, large = (s["ns"] for s in measure(1, [(*sizes[0], 100), (*sizes[1], 12)], 3))
        few, many = (bytes_a_cell(1, job, tiny)[0] for job in sizes)
        rows.append([f"`{name}`", method, f"{large / small:.2f}x", f"{many / few:.2f}x"])
    return table(["Workload", "Method", "Time", "Memory"], rows)


def launches() -> str:
    with tempfile.TemporaryDirectory() as scratch:

        def timed(ranks: int, *words: str) -> str:
            began = perf_counter()
            command(ranks, *words, cwd=Path(scratch), NLMPI_CACHE=f"{scratch}/cache")
            return f"{perf_counter() - began:.1f}"

        rows = [
            ["The bare command on 2 ranks, with an empty cache", timed(2)],
            ["The same on 64 ranks, warm", timed(64, "-o", "many")],
        ]
        rows.append(
            [
                "A whole warm run of one step on 2 ranks",
                timed(2, "-o", "one", "--set", "time.end=0.001", "output.picture=false"),
            ]
        )
        gap = between(*(last_snapshot(Path(scratch, run)) for run in ("conveyor", "many")))["rho"].max
    return f"{table(['Launch', 'Seconds'], rows)}\n\nThe densities from 2 and from 64 ranks differ by {gap:g}."


def first_runs() -> str:
    """Whole commands on one rank, with an empty cache and then with the cache that this has filled."""

    def cold_and_warm(case: str) -> list[float]:
        seconds = []
        with tempfile.TemporaryDirectory() as scratch:
            for _ in range(2):
                began = perf_counter()
                words = case, "--overwrite", "--set", "output.picture=false"
                command(0, *words, cwd=Path(scratch), NLMPI_CACHE=f"{scratch}/cache")
                seconds.append(perf_counter() - began)
        return seconds

    rows = []
    for case in "traffic_kernels", "conveyor", "room":
        cold, warm = map(min, zip(*(cold_and_warm(case) for _ in range(3))))
        rows.append([f"`{case}`", f"{cold:.1f}", f"{warm:.1f}"])
    return table(["Case", "First run (s)", "Later runs (s)"], rows)
