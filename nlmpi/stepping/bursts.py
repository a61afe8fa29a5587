"""Many fixed steps in one call of machine code. On a small grid, Python's share of a step is most of it."""

import ctypes
import functools
import math
import sys
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.native.library import Call
from nlmpi.planning.plan import allows_bursts
from nlmpi.planning.routes import route
from nlmpi.schemes.update import SIZE, Result
from nlmpi.stepping.flows import MassFlows
from nlmpi.stepping.sweeps import Sweeps
from nlmpi.stepping.watch import Peak, Watch

# A shorter run would not win back the time to set bursts up. The plan does not heed this, so that a run that is resumed
# to a later end keeps its methods.
LEAST_STEPS = 1000


def suits_bursts(sweeps: Sweeps) -> bool:
    """Whether the case allows bursts, the plan has no FFTW in it, and the run is long enough."""
    tile, time = sweeps.tile, sweeps.tile.case.time
    is_plain = allows_bursts(sweeps.equation, tile.plan.tiling) and not sweeps.is_watched
    is_direct = all(method.describe() == "direct" for method in tile.plan.methods)
    return is_plain and is_direct and time.end > LEAST_STEPS * (time.dt or 0)


class Bursts:
    """They measure nothing, and give the same densities and peaks as single steps."""

    def __init__(self, sweeps: Sweeps, flows: MassFlows, watch: Watch) -> None:
        self.sweeps, self.flows, self.watch, self.tile = sweeps, flows, watch, sweeps.tile
        self.equation, self.dt = sweeps.equation, sweeps.equation.case.time.dt or 0.0
        self.results = sweeps.plain.results
        self._counts, self._peaks = np.zeros(2, np.int64), np.zeros((len(watch.peaks), 4))
        self._limits = np.full(len(self.results.labels), np.inf)
        self._limits[self.results.labels.index(SIZE)] = sys.float_info.max
        self._cycle = functools.cache(self._bind_cycle)

    def run(self, start: int, steps: int) -> tuple[int, int]:
        """From a buffer. Returns the steps taken, which are fewer if there is something to see, and the new buffer."""
        clock, watch, (call, buffers) = self.watch.clock, self.watch, self._cycle(start)
        # The first jam is something to see too.
        jam, total = math.inf if watch.jam else self.tile.case.output.jam_density or math.inf, watch.labels[-1]
        limits = watch.limits | {total: min(watch.limits.get(total, math.inf), math.nextafter(jam, 0))}
        for label, limit in limits.items():
            self._limits[self.results.labels.index(label)] = limit
        self._counts[1], self._peaks[:, :2] = steps, [(peak.value, 0) for peak in watch.peaks]
        self.sweeps.run_burst(call)
        self.sweeps.occupancy.forget()
        for index, (value, step, j, i) in enumerate(self._peaks.tolist()):
            if step:
                watch.peaks[index] = Peak(value, clock.time_after(int(step), self.dt), int(j), int(i))
        taken = int(self._counts[0])
        return taken, buffers[taken % len(buffers)]

    def _bind_cycle(self, start: int) -> tuple[Call, list[int]]:
        """The steps until the state is back in the buffer from which it started, and that buffer before each."""
        buffers: list[int] = [start]
        calls: list[tuple[Call, bool]] = []
        while True:
            *during, last = self._bind_step(buffers[-1])
            calls += [*((call, False) for call in during), (last, True)]
            if (following := route(self.equation, self.equation.integrator, buffers[-1])[-1].path[-1]) == start:
                break
            buffers.append(following)
        table = np.array([(*_addresses(call), ends_step) for call, ends_step in calls], np.int64)
        repeat = self._bind("repeat", table, self._counts)
        repeat.__dict__["calls"] = calls
        return repeat, buffers

    def _bind(self, loop: str, *arguments: Array) -> Call:
        return self.tile.workspace.loop(f"bursts.{loop}").bind(*arguments)

    def _bind_step(self, start: int) -> list[Call]:
        sweeps, integrator, calls = self.sweeps, self.equation.integrator, []
        stages = route(self.equation, integrator, start)
        for index, stage in enumerate(stages):
            sweeps.set_stage(integrator, index, 0.0, self.dt)
            values = sweeps.scalars.values[None, : self.equation.stage_scalars]
            calls.append(self.tile.workspace.copy(values, np.pad(values, ((0, 0), (0, 8)))[:, : values.size]))
            calls += sweeps.calls_on_whole_blocks(stage, self._fill_halo)
            if self.flows.in_use:
                calls.append(self.flows.stage_call(integrator.weights[index], self.results))
        labels: list[Result] = self.watch.labels
        columns = np.array([self.results.labels.index(label) for label in labels], np.int64)
        state = self.tile.buffers[stages[-1].path[-1]][self.tile.box][: len(self.tile.case.own_names)]
        return [*calls, self._bind("watch", state, self.results.rows, self._limits, self._peaks, columns, self._counts)]

    def _fill_halo(self, buffer: int) -> Call:
        """Which cell each ghost cell copies is found by filling the halo around cells that hold their own number."""
        halo, cells = self.sweeps.wide_halo(buffer), self.tile.buffers[buffer].array
        kept, numbers = cells.copy(), np.arange(cells.size).reshape(cells.shape)
        cells[...] = numbers
        halo.fill(0.0)
        ghosts = np.nonzero(cells != numbers)
        moves = np.stack([*ghosts, *np.unravel_index(cells[ghosts].astype(int), cells.shape)], axis=1)
        cells[...] = kept
        return self._bind("copy_cells", cells, np.ascontiguousarray(moves, np.int64))


def _addresses(call: Any) -> tuple[int, int]:
    """Of the function and the frame of a call that `native.library` has bound."""
    return ctypes.cast(call.func, ctypes.c_void_p).value or 0, ctypes.addressof(call.args[0])
