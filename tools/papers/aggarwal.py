"""Aggarwal, Colombo and Goatin (2015): a corridor, and the Keyfitz-Kranzer system."""

import itertools

import numpy as np
from documents import figure, picture, table

from papers.comparison import Report, beside, outcome
from papers.runs import averaged, run

TABLE_31 = {0.05: 0.6565, 0.025: 0.5389, 0.0125: 0.3860, 0.00625: 0.2623}
RADII = 0.05, 0.0375, 0.025, 0.0125
TABLE_32 = {
    ("u1", 0.03): (0.2246, 0.2236, 0.2222, 0.2207),
    ("u1", 0.07): (0.3589, 0.3577, 0.3565, 0.3543),
    ("u1", 0.1): (0.4479, 0.4453, 0.4424, 0.4384),
    ("u2", 0.03): (0.2183, 0.2177, 0.2168, 0.2158),
    ("u2", 0.07): (0.3476, 0.3461, 0.3454, 0.3447),
    ("u2", 0.1): (0.4135, 0.4116, 0.4100, 0.4077),
}
PAPER_SPACING = 0.00125


def table_31(rows: int = len(TABLE_31)) -> list[float]:
    finals = [
        run("corridor", {"grid.spacing": 0.05 / 2**level, "time.end": 1}).read("rho") for level in range(rows + 1)
    ]
    return [20 * abs(coarse - averaged(fine, coarse.shape)).mean() for coarse, fine in itertools.pairwise(finals)]


def keyfitz_kranzer(radius: float, spacing: float) -> dict[tuple[str, float], np.ndarray]:
    flux = "lax-friedrichs" if radius else "lax-friedrichs-cell"
    results = run("keyfitz_kranzer", {"parameters.r": radius, "grid.spacing": spacing, "scheme.flux": flux})
    return {(name, time): results.read(name, round(100 * time)) for name, time in TABLE_32}


def distances(a: dict, b: dict) -> dict[tuple[str, float], float]:
    return {key: 2.2**2 * abs(a[key] - b[key]).mean() for key in a}


def report() -> Report:
    errors, corridor = table_31(), run("corridor", {})
    walking = figure(10, 4.2)
    for index, axes in enumerate(walking.subplots(3, 2, sharex=True, sharey=True).flat):
        image = axes.imshow(corridor.read("rho", index), "Blues", clim=(0, 1), origin="lower", extent=(0, 10, -1, 1))
        axes.set_title(f"t = {corridor.times[index]:g}")
    walking.colorbar(image, ax=walking.axes, label="density")

    local, found = keyfitz_kranzer(0, PAPER_SPACING), []
    for radius in RADII:
        narrowest = keyfitz_kranzer(radius, PAPER_SPACING)
        found.append(distances(narrowest, local))
    system = figure(10, 2.7)
    panels = itertools.product((("r = 0.0125", narrowest), ("local", local)), ("u1", "u2"))
    for axes, ((title, states), name) in zip(system.subplots(1, 4, sharey=True), panels):
        image = axes.imshow(states[name, 0.1][::4, ::4], "Blues", clim=(0, 2.5), origin="lower", extent=(-1.1, 1.1) * 2)
        axes.set(title=f"{name}, {title}", xlim=(-0.6, 0.6), ylim=(-0.6, 0.6))
    system.colorbar(image, ax=system.axes)
    rows = [[*key, *(beside(ours[key], p, 3) for ours, p in zip(found, printed))] for key, printed in TABLE_32.items()]

    text = f"""## Aggarwal et al.: a corridor, and Keyfitz-Kranzer

In the case `corridor`, two groups of people walk down a corridor and stop before its end. The paper's Lax-Friedrichs
coefficient α is dimensionless, so `scheme.viscosity` is α/λ, where λ = Δt/Δx.

**Table 3.1** gives the L1 distance at t = 1 between the solutions on one grid and on a grid twice as fine. We average the
finer solution onto the coarser grid.

{table(["Spacing", *TABLE_31], [["L1", *map(beside, errors, TABLE_31.values())]])}

{picture(walking, "corridor", "Figure 3.1: the corridor")}

The case `keyfitz_kranzer` is a system of two densities, coupled through their averages over a radius r.

**Table 3.2 does not reproduce.** It gives the L1 distance between the nonlocal solution and the local one, at the paper's
grid spacing of {PAPER_SPACING}. Our distance falls as the radius shrinks, while the printed one barely changes. The paper
does not give α for this test, and we took 1/3. We solve the local system with `radius = 0` and the classical
Lax-Friedrichs flux, `lax-friedrichs-cell`.

{table(["Density", "t", *(f"r = {radius}" for radius in RADII)], rows)}

{picture(system, "keyfitz-kranzer", "Figures 3.2 and 3.3 at t = 0.1")}
"""
    by_row = [[ours[key] for ours in found] for key in TABLE_32]
    return Report(
        text,
        [
            ("Table 3.1", outcome(errors, list(TABLE_31.values())), "As printed"),
            ("Table 3.2", outcome(by_row, list(TABLE_32.values())), "α is not given"),
        ],
    )
