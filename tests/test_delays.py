"""Delayed and nested nonlocal terms, and output fields."""

import math
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import METHODS, assert_close, finals, on_ranks, run
from pytest import approx

import nlmpi

slow = pytest.mark.slow
RING = {
    "grid": {"x": [0, 1], "cells": [50]},
    "boundary": {"all": "periodic"},
    "nonlocal": {"A": {"kernel": 5, "support": [[0, 0.2]], "delay": 0.1}},
    "density": {"rho": {"initial": "0.5 + 0.3*sin(2*pi*x)", "transport": [{"velocity": ["1 - A"]}]}},
    "solver": {"convolution": "direct"},
    "time": {"end": 0.5},
}
# u' = -u(t - 1), which is 1 before the start.
DECAY = {
    "grid": {"x": [0, 1], "cells": [4]},
    "boundary": {"all": "periodic"},
    "nonlocal": {"A": {"radius": 0, "delay": 1}},
    "density": {"u": {"initial": 1, "source": "-A"}},
    "time": {"end": 4.5},
}
PLANE = {
    "grid": {"x": [0, 1], "y": [0, 1], "cells": [40, 36]},
    "boundary": {"left": {"value": "0.2 + t/9"}, "right": "outflow", "bottom": "periodic", "top": "periodic"},
    "geometry": {"walls": [[0.6, 0.4], [0.7, 0.42], [0.7, 0.6]], "cut_cells": True},
    "nonlocal": {
        "A": {"kernel": "1 + x", "radius": 0.1, "normalize": "domain", "delay": 0.07},
        "B": {"kernel": "1 + y", "radius": 0.15, "normalize": True, "of": "A**2 + u*A_x/9"},
        "C": {"kernel": 1, "radius": 0.1, "normalize": True, "of": "B*x", "delay": 0.03, "records": 5},
    },
    "density": {"u": {"initial": "0.5*(x < 0.5)*y", "transport": [{"velocity": ["1 - B", "C - A/2"]}]}},
    "solver": {"convolution": "direct"},
    "time": {"end": 0.3},
    "output": {"fields": {"speed": "1 - B"}},
}


def decayed(t, delay=1):
    """By the method of steps."""
    return sum((-(t - (k - 1) * delay)) ** k / math.factorial(k) for k in range(int(t / delay) + 2))


def test_eulers_steps_read_the_state_of_a_whole_number_of_steps_ago():
    results = run(RING, {"time.dt": 0.01})
    states = [results.read("rho", 0)] * 11
    for _ in range(50):
        ahead = sum(np.roll(states[-11], -k) for k in range(1, 11)) / 10
        flux = states[-1] * (1 - ahead)
        states.append(states[-1] - 0.5 * (flux - np.roll(flux, 1)))
    assert results.read("rho") == approx(states[-1], abs=1e-12)


@pytest.mark.parametrize(("order", "error"), [(1, 0.01), (2, 0.005), pytest.param(5, 1e-6, marks=slow)])
def test_the_automatic_step_follows_a_delay_equation(order, error):
    assert run(DECAY, {"scheme.order": order}).read("u") == approx(decayed(4.5), abs=error)


@slow
@pytest.mark.parametrize(("order", "expected"), [(2, 2), (5, 4)])
def test_a_delay_keeps_the_order_in_time(order, expected):
    case = {"scheme.order": order, "time.end": 8}
    errors = [run(DECAY, case | {"time.dt": dt}).read("u")[0] - decayed(8) for dt in (1 / 8, 1 / 16)]
    assert math.log2(abs(errors[0] / errors[1])) > expected - 0.3


def test_the_automatic_step_follows_a_wave_that_the_delay_makes_grow():
    case = {"nonlocal.A.delay": 0.25, "density.rho.initial": "0.9 + 1e-5*sin(6*pi*x)", "grid.cells": [100]}
    automatic, fine = (run(RING, case | {"time": {"end": 3} | step}).read("rho") for step in ({}, {"dt": 0.001}))
    assert np.ptp(fine) > 100 * 2e-5 and np.ptp(automatic) == approx(np.ptp(fine), rel=0.1)


def test_a_delay_that_is_shorter_than_the_step():
    case = {"nonlocal.A.delay": 0.02, "scheme.order": 2, "time": {"end": 1, "dt": 0.05}}
    assert run(DECAY, case).read("u") == approx(decayed(1, 0.02), abs=1e-3)


