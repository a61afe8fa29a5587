"""The limit that keeps the automatic step accurate for waves: those that grow, and those between densities.

A small wave moves nothing far, so the CFL condition does not see it. A probe does, now and then.
"""

import bisect
import math
from dataclasses import asdict, dataclass, field
from functools import cached_property

from nlmpi.box import Array
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.subsystems import subsystems
from nlmpi.stepping.accuracy import FIRST_STEP, NO_LIMIT, AccuracyRules, size_of
from nlmpi.stepping.control import StepControl
from nlmpi.stepping.runge_kutta import RungeKutta, Start
from nlmpi.stepping.wave_probe import Wave, WaveProbe

# The steps from one probe to the next grow fourfold from the first number up to the second. While a wave limits the
# step they only double, and start again whenever its limit changes by more than the share STEADY. A probe costs about
# three Euler steps.
SHORTEST_INTERVAL = 8
LONGEST_INTERVAL = 512
STEADY = 0.1
# In a long run the interval may grow further, to this share of the steps so far. On a small grid, a probe costs as
# much as several hundred steps of a burst.
SHARE_OF_STEPS = 1 / 8
# A probe is also due after the first share of the run, or when a formula of t has changed much. Then the shortest
# interval or the second share must have passed.
LONGEST_SHARE = 1 / 8
SHORTEST_SHARE = 1 / 64
# The second probe of a wave takes steps of at most this share of 1/|z|.
CLOSE_LOOK = 0.1


@dataclass
class WaveRecord:
    """What the last probe left: its step and time, the steps to the next, and the densities' sizes then."""

    step: int = 0
    time: float = 0.0
    interval: int = 0
    sizes: list[float] = field(default_factory=list)
    # For each density, its largest change in a unit of time at any probe.
    largest_changes: list[float] = field(default_factory=list)
    # The limits for Euler's and Heun's method, if there are any.
    limits: list[float] = field(default_factory=list)


class WaveCheck:
    """`limits` are the longest steps that follow the waves which the last probe found. All ranks hold the same."""

    def __init__(self, steps: RungeKutta, rules: AccuracyRules) -> None:
        self._steps = steps
        self._rules = rules
        self._clock = steps.run.clock
        saved = steps.run.state.register("waves", lambda: asdict(self._record))
        self._record: WaveRecord = WaveRecord(**saved or {})
        equation = steps.stage.sweeper.equation
        # Without nonlocal terms and sources, all change is motion across the grid. The contact pressure is found
        # only roughly, by an iteration that a probe would disturb.
        has_waves = any(equation.coefficients.sums) or bool(rules.source_errors)
        names = equation.case.density_names
        self._subsystems = [[label in some for label in names] for some in subsystems(equation)]
        self._delays = [term.delay for term in equation.case.terms if term.delay]
        self._is_on = has_waves and not equation.case.contact

    @property
    def limits(self) -> ByMethod:
        return ByMethod(*self._record.limits) if self._record.limits else NO_LIMIT

    @cached_property
    def _probe(self) -> WaveProbe:
        return WaveProbe(self._steps)

    def is_limiting(self, control: StepControl) -> bool:
        return any(own < other for own, other in zip(self.limits, control.limits))

    def steps_before_probe(self, times: Array, control: StepControl) -> int:
        """How many of the next steps, which start at these times, come before a probe may be due."""

        def is_due(index: int) -> bool:
            return self._is_due(float(times[index]), self._clock.step + index, control)

        if not self._is_on or not times.size or not is_due(times.size - 1):
            return times.size
        return bisect.bisect_left(range(times.size), True, key=is_due)

    def update(self, start: Start, control: StepControl) -> None:
        """Collective: probe the state from which the next step starts, if that is due."""
        if not self._is_on or not self._is_due(start.time, self._clock.step, control):
            return
        time_data = control.rules.time_data
        if time_data and time_data.next_landing(start.time) - start.time < FIRST_STEP * self._rules.duration:
            # The next step only crosses a jump, and what counts is the equation after that.
            return
        record = self._record
        sizes = list(map(size_of, start.reached))
        # A density that is still being filled is no wave, and has a limit of its own.
        weights = [1 / size if 0 < size <= 2 * old else 0.0 for size, old in zip(sizes, record.sizes or sizes)]
        largest = record.largest_changes or [0.0] * len(sizes)
        limits: list[float] = []
        # A shock in one density must not hide a wave in others, on which it does not act.
        for members in self._subsystems:
            own = [weight if is_member else 0.0 for weight, is_member in zip(weights, members)]
            if wave := self._find_wave(start, control, own):
                largest = list(map(max, largest, wave.changes))
                if wave.rate:
                    now, most = (max(map(math.prod, zip(own, changes))) for changes in (wave.changes, largest))
                    found = self._rules.for_wave(wave.rate, wave.growth, now / most, start.time)
                    limits = list(map(min, found, limits or found))
        longest = max(LONGEST_INTERVAL, int(SHARE_OF_STEPS * self._clock.step))
        interval = min(max(4 * record.interval, SHORTEST_INTERVAL), longest)
        self._record = WaveRecord(self._clock.step, start.time, interval, sizes, largest, limits)
        if self.is_limiting(control):
            is_steady = record.limits and all(
                math.isclose(*pair, rel_tol=STEADY) for pair in zip(limits, record.limits)
            )
            self._record.interval = min(2 * record.interval, longest) if is_steady else SHORTEST_INTERVAL

    def _is_due(self, time: float, step: int, control: StepControl) -> bool:
        record, time_data = self._record, control.rules.time_data
        steps = step - record.step
        share = (time - record.time) / self._rules.duration
        # A delayed term stands still until its delay has passed.
        if steps >= record.interval or any(record.time < delay <= time for delay in self._delays):
            return True
        if steps < SHORTEST_INTERVAL and share < SHORTEST_SHARE:
            return False
        # A formula of t may switch an instability on.
        return share > LONGEST_SHARE or (time_data is not None and time_data.changes_much(record.time, time))

    def _find_wave(self, start: Start, control: StepControl, weights: list[float]) -> Wave | None:
        """A wave has the same rate however closely one looks. A jump in a formula seems the faster the closer."""
        euler_step = control.limits.heun / control.rules.integrator.longest_step
        delta = min(control.rules.cfl * euler_step, LONGEST_SHARE * self._rules.duration)
        wave = self._probe.measure(start, delta, weights)
        if not wave or not wave.rate:
            return wave
        closer = self._probe.measure(start, min(delta / 4, CLOSE_LOOK / wave.rate), weights)
        if not closer or closer.rate > 2 * wave.rate:
            return wave._replace(rate=0.0)
        return closer
