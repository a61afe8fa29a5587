"""For `output.mean_over`: the peaks and the first jam as means over some floor, in place of those of single cells."""

import functools
import math
from typing import Any

import numpy as np

from nlmpi.case.spec import Case
from nlmpi.features.feature import Feature, SetUp
from nlmpi.features.floor_means import scratch_for_means, steps_between_means
from nlmpi.native.library import Call
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.runtime.activities import Activity, Schedule
from nlmpi.runtime.burst_parts import BurstCalls, BurstStep
from nlmpi.stepping.extremes import Peak, highest_of

NO_PEAK = Peak(-math.inf, 0.0, 0, 0)


class MeanPeaks(Feature, Activity):
    """Looks at the means once in some steps. It goes by their count, which ranks, rows and bursts leave as it is."""

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return case.output.mean_over > 0

    @staticmethod
    def arrays(case: Case) -> list[CellArray]:
        return [scratch_for_means(case)]

    def __init__(self, set_up: SetUp) -> None:
        assert set_up.means
        self._run = run = set_up.run
        self._means = set_up.means
        self.schedule = Schedule(at_start=True, every_steps=steps_between_means(run.case), in_bursts=True)
        self._jam_density = np.array([run.case.output.jam_density or math.inf])
        self._time = np.zeros(1)
        count = len(run.case.own_names)
        # A Peak in each row: of each density, of their sum if there are several, at the first jam, and last the
        # highest sum at the look before that jam.
        self._record = np.array([NO_PEAK] * (count + (count > 1) + 2), float)
        self._peaks, self._jam, self._before_jam = self._record[:-2], self._record[-2], self._record[-1]
        self._restore(run.state.register("mean_peaks", self._save))
        self._note_peak = run.tile.workspace.loop("peaks.note_peak")
        self._note_jam = run.tile.workspace.loop("peaks.note_jam").bind(
            self._means.highest[-1, 1:], self._time, self._jam_density, self._peaks[-1], self._jam, self._before_jam
        )
        self._finding_peaks = functools.cache(self._bind)

    def _restore(self, saved: dict[str, Any] | None) -> None:
        run = self._run
        if not run.state.restored:
            return
        if saved:
            self._record[:] = [row or NO_PEAK for row in saved["record"]]
        else:
            self._peaks[:] = run.state.restored.get("peaks") or NO_PEAK
            self._jam[:] = run.state.restored.get("jam") or NO_PEAK

    def _save(self) -> dict[str, Any]:
        record = [row if math.isfinite(row.value) else None for row in self._gathered()]
        return {"side": self._run.case.output.mean_over, "record": record}

    def _gathered(self) -> list[Peak]:
        """Collective: the record of the whole grid."""
        mine = [Peak(value, time, int(j), int(i)) for value, time, j, i in self._record.tolist()]
        return [highest_of(by_rank) for by_rank in zip(*self._run.team.gather(mine))]

    def _bind(self, buffer: Buffer, in_burst: bool) -> list[Call]:
        means, box, calls = self._means, self._run.tile.box, []
        for k, highest in enumerate(means.highest):
            noting = self._note_peak.bind(means.own[box], box.y0, box.x0, highest[:1], self._time, self._peaks[k])
            calls += [*means.calls(buffer, k, in_burst), noting]
        of_total = means.total[box], box.y0, box.x0, means.highest[-1, 1:], self._time, self._peaks[-1]
        return [*calls, self._note_peak.bind(*of_total)]

    def act(self) -> None:
        run = self._run
        self._time[0] = run.clock.time
        with run.stopwatch.timing("output"):
            for call in self._finding_peaks(run.tile.current, False):
                call()
        self._means.step = run.clock.step
        if run.case.output.jam_density:
            highest = self._means.highest[-1, 1:]
            highest[:] = run.team.maximum(highest.copy())
            self._note_jam()

    def bind_burst_step(self, step: BurstStep) -> BurstCalls:
        set_time = self._run.tile.workspace.copy_cells(self._time, step.end_time)
        return BurstCalls(recording=[set_time, *self._finding_peaks(step.end, True), self._note_jam])

    def _up_to_now(self) -> list[Peak]:
        """Collective: the record with a look at the present, which leaves no trace, since the run may be resumed."""
        kept = self._record.copy()
        self.act()
        record = self._gathered()
        self._record[:] = kept
        return record

    def highest_peaks(self) -> list[Peak]:
        """Collective: the highest mean of each density, and of their sum if there are several."""
        return self._up_to_now()[:-2]

    def first_jam(self) -> Peak | None:
        """Collective: when the highest mean reached `output.jam_density`, linearly between two looks, and where."""
        jam, before = self._up_to_now()[-2:]
        if not math.isfinite(jam.value):
            return None
        level = float(self._jam_density[0])
        if not -math.inf < before.value < level < jam.value:
            return jam
        share = (level - before.value) / (jam.value - before.value)
        return jam._replace(value=level, time=before.time + share * (jam.time - before.time))

    def densest(self) -> Peak:
        """Collective: the highest mean of the total density now."""
        means, box = self._means.present_total(), self._run.tile.box
        j, i = divmod(int(means.argmax()), box.width)
        mine = Peak(float(means[j, i]), self._run.clock.time, box.y0 + j, box.x0 + i)
        return highest_of(self._run.team.gather(mine))
