"""The stepper that chooses each step by the CFL condition and by accuracy. docs/time-step.md describes it.

A step is taken with the limits that the last one showed, and measures its own on the way. If it has broken them,
it is taken again. So sums and fluxes share one pass, and nothing is missed that only a step can show.
"""

import math
from collections.abc import Callable, Sequence

from nlmpi.numerics.integrators import repeated
from nlmpi.runtime.activities import Until
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.collapse import CollapseCheck
from nlmpi.stepping.control import StepControl, StepRules
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.hooks import StageHook
from nlmpi.stepping.runge_kutta import RungeKutta, Start
from nlmpi.stepping.stepper import Stepper, checked_details
from nlmpi.stepping.time_data import sample_time_data
from nlmpi.stepping.wave_check import WaveCheck


class AutomaticStepper(Stepper):
    """All cells take the same step."""

    def __init__(self, scheme: Discretisation, hooks: Sequence[StageHook]) -> None:
        equation, run = scheme.sweeper.equation, scheme.run
        super().__init__(scheme, hooks, checked_details(equation))
        first = self._steps.measure_state(self._start())
        self._inspect(first)
        time_data = run.team.share(lambda: sample_time_data(equation))
        if time_data and not time_data.is_resolved:
            run.notices.warn_once(
                "time data",
                "a formula of t changes too often for the automatic step to follow it; set a time.dt that does",
            )
        self._rules = StepRules.of(equation, time_data)
        restored = run.state.register("control", lambda: self._control.save())
        self._control: StepControl = (
            StepControl.restored(self._rules, restored) if restored else StepControl(self._rules, first.assessment.rate)
        )
        self._waves = WaveCheck(self._steps, self._rules.accuracy)
        self._collapse = CollapseCheck(scheme, first)

    def _step(self, until: Until) -> None:
        start = self._start()
        self._waves.update(start, self._control)
        attempt = self._accepted_step(self._steps, self._control, start, until.landing)
        self._keep_attempt(attempt, attempt.landing)

    def _keep_attempt(self, attempt: Attempt, landing: float) -> None:
        super()._keep_attempt(attempt, landing)
        if attempt.is_finite:
            self._collapse.after_step(attempt, self._control)

    def _accepted_step(
        self,
        steps: RungeKutta,
        control: StepControl,
        start: Start,
        landing: float,
        before_each_attempt: Callable[[], None] | None = None,
        checked_together: int = 1,
    ) -> Attempt:
        """Collective: one step that is short enough, after as many attempts as it takes.

        It may be made of several equal ones, up to as many as may be `checked_together`.
        """
        state = self._run.state
        mark = state.mark()
        while True:
            if before_each_attempt:
                before_each_attempt()
            dt, integrator, next_landing = control.propose(start.time, landing, self._waves.limits)
            self._collapse.refuse_if_endless(control, start.time, dt)
            count = 1 if checked_together == 1 else min(math.ceil((next_landing - start.time) / dt), checked_together)
            dt = min(count * dt, next_landing - start.time)
            attempt = steps.attempt(start, dt, repeated(integrator, count), control.detail)
            one_of_them = attempt if count == 1 else attempt._replace(dt=dt / count, integrator=integrator)
            is_halved = any(hook.needs_shorter_step() for hook in self._hooks) and control.halves(dt)
            if not is_halved and control.keeps(one_of_them):
                steps.keep_stages(dt)
                return attempt._replace(landing=next_landing)
            state.roll_back(mark)
            self._counts.rejected += 1
