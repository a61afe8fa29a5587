"""Bursts: many fixed steps in one call of machine code. On a small grid, Python's share of a step is most of it."""

import ctypes
import functools
import sys
from time import perf_counter
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.native.library import Call
from nlmpi.planning.buffers import Buffer, assign_buffers
from nlmpi.schemes.measures import Detail
from nlmpi.schemes.update import SIZE
from nlmpi.stepping.extremes import Extremes, Peak
from nlmpi.stepping.hooks import KeptStep
from nlmpi.stepping.stage import Stage

MOST_STEPS = 2048


class Bursts:
    """Takes bursts. They measure no rates, and give the same densities and peaks as single steps."""

    def __init__(self, stage: Stage, extremes: Extremes, dt: float) -> None:
        self._stage = stage
        self._sweeper = stage.sweeper
        self._tile = stage.sweeper.tile
        self._extremes = extremes
        self._dt = dt
        self._results = stage.bound[Detail.NONE].measurements.last_sweep
        # What the loops of `native/loops/bursts.py` read and write.
        self._counts = np.zeros(2, np.int64)
        self._peaks = np.zeros((len(extremes.peaks), 4))
        self._limits = np.full(len(self._results.labels), np.inf)
        self._limits[self._results.labels.index(SIZE)] = sys.float_info.max
        self._cycle = functools.cache(self._bind_cycle)

    def run(self, steps: int) -> tuple[KeptStep, Buffer]:
        """Take so many steps, or fewer if the Extremes have something to see. Also returns the new state's buffer."""
        run, peaks = self._sweeper.run, self._extremes.peaks
        call, buffers = self._cycle(self._tile.current)
        for label, limit in self._extremes.thresholds().items():
            self._limits[self._results.labels.index(label)] = limit
        self._counts[1] = steps
        self._peaks[:, :2] = [(peak.value, 0) for peak in peaks]
        began = perf_counter()
        call()
        run.stopwatch.seconds["bursts"] += perf_counter() - began
        self._sweeper.occupancy.forget()
        for index, (value, step, j, i) in enumerate(self._peaks.tolist()):
            if step:
                peaks[index] = Peak(value, run.clock.time_after(int(step), self._dt), int(j), int(i))
        taken = int(self._counts[0])
        return KeptStep(self._dt, taken, (self._results,)), buffers[taken % len(buffers)]

    def _bind_cycle(self, start: Buffer) -> tuple[Call, list[Buffer]]:
        """A call that repeats the steps until the state is back in its first buffer, and the buffer before each."""
        buffers = [start]
        calls: list[tuple[Call, bool]] = []
        while True:
            (*during, last), following = self._bind_step(buffers[-1])
            calls += [*((call, False) for call in during), (last, True)]
            if following == start:
                break
            buffers.append(following)
        table = np.array([(*_addresses(call), ends_step) for call, ends_step in calls], np.int64)
        repeat = self._bind("repeat", table, self._counts)
        # The table has only addresses, so something must keep the calls alive.
        repeat.__dict__["calls"] = calls
        return repeat, buffers

    def _bind_step(self, start: Buffer) -> tuple[list[Call], Buffer]:
        """The calls of one step, and the buffer that they leave the state in."""
        equation, integrator = self._tile.equation, self._tile.equation.integrator
        stages = assign_buffers(equation, integrator, start)
        calls = []
        for index, buffers in enumerate(stages):
            self._sweeper.set_stage(integrator, index, 0.0, self._dt)
            calls.append(self._restoring(self._sweeper.scalars.values[None, : equation.stage_scalars]))
            calls += self._stage.as_machine_code(buffers, integrator.weights[index], self._fill_halo)
        for hook in self._stage.hooks:
            calls += hook.burst_after_step()
        end = stages[-1].path[-1]
        return [*calls, self._watching(end)], end

    def _restoring(self, values: Array) -> Call:
        """A call that gives an array its present values again. The copy reads whole vectors, hence the padding."""
        return self._tile.workspace.copy(values, np.pad(values, ((0, 0), (0, 8)))[:, : values.size])

    def _watching(self, buffer: Buffer) -> Call:
        """A call that notes new peaks, and ends the burst at a threshold or a NaN."""
        tile, results = self._tile, self._results
        columns = np.array([results.labels.index(label) for label in self._extremes.labels], np.int64)
        state = tile.buffers[buffer][tile.box][: len(tile.case.own_names)]
        return self._bind("watch", state, results.rows, self._limits, self._peaks, columns, self._counts)

    def _fill_halo(self, buffer: Buffer) -> Call:
        """A call that fills the ghost cells. A trial on cells that hold their own number shows which each copies."""
        cells = self._tile.buffers[buffer].array
        halo = self._sweeper.wide_halo(buffer)
        kept = cells.copy()
        numbers = np.arange(cells.size).reshape(cells.shape)
        cells[...] = numbers
        halo.fill(0.0)
        ghosts = np.nonzero(cells != numbers)
        moves = np.stack([*ghosts, *np.unravel_index(cells[ghosts].astype(int), cells.shape)], axis=1)
        cells[...] = kept
        return self._bind("copy_cells", cells, np.ascontiguousarray(moves, np.int64))

    def _bind(self, loop: str, *arguments: Array) -> Call:
        return self._tile.workspace.loop(f"bursts.{loop}").bind(*arguments)


def _addresses(call: Any) -> tuple[int, int]:
    """The addresses of the function and the frame of a call that `native.library` has bound."""
    return ctypes.cast(call.func, ctypes.c_void_p).value or 0, ctypes.addressof(call.args[0])
