"""One Runge-Kutta stage on a tile: a forward Euler step of each block, blended with earlier states."""

import functools
from collections.abc import Callable, Mapping, Sequence

from nlmpi.native.library import Call
from nlmpi.planning.buffers import StageBuffers
from nlmpi.schemes.measures import Detail
from nlmpi.stepping.binding import BoundKernels, OwnPlanes
from nlmpi.stepping.hooks import RunningStage, StageHook
from nlmpi.stepping.kernels import Measurements, StageKernels
from nlmpi.stepping.occupancy import NOTHING, Selection
from nlmpi.stepping.sweeper import Sweeper
from nlmpi.tile.halo import Halo


class Stage:
    """Updates the cells of a `selection`: all that are near any mass, or under local steps those of one zone."""

    def __init__(
        self,
        sweeper: Sweeper,
        kernels: Mapping[Detail, StageKernels],
        selection: Selection,
        hooks: Sequence[StageHook],
        own_planes: OwnPlanes | None = None,
    ) -> None:
        self.sweeper = sweeper
        self.hooks = hooks
        self.bound = {
            detail: BoundKernels(sweeper, some, selection, hooks, own_planes or {}) for detail, some in kernels.items()
        }
        self._selection = selection

    def run(self, buffers: StageBuffers, dt: float, weight: float, detail: Detail) -> Measurements:
        """Collective: update the densities along the path of buffers. `Sweeper.set_stage` must come first."""
        bound = self.bound[detail]
        work = self.sweeper.blocks_in_use(buffers, self._selection)
        stage = RunningStage(buffers, dt, weight, bound.measurements, work)
        if self.sweeper.equation.stores_velocities:
            self._store_velocities(stage, bound)
        for hook in self.hooks:
            hook.before_sweeps(stage)
        sweeps = _sweeps_along(buffers)
        for sweep in sweeps:
            if sweep != sweeps[0]:
                self.sweeper.fill_near_halo(buffers.path[sweep - 1])
            self._sweep(stage, bound, sweep)
        for hook in self.hooks:
            hook.after_stage(stage)
        return bound.measurements

    def _store_velocities(self, stage: RunningStage, bound: BoundKernels) -> None:
        """The first pass: compute and store what the sweeps need from the nonlocal terms."""
        stage.measurements.first_pass.clear()
        work = []
        for index, span in stage.work:
            work.append((index, span))
            if span != NOTHING:
                self.sweeper.run_calls(bound.first_pass(index, span, stage.buffers.path[0]))
        stage.work = work
        self.sweeper.share_stored_velocities()

    def _sweep(self, stage: RunningStage, bound: BoundKernels, sweep: int) -> None:
        target = stage.buffers.path[sweep]
        stage.measurements.last_sweep.clear()
        for index, span in stage.work:
            self._selection.will_write(index, target, span)
            if span != NOTHING:
                self.sweeper.run_calls(bound.sweep(index, span, sweep, stage.buffers))
        for hook in self.hooks:
            hook.after_sweep(stage, target)

    def as_machine_code(
        self, buffers: StageBuffers, weight: float, detail: Detail, filling: Callable[[Halo], list[Call]]
    ) -> list[Call]:
        """All that `run` does in a burst, where it passes over nothing and sends no message."""
        bound = self.bound[detail]
        results = bound.measurements.last_sweep
        blocks = self.sweeper.whole_blocks()
        calls: list[Call] = []
        if self.sweeper.derived.order:
            calls.append(functools.partial(self.sweeper.derive_for_stage, buffers.path[0]))
        calls += [*filling(self.sweeper.wide_halo(buffers.path[0])), *self.sweeper.sums.prepare(buffers.path[0])]
        if self.sweeper.equation.stores_velocities:
            for index, span in blocks:
                summing, storing = bound.first_pass(index, span, buffers.path[0])
                calls += summing + storing
            if self.sweeper.shares_stored_velocities:
                calls.append(self.sweeper.share_stored_velocities)
        sweeps = _sweeps_along(buffers)
        for sweep in sweeps:
            if sweep != sweeps[0]:
                calls += filling(self.sweeper.near_halo(buffers.path[sweep - 1]))
            for index, span in blocks:
                summing, updating = bound.sweep(index, span, sweep, buffers)
                calls += summing + updating
            for hook in self.hooks:
                calls += hook.burst_after_sweep(buffers, buffers.path[sweep], results)
        for hook in self.hooks:
            calls += hook.burst_after_stage(weight, results)
        return calls


def _sweeps_along(buffers: StageBuffers) -> range:
    """The sweeps of a stage, counted from the end. A path that is too short for all of them has the last ones."""
    return range(1 - len(buffers.path), 0)
