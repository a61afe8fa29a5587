"""`nlmpi converge`."""

import argparse
import json
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from nlmpi.case.grid import AXES
from nlmpi.case.spec import Case
from nlmpi.case.table import blame
from nlmpi.cli.case_file import CaseFile
from nlmpi.cli.running import STOPPED_EARLY, options_of, run_into
from nlmpi.cli.studying import combinations, described, listed_values
from nlmpi.cli.yardsticks import Yardstick
from nlmpi.errors import CaseError
from nlmpi.loading import build_case, read_source
from nlmpi.output.folder import Folder
from nlmpi.parallel.team import Team
from nlmpi.planning.budget import check_least_memory
from nlmpi.report.console import closing_line
from nlmpi.report.convergence import remove_findings, write_findings
from nlmpi.report.streams import say, warn
from nlmpi.simulation.run import run_case
from nlmpi.study.estimates import LEAST_GRIDS, Estimate, estimate
from nlmpi.study.findings import Findings
from nlmpi.study.levels import predicted_cost, side_by_side
from nlmpi.study.measures import check_is_number, number_at
from nlmpi.study.trials import Values, try_out

LEVELS = 4
MOST_LEVELS_FOR_ACCURACY = 12


@dataclass
class Variant:
    """One combination of the values of --vary, with the cases of its grids and the summaries of those that are done."""

    values: Values
    folder: Path
    cases: list[Case] = field(default_factory=list)
    summaries: list[dict[str, Any]] = field(default_factory=list)

    def folder_of(self, level: int) -> Path:
        return self.folder / f"level-{level}"

    def estimates(self, paths: list[str]) -> dict[str, Estimate]:
        order = self.cases[0].scheme.order
        return {path: estimate([number_at(summary, path) for summary in self.summaries], order) for path in paths}


def converge(team: Team, arguments: argparse.Namespace) -> int:
    """Run a case on grids that are each twice as fine, and report how its results converge."""
    return _Convergence(team, arguments).execute()


