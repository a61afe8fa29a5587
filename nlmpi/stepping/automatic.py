"""The stepper that chooses each step by the CFL condition and by accuracy. docs/time-step.md describes it.

A step is taken with the limits that the last one showed, and measures its own on the way. If it has broken them,
it is taken again. So sums and fluxes share one pass, and nothing is missed that only a step can show.
While the limits are steady they are held, and on a small grid such steps run in bursts.
"""

import math
from collections.abc import Callable, Collection, Sequence

from nlmpi.numerics.integrators import repeated
from nlmpi.planning.combinations import FastPath
from nlmpi.runtime.activities import Until
from nlmpi.schemes.measures import Detail
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.bursts import Bursts, PlannedSteps
from nlmpi.stepping.ceilings import Ceilings
from nlmpi.stepping.collapse import CollapseCheck
from nlmpi.stepping.control import StepControl, StepRules
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.held_steps import plan_held_steps
from nlmpi.stepping.hooks import StageHook
from nlmpi.stepping.runge_kutta import RungeKutta, Start
from nlmpi.stepping.stepper import Stepper, checked_details
from nlmpi.stepping.time_data import sample_time_data
from nlmpi.stepping.wave_check import WaveCheck


class AutomaticStepper(Stepper):
    """All cells take the same step."""

    def __init__(self, scheme: Discretisation, hooks: Sequence[StageHook], off: Collection[FastPath]) -> None:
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
        self._ceilings = Ceilings(self._steps, Detail.ALL, self._control.headroom)
        if saved := run.state.register("ceilings", self._ceilings.save):
            self._ceilings.restore(saved, self._start())
        details = Detail.SPEEDS, Detail.ALL
        self._bursts = None if FastPath.BURSTS in off else Bursts(self._steps, details, self._ceilings)

    def _step(self, until: Until) -> None:
        control, time_data = self._control, self._rules.time_data
        if self._bursts and control.hold.left > 2 and self._ceilings.integrator:
            control.hold.left -= self._take_burst(self._bursts, self._plan_burst(self._bursts, until), until)
        start = self._start()
        self._waves.update(start, control)
        attempt = self._accepted_step(self._steps, control, start, until.landing)
        self._keep_attempt(attempt, attempt.landing)
        if time_data and self._clock.time >= time_data.next_landing(start.time):
            # A jump in a formula of t may allow a much longer step.
            control.hold.review_next()
        if control.hold.left and not attempt.is_uneventful:
            self._ceilings.renew(attempt, self._start())

    def _plan_burst(self, bursts: Bursts, until: Until) -> PlannedSteps:
        """The next steps of the hold, as far as they need no probe, no review and no other ceilings."""
        control = self._control
        most = min(bursts.most_steps(until, self._rules.cfl * control.usual_limit), control.hold.left - 1)
        planned = plan_held_steps(control, self._waves.limits, self._clock, until, most)
        if planned.integrator is not self._ceilings.integrator:
            return planned.first(0)
        return planned.first(self._waves.steps_before_probe(planned.times[:-1], control))

    def _keep_attempt(self, attempt: Attempt, landing: float) -> None:
        super()._keep_attempt(attempt, landing)
        if attempt.is_finite and not attempt.is_held:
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
            limits = [hook.accuracy_limits(attempt) for hook in self._hooks] if attempt.is_finite else []
            attempt = attempt._replace(limits_of_hooks=[limit for limit in limits if min(limit) < math.inf])
            one_of_them = attempt if count == 1 else attempt._replace(dt=dt / count, integrator=integrator)
            is_halved = any(hook.needs_shorter_step() for hook in self._hooks) and control.halves(dt)
            is_uneventful = control.hold.left > 1 and self._ceilings.cover(attempt)
            is_held = control.holds(attempt, is_uneventful)
            if is_held or (not is_halved and control.keeps(one_of_them)):
                steps.keep_stages(dt)
                return attempt._replace(landing=next_landing, is_held=is_held, is_uneventful=is_uneventful)
            state.roll_back(mark)
            self._counts.rejected += 1
