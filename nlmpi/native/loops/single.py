"""A block of a field in single precision, as the pairs of `native/precision.py`."""

from nlmpi.native.arrays import Reals2d
from nlmpi.native.lanes import (
    as_pairs,
    keep_first,
    larger_size,
    load_vector,
    power_of_two,
    prefetch,
    store,
    times,
    top_exponent,
    without_small,
    zero_vector,
)
from nlmpi.native.target import LANES

ROWS_AHEAD = 4
# The block's largest value is scaled to near the top of the floats' range, and those that then lie near its bottom
# become 0. So sums cannot overflow, and their products are not denormal, which is slow on many processors.
TOP_EXPONENT, SMALLEST = 90, 2.0**-30
# For any smaller block, the scale itself would overflow.
LEAST_EXPONENT = -930


def narrow(pairs: Reals2d, units: Reals2d, source: Reals2d, half: int) -> int:
    """pairs[j, i] = (source[j, i], source[j, half + i]) / units[0, 0], where this sets the unit.

    The unit is a power of two, so it changes no rounding: blocks that share a point get the same sum there.
    """
    height, width = source.shape
    largest = zero_vector()
    for j in range(height):
        in_row = zero_vector()
        for i in range(0, width - LANES, LANES):
            prefetch(source, j + ROWS_AHEAD, i)
            in_row = larger_size(in_row, load_vector(source, j, i))
        last = keep_first(load_vector(source, j, max(width - LANES, 0)), width)
        largest = larger_size(largest, larger_size(in_row, last))
    shift = max(top_exponent(largest), LEAST_EXPONENT) - TOP_EXPONENT
    units[0, 0], scale = power_of_two(shift), power_of_two(-shift)
    for j in range(height):
        for i in range(0, pairs.shape[1], LANES):
            left, right = times(scale, load_vector(source, j, i)), times(scale, load_vector(source, j, half + i))
            store(pairs, j, i, as_pairs(without_small(left, SMALLEST), without_small(right, SMALLEST)))
    return 0
