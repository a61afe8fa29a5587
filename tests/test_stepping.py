import numpy as np
import pytest
from helpers import TRAFFIC, finals, run, states

import nlmpi

DRIFT = {
    "grid": {"x": [0, 1], "cells": [100]},
    "boundary": {"left": {"value": 0}, "right": "outflow"},
    "density": {"u": {"initial": "0.1 < x < 0.3", "transport": [{"velocity": [2]}]}},
    "time": {"end": 0.2},
}


def test_the_automatic_step_is_the_stable_one():
    """At a Courant number of 1, upwind shifts the data by a cell a step."""
    results = run(DRIFT, {"time.cfl": 1})
    assert results.summary["steps"] == 40
    np.testing.assert_allclose(results.read("u"), np.roll(results.read("u", 0), 40), atol=1e-13)


def test_the_default_viscosity_is_the_least_monotone_one():
    upwind, central = (run(DRIFT, {"scheme.flux": flux, "time.dt": 0.002}) for flux in ("godunov", "lax-friedrichs"))
    np.testing.assert_allclose(central.read("u"), upwind.read("u"), atol=1e-14)


def test_steps_land_on_snapshots_and_round_off_makes_no_step():
    results = run(TRAFFIC, {"time.end": 0.3, "time.dt": 0.015, "output.every": 0.1})
    assert results.times == pytest.approx([0, 0.1, 0.2, 0.3], abs=1e-15)
    assert results.summary["steps"] == 21
    assert run(TRAFFIC, {"time.end": 0.04 + 1e-13, "time.dt": 0.004}).summary["steps"] == 10


def test_an_inflow_that_starts_late_is_not_stepped_over():
    results = run(DRIFT, {"density.u.initial": 0, "boundary.left.value": "t > 0.1", "time.end": 0.3})
    assert results.summary["mass"]["u"]["entered"] == pytest.approx(0.4, rel=0.03)


def test_heun_repeats_a_step_whose_second_stage_is_too_fast():
    late = {"density.u.transport[0].velocity": ["where(t > 0.0111, 40, 0.1)"], "scheme.order": 2, "time.end": 0.1}
    history = np.array([u for _, u in states(DRIFT, late)])
    assert history.min() >= -1e-14 and history.max() <= 1 + 1e-14


def test_a_source_fills_an_empty_domain_and_is_accounted_for():
    results = run(DRIFT, {"density.u.initial": 0, "density.u.source": "3*(0.6 < x < 0.7) - u*(x > 0.9)"})
    mass = results.summary["mass"]["u"]
    assert mass["added"] == pytest.approx(0.06, rel=1e-12)
    assert mass["removed"] > 0 and mass["left"] > 0 and abs(mass["error"]) < 1e-16


def test_skipping_empty_blocks_changes_nothing():
    """A trace of mass everywhere keeps all blocks in use."""
    case = {
        "grid": {"x": [0, 11], "y": [0, 1], "cells": [1100, 100]},
        "boundary": {"all": "periodic"},
        "density": {"u": {"transport": [{"velocity": [1, -1]}]}},
        "time": {"end": 0.8, "dt": 0.005},
    }
    patches = "(4.7 < x < 5 or x > 10.8)*(0.1 < y < 0.3)"
    sparse, full = (run(case, {"density.u.initial": f"{patches} + {trace}"}).read("u") for trace in (0, 1e-18))
    assert (sparse == 0).mean() > 0.5 and (full == 0).mean() < 0.01
    np.testing.assert_allclose(sparse, full, rtol=0, atol=1e-15)


def test_cell_averages():
    averaged = run(DRIFT, {"density.u.initial": "x**3 + (x > 0.505)", "density.u.sampling": "average", "time.end": 0})
    edges = np.linspace(0, 1, 101)
    np.testing.assert_allclose(
        averaged.read("u"), 100 * np.diff(edges**4 / 4 + np.maximum(edges - 0.505, 0)), atol=1e-13
    )


def test_a_velocity_field_from_a_file():
    import h5py

    with h5py.File("flow.h5", "w") as file:
        file["speed"] = 1 + (np.arange(100) + 0.5) / 100
    walls = {"boundary": {}, "time.dt": 0.002}
    stored = run(DRIFT, walls | {"field.w.file": "flow.h5", "density.u.transport[0].velocity": ["w*w_x"]})
    written = run(DRIFT, walls | {"density.u.transport[0].velocity": ["1 + x"]})
    np.testing.assert_allclose(finals(stored)["u"], finals(written)["u"], atol=1e-12)


def test_nan_stops_the_run_with_its_time_and_place():
    case = nlmpi.load(
        DRIFT, {"density.u.source": "where(t > 0.05 and 0.7 < x < 0.71, sqrt(-1 - u), 0)", "time.dt": 0.004}
    )
    with pytest.raises(nlmpi.RunError, match=r"u is NaN at t = 0.056 \(step 14\), x = 0.705"):
        nlmpi.run(case, "broken")
    results = nlmpi.open_results("broken")
    assert results.summary["status"] == "failed" and len(results.times) == 1


def test_warnings_give_the_value_that_would_do():
    with pytest.warns(RuntimeWarning, match="0.005 would do"):
        nlmpi.run(nlmpi.load(DRIFT, {"time.dt": 0.006}))
    with pytest.warns(RuntimeWarning, match="grid.spacing = 0.0135 would"):
        nlmpi.run(nlmpi.load(TRAFFIC, {"nonlocal.A.support": [[0, 0.0406]]}))
