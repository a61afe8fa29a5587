"""`nlmpi run` and `nlmpi check`."""

import argparse
import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlmpi.case.spec import Case
from nlmpi.cli import signals
from nlmpi.cli.case_file import CaseFile
from nlmpi.output.folder import Folder
from nlmpi.parallel.team import Team
from nlmpi.recording.resume import with_saved_default_flux
from nlmpi.report.console import Console, closing_line, outcome_lines, outcome_tables, passage_rows, plan_rows, table
from nlmpi.report.set_up import equation_rows, stepper_rows
from nlmpi.report.streams import say
from nlmpi.report.style import drawing_after_a_run
from nlmpi.simulation.run import Options, run_case

STOPPED_EARLY = 75


def run(team: Team, arguments: argparse.Namespace) -> int:
    case = CaseFile(team, arguments).case()
    folder = arguments.output or Path(case.name)
    if run_into(team, case, folder, arguments)["status"] == "stopped":
        return STOPPED_EARLY
    if case.output.picture:
        team.share(lambda: _draw_overview(folder))
    return 0


def options_of(arguments: argparse.Namespace) -> Options:
    """What the command line says of resuming, overwriting and stopping."""
    return Options(
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        deadline=arguments.wall_time and signals.STARTED + arguments.wall_time,
        stop_requested=signals.stop_requested,
    )


def run_into(team: Team, case: Case, folder: Path, arguments: argparse.Namespace) -> dict[str, Any]:
    """Run a case into a folder with the command line's options, printing its progress. Returns the summary."""
    if arguments.resume:
        # The header must name the flux that the run will use.
        case = with_saved_default_flux(team, case, Folder(folder))
    with contextlib.closing(Console(case, folder)) as console:
        summary = run_case(team, case, replace(options_of(arguments), folder=Folder(folder), listener=console))
    if team.is_root:
        advice = "; continue with --resume" if summary["status"] == "stopped" else ""
        say(closing_line(summary) + advice)
        for line in outcome_lines(case, summary):
            say(line)
        for rows in outcome_tables(case, summary):
            say(table([["", *row] for row in rows]))
    return summary


def _draw_overview(folder: Path) -> None:
    with drawing_after_a_run():
        from nlmpi.report.pictures import Pictures

        for path in Pictures(folder).write(brief=True):
            say(f"picture: {path}")


def check(team: Team, arguments: argparse.Namespace) -> int:
    """Set a case up as for a run, and stop before the first step."""
    case = CaseFile(team, arguments).case()
    found = run_case(team, case, Options(check_only=True, listener=Console(case, Path())))
    if team.is_root:
        rows = [*equation_rows(found["equations"]), *plan_rows(case, found), *passage_rows(case)]
        rows += stepper_rows(case, found["ruled_out"])
        say(f"nlmpi: {case.title} is valid\n" + table([["", *row] for row in rows]))
    return 0
