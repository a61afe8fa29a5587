"""Rossi, Koetz, Goatin and Goettlich (2020): conveyor belts."""

import itertools

import numpy as np
from documents import figure, picture, table

import nlmpi
from nlmpi.numerics.mobility import Mobility
from papers.comparison import Report, beside, outcome
from papers.runs import run

# L_f, the Roe step and the Lax-Friedrichs step.
TABLE_1 = {"atan": (16.42, 2.37e-4, 1.21e-4), "polynomial": (2.09, 1.63e-3, 9.50e-4)}
CASES = {"Roe": "rossi_roe", "Lax-Friedrichs": "rossi_lax_friedrichs"}
SPACINGS = 0.04, 0.02, 0.01, 0.005


def table_1(heaviside: str) -> list[float]:
    settings = {"parameters.polynomial": int(heaviside == "polynomial")}
    mobility = nlmpi.load("rossi_roe", settings).densities[0].transport[1].mobility
    lipschitz = Mobility(mobility, "rho").bounds(0, 2).rise
    steps = [nlmpi.load(case, settings | {"parameters.lipschitz": lipschitz}).time.dt for case in CASES.values()]
    return [lipschitz, *steps]


def belt(flux: str, heaviside: str, spacing: float = 0.01) -> nlmpi.Results:
    return run(CASES[flux], {"parameters.polynomial": int(heaviside == "polynomial"), "grid.spacing": spacing})


def outflow(results: nlmpi.Results, times: np.ndarray) -> np.ndarray:
    series = results.series
    return np.interp(times, series["time"], series["upstream"] / series["upstream"][0])


def report() -> Report:
    ours = {heaviside: table_1(heaviside) for heaviside in TABLE_1}
    runs = {pair: belt(*pair) for pair in itertools.product(CASES, TABLE_1)}
    times = np.linspace(0, 4, 401)
    grids = [runs["Roe", "atan"] if h == 0.01 else belt("Roe", "atan", h) for h in SPACINGS]
    gaps = [abs(outflow(a, times) - outflow(b, times)) for a, b in itertools.pairwise(grids)]

    drawn = figure(10, 5.5)
    (curves, peaks), maps = drawn.subplots(2, 2)
    for (flux, heaviside), results in runs.items():
        curves.plot(times, outflow(results, times), label=f"{flux}, {heaviside}")
        peaks.plot(results.series["time"], results.series["rho_max"])
    curves.set(xlabel="t (s)", ylabel="share still upstream")
    curves.legend()
    peaks.set(xlabel="t (s)", ylabel="peak density")
    for axes, flux in zip(maps, CASES):
        values = runs[flux, "polynomial"].read("rho", 3)
        image = axes.imshow(values, "Blues", clim=(0, 1.2), origin="lower", extent=(0, 1.2, 0, 0.6))
        axes.set(title=f"{flux}, polynomial, t = 1.5 s", xlabel="x (m)", ylabel="y (m)")
    drawn.colorbar(image, label="density")

    text = f"""## Rossi et al.: conveyor belts

Parts ride a belt into a diverter, and repel each other where they are packed. The cases are `rossi_roe` and
`rossi_lax_friedrichs`, one for each of the paper's two fluxes. The repulsion is switched on by a smoothed Heaviside
function H of the density, which is either an arctangent or a polynomial spline.

**Table 1** gives the Lipschitz constant L_f of ρH(ρ), and the time step that each flux's CFL condition then allows.
We compute L_f from the case's formula, and the steps from L_f.

{table(["Heaviside", "L_f", "Roe step", "Lax-Friedrichs step"], [[h, *map(beside, ours[h], TABLE_1[h])] for h in ours])}

**Fitted:** the paper does not give the strength ε of the repulsion. Its table implies that ε is twice the belt speed.
The printed Roe step also needs the belt speed divided by √2 in the CFL condition.

**Table 2 could not be checked.** It compares the model with the outflow measured on a test rig, and the paper gives
neither the measurements nor the rig's dimensions. We claim no agreement with that experiment. The pictures below
correspond to its Figures 3 to 5, on a belt of our own with the same number of parts, belt speed and diverter angle.

{picture(drawn, "rossi", "Outflow, peak density and two snapshots")}

Section 6.2 of the paper ranks the peak densities. The Roe flux gives higher peaks than Lax-Friedrichs. The arctangent
gives the higher peak with Roe, and the lower one with Lax-Friedrichs. Our peaks follow. The gap between the two Roe runs
is small, and a lighter load can reverse it.

{table(["Flux", "Heaviside", "Peak density"], [[*pair, f"{r.summary['peak']['density']:.3f}"] for pair, r in runs.items()])}

The outflow curve is the share of the parts that is still upstream. The next table shows its convergence for the Roe flux
with the arctangent. Each row compares the curve with that of a grid twice as fine.

{table(["Spacing", "L1 over 4 s", "Largest gap"], [[h, f"{4 * g.mean():.4f}", f"{g.max():.4f}"] for h, g in zip(SPACINGS, gaps)])}
"""
    return Report(
        text,
        [
            ("Table 1", outcome(list(ours.values()), list(TABLE_1.values())), "Fitted"),
            ("Table 2", "Not checked: the measurements were not available", ""),
        ],
    )
