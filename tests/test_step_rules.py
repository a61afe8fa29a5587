"""Each rule of the step controller, on made-up measurements. No simulation runs here."""

import json
import math

import numpy as np
import pytest
from pytest import approx

from nlmpi.numerics.integrators import EULER, HEUN, SEVEN_STAGES
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.measures import Detail, Measured
from nlmpi.schemes.source_error import SourceError
from nlmpi.schemes.stability import Assessment
from nlmpi.stepping.accuracy import AccuracyRules
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.control import StepControl, StepRules
from nlmpi.stepping.fixed import steps_to_next_check
from nlmpi.stepping.hold import longest_hold
from nlmpi.stepping.time_data import TimeData

DURATION = 10
ERRORS = SourceError.labels(0)


def controller(rate=100, heun_rate=None, integrator=EULER, cfl=0.9, **more):
    rules = StepRules(integrator, cfl, AccuracyRules(DURATION), **more)
    return StepControl(rules, ByMethod(rate, heun_rate or rate))


def attempt(dt, rate=100, monotone=None, growth=0, sizes=(1, 1), errors=(0, 0, 0), detail=Detail.ALL, **more):
    rates = ByMethod.alike(rate)
    assessment = Assessment(rates, monotone or rate, None, rates, growth, [0.0], (0.0,), (0.0,))
    measured = Measured(dict(zip(ERRORS, errors)), (), detail)
    before, after = ([(0.0, size)] for size in sizes)
    return Attempt(dt, EULER, 1, measured, lambda: assessment, before, after, is_finite=True)._replace(**more)


def next_step(control, time=0.0):
    return control.propose(time, DURATION).dt


def test_the_step_is_the_cfl_number_over_the_rate():
    assert controller().propose(0, DURATION) == (approx(0.009), EULER, DURATION)
    assert next_step(controller(integrator=SEVEN_STAGES)) == approx(0.009 * 2.42)


def test_a_step_is_shortened_to_land():
    assert controller().propose(0.996, 1.0).dt == approx(0.004)


@pytest.mark.parametrize(("heun_rate", "chosen", "dt"), [(26, EULER, 0.009), (24, HEUN, 0.9 / 24)])
def test_heun_must_allow_four_times_the_step(heun_rate, chosen, dt):
    assert controller(heun_rate=heun_rate).propose(0, DURATION)[:2] == (approx(dt), chosen)


def test_euler_serves_where_a_landing_takes_heuns_gain_away():
    assert controller(heun_rate=1).propose(0, 0.03).integrator is EULER


@pytest.mark.parametrize(("cfl_number", "is_kept"), [(1, True), (1.001, False)])
def test_a_step_is_kept_up_to_a_cfl_number_of_one(cfl_number, is_kept):
    assert controller().keeps(attempt(0.009, rate=cfl_number / 0.009)) is is_kept


@pytest.mark.parametrize(("cfl_number", "is_kept"), [(0.29, True), (0.31, False)])
def test_a_low_cfl_setting_may_be_passed_by_half(cfl_number, is_kept):
    assert controller(cfl=0.2).keeps(attempt(0.002, rate=cfl_number / 0.002)) is is_kept


def test_the_step_at_most_doubles():
    control, steps = controller(), []
    for _ in range(5):
        steps.append(next_step(control))
        assert control.keeps(attempt(steps[-1], rate=10))
    assert steps == approx([0.009, 0.018, 0.036, 0.072, 0.09])


@pytest.mark.parametrize(("rate", "retried"), [(111.2, 0.0081), (200, 0.0045), (1e9, 0.00081)])
def test_a_rejected_step_shrinks_by_a_tenth_at_least_and_to_about_a_tenth_at_most(rate, retried):
    control = controller()
    assert not control.keeps(attempt(0.009, rate=rate))
    assert next_step(control) == approx(retried, rel=1e-3)


def test_a_nan_is_retried_until_the_step_is_a_millionth_of_the_run():
    control, steps = controller(), []
    while not steps or not control.keeps(attempt(steps[-1], is_finite=False)):
        steps.append(next_step(control))
    assert steps == approx([0.009, 0.009 * 0.09, 0.009 * 0.09**2, 0.009 * 0.09**3])


def test_halving():
    control = controller()
    assert control.halves(0.008) and next_step(control) == approx(0.004)
    assert not control.halves(9e-6)


def steps_that_measure_all(control, rate_at):
    found = []
    for step in range(130):
        if control.detail is Detail.ALL:
            found.append(step)
        assert control.keeps(attempt(1e-6, rate_at(step), monotone=50, detail=control.detail))
    return found


def test_a_steady_feedback_is_measured_ever_more_seldom_up_to_a_limit():
    assert steps_that_measure_all(controller(), lambda step: 100) == [0, 1, 3, 7, 15, 31, 63, 95, 127]


def test_a_rising_feedback_is_measured_in_every_step():
    assert steps_that_measure_all(controller(), lambda step: 100 * 1.04**step) == list(range(130))


def test_a_viscosity_from_the_wave_speeds_needs_all_measures():
    assert steps_that_measure_all(controller(always_measures_all=True), lambda step: 100) == list(range(130))


def trusting_a_feedback_of_50():
    control = controller()
    while control.detail is Detail.ALL:
        control.keeps(attempt(0.009, rate=100, monotone=50))
    return control


def test_between_measures_the_last_feedback_is_added_and_a_rejection_measures_it_anew():
    control = trusting_a_feedback_of_50()
    assert not control.keeps(attempt(0.009, rate=70, monotone=70, detail=Detail.SPEEDS))
    assert next_step(control) == approx(0.9 / 120) and control.detail is Detail.ALL


