"""Default runs on a ring road, beside the NumPy script that a researcher would write for it."""

import tempfile
from time import perf_counter

import numpy as np
from documents import table

import nlmpi

LOOK_AHEAD = 0.1
ROAD = {
    "grid": {"x": [-1, 1]},
    "boundary": {"all": "periodic"},
    "nonlocal": {"A": {"kernel": f"{LOOK_AHEAD} - x", "support": [[0, LOOK_AHEAD]], "normalize": True}},
    "density": {"rho": {"initial": "0.5 + 0.01*sin(pi*x)", "transport": [{"velocity": ["1 - A"]}]}},
}
# By the number of cells, an end that takes some tens of thousands of steps.
ENDS = {200: 1000, 1000: 150, 6400: 15}
MOST_DIRECT_TAPS = 100
ROUNDS = 5


def script(cells: int, end: float) -> tuple[float, np.ndarray]:
    """The seconds and the last density of upwind steps, at 0.9 of the step that the maximum principle allows."""
    spacing = 2 / cells
    weights = LOOK_AHEAD - spacing * (np.arange(round(LOOK_AHEAD / spacing)) + 0.5)
    weights /= weights.sum()
    spectrum = np.fft.rfft(weights, cells).conj()
    rho = 0.5 + 0.01 * np.sin(np.pi * (spacing * (np.arange(cells) + 0.5) - 1))
    steps = round(end * 0.51 * (1 + weights[0]) / (0.9 * spacing))
    began = perf_counter()
    for _ in range(steps):
        if weights.size <= MOST_DIRECT_TAPS:
            ahead = np.correlate(np.concatenate([rho, rho[: weights.size]]), weights)
        else:
            ahead = np.fft.irfft(np.fft.rfft(rho) * spectrum, cells)
            ahead = np.append(ahead, ahead[0])
        flux = np.concatenate([rho[-1:], rho]) * (1 - ahead)
        rho = rho - end / steps / spacing * (flux[1:] - flux[:-1])
    return perf_counter() - began, rho


def default_run(cells: int, end: float) -> tuple[float, np.ndarray]:
    """The same of nlmpi, with its series and snapshots but without its set-up."""
    with tempfile.TemporaryDirectory() as folder:
        seconds = nlmpi.run(nlmpi.load(ROAD, {"grid.cells": [cells], "time.end": end}), folder)["seconds"]
        return seconds["stepping"] + seconds["output"], nlmpi.open_results(folder).read("rho")


def roads() -> str:
    rows = []
    for cells, end in ENDS.items():
        # The wave dies away in a long run, so the answers are compared after a short one.
        if abs(script(cells, 1)[1] - default_run(cells, 1)[1]).max() > 1e-5:
            raise AssertionError(f"on {cells} cells, nlmpi and the script give different densities")
        rounds = [(script(cells, end)[0], default_run(cells, end)[0]) for _ in range(ROUNDS)]
        theirs, ours = map(min, zip(*rounds))
        rows.append([f"{cells:,}", f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.1f}"])
    return table(["Cells", "NumPy, seconds", "nlmpi, seconds", "Ratio"], rows)
