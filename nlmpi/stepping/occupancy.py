"""Which part of each block is in or next to any mass. The rest has no flux, and is passed over."""

import functools
from collections.abc import Iterable

import numpy as np

from nlmpi.box import Box, Pair, around
from nlmpi.native.library import Call
from nlmpi.planning.buffers import Buffer
from nlmpi.schemes.cells import FED
from nlmpi.tile.tile import Tile

# Blocks are trimmed from the left and the right, in slices of this many columns.
SLICE_CELLS = {1: 1024, 2: 32}
NOTHING = 0, 0

# A block's index, and the span of it that is in use.
Work = tuple[int, Pair]


def joined(span: Pair, other: Pair) -> Pair:
    """The least span that holds both."""
    if NOTHING in (span, other):
        return other if span == NOTHING else span
    return min(span[0], other[0]), max(span[1], other[1])


class Occupancy:
    """A span is a range of a block's slices. Outside the span recorded for it, a buffer holds zeros."""

    def __init__(self, tile: Tile, blocks: list[Box]) -> None:
        self.tile = tile
        self.blocks = blocks
        self.width = SLICE_CELLS[tile.grid.dimensions]
        self.spans: list[list[Pair]] = [[NOTHING] * len(blocks) for _ in tile.buffers]
        self.whole = [(0, -(-box.width // self.width)) for box in blocks]
        self.spans[tile.current] = self.whole.copy()
        self._fed = [self._fed_span(box) for box in blocks]
        self._near = self._find_near_blocks()
        self._loop = tile.workspace.loop("blocks.occupied_slices")
        self._known = np.zeros(2, np.int64)
        self._scan = functools.cache(self._bind_scan)

    def forget(self) -> None:
        """Assume that any cell of any buffer may hold something, as after steps that kept no record."""
        self.spans = [self.whole.copy() for _ in self.spans]

    def forget_buffer(self, buffer: Buffer) -> None:
        self.spans[buffer] = self.whole.copy()

    def forget_blocks(self, buffer: Buffer, indices: Iterable[int]) -> None:
        """Assume that these blocks of a buffer are full, since something other than a sweep has written to them."""
        for index in indices:
            self.spans[buffer][index] = self.whole[index]

    def _fed_span(self, box: Box) -> Pair:
        slices = np.flatnonzero((self.tile.flags[box] & FED).any(axis=0)) // self.width
        return (int(slices[0]), int(slices[-1]) + 1) if slices.size else NOTHING

    def _find_near_blocks(self) -> list[list[int] | None]:
        """For each block, those whose cells lie in or next to it; or None if cells of the halo do that may hold any."""
        tile = self.tile
        rim = around(tile.equation.reconstruction.spread, tile.grid.dimensions)
        walls = [boundary.is_closed for boundary in tile.case.boundaries] + [False, False]
        edges = zip(tile.box, tile.grid.box, tile.box.reach(rim), walls)
        known = Box(*(far if is_wall and edge == end else edge for edge, end, far, is_wall in edges))
        x0, x1, y0, y1 = np.reshape(self.blocks, (-1, 4)).T
        return [
            np.flatnonzero((x0 < box.x1) & (box.x0 < x1) & (y0 < box.y1) & (box.y0 < y1)).tolist()
            if known.contains(box)
            else None
            for box in (block.reach(rim) for block in self.blocks)
        ]

    def _bind_scan(self, index: int, buffer: Buffer) -> Call:
        dimensions, spread = self.tile.grid.dimensions, self.tile.equation.reconstruction.spread
        cells = self.tile.buffers[buffer][self.blocks[index].reach(around(spread, dimensions))]
        return self._loop.bind(cells, self._known, self.width, spread, spread * (dimensions - 1))

    def in_use(self, index: int, source: Buffer, blended: tuple[Buffer, ...]) -> Pair:
        """The span that a stage must update. The halo next to the block must be filled."""
        spans, near = self.spans[source], self._near[index]
        span = NOTHING
        if near is None or any(spans[other] != NOTHING for other in near):
            self._known[0], self._known[1] = spans[index]
            span = spans[index] = divmod(self._scan(index, source)(), 1 << 32)
        for other in self._fed[index], *(self.spans[buffer][index] for buffer in blended):
            span = span if other == span else joined(span, other)
        return span

    def will_write(self, index: int, target: Buffer, span: Pair) -> None:
        """Empty what an earlier step left outside the span."""
        first, end = self.spans[target][index]
        if (first, end) != span:
            for stale in (first, min(end, span[0])), (max(first, span[1]), end):
                if stale[0] < stale[1]:
                    self.tile.buffers[target][self.box(index, stale)] = 0
            self.spans[target][index] = span

    def box(self, index: int, span: Pair) -> Box:
        block = self.blocks[index]
        return block.overlap(block.with_span(0, block.x0 + span[0] * self.width, block.x0 + span[1] * self.width))


class FixedBoxes:
    """Stands in for an Occupancy where the same box of each block is always swept, and the rest is left as it is."""

    def __init__(self, boxes: dict[int, Box]) -> None:
        self.boxes = boxes

    def in_use(self, index: int, source: Buffer, blended: tuple[Buffer, ...]) -> Pair:
        return (0, 1) if index in self.boxes else NOTHING

    def will_write(self, index: int, target: Buffer, span: Pair) -> None: ...

    def forget_blocks(self, buffer: Buffer, indices: Iterable[int]) -> None: ...

    def box(self, index: int, span: Pair) -> Box:
        return self.boxes[index]


# Says which part of each block a stage updates.
Selection = Occupancy | FixedBoxes
