"""How one rank gets all of them to act after the same step.

A signal, the wall clock or a NaN is seen by one rank only. Each such condition is an alarm. Whenever the ranks
compare numbers anyway, they also vote on the alarms, and one that is raised on any rank then rings on all.
"""

from collections.abc import Callable, Sequence
from time import perf_counter

import numpy as np

from nlmpi.box import Array
from nlmpi.parallel.team import Team
from nlmpi.runtime.stopwatch import Stopwatch

# With nothing else to compare, ranks vote after about this many cell updates each, or this many steps.
CELLS_BETWEEN_VOTES = 12_000_000
STEPS_BETWEEN_VOTES = 32

Alarm = Callable[[], bool]


class Alarms:
    """`ringing` has the alarms that were raised on any rank at the last vote. All ranks hold the same."""

    def __init__(self, team: Team, cells: int, stopwatch: Stopwatch) -> None:
        self.steps_between_votes = int(np.clip(CELLS_BETWEEN_VOTES * team.size / cells, 1, STEPS_BETWEEN_VOTES))
        self.ringing: list[Alarm] = []
        self._team = team
        self._stopwatch = stopwatch
        self._alarms: list[Alarm] = []

    def add(self, alarm: Alarm) -> None:
        """Ask this function at each vote. All ranks must add their alarms in the same order."""
        self._alarms.append(alarm)

    def vote(self, values: Array | Sequence[float] = ()) -> list[float]:
        """Collective: update `ringing`, and return each value's maximum over the ranks, from the same message."""
        if self._team.size == 1:
            self.ringing = [alarm for alarm in self._alarms if alarm()]
            return list(map(float, values))
        began = perf_counter()
        raised = [float(alarm()) for alarm in self._alarms]
        largest: list[float] = self._team.maximum(np.array([*values, *raised])).tolist()
        self.ringing = [alarm for alarm, is_raised in zip(self._alarms, largest[len(values) :]) if is_raised]
        self._stopwatch.seconds["reduction"] += perf_counter() - began
        return largest[: len(values)]
