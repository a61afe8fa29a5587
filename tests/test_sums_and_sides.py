"""Places where a plain scheme would be silently wrong: sides under diffusion, insulators, NaN and round-off."""

import numpy as np
import pytest
from helpers import run
from pytest import approx

ROD = {"grid": {"x": [0, 1], "cells": [20]}, "time": {"end": 0.1}}


def warned(results, word):
    return [text for text in results.summary["warnings"] if word in text]


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.slow
def test_diffusion_holds_a_given_value_on_the_side_at_second_order(order):
    """The sides' value is no continuation of the solution, so ghost cells that held it would be off by a cell."""
    case = ROD | {
        "boundary": {"left": {"value": "t"}, "right": {"value": "t + 1"}},
        "density": {"u": {"initial": "x + sin(pi*x)", "diffusion": 1, "source": 1}},
        "scheme": {"order": order},
        # At the usual step, Euler's error happens to cancel that of the grid.
        "time": {"end": 0.1, "cfl": 0.1},
    }
    errors = []
    for cells in 20, 40:
        results = run(case, {"grid.cells": [cells]})
        errors.append(
            abs(results.read("u") - 0.1 - results.x - np.exp(-0.1 * np.pi**2) * np.sin(np.pi * results.x)).max()
        )
    assert errors[0] < 3e-3 and errors[0] > 3.5 * errors[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "order"),
    [("3*x**2 - 2*x", 2), ("x > 1", 2), ("x + t*abs(x*(x - 1))", 2), ("x + exp(-pi**2*t)*sin(pi*x)", 5)],
)
def test_at_order_5_a_value_that_varies_across_the_side_holds_on_it(value, order):
    """Each formula is 0 at x = 0 and 1 at x = 1. Only the last continues the solution."""
    case = ROD | {"boundary": {"all": {"value": value}}, "density": {"u": {"initial": "x + sin(pi*x)", "diffusion": 1}}}
    errors = []
    for cells in 20, 40:
        results = run(case, {"grid.cells": [cells], "scheme.order": 5})
        errors.append(abs(results.read("u") - results.x - np.exp(-0.1 * np.pi**2) * np.sin(np.pi * results.x)).max())
    assert errors[0] < 3e-3 and np.log2(errors[0] / errors[1]) > order - 0.25


def test_a_plate_with_given_sides_settles_on_the_harmonic_function():
    case = {
        "grid": {"x": [0, 1], "y": [0, 1], "cells": [10, 12]},
        "boundary": {"all": {"value": "x*y + 5*x*(1 - x)*y*(1 - y)"}},
        "density": {"u": {"initial": 0, "diffusion": 1}},
        "time": {"end": 1, "dt": 0.002},
    }
    results = run(case, {})
    assert results.read("u") == approx(results.x * results.y[:, None], abs=1e-6) and not warned(results, "time.dt")


@pytest.mark.parametrize("diffusion", ["x >= 0.5", "(x > 0.49)*u", "sqrt(max(x - 0.48, 0))"])
def test_nothing_diffuses_into_an_insulator(diffusion):
    results = run(ROD | {"density": {"u": {"initial": "x > 0.5", "diffusion": diffusion}}}, {})
    assert results.read("u") == approx(1.0 * (results.x > 0.5), abs=1e-12)


def test_a_diffusion_that_is_undefined_beyond_the_domain_runs():
    results = run(ROD | {"density": {"u": {"initial": "x", "diffusion": "sqrt(x)"}}}, {})
    assert results.read("u").mean() == approx(0.5) and np.ptp(results.read("u")) < 0.7


ROAD = {
    "grid": {"x": [-1, 1], "cells": [100]},
    "boundary": {"all": "outflow"},
    "nonlocal": {"A": {"kernel": 1, "support": [[0, 0.1]], "normalize": True}},
    "density": {"u": {"initial": "0.5*(abs(x) < 0.3)", "transport": [{"velocity": ["1 - A"]}]}},
    "time": {"end": 0.3, "dt": 0.004},
}
VELOCITY = "density.u.transport[0].velocity"


@pytest.mark.parametrize("step", [{}, {"time.cfl": 0.9}], ids=["fixed", "automatic"])
@pytest.mark.slow
def test_0_over_0_in_a_minimum_is_passed_over_and_warned_of_only_near_mass(step):
    with_b = step | {"nonlocal.B": ROAD["nonlocal"]["A"] | {"of": "u*(1 - u)"}}
    results = run(ROAD, with_b | {VELOCITY: ["min(1, B/A)"]})
    assert results.read("u").sum() == approx(15)
    spelt_out = run(ROAD, with_b | {VELOCITY: ["where(A > 0, min(B/A, 1), 1)"]})
    assert results.read("u") == approx(spelt_out.read("u"), abs=1e-3 if step else 1e-12)
    assert len(warned(results, "NaN")) == 1 and not warned(spelt_out, "NaN")
    around = {f"nonlocal.{term}.support": [[-0.1, 0.1]] for term in "AB"}
    assert not warned(run(ROAD, with_b | around | {VELOCITY: ["min(1, B/A)"]}), "NaN")


@pytest.mark.slow
def test_a_high_root_takes_direct_sums_or_a_warning():
    settings = {"grid.cells": [2000], "nonlocal.A.support": [[0, 0.5]], "nonlocal.A.of": "u**16", "time": {"end": 0.02}}
    settings |= {"density.u.initial": "where(x < -0.5, 0.9, 0.05)"}
    results = run(ROAD, settings | {VELOCITY: ["1 - A**(1/16)"]})
    assert results.read("u")[results.x > 0] == approx(0.05, abs=1e-12) and not warned(results, "magnifies")
    assert warned(run(ROAD, settings | {VELOCITY: ["1 - A**(1/16)"], "solver.convolution": "fft"}), "magnifies")
    assert not warned(run(ROAD, settings | {VELOCITY: ["1/(1 + sqrt(A))"], "solver.convolution": "fft"}), "magnifies")


@pytest.mark.parametrize(("of", "is_warned"), [("u*(x < 1)", True), ("u*(x > -1)", False), ("u*(2 + x)", False)])
def test_a_sum_that_is_told_to_stop_at_an_outflow_side(of, is_warned):
    assert bool(warned(run(ROAD, {"nonlocal.A.of": of}), "outflow")) == is_warned
