"""The one time loop. The command, `nlmpi.run` and `nlmpi.Simulation` all use it."""

import gc
from collections.abc import Callable

from nlmpi.planning.plan import Plan
from nlmpi.runtime.activities import Activity, Agenda
from nlmpi.simulation.engine import Engine, Restore, Surroundings


class TimeLoop:
    """Steps freely until the next activity is due, lets that act, and goes on. All methods are collective.

    `more_activities` gives those that the caller adds to the case's own. It is asked again for each new engine.
    """

    def __init__(
        self,
        surroundings: Surroundings,
        plan: Plan,
        more_activities: Callable[["TimeLoop"], list[Activity]],
        restore: Restore | None = None,
    ) -> None:
        self.surroundings = surroundings
        self._more_activities = more_activities
        self._is_stopped = False
        self.rebuilds = 0
        self._build(plan, restore)

    def rebuild(self, plan: Plan, restore: Restore) -> None:
        """Go on with a new engine. Nothing else may hold on to one, so that the old one's memory becomes free."""
        self.rebuilds += 1
        # The parts of an earlier engine refer to each other, so only a collection frees their arrays.
        gc.collect()
        self._build(plan, restore)

    def _build(self, plan: Plan, restore: Restore | None) -> None:
        self.engine = Engine(self.surroundings, plan, restore)
        run = self.engine.run
        self._agenda = Agenda([*self.engine.activities, *self._more_activities(self)], run.clock, run.alarms)

    def start(self) -> None:
        """Let those activities act that record the initial state."""
        for activity in self._agenda.due_at_start():
            activity.act()

    def run(self, until: float | None = None) -> bool:
        """Go on to a time, or by default to the end of the run. Returns False if an activity has stopped it before."""
        end = self.surroundings.equation.case.time.end if until is None else until
        self._is_stopped = False
        self._agenda.look_ahead()
        while not self.has_reached(until):
            if self._is_stopped:
                return False
            self.engine.stepper.advance(self._agenda.next_due(end))
            for activity in self._agenda.due():
                activity.act()
        self.engine.stepper.check()
        self.surroundings.notices.share(self.surroundings.team)
        return True

    def has_reached(self, until: float | None) -> bool:
        """Whether the clock is at this time. None stands for the end: `time.end`, or as soon as `time.until` holds."""
        run = self.engine.run
        if until is None:
            return run.clock.time >= run.case.time.end or self.engine.rows.has_met_condition
        return run.clock.time >= until

    @property
    def goes_on(self) -> bool:
        """Whether a run to the end has further steps to take."""
        return not self._is_stopped and not self.has_reached(None)

    def stop(self) -> None:
        """End `run` before the next step. All ranks must call it after the same step."""
        self._is_stopped = True
