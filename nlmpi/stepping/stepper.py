"""What the fixed, the automatic and the local stepper have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from nlmpi.case.spec import Interval
from nlmpi.numerics.integrators import Integrator
from nlmpi.planning.buffers import Buffer
from nlmpi.runtime.activities import Until
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.measures import Detail
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.bursts import Bursts, PlannedSteps
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.hooks import KeptStep, StageHook
from nlmpi.stepping.kernels import compile_stage
from nlmpi.stepping.runge_kutta import RungeKutta, Start
from nlmpi.stepping.scheme_check import SchemeCheck
from nlmpi.stepping.stage import Stage


@dataclass
class StepCounts:
    """How many steps each integrator has had kept, how many were rejected, and how many of the kept were local."""

    integrators: dict[str, int] = field(default_factory=dict)
    rejected: int = 0
    local: int = 0


def checked_details(equation: Equation) -> list[Detail]:
    """The details in which a stepper measures if it checks every step."""
    if equation.needs_wave_speeds:
        return [Detail.ALL]
    if len(equation.integrator.stages) > 2:
        return [Detail.ALL, Detail.SPEEDS, Detail.NONE]
    return [Detail.ALL, Detail.SPEEDS]


class Stepper(ABC):
    """Advances the densities of a tile and the clock, together with the other ranks.

    Code outside this package uses `advance`, `check` and `describe`, and nothing else.
    """

    def __init__(self, scheme: Discretisation, hooks: Sequence[StageHook], details: Iterable[Detail]) -> None:
        """Collective: compile the stage, for each of the `details` in which the stepper will measure."""
        self._scheme = scheme
        self._run = run = scheme.run
        self._clock = run.clock
        self._hooks = hooks
        kernels = compile_stage(scheme.sweeper, scheme.update, details)
        all_hooks = [scheme.merging, *hooks] if scheme.merging else hooks
        self._stage = Stage(scheme.sweeper, kernels, scheme.sweeper.occupancy, all_hooks)
        self._steps = RungeKutta(self._stage, scheme.bound)
        self._scheme_check = SchemeCheck(scheme)
        self._counts: StepCounts = StepCounts(**run.state.register("stepping", lambda: asdict(self._counts)) or {})
        self._scalars_read = kernels[Detail.ALL].scalars_read.union(
            *(formula.names for formula in scheme.sweeper.equation.apart.values())
        )
        self._reached: list[Interval] = []
        restored = run.state.register("reached", lambda: self._reached)
        self._note_reached([(low, high) for low, high in restored or scheme.data_ranges])

    def advance(self, until: Until) -> None:
        """Collective: take steps until the next activity is due, or an alarm rings."""
        clock, alarms = self._clock, self._run.alarms
        while True:
            self._step(until)
            if clock.time >= until.time or clock.step >= until.step or alarms.ringing:
                return

    def check(self) -> None:
        """Collective: measure the present state, and warn if the step or the scheme does not suit it."""
        self._inspect(self._steps.measure_state(self._start()))

    def describe(self) -> dict[str, Any]:
        """The summary's `stepping`."""
        counts = self._counts
        method = "fixed" if self._run.case.time.dt else "local" if counts.local else "automatic"
        return {"method": method, "integrators": dict(counts.integrators), "rejected": counts.rejected}

    @abstractmethod
    def _step(self, until: Until) -> None:
        """Take and keep one step. A burst of others may come before it."""

    def _start(self) -> Start:
        return Start(self._clock.time, self._run.tile.current, self._reached)

    def _keep(self, step: KeptStep, integrator: Integrator, buffer: Buffer, landing: float) -> None:
        """Make the densities in this buffer the present ones."""
        self._clock.advance(step.dt, landing)
        self._run.tile.current = buffer
        self._count(integrator, 1)
        for hook in self._hooks:
            hook.after_step(step)

    def _count(self, integrator: Integrator, steps: int) -> None:
        if steps:
            self._counts.integrators[integrator.name] = self._counts.integrators.get(integrator.name, 0) + steps

    def _take_burst(self, bursts: Bursts, planned: PlannedSteps, until: Until) -> int:
        """Take and keep the planned steps up to the first eventful one, and return their number."""
        if planned.lengths.size < 2:
            return 0
        taken = bursts.take(planned, until.in_bursts)
        self._count(planned.integrator, taken)
        return taken

    def _keep_attempt(self, attempt: Attempt, landing: float) -> None:
        """A step that a burst could have taken leaves no more trace than it would have there."""
        self._keep(KeptStep(attempt.dt, attempt.results), attempt.integrator, attempt.buffer, landing)
        if attempt.is_finite and not attempt.is_held:
            self._note_reached(attempt.after)
        if attempt.is_finite and not attempt.is_uneventful:
            self._inspect(attempt)

    def _inspect(self, attempt: Attempt) -> None:
        self._scheme_check.inspect(attempt)

    def _note_reached(self, intervals: list[Interval]) -> None:
        """Kernels tell round-off from values by the sizes of the densities and of their sums, so update those."""
        if intervals != self._reached:
            self._reached = intervals
            sweeper = self._scheme.sweeper
            for name, value in sweeper.equation.scales.values(intervals, self._scalars_read).items():
                sweeper.scalars[name] = value
