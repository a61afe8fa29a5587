"""Fifth order against spectral and exact solutions, and what it must keep at shocks and walls."""

import csv
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import METHODS, assert_close, finals, on_ranks, run, run_folder, write_case
from pytest import approx
from spectral import MEAN_DENSITY, MEAN_VELOCITY, PLANE

import nlmpi
from nlmpi.numerics.fluxes import FLUXES
from nlmpi.numerics.integrators import EULER, HEUN, SEVEN_STAGES

FIFTH = {"scheme.order": 5}
OBSTACLE = """grid = { x = [0, 3], y = [0, 1], cells = [90, 30] }
geometry.walls = [{ centre = [1.8, 0.4], radius = 0.25 }]
nonlocal.A = { kernel = "max(0.04 - x**2 - y**2, 0)**3", radius = 0.2, normalize = true }
scheme.order = 5
solver.convolution = "direct"
time.end = 3
output.series_steps = 1
[density.u]
initial = "0.2 < x < 1.2 and 0.2 < y < 0.8"
range = [0, 1]
transport = [{ mobility = "1 - u", velocity = ["1 - 0.1*A_x", "-0.1*A_y"] }]"""


def error(problem, cells, settings=None):
    settings = FIFTH | {"grid.cells": [cells] * problem.dimensions} | (settings or {})
    return problem.error(run(tomllib.loads(problem.case), settings).read("u"))


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize(("integrator", "order"), [(EULER, 1), (HEUN, 2), (SEVEN_STAGES, 4)])
def test_an_integrators_table_has_its_order(integrator, order):
    """On y' = y cos(t), with the stages read as the module says, and its weights as a quadrature rule."""

    def solve(steps):
        y, dt = 1.0, 1 / steps
        for step in range(steps):
            states = [y]
            for stage, time in zip(integrator.stages, integrator.times):
                euler = states[-1] * (1 + stage.length * dt * np.cos((step + time) * dt))
                states.append(euler + sum(weight * (states[r] - euler) for r, weight in stage.blend.items()))
            y = states[-1]
        return abs(y - np.exp(np.sin(1)))

    assert orders([solve(20), solve(40)]) == approx(order, abs=0.15)
    assert np.dot(integrator.weights, np.power(integrator.times, order - 1)) == approx(1 / order)


def test_the_seven_stages_are_means_of_euler_steps_and_stable_up_to_their_longest_step():
    """Kraaijevanger's condition on the Butcher table; then the waves of the filtered upwind flux, and of diffusion."""
    table = SEVEN_STAGES.longest_step * np.pad(SEVEN_STAGES._butcher, ((0, 0), (0, 1)))
    shares = np.linalg.solve(np.eye(8) + table, table)
    assert shares.min() > -1e-15 and shares.sum(axis=1).max() < 1 + 1e-15

    def growth(rates):
        return max(abs(np.linalg.solve(np.eye(8) - z * table, np.ones(8))[-1]) for z in rates)

    e = np.exp(1j * np.linspace(0, np.pi, 400))
    second = e + 1 / e - 2
    difference = (1 - second / 24 + 3 * second**2 / 640) * (1 - 1 / e)
    carried = -difference * (3 / e**2 - 20 / e + 90 + 60 * e - 5 * e**2) / 128
    diffused = difference * (75 / 64 * (e - 1) - 25 / 384 * (e**2 - 1 / e) + 3 / 640 * (e**3 - 1 / e**2)) / 2
    assert all(growth(share * carried + (1 - share) * diffused) < 1 + 1e-12 for share in (0, 0.3, 0.6, 0.9, 1))
    assert growth(1.02 * carried) > 1.01


@pytest.mark.parametrize(
    ("problem", "cells", "allowed"),
    [(MEAN_DENSITY, 80, 1e-6), (MEAN_DENSITY, 333, 3e-9), (MEAN_VELOCITY, 80, 1e-5), (MEAN_VELOCITY, 333, 2e-8)],
    ids=["density-80", "density-333", "velocity-80", "velocity-333"],
)
def test_roads_whose_kernels_jump_and_cut_cells(problem, cells, allowed):
    assert error(problem, cells) < allowed


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_plane(method):
    errors = [error(PLANE, cells, {"solver.convolution": method, "time.dt": "dx/2"}) for cells in (32, 64)]
    assert errors[1] < 1e-6 and orders(errors) > 4.6


@pytest.mark.slow
def test_a_tolerance_bounds_what_it_adds_to_the_error():
    assert error(PLANE, 64, {"solver.tolerance": 1e-5, "time.dt": "dx/2"}) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("flux", [flux for flux in FLUXES if flux != "godunov"])
def test_every_flux(flux):
    errors = [error(MEAN_VELOCITY, cells, {"scheme.flux": flux, "time.dt": "dx/4"}) for cells in (80, 160)]
    assert orders(errors) > 4.5


