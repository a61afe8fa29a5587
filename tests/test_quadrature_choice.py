"""Which quadrature a term gets by default, and when midpoint weights draw a warning."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from pictures import first_case

import nlmpi
from nlmpi.formula.branches import branch_label
from nlmpi.formula.expr import apply, evaluate, name
from nlmpi.loading import bundled_cases
from nlmpi.schemes.equation import Equation
from nlmpi.simulation import kernel_advice

AHEAD, AROUND = {"support": [[0, 0.1]]}, {"radius": 0.1}
DISC = {"kernel": "x**2 + y**2 < 0.2**2", "radius": 0.25}


def kernel_warnings(case):
    return kernel_advice.kernel_warnings(Equation(case))


def load(term, velocity=("1 - A",), cells=200, **scheme):
    return nlmpi.load(
        {
            "grid": {"cells": [cells] * len(velocity)} | dict.fromkeys("xy"[: len(velocity)], (0, 1)),
            "nonlocal": {"A": term},
            "density": {"u": {"initial": 0.5, "transport": [{"velocity": velocity}]}},
            "scheme": scheme,
            "time": {"end": 1},
        }
    )


@pytest.mark.parametrize(
    ("term", "velocity", "chosen"),
    [
        ({"kernel": "0.1 - x"} | AHEAD, ["A"], "midpoint"),
        ({"kernel": "0.1 - x"} | AHEAD, ["A_x"], "exact"),
        ({"kernel": "0.1 - x", "quadrature": "midpoint"} | AHEAD, ["A_x"], "midpoint"),
        ({"kernel": "0.1 - abs(x)"} | AROUND, ["A_x"], "midpoint"),
        ({"kernel": "sqrt(max(0.005 - x**2, 0))"} | AROUND, ["A_x"], "midpoint"),
        ({"kernel": "sign(x)*(0.1 - abs(x))"} | AROUND, ["A_x"], "exact"),
        ({"kernel": "exp(-650*x**2)"} | AROUND, ["A_x"], "exact"),
        ({"kernel": "exp(-750*x**2)"} | AROUND, ["A_x"], "midpoint"),
        ({"radius": 0}, ["A_x"], "midpoint"),
        (DISC, ["0", "A_y"], "exact"),
        ({"kernel": "max(0.01 - x**2 - y**2, 0)*(abs(atan2(y, x)) < 1)"} | AROUND, ["A_x", "0"], "exact"),
        ({"kernel": "where(x**2 + y**2 < 0.01, 0.01 - x**2 - y**2, 0)"} | AROUND, ["A_x", "A_y"], "midpoint"),
    ],
)
def test_the_gradient_of_a_kernel_that_jumps_is_exact_by_default(term, velocity, chosen):
    saved = tomllib.loads(load(term, velocity).toml)
    assert saved["nonlocal"]["A"]["quadrature"] == nlmpi.load(saved).terms[0].quadrature == chosen


@pytest.mark.parametrize(
    ("case", "complaint"),
    [
        # Six centres lie in 6.3 cells.
        (lambda: load({"kernel": 10} | AHEAD, cells=63), "miss the kernel's integral by 4.8%"),
        (lambda: load({"kernel": 10, "quadrature": "midpoint"} | AHEAD, cells=64), None),
        (lambda: load({"kernel": 10, "quadrature": "exact"} | AHEAD, cells=64), None),
        (lambda: load({"kernel": 10, "normalize": True} | AHEAD, cells=64), "count 6 cells for a kernel"),
        (lambda: load({"kernel": 10, "normalize": True} | AHEAD, cells=1002), None),
        (lambda: load({"kernel": 10, "normalize": True} | AHEAD, cells=64, order=2), "a jump of the kernel cuts"),
        (lambda: load({"kernel": 10} | AHEAD, order=2), None),
        (lambda: load({"kernel": "0.1 - x", "normalize": True} | AHEAD, cells=64, order=2), None),
        (lambda: load({"kernel": 10} | AHEAD, velocity=["1"], cells=64), None),
        # A radius of 20 cells holds 40 centres as seen from a face, and 41 from a centre.
        (lambda: load({"kernel": 5} | AROUND), None),
        (lambda: load({"kernel": 5} | AROUND, flux="lax-friedrichs-cell"), "integral by 2.5%"),
        (lambda: load({"kernel": "x", "radius": 4e5}), None),
        (lambda: load({"kernel": "x"} | AROUND, cells=64), "that is 12.8 cells wide"),
        (lambda: load({"kernel": "1/sqrt(abs(x))"} | AROUND), "miss the kernel's integral"),
        (lambda: load({"kernel": "1/sqrt(abs(x))", "normalize": True} | AROUND), "only of order 0.5"),
        (lambda: load({"kernel": "0.01 - x**2", "normalize": True} | AROUND, ["A_x"], 64), "miss A_x on linear data"),
        (lambda: load({"kernel": "0.01 - x**2"} | AROUND, ["A_x"], 6404, order=2), "a kink of the kernel cuts"),
        (lambda: load(DISC, ["A", "A"], 1500), None),
        (lambda: load(DISC, ["A", "A"], 1500, order=2), "a jump of the kernel cuts"),
        (lambda: load({"kernel": "exp(-2e5*(x**2 + y**2))", "radius": 0.4}, ["A", "A_y"], 800), None),
    ],
)
def test_warnings_about_midpoint_weights(case, complaint):
    warnings = kernel_warnings(case())
    assert ["quadrature" in warning and complaint in warning for warning in warnings] == [True] * bool(complaint)


def test_a_kernel_with_no_integral_draws_a_warning():
    assert "has no integral" in kernel_warnings(load({"kernel": "1/x"} | AROUND))[-1]


@pytest.mark.parametrize("order", [1, 2])
def test_the_readmes_example_draws_no_warning(order):
    tables = tomllib.loads(first_case(Path(__file__).parents[1] / "README.md"))
    assert kernel_warnings(nlmpi.load(tables, {"scheme.order": order})) == []


@pytest.mark.slow
def test_no_bundled_case_draws_a_warning():
    assert {label: found for label in bundled_cases() if (found := kernel_warnings(nlmpi.load(label)))} == {}


@pytest.mark.parametrize(
    ("function", "others", "breaks"),
    [("abs", (), [0]), ("floor", (), [-1, 0, 1]), ("max", (0.3,), [0.3]), ("mod", (0.8,), [-0.8, 0, 0.8])],
)
def test_a_label_changes_where_its_formula_is_not_smooth(function, others, breaks):
    x = np.linspace(-1.5, 1.5, 3000)
    labels = evaluate(branch_label(apply(function, name("x"), *others)), {"x": x})
    assert x[1:][np.diff(labels) != 0] == pytest.approx(breaks, abs=2e-3)
