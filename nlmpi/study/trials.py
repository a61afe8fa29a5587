"""Running many variants of one case, each in a folder of its own, on groups of ranks.

A group takes the next variant as soon as it is free. It claims one by making a folder, which only one can do on any
file system. So no rank has to be kept free to hand them out.
"""

import contextlib
import functools
import itertools
import json
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import Any

from nlmpi.case.spec import Case
from nlmpi.errors import CaseError, NlmpiError
from nlmpi.output.atomic import writing
from nlmpi.output.folder import Folder
from nlmpi.parallel.files import check_shared
from nlmpi.parallel.machine import Machine
from nlmpi.parallel.team import Team
from nlmpi.simulation.run import Options, run_case
from nlmpi.study.folder import VALUES, StudyFolder, read_json

Values = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    """`status` is that of its summary, or `failed` with an `error`, or `waiting` if it has not started."""

    values: Values
    folder: Path
    status: str = "waiting"
    error: str = ""
    summary: dict[str, Any] | None = None


class Study:
    """A folder of trials. Its methods are collective."""

    def __init__(
        self,
        team: Team,
        path: Path,
        build: Callable[[Values], Case],
        options: Options,
        ranks_a_case: int | None,
        announce: Callable[[int, Trial], None],
    ) -> None:
        """`build` makes the case for some values on one rank. `announce` is called on the root of a trial's group."""
        self.team = team
        self.path = path.absolute()
        self.build = build
        self.options = options
        self.ranks_a_case = ranks_a_case
        self.announce = announce
        self._ranks = Machine.of(team).in_order(with_cores=False)

    @contextlib.contextmanager
    def opened(self, definition: Mapping[str, Any], inputs: Collection[Path]) -> Iterator[None]:
        """Hold the folder's lock. Only a study of the same `definition` is resumed, and none replaces `inputs`."""
        self._folder = folder = StudyFolder(self.path, inputs)
        try:
            check_shared(self.team, self.path)
            self.team.share(lambda: folder.open(definition, self.options.resume, self.options.overwrite))
            yield
        finally:
            folder.release()

    def run(self, batch: list[Values], first: int = 0) -> list[Trial]:
        """The trials numbered from `first`. Those that an earlier job has finished are not run again."""
        folders = [self.path / "runs" / f"{first + index:04d}" for index in range(len(batch))]
        trials = self.team.share(lambda: self._earlier(list(map(Trial, batch, folders))))
        waiting = [index for index, trial in enumerate(trials) if trial.status != "finished"]
        if not waiting:
            return trials
        size = min(self.ranks_a_case or max(len(self._ranks) // len(waiting), 1), len(self._ranks))
        groups = [self._ranks[start : start + size] for start in range(0, len(self._ranks) - size + 1, size)]
        done: dict[int, Trial] = {}
        if group := self.team.part(next((ranks for ranks in groups if self.team.rank in ranks), [])):
            for index in waiting:
                if (is_claimed := group.share(functools.partial(self._claim, first + index))) is None:
                    break
                if is_claimed:
                    done[index] = trial = self._perform(group, trials[index])
                    if group.is_root:
                        self.announce(first + index, trial)
            done = done if group.is_root else {}
            group.close()
        self.team.rest()
        for some in self.team.gather(done):
            trials = [some.get(index, trial) for index, trial in enumerate(trials)]
        self.team.share(lambda: shutil.rmtree(self.path / "claims", ignore_errors=True))
        return trials

    def _earlier(self, trials: list[Trial]) -> list[Trial]:
        with writing(self.path):
            shutil.rmtree(self.path / "claims", ignore_errors=True)
            (self.path / "claims").mkdir()
        found = []
        for trial in trials:
            is_same = read_json(trial.folder / VALUES) == trial.values
            summary = read_json(Folder(trial.folder).summary) if is_same else None
            is_finished = isinstance(summary, dict) and summary.get("status") == "finished"
            found.append(replace(trial, status="finished", summary=summary) if is_finished else trial)
        return found

    def _claim(self, number: int) -> bool | None:
        """Whether this group is the first to ask for a trial; None if it is time to stop."""
        deadline = self.options.deadline
        if self.options.stop_requested() or (deadline is not None and monotonic() > deadline - 1):
            return None
        try:
            (self.path / "claims" / str(number)).mkdir()
        except FileExistsError:
            return False
        except OSError:
            # The trial's own writes will then say what is wrong.
            pass
        return True

    def _perform(self, group: Team, trial: Trial) -> Trial:
        def begin() -> bool:
            """Returns whether the folder holds this very trial."""
            if read_json(trial.folder / VALUES) == trial.values:
                return True
            self._folder.clear(trial.folder)
            with writing(trial.folder):
                trial.folder.mkdir(parents=True, exist_ok=True)
                (trial.folder / VALUES).write_text(json.dumps(trial.values), encoding="utf-8")
            return False

        try:
            is_same = group.share(begin)
            with group.together():
                case = self.build(trial.values)
            options = replace(self.options, folder=Folder(trial.folder), resume=is_same, overwrite=True)
            summary = run_case(group, case, options)
        except NlmpiError as error:
            return replace(trial, status="failed", error=str(error))
        return replace(trial, status=summary["status"], summary=summary)


def try_out(team: Team, build: Callable[[Values], Case], candidates: list[Values]) -> tuple[Case, dict[str, Any]]:
    """Collective: the first variant that is not refused, and its summary after a step or so. This compiles for all."""
    errors = []
    for values in candidates:
        try:
            with team.together():
                case = build(values)
            for text, key in itertools.product(case.warnings, values):
                if f"override {key} has no effect" in text:
                    raise CaseError(text)
            return case, run_case(team, case, Options(stop_requested=lambda: True))
        except NlmpiError as error:
            errors.append(error)
    raise errors[0]
