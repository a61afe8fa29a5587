"""The contact model against statics: what a queue can push, what friction holds, and the force on a gate."""

import math

import numpy as np
import pytest
from helpers import on_ranks, run
from pytest import approx

import nlmpi

WIDTH, SPEED = 0.32, 0.3
FOOTPRINT = math.sqrt(3) / 2 * 0.066**2
# Newtons with which a belt drags a can that slips.
DRAG = 0.37 * 9.81 * 0.2


def across(start, end):
    return {"x": [start, end], "y": [0, WIDTH]}


def belt(start, end, speed=SPEED):
    return {"area": across(start, end), "speed": speed, "direction": 0}


def line(end, count, loaded, **keys):
    cans = {"diameter": 0.066, "mass": 0.37, "count": count, "area": across(0, loaded)}
    conveyor = {"model": "contact", "belt": {"main": belt(0, 2)}, "part": {"cans": cans}} | keys
    return {"grid": {"spacing": 0.04}, "time": {"end": end}, "conveyor": conveyor}


def gated(count=60, **gate):
    return line(8, count, 1.5, belt_friction=0.2, diverter={"gate": {"line": [[1.81, 0], [1.81, WIDTH]]} | gate})


@pytest.mark.slow
@pytest.mark.parametrize("speed", [0, 0.001, [[0, 0], [100, 0.3]]], ids=["plate", "creeping", "stopped"])
def test_a_queue_pushes_parts_over_a_plate_until_it_is_as_long_as_the_plate(speed):
    """Parts drag alike on both, so the queue stalls when as many stand on its belt as on the plate."""
    belts = {"a": belt(0, 2), "plate": belt(2, 2.4, speed), "b": belt(2.4, 2.8)}
    case = line(30, 130, 2, belt=belts, outlet={"out": {"area": across(2.68, 2.8)}})
    on_the_plate = 0.93 * 0.4 * WIDTH / FOOTPRINT
    assert run(case, {}).series["on_belts"][-1] == approx(2 * on_the_plate, rel=0.2)


@pytest.mark.slow
def test_a_long_queue_pushes_parts_faster_than_a_slow_belt_carries_them():
    belts = {"a": belt(0, 2), "slow": belt(2, 2.6, 0.05), "b": belt(2.6, 3.2)}
    case = line(15, 120, 2, belt=belts, outlet={"out": {"area": across(3.04, 3.2)}})
    carried = 15 * 0.05 * 0.93 * WIDTH / FOOTPRINT
    assert run(case, {}).series["out"][-1] > carried


@pytest.mark.slow
def test_a_short_queue_cannot_push_parts_over_a_long_plate():
    belts = {"a": belt(0, 0.6), "plate": belt(0.6, 1.8, 0), "b": belt(1.8, 2.2)}
    feeder = {"filler": {"area": across(0, 0.2), "rate": 5}}
    case = line(60, 0, 0.6, belt=belts, feeder=feeder, outlet={"out": {"area": across(2.08, 2.2)}})
    assert run(case, {}).series["out"][-1] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("friction", [0, 0.2])
def test_a_few_parts_slide_along_a_rail_as_coulombs_law_says(friction):
    angle = math.radians(30)
    rail = [[0.5, 1], [0.5 + 0.9 / math.tan(angle), 0.1]]
    cans = {"diameter": 0.02, "count": 2, "area": {"x": [0.4, 0.5], "y": [0.8, 0.9]}}
    belts = {"main": belt(0, 2.4) | {"area": {"x": [0, 2.4], "y": [0, 1]}}}
    case = line(5, 0, 1, belt=belts, part={"cans": cans}, guide={"rail": {"line": rail}}, friction=friction)
    series = run(case, {"grid.spacing": 0.02, "gauge.moment.total": "x*cans"}).series
    early, late = np.interp([2, 5], series["time"], series["moment"] / series["cans_mass"])
    along = SPEED * (math.cos(angle) - friction * math.sin(angle))
    assert (late - early) / 3 == approx(along * math.cos(angle), rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("gate", [{}, {"thickness": 0.05}, {"schedule": [[0, 1], [99, 0]]}], ids=str)
@pytest.mark.parametrize("count", [5, 100])
def test_a_shut_gate_bears_the_drag_of_every_part_before_it(gate, count):
    assert run(gated(count, **gate), {}).summary["gauges"]["gate_force"]["value"] == approx(
        count * DRAG, rel=0.03, abs=DRAG
    )


@pytest.mark.slow
@pytest.mark.mpi
def test_an_open_gate_bears_nothing_and_the_force_is_the_same_on_any_tiles():
    case = gated(schedule=[[0, 1], [6, 0]])
    results = run(case, {})
    series, highest = results.series, results.summary["gauges"]["gate_force"]["highest"]
    assert highest == series["gate_force"].max() == approx(60 * DRAG, rel=0.06)
    nlmpi.run(nlmpi.load(case), "broken", callback=lambda state: state.time > 7)
    assert nlmpi.run(nlmpi.load(case), "broken", resume=True)["gauges"]["gate_force"]["highest"] == highest
    assert not series["gate_force"][series["time"] >= 6].any()
    (tiled,) = on_ranks(3, [(case, {"solver.tiles": [3, 1]})])
    np.testing.assert_array_equal(tiled.series["gate_force"], series["gate_force"])


def test_a_force_needs_a_mass_and_contact():
    case = gated()
    assert any(
        "belt_friction has no effect" in one for one in nlmpi.load(case, {"conveyor.model": "nonlocal"}).warnings
    )
    del case["conveyor"]["part"]["cans"]["mass"]
    with pytest.raises(nlmpi.CaseError, match=r"diverter.gate also needs conveyor.part.cans.mass"):
        nlmpi.load(case)


def test_a_total_integrates_its_formula_at_each_moment():
    case = {
        "grid": {"x": [0, 1], "cells": [50]},
        "boundary": {"all": "periodic"},
        "density": {"u": {"initial": "2 + sin(2*pi*x)", "transport": [{"velocity": [1]}]}},
        "gauge": {"energy": {"total": "t*x*u**2 + contact_pressure"}},
        "time": {"end": 0.5},
    }
    results = run(case, {})
    assert results.series["energy"][-1] == approx(np.mean(0.5 * results.x * results.read("u") ** 2), rel=1e-12)


@pytest.mark.parametrize(("end", "is_uncertain"), [(2.1, False), (2.5, True)])
def test_friction_over_a_long_plate_is_uncertain(end, is_uncertain):
    case = line(1, 9, 1, friction=0.2, belt={"a": belt(0, 2), "plate": belt(2, end, 0), "b": belt(end, 3)})
    assert any("side rails" in one for one in nlmpi.load(case).warnings) == is_uncertain


@pytest.mark.parametrize(
    ("friction", "tip", "words"),
    [
        (0.2, 1.81, None),
        (0.2, 1.9, None),
        (0.2, 1.84, "stands at 79 degrees"),
        (0, 1.84, None),
        (0.7, 1.81, "up to 0.6"),
    ],
)
def test_where_friction_is_known_to_be_off(friction, tip, words):
    case = line(1, 9, 1, friction=friction, diverter={"arm": {"line": [[1.81, WIDTH], [tip, 0.16]]}})
    warnings = [one for one in nlmpi.load(case).warnings if "friction" in one and "arch" not in one]
    assert [words in one for one in warnings] == [True] * bool(words)
