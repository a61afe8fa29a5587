"""The step controller: which step to try next, and whether the last one was short enough.

It works on numbers alone, which all ranks share. docs/time-step.md gives the reasons for its rules.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.numerics.integrators import EULER, HEUN, Integrator
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.measures import Detail
from nlmpi.stepping.accuracy import FIRST_STEP, NO_LIMIT, AccuracyRules, least
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.hold import BAND, Hold, longest_hold
from nlmpi.stepping.time_data import TimeData

# From one step to the next, the limit may grow or shrink by no more than these factors.
MOST_GROWTH = 2.0
MOST_SHRINKING = 0.1
# A step that is taken again is at most this share of the rejected one.
RETRY_SHRINKING = 0.9
# How far past its limit of accuracy a step may be, and still be kept.
SLACK = 1.5
# Heun's method costs two stages and smears more than Euler's, so it must allow a step this many times as long.
HEUN_GAIN = 4
# The feedback counts as steady if it has raised the rate by no more than this share, and then goes unmeasured for
# up to so many steps.
STEADY_FEEDBACK = 0.03
LONGEST_INTERVAL = 32


@dataclass(frozen=True)
class StepRules:
    """What the controller needs to know of a case. `integrator` is the scheme's own."""

    integrator: Integrator
    cfl: float
    accuracy: AccuracyRules
    always_measures_all: bool = False
    time_data: TimeData | None = None
    longest_hold: int = 0

    @classmethod
    def of(cls, equation: Equation, time_data: TimeData | None) -> "StepRules":
        accuracy = AccuracyRules.of(equation)
        measures_all = equation.needs_wave_speeds
        # What variables ask of the step is known only after each one.
        hold = 0 if measures_all or equation.case.variables else longest_hold(equation.grid.box.size)
        return cls(equation.integrator, equation.case.time.cfl, accuracy, measures_all, time_data, hold)

    @property
    def duration(self) -> float:
        return self.accuracy.duration


class Proposal(NamedTuple):
    """The step to try, its integrator, and the next time on which steps must land."""

    dt: float
    integrator: Integrator
    landing: float


