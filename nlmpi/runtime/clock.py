"""Simulated time, and the number of steps taken."""

import math
from dataclasses import dataclass

import numpy as np

from nlmpi.box import Array

# What is left to a stop is no step, if it is less than this share of one.
NEGLIGIBLE_STEPS = 1e-9


@dataclass
class Clock:
    """While the step stays the same, time is anchor + count * dt, so that a million steps do not drift."""

    time: float = 0.0
    step: int = 0
    anchor: float = 0.0
    count: int = 0
    dt: float = 0.0

    def shortened(self, dt: float, landing: float) -> float:
        """The step to take towards a time on which steps must land; 0 if that is as good as reached."""
        remaining = landing - self.time
        if remaining < NEGLIGIBLE_STEPS * dt:
            return 0.0
        return dt if remaining >= dt - self._round_off(dt) else remaining

    def times_ahead(self, dt: float, steps: int) -> Array:
        """The present time, and those that `advance` would reach with so many steps, far from any landing."""
        anchor, count = (self.anchor, self.count) if dt == self.dt else (self.time, 0)
        times: Array = anchor + np.arange(count, count + steps + 1) * dt
        times[0] = self.time
        return times

    def advance_by(self, lengths: Array) -> None:
        """Count steps of these lengths, far from any landing."""
        ends = [*(np.flatnonzero(lengths[1:] != lengths[:-1]) + 1).tolist(), lengths.size]
        for first, end in zip([0, *ends], ends if lengths.size else ()):
            self.advance(float(lengths[first]), math.inf, end - first)

    def advance(self, dt: float, landing: float, steps: int = 1) -> None:
        """Count so many steps. If they end within round-off of the `landing`, the time becomes exactly that."""
        if dt != self.dt:
            self.anchor = self.time
            self.count = 0
            self.dt = dt
        self.count += steps
        self.step += steps if dt else 0
        self.time = self.anchor + self.count * dt
        if not dt or landing - self.time <= max(NEGLIGIBLE_STEPS * dt, self._round_off(dt)):
            self.time = landing

    def _round_off(self, dt: float) -> float:
        return 8 * math.ulp(self.time + dt)
