"""Giving the cells of each group their common density, for `stepping.merging`."""

import math

from nlmpi.native.arrays import IndexTable, Indices, Reals, Reals2d, Reals3d


def merge(
    state: Reals3d,
    own: int,
    members: IndexTable,
    batches: IndexTable,
    spans: IndexTable,
    results: Reals2d,
    columns: IndexTable,
    filled: Indices,
    totals: Reals,
) -> int:
    """A row of `members` has a cell's j, i and block, or -1 for another rank's.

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
        noted = end if block < 0 else first + 1
        for row in range(first, end):
            totals[row] = 0.0
        for layer in range(layers):
            cells, peak, depth = state[layer], -math.inf, -math.inf
            if columns[layer, 2] < 0 and _are_empty(cells, members, first, end):
                continue
            row = first
            while row < end:
                mean = _mean(cells, members, row, size)
                if block < 0:
                    _note_filled(cells, members, row, size, mean, filled)
                for member in range(row, row + size):
                    if members[member, 2] >= 0:
                        cells[members[member, 0], members[member, 1]] = mean
                totals[row] += mean * (layer < own)
                peak, depth = max(peak, mean), max(depth, -mean)
                row += size
            _note(results, columns[layer], members, first, noted, peak, depth)
        peak, row = -math.inf, first
        while row < end:
            peak, row = max(peak, totals[row]), row + size
        if peak != 0:
            _note(results, columns[layers], members, first, noted, peak, -math.inf)
    return 0


def _are_empty(cells: Reals2d, members: IndexTable, first: int, end: int) -> bool:
    row = first
    while row < end and cells[members[row, 0], members[row, 1]] == 0:
        row += 1
    return row == end


def _mean(cells: Reals2d, members: IndexTable, first: int, size: int) -> float:
    """Taken from the first cell's value, the mean of equal values is that value to the bit."""
    start, change = cells[members[first, 0], members[first, 1]], 0.0
    for row in range(first + 1, first + size):
        change += cells[members[row, 0], members[row, 1]] - start
    return float(start + change / size)


def _note_filled(cells: Reals2d, members: IndexTable, first: int, size: int, mean: float, filled: Indices) -> int:
    """Mark the block of each empty member that is about to get mass."""
    for row in range(first, first + size):
        if mean != 0 and members[row, 2] >= 0 and cells[members[row, 0], members[row, 1]] == 0:
            filled[members[row, 2]] = 1
    return 0


def _note(
    results: Reals2d, columns: Indices, members: IndexTable, first: int, end: int, peak: float, depth: float
) -> int:
    """Take a peak and a depth into the extremes of the blocks of some members."""
    for row in range(first, end):
        block = members[row, 2]
        for kind in range(3):
            if block >= 0 and columns[kind] >= 0:
                results[block, columns[kind]] = max(results[block, columns[kind]], depth if kind else peak)
    return 0
