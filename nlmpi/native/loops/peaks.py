"""Keeping the highest means and the first jam, for `features.mean_peaks`. A peak is a value, a time, j and i."""

import math

from nlmpi.native.arrays import Reals, Reals2d

NOTHING = -math.inf


def note_peak(means: Reals2d, j0: int, i0: int, highest: Reals, time: Reals, peak: Reals) -> int:
    """If the `highest` of the means is a new peak, find its first cell. They begin at the cell (i0, j0)."""
    if highest[0] > peak[0]:
        for j in range(means.shape[0]):
            for i in range(means.shape[1]):
                if means[j, i] == highest[0]:
                    peak[0] = highest[0]
                    peak[1] = time[0]
                    peak[2] = float(j0 + j)
                    peak[3] = float(i0 + i)
                    return 0
    return 0


def note_jam(highest: Reals, time: Reals, level: Reals, peak: Reals, jam: Reals, before: Reals) -> int:
    """Keep the peak as the jam when the `highest` mean first reaches the level, and until then that mean."""
    if jam[0] > NOTHING:
        return 0
    if highest[0] >= level[0]:
        for k in range(4):
            jam[k] = peak[k]
    else:
        before[0] = highest[0]
        before[1] = time[0]
    return 0
