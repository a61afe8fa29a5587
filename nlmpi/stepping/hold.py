"""For how long the step controller holds steady limits. Held steps need no decision, so they can run in a burst."""

from dataclasses import dataclass

# A hold ends early once the measured limit is this factor below the held one.
BAND = 1.1
# A hold was too long if the limit has grown by more than this factor meanwhile.
MOST_GAIN = 1.05
SHORTEST_HOLD = 32
# A review costs about as much as a hundredth of this many cell updates, so on a large grid holding gains nothing.
CELL_UPDATES_A_HOLD = 1 << 24
LONGEST_HOLD = 4096


def longest_hold(cells: int) -> int:
    return min(CELL_UPDATES_A_HOLD // cells, LONGEST_HOLD)


@dataclass
class Hold:
    """A hold has `length` steps, of which some are `left`. Its last step is a review, which sets the limits anew."""

    length: int = 0
    left: int = 0
    # The inverse of the limit at the last review.
    rate: float = 0.0
    has_ended_early: bool = False

    def review(self, rate: float, longest: int) -> None:
        """Begin the next hold, now that the limit is 1/rate. After too much change it has no steps at all."""
        if rate * MOST_GAIN < self.rate:
            length = self.length // 4
        elif rate > BAND * self.rate or self.has_ended_early:
            length = self.length // 2
        else:
            # So a hold adds about half to the steady steps before it, and a sudden change wastes no more.
            length = min(max(self.length * 3 // 2, SHORTEST_HOLD), longest)
        self.length = length if length >= SHORTEST_HOLD else 0
        self.left = self.length
        self.rate = rate
        self.has_ended_early = False

    def end_early(self) -> None:
        if self.left:
            self.left = 0
            self.has_ended_early = True

    def review_next(self) -> None:
        self.left = min(self.left, 1)