def test_time_and_variables_in_the_integrand_are_delayed_too():
    """u' = 2 max(t - 1, 0)."""
    case = {"variable.v": {"initial": 0, "rate": 1}, "nonlocal.A.of": "-v - t", "scheme.order": 2, "time.end": 3}
    assert run(DECAY, case).read("u") == approx(5, rel=1e-9)


def test_too_few_records_get_a_warning():
    case = {"nonlocal.A.of": "sin(60*t)", "time": {"end": 1, "dt": 0.002}}
    assert "raise nonlocal.A.records" in run(DECAY, case).summary["warnings"][0]
    assert run(DECAY, case | {"nonlocal.A.records": 400}).summary["warnings"] == []


def test_interpolation_takes_no_term_out_of_its_range():
    front = {"density.rho": {"initial": "x < 0.3", "transport": [{"velocity": ["0.5 + sqrt(A)/9"]}]}}
    assert run(RING, front | {"scheme.order": 2, "output.fields.A": "A"}).read("A").min() >= 0


def test_a_history_that_cannot_fit_is_refused():
    with pytest.raises(nlmpi.CaseError, match=r"GiB of memory.*lower nonlocal.A.records from 10000"):
        nlmpi.run(
            nlmpi.load(RING, {"grid.cells": [10**8], "nonlocal.A.records": 10_000, "nonlocal.A.support": [[0, 1e-7]]})
        )


def test_a_delay_beside_a_side_that_reads_a_variable_is_refused():
    sides = {"boundary": {"left": {"value": "v"}, "right": "outflow"}, "variable.v": {"initial": 0, "rate": 1}}
    with pytest.raises(nlmpi.CaseError, match="delay does not combine with a side"):
        nlmpi.run(nlmpi.load(RING, sides))


def test_only_checkpoints_hold_the_history_and_a_run_resumes_from_them():
    case, whole = nlmpi.load(RING, {"output.every": 0.2}), run(RING, {"output.every": 0.2})
    nlmpi.run(case, "parts", callback=lambda state: state.time > 0.45)
    with h5py.File("parts/snapshots/000001.h5") as file:
        assert "other.values" not in file
    # As if the job had been killed between a snapshot and its checkpoint.
    nlmpi.run(case, "killed", callback=lambda state: state.time >= 0.4)
    max(Path().glob("killed/checkpoints/*.h5")).unlink()
    for folder in "parts", "killed":
        nlmpi.run(case, folder, resume=True)
        results = nlmpi.open_results(folder)
        assert_close(finals(results), finals(whole), 0)
        assert_close(results.series, whole.series, 0)
        assert Path(folder, "run.xdmf").read_text().count("<Time ") == 4


def test_a_mean_of_a_mean_of_a_wave():
    """Each mean multiplies the wave by its kernel's transform."""
    terms = {"A": {"kernel": 5, "support": [[0, 0.2]]}, "V": {"kernel": 5, "radius": 0.1, "of": "2*A + A_x"}}
    case = {"nonlocal": terms, "scheme.order": 5, "time.end": 0, "output.fields.V": "V"}
    results = run(RING, case)
    wave = 0.3 * np.sinc(0.2) ** 2 * (2 + 2j * np.pi) * np.exp(2j * np.pi * (results.x + 0.1))
    assert results.read("V") == approx(1 + wave.imag, abs=1e-5)


def test_a_nested_term_is_stable_where_only_feedback_limits_the_step():
    """A repulsion through two means spreads a bump, and a small wave decays at its own rate."""
    kernel = {"kernel": "exp(-(x/0.02)**2/2)", "radius": 0.15, "normalize": True}
    case = {
        "nonlocal": {"A": kernel, "V": kernel | {"of": "A"}},
        "density.rho": {"initial": "1 + 0.001*sin(2*pi*x)", "transport": [{"velocity": ["-V_x"]}]},
        "grid.cells": [200],
        "time.end": 0.05,
    }
    rate = (2 * np.pi) ** 2 * np.exp(-((2 * np.pi * 0.02) ** 2))
    assert np.ptp(run(RING, case).read("rho")) == approx(0.002 * np.exp(-rate * 0.05), rel=0.03)


