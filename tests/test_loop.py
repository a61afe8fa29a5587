"""The time loop: schedules, callbacks, the register of state, and the table of what combines."""

import math
import os
import signal
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import TRAFFIC, run, write_case
from pytest import approx

import nlmpi
from nlmpi.features import catalogue
from nlmpi.features.feature import Feature
from nlmpi.parallel.team import Team
from nlmpi.planning.combinations import Circumstances, FastPath, ruled_out
from nlmpi.runtime.activities import Agenda, Schedule, multiples
from nlmpi.runtime.alarms import Alarms
from nlmpi.runtime.clock import Clock
from nlmpi.runtime.stopwatch import Stopwatch
from nlmpi.schemes.equation import Equation
from nlmpi.stepping.hooks import StageHook

AUTOMATIC = TRAFFIC | {"time": {"end": 0.2}}


def agenda_of(*schedules):
    clock, alarms = Clock(), Alarms(Team.alone(), 100, Stopwatch())
    activities = [SimpleNamespace(schedule=schedule, index=index) for index, schedule in enumerate(schedules)]
    return Agenda(activities, clock, alarms), clock, alarms


def due(agenda):
    return [activity.index for activity in agenda.due()]


def test_the_agenda_gives_the_nearest_landing_time_and_step():
    passing = Schedule(times=multiples(0.25, 9, False), land=False)
    agenda, clock, _ = agenda_of(Schedule(every_steps=7), Schedule(times=multiples(2, 9, False)), passing)
    assert agenda.next_due(9)[:3] == (2, 0.25, 7) and agenda.next_due(0.1)[:3] == (0.1, 0.1, 7)
    clock.advance(0.04, 2, steps=7)
    assert due(agenda) == [0, 2] and due(agenda) == []
    assert agenda.next_due(9)[:3] == (2, 0.5, 14)


def test_a_burst_passes_the_activities_that_it_does_itself():
    agenda, clock, _ = agenda_of(Schedule(every_steps=7, in_bursts=True), Schedule(every_steps=100))
    until = agenda.next_due(9)
    assert (until.step, until.burst_step) == (7, 100) and [activity.index for activity in until.in_bursts] == [0]
    clock.advance(0.01, 9, steps=30)
    assert due(agenda) == []
    clock.advance(0.01, 9, steps=12)
    assert due(agenda) == [0]


def test_times_that_differ_by_round_off_share_one_landing():
    agenda, clock, _ = agenda_of(*(Schedule(times=multiples(every, 9, False)) for every in (0.3, 0.1 * 3)))
    clock.advance(0.3, agenda.next_due(9).landing)
    assert due(agenda) == [0, 1]


def test_an_alarm_waits_for_the_vote():
    agenda, _, alarms = agenda_of(Schedule(alarm=lambda: False), Schedule(alarm=lambda: True))
    assert due(agenda) == []
    alarms.vote()
    assert due(agenda) == [1] and due(agenda) == []


def test_multiples_end_with_the_run():
    assert [multiples(0.1, 0.3, False)(time) for time in (0.2, 0.3)] == [0.3, math.inf]
    assert [multiples(0.4, 1, with_end)(0.8) for with_end in (False, True)] == [math.inf, 1]


def called_at(case, **schedule):
    seen = []
    nlmpi.run(case, callback=lambda state: seen.append((state.step, state.time)), **schedule)
    return [step for step, _ in seen], [time for _, time in seen]


def test_callbacks_on_a_schedule():
    assert called_at(TRAFFIC)[0] == list(range(1, 51))
    assert called_at(TRAFFIC, callback_steps=np.int64(15))[0] == [15, 30, 45]
    assert called_at(TRAFFIC, callback_steps=15, callback_time=0.08)[0] == [15, 20, 30, 40, 45]
    for case in TRAFFIC, AUTOMATIC:
        assert called_at(case, callback_time=0.07)[1] == [0.07, 0.14]
        assert called_at(case, callback_time=0.05)[1] == approx([0.05, 0.1, 0.15, 0.2], abs=1e-16)


def test_a_rare_callback_leaves_the_bursts_on_and_can_stop_them():
    case = nlmpi.load(TRAFFIC, {"time.end": 20, "solver.convolution": "direct"})
    summary = nlmpi.run(case, callback=lambda state: state.step > 1500, callback_steps=1000)
    assert (summary["status"], summary["steps"]) == ("stopped", 2000) and summary["seconds"]["bursts"] > 0


@pytest.mark.parametrize(
    "arguments",
    [{"callback_steps": value} for value in (0, 2.5, True, "3")]
    + [{"callback_time": value} for value in (0, -1, math.nan, math.inf, 1e-300, "1")]
    + [{"callback": None, "callback_steps": 5}],
    ids=str,
)
def test_a_bad_schedule_is_refused(arguments):
    with pytest.raises(nlmpi.CaseError, match=list(arguments)[-1]):
        nlmpi.run(TRAFFIC, **{"callback": print} | arguments)


