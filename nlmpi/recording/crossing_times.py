"""When a growing count first reached any level, kept in a few hundred numbers however long the run.

The times are stored for a ladder of levels, whose rungs are multiples of powers of two. As the count grows, rungs are
only added above it or dropped below it. So the stored times do not depend on how the steps were batched.
"""

import math

import numpy as np

from nlmpi.box import Array

# The whole ladder has between this many even rungs and twice as many.
EVEN_RUNGS = 128
# Each halving of their spacing adds so many more at the top, where the last items trickle out.
RUNGS_A_HALVING = 32
# A smaller count has no ladder that floating-point numbers could hold.
LEAST_COUNT = 1e-200


class CrossingTimes:
    """`levels` rise from 0 to the highest count so far, and `times` says when each was first reached."""

    def __init__(self, halvings: int = 0, saved: list[list[float]] | None = None) -> None:
        self._halvings = halvings
        self.levels, self.times = np.array(saved or [[0.0], [0.0]])

    def save(self) -> list[list[float]]:
        return [self.levels.tolist(), self.times.tolist()]

    def add(self, times: Array, counts: Array) -> None:
        """Take in the count after each of some steps. The first entry is the state from which they started."""
        highest_before = self.levels[-1]
        counts = np.concatenate([[min(counts[0], highest_before)], counts[1:]])
        records = np.maximum.accumulate(counts)
        if not max(highest_before, LEAST_COUNT) < records[-1] < math.inf:
            return
        levels = self._ladder(records[-1])
        old, new = levels[levels <= highest_before], levels[levels > highest_before]
        after = records.searchsorted(new)
        share = (new - counts[after - 1]) / (counts[after] - counts[after - 1])
        new_times = times[after - 1] + share * (times[after] - times[after - 1])
        self.times = np.concatenate([np.interp(old, self.levels, self.times), new_times])
        self.levels = levels

    def _ladder(self, highest: float) -> Array:
        spacing = 2.0 ** math.floor(math.log2(highest / EVEN_RUNGS))
        rungs = [np.arange(highest // spacing + 1) * spacing, np.array([highest])]
        for _ in range(self._halvings):
            spacing /= 2
            rungs.append((highest // spacing - np.arange(RUNGS_A_HALVING + 1)) * spacing)
        return np.unique(np.concatenate(rungs))

    def at(self, level: float) -> float | None:
        """When the count first reached a level above 0, if it has."""
        return float(np.interp(level, self.levels, self.times)) if 0 < level <= self.levels[-1] else None

    def mean_flow(self, count: float) -> float | None:
        """The slope of the count between 10% and 90% of the given one."""
        start, end = self.at(0.1 * count), self.at(0.9 * count)
        return 0.8 * count / (end - start) if start is not None and end is not None and end > start else None
