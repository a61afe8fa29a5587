"""The stepper for a given `time.dt`."""

from collections.abc import Collection, Sequence

from nlmpi.numerics.integrators import Integrator
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.combinations import FastPath
from nlmpi.runtime.activities import Until
from nlmpi.schemes.measures import Detail
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.bursts import MOST_STEPS, Bursts
from nlmpi.stepping.cfl_check import CflCheck
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.extremes import Extremes
from nlmpi.stepping.hooks import KeptStep, StageHook
from nlmpi.stepping.stepper import Stepper, checked_details

# The CFL number is checked once in so many steps: the first number early on, and later up to the second. On a small
# grid one check costs as much as a hundred steps.
LEAST_STEPS_BETWEEN_CHECKS = 32
MOST_STEPS_BETWEEN_CHECKS = MOST_STEPS
# The last steps before a landing are single ones, since they may be shortened and the CflCheck may want to see them.
SINGLE_STEPS_BEFORE_LANDING = 4


def steps_to_next_check(step: int) -> int:
    """How many steps may follow this many without a check. There are 16 or more while the steps so far double."""
    power_of_two = 1 << (step // 32).bit_length()
    interval = min(max(power_of_two, LEAST_STEPS_BETWEEN_CHECKS), MOST_STEPS_BETWEEN_CHECKS)
    return -step % interval


class FixedStepper(Stepper):
    """Keeps every step. It checks the CFL number now and then, and on a small grid takes the others in bursts."""

    def __init__(
        self, scheme: Discretisation, hooks: Sequence[StageHook], extremes: Extremes, off: Collection[FastPath]
    ) -> None:
        equation = scheme.sweeper.equation
        assert equation.case.time.dt
        self._dt = equation.case.time.dt
        self._integrator = equation.integrator
        self._checks_every_step = FastPath.UNCHECKED_STEPS in off
        self._always_measures_all = equation.needs_wave_speeds
        details = checked_details(equation) if self._checks_every_step else [Detail.ALL, Detail.NONE]
        super().__init__(scheme, hooks, details)
        self._cfl_check = CflCheck(scheme, self._dt)
        self._bursts = None if FastPath.BURSTS in off else Bursts(self._stage, extremes, self._dt)
        self.check()

    def _step(self, until: Until) -> None:
        dt = self._clock.shortened(self._dt, until.landing)
        unchecked = 0 if self._always_measures_all else steps_to_next_check(self._clock.step)
        if not dt:
            self._clock.advance(0.0, until.landing)
        elif not unchecked or self._checks_every_step:
            attempt = self._steps.attempt(
                self._start(), dt, self._integrator, Detail.SPEEDS if unchecked else Detail.ALL
            )
            self._keep_attempt(attempt, until.landing)
        elif self._bursts and (steps := self._burst_length(until, unchecked)) > 1:
            burst, buffer = self._bursts.run(steps)
            self._keep(burst, self._integrator, buffer, until.landing)
            self._run.alarms.vote()
        else:
            buffer, measurements = self._steps.unchecked(self._start(), dt, self._integrator)
            self._keep(KeptStep(dt, 1, (measurements.last_sweep,)), self._integrator, buffer, until.landing)
            if self._clock.step % self._run.alarms.steps_between_votes == 0:
                self._run.alarms.vote()

    def _burst_length(self, until: Until, unchecked: int) -> int:
        if self._cfl_check.needs_next_state:
            return 0
        before_landing = int((until.time - self._clock.time) / self._dt) - SINGLE_STEPS_BEFORE_LANDING
        return int(min(unchecked, until.step - self._clock.step, before_landing))

    def _keep(self, step: KeptStep, integrator: Integrator, buffer: Buffer, landing: float) -> None:
        self._steps.keep_stages(step.dt)
        super()._keep(step, integrator, buffer, landing)
        self._cfl_check.after_step()

    def _inspect(self, attempt: Attempt) -> None:
        self._cfl_check.inspect(attempt)
        super()._inspect(attempt)
