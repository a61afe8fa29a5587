"""The automatic step. docs/time-step.md describes it.

A step is taken with the limits that the last one showed, and measures its own on the way. If it has broken them,
it is taken again. So sums and fluxes share one pass, and nothing is missed that only a step can show.
"""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from nlmpi.case.spec import Interval
from nlmpi.formula.expr import ZERO
from nlmpi.numerics.integrators import EULER, HEUN, Integrator
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.measures import Detail, Measured
from nlmpi.schemes.source_error import SourceError
from nlmpi.schemes.stability import Assessment
from nlmpi.stepping.time_data import TimeData

# The error that sources may leave, as a share of a density's size. Estimates are rough, so it is half the 1% aimed at.
TOLERANCE = 0.005
# A tail that grows by more e-foldings than this has stopped being a tail.
LONGEST_GROWTH = 40
# As shares of the run: the step that first fills an empty domain, and the longest while a source matters.
FIRST_STEP, LONGEST_WITH_SOURCES = 1e-6, 0.01
MOST_GROWTH, MOST_SHRINKING, RETRY_SHRINKING = 2.0, 0.1, 0.9
# How far past its limit of accuracy a step may be, and still be kept.
SLACK = 1.5
# Heun's method costs two stages and smears more than Euler's, so it must allow a step this many times as long.
HEUN_GAIN = 4
# The feedback counts as steady if it has raised the rate by no more than this share, and then goes unmeasured for
# up to so many steps.
STEADY_FEEDBACK, LONGEST_INTERVAL = 0.03, 32
NO_LIMIT = ByMethod.alike(math.inf)


class Trial(NamedTuple):
    """A step that has been taken but not yet kept, and what it has shown on the whole grid.

    `buffer` holds its result. `before` and `after` have, for each density, the interval of all its values so far.
    `landing` is the next time on which steps must land.
    """

    dt: float
    integrator: Integrator
    buffer: int
    assessment: Assessment
    measured: Measured
    before: list[Interval]
    after: list[Interval]
    is_finite: bool
    landing: float = math.inf


