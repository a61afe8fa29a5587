"""Giving the cells of each group their common density, for `stepping.merging`."""

from nlmpi.native.arrays import IndexTable, Indices, Reals2d, Reals3d


def merge(
    state: Reals3d,
    own: int,
    members: IndexTable,
    groups: IndexTable,
    spans: IndexTable,
    results: Reals2d,
    columns: IndexTable,
    filled: Indices,
) -> int:
    """A row of `members` has a cell's j, i and block, or -1 for another rank's.

    A row of `groups` has where its members start and end, and the block and the slice that hold them all, or -1.
    It is passed over if that slice is outside the block's row of `spans`.
    Row k of `columns` says where `results` has the peak of density k and two depths, or is -1; the last row is for
    the total of the first `own` layers. `filled` is set for each block that may get mass outside its span.
    """
    layers = state.shape[0]
    for group in range(groups.shape[0]):
        first, end, block, piece = groups[group, 0], groups[group, 1], groups[group, 2], groups[group, 3]
        if block >= 0 and (piece < spans[block, 0] or piece >= spans[block, 1]):
            continue
        everything, noted = 0.0, end if block < 0 else first + 1
        for layer in range(layers):
            # Taken from the first cell's value, the mean of equal values is that value to the bit.
            start, change, size = state[layer, members[first, 0], members[first, 1]], 0.0, 0.0
            for row in range(first + 1, end):
                value = state[layer, members[row, 0], members[row, 1]]
                change += value - start
                size += abs(value)
            if size == 0 and start == 0 and columns[layer, 2] < 0:
                continue
            mean = start + change / (end - first)
            everything += mean * (layer < own)
            for row in range(first, end):
                if members[row, 2] >= 0:
                    filled[members[row, 2]] |= block < 0 and state[layer, members[row, 0], members[row, 1]] == 0
                    state[layer, members[row, 0], members[row, 1]] = mean
            _note(results, columns[layer], members, first, noted, mean)
        if everything != 0:
            _note(results, columns[layers], members, first, noted, everything)
    return 0


def _note(results: Reals2d, columns: Indices, members: IndexTable, first: int, end: int, mean: float) -> int:
    """Take a mean into the extremes of the blocks of some members."""
    for row in range(first, end):
        block = members[row, 2]
        for kind in range(3):
            if block >= 0 and columns[kind] >= 0:
                results[block, columns[kind]] = max(results[block, columns[kind]], -mean if kind else mean)
    return 0
