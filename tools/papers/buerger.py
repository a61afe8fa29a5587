"""Buerger, Contreras and Villada (2023): sedimentation."""

import numpy as np
from documents import figure, picture, table

from papers.comparison import Report, beside, outcome
from papers.runs import averaged, run

FLUXES = {"LxF": {"scheme.flux": "lax-friedrichs", "scheme.viscosity": 0.5}, "HW": {}}
ORDERS = {"first order": {"scheme.order": 1, "nonlocal.V.quadrature": "midpoint"}, "second order": {}}
CELLS = 100, 200, 400, 800, 1600
TABLE_1 = {
    ("LxF", 2): (1.71e-1, 1.11e-1, 4.64e-2, 2.02e-2, 9.58e-3),
    ("HW", 2): (1.02e-1, 5.42e-2, 2.74e-2, 1.39e-2, 6.84e-3),
    ("LxF", 8): (6.34e-1, 5.96e-1, 4.89e-1, 2.86e-1, 1.11e-1),
    ("HW", 8): (5.28e-1, 5.80e-1, 3.69e-1, 1.19e-1, 4.18e-2),
}
TABLE_2 = {"first order": (8.71e-3, 4.60e-3, 2.38e-3, 1.21e-3), "second order": (3.20e-4, 8.63e-5, 2.24e-5, 5.53e-6)}


def printed_error(values: np.ndarray, reference: np.ndarray) -> float:
    return 2 * abs(values - averaged(reference, values.shape)).mean()


def table_1(end: int = 8, rows: int = len(CELLS)) -> dict[tuple[str, int], list[float]]:
    reference = run("sedimentation_1", {"grid.cells": [12800], "time.end": end, **FLUXES["LxF"]})
    errors = {}
    for flux, settings in FLUXES.items():
        runs = [run("sedimentation_1", {"grid.cells": [cells], "time.end": end, **settings}) for cells in CELLS[:rows]]
        for time in {2, end}:
            errors[flux, time] = [
                printed_error(r.read("rho", time // 2), reference.read("rho", time // 2)) for r in runs
            ]
    return errors


def table_2() -> dict[str, list[float]]:
    def final(cells: int, order: str) -> np.ndarray:
        return run("sedimentation_4", {"grid.cells": [cells], **ORDERS[order]}).read("rho")

    reference = final(6400, "second order")
    return {order: [printed_error(final(cells, order), reference) for cells in CELLS[:4]] for order in ORDERS}


def report() -> Report:
    first, second = table_1(), table_2()
    panels = {
        "example 1, t = 8": {flux: ("sedimentation_1", settings) for flux, settings in FLUXES.items()},
        **{
            f"example 2, t = {end}": {
                f"ω{n}": ("sedimentation_2", {"parameters.omega": n, "time.end": end}) for n in (1, 2, 3, 4)
            }
            for end in (10, 100)
        },
        **{
            f"example 3, η = {eta}, t = 7": {
                f"ω{n}": ("sedimentation_3", {"parameters.omega": n, "parameters.eta": eta, "time.end": 7})
                for n in (1, 2, 3)
            }
            for eta in (0.1, 0.025)
        },
        "example 4, t = 0.1": {order: ("sedimentation_4", settings) for order, settings in ORDERS.items()},
    }
    drawn = figure(10, 5.5)
    for axes, (title, curves) in zip(drawn.subplots(2, 3).flat, panels.items()):
        for name, (case, settings) in curves.items():
            results = run(case, settings)
            axes.plot(results.x, results.read("rho"), label=name, linewidth=1)
        axes.set(title=title, xlabel="x")
        axes.legend()

    def rows(ours: dict, printed: dict) -> list[list[object]]:
        return [
            [m, *(beside(ours[key][n], printed[key][n]) for key in printed)]
            for n, m in enumerate(CELLS[: min(map(len, printed.values()))])
        ]

    text = f"""## Bürger et al.: sedimentation

Particles settle at a speed V that is averaged over a distance η. The paper's four examples are the cases `sedimentation_1`
to `sedimentation_4`, and M is the number of cells.

**Table 1** gives the errors of the Lax-Friedrichs (LxF) and Hilliges-Weidlich (HW) fluxes in example 1, at two times T.
The reference solution is LxF with M = 12,800.

{table(["M", *(f"{flux}, T = {time}" for flux, time in TABLE_1)], rows(first, TABLE_1))}

**Table 2** gives the errors of the HW scheme at first and second order in example 4, which has smooth data. The reference
solution is of second order, with M = 6,400.

{table(["M", *TABLE_2], rows(second, TABLE_2))}

**Fitted:**

- Both tables print twice the L1 distance to the reference, averaged onto the coarse grid. We do not know the reason for the
  factor of two, and we apply it here too.
- The time step is Δt = 0.4Δx.
- Table 1 needs η = 0.1, where the paper's text says 0.05, and a Lax-Friedrichs viscosity of α = 0.5.
- Table 2 needs θ = 2 in the minmod limiter, initial values taken at the cell centres, and three-point Gauss-Lobatto quadrature.

**Misprints:** the convergence rate 0.89 in Table 1 should be 0.09. The offset k - j + 1/2 in section 5 should be k - j - 1/2.

The one-sided kernels ω3 and ω4 cover no cell when they are placed at the end x = 1. We set V = 0 there.

{picture(drawn, "sedimentation", "Figures 1, 3, 4 and 5")}
"""
    return Report(
        text,
        [
            ("Table 1", outcome([first[key] for key in TABLE_1], list(TABLE_1.values())), "Fitted"),
            ("Table 2", outcome(list(second.values()), list(TABLE_2.values())), "Fitted"),
        ],
    )
