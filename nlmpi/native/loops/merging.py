"""Giving the cells of each group their common density, for `stepping.merging`."""

from nlmpi.native.arrays import IndexTable, Indices, Reals2d, Reals3d


def merge(
    state: Reals3d, own: int, members: IndexTable, ends: Indices, results: Reals2d, columns: IndexTable, filled: Indices
) -> int:
    """A row of `members` has a cell's j, i and block, or -1 for another rank's. Group g ends before row `ends[g]`.

    Row k of `columns` says where `results` has the peak of density k and two depths, or is -1; the last row is for
    the total of the first `own` layers. `filled` is set for each block that gets anything but 0.
    """
    first = 0
    for group in range(ends.shape[0]):
        end, everything = ends[group], 0.0
        for layer in range(state.shape[0] + 1):
            mean = everything
            if layer < state.shape[0]:
                # Taken from the first cell's value, the mean of equal values is that value to the bit.
                start, change = state[layer, members[first, 0], members[first, 1]], 0.0
                for row in range(first + 1, end):
                    change += state[layer, members[row, 0], members[row, 1]] - start
                mean = start + change / (end - first)
                everything += mean * (layer < own)
            for row in range(first, end):
                block = members[row, 2]
                if block < 0:
                    continue
                if layer < state.shape[0]:
                    state[layer, members[row, 0], members[row, 1]] = mean
                    filled[block] |= mean != 0
                for kind in range(3):
                    column = columns[layer, kind]
                    if column >= 0:
                        results[block, column] = max(results[block, column], -mean if kind else mean)
        first = end
    return 0
