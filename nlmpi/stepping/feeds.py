"""All that changes with the time in a burst: the scalars of each stage, and the values on sides that depend on t.

NumPy works them out for all steps in advance. Machine code then copies each step's entry into its place.
"""

import functools
from collections.abc import Callable

import numpy as np

from nlmpi.box import Array
from nlmpi.native.library import Call
from nlmpi.numerics.integrators import Integrator
from nlmpi.runtime.activities import MOST_BURST_STEPS
from nlmpi.stepping.sweeper import Sweeper
from nlmpi.tile.halo import Copy, GivenValue, Halo

# Takes the times of some steps and their lengths, and returns an entry for each step.
Entries = Callable[[Array, Array], Array]


class Feeds:
    """`of_step` has the calls that set `length` and `end_time`, and `of_stage` those that set each stage's scalars."""

    def __init__(self, sweeper: Sweeper, integrator: Integrator, cursor: Array) -> None:
        """`cursor[0]` is the index of the step that is under way."""
        self._sweeper = sweeper
        self._integrator = integrator
        self._cursor = cursor
        self._tables: dict[object, tuple[Array, Entries]] = {}
        step = np.zeros((1, 2))
        self.length = step[0, :1]
        self.end_time = step[0, 1:]
        self.of_step = [self._feeding(step, "step", step.shape, lambda times, lengths: _rows([lengths, times[1:]]))]
        self.of_stage = [self._feeding_scalars(index) for index in range(len(integrator.stages))]

    def fill(self, times: Array, lengths: Array) -> None:
        """Work out the entries for steps of these lengths. `times` also has the end of the last one."""
        for table, entries in self._tables.values():
            table[: lengths.size] = entries(times, lengths)

    def filling_halo(self, stage: int, halo: Halo) -> list[Call]:
        """The calls that fill a halo in a stage, on a rank that has the whole grid."""
        calls: list[Call] = []
        for fill in [*map(Copy._make, halo.exchange.own), *halo.fills]:
            if isinstance(fill, Copy):
                calls += map(self.copying, fill.target, fill.source)
            else:
                entries = functools.partial(self._given_values, fill, stage)
                shape = np.shape(fill.at(np.zeros((1, 1))))
                calls.append(self._feeding(fill.cells, (fill.value, fill.box, stage), shape, entries))
        return calls

    def copying(self, target: Array, source: Array) -> Call:
        return self._sweeper.tile.workspace.copy_cells(target, source)

    def _stage_times(self, stage: int, times: Array, lengths: Array) -> Array:
        return times[:-1] + self._integrator.times[stage] * lengths

    def _given_values(self, fill: GivenValue, stage: int, times: Array, lengths: Array) -> Array:
        return fill.at(self._stage_times(stage, times, lengths)[:, None, None])

    def _feeding_scalars(self, stage: int) -> list[Call]:
        sweeper = self._sweeper

        def of_integrator(times: Array, lengths: Array) -> Array:
            return _rows(sweeper.stage_scalars(self._integrator, stage, times[:-1], lengths))

        def of_timetable(timetable: Callable[[Array], Array], times: Array, lengths: Array) -> Array:
            return _rows([timetable(self._stage_times(stage, times, lengths))])

        target = sweeper.scalars.values[None, : sweeper.equation.stage_scalars]
        calls = [self._feeding(target, stage, target.shape, of_integrator)]
        for scalar, timetable in sweeper.timetables.items():
            entries = functools.partial(of_timetable, timetable)
            calls.append(self._feeding(sweeper.scalars.view(scalar)[None], (scalar, stage), (1, 1), entries))
        return calls

    def _feeding(self, target: Array, key: object, shape: tuple[int, ...], entries: Entries) -> Call:
        """A call that copies the present step's entry, of this shape, to the target. Equal keys share a table."""
        if key not in self._tables:
            self._tables[key] = np.zeros((MOST_BURST_STEPS, *shape)), entries
        return self._sweeper.tile.workspace.loop("bursts.copy_entry").bind(target, self._tables[key][0], self._cursor)


def _rows(columns: list[Array]) -> Array:
    """For each step an entry of one row, with a value from each column. The first column must have all steps."""
    rows = np.empty((len(columns[0]), 1, len(columns)))
    for index, column in enumerate(columns):
        rows[:, 0, index] = column
    return rows
