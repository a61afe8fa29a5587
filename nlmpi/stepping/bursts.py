"""Bursts: many steps in one call of machine code. On a small grid, Python's share of a step is most of it.

A burst takes only uneventful steps. It drops the first step that a check objects to, and Python takes that one again.
So single steps define the result, and where a burst begins or ends changes nothing.
"""

import functools
from collections.abc import Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.native.library import Call
from nlmpi.native.scripts import Script, ScriptLine, bind_scripts
from nlmpi.numerics.integrators import Integrator
from nlmpi.planning.buffers import Buffer, assign_buffers
from nlmpi.runtime.activities import MOST_BURST_STEPS, Activity, Until
from nlmpi.runtime.burst_parts import BurstCalls, BurstPart, BurstStep
from nlmpi.schemes.measures import Detail
from nlmpi.stepping.ceilings import Ceilings
from nlmpi.stepping.feeds import Feeds
from nlmpi.stepping.runge_kutta import RungeKutta

# Signals and the wall clock are heeded only between bursts.
MOST_SECONDS = 0.05
FIRST_STEPS = 32
# A shorter run would not win back the time to set bursts up.
LEAST_STEPS_LEFT = 500


class PlannedSteps(NamedTuple):
    """Steps of one integrator. Step n goes from `times[n]` to `times[n + 1]`, and measures in `details[n]`."""

    integrator: Integrator
    times: Array
    lengths: Array
    details: Array

    def first(self, count: int) -> "PlannedSteps":
        return PlannedSteps(self.integrator, self.times[: count + 1], self.lengths[:count], self.details[:count])


class Bursts:
    """Takes steps that measure in one of some `details`. All that they measure must stay under the `ceilings`."""

    def __init__(self, steps: RungeKutta, details: Sequence[Detail], ceilings: Ceilings | None) -> None:
        self._run = steps.run
        self._hooks = steps.stage.hooks
        self._ceilings = ceilings
        # The machine code reads this copy of the ceilings.
        self._limits = np.zeros(len(ceilings.labels) if ceilings else 0)
        self._machine_code = functools.cache(functools.partial(_BoundSteps, steps, details, ceilings, self._limits))
        self._longest = FIRST_STEPS
        self._has_begun = False

    def most_steps(self, until: Until, dt: float) -> int:
        """How many steps of about `dt` the next burst may take. The step after which an activity is due is Python's."""
        clock = self._run.clock
        if not self._has_begun and self._run.case.time.end - clock.time < LEAST_STEPS_LEFT * dt:
            return 0
        return int(min(self._longest, until.burst_step - clock.step - 1))

    def take(self, planned: PlannedSteps, activities: tuple[Activity, ...]) -> int:
        """Take as many of the steps as are uneventful, with the activities on the way. Returns their number."""
        run = self._run
        self._has_begun = True
        machine_code = self._machine_code(planned.integrator, activities)
        began = perf_counter()
        if self._ceilings:
            self._limits[:] = self._ceilings.values
        parts: list[BurstPart] = [*self._hooks, *activities]
        for part in parts:
            part.before_burst()
        taken = machine_code.run(planned)
        run.clock.advance_by(planned.lengths[:taken])
        seconds = perf_counter() - began
        run.stopwatch.seconds["bursts"] += seconds
        # Planning costs time too, so a burst that has ended early is followed by a short one.
        wanted = 4 * taken if taken < planned.lengths.size else 4 * self._longest
        affordable = MOST_SECONDS * (taken + 1) / seconds
        self._longest = int(min(max(wanted, FIRST_STEPS), max(affordable, 2), MOST_BURST_STEPS))
        for part in parts:
            part.after_burst(planned.times[1 : taken + 1])
        return taken


