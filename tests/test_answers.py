"""What is read off a run: each item counts once, and no answer hangs on how the run is recorded."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import run
from pytest import approx

import nlmpi
from nlmpi.recording.crossing_times import CrossingTimes


def box(x0, x1, y0, y1):
    return {"x": [x0, x1], "y": [y0, y1]}


ROOM = {
    "grid": {"spacing": 0.5},
    "time": {"end": 60},
    "crowd": {
        "walkable": box(0, 8, 0, 4),
        "group": {"a": {"count": 30, "area": box(0.5, 5, 0.5, 3.5)}},
        "exit": {"door": {"line": [[8, 1.5], [8, 2.5]]}},
    },
}
# A batch leaves a road at the rate 1, from t = 0.5 to 1.
ROAD = {
    "grid": {"x": [0, 1], "cells": [200]},
    "boundary": {"left": {"value": 0}, "right": "outflow"},
    "density": {"u": {"initial": "x < 0.5", "transport": [{"velocity": [1]}]}},
    "gauge": {"door": {"line": 0.75}, "back": {"line": 0.75, "of": "-u"}},
    "output": {"jam_density": 0.9},
    "time": {"end": 1.5, "dt": 0.001},
}


def answers(summary):
    found = [summary["evacuation_time"], summary["throughput"], *summary["time_left"].values()]
    found += [summary["gauges"]["door"]["flow"], summary["jam"] and summary["jam"]["time"]]
    return [-1 if value is None else value for value in found]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("case", [ROOM, ROAD, ROAD | {"time": {"end": 1.5}}], ids=["room", "bursts", "automatic"])
@pytest.mark.slow
def test_the_answers_do_not_depend_on_the_output_or_on_a_later_end(case, seed):
    rng, end = np.random.default_rng(seed), case["time"]["end"]
    settings = {"output.series_steps": int(10 ** rng.uniform(0, 6)), "time.end": end * rng.uniform(1, 8)}
    settings |= {"output.checkpoint_seconds": 10 ** rng.uniform(-1.5, 2), "output.maps": bool(rng.integers(2))}
    expected = answers(nlmpi.run(case))
    assert answers(run(case, settings).summary) == approx(expected, rel=2e-4)
    # A snapshot shortens the step before it, which changes the error in time a little.
    assert answers(run(case, settings | {"output.every": end * rng.uniform(0.1, 1)}).summary) == approx(
        expected, rel=5e-3
    )


def test_flows_and_times_of_a_batch():
    summary = run(ROAD, {"time.dt": 0.005, "output.series_steps": 10**6}).summary
    flows = summary["throughput"], summary["gauges"]["door"]["flow"], -summary["gauges"]["back"]["flow"]
    assert flows == approx([1] * 3) and summary["time_left"] == approx({"50": 0.75, "90": 0.95, "99": 0.995})


@pytest.mark.slow
def test_a_resumed_run_has_the_same_answers():
    nlmpi.run(ROOM, "run", callback=lambda state: state.time > 9)
    assert answers(nlmpi.run(ROOM, "run", resume=True)) == approx(answers(nlmpi.run(ROOM)), rel=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_crossing_times_stay_few_and_do_not_depend_on_the_batches(seed):
    rng, times = np.random.default_rng(seed), np.linspace(0, 100, 50_001)
    counts = 1e5 * (1 - np.exp(-times / 7))
    whole, batched = CrossingTimes(17), CrossingTimes(17)
    whole.add(times, counts)
    ends = [0, *np.sort(rng.choice(np.arange(1, 50_000), 30, replace=False)), 50_000]
    for first, last in pairwise(ends):
        batched.add(times[first : last + 1], counts[first : last + 1])
    assert batched.save() == whole.save() and whole.levels.size < 600
    assert [whole.at(1e5 - left) for left in (5e4, 100, 0.5)] == approx(7 * np.log([2, 1e3, 2e5]), rel=1e-4)


@pytest.mark.parametrize(
    "exits",
    [
        {"p": {"area": box(6.6, 8, 0, 2.2)}, "q": {"area": box(6.6, 8, 2.2, 4)}},
        {"p": {"area": box(6.6, 8, 0, 2.7)}, "q": {"area": box(6.6, 8, 1.2, 4)}},
        {"p": {"area": box(6.6, 8, 0, 4)}, "q": {"area": box(6.8, 8, 1, 3)}},
        {"p": {"area": box(6.6, 8, 0, 2.2)}, "q": {"line": [[6.8, 2.2], [6.8, 4]]}},
    ],
    ids=["touching", "overlapping", "within", "area and door"],
)
def test_exits_that_meet_count_each_person_once(exits):
    gauges = run(ROOM, {"crowd.exit": exits, "gauge.all.sink": box(5, 8, 0, 4)}).summary["gauges"]
    assert gauges["p"]["value"] + gauges["q"]["value"] == approx(30, abs=0.01) == gauges["all"]["value"]


def test_outlets_that_overlap_count_each_part_once():
    belt = {
        "belt": {"a": {"area": box(0, 2, 0, 0.6), "speed": 1, "direction": 0}},
        "part": {"cans": {"diameter": 0.05, "count": 50, "area": box(0, 1, 0, 0.6)}},
        "outlet": {"p": {"area": box(1.7, 2, 0, 0.4)}, "q": {"area": box(1.7, 2, 0.2, 0.6)}},
        "model": "contact",
    }
    gauges = run({"grid": {"spacing": 0.05}, "conveyor": belt, "time": {"end": 3}}, {}).summary["gauges"]
    assert (gauges["p"]["value"], gauges["q"]["value"]) == approx((100 / 3, 50 / 3), abs=0.01)


@pytest.mark.parametrize(
    ("exit", "lines"),
    [({"line": [[8, 1.5], [8, 2.5]]}, (7.6, 7.9, 8)), ({"area": box(6.9, 8, 0, 4)}, (6.4, 6.8))],
    ids=["door", "area"],
)
def test_a_line_before_an_exit_counts_those_who_pass_it(exit, lines):
    gauges = {f"at {x}": {"line": [[x, 0], [x, 4]]} for x in lines}
    found = run(ROOM | {"gauge": gauges}, {"crowd.exit.door": exit}).summary["gauges"]
    assert [found[name]["value"] for name in gauges] == approx([30] * len(lines), abs=0.01)
