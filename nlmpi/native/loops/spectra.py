"""The passes between Fourier transforms. Complex arrays arrive as pairs of doubles."""

from nlmpi.native.lanes import (
    Plane,
    complex_product,
    imaginary_parts,
    interleaved,
    keep_first,
    load_complex,
    load_two_vectors,
    load_vector,
    prefetch,
    real_parts,
    store,
    zero_vector,
)
from nlmpi.native.target import LANES

AHEAD = 12


def multiply(out: Plane, a: Plane, b: Plane) -> int:
    for j in range(out.shape[0]):
        for i in range(0, out.shape[1], LANES):
            store(out, j, i, complex_product(load_vector(a, j, i), load_vector(b, j, i)))
    return 0


def gather_band(band: Plane, columns: Plane) -> int:
    """band[j, k] = columns[k, j], where the band is in cache and the columns are not."""
    for k in range(columns.shape[0]):
        for j in range(0, columns.shape[1] + 6, 8):
            prefetch(columns, k + AHEAD, j)
        for j in range(band.shape[0]):
            store(band, j, 2 * k, load_complex(columns, k, 2 * j))
    return 0


def scatter_band(columns: Plane, band: Plane) -> int:
    """The inverse of `gather_band`."""
    for k in range(columns.shape[0]):
        for j in range(0, columns.shape[1], 8):
            prefetch(columns, k + AHEAD, j)
        for j in range(band.shape[0]):
            store(columns, k, 2 * j, load_complex(band, j, 2 * k))
    return 0


def pack(pair: Plane, real: Plane, imaginary: Plane) -> int:
    """Two real blocks as one complex one, padded with zeros."""
    for j in range(pair.shape[0]):
        real_count = real.shape[1] if j < real.shape[0] else 0
        imaginary_count = imaginary.shape[1] if j < imaginary.shape[0] else 0
        for i in range(0, pair.shape[1] >> 1, LANES):
            a = keep_first(load_vector(real, j, i), real_count - i) if i < real_count else zero_vector()
            b = keep_first(load_vector(imaginary, j, i), imaginary_count - i) if i < imaginary_count else zero_vector()
            store(pair, j, 2 * i, interleaved(a, b))
    return 0


def unpack(out: Plane, pair: Plane, half: int) -> int:
    """The real parts go to the first `half` columns, and the imaginary parts to the rest."""
    for j in range(out.shape[0]):
        for i in range(0, half, LANES):
            store(out, j, i, real_parts(load_two_vectors(pair, j, 2 * i)))
        for i in range(0, out.shape[1] - half, LANES):
            store(out, j, half + i, imaginary_parts(load_two_vectors(pair, j, 2 * i)))
    return 0
