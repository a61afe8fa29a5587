"""Activities that do nothing but make steps land on their times."""

import math

import numpy as np

from nlmpi.case.spec import Case
from nlmpi.features.feature import Feature, SetUp
from nlmpi.formula.timetables import stated_times
from nlmpi.runtime.activities import Activity, Schedule


class DelayLandings(Feature, Activity):
    """The automatic step lands on the first multiples of each delay, where the kink at the start comes back.

    After as many delays as the scheme's order, the kink is smooth enough.
    """

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return not case.time.dt and any(term.delay for term in case.terms)

    def __init__(self, set_up: SetUp) -> None:
        case = set_up.run.case
        times = sorted(count * term.delay for term in case.terms for count in range(1, case.scheme.order + 1))
        self.schedule = Schedule(times=lambda now: next((time for time in times if time > now), math.inf))

    def act(self) -> None: ...


class StatedLandings(Feature, Activity):
    """A flexible `time.dt` lands where a formula of t jumps, as the automatic step does by itself."""

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return case.time.is_flexible

    def __init__(self, set_up: SetUp) -> None:
        formulas = set_up.run.tile.equation.stated_formulas
        times = np.unique(np.concatenate([[math.inf], *map(stated_times, formulas)]))
        self.schedule = Schedule(times=lambda now: float(times[times.searchsorted(now, "right")]))

    def act(self) -> None: ...
