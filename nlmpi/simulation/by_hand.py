"""A run that its caller steps, reads and writes. It has no folder."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from nlmpi.box import Array, Patch
from nlmpi.case.given import fitted_to_grid, given_values
from nlmpi.case.spec import Case
from nlmpi.case.table import blame
from nlmpi.errors import CaseError, suggest
from nlmpi.fields.tables import check_values
from nlmpi.parallel.abandoned import close_when_dropped
from nlmpi.parallel.team import Team
from nlmpi.runtime.notices import Notices
from nlmpi.runtime.state import RunState
from nlmpi.runtime.stopwatch import Stopwatch
from nlmpi.schemes.cells import SOLID
from nlmpi.simulation.advice import set_up_warnings
from nlmpi.simulation.engine import Surroundings
from nlmpi.simulation.held_signals import HeldSignals
from nlmpi.simulation.loop import TimeLoop
from nlmpi.simulation.prepare import planned
from nlmpi.simulation.stopping import StopOnRequest

T = TypeVar("T")
# What the steppers have learnt from the densities so far, which does not hold for new ones.
LEARNT_FROM_DENSITIES = "reached", "control", "ceilings", "waves", "zones"


class SteppedByHand:
    """All methods are collective in the whole team, of which some ranks may have no tile."""

    def __init__(self, team: Team, case: Case, warn: Callable[[str], None]) -> None:
        """`warn` is called on the root."""
        self.team = team
        self.case = case
        self.time = 0.0
        self._signals = HeldSignals()
        self._notices = Notices(warn if team.is_root else lambda message: None)
        for warning in case.warnings:
            self._notices.warn(warning)
        self._equation, self._plan = planned(team, case)
        self._workers = team.part(self._plan.ranks)
        close_when_dropped(self, team, self._workers)
        self._on_workers(self._set_up)

    def _on_workers(self, work: Callable[[Team], T]) -> T:
        return self.team.with_part(self._workers, work)

    def _set_up(self, workers: Team) -> None:
        surroundings = Surroundings(workers, self._equation, self._notices, Stopwatch())
        is_signalled = self._signals.are_waiting
        self._loop = TimeLoop(surroundings, self._plan, lambda loop: [StopOnRequest(loop, is_signalled)])
        for warning in set_up_warnings(self._loop.engine.run.tile):
            self._notices.warn(warning)

    def advance(self, until: float | None) -> None:
        """Take the steps that a whole run would, by default to its end. Signals are handled between two steps."""
        end = self.case.time.end
        if until is not None and not self.time <= until <= end * (1 + 1e-12):
            raise CaseError(f"until: {until:g} must lie between the present time {self.time:g} and time.end = {end:g}")

        def steps(workers: Team) -> tuple[bool, float]:
            has_arrived = self._loop.run(None if until is None else min(until, end))
            return has_arrived, self._loop.engine.run.clock.time

        has_arrived = False
        while not has_arrived:
            with self._signals.holding():
                has_arrived, self.time = self._on_workers(steps)
            self._handle_signals()

    def _handle_signals(self) -> None:
        """If a handler raises on any rank, the others get a KeyboardInterrupt, so that none goes on alone."""
        try:
            self._signals.release()
        except BaseException:
            self.team.gather(True)
            raise
        if any(self.team.gather(False)):
            raise KeyboardInterrupt

    def layer_of(self, density: str) -> int:
        if density not in self.case.own_names:
            raise KeyError(f"no density {density!r}; {suggest(density, self.case.own_names)}")
        return self.case.own_names.index(density)

    def read(self, density: str) -> Array:
        k, grid = self.layer_of(density), self.case.grid

        def gathered(workers: Team) -> Array:
            tile = self._loop.engine.run.tile
            whole = Patch(np.zeros(grid.box.shape), grid.box)
            whole[tile.box] = tile.densities[tile.box][k]
            return workers.total(whole.array).reshape(grid.shape)

        return self._on_workers(gathered)

    def variables(self) -> dict[str, float]:
        """The present value of each of the case's own variables."""
        return self._on_workers(lambda workers: self._loop.engine.rows.variables())

    def write(self, density: str, data: Any) -> None:
        k = self.layer_of(density)
        with self.team.together(), blame(density):
            data = fitted_to_grid(data, self.case.grid, self._notices.warn)
        self._on_workers(lambda workers: self._write(workers, k, data))

    def _write(self, workers: Team, k: int, data: Any) -> None:
        """Set the run up anew, since its bounds and its step were made for the range of the earlier data."""
        old, density = self._loop.engine.run.state, self.case.densities[k]
        box = old.tile.box
        is_fluid = old.tile.flags[box] & SOLID == 0
        with workers.together():
            with blame(density.name):
                new = np.where(is_fluid, given_values(data, self.case.grid, box), 0)
            check_values(old.tile, density, density.name, new, is_fluid, box)
        values = old.values()
        ranges = list(values["reached"])
        lows, highs = zip(ranges[k], *workers.gather((float(new.min()), float(new.max()))))
        ranges[k] = min(lows), max(highs)

        def with_new_values(state: RunState) -> None:
            sources = old.datasets()
            for name, target in state.datasets().items():
                target[box] = new if name == density.name else sources[name][box]
            kept = {name: value for name, value in values.items() if name not in LEARNT_FROM_DENSITIES}
            state.restored = kept | {"data_ranges": ranges}

        workers.free()
        self._loop.rebuild(self._plan, with_new_values)
