"""Binding a stage's kernels to the arrays of a block. Bounds are checked once, so a sweep is just a list of calls."""

import functools
from collections.abc import Mapping, Sequence

from nlmpi.box import Box, Pair
from nlmpi.formula.planes import Plane
from nlmpi.native.library import Call, PlaneData
from nlmpi.planning.buffers import Buffer, StageBuffers
from nlmpi.schemes.cells import earlier_plane, new_plane
from nlmpi.stepping.hooks import StageHook
from nlmpi.stepping.kernels import Measurements, StageKernels
from nlmpi.stepping.occupancy import Selection
from nlmpi.stepping.sweeper import BlockCalls, Sweeper

# The span in use changes as the mass moves, and each span has calls of its own.
BINDINGS_KEPT_A_BLOCK = 24

# Planes that some blocks read in place of the tile's, or besides them, by the index of the block.
OwnPlanes = Mapping[int, dict[Plane, PlaneData]]


class BoundKernels:
    """Gives the calls of some kernels on the span of a block, and keeps those that were used last."""

    def __init__(
        self,
        sweeper: Sweeper,
        kernels: StageKernels,
        selection: Selection,
        hooks: Sequence[StageHook],
        own_planes: OwnPlanes,
    ) -> None:
        self.measurements = Measurements(kernels, len(sweeper.blocks))
        self._sweeper = sweeper
        self._kernels = kernels
        self._selection = selection
        self._hooks = hooks
        self._own_planes = own_planes
        kept = functools.lru_cache(BINDINGS_KEPT_A_BLOCK * max(len(sweeper.blocks), 1))
        self.first_pass = kept(self._first_pass_on_span)
        self.sweep = kept(self._sweep_on_span)

    def _first_pass_on_span(self, index: int, span: Pair, source: Buffer) -> BlockCalls:
        return self._first_pass_on(index, self._selection.box(index, span), source)

    def _sweep_on_span(self, index: int, span: Pair, sweep: int, buffers: StageBuffers) -> BlockCalls:
        return self._sweep_on(index, self._selection.box(index, span), sweep, buffers, self._hooks)

    def only_measuring(self, index: int, box: Box, source: Buffer, spare: Buffer) -> BlockCalls:
        """The calls that measure a part of a block, with no hooks. They may write to the `spare` buffer."""
        if self._kernels.first_pass:
            return self._first_pass_on(index, box, source)
        return self._sweep_on(index, box, -1, StageBuffers((source, spare)), hooks=())

    def _first_pass_on(self, index: int, box: Box, source: Buffer) -> BlockCalls:
        sweeper, kernel = self._sweeper, self._kernels.first_pass
        assert kernel is not None
        summing, sums = sweeper.sums.bind(source, box)
        planes = sweeper.with_scratch(kernel, self._planes(index, source) | sums)
        results = self.measurements.first_pass.rows[index]
        return BlockCalls(summing, [kernel.bind(box, planes, sweeper.scalars.values, results)])

    def _sweep_on(
        self, index: int, box: Box, sweep: int, buffers: StageBuffers, hooks: Sequence[StageHook]
    ) -> BlockCalls:
        """`sweep` counts from the end: the last one is -1."""
        sweeper, kernel = self._sweeper, self._kernels.sweeps[sweep]
        source, target = buffers.path[sweep - 1], buffers.path[sweep]
        planes = self._planes(index, source) | self._other_states(source, target, buffers.blended)
        summing: list[Call] = []
        if not self._kernels.first_pass:
            summing, sums = sweeper.sums.bind(buffers.path[0], box)
            planes |= sums
        following: list[Call] = []
        for hook in hooks:
            calls, kept = hook.bind_block(box, kernel.program.planes)
            following += calls
            planes |= kept
        results = self.measurements.last_sweep.rows[index]
        updating = kernel.bind(box, sweeper.with_scratch(kernel, planes), sweeper.scalars.values, results)
        return BlockCalls(summing, [updating, *following])

    def _planes(self, index: int, source: Buffer) -> dict[Plane, PlaneData]:
        sweeper = self._sweeper
        return {**sweeper.tile.planes(source), **self._own_planes.get(index, {}), **sweeper.stored_velocities}

    def _other_states(self, source: Buffer, target: Buffer, blended: tuple[Buffer, ...]) -> dict[Plane, PlaneData]:
        """The planes of the new state, and of the earlier ones that are blended into it."""
        tile, equation = self._sweeper.tile, self._sweeper.equation
        # A slot that this stage does not blend has the weight 0, and may stand for any buffer.
        earlier = [*blended, *[source] * equation.most_blended]
        planes: dict[Plane, PlaneData] = {}
        for k in range(len(equation.balances)):
            planes[new_plane(k)] = tile.buffers[target].layer(k)
            planes |= {earlier_plane(k, slot): tile.buffers[buffer].layer(k) for slot, buffer in enumerate(earlier)}
        return planes
