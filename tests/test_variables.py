"""Variables, against exact solutions and plain NumPy readings."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import METHODS, assert_close, finals, on_ranks, run
from pytest import approx
from scipy.integrate import solve_ivp

import nlmpi

slow = pytest.mark.slow
STILL = {"grid": {"x": [0, 1], "cells": [8]}, "density": {"u": {"initial": 1, "source": 0}}, "time": {"end": 1}}
TRUCK = {
    "grid": {"x": [-1, 1], "cells": [100]},
    "boundary": {"all": "periodic"},
    "nonlocal": {"A": {"kernel": 5, "support": [[0, 0.2]], "quadrature": "exact"}},
    "variable": {"p": {"initial": 0.9, "rate": "0.6*(1 - at(A, p))"}},
    "density": {
        "rho": {"initial": "0.5 + 0.3*sin(pi*x)", "transport": [{"velocity": ["(1 - A)*(1 - 0.3*cos(pi*(x - p)))"]}]}
    },
    "solver": {"convolution": "direct"},
    "time": {"end": 0.6},
}
HERD = {
    "grid": {"x": [0, 1], "y": [0, 1], "cells": [40, 36]},
    "boundary": {"left": {"value": "0.2*open"}, "right": "outflow", "bottom": "periodic", "top": "periodic"},
    "geometry": {"walls": [[0.6, 0.4], [0.7, 0.42], [0.7, 0.6]], "cut_cells": True},
    "nonlocal": {"A": {"kernel": "1 + x", "radius": 0.1, "normalize": True, "of": "u*(1 + 0.1*mass)"}},
    "variable": {
        "mass": {"value": "integral(u)"},
        "spread": {"value": "integral(A*(x - integral(x*u)/mass)**2)"},
        "open": {"on": "mass < 0.125", "off": "mass > 0.13"},
        "py": {"initial": 0.9, "rate": "0.5 + at(A, 0.5, py)"},
    },
    "density": {
        "u": {"initial": "0.5*(x < 0.5)*y", "transport": [{"velocity": ["1 - A", "sin(2*pi*(py - y))*spread"]}]}
    },
    "solver": {"convolution": "direct"},
    "time": {"end": 0.5},
}


def last(case, overrides=None):
    return run(case, overrides or {}).summary["variables"]


def test_a_rate_is_of_the_schemes_order():
    for order, expected in (1, 1), (2, 2), (5, 4):
        logistic = {"variable.v": {"initial": 0.1, "rate": "3*v*(1 - v) + 0*integral(u)"}, "scheme.order": order}
        errors = [last(STILL, logistic | {"time.dt": dt})["v"] - 1 / (1 + 9 * math.exp(-3)) for dt in (0.02, 0.01)]
        assert math.log2(errors[0] / errors[1]) == approx(expected, abs=0.25)


@pytest.mark.parametrize(
    ("variables", "end", "exact"),
    [
        ({"v": {"initial": 1, "rate": "-w"}, "w": {"initial": 0, "rate": "v"}}, 20, math.cos(20)),
        ({"v": {"initial": 0, "rate": "200*(cos(t) - v)"}}, 3, (200**2 * math.cos(3) + 200 * math.sin(3)) / 40001),
        ({"v": {"initial": 1e-6, "rate": "v"}}, 14, 1e-6 * math.exp(14)),
        ({"v": {"initial": 0, "rate": "t**2"}}, 1.5, 1.125),
    ],
    ids=["oscillating", "stiff", "growing", "from rest"],
)
def test_a_variable_alone_sets_an_accurate_step(variables, end, exact):
    assert last(STILL, {"variable": variables, "time.end": end})["v"] == approx(exact, abs=0.015)


def test_a_point_climbs_to_the_crest_and_does_not_leap_over_it():
    case = {
        "variable.p": {"initial": 0.2, "rate": "at(A_x, p)"},
        "density.rho.transport[0].velocity": [0],
        "time.end": 30,
    }
    assert last(TRUCK, case)["p"] == approx(0.4, abs=0.005)


def test_a_total_that_feeds_back_on_a_source():
    """The mean obeys the logistic equation, and the profile keeps its shape."""
    case = {"variable.W.value": "integral(u)", "density.u": {"initial": "0.02*x", "source": "4*u*(1 - W)"}}
    assert last(STILL, case)["W"] == approx(1 / (1 + 99 * math.exp(-4)), rel=0.02)


@slow
def test_a_vehicle_against_the_method_of_lines():
    cells = 64
    x, k = np.arange(cells) * 2 / cells - 1, np.pi * np.fft.fftfreq(cells, 1 / cells)
    mean = np.exp(0.1j * k) * np.sinc(0.1 * k / np.pi)

    def rates(t, state):
        waves, p = np.fft.fft(state[:-1]) * mean, state[-1]
        flux = state[:-1] * (1 - np.fft.ifft(waves).real) * (1 - 0.3 * np.cos(np.pi * (x - p)))
        at_p = (waves * np.exp(1j * k * (p + 1))).sum().real / cells
        return [*-np.fft.ifft(1j * k * np.fft.fft(flux)).real, 0.6 * (1 - at_p)]

    exact = solve_ivp(rates, (0, 0.6), [*(0.5 + 0.3 * np.sin(np.pi * x)), 0.9], rtol=1e-11, atol=1e-12).y[-1, -1]
    assert exact > 1
    for order, error in (1, 2e-3), (2, 1e-4), (5, 1e-7):
        assert last(TRUCK, {"scheme.order": order})["p"] == approx(exact, abs=error)


@pytest.mark.parametrize(("order", "formula", "exact"), [(2, "3*x - y", 2.47), (5, "x**5*y**3", 0.99**5 * 0.5**3)])
def test_at_is_exact_for_polynomials_up_to_the_sides(order, formula, exact):
    plane = {"grid": {"x": [0, 1], "y": [0, 1], "cells": [10, 12]}, "scheme.order": order, "time.end": 0}
    assert last(STILL, plane | {"variable.v.value": f"at(u*({formula}), 0.99, 0.5)"})["v"] == approx(exact, abs=1e-13)


def test_at_beside_a_wall_reads_only_open_cells():
    plane = {"grid": {"x": [0, 1], "y": [0, 1], "cells": [10, 10]}, "geometry.walls": {"x": [0.5, 1], "y": [0, 1]}}
    values = last(STILL, plane | {"variable": {"v": {"value": "at(u, 0.49, 0.3)"}, "w": {"value": "integral(1)"}}})
    assert values == approx({"v": 1, "w": 0.5})


@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_an_integral_is_exact_to_round_off_at_any_size(size):
    x = (np.arange(1000) + 0.5) / 1000
    case = {"grid.cells": [1000], "variable.v.value": f"integral({size}*u*sin(40*x))", "time.end": 0}
    assert last(STILL, case)["v"] == approx(size * math.fsum(np.sin(40 * x)) / 1000, rel=1e-12, abs=0)


def test_a_switch_keeps_its_period_over_many_cycles():
    """The level goes from 0.5 to 1 and back in each unit of time."""
    case = {
        "variable.draining": {"on": "integral(u) > 1", "off": "integral(u) < 0.5"},
        "density.u": {"initial": 0.5, "source": "1 - 2*draining"},
        "output.series_steps": 1,
        "time.end": 5.25,
    }
    series = run(STILL, case).series
    flips = series["time"][1:][np.diff(series["draining"]) != 0]
    assert flips == approx(np.arange(1, 11) / 2, rel=0.01) and series["u_mass"].max() < 1.003


def test_a_switch_may_be_on_from_the_start_and_flip_another():
    switches = {"a": {"on": "b"}, "b": {"on": "at(u, 0.5) > 0"}, "c": {"on": 1, "off": 1}}
    series = run(STILL, {"variable": switches}).series
    assert [series[name][0] for name in "abc"] == [1, 1, 0]


def test_a_table_drives_a_side_and_a_sum_and_keeps_the_bursts():
    Path("q.csv").write_text("time,q\n0,0\n1,2\n2,0\n")
    case = {
        "grid": {"x": [0, 5], "cells": [1500]},
        "variable": {"q": {"table": {"file": "q.csv"}}, "half": {"value": "q/2"}},
        "boundary": {"left": {"flux": "half"}},
        "nonlocal": {"A": {"kernel": 1, "radius": 0.1, "of": "u*q", "quadrature": "exact"}},
        "density": {"u": {"initial": 0, "transport": [{"velocity": ["1 + A/9"]}]}},
        "time": {"end": 3},
    }
    results = run(case, {})
    assert results.series["u_mass"][-1] == approx(1, rel=0.005) and results.summary["seconds"]["bursts"] > 0
    assert results.series["half"] == approx(np.interp(results.series["time"], [0, 1, 2], [0, 1, 0]))


def test_a_value_to_plot_changes_nothing():
    plain = TRUCK | {"variable": {"p": {"value": "0.9 + t/9"}}}
    watched = run(plain, {"variable.energy.value": "integral(rho*A)"})
    assert_close(finals(watched), finals(run(plain, {})), 0)
    assert watched.series["energy"][0] == approx(0.5 + 0.09 * math.sin(0.2 * math.pi) / (0.2 * math.pi), rel=1e-3)


def test_variables_in_the_initial_state_and_in_until():
    case = {"variable.v": {"initial": 2, "rate": 1}, "density.u.initial": "v*x", "time": {"end": 9, "dt": 0.01}}
    results = run(STILL, case | {"parameters.twice": "2*v", "time.until": "twice > 5.9"})
    assert results.read("u", 0) == approx(2 * results.x) and results.summary["time"] == approx(1)


@slow
def test_all_methods_agree():
    direct, *others = (run(HERD, {"solver.convolution": method, "time.dt": 0.004}) for method in METHODS)
    assert np.ptp(direct.series["open"]) == 1
    for other in others:
        assert_close(other.series, direct.series, 1e-11)


@slow
@pytest.mark.mpi
def test_the_same_bits_on_any_ranks():
    jobs = [(TRUCK, {"scheme.order": 5}), (HERD, {}), (HERD, {"scheme.order": 2, "time.dt": 0.004})]
    for job, shared in zip(jobs, on_ranks(4, [(case, more | {"solver.ranks": "all"}) for case, more in jobs])):
        alone = run(*job)
        assert_close(finals(shared), finals(alone), 0)
        assert shared.summary["variables"] == alone.summary["variables"]


@slow
def test_a_stopped_run_resumes_to_the_same_bits():
    case = nlmpi.load(HERD)
    nlmpi.run(case, "parts", callback=lambda state: True, callback_steps=17)
    resumed, whole = nlmpi.run(case, "parts", resume=True), run(HERD, {})
    assert resumed["variables"] == whole.summary["variables"]
    assert_close(finals(nlmpi.open_results("parts")), finals(whole), 0)


def test_a_resume_notices_a_changed_parameter_or_order():
    variables = {"v": {"initial": 0, "rate": "at(gain*u, 0.5)"}, "w": {"initial": 1, "rate": 0}}
    case = STILL | {"parameters": {"gain": 2}, "variable": variables}
    nlmpi.run(nlmpi.load(case), "run")
    with pytest.raises(nlmpi.CaseError, match=r"parameters\.gain: was 2"):
        nlmpi.run(nlmpi.load(case, {"parameters.gain": 3}), "run", resume=True)
    with pytest.raises(nlmpi.CaseError, match="variable: was"):
        nlmpi.run(nlmpi.load(case | {"variable": dict(reversed(variables.items()))}), "run", resume=True)
    assert nlmpi.run(nlmpi.load(case, {"time.end": 2}), "run", resume=True)["variables"] == approx({"v": 4, "w": 1})


def test_a_formula_of_t_that_is_no_number_leaves_a_gap_in_the_summary():
    assert last(STILL, {"variable.v.value": "sqrt(0.5 - t)"}) == {"v": None}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"variable.v": {}}, "variable.v: give `initial` and `rate`"),
        ({"variable.v.rate": 1}, "variable.v.initial: this key is required"),
        ({"variable.v.off": 1}, "variable.v.off: needs variable.v.on"),
        ({"variable.v.value": "u"}, "depends on u"),
        ({"variable.v.value": "at(u, x)"}, "the point of at.. depends on x"),
        ({"variable.v.value": "at(u, 2)"}, "outside the grid"),
        ({"variable.v.value": "at(u, 0, 0)"}, "takes 2 argument"),
        ({"variable.v.value": "integral(u*v)"}, "circular definition"),
        ({"variable.u_mass.value": 1}, "already has a column"),
        ({"variable.u.value": 1}, "already used"),
        ({"variable.v.table": [[1, 0], [0, 1]]}, "must increase"),
        ({"variable.v.value": "integral(u)", "density.u.initial": "v"}, "initial: cannot use integral.u., which needs"),
        ({"variable.v": {"initial": 1, "rate": 1}, "time.end": "v"}, "depends on v, but it must be a constant"),
        ({"density.u.source": "integral(u)"}, "only in a variable"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(nlmpi.CaseError, match=message):
        nlmpi.load(STILL, overrides)


@pytest.mark.parametrize("time", [{"end": 2}, {"end": 2, "dt": 0.01}], ids=["automatic", "fixed"])
def test_a_variable_that_is_no_number_ends_the_run(time):
    with pytest.raises(nlmpi.RunError, match=r"variable.v is not finite at t = (1|0.99)"):
        nlmpi.run(nlmpi.load(STILL, {"variable.v": {"initial": 0, "rate": "sqrt(1 - t)"}, "time": time}))


def test_a_fixed_step_that_is_too_long_for_a_rate_gets_a_warning():
    summary = run(STILL, {"variable.v": {"initial": 1, "rate": "-25*v"}, "time.dt": 0.1}).summary
    assert "too long for variable.v" in summary["warnings"][0]


@slow
def test_the_bundled_cases_do_what_they_say():
    truck = run("slow_vehicle", {"grid.cells": [400]})
    behind, before = np.interp(
        truck.summary["variables"]["truck"] + np.array([-0.15, 0.15]), truck.x, truck.read("rho")
    )
    assert behind > 0.5 > 0.25 > before
    ramp = run("ramp_metering", {"grid.cells": [200]})
    assert [ramp.summary["variables"][name] for name in ("measured", "admitted")] == approx([0.4, 0.08], rel=0.02)
    crowd = run("leader", {"grid.cells": [80, 80]})
    px, py = (crowd.summary["variables"][name] for name in ("px", "py"))
    is_near = np.hypot(crowd.x - px, crowd.y[:, None] - py) < 0.5
    assert crowd.read("rho")[is_near].sum() > 0.8 * crowd.read("rho", 0).sum()
    assert [results.summary["warnings"] for results in (truck, ramp, crowd)] == [[], [], []]
