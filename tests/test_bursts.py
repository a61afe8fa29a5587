"""Bursts give, to the bit, what single steps do. A callback after each step rules them out."""

import warnings

import pytest
from helpers import assert_close, finals, on_ranks, run

import nlmpi
from nlmpi.stepping.runge_kutta import RungeKutta

RING = {
    "grid": {"x": [-1, 1], "cells": [200]},
    "boundary": {"all": "periodic"},
    "nonlocal": {"A": {"kernel": "0.1 - x", "support": [[0, 0.1]], "normalize": True}},
    "density": {"rho": {"initial": "0.5 + 0.4*sin(pi*x)", "transport": [{"velocity": ["1 - A"]}]}},
    "gauge": {"passed": {"line": 0.3}, "held": {"region": [-0.5, 0.123]}, "seen": {"point": 0.7}},
    "solver": {"convolution": "direct"},
    "time": {"end": 12},
    "output": {"every": 5},
}
# The peaks keep rising, and v leaves its range on the way.
PLANE = {
    "grid": {"x": [0, 1], "y": [0, 1], "cells": [24, 50]},
    "boundary": {"left": {"value": 0.05}, "right": "outflow", "bottom": "periodic", "top": "periodic"},
    "nonlocal": {"A": {"kernel": "1 + x", "radius": 0.1, "normalize": True}},
    "density": {
        "u": {"initial": "0.5*(x < 0.3)*y", "transport": [{"velocity": ["1 - A - x/2", 0.3]}]},
        "v": {"initial": 0, "range": [0, 0.1], "source": "u - 0.1*v"},
    },
    "gauge": {"passed": {"line": [[0.5, 0], [0.5, 1]]}},
    "solver": {"convolution": "direct"},
    "time": {"end": 1.1, "dt": 0.001},
    "output": {"every": 0.5, "jam_density": 0.55, "maps": True},
}
RUSH_HOUR = {"boundary": {"left": {"value": "0.3 + 0.1*sin(t/2)"}, "right": "outflow"}}
CUT = {
    "geometry": {"floor": [[0, 0], [1, 0.2], [1, 0.83], [0, 1]], "cut_cells": True},
    "boundary": {"left": {"value": "0.04*y*(1 + t/9)"}, "right": "outflow"},
    "time": {"end": 9},
}
TIMETABLE = [[k / 8, 1 + (k % 3) / 50] for k in range(100)]
slow = pytest.mark.slow

CASES = {
    "automatic": (RING, {}),
    "fixed": (PLANE, {}),
    "side of t": (RING, RUSH_HOUR),
    "until": (RING, {"time.until": "passed > 2 and t > 1"}),
    "local-fft": (RING, {"solver.convolution": "local-fft"}),
    "fft": pytest.param(RING, {"solver.convolution": "fft"}, marks=slow),
    "second order": pytest.param(RING, RUSH_HOUR | {"scheme.order": 2}, marks=slow),
    "fifth order": pytest.param(RING, {"scheme.order": 5, "time.end": 25}, marks=slow),
    "fixed, split": pytest.param(PLANE, {"scheme": {"order": 2, "splitting": True}}, marks=slow),
    "fixed, fifth order": pytest.param(PLANE, {"scheme.order": 5}, marks=slow),
    "cut cells": pytest.param(PLANE, CUT, marks=slow),
    "cut cells, fixed": pytest.param(PLANE, CUT | {"time": {"end": 2, "dt": 0.002}}, marks=slow),
    "t limits the step": pytest.param(RING, {"density.rho.source": "0.01*sin(20*t)*rho"}, marks=slow),
    "t outruns a fixed step": pytest.param(
        RING, {"density.rho.transport[0].velocity": ["(1 - A)*(1 + t)"], "time": {"end": 2, "dt": 0.003}}, marks=slow
    ),
    "timetable": pytest.param(
        RING,
        {
            "parameters.limit": {"schedule": TIMETABLE},
            "density.rho.transport[0].velocity": ["limit*(1 - A)"],
            "grid.cells": [2000],
            "time.end": 2,
        },
        marks=slow,
    ),
}
ANSWERS = "time", "steps", "stepping", "peaks", "peak", "jam", "warnings", "mass", "gauges", "throughput", "time_left"