def test_a_saved_controller_goes_on_alike():
    for control in trusting_a_feedback_of_50(), controller(rate=0):
        restored = StepControl.restored(control.rules, json.loads(json.dumps(control.save(), allow_nan=False)))
        assert vars(restored) == vars(control)


def test_formulas_of_t_limit_the_step_and_give_landings():
    """The signal varies by its own size in each unit of time, and jumps at t = 1."""
    signal = TimeData(np.array([0.0, 10]), np.array([0.0, 10]), np.array([1.0]), math.inf, True)
    control = controller(rate=1, integrator=HEUN, time_data=signal)
    assert next_step(control) == approx(0.9 * 0.05)
    assert control.propose(0.99, DURATION) == (approx(0.01), HEUN, 1.0)


@pytest.mark.parametrize(("sizes", "limit"), [((1, 2), math.inf), ((1, 5), 0.025), ((0, 1), 1e-5)])
def test_a_step_may_at_most_double_a_density(sizes, limit):
    assert AccuracyRules(DURATION).limits(attempt(0.1, sizes=sizes)) == approx((limit, limit))


def test_growth_at_the_accurate_step_is_off_by_the_tolerance():
    euler, heun = AccuracyRules(DURATION).limits(attempt(0.1, growth=2))
    by_euler = DURATION / euler * math.log(1 + 2 * euler)
    by_heun = DURATION / heun * math.log(1 + 2 * heun + 2 * heun**2)
    assert [2 * DURATION - by_euler, 2 * DURATION - by_heun] == approx([0.005, 0.005], rel=0.05)


@pytest.mark.parametrize(("excess", "is_kept"), [(1.49, True), (1.51, False)])
def test_a_step_may_pass_its_limit_of_accuracy_by_half(excess, is_kept):
    limit = AccuracyRules(DURATION).limits(attempt(0.1, growth=2)).euler
    assert controller().keeps(attempt(0.9 * limit * excess, growth=2)) is is_kept


def test_a_sources_drift_is_held_to_the_tolerance():
    """It grows in proportion to Euler's step, and counts against the density's size."""
    rules = AccuracyRules(DURATION, has_transport=False, source_errors={0: ERRORS})
    limits = rules.limits(attempt(0.1, sizes=(4, 4), errors=(0.08, 0.4, 0.004)))
    assert limits == approx((0.025, math.sqrt(3 * 0.025 * 0.1 / 0.01)))


@pytest.mark.parametrize(("change", "limit"), [(0.001, 2), (0.5, 0.1)])
def test_a_source_beside_transport_changes_little_in_a_step_but_forces_no_more_than_a_hundred(change, limit):
    rules = AccuracyRules(DURATION, source_errors={0: ERRORS})
    assert rules.limits(attempt(0.1, errors=(0, change, 0))) == approx((limit, limit))


def test_a_fixed_step_is_checked_at_least_16_times_while_the_steps_double():
    checked = np.array([step for step in range(1 << 18) if steps_to_next_check(step) == 0])
    assert checked[:3].tolist() == [0, 32, 64] and np.diff(checked).max() == 2048
    assert all(((start <= checked) & (checked < 2 * start)).sum() >= 16 for start in (512, 4096, 65536))


def held_run(rate_at, steps, longest_hold=1024):
    """The CFL number of each step, and whether it was held, for a rate that changes from step to step."""
    control, history = controller(rate_at(0), longest_hold=longest_hold), []
    for step in range(steps):
        tried = attempt(next_step(control), rate_at(step), detail=control.detail)
        is_held = control.holds(tried)
        assert is_held or control.keeps(tried)
        history.append((tried.dt * rate_at(step), is_held, tried.measured.detail))
    return np.array(history).T


@pytest.mark.slow
def test_steady_limits_are_held_ever_longer_up_to_a_limit():
    cfl_numbers, is_held, details = held_run(lambda step: 100, 20_000)
    reviews = np.flatnonzero(is_held == 0)
    assert cfl_numbers == approx(0.9) and reviews[:63].tolist() == list(range(63)) and np.diff(reviews).max() == 1024
    assert (np.diff(reviews) <= np.maximum(reviews[:-1] / 2 + 32, 32)).all()
    assert np.diff(np.flatnonzero(details == Detail.ALL)).max() == 32 and (details[reviews[63:]] == Detail.ALL).all()


def test_a_hold_ends_when_the_rate_has_risen_by_a_tenth():
    cfl_numbers, is_held, _ = held_run(lambda step: 100 * 1.001 ** max(step - 5000, 0), 8000)
    assert 0.98 < cfl_numbers[is_held == 1].max() <= 0.99 and is_held[5000:].mean() > 0.9


def test_holds_shorten_while_the_rate_falls():
    cfl_numbers, is_held, _ = held_run(lambda step: 100 * 0.9995**step, 4000)
    assert cfl_numbers.min() > 0.9 / 1.07 and is_held.mean() > 0.8
    assert not held_run(lambda step: 1e4 * 0.99**step, 500)[1].any()


def test_a_large_grid_holds_nothing():
    assert not held_run(lambda step: 100, 300, longest_hold(1024**2))[1].any()


@pytest.mark.parametrize(("cfl", "headroom"), [(0.5, 0.1), (0.95, 1 / 0.95 - 1), (1, 0)])
def test_a_held_step_never_passes_a_cfl_number_of_one(cfl, headroom):
    assert controller(cfl=cfl).headroom(attempt(cfl / 100)) == approx(headroom, abs=1e-8)


def test_a_held_step_keeps_to_its_limit_of_accuracy():
    control = controller()
    limit = AccuracyRules(DURATION).limits(attempt(0.009, growth=2)).euler
    assert control.headroom(attempt(0.009, growth=2)) == approx(1.1 * limit / 0.01 - 1)
