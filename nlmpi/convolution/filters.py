"""Weights in the forms that direct sums take, using their zeros, their symmetry and their rank."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import as_strided

from nlmpi.box import Array
from nlmpi.native.stencil import Stencil
from nlmpi.native.target import LANES, MOST_LANES

ROUND_OFF = 2e-15
LARGEST_FACTORISED = 600
# Starting a filter costs as much as this many taps; so does a transposition.
SET_UP_TAPS = 2.5
# More products than these take too long to compile, and more rows do not stay in registers.
MOST_UNROLLED_PRODUCTS, MOST_UNROLLED_ROWS = 400, 24

# A filter along y and one along x.
Factors = tuple[Array, Array]


@dataclass(frozen=True)
class Filters:
    """The arguments of the loop `sums.<loop>`, or of the "unrolled" one for a `stencil`.

    `taps[0, 0]` is not a weight. `work` is the number of multiply-adds a point, and `roundings` the most
    that one term meets on its way into the sum.
    """

    loop: str
    taps: Array
    table: Array
    work: float
    roundings: int
    stencil: Stencil | None = None

    def times(self, unit: float) -> "Filters":
        """For weights that are `unit` times as large."""
        taps = self.taps.copy()
        spans = self.table[::2, 2:4] if self.loop == "separable" else [(0, taps.size)]
        for first, count in spans:
            taps[0, first : first + count] *= unit
        return replace(self, taps=taps)

    def as_pairs(self, unit: float) -> "Filters":
        """For a loop in single precision, which multiplies its sums by `unit`."""
        taps = self.taps.astype(np.float32).repeat(2, axis=1).view(np.float64)
        taps[0, 0] = unit
        return replace(self, taps=taps)


def best_filters(weights: Array, dimensions: int) -> Filters:
    """The form of the weights that takes the least work."""
    if dimensions == 1:
        # See `folded`. A column's taps are every LANES-th weight.
        phases = [(p, weights[0, p::LANES]) for p in range(LANES)]
        return _collect("by_columns", [(p, taps) for p, taps in phases if taps.any()])
    plain = plain_filters(weights)
    if not weights.any() or min(weights.shape) > LARGEST_FACTORISED:
        return plain
    return min(plain, separable_filters(factors(weights)), key=lambda filters: filters.work)


def folded(row: Array) -> Array:
    """A view of one row as rows of LANES cells, on which a filter along y uses each load for a whole stack of sums."""
    return as_strided(row, (-(-row.size // LANES), LANES), (LANES * row.itemsize, row.itemsize))


def plain_filters(weights: Array) -> Filters:
    """Column by column: unrolled if there are few products, and else as a table of filters."""
    listed = _collect("by_columns", [(p, column) for p, column in enumerate(weights.T) if column.any()])
    return min(listed, _unrolled(weights) or listed, key=lambda filters: filters.work)


def separable_filters(products: list[Factors]) -> Filters:
    filters = _collect("separable", [(0, vector) for pair in products for vector in pair])
    return replace(filters, roundings=max(map(_roundings, filters.table[::2], filters.table[1::2])))


def factors(weights: Array) -> list[Factors]:
    """Pairs of filters whose products add up to the weights, the strongest first."""

    def tidied(vector: Array, matrix: Array) -> Array:
        return np.where(matrix.any(axis=1), symmetrised(vector, parity(matrix)), 0)

    left, strengths, right = np.linalg.svd(weights, full_matrices=False)
    ranks = np.flatnonzero(strengths > ROUND_OFF * strengths[0])
    return [(tidied(left[:, rank] * strengths[rank], weights), tidied(right[rank], weights.T)) for rank in ranks]


def parity(values: Array) -> int:
    """1 or -1 if the first axis is even or odd to round-off, else 0."""
    noise = ROUND_OFF * abs(values).max(initial=0)
    return next((sign for sign in (1, -1) if abs(values - sign * values[::-1]).max(initial=0) <= noise), 0)


def symmetrised(values: Array, sign: int) -> Array:
    """Made exactly even or odd along the first axis, unless `sign` is 0."""
    return (values + sign * values[::-1]) / 2 if sign else values


def extent(values: Array) -> slice:
    """Along the first axis, from the first entry that is not all 0 to the last."""
    found = np.nonzero(values)[0]
    return slice(int(found[0]), int(found[-1]) + 1) if found.size else slice(0, 0)


def _unrolled(weights: Array) -> Filters | None:
    if np.count_nonzero(weights) > 4 * MOST_UNROLLED_PRODUCTS:
        return None
    rows, columns = extent(weights), extent(weights.T)
    weights = weights[rows, columns]
    (height, width), x_parity, y_parity = weights.shape, parity(weights.T), parity(weights)
    distinct = weights[: (height + 1) // 2 if y_parity else height, : (width + 1) // 2 if x_parity else width].T
    products = np.count_nonzero(distinct)
    if not 0 < products <= MOST_UNROLLED_PRODUCTS or distinct.shape[1] > MOST_UNROLLED_ROWS:
        return None
    used = tuple(tuple(np.flatnonzero(column).tolist()) for column in distinct)
    stencil = Stencil(columns.start, rows.start, width, height, x_parity, y_parity, used)
    taps, no_table = np.append(0.0, distinct[distinct != 0])[None], np.zeros((0, 5), np.int64)
    # After its own column, a term meets a vector's worth of others, and then each further vector's sum.
    roundings = 2 + distinct.shape[1] + MOST_LANES + width // 4
    return Filters("unrolled", taps, no_table, products + (width + height) / 2 + SET_UP_TAPS, roundings, stencil)


def _roundings(*chained: Array) -> int:
    """For rows of a table whose sums feed each other: in each, those of a weight, a mirrored pair and every tap."""
    return sum(2 + _products(count, sign) for *_, count, sign in chained)


def _products(count: int, sign: int) -> int:
    return int((count + 1) // 2 if sign else count)


def _collect(loop: str, columns: list[tuple[int, Array]]) -> Filters:
    """Pack (column, taps) pairs for a loop, less the zeros at their ends. Note which are even or odd."""
    taps, table, products = [np.zeros(1)], [], 0
    first = 1
    for column, values in columns:
        used = extent(values)
        values = values[used].copy()
        sign = parity(values) if values.size > 4 else 0
        if sign and values.size % 2:
            # The loop adds the middle cell to itself.
            values[values.size // 2] /= 2
        table.append((column, used.start, first, values.size, sign))
        taps.append(values)
        first += values.size
        products += _products(values.size, sign)
    work = products + SET_UP_TAPS * sum(1 + abs(row[-1]) for row in table)
    return Filters(loop, np.concatenate(taps)[None], np.array(table, np.int64).reshape(-1, 5), work, 2 + products)