@pytest.mark.parametrize(("case", "overrides"), list(CASES.values()), ids=list(CASES))
def test_bursts_give_what_single_steps_do(case, overrides):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        nlmpi.run(nlmpi.load(case, overrides), "single", callback=lambda state: False)
    single, bursts = nlmpi.open_results("single"), run(case, overrides)
    assert single.summary["seconds"]["bursts"] == 0 < bursts.summary["seconds"]["bursts"]
    assert_close(finals(bursts), finals(single), 0)
    assert_close(bursts.series, single.series, 0)
    assert {key: bursts.summary[key] for key in ANSWERS} == {key: single.summary[key] for key in ANSWERS}
    if case is PLANE:
        assert_close(bursts.maps, single.maps, 0)


@pytest.mark.parametrize("overrides", [{}, RUSH_HOUR], ids=["ring", "side of t"])
def test_most_steps_of_a_long_run_are_in_bursts(overrides, monkeypatch):
    single_steps = []
    attempt = RungeKutta.attempt
    monkeypatch.setattr(RungeKutta, "attempt", lambda *given: single_steps.append(1) or attempt(*given))
    summary = nlmpi.run(nlmpi.load(RING, overrides | {"grid.cells": [1000], "time.end": 30}))
    assert len(single_steps) < summary["steps"] / 20


@slow
def test_a_transform_takes_the_steps_of_direct_sums():
    direct, transformed = (run(RING, {"solver.convolution": method}) for method in ("direct", "fft"))
    assert_close(transformed.series, direct.series, 1e-11)


@pytest.mark.mpi
@slow
def test_held_steps_do_not_depend_on_the_ranks():
    jobs = [(RING, {}), (RING, RUSH_HOUR | {"density.rho.initial": "0.8*(0 < x < 0.2)"}), (PLANE, CUT)]
    for job, shared in zip(jobs, on_ranks(3, [(case, more | {"solver.ranks": "all"}) for case, more in jobs])):
        alone = run(*job)
        assert shared.summary["seconds"]["bursts"] == 0 < alone.summary["seconds"]["bursts"]
        assert_close(finals(shared), finals(alone), 0)


@pytest.mark.parametrize("step", [333, 700])
def test_a_run_that_is_stopped_within_a_hold_resumes_to_the_same_bits(step):
    case = nlmpi.load(RING, RUSH_HOUR)
    assert nlmpi.run(case, "parts", callback=lambda state: True, callback_steps=step)["status"] == "stopped"
    nlmpi.run(case, "parts", resume=True)
    assert_close(finals(nlmpi.open_results("parts")), finals(run(RING, RUSH_HOUR)), 0)


def test_a_nan_ends_a_burst_at_its_step():
    case = {
        "grid": {"x": [0, 1], "cells": [100]},
        "density": {"u": {"initial": 1, "source": "-1 + 1e-30*sqrt(u)"}},
        "time": {"end": 2, "dt": 0.0007},
    }
    with pytest.raises(nlmpi.RunError, match=r"u is NaN at t = 1.001 \(step 1430\)"):
        nlmpi.run(case)


@pytest.mark.parametrize("kind", ["value", "flux"])
def test_a_side_that_changes_is_not_taken_for_a_wave(kind):
    """No speed is above 1, and the feedback adds at most 20 to the rate of 500."""
    sides = {"left": {kind: "0.1 + 0.05*sin(t/2)"}, "right": "outflow"}
    summary = nlmpi.run(nlmpi.load(RING, {"boundary": sides, "grid.cells": [1000], "time.end": 30}))
    assert summary["steps"] < 30 * 520 / 0.85


def test_a_sparse_series_does_not_put_off_the_end():
    usual, sparse = (run(RING, {"time.until": "passed > 2", "output.series_steps": steps}) for steps in (20, 500))
    assert sparse.summary["time"] == usual.summary["time"] == sparse.series["time"][-1] < 12
    assert sparse.series["time"].size < 6
