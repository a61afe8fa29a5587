"""What Python does between the calls of a step, for `stepping.bursts`."""

from nlmpi.native.arrays import IndexTable, Indices, Reals, Reals2d, Reals3d
from nlmpi.native.lanes import call_address
from nlmpi.native.scripts import CHECK, PYTHON


def repeat(calls: IndexTable, scripts: IndexTable, conditions: IndexTable, counts: Indices, release: int) -> int:
    """Run one script after another. `native.scripts` describes the tables."""
    script = counts[2]
    counts[0] = 0
    while counts[0] < counts[1]:
        for row in range(scripts[script, 0], scripts[script, 1]):
            if conditions[calls[row, 3], counts[0]] != 0:
                result = call_address(calls[row, 0], calls[row, 1])
                if calls[row, 2] == CHECK and result != 0:
                    return 0
                if calls[row, 2] == PYTHON:
                    if result == 0:
                        return 0
                    call_address(release, result)
        script = scripts[script, 2]
        counts[0] += 1
        counts[2] = script
    return 0


def copy_entry(target: Reals2d, table: Reals3d, cursor: Indices) -> int:
    """Copy the table's entry at the cursor. If that has a single row or column, it is repeated."""
    entry = cursor[0]
    for j in range(target.shape[0]):
        row = min(j, table.shape[1] - 1)
        if table.shape[2] == 1:
            for i in range(target.shape[1]):
                target[j, i] = table[entry, row, 0]
        else:
            for i in range(target.shape[1]):
                target[j, i] = table[entry, row, i]
    return 0


def append_row(log: Reals2d, values: Reals, cursor: Indices) -> int:
    """Copy the values into the log's row at the cursor, and move the cursor on."""
    for column in range(values.shape[0]):
        log[cursor[0], column] = values[column]
    cursor[0] += 1
    return 0


def exceeds(results: Reals2d, limits: Reals, positions: Indices) -> int:
    """Return 1 if a result is NaN or past its limit. Column c has the limit at `positions[c]`."""
    for block in range(results.shape[0]):
        for column in range(positions.shape[0]):
            if not results[block, column] <= limits[positions[column]]:
                return 1
    return 0


def note_peaks(before: Reals3d, results: Reals2d, columns: Indices, peaks: Reals2d, time: Reals) -> int:
    """Keep the value, time, j and i of each density's peak, and in a last row those of their sum.

    A new peak gets j = -1. Its cell is looked for only once it has stopped rising, in the state `before` the step.
    """
    for k in range(peaks.shape[0]):
        highest = peaks[k, 0]
        for block in range(results.shape[0]):
            highest = max(highest, results[block, columns[k]])
        if highest > peaks[k, 0]:
            peaks[k, 0] = highest
            peaks[k, 1] = time[0]
            peaks[k, 2] = -1.0
        elif peaks[k, 2] < 0:
            first = k if k < before.shape[0] else 0
            end = min(k + 1, before.shape[0])
            for j in range(before.shape[1]):
                for i in range(before.shape[2]):
                    value = before[first, j, i]
                    for layer in range(first + 1, end):
                        value += before[layer, j, i]
                    if value > highest or peaks[k, 2] < 0:
                        highest = value
                        peaks[k, 2] = float(j)
                        peaks[k, 3] = float(i)
    return 0
