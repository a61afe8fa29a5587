"""What Python does between the calls of a step, for `stepping.bursts`."""

from nlmpi.native.arrays import IndexTable, Indices, Reals, Reals2d, Reals3d
from nlmpi.native.lanes import call_address


def repeat(calls: IndexTable, counts: Indices) -> int:
    """Make the calls over and over. A row has the addresses of a function and of its frame, and whether it ends a step.

    `counts` has the steps done and the steps wanted. A call that ends a step may return 1 to end them all.
    """
    counts[0] = 0
    while True:
        for row in range(calls.shape[0]):
            must_stop = call_address(calls[row, 0], calls[row, 1])
            if calls[row, 2]:
                counts[0] += 1
                if must_stop or counts[0] >= counts[1]:
                    return 0


def copy_cells(state: Reals3d, moves: IndexTable) -> int:
    """A row of `moves` has the layer, j and i of a cell, and then those of the cell that it copies."""
    for k in range(moves.shape[0]):
        state[moves[k, 0], moves[k, 1], moves[k, 2]] = state[moves[k, 3], moves[k, 4], moves[k, 5]]
    return 0


def watch(state: Reals3d, results: Reals2d, limits: Reals, peaks: Reals2d, columns: Indices, counts: Indices) -> int:
    """Return 1 if a result is past its limit or NaN. Else note any new peak as its value, step, j and i."""
    for block in range(results.shape[0]):
        for column in range(results.shape[1]):
            if not results[block, column] <= limits[column]:
                return 1
    for k in range(peaks.shape[0]):
        highest = peaks[k, 0]
        for block in range(results.shape[0]):
            highest = max(highest, results[block, columns[k]])
        first, end = (k, k + 1) if k < state.shape[0] else (0, state.shape[0])
        for j in range(state.shape[1] if highest > peaks[k, 0] else 0):
            for i in range(state.shape[2]):
                value = state[first, j, i]
                for layer in range(first + 1, end):
                    value += state[layer, j, i]
                if value > peaks[k, 0]:
                    peaks[k, 0], peaks[k, 1], peaks[k, 2], peaks[k, 3] = value, counts[0] + 1, j, i
    return 0