class StepControl:
    """`limits` are the longest steps that the last one allows. All ranks hold the same."""

    def __init__(
        self, equation: Equation, time_data: TimeData | None, first: Assessment, memory: Mapping[str, Any]
    ) -> None:
        """`first` is of the present state. A resumed run has the `memory` of its last step instead."""
        self.integrator, self.time_data, self._measures_all = equation.integrator, time_data, equation.needs_wave_speeds
        self.cfl, self.duration = equation.case.time.cfl, equation.case.time.end
        self.moves = any(operand.axis is not None for operand in equation.operands)
        self.errors = {
            k: SourceError.labels(k) for k, density in enumerate(equation.case.densities) if density.source is not ZERO
        }
        self.limits = self._stable_steps(first.rate)
        # What the feedback added to the rate when last measured, for how many steps that is trusted, and how many
        # of those are left.
        self._feedback, self._interval, self._countdown = ByMethod.alike(0.0), 1, 0
        self._recall(memory)

    def _recall(self, memory: Mapping[str, Any]) -> None:
        if memory:
            self.limits = ByMethod(*(limit or math.inf for limit in memory["limits"][:2]))
            self._feedback, (self._interval, self._countdown) = ByMethod(*memory["feedback"][:2]), memory["schedule"]

    @property
    def memory(self) -> dict[str, Any]:
        """For JSON, which has no infinity."""
        limits = [limit if limit < math.inf else None for limit in self.limits]
        return {"limits": limits, "feedback": list(self._feedback), "schedule": [self._interval, self._countdown]}

    def resumed(self, memory: Mapping[str, Any]) -> "StepControl":
        """A second control, for a zone that has saved its `memory`."""
        other = copy.copy(self)
        other._recall(memory)
        return other

    def restarted(self, rate: float) -> "StepControl":
        """A second control, for a new zone with this rate."""
        return self.resumed(
            {"limits": self._stable_steps(ByMethod.alike(rate)), "feedback": ByMethod.alike(0.0), "schedule": (1, 0)}
        )

    def cap(self, limit: float) -> None:
        self.limits = _least(self.limits, ByMethod.alike(limit))

    @property
    def usual_limit(self) -> float:
        """That of the method which is chosen, unless a stop is near."""
        return self.limits[_place(self._quickest(self.limits))]

    def _quickest(self, steps: ByMethod) -> Integrator:
        return HEUN if self.integrator is EULER and prefers_heun(EULER, *steps) else self.integrator

    @property
    def detail(self) -> Detail:
        """How much the next step must measure."""
        return Detail.SPEEDS if self._countdown and not self._measures_all else Detail.ALL

    def propose(self, time: float, stop: float) -> tuple[float, Integrator, float]:
        """The step, its integrator, and the next time on which steps must land."""
        limits = self.limits
        if self.time_data:
            limits, stop = _least(limits, self.time_data.limits(time)), min(stop, self.time_data.next_landing(time))
        steps = ByMethod(*(min(self.cfl * limit, stop - time) for limit in limits))
        integrator = self._quickest(steps)
        return steps[_place(integrator)], integrator, stop

    def _stable_steps(self, rates: ByMethod) -> ByMethod:
        # A rate that is not finite comes from such a velocity, whose place the step itself will show.
        return ByMethod(*(self.integrator.longest_step / rate if 0 < rate < math.inf else math.inf for rate in rates))

    def _rates(self, trial: Trial) -> ByMethod:
        """With the feedback, which is measured the less often the less it changes."""
        found, method = trial.assessment, _place(trial.integrator)
        if trial.measured.detail is not Detail.ALL:
            self._countdown -= 1
            return ByMethod(*(found.monotone + one for one in self._feedback))
        feedback = ByMethod(*(rate - found.monotone if rate < math.inf else 0.0 for rate in found.rate))
        is_steady = feedback[method] - self._feedback[method] <= STEADY_FEEDBACK * found.rate[method]
        self._interval = min(2 * self._interval, LONGEST_INTERVAL) if is_steady else max(self._interval // 4, 1)
        self._feedback, self._countdown = feedback, self._interval - 1
        return found.rate

    def keeps(self, trial: Trial) -> bool:
        """Whether a step was short enough. Either way, the limits are set for the next one."""
        method, dt = _place(trial.integrator), trial.dt
        if not trial.is_finite:
            self._interval, self._countdown = 1, 0
            self.limits = _least(self.limits, ByMethod.alike(MOST_SHRINKING * dt))
            return dt <= FIRST_STEP * self.duration
        stable, accurate = self._stable_steps(self._rates(trial)), self._accurate_steps(trial)
        if dt <= min(stable[method] * min(1 + 1e-9, SLACK * self.cfl), accurate[method] * SLACK * self.cfl):
            self.limits = _least(stable, accurate, ByMethod(*(MOST_GROWTH * limit for limit in self.limits)))
            return True
        self._interval, self._countdown = 1, 0
        # A step that was far too long may have made a state whose rates mean nothing.
        stable = ByMethod(*(max(limit, MOST_SHRINKING * dt) for limit in stable))
        shorter = list(NO_LIMIT)
        shorter[method] = RETRY_SHRINKING * dt / self.cfl
        self.limits = _least(self.limits, stable, accurate, ByMethod(*shorter))
        return False

    def halves(self, dt: float) -> bool:
        """Whether a step that has gone wrong is to be tried at half its length, or is too short for that to help."""
        self.cap(dt / 2 / self.cfl)
        return dt > FIRST_STEP * self.duration

    def _accurate_steps(self, trial: Trial) -> ByMethod:
        """The longest steps that keep the sources' error within the tolerance; `source_error` has the estimate."""
        limits, dt = [self._growth_steps(trial.assessment.growth)], trial.dt
        drift = change = curvature = 0.0
        for old, new in zip(map(_size, trial.before), map(_size, trial.after)):
            if new > 2 * old:
                # What has come in will move and react in ways that the state before it cannot show.
                limits.append(ByMethod.alike(max(dt * old / (new - old), FIRST_STEP * self.duration)))
        stages = 1 / trial.integrator.stages[0].length
        for k, labels in self.errors.items():
            # They were measured over one stage.
            found = [max(trial.measured.maxima[label], 0.0) * stages**power for label, power in zip(labels, (1, 1, 2))]
            before, after = _size(trial.before[k]), _size(trial.after[k])
            if before:
                # An error counts against the size to which a density is growing.
                ahead = 1 / (10 / self.duration + trial.assessment.stiffness[k])
                size = after + (after - before) / dt * ahead
                drift, change, curvature = (
                    max(most, one / size) for most, one in zip((drift, change, curvature), found)
                )
        if change and self.moves:
            limits.append(ByMethod.alike(max(LONGEST_WITH_SOURCES * self.duration, dt * 4 * TOLERANCE / change)))
        if 0 < drift < math.inf:
            euler = dt * TOLERANCE / drift
            # Heun's error is Euler's times a third of the source's relative change in a step. At a jump in the
            # source that says nothing, but neither is the error more than the change that the source makes.
            relative = min(curvature / change, 1.0) if change else 1.0
            heun = math.sqrt(3 * euler * dt / relative) if relative else math.inf
            limits.append(ByMethod(euler, max(euler, heun, dt * TOLERANCE / 4 / change if change else 0)))
        return _least(*limits)

    def _growth_steps(self, rate: float) -> ByMethod:
        """A thin tail is no error against the density's size, but will be once it has grown."""
        if not 0 < rate < math.inf:
            return NO_LIMIT
        e_foldings = min(rate * self.duration, LONGEST_GROWTH)
        euler = 2 * TOLERANCE / e_foldings / rate
        return ByMethod(euler, math.sqrt(6 * TOLERANCE / e_foldings) / rate)


def prefers_heun(integrator: Integrator, euler: float, heun: float) -> bool:
    """Whether to go by the second of the steps that the two methods allow. `integrator` is the scheme's own."""
    return integrator is not EULER or bool(heun > HEUN_GAIN * euler)


def _place(integrator: Integrator) -> int:
    """In a `ByMethod`."""
    return 0 if integrator is EULER else 1


def _size(interval: Interval) -> float:
    return max(-interval[0], interval[1])


def _least(*limits: ByMethod) -> ByMethod:
    return ByMethod(*map(min, zip(NO_LIMIT, *limits)))
