"""The time loop, and everything around it: the folder, resuming, stopping, and failing together."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from nlmpi.case.spec import Case
from nlmpi.errors import CaseError, RunError
from nlmpi.output.atomic import writing
from nlmpi.output.folder import Folder
from nlmpi.parallel.files import check_shared
from nlmpi.parallel.team import Team
from nlmpi.planning.plan import Plan
from nlmpi.recording.given import take_back, with_given_in_files
from nlmpi.recording.recorder import Recorder
from nlmpi.recording.resume import Saved, with_digests
from nlmpi.recording.summary import describe_plan, describe_state, versions
from nlmpi.schemes.equation import Equation
from nlmpi.simulation.advice import set_up_warnings
from nlmpi.simulation.balance import Balance, on_new_tiles
from nlmpi.simulation.prepare import on_all_ranks, planned
from nlmpi.simulation.simulation import Simulation
from nlmpi.simulation.view import State
from nlmpi.stepping.alarms import Alarm
from nlmpi.stepping.stepper import Stepper
from nlmpi.stepping.watch import Peak


class Listener:
    """Told on the root rank how the run is going. This one ignores it."""

    def warn(self, message: str) -> None: ...

    def start(self, description: dict[str, Any], time: float, resumed: bool) -> None: ...

    def advance(self, time: float, step: int) -> None: ...


@dataclass
class Options:
    """`deadline` is on the root's monotonic clock. With `check_only`, the run ends before its first step."""

    folder: Folder | None = None
    resume: bool = False
    overwrite: bool = False
    deadline: float | None = None
    check_only: bool = False
    stop_requested: Callable[[], bool] = bool
    callback: Callable[[State], object] | None = None
    listener: Listener = field(default_factory=Listener)


