"""Taking the stages of one Runge-Kutta step, and measuring on the way whether it was short enough."""

import functools
import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.case.spec import Interval
from nlmpi.numerics.integrators import EULER, Integrator
from nlmpi.planning.buffers import Buffer, StageBuffers, assign_buffers, other_than
from nlmpi.schemes.measures import Detail
from nlmpi.schemes.stability import StepBound
from nlmpi.schemes.update import SIZE, Result
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.kernels import Measurements
from nlmpi.stepping.stage import Stage


class Start(NamedTuple):
    """Where a step starts. `reached` has, for each density, an interval with 0 and all its values so far."""

    time: float
    buffer: Buffer
    reached: list[Interval]


class RungeKutta:
    """Steps with one Stage, in the buffers from `lowest` on. It changes neither the clock nor the current buffer.

    The bounds of a zone, which `is_local`, hold for the values in it alone. All methods are collective.
    """

    def __init__(self, stage: Stage, bound: StepBound, lowest: Buffer = 0, is_local: bool = False) -> None:
        self.stage = stage
        self.run = stage.sweeper.run
        self._bound = bound
        self._lowest = lowest
        self._is_local = is_local
        self._equation = equation = stage.sweeper.equation
        # At high order the first stage and the last span most of the step, and the rates change little between.
        self._spares_inner_stages = equation.scheme.order > 2 and not equation.needs_wave_speeds

    def unchecked(self, start: Start, dt: float, integrator: Integrator) -> tuple[Buffer, Measurements]:
        """Take a step that measures no rates. Returns the buffer of the new densities, and the last stage's results."""
        stages = assign_buffers(self._equation, integrator, start.buffer, self._lowest)
        last, _ = self._take_stages(start.time, dt, integrator, stages, Detail.NONE)
        return stages[-1].path[-1], last

    def attempt(self, start: Start, dt: float, integrator: Integrator, detail: Detail) -> Attempt:
        """Take a step, and agree with the other ranks on what it shows."""
        stages = assign_buffers(self._equation, integrator, start.buffer, self._lowest)
        return self.measure(start, dt, integrator, stages, detail)

    def measure_state(self, start: Start) -> Attempt:
        """Measure all rates of a state, by a step of no length that leaves no trace."""
        mark = self.run.state.mark()
        attempt = self.measure(start, 0.0, EULER, (StageBuffers((start.buffer, other_than(start.buffer))),), Detail.ALL)
        self.run.state.roll_back(mark)
        return attempt

    def keep_stages(self, dt: float) -> None:
        for hook in self.stage.hooks:
            hook.keep_stages(dt)

    def detail_of_stage(self, index: int, stages: int, detail: Detail) -> Detail:
        """How much one of so many stages measures, in a step of this detail."""
        return Detail.NONE if self._spares_inner_stages and 0 < index < stages - 1 else detail

    def _take_stages(
        self, time: float, dt: float, integrator: Integrator, stages: tuple[StageBuffers, ...], detail: Detail
    ) -> tuple[Measurements, Array | None]:
        """Returns the last stage's measurements, and the largest value of each maximum in any stage on this rank."""
        largest = None
        for index, buffers in enumerate(stages):
            measures = self.detail_of_stage(index, len(stages), detail)
            self.stage.sweeper.set_stage(integrator, index, time, dt)
            measurements = self.stage.run(buffers, dt, integrator.weights[index], measures)
            if measures:
                largest = measurements.maxima() if largest is None else np.fmax(largest, measurements.maxima())
        return measurements, largest

    def measure(
        self, start: Start, dt: float, integrator: Integrator, stages: tuple[StageBuffers, ...], detail: Detail
    ) -> Attempt:
        """Take a step through the given buffers, and agree with the other ranks on what it shows."""
        last, mine = self._take_stages(start.time, dt, integrator, stages, detail)
        assert mine is not None
        is_finite_here = math.isfinite(last.last_sweep[SIZE].sum())
        *largest, is_broken = self.run.alarms.vote([*mine.tolist(), float(not is_finite_here)])
        attempt = self.assessed(start, dt, integrator, dict(zip(last.labels, largest)), detail, not is_broken)
        return attempt._replace(buffer=stages[-1].path[-1], results=(last.last_sweep,))

    def assessed(
        self,
        start: Start,
        dt: float,
        integrator: Integrator,
        maxima: Mapping[Hashable, float],
        detail: Detail,
        is_finite: bool = True,
    ) -> Attempt:
        """What follows for a step that has measured these maxima on the whole grid. This is not collective."""
        extremes = [
            (min(low, -maxima[Result("depth", k)]), max(high, maxima[Result("peak", k)]))
            for k, (low, high) in enumerate(self._bound.extremes(maxima))
        ]
        after = [(min(old[0], new[0]), max(old[1], new[1])) for old, new in zip(start.reached, extremes)]
        measured = self._bound.measured(maxima, extremes if is_finite else start.reached, detail, self._is_local)
        return Attempt(
            dt=dt,
            integrator=integrator,
            buffer=start.buffer,
            measured=measured,
            assess=functools.cache(lambda: self._bound.assess(measured)),
            before=start.reached,
            after=after,
            is_finite=is_finite,
        )

    def extreme_labels(self, k: int) -> tuple[list[Hashable], list[Hashable]]:
        """The labels of the maxima that say how far density k goes below 0, and how far above."""
        ranges = self._bound.extreme_ranges[k]
        below: list[Hashable] = [Result("depth", k), *(one.negated for one in ranges)]
        above: list[Hashable] = [Result("peak", k), *(one.plain for one in ranges)]
        return below, above
