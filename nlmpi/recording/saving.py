"""When a run saves its state: snapshots by simulated time, and checkpoints by the wall clock."""

from time import monotonic

from nlmpi.recording.archive import Archive
from nlmpi.recording.output_fields import OutputFields
from nlmpi.recording.rows import SeriesRows
from nlmpi.runtime.activities import Activity, Schedule, snapshot_times
from nlmpi.runtime.context import RunContext


class Snapshots(Activity):
    """Saves a snapshot at the start, at each multiple of `output.every`, and when the run finishes."""

    def __init__(self, run: RunContext, archive: Archive, rows: SeriesRows, fields: OutputFields) -> None:
        self.schedule = Schedule(at_start=True, times=snapshot_times(run.case), when=lambda: rows.has_met_condition)
        self._run = run
        self._archive = archive
        self._fields = fields
        self._count: int = run.state.register("snapshots", lambda: self._count) or 0

    def act(self) -> None:
        with self._run.stopwatch.timing("output"):
            self._count += 1
            self._archive.save_snapshot(self._run, self._count - 1, self._fields.evaluate())


class Checkpoints(Activity):
    """Saves a checkpoint whenever nothing has been saved for `output.checkpoint_seconds`, by the root's clock."""

    def __init__(self, run: RunContext, archive: Archive) -> None:
        self.schedule = Schedule(alarm=self._is_overdue)
        self._run = run
        self._archive = archive

    def _is_overdue(self) -> bool:
        run = self._run
        return run.team.is_root and monotonic() - self._archive.last_saved > run.case.output.checkpoint_seconds

    def act(self) -> None:
        self._archive.save_checkpoint(self._run)
