"""Running the stages of a step, and measuring on the way whether it was short enough."""

import math
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.case.spec import Interval
from nlmpi.errors import RunError
from nlmpi.numerics.integrators import Integrator, repeated
from nlmpi.planning.routes import StageRoute, route
from nlmpi.schemes.measures import Detail, Measured
from nlmpi.schemes.stability import StepBound
from nlmpi.schemes.terms import Viscosity
from nlmpi.schemes.update import SIZE, Result
from nlmpi.stepping.alarms import Alarms
from nlmpi.stepping.control import StepControl, Trial
from nlmpi.stepping.pressure import Pressure
from nlmpi.stepping.sweeps import Sweeps

Routes = tuple[StageRoute, ...]


class Trials:
    """Takes steps with some sweeps, on the buffers from `first_buffer` on. It leaves the clock as it is."""

    def __init__(
        self, sweeps: Sweeps, bound: StepBound, alarms: Alarms, pressure: Pressure | None = None, first_buffer: int = 0
    ) -> None:
        self.sweeps, self.bound, self.alarms, self.pressure = sweeps, bound, alarms, pressure
        self.equation, self.flows, self.first_buffer = sweeps.equation, sweeps.flows, first_buffer

    def routes(self, integrator: Integrator, start: int) -> Routes:
        return route(self.equation, integrator, start, self.first_buffer)

    def until_kept(
        self,
        control: StepControl,
        time: float,
        stop: float,
        start: int,
        reached: list[Interval],
        before_each_try: Callable[[], object] = bool,
        most_steps: int = 1,
    ) -> Trial:
        """Collective: one automatic step from a buffer, shortened as often as need be.

        It may be made of up to `most_steps` equal ones, which are checked together.
        """
        while True:
            before_each_try()
            dt, integrator, landing = control.propose(time, stop)
            if max(control.limits) * limits.STEPS < control.duration - time and not self.alarms.agreed:
                raise RunError(
                    f"at t = {time:.6g} the stable step is {dt:.3g}, so time.end is more than the limit of "
                    f"{limits.STEPS:.0e} steps away; a velocity or a density has grown out of bounds"
                )
            count = min(math.ceil((landing - time) / dt), most_steps) if most_steps > 1 else 1
            dt, steps = min(count * dt, landing - time), repeated(integrator, count)
            routes = self.routes(steps, start)
            trial = self.measure(time, dt, steps, routes, control.detail, reached)
            if self.pressure and self.pressure.has_overflowed and control.halves(dt):
                self.pressure.has_overflowed = False
            elif control.keeps(trial._replace(dt=dt / count, integrator=integrator) if count > 1 else trial):
                return trial._replace(landing=landing)
            self.flows.discard()

    def measure(
        self, time: float, dt: float, integrator: Integrator, routes: Routes, detail: Detail, reached: list[Interval]
    ) -> Trial:
        """Collective: run the stages, and agree with the other ranks on what they show."""
        labels, values = self.run(time, dt, integrator, routes, detail)
        is_finite = math.isfinite(self.sweeps.last.results[SIZE].sum())
        *largest, is_broken = self.alarms.vote([*values.tolist(), float(not is_finite)])
        maxima = dict(zip(labels, largest))
        extremes = [
            (min(low, -maxima[Result("depth", k)]), max(high, maxima[Result("peak", k)]))
            for k, (low, high) in enumerate(self.bound.extremes(maxima))
        ]
        after = [(min(a[0], b[0]), max(a[1], b[1])) for a, b in zip(reached, extremes)]
        measured = self.bound.measured(maxima, reached if is_broken else extremes, detail, self.sweeps.is_zoned)
        buffer = routes[-1].path[-1]
        return Trial(dt, integrator, buffer, self.bound.assess(measured), measured, reached, after, not is_broken)

    def run(
        self, time: float, dt: float, integrator: Integrator, routes: Routes, detail: Detail
    ) -> tuple[list[Hashable], Array]:
        """Returns the labels of the maxima that were measured, and their largest values in any stage on this rank."""
        sweeps, equation = self.sweeps, self.equation
        largest = np.zeros(0)
        for index, buffers in enumerate(routes):
            sweeps.set_stage(integrator, index, time, dt)
            # At high order the first stage and the last span most of the step, and the rates change little between.
            is_spared = equation.scheme.order > 2 and not equation.needs_wave_speeds and 0 < index < len(routes) - 1
            measures = Detail.NONE if is_spared else detail
            work = sweeps.first_pass(buffers, measures) if equation.stores_velocities else None
            if equation.needs_wave_speeds:
                sweeps.set_viscosity(self._least_viscosity())
            if self.pressure and dt:
                work = list(sweeps.in_use(buffers))
                self.pressure.solve(buffers.path[0], work)
            sweeps.stage(buffers, work, measures)
            self.flows.add_stage(integrator.weights[index], sweeps.last.results)
            if measures:
                largest = np.fmax(largest, sweeps.last.maxima()) if index else sweeps.last.maxima()
        return sweeps.last.labels if detail else [], largest

    def of_state(self, maxima: Mapping[Hashable, float], is_local: bool) -> Measured:
        """What all measures say of the state before a stage."""
        return self.bound.measured(maxima, self.bound.extremes(maxima), Detail.ALL, is_local)

    def _least_viscosity(self) -> Viscosity:
        results = self.sweeps.last.first_results
        maxima = dict(zip(results.labels, self.alarms.vote(results.rows.max(axis=0))))
        return self.bound.least_viscosity(self.of_state(maxima, is_local=False))
