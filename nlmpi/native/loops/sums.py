"""Direct sums: out[j, i] = sum of w[q, p] * source[j + q, i + p].

In two dimensions a square of results stays in registers while a window of rows slides past it, so that
each tap costs one load for LANES multiply-adds. Mirrored taps share their multiplication.
"""

from typing import Any

from nlmpi.native.lanes import (
    STRIP,
    IndexTable,
    Plane,
    Reals,
    helper,
    load_square,
    load_strip,
    load_vector,
    multiply_add,
    slide,
    slide_back,
    store,
    store_square,
    transposed,
    zero_square,
    zero_strip,
)
from nlmpi.native.target import LANES


@helper
def _add_filter(start: Any, source: Plane, j: int, i: int, taps: Reals, filters: IndexTable, index: int) -> Any:
    """Add a filter along y. Its row of `filters` holds: column, row, first tap, number of taps, parity."""
    column, row = i + filters[index, 0], j + filters[index, 1]
    first, count, parity = filters[index, 2], filters[index, 3], filters[index, 4]
    total, low = start, load_square(source, row, column)
    if parity == 0:
        for k in range(count):
            total = multiply_add(taps[first + k], low, total)
            low = slide(low, load_vector(source, row + k + LANES, column))
    else:
        high = load_square(source, row + count - 1, column)
        if parity > 0:
            for k in range(count >> 1):
                total = multiply_add(taps[first + k], low + high, total)
                low = slide(low, load_vector(source, row + k + LANES, column))
                high = slide_back(high, load_vector(source, row + count - 2 - k, column))
        else:
            for k in range(count >> 1):
                total = multiply_add(taps[first + k], low - high, total)
                low = slide(low, load_vector(source, row + k + LANES, column))
                high = slide_back(high, load_vector(source, row + count - 2 - k, column))
        if count & 1:
            total = multiply_add(taps[first + (count >> 1)], low, total)
    return total


def by_columns(out: Plane, source: Plane, taps: Reals, filters: IndexTable) -> int:
    """Any weights: one filter for each of their columns."""
    for j in range(0, out.shape[0], LANES):
        for i in range(0, out.shape[1], LANES):
            total = zero_square()
            for index in range(filters.shape[0]):
                total = _add_filter(total, source, j, i, taps, filters, index)
            store_square(out, j, i, total)
    return 0


def separable(out: Plane, source: Plane, taps: Reals, filters: IndexTable, turned: Plane) -> int:
    """A sum of products of a filter along y and one along x. The second runs on a transposed strip."""
    for j in range(0, out.shape[0], LANES):
        for index in range(0, filters.shape[0], 2):
            for i in range(0, source.shape[1], LANES):
                store_square(turned, i, 0, transposed(_add_filter(zero_square(), source, j, i, taps, filters, index)))
            for i in range(0, out.shape[1], LANES):
                total = transposed(_add_filter(zero_square(), turned, i, 0, taps, filters, index + 1))
                store_square(out, j, i, total + load_square(out, j, i) if index else total)
    return 0


def along_row(out: Plane, source: Plane, taps: Reals, filters: IndexTable) -> int:
    """One dimension."""
    for i in range(0, out.shape[1], STRIP):
        total = zero_strip()
        for index in range(filters.shape[0]):
            start, first = i + filters[index, 1], filters[index, 2]
            for k in range(filters[index, 3]):
                total = multiply_add(taps[first + k], load_strip(source, 0, start + k), total)
        store(out, 0, i, total)
    return 0
