"""The observer that keeps a run's record: series, snapshots and checkpoints."""

import contextlib
import itertools
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from time import monotonic
from typing import Any

from nlmpi.case.read_gauges import statistic_columns
from nlmpi.errors import RunError
from nlmpi.formula.expr import evaluate
from nlmpi.output.atomic import write_text, writing
from nlmpi.output.folder import Folder
from nlmpi.output.series import SeriesWriter
from nlmpi.output.snapshots import FRACTION, DamagedError, read_header
from nlmpi.output.writing import write_state
from nlmpi.output.xdmf import xdmf_text
from nlmpi.recording.maps import Maps
from nlmpi.recording.progress import Progress
from nlmpi.recording.readings import Reading, Readings
from nlmpi.recording.resume import saved_layers
from nlmpi.stepping.stepper import Stepper
from nlmpi.stepping.watch import Finding, Peak

KEPT_CHECKPOINTS = 2
# run.xdmf is rewritten whole, so a run with thousands of snapshots does that only now and then.
PROMPTLY_INDEXED, INDEX_SECONDS = 100, 10.0


class Recorder:
    """Without a folder it takes readings and writes nothing."""

    def __init__(
        self, stepper: Stepper, progress: Progress, folder: Folder | None, warn: Callable[[str], None]
    ) -> None:
        self._warn = warn
        self.progress, self.folder, self.case, self.clock = progress, folder, stepper.case, stepper.clock
        self.series: SeriesWriter | None = None
        self.index: list[tuple[str, float]] = []
        self.seconds = self.saving_seconds = 0.0
        self.last_saved = self._last_indexed = monotonic()
        self._saved_step = self.clock.step if progress.snapshots else -1
        self.columns = statistic_columns(self.case.own_names) + [gauge.name for gauge in self.case.gauges]
        self.follow(stepper)
        self._read()
        # A resumed run may have another `time.until`.
        progress.has_met_condition = progress.has_met_condition and self._meets_condition()

    def follow(self, stepper: Stepper) -> None:
        """Collective: record from this stepper, which goes on from the `progress`."""
        self.stepper, self.team, self.readings, progress = stepper, stepper.tile.team, Readings(stepper), self.progress
        self._maps = Maps(stepper) if self.case.output.maps else None
        if progress.accounts and self.team.is_root:
            stepper.flows.totals[...] = progress.accounts
        if progress.peaks:
            stepper.watch.peaks = list(map(Peak._make, progress.peaks))
        stepper.watch.jam = progress.jam and Peak._make(progress.jam)

    @property
    def is_finished(self) -> bool:
        return self.progress.has_met_condition or self.clock.time >= self.case.time.end

    def _meets_condition(self) -> bool:
        until = self.case.time.until
        return until is not None and bool(evaluate(until, {"t": self.clock.time} | self.latest_row))

    def _read(self) -> None:
        self.reading = reading = self._take_reading()
        row = [self.clock.time, *itertools.chain(*reading.statistics[: len(self.case.own_names)]), *reading.gauges]
        self.latest_row = dict(zip(self.columns, row))

    def warn(self, kind: str, message: str) -> None:
        """Pass a warning on and keep it for the summary, unless the run has had one of its kind."""
        if kind not in self.progress.warnings:
            self.progress.warnings[kind] = message
            self._warn(message)

    def _take_reading(self) -> Reading:
        for doubt in self.stepper.doubts.found.items():
            self.warn(*doubt)
        return self.readings.take(self.warn)

    def open(self) -> None:
        """On the root: make the folder's files agree with the state from which the run starts."""
        folder, case, resumed = self.folder, self.case, self.progress.snapshots > 0
        if folder is None:
            return
        write_text(folder.case, case.toml)
        self.series = SeriesWriter(folder.series, self.columns, self.clock.time if resumed else None)
        for path in folder.snapshots():
            with contextlib.suppress(DamagedError):
                self.index.append((f"snapshots/{path.name}", read_header(path).time))

    @property
    def steps_to_next_row(self) -> int:
        return self.case.output.series_steps - self.clock.step % self.case.output.series_steps

    def after_step(self, landed: bool) -> None:
        if landed or self.clock.step % self.case.output.series_steps == 0:
            began = monotonic()
            self._add_row()
            self.progress.has_met_condition = self._meets_condition()
            if landed or self.progress.has_met_condition:
                self._snapshot()
            self.seconds += monotonic() - began

    def _add_row(self) -> None:
        self._read()
        reading, progress = self.reading, self.progress
        progress.initial_mass = progress.initial_mass or [one.mass for one in reading.statistics]
        progress.note_departures(self.departed(reading))
        if self._maps:
            self._maps.add(self.clock.time - progress.time_of_last_row)
        progress.time_of_last_row = self.clock.time
        if self.series:
            # The failure waits for the next vote or write, so that a row costs no further agreement.
            try:
                self.series.append(self.latest_row.values())
            except RunError as error:
                self.stepper.watch.failure = self.stepper.watch.failure or Finding(self.clock.time, str(error))

    def departed(self, reading: Reading) -> float:
        """The items that have left through open sides and sinks."""
        losses = reading.accounts.sides[:, 1] + reading.accounts.sources[:, 1]
        densities = zip(self.case.densities, losses.tolist())
        return 0 - sum(loss / density.item_mass for density, loss in densities if not density.queue)

    def _snapshot(self) -> None:
        self.progress.snapshots += 1
        if self.folder:
            path = self.folder.snapshot(self.progress.snapshots - 1)
            self._save(path)
            self.index.append((f"snapshots/{path.name}", self.clock.time))
            due = self.progress.snapshots <= PROMPTLY_INDEXED or monotonic() > self._last_indexed + INDEX_SECONDS
            self.team.share(lambda: self.write_index() if due else None)

    def checkpoint(self) -> None:
        began = monotonic()
        if (folder := self.folder) and self._saved_step != self.clock.step:
            self._save(folder.checkpoint(self.clock.step))
            self.team.share(lambda: _remove(folder.checkpoints()[:-KEPT_CHECKPOINTS]))
        self.last_saved = monotonic()
        self.seconds += monotonic() - began

    def refresh(self) -> None:
        """Collective: bring the reading and the progress up to the current step."""
        self.reading = self._take_reading()
        self.progress.accounts = [row.tolist() for rows in self.reading.accounts for row in rows]
        self.progress.memory = self.stepper.memory
        by_density = zip(*self.team.gather(self.stepper.watch.peaks))
        self.progress.peaks = list(map(_highest, by_density))
        jams = filter(None, self.team.gather(self.stepper.watch.jam))
        self.progress.jam = min(jams, key=lambda jam: (jam.time, -jam.value, *jam[2:]), default=None)

    def densest(self) -> Peak:
        """Collective: the cell with the highest total density now."""
        return _highest(self.team.gather(self.stepper.watch.densest(self.stepper.state)))

    def _save(self, path: Path) -> None:
        began, stepper = monotonic(), self.stepper
        self.refresh()
        # A saved state promises that the rows before it are on disk.
        self.team.share(lambda: self.series.flush() if self.series else None)
        time, step, progress = self.clock.time, self.clock.step, self.progress.to_json()
        layers = saved_layers(stepper.tile, stepper.current)
        if self.case.cut_cells:
            layers[FRACTION] = stepper.tile.geometry.fraction
        write_state(self.team, path, self.case, stepper.tile.box, layers, time, step, progress)
        self._saved_step, self.last_saved = step, monotonic()
        self.saving_seconds = self.last_saved - began

    def write_index(self) -> None:
        if self.folder:
            write_text(self.folder.xdmf, xdmf_text(self.case, self.index))
            self._last_indexed = monotonic()

    def write_summary(self, summary: dict[str, Any]) -> None:
        if self.folder:
            write_text(self.folder.summary, json.dumps(summary, indent=2, allow_nan=False) + "\n")

    def close(self) -> None:
        if self.series:
            self.series.close()


def _highest(peaks: Iterable[Peak]) -> Peak:
    return min(peaks, key=lambda peak: (-peak.value, *peak[1:]))


def _remove(paths: list[Path]) -> None:
    for path in paths:
        with writing(path):
            path.unlink()
