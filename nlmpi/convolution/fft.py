"""`fft`: one distributed transform of the whole grid, whose cost does not depend on the kernel.

Tiles that are whole rows feed the transform directly. Other tiles are rearranged into rows first, and a
one-dimensional grid is folded into rows.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nlmpi.box import EMPTY, Array, Box, Pair, Patch, even_cuts
from nlmpi.convolution.method import CALL_NS, Convolver, FieldReader, Method, Problem, Workspace, stored
from nlmpi.convolution.slab_layout import SlabLayout
from nlmpi.convolution.slabs import SlabTransform
from nlmpi.convolution.weights import Weights
from nlmpi.native.library import Call
from nlmpi.parallel.exchange import Exchange
from nlmpi.parallel.network import Message
from nlmpi.parallel.overlaps import received_by, sent_by
from nlmpi.parallel.team import Team

BAND_ROWS, MOST_BAND_ROWS, BAND_CELLS = 16, 64, 1 << 14
# Nanoseconds for one transform and the passes around it, for each padded cell, by log2 of their number on a rank.
CELL_NS = {14: 2.9, 18: 3.5, 20: 4.3, 22: 5.0, 24: 5.6}
REARRANGING_NS = 2.5


@dataclass(frozen=True)
class Fft(Method):
    """The whole field is transformed by all ranks together, or by the first few `ranks`."""

    name = "fft"
    skips_empty_space = False
    ranks: int | None = None

    def blocks(self, problem: Problem) -> Iterator[Pair]:
        yield (problem.largest[0], _band_rows(problem)) if problem.dimensions == 2 else (4096, 1)

    def cost(self, problem: Problem, block: Pair) -> float:
        rows = _in_rows(problem, self.ranks)
        slabs, layout, transforms = rows.problem, rows.layout, 1 + len(problem.weights)
        # Half the work is in rows and half in columns, which may not go round all the ranks.
        cells = layout.lengths[1] * (layout.lengths[0] / layout.ranks / 2 + layout.share)
        cell_ns = float(np.interp(math.log2(cells), list(CELL_NS), list(CELL_NS.values())))
        cell_ns *= math.prod(1 + _awkwardness(length) for length in layout.lengths)
        calls = 6 * CALL_NS * (2 + slabs.largest[1] / BAND_ROWS)
        if slabs is not problem:
            return transforms * (cells * (cell_ns + REARRANGING_NS) + 2 * calls)
        # Every block transforms whole rows, and a tall band falls out of cache.
        repeats = problem.block_counts(block)[0] * problem.points(block) / math.prod(problem.largest)
        return transforms * (cells * cell_ns * (1 + repeats) / 2 * (1 + 0.1 * (block[1] > _band_rows(problem))) + calls)

    def memory(self, problem: Problem, block: Pair) -> int:
        restated = _in_rows(problem, self.ranks)
        slabs, layout, sums = restated.problem, restated.layout, len(problem.weights)
        rows = sums * (layout.lengths[1] + slabs.outputs.height) + slabs.inputs.height
        rows += (1 + sums) * slabs.largest[1] * (layout.ranks - 1)
        return 16 * layout.share * rows + 32 * (1 + sums) * math.prod(slabs.largest) * (slabs is not problem)

    def reads(self, problem: Problem, rank: int) -> Box:
        return problem.owned[rank]

    def messages(self, problem: Problem, rank: int) -> list[Message]:
        rows = _in_rows(problem, self.ranks)
        return rows.layout.messages(rank) + rows.rearranging(sent_by, rank)

    def talking(self, problem: Problem, rank: int) -> float:
        rows, network = _in_rows(problem, self.ranks), problem.network
        layout = rows.layout
        # A few ranks that work for all the others receive far more than they send at the same moment.
        waiting = network.cost(rank, rows.rearranging(received_by, rank)) * (layout.ranks < len(problem.owned))
        return super().talking(problem, rank) + waiting + layout.sharing_ns(rank)

    def build(self, problem: Problem, block: Pair, workspace: Workspace) -> Convolver:
        rows = _in_rows(problem, self.ranks)
        if rows.problem is problem:
            return SlabTransform(problem, block[1], workspace)
        return _Rearranged(problem, rows, workspace)


def in_slabs(box: Box, count: int) -> list[Box]:
    """The box, cut into even shares of whole rows."""
    return [box.with_span(1, *cut) for cut in pairwise(even_cuts(box.y0, box.y1, count))]


def _band_rows(problem: Problem) -> int:
    """Short rows go in taller bands, which take fewer calls and still stay in cache."""
    return min(max(BAND_CELLS // problem.inputs.width, BAND_ROWS), MOST_BAND_ROWS)


def _awkwardness(length: int) -> float:
    """The extra cost of a length with large prime factors, which a periodic axis may force."""
    for prime in 2, 3, 5, 7:
        while length % prime == 0:
            length //= prime
    return min(math.log2(length) / 6, 1.5)


@dataclass(frozen=True)
class _FoldedWeights(Weights):
    """The weights of a `line`, from the offset `first` on, cut into rows as wide as the box."""

    box: Box
    line: Weights
    first: int

    def window(self, part: Box) -> Array:
        fold = self.box.width
        values = Patch.zeros(Box(self.first + part.y0 * fold, self.first + part.y1 * fold, 0, 1))
        if (used := values.box.overlap(self.line.box)).size:
            values[used] = self.line.window(used)
        return values.array.reshape(-1, fold)[:, part.x0 : part.x1]


class _Rows:
    """The problem restated on whole rows, with the boxes of the original grid that each rank then holds."""

    def __init__(self, problem: Problem, ranks: int | None) -> None:
        inputs, outputs = problem.inputs, problem.outputs
        self.original = self.problem = problem
        self.ranks, self.fold = ranks or len(problem.owned), 0
        if problem.dimensions == 1:
            self._fold(problem)
        elif self.ranks < len(problem.owned) or any(box.span(0) != inputs.span(0) for box in problem.owned if box.size):
            self.inputs, self.outputs = self._slabs(inputs), self._slabs(outputs)
            self.problem = replace(problem, owned=self.inputs, wanted=self.outputs, margin=(0, 0))
        self.layout = SlabLayout(self.problem)

    def _slabs(self, box: Box) -> list[Box]:
        """For each rank, though some take no part."""
        return in_slabs(box, self.ranks) + [EMPTY] * (len(self.original.owned) - self.ranks)

    def rearranging(self, listed: Callable[..., list[Message]], rank: int) -> list[Message]:
        """The messages on the way to the rows and back, as `sent_by` or `received_by` lists them."""
        tiles = self.original
        if self.problem is tiles:
            return []
        there = listed(rank, tiles.owned, self.inputs, tiles.periods, 8)
        return there + listed(rank, self.outputs, tiles.wanted, (0, 0), 8 * len(tiles.weights))

    def _fold(self, problem: Problem) -> None:
        """Row r holds cells rL to (r + 2)L of the line, so that a sum in two dimensions is the sum along it."""
        outputs, offsets = problem.outputs, problem.offsets
        self.fold = fold = max(8, 1 << (outputs.width + offsets.width).bit_length() // 2)
        rows, kernel_rows = -(-outputs.width // fold), -(-offsets.width // fold)
        owned, wanted = self._slabs(Box(0, 2 * fold, 0, rows + kernel_rows - 1)), self._slabs(Box(0, fold, 0, rows))

        def on_line(box: Box, start: int) -> Box:
            return Box(start + box.y0 * fold, start + (box.y1 - 1) * fold + box.width, 0, 1) if box.size else EMPTY

        self.inputs = [on_line(box, outputs.x0 + offsets.x0) for box in owned]
        self.outputs = [on_line(box, outputs.x0) for box in wanted]
        weights = [_FoldedWeights(Box(0, fold, 0, kernel_rows), line, offsets.x0) for line in problem.weights]
        self.problem = Problem(2, (0, 0), owned, wanted, weights, problem.network)

    def as_rows(self, patch: Patch, box: Box) -> Patch:
        """A view of a line as its overlapping rows. In two dimensions, the patch itself."""
        if not self.fold:
            return patch
        *layers, _, _ = patch.array.shape
        strides = *patch.array.strides[:-2], 8 * self.fold, 8
        return Patch(np.lib.stride_tricks.as_strided(patch.array, (*layers, *box.shape), strides), box)


# The planner asks for the cost of each of many blocks, and on many ranks the rows take long to list.
_in_rows = functools.lru_cache(16)(_Rows)


class SumsFromSlabs(Convolver):
    """Sends the field to the ranks that hold its rows. Their `calls` transform it, and bring the sums to the tiles."""

    def __init__(self, problem: Problem, team: Team, inputs: list[Box]) -> None:
        """`inputs` has the part of the field that each rank takes."""
        self.problem, self.team, self.inputs = problem, team, inputs
        self.field = Patch.zeros(inputs[team.rank])
        self.sums = Patch.zeros(problem.wanted[team.rank], len(problem.weights))
        self.calls: list[Call] = []

    def prepare(self, source: FieldReader) -> list[Call]:
        problem = self.problem
        calls, field = source(problem.owned[self.team.rank])
        calls.append(Exchange(self.team, problem.owned, self.inputs, problem.periods, field, self.field))
        return calls + self.calls

    def bind(self, source: FieldReader, points: Box) -> tuple[list[Call], list[Patch]]:
        return [], [self.sums.layer(index) for index in range(len(self.problem.weights))]


class _Rearranged(SumsFromSlabs):
    """With one transform of the whole grid."""

    def __init__(self, problem: Problem, rows: _Rows, workspace: Workspace) -> None:
        super().__init__(problem, workspace.team, rows.inputs)
        rank = self.team.rank
        slab_sums = Patch.zeros(rows.outputs[rank], len(problem.weights))
        field, wanted = rows.as_rows(self.field, rows.problem.owned[rank]), rows.problem.wanted[rank]
        transform = SlabTransform(rows.problem, BAND_ROWS, workspace)
        band = rows.problem.outputs.width, BAND_ROWS
        self.calls = stored(
            workspace, transform, lambda box: ([], field), wanted, band, rows.as_rows(slab_sums, wanted)
        )
        self.calls.append(Exchange(self.team, rows.outputs, problem.wanted, (0, 0), slab_sums, self.sums))
