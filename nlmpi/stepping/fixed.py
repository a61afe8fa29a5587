"""The stepper for a given `time.dt`."""

from collections.abc import Collection, Sequence

import numpy as np

from nlmpi.numerics.integrators import Integrator
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.combinations import FastPath
from nlmpi.runtime.activities import Until
from nlmpi.schemes.measures import Detail
from nlmpi.stepping.accuracy import size_of
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.bursts import Bursts, PlannedSteps
from nlmpi.stepping.ceilings import Ceilings
from nlmpi.stepping.cfl_check import CflCheck
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.hooks import KeptStep, StageHook
from nlmpi.stepping.stepper import Stepper, checked_details

# The CFL number is checked once in so many steps: the first number early on, and later up to the second. On a small
# grid one check costs as much as a hundred steps.
LEAST_STEPS_BETWEEN_CHECKS = 32
MOST_STEPS_BETWEEN_CHECKS = 2048
# The last steps before a landing are single ones, since they may be shortened and the CflCheck may want to see them.
SINGLE_STEPS_BEFORE_LANDING = 4


def steps_to_next_check(step: int) -> int:
    """How many steps may follow this many without a check. There are 16 or more while the steps so far double."""
    power_of_two = 1 << (step // 32).bit_length()
    interval = min(max(power_of_two, LEAST_STEPS_BETWEEN_CHECKS), MOST_STEPS_BETWEEN_CHECKS)
    return -step % interval


class FixedStepper(Stepper):
    """Keeps every step. It checks the CFL number in full now and then, and on a small grid takes the others in bursts.

    If the CFL number can change at once, the steps between two checks still measure their speeds.
    """

    def __init__(self, scheme: Discretisation, hooks: Sequence[StageHook], off: Collection[FastPath]) -> None:
        equation = scheme.sweeper.equation
        assert equation.case.time.dt
        self._dt = equation.case.time.dt
        self._integrator = equation.integrator
        self._always_measures_all = equation.needs_wave_speeds
        self._between_checks = Detail.SPEEDS if FastPath.UNCHECKED_STEPS in off else Detail.NONE
        super().__init__(
            scheme, hooks, checked_details(equation) if self._between_checks else [Detail.ALL, Detail.NONE]
        )
        self._cfl_check = CflCheck(scheme, self._dt)
        self._ceilings: Ceilings | None = None
        self._bursts: Bursts | None = None
        if FastPath.BURSTS not in off:
            if self._between_checks:
                self._ceilings = Ceilings(self._steps, self._between_checks, self._headroom)
            self._bursts = Bursts(self._steps, [self._between_checks], self._ceilings)
        self.check()

    def _step(self, until: Until) -> None:
        has_burst = self._bursts is not None and self._take_burst(self._bursts, self._plan(self._bursts, until), until)
        dt = self._clock.shortened(self._dt, until.landing)
        if not dt:
            self._clock.advance(0.0, until.landing)
        elif self._always_measures_all or not steps_to_next_check(self._clock.step):
            self._keep_attempt(self._steps.attempt(self._start(), dt, self._integrator, Detail.ALL), until.landing)
        elif self._between_checks:
            attempt = self._steps.attempt(self._start(), dt, self._integrator, self._between_checks)
            self._keep_attempt(attempt._replace(is_held=not _has_doubled(attempt)), until.landing)
            if self._ceilings and attempt.is_finite and not self._ceilings.cover(attempt):
                self._ceilings.renew(attempt, self._start())
        else:
            buffer, measurements = self._steps.unchecked(self._start(), dt, self._integrator)
            self._keep(KeptStep(dt, (measurements.last_sweep,)), self._integrator, buffer, until.landing)
            if has_burst or self._clock.step % self._run.alarms.steps_between_votes == 0:
                self._run.alarms.vote()

    def _plan(self, bursts: Bursts, until: Until) -> PlannedSteps:
        """The steps up to the next check that a burst may take."""
        before_landing = int((until.time - self._clock.time) / self._dt) - SINGLE_STEPS_BEFORE_LANDING
        count = max(min(steps_to_next_check(self._clock.step), bursts.most_steps(until, self._dt), before_landing), 0)
        if self._cfl_check.needs_next_state or (self._ceilings and not self._ceilings.integrator):
            count = 0
        times = self._clock.times_ahead(self._dt, count)
        return PlannedSteps(self._integrator, times, np.full(count, self._dt), np.full(count, self._between_checks))

    def _headroom(self, attempt: Attempt) -> float:
        return -1.0 if _has_doubled(attempt) else self._cfl_check.headroom(attempt)

    def _keep(self, step: KeptStep, integrator: Integrator, buffer: Buffer, landing: float) -> None:
        self._steps.keep_stages(step.dt)
        super()._keep(step, integrator, buffer, landing)
        self._cfl_check.after_step()

    def _inspect(self, attempt: Attempt) -> None:
        self._cfl_check.inspect(attempt)
        super()._inspect(attempt)


def _has_doubled(attempt: Attempt) -> bool:
    """Whether a density has outgrown the size by which kernels tell its values from round-off."""
    return any(size_of(new) > 2 * size_of(old) for old, new in zip(attempt.before, attempt.after))
