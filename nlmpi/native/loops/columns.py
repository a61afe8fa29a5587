"""Convolution along y of rows that FFTW has already transformed along x.

A panel of LANES complex columns is transformed, multiplied by each kernel and transformed back while it
is in cache. The vectors run across the columns, so nothing is transposed. `convolution/columns.py` makes the tables.
"""

from typing import Any

from nlmpi.native.arrays import IndexTable, Indices, Reals2d, Reals3d
from nlmpi.native.butterflies import butterfly, fetcher, last_butterfly, product_butterfly
from nlmpi.native.lanes import (
    fence,
    imaginary_parts,
    interleaved,
    load_two_vectors,
    load_vector,
    prefetch,
    real_parts,
    store,
    stream,
    zero_vector,
)
from nlmpi.native.target import LANES
from nlmpi.native.translate import routine

ROWS_AHEAD = 24
LINE = 8


def _pass(radix: int, forward: bool) -> Any:
    combine, rows_fetched = butterfly(radix, forward), (radix + 2) // 3
    fetch = fetcher(rows_fetched)

    @routine
    def run(panel: Reals2d, entry: Indices, twiddles: Reals2d, kernels: Reals2d, fetched: int) -> int:
        """Meanwhile it asks memory for the kernel that comes next."""
        start, stop, step, table = entry[0], entry[1], entry[3], entry[4]
        while start < stop:
            for k in range(step):
                fetch(kernels, fetched)
                fetched += rows_fetched
                combine(panel, start + k, step, twiddles, table + k)
            start += radix * step
        return fetched

    return run


def _passes(forward: bool) -> Any:
    by_2, by_3, by_4, by_5, by_8 = (_pass(radix, forward) for radix in (2, 3, 4, 5, 8))

    def run(panel: Reals2d, entry: Indices, twiddles: Reals2d, kernels: Reals2d, fetched: int) -> int:
        if entry[2] == 8:
            return by_8(panel, entry, twiddles, kernels, fetched)
        if entry[2] == 5:
            return by_5(panel, entry, twiddles, kernels, fetched)
        if entry[2] == 4:
            return by_4(panel, entry, twiddles, kernels, fetched)
        if entry[2] == 3:
            return by_3(panel, entry, twiddles, kernels, fetched)
        return by_2(panel, entry, twiddles, kernels, fetched)

    return run


_forward, _backward = _passes(True), _passes(False)
_last_by_8, _product_by_8, _product = last_butterfly(8), product_butterfly(8), product_butterfly(1)


def convolve(
    out: Reals3d,
    source: Reals2d,
    rows: Indices,
    kernels: Reals2d,
    schedule: IndexTable,
    twiddles: Reals2d,
    waves: Reals2d,
    product: Reals2d,
    past_cache: int,
) -> int:
    """`rows` says which row of the source, or -1 for zeros, enters each place of the cyclic convolution.

    An entry of the schedule holds: first row, end, radix, step, first twiddle. Step 0 marks the innermost pass.
    """
    length, sums = rows.shape[0], out.shape[0]
    kernel = 0
    for i in range(0, source.shape[1], 2 * LANES):
        for j in range(length):
            row = rows[j]
            if row < 0:
                store(waves, j, 0, zero_vector())
                store(waves, j, LANES, zero_vector())
            else:
                for line in range(0, 2 * LANES, LINE):
                    prefetch(source, row + ROWS_AHEAD, i + line)
                pairs = load_two_vectors(source, row, i)
                store(waves, j, 0, real_parts(pairs))
                store(waves, j, LANES, imaginary_parts(pairs))
        fetched = kernel
        for position in range(schedule.shape[0]):
            entry = schedule[position]
            if entry[3]:
                fetched = _forward(waves, entry, twiddles, kernels, fetched)
            elif entry[2] == 8:
                for j in range(entry[0], entry[1], 8):
                    _last_by_8(waves, j)

        for index in range(sums):
            fetched = kernel + length
            for position in range(schedule.shape[0] - 1, -1, -1):
                entry = schedule[position]
                if entry[3]:
                    fetched = _backward(product, entry, twiddles, kernels, fetched)
                elif entry[2] == 8:
                    for j in range(entry[0], entry[1], 8):
                        _product_by_8(product, waves, j, kernels, kernel + j)
                else:
                    for j in range(entry[0], entry[1]):
                        _product(product, waves, j, kernels, kernel + j)
            kernel += length

            target, row = out[index], 0
            for j in range(out.shape[1]):
                pairs = interleaved(load_vector(product, row, 0), load_vector(product, row, LANES))
                if past_cache:
                    stream(target, j, i, pairs)
                else:
                    store(target, j, i, pairs)
                row = row + 1 if row + 1 < length else 0
    fence()
    return 0
