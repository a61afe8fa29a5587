"""For `output.maps`: each cell's highest total density, and how long that has been at `output.jam_density` or more.

With `output.mean_over`, the mean about a cell stands for its density.
"""

import functools
from dataclasses import replace

import numpy as np

from nlmpi.case.spec import Case
from nlmpi.features.feature import Feature, SetUp
from nlmpi.features.floor_means import TOTAL, steps_between_means
from nlmpi.formula.expr import adjustable, load, maximum, name, total
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program
from nlmpi.output.snapshots import MAPS
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.runtime.activities import Activity, schedule_of_rows
from nlmpi.runtime.burst_parts import BurstCalls, BurstStep
from nlmpi.schemes.cells import state

PLANES = HIGHEST, CONGESTED = [Plane("map", (index,), Storage.TILE) for index in range(2)]


class Maps(Feature, Activity):
    """Takes in the state at each row of the series, and lets it stand for the time since the row before.

    Means cost more than a row. It takes them at the snapshots, and whenever `MeanPeaks` has just worked them out.
    """

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return case.output.maps

    @staticmethod
    def arrays(case: Case) -> list[CellArray]:
        return [CellArray("maps", MAPS)]

    def __init__(self, set_up: SetUp) -> None:
        self._run = run = set_up.run
        self._means = set_up.means
        self.schedule = schedule_of_rows(run.case)
        if self._means:
            self.schedule = replace(self.schedule, every_steps=steps_between_means(run.case))
        # The time of the present row, and that of the one before.
        self._times = np.full(2, run.clock.time)
        restored = run.state.register("time_of_last_row", lambda: float(self._times[1]))
        if restored is not None:
            self._times[1] = restored
        density = load(TOTAL) if self._means else total(map(state, range(len(run.case.own_names))))
        now, before = name("now"), name("before")
        jam = adjustable(run.case.output.jam_density or 0, "jam density")
        stores = {
            HIGHEST: maximum(load(HIGHEST), density),
            CONGESTED: load(CONGESTED) + (now - before) * (density >= jam),
        }
        self._kernel = run.tile.workspace.library.kernel(Program([Pass(stores)], (now.value, before.value)))
        self._call = functools.cache(self._bind)

    def _bind(self, buffer: Buffer) -> Call:
        tile, layers = self._run.tile, self._run.state.arrays["maps"]
        maps = {plane: layers.layer(index) for index, plane in enumerate(PLANES)}
        densities = {TOTAL: self._means.total} if self._means else tile.planes(buffer)
        return self._kernel.bind(tile.box, densities | maps, self._times)

    def act(self) -> None:
        run = self._run
        with run.stopwatch.timing("output"):
            if self._means:
                self._means.present_total()
            self._times[0] = run.clock.time
            self._call(run.tile.current)()
            self._times[1] = run.clock.time

    def bind_burst_step(self, step: BurstStep) -> BurstCalls:
        set_now, set_before = (
            self._run.tile.workspace.copy_cells(time, step.end_time) for time in np.split(self._times, 2)
        )
        return BurstCalls(recording=[set_now, self._call(step.end), set_before])
