"""The times and lengths of the next steps in a hold. No step changes the limits there, so they are known in advance."""

import copy
import math

import numpy as np

from nlmpi.numerics.waves import ByMethod
from nlmpi.runtime.activities import Until
from nlmpi.runtime.clock import Clock
from nlmpi.stepping.accuracy import least
from nlmpi.stepping.bursts import PlannedSteps
from nlmpi.stepping.control import StepControl

# The last steps before a landing are single ones, since they may be shortened, or be taken by another method.
SINGLE_STEPS_BEFORE_LANDING = 2


def plan_held_steps(control: StepControl, wave_limits: ByMethod, clock: Clock, until: Until, most: int) -> PlannedSteps:
    """Up to `most` of the steps that the controller will propose. They have one integrator."""
    dt, integrator, landing = control.propose(clock.time, until.landing, wave_limits)
    end = min(landing, until.time)
    count = max(int(min(most, (end - clock.time) / dt - SINGLE_STEPS_BEFORE_LANDING)), 0)
    times, lengths = clock.times_ahead(dt, count), np.full(count, dt)
    if count and (time_data := control.rules.time_data):
        tightest = least(wave_limits, control.rules.accuracy.refined(time_data.least_limits(times)))
        choices = {(dt, integrator), *(control.choose(limits, math.inf) for limits in (wave_limits, tightest))}
        if len(choices) > 1:
            times, lengths = map(np.array, _one_by_one(control, wave_limits, clock, until, end, count))
    return PlannedSteps(integrator, times, lengths, control.held_details(lengths.size))


def _one_by_one(
    control: StepControl, wave_limits: ByMethod, clock: Clock, until: Until, end: float, most: int
) -> tuple[list[float], list[float]]:
    """The times and lengths of steps that a formula of t limits, so that each has a length of its own."""
    clock = copy.copy(clock)
    first = control.propose(clock.time, until.landing, wave_limits)
    times = [clock.time]
    lengths: list[float] = []
    while len(lengths) < most:
        dt, integrator, _ = control.propose(clock.time, until.landing, wave_limits)
        if integrator is not first.integrator or clock.time + SINGLE_STEPS_BEFORE_LANDING * dt >= end:
            break
        clock.advance(dt, math.inf)
        times.append(clock.time)
        lengths.append(dt)
    return times, lengths
