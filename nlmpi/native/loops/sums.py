"""Direct sums: out[j, i] = sum of w[q, p] * source[j + q, i + p].

A loop whose name ends in `single` takes a source and taps that are pairs of floats; see `native/precision.py`. Its
right floats go to the columns of `out` from `half` on, and all are multiplied by `units[0, 0]` and by `taps[0, 0]`.
"""

from typing import Any

from nlmpi.native.arrays import IndexTable, Reals2d
from nlmpi.native.lanes import (
    Square,
    address_of,
    left_floats,
    load_spread,
    load_square,
    prefetch,
    right_floats,
    store_square,
    times,
    transposed,
    zero_square,
)
from nlmpi.native.sliding import sliding
from nlmpi.native.target import LANES


def _loops(single: bool) -> tuple[Any, Any]:
    """The loops in one precision."""
    plain, even, odd = (sliding(parity, single) for parity in (0, 1, -1))

    def add_filter(
        start: Square, source: Reals2d, j: int, i: int, taps: Reals2d, filters: IndexTable, index: int
    ) -> Square:
        """Add a filter along y. Its row of `filters` holds: column, row, first tap, number of taps, parity."""
        column, row = i + filters[index, 0], j + filters[index, 1]
        first, count, parity = filters[index, 2], filters[index, 3], filters[index, 4]
        if parity == 0:
            return plain(start, source, row, row, column, taps, first, count)
        if parity < 0:
            return odd(start, source, row, row + count - 1, column, taps, first, count >> 1)
        # A middle tap is its own mirror image, and comes halved.
        return even(start, source, row, row + count - 1, column, taps, first, (count + 1) >> 1)

    def put(
        out: Reals2d, j: int, i: int, total: Square, adding: bool, taps: Reals2d, units: Reals2d, half: int
    ) -> None:
        if single:
            unit, weight = load_spread(units, 0, 0), load_spread(taps, 0, 0)
            left = times(weight, times(unit, left_floats(total)))
            store_square(out, j, i, left + load_square(out, j, i) if adding else left)
            right = times(weight, times(unit, right_floats(total)))
            store_square(out, j, half + i, right + load_square(out, j, half + i) if adding else right)
        else:
            store_square(out, j, i, total + load_square(out, j, i) if adding else total)

    def by_columns(out: Reals2d, source: Reals2d, taps: Reals2d, units: Reals2d, half: int, filters: IndexTable) -> int:
        """Any weights: one filter for each of their columns."""
        for j in range(0, out.shape[0], LANES):
            for i in range(0, half, LANES):
                total = zero_square()
                for index in range(filters.shape[0]):
                    total = add_filter(total, source, j, i, taps, filters, index)
                put(out, j, i, total, False, taps, units, half)
        return 0

    def separable(
        out: Reals2d, source: Reals2d, taps: Reals2d, units: Reals2d, half: int, filters: IndexTable, turned: Reals2d
    ) -> int:
        """A sum of products of a filter along y and one along x. The second runs on a transposed strip."""
        # All vectors but a row's first are read from whole cache lines.
        past_line = (address_of(source) >> 3) & (LANES - 1)
        for j in range(0, out.shape[0], LANES):
            for index in range(0, filters.shape[0], 2):
                coming = j + filters[index, 1] + filters[index, 3] + LANES
                for start in range(-past_line, source.shape[1], LANES):
                    i = max(start, 0)
                    if not single:
                        for row in range(LANES):
                            prefetch(source, coming + row, i)
                    total = add_filter(zero_square(), source, j, i, taps, filters, index)
                    store_square(turned, i, 0, transposed(total))
                for i in range(0, half, LANES):
                    total = transposed(add_filter(zero_square(), turned, i, 0, taps, filters, index + 1))
                    put(out, j, i, total, index > 0, taps, units, half)
        return 0

    return by_columns, separable


by_columns, separable = _loops(single=False)
by_columns_single, separable_single = _loops(single=True)
