"""Links in a general case, against counting and the solution of a road with a bottleneck."""

import numpy as np
import pytest
from crowds.layouts import box
from helpers import assert_close, finals, on_ranks, run
from pytest import approx

import nlmpi

# A road of width 1 with the flux u*(1 - u), whose capacity is 1/4 at u = 1/2.
DEMAND, SUPPLY = "min(u, 0.5)*(1 - min(u, 0.5))", "max(u, 0.5)*(1 - max(u, 0.5))"
ACROSS = [[2.03, 0], [2.03, 1]]


def road(**links):
    return {
        "grid": {"x": [0, 4], "y": [0, 1], "spacing": 0.05},
        "geometry": {"floor": box(0, 4, 0, 1), "cut_cells": True},
        "field": {"way": {"distance_to": []}},
        "density": {"u": {"initial": 0.4, "range": [0, 1], "transport": [{"mobility": "1 - u", "velocity": [1, 0]}]}},
        "link": {"end": {"outlet": [[4, 0], [4, 1]]}, **links},
        "crossing": {"demand": {"u": DEMAND}, "supply": SUPPLY, "room": "1 - u", "route": {"u": "way"}},
        "gauge": {"out": {"link": "end"}, **{label: {"link": label} for label in links}},
        "time": {"end": 1, "dt": 0.02},
    }


@pytest.mark.parametrize("settings", [{}, {"scheme.order": 2}, {"time.cfl": 0.9}, {"scheme.splitting": True}], ids=str)
def test_a_bottleneck_has_the_two_states_of_its_capacity(settings):
    results = run(road(gate={"line": ACROSS, "capacity": 0.09}), settings)
    u, gauges, mass = results.read("u")[10], results.summary["gauges"], results.summary["mass"]["u"]
    # u*(1 - u) = 0.09 at 0.9 in the queue, and at 0.1 beyond it.
    assert (u[38], u[44]) == approx((0.9, 0.1), abs=0.01)
    assert (gauges["gate"]["value"], gauges["out"]["value"]) == approx((0.09, 0.24), rel=1e-9)
    assert mass["removed"] == approx(0.24) and abs(mass["error"]) < 1e-14 and results.summary["warnings"] == []


def test_lines_and_sinks_count_what_links_move():
    lines = {f"at {x}": {"line": [[x, -1], [x, 2]]} for x in (2.02, 2.03, 2.04, 3.99, 4)}
    case = road(gate={"line": ACROSS, "capacity": 0.09})
    case["gauge"] |= lines | {"half": {"sink": box(3.9, 4, 0, 0.5)}}
    counts = [gauge["value"] for gauge in run(case, {}).summary["gauges"].values()]
    assert counts == approx([0.24, 0.09, 0.09, 0.09, 0.09, 0.24, 0.24, 0.12])


def test_a_link_follows_its_flow_and_a_variable_closes_it():
    case = road(gate={"line": ACROSS, "flow": "0.1 + 0.1*(t >= 0.2)", "closed": "clock > 0.59"})
    series = run(case, {"variable.clock": {"initial": 0, "rate": 1}, "output.series_steps": 1}).series
    assert np.interp([0.2, 0.6, 1], series["time"], series["gate"]) == approx([0.02, 0.1, 0.1], abs=1e-9)


def apart():
    """The road in two halves, which lie above each other."""
    case = road(jump={"ends": [[[2, 0], [2, 1]], [[0, 3], [0, 2]]]})
    case["grid"] |= {"x": [0, 2], "y": [0, 3]}
    case["geometry"]["floor"] = [box(0, 2, 0, 1), box(0, 2, 2, 3)]
    case["link"]["end"] = {"outlet": [[2, 2], [2, 3]]}
    case["density"]["u"]["initial"] = "0.8*(y < 1.5)*(x > 1)"
    return case


def test_two_ends_join_two_floors_as_if_they_were_one():
    whole = run(road(), {"density.u.initial": "0.8*(x > 1)*(x < 2)"}).read("u")[0]
    halves = run(apart(), {}).read("u")
    assert abs(np.concatenate([halves[0], halves[-1]]) - whole).mean() < 0.01 * whole.max()


@pytest.mark.mpi
@pytest.mark.slow
def test_links_give_the_same_bits_on_any_tiles():
    cases = [(apart(), {}), (road(gate={"line": [[1.9, 0], [2.2, 1]], "capacity": 0.09}), {})]
    tiled = on_ranks(4, [(case, {"solver.tiles": [2, 2]}) for case, _ in cases])
    for (case, _), other in zip(cases, tiled):
        alone = run(case, {})
        assert_close(finals(other), finals(alone), 0)
        assert_close(other.series, alone.series)


def test_speed_limits_keep_a_parting_flow_positive_and_leave_the_rest():
    def parted(**limits):
        velocity = {"velocity": ["where(x > 0.52, 1, -1)"], **limits}
        case = {"grid": {"x": [0, 1], "cells": [20]}, "boundary": {"all": "outflow"}, "time": {"end": 0.05, "dt": 0.05}}
        return run(case | {"density": {"u": {"initial": 1, "transport": [velocity]}}}, {})

    free, limited = parted(), parted(speed_limits=[1, 1])
    assert free.read("u")[10] == approx(-1) and free.summary["warnings"]
    assert limited.read("u") == approx([1] * 9 + [0.5, 0, 0.5] + [1] * 8) and not limited.summary["warnings"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"geometry.cut_cells": False}, "link.gate.line: needs geometry.cut_cells"),
        ({"link.gate.line": [[2, 0], [2, 0.5], [2.1, 1]]}, "is straight"),
        ({"link.gate.capacity": -1}, "must be at least 0"),
        ({"link.end.junction.first": "a"}, "nothing comes onto the floor by an outlet"),
        ({"link.gate.junction.first": 1}, "expected text"),
        ({"crossing.route.u": "u"}, "a field with `distance_to`"),
        ({"crossing.supply": "way"}, "depends on way"),
        ({"gauge.gate.link": "gat"}, "did you mean 'gate'"),
        ({"gauge.up": {"leaving": "upper"}}, "has no storeys"),
    ],
)
def test_a_fault_in_a_link_is_named(settings, message):
    with pytest.raises(nlmpi.CaseError, match=message):
        nlmpi.load(road(gate={"line": ACROSS, "closed": "t > 1"}), settings)
