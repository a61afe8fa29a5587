"""One step in time: its stages, and the decision to keep it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from nlmpi.box import Patch
from nlmpi.case.spec import Interval
from nlmpi.native.frames import Reductions
from nlmpi.numerics.integrators import EULER
from nlmpi.planning.routes import StageRoute
from nlmpi.schemes.measures import Detail
from nlmpi.schemes.stability import StepBound
from nlmpi.schemes.update import Update
from nlmpi.stepping.alarms import Alarm, Alarms
from nlmpi.stepping.bursts import Bursts, suits_bursts
from nlmpi.stepping.clock import Clock
from nlmpi.stepping.control import StepControl, Trial
from nlmpi.stepping.doubts import Doubts
from nlmpi.stepping.flows import MassFlows
from nlmpi.stepping.local_steps import LocalSteps, suits_local_steps
from nlmpi.stepping.pressure import Pressure
from nlmpi.stepping.sweeps import Sweeps
from nlmpi.stepping.time_data import sample_time_data
from nlmpi.stepping.trials import Trials
from nlmpi.stepping.watch import Watch
from nlmpi.tile.tile import Tile

# A fixed step measures its rates once in so many steps: the first number early on, and later up to the second, but
# at least 16 times while the steps so far double. On a small grid one check costs as much as a hundred steps.
STEPS_BETWEEN_CHECKS = 32, 2048


@dataclass
class Memory:
    """What steps pass on to later ones. A saved state carries it, so that a resumed run takes the same steps."""

    # For each density, an interval that holds 0 and all its values so far.
    reached: list[Interval] = field(default_factory=list)
    # See `StepControl.memory`.
    control: dict[str, Any] = field(default_factory=dict)
    # See `LocalSteps.memory`.
    zones: dict[str, Any] = field(default_factory=dict)


class Stepper:
    """Advances the densities of a tile, together with the other ranks. `current` is the buffer that holds them."""

    def __init__(self, tile: Tile, data: list[Interval], clock: Clock, memory: Memory) -> None:
        """`data` has the range of each density's initial and boundary values."""
        self.tile, self.clock, self.equation, self.case = tile, clock, tile.equation, tile.case
        equation = self.equation
        self.flows, self.bound = MassFlows(tile), StepBound(equation, data)
        update = Update(equation, self.bound.measures, tile.noisy_sums())
        self.sweeps = Sweeps(tile, update, self.flows)
        if not memory.reached:
            self.sweeps.merge_groups(0)
        self.current = 0
        self.alarms = Alarms(tile.team, self.case.grid.box.size)
        pressure = Pressure(self.sweeps, update) if self.case.contact else None
        self.trials = Trials(self.sweeps, self.bound, self.alarms, pressure)
        self.watch = Watch(self.sweeps, clock, self.state)
        self.doubts = Doubts(self.sweeps, self.bound, clock)
        self._bursts = Bursts(self.sweeps, self.flows, self.watch) if suits_bursts(self.sweeps) else None

        self.reached: list[Interval] = []
        self._reach([(low, high) for low, high in memory.reached or data])
        first = self.check()
        self.control = self.local_steps = None
        if self.case.time.dt is None:
            time_data = tile.team.share(lambda: sample_time_data(self.case))
            self.control = StepControl(equation, time_data, first.assessment, memory.control)
            if suits_local_steps(equation):
                self.local_steps = LocalSteps(self.trials, self.control, clock, memory.zones)
            if time_data and not time_data.is_resolved:
                self.doubts.note_unresolved_time_data()

    @property
    def state(self) -> Patch:
        return self.tile.buffers[self.current]

    @property
    def memory(self) -> Memory:
        control, zones = (part.memory if part else {} for part in (self.control, self.local_steps))
        return Memory(self.reached, control, zones)

    def check(self) -> Trial:
        """Collective: measure the present state by a step of no length, and note any doubts about it."""
        routes = (StageRoute((self.current, int(self.current == 0)), ()),)
        trial = self.trials.measure(self.clock.time, 0.0, EULER, routes, Detail.ALL, self.reached)
        self.flows.discard()
        self.doubts.inspect(trial, self.current)
        return trial

    def step(self, stop: float, most: int = 1) -> None:
        """Collective: advance by one step, or by less to land on `stop`. A burst may take up to `most` steps."""
        if self.control:
            self._automatic_step(self.control, stop)
        else:
            self._fixed_step(self.clock.shortened(self.case.time.dt or 0.0, stop), stop, most)

    def note_new_state(self) -> None:
        """Collective: after something other than a step has written to the present state."""
        self.sweeps.occupancy.forget_blocks(self.current, range(len(self.sweeps.blocks)))
        self.sweeps.merge_groups(self.current)

    def _steps_to_check(self) -> int:
        step, (least, most) = self.clock.step, STEPS_BETWEEN_CHECKS
        return 0 if self.equation.needs_wave_speeds else -step % min(max(1 << (step >> 5).bit_length(), least), most)

    def _fixed_step(self, dt: float, stop: float, most: int) -> None:
        integrator, unchecked = self.equation.integrator, self._steps_to_check()
        time, routes = self.clock.time, self.trials.routes(integrator, self.current)
        if not dt:
            self.clock.advance(dt, stop)
        elif not unchecked or self.sweeps.is_watched:
            detail = Detail.SPEEDS if unchecked else Detail.ALL
            self._keep_trial(self.trials.measure(time, dt, integrator, routes, detail, self.reached), stop)
        elif self._bursts and (steps := self._burst_length(min(most, unchecked), stop)) > 1:
            taken, buffer = self._bursts.run(self.current, steps)
            self._keep(dt, buffer, stop, taken)
            self.alarms.vote()
        else:
            self.trials.run(time, dt, integrator, routes, Detail.NONE)
            self._keep(dt, routes[-1].path[-1], stop)
            if self.clock.step % self.alarms.steps_between_votes == 0:
                self.alarms.vote()

    def _burst_length(self, most: int, stop: float) -> int:
        """The last steps before a stop are single ones: they may be shortened, and `Doubts` may want to see them."""
        if self.doubts.needs_next_state:
            return 0
        return min(most, int((stop - self.clock.time) / (self.case.time.dt or 1)) - 4)

    def _automatic_step(self, control: StepControl, stop: float) -> None:
        start = self.current
        if (
            self.local_steps
            and self.local_steps.has_work
            and (taken := self.local_steps.step(stop, start, self.reached))
        ):
            trial, results = taken
            self._keep_trial(trial, trial.landing, results)
            return
        trial = self.trials.until_kept(control, self.clock.time, stop, start, self.reached)
        self._keep_trial(trial, trial.landing)

    def _keep_trial(self, trial: Trial, stop: float, results: Sequence[Reductions] = ()) -> None:
        self._keep(trial.dt, trial.buffer, stop, results=results)
        if trial.is_finite:
            self._reach(trial.after)
            self.doubts.inspect(trial, self.current)

    def _keep(self, dt: float, buffer: int, stop: float, steps: int = 1, results: Sequence[Reductions] = ()) -> None:
        """`results` are those of each zone's last sweep, if there are zones."""
        self.clock.advance(dt, stop, steps)
        self.current = buffer
        self.flows.commit(dt)
        for some in results or [self.sweeps.last.results]:
            self.watch.inspect(self.state, some)
        if self.trials.pressure and self.trials.pressure.has_overflowed:
            self.doubts.note_overflow()
        if self.doubts.is_watching:
            self.doubts.after_step(self.current)
        if self.watch.failure:
            self.alarms.raised = Alarm.FAILURE

    def _reach(self, intervals: list[Interval]) -> None:
        if intervals != self.reached:
            self.reached = intervals
            for name, value in self.equation.scales.values(intervals, self.sweeps.scalars_read).items():
                self.sweeps.scalars[name] = value
