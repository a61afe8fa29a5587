"""Another value of a parameter runs the same machine code, unless it changes the form of the equation."""

import numpy as np
import pytest

import nlmpi
from nlmpi.formula.expr import ZERO, adjustable, by_value, name
from nlmpi.native.library import Library

ROAD = {
    "grid": {"x": [0, 1], "cells": [40]},
    "boundary": {"all": "periodic"},
    "nonlocal": {"A": {"kernel": "10", "support": [[0, 0.1]], "quadrature": "exact", "of": "b*u"}},
    "density": {
        "u": {
            "initial": "0.2 + 0.1*sin(2*pi*x)",
            "range": [0, "jam"],
            "transport": [{"mobility": "1 - u/jam", "velocity": ["a*exp(-A) + b*A"]}],
            "source": "a*b*u*(jam - u)/100 - a*A*u/100",
            "diffusion": "D",
        }
    },
    "time": {"end": 0.01},
}
ORDINARY = {"a": 0.7, "b": 0.9, "jam": 1.3, "D": 0.003}


@pytest.fixture
def run(monkeypatch):
    """Runs a case, and gives its first density and the programs that it asked for."""
    texts, kernel = set(), Library.kernel
    monkeypatch.setattr(Library, "kernel", lambda self, program: texts.add(program.text) or kernel(self, program))

    def run_case(tables, overrides=None):
        texts.clear()
        case = nlmpi.load(tables, overrides)
        simulation = nlmpi.Simulation(case)
        simulation.advance()
        return simulation.read(case.own_names[0]), set(texts)

    return run_case


def road(**values):
    return ROAD | {"parameters": ORDINARY | values}


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 5])
def test_special_and_equal_values_compile_nothing(run, order):
    _, programs = run(road(), {"scheme.order": order})
    special = [dict.fromkeys(ORDINARY, value) for value in (0.5, 1, 2)]
    special += [{"a": -1}, {"a": 0.9}, {"a": 2, "b": 0.5}, {"jam": 4}, {"D": "dx"}, {"jam": 100}]
    for values in special:
        assert run(road(**values), {"scheme.order": order})[1] == programs, values


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1, 0.5, -1, 0])
def test_special_values_give_the_upwind_step(run, speed):
    density = {"initial": "x", "transport": [{"velocity": ["a*b"]}]}
    tables = {"parameters": {"a": speed, "b": 1}, "density": {"u": density}, "time": {"end": 0.01, "dt": 0.01}}
    found, _ = run({"grid": ROAD["grid"], "boundary": ROAD["boundary"], **tables})
    u = (np.arange(40) + 0.5) / 40
    np.testing.assert_allclose(found, u - 0.4 * abs(speed) * (u - np.roll(u, 1 if speed > 0 else -1)), atol=1e-15)


@pytest.mark.slow
def test_other_rows_of_a_schedule_compile_nothing(run):
    first, second = ({"schedule": rows} for rows in ([[0, 0.7], [0.004, 0.2]], [[0, 1], [0.002, 0.5], [0.005, 2]]))
    assert run(road(a=first))[1] == run(road(a=second))[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "spacing", "keys"),
    [
        ("counterflow", 0.25, ["crowd.speed", "crowd.avoidance", "crowd.keep_right", "crowd.group.eastward.delay"]),
        ("sorter", 0.04, ["conveyor.belt.main.speed", "conveyor.belt.spur.speed", "conveyor.feeder.boxes.rate"]),
    ],
)
def test_the_numbers_of_a_model_compile_nothing(run, case, spacing, keys):
    short = {"grid.spacing": spacing, "time.end": 0.02}
    _, programs = run(case, short | dict(zip(keys, (0.6, 0.7, 0.8, 0.9))))
    for value in 0.5, 1:
        assert run(case, short | dict.fromkeys(keys, value))[1] == programs, value


def test_adjustable_numbers_keep_a_formula_s_form_but_not_in_its_text():
    u, a, b = name("u"), adjustable(1, "a"), adjustable(1, "b")
    assert len({u, a * u, b * u, (a * b) * u, (2 * a - b) * u}) == 5
    assert by_value(a * u) is u
    assert str(a * u + b) == "u + 1"
    assert (a - b) * u is ZERO
