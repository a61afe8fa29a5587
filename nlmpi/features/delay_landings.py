"""Steps land on the first multiples of each delay, where the kink at the start comes back."""

import math

from nlmpi.case.spec import Case
from nlmpi.features.feature import Feature, SetUp
from nlmpi.runtime.activities import Activity, Schedule


class DelayLandings(Feature, Activity):
    """It only makes the automatic step land. After as many delays as the scheme's order, the kink is smooth enough."""

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return not case.time.dt and any(term.delay for term in case.terms)

    def __init__(self, set_up: SetUp) -> None:
        case = set_up.run.case
        times = sorted(count * term.delay for term in case.terms for count in range(1, case.scheme.order + 1))
        self.schedule = Schedule(times=lambda now: next((time for time in times if time > now), math.inf))

    def act(self) -> None: ...
