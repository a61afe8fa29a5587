"""Direct sums: out[j, i] = sum of w[q, p] * source[j + q, i + p].

A loop whose name ends in `single` takes a source and taps that are pairs of floats; see `native/precision.py`. Its
right floats go to the columns of `out` from `half` on, and all are multiplied by `units[0, 0]` and by `taps[0, 0]`.
"""

from typing import Any

from nlmpi.native.arrays import IndexTable, Reals2d
from nlmpi.native.lanes import (
    Stack,
    address_of,
    left_floats,
    load_spread,
    load_transposed_stack,
    prefetch,
    right_floats,
    store_square,
    store_stack,
    times,
    transposed,
    zero_stack,
)
from nlmpi.native.sliding import sliding
from nlmpi.native.tap_pairs import by_pairs
from nlmpi.native.target import HAS_AVX512, LANES, MOST_LANES


def _put(out: Reals2d, j: int, i: int, total: Stack, adding: bool) -> None:
    """Store a transposed stack, or add it to what is there."""
    store_square(out, j, i, total + load_transposed_stack(out, j, i) if adding else total)


def _loops(single: bool) -> tuple[Any, Any]:
    """The loops in one precision."""
    adder = sliding if HAS_AVX512 else by_pairs
    plain, even, odd = (adder(parity, single) for parity in (0, 1, -1))

    def add_filter(
        start: Stack, source: Reals2d, j: int, i: int, taps: Reals2d, filters: IndexTable, index: int
    ) -> Stack:
        """Add a filter along y. Its row of `filters` holds: column, row, first tap, number of taps, parity."""
        column, row = i + filters[index, 0], j + filters[index, 1]
        first, count, parity = filters[index, 2], filters[index, 3], filters[index, 4]
        if parity == 0:
            return plain(start, source, row, row, column, taps, first, count)
        if parity < 0:
            return odd(start, source, row, row + count - 1, column, taps, first, count >> 1)
        # A middle tap is its own mirror image, and comes halved.
        return even(start, source, row, row + count - 1, column, taps, first, (count + 1) >> 1)

    def scaled(floats: Stack, taps: Reals2d, units: Reals2d) -> Stack:
        return times(load_spread(taps, 0, 0), times(load_spread(units, 0, 0), floats))

    def by_columns(out: Reals2d, source: Reals2d, taps: Reals2d, units: Reals2d, half: int, filters: IndexTable) -> int:
        """Any weights: one filter for each of their columns."""
        for j in range(0, out.shape[0], MOST_LANES):
            for i in range(0, half, LANES):
                total = zero_stack()
                for index in range(filters.shape[0]):
                    total = add_filter(total, source, j, i, taps, filters, index)
                if single:
                    store_stack(out, j, i, scaled(left_floats(total), taps, units))
                    store_stack(out, j, half + i, scaled(right_floats(total), taps, units))
                else:
                    store_stack(out, j, i, total)
        return 0

    def separable(
        out: Reals2d, source: Reals2d, taps: Reals2d, units: Reals2d, half: int, filters: IndexTable, turned: Reals2d
    ) -> int:
        """A sum of products of a filter along y and one along x. The second runs on a transposed strip."""
        # All vectors but a row's first are read from whole cache lines.
        past_line = (address_of(source) >> 3) & (LANES - 1)
        for j in range(0, out.shape[0], MOST_LANES):
            for index in range(0, filters.shape[0], 2):
                coming = j + filters[index, 1] + filters[index, 3] + MOST_LANES
                for start in range(-past_line, source.shape[1], LANES):
                    i = max(start, 0)
                    if not single:
                        for row in range(MOST_LANES):
                            prefetch(source, coming + row, i)
                    total = add_filter(zero_stack(), source, j, i, taps, filters, index)
                    store_square(turned, i, 0, transposed(total))
                for i in range(0, half, MOST_LANES):
                    for row in range(0, MOST_LANES, LANES):
                        total = transposed(add_filter(zero_stack(), turned, i, row, taps, filters, index + 1))
                        if single:
                            _put(out, j + row, i, scaled(left_floats(total), taps, units), index > 0)
                            _put(out, j + row, half + i, scaled(right_floats(total), taps, units), index > 0)
                        else:
                            _put(out, j + row, i, total, index > 0)
        return 0

    return by_columns, separable


by_columns, separable = _loops(single=False)
by_columns_single, separable_single = _loops(single=True)
