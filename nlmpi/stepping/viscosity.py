"""The default viscosity of the Lax-Friedrichs fluxes: the least that keeps each stage monotone."""

from nlmpi.schemes.measures import Detail
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.hooks import RunningStage, StageHook


class LeastViscosity(StageHook):
    """Sets the viscosity from the wave speeds that the first pass of a stage has measured on all tiles."""

    def __init__(self, scheme: Discretisation) -> None:
        self._scheme = scheme

    def before_sweeps(self, stage: RunningStage) -> None:
        bound, results = self._scheme.bound, stage.measurements.first_pass
        maxima = dict(zip(results.labels, self._scheme.run.alarms.vote(results.rows.max(axis=0))))
        measured = bound.measured(maxima, bound.extremes(maxima), Detail.ALL)
        self._scheme.sweeper.set_viscosity(bound.least_viscosity(measured))
