"""The limits that accuracy sets on the automatic step, where stability alone would allow a longer one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from nlmpi.case.spec import Interval
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.measures import rounded_up
from nlmpi.schemes.source_error import SourceError, densities_with_source_error
from nlmpi.stepping.attempt import Attempt

# The error that sources may leave, as a share of a density's size. Estimates are rough, so it is half the 1% aimed at.
TOLERANCE = 0.005
# A tail that grows by more e-foldings than this has stopped being a tail.
LONGEST_GROWTH = 40
# As shares of the run: the step that first fills an empty domain, and the longest while a source matters.
FIRST_STEP = 1e-6
LONGEST_WITH_SOURCES = 0.01
# The limit for a wave is rounded down to one of so many values an octave.
STEPS_AN_OCTAVE = 8
NO_LIMIT = ByMethod.alike(math.inf)


def least(*limits: ByMethod) -> ByMethod:
    """The lowest of some limits, for each method."""
    return ByMethod(*map(min, zip(NO_LIMIT, *limits)))


@dataclass(frozen=True)
class AccuracyRules:
    """`source_errors` has the labels of the measured errors, for each density that has a source.

    Every limit is divided by `refine`, so that a study can make the error in time fall with that of the grid.
    """

    duration: float
    has_transport: bool = True
    source_errors: Mapping[int, SourceError] = field(default_factory=dict)
    refine: float = 1.0

    @classmethod
    def of(cls, equation: Equation) -> "AccuracyRules":
        has_transport = any(operand.axis is not None for operand in equation.operands)
        errors = {k: SourceError.labels(k) for k in densities_with_source_error(equation)}
        return cls(equation.case.time.end, has_transport, errors, equation.case.time.refine)

    def limits(self, attempt: Attempt) -> ByMethod:
        """The longest steps that are accurate enough, by what an attempt has measured."""
        limits = [self.for_growth(attempt.assessment.growth), *self._for_inflow(attempt), *attempt.limits_of_hooks]
        if self.source_errors:
            limits += self._for_sources(attempt)
        return self.refined(least(*limits))

    def refined(self, limits: ByMethod) -> ByMethod:
        return limits if self.refine == 1 else ByMethod(*(limit / self.refine for limit in limits))

    def for_growth(self, rate: float) -> ByMethod:
        """A thin tail is no error against the density's size, but will be once a source has made it grow."""
        if not 0 < rate < math.inf:
            return NO_LIMIT
        return _for_exponential(rate, rate * self.duration, TOLERANCE)

    def for_wave(self, rate: float, growth: float, share: float, time: float) -> ByMethod:
        """The longest steps that follow a wave exp(z t), where |z| is the `rate` and its real part the `growth`.

        The wave now makes a `share` of the largest change so far. One that will stay smaller matters so much less.
        """
        # An error is forgotten as fast as the wave is damped.
        memory = 1 / (1 / self.duration + max(-growth, 0))
        gain = math.exp(min(max(growth, 0) * (self.duration - time), LONGEST_GROWTH))
        limits = _for_exponential(rate, rate * memory, TOLERANCE / min(share * gain, 1))
        bounded = (min(max(limit, FIRST_STEP * self.duration), self.duration) for limit in limits)
        # A probe magnifies round-off, which must not change the steps: those of a transform are those of direct sums.
        return self.refined(ByMethod(*(1 / rounded_up(1 / limit, STEPS_AN_OCTAVE) for limit in bounded)))

    def _for_inflow(self, attempt: Attempt) -> list[ByMethod]:
        """A step may at most double a density's size: what comes in will act in ways that no earlier state shows."""
        limits = []
        for old, new in zip(map(size_of, attempt.before), map(size_of, attempt.after)):
            if new > 2 * old:
                limits.append(ByMethod.alike(max(attempt.dt * old / (new - old), FIRST_STEP * self.duration)))
        return limits

    def _for_sources(self, attempt: Attempt) -> list[ByMethod]:
        """Keep the error of holding the sources still within the tolerance. `source_error` has the estimate."""
        dt = attempt.dt
        drift, change, curvature = self._relative_source_errors(attempt)
        limits = []
        if change and self.has_transport:
            limits.append(ByMethod.alike(max(LONGEST_WITH_SOURCES * self.duration, dt * 4 * TOLERANCE / change)))
        if 0 < drift < math.inf:
            limits.append(for_held_rate(dt, drift, change, curvature))
        return limits

    def _relative_source_errors(self, attempt: Attempt) -> list[float]:
        """The largest drift, change and curvature of any density over the whole step, as shares of its size."""
        largest = [0.0, 0.0, 0.0]
        # They were measured over one stage.
        stages = 1 / attempt.integrator.stages[0].length
        for k, labels in self.source_errors.items():
            before, after = size_of(attempt.before[k]), size_of(attempt.after[k])
            if not before:
                continue
            # An error counts against the size to which a density is growing.
            ahead = 1 / (10 / self.duration + attempt.assessment.stiffness[k])
            size = after + (after - before) / attempt.dt * ahead
            for index, (label, power) in enumerate(zip(labels, (1, 1, 2))):
                error = max(attempt.measured.maxima[label], 0.0) * stages**power
                largest[index] = max(largest[index], error / size)
        return largest


def for_held_rate(dt: float, drift: float, change: float, curvature: float) -> ByMethod:
    """The steps within which a rate may be held still. `source_error` defines the three, here as shares of a size."""
    euler = dt * TOLERANCE / drift
    # Heun's error is Euler's times a third of the rate's relative change in a step. At a jump in the rate that says
    # nothing, but neither is the error more than the change that the rate makes.
    relative = min(curvature / change, 1.0) if change else 1.0
    smooth = math.sqrt(3 * euler * dt / relative) if relative else math.inf
    at_a_jump = dt * TOLERANCE / 4 / change if change else 0
    return ByMethod(euler, max(euler, smooth, at_a_jump))


def _for_exponential(rate: float, e_foldings: float, tolerance: float) -> ByMethod:
    """The steps that follow exp(rate t). Each e-folding is off by rate dt/2 (Euler) or (rate dt)^2/6 (Heun)."""
    e_foldings = min(e_foldings, LONGEST_GROWTH)
    return ByMethod(2 * tolerance / e_foldings / rate, math.sqrt(6 * tolerance / e_foldings) / rate)


def size_of(interval: Interval) -> float:
    """The largest magnitude in an interval that holds 0."""
    return max(-interval[0], interval[1])
