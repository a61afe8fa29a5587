"""Beckers and Friedrich (2026): encryption and decryption."""

import math

import numpy as np
from documents import figure, picture, table

import nlmpi
from papers.comparison import Report, beside, largest_difference
from papers.runs import run_folder

SCHEMES = {"Lax-Friedrichs": {"scheme.flux": "lax-friedrichs"}, "upwind": {}, "upwind, order 2": {"scheme.order": 2}}
CELLS = 50, 100, 200, 400, 800, 1600
AREAS = {"discontinuous": 144, "smooth": 4}
# From a plain NumPy program written from the paper's formulas; the paper's own tables are pictures that we lack.
RECOMPUTED = {
    ("discontinuous", "Lax-Friedrichs"): (46.70, 34.46, 25.67, 18.78),
    ("discontinuous", "upwind"): (34.20, 25.91, 18.94, 13.36),
    ("smooth", "Lax-Friedrichs"): (0.3478, 0.1887, 0.1014, 0.05379),
    ("smooth", "upwind"): (0.1695, 0.09938, 0.05430, 0.02848),
    ("smooth", "upwind, order 2"): (0.01824, 0.004167, 0.0007725),
}


def round_trip(data: str, cells: int, scheme: dict) -> tuple[float, list[nlmpi.Results]]:
    """The L1 error, and the two runs. The second starts from the first one's last snapshot."""
    settings = {"grid.cells": [cells, cells], **scheme}
    there = run_folder(f"encryption_{data}", settings)
    back = run_folder(f"encryption_{data}", settings | {"parameters.direction": -1, "density.rho.initial.file": there})
    runs = [nlmpi.open_results(there), nlmpi.open_results(back)]
    return AREAS[data] * abs(runs[0].read("rho", 0) - runs[1].read("rho")).mean(), runs


def report() -> Report:
    errors, drawn = {}, figure(9, 5.6)
    panels = dict(zip(AREAS, drawn.subplots(2, 3)))
    for data, scheme in RECOMPUTED:
        trips = [round_trip(data, n, SCHEMES[scheme]) for n in CELLS[: 4 if "order" in scheme else None]]
        errors[data, scheme] = [error for error, _ in trips]
        if scheme == "upwind":
            (there, back), half = trips[-1][1], math.sqrt(AREAS[data]) / 2
            states = {"initial": there.read("rho", 0), "encrypted": there.read("rho"), "decrypted": back.read("rho")}
            scale = states["initial"].min(), states["initial"].max()
            for axes, (title, values) in zip(panels[data], states.items()):
                image = axes.imshow(values[::4, ::4], clim=scale, origin="lower", extent=(-half, half) * 2)
                axes.set_title(title)
            drawn.colorbar(image, ax=panels[data])

    rows = []
    for key, ours in errors.items():
        cells = [*map(beside, ours, RECOMPUTED[key]), *(f"{error:#.4g}" for error in ours[len(RECOMPUTED[key]) :])]
        rows.append([*key, *cells, *[""] * (len(CELLS) - len(cells)), f"{np.log2(ours[-2] / ours[-1]):.2f}"])
    pairs = [pair for key in errors for pair in zip(errors[key], RECOMPUTED[key])]

    text = f"""## Beckers and Friedrich: encryption and decryption

A nonlocal velocity stirs a density until the time T, which "encrypts" it. The reversed velocity then "decrypts" it. The exact
solution returns to the initial data, so the L1 distance from those data is the error of this round trip. The cases are
`encryption_smooth` and `encryption_discontinuous`, on N × N cells.

**The paper's error tables were not available to us.** Its text reports convergence rates near 0.5 for discontinuous data
and near 1 for smooth data, with the upwind flux more accurate than Lax-Friedrichs. In place of printed values, the number
after each slash comes from a separate NumPy program that we wrote from the paper's formulas. The two programs differ by at
most {largest_difference(*zip(*pairs)):.2%}. The last column is the convergence rate between the two finest grids.

{table(["Data", "Flux", *(f"N = {n}" for n in CELLS), "Last rate"], rows)}

For this equation, both the Godunov flux and the local Lax-Friedrichs flux with α = 1 reduce to the upwind flux.

**Misprints:** equations (4a) and (4b) should shift by half a cell only in the direction normal to the face. The smooth data
run to T = 0.3, although one caption says 0.75.

{picture(drawn, "encryption", f"Figures 1 and 3, upwind, N = {CELLS[-1]}")}
"""
    return Report(text, [("Error tables", "Not checked: the tables were not available", "")])
