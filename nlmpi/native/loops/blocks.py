"""Book-keeping on one block."""

from nlmpi.native.lanes import IndexTable, Plane, Planes, Reals, load_vector, prefetch, store_first
from nlmpi.native.target import LANES


def copy(target: Plane, source: Plane) -> int:
    """Twice as quick as memcpy on rows that are out of cache, because it asks for the next row early."""
    height, width = target.shape
    for j in range(height):
        for i in range(0, width, LANES):
            prefetch(source, j + 1, i)
            prefetch(target, j + 1, i)
            store_first(target, j, i, load_vector(source, j, i), width - i)
    return 0


def rim_is_occupied(state: Planes, across: int, down: int) -> int:
    """Whether any density is non-zero in the outer `across` columns or the outer `down` rows."""
    layers, height, width = state.shape
    for layer in range(layers):
        for j in range(height):
            whole_row = j < down or j >= height - down
            for i in range(width if whole_row else across):
                if state[layer, j, i] != 0 or state[layer, j, width - 1 - i] != 0:
                    return 1
    return 0


def tally(totals: Plane, values: Planes, entries: IndexTable, weights: Reals) -> int:
    """Add up weighted values, gains and losses apart. An entry is: row of `totals`, layer, j, i."""
    for k in range(weights.shape[0]):
        amount = weights[k] * values[entries[k, 1], entries[k, 2], entries[k, 3]]
        totals[entries[k, 0], 1 if amount < 0 else 0] += amount
    return 0
