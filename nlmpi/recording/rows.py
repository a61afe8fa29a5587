"""The rows of series.csv, and the condition `time.until`, which is checked on each."""

import itertools
from collections.abc import Callable

from nlmpi.case.read_gauges import statistic_columns
from nlmpi.case.spec import Case
from nlmpi.errors import RunError
from nlmpi.formula.expr import evaluate
from nlmpi.recording.readings import Reading, Readings
from nlmpi.runtime.activities import Activity, schedule_of_rows
from nlmpi.runtime.context import RunContext
from nlmpi.runtime.notices import Finding

Row = dict[str, float]


def columns_of(case: Case) -> list[str]:
    return statistic_columns(case.own_names) + [gauge.name for gauge in case.gauges]


class SeriesRows(Activity):
    """`latest` is the last row, by the names of its columns. `write` is given each new one, on all ranks."""

    def __init__(self, run: RunContext, readings: Readings, write: Callable[[Row], None]) -> None:
        self.schedule = schedule_of_rows(run.case)
        self._run = run
        self._readings = readings
        self._write = write
        self._columns = columns_of(run.case)
        reading = readings.take()
        self.latest = self._row(reading)
        restored_mass = run.state.register("initial_mass", lambda: self.initial_mass)
        self.initial_mass: list[float] = restored_mass or [one.mass for one in reading.statistics]
        had_met_condition = run.state.register("has_met_condition", lambda: self.has_met_condition)
        # A resumed run may have another `time.until`.
        self.has_met_condition: bool = bool(had_met_condition) and self._meets_condition()

    def _row(self, reading: Reading) -> Row:
        statistics = itertools.chain(*reading.statistics[: len(self._run.case.own_names)])
        return dict(zip(self._columns, [self._run.clock.time, *statistics, *reading.gauges]))

    def _meets_condition(self) -> bool:
        until = self._run.case.time.until
        return until is not None and bool(evaluate(until, {"t": self._run.clock.time} | self.latest))

    def act(self) -> None:
        run = self._run
        with run.stopwatch.timing("output"):
            self.latest = self._row(self._readings.take())
            self.has_met_condition = self._meets_condition()
            try:
                self._write(self.latest)
            except RunError as error:
                # The failure waits for the next vote or reading, so that a row costs no further message.
                run.notices.fail_from_this_rank(Finding(run.clock.time, str(error)))