@pytest.mark.slow
def test_a_system_with_sources_diffusion_and_given_boundaries():
    """u = 2 + sin(w) and v = 2 + cos(w), with w = 3(x - t), and the sources that this needs."""
    exact = {"u": "2 + sin(w)", "v": "2 + cos(w)"}
    case = {
        "parameters": {"w": "3*(x - t)"},
        "grid": {"x": [0, 1]},
        "boundary": {"all": {"value": exact}},
        "density": {
            "u": {
                "initial": exact["u"],
                "transport": [{"mobility": "1 + x", "velocity": [1]}],
                "source": "u + 3*x*(v - 2)",
            },
            "v": {
                "initial": exact["v"],
                "transport": [{"velocity": [1]}],
                "diffusion": "0.01*u",
                "source": "0.09*cos(w)*(2 + 2*sin(w))",
            },
        },
        "time": {"end": 0.2, "dt": "dx**1.7"},
    }
    errors = []
    for cells in 20, 40:
        results = run(case, FIFTH | {"grid.cells": [cells]})
        w = 3 * (results.x - 0.2)
        errors.append([abs(results.read("u") - 2 - np.sin(w)).mean(), abs(results.read("v") - 2 - np.cos(w)).mean()])
    assert orders(errors).min() > 4.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"scheme.splitting": True, "scheme.flux": "lax-friedrichs", "boundary.right": "outflow"},
    ],
    ids=["plain", "split"],
)
def test_the_range_and_the_mass_hold_at_shocks_and_walls(settings):
    results = run(tomllib.loads(OBSTACLE), settings)
    assert results.series["u_min"].min() >= 0 and results.series["u_max"].max() <= 1
    assert abs(results.summary["mass"]["u"]["error"]) < 1e-13


@pytest.mark.slow
def test_positivity_holds_with_a_stiff_sink_and_no_range():
    case = {
        "grid": {"x": [0, 1], "cells": [100]},
        "density": {"u": {"initial": "0.1 < x < 0.3", "transport": [{"velocity": [1]}], "source": "-300*(x > 0.6)*u"}},
        "time": {"end": 0.6},
        "output": {"series_steps": 1},
    }
    assert run(case, FIFTH).series["u_min"].min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mobility", "left", "right"),
    [
        ("4*u/(4*u**2 + (1 - u)**2)", 1, 0),
        ("4*u/(4*u**2 + (1 - u)**2)", 0, 1),
        ("(u**2 - 5)*u/4", 2, -2),
        ("(u**2 - 5)*u/4", -3, 3),
        ("u*u", 1, -1),
    ],
)
def test_the_entropy_solution_of_a_flux_that_is_not_convex(mobility, left, right):
    """Osher's formula: u(x/t) minimises g(u) - u x/t between the two states, or maximises it if they fall."""
    states = np.linspace(left, right, 4001)
    flux = states * eval(mobility, {"u": states})
    speed = abs(np.gradient(flux, states)).max()
    case = {
        "grid": {"x": [-1, 1], "cells": [400]},
        "boundary": {"all": "outflow"},
        "density": {
            "u": {"initial": f"where(x < 0, {left}, {right})", "transport": [{"mobility": mobility, "velocity": [1]}]}
        },
        "time": {"end": 0.9 / speed},
    }
    errors = []
    for order in 1, 5:
        results = run(case, {"scheme.order": order})
        exact = states[(np.sign(right - left) * (flux - np.outer(results.x * speed / 0.9, states))).argmin(axis=1)]
        errors.append(abs(results.read("u") - exact).mean())
    assert errors[1] < errors[0]


@pytest.mark.slow
def test_skipping_empty_space_changes_nothing():
    case = {
        "grid": {"x": [0, 11], "y": [0, 1], "cells": [1100, 100]},
        "boundary": {"all": "periodic"},
        "density": {"u": {"transport": [{"velocity": [1, -1]}]}},
        "time": {"end": 0.1, "dt": 0.01},
    }
    patches = "((4.7 < x < 5.1) - (x > 10.8))*(0.1 < y < 0.45)"
    sparse, full = (run(case, FIFTH | {"density.u.initial": f"{patches} + {trace}"}).read("u") for trace in (0, 1e-20))
    assert (sparse == 0).mean() > 0.5 and (full == 0).mean() < 0.01
    assert sparse.sum() == approx(700, abs=1e-10) and abs(sparse - full).max() < 1e-7


@pytest.mark.mpi
@pytest.mark.slow
def test_any_ranks_and_a_resume_give_the_same_bits():
    case = tomllib.loads(OBSTACLE)
    alone = finals(run(case, {}))
    for results in on_ranks(4, [(case, {"solver.tiles": tiles}) for tiles in ([2, 2], [1, 4])]):
        assert_close(finals(results), alone, 0)
    nlmpi.run(nlmpi.load(case), "run", callback=lambda state: state.step == 21)
    nlmpi.run(nlmpi.load(case), "run", resume=True)
    assert_close(finals(nlmpi.open_results("run")), alone, 0)


def test_converge_and_compare_show_the_order(nlmpi_command):
    write_case(tomllib.loads(MEAN_VELOCITY.case))
    nlmpi_command("converge", "my.toml", "--levels", 3, "-o", "study", "--set", "scheme.order=5", "time.dt=dx/2")
    with Path("study/convergence.csv").open() as file:
        coarse, fine = csv.DictReader(file)
    assert float(fine["order"]) == approx(5, abs=0.4)
    assert f"{float(coarse['l1']):.6e}" in nlmpi_command("compare", "study/level-0", "study/level-1")


def test_a_snapshot_says_what_its_values_are():
    for order, meaning in (1, "cell averages"), (5, "centre values"):
        folder = run_folder(tomllib.loads(MEAN_DENSITY.case), {"scheme.order": order, "time.end": 0})
        with h5py.File(folder / "snapshots/000000.h5") as file:
            assert file.attrs["values"] == meaning
