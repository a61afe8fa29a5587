"""A flux that the case gives as a formula, against the built-in fluxes that it spells out."""

import numpy as np
import pytest
from helpers import assert_close, finals, on_ranks, run, write_case
from pytest import approx

import nlmpi

DOWNWIND = "where(V > 0, V*a*m(b), V*b*m(a))"
RUSANOV = "(V*(g(a) + g(b)) - abs(V)*max(abs(dg(a)), abs(dg(b)))*(b - a))/2"


def road(formula, velocity="exp(-A)*cos(3*x)", mobility="1 - u"):
    return {
        "grid": {"x": [-1, 1], "cells": [200]},
        "boundary": {"all": "outflow"},
        "nonlocal": {"A": {"kernel": 5, "support": [[0, 0.2]]}},
        "density": {
            "u": {"initial": "0.9*(abs(x) < 0.3)", "transport": [{"mobility": mobility, "velocity": [velocity]}]}
        },
        "scheme": {"flux": {"formula": formula}},
        "time": {"end": 0.5},
    }


def floor(formula):
    """Each kind of mobility: uniform, varying, and shared by two densities."""

    def density(mobility, **more):
        entry = {"mobility": mobility, "velocity": ["exp(-A)*cos(3*x)", "0.5 - y"], **more}
        return {"initial": "0.4*(x*x + y*y < 0.3)", "transport": [entry]}

    shared = {label: density(f"1 - {label}", shared_by=["p", "q"]) for label in "pq"}
    return road(formula) | {
        "grid": {"x": [-1, 1], "y": [-1, 1], "cells": [30, 20]},
        "nonlocal": {"A": {"kernel": 2, "radius": 0.2, "quadrature": "exact"}},
        "density": {"u": density("exp(-u)"), "v": density("1 - v/(1.5 + x*y/2)"), **shared},
        "solver": {"convolution": "direct", "ranks": "all"},
    }


def warned(case, overrides=None):
    return " ".join(run(case, overrides or {}).summary["warnings"])


@pytest.mark.parametrize(
    "scheme",
    [{}, *(pytest.param(one, marks=pytest.mark.slow) for one in ({"order": 2}, {"order": 5}, {"splitting": True}))],
)
def test_it_is_the_flux_that_it_spells_out(scheme):
    settings = {"time.dt": 0.01} | {f"scheme.{key}": value for key, value in scheme.items()}
    own = run(floor(DOWNWIND), settings)
    assert_close(finals(own), finals(run(floor(DOWNWIND), settings | {"scheme.flux": "hilliges-weidlich"})))
    assert own.summary["warnings"] == []


def test_the_slope_of_g():
    own = run(road(RUSANOV), {"time.dt": 0.004})
    assert_close(finals(own), finals(run(road(RUSANOV), {"time.dt": 0.004, "scheme.flux": "rusanov"})))


def test_the_spacing_and_the_fixed_step_give_the_classical_flux():
    results = run(road("V*(g(a) + g(b))/2 - h/dt*(b - a)/2", 1), {"time.dt": 0.01, "boundary.all": "periodic"})
    u = results.read("u", 0)
    for _ in range(50):
        below, above = np.roll(u, 1), np.roll(u, -1)
        u = (below + above - above * (1 - above) + below * (1 - below)) / 2
    assert results.read("u") == approx(u, abs=1e-12) and results.summary["warnings"] == []


@pytest.mark.parametrize("formula", [DOWNWIND, RUSANOV])
@pytest.mark.parametrize("velocity", ["exp(-A)*cos(3*x)", "-sign(x - 0.005)", "sign(x - 0.005)"])
def test_the_automatic_step_keeps_the_bounds(formula, velocity):
    results = run(road(formula, velocity), {"density.u.range": [0, 1], "output.every": 0.05})
    assert results.summary["warnings"] == [] and results.summary["steps"] < 150
    assert all(0 <= results.read("u", k).min() <= results.read("u", k).max() <= 1 for k in range(11))


def test_its_slopes_set_the_step():
    """A viscosity of 5 allows a step of h/5."""
    case = road("V*(g(a) + g(b))/2 - 5*(b - a)/2", 1)
    assert run(case, {}).summary["steps"] == approx(0.5 / (0.9 * 0.002), rel=0.05)
    assert warned(case, {"time.dt": 0.002}) == ""
    assert "above the stable step" in warned(case, {"time.dt": 0.0021, "time.end": 0.01})


def test_a_kink_where_the_states_are_equal_is_no_fault():
    godunov = "V*where(a <= b, min(g(a), g(b)), where(b < 0.5 and 0.5 < a, g(0.5), max(g(a), g(b))))"
    results = run(road(godunov, 1), {})
    assert results.summary["warnings"] == [] and 50 <= results.summary["steps"] < 60


@pytest.mark.parametrize("formula", ["V*(g(a) + g(b))/2", "V*g(a)", "V*where((g(b) - g(a))*(b - a) >= 0, g(a), g(b))"])
def test_one_that_is_not_monotone_gets_a_warning(formula):
    assert "scheme.flux.formula is not monotone" in warned(road(formula, 1), {"time.end": 0.02})


@pytest.mark.parametrize(
    ("formula", "overrides", "message"),
    [
        ("V*a", {}, r"not consistent with density.u.transport\[0\]"),
        ("max(V, 0)*a*m(b)", {}, "not consistent.* V = -1"),
        ("V*g(a) + (b - a)/(b - a)", {}, "it gives nan"),
        (DOWNWIND, {"parameters.a": 2}, "the case's own 'a' hides"),
        (DOWNWIND, {"parameters.V": "1 - A"}, "the case's own 'V' hides"),
        (DOWNWIND, {"parameters.m": 2}, "the case's own 'm' hides"),
        ("V*g(a, b)", {}, r"g\(\) takes 1 argument"),
        ("V*g(u)", {}, "depends on u"),
        ("V*g(a) - h/dt*(b - a)", {}, "needs a fixed time.dt"),
    ],
)
def test_a_bad_one_is_refused(formula, overrides, message):
    with pytest.raises(nlmpi.CaseError, match=f"scheme.flux.formula: .*{message}"):
        run(road(formula), overrides)


def test_it_is_shown_saved_and_resumed(nlmpi_command):
    case = road("V*(g(a) + g(b))/2 - alpha*(b - a)/2") | {"parameters": {"alpha": 1}, "output": {"every": 0.25}}
    assert "F = V*(g(a) + g(b))/2 - (b - a)/2" in nlmpi_command("check", write_case(case))
    nlmpi.run(nlmpi.load(case), "out", callback=lambda state: state.step == 9)
    with pytest.raises(nlmpi.CaseError, match=r"parameters\.alpha: was 1"):
        nlmpi.run(nlmpi.load(case, {"parameters.alpha": 2}), "out", resume=True)
    nlmpi.run(nlmpi.load("out"), "out", resume=True)
    assert_close(finals(nlmpi.open_results("out")), finals(run(case, {})), 0)


@pytest.mark.slow
def test_the_same_bits_on_other_ranks():
    jobs = [(floor(RUSANOV), {"scheme.order": order}) for order in (1, 2)]
    for job, shared in zip(jobs, on_ranks(3, jobs)):
        assert_close(finals(shared), finals(run(*job)), 0)