class _Convergence:
    """All methods are collective, unless they say otherwise."""

    def __init__(self, team: Team, arguments: argparse.Namespace) -> None:
        self.team = team
        self.arguments = arguments
        self.paths = list(dict.fromkeys(arguments.measure))
        self.most_levels = arguments.levels or (MOST_LEVELS_FOR_ACCURACY if arguments.accuracy else LEVELS)
        if self.most_levels < 2:
            raise CaseError("--levels: a study needs at least 2 grids")
        if self.paths and self.most_levels < LEAST_GRIDS:
            raise CaseError(f"--levels: an error bar needs at least {LEAST_GRIDS} grids")
        if arguments.accuracy and not self.paths:
            raise CaseError("--accuracy needs a number to refine, as in --measure evacuation_time")
        self.source = CaseFile(team, arguments)
        self.yardstick = team.share(lambda: Yardstick(arguments))
        self.folder = arguments.output or Path(f"{self.source.source.name}-convergence")
        self.variants = [
            Variant(values, self.folder / f"variant-{index}" if values else self.folder)
            for index, values in enumerate(combinations(listed_values(arguments.vary)))
        ]

    def execute(self) -> int:
        for variant in self.variants:
            for _ in range(LEAST_GRIDS if self.arguments.accuracy else self.most_levels):
                self._add_level(variant)
            if self.paths or variant.values:
                _, summary = try_out(self.team, self.source.alone, [variant.values])
                with blame("--measure"):
                    for path in self.paths:
                        check_is_number(summary, path)
        if not self.arguments.resume:
            self.team.share(lambda: remove_findings(self.folder))
        shortfall = ""
        while (is_finished := self._run_new_levels()) and (rough := list(filter(self._is_too_rough, self.variants))):
            if shortfall := self._refine(rough):
                break
        # A resumed study keeps its earlier findings until here, since its runs may be refused.
        self.team.share(lambda: remove_findings(self.folder))
        if is_finished or self.paths:
            self.team.share(self._report)
        if self.team.is_root and shortfall:
            warn(f"the accuracy {self.arguments.accuracy:g} was not reached: {shortfall}")
        if self.team.is_root and not is_finished:
            aim = f" before the accuracy {self.arguments.accuracy:g} was reached" if self.arguments.accuracy else ""
            warn(f"the study stopped early{aim}; continue with --resume")
        return 0 if is_finished else STOPPED_EARLY

    def _is_too_rough(self, variant: Variant) -> bool:
        share = self.arguments.accuracy
        return bool(share) and not all(one.is_within(share) for one in variant.estimates(self.paths).values())

    def _refine(self, variants: list[Variant]) -> str:
        """Give each variant a finer grid. Returns why not, if that cannot be done."""
        if len(variants[0].cases) >= self.most_levels:
            return f"it needs more than the {self.most_levels} grids of --levels"
        for variant in variants:
            if missing := [
                path for path in self.paths if all(number_at(one, path) is None for one in variant.summaries)
            ]:
                return f"no grid gives {missing[0]} a value; is time.end enough?"
        try:
            for variant in variants:
                self._add_level(variant)
        except CaseError as error:
            return f"the next grid is refused: {error}"
        return ""

    def _add_level(self, variant: Variant) -> None:
        level = len(variant.cases)
        coarsest = variant.cases[0] if level else self.source.case(variant.values)
        case = self._refined(variant.values, coarsest, 2**level)
        check_least_memory(self.team, case)
        folder = Folder(variant.folder_of(level))
        self.team.share(partial(folder.check_usable, self.arguments.resume or self.arguments.overwrite))
        if self.arguments.overwrite and not self.arguments.resume:
            self.team.share(partial(folder.check_holds_no_input, case.inputs))
        if self.arguments.resume and not level:
            self.team.share(partial(_check_same_accuracy, folder, case))
        self.team.share(partial(self.yardstick.check, case, folder.path))
        variant.cases.append(case)

    def _refined(self, values: Values, coarsest: Case, factor: int) -> Case:
        """The same domain in finer cells. What in the step does not follow the spacing by itself is cut with it."""
        grid = coarsest.grid
        settings = values | {f"grid.{AXES[axis]}": [grid.low[axis], grid.high[axis]] for axis in grid.axes}
        if grid.storeys:
            settings["storey"] = coarsest.resolved["storey"]
        if "spacing" in coarsest.resolved["grid"]:
            settings["grid.spacing"] = grid.spacing[0] / factor
        else:
            settings["grid.cells"] = [cells * factor for cells in grid.shape[::-1]]
        if factor > 1 and not coarsest.time.dt:
            settings["time.refine"] = coarsest.time.refine * factor
        case = self.source.case(settings)
        if factor > 1 and case.time.dt and case.time.dt == coarsest.time.dt:
            return self.source.case(settings | {"time.dt": case.time.dt / factor})
        return case

    def _run_new_levels(self) -> bool:
        """Run the grids that have no summary yet. Returns whether all have finished."""
        jobs = [(one, level) for one in self.variants for level in range(len(one.summaries), len(one.cases))]
        costs = [predicted_cost(variant.cases[level]) for variant, level in jobs]
        summaries = side_by_side(self.team, costs, lambda group, index: self._run_level(group, *jobs[index]))
        for (variant, level), summary in zip(jobs, summaries):
            # Only grids in a row can be compared.
            if summary and level == len(variant.summaries):
                variant.summaries.append(summary)
        return all(summaries)

    def _run_level(self, group: Team, variant: Variant, level: int) -> dict[str, Any] | None:
        """Collective in the group: the grid's summary, or None if it was stopped."""
        case, folder = variant.cases[level], variant.folder_of(level)
        if group.size == self.team.size:
            summary = run_into(group, case, folder, self.arguments)
        else:
            # Several groups print at once, so each keeps to single lines.
            summary = run_case(group, case, replace(options_of(self.arguments), folder=Folder(folder)))
            if group.is_root:
                name = described(variant.values | {"level": level})
                for warning in summary["warnings"]:
                    warn(f"{name}: {warning}")
                say(f"{name}: {closing_line(summary)}")
        return summary if summary["status"] == "finished" else None

    def _report(self) -> None:
        """On the root: compare the finished grids, and write what they show."""
        findings = []
        for variant in (one for one in self.variants if one.summaries):
            cases = variant.cases[: len(variant.summaries)]
            folders = [variant.folder_of(level) for level in range(len(cases))]
            errors, time = self.yardstick.errors(cases, folders, described(variant.values))
            by_grid = {path: [number_at(summary, path) for summary in variant.summaries] for path in self.paths}
            findings.append(Findings(variant.values, cases, errors, time, by_grid, variant.estimates(self.paths)))
        if findings:
            write_findings(findings, self.folder, self.arguments.format)


def _check_same_accuracy(folder: Folder, case: Case) -> None:
    """A single run may be resumed with another step, but a study would show the old results under the new values.

    A grid that has not finished has no results yet, and goes on as a single run does.
    """
    try:
        saved = build_case(read_source(folder.case), {})
    except CaseError:
        # Either nothing is saved, or the run itself will say what has changed.
        return
    for key in "time.dt", "time.cfl", "time.refine", "solver.tolerance":
        before, now = map(attrgetter(key), (saved, case))
        if before != now and saved.grid == case.grid:
            message = f"{key} is not what it was in {folder.path}, and it changes the errors"
            if _has_finished(folder):
                raise CaseError(f"{message}; start afresh with --overwrite")
            warn(f"{message}; the steps so far were taken with the old value, which --overwrite would undo")


def _has_finished(folder: Folder) -> bool:
    try:
        return bool(json.loads(folder.summary.read_bytes())["status"] == "finished")
    except (OSError, ValueError, LookupError, TypeError):
        return False
