"""A run that its caller steps, reads and writes. It has no folder."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from nlmpi.box import Array, Patch
from nlmpi.case.given import check_given, given_values
from nlmpi.case.spec import Case
from nlmpi.case.table import blame
from nlmpi.errors import CaseError, suggest
from nlmpi.fields.tables import check_values
from nlmpi.parallel.team import Team
from nlmpi.recording.progress import Progress
from nlmpi.recording.recorder import Recorder
from nlmpi.recording.resume import saved_patches
from nlmpi.schemes.cells import SOLID
from nlmpi.simulation.advice import set_up_warnings
from nlmpi.simulation.prepare import planned
from nlmpi.simulation.simulation import Simulation
from nlmpi.stepping.stepper import Memory
from nlmpi.tile.tile import Tile

T = TypeVar("T")


class SteppedByHand:
    """All methods are collective in the whole team, of which some ranks may have no tile."""

    def __init__(self, team: Team, case: Case, warn: Callable[[str], None]) -> None:
        """`warn` is called on the root."""
        self.team, self.case, self.time, self._warn = team, case, 0.0, warn if team.is_root else lambda message: None
        for warning in case.warnings:
            self._warn(warning)
        self.equation, self.plan = planned(team, case)
        self._workers = team.part(self.plan.ranks)
        self._on_workers(self._set_up)

    def _on_workers(self, work: Callable[[Team], T]) -> T:
        return self.team.with_part(self._workers, work)

    def _set_up(self, workers: Team) -> None:
        self.simulation = simulation = Simulation(workers, self.equation, self.plan)
        for warning in set_up_warnings(simulation):
            self._warn(warning)
        self.recorder = Recorder(simulation.stepper, simulation.progress, None, self._warn)

    def advance(self, until: float | None) -> None:
        """By default to the end, or until `time.until` holds. It takes the steps that a whole run would."""
        end = self.case.time.end
        if until is not None and not self.time <= until <= end * (1 + 1e-12):
            raise CaseError(f"until: {until:g} must lie between the present time {self.time:g} and time.end = {end:g}")

        def steps(workers: Team) -> float:
            recorder, clock, last = self.recorder, self.simulation.clock, end if until is None else min(until, end)
            while clock.time < last and not (until is None and recorder.is_finished):
                stop = min(clock.next_stop(end, self.case.output.every), last)
                self.simulation.step(stop, recorder.steps_to_next_row)
                recorder.after_step(landed=clock.time == stop)
            self.simulation.stepper.check()
            recorder.refresh()
            return clock.time

        self.time = self._on_workers(steps)

    def layer_of(self, density: str) -> int:
        if density not in self.case.own_names:
            raise KeyError(f"no density {density!r}; {suggest(density, self.case.own_names)}")
        return self.case.own_names.index(density)

    def read(self, density: str) -> Array:
        k, grid = self.layer_of(density), self.case.grid

        def gathered(workers: Team) -> Array:
            whole, box = Patch(np.zeros(grid.box.shape), grid.box), self.simulation.tile.box
            whole[box] = self.simulation.stepper.state[box][k]
            return workers.total(whole.array).reshape(grid.shape)

        return self._on_workers(gathered)

    def write(self, density: str, data: Any) -> None:
        k, data = self.layer_of(density), data if callable(data) else np.asarray(data)
        with self.team.together(), blame(density):
            data = np.broadcast_to(data, self.case.grid.shape) if not callable(data) and not data.ndim else data
            check_given(data, self.case.grid)
        self._on_workers(lambda workers: self._write(workers, k, data))

    def _write(self, workers: Team, k: int, data: Any) -> None:
        """The run is set up anew, since its bounds and its step were made for the range of the earlier data."""
        old, density = self.simulation, self.case.densities[k]
        box, is_fluid = old.tile.box, old.tile.flags[old.tile.box] & SOLID == 0
        with workers.together():
            with blame(density.name):
                values = np.where(is_fluid, given_values(data, self.case.grid, box), 0)
            check_values(old.tile, density, density.name, values, is_fluid, box)
        self.recorder.refresh()
        ranges = list(old.progress.memory.reached)
        lows, highs = zip(ranges[k], *workers.gather((float(values.min()), float(values.max()))))
        ranges[k] = min(lows), max(highs)

        def with_new_values(tile: Tile) -> Progress:
            sources = saved_patches(old.tile, old.stepper.current)
            for name, target in saved_patches(tile, 0).items():
                target[box] = values if name == density.name else sources[name][box]
            return replace(old.progress, data_ranges=ranges, memory=Memory())

        workers.free()
        self.simulation = Simulation(workers, self.equation, self.plan, with_new_values)
        self.recorder = Recorder(self.simulation.stepper, self.simulation.progress, None, self._warn)
