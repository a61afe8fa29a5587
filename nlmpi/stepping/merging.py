"""After a sweep has moved each cut cell on its own, the cells of a group take their mean."""

import functools
from collections.abc import Sequence

import numpy as np

from nlmpi.box import Box, Pair
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.schemes.update import Result
from nlmpi.tile.tile import Tile


class Merging:
    """Of some groups, those that have a cell in this tile. `filled` says which blocks the last call put mass into."""

    def __init__(self, tile: Tile, blocks: list[Box], groups: Sequence[list[Pair]]) -> None:
        """Collective."""
        self.tile, self.filled = tile, np.zeros(len(blocks), np.int64)
        sizes = np.array([len(group) for group in groups], np.int64)
        i, j = np.array([cell for one in groups for cell in one], np.int64).reshape(-1, 2).T
        group = np.repeat(np.arange(len(groups)), sizes)
        block = np.full(i.size, -1)
        for index, box in enumerate(blocks):
            block[(box.x0 <= i) & (i < box.x1) & (box.y0 <= j) & (j < box.y1)] = index
        is_mine = np.isin(np.arange(len(groups)), group[block >= 0])
        corner = tile.flags.box
        self._members = np.ascontiguousarray(np.stack([j - corner.y0, i - corner.x0, block], axis=1)[is_mine[group]])
        self._ends = sizes[is_mine].cumsum()
        # If so, the halo must be filled first.
        self.spans_tiles = any(tile.team.gather(bool((self._members[:, 2] < 0).any())))
        self._loop = tile.workspace.loop("merging.merge")
        self.call = functools.cache(self._bind)

    def _bind(self, buffer: int, results: Reductions | None) -> Call:
        """The kernels leave cut cells out of their peaks and depths, so the call adds them to the `results`."""
        state, labels = self.tile.buffers[buffer].array, results.labels if results else []
        wanted = [[Result(kind, k) for kind in ("peak", "depth", "depth in fluid")] for k in [*range(len(state)), None]]
        columns = np.array([[labels.index(one) if one in labels else -1 for one in row] for row in wanted], np.int64)
        rows = results.rows if results else np.zeros((1, 1))
        return self._loop.bind(
            state, len(self.tile.case.own_names), self._members, self._ends, rows, columns, self.filled
        )