class StepControl:
    """`limits` are the longest steps that the last one allows, at a CFL number of 1. A `hold` freezes them."""

    def __init__(self, rules: StepRules, rates: ByMethod) -> None:
        """`rates` are the inverses of the stable Euler steps for the present state."""
        self.rules = rules
        self.limits = self._stable_steps(rates)
        # What the feedback through the nonlocal terms added to the rates, when it was last measured.
        self._feedback = ByMethod.alike(0.0)
        # For how many steps that is trusted, and how many of those are left.
        self._interval = 1
        self._countdown = 0
        self.hold = Hold()

    def save(self) -> dict[str, Any]:
        """All that a resumed run needs to take the same steps. JSON has no infinity, so None stands for it."""
        limits = [limit if limit < math.inf else None for limit in self.limits]
        schedule = [self._interval, self._countdown]
        return {"limits": limits, "feedback": list(self._feedback), "schedule": schedule, "hold": asdict(self.hold)}

    @classmethod
    def restored(cls, rules: StepRules, saved: Mapping[str, Any]) -> "StepControl":
        """The controller that gave `save`. Some releases saved the numbers of a third method, which are dropped."""
        control = cls(rules, ByMethod.alike(0.0))
        control.limits = ByMethod(*(limit or math.inf for limit in saved["limits"][:2]))
        control._feedback = ByMethod(*saved["feedback"][:2])
        control._interval, control._countdown = saved["schedule"]
        if rules.longest_hold:
            control.hold = Hold(**saved.get("hold", {}))
        return control

    @property
    def detail(self) -> Detail:
        """How much the next step must measure."""
        if self.hold.left:
            return Detail(self.held_details(1)[0])
        return Detail.SPEEDS if self._countdown and not self.rules.always_measures_all else Detail.ALL

    def held_details(self, steps: int) -> Array:
        """How much each of the next steps of a hold must measure. Its review measures all."""
        return np.where((self.hold.left - np.arange(steps)) % LONGEST_INTERVAL == 1, Detail.ALL, Detail.SPEEDS)

    @property
    def usual_limit(self) -> float:
        """The limit of the integrator that is chosen while no landing is near."""
        return _for(self._quickest(self.limits), self.limits)

    def propose(self, time: float, landing: float, other_limits: ByMethod = NO_LIMIT) -> Proposal:
        if time_data := self.rules.time_data:
            other_limits = least(other_limits, self.rules.accuracy.refined(time_data.limits(time)))
            landing = min(landing, time_data.next_landing(time))
        return Proposal(*self.choose(other_limits, landing - time), landing)

    def choose(self, other_limits: ByMethod, longest: float) -> tuple[float, Integrator]:
        """The step within all limits and no longer than given, and its integrator."""
        steps = ByMethod(*(min(self.rules.cfl * min(pair), longest) for pair in zip(self.limits, other_limits)))
        integrator = self._quickest(steps)
        return _for(integrator, steps), integrator

    def headroom(self, attempt: Attempt) -> float:
        """By what share the rates of a step could rise before they end a hold. It is negative if they do."""
        found, integrator = attempt.assessment, attempt.integrator
        rates = ByMethod(*(max(rate, found.monotone + feedback) for rate, feedback in zip(found.rate, self._feedback)))
        stable = _for(integrator, self._stable_steps(rates)) * min(BAND, (1 + 1e-9) / self.rules.cfl)
        allowed = min(stable, BAND * _for(integrator, self.rules.accuracy.limits(attempt)))
        if not attempt.is_finite or not max(rates) < math.inf:
            return -1.0
        return allowed / _for(integrator, self.limits) - 1 if allowed < math.inf else math.inf

    def holds(self, attempt: Attempt, is_known_to_be_short: bool = False) -> bool:
        """Whether a step is kept as part of a hold. If not, `keeps` must decide."""
        if self.hold.left <= 1:
            return False
        if is_known_to_be_short or self.headroom(attempt) >= 0:
            self.hold.left -= 1
            return True
        self.hold.end_early()
        # The next step measures all, and may begin a new hold.
        self._countdown = 1
        return False

    def keeps(self, attempt: Attempt) -> bool:
        """Whether a step was short enough. Either way, this sets the limits for the next one."""
        dt, integrator, cfl = attempt.dt, attempt.integrator, self.rules.cfl
        if not attempt.is_finite:
            self._measure_all_next()
            self.cap(MOST_SHRINKING * dt)
            return self._is_too_short_to_help(dt)
        stable = self._stable_steps(self._rates(attempt))
        accurate = self.rules.accuracy.limits(attempt)
        is_stable = dt <= _for(integrator, stable) * min(1 + 1e-9, SLACK * cfl)
        is_accurate = dt <= _for(integrator, accurate) * SLACK * cfl
        if is_stable and is_accurate:
            self.limits = least(stable, accurate, ByMethod(*(MOST_GROWTH * limit for limit in self.limits)))
            self.hold.left = 0
            if attempt.measured.detail is Detail.ALL and self._interval == LONGEST_INTERVAL:
                self.hold.review(1 / self.usual_limit, self.rules.longest_hold)
            return True
        self._measure_all_next()
        # A step that was far too long may have made a state whose rates mean nothing.
        stable = ByMethod(*(max(limit, MOST_SHRINKING * dt) for limit in stable))
        retry = RETRY_SHRINKING * dt / cfl
        shorter = NO_LIMIT._replace(euler=retry) if integrator is EULER else NO_LIMIT._replace(heun=retry)
        self.limits = least(self.limits, stable, accurate, shorter)
        return False

    def halves(self, dt: float) -> bool:
        """Halve the limit after a step that has gone wrong, and say whether to try that step again."""
        self.cap(dt / 2 / self.rules.cfl)
        return not self._is_too_short_to_help(dt)

    def cap(self, limit: float) -> None:
        self.hold.end_early()
        self.limits = least(self.limits, ByMethod.alike(limit))

    def _is_too_short_to_help(self, dt: float) -> bool:
        """Whether what went wrong in this step would go wrong in any, so that it must be kept and reported."""
        return dt <= FIRST_STEP * self.rules.duration

    def _measure_all_next(self) -> None:
        self.hold.end_early()
        self._interval = 1
        self._countdown = 0

    def _quickest(self, steps: ByMethod) -> Integrator:
        own = self.rules.integrator
        return HEUN if own is EULER and prefers_heun(own, steps) else own

    def _stable_steps(self, rates: ByMethod) -> ByMethod:
        # A rate that is not finite comes from such a velocity, whose place the step itself will show.
        longest = self.rules.integrator.longest_step
        return ByMethod(*(longest / rate if 0 < rate < math.inf else math.inf for rate in rates))

    def _rates(self, attempt: Attempt) -> ByMethod:
        """The rates with the feedback, which is measured the less often the less it changes."""
        found, integrator = attempt.assessment, attempt.integrator
        if attempt.measured.detail is not Detail.ALL:
            self._countdown -= 1
            return ByMethod(*(found.monotone + feedback for feedback in self._feedback))
        feedback = ByMethod(*(rate - found.monotone if rate < math.inf else 0.0 for rate in found.rate))
        rise = _for(integrator, feedback) - _for(integrator, self._feedback)
        if rise <= STEADY_FEEDBACK * _for(integrator, found.rate):
            self._interval = min(2 * self._interval, LONGEST_INTERVAL)
        else:
            self._interval = max(self._interval // 4, 1)
        self._feedback = feedback
        self._countdown = self._interval - 1
        return found.rate


def prefers_heun(own: Integrator, steps: ByMethod) -> bool:
    """Whether to go by the step that Heun's method or a better one allows. `own` is the scheme's integrator."""
    return own is not EULER or bool(steps.heun > HEUN_GAIN * steps.euler)


def _for(integrator: Integrator, values: ByMethod) -> float:
    return values.euler if integrator is EULER else values.heun
