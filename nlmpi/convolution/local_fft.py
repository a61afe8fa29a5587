"""`local-fft`: overlap-save on the halo, in blocks that stay in cache, with no global communication.

The left and right halves of a block travel as the real and imaginary parts of one complex array:
real weights do not mix them, and FFTW is much quicker per number on complex data.
"""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nlmpi.box import Box, Pair, Patch
from nlmpi.convolution.columns import ColumnPass, column_length
from nlmpi.convolution.fftw import as_reals, fast_lengths
from nlmpi.convolution.method import Convolver, FieldReader, Method, Problem, Workspace
from nlmpi.native.library import Call
from nlmpi.native.target import MOST_LANES

ODD_FACTORS = 1, 3, 5
# Nanoseconds for one transform and the passes around it, for each complex entry, by log2 of their number.
ENTRY_NS = {10: 3.8, 12: 3.8, 13: 3.8, 14: 4.0, 15: 4.2, 16: 4.7, 18: 7.5, 22: 10.0}
# In one dimension there is no pass along y, and a row slows down as soon as it leaves the first-level cache.
ROW_ENTRY_NS = {10: 2.0, 11: 2.1, 12: 2.9, 14: 3.3, 16: 4.2, 18: 7.0, 22: 10.0}
ODD_FACTOR_PENALTY = 1.15
# Loading FFTW and its plans takes some tenths of a second. This spreads them over the stages of a small grid's run.
SET_UP_NS = 3000


@dataclass(frozen=True)
class LocalFft(Method):
    """Each rank transforms its own blocks, each with a rim as wide as the kernel."""

    name = "local-fft"

    def blocks(self, problem: Problem) -> Iterator[Pair]:
        spans = problem.offsets.width - 1, problem.offsets.height - 1
        heights = [length - spans[1] for length in _lengths(spans[1], problem.largest[1])]
        for length in _lengths(spans[0], problem.largest[0]):
            for height in heights if problem.dimensions == 2 else [1]:
                # Blocks that start on whole vectors are much quicker to write.
                cells = (2 * (length - spans[0]) - problem.margin[0]) // MOST_LANES * MOST_LANES
                yield cells + problem.margin[0], height

    def cost(self, problem: Problem, block: Pair) -> float:
        rows, columns = _shape(problem, block)
        table = ENTRY_NS if problem.dimensions == 2 else ROW_ENTRY_NS
        entry_ns = float(np.interp(math.log2(rows * columns), list(table), list(table.values())))
        penalty = ODD_FACTOR_PENALTY if columns & (columns - 1) else 1
        transform_ns = rows * columns * entry_ns * penalty + 3 * problem.call_ns
        return math.prod(problem.block_counts(block)) * (1 + len(problem.weights)) * transform_ns + SET_UP_NS

    def memory(self, problem: Problem, block: Pair) -> int:
        return 16 * math.prod(_shape(problem, block)) * (2 + 3 * len(problem.weights))

    def build(self, problem: Problem, block: Pair, workspace: Workspace) -> Convolver:
        return _OverlapSave(problem, block, workspace)


def _lengths(span: int, points: int) -> list[int]:
    """Transform lengths worth trying for a kernel of span + 1 taps."""
    lengths = {n for doubling in range(8) for n in fast_lengths((span + 8) << doubling, ODD_FACTORS)}
    return sorted(length for length in lengths if length <= fast_lengths(span + points + 8, ODD_FACTORS)[-1])


def _shape(problem: Problem, block: Pair) -> Pair:
    """The rows and complex columns of one block's transform."""
    columns = fast_lengths(-(-block[0] // 2) + problem.offsets.width - 1, ODD_FACTORS)[0]
    return column_length(block[1] + problem.offsets.height - 1), columns


class _OverlapSave(Convolver):
    """Convolves a block and its rim cyclically, and keeps the points that the wrapping does not reach."""

    def __init__(self, problem: Problem, block: Pair, workspace: Workspace) -> None:
        self.offsets, self.workspace, self.count = problem.offsets, workspace, len(problem.weights)
        self.pack, self.unpack = workspace.loop("pairs.pack"), workspace.loop("pairs.unpack")
        (length, width), height = _shape(problem, block), block[1] + self.offsets.height - 1
        self.cells = workspace.complex_scratch("cells", (height, width))
        self.waves = workspace.complex_scratch("waves", (height, width))
        self.sums = workspace.complex_scratch("sums", (self.count, block[1], width))
        if problem.dimensions == 1 and self.count == 1:
            # The product can be taken in place, which keeps more of a row in the first-level cache.
            self.sums = self.waves[None]
        self.forward = workspace.planner.share(self.cells, self.waves, forward=True)
        self.backward = [workspace.planner.share(rows, self.cells[: block[1]], forward=False) for rows in self.sums]
        self.columns = ColumnPass(workspace, length, width, self.count, is_one_row=problem.dimensions == 1)
        with workspace.team.together():
            for index, weights in enumerate(problem.weights):
                placed = Patch.zeros(self.offsets)
                for band in weights.box.bands():
                    placed[band] = weights.window(band) / width
                self.columns.set_kernel(index, np.fft.fft(placed.array, width))
        # Fields with equal kernels share one copy of them, and so the cache.
        content = hashlib.sha256(self.columns.kernels.data).digest(), self.columns.kernels.shape
        self.columns.kernels = workspace.kernel_spectra.setdefault(content, self.columns.kernels)

    def bind(self, source: FieldReader, points: Box) -> tuple[list[Call], list[Patch]]:
        cells, span = points.reach(self.offsets), self.offsets.width - 1
        # The right half starts on a whole vector if there is room for that.
        room = self.cells.shape[1] - span
        half = min(room // MOST_LANES * MOST_LANES, points.width)
        half = half if points.width - half <= room else room
        calls, field = source(cells)
        left, right = field[cells._replace(x1=cells.x0 + half + span)], field[cells._replace(x0=cells.x0 + half)]
        entering = np.arange(self.columns.length)
        entering[cells.height :] = -1
        calls += [self.pack.bind(as_reals(self.cells), left, right), self.forward]
        calls.append(self.columns.bind(self.sums[:, : points.height], self.waves, entering))
        results = [self.workspace.scratch((self, index), points) for index in range(self.count)]
        for result, backward in zip(results, self.backward):
            calls += [backward, self.unpack.bind(result.array, as_reals(self.cells), half)]
        return calls, results
