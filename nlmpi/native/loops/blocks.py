"""Book-keeping on one block."""

from nlmpi.native.arrays import IndexTable, Indices, Reals, Reals2d, Reals3d
from nlmpi.native.lanes import is_not_zero, keep_first, load_vector, prefetch, store_first
from nlmpi.native.target import LANES
from nlmpi.native.translate import routine

# Bits for a slice and its two neighbours.
BEFORE, OWN, AFTER = 1, 2, 4


def copy(target: Reals2d, source: Reals2d) -> int:
    """Twice as quick as memcpy on rows that are out of cache, because it asks for the next row early."""
    height, width = target.shape
    for j in range(height):
        for i in range(0, width, LANES):
            prefetch(source, j + 1, i)
            prefetch(target, j + 1, i)
            store_first(target, j, i, load_vector(source, j, i), width - i)
    return 0


@routine
def _any(state: Reals3d, first_row: int, end_row: int, first_column: int, end_column: int) -> bool:
    for layer in range(state.shape[0]):
        cells = state[layer]
        for j in range(first_row, end_row):
            for i in range(first_column, end_column, LANES):
                if is_not_zero(keep_first(load_vector(cells, j, i), end_column - i)):
                    return True
    return False


@routine
def _is_occupied(state: Reals3d, suspects: int, width: int, rim: int, rim_rows: int, part: int) -> bool:
    """Whether a slice has anything in or next to it. Within the block, only the `suspects` can hold anything."""
    rows, columns = state.shape[1], state.shape[2]
    first, end = part * width, min((part + 1) * width + 2 * rim, columns)
    if suspects & OWN:
        return _any(state, 0, rows, first, end)
    return (
        (suspects & BEFORE != 0 and _any(state, 0, rows, first, first + rim))
        or (suspects & AFTER != 0 and _any(state, 0, rows, first + width + rim, end))
        or _any(state, 0, rim_rows, first, end)
        or _any(state, rows - rim_rows, rows, first, end)
        or (first == 0 and _any(state, 0, rows, 0, rim))
        or (end > columns - rim and _any(state, 0, rows, columns - rim, end))
    )


@routine
def _suspects(span: Indices, part: int) -> int:
    """Which of a slice and its two neighbours lie in a span."""
    first, end = span[0] - part, span[1] - part
    return int(BEFORE * (first <= -1 < end) + OWN * (first <= 0 < end) + AFTER * (first <= 1 < end))


def occupied_slices(state: Reals3d, known: Indices, width: int, rim: int, rim_rows: int) -> int:
    """first * 2^32 + end, for the slices of a block that have anything but zeros in or next to them.

    `state` is the block with a rim, narrower than a slice. Inside the block, only the `known` slices can hold anything.
    """
    first, end = 0, (state.shape[2] - 2 * rim - 1) // width + 1
    while first < end and not _is_occupied(state, _suspects(known, first), width, rim, rim_rows, first):
        first += 1
    while end > first + 1 and not _is_occupied(state, _suspects(known, end - 1), width, rim, rim_rows, end - 1):
        end -= 1
    return (first << 32) + end if first < end else 0


def flag_slices(state: Reals3d, known: Indices, flags: Indices, width: int, rim: int, rim_rows: int) -> int:
    """As `occupied_slices`, but it raises a flag for each slice, and `known` has flags too."""
    last = (state.shape[2] - 2 * rim - 1) // width
    for part in range(last + 1):
        suspects = BEFORE * (known[max(part - 1, 0)] > 0) + OWN * (known[part] > 0)
        suspects += AFTER * (known[min(part + 1, last)] > 0)
        if flags[part] == 0 and _is_occupied(state, suspects, width, rim, rim_rows, part):
            flags[part] = 1
    return 0


def tally(totals: Reals2d, values: Reals3d, entries: IndexTable, weights: Reals) -> int:
    """Add up weighted values, gains and losses apart. An entry is: row of `totals`, layer, j, i."""
    for k in range(weights.shape[0]):
        amount = weights[k] * values[entries[k, 1], entries[k, 2], entries[k, 3]]
        totals[entries[k, 0], 1 if amount < 0 else 0] += amount
    return 0


def add_stage(step: Reals2d, stage: Reals2d, results: Reals2d, sources: IndexTable, factors: Reals) -> int:
    """Add a stage's accounts to the step's, and clear them.

    `factors` has the stage's weight and a cell's area. A row of `sources` has an account, and the columns of `results`
    with its gains and its losses.
    """
    for k in range(sources.shape[0]):
        for block in range(results.shape[0]):
            stage[sources[k, 0], 0] += factors[1] * results[block, sources[k, 1]]
            stage[sources[k, 0], 1] -= factors[1] * results[block, sources[k, 2]]
    for row in range(step.shape[0]):
        for column in range(2):
            step[row, column] += factors[0] * stage[row, column]
            stage[row, column] = 0
    return 0
