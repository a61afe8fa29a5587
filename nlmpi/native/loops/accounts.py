"""The running totals of a run, and the numbers in a row of its series."""

from nlmpi.native.arrays import IndexTable, Reals, Reals2d, Reals3d


def add_step(totals: Reals2d, lost: Reals2d, rates: Reals2d, dt: Reals) -> int:
    """Add a step's amounts to the totals, and clear its rates.

    What rounding has `lost` is added next time (Kahan's sum), so a million small additions stay exact to round-off.
    """
    for row in range(totals.shape[0]):
        for column in range(2):
            amount = dt[0] * rates[row, column] + lost[row, column]
            total = totals[row, column] + amount
            lost[row, column] = amount - (total - totals[row, column])
            totals[row, column] = total
            rates[row, column] = 0.0
    return 0


def statistics(row: Reals, results: Reals2d, columns: IndexTable, cell_area: Reals) -> int:
    """Each density's mass, minimum, maximum and variation, from the results of all bands.

    Row k of `columns` says where `results` has the total, depth, height and variation of density k.
    """
    for k in range(columns.shape[0]):
        total = results[0, columns[k, 0]]
        depth = results[0, columns[k, 1]]
        height = results[0, columns[k, 2]]
        variation = results[0, columns[k, 3]]
        for band in range(1, results.shape[0]):
            total += results[band, columns[k, 0]]
            depth = max(depth, results[band, columns[k, 1]])
            height = max(height, results[band, columns[k, 2]])
            variation += results[band, columns[k, 3]]
        row[4 * k] = cell_area[0] * total
        row[4 * k + 1] = 0.0 - depth
        row[4 * k + 2] = height
        row[4 * k + 3] = variation
    return 0


def gauges(row: Reals, accounts: Reals2d, state: Reals3d, runs: IndexTable, weights: Reals) -> int:
    """Each gauge's gains and losses, and the weighted densities in its cells.

    A row of `runs` has a gauge, a density, j, the first i and the end, for cells of one weight.
    """
    for gauge in range(row.shape[0]):
        row[gauge] = accounts[gauge, 0] + accounts[gauge, 1]
    for run in range(runs.shape[0]):
        held = 0.0
        for i in range(runs[run, 3], runs[run, 4]):
            held += state[runs[run, 1], runs[run, 2], i]
        row[runs[run, 0]] += weights[run] * held
    return 0
