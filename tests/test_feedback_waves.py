"""The automatic step where a density's feedback on its own velocity makes waves."""

import shutil
from itertools import pairwise

import h5py
import numpy as np
import pytest
from helpers import DATA, assert_close, finals, on_ranks, run, states

import nlmpi
from nlmpi.numerics import waves

WAVES = {
    "grid": {"x": [0, 1], "cells": [200]},
    "boundary": {"all": "periodic"},
    "nonlocal": {"A": {"kernel": "max(1 - (x/0.06)**2, 0)**3", "radius": 0.06, "normalize": True}},
    "density": {"u": {"initial": "1 + 0.05*sin(4*pi*x)", "transport": [{"velocity": ["10*(A - 1)"]}]}},
    "scheme": {"flux": "lax-friedrichs", "viscosity": 3},
    "solver": {"convolution": "direct"},
    "time": {"end": 0.5},
}
# A patch in an empty plane, with a sum that has no meaning for negative densities.
PATCH = {
    "grid": {"x": [0, 8], "y": [0, 1], "cells": [512, 64]},
    "nonlocal": {
        "A": {"kernel": "max(1 - (x**2 + y**2)/0.04, 0)**3", "radius": 0.2, "normalize": True, "of": "u**1.5"}
    },
    "density": {
        "u": {
            "initial": "(0.3 < x < 1.2)*(0.2 < y < 0.8)",
            "transport": [{"velocity": ["0.1*sin(150*A)", "0.1*cos(150*A)"]}],
        }
    },
    "solver": {"convolution": "direct"},
    "time": {"end": 0.06},
}
SPLIT = {"scheme.splitting": True, "density.u.diffusion": 1e-4}


def methods_taken(overrides):
    """For each step of WAVES, which of two plain readings of a step gives its result."""
    h, history = 1 / 200, states(WAVES, overrides)
    weights = np.maximum(1 - ((np.arange(-12, 12) + 0.5) * h / 0.06) ** 2, 0) ** 3

    def euler(u, dt):
        mean = sum(w * np.roll(u, -offset) for offset, w in zip(range(-12, 12), weights)) / weights.sum()
        left = np.roll(u, 1)
        flux = 10 * (mean - 1) * (left + u) / 2 - 3 * (u - left) / 2
        return u - dt / h * (np.roll(flux, -1) - flux)

    taken = []
    for (t1, u), (t2, new) in pairwise(history):
        first = euler(u, t2 - t1)
        readings = {"euler": first, "heun": (u + euler(first, t2 - t1)) / 2}
        taken.append(next((name for name, one in readings.items() if abs(one - new).max() < 1e-12), None))
    return taken


@pytest.mark.parametrize("unused_range", [{}, {"density.u.range": [0, 2]}])
@pytest.mark.slow
def test_the_steps_are_heuns_with_or_without_a_range(unused_range):
    assert set(methods_taken(unused_range)) - {"euler"} == {"heun"}


def test_the_error_in_time_is_of_second_order_where_the_feedback_makes_it():
    settings = {"time.end": 0.1, "density.u.initial": "1 + 0.001*sin(4*pi*x)", "time.cfl": 0.05}
    exact = run(WAVES, settings).read("u")
    long, short = (abs(run(WAVES, settings | {"time.cfl": cfl}).read("u") - exact).mean() for cfl in (0.9, 0.45))
    assert 3 < long / short < 5


@pytest.mark.parametrize("seed", range(40))
def test_no_wave_grows_at_the_stable_step_unless_the_equation_makes_it(seed):
    """By the factor with which Heun's method multiplies each wave. How fast the others grow is a matter of accuracy."""
    rng, h, duration = np.random.default_rng(seed), 0.01, 5
    taps = int(rng.integers(2, 40))
    weights = np.hanning(taps + 2)[1:-1] * (rng.random(taps) if seed % 2 else 1)
    kh, speed, viscosity = waves.phases(taps), rng.normal(), rng.choice([0, 3.0])
    symbol = waves.feedback_symbol(weights / weights.sum(), -(taps // 2), False, kh, h)
    factor, dissipation = rng.normal() * 10 ** rng.uniform(-1, 1.5), max(abs(speed), viscosity)
    rates = waves.feedback_rate(kh, h, (speed, speed), viscosity, [(symbol, (factor, factor))], duration, 0.25)
    dt, f = 1 / (dissipation / h + rates.heun), factor * symbol
    transport = -(dissipation * (1 - np.cos(kh)) + 1j * speed * np.sin(kh)) / h
    z = dt * (transport + f)
    growth = np.log(abs(1 + z + z**2 / 2)) / dt
    assert (growth[f.real <= 0] <= 0.251 / duration).all()


def stopped(folder, step, overrides):
    nlmpi.run(nlmpi.load(PATCH, overrides), folder, resume=True, callback=lambda state: state.step == step)
    return nlmpi.open_results(folder)


def has_earlier_state(path):
    with h5py.File(path) as file:
        return "other.values/earlier_state_0" in file


@pytest.mark.parametrize("scheme", [{}, SPLIT])
@pytest.mark.slow
def test_a_resumed_run_is_the_unbroken_one(scheme, tmp_path):
    settings = scheme | {"output.every": 0.04}
    stopped(tmp_path / "broken", 10, settings)
    broken, whole = (stopped(tmp_path / name, -1, settings) for name in ("broken", "whole"))
    assert_close(finals(broken), finals(whole), 0)
    assert whole.read("u").min() >= 0 and abs(whole.summary["mass"]["u"]["error"]) < 1e-14


def test_the_saved_sample_resumes_although_it_holds_a_dataset_that_no_part_wants():
    shutil.copytree(DATA / "format-1-automatic-step", "old")
    assert has_earlier_state("old/checkpoints/000000000007.h5")
    steps = []
    nlmpi.run(nlmpi.load("old/case.toml"), "old", resume=True, callback=lambda state: steps.append(state.step))
    assert steps[0] == 8
    # Its first steps were of another method, so it agrees only to the error in time: 1% of the wave's height.
    assert_close(finals(nlmpi.open_results("old")), finals(run(WAVES, {"time.end": 0.05})), 5e-4)


@pytest.mark.slow
def test_a_run_with_an_automatic_step_goes_on_with_a_fixed_step(tmp_path):
    time = stopped(tmp_path / "run", 10, {}).summary["time"]
    summary = stopped(tmp_path / "run", -1, {"time.dt": 1e-5, "time.end": time + 0.002}).summary
    assert summary["status"] == "finished" and abs(summary["mass"]["u"]["error"]) < 1e-14


def test_a_patch_moves_alike_wherever_it_lies_among_the_blocks():
    shifted = {"density.u.initial": "(1.3 < x - 13/64 < 2.2)*(0.2 < y < 0.8)"}
    np.testing.assert_array_equal(np.roll(run(PATCH, {}).read("u"), 77, axis=1), run(PATCH, shifted).read("u"))


@pytest.mark.mpi
@pytest.mark.slow
def test_tiles_and_new_cuts_change_no_bit():
    jobs = [(PATCH, {"time.end": 0.2}), (PATCH, SPLIT | {"boundary.all": "outflow"})]
    results = on_ranks(2, jobs, "cut_tiles_often.py")
    assert results[0].summary["cut_anew"] > 0
    for job, tiled in zip(jobs, results):
        assert_close(finals(tiled), finals(run(*job)), 0)


@pytest.mark.parametrize("method", ["local-fft", "fft"])
@pytest.mark.slow
def test_transforms_sum_the_same_state(method):
    assert_close(finals(run(WAVES, {"solver.convolution": method})), finals(run(WAVES, {})), 1e-11)
