"""The files that a run writes into its folder. It lasts for the whole run, while the tiles may change."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from time import monotonic
from typing import Any

from nlmpi.box import Patch
from nlmpi.case.spec import Case
from nlmpi.output.atomic import write_text, writing
from nlmpi.output.checksums import Layer
from nlmpi.output.folder import Folder
from nlmpi.output.series import SeriesWriter
from nlmpi.output.snapshots import FRACTION, IS_PARTIAL, DamagedError, read_header
from nlmpi.output.writing import write_state
from nlmpi.output.xdmf import xdmf_text
from nlmpi.recording.rows import columns_of
from nlmpi.runtime.context import RunContext

KEPT_CHECKPOINTS = 2
# run.xdmf is rewritten whole, with a mesh for each snapshot and storey. Past so many, that is done only now and then.
PROMPTLY_INDEXED = 100
INDEX_SECONDS = 10.0


class Archive:
    """Saving a state is collective, and the root alone writes the other files.

    `last_saved` is the monotonic time at which a state was last saved, and `saving_seconds` how long that took.
    """

    def __init__(self, folder: Folder, case: Case) -> None:
        self.folder = folder
        self.last_saved = monotonic()
        self.saving_seconds = 0.0
        self._case = case
        self._series: SeriesWriter | None = None
        self._index: list[tuple[str, float]] = []
        self._last_indexed = monotonic()
        self._saved_step: int | None = None

    def start_at(self, run: RunContext) -> None:
        """Collective: make the folder's files agree with the state from which the run starts."""
        self.last_saved = monotonic()
        is_resumed = bool(run.state.restored)
        if is_resumed:
            self._saved_step = run.clock.step
        run.team.share(lambda: self._open(run.clock.time if is_resumed else None))

    def _open(self, resumed_at: float | None) -> None:
        write_text(self.folder.case, self._case.toml)
        self._series = SeriesWriter(self.folder.series, columns_of(self._case), resumed_at)
        for path in self.folder.snapshots():
            with contextlib.suppress(DamagedError):
                # A snapshot that is later than the resumed checkpoint will be written again.
                if (time := read_header(path).time) <= (-1 if resumed_at is None else resumed_at):
                    self._index.append((f"snapshots/{path.name}", time))

    def write_rows(self, rows: list[list[float]]) -> None:
        if self._series:
            self._series.append(rows)

    def save_snapshot(self, run: RunContext, number: int, fields: Mapping[str, Patch]) -> None:
        """Save the present state with some further datasets. If it leaves any out, a checkpoint follows."""
        path, left_out = self.folder.snapshot(number), run.state.left_out_of_snapshots
        datasets = {name: patch for name, patch in run.state.datasets().items() if name not in left_out}
        self._save(run, path, {**datasets, **fields}, {IS_PARTIAL: True} if left_out else {})
        # At the start there is nothing to lose.
        if left_out and run.clock.step:
            self._save_checkpoint(run)
        self._index.append((f"snapshots/{path.name}", run.clock.time))
        meshes = number * max(len(self._case.grid.storeys), 1)
        is_due = meshes < PROMPTLY_INDEXED or monotonic() > self._last_indexed + INDEX_SECONDS
        run.team.share(lambda: self.write_index() if is_due else None)

    def save_checkpoint(self, run: RunContext) -> None:
        """Save the present state, unless it has been saved already."""
        with run.stopwatch.timing("output"):
            if self._saved_step != run.clock.step:
                self._save_checkpoint(run)
            self.last_saved = monotonic()

    def _save_checkpoint(self, run: RunContext) -> None:
        self._save(run, self.folder.checkpoint(run.clock.step), run.state.datasets(), {})
        run.team.share(lambda: _remove(self.folder.checkpoints()[:-KEPT_CHECKPOINTS]))

    def _save(self, run: RunContext, path: Path, datasets: Mapping[str, Patch], marks: dict[str, bool]) -> None:
        began = monotonic()
        # A state in which any rank has failed must not be saved, and all warnings so far must be.
        run.notices.share(run.team)
        # A saved state promises that the rows before it are on disk.
        run.team.share(lambda: self._series.flush() if self._series else None)
        layers: dict[str, Layer] = {name: patch.__getitem__ for name, patch in datasets.items()}
        if self._case.cut_cells:
            layers[FRACTION] = run.tile.geometry.fraction
        values = {**run.state.values(), **marks}
        write_state(run.team, path, self._case, run.tile.box, layers, run.clock.time, run.clock.step, values)
        self._saved_step = run.clock.step
        self.last_saved = monotonic()
        self.saving_seconds = self.last_saved - began

    def write_index(self) -> None:
        write_text(self.folder.xdmf, xdmf_text(self._case, self._index))
        self._last_indexed = monotonic()

    def write_summary(self, summary: dict[str, Any]) -> None:
        write_text(self.folder.summary, json.dumps(summary, indent=2, allow_nan=False) + "\n")

    def close(self) -> None:
        if self._series:
            self._series.close()


def _remove(paths: list[Path]) -> None:
    for path in paths:
        with writing(path):
            path.unlink()
