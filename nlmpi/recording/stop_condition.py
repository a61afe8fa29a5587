"""Checking `time.until` between rows, so that a sparse series does not make a run go on for longer."""

from nlmpi.case.spec import Case
from nlmpi.recording.rows import SeriesRows
from nlmpi.runtime.activities import Activity, Schedule
from nlmpi.runtime.burst_parts import BurstCalls, BurstStep

STEPS_BETWEEN_CHECKS = 20


class StopCondition(Activity):
    """Makes the rows act if the condition holds. They then write the last row, and end the run."""

    @staticmethod
    def is_needed_by(case: Case) -> bool:
        return case.time.until is not None and STEPS_BETWEEN_CHECKS % case.output.series_steps != 0

    def __init__(self, rows: SeriesRows) -> None:
        self.schedule = Schedule(every_steps=STEPS_BETWEEN_CHECKS, in_bursts=rows.schedule.in_bursts)
        self._rows = rows

    def act(self) -> None:
        if not self._rows.has_met_condition and self._rows.would_meet_condition():
            self._rows.act()

    def bind_burst_step(self, step: BurstStep) -> BurstCalls:
        return self._rows.bind_burst_step(step)._replace(recording=())
