"""Stopping a run early, for a signal or for the wall time."""

from collections.abc import Callable
from time import monotonic

from nlmpi.runtime.activities import Activity, Schedule
from nlmpi.simulation.loop import TimeLoop


class StopOnRequest(Activity):
    """Stops the loop soon after a function, which may tell of a signal, has returned true on any rank."""

    def __init__(self, loop: TimeLoop, is_requested: Callable[[], bool]) -> None:
        self.schedule = Schedule(alarm=is_requested)
        self._loop = loop

    def act(self) -> None:
        self._loop.stop()


class StopBeforeDeadline(Activity):
    """Stops the loop while there is still time to save a checkpoint. Only the root's monotonic clock counts."""

    def __init__(self, loop: TimeLoop, began: float, deadline: float) -> None:
        self.schedule = Schedule(alarm=self._is_near)
        self._loop = loop
        self._clock = loop.engine.run.clock
        # The rest of the job needs a little time too.
        self._latest = deadline - min(1 + 0.01 * (deadline - began), 60)
        self._last_vote = self._clock.step, monotonic()
        self._seconds_between_votes = 0.0

    def _is_near(self) -> bool:
        surroundings = self._loop.surroundings
        if not surroundings.team.is_root:
            return False
        now = monotonic()
        step, then = self._last_vote
        # A step may have several votes, but the loop can stop only after the last.
        if self._clock.step != step:
            self._seconds_between_votes = now - then
            self._last_vote = self._clock.step, now
        saving_seconds = surroundings.archive.saving_seconds if surroundings.archive else 0.0
        return now + 2 * self._seconds_between_votes + 3 * saving_seconds > self._latest

    def act(self) -> None:
        self._loop.stop()
