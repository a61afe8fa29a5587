"""Cell merging: small cut cells share one density with neighbours, so that a whole cell's time step is stable."""

import functools
from collections.abc import Sequence

import numpy as np

from nlmpi.box import Array, Pair
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.planning.buffers import Buffer, StageBuffers
from nlmpi.planning.combinations import FastPath
from nlmpi.schemes.update import Result
from nlmpi.stepping.hooks import RunningStage, StageHook
from nlmpi.stepping.occupancy import Selection
from nlmpi.stepping.sweeper import Sweeper


class CellMerging(StageHook):
    """After a sweep has moved each cut cell on its own, the cells of each merged cell take their mean."""

    supports = frozenset(FastPath)

    def __init__(self, sweeper: Sweeper, selection: Selection, merged_cells: Sequence[list[Pair]]) -> None:
        """Collective. Each of the `merged_cells` is a list of (i, j). This rank keeps those that touch its tile."""
        self._sweeper = sweeper
        self._selection = selection
        self._tile = tile = sweeper.tile
        # Row by row, as the densities lie in memory.
        merged_cells = sorted(merged_cells, key=lambda members: members[0][::-1])
        sizes = np.array([len(members) for members in merged_cells], np.int64)
        i, j = np.array([cell for members in merged_cells for cell in members], np.int64).reshape(-1, 2).T
        owner = np.repeat(np.arange(len(merged_cells)), sizes)
        block, piece = np.full((2, i.size), -1)
        for index, box in enumerate(sweeper.blocks):
            is_inside = (box.x0 <= i) & (i < box.x1) & (box.y0 <= j) & (j < box.y1)
            block[is_inside] = index
            piece[is_inside] = (i[is_inside] - box.x0) // sweeper.occupancy.width
        is_mine = np.isin(np.arange(len(merged_cells)), owner[block >= 0])
        corner, chosen = tile.flags.box, is_mine[owner]
        self._members = np.ascontiguousarray(np.stack([j - corner.y0, i - corner.x0, block], axis=1)[chosen])
        self._groups = _group_table(sizes[is_mine], np.stack([block, piece], axis=1)[chosen])
        # The slices of each block that hold anything: all of them, or those that the last sweep wrote.
        self._all_spans = np.array(sweeper.occupancy.whole, np.int64).reshape(-1, 2)
        self._spans = self._all_spans.copy()
        self._spans_tiles = any(tile.team.gather(bool((self._members[:, 2] < 0).any())))
        # Which blocks the last call has put mass into.
        self._filled = np.zeros(len(sweeper.blocks), np.int64)
        self._loop = tile.workspace.loop("merging.merge")
        self._call = functools.cache(functools.partial(self._bind, spans=self._spans))

    def after_sweep(self, stage: RunningStage, buffer: Buffer) -> None:
        self.merge(buffer, stage.measurements.last_sweep)

    def burst_after_sweep(self, buffers: StageBuffers, buffer: Buffer, results: Reductions) -> list[Call]:
        return [self._bind(buffer, results, self._all_spans)]

    def merge(self, buffer: Buffer, results: Reductions | None = None) -> None:
        """Collective: take the means. The kernels leave cut cells out of their extremes, so add them to `results`."""
        if self._spans_tiles:
            self._sweeper.near_halo(buffer).exchange()
        self._filled.fill(0)
        if self._selection is self._sweeper.occupancy and self._spans.size:
            self._spans[:] = self._sweeper.occupancy.spans[buffer]
        self._call(buffer, results)()
        self._selection.forget_blocks(buffer, self._filled.nonzero()[0].tolist())

    def _bind(self, buffer: Buffer, results: Reductions | None, spans: Array) -> Call:
        state = self._tile.buffers[buffer].array
        labels = results.labels if results else []
        wanted = [[Result(kind, k) for kind in ("peak", "depth", "depth in fluid")] for k in [*range(len(state)), None]]
        columns = np.array([[labels.index(one) if one in labels else -1 for one in row] for row in wanted], np.int64)
        rows = results.rows if results else np.zeros((1, 1))
        own_densities = len(self._tile.case.own_names)
        return self._loop.bind(state, own_densities, self._members, self._groups, spans, rows, columns, self._filled)


def _group_table(sizes: Array, places: Array) -> Array:
    """The rows of `groups` for the loop, from the groups' sizes and each member's block and slice."""
    ends = sizes.cumsum()
    starts = ends - sizes
    common = places[starts]
    common[np.repeat(np.arange(sizes.size), sizes)[(places != np.repeat(common, sizes, axis=0)).any(axis=1)]] = -1
    return np.column_stack([starts, ends, common])
