"""For `output.maps`: each cell's highest total density, and how long that has been at `output.jam_density` or more."""

import functools

import numpy as np

from nlmpi.formula.expr import load, maximum, name, total
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program
from nlmpi.schemes.cells import state
from nlmpi.stepping.stepper import Stepper

PLANES = HIGHEST, CONGESTED = [Plane("map", (index,), Storage.TILE) for index in range(2)]


class Maps:
    """Adds to the tile's `maps`."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.tile, case = stepper, stepper.tile, stepper.case
        density, interval = total(map(state, range(len(case.own_names)))), name("interval")
        stores = {
            HIGHEST: maximum(load(HIGHEST), density),
            CONGESTED: load(CONGESTED) + interval * (density >= (case.output.jam_density or 0)),
        }
        self._kernel = self.tile.workspace.library.kernel(Program([Pass(stores)], (interval.value,)))
        self._interval, self._call = np.zeros(1), functools.cache(self._bind)

    def _bind(self, buffer: int) -> Call:
        assert self.tile.maps is not None
        maps = {plane: self.tile.maps.layer(index) for index, plane in enumerate(PLANES)}
        return self._kernel.bind(self.tile.box, self.tile.planes(buffer) | maps, self._interval)

    def add(self, interval: float) -> None:
        """The present state, which stands for that much time."""
        self._interval[0] = interval
        self._call(self.stepper.current)()
