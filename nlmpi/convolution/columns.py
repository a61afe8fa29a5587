"""The pass along y that both Fourier methods share: tables for `native/loops/columns.py`.

FFTW transforms the rows. Along the columns it would need two transpositions and a separate product for each
sum, and that traffic, not arithmetic, is what limits a large transform.
"""

import functools
import itertools
import math

import numpy as np

from nlmpi.box import Array, allocate
from nlmpi.convolution.fftw import as_reals
from nlmpi.convolution.method import Workspace
from nlmpi.native.library import Call
from nlmpi.native.target import LANES

RADICES = 5, 3, 8, 4, 2
# A part of a panel with this many rows stays in the first-level cache.
RESIDENT_ROWS = 1024 // LANES
CACHED_BYTES = 4 << 20


def radices(length: int) -> list[int] | None:
    """The radix of each pass of a transform, or None if its length has a prime factor above 5."""
    found = []
    for radix in RADICES:
        # A last factor of 16 is quicker as 4*4 than as 8*2. But the innermost pass should have radix 8, to share
        # the product with the kernel: so 128 is 4*4*8, and 16 is 2*8.
        while length % radix == 0 and not (radix == 8 and length == 16 and 8 in found):
            found.append(radix)
            length //= radix
    return sorted(found, key=lambda radix: radix == 8) if length == 1 else None


@functools.cache
def column_length(least: int) -> int:
    """The quickest length that is long enough."""
    lengths = (length for length in range(least, 2 * least + 1) if radices(length) is not None)
    return min(itertools.islice(lengths, 8), key=lambda length: length * (4 + len(radices(length) or ())))


class ColumnPass:
    """Transforms columns, multiplies them by each sum's kernel, and transforms them back, a panel at a time."""

    def __init__(self, workspace: Workspace, length: int, columns: int, sums: int, is_one_row: bool = False) -> None:
        """For cyclic convolutions of this length on `columns` complex columns, a multiple of MOST_LANES."""
        self.length, self.radices = length, radices(length) or []
        # A single row needs only the product with the kernel.
        self.is_one_row = is_one_row
        self.loop = workspace.loop("pairs.multiply" if is_one_row else "columns.convolve")
        self.panels = [workspace.packed(role, length, 2 * LANES) for role in range(2)]
        self.kernels = allocate((1, columns // LANES * sums * length * 2 * LANES)).reshape(
            columns // LANES, sums, length, 2 * LANES
        )
        steps = [length // math.prod(self.radices[: level + 1]) for level in range(len(self.radices))]
        angles = [np.outer(np.arange(step), np.arange(8)) / (radix * step) for radix, step in zip(self.radices, steps)]
        self.twiddles = as_reals(np.exp(-2j * np.pi * np.concatenate([*angles, np.zeros((1, 8))])))
        self.levels = [(radix, step, sum(steps[:k])) for k, (radix, step) in enumerate(zip(self.radices, steps))]
        # The product with the kernel shares the innermost pass if that has radix 8, and else has one of its own.
        self.levels[len(steps) - (length % 8 == 0) :] = [(8 if length % 8 == 0 else 1, 0, 0)]
        self.schedule = np.array(self._schedule(0, 0, length), np.int64)

    def _schedule(self, level: int, first: int, stop: int) -> list[tuple[int, ...]]:
        """The forward passes, depth first."""
        if stop - first <= RESIDENT_ROWS:
            return [(first, stop, *remaining) for remaining in self.levels[level:]]
        step = self.levels[level][1]
        parts = (self._schedule(level + 1, start, start + step) for start in range(first, stop, step))
        return [(first, stop, *self.levels[level]), *itertools.chain(*parts)]

    def set_kernel(self, index: int, rows: Array) -> None:
        """`rows` are the weights, transformed along x. The sums then come out with no further scaling along y."""
        # The forward passes leave the wave numbers with their digits reversed.
        order = np.arange(self.length).reshape(self.radices[::-1]).T.ravel()
        for panel, kernels in enumerate(self.kernels):
            spectrum = (
                np.fft.fft(rows[:, panel * LANES : (panel + 1) * LANES], self.length, axis=0)[order] / self.length
            )
            kernels[index, :, :LANES], kernels[index, :, LANES:] = spectrum.real, -spectrum.imag

    def bind(self, out: Array, source: Array, rows: Array) -> Call:
        """out[sum, j] = sum over q of weights[q] * source[rows[(j + q) % length]]"""
        kernels, past_cache = self.kernels.reshape(-1, 2 * LANES), int(out.nbytes > CACHED_BYTES)
        if self.is_one_row:
            return self.loop.bind(as_reals(out), as_reals(source), kernels)
        tables = rows, kernels, self.schedule, self.twiddles
        return self.loop.bind(as_reals(out), as_reals(source), *tables, *self.panels, past_cache)
