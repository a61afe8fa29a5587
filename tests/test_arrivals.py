"""Queues, held mass, `time.until`, and people who come into view in a trajectory file."""

from pathlib import Path

import numpy as np
import pytest
from crowds.layouts import room
from helpers import run
from pytest import approx

import nlmpi

LINE = {"grid": {"x": [0, 1], "cells": [10]}, "time": {"end": 2, "dt": 0.01}, "output": {"series_steps": 1}}
# By id: the first frame, and the position there.
PEOPLE = {1: (10, 1, 1), 2: (35, 2, 3), 3: (60, 1, 4), 4: (10, 3, 1)}


def trajectories(heading, row):
    rows = [row(key, first + k, x + k / 10, y) for key, (first, x, y) in PEOPLE.items() for k in (1, 0, 2)]
    Path("people.txt").write_text("\n".join([heading, *rows]))


def frames(key, frame, x, y):
    return f"{key} {frame} {x} {y} 1.7"


@pytest.mark.parametrize(
    "settings", [{}, {"time": {"end": 2}}, {"scheme.flux": "lax-friedrichs", "boundary.all": {"value": 0}}], ids=str
)
@pytest.mark.slow
def test_what_finds_no_room_waits(settings):
    density = {"initial": 0, "arrivals": {"rate": "1 + x", "room": "0.5 - u", "lag": 0.05}}
    results = run(LINE | {"density": {"u": density}, "gauge": {"outside": {"waiting": [0, 1]}}}, settings)
    series = results.series
    assert list(series) == ["time", "u_mass", "u_min", "u_max", "u_tv", "outside"] and results.densities == ["u"]
    assert series["u_mass"] + series["outside"] == approx(1.5 * series["time"])
    assert not series["outside"][series["time"] < 0.15].any() and results.read("u") == approx(0.5)
    assert results.summary["peak"]["density"] == approx(0.5) and results.summary["remaining"]["waiting"] == approx(2.5)


def test_what_is_held_stays_and_the_rest_moves_as_if_alone():
    def moved(initial, held):
        transport = [{"velocity": [-0.3], "held": held}]
        return run(LINE | {"density": {"u": {"initial": initial, "transport": transport}}}, {}).read("u")

    assert moved("x**2 + (x > 0.7)", "x**2") == approx(moved("x > 0.7", 0) + (np.arange(10) / 10 + 0.05) ** 2)


def test_a_run_ends_at_the_first_row_that_meets_its_condition_and_can_go_on():
    case = LINE | {"density": {"u": {"initial": 0, "source": 1}}, "parameters": {"enough": 0.555}}
    summary = nlmpi.run(nlmpi.load(case, {"time.until": "u_mass > enough", "output.series_steps": 10}), "run")
    assert (summary["status"], summary["time"]) == ("finished", approx(0.6))
    assert nlmpi.open_results("run").read("u") == approx(0.6)
    assert nlmpi.run(nlmpi.load(case, {"time.until": "t > 1.001 and u_max"}), "run", resume=True)["time"] == approx(
        1.01
    )
    assert nlmpi.run(nlmpi.load(case), "run", resume=True)["time"] == 2


@pytest.mark.parametrize(
    ("heading", "row", "more"),
    [
        ("# framerate: 25.00 fps\n# id frame x/m y/m z/m", frames, {}),
        ("#framerate: 16", frames, {"unit": "m", "frame_rate": 25}),
        ("id,time,x,y", lambda key, frame, x, y: f"p{key},{frame / 25},{x},{y}", {}),
        ("t (ms);ID;x (cm);y (cm)", lambda key, frame, x, y: f"{frame * 40};{key};{100 * x:g};{100 * y}", {}),
    ],
)
def test_the_times_at_which_people_come_into_view(heading, row, more):
    trajectories(heading, row)
    case = nlmpi.load(room(), {"crowd.group.p": {"positions": {"file": "people.txt", **more}}})
    late = case.densities[1].queue.latecomers
    assert late.times == approx([1, 2]) and late.points == approx(np.array([[2, 3], [1, 4]]))


def test_without_a_frame_rate_latecomers_are_reported_and_with_a_frame_not_wanted():
    trajectories("# id frame x/m y/m z/m", frames)
    (warning,) = nlmpi.load(room(), {"crowd.group.p": {"positions": "people.txt"}}).warnings
    assert "2 of 4 come into view after the first frame" in warning and "frame_rate" in warning
    case = nlmpi.load(room(), {"crowd.group.p": {"positions": {"file": "people.txt", "frame": 10}}})
    assert case.warnings == () and len(case.densities) == 1


@pytest.mark.slow
def test_people_arrive_when_they_come_into_view_also_after_a_resume():
    trajectories("# framerate: 25\n# id frame x/m y/m z/m\n9 20 40 40 1.7", frames)
    case = nlmpi.load(room(), {"crowd.group.p": {"positions": "people.txt"}, "time": {"end": 10}})
    with pytest.warns(RuntimeWarning, match="1 come into view off the floor"):
        early = nlmpi.run(case, "run", callback=lambda state: state.time > 1.5)
        summary = nlmpi.run(case, "run", resume=True)
    series = nlmpi.open_results("run").series
    everyone = series["inside"] + series["waiting"] + series["door"]
    assert everyone == approx(2 + (series["time"] >= 1) + (series["time"] >= 2), abs=1e-9)
    assert (
        early["remaining"]["more_to_come"] and 5 < summary["evacuation_time"] < 8 and summary["peak"]["density"] < 2.5
    )


def test_times_that_are_text_are_reported_and_a_total_is_nobody():
    def loaded():
        return nlmpi.load(room(), {"crowd.group.p": {"positions": "people.txt"}})

    trajectories("id,time,x,y", lambda key, frame, x, y: f"{key},{frame} sec,{x},{y}")
    assert "its times are not numbers" in loaded().warnings[0]
    trajectories("id,time,x,y\nTotal,99,5,4", lambda key, frame, x, y: f"{key},{frame},{x},{y}")
    assert loaded().densities[1].queue.latecomers.times.tolist() == [25, 50]
