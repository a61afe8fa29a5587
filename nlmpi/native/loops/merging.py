"""Giving the cells of each group their common density, for `stepping.merging`."""

import math

from nlmpi.native.arrays import IndexTable, Indices, Reals, Reals2d


def merge(
    state: Reals2d,
    own: int,
    places: Indices,
    blocks: Indices,
    batches: IndexTable,
    spans: IndexTable,
    results: Reals2d,
    columns: IndexTable,
    filled: Indices,
    totals: Reals,
) -> int:
    """`state` has a row for each layer. Each member has one of the `places` in it, and a block or -1 for another rank.

    A batch is some groups of one size. Its row has where their members start and end, that size, and the block and the
    slice that hold them all. It is passed over if that slice is outside the block's row of `spans`. A group that lies
    in several slices is a batch of its own, whose block is -1.
    Row k of `columns` says where `results` has the peak of density k and two depths, or is -1; the last row is for
    the total of the first `own` layers. `filled` is set for each block that may get mass outside its span.
    `totals` is scratch, with an entry for each member.
    """
    layers = state.shape[0]
    for batch in range(batches.shape[0]):
        first, end, size, block = batches[batch, 0], batches[batch, 1], batches[batch, 2], batches[batch, 3]
        if block >= 0 and (batches[batch, 4] < spans[block, 0] or batches[batch, 4] >= spans[block, 1]):
            continue
        noted, groups = end if block < 0 else first + 1, (end - first) // size
        for group in range(groups):
            totals[group] = 0.0
        for layer in range(layers):
            cells, peak, depth = state[layer], -math.inf, -math.inf
            if columns[layer, 2] < 0 and _are_empty(cells, places, first, end):
                continue
            for group in range(groups):
                row = first + group * size
                if block < 0:
                    mean = _merge_across(cells, places, blocks, row, size, filled)
                else:
                    # Most groups are pairs, and with a constant size their loops vanish.
                    mean = _merge(cells, places, row, 2) if size == 2 else _merge(cells, places, row, size)
                totals[group] += mean * (layer < own)
                peak, depth = max(peak, mean), max(depth, -mean)
            _note(results, columns[layer], blocks, first, noted, peak, depth)
        peak = -math.inf
        for group in range(groups):
            peak = max(peak, totals[group])
        if peak != 0:
            _note(results, columns[layers], blocks, first, noted, peak, -math.inf)
    return 0


def _are_empty(cells: Reals, places: Indices, first: int, end: int) -> bool:
    row = first
    while row < end and cells[places[row]] == 0:
        row += 1
    return row == end


def _mean(cells: Reals, places: Indices, first: int, size: int) -> float:
    """Taken from the first cell's value, the mean of equal values is that value to the bit."""
    start, change = cells[places[first]], 0.0
    for member in range(1, size):
        change += cells[places[first + member]] - start
    return float(start + change / size)


def _merge(cells: Reals, places: Indices, first: int, size: int) -> float:
    """Give a group within one block its mean, and return that."""
    mean = _mean(cells, places, first, size)
    for member in range(size):
        cells[places[first + member]] = mean
    return mean


def _merge_across(cells: Reals, places: Indices, blocks: Indices, first: int, size: int, filled: Indices) -> float:
    """The same for any group. It leaves other ranks' cells alone, and marks the block of an empty one that fills."""
    mean = _mean(cells, places, first, size)
    for row in range(first, first + size):
        if blocks[row] >= 0:
            filled[blocks[row]] |= mean != 0 and cells[places[row]] == 0
            cells[places[row]] = mean
    return mean


def _note(results: Reals2d, columns: Indices, blocks: Indices, first: int, end: int, peak: float, depth: float) -> int:
    """Take a peak and a depth into the extremes of the blocks of some members."""
    for row in range(first, end):
        block = blocks[row]
        for kind in range(3):
            if block >= 0 and columns[kind] >= 0:
                results[block, columns[kind]] = max(results[block, columns[kind]], depth if kind else peak)
    return 0
