"""`nlmpi plot` and `nlmpi report`."""

import argparse
from pathlib import Path

from nlmpi.cli.case_file import CaseFile
from nlmpi.errors import CaseError
from nlmpi.loading import bundled_cases
from nlmpi.output.folder import Folder
from nlmpi.parallel.team import Team
from nlmpi.report.streams import say, warn
from nlmpi.report.style import default_style
from nlmpi.simulation.preview import preview


def plot(team: Team, arguments: argparse.Namespace) -> int:
    """Draw a run's results, or else a case's layout."""
    if team.share(lambda: _names_a_run(arguments.case)):
        if arguments.output or arguments.set:
            raise CaseError(
                f"-o and --set are for a case's layout; the pictures of {arguments.case} go into that folder"
            )
        team.share(lambda: _draw_run(Path(arguments.case), arguments.format))
        return 0
    case = CaseFile(team, arguments).case()
    for warning in case.warnings if team.is_root else ():
        warn(warning)
    sampled, path = preview(team, case), arguments.output or Path(f"{case.name}-layout.{arguments.format}")

    def draw() -> None:
        with default_style():
            from nlmpi.report.layout import draw_layout

            draw_layout(case, sampled, path)
        say(f"wrote {path}")

    team.share(draw)
    return 0


def _names_a_run(word: str | None) -> bool:
    """A folder that has a bundled case's name is a run only if it holds snapshots."""
    return word is not None and Path(word).is_dir() and (word not in bundled_cases() or bool(Folder(word).snapshots()))


def _draw_run(folder: Path, kind: str) -> None:
    with default_style():
        from nlmpi.report.pictures import Pictures

        for path in Pictures(folder).write(brief=False, kind=kind):
            say(f"wrote {path}")


def report(team: Team, arguments: argparse.Namespace) -> int:
    """Write one HTML file for a run or a study."""

    def write() -> None:
        with default_style():
            from nlmpi.report.html.page import write_report

            say(f"wrote {write_report(arguments.folder)}")

    team.share(write)
    return 0
