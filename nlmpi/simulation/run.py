"""A run from its case to its summary: what comes before the time loop, and after it."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Any

from nlmpi.case.spec import Case
from nlmpi.errors import CaseError, RunError
from nlmpi.output.atomic import writing
from nlmpi.output.folder import Folder
from nlmpi.parallel.files import check_shared
from nlmpi.parallel.team import Team
from nlmpi.planning.combinations import FastPath
from nlmpi.planning.plan import Plan
from nlmpi.recording.archive import Archive
from nlmpi.recording.given import take_back, with_given_in_files
from nlmpi.recording.outcome import Outcome, describe_outcome
from nlmpi.recording.resume import Saved, with_digests, with_saved_default_flux
from nlmpi.recording.summary import describe_plan, versions
from nlmpi.runtime.activities import Activity
from nlmpi.runtime.notices import Notices
from nlmpi.runtime.stopwatch import Stopwatch
from nlmpi.schemes.equation import Equation
from nlmpi.simulation.advice import outcome_warnings, set_up_warnings
from nlmpi.simulation.callback import Callback, CallingBack
from nlmpi.simulation.engine import Surroundings
from nlmpi.simulation.listener import Listener, ProgressReport
from nlmpi.simulation.load_balancing import LoadBalancing
from nlmpi.simulation.loop import TimeLoop
from nlmpi.simulation.prepare import on_all_ranks, planned
from nlmpi.simulation.stopping import StopBeforeDeadline, StopOnRequest


@dataclass
class Options:
    """`deadline` is on the root's monotonic clock. With `check_only`, the run ends before its first step."""

    folder: Folder | None = None
    resume: bool = False
    overwrite: bool = False
    deadline: float | None = None
    check_only: bool = False
    stop_requested: Callable[[], bool] = bool
    callback: Callback | None = None
    listener: Listener = field(default_factory=Listener)


def run_case(team: Team, case: Case, options: Options) -> dict[str, Any]:
    """Collective: run a case. Every rank returns the summary, or raises the same error."""
    if options.callback:
        # A callback may expect to be called on every rank.
        case = on_all_ranks(case)
    if (folder := options.folder) is None:
        return _Run(team, case, options).execute()
    team.share(lambda: _check_folder(folder, options))
    check_shared(team, folder.path)
    if options.resume:
        case = with_saved_default_flux(team, case, folder)
    written: list[Path] = []
    try:
        return _Run(team, with_digests(team, with_given_in_files(team, case, folder, written)), options).execute()
    except CaseError:
        take_back(written if team.is_root else [])
        raise


def _check_folder(folder: Folder, options: Options) -> None:
    try:
        folder.claim(create=False)
        folder.check_usable(options.resume or options.overwrite)
    finally:
        folder.release()


