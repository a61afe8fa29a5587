"""Cell merging: small cut cells share one density with neighbours, so that a whole cell's time step is stable."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided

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
        sizes = np.array([len(members) for members in merged_cells], np.int64)
        i, j = np.array([cell for members in merged_cells for cell in members], np.int64).reshape(-1, 2).T
        owner = np.repeat(np.arange(len(merged_cells)), sizes)
        block, piece = np.full((2, i.size), -1)
        for index, box in enumerate(sweeper.blocks):
            is_inside = box.holds_each(i, j)
            block[is_inside] = index
            piece[is_inside] = (i[is_inside] - box.x0) // sweeper.occupancy.width
        keys = np.column_stack([sizes, _common_places(sizes, np.stack([block, piece], axis=1))])
        # Groups of one size follow each other, so that the processor can predict the loops over their members.
        order = np.lexsort((owner, *keys[owner][:, [0, 2, 1]].T))
        order = order[np.isin(owner[order], owner[block >= 0])]
        corner = tile.flags.box
        self._rows, self._columns, self._blocks = j[order] - corner.y0, i[order] - corner.x0, block[order]
        self._batches = _batch_table(owner[order], keys)
        self._totals = np.zeros(order.size)
        # The slices of each block that hold anything: all of them, or those that the last sweep wrote.
        self._all_spans = np.array(sweeper.occupancy.whole, np.int64).reshape(-1, 2)
        self._spans = self._all_spans.copy()
        self._spans_tiles = any(tile.team.gather(bool((self._blocks < 0).any())))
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
        _, height, width = state.shape
        row_length = state.strides[1] // state.itemsize
        flat = as_strided(state, (len(state), (height - 1) * row_length + width), state.strides[::2])
        tables = self._rows * row_length + self._columns, self._blocks, self._batches, spans
        return self._loop.bind(flat, own_densities, *tables, rows, columns, self._filled, self._totals)


def _common_places(sizes: Array, places: Array) -> Array:
    """The block and the slice that hold all of each group, or -1. `places` has those of each member."""
    common = places[sizes.cumsum() - sizes]
    common[np.repeat(np.arange(sizes.size), sizes)[(places != np.repeat(common, sizes, axis=0)).any(axis=1)]] = -1
    return np.asarray(common)


def _batch_table(owners: Array, keys: Array) -> Array:
    """The rows of `batches` for the loop, from each member's group, and each group's size, block and slice."""
    is_first = np.diff(keys[owners], axis=0, prepend=0).any(axis=1)
    is_first |= (np.diff(owners, prepend=-1) != 0) & (keys[owners, 1] < 0)
    edges = np.append(np.flatnonzero(is_first), owners.size)
    return np.column_stack([edges[:-1], edges[1:], keys[owners[is_first]]])
