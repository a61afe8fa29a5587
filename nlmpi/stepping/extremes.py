"""What each step shows of the densities on this rank: peaks, the first jam, and values out of range or not finite."""

import math
import sys
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.native.frames import Reductions
from nlmpi.planning.combinations import FastPath
from nlmpi.runtime.burst_parts import BurstCalls, BurstStep
from nlmpi.runtime.context import RunContext
from nlmpi.runtime.notices import Finding
from nlmpi.schemes.cells import SOLID
from nlmpi.schemes.update import SIZE, Result, peaks
from nlmpi.stepping.hooks import KeptStep, StageHook

# A density may leave its range by this share of the range's width, which is round-off.
RANGE_NOISE = 1e-6


class Peak(NamedTuple):
    """The highest value so far, when it was reached, and in which cell."""

    value: float
    time: float
    j: int
    i: int


class PeakRecord(Protocol):
    """What the summary asks of the densities, be they those of single cells or means. Each method is collective."""

    def highest_peaks(self) -> list[Peak]: ...

    def first_jam(self) -> Peak | None: ...

    def densest(self) -> Peak: ...


class Extremes(StageHook):
    """Reads the results of a step's last sweep, and looks at cells only when those show something new.

    `peaks` has this rank's peak for each of the `labels`: each density, and their sum if there are several. If a record
    of `means` takes the place of the cells' peaks and jam, it follows none.
    """

    supports = frozenset(FastPath)

    def __init__(self, run: RunContext, blocks: list[Box], means: PeakRecord | None) -> None:
        self._run = run
        self._case = case = run.case
        self._blocks = blocks
        self._jam_density = math.inf if means else case.output.jam_density or math.inf
        self._ranges = {k: density.range for k, density in enumerate(case.densities) if density.range}
        self._range_limits = self._find_range_limits(left=set())
        self._have_left_range: set[int] = set()
        self.labels = peaks(len(case.own_names))
        self.record: PeakRecord = means or self
        self._followed = [] if means else self.labels
        restored_peaks = run.state.register("peaks", self.record.highest_peaks)
        restored_jam = run.state.register("jam", self.record.first_jam)
        _warn_of_other_means(run)
        self.peaks = [Peak(*peak) for peak in restored_peaks or [self._peak(label, blocks) for label in self.labels]]
        self._jam = Peak(*restored_jam) if restored_jam else None
        # What a burst reads and writes. The last threshold is for the results that are not watched.
        self._watched = list(dict.fromkeys([SIZE, self.labels[-1], *self._range_limits]))
        self._thresholds = np.full(len(self._watched) + 1, np.inf)
        self._burst_peaks = np.zeros((len(self.labels), 4))

    def highest_peaks(self) -> list[Peak]:
        """Collective: the peaks on the whole grid."""
        return [highest_of(by_rank) for by_rank in zip(*self._run.team.gather(self.peaks))]

    def first_jam(self) -> Peak | None:
        """Collective: where and when the total density first reached `output.jam_density`."""
        jams = filter(None, self._run.team.gather(self._jam))
        return min(jams, key=lambda jam: (jam.time, -jam.value, jam.j, jam.i), default=None)

    def densest(self) -> Peak:
        """Collective: the cell with the highest total density now."""
        return highest_of(self._run.team.gather(self._peak(self.labels[-1], self._blocks)))

    def bind_burst_step(self, step: BurstStep) -> BurstCalls:
        tile, results = self._run.tile, step.results
        positions = [
            self._watched.index(label) if label in self._watched else len(self._watched) for label in results.labels
        ]
        exceeds = tile.workspace.loop("bursts.exceeds").bind(
            results.rows, self._thresholds, np.array(positions, np.int64)
        )
        if not self._followed:
            return BurstCalls(checks=[exceeds])
        before = tile.buffers[step.start][tile.box][: len(self._case.own_names)]
        columns = np.array([results.labels.index(label) for label in self.labels], np.int64)
        noting = tile.workspace.loop("bursts.note_peaks").bind(
            before, results.rows, columns, self._burst_peaks, step.end_time
        )
        return BurstCalls(checks=[exceeds], recording=[noting])

    def before_burst(self) -> None:
        """A step in which a result passes its threshold must be seen by `after_step`."""
        total = self.labels[-1]
        below_jam = math.inf if self._jam else math.nextafter(self._jam_density, 0)
        thresholds = self._range_limits | {SIZE: sys.float_info.max}
        thresholds[total] = min(thresholds.get(total, math.inf), below_jam)
        self._thresholds[:-1] = [thresholds[label] for label in self._watched]
        self._burst_peaks[:] = self.peaks

    def after_burst(self, end_times: Array) -> None:
        for index, (value, time, j, i) in enumerate(self._burst_peaks.tolist()):
            # A peak that was still rising in the last step is in the present densities.
            is_present = j < 0
            self.peaks[index] = (
                self._peak(self.labels[index], self._blocks) if is_present else Peak(value, time, int(j), int(i))
            )

    def after_step(self, step: KeptStep) -> None:
        for results in step.results:
            self._inspect(results)

    def _inspect(self, results: Reductions) -> None:
        largest, notices = results.largest(), self._run.notices
        if not math.isfinite(largest[SIZE]):
            if not notices.failure:
                notices.fail_from_this_rank(Finding(self._run.clock.time, self._describe_failure(results)))
            return
        for index, label in enumerate(self._followed):
            if largest[label] > self.peaks[index].value and self._blocks:
                holders = np.flatnonzero(results[label] == largest[label])
                found = self._peak(label, [self._blocks[holder] for holder in holders])
                self.peaks[index] = max(self.peaks[index], found, key=lambda peak: peak.value)
        if not self._jam and self.peaks[-1].value >= self._jam_density:
            self._jam = self.peaks[-1]
        for label, limit in self._range_limits.items():
            if largest[label] > limit and label.density is not None:
                self._warn_of_range(label.density)

    def _peak(self, label: Result, boxes: Iterable[Box]) -> Peak:
        """The highest value in some boxes now. Of equal ones it takes the first, by rows."""
        found = [(math.inf, 0, 0)]
        for box in boxes:
            cells = self._run.tile.densities[box]
            values = cells[: len(self._case.own_names)].sum(axis=0) if label.density is None else cells[label.density]
            j, i = divmod(int(values.argmax()), box.width)
            found.append((-float(values[j, i]), box.y0 + j, box.x0 + i))
        value, j, i = min(found)
        return Peak(-value, self._run.clock.time, j, i)

    def _find_range_limits(self, left: set[int]) -> dict[Result, float]:
        """The limits past which a density has left its range. One that has `left` it already has none."""
        limits: dict[Result, float] = {}
        for k, (low, high) in self._ranges.items():
            noise = math.inf if k in left else RANGE_NOISE * (high - low)
            limits[Result("peak", k)] = high + noise
            limits[Result("depth in fluid" if low > 0 else "depth", k)] = noise - low
        return limits

    def _warn_of_range(self, k: int) -> None:
        tile, time = self._run.tile, self._run.clock.time
        low, high = self._ranges[k]
        found = []
        for box in self._blocks:
            values = tile.densities[box][k]
            excess = np.where(tile.flags[box] & SOLID, 0, np.maximum(values - high, low - values))
            j, i = divmod(int(excess.argmax()), box.width)
            found.append((-excess[j, i], box.y0 + j, box.x0 + i, values[j, i]))
        excess, j, i, value = min(found)
        if -excess <= RANGE_NOISE * (high - low):
            return
        name = self._case.density_names[k]
        remedy = "shorten time.dt, or " if self._case.time.dt else ""
        if self._case.scheme.order > 2 and self._case.terms:
            remedy += "lower scheme.order to 2, since at order 5 a nonlocal term overshoots near a jump; or "
        message = (
            f"{name} leaves its range [{low:g}, {high:g}] at t = {time:.6g}, {tile.grid.describe(i, j)}, where it is "
            f"{value:.7g}; {remedy}check that the equation keeps this range, and widen or remove "
            f"density.{name}.range if it does not"
        )
        self._run.notices.warn_from_this_rank(f"range {name}", Finding(time, message))
        self._have_left_range.add(k)
        self._range_limits = self._find_range_limits(self._have_left_range)

    def _describe_failure(self, results: Reductions) -> str:
        clock = self._run.clock
        box = self._blocks[int(np.argmin(np.isfinite(results[SIZE])))]
        cells = self._run.tile.densities[box]
        k, j, i = np.unravel_index(np.nan_to_num(abs(cells), nan=np.inf, posinf=np.inf).argmax(), cells.shape)
        what = "NaN" if np.isnan(cells[k, j, i]) else "infinite"
        place = self._case.grid.describe(box.x0 + int(i), box.y0 + int(j))
        return (
            f"{self._case.density_names[k]} is {what} at t = {clock.time:.6g} (step {clock.step}), {place}; "
            "look for a formula that is undefined there, or a step that is too long"
        )


def _warn_of_other_means(run: RunContext) -> None:
    saved = run.state.restored.get("mean_peaks")
    before = saved["side"] if saved else 0
    if run.state.restored and before != run.case.output.mean_over:
        run.notices.warn(
            f"output.mean_over was {before:g} up to t = {run.clock.time:g}, and the peaks and any jam until then "
            "stay as they were found; start afresh to have them all alike"
        )


def highest_of(found: Iterable[Peak]) -> Peak:
    """Of equal peaks it takes the earliest, and then the first by rows."""
    return min(found, key=lambda peak: (-peak.value, peak.time, peak.j, peak.i))
