"""For `output.maps`: each cell's highest total density, and how long that has been at `output.jam_density` or more."""

import functools

import numpy as np

from nlmpi.case.spec import Case
from nlmpi.features.feature import Feature, SetUp
from nlmpi.formula.expr import load, maximum, name, total
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program
from nlmpi.output.snapshots import MAPS
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.runtime.activities import Activity, schedule_of_rows
from nlmpi.schemes.cells import state

PLANES = HIGHEST, CONGESTED = [Plane("map", (index,), Storage.TILE) for index in range(2)]


class Maps(Feature, Activity):
    """Takes in the state at each row of the series, and lets it stand for the time since the row before."""

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return case.output.maps

    @staticmethod
    def arrays(case: Case) -> list[CellArray]:
        return [CellArray("maps", MAPS)]

    def __init__(self, set_up: SetUp) -> None:
        self._run = run = set_up.run
        self.schedule = schedule_of_rows(run.case)
        restored = run.state.register("time_of_last_row", lambda: self._last_time)
        self._last_time: float = run.clock.time if restored is None else restored
        density = total(map(state, range(len(run.case.own_names))))
        interval = name("interval")
        stores = {
            HIGHEST: maximum(load(HIGHEST), density),
            CONGESTED: load(CONGESTED) + interval * (density >= (run.case.output.jam_density or 0)),
        }
        self._kernel = run.tile.workspace.library.kernel(Program([Pass(stores)], (interval.value,)))
        self._interval = np.zeros(1)
        self._call = functools.cache(self._bind)

    def _bind(self, buffer: Buffer) -> Call:
        tile, layers = self._run.tile, self._run.state.arrays["maps"]
        maps = {plane: layers.layer(index) for index, plane in enumerate(PLANES)}
        return self._kernel.bind(tile.box, tile.planes(buffer) | maps, self._interval)

    def act(self) -> None:
        run = self._run
        with run.stopwatch.timing("output"):
            self._interval[0] = run.clock.time - self._last_time
            self._last_time = run.clock.time
            self._call(run.tile.current)()