def run_case(team: Team, case: Case, options: Options) -> dict[str, Any]:
    """Collective. Every rank returns the summary, or raises the same error."""
    if options.callback:
        # A callback may expect to be called on every rank, and to see the same tile each time.
        case = on_all_ranks(case)
    if (folder := options.folder) is None:
        return _Run(team, case, options).execute()
    team.share(lambda: _check_folder(folder, options))
    check_shared(team, folder.path)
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
    """A Simulation with its folder, its recorder, and the reasons to stop it early."""

    def __init__(self, team: Team, case: Case, options: Options) -> None:
        self.team, self.case, self.options, self.folder = team, case, options, options.folder
        self.began = monotonic()
        self.listener = options.listener if team.is_root else Listener()
        self.warnings: list[str] = []
        self.saved = Saved(self.folder, case, self._warn) if self.folder and options.resume else None
        self.description: dict[str, Any] = {}
        self.first_step, self.cuts, self.set_up_seconds = 0, 0, 0.0

    def execute(self) -> dict[str, Any]:
        try:
            self.team.share(lambda: self._claim(create=False))
            # A doubt about the case may be the reason why the planner refuses it.
            for warning in self.case.warnings:
                self._warn(warning)
            equation, plan = planned(self.team, self.case)
            return self.team.on_part(plan.ranks, lambda workers: self._work(workers, equation, plan))
        finally:
            if self.folder:
                self.folder.release()

    def _warn(self, message: str) -> None:
        self.warnings.append(message)
        self.listener.warn(message)

    def _claim(self, create: bool) -> None:
        """First before the set-up, to refuse quickly; again after it, when the folder may be made."""
        if self.folder is None:
            return
        if not create:
            self.folder.claim(create=False)
        self.folder.check_usable(self.options.resume or self.options.overwrite)
        if self.options.overwrite and not self.options.resume:
            self.folder.check_holds_no_input(self.case.inputs)
        if create and (warning := self.folder.claim(create=True)):
            self._warn(warning)
        if self.saved and not create:
            self.saved.newest()

    def _adopt(self, simulation: Simulation) -> None:
        """Nothing else may hold on to a simulation, so that its memory is free once the tiles are cut anew."""
        self.simulation, tile = simulation, simulation.tile
        self.description = describe_plan(tile.layout, tile.plan, self.team.launched) if self.team.is_root else {}

    def _work(self, team: Team, equation: Equation, plan: Plan) -> dict[str, Any]:
        self._adopt(Simulation(team, equation, plan, self.saved.restore if self.saved else None))
        for warning in set_up_warnings(self.simulation):
            self._warn(warning)
        if self.options.check_only:
            for warning in self.simulation.stepper.doubts.found.values():
                self._warn(warning)
            return self.description
        progress, is_resumed = self.simulation.progress, self.simulation.is_resumed
        recorder = Recorder(self.simulation.stepper, progress, self.folder, self._warn)
        with contextlib.closing(recorder):
            self.first_step, self.set_up_seconds = progress.clock.step, monotonic() - self.began
            team.share(lambda: self._open_folder(recorder))
            # Opening the folder is a part of the set-up too.
            self.set_up_seconds = monotonic() - self.began
            self.listener.start(self.description, progress.clock.time, is_resumed)
            try:
                if not is_resumed:
                    recorder.after_step(landed=True)
                status = self._loop(recorder)
                if status == "finished":
                    self.simulation.stepper.check()
                recorder.refresh()
            except RunError as error:
                if team.is_root:
                    with contextlib.suppress(RunError):
                        recorder.write_summary(self._summary(recorder, "failed") | {"error": str(error)})
                        recorder.write_index()
                raise
            densest = recorder.densest()
            return team.share(lambda: self._close_folder(recorder, status, densest))

    def _open_folder(self, recorder: Recorder) -> None:
        self._claim(create=True)
        if self.folder:
            with writing(self.folder.path):
                self.folder.remove_leftovers()
                if self.options.overwrite and not self.options.resume:
                    self.folder.remove_results(self.case.inputs)
                if self.saved:
                    self.saved.set_aside_damaged()
        recorder.open()
        recorder.write_summary(self._summary(recorder, "running"))

    def _loop(self, recorder: Recorder) -> str:
        case, clock, options = self.case, recorder.clock, self.options
        stop, step_seconds = clock.next_stop(case.time.end, case.output.every), 0.0
        balance = self._balance(self.set_up_seconds)
        while not recorder.is_finished:
            if balance and (plan := balance.better_plan()):
                balance = self._balance(self._cut_anew(recorder, plan))
            simulation, stepper = self.simulation, self.simulation.stepper
            began = monotonic()
            stepper.alarms.raised = self._alarm(stepper, recorder, began, step_seconds)
            before = clock.step
            simulation.step(stop, 1 if options.callback else recorder.steps_to_next_row)
            step_seconds = (monotonic() - began) / max(clock.step - before, 1)
            recorder.after_step(landed=clock.time == stop)
            if clock.time == stop:
                stop = clock.next_stop(case.time.end, case.output.every)
            self.listener.advance(clock.time, clock.step)
            alarm = stepper.alarms.take()
            if options.callback and self._call_back(recorder.team, options.callback, State(recorder)):
                alarm = max(alarm, Alarm.STOP)
            if alarm == Alarm.FAILURE:
                recorder.refresh()
            if alarm and not recorder.is_finished:
                recorder.checkpoint()
                if alarm == Alarm.STOP:
                    return "stopped"
        return "finished"

    def _balance(self, set_up_seconds: float) -> Balance | None:
        """If the tiles may change. The first set-up may have compiled, which later ones need not."""
        tile = self.simulation.tile
        if tile.team.size == 1 or self.case.solver.tiles or self.options.callback or not tile.plan.skips_empty_space:
            return None
        seconds = set_up_seconds - tile.workspace.library.compiling_seconds
        return Balance(self.simulation, tile.team.gather(seconds)[0])

    def _cut_anew(self, recorder: Recorder, plan: Plan) -> float:
        """Returns the seconds that it took."""
        began, team = monotonic(), recorder.team
        recorder.refresh()
        team.free()
        self._adopt(on_new_tiles(self.simulation, plan))
        recorder.follow(self.simulation.stepper)
        self.cuts += 1
        return monotonic() - began

    def _alarm(self, stepper: Stepper, recorder: Recorder, now: float, step_seconds: float) -> Alarm:
        """Any rank may fail or get a signal, but only the root's clock counts."""
        if stepper.watch.failure:
            return Alarm.FAILURE
        if self.options.stop_requested():
            return Alarm.STOP
        if not self.team.is_root:
            return Alarm.NONE
        if (deadline := self.options.deadline) is not None:
            margin = 2 * stepper.alarms.steps_between_votes * step_seconds + 3 * recorder.saving_seconds
            if now + margin + min(1 + 0.01 * (deadline - self.began), 60) > deadline:
                return Alarm.STOP
        return Alarm.CHECKPOINT if now - recorder.last_saved > self.case.output.checkpoint_seconds else Alarm.NONE

    def _call_back(self, team: Team, callback: Callable[[State], object], state: State) -> bool:
        with team.together():
            stop = bool(result := callback(state))
        odd = type(result).__name__ if stop and not isinstance(result, bool | np.bool_) else None
        stops, odds = zip(*team.gather((stop, odd)))
        for kind in dict.fromkeys(filter(None, odds)):
            self._warn(f"the callback returned a {kind}, and any true value stops the run; return nothing to go on")
        return any(stops)

    def _summary(self, recorder: Recorder, status: str) -> dict[str, Any]:
        stepper, clock, total = recorder.stepper, recorder.clock, monotonic() - self.began
        seconds = {"set_up": self.set_up_seconds, **stepper.sweeps.seconds, "reduction": stepper.alarms.seconds}
        seconds |= {"output": recorder.seconds, "stepping": total - self.set_up_seconds - recorder.seconds}
        updates = (clock.step - self.first_step) * self.case.grid.box.size
        return {
            "status": status,
            "time": clock.time,
            "steps": clock.step,
            "warnings": list(dict.fromkeys([*self.warnings, *recorder.progress.warnings.values()])),
            **self.description,
            "cut_anew": self.cuts,
            "versions": dict(versions()),
            "seconds": seconds | {"total": total},
            "cells_per_second": updates / max(seconds["stepping"], 1e-9),
        }

    def _close_folder(self, recorder: Recorder, status: str, densest: Peak) -> dict[str, Any]:
        summary = self._summary(recorder, status) | describe_state(recorder, densest)
        recorder.write_index()
        recorder.write_summary(summary)
        return summary
