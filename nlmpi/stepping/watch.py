"""What each step shows of the state on this rank: its peaks, and values that are out of range or not finite."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nlmpi.box import Patch
from nlmpi.native.frames import Reductions
from nlmpi.schemes.cells import SOLID
from nlmpi.schemes.update import SIZE, Result, peaks
from nlmpi.stepping.clock import Clock
from nlmpi.stepping.sweeps import Sweeps

# As a share of a range's width.
RANGE_NOISE = 1e-6


class Peak(NamedTuple):
    """The highest value so far, when it was reached, and in which cell."""

    value: float
    time: float
    j: int
    i: int


class Finding(NamedTuple):
    """Of several ranks' findings the least is reported: the earliest."""

    time: float
    message: str


class Watch:
    """Reads the results of a step's last sweep, and looks at cells only when those show something new."""

    def __init__(self, sweeps: Sweeps, clock: Clock, state: Patch) -> None:
        self.sweeps, self.clock, self.case = sweeps, clock, sweeps.tile.case
        self.failure: Finding | None = None
        self.doubts: dict[str, Finding] = {}
        self._ranges = {k: density.range for k, density in enumerate(self.case.densities) if density.range}
        self.limits = self._find_limits()
        self.labels = peaks(len(self.case.own_names))
        self.peaks = [self._peak(state, label, range(len(sweeps.blocks))) for label in self.labels]
        # Where and when the total density first reached `output.jam_density`.
        self.jam: Peak | None = None

    def inspect(self, state: Patch, results: Reductions) -> None:
        largest = results.largest()
        if not math.isfinite(largest[SIZE]):
            self.failure = self.failure or Finding(self.clock.time, self._describe_failure(state, results))
            return
        for index, label in enumerate(self.labels):
            if largest[label] > self.peaks[index].value and self.sweeps.blocks:
                found = self._peak(state, label, np.flatnonzero(results[label] == largest[label]))
                self.peaks[index] = max(self.peaks[index], found, key=lambda peak: peak.value)
        if not self.jam and self.peaks[-1].value >= (self.case.output.jam_density or math.inf):
            self.jam = self.peaks[-1]
        for label, limit in self.limits.items():
            if largest[label] > limit and label.density is not None:
                self._note_excess(state, label.density)

    def densest(self, state: Patch) -> Peak:
        """This rank's cell with the highest total density."""
        return self._peak(state, self.labels[-1], range(len(self.sweeps.blocks)))

    def _find_limits(self) -> dict[Result, float]:
        """Past these, a density has left its range. Once that is noted, it has no limit any more."""
        limits: dict[Result, float] = {}
        for k, (low, high) in self._ranges.items():
            noise = math.inf if f"range {self.case.density_names[k]}" in self.doubts else RANGE_NOISE * (high - low)
            limits |= {
                Result("peak", k): high + noise,
                Result("depth in fluid" if low > 0 else "depth", k): noise - low,
            }
        return limits

    def _note_excess(self, state: Patch, k: int) -> None:
        (low, high), label, found = self._ranges[k], self.case.density_names[k], []
        for box in self.sweeps.blocks:
            values = state[box][k]
            excess = np.where(self.sweeps.tile.flags[box] & SOLID, 0, np.maximum(values - high, low - values))
            j, i = divmod(int(excess.argmax()), box.width)
            found.append((-excess[j, i], box.y0 + j, box.x0 + i, values[j, i]))
        excess, j, i, value = min(found)
        if -excess > RANGE_NOISE * (high - low):
            remedy = "shorten time.dt, or " * bool(self.case.time.dt)
            self.doubts[f"range {label}"] = Finding(
                self.clock.time,
                f"{label} leaves its range [{low:g}, {high:g}] at t = {self.clock.time:.6g}, "
                f"{self.case.grid.describe(i, j)}, where it is {value:.7g}; {remedy}check that the equation keeps "
                f"this range, and widen or remove density.{label}.range if it does not",
            )
            self.limits = self._find_limits()

    def _peak(self, state: Patch, label: Result, blocks: Iterable[int]) -> Peak:
        found = [(math.inf, 0, 0)]
        for box in (self.sweeps.blocks[index] for index in blocks):
            values = (
                state[box][: len(self.case.own_names)].sum(axis=0)
                if label.density is None
                else state[box][label.density]
            )
            j, i = divmod(int(values.argmax()), box.width)
            found.append((-float(values[j, i]), box.y0 + j, box.x0 + i))
        value, j, i = min(found)
        return Peak(-value, self.clock.time, j, i)

    def _describe_failure(self, state: Patch, results: Reductions) -> str:
        box = self.sweeps.blocks[int(np.argmin(np.isfinite(results[SIZE])))]
        cells = state[box]
        k, j, i = np.unravel_index(np.nan_to_num(abs(cells), nan=np.inf, posinf=np.inf).argmax(), cells.shape)
        what = "NaN" if np.isnan(cells[k, j, i]) else "infinite"
        place = self.case.grid.describe(box.x0 + int(i), box.y0 + int(j))
        return (
            f"{self.case.density_names[k]} is {what} at t = {self.clock.time:.6g} (step {self.clock.step}), {place}; "
            "look for a formula that is undefined there, or a step that is too long"
        )