def test_the_summary_counts_the_steps_of_a_resumed_run_too():
    assert run(TRAFFIC, {}).summary["stepping"] == {"method": "fixed", "integrators": {"euler": 50}, "rejected": 0}
    case = nlmpi.load(AUTOMATIC, {"density.rho.transport[0].velocity": ["where(t > 0.05, 9, 1 - A)"]})
    whole = nlmpi.run(case)
    assert whole["stepping"]["method"] == "automatic" and whole["stepping"]["rejected"] > 0
    assert sum(whole["stepping"]["integrators"].values()) == whole["steps"]
    nlmpi.run(case, "broken", callback=lambda state: state.time > 0.1)
    assert nlmpi.run(case, "broken", resume=True)["stepping"] == whole["stepping"]


class Odometer(Feature, StageHook):
    """Integrates 1 over time in the stages, as a variable of the equation would."""

    @staticmethod
    def is_used_by(case):
        return True

    def __init__(self, set_up):
        state = set_up.run.state
        Odometer.time = np.array(state.register("odometer", lambda: self.time.tolist()) or [0.0])
        state.register_for_rollback(self.time)

    def after_stage(self, stage):
        Odometer.time += stage.weight * stage.dt


@pytest.mark.parametrize("time", [{"end": 0.2}, {"end": 0.2, "dt": 1e-4}], ids=["automatic", "would burst"])
def test_a_hooks_state_is_rolled_back_saved_and_resumed(time, monkeypatch):
    monkeypatch.setattr(catalogue, "FEATURES", [Odometer])
    speed = "1 - A" if "dt" in time else "where(t > 0.05, 9, 1 - A)"
    case = nlmpi.load(TRAFFIC, {"time": time, "density.rho.transport[0].velocity": [speed]})
    nlmpi.run(case, "run", callback=lambda state: True, callback_time=0.1)
    summary = nlmpi.run(case, "run", resume=True)
    assert Odometer.time == approx([0.2], rel=1e-12)
    assert "dt" in time or summary["stepping"]["rejected"] > 0


@pytest.mark.parametrize(
    ("overrides", "path", "word"),
    [
        ({"density.rho.source": "sin(t)"}, FastPath.UNCHECKED_STEPS, "depends on t"),
        ({"scheme.flux": "lax-friedrichs"}, FastPath.UNCHECKED_STEPS, "scheme.viscosity"),
        ({"grid.cells": [30000]}, FastPath.BURSTS, "cells"),
        ({}, FastPath.LOCAL_STEPS, "time.dt"),
        ({"time": {"end": 1}, "scheme.order": 5}, FastPath.LOCAL_STEPS, "order"),
    ],
)
def test_the_table_gives_its_reasons(overrides, path, word):
    assert word in ruled_out(Circumstances(Equation(nlmpi.load(TRAFFIC, overrides)), tiles=1))[path]


def test_check_shows_the_equation_and_what_is_off(nlmpi_command):
    densities = {
        "u": {
            "initial": 0.5,
            "diffusion": 0.1,
            "source": "-v",
            "transport": [{"mobility": "1 - u", "velocity": ["A"]}],
        },
        "v": {"initial": 0, "flux": ["v**2/2"]},
    }
    terms = {"A": {"kernel": "1 - x", "support": [[0, 0.2]], "of": "u"}}
    case = AUTOMATIC | {"density": densities, "nonlocal": terms, "scheme": {"flux": "lax-friedrichs"}}
    printed = nlmpi_command("check", write_case(case))
    assert "u_t + (u*(1 - u)*A)_x - (0.1*u_x)_x = -v\n" in printed and "v_t + (v**2/2)_x = 0\n" in printed
    assert "A = the integral of u over the offsets [0, 0.2], with the kernel 1 - x" in printed
    assert "automatic" in printed and "local steps: without scheme.viscosity" in printed


FILLING = {"grid": {"x": [0, 1], "cells": [8]}, "density": {"u": {"initial": 0, "source": 1}}}


def advance_under_signals(handler, time):
    """Returns the simulation, whose density equals its time."""
    simulation = nlmpi.Simulation(FILLING | {"time": time, "scheme": {"order": 2}})
    simulation.advance(100 * time["dt"])
    earlier, is_over = signal.signal(signal.SIGUSR1, handler), threading.Event()

    def keep_signalling():
        while not is_over.wait(0.02):
            os.kill(os.getpid(), signal.SIGUSR1)

    sender = threading.Thread(target=keep_signalling)
    try:
        sender.start()
        simulation.advance()
    except KeyboardInterrupt:
        pass
    finally:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        is_over.set()
        sender.join()
        signal.signal(signal.SIGUSR1, earlier)
    return simulation


def test_time_and_state_agree_after_an_interrupt_and_the_steps_can_go_on():
    def interrupt_once(number, frame):
        signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    simulation = advance_under_signals(interrupt_once, {"end": 1000, "dt": 1e-6})
    assert 0 < simulation.time < 1000 and simulation.read("u") == approx(simulation.time, rel=1e-9)
    simulation.advance(simulation.time + 1e-4)
    assert simulation.read("u") == approx(simulation.time, rel=1e-9)


def test_a_signal_whose_handler_returns_does_not_end_the_steps():
    handled = []
    simulation = advance_under_signals(lambda number, frame: handled.append(number), {"end": 1, "dt": 1e-5})
    assert handled and simulation.time == 1 and simulation.read("u") == approx(1)
