"""The automatic step where nothing but accuracy limits it, where it collapses, and where it must land."""

import numpy as np
import pytest
from helpers import assert_close, finals, on_ranks, run, states
from pytest import approx

import nlmpi

CIRCLE = {"grid": {"x": ["-pi", "pi"], "cells": [200]}, "boundary": {"all": "periodic"}}
# Kuramoto's model. By Ott and Antonsen, the mean of cos(x) is at first 1e-4 exp(t/2).
GROWING = CIRCLE | {
    "nonlocal": {"A": {"kernel": "sin(x)", "radius": "pi"}},
    "density": {"u": {"initial": "(1 + 2e-4*cos(x))/(2*pi)", "transport": [{"velocity": ["A"]}]}},
    "solver": {"convolution": "direct"},
    "time": {"end": 10},
}
# The heights of cos(x) in u and v obey a' = b and b' = -a.
SWAPPING = CIRCLE | {
    "nonlocal": {
        "A": {"kernel": "sin(x)/pi", "radius": "pi", "of": "v"},
        "B": {"kernel": "sin(x)/pi", "radius": "pi", "of": "u"},
    },
    "density": {
        "u": {"initial": "1 + 1e-5*cos(x)", "transport": [{"velocity": ["A"]}]},
        "v": {"initial": 1, "transport": [{"velocity": ["-B"]}]},
    },
    "solver": {"convolution": "direct"},
    "time": {"end": 20},
}


def height(results, name):
    return 2 * (results.read(name) * np.cos(results.x)).mean()


@pytest.mark.parametrize("order", [1, 2, pytest.param(5, marks=pytest.mark.slow)])
def test_an_instability_grows_at_its_rate(order):
    assert np.pi * height(run(GROWING, {"scheme.order": order}), "u") == approx(1e-4 * np.exp(5), rel=0.015)


@pytest.mark.parametrize("setting", [{"time.cfl": 0.45}, {"time.refine": 2}], ids=str)
@pytest.mark.slow
def test_its_error_in_time_falls_at_second_order(setting):
    fine, half, whole = (height(run(GROWING, one), "u") for one in ({"time.refine": 16}, setting, {}))
    assert (whole - fine) / (half - fine) == approx(4, rel=0.15)


def test_a_wave_between_two_densities_keeps_its_size_and_phase():
    results = run(SWAPPING, {})
    assert [1e5 * height(results, name) for name in "uv"] == approx([np.cos(20), -np.sin(20)], abs=0.02)


def test_so_does_a_small_cycle_of_predators_and_prey():
    densities = {"u": {"initial": 1.0001, "source": "u*(1 - v)"}, "v": {"initial": 1, "source": "v*(u - 1)"}}
    found = finals(run({"grid": {"x": [0, 1], "cells": [4]}, "density": densities, "time": {"end": 20}}, {}))
    assert [1e4 * (found[name][0] - 1) for name in "uv"] == approx([np.cos(20), np.sin(20)], abs=0.02)


def test_an_instability_that_sets_in_late_is_found():
    late = run(GROWING, {"density.u.transport[0].velocity": ["A*(t > 30)"], "time.end": 40})
    assert np.pi * height(late, "u") == approx(1e-4 * np.exp(5), rel=0.06)


def test_a_resumed_run_probes_at_the_same_steps():
    nlmpi.run(GROWING, "run", callback=lambda state: state.step == 21)
    nlmpi.run(GROWING, "run", resume=True)
    assert_close(finals(nlmpi.open_results("run")), finals(run(GROWING, {})), 0)


@pytest.mark.mpi
@pytest.mark.slow
def test_the_probe_does_not_depend_on_the_tiles():
    plane = {
        "grid": {"x": ["-pi", "pi"], "y": [0, 1], "cells": [120, 8]},
        "nonlocal.A": {"kernel": "sin(x)", "support": [["-pi", "pi"], [-0.5, 0.5]]},
    }
    plane |= {"density.u.transport[0].velocity": ["A", 0], "scheme": {"order": 2, "splitting": True}}
    jobs = [(GROWING, {}), (SWAPPING, {}), (GROWING, plane)]
    for job, tiled in zip(jobs, on_ranks(3, jobs)):
        assert_close(finals(tiled), finals(run(*job)), 0)
    assert np.pi * height(tiled, "u") == approx(1e-4 * np.exp(5), rel=0.03)


def road(**density):
    return {
        "grid": {"x": [-3, 1], "cells": [400]},
        "boundary": {"all": "outflow"},
        "density": {"u": {"initial": "1 + 0.5*exp(-8*x**2)", **density}},
        "time": {"end": 0.2},
    }


@pytest.mark.parametrize(
    ("density", "flux"),
    [
        ({"transport": [{"mobility": "(u - 1)/u**2", "velocity": [1]}]}, "godunov"),
        ({"transport": [{"mobility": "0.25/(0.5 - u)/u", "velocity": [1]}]}, "godunov"),
        ({"transport": [{"mobility": "0.25/(2 - u)/u", "velocity": [1]}], "range": [0, 2]}, "godunov"),
        ({"flux": ["1 - 1/u"]}, "lax-friedrichs"),
    ],
)
def test_a_pole_that_no_cell_is_near_does_not_set_the_step(density, flux):
    """The fastest wave has the speed 1, and so crosses 20 cells."""
    results = run(road(**density), {"scheme.flux": flux})
    assert 20 <= results.summary["steps"] < 50 and results.summary["warnings"] == []
    assert results.read("u").min() >= 1 - 1e-12 and results.read("u").max() <= 1.5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["shared", "varying"])
