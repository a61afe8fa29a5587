"""Blandin and Goatin (2016): traffic."""

import math

import numpy as np
from documents import figure, picture, table

import nlmpi
from papers.comparison import Report, beside, outcome
from papers.runs import run

SLOPES = {"constant": 0, "decreasing": -1, "increasing": 1}
ERRORS = {
    "constant": (3.013e-3, 1.709e-3, 1.044e-3, 6.344e-4, 3.632e-4),
    "decreasing": (3.315e-2, 1.590e-2, 7.650e-3, 3.696e-3, 1.547e-3),
    "increasing": (1.241e-1, 1.287e-1, 1.303e-1, 1.069e-1, 7.093e-2),
}
RATES = {
    "constant": (0.98021, 0.93000, 0.61590, 0.44360, 0.57113),
    "decreasing": (1.06427, 1.06119, 0.87964, 1.05856, 0.99995),
    "increasing": (-0.42189, -0.88509, -0.13054, 0.15360, 0.27699),
}
LOOKS = {"downstream": 1, "central": 0, "upstream": -1}
DATA = {
    "0.6 / 0.2, t = 0.5": ("traffic_supports", {}),
    "0.4 / 0.9, t = 0.2": ("traffic_supports", {"parameters.left": 0.4, "parameters.right": 0.9, "time.end": 0.2}),
    "oscillating, t = 0.5": ("traffic_oscillating", {}),
}


def whole_steps(case: str, settings: dict) -> nlmpi.Results:
    """The paper's runs take full steps, and so end a little late."""
    time = nlmpi.load(case, settings).time
    return run(case, settings | {"time.end": math.ceil(time.end / time.dt - 1e-9) * time.dt})


def table_1(kernel: str) -> tuple[list[float], list[float]]:
    """Errors against the finest grid, and rates from successive grids."""
    grids = [{"parameters.slope": SLOPES[kernel], "grid.spacing": 0.01 / 2**level} for level in range(7)]
    finals = [whole_steps("traffic_kernels", settings).read("rho") for settings in grids]

    def distance(coarse: np.ndarray, fine: np.ndarray) -> float:
        return 2 * abs(coarse.repeat(fine.size // coarse.size) - fine).mean()

    steps = list(map(distance, finals, finals[1:]))
    return [distance(final, finals[-1]) for final in finals[:5]], list(np.log2(np.divide(steps[:-1], steps[1:])))


def supports(datum: str, look: str) -> nlmpi.Results:
    case, settings = DATA[datum]
    return run(case, settings | {"parameters.look": LOOKS[look]})


def report() -> Report:
    ours = {kernel: table_1(kernel) for kernel in SLOPES}
    rows = [
        [
            0.01 / 2**n,
            *(
                text
                for k, (e, r) in ours.items()
                for text in (beside(e[n], ERRORS[k][n]), f"{r[n]:.5f} / {RATES[k][n]:.5f}")
            ),
        ]
        for n in range(5)
    ]
    drawn, extremes = figure(10, 5.5), []
    above, below = drawn.subplots(2, 3)
    for axes, datum in zip(above, DATA):
        extremes.append([datum])
        for look in LOOKS:
            results = supports(datum, look)
            axes.plot(results.x, results.read("rho"), label=look, linewidth=1, zorder=LOOKS[look])
            extremes[-1].append(f"{results.series['rho_tv'][-1]:#.4g}; {results.series['rho_max'][-1]:#.4g}")
        axes.set(title=datum, ylim=(0, 1.4), xlabel="x")
    for kernel, slope in SLOPES.items():
        results = run("traffic_kernels", {"parameters.slope": slope, "time.end": 1, "output.every": 0.5})
        below[0].plot(results.x, results.read("rho", 1), label=kernel, linewidth=1)
        below[1].plot(results.series["time"], results.series["rho_tv"])
    for eta in 0.1, 0.01, 0.001:
        results = run("traffic_limit", {"parameters.eta": eta})
        below[2].plot(results.x, results.read("rho"), label=f"η = {eta}", linewidth=1)
    below[0].set(title="three kernels, t = 0.5", xlabel="x")
    below[1].set(title="their total variation", xlabel="t")
    below[2].set(title="the limit, t = 1", xlabel="x", xlim=(-0.6, 0))
    for axes in above[0], below[0], below[2]:
        axes.legend()

    text = f"""## Blandin and Goatin: traffic

Drivers choose their speed from a weighted mean of the density over a distance η ahead. The weight w is the kernel, and it is
constant, linearly decreasing or linearly increasing. The case is `traffic_kernels`.

**Table 1** gives the L1 error against a run with Δx = 0.00015625, and the convergence rate from three successive grids.

{table(["Δx", *(f"{what}, {kernel}" for kernel in SLOPES for what in ("Error", "Rate"))], rows)}

**Fitted:**

- The final time is T = 0.5, as the table's caption says. The paper's text says 0.3.
- The kernel's discrete weights are not normalised to sum to 1.
- The Lax-Friedrichs viscosity is α = 1 + Δx·w(0), and the time step is Δt = 0.9·2Δx/(2α + Δx·w(0)).
- The last step is not shortened, so each run ends just after T. Ending exactly at T lowers the errors by up to 10%.

The paper also lets drivers look around them (a central kernel) or behind them (an upstream kernel). The cases
`traffic_supports` and `traffic_oscillating` do so with its sums (29) and (30), exactly as printed. Each cell below gives our
total variation, and then our maximum, at the final time. "0.6 / 0.2" means a jump from 0.6 on the left to 0.2 on the right.

{table(["Initial data", *LOOKS], extremes)}

{picture(drawn, "traffic", "Figures 1 to 4 and 6")}
"""
    errors = [errors for errors, _ in ours.values()]
    return Report(text, [("Table 1, errors", outcome(errors, list(ERRORS.values())), "Fitted")])
