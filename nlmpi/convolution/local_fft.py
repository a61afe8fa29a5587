"""`local-fft`: overlap-save on the halo, in blocks that stay in cache, with no global communication.

The left and right halves of a block travel as the real and imaginary parts of one complex array:
real weights do not mix them, and FFTW is much quicker per number on complex data.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nlmpi.box import Box, Pair, Patch, allocate
from nlmpi.convolution.fftw import as_reals, fast_lengths
from nlmpi.convolution.method import CALL_NS, Convolver, Method, Problem, Source, Workshop
from nlmpi.native.library import Call

ODD_FACTORS = 1, 3, 5
# Nanoseconds for one transform and the passes around it, for each complex entry, by log2 of their number.
ENTRY_NS = {10: 3.4, 12: 3.2, 13: 3.4, 14: 4.0, 15: 5.2, 16: 7.0, 18: 9.0, 22: 14.0}
ODD_FACTOR_PENALTY = 1.15


@dataclass(frozen=True)
class LocalFft(Method):
    name = "local-fft"

    def blocks(self, problem: Problem) -> Iterator[Pair]:
        spans = problem.offsets.width - 1, problem.offsets.height - 1
        heights = [length - spans[1] for length in _lengths(spans[1], problem.largest[1])]
        for length in _lengths(spans[0], problem.largest[0]):
            for height in heights if problem.dimensions == 2 else [1]:
                yield 2 * (length - spans[0]), height

    def cost(self, problem: Problem, block: Pair) -> float:
        shape = _shape(problem, block)
        entries = math.prod(shape)
        entry_ns = np.interp(math.log2(entries), list(ENTRY_NS), list(ENTRY_NS.values()))
        penalty = math.prod(ODD_FACTOR_PENALTY for length in shape if length & (length - 1))
        transform_ns = entries * float(entry_ns) * penalty + 3 * CALL_NS
        return math.prod(problem.block_counts(block)) * (1 + len(problem.weights)) * transform_ns

    def memory(self, problem: Problem, block: Pair) -> int:
        return 16 * math.prod(_shape(problem, block)) * (4 + 2 * len(problem.weights))

    def build(self, problem: Problem, block: Pair, workshop: Workshop) -> Convolver:
        return _OverlapSave(problem, _shape(problem, block), workshop)


def _lengths(span: int, points: int) -> list[int]:
    """Transform lengths worth trying for a kernel of span + 1 taps."""
    lengths = {n for doubling in range(8) for n in fast_lengths((span + 8) << doubling, ODD_FACTORS)[:3]}
    return sorted(length for length in lengths if length <= fast_lengths(span + points + 8, ODD_FACTORS)[-1])


def _shape(problem: Problem, block: Pair) -> Pair:
    rows = fast_lengths(block[1] + problem.offsets.height - 1, ODD_FACTORS)[0] if problem.dimensions == 2 else 1
    return rows, fast_lengths(-(-block[0] // 2) + problem.offsets.width - 1, ODD_FACTORS)[0]


class _OverlapSave(Convolver):
    def __init__(self, problem: Problem, shape: Pair, workshop: Workshop) -> None:
        self.offsets, self.workshop = problem.offsets, workshop
        self.pack, self.multiply, self.unpack = (workshop.loop(f"spectra.{n}") for n in ("pack", "multiply", "unpack"))
        self.cells, self.spectrum, self.sums = (workshop.complex_scratch(role, shape) for role in range(3))
        axes = (0, 1)[-problem.dimensions :]
        self.forward = workshop.planner.share(self.cells, self.spectrum, axes, forward=True)
        self.backward = workshop.planner.share(self.cells, self.sums, axes, forward=False)
        self.kernels = [allocate(shape, complex) for _ in problem.weights]
        for kernel, weights in zip(self.kernels, problem.weights):
            self.cells[...] = 0
            with workshop.team.together():
                for band in weights.box.bands():
                    Patch.on(self.cells, self.offsets)[band] = weights.window(band) / kernel.size
            self.forward()
            np.conjugate(self.spectrum, out=kernel)

    def bind(self, source: Source, points: Box) -> tuple[list[Call], list[Patch]]:
        calls, field = source(points.reach(self.offsets))
        half = -(-points.width // 2)
        left, right = points._replace(x1=points.x0 + half), points._replace(x0=points.x0 + half)
        halves = [field[part.reach(self.offsets)] for part in (left, right)]
        calls += [self.pack.bind(as_reals(self.cells), *halves), self.forward]
        results = [self.workshop.scratch((self, index), points) for index in range(len(self.kernels))]
        for kernel, result in zip(self.kernels, results):
            calls += [
                self.multiply.bind(as_reals(self.cells), as_reals(self.spectrum), as_reals(kernel)),
                self.backward,
                self.unpack.bind(result.array, as_reals(self.sums), half),
            ]
        return calls, results
