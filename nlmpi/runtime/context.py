"""What every part of a run is given."""

from dataclasses import asdict

from nlmpi.runtime.alarms import Alarms
from nlmpi.runtime.clock import Clock
from nlmpi.runtime.notices import Notices
from nlmpi.runtime.state import RunState
from nlmpi.runtime.stopwatch import Stopwatch


class RunContext:
    """One rank's tile and state, with the clock and the means to warn, to vote and to time work."""

    def __init__(self, state: RunState, notices: Notices, stopwatch: Stopwatch) -> None:
        self.state = state
        self.tile = state.tile
        self.case = state.tile.case
        self.team = state.tile.team
        self.notices = notices
        self.stopwatch = stopwatch
        self.alarms = Alarms(self.team, self.case.grid.box.size, stopwatch)
        self.clock: Clock = Clock(**state.register("clock", lambda: asdict(self.clock)) or {})
        notices.save_with(state)
