"""The user's callback: when it is called, and what it sees of a run."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.errors import CaseError, suggest
from nlmpi.runtime.activities import Activity, Schedule, multiples
from nlmpi.simulation.engine import Engine
from nlmpi.simulation.loop import TimeLoop


class State:
    """One rank's view of the current step. The arrays are read-only views, which later steps write over."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._tile = engine.run.tile

    @property
    def time(self) -> float:
        return self._engine.run.clock.time

    @property
    def step(self) -> int:
        return self._engine.run.clock.step

    @property
    def x(self) -> Array:
        """The cell centres of this rank's tile."""
        return self._centres(0)

    @property
    def y(self) -> Array:
        return self._centres(1)

    def _centres(self, axis: int) -> Array:
        return self._tile.grid.position(axis, self._tile.box.indices(axis))

    def __getitem__(self, density: str) -> Array:
        """A density on this rank's tile, as (y, x) or (x,)."""
        tile, names = self._tile, self._tile.case.own_names
        if density not in names:
            raise KeyError(f"no density {density!r}; {suggest(density, names)}")
        values = tile.densities[tile.box][names.index(density)]
        values.flags.writeable = False
        return values if tile.grid.dimensions == 2 else values[0]

    @property
    def series(self) -> dict[str, float]:
        """The latest row of series.csv, for the whole grid: `output.series_steps` sets how recent it is."""
        return self._engine.rows.latest


class Callback(NamedTuple):
    """A function to call after every so many `steps`, and at each multiple of a `time`."""

    function: Callable[[State], object]
    steps: int | None = 1
    time: float | None = None


def scheduled(
    function: Callable[[State], object] | None, steps: int | None, time: float | None, end: float
) -> Callback | None:
    """Check the arguments of `nlmpi.run` that ask for a callback, in a run that goes up to the time `end`."""
    if function is None:
        if steps is not None or time is not None:
            raise CaseError("callback_steps and callback_time say when to call `callback`, which is missing")
        return None
    if steps is not None and (isinstance(steps, bool) or not isinstance(steps, Integral) or steps < 1):
        raise CaseError(f"callback_steps: must be a whole number of at least 1, not {steps!r}")
    if time is None:
        return Callback(function, int(steps or 1))
    if isinstance(time, bool) or not isinstance(time, Real) or not 0 < time < math.inf:
        raise CaseError(f"callback_time: must be a positive number, not {time!r}")
    if end > limits.STEPS * time:
        raise CaseError(f"callback_time: {time:g} would take more than the limit of {limits.STEPS:.0e} steps")
    return Callback(function, steps and int(steps), float(time))


class CallingBack(Activity):
    """Calls the function on each rank. A true result on any of them stops the run."""

    def __init__(self, loop: TimeLoop, callback: Callback) -> None:
        self._run = loop.engine.run
        times = multiples(callback.time, self._run.case.time.end, with_end=False)
        self.schedule = Schedule(every_steps=callback.steps, times=times)
        self._loop = loop
        self._function = callback.function
        self._state = State(loop.engine)

    def act(self) -> None:
        team = self._run.team
        with team.together():
            result = self._function(self._state)
            is_true = bool(result)
        # A function that ends in some call may return that call's result by mistake.
        odd_type = type(result).__name__ if is_true and not isinstance(result, bool | np.bool_) else None
        stops, odd_types = zip(*team.gather((is_true, odd_type)))
        for kind in filter(None, odd_types):
            self._run.notices.warn(
                f"the callback returned a {kind}, and any true value stops the run; return nothing to go on"
            )
        if any(stops):
            self._loop.stop()
