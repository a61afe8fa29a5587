"""Two real blocks as one complex block, whose entries are pairs of doubles."""

from nlmpi.native.arrays import Reals2d, Reals3d
from nlmpi.native.lanes import (
    imaginary_parts,
    interleaved,
    keep_first,
    load_two_vectors,
    load_vector,
    prefetch,
    real_parts,
    store,
    times,
    zero_vector,
)
from nlmpi.native.target import LANES

ROWS_AHEAD = 4


def pack(pair: Reals2d, real: Reals2d, imaginary: Reals2d) -> int:
    """What the blocks do not cover is filled with zeros."""
    for j in range(pair.shape[0]):
        real_count = real.shape[1] if j < real.shape[0] else 0
        imaginary_count = imaginary.shape[1] if j < imaginary.shape[0] else 0
        coming = j + ROWS_AHEAD if pair.shape[0] > 1 else j
        for i in range(0, pair.shape[1] >> 1, LANES):
            prefetch(real, coming, i)
            prefetch(imaginary, coming, i)
            a = keep_first(load_vector(real, j, i), real_count - i) if i < real_count else zero_vector()
            b = keep_first(load_vector(imaginary, j, i), imaginary_count - i) if i < imaginary_count else zero_vector()
            store(pair, j, 2 * i, interleaved(a, b))
    return 0


def unpack(out: Reals2d, pair: Reals2d, half: int) -> int:
    """The real parts go to the first `half` columns, and the imaginary parts to the rest."""
    for j in range(out.shape[0]):
        for i in range(0, half, LANES):
            store(out, j, i, real_parts(load_two_vectors(pair, j, 2 * i)))
        for i in range(0, out.shape[1] - half, LANES):
            store(out, j, half + i, imaginary_parts(load_two_vectors(pair, j, 2 * i)))
    return 0


def multiply(out: Reals3d, source: Reals2d, kernels: Reals2d) -> int:
    """The first row of each layer of `out` becomes that of the source, times a spectrum.

    `kernels` has a row for each vector of entries and each layer: the real parts, and then the imaginary ones.
    """
    kernel = 0
    for i in range(0, source.shape[1], 2 * LANES):
        pairs = load_two_vectors(source, 0, i)
        a, b = real_parts(pairs), imaginary_parts(pairs)
        for layer in range(out.shape[0]):
            c, d = load_vector(kernels, kernel, 0), load_vector(kernels, kernel, LANES)
            store(out[layer], 0, i, interleaved(times(a, c) - times(b, d), times(a, d) + times(b, c)))
            kernel += 1
    return 0
