"""The rows of series.csv, and the condition `time.until`, which is checked on each."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.read_gauges import statistic_columns
from nlmpi.case.spec import Case
from nlmpi.errors import RunError
from nlmpi.formula.expr import evaluate, name, substitute, walk, where
from nlmpi.formula.timetables import is_timetable
from nlmpi.formula.variables import with_names
from nlmpi.native.program import Pass, Program
from nlmpi.recording.readings import Reading, Readings
from nlmpi.runtime.activities import MOST_BURST_STEPS, Activity, schedule_of_rows
from nlmpi.runtime.burst_parts import BurstCalls, BurstStep
from nlmpi.runtime.notices import Finding
from nlmpi.stepping.sweeper import Sweeper

Row = dict[str, float]


def columns_of(case: Case) -> list[str]:
    return [*statistic_columns(case.own_names), *(gauge.name for gauge in case.gauges), *case.variable_columns]


class SeriesRows(Activity):
    """`latest` is the last row, by the names of its columns. `write` is given the new ones, on all ranks."""

    def __init__(self, sweeper: Sweeper, readings: Readings, write: Callable[[list[list[float]]], None]) -> None:
        self._sweeper = sweeper
        self._run = run = sweeper.run
        self._variables = {label: with_names(formula) for label, formula in run.case.variable_columns.items()}
        self.schedule = schedule_of_rows(run.case)
        until = run.case.time.until
        if until is not None and any(map(is_timetable, walk(until))):
            # A timetable has no machine code.
            self.schedule = replace(self.schedule, in_bursts=False)
        self._readings = readings
        self._write = write
        self._columns = columns_of(run.case)
        # A burst puts each row together in the first array, and logs it in the second.
        self._burst_row = np.zeros(len(self._columns) - len(self._variables))
        self._log = np.zeros((MOST_BURST_STEPS // run.case.output.series_steps + 1, len(self._columns)))
        self._logged = np.zeros(1, np.int64)
        reading = readings.take()
        self.latest = self._row(reading)
        restored_mass = run.state.register("initial_mass", lambda: self.initial_mass)
        self.initial_mass: list[float] = restored_mass or [one.mass for one in reading.statistics]
        # The highest value in any row, for each gauge that is a `total`.
        self.highest: Row = {one.name: self.latest[one.name] for one in run.case.gauges if one.total is not None}
        if self.highest:
            self.highest |= run.state.register("highest_totals", lambda: dict(self.highest)) or {}
        had_met_condition = run.state.register("has_met_condition", lambda: self.has_met_condition)
        # A resumed run may have another `time.until`.
        self.has_met_condition: bool = bool(had_met_condition) and self._meets_condition(self.latest)

    def _row(self, reading: Reading) -> Row:
        statistics = itertools.chain(*reading.statistics[: len(self._run.case.own_names)])
        return dict(zip(self._columns, [self._run.clock.time, *statistics, *reading.gauges])) | self.variables()

    def variables(self) -> Row:
        """Collective: the present value of each of the case's own variables."""
        run = self._run
        if run.case.variables:
            self._sweeper.derive(run.tile.current, run.clock.time)
        values = {"t": run.clock.time, **run.tile.variables}
        return {label: float(evaluate(formula, values)) for label, formula in self._variables.items()}

    def would_meet_condition(self) -> bool:
        """Collective: whether `time.until` holds for the present state. No row is written."""
        return self._meets_condition(self._row(self._readings.take()))

    def _meets_condition(self, row: Row) -> bool:
        until = self._run.case.time.until
        return until is not None and bool(evaluate(until, {"t": self._run.clock.time} | row))

    def act(self) -> None:
        with self._run.stopwatch.timing("output"):
            self.latest = self._row(self._readings.take())
            self.highest = {label: max(value, self.latest[label]) for label, value in self.highest.items()}
            self.has_met_condition = self._meets_condition(self.latest)
            self._write_or_fail([list(self.latest.values())])

    def _write_or_fail(self, rows: list[list[float]]) -> None:
        try:
            self._write(rows)
        except RunError as error:
            # The failure waits for the next vote or reading, so that a row costs no further message.
            self._run.notices.fail_from_this_rank(Finding(self._run.clock.time, str(error)))

    def bind_burst_step(self, step: BurstStep) -> BurstCalls:
        """A step after which `time.until` holds is left to Python."""
        workspace, row, values = self._run.tile.workspace, self._burst_row, self._readings.values
        first_gauge = len(row) - len(self._run.case.gauges)
        parts = (row[:1], step.end_time), (row[1:first_gauge], values[: first_gauge - 1])
        gauges = row[first_gauge:], values[len(values) - len(row) + first_gauge :]
        computing = self._readings.as_machine_code(step.end)
        computing += [workspace.copy_cells(target, source) for target, source in (*parts, gauges) if target.size]
        checks = []
        if (until := self._run.case.time.until) is not None:
            until = substitute(until, {"t": name("t" if "t" in self._columns else "time")})
            program = Program([Pass(maxima={"holds": where(until, 1, 0)})], tuple(self._columns[: len(row)]))
            holds = np.zeros((1, 1))
            computing.append(workspace.library.kernel(program).bind(Box(0, 1, 0, 1), {}, row, holds))
            checks.append(workspace.loop("bursts.exceeds").bind(holds, np.zeros(1), np.zeros(1, np.int64)))
        return BurstCalls(computing, checks, [workspace.loop("bursts.append_row").bind(self._log, row, self._logged)])

    def after_burst(self, end_times: Array) -> None:
        if not self._logged[0]:
            return
        with self._run.stopwatch.timing("output"):
            log = self._log[: self._logged[0]]
            # In a burst, the only variables are formulas of t.
            for column, formula in enumerate(self._variables.values(), len(self._burst_row)):
                log[:, column] = evaluate(formula, {"t": log[:, 0]})
            rows = log.tolist()
            self._logged[0] = 0
            self.latest = dict(zip(self._columns, rows[-1]))
            self._write_or_fail(rows)