def test_a_nested_term_runs_in_bursts():
    terms = {"B": {"kernel": 5, "radius": 0.1}, "A": {"kernel": 5, "support": [[0, 0.2]], "of": "B*(1 + sin(t)/9)"}}
    case = {"nonlocal": terms, "time": {"end": 3, "dt": 0.004}}
    nlmpi.run(nlmpi.load(RING, case | {"nonlocal.B.quadrature": "exact"}), "single", callback=lambda state: False)
    bursts = run(RING, case)
    assert bursts.summary["seconds"]["bursts"] > 0
    assert_close(finals(bursts), finals(nlmpi.open_results("single")), 0)


def test_a_term_may_not_sum_a_later_one():
    with pytest.raises(nlmpi.CaseError, match=r"nonlocal.A.of: 'B' depends on B"):
        nlmpi.load(RING, {"nonlocal.A.of": "B", "nonlocal.B.radius": 0})


@slow
def test_all_methods_agree():
    direct, *others = (run(PLANE, {"solver.convolution": method, "time.dt": 0.004}) for method in METHODS)
    for other in others:
        assert_close(finals(other), finals(direct), 1e-11)
        assert other.read("speed") == approx(direct.read("speed"), abs=1e-11)


@slow
@pytest.mark.mpi
def test_the_same_bits_on_any_ranks():
    jobs = [(RING, {"scheme.order": 5}), (PLANE, {}), (PLANE, {"scheme.order": 2, "time.dt": 0.004})]
    for job, shared in zip(jobs, on_ranks(4, [(case, more | {"solver.ranks": "all"}) for case, more in jobs])):
        alone = run(*job)
        assert_close(finals(shared), finals(alone), 0)
    assert (shared.read("speed") == alone.read("speed")).all()


def test_output_fields_change_no_result_and_may_be_added_on_resuming():
    plain = {"nonlocal.A.delay": 0, "output.every": 0.25}
    nlmpi.run(nlmpi.load(RING, plain | {"time": {"end": 0.25, "dt": 0.01}}), "run")
    more = {"time.dt": 0.01, "output.fields": {"flow": "rho*(1 - A)", "when": "t + x"}}
    nlmpi.run(nlmpi.load(RING, plain | more), "run", resume=True)
    results = nlmpi.open_results("run")
    assert_close(finals(results), finals(run(RING, plain | {"time.dt": 0.01})), 0)
    assert results.densities == ["rho"] and results.read("when") == approx(0.5 + results.x)
    with pytest.raises(KeyError, match="flow"):
        results.read("flow", 0)


@pytest.mark.parametrize("name", ["rho", "x", "a/b", "<A>"])
def test_an_output_field_needs_a_plain_name_of_its_own(name):
    with pytest.raises(nlmpi.CaseError, match="a field's name"):
        nlmpi.load(RING | {"output": {"fields": {name: "A"}}})


@slow
def test_delayed_drivers_make_waves_grow():
    delayed, prompt = (run("delayed_drivers", {"parameters.reaction": time}) for time in (0.25, 0))
    assert np.ptp(delayed.read("rho")) > 0.08 and np.ptp(prompt.read("rho")) < 0.01
    assert delayed.summary["warnings"] == []


def test_a_local_term_keeps_its_delay_and_its_inner_terms():
    def final(**terms):
        return finals(run(RING, {"nonlocal": terms, "time": {"end": 0.1, "dt": 0.005}}))

    mean = {"kernel": 5, "radius": 0.1, "quadrature": "exact"}
    assert_close(final(B=mean, A={"radius": 0, "of": "B"}), final(A=mean), 2e-3)
    # Before the delay is over, the velocity is that of the initial state.
    frozen = {"density.rho.transport[0].velocity": ["0.5 - 0.3*sin(2*pi*x)"], "time": {"end": 0.1, "dt": 0.005}}
    assert_close(final(A={"radius": 0, "delay": 0.2}), finals(run(RING, frozen)), 1e-3)


def test_a_coupled_system_with_a_variable_and_a_delay():
    """Sound whose speed is 1 + t goes a distance of t + t**2/2. The delayed term is 0."""
    case = {
        "variable.c": {"initial": 1, "rate": 1},
        "nonlocal.A.of": "0*p + 1e-30*v",
        "density": {
            "p": {"initial": "sin(2*pi*x)", "flux": ["c*v"]},
            "v": {"initial": "sin(2*pi*x)", "flux": ["c*p + A"]},
        },
        "grid.cells": [200],
        "scheme.order": 2,
    }
    results = run(RING, case)
    assert results.read("p") == approx(np.sin(2 * np.pi * (results.x - 0.625)), abs=0.01)