class _Run:
    """Claims the folder, sets the loop up, runs it, and writes the summary."""

    def __init__(self, team: Team, case: Case, options: Options) -> None:
        self.team = team
        self.case = case
        self.options = options
        self.folder = options.folder
        self.began = monotonic()
        self.listener = options.listener if team.is_root else Listener()
        self.notices = Notices(self.listener.warn)
        self.stopwatch = Stopwatch()
        self.archive = Archive(self.folder, case) if self.folder else None
        self.saved = Saved(self.folder, case, self.notices.warn) if self.folder and options.resume else None
        self.first_step = 0
        self.set_up_seconds = 0.0

    def execute(self) -> dict[str, Any]:
        try:
            if folder := self.folder:
                self.team.share(lambda: self._refuse_early(folder))
            # A doubt about the case may be the reason why the planner refuses it.
            for warning in self.case.warnings:
                self.notices.warn(warning)
            equation, plan = planned(self.team, self.case)
            return self.team.on_part(plan.ranks, lambda workers: self._work(workers, equation, plan))
        finally:
            if self.archive:
                self.archive.close()
            if self.folder:
                self.folder.release()

    def _refuse_early(self, folder: Folder) -> None:
        """On the root: find what is wrong with the folder before the set-up, which may take long."""
        folder.claim(create=False)
        self._check_usable(folder)
        if self.saved:
            self.saved.newest()

    def _check_usable(self, folder: Folder) -> None:
        folder.check_usable(self.options.resume or self.options.overwrite)
        if self.options.overwrite and not self.options.resume:
            folder.check_holds_no_input(self.case.inputs)

    def _work(self, team: Team, equation: Equation, plan: Plan) -> dict[str, Any]:
        has_callback = self.options.callback is not None
        surroundings = Surroundings(team, equation, self.notices, self.stopwatch, self.archive, has_callback)
        loop = TimeLoop(surroundings, plan, self._activities, self.saved.restore if self.saved else None)
        for warning in set_up_warnings(loop.engine.run.tile):
            self.notices.warn(warning)
        if self.options.check_only:
            return self._describe_set_up(loop)
        self._begin(loop)
        try:
            if not loop.engine.run.state.restored:
                loop.start()
            is_finished = loop.run()
            if self.archive and not is_finished:
                self.archive.save_checkpoint(loop.engine.run)
            engine = loop.engine
            outcome = Outcome.gathered(engine.readings, engine.rows, engine.extremes.record, engine.passages)
        except RunError as error:
            if team.is_root and self.archive:
                # The summary comes first, since the disk may have no room for the index.
                with contextlib.suppress(RunError):
                    self.archive.write_summary(self._summary(loop, "failed") | {"error": str(error)})
                    self.archive.write_index()
            raise
        return team.share(lambda: self._end(loop, "finished" if is_finished else "stopped", outcome))

    def _activities(self, loop: TimeLoop) -> list[Activity]:
        """Those that the options add to the case's own."""
        options = self.options
        activities: list[Activity] = [ProgressReport(self.listener, loop.engine.run.clock)]
        if options.callback:
            activities.append(CallingBack(loop, options.callback))
        activities.append(StopOnRequest(loop, options.stop_requested))
        # Only the root's deadline counts, and other ranks may have been given none.
        if (deadline := loop.surroundings.team.gather(options.deadline)[0]) is not None:
            activities.append(StopBeforeDeadline(loop, self.began, deadline))
        if FastPath.LOAD_BALANCING not in loop.engine.ruled_out:
            activities.append(LoadBalancing(loop))
        return activities

    def _begin(self, loop: TimeLoop) -> None:
        """Open the folder, and tell the listener that the steps begin."""
        run = loop.engine.run
        self.first_step = run.clock.step
        if archive := self.archive:
            run.team.share(lambda: self._take_folder(archive.folder))
            archive.start_at(run)
            self.set_up_seconds = monotonic() - self.began
            run.team.share(lambda: archive.write_summary(self._summary(loop, "running")))
        self.set_up_seconds = monotonic() - self.began
        if run.team.is_root:
            self.listener.start(self._describe_plan(loop), run.clock.time, bool(run.state.restored))

    def _take_folder(self, folder: Folder) -> None:
        """On the root, now that the case is known to be sound: make the folder, or clear it."""
        self._check_usable(folder)
        if warning := folder.claim(create=True):
            self.notices.warn(warning)
        with writing(folder.path):
            folder.remove_leftovers()
            if self.options.overwrite and not self.options.resume:
                folder.remove_results(self.case.inputs)
            if self.saved:
                self.saved.set_aside_damaged()

    def _end(self, loop: TimeLoop, status: str, outcome: Outcome) -> dict[str, Any]:
        answers = describe_outcome(loop.surroundings.equation, loop.engine.run.clock.time, outcome)
        for warning in outcome_warnings(self.case, answers):
            self.notices.warn(warning)
        summary = self._summary(loop, status) | answers
        if self.archive:
            self.archive.write_index()
            self.archive.write_summary(summary)
        return summary

    def _describe_plan(self, loop: TimeLoop) -> dict[str, Any]:
        tile = loop.engine.run.tile
        return describe_plan(tile.layout, tile.plan, self.team.launched)

    def _describe_set_up(self, loop: TimeLoop) -> dict[str, Any]:
        """What `nlmpi check` shows."""
        return self._describe_plan(loop) | {
            "equations": loop.surroundings.equation.as_text(),
            "ruled_out": loop.engine.ruled_out,
        }

    def _summary(self, loop: TimeLoop, status: str) -> dict[str, Any]:
        """On the root: how the run was done."""
        clock, total = loop.engine.run.clock, monotonic() - self.began
        stepping_seconds = total - self.set_up_seconds - self.stopwatch.seconds["output"]
        updates = (clock.step - self.first_step) * self.case.grid.box.size
        return {
            "status": status,
            "time": clock.time,
            "steps": clock.step,
            "stepping": loop.engine.stepper.describe(),
            "warnings": self.notices.messages,
            **self._describe_plan(loop),
            "cut_anew": loop.rebuilds,
            "versions": dict(versions()),
            "seconds": {
                "set_up": self.set_up_seconds,
                **self.stopwatch.seconds,
                "stepping": stepping_seconds,
                "total": total,
            },
            "cells_per_second": updates / max(stepping_seconds, 1e-9),
        }