@pytest.mark.parametrize("mobility", ["(u - 1)/u**2", "log(2/u)", "0.25/(2 - u)/u"])
def test_nor_does_a_pole_of_a_shared_or_a_varying_mobility(mobility, kind):
    """Each is the plain equation in disguise: two classes of one traffic, or a road that is the same all along."""
    case = road(transport=[{"mobility": mobility, "velocity": [1]}], range=[0, 2])
    plain, density = run(case, {}), case["density"]["u"]
    if kind == "varying":
        entry = {"mobility": f"(1 + (x > 5))*({mobility})", "velocity": [1]}
        case["density"] = {"u": density | {"transport": [entry]}}
    else:
        case["density"] = {
            label: density
            | {
                "initial": f"{share}*({density['initial']})",
                "transport": [{"mobility": mobility.replace("u", label), "velocity": [1], "shared_by": ["a", "b"]}],
            }
            for label, share in (("a", 0.3), ("b", 0.7))
        }
    results = run(case, {})
    assert results.summary["steps"] < 50 and results.summary["warnings"] == []
    assert sum(finals(results).values()) == approx(plain.read("u"), abs=1e-3)


@pytest.mark.slow
def test_a_lane_drop_under_greenbergs_law_passes_its_capacity_and_keeps_the_bounds():
    """g = u log(jam/u) is largest at jam/e, where its slope is 0, and there all the cells start."""
    entry = {"mobility": "log(where(x < 0, 2, 1)/u)", "velocity": [1]}
    case = road(initial="where(x < 0, 2, 1)/exp(1)", transport=[entry], range=[0, 2])
    results = run(case, {"time.end": 1})
    u = results.read("u")
    queue = u[(results.x > -0.2) & (results.x < 0)]
    assert queue * np.log(2 / queue) == approx(1 / np.e, rel=1e-3)
    assert u.min() > 0 and u.max() < 2 and results.summary["steps"] < 400


@pytest.mark.slow
def test_a_step_that_collapses_says_why():
    case = road(transport=[{"velocity": ["1 + 1e7*(t > 0.05)*(0.2 < x < 0.3)"]}])
    with pytest.warns(RuntimeWarning, match=r"the step has fallen from .* the transport of u limits it at x = 0\.[12]"):
        nlmpi.run(case, callback=lambda state: True, callback_steps=2048)


@pytest.mark.parametrize("pulse", ["mod(t, 1000) < 0.5", "7 <= mod(t - 20, 1000) < 7.5", "mod(3 - 2*t, 2000) > 1999"])
def test_steps_land_on_each_of_a_train_of_short_pulses(pulse):
    case = {"grid": {"x": [0, 1], "cells": [4]}, "density": {"u": {"initial": 1, "source": pulse}}}
    assert run(case, {"time.end": 20_000}).read("u") == approx(11, abs=0.01)


@pytest.mark.parametrize("pulse", ["1000 <= t < 1000.5", "abs(t - 1000.25) < 0.25", "(2*t > 2000)*(t/2 < 500.25)"])
def test_steps_land_on_a_pulse_that_no_sample_meets(pulse):
    case = {
        "grid": {"x": [0, 1], "cells": [4]},
        "density": {"u": {"initial": 1, "source": pulse}},
        "time": {"end": 1e6},
    }
    assert run(case, {}).read("u") == approx(1.5, abs=0.003)


@pytest.mark.slow
def test_a_schedule_of_10000_rows():
    rows = [[k + 0.5, k % 7] for k in range(10_000)]
    case = {
        "parameters": {"rate": {"schedule": rows}},
        "grid": {"x": [0, 1], "cells": [4]},
        "density": {"u": {"initial": 1, "source": "2*rate"}},
        "time": {"end": 300.5},
    }
    for step in {}, {"time.dt": 0.25}:
        assert run(case, step).read("u") == approx(1 + 2 * sum(value for _, value in rows[:300]), rel=1e-6)


@pytest.mark.slow
def test_automatic_steps_land_on_arrivals_and_new_routes(tmp_path):
    (tmp_path / "p.csv").write_text("id,time,x,y\n1,0,1,2\n1,1,2,2\n2,0.77,1,2\n")
    overrides = {"grid.spacing": 0.5, "time.cfl": 0.9, "time.end": 3, "crowd.routing": "quickest"}
    overrides |= {"crowd.group.rho": {"positions": str(tmp_path / "p.csv")}}
    (route,) = nlmpi.load("room", overrides).moving_routes.values()
    assert {0.77, route.every} <= {time for time, _ in states("room", overrides)}


def test_a_shock_hides_no_wave_in_a_density_on_which_it_does_not_act():
    passive = {"initial": "100*(abs(x) < 1)", "transport": [{"velocity": ["0.01 + A"]}]}
    results = run(GROWING, {"nonlocal.A.of": "u", "density.w": passive})
    assert 2 * np.pi * np.mean(results.read("u") * np.cos(results.x)) == approx(1e-4 * np.exp(5), rel=0.03)
