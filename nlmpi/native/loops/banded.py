"""Products with banded matrices, which carry fields between a grid and a coarser one."""

from nlmpi.native.arrays import Indices, Reals2d
from nlmpi.native.lanes import (
    STRIP,
    load_column_spread,
    load_spread,
    load_strip,
    load_vector,
    multiply_add,
    prefetch,
    store,
    store_square,
    zero_square,
    zero_strip,
)
from nlmpi.native.target import LANES, MOST_LANES


def combine_rows(out: Reals2d, source: Reals2d, first: Indices, weights: Reals2d) -> int:
    """out[j] = sum over k of weights[j, k] * source[first[j] + k]"""
    for j in range(out.shape[0]):
        # The rows that the next result is the first to need.
        coming, end = first[j] + weights.shape[1], first[min(j + 1, out.shape[0] - 1)] + weights.shape[1]
        for i in range(0, out.shape[1], STRIP):
            for row in range(coming, end):
                for line in range(i, i + STRIP, MOST_LANES):
                    prefetch(source, row, line)
            total = zero_strip()
            for k in range(weights.shape[1]):
                total = multiply_add(load_spread(weights, j, k), load_strip(source, first[j] + k, i), total)
            store(out, j, i, total)
    return 0


def combine_columns(out: Reals2d, source: Reals2d, first: Indices, weights: Reals2d) -> int:
    """out[:, i] = sum over k of weights[k, i] * source[:, first[i // MOST_LANES] + k]"""
    for j in range(0, out.shape[0], LANES):
        for i in range(0, out.shape[1], LANES):
            total, start = zero_square(), first[i // MOST_LANES]
            for k in range(weights.shape[0]):
                total = multiply_add(load_vector(weights, k, i), load_column_spread(source, j, start + k), total)
            store_square(out, j, i, total)
    return 0
