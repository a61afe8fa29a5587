"""The symptom of an unstable step: cells that go up in one step and down in the next."""

import numpy as np

from nlmpi.box import Array
from nlmpi.case.spec import Interval
from nlmpi.stepping.occupancy import NOTHING
from nlmpi.stepping.sweeper import Sweeper

# As a share of a density's size.
LEAST_ZIGZAG = 0.01


class Zigzag:
    """Keeps copies of the cells in use from three states in a row."""

    def __init__(self, sweeper: Sweeper) -> None:
        """The present state is the first."""
        self.tile = sweeper.tile
        spans = enumerate(sweeper.occupancy.spans[self.tile.current])
        self.boxes = [sweeper.occupancy.box(index, span) for index, span in spans if span != NOTHING]
        self.states: list[list[Array]] = []
        self.add_state()

    def add_state(self) -> bool:
        """Take in the present state, and say whether there are enough."""
        self.states.append([self.tile.densities[box].copy() for box in self.boxes])
        return len(self.states) == 3

    def find(self, intervals: list[Interval]) -> str | None:
        """Collective: the place of the largest zigzag, if it is large enough to matter."""
        sizes = np.array([max(-low, high) or 1.0 for low, high in intervals])[:, None, None]
        found = []
        for box, first, middle, last in zip(self.boxes, *self.states):
            with np.errstate(all="ignore"):
                tooth = np.maximum(np.minimum(first, last) - middle, middle - np.maximum(first, last))
                heights = np.nan_to_num(tooth / sizes).max(axis=0)
            j, i = divmod(int(heights.argmax()), box.width)
            if heights[j, i] > LEAST_ZIGZAG:
                found.append((-heights[j, i], box.y0 + j, box.x0 + i))
        return self.tile.describe_least(found)