class _BoundSteps:
    """The machine code of one integrator's step from each buffer, with the hooks and some activities."""

    def __init__(
        self,
        steps: RungeKutta,
        details: Sequence[Detail],
        ceilings: Ceilings | None,
        limits: Array,
        integrator: Integrator,
        activities: tuple[Activity, ...],
    ) -> None:
        self._steps = steps
        self._run = steps.run
        self._details = details
        self._ceilings = ceilings
        self._limits = limits
        self._integrator = integrator
        self._activities = activities
        tile = self._run.tile
        # The steps taken, the steps wanted, and the buffer that holds the densities.
        self._counts = np.zeros(3, np.int64)
        # Condition 0 always holds. Each detail has one, and then each activity.
        self._conditions = np.ones((1 + len(details) + len(activities), MOST_BURST_STEPS), np.int64)
        self._feeds = Feeds(steps.stage.sweeper, integrator, cursor=self._counts)
        self._mark = self._run.state.mark()
        self._call = functools.cache(self._bind_from)
        self._script = functools.cache(self._bind_step)
        self._repeat = tile.workspace.loop("bursts.repeat")

    def run(self, planned: PlannedSteps) -> int:
        """Take the steps, make the last one's densities the present ones, and return how many there were."""
        run, count = self._run, planned.lengths.size
        call = self._call(run.tile.current)
        self._feeds.fill(planned.times, planned.lengths)
        numbers = np.arange(run.clock.step + 1, run.clock.step + 1 + count)
        holds = [planned.details == detail for detail in self._details]
        holds += [activity.schedule.has_step(numbers) for activity in self._activities]
        self._conditions[1:, :count] = holds
        self._counts[1:] = count, run.tile.current
        call()
        taken, _, run.tile.current = self._counts.tolist()
        if taken < count:
            run.state.roll_back(self._mark)
        self._steps.stage.sweeper.occupancy.forget()
        return taken

    def _bind_from(self, start: Buffer) -> Call:
        """Script b takes a step from buffer b. Those that no step from `start` comes to stay empty."""
        scripts = [Script((), 0)] * len(self._run.tile.buffers)
        while not scripts[start].lines:
            scripts[start] = self._script(start)
            start = scripts[start].following
        return bind_scripts(self._repeat, scripts, self._conditions, self._counts)

    def _bind_step(self, start: Buffer) -> Script:
        stage, feeds = self._steps.stage, self._feeds
        stages = assign_buffers(stage.sweeper.equation, self._integrator, start)
        end = stages[-1].path[-1]
        marking = map(feeds.copying, self._mark, self._run.state.changed_by_stages)
        lines = [ScriptLine(call) for call in (*feeds.of_step, *marking)]
        following: list[tuple[BurstCalls, int]] = []
        for condition, detail in enumerate(self._details, 1):
            for index, buffers in enumerate(stages):
                measures = self._steps.detail_of_stage(index, len(stages), detail)
                filling = functools.partial(feeds.filling_halo, index)
                calls = stage.as_machine_code(buffers, self._integrator.weights[index], measures, filling)
                lines += [ScriptLine(call, condition) for call in (*feeds.of_stage[index], *calls)]
                lines += [ScriptLine(call, condition, is_check=True) for call in self._ceiling_checks(measures)]
            step = BurstStep(start, end, stage.bound[detail].measurements.last_sweep, feeds.length, feeds.end_time)
            following += [(hook.bind_burst_step(step), condition) for hook in stage.hooks]
        for condition, activity in enumerate(self._activities, 1 + len(self._details)):
            following.append((activity.bind_burst_step(step), condition))
        for some, condition in following:
            lines += [ScriptLine(call, condition) for call in some.computing]
            lines += [ScriptLine(call, condition, is_check=True) for call in some.checks]
        lines += [ScriptLine(call, condition) for some, condition in following for call in some.recording]
        return Script(lines, end)

    def _ceiling_checks(self, detail: Detail) -> list[Call]:
        if not detail or not self._ceilings:
            return []
        measurements = self._steps.stage.bound[detail].measurements
        exceeds = self._run.tile.workspace.loop("bursts.exceeds")
        return [
            exceeds.bind(results.maxima, self._limits, self._ceilings.positions(results.labels[:count]))
            for results in (measurements.first_pass, measurements.last_sweep)
            if (count := results.maxima.shape[1])
        ]
